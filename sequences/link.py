"""What a relay says through its link: its settings, its events, its records and its location."""

import re
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import PurePosixPath
from typing import TypeVar

from hiltest import Shot
from hiltest.bench.instruments import EventSummary, RelayEvent, RelayLink
from hiltest.errors import InputError
from hiltest.record import Record, record_from_files
from hiltest.sequence import Test
from hiltest.settings.sel import KM_PER_UNIT, SelSettings, parse_sel_settings

from .intended import intended, profile

_POLL_S = 0.5
_PATIENCE_S = 10.0
_COMTRADE = (".CFG", ".DAT", ".HDR", ".CFF")
_ROWS = (128, 512, 2048)
_LOGGED_KEY = re.compile(r"(?:SER|SITM)\d+")
Found = TypeVar("Found")


def linked(test: Test) -> bool:
    """Whether every relay under test has a link."""
    return all(end in test.bench.links for end in test.ends)


def need_link(test: Test) -> None:
    """Do not run this step without a link to every relay."""
    for end in test.ends:
        if end not in test.bench.links:
            test.skip(f"there is no link to the relay at end {end}")


def settings_as_found(test: Test, end: str) -> SelSettings:
    """The relay's own listing, read once. A simulated relay is set by the first shot."""
    if (name := f"listing {end}") not in test.memory:
        text = test.bench.links[end].settings()
        test.memory[name] = parse_sel_settings(text, f"the relay at end {end}")
    found: SelSettings = test.memory[name]
    return found


def logged_bits(test: Test, end: str) -> set[str]:
    """The bits that the relay's settings put in its sequence of events."""
    found = settings_as_found(test, end)
    return {b for key in found.values if _LOGGED_KEY.fullmatch(key) for b in found.bits(key) or ()}


def last_row(test: Test, end: str) -> RelayEvent | None:
    """The newest row of the sequence of events, by which to know those that follow."""
    return next(iter(test.bench.links[end].recent_events(1)), None)


def rows_since(test: Test, end: str, last: RelayEvent | None) -> list[RelayEvent]:
    """The rows after `last`. It asks for a few first, since all take a minute on a serial port."""
    for count in _ROWS:
        rows = test.bench.links[end].recent_events(count)
        if last in rows:
            return rows[len(rows) - rows[::-1].index(last) :]
        if len(rows) < count:
            break
    return rows


def new_files(test: Test, end: str, known: Iterable[str]) -> list[str]:
    """The files of the records that are not among the `known` ones, once they are written."""
    link, old = test.bench.links[end], set(known)

    def look() -> list[str]:
        files = [
            name for name in link.event_files() if name not in old and _suffix(name) in _COMTRADE
        ]
        # A relay lists a record's configuration while it is still writing the samples.
        return files if {".DAT", ".CFF"} & set(map(_suffix, files)) else []

    return _patiently(test, look)


def fetch_record(test: Test, end: str, files: Iterable[str], waves: bool) -> Record:
    """Of an event's records, only the one that holds its waves, or else its bits.

    The profile tells them apart by name. Without that, the fastest-sampled is taken for both.
    """
    events: dict[str, list[str]] = {}
    for name in files:
        events.setdefault(PurePosixPath(name).stem, []).append(name)
    stems = list(events)
    if names := profile(test, end).records:
        wanted = (names.waves_kind if waves else names.bits_kind).upper()
        kinds = {stem: (names.parse(stem) or {}).get("kind", "").upper() for stem in stems}
        # Switching the test set off may trigger a second event, so the first is the shot's.
        stems = [stem for stem in stems if kinds[stem] == wanted][:1] or stems
    link, records = test.bench.links[end], []
    for stem in stems:
        contents = {}
        for name in events[stem]:
            test.bench.raise_if_stopped()
            told = partial(test.progress, f"Fetching {name} from the relay at end {end}")
            contents[name] = link.download_with_progress(name, told)
        try:
            records.append(record_from_files(contents))
        except InputError as error:
            test.skip(f"the record of the relay at end {end} cannot be read: {error}")
    return max(records, key=lambda one: one.rate_hz or 0)


def new_record(test: Test, end: str, known: list[str]) -> Record:
    """The fastest-sampled event record that is not among the `known` files."""
    return fetch_record(test, end, need_files(test, end, known), waves=True)


def need_files(test: Test, end: str, known: list[str]) -> list[str]:
    """Like `new_files`, for a fault that must have been recorded."""
    files = new_files(test, end, known)
    assert files, (
        f"The relay at end {end} stored no record of the event: nothing reaches its inputs, "
        "or its recorder is off"
    )
    return files


def asserted_by(test: Test, name: str) -> tuple[Shot, dict[str, set[str]]]:
    """Fire a declared shot, and give the bits that each relay logged as asserted."""
    before = {end: last_row(test, end) for end in test.ends}
    shot = test.fire(name)
    return shot, {
        end: {row.element for row in rows_since(test, end, last) if row.asserted}
        for end, last in before.items()
    }


def locate(test: Test, fire: Callable[[], Shot]) -> dict[str, float | None]:
    """Where each relay places the fault that `fire` plays, in km from its own end."""
    links = {end: test.bench.links[end] for end in test.ends if end in test.bench.links}
    before = {end: link.summary() for end, link in links.items()}
    shot = fire()
    places = {end: relay.location_km for end, relay in shot.relays.items()}
    if not any(places.values()) and test.bench.setup is not None:
        need_link(test)
    for end, link in links.items():
        summary = _patiently(test, partial(_newer, link, before[end]))
        if summary is not None and summary.location is not None:
            places[end] = summary.location * _km_per_unit(test, end)
    return places


def _km_per_unit(test: Test, end: str) -> float:
    """The parameter; or else the unit in the relay's own settings, or in the intended ones."""
    return float(
        test.parameters["km_per_relay_unit"]
        or KM_PER_UNIT.get(settings_as_found(test, end).length_unit or "")
        or intended(test, end).km_per_length_unit
        or 1.0
    )


def _suffix(name: str) -> str:
    return PurePosixPath(name).suffix.upper()


def _newer(link: RelayLink, old: EventSummary | None) -> EventSummary | None:
    summary = link.summary()
    return None if summary == old else summary


def _patiently(test: Test, look: Callable[[], Found]) -> Found:
    """A real relay takes a few seconds to write up an event."""
    for _ in range(0 if test.bench.simulated else round(_PATIENCE_S / _POLL_S)):
        if found := look():
            return found
        test.wait(_POLL_S)
    return look()
