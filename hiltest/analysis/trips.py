"""When the relay that made a record tripped."""

import re
from collections.abc import Sequence

from ..errors import InputError
from ..phases.channel_map import ChannelMap
from ..phases.channel_names import words
from ..phases.trip_bits import trip_bits
from ..record import Record, Status

# SEL's pole trips, and the T400L's output contacts.
_POLE = re.compile(r"TP[ABC][12]?|3PT")
# Beside an SEL relay's TRIP, these are one of its equations or a lamp, and come at other times.
_NOT_THE_OUTPUT = re.compile(r"TRP?|.*LED.*")


def trip_names(records: Sequence[Record], trip: str | Sequence[str] | None) -> list[str | None]:
    """The trip channel asked for in each record. One name need only be in one of two records."""
    names = [trip] if isinstance(trip, str) else list(trip or ())
    if len(names) > len(records):
        raise InputError("give at most one trip channel for each record")
    if len(names) == len(records):
        return [*names]
    found: list[str | None] = [None] * len(records)
    errors = []
    for index, record in enumerate(records if names else ()):
        try:
            record.status_channel(names[0])
            found[index] = names[0]
        except InputError as error:
            errors.append(error)
    if len(errors) == len(records):
        raise errors[0]
    return found


def find_trip(
    record: Record, channels: ChannelMap, name: str | None, notes: list[str]
) -> tuple[str | None, float | None]:
    """The trip's status channel, as named or found by its name, and its first pick-up."""
    choices = [record.status_channel(name)] if name else _own_trips(record, channels)
    pickups = [(at_s, bit.name) for bit in choices if (at_s := _pickup_s(record, bit)) is not None]
    if pickups:
        at_s, name = min(pickups, key=lambda pickup: (pickup[0], pickup[1].upper() != "TRIP"))
        return name, at_s
    if name or any(bit.name.upper() == "TRIP" for bit in choices):
        notes.append(f"{choices[0].name if name else 'TRIP'} does not pick up")
    elif record.status:
        notes.append("no channel that looks like a trip picks up; name one with --trip")
    return name and choices[0].name, None


def _own_trips(record: Record, channels: ChannelMap) -> list[Status]:
    choices = trip_bits(record)
    if any(bit.name.upper() == "TRIP" for bit in choices):
        choices = [bit for bit in choices if not _NOT_THE_OUTPUT.fullmatch(bit.name.upper())]
    else:
        choices += [bit for bit in record.status if _POLE.fullmatch(bit.name.upper())]
    # A station's recorder also sees the trips of other bays.
    bay = words(" ".join(channels.inputs.values()))
    shared = [len(bay & words(bit.name)) for bit in choices]
    return [bit for bit, count in zip(choices, shared, strict=True) if count == max(shared)]


def _pickup_s(record: Record, status: Status) -> float | None:
    active = ~status.values if status.normal and status.values[0] else status.values
    rises = active[1:] & ~active[:-1]
    return float(record.time_s[1 + rises.argmax()]) if rises.any() else None
