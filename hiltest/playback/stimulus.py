"""From one or two records to what a bench plays."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, Literal

import numpy as np
from scipy import signal

from ..analysis.arrival import find_arrival, skew_s, steady_until_s, usable_runs
from ..analysis.line_data import FARTHEST_S, clock_offset_s, line_of
from ..errors import InputError
from ..phases.channel_map import ChannelMap, choose_channels, listed_ends, phase_signals
from ..phases.ratios import Scaling, to_secondary
from ..record import Record
from ..record.sampling import fit_frequency, fit_phasors, interpolate
from ..signals import (
    ENDS,
    INPUTS,
    WIDEBAND_HZ,
    Array,
    ComplexArray,
    Nameplate,
    Stimulus,
    Trace,
    Waveform,
    sinusoids,
)
from .coherence import check_coherence

PREFAULT_S = 0.5
FAULT_S = 0.1
LONGEST_S = 60.0
# Megahertz samples are kept over this span about the arrival; the rest is played at SLOW_HZ.
WIDEBAND_S = (-2e-3, 50e-3)
SLOW_HZ = 20e3
# Above 100 times a 5 A CT's rating, fully offset: only a wrong ratio or side gives it.
_MOST_A = 2000
_FADE_S = 1e-3


@dataclass
class _End:
    """One relay's inputs, over the stretch of its record that holds the arrival."""

    record: Record
    channels: ChannelMap
    scaling: Scaling
    time_s: Array
    values: dict[str, Array]
    arrival_s: float
    uncertainty_s: float
    frequency_hz: float | None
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


def stimulus_from_records(
    records: Record | Sequence[Record],
    maps: ChannelMap | Sequence[ChannelMap] | None = None,
    *,
    start_s: float | None = None,
    stop_s: float | None = None,
    arrival_s: float | None = None,
    frequency_hz: float | None = None,
    align: Literal["clock", "arrival"] = "clock",
) -> Stimulus:
    """Secondary signals for end S and, from a second record or remote channels, end R.

    Times are from the first record's first sample. The default window runs from 500 ms before the
    arrival to 100 ms after, and the pre-fault is continued backward where the record is too short.
    `arrival_s` overrides the pick. Two records are aligned by their clocks or on their arrivals.
    """
    records, maps = listed_ends(records, maps)
    if align not in ("clock", "arrival"):
        raise InputError(f'records are aligned by "clock" or "arrival", not {align!r}')
    maps = maps or [choose_channels(record) for record in records]
    times = {"start": start_s, "stop": stop_s, "arrival": arrival_s, "frequency": frequency_hz}
    for name, value in times.items():
        if value is not None and not math.isfinite(value):
            raise InputError(f"the {name} must be a finite number, not {value}")
    warnings: list[str] = []
    ends = _aligned_ends(records, maps, arrival_s, align, warnings)
    nominal_hz = _nominal_hz(ends, frequency_hz)
    actual_hz = fit_frequency(*ends[0].steady(5, nominal_hz), nominal_hz) or nominal_hz
    window = _window(ends, start_s, stop_s, actual_hz, warnings)
    named = dict(zip(ENDS, ends, strict=False))
    for name, end in named.items():
        if absent := [key for key in INPUTS if key not in end.values]:
            warnings.append(f"end {name}: no channel feeds {', '.join(absent)}, so zero is played")
    waves = {name: _waveform(end, actual_hz, *window, warnings) for name, end in named.items()}
    line = line_of(records)
    stimulus = Stimulus(
        ends=waves,
        arrival_s={name: end.arrival_s - end.zero_s for name, end in named.items()},
        nameplate=Nameplate(
            frequency_hz=nominal_hz,
            voltage_kv=_voltage_kv(waves["S"], ends[0].scaling.vt_ratio),
            length_km=line.length_km,
            travel_us=line.travel_us,
            ct_ratio={n: r for n, end in named.items() if (r := end.scaling.ct_ratio)},
            vt_ratio={n: r for n, end in named.items() if (r := end.scaling.vt_ratio)},
        ),
        description=_description(records, named, window, align),
        arrival_uncertainty_s=max(end.uncertainty_s for end in ends),
    )
    warnings += check_coherence(stimulus)
    return replace(stimulus, warnings=tuple(dict.fromkeys(warnings)))


def _aligned_ends(
    records: Sequence[Record],
    maps: Sequence[ChannelMap],
    arrival_s: float | None,
    align: str,
    warnings: list[str],
) -> list[_End]:
    ends = [_end(records[0], maps[0], arrival_s, warnings)]
    if len(records) == 2 or maps[0].remote:
        far = maps[1] if len(records) == 2 else maps[0].far_end
        offset_s = clock_offset_s(records, warnings) if len(records) == 2 else 0.0
        fallback = None if None in (arrival_s, offset_s) else ends[0].arrival_s - (offset_s or 0)
        ends.append(_end(records[-1], far, None, warnings, fallback))
        later_s = None if offset_s is None else ends[1].arrival_s + offset_s - ends[0].arrival_s
        if align == "arrival":
            later_s = 0.0
            warnings.append("aligned on the arrivals, so the waves put the fault at mid-line")
        elif later_s is None or abs(later_s) > FARTHEST_S + sum(e.uncertainty_s for e in ends):
            cause = "a date is missing" if later_s is None else f"they are {later_s:.6g} s apart"
            raise InputError(
                f"the arrivals at the two ends cannot be aligned by the clock: {cause}; "
                "if they are of one event, give --align arrival"
            )
        ends[1].zero_s = ends[1].arrival_s - max(0, later_s)
        ends[0].zero_s = ends[0].arrival_s - max(0, -later_s)
    else:
        ends[0].zero_s = ends[0].arrival_s
    return ends


def _end(
    record: Record,
    channels: ChannelMap,
    given_s: float | None,
    warnings: list[str],
    fallback_s: float | None = None,
) -> _End:
    scaling = to_secondary(record, channels, warnings)
    found = find_arrival(record, channels)
    warnings += [f"{record.name}: {text}" for text in found.notes]
    arrival_s = next((t for t in (given_s, found.time_s, fallback_s) if t is not None), None)
    if arrival_s is None:
        raise InputError(
            f"{record.name} has no arrival to time from: {found.reason}; give one with --arrival-ms"
        )
    signals = phase_signals(record, channels)
    for run in usable_runs(record, signals):
        time_s = record.time_s[run]
        if time_s[0] < arrival_s < time_s[-1]:
            break
    else:
        raise InputError(
            f"{record.name} has no even, unbroken samples around {arrival_s * 1e3:g} ms "
            f"(it lasts {record.duration_s * 1e3:g} ms)"
        )
    picked = found.uncertainty_s if arrival_s == found.time_s else None
    return _End(
        record,
        channels,
        scaling,
        time_s,
        {name: values[run] * scaling.factors[name] for name, values in signals.items()},
        arrival_s,
        picked or float(time_s[1] - time_s[0]),
        found.frequency_hz,
    )


def _nominal_hz(ends: list[_End], given: float | None) -> float:
    known = {given} if given is not None else {e.frequency_hz for e in ends if e.frequency_hz}
    if not known:
        raise InputError(f"{ends[0].record.name} gives no power frequency; add --frequency-hz")
    if max(known) - min(known) > 2:
        raise InputError(f"the records are of {min(known):g} Hz and {max(known):g} Hz systems")
    nominal_hz = min(known)
    if not 10 <= nominal_hz <= 400:
        raise InputError(f"{nominal_hz:g} Hz is no power frequency; set it with --frequency-hz")
    for end in ends:
        if (end.time_s[1] - end.time_s[0]) * nominal_hz > 1 / 6:
            raise InputError(f"{end.record.name} has under 6 samples to a cycle, too few to play")
    return nominal_hz


def _window(
    ends: list[_End], start_s: float | None, stop_s: float | None, hz: float, warnings: list[str]
) -> tuple[float, float]:
    """The start and stop in the stimulus's time."""
    zero_s = ends[0].zero_s
    first = max(float(end.time_s[0]) - end.zero_s for end in ends)
    last = min(float(end.time_s[-1]) - end.zero_s for end in ends)
    latest = max(end.arrival_s - end.zero_s for end in ends)
    start = -PREFAULT_S if start_s is None else start_s - zero_s
    stop = min(last, latest + FAULT_S) if stop_s is None else stop_s - zero_s
    if not start < 0 <= latest < stop:
        raise InputError(
            f"the window must hold the arrival, which is {zero_s * 1e3:.6g} ms into the record; "
            "to time a later event, give it with --arrival-ms"
        )
    if stop > last + 1e-9:
        raise InputError(
            f"even, unbroken samples end at {(last + zero_s) * 1e3:.6g} ms; stop there or sooner"
        )
    if stop - start > LONGEST_S:
        raise InputError(f"the window is {stop - start:g} s long; the limit is {LONGEST_S:g} s")
    if start < first:
        start = first - math.ceil((first - start) * hz - 1e-6) / hz
        if -first * hz < 1:
            warnings.append(
                f"the pre-fault is continued from only {-first * 1e3:.3g} ms of samples"
            )
    if (stop - latest) * hz < 1:
        warnings.append(
            f"playback ends {(stop - latest) * 1e3:.3g} ms after the arrival, "
            "before slower elements could operate"
        )
    return start, stop


def _waveform(end: _End, hz: float, start: float, stop: float, warnings: list[str]) -> Waveform:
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
    if np.abs(fitted).max() < left:
        prefault[:] = 0
        warnings.append(
            f"{end.record.name} has no power frequency before the arrival: "
            "the line was dead, or the channels are high-pass filtered"
        )
    if np.abs(prefault[:3]).max() > 1000:
        raise InputError(
            f"{end.record.name} would put {np.abs(prefault[:3]).max():.4g} V on a relay; "
            "check --side and --vt-ratio"
        )
    if (peak_a := np.abs(values[3:]).max()) > _MOST_A:
        raise InputError(
            f"{end.record.name} would put {peak_a:.4g} A on a relay; check --side and --ct-ratio"
        )
    values -= sinusoids(prefault, hz, begin, rate_hz, count)
    if begin > start:
        # Harmonics and offsets are not in the continued cycles; bring them in without a step.
        fade = max(1, min(round(rate_hz / hz), round(-begin * rate_hz / 2)))
        values[:, :fade] *= _ramp(np.arange(fade) / fade)
    traces = _banded(Trace(begin, rate_hz, values), end.arrival_s - end.zero_s)
    return Waveform(hz, start, stop, prefault, traces)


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


def _voltage_kv(wave: Waveform, vt_ratio: float | None) -> float | None:
    """The measured pre-fault voltage, if the line was live."""
    volts = float(np.abs(wave.prefault[:3]).max())
    return round(volts * math.sqrt(3) * vt_ratio / 1e3, 1) if vt_ratio and volts > 10 else None


def _description(
    records: Sequence[Record], ends: dict[str, _End], window: tuple[float, float], align: str
) -> dict[str, Any]:
    def digest(path: Path) -> str | None:
        try:
            with path.open("rb") as file:
                return hashlib.file_digest(file, "sha256").hexdigest()
        except OSError:
            return None

    return {
        "kind": "record",
        "title": " and ".join(record.name for record in records),
        "files": [
            {"path": str(path.absolute()), "sha256": digest(path)}
            for record in records
            for path in record.files
        ],
        "map": {name: dict(end.channels.inputs) for name, end in ends.items()},
        "ratios": {
            name: {"ct": e.scaling.ct_ratio, "vt": e.scaling.vt_ratio, "side": e.channels.side}
            for name, e in ends.items()
        },
        "window_s": [edge + ends["S"].zero_s for edge in window],
        "arrival_in_record_s": {name: end.arrival_s for name, end in ends.items()},
        "align": align,
        "file_warnings": [f"{r.name}: {text}" for r in records for text in r.warnings],
    }
