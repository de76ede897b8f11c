"""Reading, mapping and analysing the records of the Record page."""

import re
from dataclasses import dataclass, field, replace

from hiltest.analysis.findings import Analysis, analyze
from hiltest.analysis.line_data import clock_offset_s
from hiltest.errors import InputError
from hiltest.phases.channel_map import ChannelMap, choose_channels
from hiltest.phases.ratios import parse_ratio
from hiltest.playback.stimulus import stimulus_from_records
from hiltest.record import Record
from hiltest.signals import ENDS, INPUTS, Stimulus

from ..plots.lanes import Sheet
from ..widgets.basic import milliseconds
from .plot_content import record_group

RATIOS = {"ct_ratio": "CT ratio", "vt_ratio": "VT ratio"}
NUMBERS = {
    "arrival_ms": "Arrival (ms)",
    "start_ms": "Play from (ms)",
    "stop_ms": "Play to (ms)",
    "frequency_hz": "Frequency (Hz)",
    "length_km": "Line length (km)",
    "travel_us": "Travel time (µs)",
}
OPTIONS = {
    **RATIOS,
    **NUMBERS,
    "side": "Values are",
    "trip": "Trip channel",
    "align arrival": "Align the ends on their arrivals",
}


@dataclass
class Study:
    """What came of the records and their maps."""

    maps: list[ChannelMap | None]
    problems: list[str] = field(default_factory=list)
    analysis: Analysis | None = None
    stimulus: Stimulus | None = None
    sheet: Sheet = field(default_factory=lambda: Sheet("", ()))


def in_form_terms(message: str) -> str:
    """The core's remedies name command-line options, which here are the form's fields."""
    message = re.sub(r"; [^;]*--map .*", "; choose the channels on the left", message)
    for name, caption in OPTIONS.items():
        message = message.replace("--" + name.replace("_", "-"), f"“{caption}”")
    return message


def _number(caption: str, text: str) -> float | None:
    try:
        return float(text) if text.strip() else None
    except ValueError:
        raise InputError(f"{caption}: {text!r} is not a number") from None


def _channel_map(record: Record, typed: dict[str, str]) -> ChannelMap:
    own = {name: typed[name] for name in INPUTS if typed.get(name)}
    channels = ChannelMap(inputs=own) if typed.keys() & set(INPUTS) else choose_channels(record)
    for name, caption in RATIOS.items():
        if typed.get(name, "").strip():
            ratio = parse_ratio(typed[name], caption)
            channels = replace(channels, **{name: ratio})  # type: ignore[arg-type]
    if (side := typed.get("side")) in ("primary", "secondary"):
        channels = replace(channels, side="primary" if side == "primary" else "secondary")
    return channels


def study_records(
    records: list[Record], typed: list[dict[str, str]], texts: dict[str, str], align: bool
) -> Study:
    """Map, analyse and prepare them as far as that goes. A mistake ends up in `problems`."""
    study = Study([None] * len(records))
    try:
        for index, record in enumerate(records):
            study.maps[index] = _channel_map(record, typed[index])
        maps = [channels for channels in study.maps if channels is not None]
        given = {name: _number(caption, texts[name]) for name, caption in NUMBERS.items()}
        if frequency_hz := given["frequency_hz"]:
            if not 10 <= frequency_hz <= 400:
                raise InputError(f"{frequency_hz:g} Hz is no power frequency")
            records = [replace(record, frequency_hz=frequency_hz) for record in records]
        try:
            study.analysis = analyze(
                records,
                maps,
                trip=texts["trip"] or None,
                length_km=given["length_km"],
                travel_us=given["travel_us"],
            )
        except InputError as error:
            study.problems.append(str(error))
        arrival_s, start_s, stop_s = (
            None if time_ms is None else time_ms / 1e3
            for time_ms in (given["arrival_ms"], given["start_ms"], given["stop_ms"])
        )
        study.stimulus = stimulus_from_records(
            records,
            maps,
            start_s=start_s,
            stop_s=stop_s,
            arrival_s=arrival_s,
            frequency_hz=given["frequency_hz"],
            align="arrival" if align else "clock",
        )
    except InputError as error:
        study.problems.insert(0, str(error))
    groups = []
    for index, record in enumerate(records):
        found = study.analysis.records[index] if study.analysis else None
        name, offset_s = f"End {ENDS[index]}", _offset_s(records[0], record)
        try:
            group = record_group(name, record, study.maps[index], found, offset_s)
        except InputError:
            group = record_group(name, record, None, None, offset_s)
        if study.stimulus and texts["arrival_ms"].strip():
            # Mark the instant that the shot will be timed from.
            arrival_s = study.stimulus.description["arrival_in_record_s"][ENDS[index]] + offset_s
            group = replace(group, arrival_s=arrival_s, trip_s=None, operate="")
        groups.append(group)
    study.sheet = Sheet("", tuple(groups), "the first sample", frequency_hz=records[0].frequency_hz)
    return study


def _offset_s(first: Record, record: Record) -> float:
    """By their time stamps, if those make them overlap."""
    offset_s = clock_offset_s([first, record], []) or 0.0
    return offset_s if -record.duration_s < offset_s < first.duration_s else 0.0


def findings(records: list[Record], study: Study) -> list[str]:
    """What the analysis found, then every remark."""
    lines = []
    for index, record in enumerate(records):
        rate = f" at {record.rate_hz / 1e3:g} kHz" if record.rate_hz else ""
        text = f"{ENDS[index]}: {record.samples:,} samples{rate}."
        if found := study.analysis and study.analysis.records[index]:
            if found.arrival_s is None:
                text += f" No arrival can be trusted: {found.reason}."
            else:
                text += f" Arrival at {milliseconds(found.arrival_s, found.uncertainty_s)}."
            text += f" Fault type {found.fault_type}." if found.fault_type else ""
        lines.append(text)
    if study.analysis and len(records) == 2:
        lines.append(f"{study.analysis.headline}.")
    notes = [*study.problems[study.stimulus is None :]]
    notes += [note for channels in study.maps if channels for note in channels.notes]
    notes += study.analysis.notes if study.analysis else ()
    notes += study.stimulus.warnings if study.stimulus else ()
    notes += [warning for record in records for warning in record.warnings]
    return lines + [f"• {in_form_terms(note)}" for note in dict.fromkeys(notes)]
