"""Sorting the records of a folder into events, and analysing each."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..phases.events import join_events
from ..phases.line_sets import header_settings
from ..record import Record, read_record
from ..record.folder import record_files
from ..signals import WIDEBAND_HZ
from .clocks import clock_offset_s
from .findings import Analysis, analyze

MOST_RECORDS = 2000
_END_MARK = re.compile(r"(?:^|[\W_])(?:end[\W_]?)?(s|r|local|remote|near|far)(?=$|[\W_])", re.I)
_FIRST_ENDS = ("s", "local", "near")


@dataclass(frozen=True)
class Event:
    """One row of a folder's table. Only the findings are kept, and none of the samples."""

    files: tuple[Path, ...]
    start_ns: int | None = None
    findings: dict[str, Any] | None = None
    """As `Analysis.to_json` gives them."""
    problem: str | None = None
    """Why there are no findings."""


@dataclass(frozen=True, eq=False)
class _Entry:
    """What pairing needs of one relay's record of one event."""

    paths: tuple[Path, ...]
    outline: Record
    """The record without its samples."""
    fast: bool


def analyze_folder(
    folder: Path,
    read: Callable[[Path], Record] = read_record,
    study: Callable[[list[Record]], Analysis] = analyze,
) -> list[Event]:
    """Every record in a folder and below it, as events in order of time.

    Two records are one event if they overlap in time, come from different recorders and have no
    rival. A file that cannot be used is an event with a `problem`.
    """
    paths, unused = record_files(folder)
    if len(paths) > MOST_RECORDS:
        raise InputError(f"{folder} holds {len(paths):,} records; the limit is {MOST_RECORDS:,}")
    if not paths:
        raise InputError(f"{folder} holds no records")
    events, entries = list[Event](), list[_Entry]()
    for path in paths:
        try:
            entries.append(_entry((path,), read(path)))
        except InputError as error:
            events.append(Event((path,), problem=str(error)))
    for group, note in _paired(_joined(entries, read)):
        files = tuple(path for entry in group for path in entry.paths)
        event = Event(files, group[0].outline.start_ns)
        try:
            findings = study(join_events(read(path) for path in files)).to_json()
            findings["notes"] += [note] * bool(note)
            events.append(replace(event, findings=findings))
        except InputError as error:
            events.append(replace(event, problem=str(error)))
    events += [Event((path,), problem=why) for path, why in unused]
    return sorted(events, key=lambda e: (e.findings is None, e.start_ns is None, e.start_ns or 0))


def _entry(paths: tuple[Path, ...], record: Record) -> _Entry:
    span_s = np.array([0, record.duration_s])
    outline = replace(record, time_s=span_s, analog=(), status=())
    return _Entry(paths, outline, record.samples > WIDEBAND_HZ * record.duration_s)


def _joined(entries: list[_Entry], read: Callable[[Path], Record]) -> list[_Entry]:
    """With each relay's fast and slow record of one trigger as one entry."""
    result = list(entries)
    for fast in (entry for entry in entries if entry.fast):
        for slow in result:
            if slow.fast or _recorder(slow) != _recorder(fast) or not _overlap(fast, slow):
                continue
            both = join_events(read(path) for path in fast.paths + slow.paths)
            if len(both) == 1:
                result[result.index(fast)] = replace(fast, paths=fast.paths + slow.paths)
                result.remove(slow)
                break
    return result


def _recorder(entry: _Entry) -> tuple[str | None, ...]:
    settings = header_settings(entry.outline.header)
    return entry.outline.station, entry.outline.device, settings.text("SID"), settings.text("RID")


def _overlap(one: _Entry, other: _Entry) -> bool:
    offset_s = clock_offset_s([one.outline, other.outline], [])
    return offset_s is not None and -other.outline.duration_s < offset_s < one.outline.duration_s


def _mark(entry: _Entry) -> tuple[Path, str, str]:
    """The folder, the name without its mark of an end, and that mark: "fault_S" has "s"."""
    path = entry.paths[0]
    marks = list(_END_MARK.finditer(path.stem))
    if not marks:
        return path.parent, path.stem, ""
    mark = marks[-1]
    return path.parent, path.stem[: mark.start()] + path.stem[mark.end() :], mark[1].casefold()


def _likeness(one: _Entry, other: _Entry) -> tuple[bool, ...] | None:
    """How well two records fit as the ends of one event; None if they cannot be."""
    ours, theirs = _mark(one), _mark(other)
    named = ours[:2] == theirs[:2] and "" != ours[2] != theirs[2] != ""
    if not named:
        # A name that marks an end says which other record is meant.
        marked = ours[2] and theirs[2] and ours[1] != theirs[1] and ours[2] == theirs[2]
        dated = None not in (one.outline.start_ns, other.outline.start_ns)
        if marked or not dated or _recorder(one) == _recorder(other) or not _overlap(one, other):
            return None
        # One station's two relays may be on one end, or on two lines.
        stations = [_recorder(e)[2] or e.outline.station for e in (one, other)]
        if stations[0] and stations[0] == stations[1]:
            return None
    lengths = [header_settings(entry.outline.header).length_km for entry in (one, other)]
    if lengths[0] and lengths[1] and abs(lengths[0] / lengths[1] - 1) > 0.05:
        return None
    return named, one.fast == other.fast, all(lengths), ours[0] == theirs[0]


def _paired(entries: Sequence[_Entry]) -> Iterator[tuple[list[_Entry], str]]:
    """Each event's entries, with a note. Two are a pair if each fits the other best."""
    fits: dict[_Entry, dict[_Entry, tuple[bool, ...]]] = {entry: {} for entry in entries}
    for index, one in enumerate(entries):
        for other in entries[:index]:
            if (likeness := _likeness(one, other)) is not None:
                fits[one][other] = fits[other][one] = likeness
    best = {
        entry: [other for other, fit in own.items() if fit == max(own.values())]
        for entry, own in fits.items()
    }
    done = set()
    for entry in entries:
        if entry in done:
            continue
        others = best[entry]
        if len(others) == 1 and best[others[0]] == [entry]:
            done.add(others[0])
            yield sorted([entry, *others], key=lambda e: _mark(e)[2] not in _FIRST_ENDS), ""
        elif others:
            names = ", ".join(other.paths[0].name for other in others[:4])
            yield [entry], f"it was not paired, for want of one clear partner among {names}"
        else:
            yield [entry], ""
