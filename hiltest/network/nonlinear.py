"""Varistors, arresters and arcs: their laws, and stepping them in time against a linear network.

Each has an input x and an output u = f(x). A varistor's input is its voltage and its output its
current; an arc's are the other way round. The network gives x = x0 - h * u, a convolution.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from operator import mul
from typing import Any

import numpy as np
from scipy import fft

from ..signals import Array, ComplexArray

# A varistor that carries less than this is taken to carry nothing.
_LEAKAGE_A = 0.5
# An arc's voltage reverses between these currents, plus and minus.
ARC_REVERSAL_A = 1.0
# Steps taken one by one; the effect of one such run on later ones is an FFT.
_RUN = 128
_MOST_PASSES, _MOST_SUBSTITUTIONS = 40, 8
# Substitution is tried below this gain round the loop of an element and the network.
_WEAK = 0.6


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
    """Halves the span until each part is at rest, conducts weakly, or is short enough to step."""

    def __init__(self, laws: Sequence[Law], free: Array, response: Array) -> None:
        self.laws, self.count = laws, free.shape[1]
        self.size = max(_RUN, 1 << (self.count - 1).bit_length())
        self.inputs, self.outputs = free.copy(), np.zeros_like(free)
        self.response = response[..., : max(self.count, _RUN + 1)].astype(np.float32)
        self.spectra: dict[tuple[int, int, int], ComplexArray] = {}
        self.has_arcs = any(isinstance(law, ArcLaw) for law in laws)
        # An arc's row of these is never used.
        power_laws = [law if isinstance(law, PowerLaw) else PowerLaw(1, 1, 2) for law in laws]
        self.thresholds, self.volts, self.amperes, self.exponents = np.array(
            [(law.threshold_v, law.volts, law.amperes, law.exponent) for law in power_laws]
        ).T
        self.tolerances = np.array([law.tolerance for law in laws])
        self.to_step = np.cumsum(response[..., : self.count], axis=-1) if self.has_arcs else None
        own = np.abs(np.cumsum(np.einsum("kkn->kn", self.response), axis=-1))
        self.reach = np.maximum.accumulate(own, axis=-1)
        """Per element, the most that a unit step of its output has moved its input by each lag."""
        self.early = response[..., : _RUN + 1]
        self.steppers: dict[tuple[int, ...], _Run] = {}

    def _effect(self, outputs: Array, lags: int, size: int) -> Array:
        """h * u for the first `lags` of h, circular over `size` steps."""
        total: Any = 0
        used = np.flatnonzero(outputs.any(axis=1)).tolist()
        for k, spectrum in zip(used, fft.rfft(outputs[used].astype(np.float32), size), strict=True):
            if (k, lags, size) not in self.spectra:
                self.spectra[k, lags, size] = fft.rfft(self.response[:, k, :lags], size)
            total += self.spectra[k, lags, size] * spectrum
        return fft.irfft(total, size) if used else np.zeros((len(outputs), size))

    def _rests(self, inputs: Array, outputs: Array) -> bool:
        """Try constant outputs: arcs that keep burning, and varistors that stay off."""
        assert self.to_step is not None
        starts = zip(self.laws, inputs[:, 0].tolist(), strict=True)
        held, least, most = np.array([law.at_rest(x) for law, x in starts]).T
        trial = inputs - held @ self.to_step[..., : inputs.shape[1]]
        if (trial.min(axis=1) < least).any() or (trial.max(axis=1) > most).any():
            return False
        inputs[:], outputs[:] = trial, held[:, None]
        return True

    def _converges(self, inputs: Array, outputs: Array, peaks: Array, size: int) -> bool:
        """Try substitution, which is quick while the varistors barely load the network."""
        rows, count = np.flatnonzero(peaks > self.thresholds), inputs.shape[1]
        ratios = np.minimum(peaks / self.volts, 2)
        siemens = self.exponents * self.amperes / self.volts * ratios ** (self.exponents - 1)
        if (siemens * self.reach[:, count - 1]).max() > _WEAK:
            return False
        trial = inputs
        for _ in range(_MOST_SUBSTITUTIONS):
            found = np.zeros(outputs.shape, np.float32)
            for k in rows:
                sizes = np.abs(trial[k])
                on = np.flatnonzero(sizes > self.thresholds[k])
                amperes = np.minimum(sizes[on] / self.volts[k], 2) ** self.exponents[k]
                found[k, on] = np.copysign(amperes * self.amperes[k], trial[k, on])
            before, trial = trial, inputs - self._effect(found, size, 2 * size)[:, :count]
            if (np.abs(trial - before).max(axis=1) < 10 * self.tolerances).all():
                inputs[:], outputs[:] = trial, found
                return True
            rows = np.flatnonzero(np.abs(trial).max(axis=1) > self.thresholds)
        return False

    def solve(self, first: int, size: int) -> None:
        """Solve a span whose inputs already hold the effect of all earlier outputs."""
        last = min(first + size, self.count)
        inputs, outputs = self.inputs[:, first:last], self.outputs[:, first:last]
        peaks = np.abs(inputs).max(axis=1)
        if self.has_arcs:
            if self._rests(inputs, outputs):
                return
        elif (peaks <= self.thresholds).all() or self._converges(inputs, outputs, peaks, size):
            return
        if size == _RUN:
            self._step(inputs, outputs, peaks)
            return
        middle = first + size // 2
        self.solve(first, size // 2)
        if middle < last:
            effect = self._effect(self.outputs[:, first:middle], size, size)
            self.inputs[:, middle:last] -= effect[:, size // 2 : last - first]
            self.solve(middle, size // 2)

    def _step(self, inputs: Array, outputs: Array, peaks: Array) -> None:
        """Step those that conduct, and again if that makes others conduct."""
        arcs = np.array([isinstance(law, ArcLaw) for law in self.laws])
        chosen = (peaks > self.thresholds) | arcs
        while True:
            rows = tuple(np.flatnonzero(chosen).tolist())
            if rows not in self.steppers:
                self.steppers[rows] = _Run(
                    [self.laws[k] for k in rows], self.early[np.ix_(rows, rows)]
                )
            outputs[chosen] = self.steppers[rows].outputs(inputs[chosen])
            left = inputs - self._effect(outputs, _RUN, 2 * _RUN)[:, : inputs.shape[1]]
            stirred = (np.abs(left).max(axis=1) > 1.05 * self.thresholds) & ~chosen
            if not stirred.any():
                inputs[:] = left
                return
            chosen |= stirred


class _Run:
    """Some elements, one step at a time for up to `_RUN` steps."""

    def __init__(self, laws: Sequence[Law], response: Array) -> None:
        self.width, instant = len(laws), response[..., 0]
        # Latest lag last, and flat, so that one product sums the history.
        history = response[..., :0:-1].transpose(0, 2, 1).reshape(len(laws), -1)
        self.histories = [history[:, self.width * (_RUN - n) :].copy() for n in range(_RUN)]
        mutual = instant - np.diag(np.diag(instant))
        # The change in an output that upsets another element.
        upset = (np.abs(mutual) / np.array([[10 * law.tolerance] for law in laws])).max(axis=0)
        self.parts = [
            (k, law.solve, max(float(instant[k, k]), 1e-12), mutual[k].tolist(), 1 / (most + 1e-30))
            for k, (law, most) in enumerate(zip(laws, upset.tolist(), strict=True))
        ]

    def outputs(self, free: Array) -> Array:
        """The outputs, for inputs that hold none of their effect."""
        width, parts = self.width, self.parts
        found = np.zeros(free.size)
        if width == 1:
            _, solve, slope, *_ = parts[0]
            for step, (drive, history) in enumerate(
                zip(free[0].tolist(), self.histories, strict=False)
            ):
                found[step] = solve(drive - history.dot(found[:step]).item(), slope)
            return found[None]
        now, done = [0.0] * width, 0
        for drives, history in zip(free.T.tolist(), self.histories, strict=False):
            past = history.dot(found[:done]).tolist()
            for _ in range(_MOST_PASSES):
                again = False
                for k, solve, slope, mutual, settled in parts:
                    output = solve(drives[k] - past[k] - sum(map(mul, mutual, now)), slope)
                    again = again or abs(output - now[k]) > settled
                    now[k] = output
                if not again:
                    break
            found[done : done + width] = now
            done += width
        return found.reshape(-1, width).T


def step_ports(laws: Sequence[Law], free: Array, response: Array) -> tuple[Array, Array]:
    """The inputs and outputs, a row per element, from the inputs that no output would leave."""
    stepper = _Stepper(laws, free, response)
    stepper.solve(0, stepper.size)
    return stepper.inputs, stepper.outputs
