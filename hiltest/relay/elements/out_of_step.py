"""Out-of-step blocking, with inner blinders that find a three-phase fault during a swing."""

import math

import numpy as np

from ...signals import ComplexArray
from ..filters import PHASOR_TICKS
from ..frontend import TICK_S
from ..logic import Bits, delayed, flip_flop, latched, rises, sustained, ticks
from ..mho import steps
from ..relay import Element, Relay

_UNBALANCE = 0.25
_TIMER_MARGIN = 1.2
_SHORTEST_CYCLES = 2
_CENTRE_PU = 0.75
# A slip of f Hz moves the centre's voltage by up to 3.14 f pu/s.
_SLOWEST_PU_PER_S = 0.3
_FASTEST_PU_PER_S = 30
_FALLING_CYCLES = 1.5
_RESTING_CYCLES = 6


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
        # Between weak sources the impedance crosses the blinders too quickly to be timed.
        early = np.zeros_like(blocked)
        if settings.blocking and settings.centre_voltage:
            early = _centre_voltage_falls(relay, replica, balanced, blocked)
        if settings.inner_blinders:
            share = _TIMER_MARGIN * inner_share(line, r1, r5, r6)
            for first in rises(blocked):
                span = slice(first, first + _run_length(blocked[first:]))
                crossing = delay + _run_length(between[span])
                limit = max(round(share * crossing), steps(relay, _SHORTEST_CYCLES))
                blocked[span] &= ~latched(sustained(zone5[span] & (across[span] < r1), limit))
        results = relay.at_ticks(np.array([blocked | early, zone5, zone6]))
        return dict(zip(("OSB", "X5", "X6"), results, strict=True))


def _centre_voltage_falls(relay: Relay, replica: ComplexArray, balanced: Bits, timed: Bits) -> Bits:
    """From a fall that outlasts any fault's, until it recovers, rests, or the blinders take over.

    The voltage at the swing's centre is the part of the relay's that is across the line's drop.
    It is the cosine of half the angle between the sources, whatever their strength.
    """
    size = np.abs(replica)
    flowing = size > relay.settings.distance.minimum_a / 4
    centre = np.abs((relay.sequences[0][1] * replica.conj()).imag) / (size + 1e-12)
    centre *= math.sqrt(2) / relay.peak_v
    low: Bits = flowing & (centre < _CENTRE_PU)
    if not low.any():
        return low
    lag = steps(relay, 0.25)
    rate = (centre - delayed(centre, lag)) / (lag * PHASOR_TICKS * TICK_S)
    falling = flowing & balanced & (rate < -_SLOWEST_PU_PER_S) & (rate > -_FASTEST_PU_PER_S)
    resting = sustained(np.abs(rate) < _SLOWEST_PU_PER_S, steps(relay, _RESTING_CYCLES))
    return flip_flop(sustained(falling, steps(relay, _FALLING_CYCLES)), ~low | resting | timed)


def _run_length(bits: Bits) -> int:
    return len(bits) if bits.all() else int(bits.argmin())
