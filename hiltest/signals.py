"""The signals that pass between the layers: what is to reach each relay, and when.

Times are seconds from fault inception. Values are secondary volts and amperes, in the
row order of `INPUTS`; current is positive from bus into line.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray

from .files import FileModel
from .settings.relay import IntendedSettings

Array = NDArray[np.floating[Any]]
ComplexArray = NDArray[np.complexfloating[Any, Any]]

ENDS = ("S", "R")
INPUTS = ("VA", "VB", "VC", "IA", "IB", "IC")
UNITS = ("V", "V", "V", "A", "A", "A")
ALL_ROWS = (0, 1, 2, 3, 4, 5)
# A trace sampled faster than this may hold traveling waves.
WIDEBAND_HZ = 200e3


@dataclass(frozen=True, eq=False)
class Trace:
    """Evenly spaced samples, shaped (len(rows), n). It is zero outside its span."""

    start_s: float
    rate_hz: float
    values: Array
    rows: tuple[int, ...] = ALL_ROWS

    @property
    def stop_s(self) -> float:
        """The time of the last sample."""
        return self.start_s + (int(self.values.shape[1]) - 1) / self.rate_hz

    @property
    def time_s(self) -> Array:
        """The time of each sample."""
        return self.start_s + np.arange(self.values.shape[1]) / self.rate_hz

    def add_to(self, out: Array, start_s: float, rate_hz: float) -> None:
        """Add this trace to six rows on another grid. It interpolates and does not filter."""
        size = self.values.shape[1]
        step = self.rate_hz / rate_hz
        origin = (start_s - self.start_s) * self.rate_hz
        first = max(0, math.ceil((-origin - 1e-6) / step))
        last = min(out.shape[1], math.floor((size - 1 - origin + 1e-6) / step) + 1)
        if last <= first:
            return
        origin += first * step
        stride = round(step)
        if abs(origin - round(origin)) + abs(step - stride) * (last - first) < 1e-6 and stride:
            part = self.values[:, round(origin) :: stride][:, : last - first]
        else:
            part = _cubic(self.values, origin + step * np.arange(last - first))
        for row, values in zip(self.rows, part, strict=True):
            out[row, first:last] += values


def _cubic(values: Array, positions: Array) -> Array:
    """Four-point Lagrange interpolation: local, so a front disturbs two samples at most."""
    index = np.floor(positions).astype(np.intp)
    x = positions - index
    inner, outer = x * (x - 1), (x + 1) * (x - 2)
    weights = (-inner * (x - 2) / 6, outer * (x - 1) / 2, -outer * x / 2, inner * (x + 1) / 6)
    result = np.zeros((len(values), len(x)))
    for shift, weight in enumerate(weights, -1):
        result += np.take(values, index + shift, axis=1, mode="clip") * weight
    return result


def sinusoids(
    phasors: ComplexArray, frequency_hz: float, start_s: float, rate_hz: float, count: int
) -> Array:
    """Samples of x(t) = sqrt(2) |X| sin(wt + arg X), a row per RMS phasor X."""
    # A product of two short rotations is far cheaper than a sine per sample.
    turn = 2j * np.pi * frequency_hz
    block = max(1, math.isqrt(count))
    runs, left = divmod(count, block)
    coarse = math.sqrt(2) * np.exp(turn * (start_s + block * np.arange(runs + 1) / rate_hz))
    fine = np.exp(turn * np.arange(block) / rate_hz)
    starts = np.outer(phasors, coarse).view(float).reshape(len(phasors), runs + 1, 2)
    within = np.array([fine.imag, fine.real])
    result = np.empty((len(phasors), count))
    whole = result[:, : count - left].reshape(len(phasors), runs, block)
    np.matmul(starts[:, :runs], within, out=whole)
    result[:, count - left :] = starts[:, runs] @ within[:, :left]
    return result


class Terminals(Protocol):
    """All that a relay may know of its inputs."""

    @property
    def start_s(self) -> float:
        """When the inputs are energised."""

    @property
    def stop_s(self) -> float:
        """When the test ends."""

    @property
    def rate_hz(self) -> float:
        """The lowest rate at which sampling loses nothing."""

    @property
    def wideband_s(self) -> tuple[float, float] | None:
        """Outside this span nothing is fast, so megahertz samples may be skipped there."""

    def sample(self, start_s: float, rate_hz: float, count: int) -> Array:
        """Instantaneous values, shaped (6, count)."""


@dataclass(frozen=True, eq=False)
class Waveform:
    """One relay's six inputs: steady sinusoids plus any number of traces.

    A long pre-fault costs six phasors, and a long tail a low-rate trace.
    """

    frequency_hz: float
    start_s: float
    stop_s: float
    prefault: ComplexArray
    """Six RMS phasors, as in `sinusoids`. They run from start to stop."""
    traces: tuple[Trace, ...] = ()
    """Their sum is the departure from the pre-fault sinusoids."""

    @property
    def rate_hz(self) -> float:
        """The rate of the fastest trace."""
        return max((trace.rate_hz for trace in self.traces), default=10e3)

    @property
    def wideband_s(self) -> tuple[float, float] | None:
        """The span of the traces that may hold traveling waves."""
        fast = [trace for trace in self.traces if trace.rate_hz > WIDEBAND_HZ]
        if not fast:
            return None
        return min(trace.start_s for trace in fast), max(trace.stop_s for trace in fast)

    def increment(self, start_s: float, rate_hz: float, count: int) -> Array:
        """The signals less their pre-fault sinusoids, shaped (6, count)."""
        out = np.zeros((len(INPUTS), count))
        for trace in self.traces:
            trace.add_to(out, start_s, rate_hz)
        return out

    def sample(self, start_s: float, rate_hz: float, count: int) -> Array:
        """Instantaneous values, shaped (6, count)."""
        out = sinusoids(self.prefault, self.frequency_hz, start_s, rate_hz, count)
        for trace in self.traces:
            trace.add_to(out, start_s, rate_hz)
        return out

    def excerpt(self, start_s: float, stop_s: float, rate_hz: float) -> Trace:
        """Instantaneous values over a span, as one trace."""
        count = math.floor((stop_s - start_s) * rate_hz + 1e-6) + 1
        return Trace(start_s, rate_hz, self.sample(start_s, rate_hz, count))


class Nameplate(FileModel):
    """What an engineer knows when setting a relay; nothing here depends on the event.

    Impedances are primary ohms for the whole line. A played record may give only the frequency.
    """

    frequency_hz: float = 60
    voltage_kv: float | None = None
    length_km: float | None = None
    travel_us: float | None = None
    surge_ohm: float | None = None
    r1_ohm: float | None = None
    x1_ohm: float | None = None
    r0_ohm: float | None = None
    x0_ohm: float | None = None
    series_capacitor_ohm: float = 0
    ct_ratio: dict[str, float] = {}
    vt_ratio: dict[str, float] = {}
    ccvt: dict[str, bool] = {}
    """Per end, whether the voltage comes through a CCVT."""
    source_x1_ohm: dict[str, float] = {}
    """Per end, the source of this shot. No setting is derived from it."""
    series_capacitor_ahead_ohm: dict[str, float] = {}
    """Per end, the banks ahead of its VT, if that is not all of `series_capacitor_ohm`."""
    series_capacitor_nearby_ohm: float = 0
    """The largest bank in the parallel line or in a line behind either bus."""
    shunt_reactor_mvar: float = 0
    """The reactors on the line's side of the CTs, whose switching both relays see as forward."""
    relay: dict[str, IntendedSettings] = {}
    """Per end, the intended settings that were given. `settings_for` completes them."""


@dataclass(frozen=True, eq=False)
class SteadyState:
    """Phasors that hold from `start_s` until the next state begins."""

    start_s: float
    frequency_hz: float
    phasors: Mapping[str, ComplexArray]
    """Six per end, as in `sinusoids`: their angles are those at time 0, whatever `start_s` is."""


@dataclass(frozen=True, eq=False)
class Stimulus:
    """What a bench is asked to play. Cases, records and typed steps all become one."""

    ends: Mapping[str, Waveform]
    """One or both of `ENDS`, with equal frequency, start and stop."""
    arrival_s: Mapping[str, float]
    """When the event to be timed, which begins at 0, first reaches each end."""
    nameplate: Nameplate
    description: Mapping[str, Any]
    """JSON that says how to make it again: `kind` ("case", "record", "steps"), `title`, more."""
    events_s: tuple[float, ...] = (0.0,)
    """The instants that launch waves. The fast source must cover them all."""
    onset_s: float = 0.0
    """Negative if something slow, such as a swing, begins first. Contacts are watched from here."""
    arrival_uncertainty_s: float = 0.0
    """How well `arrival_s` is known, at 95%: a sample or more for a field record."""
    bandwidth_hz: float | None = None
    """Set for a shape that is only a valid test if this band is delivered."""
    warnings: tuple[str, ...] = field(default=())
    binary_outputs: Mapping[str, Mapping[str, tuple[float, ...]]] = field(default_factory=dict)
    """Signals toward each end's relay, such as breaker status 52A: the times at which each
    closes, opens, closes and so on. One that is closed from the start begins with `start_s`."""
    states: tuple[SteadyState, ...] = ()
    """What follows the pre-fault, if it was typed as phasors. `ends` holds the same as samples;
    a test set plays these, and need not fit its own."""
    switching_s: tuple[float, ...] = ()
    """Instants at which the circuit changes but no wave need be played, as when a pole opens."""

    @property
    def start_s(self) -> float:
        """When the pre-fault begins."""
        return min(wave.start_s for wave in self.ends.values())

    @property
    def stop_s(self) -> float:
        """When the outputs return to zero."""
        return max(wave.stop_s for wave in self.ends.values())
