"""What a relay says about a shot through its link: its record, its events and its location."""

from collections.abc import Callable
from functools import partial
from pathlib import PurePosixPath
from typing import TypeVar

from hiltest import Shot
from hiltest.bench.instruments import EventSummary, RelayLink
from hiltest.errors import InputError
from hiltest.record import Record, record_from_files
from hiltest.sequence import Test

_POLL_S = 0.5
_PATIENCE_S = 10.0
_COMTRADE = (".CFG", ".DAT", ".CFF")
Found = TypeVar("Found")


def linked(test: Test) -> bool:
    """Whether every relay under test has a link."""
    return all(end in test.bench.links for end in test.ends)


def need_link(test: Test) -> None:
    """Do not run this step without a link to every relay."""
    for end in test.ends:
        if end not in test.bench.links:
            test.skip(f"there is no link to the relay at end {end}")


def new_record(test: Test, end: str, known: list[str]) -> Record:
    """The fastest-sampled event record that is not among the `known` files."""
    link = test.bench.links[end]

    def new_files() -> list[PurePosixPath]:
        names = (PurePosixPath(name) for name in link.event_files() if name not in known)
        files = [name for name in names if name.suffix.upper() in _COMTRADE]
        # A relay lists a record's configuration while it is still writing the samples.
        return files if any(name.suffix.upper() != ".CFG" for name in files) else []

    events: dict[str, dict[str, bytes]] = {}
    for file in _patiently(test, new_files) or ():
        test.bench.raise_if_stopped()
        events.setdefault(file.stem, {})[str(file)] = link.download(str(file))
    if not events:
        raise AssertionError(
            f"The relay at end {end} stored no record of the event: nothing reaches its inputs, "
            "or its recorder is off"
        )
    try:
        return max(map(record_from_files, events.values()), key=lambda one: one.rate_hz or 0)
    except InputError as error:
        test.skip(f"the record of the relay at end {end} cannot be read: {error}")


def asserted_by(test: Test, name: str) -> tuple[Shot, dict[str, set[str]]]:
    """Fire a declared shot, and give the elements that each relay logged as asserted."""
    links = {end: test.bench.links[end] for end in test.ends}
    before = {end: set(link.events()) for end, link in links.items()}
    shot = test.fire(name)
    return shot, {
        end: {row.element for row in link.events() if row.asserted and row not in before[end]}
        for end, link in links.items()
    }


def locate(test: Test, fire: Callable[[], Shot]) -> dict[str, float | None]:
    """Where each relay places the fault that `fire` plays, in km from its own end."""
    links = {end: test.bench.links[end] for end in test.ends if end in test.bench.links}
    before = {end: link.summary() for end, link in links.items()}
    shot = fire()
    places = {end: relay.location_km for end, relay in shot.relays.items()}
    if not any(places.values()):
        need_link(test)
    for end, link in links.items():
        summary = _patiently(test, partial(_newer, link, before[end]))
        if summary is not None and summary.location is not None:
            places[end] = summary.location * test.parameters["km_per_relay_unit"]
    return places


def _newer(link: RelayLink, old: EventSummary | None) -> EventSummary | None:
    summary = link.summary()
    return None if summary == old else summary


def _patiently(test: Test, look: Callable[[], Found]) -> Found:
    """A real relay takes a few seconds to write up an event."""
    for _ in range(round(_PATIENCE_S / _POLL_S)):
        if found := look():
            return found
        test.wait(_POLL_S)
    return look()
