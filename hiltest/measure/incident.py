"""The instant of the incident wave at a capacitive bus, for two-ended location.

There the current is a spike that decays with the surge impedance times the capacitance, and the
voltage rises with the same time constant. Half-height times then depend on each bus, by tens of
metres of line. Fitting that shape removes the bus, and uses every sample against the noise.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import optimize, special

from ..signals import Array
from .arrival import Arrival
from .waves import Wave, aerial

_BEFORE_US, _AFTER_US = 60.0, 24.0
# The share of a front's height by which a recorder's filter may differ from the model.
_MODEL_ERROR = 0.006


@dataclass(frozen=True)
class _Fit:
    time_s: float
    shape: Array
    """The logarithms of the time constant and of the front's blur in µs, and its overshoot."""
    covariance: Array
    """Of the time in µs and the shape."""
    current_misfit: float
    """The sum of squares, in units of the doubt."""
    valid: bool


def incident_delay_s(first: Arrival, second: Arrival) -> tuple[float, float] | None:
    """The second's time less the first's, and its 95% uncertainty; None for other shapes."""
    near, far = _fit(first), _fit(second)
    if near is None or far is None:
        return None
    difference = np.append((far.time_s - near.time_s) * 1e6, far.shape - near.shape)
    covariance = near.covariance + far.covariance
    # Where both ends show one filter, or one time constant, what differs there is noise.
    for index in (3, 2, 1):
        if difference[index] ** 2 < 6 * covariance[index, index]:
            gain = covariance[:, index] / covariance[index, index]
            difference = difference - gain * difference[index]
            covariance = covariance - np.outer(gain, covariance[index])
    return float(difference[0]) * 1e-6, 2e-6 * math.sqrt(max(0, covariance[0, 0]) + 0.02**2)


def _fit(end: Arrival) -> _Fit | None:
    seed = end.wave
    if seed is None or seed.clipped or seed.rise_s > 15e-6:
        return None
    # A close fault's echo ends the window early.
    for after_us in (_AFTER_US, _AFTER_US / 2):
        current, voltage = (_trace(end, kind, seed, after_us) for kind in "IV")
        if current is None:
            return None
        alone = _solve({"I": current}, seed)
        both = _solve({"I": current, "V": voltage}, seed) if voltage else None
        # A CCVT's voltage has a time constant of its own, which spoils the fit of the current.
        agree = both and both.valid and both.current_misfit < alone.current_misfit + 12
        if agree or alone.valid:
            return both if agree else alone
    return None


def _trace(end: Arrival, kind: str, seed: Wave, after_us: float) -> tuple[Array, Array] | None:
    """Microseconds from the seed, and the wave's own mode in units of its doubt."""
    part, wave = end.phases.get(kind), end.waves.get(kind, seed)
    if part is None or len(part.names) != len(wave.amplitudes) or part.rate_hz < 0.9e6:
        return None
    edges = seed.time_s + np.array([-_BEFORE_US, after_us]) * 1e-6
    window = slice(*np.searchsorted(part.time_s, edges))
    time_us = (part.time_s[window] - seed.time_s) * 1e6
    along = np.array(wave.amplitudes) @ aerial(part.values[:, window])
    calm = time_us < -4 - 2e6 * seed.rise_s
    if calm.sum() < 15 or time_us[-1] < after_us - 2 or wave.clipped:
        return None
    along = along - np.polyval(np.polyfit(time_us[calm], along[calm], 1), time_us)
    doubt = math.hypot(along[calm].std(ddof=2), _MODEL_ERROR * np.abs(along).max())
    return (time_us, along / doubt) if doubt else None


def _columns(kind: str, time_us: Array, point: Array) -> Array:
    """A baseline; then the source's ramp, the bus's rise and a current's spike, each blurred."""
    # A share of a wider blur, taken away, gives the flat band and overshoot of a real filter.
    since, tau = time_us - point[0], math.exp(point[1])
    blur, shares = math.exp(point[2]) * np.array([[1], [1.4]]), np.array([1 + point[3], -point[3]])
    step = shares @ special.ndtr(since / blur)
    decay = (blur / tau) ** 2 / 2 - since / tau + special.log_ndtr(since / blur - blur / tau)
    spike = shares @ np.exp(np.minimum(decay, 0))
    columns = [np.ones(len(since)), since / _BEFORE_US, step * since / _AFTER_US, step - spike]
    return np.stack([*columns, spike] if kind == "I" else columns, axis=1)


def _solve(traces: dict[str, tuple[Array, Array]], seed: Wave) -> _Fit:
    weights: dict[str, Array] = {}

    def misfit(point: Array) -> Array:
        parts = []
        for kind, (time_us, values) in traces.items():
            columns = _columns(kind, time_us, point)
            weights[kind] = np.linalg.lstsq(columns, values, rcond=None)[0]
            parts.append(columns @ weights[kind] - values)
        # In noise the filter's shape is barely seen; hold it near the usual.
        return np.concatenate([*parts, [point[3] - 1]])

    time_us = np.concatenate([time for time, _ in traces.values()])
    step_us, reach = float(time_us[1] - time_us[0]), 2 + 1e6 * seed.rise_s
    low, high = [-reach, math.log(0.1), math.log(0.3 * step_us), -0.5], [reach, math.log(200), 2, 4]
    blur = min(1.0, math.log(0.8 * step_us))
    best = min(
        (
            optimize.least_squares(
                misfit, [0, math.log(tau), blur, 0.5], bounds=(low, high), ftol=1e-5
            )
            for tau in (1.0, 8.0)
        ),
        key=lambda result: result.cost,
    )
    left = misfit(best.x)[:-1]
    current_us = traces["I"][0]
    current = _columns("I", current_us, best.x)[:, 2:] @ weights["I"][2:]
    current = current[current_us > -reach] * np.sign(weights["I"][-1])
    top = current[: max(2, round(2 * reach / step_us))].max()
    # Without a clear spike the shape says nothing new.
    lowest = current[round(2 * reach / step_us) - 1 :].min(initial=top)
    spiky = top > 4 and abs(weights["I"][-1]) > 0.8 * top
    spiky &= top - lowest > max(0.1 * top, min(4, 0.25 * top))
    valid = spiky and np.mean(left[time_us > -reach] ** 2) < 2.2 and not best.active_mask[0]
    slopes = np.asarray(best.jac)
    covariance = np.linalg.inv(slopes.T @ slopes + np.diag([1e-6, 0.25, 1, 0]))
    own = float(np.sum(left[: len(current_us)] ** 2))
    return _Fit(seed.time_s + float(best.x[0]) * 1e-6, best.x[1:], covariance, own, bool(valid))
