"""Traveling waves in recorded samples: finding fronts, timing them, and locating from them."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, signal

from ..signals import Array

__all__ = ["Wave", "differentiator_smoother", "find_waves", "first_wave", "locate_km"]

# A change counts if it is this many times the noise before it...
SIGNIFICANT = 7.0
# ...and no mere precursor of what follows within LOOK_AHEAD_S.
PRECURSOR = 0.3
LOOK_AHEAD_S = 2e-3
# Within that time before a sure sign of a disturbance, less will do.
FAINT = 5.5
SLOWEST_RISE_S = 100e-6
MOST_WAVES = 200
# A front has ended where its slope is this share of its steepest.
_FLAT = 0.1
_FINE = 8
_RINGING_HZ = 150e3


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


def locate_km(first_s: float, second_s: float, length_km: float, travel_s: float) -> float:
    """The distance from the first end, given when the first wave reached each end."""
    return length_km / 2 * (1 + (first_s - second_s) / travel_s)


def differentiator_smoother(values: Array, rate_hz: float, window_s: float = 20e-6) -> Array:
    """The mean of half a window after each sample less that before it, along the last axis.

    A step becomes a triangle of the same height, with its peak at the step.
    """
    half = max(1, round(window_s * rate_hz / 2))
    weights = np.concatenate([np.full(half, -1 / half), [0], np.full(half, 1 / half)])
    result: Array = ndimage.correlate1d(np.asarray(values, float), weights, mode="nearest")
    return result


def first_wave(
    values: Array, rate_hz: float, resolution: float = 0.0, by_s: float | None = None
) -> Wave | None:
    """The first front in one row or three phases, timed from the first sample; None if none.

    Of three phases only the aerial modes count, since the ground mode is slower. `resolution` is
    the size of a count, and `by_s` a time by which a disturbance is known to have begun.
    """
    phases = _despiked(np.atleast_2d(values))
    modes = aerial(phases)
    found = _first_change(modes, rate_hz, resolution, by_s)
    if found is None:
        return None
    index, earliest = found
    wave = _front(modes, rate_hz, index, resolution)
    if wave and (lead_s := wave.time_s - earliest / rate_hz) > 50e-6 + 2 * wave.rise_s:
        wave = replace(wave, precursor_s=lead_s)
    if wave is None or not (clipped := _clipped(phases, rate_hz, wave)):
        return wave
    # The healthy phases of a ground fault carry the same front at half the height; a
    # phase-to-phase fault leaves only noise there.
    others = np.delete(phases, clipped, axis=0)
    whole = _front(others, rate_hz, index, resolution) if len(others) else None
    tall = whole and abs(whole.amplitude) > 0.25 * abs(wave.amplitude)
    if whole and tall and abs(whole.time_s - wave.time_s) < 2 * whole.rise_s:
        return replace(
            wave, time_s=whole.time_s, uncertainty_s=whole.uncertainty_s, rise_s=whole.rise_s
        )
    return replace(wave, clipped=True, uncertainty_s=wave.uncertainty_s + 2 * wave.rise_s)


def find_waves(
    values: Array, rate_hz: float, window_s: float = 20e-6, *, within_s: float = 0.02
) -> list[Wave]:
    """The first front, and those up to `within_s` later that stand out of the noise.

    Fronts closer together than half of `window_s` count as one.
    """
    first = first_wave(values, rate_hz)
    return [first, *later_waves(values, rate_hz, first, within_s, window_s)] if first else []


def later_waves(
    values: Array, rate_hz: float, first: Wave, within_s: float, window_s: float = 20e-6
) -> list[Wave]:
    """The fronts after `first`, in its mode. A front's own tail and ringing are not fronts."""
    start = max(0, round((first.time_s - 1e-3) * rate_hz))
    modes = aerial(np.atleast_2d(values)[:, start : round((first.time_s + within_s) * rate_hz)])
    pattern = np.array(first.amplitudes) / first.amplitude
    along = pattern @ modes / (pattern @ pattern)
    rise = max(1.0, first.rise_s * rate_hz)
    gap = max(3, round(window_s * rate_hz / 2), round(rise))
    at = round(first.time_s * rate_hz) - start
    # Smoothing finds faint, rounded echoes but can mistake their sign, so use the least that does.
    for sigma in sorted({max(0.7, rise / 3, blur_s * rate_hz) for blur_s in (0, 1.2e-6, 2e-6)}):
        slope = ndimage.gaussian_filter1d(along, sigma, order=1, mode="nearest")
        if waves := _echoes(slope, rate_hz, first, at, gap):
            break
    return waves


def _echoes(slope: Array, rate_hz: float, first: Wave, at: int, gap: int) -> list[Wave]:
    """The fronts in a slope whose first is at sample `at`, at least `gap` samples apart."""
    rise = max(1.0, first.rise_s * rate_hz)
    # The fault current's own slope is no wave.
    slope -= ndimage.median_filter(slope, 12 * gap + 1, mode="nearest")
    size, quiet = np.abs(slope), slope[: max(2, at - 3 * gap)]
    own = size[max(0, at - gap) : at + gap].max(initial=0)
    noise = float(quiet.std())
    loud = np.flatnonzero(size > max(5 * noise, 0.04 * own))
    waves = []
    for burst in np.split(loud, np.flatnonzero(np.diff(loud) > gap) + 1):
        if not len(burst) or burst[0] <= at + gap or burst[-1] + 1 >= len(size):
            continue
        # An echo from a capacitive bus falls more steeply than it rose; the rise comes first.
        lead = max(1, int(burst[0]) - round(2 * rise) - 1)
        tall = size[lead : burst[-1] + 1] >= max(2.5 * noise, 0.25 * size[burst].max())
        peak = lead + int(tall.argmax())
        peak = _lobe(slope * slope[peak], peak)
        share = float(slope[peak] / own * np.sign(first.amplitude))
        delay = _vertex(size, peak) - _vertex(size, _lobe(slope * first.amplitude, at))
        waves.append(
            replace(
                first,
                time_s=first.time_s + delay / rate_hz,
                amplitude=share * first.amplitude,
                # Each reflection reshapes a front.
                uncertainty_s=first.uncertainty_s / min(1, abs(share)) + rise / rate_hz,
                amplitudes=tuple(share * part for part in first.amplitudes),
                clipped=False,
                precursor_s=None,
            )
        )
    return waves[:MOST_WAVES]


def _lobe(values: Array, index: int) -> int:
    """The top of the hill that `index` is on."""
    for step in (1, -1):
        while 0 < index + step < len(values) - 1 and values[index + step] > values[index]:
            index += step
    return index


def _vertex(values: Array, index: int) -> float:
    before, top, after = values[index - 1 : index + 2]
    curve = before - 2 * top + after
    return int(index) + (
        float(np.clip((before - after) / (2 * curve), -0.5, 0.5)) if curve < 0 else 0
    )


def aerial(phases: Array) -> Array:
    """Three phases less their ground mode; fewer are left as they are."""
    return phases - phases.mean(axis=0) if len(phases) == 3 else phases


def _despiked(phases: Array) -> Array:
    """Without glitches: one wild sample in one channel, with calm on both sides."""
    jumps = np.abs(np.diff(phases))
    if jumps.shape[1] < 5:
        return phases
    size = np.minimum(jumps[:, 1:-2], jumps[:, 2:-1])
    calm = np.maximum(np.abs(phases[:, 3:-1] - phases[:, 1:-3]), jumps[:, :-3])
    typical = np.median(jumps[:, :: max(1, jumps.shape[1] // 5000)], axis=1, keepdims=True)
    wild = (size > 2.5 * np.maximum(calm, jumps[:, 3:])) & (size > 6 * typical)
    # A real pulse, however short, also shows in the other phases.
    rows, columns = np.nonzero(wild & (wild.sum(axis=0) == 1))
    if not len(rows):
        return phases
    cleaned = phases.copy()
    cleaned[rows, columns + 2] = (phases[rows, columns + 1] + phases[rows, columns + 3]) / 2
    return cleaned


def _first_change(
    rows: Array, rate_hz: float, resolution: float, by_s: float | None
) -> tuple[int, int] | None:
    """Roughly where the first wave is, and where the first lesser change.

    It takes differences of means from one sample wide to 40 µs: a wide one alone would average
    ringing away, and a narrow one would miss slow fronts.
    """
    count, bin_size = rows.shape[1], max(1, round(50e-6 * rate_hz))
    largest = np.zeros(count // bin_size + 1)
    found = []
    means, stride, width = rows, 1, 1
    while width <= max(1, 40e-6 * rate_hz) and count > 20 * width + 40:
        if width <= 2:
            smooth = means if width == 1 else (means[:, 1:] + means[:, :-1]) / 2
        else:
            means = (means[:, :-1:2] + means[:, 1::2]) / 2
            smooth, stride = (means[:, 1:] + means[:, :-1]) / 2, stride * 2
        lag = width // stride
        change = np.abs(smooth[:, lag:] - smooth[:, :-lag])
        history, guard = 30, 6
        power = np.cumsum(change[:, :-guard] ** 2, axis=1)[:, history:]
        power /= np.arange(history, history + power.shape[1]) + 1
        ratio = change[:, history + guard :] ** 2 / np.maximum(power, resolution**2 / 12 + 1e-200)
        ratio = np.pad(ratio.max(axis=0), (history + guard, 0))
        hits = np.flatnonzero(ratio > FAINT**2)
        size = change.max(axis=0)
        np.maximum.at(largest, (np.arange(len(size)) * stride + width) // bin_size, size)
        found.append((hits * stride + width, size[hits], ratio[hits] > SIGNIFICANT**2))
        width *= 2
    if not found:
        return None
    ahead = math.ceil(LOOK_AHEAD_S * rate_hz / bin_size) // 2
    following = ndimage.maximum_filter1d(largest, 2 * ahead + 1, origin=-ahead, mode="nearest")
    index, size, sure = (np.concatenate(part) for part in zip(*found, strict=True))
    real = size >= np.maximum(PRECURSOR * following[index // bin_size], 0.03 * largest.max())
    anchor = index[real & sure].min() if (real & sure).any() else math.inf
    anchor = min(anchor, math.inf if by_s is None else by_s * rate_hz)
    faint = (size >= 0.35 * following[index // bin_size]) & (index <= anchor)
    real &= sure | (faint & (index >= anchor - LOOK_AHEAD_S * rate_hz))
    lesser = real | (sure & (size >= 0.05 * largest.max()))
    return (int(index[real].min()), int(index[lesser].min())) if real.any() else None


def _departure(rows: Array, baseline: slice) -> Array:
    """The rows less the straight line through their `baseline`."""
    index = np.arange(rows.shape[1], dtype=float)
    slope, level = np.polyfit(index[baseline], rows[:, baseline].T, 1)
    result: Array = rows - level[:, None] - slope[:, None] * index
    return result


def _blurred(rows: Array, sigma: float) -> Array:
    result: Array = ndimage.gaussian_filter1d(rows, sigma, mode="nearest") if sigma > 0.3 else rows
    return result


def _front(rows: Array, rate_hz: float, index: int, resolution: float) -> Wave | None:
    """Time the first front near sample `index`."""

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
    edge = _first_edge(_blurred(moved, sigma), near, max(3, samples(8e-6)))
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


def _first_edge(moved: Array, near: slice, hold: int) -> tuple[int, int] | None:
    """The foot and top of the first edge that is no precursor, or None for a mere ramp."""
    size = np.linalg.norm(moved, axis=0)
    steep = np.linalg.norm(np.diff(moved, prepend=moved[:, :1]), axis=0)
    floor = 3.5 * np.sqrt(np.mean(size[: near.start] ** 2))
    tall = size[near] > max(0.25 * size[near].max(), floor)
    if not tall.any():
        return None
    at = near.start + int(tall.argmax())
    # A close fault builds a staircase, whose first step is low, but as steep as any and stays.
    floor = max(floor, 0.05 * size[near].max())
    for step in range(near.start, at - hold // 2):
        sharp = steep[step] > 0.5 * steep[near].max() and size[step] > floor
        if sharp and size[step:at].min() > 0.6 * size[step]:
            at = step
            break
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


def _clipped(phases: Array, rate_hz: float, wave: Wave) -> list[int]:
    """The rows whose front runs into a flat top, which a noisy channel has only at its limit."""
    at, reach = round(wave.time_s * rate_hz), round(2 * wave.rise_s * rate_hz) + 4
    rows = []
    for row, values in enumerate(phases):
        front, before = (
            values[at : at + reach],
            values[max(0, at - reach - 50) : max(0, at - reach)],
        )
        at_limit = max(np.sum(front == values.max()), np.sum(front == values.min()))
        if at_limit >= 2 and len(np.unique(before)) > 3:
            rows.append(row)
    return rows
