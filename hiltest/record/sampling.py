"""Arithmetic on samples that need not be evenly spaced."""

import itertools
import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..signals import Array, ComplexArray
from .record import Record

# A longer run of missing samples is a gap, which nothing may be invented for.
LONGEST_PATCH = 3


def interpolate(time_s: Array, values: Array, at_s: Array) -> Array:
    """Cubics through the four nearest samples: local, so a front disturbs nothing far ahead."""
    order = min(4, len(time_s))
    first = np.clip(np.searchsorted(time_s, at_s, "right") - 2, 0, len(time_s) - order)
    knots = [time_s[first + i] for i in range(order)]
    result = np.zeros((*values.shape[:-1], len(at_s)))
    for i, knot in enumerate(knots):
        weight = math.prod((at_s - k) / (knot - k) for j, k in enumerate(knots) if j != i)
        result += values[..., first + i] * weight
    return result


def patched(time_s: Array, values: Array) -> Array:
    """One channel with its isolated missing samples interpolated. Gaps stay NaN."""
    missing = np.isnan(values)
    if not missing.any() or missing.all():
        return values
    short = [
        index
        for part in stretches(missing)
        if part.stop - part.start <= LONGEST_PATCH and 0 < part.start < part.stop < len(values)
        for index in range(part.start, part.stop)
    ]
    result = values.copy()
    result[short] = interpolate(time_s[~missing], values[~missing], time_s[short])
    return result


def stretches(mask: NDArray[np.bool_]) -> list[slice]:
    """The runs of True."""
    edges = np.flatnonzero(np.diff(mask, prepend=False, append=False)).tolist()
    return [slice(start, stop) for start, stop in zip(edges[::2], edges[1::2], strict=True)]


def even_runs(time_s: Array) -> list[slice]:
    """The stretches with one sampling rate, give or take a relay's frequency tracking."""
    steps = np.diff(time_s)
    changes = np.flatnonzero(np.abs(np.diff(steps)) > 0.3 * np.minimum(steps[1:], steps[:-1])) + 1
    bounds = [0, *changes.tolist(), len(steps)]
    return [slice(a, b + 1) for a, b in itertools.pairwise(bounds) if b - a > 1]


def fit_phasors(
    time_s: Array, values: Array, frequency_hz: float, trend: int = 0, harmonics: bool = False
) -> tuple[ComplexArray, float]:
    """Each row's RMS phasor, as in `sinusoids`, and the RMS of what is left.

    `trend` is the number of polynomial terms fitted beside it: 1 for an offset, 2 for a drift.
    Fitting the low odd `harmonics` too keeps them from pulling a short fit.
    """
    stride = max(1, len(time_s) // 4000)
    time_s, values = time_s[::stride], values[:, ::stride]
    angle = 2 * np.pi * frequency_hz * time_s
    ramp = np.linspace(-1, 1, len(time_s))
    orders = [1, *(n for n in (3, 5, 7) if harmonics and n * (angle[1] - angle[0]) < 2.5)]
    waves = (wave(order * angle) for order in orders for wave in (np.sin, np.cos))
    basis = np.stack([*waves, *(ramp**n for n in range(trend))], axis=1)
    weights = np.linalg.lstsq(basis, values.T, rcond=None)[0]
    left = float(np.sqrt(np.mean((basis @ weights - values.T) ** 2)))
    return (weights[0] + 1j * weights[1]) / math.sqrt(2), left


def fit_frequency(time_s: Array, values: Array, nominal_hz: float | None) -> float | None:
    """The power frequency of a steady stretch, or None if it has none that stands out.

    With no `nominal_hz`, both 50 and 60 Hz are tried.
    """
    scale = values.std(axis=1, keepdims=True)
    if time_s[-1] - time_s[0] < 0.03 or not scale.any():
        return None
    stride = max(1, len(time_s) // 1000)
    time_s, values = time_s[::stride], values[:, ::stride] / scale.max()
    from scipy.optimize import minimize_scalar

    def left(hz: float) -> float:
        return fit_phasors(time_s, values, hz, trend=1, harmonics=True)[1]

    centre = nominal_hz or min((50.0, 60.0), key=left)
    reach = min(0.08 * centre, 0.5 / float(time_s[-1] - time_s[0]))
    best = minimize_scalar(left, bounds=(centre - reach, centre + reach), options={"xatol": 1e-6})
    inside = abs(best.x - centre) < 0.98 * reach
    return float(best.x) if inside and best.fun < 0.2 * values.std() else None


def time_from_column(
    column: Array, source: object, counted: str = "row", numbers: Sequence[int] | None = None
) -> Record:
    """A record without channels, from a printed time column whose rounding is undone."""
    wrong = np.flatnonzero(~(np.diff(column, prepend=-1e9) > 1e-15) | ~(column < 4e9))
    if len(wrong):
        number = numbers[wrong[0]] if numbers else wrong[0] + 1
        raise InputError(
            f"{source}, {counted} {number}: the time is missing or does not increase "
            "(if it repeats, it was saved with too few digits)"
        )
    origin = float(column[0])
    time_s = column - origin
    if len(column) > 2:
        count, step = np.arange(len(column)), time_s[-1] / (len(column) - 1)
        stray = max(np.abs(time_s - step * count).max(), 1e-9 * step)
        # Rounding scatters the times; a rate that really varies makes them wander.
        if stray < 0.6 * step and stray <= 3 * max(
            np.abs(np.diff(time_s) - step).max(), 1e-9 * step
        ):
            rates = (float(f"{1 / step:.{digits}g}") for digits in range(1, 18))
            fits = (hz for hz in rates if abs(count[-1] / hz - time_s[-1]) <= 1.01 * stray)
            time_s = count / next(fits, 1 / step)
    return Record(time_s, (), origin_s=origin, trigger_s=-origin if origin < 0 else None)
