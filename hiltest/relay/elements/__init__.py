"""The protection elements, one to a file."""

from ..relay import Element
from .blocking import Blocking
from .cross_country import CrossCountry, PhaseDirection
from .directional import Directional
from .fault_type import FaultType
from .hs21 import Hs21
from .hs32 import Hs32
from .keying import Keying
from .locator import Locator
from .out_of_step import OutOfStep
from .overcurrent import Overcurrent
from .pilot import PilotZone
from .pott import Pott
from .td21 import Td21
from .td32 import Td32
from .td67 import Td67
from .trip import Trip
from .tw32 import Tw32
from .tw87 import Tw87
from .zones import Zones

__all__ = ["Trip", "standard_elements"]


def standard_elements() -> list[Element]:
    """In the order in which they run: each may use the results of those before it."""
    return [
        *(FaultType(), Td32(), Td67(), Td21(), Tw32(), Tw87(), Overcurrent()),
        *(OutOfStep(), Directional(), Hs32(), Hs21(), Zones(), PilotZone()),
        *(PhaseDirection(), Keying(), Pott(), Blocking(), CrossCountry(), Locator()),
    ]
