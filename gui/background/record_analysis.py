"""Reading, mapping and analysing the records of the Record page."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path

from pydantic import TypeAdapter, ValidationError

from hiltest.analysis.clocks import clock_offset_s
from hiltest.analysis.findings import Analysis, RecordAnalysis, analyze
from hiltest.errors import InputError
from hiltest.network import Case
from hiltest.network.quantities import Length
from hiltest.phases.channel_map import ChannelMap, choose_channels
from hiltest.phases.events import join_events, with_bits_beside
from hiltest.phases.ratios import parse_ratio
from hiltest.playback.stimulus import stimulus_from_records
from hiltest.record import Record, read_record
from hiltest.relay import active_elements, settings_for
from hiltest.signals import ENDS, INPUTS, Stimulus
from hiltest.views import end_of_record, lattice_of_analysis

from ..plots.lanes import Group, Sheet
from ..widgets.basic import milliseconds
from .plot_content import record_group

RATIOS = {"ct_ratio": "CT ratio", "vt_ratio": "VT ratio"}
NUMBERS = {
    "arrival_ms": "Arrival (ms)",
    "start_ms": "Play from (ms)",
    "stop_ms": "Play to (ms)",
    "frequency_hz": "Frequency (Hz)",
    "length_km": "Line length",
    "travel_us": "Travel time (µs)",
    "clock_offset_s": "R's clock ahead (s)",
}
OPTIONS = {
    **RATIOS,
    **NUMBERS,
    "side": "Values are",
    "trip": "Trip channel",
    "align arrival": "Align the ends on their arrivals",
}


@dataclass(frozen=True)
class Choices:
    """What the page's form holds."""

    typed: list[dict[str, str]]
    """For each record, what was changed in its channel map."""
    texts: dict[str, str]
    align: bool = False
    far_end: bool = True
    """Whether a lone record's remote channels are used as end R."""
    case: Case | None = None
    """The line, if it is not to come from the headers."""
    unit: str = "km"
    """Of a length that is typed without one."""


@dataclass
class Study:
    """What came of the records and their maps."""

    maps: list[ChannelMap | None]
    problems: list[str] = field(default_factory=list)
    analysis: Analysis | None = None
    stimulus: Stimulus | None = None
    only_overcurrent: bool = False
    """Whether that is all that a reference relay would have for it."""
    sheet: Sheet = field(default_factory=lambda: Sheet("", ()))


def read_event(paths: Sequence[Path], kept: Sequence[Record] = ()) -> list[Record]:
    """One or two ends. A relay's megahertz record is joined with its slower one."""
    records = join_events([*kept, *map(read_record, paths)])
    if len(records) > 2:
        raise InputError(f"That is {len(records)} records. Open one, or one for each end.")
    return [with_bits_beside(record) for record in records]


def in_form_terms(message: str) -> str:
    """The core's remedies name command-line options, which here are the form's fields."""
    message = re.sub(r"; see --map R\.I=", "", message)
    message = re.sub(r"; --map R\.I=none", "; clearing “Use its far end's channels”", message)
    message = re.sub(r"; [^;]*--map .*", "; choose the channels on the left", message)
    for name, caption in OPTIONS.items():
        message = message.replace("--" + name.replace("_", "-"), f"“{caption}”")
    return message


def _length_km(text: str, unit: str) -> float | None:
    if not text.strip():
        return None
    try:
        named = text if re.search("[A-Za-z]", text) else f"{text} {unit}"
        return float(TypeAdapter(Length).validate_python(named))
    except ValidationError:
        raise InputError(f"{text!r} is not a line's length, such as 140 km or 87 mi") from None


def _number(caption: str, text: str) -> float | None:
    try:
        return float(text) if text.strip() else None
    except ValueError:
        raise InputError(f"{caption}: {text!r} is not a number") from None


def _channel_map(
    record: Record, typed: dict[str, str], far_end: bool, by_evidence: bool = False
) -> ChannelMap:
    own = {name: typed[name].strip() or "none" for name in INPUTS if name in typed}
    own |= {} if far_end else {"R.I": "none"}
    channels = choose_channels(record, own, by_evidence=by_evidence)
    for name, caption in RATIOS.items():
        if typed.get(name, "").strip():
            ratio = parse_ratio(typed[name], caption)
            channels = replace(channels, **{name: ratio})  # type: ignore[arg-type]
    if (side := typed.get("side")) in ("primary", "secondary"):
        channels = replace(channels, side="primary" if side == "primary" else "secondary")
    return channels


def study_records(records: list[Record], choices: Choices) -> Study:
    """Map, analyse and prepare them as far as that goes. A mistake ends up in `problems`."""
    study, texts = Study([None] * len(records)), choices.texts
    far_end = choices.far_end and len(records) == 1
    shown: list[ChannelMap | None] = [None] * len(records)
    for index, (record, typed) in enumerate(zip(records, choices.typed, strict=True)):
        try:
            shown[index] = study.maps[index] = _channel_map(record, typed, far_end)
        except InputError as error:
            study.problems.append(str(error))
            # Of several circuits, analysis may take the faulted one. Playback never guesses.
            with suppress(InputError):
                shown[index] = _channel_map(record, typed, far_end, by_evidence=True)
    given: dict[str, float | None] = {}
    try:
        given = {n: _number(text, texts[n]) for n, text in NUMBERS.items() if n != "length_km"}
        given["length_km"] = _length_km(texts["length_km"], choices.unit)
        if frequency_hz := given["frequency_hz"]:
            if not 10 <= frequency_hz <= 400:
                raise InputError(f"{frequency_hz:g} Hz is no power frequency")
            records = [replace(record, frequency_hz=frequency_hz) for record in records]
        if all(shown):
            _analyse(study, records, [each for each in shown if each], given, choices)
        if all(study.maps):
            study.stimulus = _stimulus(records, [m for m in study.maps if m], given, choices)
            with suppress(InputError):
                held = settings_for(study.stimulus.nameplate, "S")
                study.only_overcurrent = active_elements(held) == ("OC",)
    except InputError as error:
        study.problems.insert(0, str(error))
    study.sheet = _sheet(study, records, shown, given, choices)
    return study


def _analyse(
    study: Study,
    records: list[Record],
    maps: list[ChannelMap],
    given: dict[str, float | None],
    choices: Choices,
) -> None:
    try:
        study.analysis = analyze(
            records,
            maps,
            trip=choices.texts["trip"] or None,
            length_km=given["length_km"],
            travel_us=given["travel_us"],
            case=choices.case,
            clock_offset_s=given["clock_offset_s"],
        )
    except InputError as error:
        study.problems.append(str(error))


def _stimulus(
    records: list[Record], maps: list[ChannelMap], given: dict[str, float | None], choices: Choices
) -> Stimulus:
    arrival_s, start_s, stop_s = (
        None if time_ms is None else time_ms / 1e3
        for time_ms in (given["arrival_ms"], given["start_ms"], given["stop_ms"])
    )
    return stimulus_from_records(
        records,
        maps,
        start_s=start_s,
        stop_s=stop_s,
        arrival_s=arrival_s,
        frequency_hz=given["frequency_hz"],
        align="arrival" if choices.align else "clock",
        clock_offset_s=given["clock_offset_s"],
        nameplate=choices.case.nameplate if choices.case else None,
    )


def _sheet(
    study: Study,
    records: list[Record],
    maps: list[ChannelMap | None],
    given: dict[str, float | None],
    choices: Choices,
) -> Sheet:
    ends = list(zip(records, maps, strict=True))
    offsets_s = [0.0, 0.0]
    if len(records) == 2:
        offsets_s[1] = _offset_s(records, given.get("clock_offset_s"))
    elif maps[0] and maps[0].remote:
        ends.append((replace(records[0], status=()), maps[0].far_end))
    groups: list[Group] = []
    for index, (record, channels) in enumerate(ends):
        name, offset_s, end = ENDS[index], offsets_s[index], None
        found = study.analysis.records[index] if study.analysis else None
        typed_s = None
        if study.stimulus and given.get("arrival_ms") is not None:
            typed_s = study.stimulus.description["arrival_in_record_s"][name]
        if found and found.found and not record.frequency_hz:
            record = replace(record, frequency_hz=found.found.frequency_hz)
        if channels:
            with suppress(InputError):
                end = end_of_record(
                    record,
                    channels,
                    name,
                    arrival_s=(found.arrival_s if found else None) if typed_s is None else typed_s,
                    offset_s=offset_s,
                    nameplate=study.stimulus.nameplate if study.stimulus else None,
                )
        group = record_group(f"End {name}", record, end, found, offset_s)
        if typed_s is not None:
            # Mark the instant that the shot will be timed from.
            group = replace(group, arrival_s=typed_s + offset_s, trip_s=None, operate="")
        groups.append(group)
    lattice = lattice_of_analysis(study.analysis) if study.analysis else None
    return Sheet(
        "",
        tuple(groups),
        "the first sample",
        length_km=(lattice and lattice.line.length_km) or 1,
        frequency_hz=records[0].frequency_hz,
        lattice=lattice,
        waves_from="Recorded",
    )


def _offset_s(records: list[Record], shift_s: float | None) -> float:
    """By their time stamps, if those make them overlap."""
    with suppress(InputError):
        offset_s = clock_offset_s(records, [], shift_s) or 0.0
        if -records[1].duration_s < offset_s < records[0].duration_s:
            return offset_s
    return 0.0


def headline(study: Study) -> str:
    """The main finding of the analysis."""
    found = study.analysis
    if found is None:
        return ""
    both = len(found.records) == 2
    return f"{found.fault_type} fault. " * bool(both and found.fault_type) + found.headline


def _of_end(found: RecordAnalysis, located: bool) -> str:
    if found.arrival_s is None:
        return f" No arrival can be trusted: {found.reason}."
    text = f" Arrival at {milliseconds(found.arrival_s, found.uncertainty_s)}."
    text += f" Fault type {found.fault_type}." if found.fault_type else ""
    if found.operate_us is not None:
        doubt_s = (found.operate_uncertainty_us or 0) / 1e6
        text += f" {found.trip} after {milliseconds(found.operate_us / 1e6, doubt_s)}."
    if not located and (places := [f"{km:.2f} km" for km in found.candidates_km[:3]]):
        text += f" Its own echoes suggest {', or '.join(places)} from this end."
    return text


def findings(records: list[Record], study: Study) -> list[str]:
    """What the analysis found, then every remark."""
    lines, analysis, stimulus = [], study.analysis, study.stimulus
    results = analysis.records if analysis else ()
    located = analysis is not None and analysis.location_km is not None
    for index, end in enumerate(ENDS[: max(len(records), len(results))]):
        if index < len(records):
            record = records[index]
            rate = f" at {record.rate_hz / 1e3:g} kHz" if record.rate_hz else ""
            text = f"{end}: {record.samples:,} samples{rate}."
            if record.status_step_s and len(record.files) > 1:
                text += f" The relay's bits are from {record.files[-1].stem}."
        else:
            text = f"{end}: {', '.join(results[index].channels.inputs.values())} of that record."
        lines.append(text + (_of_end(results[index], located) if results else ""))
    if analysis and analysis.length_km and analysis.travel_us:
        lines.append(f"Line: {analysis.length_km:.2f} km, {analysis.travel_us:.2f} µs.")
    notes = [*study.problems[stimulus is None :]]
    if study.only_overcurrent:
        notes.append(
            "with no line impedances, a built-in bench's relay has only overcurrent; "
            "if these records are of the current line, choose it under “Line data”"
        )
    notes += [
        note for channels in study.maps if channels and not analysis for note in channels.notes
    ]
    notes += analysis.notes if analysis else ()
    notes += stimulus.warnings if stimulus else ()
    notes += [warning for record in records for warning in record.warnings]
    return lines + [f"• {in_form_terms(note)}" for note in dict.fromkeys(notes)]
