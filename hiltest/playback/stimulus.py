"""From one or two records to what a bench plays."""

import hashlib
import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, Literal

import numpy as np

from ..analysis import clocks
from ..analysis.arrival import find_arrival, usable_runs
from ..analysis.line_data import line_of
from ..errors import InputError
from ..phases.channel_map import ChannelMap, choose_channels, listed_ends, phase_signals
from ..phases.ratios import to_secondary
from ..record import Record
from ..record.sampling import fit_frequency
from ..signals import (
    ENDS,
    INPUTS,
    Nameplate,
    Stimulus,
    Waveform,
)
from .coherence import check_coherence
from .header_settings import recorded_relay
from .waveform import PlayedEnd, waveform

PREFAULT_S = 0.5
FAULT_S = 0.1
LONGEST_S = 60.0


def stimulus_from_records(
    records: Record | Sequence[Record],
    maps: ChannelMap | Sequence[ChannelMap] | None = None,
    *,
    start_s: float | None = None,
    stop_s: float | None = None,
    arrival_s: float | None = None,
    frequency_hz: float | None = None,
    align: Literal["clock", "arrival"] = "clock",
    clock_offset_s: float | None = None,
    nameplate: Nameplate | None = None,
) -> Stimulus:
    """Secondary signals for end S and, from a second record or remote channels, end R.

    Times are from the first record's first sample. The default window runs from 500 ms before the
    arrival to 100 ms after, and the pre-fault is continued backward where the record is too short.
    `arrival_s` overrides the pick. Two records are aligned by their clocks or on their arrivals;
    `clock_offset_s` is how far the second's clock is known to be ahead. A `nameplate`, such as a
    case's, sets the reference relays in place of the records' headers.
    """
    records, maps = listed_ends(records, maps)
    if align not in ("clock", "arrival"):
        raise InputError(f'records are aligned by "clock" or "arrival", not {align!r}')
    if clock_offset_s is not None and len(records) != 2:
        raise InputError("--clock-offset-s needs a record from each end")
    maps = maps or [choose_channels(record) for record in records]
    times = {"start": start_s, "stop": stop_s, "arrival": arrival_s, "frequency": frequency_hz}
    for name, value in times.items():
        if value is not None and not math.isfinite(value):
            raise InputError(f"the {name} must be a finite number, not {value}")
    warnings: list[str] = []
    ends = _aligned_ends(records, maps, arrival_s, align, clock_offset_s, warnings)
    nominal_hz = _nominal_hz(ends, frequency_hz)
    actual_hz = fit_frequency(*ends[0].steady(5, nominal_hz), nominal_hz) or nominal_hz
    window = _window(ends, start_s, stop_s, actual_hz, warnings)
    named = dict(zip(ENDS, ends, strict=False))
    for name, end in named.items():
        if absent := [key for key in INPUTS if key not in end.values]:
            warnings.append(f"end {name}: no channel feeds {', '.join(absent)}, so zero is played")
    waves = {name: waveform(end, actual_hz, *window, warnings) for name, end in named.items()}
    line = line_of(records)
    relays = {
        name: recorded_relay(end.record, end.scaling, name == "R" and len(records) == 1)
        for name, end in named.items()
    }
    plate = Nameplate(
        frequency_hz=nominal_hz,
        voltage_kv=_voltage_kv(waves["S"], ends[0].scaling.vt_ratio),
        length_km=line.length_km,
        travel_us=line.travel_us,
        ct_ratio={n: r for n, end in named.items() if (r := end.scaling.ct_ratio)},
        vt_ratio={n: r for n, end in named.items() if (r := end.scaling.vt_ratio)},
        relay={name: settings for name, (settings, _) in relays.items() if settings},
    )
    origins = {name: notes for name, (_, notes) in relays.items() if notes}
    if nameplate:
        plate, origins = _given_line(nameplate, plate, warnings), {}
    stimulus = Stimulus(
        ends=waves,
        arrival_s={name: end.arrival_s - end.zero_s for name, end in named.items()},
        nameplate=plate,
        description=_description(records, named, window, align)
        | {
            "settings_notes": origins,
            "nameplate": plate.model_dump(mode="json", exclude_unset=True),
        },
        arrival_uncertainty_s=max(end.uncertainty_s for end in ends),
    )
    warnings += check_coherence(stimulus)
    return replace(stimulus, warnings=tuple(dict.fromkeys(warnings)))


def _given_line(given: Nameplate, recorded: Nameplate, warnings: list[str]) -> Nameplate:
    """The given line, with the ratios that the records are played through."""
    if abs(given.frequency_hz - recorded.frequency_hz) > 2:
        raise InputError(
            f"the line is a {given.frequency_hz:g} Hz line, and the records are of "
            f"{recorded.frequency_hz:g} Hz"
        )
    line_kv, seen_kv = given.voltage_kv, recorded.voltage_kv
    if line_kv and seen_kv and abs(seen_kv / line_kv - 1) > 0.2:
        warnings.append(f"the line is a {line_kv:g} kV line, but the records show {seen_kv:g} kV")
    ratios = {key: getattr(given, key) | getattr(recorded, key) for key in ("ct_ratio", "vt_ratio")}
    return given.model_copy(update=ratios)


def _aligned_ends(
    records: Sequence[Record],
    maps: Sequence[ChannelMap],
    arrival_s: float | None,
    align: str,
    shift_s: float | None,
    warnings: list[str],
) -> list[PlayedEnd]:
    near = _end(records[0], maps[0], arrival_s, warnings)
    near.zero_s = near.arrival_s
    if len(records) == 2:
        offset_s = clocks.clock_offset_s(records, warnings, shift_s)
        fallback_s = None if None in (arrival_s, offset_s) else near.arrival_s - (offset_s or 0)
        far = _end(records[1], maps[1], None, warnings, fallback_s)
    elif maps[0].remote:
        offset_s, far = 0.0, _remote_end(near, warnings)
    else:
        return [near]
    later_s = None if offset_s is None else far.arrival_s + offset_s - near.arrival_s
    if align == "arrival":
        later_s = 0.0
        warnings.append("aligned on the arrivals, so the waves put the fault at mid-line")
    elif (
        later_s is None or abs(later_s) > clocks.FARTHEST_S + near.uncertainty_s + far.uncertainty_s
    ):
        cause = "a date is missing" if later_s is None else f"they are {later_s:.6g} s apart"
        raise InputError(
            f"the arrivals at the two ends cannot be aligned by the clock: {cause}; "
            "if they are of one event, give --align arrival or --clock-offset-s"
        )
    far.zero_s = far.arrival_s - max(0, later_s)
    near.zero_s = near.arrival_s - max(0, -later_s)
    return [near, far]


def _remote_end(near: PlayedEnd, warnings: list[str]) -> PlayedEnd:
    """The far end in the near end's record. Sharing its time axis, it needs no arrival to align."""
    try:
        far = _end(near.record, near.channels.far_end, None, warnings, near.arrival_s)
    except InputError as error:
        raise InputError(f"at the far end, {error}; --map R.I=none plays one end only") from None
    if (
        abs(far.arrival_s - near.arrival_s)
        > clocks.FARTHEST_S + near.uncertainty_s + far.uncertainty_s
    ):
        warnings.append("end R first changes at another time, so it is timed from S's arrival")
        far = _end(near.record, far.channels, near.arrival_s, warnings)
    return far


def _end(
    record: Record,
    channels: ChannelMap,
    given_s: float | None,
    warnings: list[str],
    fallback_s: float | None = None,
) -> PlayedEnd:
    for name, problem in channels.unfed.items():
        if name not in channels.inputs:
            raise InputError(problem)
    scaling = to_secondary(record, channels, warnings)
    found = find_arrival(record, channels)
    warnings += [f"{record.name}: {text}" for text in (*channels.notes, *found.notes)]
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
    return PlayedEnd(
        record,
        channels,
        scaling,
        time_s,
        {name: values[run] * scaling.factors[name] for name, values in signals.items()},
        arrival_s,
        picked or float(time_s[1] - time_s[0]),
        found.frequency_hz,
        {part.high_pass for part in found.phases.values()} == {True},
    )


def _nominal_hz(ends: list[PlayedEnd], given: float | None) -> float:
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
    ends: list[PlayedEnd],
    start_s: float | None,
    stop_s: float | None,
    hz: float,
    warnings: list[str],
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


def _voltage_kv(wave: Waveform, vt_ratio: float | None) -> float | None:
    """The measured pre-fault voltage, if the line was live."""
    volts = float(np.abs(wave.prefault[:3]).max())
    return round(volts * math.sqrt(3) * vt_ratio / 1e3, 1) if vt_ratio and volts > 10 else None


def _description(
    records: Sequence[Record], ends: dict[str, PlayedEnd], window: tuple[float, float], align: str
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
