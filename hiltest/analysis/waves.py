"""Traveling waves in recorded samples: the first front and the echoes that follow it."""

import math

import numpy as np
from scipy import ndimage, signal

from ..signals import Array
from .wave_timing import Wave, differentiator_smoother, timed
from .wave_train import aerial, find_train, true_count

__all__ = ["Wave", "differentiator_smoother", "find_waves", "first_wave", "locate_km"]

MOST_WAVES = 200
# Smaller echoes than this share of the first wave come from the surroundings, if from anywhere.
_LEAST_ECHO = 0.03


def locate_km(first_s: float, second_s: float, length_km: float, travel_s: float) -> float:
    """The distance from the first end, given when the first wave reached each end."""
    return length_km / 2 * (1 + (first_s - second_s) / travel_s)


def first_wave(
    values: Array, rate_hz: float, resolution: float = 0.0, by_s: float | None = None
) -> Wave | None:
    """The first front in one row or three phases, timed from the first sample; None if none.

    Of three phases only the aerial modes count, since the ground mode is slower. `resolution` is
    the size of a count, and `by_s` a time by which a disturbance is known to have begun.
    """
    train = find_train(values, rate_hz, resolution, by_s)
    return timed(train, train.first) if train and train.first else None


def find_waves(
    values: Array, rate_hz: float, window_s: float = 20e-6, *, within_s: float = 0.02
) -> list[Wave]:
    """The first front, and those up to `within_s` later that stand out of the noise.

    Fronts closer together than half of `window_s` count as one.
    """
    first = first_wave(values, rate_hz)
    return [first, *later_waves(values, rate_hz, first, within_s, window_s)] if first else []


def along_wave(values: Array, wave: Wave) -> Array:
    """The phases as one row, in the wave's own mode and the unit of its `amplitude`."""
    pattern = np.array(wave.amplitudes) / wave.amplitude
    result: Array = pattern @ aerial(np.atleast_2d(values)) / (pattern @ pattern)
    return result


def later_waves(
    values: Array, rate_hz: float, first: Wave, within_s: float, window_s: float = 20e-6
) -> list[Wave]:
    """The fronts after `first`, in its mode. A front's own tail and ringing are not fronts."""
    start = max(0, round((first.time_s - 1e-3) * rate_hz))
    rows = np.atleast_2d(values)[:, start : round((first.time_s + within_s) * rate_hz)]
    at, half = round(first.time_s * rate_hz) - start, max(2, round(window_s * rate_hz / 2))
    if rows.shape[1] < at + 4 * half:
        return []
    along = _in_main_mode(rows, first, at, half)
    short = max(2, round(0.3 * half), min(half, round(first.rise_s * rate_hz)))
    level = along[max(0, at - 2 * half) : at - half // 2].mean()
    head, tail = along[at : at + half].mean(), along[at + half : at + 3 * half].mean()
    # At a capacitive bus a current wave is a spike, whose echoes a wide window would blur.
    spiky = tail - level < 0.33 * (head - level)
    found = _echoes(along, at, short, 2, doublets=True) if spiky else {}
    reach = short if found else half
    if not found:
        found = _echoes(along, at, half, 1.4)
        # A close fault's echoes follow each other within the window, but out of a true calm.
        for peak, share in _echoes(along, at, short, 5).items():
            if abs(share) > 0.15 and all(abs(peak - other) > 1.5 * half for other in found):
                found[peak] = share
    # Smoothing finds faint, rounded echoes, but their steepest instant times them best.
    rise = min(half, max(1.0, first.rise_s * rate_hz))
    slope = ndimage.gaussian_filter1d(along, max(0.7, rise / 3, 0.3 * reach), order=1)
    zero = _steepest(slope, at, reach)
    least = 1.5 * max(true_count(row) for row in rows) / abs(first.amplitude)
    found = {peak: share for peak, share in found.items() if abs(share) > least}
    strongest = sorted(found, key=lambda peak: -abs(found[peak]))[:MOST_WAVES]
    return [
        Wave(
            time_s=first.time_s + (_steepest(slope * share, peak, reach) - zero) / rate_hz,
            amplitude=share * first.amplitude,
            # Each reflection reshapes a front.
            uncertainty_s=first.uncertainty_s / min(1, abs(share)) + rise / rate_hz,
            rise_s=first.rise_s,
            amplitudes=tuple(share * part for part in first.amplitudes),
        )
        for peak in sorted(strongest)
        for share in [found[peak]]
    ]


def _in_main_mode(rows: Array, first: Wave, at: int, half: int) -> Array:
    """One row in which the first wave rises. Its first microseconds show its mode poorly."""
    modes = aerial(rows)
    step = modes[:, at : at + 2 * half].mean(1) - modes[:, max(0, at - 2 * half) : at - 1].mean(1)
    if np.linalg.norm(step) < 0.15 * np.linalg.norm(first.amplitudes):
        step = np.array(first.amplitudes)
    result: Array = step @ modes
    return result


def _echoes(
    along: Array, at: int, half: int, jump: float, doublets: bool = False
) -> dict[int, float]:
    """Each later front's sample, and its share of the first front, which is at sample `at`.

    A front is `jump` times what came just before it. Its size is a difference of two means, each
    of `half` samples. Of `doublets`, the first swing gives the time and sign.
    """
    steps = differentiator_smoother(along, 2 * half, 1)
    steps[-half:] = 0
    # Neither the fault current's slope nor the decay of a high-pass channel is a wave.
    stride = max(1, half // 3)
    trend = ndimage.median_filter(steps[::stride], 12 * half // stride | 1, mode="nearest")
    steps -= np.repeat(trend, stride)[: len(steps)]
    begin = max(0, at - half)
    own = begin + int(steps[begin : at + half].argmax())
    size = np.abs(steps)
    noise = float(steps[: max(2, at - 4 * half)].std())
    if steps[own] <= 0:
        return {}
    least = max(4 * noise, _LEAST_ECHO * steps[own])
    found: dict[int, float] = {}
    gap, last = round(1.3 * half), own
    for peak in signal.find_peaks(size[:-half], height=least)[0]:
        if peak <= own + 2 * half:
            continue
        near = np.sign(steps[peak]) * steps[peak - gap : peak + half]
        before = size[max(0, peak - round(3.5 * half)) : peak - gap].max(initial=0)
        if size[peak] <= jump * before or size[peak] < near.max():
            continue
        # An echo from a capacitive bus falls more steeply than it rose; the rise comes first.
        if not doublets or peak - last > 3 * half or size[last] < 0.25 * size[peak]:
            found[last := int(peak)] = float(steps[peak] / steps[own])
        elif last in found and size[peak] > abs(found[last]) * steps[own]:
            found[last] = math.copysign(size[peak] / steps[own], found[last])
    return found


def _steepest(slope: Array, near: int, half: int) -> float:
    """Where the slope peaks within `half` samples of `near`, to a fraction of a sample."""
    begin = max(1, near - half // 2)
    index = begin + int(slope[begin : min(near + half, len(slope) - 1)].argmax())
    before, top, after = slope[index - 1 : index + 2]
    curve = before - 2 * top + after
    return index + (float(np.clip((before - after) / (2 * curve), -0.5, 0.5)) if curve < 0 else 0)
