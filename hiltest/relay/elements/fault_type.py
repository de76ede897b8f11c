"""Fault-type identification from incremental currents."""

import numpy as np

from ..filters import PHASOR_TICKS, TO_LOOPS
from ..logic import Bits, held
from ..relay import Element, Relay

# The loop between the healthy phases of a ground fault carries no incremental current.
_HEALTHY_SHARE = 0.25
_GROUND_SHARE = 0.15


class FaultType(Element):
    """FSA, FSB or FSC for a fault between one phase and ground."""

    internal = ("FSA", "FSB", "FSC")

    def run(self, relay: Relay) -> dict[str, Bits]:
        single = relay.at_ticks(held(_from_sequences(relay), 1))
        for each in relay.increments:
            energy = np.cumsum(each.replica**2, axis=1)
            ground = np.cumsum(each.replica[:3] * each.replica[:3].sum(axis=0), axis=1)
            healthy = energy[[4, 5, 3]] < _HEALTHY_SHARE**2 * energy[3:].max(axis=0)
            single[:, each.span] = healthy & (ground > _GROUND_SHARE * energy[:3])
        return dict(zip(self.internal, single, strict=True))


def _from_sequences(relay: Relay) -> Bits:
    """Once the increments have run out: the same test on phasors less their pre-fault values."""
    currents = relay.currents.copy()
    for start in relay.starts:
        first = start // PHASOR_TICKS
        currents[:, first:] = relay.currents[:, first:] - relay.currents[:, first - 1, None]
    loops = np.abs(TO_LOOPS[[4, 5, 3]] @ currents)
    largest = loops.max(axis=0)
    ground = (currents * currents.sum(axis=0).conj()).real > _GROUND_SHARE * largest**2
    flowing = largest > relay.settings.distance.minimum_a / 2
    bits: Bits = (loops < _HEALTHY_SHARE * largest) & ground & flowing
    return bits
