"""Out-of-step blocking, with inner blinders that find a three-phase fault during a swing."""

import math

import numpy as np

from ..filters import PHASOR_TICKS
from ..logic import Bits, flip_flop, latched, rises, sustained, ticks
from ..mho import steps
from ..relay import Element, Relay

_UNBALANCE = 0.25
_TIMER_MARGIN = 1.2
_SHORTEST_CYCLES = 2


def inner_share(line_ohm: float, r1_ohm: float, r5_ohm: float, r6_ohm: float) -> float:
    """The time that a steady slip takes between the inner blinders, per that from R6 to R5."""
    inner, middle, outer = (math.atan(line_ohm / (2 * r)) for r in (r1_ohm, r5_ohm, r6_ohm))
    return (math.pi - 2 * inner) / (middle - outer)


class OutOfStep(Element):
    """Blocks the phase distance elements when the impedance creeps in, as no fault's does."""

    outputs = ("OSB",)
    internal = ("X5", "X6")

    def run(self, relay: Relay) -> dict[str, Bits]:
        settings, line = relay.settings.swing, relay.line_ohm
        r1, r5, r6 = map(relay.secondary_ohm, (settings.r1_ohm, settings.r5_ohm, settings.r6_ohm))
        if not (line and r1 and r5 and r6):
            return {}
        replica = relay.sequences[1][1] * relay.impedances[0]
        squares = np.abs(replica) ** 2
        seen = relay.sequences[0][1] * replica.conj() / (squares + 1e-12)
        across = np.abs(seen.imag)
        height = max(1.3 * relay.settings.distance.zone2_pu * line, r5)
        extent = np.maximum(across, np.abs(seen.real) * r5 / height)
        extent[squares < (relay.settings.distance.minimum_a / 2) ** 2] = np.inf
        zone5, zone6 = extent < r5, extent < r6
        between = zone6 & ~zone5
        delay = ticks(settings.delay_ms / 1e3) // PHASOR_TICKS
        # An unbalanced fault can leave the positive sequence between the blinders too.
        balanced = np.abs(relay.sequences[1][2]) < _UNBALANCE * np.abs(replica)
        blocked = flip_flop(sustained(between & balanced, delay), ~zone6) & settings.blocking
        if settings.inner_blinders:
            share = _TIMER_MARGIN * inner_share(line, r1, r5, r6)
            for first in rises(blocked):
                span = slice(first, first + _run_length(blocked[first:]))
                crossing = delay + _run_length(between[span])
                limit = max(round(share * crossing), steps(relay, _SHORTEST_CYCLES))
                blocked[span] &= ~latched(sustained(zone5[span] & (across[span] < r1), limit))
        results = relay.at_ticks(np.array([blocked, zone5, zone6]))
        return dict(zip(("OSB", "X5", "X6"), results, strict=True))


def _run_length(bits: Bits) -> int:
    return len(bits) if bits.all() else int(bits.argmin())
