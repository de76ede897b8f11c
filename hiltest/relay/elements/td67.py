"""TD67: the overcurrent supervision that keeps switching and lightning from tripping."""

import math

import numpy as np

from ..filters import LOOP_SCALE
from ..frontend import TICK_S
from ..logic import Bits, any_row, latched, sustained
from ..relay import Element, Relay

DEFAULT_PICKUP_A = 1.0
_SECURITY_TICKS = 5


class Td67(Element):
    """A forward event whose incremental current is a fault's, and adds to the load."""

    internal = ("TD67",)

    def run(self, relay: Relay) -> dict[str, Bits]:
        bits = relay.never()
        pickup_a = relay.settings.incremental.overcurrent_a or DEFAULT_PICKUP_A
        peak = math.sqrt(2) * pickup_a * LOOP_SCALE
        radians = 2 * math.pi * relay.frequency_hz * TICK_S
        for each in relay.increments:
            # A fault pulls the voltage down, so its replica current has that voltage's polarity.
            large = each.replica * np.sign(each.prefault_voltage) > peak
            # Lightning's current is steep, but adds up to little.
            large &= np.abs(np.cumsum(each.replica, axis=1)) * radians > peak
            # An opening pole changes the current as much as a weak fault, but lowers it.
            total = np.abs(each.replica + each.prefault_replica)
            large &= total > np.abs(each.prefault_replica) + peak / 2
            bits[each.span] = latched(any_row(sustained(large, _SECURITY_TICKS)))
        return {"TD67": bits & relay.bits["TD32F"]}
