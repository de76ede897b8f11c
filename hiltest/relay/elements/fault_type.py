"""Fault-type identification from incremental currents."""

import numpy as np

from ...signals import Array, ComplexArray
from ..filters import PHASOR_TICKS, TO_LOOPS
from ..logic import Bits, any_row, held
from ..relay import Element, Increments, Relay

# The loop between the healthy phases of a ground fault carries no incremental current.
HEALTHY_SHARE = 0.25
_GROUND_SHARE = 0.15


class FaultType(Element):
    """FSA, FSB or FSC for a fault between one phase and ground."""

    internal = ("FSA", "FSB", "FSC")

    def run(self, relay: Relay) -> dict[str, Bits]:
        single = relay.at_ticks(held(_from_sequences(relay), 1))
        for each in relay.increments:
            energy = np.cumsum(each.replica**2, axis=1)
            ground = np.cumsum(each.replica[:3] * each.replica[:3].sum(axis=0), axis=1)
            healthy = energy[[4, 5, 3]] < HEALTHY_SHARE**2 * energy[3:].max(axis=0)
            single[:, each.span] = healthy & (ground > _GROUND_SHARE * energy[:3])
        return dict(zip(self.internal, single, strict=True))


def selected_loops(relay: Relay, each: Increments) -> Bits:
    """The ground loop of a fault from one phase to ground, or else the largest phase loops."""
    single = np.array([relay.bits[f"FS{phase}"][each.span] for phase in "ABC"])
    energy = np.cumsum(each.replica[3:] ** 2, axis=1)
    return np.concatenate([single, (energy > 0.8 * energy.max(axis=0)) & ~any_row(single)])


def phase_and_ground(relay: Relay, name: str, loops: Bits) -> dict[str, Bits]:
    """An element's result, and its phase and ground parts, which can be disabled apart."""
    parts = {
        part: any_row(rows) & {name, part}.isdisjoint(relay.settings.disabled)
        for part, rows in ((f"{name}P", loops[3:]), (f"{name}G", loops[:3]))
    }
    return parts | {name: parts[f"{name}P"] | parts[f"{name}G"]}


def current_changes(relay: Relay) -> tuple[ComplexArray, Array]:
    """The currents' change since the latest start, and its size in the loops BC, CA and AB."""
    currents = relay.currents.copy()
    for start in relay.starts:
        first = start // PHASOR_TICKS
        currents[:, first:] = relay.currents[:, first:] - relay.currents[:, first - 1, None]
    return currents, np.abs(TO_LOOPS[[4, 5, 3]] @ currents)


def _from_sequences(relay: Relay) -> Bits:
    """Once the increments have run out: the same test on phasors less their pre-fault values."""
    currents, loops = relay.shared(current_changes)
    largest = loops.max(axis=0)
    ground = (currents * currents.sum(axis=0).conj()).real > _GROUND_SHARE * largest**2
    flowing = largest > relay.settings.distance.minimum_a / 2
    bits: Bits = (loops < HEALTHY_SHARE * largest) & ground & flowing
    return bits
