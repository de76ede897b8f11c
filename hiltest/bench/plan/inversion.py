"""The drive that makes a fast path deliver a wanted signal, whatever the path's response."""

import math
from functools import lru_cache

import numpy as np
from scipy import fft, linalg

from ...signals import Array, ComplexArray
from ..calibration.response import Response

# The inverse gives up where a path passes less than this share of its gain. The lower ones ask
# more of the amplifier, and are tried only if the first would lose too much.
FLOORS = (0.01, 0.003, 0.001)
# The slow tails of a drive are worked out at this rate.
COARSE_HZ = 20e3
# What an error costs in the fade, against one in the window.
FADE_COST = 1e-3


class Inverse:
    """A least-squares inverse, on the spectra of one period: the window, the fade and a silence.

    Where a path blocks, as a high-pass does at DC, the plain inverse has slow tails before and
    after the window, and cutting them off would make a step. They are removed by the change that
    the relay feels least. What the network still holds at the end flows back during the fade.
    """

    def __init__(
        self,
        response: Response,
        frequency_hz: Array,
        hold_s: float,
        fade: tuple[float, float],
        floor: float,
    ) -> None:
        """`fade` has that span's beginning and end, as shares of the period."""
        self.path = response.at(frequency_hz, hold_s)
        power = np.abs(self.path / response.gain) ** 2 + floor**2
        self._gains = self.path.conj() / (power * response.gain**2)
        few = fft.next_fast_len(round(COARSE_HZ / frequency_hz[1] / 2), real=True) + 1
        self._size = size = 2 * few - 2
        x = frequency_hz[:few] / (COARSE_HZ / 8)
        self._smooth = np.exp(-(x**2))
        self._freedom = 1 / (power[:few] + x**4)
        self._blocked = floor**2 / power[:few] * self._smooth
        self._fade = np.arange(math.ceil(fade[0] * size), math.floor(fade[1] * size))
        self._silence = np.arange(math.floor(fade[1] * size), size + 1) % size

        def matrix(spectrum: Array | ComplexArray, rows: Array, columns: Array) -> Array:
            kernel: Array = fft.irfft(spectrum)[np.subtract.outer(rows, columns).astype(int)]
            return kernel

        silence, fading = self._silence.astype(float), self._fade.astype(float)
        self._forces = linalg.inv(matrix(self._freedom, silence, silence))
        spill = matrix(self._gains[:few] * self._smooth, silence, fading)
        self._pull = response.gain**2 * spill.T @ self._forces
        cost = matrix(self._blocked + FADE_COST * (1 + x**4), fading, fading)
        self._change = linalg.inv(cost + self._pull @ spill)

    def drive(self, wanted: ComplexArray) -> ComplexArray:
        """The spectrum at the source for this one at the terminals."""
        few = len(self._smooth)
        drive: ComplexArray = wanted * self._gains
        held = fft.irfft(wanted[:few] * self._blocked)[self._fade]
        change = self._change @ (held + self._pull @ self._tails(drive))
        drive[:few] -= self._spectrum(change, self._fade) * self._gains[:few]
        forces = self._forces @ self._tails(drive)
        drive[:few] -= self._spectrum(forces, self._silence) * self._freedom
        return drive

    def _tails(self, drive: ComplexArray) -> Array:
        tails: Array = fft.irfft(drive[: len(self._smooth)] * self._smooth)[self._silence]
        return tails

    def _spectrum(self, values: Array, places: np.ndarray) -> ComplexArray:
        samples = np.zeros(self._size)
        samples[places] = values
        return np.asarray(fft.rfft(samples), complex)


def frequencies_hz(size: int, rate_hz: float, top_hz: float) -> Array:
    """Those of a real FFT, up to `top_hz`."""
    return np.arange(min(size // 2, math.ceil(size * top_hz / rate_hz)) + 1) * (rate_hz / size)


# One for each input: a campaign's shots are mostly of one length.
@lru_cache(maxsize=12)
def inverse_of(
    response: Response,
    grid: tuple[int, float, float],
    hold_s: float,
    fade: tuple[float, float],
    floor: float,
) -> Inverse:
    """`grid` has the arguments of `frequencies_hz`."""
    return Inverse(response, frequencies_hz(*grid), hold_s, fade, floor)
