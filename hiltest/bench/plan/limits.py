"""The refusals that come before anything is energised."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import signal

from ...errors import LimitError
from ...signals import Array, Stimulus, Waveform
from ..instruments import SourceLimits
from ..setup import Limits, Setup, Wire
from .fast import BAND_HZ
from .programs import Programs, SampledProgram, StateProgram

MIN_PREFAULT_S = 2e-3
MIN_FAULT_S = 0.5e-3
MONITOR_RANGE_V = 10.0
SURVEY_HZ = 10e3


def check_request(stimulus: Stimulus, setup: Setup, trigger_s: float, waves: bool) -> None:
    """Refuse what no plan could make playable, before any array is built."""
    duration_s = stimulus.stop_s - stimulus.start_s
    if duration_s > setup.limits.duration_s:
        raise LimitError(
            f"the shot lasts {duration_s:.3g} s, but the bench file's limits.duration_s is "
            f"{setup.limits.duration_s:g}"
        )
    if stimulus.start_s > trigger_s - MIN_PREFAULT_S:
        least_ms = (min(stimulus.onset_s, 0.0) - trigger_s + MIN_PREFAULT_S) * 1e3
        raise LimitError(f"the bench needs a pre-fault of at least {least_ms:.1f} ms")
    if stimulus.stop_s < max(stimulus.arrival_s.values()) + MIN_FAULT_S:
        raise LimitError(f"the shot must last {MIN_FAULT_S * 1e3:g} ms or more past the arrival")
    if stimulus.bandwidth_hz and not waves:
        raise LimitError("this shape needs the fast source")
    if stimulus.bandwidth_hz and stimulus.bandwidth_hz > BAND_HZ:
        raise LimitError(
            f"this shape needs a bandwidth of {stimulus.bandwidth_hz / 1e6:g} MHz, "
            f"but the bench passes nothing beyond {BAND_HZ / 1e6:g} MHz"
        )


def check_amplitudes(
    programs: Programs,
    stimulus: Stimulus,
    wires: Sequence[Wire],
    sampled: SourceLimits | None,
    state_peaks: Mapping[str, float] | None,
    generators: Mapping[str, SourceLimits],
) -> None:
    """Refuse a plan that passes any limit of a relay input, source, amplifier or filter."""
    peaks = {end: _peaks(expected.total) for end, expected in programs.expected.items()}
    for wire in wires:
        if wire.end not in peaks:
            continue
        path, peak = wire.path, float(peaks[wire.end][wire.row])
        _within(wire, peak, path.limit, "at the relay", "limit")
        if wire.monitor and path.monitor_gain:
            reach = MONITOR_RANGE_V * path.monitor_gain
            _within(wire, peak, reach, f"at {':'.join(wire.monitor)}", "range")
        if stimulus.bandwidth_hz and not wire.fast and programs.fast:
            shape = stimulus.ends[wire.end].traces
            if any(t.values[t.rows.index(wire.row)].any() for t in shape if wire.row in t.rows):
                raise LimitError(f"this shape needs a fast source on {wire.label}")
    check_sources(programs, wires, sampled, state_peaks, generators)
    for wire in wires:
        waves = programs.expected[wire.end].fast if wire.end in peaks else None
        if wire.fast and waves and wire.path.filter and wire.path.backfeed_limit:
            share = 1 - math.exp(-2 * math.pi * wire.path.filter.low_hz / waves.rate_hz)
            leak = signal.lfilter([share], [1, share - 1], waves.values[waves.rows.index(wire.row)])
            where = "of wave through the coupling filter to the test set"
            _within(wire, _peak(leak), wire.path.backfeed_limit, where, "backfeed_limit")


def check_sources(
    programs: Programs,
    wires: Sequence[Wire],
    sampled: SourceLimits | None,
    state_peaks: Mapping[str, float] | None,
    generators: Mapping[str, SourceLimits],
) -> None:
    """Refuse programs beyond a source or its amplifier."""
    slow, fast = programs.slow, programs.fast
    for wire in wires:
        path = wire.path
        if wire.slow:
            drive = reach = 0.0
            if isinstance(slow, SampledProgram) and sampled:
                drive, reach = _peak(slow.volts[wire.slow.channel]), sampled.peak_v
                if slow.rate_hz > sampled.max_rate_hz:
                    raise LimitError(f"{wire.slow.instrument} cannot run at timing.slow_rate_hz")
                if len(slow.volts[wire.slow.channel]) > sampled.max_points:
                    raise LimitError(f"the shot is too long for {wire.slow.instrument}")
            elif isinstance(slow, StateProgram) and state_peaks:
                sizes = [abs(state.phasors[wire.slow.channel]) for state in slow.states]
                drive, reach = math.sqrt(2) * float(np.max(sizes)), state_peaks[wire.slow.channel]
            where = f"from {':'.join(wire.slow)}"
            _within(
                wire, drive * path.slow_gain, path.slow_limit or path.limit, where, "slow_limit"
            )
            _within(wire, drive * path.slow_gain, reach * path.slow_gain, where, "range")
        if wire.fast and fast and wire.fast in fast.volts and path.fast_gain and path.fast_limit:
            drive = _peak(fast.volts[wire.fast]) * path.fast_gain
            where = f"from {':'.join(wire.fast)}"
            _within(wire, drive, path.fast_limit, where, "fast_limit")
            reach = generators[wire.fast.instrument].peak_v * path.fast_gain
            _within(wire, drive, reach, where, "range")


def cool_down_s(programs: Programs, limits: Limits) -> float:
    """The rest that brings the shot's RMS current down to the continuous rating."""
    worst = 0.0
    for end, expected in programs.expected.items():
        wave = expected.total
        currents = wave.excerpt(wave.start_s, wave.stop_s, SURVEY_HZ).values[3:]
        for phase, heat in zip("ABC", (currents**2).sum(axis=1) / SURVEY_HZ, strict=True):
            if heat > limits.i2t_a2s:
                raise LimitError(
                    f"{end}.I{phase} would take {heat:.4g} A²s, but the bench file's "
                    f"limits.i2t_a2s is {limits.i2t_a2s:g}; nothing was energised"
                )
            worst = max(worst, heat)
    return max(0.0, worst / limits.continuous_a**2 - programs.slow.duration_s)


def _peak(values: Array) -> float:
    return float(np.abs(values).max())


def _peaks(wave: Waveform) -> Array:
    spans = [(wave.start_s, wave.stop_s, SURVEY_HZ)]
    if wave.wideband_s:
        spans.append((wave.wideband_s[0], min(wave.wideband_s[1], wave.stop_s), wave.rate_hz))
    result: Array = np.max([np.abs(wave.excerpt(*span).values).max(axis=1) for span in spans], 0)
    return result


def _within(wire: Wire, peak: float, limit: float, where: str, name: str) -> None:
    # Written so that NaN fails too.
    if not peak <= limit:
        raise LimitError(
            f"{wire.label} needs {peak:.4g} {wire.unit} peak {where}, beyond its {name} of "
            f"{limit:.4g} {wire.unit}; nothing was energised"
        )
