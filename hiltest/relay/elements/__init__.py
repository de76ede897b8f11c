"""The protection elements, one to a file."""

from collections.abc import Sequence

from ..relay import Element
from .blocking import Blocking
from .cross_country import CrossCountry, PhaseDirection
from .directional import Directional
from .fault_type import FaultType
from .hs21 import Hs21
from .hs32 import Hs32
from .keying import Keying, Transmitter
from .locator import Locator
from .loss_of_potential import LossOfPotential
from .open_pole import OpenPole
from .out_of_step import OutOfStep
from .overcurrent import Overcurrent
from .pilot import PilotZone
from .pole_selection import PoleSelection
from .pott import Pott
from .starting import Starting
from .switch_onto_fault import SwitchOntoFault
from .td21 import Td21
from .td32 import Td32
from .td67 import Td67
from .transfer_trip import TransferTrip
from .trip import Trip
from .tw32 import Tw32
from .tw87 import Tw87
from .weak_infeed import WeakInfeed
from .zones import Zones


def standard_elements() -> list[Element]:
    """In the order in which they run: each may use the results of those before it."""
    return [
        *(Starting(), OpenPole(), LossOfPotential(), FaultType()),
        *(Td32(), Td67(), Td21(), Tw32(), Tw87(), Overcurrent()),
        *(OutOfStep(), Directional(), Hs32(), Hs21(), Zones(), PilotZone(), SwitchOntoFault()),
        *(PhaseDirection(), Keying(), WeakInfeed(), Transmitter(), Pott(), Blocking()),
        *(CrossCountry(), Locator()),
    ]


def trip_logic(elements: Sequence[Element]) -> list[Element]:
    """What runs last, on the trips of all these elements."""
    causes = [name for element in elements for name in element.trips]
    return [PoleSelection(causes), TransferTrip(), Trip()]
