"""Where a fault is: inside or outside the line, and how far along it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Literal

import numpy as np

from .arrival import Arrival
from .capacitive_bus import incident_delay_s
from .line_data import FARTHEST_S, Line
from .power_frequency import change_of_phasors
from .waves import Wave, locate_km

MOST_CANDIDATES = 6
# The clocks of two recorders that saw one event seldom differ by more than this.
_WORST_CLOCKS_S = 60


@dataclass(frozen=True)
class Candidate:
    """A place that would explain one of the later waves."""

    location_km: float
    delay_us: float
    """Of that wave, after the first."""
    reflected_at: Literal["fault", "far end"]
    support: int
    """How many of the later waves fit this place."""


@dataclass(frozen=True)
class Verdict:
    """What two ends agree on."""

    internal: bool | None = None
    location_km: float | None = None
    location_uncertainty_km: float | None = None
    delay_us: float | None = None


def suggest_locations(waves: Sequence[Wave], line: Line) -> tuple[Candidate, ...]:
    """Read each later wave as an echo from the fault, and as one from the far end.

    The echo from the fault has the first wave's polarity, and that from the far end usually the
    other. A place ranks by the waves that fit it with those polarities.
    """
    if not line.length_km or not line.travel_s:
        return ()
    first, round_trip = waves[0], 2 * line.travel_s
    later = [(w.time_s - first.time_s, w.amplitude / first.amplitude) for w in waves[1:]]
    slack = 4e-6 + 2 * first.rise_s + round_trip * (0.015 if line.assumed else 0.002)
    ranked = []
    for delay, share in later:
        readings: dict[Literal["fault", "far end"], float] = {"fault": delay}
        readings["far end"] = round_trip - delay
        for origin, echo in readings.items():
            if not slack < echo < round_trip - slack:
                continue
            score, support = 0.0, 0
            for order, (other, size) in enumerate(later, 1):
                # Early waves have had the least chance to be something else.
                weight = math.sqrt(abs(size)) / order
                bounces = round(other / echo)
                if bounces and abs(other - bounces * echo) < slack * math.sqrt(bounces):
                    score += weight * (1 if size > 0 else 0.3) / bounces
                elif abs(other + echo - round_trip) < slack:
                    score += weight * (0.8 if size < 0 else 0.3)
                else:
                    continue
                support += 1
            place = Candidate(echo / round_trip * line.length_km, delay * 1e6, origin, support)
            ranked.append((score, origin == "fault", abs(share), place))
    kept: list[Candidate] = []
    apart_km = slack / round_trip * line.length_km
    for *_, place in sorted(ranked, key=lambda entry: entry[:3], reverse=True):
        if all(abs(place.location_km - other.location_km) > apart_km for other in kept):
            kept.append(place)
    return tuple(kept[:MOST_CANDIDATES])


def compare_ends(
    first: Arrival,
    second: Arrival,
    offset_s: float | None,
    clock_error_s: float,
    line: Line,
    notes: list[str],
) -> Verdict:
    """Judge and locate from both arrivals. The second record starts `offset_s` after the first."""
    assert first.time_s is not None and second.time_s is not None
    fed = _fed_from_both_ends(first, second)
    apart_s = None if offset_s is None else second.time_s + offset_s - first.time_s
    slack_s = (first.uncertainty_s or 0) + (second.uncertainty_s or 0)
    if apart_s is None or abs(apart_s) > FARTHEST_S + slack_s:
        cause = "a record has no date" if apart_s is None else f"they are {apart_s:.6g} s apart"
        notes.append(
            f"the arrivals cannot be aligned by the clock, so there is no location: {cause}"
        )
        if fed is None or abs(apart_s or 0) > _WORST_CLOCKS_S:
            return Verdict()
        notes.append("the ends were compared from their arrivals, as if they saw the same event")
        return Verdict(fed)
    kind = next((kind for kind in "IV" if kind in first.waves and kind in second.waves), None)
    if not first.wave or not second.wave:
        notes.append("a location needs a traveling wave at both ends, sampled at 250 kHz or more")
        return Verdict(fed)
    near, far = (end.waves[kind] if kind else end.wave for end in (first, second))
    assert near and far and offset_s is not None
    delay_s = far.time_s + offset_s - near.time_s
    error_s = math.hypot(near.uncertainty_s, far.uncertainty_s, (near.rise_s - far.rise_s) / 2)
    if fitted := incident_delay_s(first, second, delay_s, line.travel_s):
        delay_s, error_s = fitted[0] + offset_s, fitted[1]
    alike = _same_polarity(first, second)
    inside = next((sign for sign in (fed, _both_forward(first, second)) if sign is not None), None)
    verdict = Verdict(alike if inside is None else inside, delay_us=delay_s * 1e6)
    if line.travel_s:
        margin_s = 2e-6 + error_s + line.travel_s * (0.02 if line.assumed else 0.01)
        if abs(delay_s) > line.travel_s + margin_s:
            notes.append(
                f"the waves are {abs(delay_s) * 1e6:.1f} µs apart, more than the travel time "
                f"of {line.travel_s * 1e6:.1f} µs: check the clocks and the line's data"
            )
            return replace(verdict, internal=inside)
        through = abs(delay_s) > line.travel_s - margin_s
        if alike is False and not through and not inside:
            notes.append(
                "the polarities say outside the line, but the wave times say inside: "
                "check the polarity of the CTs, or look for a fault on a parallel line"
            )
            return replace(verdict, internal=None)
        if verdict.internal and through:
            notes.append("the fault is at the very end; a reversed CT would look the same")
    if inside is None and alike:
        notes.append("judged by wave polarity alone, which a fault on a parallel line can mimic")
    if verdict.internal is False:
        return verdict
    if not line.length_km or not line.travel_s:
        notes.append("to locate the fault, give --length-km and --travel-us")
        return verdict
    if clock_error_s > 1e-5:
        notes.append("a recorder says that its clock was not locked, so there is no location")
        return verdict
    # Dispersion gives a front no one speed, even on a line that has been measured.
    error_s = clock_error_s + math.hypot(error_s, delay_s * (0.015 if line.assumed else 0.002))
    place_km = locate_km(0, delay_s, line.length_km, line.travel_s)
    return replace(
        verdict,
        location_km=min(line.length_km, max(0.0, place_km)),
        location_uncertainty_km=error_s / line.travel_s * line.length_km / 2,
    )


def _agreement(first: Sequence[complex], second: Sequence[complex]) -> bool | None:
    """Whether two sets of phase values point the same way, or the opposite way, or neither."""
    scale = float(np.linalg.norm(first) * np.linalg.norm(second))
    cosine = float(np.vdot(first, second).real) / scale if scale else 0
    return bool(cosine > 0) if abs(cosine) > 0.4 else None


def _fed_from_both_ends(first: Arrival, second: Arrival) -> bool | None:
    """The differential principle, on the changes of the currents in the first cycle."""
    changes = []
    for end in (first, second):
        part = end.phases.get("I")
        if not part or part.names != first.phases["I"].names or not end.frequency_hz:
            return None
        pair = change_of_phasors(part.time_s, part.values, end.time_s or 0, end.frequency_hz)
        if pair is None or not pair.clear:
            return None
        changes.append(list(pair.during - pair.before))
    sizes = [np.linalg.norm(change) for change in changes]
    agree = _agreement(*changes)
    # Current that passes through is as large at both ends, but their CTs may differ.
    return agree if agree or min(sizes) > 0.1 * max(sizes) else None


def _same_polarity(first: Arrival, second: Arrival) -> bool | None:
    if "I" not in first.waves or "I" not in second.waves:
        return None
    if first.phases["I"].names != second.phases["I"].names:
        return None
    return _agreement(first.waves["I"].amplitudes, second.waves["I"].amplitudes)


def _both_forward(first: Arrival, second: Arrival) -> bool | None:
    """A wave that comes from the line has its voltage and current opposed."""
    behind = [
        _agreement(end.waves["V"].amplitudes, end.waves["I"].amplitudes)
        if len(end.waves) == 2 and len(end.phases["V"].names) == len(end.phases["I"].names) == 3
        else None
        for end in (first, second)
    ]
    return False if True in behind else None if None in behind else True
