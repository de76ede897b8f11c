"""The fault locator, and the fault type for the event summary."""

import numpy as np

from ..filters import LOOPS, PHASOR_TICKS, TO_LOOPS
from ..frontend import TICK_S
from ..logic import Bits
from ..mho import loops
from ..relay import Element, Relay
from ..waves import MODE_NAMES, Wave
from .tw87 import location_pu, paired_waves

_SETTLED_CYCLES = 1.5
_BEYOND_PU = 0.02
_SEARCH_PU = 0.08
_SMALLEST_REFLECTION = 0.1


class Locator(Element):
    """Locates by the waves at both ends, by the waves at this one, and by impedance."""

    def run(self, relay: Relay) -> dict[str, Bits]:
        settings = relay.settings
        tripping = relay.any_of("TW87", "TD21", "HS21", "Z1", "POTT", "DCB", "OC", "SOTF")
        seen = tripping | relay.any_of("Z2", "67Q", "67G")
        wave, by_impedance = None, None
        if seen.any():
            tick = int(seen.argmax())
            earlier = [start for start in relay.starts if 0 <= tick + 5 - start < 3 * relay.cycle]
            relay.fault_type, by_impedance = _from_phasors(relay, min([tick, *earlier]))
            before = [
                w for w in relay.first_waves if 0 < tick - w.time_s / TICK_S < 3 * relay.cycle
            ]
            wave = before[-1] if before else None
        elif settings.test_mode and relay.first_waves:
            wave = relay.first_waves[0]
        if wave and relay.fault_type is None:
            relay.fault_type = MODE_NAMES[wave.mode] + ("G" if wave.mode < 3 else "")
        places = {}
        if wave and settings.travel_us:
            travel_s = settings.travel_us / 1e6
            places["two-ended"] = _two_ended(relay, wave, travel_s)
            if tripping.any() or settings.test_mode or (by_impedance or 1) < 1:
                places["one-ended"] = _one_ended(relay, wave, travel_s, by_impedance)
        places["impedance"] = by_impedance
        if settings.length_km and not relay.bits["REVERSE"][seen.argmax()]:
            for method, place in places.items():
                if place is not None and -_BEYOND_PU < place < 1 + _BEYOND_PU:
                    relay.location_km[method] = min(max(place, 0), 1) * settings.length_km
        return {}


def _from_phasors(relay: Relay, start: int) -> tuple[str | None, float | None]:
    """The type and place, from a full window of fault less the load before it."""
    before = (start - relay.cycle // 4) // PHASOR_TICKS
    during = min(start + round(_SETTLED_CYCLES * relay.cycle), relay.count - 1) // PHASOR_TICKS
    change = relay.currents[:, during] - relay.currents[:, max(before, 0)]
    between = np.abs(TO_LOOPS[3:] @ change)
    if between.max() < relay.settings.distance.minimum_a / 2:
        return None, None
    grounded = abs(change.sum()) > 0.05 * between.max()
    if grounded and between.min() < 0.25 * between.max():
        loop = (int(between.argmin()) + 2) % 3
        kind = LOOPS[loop]
    else:
        loop = 3 + int(between.argmax())
        balanced = not grounded and between.min() > 0.75 * between.max()
        kind = "ABC" if balanced else LOOPS[loop] + ("G" if grounded else "")
    if relay.line_ohm is None or during * PHASOR_TICKS < start + relay.cycle:
        return kind, None
    # Takagi's method: the change of current is in phase with the drop in the fault's resistance.
    voltage, replica = (rows[loop, during] for rows in relay.shared(loops, 1.0))
    reference = (TO_LOOPS[loop] @ (change - change.mean())).conjugate()
    along = relay.line_ohm * (replica * reference).imag
    return kind, float((voltage * reference).imag / along) if along > 0 else None


def _two_ended(relay: Relay, wave: Wave, travel_s: float) -> float | None:
    if relay.channel is None:
        return None
    for local, remote in paired_waves(relay, relay.channel, (1 + 2 * _BEYOND_PU) * travel_s):
        if (
            local is wave
            and wave.current_a * relay.channel.peak(wave.mode, remote.time_s, 1e-6) > 0
        ):
            return location_pu(local.time_s, remote.time_s, travel_s)
    return None


def _one_ended(relay: Relay, wave: Wave, travel_s: float, guess: float | None) -> float | None:
    """From the wave's round trip to the fault: the impedance says which reflection that is."""
    if guess is None and not relay.settings.test_mode:
        return None
    low, high = (0, 1 + _BEYOND_PU) if guess is None else (guess - _SEARCH_PU, guess + _SEARCH_PU)
    trip_s = 2 * travel_s
    later = relay.waves.following(wave, (low * trip_s, high * trip_s), _SMALLEST_REFLECTION)
    places = [(each.time_s - wave.time_s) / trip_s for each in later]
    return min(places, key=lambda place: abs(place - (guess or 0)), default=None)
