"""The time, height and uncertainty of one front of a traveling wave."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, signal

from ..signals import Array
from .wave_train import GRADUAL_S, LEVELS, Front, Train, aerial

SLOWEST_RISE_S = 100e-6
# A front has ended where its slope is this share of its steepest.
_FLAT = 0.1
_FINE = 8
_RINGING_HZ = 150e3
# How long the unseen first steps of a staircase can take.
_LOST_STEPS_S = 30e-6
_SWING_S = 7e-6


@dataclass(frozen=True)
class Wave:
    """One front."""

    time_s: float
    """Its half-height instant."""
    amplitude: float
    """Signed, in the row where it is largest."""
    uncertainty_s: float
    """At 95%."""
    rise_s: float = 0.0
    """From 10 to 90%."""
    amplitudes: tuple[float, ...] = ()
    """In each row."""
    clipped: bool = False
    precursor_s: float | None = None
    """How long before it a much smaller change was passed over, if well apart from it."""
    picks_s: tuple[float, ...] = ()
    """When it passed 10, 20 and 35% of the height that it reaches, counted from `time_s`."""
    gradual: bool = False
    """It steepens slowly, as the staircase behind a cable section does, and has no one time."""


def timed(train: Train, front: Front) -> Wave | None:
    """The wave of one of a train's fronts; None if it is only the start of a ramp."""
    rate_hz, samples = train.rate_hz, train.samples
    picks_s = np.array([train.crossing(front, level) for level in LEVELS]) / rate_hz
    index = math.ceil(picks_s[1] * rate_hz)
    # The first swing counts, even if the second is larger.
    swing = train.activity[index : index + samples(12e-6)]
    fallen = np.flatnonzero(swing < 0.85 * np.maximum.accumulate(swing))
    swing = swing[: fallen[0]] if len(fallen) else swing
    on_edge = index + int(np.argmax(swing >= 0.35 * swing.max()))
    steepening_s = train.steepening_s(front)
    gradual = steepening_s > GRADUAL_S
    modes = aerial(_near(train, on_edge))
    # Smoothing against noise lets the activity rise before a sharp edge does.
    tries = [(on_edge, 0)]
    if (lead := train.smoothing // 2) and not gradual:
        tries.append((_steepest(modes, on_edge, lead), lead))
    for at, blur in tries:
        wave = _half_height(modes, rate_hz, at, train.resolution)
        late_s = wave.time_s - picks_s[1] if wave else math.inf
        slow_s = wave.rise_s if wave and wave.rise_s > 10e-6 and not gradual else 0
        if -2e-6 - 1 / rate_hz < late_s < max(6e-6 + (1 + blur) / rate_hz, slow_s):
            on_edge = at
            break
    else:
        wave = _by_threshold(train, index, index + int(swing.argmax()), front.height, picks_s)
    if wave is None:
        return None
    cut = train.clipped[:, index : index + samples(2 * wave.rise_s) + 4].any(axis=1)
    if clipped := np.flatnonzero(cut).tolist():
        wave = _unclipped(train, wave, clipped, on_edge)
    # On a ragged front, another reasonable reading gives another time.
    spread_s = wave.time_s - picks_s[0] - 0.7 * wave.rise_s
    if _up_a_staircase(train, front, index):
        spread_s = max(spread_s, _LOST_STEPS_S)
    if front.background > max(train.floor, 0.1 * front.height):
        # The ringing of an earlier stroke can hide this one's first swing.
        spread_s = max(spread_s, _SWING_S)
    if wave.rise_s < 10e-6 and not gradual:
        spread_s = max(spread_s, train.crossing(front, 0.5) / rate_hz - wave.time_s)
    for other in train.fronts:
        # A much larger front so soon is the next swing, or this was only a pulse before the wave.
        if 0 < other.start - front.start < samples(35e-6) and other.share > 2.5 * front.share:
            spread_s = max(spread_s, train.time_s(other) - wave.time_s + wave.rise_s)
        # Likewise this may be the second swing, and a lesser front just before it the first.
        if 0 < front.start - other.start < samples(20e-6) and other.height > 0.2 * front.height:
            spread_s = max(spread_s, wave.time_s - train.time_s(other))
    if (cut := train.clipped[:, index : index + samples(60e-6)].sum(axis=0)).any():
        # Clipping makes a pulse just before the wave look as large, but not as long.
        held = ndimage.uniform_filter1d(cut.astype(float), samples(10e-6), mode="constant")
        spread_s = max(spread_s, np.argmax(held >= min(0.4, held.max())) / rate_hz - wave.rise_s)
    return replace(
        wave,
        uncertainty_s=float(max(wave.uncertainty_s, spread_s, 0.6 * steepening_s * gradual)),
        precursor_s=_precursor_s(train, front, wave),
        picks_s=tuple(float(pick_s - wave.time_s) for pick_s in picks_s),
        gradual=gradual,
    )


def _near(train: Train, index: int) -> Array:
    """The phases, as far as the timing of a front at `index` needs them."""
    return train.phases[:, : index + train.samples(300e-6)]


def _steepest(modes: Array, index: int, reach: int) -> int:
    """The sample up to `reach` after `index` about which the modes move most."""
    span = max(1, reach // 3)
    if index < span or index + reach + span > modes.shape[1]:
        return index
    moved = differentiator_smoother(modes[:, index - span : index + reach + span], 2 * span, 1)
    return index + int(np.linalg.norm(moved[:, span:][:, : reach + 1], axis=0).argmax())


def differentiator_smoother(values: Array, rate_hz: float, window_s: float = 20e-6) -> Array:
    """The mean of half a window after each sample less that before it, along the last axis.

    A step becomes a triangle of the same height, with its peak at the step.
    """
    half = max(1, round(window_s * rate_hz / 2))
    weights = np.concatenate([np.full(half, -1 / half), [0], np.full(half, 1 / half)])
    result: Array = ndimage.correlate1d(np.asarray(values, float), weights, mode="nearest")
    return result


def _up_a_staircase(train: Train, front: Front, index: int) -> bool:
    """Whether a front is one of several steps, with a lower one before it or hidden in noise."""
    bounds = index + np.round(np.array([-90, -50, -20, -5, 3, 13, 40, 70]) * 1e-6 * train.rate_hz)
    if bounds[0] < 0 or bounds[-1] > train.phases.shape[1] or train.rate_hz < 0.5e6:
        return False
    spans = bounds.astype(int).reshape(-1, 2)
    base, *levels = (aerial(train.phases[:, a:b].mean(axis=1)) for a, b in spans)
    before, own, later = (float((level - base) @ (levels[-1] - base)) for level in levels)
    return 0 < 2 * own < later and (before > 0.2 * own or train.floor > 0.25 * front.height)


def _by_threshold(train: Train, index: int, top: int, height: float, picks_s: Array) -> Wave | None:
    """For a front with no clean edge: on the ringing of an earlier one, ragged or in noise."""
    samples = train.samples
    start = max(0, index - samples(60e-6))
    rows = aerial(train.phases[:, start : index + samples(300e-6)])
    index, top = index - start, top - start
    foot = index - samples(5e-6)
    if foot < 8 or rows.shape[1] < top + 4 or height < 2.5 * train.floor:
        return None
    level = rows[:, max(0, foot - samples(5e-6)) : foot].mean(axis=1)
    reach = train.smoothing // 2
    step = rows[:, max(0, top - reach) : top + reach + 1].mean(axis=1) - level
    # A ramp goes on rising as steeply as it began, or more so.
    late = rows[:, index + samples(150e-6) :]
    if late.shape[1] > 8:
        slopes = [np.polyfit(np.arange(x.shape[1]), x.T, 1)[0] for x in (rows[:, :foot], late)]
        onward = min(step @ slopes[1], step @ (slopes[1] - slopes[0])) * samples(9e-6)
        risen = np.linalg.norm(late[:, -1] - level) > 2 * np.linalg.norm(step)
        if risen and onward > 0.3 * np.linalg.norm(step) * height:
            return None
    if not step.any():
        return None
    amplitudes = tuple(float(part) for part in step)
    rise_s = max(1 / train.rate_hz, min(2 * float(picks_s[2] - picks_s[0]), 10e-6))
    return Wave(
        time_s=float(min(picks_s[2], picks_s[1] + 3e-6)),
        amplitude=max(amplitudes, key=abs),
        uncertainty_s=1e-6 + rise_s / 2 + train.smoothing / train.rate_hz / 2,
        rise_s=rise_s,
        amplitudes=amplitudes,
    )


def _unclipped(train: Train, wave: Wave, clipped: list[int], index: int) -> Wave:
    """Timed on the phases that are within the recorder's range, or else less certain.

    The healthy phases of a ground fault carry the same front at half the height; a
    phase-to-phase fault leaves only noise there.
    """
    others = np.delete(_near(train, index), clipped, axis=0)
    whole = _half_height(others, train.rate_hz, index, train.resolution) if len(others) else None
    tall = whole and abs(whole.amplitude) > 0.25 * abs(wave.amplitude)
    if whole and tall and abs(whole.time_s - wave.time_s) < min(2 * whole.rise_s, 6e-6):
        return replace(
            wave, time_s=whole.time_s, uncertainty_s=whole.uncertainty_s, rise_s=whole.rise_s
        )
    return replace(wave, clipped=True, uncertainty_s=wave.uncertainty_s + 1.5 * wave.rise_s)


def _precursor_s(train: Train, front: Front, wave: Wave) -> float | None:
    leads_s = (
        wave.time_s - train.time_s(other)
        for other in train.fronts
        if other.start < front.start and other.share >= 0.05
    )
    return next((lead for lead in leads_s if 50e-6 + 2 * wave.rise_s < lead < 2e-3), None)


def _departure(rows: Array, baseline: slice) -> Array:
    """The rows less the straight line through their `baseline`."""
    index = np.arange(rows.shape[1], dtype=float)
    slope, level = np.polyfit(index[baseline], rows[:, baseline].T, 1)
    result: Array = rows - level[:, None] - slope[:, None] * index
    return result


def _blurred(rows: Array, sigma: float) -> Array:
    result: Array = ndimage.gaussian_filter1d(rows, sigma, mode="nearest") if sigma > 0.3 else rows
    return result


def _half_height(rows: Array, rate_hz: float, index: int, resolution: float) -> Wave | None:
    """Time the edge that sample `index` is on."""

    def samples(seconds: float) -> int:
        return max(1, round(seconds * rate_hz))

    start = max(0, index - samples(300e-6))
    rows, index = rows[:, start : index + samples(300e-6)], index - start
    calm = max(index // 2, index - samples(80e-6))
    near = slice(calm, index + samples(SLOWEST_RISE_S))
    if calm < 8 or rows.shape[1] < index + 4:
        return None
    moved = _departure(rows, slice(0, calm))
    noise = max(float(np.sqrt(np.mean(moved[:, :calm] ** 2))), resolution / 3.5)
    sigma = _least_blur(moved, calm, near, samples(12e-6))
    edge = _edge(_blurred(moved, sigma), near, index)
    if edge is None:
        return None
    foot, top = edge
    # A baseline right up to the foot has neither the load's curvature nor a precursor's offset.
    clear = max(8, foot - 1 - (top - foot) // 3)
    moved = _departure(rows, slice(max(0, clear - max(samples(120e-6), 4 * (top - foot))), clear))
    level = moved[:, max(0, clear - max(samples(25e-6), top - foot)) : clear].mean(1, keepdims=True)
    moved -= level * (np.abs(level).max() > noise)
    direction = _blurred(moved, sigma)[:, foot : top + 1].sum(axis=1)
    if not direction.any():
        return None
    direction /= np.linalg.norm(direction)
    along = direction @ moved
    reach = top + (top - foot) // 2 + 1
    rise = _crossings(_blurred(along, sigma), foot, reach)[2]
    # Blur moves the half height of a pulse, so keep it well below the front's own rise.
    sigma = min(sigma, math.sqrt(max(0, rise**2 - (2.56 * sigma) ** 2)) / 6)
    along = _blurred(along, sigma)
    height, middle, rise = _crossings(along, foot, reach)
    scatter = max(float(along[:calm].std()), resolution / 3.5)
    if height < 4 * scatter or rise > SLOWEST_RISE_S * rate_hz:
        return None
    # Within one sample, only an anti-alias filter could say where the front was.
    shape = 0.5 if rise < 1.1 else 0.05 + 0.1 * rise
    if rate_hz < 2 * _RINGING_HZ:
        # Aliased ringing can hide the first swing between two samples.
        shape = max(shape, 1.5)
    uncertainty = math.hypot(2.5 * max(rise, 1) * scatter / height, shape)
    amplitudes = tuple(float(part) for part in height * direction)
    return Wave(
        time_s=(start + middle) / rate_hz,
        amplitude=max(amplitudes, key=lambda part: round(abs(part) / height, 1)),
        uncertainty_s=uncertainty / rate_hz,
        rise_s=rise / rate_hz,
        amplitudes=amplitudes,
    )


def _least_blur(moved: Array, calm: int, near: slice, most: int) -> float:
    """The least smoothing, in samples, that lets the slope stand well clear of the noise."""
    best, best_ratio, sigma = 0.0, 0.0, 0.0
    while sigma <= min(most, calm / 4):
        slope = np.diff(_blurred(moved, sigma))
        row = np.abs(slope[:, near]).max(axis=1).argmax()
        steepest, noise = np.abs(slope[row, near]).max(), slope[row, :calm].std()
        if steepest >= 13 * noise:
            return sigma
        if steepest / noise > 1.1 * best_ratio:
            best, best_ratio = sigma, steepest / noise
        sigma = max(0.7, sigma * 1.4)
    return best


def _edge(moved: Array, near: slice, at: int) -> tuple[int, int] | None:
    """The foot and top of the edge through sample `at`, or None for a mere ramp."""
    slope = np.diff(moved[:, at] @ moved, prepend=0)
    steepest = np.maximum.accumulate(np.maximum(slope[at:], slope[at - 1]))
    ended = np.flatnonzero(slope[at:] < _FLAT * steepest)
    if not len(ended):
        return None
    # It also ends in a lull before the next step.
    rising = slope[at : at + ended[0]]
    lulled = np.minimum.accumulate(np.where(rising < 0.5 * steepest[: ended[0]], rising, np.inf))
    again = rising - lulled > np.maximum(
        6 * slope[1 : near.start].std(), 0.3 * steepest[: ended[0]]
    )
    if again.any():
        ended = np.flatnonzero(rising == lulled[again.argmax()])
    begun = np.flatnonzero(slope[1:at] < _FLAT * steepest[ended[0]])
    foot = int(begun[-1]) + 1 if len(begun) else near.start
    return foot, max(foot + 1, at + int(ended[0]) - 1)


def _crossings(along: Array, foot: int, reach: int) -> tuple[float, float, float]:
    """An edge's height, and in samples its half-height position and 10 to 90% rise."""
    first = max(0, foot - 12)
    fine = signal.resample_poly(along[first : reach + 12], _FINE, 1, padtype="edge")
    origin = max(0, foot - 1)
    edge = fine[(origin - first) * _FINE : (reach - first) * _FINE + 1]
    edge = edge[: edge.argmax() + 1]
    # Sorting gives one crossing where noise makes several.
    places = np.interp(np.array([0.1, 0.5, 0.9]) * edge[-1], np.sort(edge), np.arange(len(edge)))
    low, middle, high = places / _FINE
    return float(edge[-1]), origin + float(middle), float(high - low)
