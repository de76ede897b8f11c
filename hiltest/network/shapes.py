"""Signals that come from no circuit: the type-test shapes, the lightning impulse and noise."""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from ..signals import INPUTS, Array, Trace
from .events import Noise, TypeTest
from .laplace import FAST_HZ, SLOW_HZ, raised_cosine

# The upper edge of each shape's band, from Table I of Schweitzer et al., 2016.
TYPE_TEST_BAND_HZ = {"surge": 1e6, "fast-transient": 200e6, "damped-oscillatory": 10e6}


@lru_cache(maxsize=32)
def double_exponential(
    front_us: float, tail_us: float, *, lightning: bool = True
) -> tuple[float, float, float]:
    """(a, b, k) such that k (exp(-t/a) - exp(-t/b)) has this front and tail, and a peak of 1.

    A lightning impulse has its front from 30% to 90%, extended to zero and the peak, and its
    tail from that zero to half height. Otherwise they are 10% to 90%, and the half-height width.
    """
    time = np.geomspace(1e-3, 1e5, 8000)

    def measure(slow: float) -> tuple[float, float, float]:
        values = np.exp(-time / slow) - np.exp(-time)
        top = int(values.argmax())
        peak = float(values[top])
        t10, t30, t50, t90 = np.interp([0.1, 0.3, 0.5, 0.9], values[:top] / peak, time[:top])
        fallen = np.interp(-0.5, -values[top:] / peak, time[top:])
        if lightning:
            return (t90 - t30) / 0.6, fallen - t30 + (t90 - t30) / 2, peak
        return t90 - t10, fallen - t50, peak

    low, high = 1.001, 1e5
    for _ in range(24):
        slow = math.sqrt(low * high)
        front, tail, peak = measure(slow)
        low, high = (slow, high) if tail / front < tail_us / front_us else (low, slow)
    unit_s = float(front_us / front) * 1e-6
    return slow * unit_s, unit_s, 1 / peak


def _impulse(time_s: Array, front_us: float, tail_us: float, *, lightning: bool) -> Array:
    slow_s, quick_s, scale = double_exponential(front_us, tail_us, lightning=lightning)
    result: Array = scale * (np.exp(-time_s / slow_s) - np.exp(-time_s / quick_s))
    return result


def type_test_traces(test: TypeTest) -> tuple[Trace, ...]:
    """The shape from time 0. Each pulse of a burst is a trace of its own, to keep it small."""
    rate_hz, count = {
        "surge": (20e6, 12_000),
        "fast-transient": (1e9, 600),
        "damped-oscillatory": (100e6, 8_000),
    }[test.shape]
    time_s, starts = np.arange(count) / rate_hz, [0.0]
    if test.shape == "surge":
        values = _impulse(time_s, 1.2, 50, lightning=True)
    elif test.shape == "fast-transient":
        values = _impulse(time_s, 5e-3, 50e-3, lightning=False)
        starts = [k / (test.repetition_khz * 1e3) for k in range(test.pulses)]
    else:
        # The first peak rises in 75 ns, and the envelope falls to 1/e in 10 us.
        values = -np.expm1(-((time_s / 71e-9) ** 2)) * np.exp(-time_s / 10e-6)
        values *= np.cos(2 * math.pi * 1e6 * (time_s - 100e-9))
    values *= raised_cosine(np.linspace(-9, 1, count)) * test.amplitude / values.max()
    rows = (INPUTS.index(test.input),)
    return tuple(Trace(start_s, rate_hz, values[None], rows) for start_s in starts)


def noise_rate_hz(noise: Noise) -> float:
    """The rate at which this noise is held."""
    return FAST_HZ if noise.bandwidth_khz > 8 else SLOW_HZ


def noise_trace(noise: Noise, end: int, start_s: float, stop_s: float) -> Trace:
    """Independent noise on six inputs, flat up to its bandwidth."""
    rate_hz = noise_rate_hz(noise)
    first = math.floor(start_s * rate_hz)
    count = math.ceil(stop_s * rate_hz) - first + 1
    size = int(fft.next_fast_len(count, real=True))
    bins = max(1, int(noise.bandwidth_khz * 1e3 / rate_hz * size))
    random = np.random.default_rng([noise.seed, end])
    values = np.empty((len(INPUTS), count), np.float32)
    for row, rms in zip(values, [noise.voltage_v] * 3 + [noise.current_a] * 3, strict=True):
        spectrum = random.standard_normal(2 * bins + 2, np.float32).view(np.complex64)
        spectrum[0] = 0
        row[:] = fft.irfft(spectrum, size)[:count] * (rms * size / (2 * math.sqrt(bins)))
    return Trace(first / rate_hz, rate_hz, values)
