"""The analog inputs: anti-alias filter, converter, and the 10 kHz stream made from it."""

import math
from dataclasses import dataclass
from functools import cache

import numpy as np

from ..signals import WIDEBAND_HZ, Array, Terminals, Waveform

RATE_HZ = 1e6
TICK = 100
"""Samples in a processing interval."""
TICK_S = TICK / RATE_HZ
CUTOFF_HZ = 400e3
BITS = 18
FULL_SCALE = np.array([[280.0]] * 3 + [[250.0]] * 3, dtype=np.float32)
STEP = FULL_SCALE / 2 ** (BITS - 1)
_FILTER_SAMPLES = 5
_MARGIN_TICKS = 3
_JOINED_S = 20e-3
_SAMPLES_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class Window:
    """Six rows at 1 MHz, in whole ticks from `first_tick`."""

    fast: Array
    first_tick: int

    @property
    def first_sample(self) -> int:
        """The number of the first column of `fast`, in microseconds from tick 0."""
        return (self.first_tick - 1) * TICK + 1


@dataclass(frozen=True, eq=False)
class Acquisition:
    """What the converter gave. Tick k is the mean of samples 100k - 99 to 100k."""

    slow: Array
    """Six rows, a column per tick."""
    windows: tuple[Window, ...] = ()
    """The megahertz samples, in order. They are kept only where something was fast."""

    def from_tick(self, tick: int) -> "Acquisition":
        """The same samples on a clock that starts later, though before the fast ones."""
        windows = tuple(Window(each.fast, each.first_tick - tick) for each in self.windows)
        return Acquisition(self.slow[:, tick:], windows)


def wideband_spans_s(terminals: Terminals) -> list[tuple[float, float]]:
    """Where something is fast: around each breaker operation, but not through a dead time."""
    if not isinstance(terminals, Waveform):
        return [terminals.wideband_s] if terminals.wideband_s else []
    spans: list[tuple[float, float]] = []
    fast = (trace for trace in terminals.traces if trace.rate_hz > WIDEBAND_HZ)
    for start_s, stop_s in sorted((trace.start_s, trace.stop_s) for trace in fast):
        if spans and start_s < spans[-1][1] + _JOINED_S:
            start_s, earlier_s = spans.pop()
            stop_s = max(stop_s, earlier_s)
        spans.append((start_s, stop_s))
    return spans


def acquire(terminals: Terminals, start_s: float, ticks: int) -> Acquisition:
    """Sample a whole shot on a clock whose tick 0 is at `start_s`."""
    centre_s = (TICK - 1) / 2 / RATE_HZ + 2**0.5 / (2 * math.pi * CUTOFF_HZ)
    slow = np.empty((6, ticks))
    windows, gaps, done = [], [], 0
    for begin_s, end_s in wideband_spans_s(terminals):
        first = max(math.floor((begin_s - start_s) / TICK_S) - _MARGIN_TICKS, 2, done)
        last = min(math.ceil((end_s - start_s) / TICK_S) + _MARGIN_TICKS, ticks)
        if last > first:
            fast = convert(terminals, start_s, (first - 1) * TICK + 1, (last - first) * TICK)
            slow[:, first:last] = fast.reshape(6, -1, TICK) @ np.full(TICK, 1 / TICK, np.float32)
            windows.append(Window(fast, first))
            gaps.append((done, first))
            done = last
    for begin, end in (*gaps, (done, ticks)):
        if end > begin:
            values = terminals.sample(start_s + begin * TICK_S - centre_s, 1 / TICK_S, end - begin)
            slow[:, begin:end] = _quantised(values.astype(np.float32))
    return Acquisition(slow, tuple(windows))


def convert(terminals: Terminals, start_s: float, first: int, count: int) -> Array:
    """The converter's samples `first` to `first + count`, in microseconds from `start_s`."""
    # Nanosecond shapes need a finer grid than any line wave, and are short enough to afford it.
    factor = math.ceil(terminals.rate_hz / RATE_HZ - 0.01)
    factor = max(1, min(factor, max(10, 4 * _SAMPLES_AT_ONCE // max(count, 1)), 1000))
    taps = _anti_alias(factor)
    out = np.empty((6, count), np.float32)
    chunk = _SAMPLES_AT_ONCE // factor
    for done in range(0, count, chunk):
        size = min(chunk, count - done)
        begin_s = start_s + (first + done - _FILTER_SAMPLES + 1 / factor) / RATE_HZ
        values = terminals.sample(begin_s, factor * RATE_HZ, (size + _FILTER_SAMPLES - 1) * factor)
        for row, target in zip(values, out[:, done : done + size], strict=True):
            if factor == 1:
                target[:] = np.correlate(row, taps[0], "valid")
            else:
                parts = row.reshape(-1, factor) @ taps
                target[:] = sum(parts[k : k + size, k] for k in range(_FILTER_SAMPLES))
    return _quantised(out)


@cache
def _anti_alias(factor: int) -> Array:
    """A second-order Butterworth filter on straight lines between samples.

    Column k weighs the `factor` inputs of one microsecond; the last column is the latest.
    """
    pole = 2 * math.pi * CUTOFF_HZ / RATE_HZ * (-1 + 1j) / math.sqrt(2)
    age = np.arange(-1, _FILTER_SAMPLES * factor + 1).clip(0) / factor
    ramp_response = age + np.real(np.exp(pole * age) - 1) / -pole.real
    taps = np.diff(ramp_response, 2)
    result: Array = (taps[::-1] / taps.sum()).reshape(_FILTER_SAMPLES, factor).T.copy()
    return result


def _quantised(values: Array) -> Array:
    values /= STEP
    np.rint(values, out=values)
    np.clip(values, -(2 ** (BITS - 1)), 2 ** (BITS - 1) - 1, out=values)
    values *= STEP
    return values
