"""How the clocks of two recorders stand to each other, and how far they can be trusted."""

import math
from collections.abc import Sequence

from ..errors import InputError
from ..phases.line_sets import header_settings
from ..record import Record

# No line is so long that its ends see one event further apart than this.
FARTHEST_S = 0.01
# Time zones differ by whole quarters of an hour, up to 26 hours.
_QUARTER_NS, _MOST_QUARTERS = 900 * 10**9, 104
# What two satellite clocks and their wiring leave, with dates that are cut to whole microseconds.
_LOCKED_S = 1e-6


def clock_offset_s(
    records: Sequence[Record], notes: list[str], shift_s: float | None = None
) -> float | None:
    """How long after the first record the second starts; None if that is unknown.

    `shift_s` is how far the second's clock is ahead. Without it, a difference between time zones
    is forgiven if the records then overlap.
    """
    first, second = records
    if shift_s is not None and not abs(shift_s) < 1e10:
        raise InputError(f"the clock offset must be a number of seconds, not {shift_s:g}")
    if first.origin_s is not None and second.origin_s is not None:
        notes.append("the files have no dates, so their time columns were taken to share one zero")
        return second.origin_s - first.origin_s - (shift_s or 0)
    if first.start_ns is None or second.start_ns is None:
        return None
    offset_ns = second.start_ns - first.start_ns
    if shift_s is not None:
        return (offset_ns - round(shift_s * 1e9)) / 1e9
    quarters = round(offset_ns / _QUARTER_NS)
    rest_ns = offset_ns - quarters * _QUARTER_NS
    zoneless = None in (first.utc_offset_s, second.utc_offset_s)
    overlap = -second.duration_s - FARTHEST_S < rest_ns / 1e9 < first.duration_s + FARTHEST_S
    if overlap and 0 < abs(quarters) <= _MOST_QUARTERS and (zoneless or quarters % 4 == 0):
        cause = "a record has no time zone, and" if zoneless else "both state their time zone, but"
        notes.append(
            f"{cause} the clocks are {abs(quarters) / 4:g} h apart; "
            "that was taken as a difference of zones, which --clock-offset-s overrides"
        )
        offset_ns = rest_ns
    return offset_ns / 1e9


def clock_error_s(records: Sequence[Record], notes: list[str], vouched: bool = False) -> float:
    """How far two recorders' clocks may differ. The user has `vouched` by giving their offset."""
    if all(record.origin_s is not None for record in records):
        return 0.0
    stated_s = sum(record.clock_error_s or 0 for record in records)
    if stated_s > _LOCKED_S and _locked_to_each_other(records):
        notes.append("the relays had no satellite clock, but were locked to each other")
        return _LOCKED_S
    return _LOCKED_S if vouched else math.hypot(_LOCKED_S, stated_s)


def _locked_to_each_other(records: Sequence[Record]) -> bool:
    """As two SEL-T400L relays are over their fibre: one then takes its time from the other."""
    bits = [bit for record in records for bit in record.status if bit.name.upper() == "87SYN"]
    if bits and not all(bit.values.all() for bit in bits):
        return False
    sources = [header_settings(record.header).text("Time_Source") or "" for record in records]
    follows = any(source.casefold().startswith("remote") for source in sources)
    return len(bits) == len(records) or (follows and all(sources))
