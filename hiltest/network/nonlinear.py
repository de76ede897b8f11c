"""Varistors, arresters and arcs: their laws, and stepping them in time against a linear network.

Each has an input x and an output u = f(x). A varistor's input is its voltage and its output its
current; an arc's are the other way round. The network gives x = x0 - h * u, a convolution.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import mul

import numpy as np
from scipy import fft

from ..signals import Array, ComplexArray

# A varistor that carries less than this is taken to carry nothing.
_LEAKAGE_A = 0.05
# An arc's voltage reverses between these currents, plus and minus.
ARC_REVERSAL_A = 1.0
# Steps taken one by one; the effect of one such run on later ones is an FFT.
_RUN = 64
_MOST_PASSES = 40


@dataclass(frozen=True)
class PowerLaw:
    """i = amperes (v / volts)^exponent, odd in v."""

    volts: float
    amperes: float
    exponent: float

    @cached_property
    def threshold_v(self) -> float:
        """Below this it does not conduct."""
        return float(self.volts * (_LEAKAGE_A / self.amperes) ** (1 / self.exponent))

    @property
    def tolerance(self) -> float:
        """An error of the input that does not matter."""
        return 1e-5 * self.volts

    def current_a(self, volts: float) -> float:
        """The current at a positive voltage, capped far above any real one."""
        return self.amperes * math.exp(min(self.exponent * math.log(volts / self.volts + 1e-9), 50))

    def at_rest(self, _: float) -> tuple[float, float, float]:
        """An output that is constant near this input, and the inputs between which it holds."""
        return 0.0, -self.threshold_v, self.threshold_v

    def solve(self, drive: float, slope: float) -> float:
        """The output u at which f(drive - slope u) = u."""
        size = abs(drive)
        if size <= self.threshold_v:
            return 0.0
        exponent, target, load = self.exponent, size / self.volts, slope * self.amperes / self.volts
        # Newton's method from above, where it cannot overshoot.
        volts = min(target, (target / load) ** (1 / exponent))
        while True:
            power = volts ** (exponent - 1)
            step = (volts + load * power * volts - target) / (1 + load * exponent * power)
            if not step > 1e-5:
                return math.copysign(self.amperes * power * (volts - exponent * step), drive)
            volts -= step


@dataclass(frozen=True)
class ArcLaw:
    """A constant voltage against the current."""

    volts: float
    tolerance = 1e-2

    def at_rest(self, amperes: float) -> tuple[float, float, float]:
        """An output that is constant near this input, and the inputs between which it holds."""
        if amperes > 0:
            return self.volts, ARC_REVERSAL_A, math.inf
        return -self.volts, -math.inf, -ARC_REVERSAL_A

    def solve(self, drive: float, slope: float) -> float:
        """The output u at which f(drive - slope u) = u."""
        return max(-self.volts, min(self.volts, drive / (ARC_REVERSAL_A / self.volts + slope)))


Law = PowerLaw | ArcLaw


def convolve(response: Array, outputs: Array) -> Array:
    """h * u, for h shaped (inputs, outputs, steps)."""
    count = outputs.shape[1]
    size = fft.next_fast_len(2 * count, real=True)
    product = fft.rfft(response[..., :count], size) * fft.rfft(outputs, size)
    result: Array = fft.irfft(product.sum(axis=1), size)[:, :count]
    return result


class _Stepper:
    """Halves the span until each part either is at rest or is short enough to step through."""

    def __init__(self, laws: Sequence[Law], free: Array, response: Array) -> None:
        self.laws, self.count = laws, free.shape[1]
        self.size = max(_RUN, 1 << (self.count - 1).bit_length())
        self.inputs, self.outputs = free.copy(), np.zeros_like(free)
        self.response = response[..., : self.size]
        self.spectra: dict[int, ComplexArray] = {}
        self.to_step = np.cumsum(self.response[..., : self.count], axis=-1)
        # Latest lag last, and flat, so that one product sums a run's history.
        lags = response[..., _RUN:0:-1]
        self.history = lags.transpose(0, 2, 1).reshape(len(laws), -1).copy()
        self.instant = response[..., 0]
        self.slopes = np.maximum(np.diag(self.instant), 1e-12).tolist()
        mutual = self.instant - np.diag(np.diag(self.instant))
        self.mutual = mutual.tolist()
        # The change in an output that upsets another element.
        upset = np.abs(mutual) / np.array([[law.tolerance] for law in laws])
        self.settled = (1 / np.maximum(upset.max(axis=0), 1e-30)).tolist()

    def solve(self, first: int, size: int) -> bool:
        """Solve a span whose inputs hold all earlier outputs. Whether any output is not zero."""
        last = min(first + size, self.count)
        inputs = self.inputs[:, first:last]
        starts = zip(self.laws, inputs[:, 0].tolist(), strict=True)
        rest = np.array([law.at_rest(x) for law, x in starts])
        held, flowing = rest[:, 0], bool(rest[:, 0].any())
        trial = inputs - held @ self.to_step[..., : last - first] if flowing else inputs
        if ((trial.min(axis=1) >= rest[:, 1]) & (trial.max(axis=1) <= rest[:, 2])).all():
            if flowing:
                inputs[:], self.outputs[:, first:last] = trial, held[:, None]
            return flowing
        if size == _RUN:
            self._step(first, last)
            return True
        middle = first + size // 2
        flowing = self.solve(first, size // 2)
        if middle >= last:
            return flowing
        if flowing:
            if size not in self.spectra:
                self.spectra[size] = fft.rfft(self.response[..., :size], size)
            product = self.spectra[size] * fft.rfft(self.outputs[:, first:middle], size)
            effect = fft.irfft(product.sum(axis=1), size)
            self.inputs[:, middle:last] -= effect[:, size // 2 : last - first]
        return self.solve(middle, size // 2) or flowing

    def _step(self, first: int, last: int) -> None:
        width, history, settled = len(self.laws), self.history, self.settled
        parts = list(enumerate(zip([law.solve for law in self.laws], self.slopes, strict=True)))
        found, now = np.zeros(width * _RUN), [0.0] * width
        drives = []
        for step, free in enumerate(self.inputs[:, first:last].T.tolist()):
            done = step * width
            past = history[:, width * _RUN - done :].dot(found[:done]).tolist()
            drive = [x - y for x, y in zip(free, past, strict=True)]
            for _ in range(_MOST_PASSES):
                again = False
                for k, (solve, slope) in parts:
                    output = solve(drive[k] - sum(map(mul, self.mutual[k], now)), slope)
                    again = again or abs(output - now[k]) > settled[k]
                    now[k] = output
                if not again:
                    break
            found[done : done + width] = now
            drives.append(drive)
        outputs = found.reshape(_RUN, width)[: last - first].T
        self.outputs[:, first:last] = outputs
        self.inputs[:, first:last] = np.array(drives).T - self.instant @ outputs


def step_ports(laws: Sequence[Law], free: Array, response: Array) -> tuple[Array, Array]:
    """The inputs and outputs, a row per element, from the inputs that no output would leave."""
    stepper = _Stepper(laws, free, response)
    stepper.solve(0, stepper.size)
    return stepper.inputs, stepper.outputs
