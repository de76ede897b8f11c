"""One end's secondary signals, from its record's samples and its fitted pre-fault."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import signal

from ..analysis.arrival import skew_s, steady_until_s
from ..errors import InputError
from ..phases.channel_map import ChannelMap, own_ratio, terms
from ..phases.ratios import Scaling
from ..record import Record
from ..record.sampling import fit_phasors, interpolate
from ..signals import INPUTS, WIDEBAND_HZ, Array, ComplexArray, Trace, Waveform, sinusoids

# Megahertz samples are kept over this span about the arrival; the rest is played at SLOW_HZ.
WIDEBAND_S = (-2e-3, 50e-3)
SLOW_HZ = 20e3
# Above 100 times a 5 A CT's rating, fully offset: only a wrong ratio or side gives it.
_MOST_A = 2000
_FADE_S = 1e-3


@dataclass
class PlayedEnd:
    """One relay's inputs, over the stretch of its record that holds the arrival."""

    record: Record
    channels: ChannelMap
    scaling: Scaling
    time_s: Array
    values: dict[str, Array]
    arrival_s: float
    uncertainty_s: float
    frequency_hz: float | None
    high_pass: bool
    zero_s: float = 0.0
    """Where the stimulus's time 0 lies in this record."""

    def steady(self, cycles: float, frequency_hz: float) -> tuple[Array, Array]:
        """The last cycles before the arrival, at most a few thousand samples of them."""
        last = steady_until_s(self.arrival_s, self.uncertainty_s)
        first, stop = np.searchsorted(self.time_s, [last - cycles / frequency_hz, last])
        part = slice(first, stop, max(1, (stop - first) // 4000))
        if stop - first < 4:
            raise InputError(f"{self.record.name} has too few samples before its arrival to play")
        return self.time_s[part], np.array([values[part] for values in self.values.values()])


def waveform(end: PlayedEnd, hz: float, start: float, stop: float, warnings: list[str]) -> Waveform:
    """What the end's relay is given between `start` and `stop`, in the stimulus's time."""
    rate_hz = float(f"{(len(end.time_s) - 1) / (end.time_s[-1] - end.time_s[0]):.12g}")
    origin = float(end.time_s[0]) - end.zero_s
    # On the record's own grid, so that even samples pass through untouched.
    first = max(0, math.floor((start - origin) * rate_hz + 1e-6))
    count = min(len(end.time_s) - 1, math.ceil((stop - origin) * rate_hz - 1e-6)) + 1 - first
    begin = origin + first / rate_hz
    grid = end.zero_s + begin + np.arange(count) / rate_hz
    steady_s, steady = end.steady(4, hz)
    whole_cycle = (steady_s[-1] - steady_s[0]) * hz > 0.9
    fitted, left = fit_phasors(steady_s - end.zero_s, steady, hz, trend=int(whole_cycle))
    prefault: ComplexArray = np.zeros(len(INPUTS), complex)
    values = np.zeros((len(INPUTS), count))
    for (name, samples), phasor in zip(end.values.items(), fitted, strict=True):
        row, skew = INPUTS.index(name), skew_s(end.record, end.channels.inputs[name])
        prefault[row] = phasor * np.exp(-2j * np.pi * hz * skew)
        values[row] = samples[first : first + count]
        if skew or np.abs(grid - end.time_s[first : first + count]).max() * rate_hz > 1e-3:
            values[row] = interpolate(end.time_s + skew, samples, grid)
    if end.high_pass:
        prefault[:] = 0 if np.abs(fitted).max() < left else prefault
        warnings.append(
            f"{end.record.name}: the channels are high-pass filtered and hold no usable power "
            "frequency, so the relay sees a dead line with a burst of waves on it"
        )
    elif np.abs(fitted).max() < left:
        prefault[:] = 0
        warnings.append(
            f"{end.record.name} has no power frequency before the arrival: "
            "the line was dead, or the channels are high-pass filtered"
        )
    if (volts := np.abs(prefault[:3]).max()) > 1000:
        raise InputError(
            f"{end.record.name} would put {volts / 1e3:.4g} kV on a relay; "
            + _remedy(end, "V", "--vt-ratio")
        )
    if (peak_a := np.abs(values[3:]).max()) > _MOST_A:
        raise InputError(
            f"{end.record.name} would put {peak_a:.4g} A on a relay; "
            + _remedy(end, "I", "--ct-ratio")
        )
    values -= sinusoids(prefault, hz, begin, rate_hz, count)
    if begin > start:
        # Harmonics and offsets are not in the continued cycles; bring them in without a step.
        fade = max(1, min(round(rate_hz / hz), round(-begin * rate_hz / 2)))
        values[:, :fade] *= _ramp(np.arange(fade) / fade)
    traces = _banded(Trace(begin, rate_hz, values), end.arrival_s - end.zero_s)
    return Waveform(hz, start, stop, prefault, traces)


def _remedy(end: PlayedEnd, kind: str, option: str) -> str:
    """Simulators mark primary values as secondary, with a ratio of 1:1."""
    texts = (text for name, text in end.channels.inputs.items() if name[0] == kind)
    channel = terms(end.record, next(texts))[0][1]
    if channel.side == "secondary" and not own_ratio(channel) and not end.channels.side:
        return (
            f"the file marks {channel.name} as secondary, with a ratio of 1:1, but its values look "
            "primary; give --side primary, with --ct-ratio and --vt-ratio"
        )
    return f"check --side and {option}"


def _ramp(position: Array) -> Array:
    result: Array = np.sin(np.pi / 2 * np.clip(position, 0, 1)) ** 2
    return result


def _banded(trace: Trace, arrival_s: float) -> tuple[Trace, ...]:
    """A long megahertz trace as a fast part near the arrival, cross-faded into a slow rest."""
    begin, end = WIDEBAND_S[0] - _FADE_S, arrival_s + WIDEBAND_S[1] + _FADE_S
    if trace.rate_hz <= WIDEBAND_HZ or (trace.start_s >= begin and trace.stop_s <= end):
        return (trace,)

    def share(time_s: Array) -> Array:
        return _ramp((time_s - begin) / _FADE_S) * _ramp((end - time_s) / _FADE_S)

    time_s = trace.time_s
    near = slice(*np.searchsorted(time_s, [begin, end]))
    fast = trace.values[:, near] * share(time_s[near])
    factor = round(trace.rate_hz / SLOW_HZ)
    # One sample more, so that the slow part reaches the end.
    padded = np.pad(trace.values, ((0, 0), (0, factor)), mode="edge")
    slow = signal.resample_poly(padded, 1, factor, axis=1, padtype="edge")
    rest = Trace(trace.start_s, trace.rate_hz / factor, slow)
    slow *= 1 - share(rest.time_s)
    return rest, Trace(float(time_s[near.start]), trace.rate_hz, fast)
