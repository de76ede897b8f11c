"""Where a fault is, from the first waves at both ends of its line."""

import math
from dataclasses import dataclass, replace

import numpy as np

from .arrival import Arrival
from .capacitive_bus import incident_delay_s
from .clocks import FARTHEST_S
from .direction import Evidence, turns_internal, weigh
from .line_data import Line
from .strokes import SAME_STROKE_S, echo_confirms, pair_strokes, several_strokes
from .wave_train import Front

# The clocks of two recorders that saw one event seldom differ by more than a minute, unless one
# was never set and is years out.
_WORST_CLOCKS_S, _NEVER_SET_S = 60, 3e7
_UNLOCKED_S = 1.1e-5
# In field records, reasonable readings of even clean fronts give delays this far apart.
_STATIONS_S = 2e-6
# At 95%: a stated length against the distance along the line, as a share of the whole; and the
# travel time, as stated and as assumed from the length.
_LENGTH_ERROR, _TRAVEL_ERROR, _ASSUMED_ERROR = 0.005, 0.01, 0.025


@dataclass(frozen=True)
class Clocks:
    """How the second end's times compare with the first's."""

    offset_s: float | None
    """How long after the first record the second starts."""
    error_s: float = 0.0
    cable_skew_s: float = 0.0
    """How much longer the second end's CT cable takes."""
    cable_doubt_s: float = 0.0


@dataclass(frozen=True)
class Verdict:
    """What two ends agree on."""

    internal: bool | None = None
    location_km: float | None = None
    location_uncertainty_km: float | None = None
    delay_us: float | None = None
    timing_uncertainty_km: float | None = None
    evidence: tuple[Evidence, ...] = ()


@dataclass(frozen=True)
class Ends:
    """Both arrivals, on the same stroke of a flashover."""

    plainest: tuple[Arrival, Arrival]
    earliest: tuple[Arrival, Arrival]
    rival_s: float = 0.0
    """How far off the delay is if other fronts go together; infinite if that is anyone's guess."""
    related: bool = True
    """False if the trains have no front in common, so that one end may be on an echo."""


def same_stroke(first: Arrival, second: Arrival, clocks: Clocks, line: Line) -> Ends:
    """Compare the two wave trains. Where that decides nothing, each end keeps its own pick."""
    own = first, second
    near, far = (next((kind for kind in "IV" if kind in end.waves), None) for end in own)
    if clocks.offset_s is None or near is None or far is None:
        return Ends(own, own)
    offset_s = clocks.offset_s + float(second.phases[far].time_s[0] - first.phases[near].time_s[0])
    trains = first.trains[near], second.trains[far]
    pairing = pair_strokes(*trains, offset_s, line.travel_s, FARTHEST_S)
    if pairing is None or abs(pairing.rival_s or 0) > SAME_STROKE_S:
        # Full-band records keep the echoes of a close fault, which pass for strokes.
        full_band = not (first.phases[near].high_pass or second.phases[far].high_pass)
        confirmed = full_band and line.travel_s and echo_confirms(*trains, offset_s, line.travel_s)
        return Ends(own, own, 0.0 if confirmed else math.inf, bool(confirmed or pairing))

    def on(fronts: tuple[Front, Front]) -> tuple[Arrival, Arrival] | None:
        one, other = first.on_front(near, fronts[0]), second.on_front(far, fronts[1])
        return (one, other) if one and other else None

    plainest, rival_s = on(pairing.fronts), abs(pairing.rival_s or 0)
    if not plainest:
        return Ends(own, own, math.inf)
    if any(end.wave and end.wave.gradual for end in (*own, *plainest)):
        # Some step of a staircase coincides with any front, which proves nothing.
        moved_s = [(b.time_s or 0) - (a.time_s or 0) for a, b in zip(own, plainest, strict=True)]
        rival_s = max(rival_s, abs(moved_s[0] - moved_s[1]))
    # A current's train and a voltage's differ in their sizes, so cannot sort out several strokes.
    if rival_s > SAME_STROKE_S or (near != far and any(map(several_strokes, trains))):
        return Ends(own, own, math.inf)
    return Ends(plainest, on(pairing.earliest) or plainest, rival_s)


def compare_ends(ends: Ends, clocks: Clocks, line: Line, notes: list[str]) -> Verdict:
    """Judge and locate from both arrivals."""
    (first, second), rival_s = ends.plainest, ends.rival_s
    assert first.time_s is not None and second.time_s is not None

    def judged(between: bool | None = None, delay_s: float | None = None) -> Verdict:
        internal, evidence = weigh(first, second, between, notes, ends.related)
        aligned = apart_s is not None and abs(apart_s) < FARTHEST_S
        if internal is False and aligned and turns_internal(first, second, clocks.offset_s or 0):
            notes.append("the first disturbance is external, but the line takes in current later")
            internal = None
        return Verdict(internal, delay_us=delay_s and delay_s * 1e6, evidence=evidence)

    apart_s = None if clocks.offset_s is None else second.time_s + clocks.offset_s - first.time_s
    slack_s = (first.uncertainty_s or 0) + (second.uncertainty_s or 0)
    if apart_s is None or abs(apart_s) > FARTHEST_S + slack_s:
        cause = "a record has no date" if apart_s is None else f"they are {apart_s:.6g} s apart"
        notes.append(
            f"the arrivals cannot be aligned by the clock, so there is no location: {cause}"
        )
        if _WORST_CLOCKS_S < abs(apart_s or 0) < _NEVER_SET_S:
            return Verdict()
        notes.append("the ends were compared from their arrivals, as if they saw the same event")
        return judged()
    if not first.wave or not second.wave:
        notes.append("a location needs a traveling wave at both ends, sampled at 250 kHz or more")
        return judged()
    delay_s, error_s = _delay_s(first, second, clocks, line)
    if clocks.error_s > _UNLOCKED_S:
        notes.append("a recorder says that its clock was not locked, so there is no location")
        return judged(None, delay_s)
    if rival_s > SAME_STROKE_S:
        notes.append(
            "there were several strokes, and the ends' wave trains do not show which go together, "
            "so there is no location"
        )
        return judged()
    if ends.earliest != ends.plainest:
        # A later stroke rides on the ringing of the first, which can hide its first swing.
        error_s = max(error_s, *(end.uncertainty_s or 0 for end in ends.earliest))
    error_s = math.hypot(error_s + rival_s, clocks.cable_doubt_s)
    if not line.travel_s or not line.length_km:
        verdict = judged(None, delay_s)
        if verdict.internal is not False:
            notes.append("to locate the fault, give --length-km and --travel-us, or --case")
        return verdict
    travel_error = _ASSUMED_ERROR if line.assumed else _TRAVEL_ERROR
    margin_s = 1e-6 + error_s + clocks.error_s + line.travel_s * travel_error
    if abs(delay_s) > line.travel_s + margin_s:
        notes.append(
            f"the waves are {abs(delay_s) * 1e6:.1f} µs apart, more than the travel time "
            f"of {line.travel_s * 1e6:.1f} µs: check the clocks and the line's data"
        )
        # Stated lengths are a few percent off; beyond that the clocks are.
        crossed = abs(delay_s) < 1.05 * line.travel_s + margin_s
        return judged(False if crossed else None, delay_s)
    between = abs(delay_s) < line.travel_s - margin_s
    verdict = judged(between, delay_s)
    placed = located(verdict, delay_s, error_s, clocks.error_s, line)
    if verdict.internal is None and between:
        notes.append(f"if it is on this line, the wave times put it at {placed.location_km:.1f} km")
    return placed if verdict.internal else verdict


def located(
    verdict: Verdict, delay_s: float, error_s: float, clock_s: float, line: Line
) -> Verdict:
    """The verdict with the place for this delay, whose picks may be `error_s` off."""
    assert line.travel_s and line.length_km
    reach_s = (line.travel_s - delay_s) / 2
    place_km = line.place_km(reach_s)

    def spread_km(doubt_s: float) -> float:
        return max(abs(line.place_km(reach_s + k * doubt_s / 2) - place_km) for k in (-1, 1))

    speed_s = delay_s * (_ASSUMED_ERROR if line.assumed else _TRAVEL_ERROR)
    all_km = spread_km(math.hypot(error_s, clock_s, speed_s))
    return replace(
        verdict,
        delay_us=delay_s * 1e6,
        location_km=place_km,
        location_uncertainty_km=math.hypot(all_km, _LENGTH_ERROR * line.length_km),
        # Dispersion gives a front no one speed, even on a line that has been measured.
        timing_uncertainty_km=spread_km(math.hypot(error_s, 0.002 * delay_s)),
    )


def _delay_s(first: Arrival, second: Arrival, clocks: Clocks, line: Line) -> tuple[float, float]:
    """The second end's wave less the first's, and the spread between reasonable picks."""
    kind = next((kind for kind in "IV" if kind in first.waves and kind in second.waves), None)
    near, far = (end.waves[kind] if kind else end.wave for end in (first, second))
    assert near and far and clocks.offset_s is not None
    shift_s = clocks.offset_s - (clocks.cable_skew_s if kind == "I" else 0)
    halves_s = far.time_s + shift_s - near.time_s
    # The same share of each front's height is the same instant, whatever comes after it.
    levels_s = halves_s + np.subtract(far.picks_s, near.picks_s)
    middle_s = float(np.median(levels_s))
    step_s = max(1 / part.rate_hz for end in (first, second) for part in end.phases.values())
    gradual = near.gradual or far.gradual
    fitted = None if gradual else incident_delay_s(first, second, halves_s, line.travel_s)
    if fitted:
        return fitted[0] + shift_s, fitted[1]
    error_s = math.hypot(near.uncertainty_s, far.uncertainty_s)
    if abs(halves_s - middle_s) < 0.5e-6 + step_s / 4:
        middle_s = halves_s
    elif max(near.rise_s, far.rise_s) > 10e-6:
        # A slow front's half height is late, so its foot is the better mark.
        middle_s = float(levels_s[0] if gradual else middle_s)
    spread_s = float(np.abs(np.append(levels_s, halves_s) - middle_s).max())
    # Smoothing against noise moves a front's foot forward, and each end has its own.
    trains = (end.trains[kind or next(iter(end.waves))] for end in (first, second))
    blur_s = float(np.ptp([train.smoothing / train.rate_hz for train in trains])) / 3
    field = any(part.high_pass for end in (first, second) for part in end.phases.values())
    shape_s = max(spread_s, abs(near.rise_s - far.rise_s) / 2)
    return middle_s, math.hypot(error_s, shape_s, blur_s, _STATIONS_S * field)
