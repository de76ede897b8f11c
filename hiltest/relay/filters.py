"""Filters on the 10 kHz stream: increments, loop quantities and phasors."""

import cmath
import math
from functools import cache

import numpy as np
from scipy.signal import butter, lfilter

from ..signals import Array, ComplexArray
from .frontend import TICK_S

LOOPS = ("AG", "BG", "CG", "AB", "BC", "CA")
TO_LOOPS = np.array([[1, 0, 0], [0, 1, 0], [0, 0, 1], [1, -1, 0], [0, 1, -1], [-1, 0, 1]], float)
LOOP_SCALE = np.array([[1.0]] * 3 + [[math.sqrt(3)]] * 3)
"""A balanced quantity in each loop, per that in a phase."""
LOW_PASS_HZ = 300.0
PHASOR_TICKS = 5
"""Phasors are estimated every 0.5 ms."""
ROTATE = cmath.exp(2j * math.pi / 3)
TO_SEQUENCES = np.array([[1, 1, 1], [1, ROTATE, ROTATE**2], [1, ROTATE**2, ROTATE]]) / 3


def cycle_ago(values: Array, cycle: float | Array) -> Array:
    """Values a cycle of so many ticks ago, which may vary; zero in the first cycle."""
    if isinstance(cycle, np.ndarray):
        index = np.arange(values.shape[1])
        return np.array([np.interp(index - cycle, index, row, left=0) for row in values])
    whole = math.floor(cycle)
    part = cycle - whole
    out = np.zeros_like(values)
    out[:, whole + 1 :] = (1 - part) * values[:, 1:-whole] + part * values[:, : -whole - 1]
    return out


def per_loop(ground: float | None, phase: float) -> Array:
    """A setting for each loop, as a column. Without its own, a ground loop takes the phase one."""
    return np.array([[phase if ground is None else ground]] * 3 + [[phase]] * 3)


@cache
def _low_pass(cutoff_hz: float) -> tuple[Array, Array]:
    numerator, denominator = butter(2, cutoff_hz, fs=1 / TICK_S)
    return numerator, denominator


def low_pass(values: Array, cutoff_hz: float = LOW_PASS_HZ) -> Array:
    """Keep the band in which a line behaves as a resistance and an inductance."""
    return np.asarray(lfilter(*_low_pass(cutoff_hz), values), float)


def replica(values: Array, z1: complex, z0: complex, frequency_hz: float) -> Array:
    """The voltages, and the drop that the currents make in the line, per ohm of |Z1|.

    For a metallic fault at m, each faulted loop's voltage is m |Z1| times its replica current.
    The decaying offset of a fault current does not pass. All six rows lag by half a tick.
    """

    def matrix(one: float, zero: float) -> Array:
        return (one * np.eye(3) + (zero - one) / 3) / abs(z1)

    resistance = matrix(z1.real, z0.real) / 2
    inductance = matrix(z1.imag, z0.imag) / (2 * math.pi * frequency_hz * TICK_S)
    out = np.zeros_like(values)
    out[:3, 1:] = (values[:3, 1:] + values[:3, :-1]) / 2
    out[3:, 1:] = (resistance + inductance) @ values[3:, 1:]
    out[3:, 1:] += (resistance - inductance) @ values[3:, :-1]
    return out


class Fourier:
    """Sliding phasors of any window length, from one running sum."""

    def __init__(self, values: Array, frequency_hz: float, departure_hz: Array | None) -> None:
        self._cycle = 1 / (frequency_hz * TICK_S) / PHASOR_TICKS
        count = (values.shape[1] - 1) // PHASOR_TICKS
        blocks = values[:, 1 : 1 + count * PHASOR_TICKS].reshape(len(values), count, PHASOR_TICKS)
        turn = -2j * math.pi / self._cycle
        within = np.exp(turn * np.arange(PHASOR_TICKS) / PHASOR_TICKS)
        between = np.exp(turn * np.arange(count))
        if departure_hz is not None:
            cycles = np.cumsum(departure_hz[::PHASOR_TICKS][:count]) * PHASOR_TICKS * TICK_S
            between *= np.exp(-2j * math.pi * cycles)
        self._sums = np.zeros((len(values) + 1, count + 1), complex)
        parts = blocks @ np.stack([within.real, within.imag], axis=1)
        self._sums[:-1, 1:] = parts.view(complex)[..., 0] * between
        self._sums[-1, 1:] = (within**2).sum() * between**2
        np.cumsum(self._sums, axis=1, out=self._sums)
        self._known: dict[int, ComplexArray] = {}

    def phasors(self, cycles: float) -> ComplexArray:
        """RMS phasors, fitted by least squares to the latest window; column k is tick 5k."""
        length = max(round(cycles * self._cycle), 2)
        if length not in self._known:
            self._known[length] = self._fit(length)
        return self._known[length]

    def _fit(self, length: int) -> ComplexArray:
        sums = self._sums.copy()
        sums[:, length:] -= self._sums[:, :-length]
        count, image = length * PHASOR_TICKS, sums[-1]
        scale = math.sqrt(2) / (count**2 - np.abs(image) ** 2)
        result: ComplexArray = sums[:-1] * (count * scale) - sums[:-1].conj() * (image * scale)
        return result
