"""The numerical Laplace transform: a damped, windowed FFT."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import chebyshev
from scipy import fft

from ..signals import Array, ComplexArray

FAST_HZ = 1e6
SLOW_HZ = 40e3
# Samples kept from before time 0, where the band limit rings ahead of a front.
LEAD = 48
# The transform repeats. The damping shrinks each repeat by exp(-_NEPERS), and undoing it
# magnifies rounding as much; this value balances the two in single precision.
_NEPERS = 10.0
# The first bins carry the power frequency, and are always solved in double precision.
_LOW_BINS = 1024
_BLOCK = 8192
_EXACT_BINS = 16
_NODES = np.cos(np.pi * (np.arange(14) + 0.5) / 14)


def raised_cosine(x: Array) -> Array:
    """1 up to x = 0, falling smoothly to 0 at x = 1."""
    result: Array = 0.5 + 0.5 * np.cos(np.pi * np.clip(x, 0, 1))
    return result


@dataclass(frozen=True)
class Grid:
    """`count` samples from time 0, and the complex frequencies that give them."""

    rate_hz: float
    count: int
    single: bool
    """Single precision, which is enough for one switching in a well-conditioned circuit."""

    @cached_property
    def size(self) -> int:
        """The length of the FFT. Its last samples are spoilt by the repeat."""
        return 2 * int(fft.next_fast_len(math.ceil(self.count * 0.529) + 512, real=True))

    @property
    def bins(self) -> int:
        """The number of frequencies."""
        return self.size // 2 + 1

    @property
    def complex_type(self) -> type[np.complexfloating[Any, Any]]:
        """The type of the spectra."""
        return np.complex64 if self.single else np.complex128

    @property
    def real_type(self) -> type[np.floating[Any]]:
        """The type of the samples."""
        return np.float32 if self.single else np.float64

    @property
    def damping_per_s(self) -> float:
        """The real part of every frequency."""
        return _NEPERS * self.rate_hz / self.size

    def frequencies(self, bins: Array) -> ComplexArray:
        """The complex frequency at any position between the bins."""
        result = np.empty(len(bins), complex)
        result.real, result.imag = self.damping_per_s, 2 * math.pi * self.rate_hz / self.size * bins
        return result

    @cached_property
    def s(self) -> ComplexArray:
        """The complex frequency of each bin."""
        return self.frequencies(np.arange(self.bins, dtype=float))

    @cached_property
    def band(self) -> Array:
        """The zero-phase band limit of the output, times the rate."""
        x = np.linspace(0, 1, self.bins, dtype=self.real_type)
        if self.rate_hz < FAST_HZ:
            # Flat to 4 kHz and gone by 8 kHz, so that cubic interpolation leaves no images.
            return raised_cosine(5 * x - 1) * self.rate_hz
        # A little wider than Hann's: a step rises in 1.7 us and rings by 1.1%.
        cosine = np.sin(np.pi / 2 * (1 - x))
        result: Array = cosine * np.sqrt(cosine) * self.rate_hz
        return result

    @cached_property
    def _growth(self) -> Array:
        """exp(damping t) from `LEAD` samples before time 0."""
        steps = np.arange(-LEAD, self.size, dtype=self.real_type)
        return np.exp(steps * (_NEPERS / self.size))

    def sine(self, phasor: complex, hz: float) -> ComplexArray:
        """The transform of a sinusoid that is switched on at time 0."""
        of_cosine, of_sine = _sinusoids(self, hz)
        peak = math.sqrt(2) * complex(phasor)
        return of_cosine * peak.imag + of_sine * peak.real

    def delay(self, time_s: float) -> ComplexArray:
        """The factor that delays a signal."""
        return np.exp(-time_s * self.s)

    def samples(self, spectra: ComplexArray) -> Array:
        """Rows of band-limited spectra as samples, from `LEAD` before time 0."""
        damped = fft.irfft(spectra, self.size, overwrite_x=True)
        result = np.empty((len(spectra), LEAD + self.count), self.real_type)
        np.multiply(damped[:, -LEAD:], self._growth[:LEAD], out=result[:, :LEAD])
        np.multiply(
            damped[:, : self.count], self._growth[LEAD : LEAD + self.count], out=result[:, LEAD:]
        )
        # What precedes time 0 is the last trace of the repeat. Without it the rows start at zero.
        result -= result[:, : LEAD // 2].mean(axis=1, keepdims=True)
        return result

    def signal(self, spectrum: ComplexArray) -> Array:
        """One period of samples from time 0, over nearly the whole band, for `switched_on`."""
        window = raised_cosine(4 * np.linspace(0, 1, self.bins) - 3) * self.rate_hz
        result: Array = fft.irfft(spectrum * window, self.size) * self._growth[LEAD:]
        return result

    def switched_on(self, signal: Array, time_s: float) -> ComplexArray:
        """The transform of a signal that is zero before an instant, which need not be a sample."""
        position = np.arange(self.size, dtype=float)
        at = time_s * self.rate_hz
        # The jump is transformed exactly, and only the continuous rest numerically.
        jump = np.interp(at, position, signal)
        rest = np.where(position > at, signal - jump, 0) / self._growth[LEAD:]
        spare = self.size - self.count
        rest *= raised_cosine((position - self.count - spare / 4) / (spare / 4))
        result: ComplexArray = fft.rfft(rest) / self.rate_hz + jump * self.delay(time_s) / self.s
        return result

    def blocks(self) -> Iterator[tuple[slice, type[np.complexfloating[Any, Any]]]]:
        """Runs of bins that fit the processor's cache, each with the precision it needs."""
        edges = [0, _LOW_BINS, *range(_BLOCK, self.bins, _BLOCK), self.bins]
        for first, last in pairwise(edges):
            if first < self.bins:
                part = slice(first, min(last, self.bins))
                yield part, self.complex_type if first else np.complex128


@lru_cache(maxsize=4)
def grid_for(rate_hz: float, count: int, single: bool) -> Grid:
    """A shared grid, so that its tables are made once."""
    return Grid(rate_hz, count, single)


@lru_cache(maxsize=4)
def _sinusoids(grid: Grid, hz: float) -> tuple[ComplexArray, ComplexArray]:
    omega = 2 * math.pi * hz
    s = grid.s.astype(grid.complex_type)
    poles = np.reciprocal((s - 1j * omega) * (s + 1j * omega))
    poles[:_EXACT_BINS] = 1 / (grid.s[:_EXACT_BINS] ** 2 + omega**2)
    return s * poles, omega * poles


@lru_cache(maxsize=8)
def _interpolator(width: int) -> Array:
    """The matrix from values at `_NODES` to `width` evenly spaced ones."""
    degree = len(_NODES) - 1
    to_series = np.linalg.inv(chebyshev.chebvander(_NODES, degree))
    result: Array = to_series.T @ chebyshev.chebvander(np.arange(width) * 2 / width - 1, degree).T
    return result


class Smooth:
    """Real rows that vary slowly with frequency, evaluated at a few nodes and interpolated.

    This is why a frequency-dependent line costs little more than a constant one.
    """

    def __init__(self, grid: Grid, function: Callable[[ComplexArray], Array]) -> None:
        edges = [_EXACT_BINS, 64, 256, _LOW_BINS, 3072, *range(_BLOCK, grid.bins + _BLOCK, _BLOCK)]
        self._pieces = [(first, last) for first, last in pairwise(edges) if first < grid.bins]
        nodes = [first + (last - first) * (_NODES + 1) / 2 for first, last in self._pieces]
        self._values = function(grid.frequencies(np.concatenate([np.arange(_EXACT_BINS), *nodes])))

    def over(self, block: slice) -> Array:
        """The rows over one of `Grid.blocks`."""
        parts = [] if block.start else [self._values[:, :_EXACT_BINS]]
        for k, (first, last) in enumerate(self._pieces):
            if block.start <= first < block.stop:
                at_nodes = self._values[:, _EXACT_BINS + k * len(_NODES) :][:, : len(_NODES)]
                parts.append(at_nodes @ _interpolator(last - first)[:, : block.stop - first])
        return parts[0] if len(parts) == 1 else np.concatenate(parts, axis=1)
