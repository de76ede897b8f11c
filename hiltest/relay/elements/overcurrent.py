"""OC: the instantaneous phase overcurrent element."""

import numpy as np

from ...signals import Array
from ..filters import PHASOR_TICKS
from ..logic import Bits, delayed, sustained
from ..relay import Element, Relay

_FLOOR_A = 1.0
_TIMES_LOAD = 3.0


class Overcurrent(Element):
    """Trips on the full-cycle magnitude of any phase current, whatever its direction."""

    outputs = trips = ("OC",)

    def run(self, relay: Relay) -> dict[str, Bits]:
        largest = np.abs(relay.currents).max(axis=0)
        pickup_a = relay.settings.overcurrent.pickup_a
        over = largest > (pickup_a or _above_load(largest, relay.cycle // PHASOR_TICKS))
        return {"OC": relay.at_ticks(sustained(over, 1))}


def _above_load(current_a: Array, cycle: int) -> Array:
    """With no setting and no line data: a multiple of the current when it was last steady."""
    before = delayed(current_a, cycle)
    steady = sustained(np.abs(current_a - before) <= 0.1 * (before + _FLOOR_A), cycle // 2)
    steady[:cycle] = False
    latest = np.maximum.accumulate(np.arange(len(steady)) * steady)
    return np.where(latest > 0, np.maximum(_TIMES_LOAD * before[latest], _FLOOR_A), np.inf)
