"""From the sources' samples to the relay terminals and the monitors.

Amplifiers are stepped in time, with their slew and clipping. The circuit after them is linear.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, signal

from ..bench.setup import Wire
from ..signals import Array, ComplexArray, Trace, sinusoids
from .hidden import Amplifier
from .networks import FREQUENCY_HZ
from .ports import Samples, Sinusoids

SLOW_HZ = 50e3
FAST_HZ = 10e6
TAIL_S = 3e-3
# A circuit may remember for seconds, so what a generator plays below this goes the slow way.
SPLIT_HZ = 3e3
LEAD_S = 0.6e-3
MEMORY_S = 0.2


@dataclass(frozen=True, eq=False)
class Drive:
    """An amplifier's output, in true time."""

    start_s: float
    rate_hz: float
    values: Array


@dataclass(frozen=True, eq=False)
class Tap:
    """A place where one input's two amplifiers are felt: its terminals, or a monitor."""

    wire: Wire
    """The input whose row it is."""
    source: str
    """The label of the input that feeds it."""
    response: ComplexArray
    """As in a `Network`."""


def amplified(
    output: Samples | Sinusoids,
    duration_s: float,
    amplifier: Amplifier,
    start_s: float,
    clock: float,
    least_hz: float,
) -> Drive:
    """What an amplifier makes of a source that starts at `start_s`, at `least_hz` or more."""
    if isinstance(output, Sinusoids):
        output = _held(output, duration_s)
    repeat = math.ceil(least_hz / output.rate_hz)
    rate_hz = output.rate_hz * repeat
    held = np.repeat(np.asarray(output.volts, float), repeat)
    # A source holds its last value, so one that ends away from zero stays live.
    held = np.pad(held, (0, round(TAIL_S * rate_hz)), "edge")
    # Far below any signal, this keeps a silent filter's state from slow, denormal numbers.
    values = signal.sosfilt(_sections(amplifier, rate_hz), held + 1e-20)
    np.clip(values, -amplifier.peak, amplifier.peak, out=values)
    _limit_slew(values, amplifier.slew_per_s / rate_hz)
    return Drive(start_s + output.delay_s / clock + amplifier.delay_s, rate_hz * clock, values)


def _limit_slew(values: Array, most: float) -> None:
    caught_up = 0
    for k in np.flatnonzero(np.abs(np.diff(values)) > most) + 1:
        caught_up = max(caught_up, int(k))
        while (
            caught_up < len(values) and abs(gap := values[caught_up] - values[caught_up - 1]) > most
        ):
            values[caught_up] = values[caught_up - 1] + math.copysign(most, gap)
            caught_up += 1


def _held(output: Sinusoids, duration_s: float) -> Samples:
    volts = np.zeros(round(duration_s * SLOW_HZ) + 1)
    edges = [round(start_s * SLOW_HZ) for start_s, *_ in output.states] + [len(volts) - 1]
    for first, last, (_, frequency_hz, phasor) in zip(
        edges, edges[1:], output.states, strict=False
    ):
        if last > first:
            grid = ((first + 0.5) / SLOW_HZ, SLOW_HZ, last - first)
            volts[first:last] = sinusoids(np.array([phasor]), frequency_hz, *grid)[0]
    return Samples(SLOW_HZ, volts)


@lru_cache(maxsize=256)
def _sections(amplifier: Amplifier, rate_hz: float) -> Array:
    """Exact at the sample instants for an input that is held between them."""
    turn = 2 * math.pi / rate_hz
    omega = amplifier.natural_hz * turn
    poles = [*np.roots([1, 2 * amplifier.damping * omega, omega**2]), -amplifier.stray_hz * turn]
    system = signal.zpk2tf([], poles, omega**2 * amplifier.stray_hz * turn)
    top, bottom, _ = signal.cont2discrete(system, 1.0, "zoh")
    # The leading zero is one sample of delay, which second-order sections would drop.
    delay = [0, amplifier.gain, 0, 1, 0, 0]
    sections: Array = np.vstack([signal.tf2sos(top[0][1:], bottom), delay])
    return sections


def through_circuits(
    slow: Mapping[str, Drive], fast: Mapping[str, Drive], taps: Sequence[Tap], stop_s: float
) -> list[Trace]:
    """What the drives, keyed by label, give at the taps. Each trace has a row for every tap."""
    traces = []
    low: dict[str, Trace] = {}
    for rate_hz in {drive.rate_hz for drive in fast.values()}:
        alike = {label: drive for label, drive in fast.items() if drive.rate_hz == rate_hz}
        trace, rest = _high_band(alike, rate_hz, taps)
        traces.append(trace)
        low |= rest
    return [_low_band(slow, low, taps, stop_s), *traces]


def _high_band(
    drives: Mapping[str, Drive], rate_hz: float, taps: Sequence[Tap]
) -> tuple[Trace, dict[str, Trace]]:
    """The generators' part above SPLIT_HZ at the taps, and the rest of each drive."""
    start_s = min(drive.start_s for drive in drives.values()) - LEAD_S
    count = max(round((d.start_s - start_s) * rate_hz) + len(d.values) for d in drives.values())
    size = fft.next_fast_len(count, real=True)
    frequency_hz = fft.rfftfreq(size, 1 / rate_hz)
    few = math.ceil(size * SLOW_HZ / rate_hz / 2)
    share = np.exp(-((frequency_hz[: few + 1] / SPLIT_HZ) ** 4))
    values = np.zeros((len(taps), count), np.float32)
    low = {}
    for label, drive in drives.items():
        spectrum = fft.rfft(drive.values.astype(np.float32), size)
        spectrum *= _delay(drive.start_s - start_s, rate_hz / size, len(spectrum))
        part = spectrum[: few + 1] * share
        spectrum[: few + 1] -= part
        thinning = 2 * few / size
        low[label] = Trace(start_s, rate_hz * thinning, fft.irfft(part * thinning)[None], (0,))
        for row, tap in zip(values, taps, strict=True):
            if tap.source == label:
                response = _on_bins(tap.response[1].tobytes(), size, rate_hz)
                row[:] = fft.irfft(spectrum * response, size, overwrite_x=True)[:count]
    return Trace(start_s, rate_hz, values, tuple(tap.wire.row for tap in taps)), low


@lru_cache(maxsize=24)
def _on_bins(table: bytes, size: int, rate_hz: float) -> ComplexArray:
    response = np.interp(
        fft.rfftfreq(size, 1 / rate_hz), FREQUENCY_HZ, np.frombuffer(table, complex)
    )
    return np.asarray(response, np.complex64)


def _low_band(
    slow: Mapping[str, Drive], low: Mapping[str, Trace], taps: Sequence[Tap], stop_s: float
) -> Trace:
    rate_hz = max((drive.rate_hz for drive in slow.values()), default=SLOW_HZ)
    stop_s = max([stop_s + TAIL_S, *(trace.stop_s for trace in low.values())])
    count = math.ceil(stop_s * rate_hz) + 1
    size = fft.next_fast_len(count + round(MEMORY_S * rate_hz), real=True)
    frequency_hz = fft.rfftfreq(size, 1 / rate_hz)
    values = np.zeros((len(taps), count))
    for label in {*slow, *low}:
        spectra = {}
        if drive := slow.get(label):
            late = _delay(drive.start_s, rate_hz / size, len(frequency_hz))
            spectra[0] = fft.rfft(drive.values, size) * late
        if label in low:
            regridded = np.zeros((1, count))
            low[label].add_to(regridded, 0.0, rate_hz)
            spectra[1] = fft.rfft(regridded[0], size)
        for row, tap in zip(values, taps, strict=True):
            if tap.source == label:
                responses = {
                    k: np.interp(frequency_hz, FREQUENCY_HZ, tap.response[k]) for k in spectra
                }
                total = np.sum([spectrum * responses[k] for k, spectrum in spectra.items()], 0)
                row[:] = _unwrapped(fft.irfft(total, size), count)
    return Trace(0.0, rate_hz, values, tuple(tap.wire.row for tap in taps))


def _unwrapped(values: Array, count: int) -> Array:
    """The first `count` samples, less the slow decay that the FFT has wrapped round on to them."""
    step = (len(values) - count) // 4
    earlier, later = values[-2 * step], values[-step]
    if not 0 < later * earlier <= 1.001 * earlier**2:
        return values[:count]
    result: Array = values[:count] - later * (later / earlier) ** (1 + np.arange(count) / step)
    return result


def _delay(delay_s: float, step_hz: float, count: int) -> ComplexArray:
    """A delay's response. Two short rotations are far cheaper than an exponential per bin."""
    block = math.isqrt(count) + 1
    turns = -2j * np.pi * delay_s * step_hz * np.arange(block)
    coarse, fine = (np.exp(x).astype(np.complex64) for x in (turns * block, turns))
    return np.outer(coarse, fine).ravel()[:count]
