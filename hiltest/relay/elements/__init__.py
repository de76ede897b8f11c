"""The protection elements, one to a file."""

from ..relay import Element
from .fault_type import FaultType
from .overcurrent import Overcurrent
from .trip import Trip
from .tw32 import Tw32
from .tw87 import Tw87

__all__ = ["Trip", "standard_elements"]


def standard_elements() -> list[Element]:
    """In the order in which they run: each may use the results of those before it."""
    return [FaultType(), Tw32(), Tw87(), Overcurrent()]
