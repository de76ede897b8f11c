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
# The transform repeats. The damping shrinks each repeat by these nepers, and undoing it magnifies
# rounding and ringing as much; each value balances the two for its precision.
_SINGLE_NEPERS, _DOUBLE_NEPERS = 9.0, 11.0
# The first bins carry the power frequency, and are always solved in double precision.
_LOW_BINS = 1024
_BLOCK = 8192
_EXACT_BINS = 16
# A band-limited impulse response has rung down this many samples ahead of its start.
_PRECURSOR = 40
_JUMP_SAMPLES = 500
_ROUGH = 3e-5
# Chebyshev nodes, enough for eight digits over an octave.
_NODES = np.cos(np.pi * (np.arange(10) + 0.5) / 10)
_TO_SERIES = np.linalg.inv(chebyshev.chebvander(_NODES, len(_NODES) - 1)).T
# The Chebyshev polynomials over one block, a row each.
_POLYNOMIALS = chebyshev.chebvander(np.arange(_BLOCK) * (2 / _BLOCK) - 1, len(_NODES) - 1).T
_SINGLE_POLYNOMIALS = _POLYNOMIALS.astype(np.float32)

# Until glibc has seen a large block freed, it hands every megabyte array back to the kernel, and
# the page faults on the next one cost as much as a solution. This block is never touched.
np.empty(30_000_000, np.uint8)


def raised_cosine(x: Array) -> Array:
    """1 up to x = 0, falling smoothly to 0 at x = 1."""
    result: Array = 0.5 + 0.5 * np.cos(np.pi * np.clip(x, 0, 1))
    return result


def inverse(z: ComplexArray) -> ComplexArray:
    """1 / z at twice numpy's speed, since every step is vectorised. |z|^2 must not overflow."""
    result = np.conjugate(z, order="C")
    square = np.multiply(result, z, order="C")
    square *= 1 + 1j
    parts = result.view(z.real.dtype)
    parts /= square.view(z.real.dtype)
    return result


def remove_repeat(rows: Array) -> None:
    """Make samples start from zero: what precedes time 0 is the last of the transform's repeat."""
    rows -= rows[..., : LEAD // 2].sum(axis=-1, keepdims=True) / (LEAD // 2)


class Sampling:
    """One period of the transform in `size` samples from time 0, over nearly their whole band."""

    def __init__(self, size: int, rate_hz: float, damping_per_s: float) -> None:
        self.size, self.rate_hz, self.bins = size, rate_hz, size // 2 + 1
        self._window = raised_cosine(4 * np.linspace(0, 1, self.bins) - 3)
        self._growth = np.exp(np.arange(size) * (damping_per_s / rate_hz))

    def signal(self, spectrum: ComplexArray) -> Array:
        """The samples of a spectrum."""
        result: Array = fft.irfft(spectrum * self._window, self.size)
        result *= self._growth
        result *= self.rate_hz
        return result

    def spectra(self, rows: Array, first: int) -> ComplexArray:
        """The spectra of signals that are zero but for these samples, from sample `first` on."""
        part = slice(first, first + rows.shape[-1])
        damped = np.zeros((*rows.shape[:-1], self.size))
        damped[..., part] = rows / self._growth[part]
        result: ComplexArray = fft.rfft(damped) * (self._window / self.rate_hz)
        return result

    def causal(self, transfer: ComplexArray) -> Array:
        """The response to one sample, with nothing ahead of it.

        Folding the ringing that precedes it onto its start keeps the real part of `transfer`, so
        that a passive network stays passive and stepping it is stable.
        """
        beyond = transfer[..., 3 * self.bins // 4 :].real.mean(axis=-1, keepdims=True)
        damped: Array = fft.irfft((transfer - beyond) * self._window + beyond, self.size)
        damped[..., 1 : _PRECURSOR + 1] += damped[..., : -_PRECURSOR - 1 : -1]
        damped[..., -_PRECURSOR:] = 0
        damped *= self._growth
        return damped


@dataclass(frozen=True)
class Grid:
    """`count` samples from time 0, and the complex frequencies that give them."""

    rate_hz: float
    count: int
    power_hz: float
    single: bool
    """Single precision, which is enough for one fault in a well-conditioned circuit."""

    @cached_property
    def size(self) -> int:
        """The length of the FFT. Its last samples are spoilt by the repeat."""
        return 2 * int(fft.next_fast_len(math.ceil(self.count * 0.52) + 900, real=True))

    @property
    def bins(self) -> int:
        """The number of frequencies."""
        return self.size // 2 + 1

    @property
    def output_bins(self) -> int:
        """The number of them within the band of the output."""
        return self.bins if self.rate_hz >= FAST_HZ else math.ceil(0.4 * self.bins)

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
        return (_SINGLE_NEPERS if self.single else _DOUBLE_NEPERS) * self.rate_hz / self.size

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
    def band(self) -> ComplexArray:
        """The zero-phase band limit of the output, times the rate."""
        x = np.linspace(0, 1, self.bins, dtype=self.real_type)
        if self.rate_hz < FAST_HZ:
            # Flat to 4 kHz and gone by 8 kHz, so that cubic interpolation leaves no images.
            return (raised_cosine(5 * x - 1) * self.rate_hz).astype(self.complex_type)
        # A little wider than Hann's: a step rises in 1.7 us and rings by 1.1%.
        cosine = np.sin(np.pi / 2 * (1 - x))
        result: ComplexArray = (cosine * np.sqrt(cosine) * self.rate_hz).astype(self.complex_type)
        return result

    @cached_property
    def _growth(self) -> Array:
        """exp(damping t) from `LEAD` samples before time 0."""
        steps = np.arange(-LEAD, self.size, dtype=self.real_type)
        return np.exp(steps * (self.damping_per_s / self.rate_hz))

    @cached_property
    def cosine(self) -> ComplexArray:
        """The transform of a cosine at the power frequency that is switched on at time 0."""
        square = (2 * math.pi * self.power_hz) ** 2
        s, low = self.s.astype(self.complex_type), self.s[:_EXACT_BINS]
        result: ComplexArray = s * inverse(s * s + square)
        result[:_EXACT_BINS] = low / (low * low + square)
        return result

    def sine(self, peak: complex) -> ComplexArray:
        """The same for a sinusoid of any peak phasor."""
        result: ComplexArray = np.reciprocal(self.s, dtype=self.complex_type)
        result *= peak.real * 2 * math.pi * self.power_hz
        result += peak.imag
        result *= self.cosine
        return result

    def delay(self, time_s: float) -> ComplexArray:
        """The factor that delays a signal."""
        # An outer product of two short rotations is far cheaper than an exponential per bin.
        run = math.isqrt(self.bins)
        coarse, fine = np.exp(-time_s * self.s[::run]), np.exp(-1j * time_s * self.s[:run].imag)
        return np.outer(coarse, fine).ravel()[: self.bins]

    def samples(self, spectra: ComplexArray, out: Array) -> None:
        """Fill `out` with the samples of band-limited spectra, from `LEAD` before time 0."""
        damped, growth = fft.irfft(spectra, self.size), self._growth
        np.multiply(damped[..., -LEAD:], growth[:LEAD], out=out[..., :LEAD])
        np.multiply(damped[..., : self.count], growth[LEAD:][: self.count], out=out[..., LEAD:])

    def period(self, spectrum: ComplexArray) -> Array:
        """One period of samples from time 0, of a band-limited spectrum."""
        result: Array = fft.irfft(spectrum, self.size) * self._growth[LEAD:]
        return result

    @cached_property
    def _samplings(self) -> dict[int, "Sampling"]:
        return {}

    def sampling(self, step_s: float = 0) -> "Sampling":
        """The same period in the grid's own steps, or in longer ones of about `step_s`."""
        size = self.size
        if step_s * self.rate_hz > 1:
            size = 2 * int(
                fft.next_fast_len(math.ceil(size / step_s / self.rate_hz / 2), real=True)
            )
        if size not in self._samplings:
            rate_hz = self.rate_hz * size / self.size
            self._samplings[size] = Sampling(size, rate_hz, self.damping_per_s)
        return self._samplings[size]

    def decimated(self, fast: "Grid", spectrum: ComplexArray, start_s: float) -> ComplexArray:
        """A faster grid's signal, which begins at one of this grid's samples, on this grid."""
        factor = round(fast.rate_hz / self.rate_hz)
        steps = fast.count // factor + 8
        runs = fast.sampling().signal(spectrum)[: steps * factor].reshape(steps, factor)
        # Sharing each sample between its two neighbours keeps its area and its instant.
        later = np.arange(factor) / factor
        samples = np.append(runs @ (1 - later), 0) + np.append(0, runs @ later)
        result = self.sampling().spectra(samples / factor, round(start_s * self.rate_hz))
        return np.asarray(result / np.sinc(np.linspace(0, 0.5, self.bins)) ** 2)

    def switched_on(self, signal: Array, time_s: float) -> ComplexArray:
        """The transform of a signal that is zero before an instant, which need not be a sample."""
        at = time_s * self.rate_hz
        first = math.floor(at) + 1
        # The jump is transformed exactly, and only the continuous rest numerically. It decays,
        # since a current left on beyond the period would charge an open line without bound.
        jump = signal[first] + (first - at) * (signal[first - 1] - signal[first])
        rest = signal.copy()
        rest[:first] = 0
        near = rest[first : first + 30 * _JUMP_SAMPLES]
        near -= jump * np.exp((at - first - np.arange(len(near))) / _JUMP_SAMPLES)
        rest /= self._growth[LEAD:]
        spare = self.size - self.count
        rest[self.count :] *= raised_cosine(np.arange(spare) / (spare / 4) - 1)
        result: ComplexArray = fft.rfft(rest) / self.rate_hz
        result += jump * self.delay(time_s) * inverse(self.s + self.rate_hz / _JUMP_SAMPLES)
        return result

    def blocks(self) -> Iterator[tuple[slice, type[np.complexfloating[Any, Any]]]]:
        """Runs of bins that fit the processor's cache, each with the precision it needs."""
        edges = [0, _LOW_BINS, *range(_BLOCK, self.bins - _BLOCK // 2, _BLOCK), self.bins]
        for first, last in pairwise(edges):
            if first < self.bins:
                part = slice(first, min(last, self.bins))
                yield part, self.complex_type if first else np.complex128


_kept_grid = lru_cache(maxsize=4)(Grid)


def grid_for(rate_hz: float, count: int, power_hz: float, single: bool) -> Grid:
    """A grid; a small one is shared, so that its tables are made once."""
    return (_kept_grid if count <= 100_000 else Grid)(rate_hz, count, power_hz, single)


class Smooth:
    """Real rows that vary slowly with frequency, evaluated at a few nodes and interpolated.

    This is why a frequency-dependent line costs little more than a constant one.
    """

    def __init__(
        self, grid: Grid, function: Callable[[ComplexArray], Array], checked: slice = slice(0)
    ) -> None:
        """Where the `checked` rows, which are of one kind, prove rough, every bin is evaluated."""
        self._grid, self._function = grid, function
        edges = [_EXACT_BINS]
        while edges[-1] < grid.bins:
            edges.append(edges[-1] + min(edges[-1], _BLOCK))
        self._pieces = list(pairwise(edges))
        first, width = np.array(edges[:-1])[:, None], np.diff(edges)[:, None]
        nodes = first + width * (_NODES + 1) / 2
        values = function(grid.frequencies(np.append(np.arange(_EXACT_BINS), nodes)))
        self._exact = values[:, :_EXACT_BINS]
        self._series = values[:, _EXACT_BINS:].reshape(len(values), *nodes.shape) @ _TO_SERIES
        sizes = np.abs(self._series[checked]).max(axis=0, initial=0)
        self._rough = sizes[:, -2:].max(axis=1) > _ROUGH * sizes[:, 0]

    def over(self, block: slice, rows: slice = slice(None), *, single: bool = False) -> Array:
        """Some rows over one of `Grid.blocks`, in double precision unless `single`."""
        polynomials = _SINGLE_POLYNOMIALS if single else _POLYNOMIALS
        series = self._series[rows].astype(polynomials.dtype, copy=False)
        result = np.empty((len(series), block.stop - block.start), polynomials.dtype)
        if not block.start:
            result[:, :_EXACT_BINS] = self._exact[rows]
        for k, (first, last) in enumerate(self._pieces):
            if block.start <= first < block.stop:
                out = result[:, first - block.start : last - block.start]
                if self._rough[k]:
                    out[:] = self._function(self._grid.s[first : first + out.shape[1]])[rows]
                    continue
                stride = _BLOCK // (last - first)
                basis = polynomials[:, ::stride][:, : out.shape[1]]
                np.matmul(series[:, k], basis.copy() if stride > 1 else basis, out=out)
        return result
