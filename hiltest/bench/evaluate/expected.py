"""All that a shot is judged by and that needs no capture, so it is ready before the shot."""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy import ndimage, signal

from ...analysis.half_height import Front, find_front, strongest
from ...signals import INPUTS, Array, Stimulus, Trace, Waveform, sinusoids
from ..plan.fast import Window
from ..plan.programs import Expected
from ..plan.signal_tools import cell_means

OVERVIEW_HZ = 10e3
DETAIL_HZ = 1e6
SLOW_DETAIL_HZ = 50e3
FRONT_HZ = 5e6
SEARCH_S = 10e-6
SMALLEST = {"I": 0.005, "V": 0.05}
WAVE_SPAN_S = 20e-6


@dataclass(frozen=True, eq=False)
class Sampled:
    """The planned terminals on a monitor's grid, with the sizes that errors are set against."""

    trace: Trace
    rms: Array
    wave_peaks: Array

    @classmethod
    def of(cls, wave: Waveform, start_s: float, rate_hz: float, count: int) -> "Sampled":
        """Sample `wave`."""
        increment = wave.increment(start_s, rate_hz, count)
        total = increment + sinusoids(wave.prefault, wave.frequency_hz, start_s, rate_hz, count)
        size = np.hypot(rms(increment), np.abs(wave.prefault))
        return cls(Trace(start_s, rate_hz, total), size, wave_peaks(increment, rate_hz))


@dataclass(frozen=True, eq=False)
class Reference:
    """One relay's planned terminals."""

    wave: Waveform
    fronts: tuple[dict[str, Front], ...]
    """By input: the currents' first fronts, then the voltages', unless only those are sharp."""
    reach_s: float
    """How far from the planned instant a front may lie."""
    sampled: Sampled | None
    waveforms: dict[str, Trace]


def reference_for(
    stimulus: Stimulus,
    end: str,
    expected: Expected,
    window: Window,
    grid: tuple[float, float, int] | None,
    doubt_s: float,
) -> Reference:
    """`grid` is when the monitors should sample, and `doubt_s` how well the arrival is known."""
    wave, near_s = expected.total, stimulus.arrival_s[end]
    reach_s = SEARCH_S + min(doubt_s, 100e-6)
    fronts: dict[str, dict[str, Front]] = {"I": {}, "V": {}}
    # A slow record has no front; one found in its interpolation would claim a false precision.
    if wave.wideband_s and stimulus.ends[end].wideband_s:
        plan = wave.excerpt(near_s - reach_s - 100e-6, near_s + reach_s + 100e-6, FRONT_HZ)
        for name, values in zip(INPUTS, plan.values, strict=True):
            front = find_front(values, plan.start_s, FRONT_HZ, near_s - reach_s, near_s + reach_s)
            if front and abs(front.height) >= SMALLEST[name[0]]:
                fronts[name[0]][name] = front
    span = (window.start_s, window.stop_s)
    waveforms = {
        "overview": overview(wave, stimulus.onset_s),
        "planned": wave.excerpt(*span, DETAIL_HZ),
        "slow": expected.slow.excerpt(*span, SLOW_DETAIL_HZ),
    }
    if fast := expected.fast:
        stride = round(fast.rate_hz / DETAIL_HZ)
        values = fast.values[:, : waveforms["planned"].values.shape[1] * stride : stride]
        waveforms["fast"] = Trace(fast.start_s, DETAIL_HZ, values.copy(), fast.rows)
    kinds = sorted(filter(None, fronts.values()), key=lambda kind: strongest(kind.values()).is_ramp)
    sampled = Sampled.of(wave, *grid) if grid else None
    return Reference(wave, tuple(kinds), reach_s, sampled, waveforms)


def drooped(wave: Waveform, row: int, corner_hz: float, grid: tuple[float, float, int]) -> Trace:
    """What a probe that droops loses of one planned input, over a monitor's grid.

    That depends on what came before the capture, so only the plan can tell it.
    """
    traces = tuple(
        Trace(t.start_s, t.rate_hz, t.values[t.rows.index(row)][None], (0,))
        for t in wave.traces
        if row in t.rows
    )
    start_s = max(wave.start_s, grid[0] - 1 / corner_hz)
    count = math.ceil((grid[0] + grid[2] / grid[1] - start_s) * OVERVIEW_HZ) + 2
    alone = replace(wave, prefault=wave.prefault[[row]], traces=traces)
    half = math.pi * corner_hz / OVERVIEW_HZ
    means = cell_means(alone, start_s, OVERVIEW_HZ, count)
    lost = signal.lfilter([half, half], [1 + half, half - 1], means)
    steady = alone.prefault / (1 + 1j * wave.frequency_hz / corner_hz)
    lost += sinusoids(steady, wave.frequency_hz, start_s, OVERVIEW_HZ, count)
    places = (grid[0] - start_s + np.arange(grid[2]) / grid[1]) * OVERVIEW_HZ
    return Trace(*grid[:2], np.interp(places, np.arange(count), lost[0])[None], (row,))


def overview(wave: Waveform, onset_s: float) -> Trace:
    """The whole event at a low rate, from two cycles before it."""
    start = math.ceil(max(wave.start_s, min(onset_s, 0) - 2 / wave.frequency_hz) * OVERVIEW_HZ)
    return wave.excerpt(start / OVERVIEW_HZ, wave.stop_s, OVERVIEW_HZ)


def wave_peaks(values: Array, rate_hz: float) -> Array:
    """The largest departure from a 20 µs running mean, per row."""
    width = max(3, round(WAVE_SPAN_S * rate_hz))
    sharp = (values - ndimage.uniform_filter1d(values, width))[..., width:-width]
    return np.asarray(np.maximum(sharp.max(axis=-1), -sharp.min(axis=-1)))


def rms(values: Array) -> Array:
    """Per row."""
    return np.asarray(np.sqrt(np.einsum("...k,...k", values, values) / values.shape[-1]))
