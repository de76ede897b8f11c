"""The plan for the fast source: the waves, divided by the response of their path."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy import fft, signal

from ...errors import LimitError
from ...signals import INPUTS, Array, ComplexArray, Stimulus, Trace
from ..calibration.file import Calibration, fast_response
from ..instruments import SourceLimits
from ..setup import Port, Wire
from .inversion import FLOORS, frequencies_hz, inverse_of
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
# A shot is refused if the path would spoil this share of the first wave, or of the whole.
SHORTFALL = 0.015
ROUND_S = 0.2e-3
FRONT_S = 20e-6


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
    step = round(ROUND_S * work_hz)
    # Nothing lies above the band, so the spectra stop there.
    frequency_hz = frequencies_hz(size, work_hz, BAND_HZ)
    # Rounded inward, so that shots of nearly one length share their inverses.
    fading = (math.ceil(count / step) * step / size, (count + fade) // step * step / size)
    band = ramp((1 - frequency_hz / BAND_HZ) * 2) * ramp((0.5 - frequency_hz / work_hz) * 50)
    played = (count + fade) * factor
    edge = ramp(np.arange(round(20e-6 * rate_hz)) / (20e-6 * rate_hz))

    def upsampled(spectrum: ComplexArray) -> Array:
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
        front = round((stimulus.arrival_s[end] + FRONT_S - window.start_s) * work_hz)
        delivered = np.zeros((len(fed), played), np.float32)
        for k, (wire, port) in enumerate(fed):
            whole = complement and wire.slow is not None
            wanted = (rest if whole else target)[wire.row]
            wanted = np.pad(wanted, (0, count + fade - known), "reflect") * entry
            if not whole:
                wanted = signal.sosfilt(_decay(work_hz), wanted)
            wanted *= envelope
            spectrum = np.asarray(fft.rfft(wanted, size)[: len(band)] * band, complex)
            response = fast_response(wire, calibration)
            kind = target[:3, :count] if wire.unit == "V" else target[3:, :count]
            for floor in FLOORS:
                inverse = inverse_of(response, (size, work_hz, BAND_HZ), 1 / rate_hz, fading, floor)
                drive = inverse.drive(spectrum)
                lost = fft.irfft((spectrum - drive * inverse.path).astype(np.complex64), size)
                if not (why := _shortfall(wire, lost[:count], kind, front, whole, work_hz)):
                    break
            else:
                raise LimitError(f"{wire.label} cannot be delivered: {why}; nothing was energised")
            volts[port] = upsampled(drive)
            volts[port][: len(edge)] *= edge
            volts[port][-len(edge) :] *= edge[::-1]
            delivered[k] = upsampled(drive * inverse.path)
        trace = Trace(window.start_s, rate_hz, delivered, tuple(wire.row for wire, _ in fed))
        expected[end] = replace(slow[end], fast=trace, arrival_s=stimulus.arrival_s[end])
    return FastProgram(rate_hz, window.start_s - trigger_s, volts), expected


@lru_cache(maxsize=4)
def _decay(rate_hz: float) -> Array:
    """A high-pass whose step response starts flat, and that passes next to no power frequency."""
    decay, tail = 2 * math.pi * DECAY_HZ, 2 * math.pi * DECAY_HZ / 6
    zeros, poles = [0.0, 0.0, 0.0, -3 * decay - tail], [-decay, -decay, -decay, -tail]
    sections: Array = signal.zpk2sos(*signal.bilinear_zpk(zeros, poles, 1.0, rate_hz))
    return sections


def _shortfall(
    wire: Wire, lost: Array, kind: Array, front: int, whole: bool, rate_hz: float
) -> str | None:
    """Why what the path cannot pass matters, if it does beside the three inputs of this `kind`."""
    # The floor keeps an input with next to nothing to play from being refused.
    least = 1e-3 * wire.path.limit
    height = max(np.abs(kind[:, :front]).max(), 0.1 * np.abs(kind[:, ::10]).max(), least)
    shares = {"its first wave": float(np.abs(lost[:front]).max() / height)}
    if whole:
        size = max(math.sqrt(np.mean(kind[:, ::10] ** 2, axis=1).max()), least)
        shares["its waveform"] = math.sqrt(np.mean(lost**2)) / size
    for what, share in shares.items():
        if not share <= SHORTFALL:
            power = np.abs(fft.rfft(lost)) ** 2
            middle = int(np.searchsorted(np.cumsum(power), power.sum() / 2))
            return (
                f"{what} would be {100 * share:.1f}% wrong, because its sources get too little "
                f"through the coupling network near {middle * rate_hz / len(lost):.0f} Hz"
            )
    return None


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
