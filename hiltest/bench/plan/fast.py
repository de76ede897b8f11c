"""The plan for the fast source: the waves, pre-emphasised for its amplifier and filter."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy import fft, signal

from ...errors import LimitError
from ...signals import INPUTS, Array, Stimulus, Trace
from ..calibration.file import Calibration, fast_response
from ..instruments import SourceLimits
from ..setup import Port, Wire
from .programs import Expected, FastProgram
from .signal_tools import cell_means, ramp

# The bench is flat to half of this, and passes nothing beyond it.
BAND_HZ = 1e6
MIN_RATE_HZ = 2e6
MAX_POINTS = 4_000_000
BEFORE_S = 1e-3
FADE_S = 2e-3
SETTLE_S = 3e-3
# Beside a state-based test set, a wave holds its height for 10 µs and is gone in 0.5 ms.
DECAY_HZ = 1500.0


@dataclass(frozen=True)
class Window:
    """The span in which the fast source plays at full height and the monitors watch."""

    start_s: float
    stop_s: float

    @classmethod
    def around(cls, stimulus: Stimulus, length_s: float) -> "Window":
        """From just before the first event until `length_s` after the last one arrives."""
        events_s = stimulus.events_s or (0.0,)
        start_s = math.floor((min(0.0, *events_s) - BEFORE_S) * 1e6 + 1e-3) / 1e6
        last_s = max(events_s) + max(stimulus.arrival_s.values())
        return cls(start_s, min(last_s + length_s, stimulus.stop_s))


def plan_fast(
    stimulus: Stimulus,
    wires: Sequence[Wire],
    calibration: Calibration | None,
    slow: Mapping[str, Expected],
    window: Window,
    trigger_s: float,
    rate_hz: float,
    *,
    complement: bool,
) -> tuple[FastProgram, dict[str, Expected]]:
    """Add the waves to `slow`: all that it lacks if `complement`, else steps that decay."""
    native_hz = max(wave.rate_hz for wave in stimulus.ends.values())
    # A 1 MHz signal is only exact between its samples under FFT interpolation.
    work_hz = 1e6 if native_hz <= 1e6 * (1 + 1e-9) else rate_hz
    factor = round(rate_hz / work_hz)
    count = round((window.stop_s - window.start_s) * work_hz)
    fade = round(FADE_S * work_hz)
    # The true signal is faded while it lasts: a mirror image would begin with a kink.
    known = max(count, min(count + fade, round((stimulus.stop_s - window.start_s) * work_hz)))
    index = np.arange(count + fade)
    envelope = ramp((count + fade - 1 - index) / fade)
    entry = ramp(index / (0.5 * BEFORE_S * work_hz))
    size = fft.next_fast_len(count + fade + round(SETTLE_S * work_hz), real=True)
    frequency_hz = fft.rfftfreq(size, 1 / work_hz)
    band = ramp((1 - frequency_hz / BAND_HZ) * 2) * ramp((0.5 - frequency_hz / work_hz) * 50)
    played = (count + fade) * factor
    edges = ramp(np.minimum(np.arange(played), np.arange(played)[::-1]) / (20e-6 * rate_hz))

    def upsampled(spectrum: np.ndarray) -> Array:
        values: Array = fft.irfft((spectrum * factor).astype(np.complex64), size * factor)
        return values[:played]

    volts: dict[Port, Array] = {}
    expected = dict(slow)
    for end, wave in stimulus.ends.items():
        fed = [(wire, wire.fast) for wire in wires if wire.end == end and wire.fast]
        if not fed:
            continue
        target = cell_means(wave, window.start_s, work_hz, known)
        rest = target - slow[end].slow.increment(window.start_s, work_hz, known)
        delivered = np.zeros((len(fed), played), np.float32)
        for k, (wire, port) in enumerate(fed):
            response = fast_response(wire, calibration)
            whole = complement and wire.slow is not None
            wanted = (rest if whole else target)[wire.row]
            wanted = np.pad(wanted, (0, count + fade - known), "reflect") * entry
            emphasis = _emphasis(response.highpass_hz or 0.0, whole, work_hz)
            spectrum = fft.rfft(signal.sosfilt(emphasis, wanted) * envelope, size) * band
            volts[port] = edges * upsampled(
                spectrum / response.amplifier(frequency_hz, 1 / rate_hz)
            )
            delivered[k] = upsampled(spectrum * response.coupling(frequency_hz))
        trace = Trace(window.start_s, rate_hz, delivered, tuple(wire.row for wire, _ in fed))
        expected[end] = replace(slow[end], fast=trace, arrival_s=stimulus.arrival_s[end])
    return FastProgram(rate_hz, window.start_s - trigger_s, volts), expected


def _emphasis(highpass_hz: float, whole: bool, rate_hz: float) -> Array:
    """The inverse of the high-pass, alone or behind a decay whose step response starts flat."""
    corner, decay = 2 * math.pi * highpass_hz, 2 * math.pi * DECAY_HZ
    zeros, poles = ([-corner], [0.0]) if whole else ([0.0, -3 * decay, -corner], [-decay] * 3)
    sections: Array = signal.zpk2sos(*signal.bilinear_zpk(zeros, poles, 1.0, rate_hz))
    return sections


def fitting_rate_hz(window: Window, wanted_hz: float, limits: Mapping[str, SourceLimits]) -> float:
    """The highest whole number of megahertz at which every generator can hold the window."""
    span_s = window.stop_s - window.start_s + FADE_S + 1e-5
    rate_hz = wanted_hz
    for name, limit in limits.items():
        points = min(limit.max_points, MAX_POINTS)
        rate_hz = min(rate_hz, limit.max_rate_hz, points / span_s)
        if rate_hz < MIN_RATE_HZ:
            raise LimitError(
                f"the waves span {span_s * 1e3:.0f} ms, but {name} holds only "
                f"{points / MIN_RATE_HZ * 1e3:.0f} ms; bring the events closer together"
            )
    return math.floor(rate_hz / 1e6 + 1e-9) * 1e6


def inputs_without_waves(expected: Expected) -> tuple[str, ...]:
    """The inputs that no wave reaches in this shot."""
    if expected.slow.wideband_s:
        return ()
    rows = expected.fast.rows if expected.fast else ()
    return tuple(name for row, name in enumerate(INPUTS) if row not in rows)
