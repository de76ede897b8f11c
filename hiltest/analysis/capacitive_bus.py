"""The instant of the incident wave at a capacitive bus, for two-ended location.

There the current is a spike that decays with the surge impedance times the capacitance, and the
voltage rises with the same time constant. The line also rounds a front as it travels. Half-height
times then depend on each bus and on the distance, by up to hundreds of metres of line. Fitting
the shape removes both, and uses every sample against the noise.

The time found is the phase delay at 100 kHz, which grows in proportion to the distance.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft, optimize

from ..signals import Array
from .arrival import Arrival
from .wave_timing import Wave
from .wave_train import aerial

_BEFORE_US = 60.0
# An echo ends the window early. Ringing in a CT's cable leaves only the lower band to fit.
_WINDOWS_US = (48.0, 24.0, 12.0)
_BANDS_MHZ = (math.inf, 0.2)
# The share of a front's height by which a recorder's filter may differ from the model.
_MODEL_ERROR = 0.006
_WAVE_RAD_PER_US = 2 * math.pi * 0.1
# A line's loss grows as this power of frequency: between skin effect's 0.5 and earth return's 1.
_LOSS_POWER = 0.8

# A front's parameters: its time in µs; the logarithms of the bus's time constant and of the
# recorder's blur, in µs; the recorder's overshoot; and the line's loss at 100 kHz in nepers.
_TIME, _BUS, _BLUR, _OVERSHOOT, _LOSS = range(5)
# In noise a small bus on a lossy line looks like a larger bus, so each is held near the usual.
_USUAL = np.array([0, math.log(6), 0, 1, 0])
_SPREAD = np.array([1e3, 1, 10, 1, 0.6])


class _Front:
    """One end's samples about its first wave, each in units of its doubt, and their model."""

    def __init__(self, seed: Wave, time_us: Array, traces: list[Array], band_mhz: float) -> None:
        """`traces` holds the current, and may hold the voltage."""
        self.seed, self.time_us = seed, time_us
        count = len(time_us)
        self.step_us = float(time_us[-1] - time_us[0]) / (count - 1)
        self.kept = round(count * min(1, 2 * band_mhz * self.step_us))
        self.traces = [self._in_band(values) for values in traces]
        self.reach_us = 2 + 1e6 * seed.rise_s
        sharpest_us = max(0.1, 0.3 * self.step_us)
        self.low = [-self.reach_us, math.log(0.1), math.log(sharpest_us), -0.5, 0]
        self.high = [self.reach_us, math.log(200), 2, 4, 4]
        # The shapes come from a numerical Laplace transform, on a grid fine enough not to alias.
        self._fine = math.ceil(self.step_us / 0.4)
        self._size = fft.next_fast_len(2 * self._fine * count, True)
        fine_us = self.step_us / self._fine
        damping = 9 / (self._size * fine_us)
        self._s = damping + 2j * np.pi * fft.rfftfreq(self._size, fine_us)
        self._undamped = np.exp(damping * (time_us - time_us[0])) / fine_us
        x, angle = self._s / _WAVE_RAD_PER_US, _LOSS_POWER * math.pi / 2
        self._neper = (x**_LOSS_POWER - x * math.sin(angle)) / math.cos(angle)

    def _in_band(self, values: Array) -> Array:
        """The transform is orthonormal, so the noise keeps its size."""
        return np.asarray(fft.dct(values, norm="ortho"))[..., : self.kept]

    def shapes(self, point: Array) -> Array:
        """A baseline's two rows; then the source's ramp, the bus's rise and a current's spike."""
        s, time_us = self._s, self.time_us
        blur = (s * math.exp(point[_BLUR])) ** 2 / 2
        front = np.exp(s * (time_us[0] - point[_TIME]) - point[_LOSS] * self._neper + blur)
        # A share of a wider blur, taken away, gives the flat band and overshoot of a real filter.
        front *= 1 + point[_OVERSHOOT] * (1 - np.exp(0.96 * blur))
        spike = front / (s + math.exp(-point[_BUS]))
        rows = fft.irfft([front / (s * s * _BEFORE_US), front / s - spike, spike], self._size)
        rows = rows[:, :: self._fine][:, : len(time_us)] * self._undamped
        return np.vstack([np.ones(len(time_us)), time_us / _BEFORE_US, rows])

    def project(self, point: Array) -> tuple[Array, Array]:
        """The weights of the current's shapes, and what is left of each trace."""
        shapes = self._in_band(self.shapes(point))
        fits = [
            (np.linalg.lstsq(rows.T, values, rcond=None)[0], rows, values)
            for rows, values in zip((shapes, shapes[:-1]), self.traces, strict=False)
        ]
        return fits[0][0], np.array([weights @ rows - values for weights, rows, values in fits])

    def misfit(self, point: Array) -> Array:
        """What the fit makes small."""
        return np.append(self.project(point)[1], (point - _USUAL) / _SPREAD)


@dataclass(frozen=True)
class _Fit:
    front: _Front
    point: Array
    squares: float
    current_squares: float
    valid: bool


def incident_delay_s(
    first: Arrival, second: Arrival, rough_s: float, travel_s: float | None
) -> tuple[float, float] | None:
    """The second's time less the first's, and its 95% uncertainty; None for other shapes.

    Each time is in its own record. `rough_s` is the half heights' delay by one clock.
    """
    echo_us = (travel_s - abs(rough_s)) * 1e6 - 4 if travel_s else 0
    longest_us = min(_WINDOWS_US[0], echo_us) if echo_us > _WINDOWS_US[-1] else _WINDOWS_US[1]
    windows_us = [longest_us, *(us for us in _WINDOWS_US if us < 0.8 * longest_us)]
    for band_mhz in _BANDS_MHZ:
        near = _fits(first, windows_us, band_mhz)
        far = _fits(second, windows_us, band_mhz) if near else []
        if far:
            # A CCVT can pass for an ideal voltage by chance, but seldom at both ends.
            pair = (near[-1], far[-1]) if len(near) == len(far) else (near[0], far[0])
            share = float(np.clip(0.5 - rough_s / travel_s / 2, 0, 1)) if travel_s else None
            shift_us, doubt_us = _together(*pair, share)
            apart_s = pair[1].front.seed.time_s - pair[0].front.seed.time_s
            return apart_s + shift_us * 1e-6, doubt_us * 1e-6
    return None


def _together(near: _Fit, far: _Fit, share: float | None) -> tuple[float, float]:
    """Fit both ends at once, tying what they have in common. The fault is `share` along."""
    one, two = np.split(np.eye(10), 2)
    low, high = near.front.low + far.front.low, near.front.high + far.front.high

    def solved(ties: list[Array], start: Array) -> "optimize.OptimizeResult":
        tight = 200 * np.reshape(ties, (-1, 10))

        def misfit(x: Array) -> Array:
            return np.concatenate([near.front.misfit(x[:5]), far.front.misfit(x[5:]), tight @ x])

        return optimize.least_squares(
            misfit,
            # A start that breaks a tie is thrown far by the first step.
            np.clip(start - np.linalg.pinv(tight) @ tight @ start, low, high),
            bounds=(low, high),
            ftol=1e-4,
            x_scale="jac",
        )

    # Recorders of one make, and a loss in proportion to the distance, unless the samples object.
    ties = [one[_BLUR] - two[_BLUR], one[_OVERSHOOT] - two[_OVERSHOOT]]
    if share is not None:
        ties.append((1 - share) * one[_LOSS] - share * two[_LOSS])
    start = np.append(near.point, far.point)
    best = solved(ties, start)
    if 2 * best.cost > near.squares + far.squares + 12:
        ties, best = [], solved([], start)
    slopes = np.asarray(best.jac)
    covariance = np.linalg.inv(slopes.T @ slopes)
    # No loss, or equal buses, where the samples allow it. The doubt stays that of the wider model.
    for more in ([one[_LOSS], two[_LOSS]], [one[_BUS] - two[_BUS]]):
        tie = np.sum(more, axis=0)
        if (tie @ best.x) ** 2 < 9 * tie @ covariance @ tie:
            simpler = solved([*ties, *more], best.x)
            if 2 * (simpler.cost - best.cost) < 4:
                ties, best = [*ties, *more], simpler
    delay = two[_TIME] - one[_TIME]
    return float(delay @ best.x), 2.5 * math.sqrt(delay @ covariance @ delay + 0.03**2)


def _fits(end: Arrival, windows_us: list[float], band_mhz: float) -> list[_Fit]:
    """The fit of the current, then that with the voltage if it agrees; none for other shapes."""
    seed = end.wave
    if seed is None or seed.clipped or seed.rise_s > 15e-6:
        return []
    if any(part.high_pass for part in end.phases.values()):
        return []
    for after_us in windows_us:
        current, voltage = (_trace(end, kind, seed, after_us) for kind in "IV")
        if current is None:
            continue
        time_us, amperes = current
        front = _Front(seed, time_us, [amperes], band_mhz)
        blur = math.log(np.clip(0.8 * front.step_us, 0.2, 2))
        starts = (np.array([0, math.log(bus_us), blur, 0.5, 0.1]) for bus_us in (2, 20))
        alone = min((_fit(front, start) for start in starts), key=lambda fit: fit.squares)
        if voltage:
            volts = np.interp(time_us, *voltage)
            both = _fit(_Front(seed, time_us, [amperes, volts], band_mhz), alone.point)
            # A CCVT's voltage has a time constant of its own, which spoils the fit of the current.
            if both.valid and both.current_squares < alone.current_squares + 8:
                return [alone, both]
        if alone.valid:
            return [alone]
    return []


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


def _fit(front: _Front, start: Array) -> _Fit:
    best = optimize.least_squares(front.misfit, start, bounds=(front.low, front.high), ftol=1e-3)
    weights, left = front.project(best.x)
    count, begun = len(front.time_us), front.time_us > -front.reach_us
    current = (weights[2:] @ front.shapes(best.x)[2:])[begun] * np.sign(weights[-1])
    edge = max(2, round(2 * front.reach_us / front.step_us))
    top = current[:edge].max()
    fall = top - current[edge - 1 :].min(initial=top)
    # Without a clear spike the shape says nothing new.
    spiky = top > 4 and abs(weights[-1]) > 0.8 * top and fall > max(0.1 * top, min(4, 0.25 * top))
    misfit = np.mean(fft.idct(left, n=count, norm="ortho")[:, begun] ** 2) * count / front.kept
    valid = spiky and misfit < 2.2 and not best.active_mask[_TIME]
    return _Fit(front, best.x, 2 * best.cost, float(left[0] @ left[0]), bool(valid))
