"""The refusals that come before anything is energised."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ...errors import LimitError
from ...signals import Array, Stimulus, Trace
from ..instruments import SourceLimits
from ..setup import Limits, Setup, Wire
from .duty import Duty, duty, peak
from .fast import BAND_HZ
from .programs import Expected, Programs, SampledProgram, StateProgram

MIN_PREFAULT_S = 2e-3
MIN_FAULT_S = 0.5e-3
MONITOR_RANGE_V = 10.0
SURVEY_HZ = 10e3
UNDER_WAVES_HZ = 100e3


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
    peaks = {end: relay_peaks(expected) for end, expected in programs.expected.items()}
    for wire in wires:
        if wire.end not in peaks:
            continue
        path, most = wire.path, float(peaks[wire.end][wire.row])
        _within(wire, most, path.limit, "at the relay", "limit")
        if wire.monitor and path.monitor_gain:
            reach = MONITOR_RANGE_V * path.monitor_gain
            _within(wire, most, reach, f"at {':'.join(wire.monitor)}", "range")
        if stimulus.bandwidth_hz and not wire.fast and programs.fast:
            shape = stimulus.ends[wire.end].traces
            if any(t.values[t.rows.index(wire.row)].any() for t in shape if wire.row in t.rows):
                raise LimitError(f"this shape needs a fast source on {wire.label}")
    check_sources(programs, wires, sampled, state_peaks, generators)
    for wire, asked in duties(programs, wires).items():
        path = wire.path
        slow, fast = (":".join(port or ()) for port in (wire.slow, wire.fast))
        # A current input's fast_limit is its amplifier's rating, for whatever current flows.
        most_a = path.fast_limit_a or (path.fast_limit if wire.unit == "A" else None)
        current_key = "fast_limit_a" if path.fast_limit_a else "fast_limit"
        sunk = f"in the amplifier of {fast}, with the power frequency that it sinks"
        back = "of wave through the coupling filter to the test set"
        for value, limit, where, name, unit in (
            (asked.slow_v, path.slow_limit_v, f"across {slow}", "slow_limit_v", "V"),
            (
                asked.fast_v,
                path.fast_limit_v,
                f"across the amplifier of {fast}",
                "fast_limit_v",
                "V",
            ),
            (asked.fast_a, most_a, sunk, current_key, "A"),
            (asked.backfeed, path.backfeed_limit, back, "backfeed_limit", wire.unit),
        ):
            if value is not None and limit:
                _within(wire, value, limit, where, name, unit)
        unknown = {
            "slow_limit_v": wire.slow and wire.unit == "A" and asked.slow_v is None,
            "fast_limit_v": wire.fast and asked.fast_v is None,
            "fast_limit_a": wire.fast and asked.fast_a is None,
        }
        for name in (name for name, so in unknown.items() if so and getattr(path, name)):
            raise LimitError(
                f"the {name} of {wire.label} cannot be checked unless its path states its `parts`; "
                "nothing was energised"
            )


def duties(programs: Programs, wires: Sequence[Wire]) -> dict[Wire, Duty]:
    """What the amplifiers of each played input must do."""
    found = {}
    for end, expected in programs.expected.items():
        wave, waves = expected.slow, expected.fast
        slow = wave.excerpt(wave.start_s, wave.stop_s, SURVEY_HZ)
        for wire in (wire for wire in wires if wire.end == end):
            own = _row(waves, wire.row) if waves and wire.row in waves.rows else None
            found[wire] = duty(wire, _row(slow, wire.row), own, fast_drive(programs, wire)[0])
    return found


def _row(trace: Trace, row: int) -> Trace:
    return Trace(trace.start_s, trace.rate_hz, trace.values[trace.rows.index(row)][None], (row,))


def slow_drive(programs: Programs, wire: Wire) -> float:
    """The slow amplifier's peak, in the input's unit."""
    slow = programs.slow
    if wire.slow and isinstance(slow, SampledProgram):
        return peak(slow.volts[wire.slow.channel]) * wire.path.slow_gain
    if wire.slow and isinstance(slow, StateProgram):
        sizes = [abs(state.phasors[wire.slow.channel]) for state in slow.states]
        return math.sqrt(2) * float(np.max(sizes)) * wire.path.slow_gain
    return 0.0


def fast_drive(programs: Programs, wire: Wire) -> tuple[float, float]:
    """The fast amplifier's peak in the input's unit, and its steepest change per microsecond."""
    fast, gain = programs.fast, wire.path.fast_gain
    if not (wire.fast and fast and gain and wire.fast in fast.volts):
        return 0.0, 0.0
    volts = fast.volts[wire.fast]
    return gain * peak(volts), gain * peak(np.diff(volts)) * fast.rate_hz / 1e6


def check_sources(
    programs: Programs,
    wires: Sequence[Wire],
    sampled: SourceLimits | None,
    state_peaks: Mapping[str, float] | None,
    generators: Mapping[str, SourceLimits],
) -> None:
    """Refuse programs beyond a source or its amplifier."""
    slow = programs.slow
    for wire in wires:
        path = wire.path
        if wire.slow:
            drive, reach = slow_drive(programs, wire), 0.0
            if isinstance(slow, SampledProgram) and sampled:
                reach = sampled.peak_v
                if slow.rate_hz > sampled.max_rate_hz:
                    raise LimitError(f"{wire.slow.instrument} cannot run at timing.slow_rate_hz")
                if len(slow.volts[wire.slow.channel]) > sampled.max_points:
                    raise LimitError(f"the shot is too long for {wire.slow.instrument}")
            elif isinstance(slow, StateProgram) and state_peaks:
                reach = state_peaks[wire.slow.channel]
            where = f"from {':'.join(wire.slow)}"
            _within(wire, drive, path.slow_limit or path.limit, where, "slow_limit")
            _within(wire, drive, reach * path.slow_gain, where, "range")
        if wire.fast and programs.fast and path.fast_gain and path.fast_limit:
            drive, slew = fast_drive(programs, wire)
            where = f"from {':'.join(wire.fast)}"
            _within(wire, drive, path.fast_limit, where, "fast_limit")
            reach = generators[wire.fast.instrument].peak_v * path.fast_gain
            _within(wire, drive, reach, where, "range")
            if most := path.fast_slew_per_us:
                _within(wire, slew, most, where, "fast_slew_per_us", f"{wire.unit}/µs")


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


def relay_peaks(expected: Expected) -> Array:
    """Of each input, waves included."""
    wave, waves = expected.slow, expected.fast
    spans = [(wave.start_s, wave.stop_s, SURVEY_HZ)]
    if wave.wideband_s:
        spans.append((wave.wideband_s[0], min(wave.wideband_s[1], wave.stop_s), wave.rate_hz))
    peaks: Array = np.max([np.abs(wave.excerpt(*span).values).max(axis=1) for span in spans], 0)
    if waves:
        # Under the waves the slow part is drawn in straight lines, which is far quicker.
        block = round(waves.rate_hz / UNDER_WAVES_HZ)
        count = waves.values.shape[1] // block
        under = wave.sample(waves.start_s, waves.rate_hz / block, count + 1).astype(np.float32)
        along = np.arange(block, dtype=np.float32) / block
        for row, values in zip(waves.rows, waves.values, strict=True):
            total = np.diff(under[row])[:, None] * along + under[row, :-1, None]
            total += values[: count * block].reshape(count, block)
            peaks[row] = np.maximum(peaks[row], peak(total))
    return peaks


def _within(
    wire: Wire, value: float, limit: float, where: str, name: str, unit: str | None = None
) -> None:
    unit = unit or wire.unit
    # Written so that NaN fails too.
    if not value <= limit:
        raise LimitError(
            f"{wire.label} needs {value:.4g} {unit} peak {where}, beyond its {name} of "
            f"{limit:.4g} {unit}; nothing was energised"
        )
