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
from numpy.typing import NDArray
from scipy import fft

from ..signals import Array, ComplexArray
from .propagation import Indices

# A varistor that carries less than this is taken to carry nothing.
_LEAKAGE_A = 0.5
# An arc's voltage reverses between these currents, plus and minus.
ARC_REVERSAL_A = 1.0
# Steps taken one by one; the effect of one such run on later ones is an FFT.
_RUN = 128
_MOST_PASSES, _MOST_SUBSTITUTIONS = 40, 8
# Substitution is tried below this gain round the loop of an element and the network.
_WEAK, _LONGEST_WEAK = 0.6, 2048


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
        return 1e-4 * self.volts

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
    tolerance = 0.1

    def at_rest(self, amperes: float) -> tuple[float, float, float]:
        """An output that is constant near this input, and the inputs between which it holds."""
        if amperes > 0:
            return self.volts, ARC_REVERSAL_A, math.inf
        return -self.volts, -math.inf, -ARC_REVERSAL_A

    def solve(self, drive: float, slope: float) -> float:
        """The output u at which f(drive - slope u) = u."""
        return max(-self.volts, min(self.volts, drive / (ARC_REVERSAL_A / self.volts + slope)))


Law = PowerLaw | ArcLaw
_Rest = tuple[Array, Array, Array]


def _mixed(transfers: ComplexArray, which: Indices, spectra: ComplexArray) -> ComplexArray:
    """The product of the matrix `transfers[which]` and the spectra, at each frequency."""
    total = transfers[which[:, 0]]
    total *= spectra[0]
    for column, spectrum in zip(which.T[1:], spectra[1:], strict=True):
        part = transfers[column]
        part *= spectrum
        total += part
    return np.asarray(total)


def _beyond(inputs: Array, limits: Array) -> NDArray[np.bool_]:
    return np.asarray((inputs.min(axis=1) < limits[:, 0]) | (inputs.max(axis=1) > limits[:, 1]))


class _Stepper:
    """Halves the span until each part is at rest, conducts weakly, or is short enough to step."""

    def __init__(self, laws: Sequence[Law], free: Array, responses: Array, which: Indices) -> None:
        self.laws, self.count, self.which = laws, free.shape[1], which
        self.size = max(_RUN, 1 << (self.count - 1).bit_length())
        self.inputs, self.outputs = free.copy(), np.zeros_like(free)
        self.responses = responses[:, : max(self.count, _RUN)].astype(np.float32)
        self.spectra: dict[tuple[int, int], ComplexArray] = {}
        self.tolerances = np.array([law.tolerance for law in laws])
        self.arcs = [k for k, law in enumerate(laws) if isinstance(law, ArcLaw)]
        self.to_step = {k: responses[which[:, k], : self.count].cumsum(axis=1) for k in self.arcs}
        own = np.abs(responses[which.diagonal(), :_LONGEST_WEAK].cumsum(axis=1))
        self.reach = np.maximum.accumulate(own, axis=1)
        """Per element, the most that a unit step of its output has moved its input by each lag."""
        self.early = responses[:, : _RUN + 1][which]
        self.runs: dict[tuple[int, ...], _Run] = {}

    def _effect(self, outputs: Array, lags: int, size: int) -> Array:
        """h * u for the first `lags` of h, circular over `size` steps."""
        used = np.flatnonzero(outputs.any(axis=1))
        if not used.size:
            return np.zeros((len(outputs), size))
        if (lags, size) not in self.spectra:
            self.spectra[lags, size] = fft.rfft(self.responses[:, :lags], size)
        spectra = fft.rfft(outputs[used].astype(np.float32), size)
        return fft.irfft(_mixed(self.spectra[lags, size], self.which[:, used], spectra), size)

    def _at_rest(self, inputs: Array) -> _Rest:
        """Constant outputs, the inputs that they would leave, and the limits of those inputs."""
        starts = zip(self.laws, inputs[:, 0].tolist(), strict=True)
        table = np.array([law.at_rest(x) for law, x in starts])
        for k in self.arcs:
            inputs = inputs - table[k, 0] * self.to_step[k][:, : inputs.shape[1]]
        return table[:, :1], inputs, table[:, 1:]

    def _converges(self, inputs: Array, outputs: Array, size: int, rest: _Rest) -> bool:
        """Try substitution, which is quick while the varistors barely load the network."""
        held, resting, limits = rest
        trial, count = resting, inputs.shape[1]
        for _ in range(_MOST_SUBSTITUTIONS):
            found = np.zeros(outputs.shape, np.float32)
            for k in np.flatnonzero(_beyond(trial, limits)).tolist():
                law, sizes = self.laws[k], np.abs(trial[k])
                if not isinstance(law, PowerLaw):
                    return False
                peak = float(sizes.max())
                gain = law.exponent * law.current_a(peak) / peak * self.reach[k, count - 1]
                if gain > _WEAK:
                    return False
                on = np.flatnonzero(sizes > law.threshold_v)
                amperes = (sizes[on] / law.volts) ** law.exponent * law.amperes
                found[k, on] = np.copysign(amperes, trial[k, on])
            before, trial = trial, resting - self._effect(found, size, 2 * size)[:, :count]
            if (np.abs(trial - before).max(axis=1) < self.tolerances).all():
                inputs[:], outputs[:] = trial, held + found
                return True
        return False

    def solve(self, first: int, size: int) -> None:
        """Solve a span whose inputs already hold the effect of all earlier outputs."""
        last = min(first + size, self.count)
        inputs, outputs = self.inputs[:, first:last], self.outputs[:, first:last]
        held, resting, limits = rest = self._at_rest(inputs)
        if not _beyond(resting, limits).any():
            if self.arcs:
                inputs[:], outputs[:] = resting, held
            return
        if size <= _LONGEST_WEAK and self._converges(inputs, outputs, size, rest):
            return
        if size == _RUN:
            self._step(inputs, outputs, rest)
            return
        middle = first + size // 2
        self.solve(first, size // 2)
        if middle < last:
            effect = self._effect(self.outputs[:, first:middle], size, size)
            self.inputs[:, middle:last] -= effect[:, size // 2 : last - first]
            self.solve(middle, size // 2)

    def _step(self, inputs: Array, outputs: Array, rest: _Rest) -> None:
        """Step those that are not at rest, and again if that disturbs others."""
        held, resting, limits = rest
        chosen = _beyond(resting, limits)
        while True:
            rows = tuple(np.flatnonzero(chosen).tolist())
            if rows not in self.runs:
                self.runs[rows] = _Run([self.laws[k] for k in rows], self.early[np.ix_(rows, rows)])
            free = resting
            for k in set(rows) & set(self.arcs):
                free = free + held[k] * self.to_step[k][:, : inputs.shape[1]]
            found = np.zeros(outputs.shape)
            found[chosen] = self.runs[rows].outputs(free[chosen])
            left = free - self._effect(found, _RUN, 2 * _RUN)[:, : inputs.shape[1]]
            # A varistor that is just past its threshold still carries next to nothing.
            disturbed = _beyond(left, 1.05 * limits) & ~chosen
            if not disturbed.any():
                inputs[:], outputs[:] = left, np.where(chosen[:, None], found, held)
                return
            chosen |= disturbed


class _Run:
    """Some elements, one step at a time for up to `_RUN` steps."""

    def __init__(self, laws: Sequence[Law], response: Array) -> None:
        self.width, instant = len(laws), response[..., 0]
        # Latest lag last, and flat, so that one product sums the history.
        history = response[..., :0:-1].transpose(0, 2, 1).reshape(len(laws), -1)
        self.histories = [history[:, self.width * (_RUN - n) :].copy() for n in range(_RUN)]
        mutual = instant - np.diag(np.diag(instant))
        # The change in an output that upsets another element.
        upset = (np.abs(mutual) / np.array([[law.tolerance] for law in laws])).max(axis=0)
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


def step_ports(
    laws: Sequence[Law], inputs: Array, outputs: Array, responses: Array, which: Indices
) -> tuple[Array, Array]:
    """The true inputs and outputs, a row per element, from a guess that the network has answered.

    `responses[which[j, k]]` is how far one step of k's output lowers j's input, from then on.
    """
    if outputs.any():
        count = outputs.shape[1]
        size = fft.next_fast_len(2 * count, real=True)
        spectra = _mixed(fft.rfft(responses[:, :count], size), which, fft.rfft(outputs, size))
        inputs = inputs + fft.irfft(spectra, size)[:, :count]
    stepper = _Stepper(laws, inputs, responses, which)
    stepper.solve(0, stepper.size)
    return stepper.inputs, stepper.outputs
