"""TD67: the overcurrent supervision that keeps switching and lightning from tripping."""

import math

import numpy as np

from ..logic import Bits, latched, sustained
from ..relay import Element, Relay

DEFAULT_PICKUP_A = 1.0
_SECURITY_TICKS = 5


class Td67(Element):
    """A forward event whose incremental current is a fault's, and adds to the load."""

    internal = ("TD67",)

    def run(self, relay: Relay) -> dict[str, Bits]:
        bits = relay.never()
        pickup = math.sqrt(2) * (relay.settings.incremental.overcurrent_a or DEFAULT_PICKUP_A)
        scale = np.array([[1.0]] * 3 + [[math.sqrt(3)]] * 3)
        for each in relay.increments:
            large = np.abs(each.replica) > pickup * scale
            # An opening pole changes the current as much as a weak fault, but lowers it.
            load = np.abs(each.prefault_replica)
            large &= np.abs(each.replica + each.prefault_replica) > load + pickup * scale / 2
            # A fault pulls the voltage down, so its current has the polarity of that voltage.
            large &= each.replica * each.prefault_voltage > 0
            bits[each.span] = latched(sustained(large, _SECURITY_TICKS).any(axis=0))
        return {"TD67": bits & relay.bits["TD32F"]}
