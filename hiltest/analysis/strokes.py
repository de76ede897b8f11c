"""Pairing the same stroke of a flashover at both ends, by comparing the two trains of fronts.

A flashover can send several fronts, and the first may be faint at one end and plain at the other.
Each way of laying the trains over each other is scored: fronts that coincide count for it, and a
large front with nothing at the other end counts against it, unless it is due as an echo.
"""

import math
from dataclasses import dataclass

import numpy as np

from ..signals import Array
from .wave_train import LOOK_AHEAD_S, PRECURSOR, Front, Train

# Fronts this close coincide.
_SLACK_S = 7e-6
# Within this time, a larger front is only the next swing or step of the one before.
SAME_STROKE_S = 30e-6
# A second reading whose score is within this of the best cannot be ruled out.
_MARGIN = 0.2
# It takes more to overrule what each end picked by itself.
_OVERRULING = 0.5
_MOST_FRONTS = 40
# The strokes of one flashover come within this time.
_FLASHOVER_S = 280e-6


@dataclass(frozen=True)
class Pairing:
    """One stroke's front at each end."""

    fronts: tuple[Front, Front]
    """Of the stroke that is plainest at both."""
    earliest: tuple[Front, Front]
    """Of the first stroke that is plain at either."""
    rival_s: float | None = None
    """By how much the delay differs in another reading that fits about as well."""


@dataclass(frozen=True)
class _Stroke:
    front: Front
    time_s: float
    """On the first record's time axis."""
    share: float
    earlier: float
    """The largest share before it."""
    clipped: bool


def pair_strokes(
    first: Train, second: Train, offset_s: float, travel_s: float | None, farthest_s: float
) -> Pairing | None:
    """The second train starts `offset_s` after the first. None if no fronts go together."""
    trains, offsets_s = (first, second), (0.0, offset_s)
    assert first.first and second.first
    picks_s = first.time_s(first.first), second.time_s(second.first) + offset_s
    near, far = (_strokes(*each, picks_s) for each in zip(trains, offsets_s, strict=True))
    readings = []
    for one in near:
        for other in far:
            delay_s = other.time_s - one.time_s
            own = one.front is first.first or other.front is second.first
            if own and abs(delay_s) < farthest_s:
                score, matched = 0.0, _matched(near, far, delay_s)
                score += sum(math.sqrt(a.share * b.share) for a, b in matched)
                seen = {stroke for pair in matched for stroke in pair}
                score -= _unexplained(near, seen, second, delay_s - offset_s, delay_s, travel_s)
                score -= _unexplained(far, seen, first, -delay_s, -delay_s, travel_s)
                if travel_s and abs(delay_s) > 1.05 * travel_s + _SLACK_S:
                    score -= 0.5
                readings.append((score, delay_s, matched))
    if not readings:
        return None
    score, delay_s, matched = max(readings, key=lambda reading: reading[0])
    own_s = picks_s[1] - picks_s[0]
    if score < (-0.4 if abs(delay_s - own_s) < _SLACK_S else 0.1):
        return None
    rivals = [
        other_s - delay_s
        for other, other_s, _ in readings
        if abs(other_s - delay_s) > _SLACK_S
        and score - other < (_OVERRULING if abs(other_s - own_s) < _SLACK_S else _MARGIN)
    ]
    began_s = matched[0][0].time_s, matched[0][1].time_s - offset_s
    for end, (strokes, sign) in enumerate(((near, 1), (far, -1))):
        ours, theirs = trains[end], trains[1 - end]
        if len(matched) == 1:
            rivals += _lost_strokes(theirs, ours, began_s[1 - end], began_s[end])
        for stroke in strokes:
            age_s = stroke.time_s - matched[0][end].time_s
            if not SAME_STROKE_S + 10e-6 < age_s < _FLASHOVER_S or stroke.share < PRECURSOR:
                continue
            # The other end may have missed this end's first stroke, and begun with this one.
            faint = _absence(theirs, began_s[1 - end] - age_s) < 0
            partner = next((pair[1 - end] for pair in matched if pair[end] is stroke), None)
            lone = partner is None or partner.share < 0.3 * stroke.share
            lone = lone and not _echo_is_due(age_s, sign * delay_s, travel_s)
            large = lone and stroke.share > 0.9 * stroke.earlier
            if lone and stroke.clipped and _deaf(theirs, began_s[1 - end]):
                # Its size is unknown. It is no mere echo if the other end has further strokes too.
                large |= _steps_again(ours, began_s[end], np.array([age_s])) and _steps_again(
                    theirs, began_s[1 - end], np.arange(50e-6, age_s, 6e-6)
                )
            if (faint and _absence(ours, began_s[end] - age_s) > 0) or (
                large and any(_deaf(*each) for each in zip(trains, began_s, strict=True))
            ):
                rivals.append(age_s)
    plain = (pair for pair in matched if min(s.front.share for s in pair) >= 0.75 * PRECURSOR)
    best = next(plain, None) or max(matched, key=lambda pair: min(s.front.share for s in pair))
    began = next((pair for pair in matched if max(s.front.share for s in pair) >= PRECURSOR), best)
    began = min(began, best, key=lambda pair: pair[0].time_s)
    rival_s = max(rivals, key=abs, default=None)
    return Pairing((best[0].front, best[1].front), (began[0].front, began[1].front), rival_s)


def echo_confirms(first: Train, second: Train, offset_s: float, travel_s: float) -> bool:
    """Whether the nearer end has an echo from where the ends' own picks put the fault."""
    assert first.first and second.first
    delay_s = second.time_s(second.first) + offset_s - first.time_s(first.first)
    train, front = (first, first.first) if delay_s > 0 else (second, second.first)
    due_s = train.time_s(front) + travel_s - abs(delay_s)
    later = (other for other in train.fronts if other.start > front.start)
    return any(abs(train.time_s(other) - due_s) < _SLACK_S for other in later)


def several_strokes(train: Train) -> bool:
    """Whether another front as large as the first follows within the time of a flashover."""
    first = train.first
    assert first
    return any(
        SAME_STROKE_S < (front.start - first.start) / train.rate_hz < _FLASHOVER_S
        and front.share > 0.9 * first.share
        for front in train.fronts
    )


def _strokes(train: Train, offset_s: float, picks_s: tuple[float, float]) -> list[_Stroke]:
    """The fronts near either end's own pick that are too large to be mere echoes."""
    assert train.first
    own_s = train.first.start / train.rate_hz + offset_s
    timed = [
        (train.time_s(front) + offset_s, front)
        for front in train.fronts
        if front.share >= 0.02
        and any(abs(front.start / train.rate_hz + offset_s - at) < LOOK_AHEAD_S for at in picks_s)
    ]
    strokes, earlier, own = list[_Stroke](), 0.0, train.step(train.time_s(train.first))
    for index, (time_s, front) in enumerate(timed):
        share = front.share
        if share >= PRECURSOR:
            swings = (f.share for at, f in timed[index : index + 4] if at < time_s + SAME_STROKE_S)
            share = max(swings)
        swing = bool(strokes) and earlier >= PRECURSOR and time_s < strokes[-1].time_s + 20e-6
        large = share >= (0.5 if time_s < own_s + _FLASHOVER_S else 1.5) * earlier
        # The strokes of one flashover have one polarity.
        step = train.step(time_s - offset_s)
        turned = bool(step @ own < -0.5 * np.linalg.norm(step) * np.linalg.norm(own))
        if front is train.first or (large and not (turned and time_s > own_s + SAME_STROKE_S)):
            cut = train.cut(front.start / train.rate_hz, front.stop / train.rate_hz)
            weight = min(1.0, share) / (2 if swing else 1)
            strokes.append(_Stroke(front, time_s, weight, earlier, cut))
        earlier = max(earlier, share)
    kept = sorted(strokes, key=lambda s: (s.front is not train.first, -s.share))[:_MOST_FRONTS]
    return sorted(kept, key=lambda stroke: stroke.time_s)


def _matched(
    near: list[_Stroke], far: list[_Stroke], delay_s: float
) -> list[tuple[_Stroke, _Stroke]]:
    pairs, free = [], list(far)
    for one in near:
        gaps = [abs(other.time_s - one.time_s - delay_s) for other in free]
        if gaps and min(gaps) < _SLACK_S:
            pairs.append((one, free.pop(gaps.index(min(gaps)))))
    return pairs


def _unexplained(
    strokes: list[_Stroke],
    matched: set[_Stroke],
    other: Train,
    shift_s: float,
    delay_s: float,
    travel_s: float | None,
) -> float:
    """What counts against a reading at one end.

    The other end's wave is `delay_s` later, and `shift_s` leads to that end's own time axis.
    """
    began_s = min(stroke.time_s for stroke in strokes if stroke in matched)
    cost = 0.0
    for stroke in strokes:
        at_s, age_s = stroke.time_s + shift_s, stroke.time_s - began_s
        there = other.share_between(at_s - _SLACK_S, at_s + _SLACK_S)
        if stroke in matched or there is None:
            continue
        if age_s < 0:
            # Interference and precursors are local, but a true stroke reaches both ends.
            weight = min(1, 2 * max(0, stroke.share - max(there, stroke.earlier, 0.12)))
            faint = -_FLASHOVER_S < age_s < -SAME_STROKE_S - 10e-6
            cost += weight and weight * (_absence(other, at_s) if faint else 1.5)
        elif not _echo_is_due(age_s, delay_s, travel_s) and not other.cut(at_s - 10e-6, at_s):
            # An echo from behind the bus is weaker than the wave that made it.
            ratio = stroke.share / max(stroke.earlier, 2 * there)
            against = float(np.interp(ratio, (0.6, 1, 1.5), (0, 0.6, 1.2)))
            cost += min(against, 0.35 if stroke.clipped else 2) * min(1, 2 * stroke.share)
    return cost


def _faint_steps(train: Train, from_s: float, leads_s: Array) -> tuple[Array, float]:
    """The steps this long before an instant, as shares of the first wave; and their noise."""
    assert train.first
    own = train.step(train.time_s(train.first))
    if not own.any():
        return np.zeros(len(leads_s)), math.inf
    pattern = own / (own @ own) * train.first.share
    before_s = from_s - max(leads_s) - 40e-6
    quiet = np.array([pattern @ train.step(before_s - k * 20e-6) for k in range(40)])
    level = float(np.median(quiet))
    shares = np.array([pattern @ train.step(from_s - lead_s) for lead_s in leads_s]) - level
    return shares, 0.9 * float(np.percentile(np.abs(quiet - level), 80)) + 1e-4


def _absence(train: Train, at_s: float) -> float:
    """How surely a train holds not even a faint stroke at this time, as a cost."""
    shares, noise = _faint_steps(train, at_s, np.array([-4e-6, 0]))
    if shares.max() > max(3.5 * noise, 0.015):
        return -0.2
    return 1.5 if shares.max() + 2 * noise < 0.015 else 0.5


def _deaf(train: Train, before_s: float) -> bool:
    """Whether the noise before an instant could hide a faint stroke."""
    return 3.5 * _faint_steps(train, before_s, np.array([_FLASHOVER_S]))[1] > 0.02


def _steps_again(train: Train, from_s: float, ages_s: Array) -> bool:
    """Whether a step like the first wave's comes at any of these times after an instant."""
    assert train.first
    steps = _faint_steps(train, from_s, -np.append(0, ages_s))[0][1:]
    return bool(np.any(steps > 0.4 * train.first.share))


def _lost_strokes(train: Train, other: Train, own_s: float, other_s: float) -> list[float]:
    """How long before `own_s` a faint step came that the other end may have taken as its first.

    Clipping or ringing can hide the other end's next stroke from its list of fronts.
    """
    leads_s = np.arange(30e-6, _FLASHOVER_S, 4e-6)
    shares, noise = _faint_steps(train, own_s, leads_s)
    top = int(shares.argmax())
    lead_s = float(leads_s[top])
    # A creep runs on into the front, and a stroke does not.
    apart = lead_s > 50e-6 and shares[:top].min() < 0.4 * shares[top]
    if not apart or shares[top] < max(4.5 * noise, 0.02) or _absence(other, other_s - lead_s) < 0:
        return []
    assert other.first
    again = _faint_steps(other, other_s, -lead_s + np.array([-8e-6, -4e-6, 0, 4e-6]))[0].max()
    hidden = other.cut(other_s + lead_s - 10e-6, other_s + lead_s + 20e-6)
    return [lead_s] if hidden or again > 0.5 * other.first.share else []


def _echo_is_due(age_s: float, delay_s: float, travel_s: float | None) -> bool:
    if not travel_s:
        return False
    trips_s = (travel_s - delay_s, travel_s + delay_s, 2 * travel_s)
    # A fault close to the bus fills the record with echoes of echoes.
    close = _SLACK_S + 0.02 * travel_s < trips_s[0] < min(age_s, 80e-6)
    return close or any(abs(age_s - trip) < _SLACK_S + 0.015 * travel_s for trip in trips_s)
