"""What two records say about the line between them and about each other's clocks."""

import re
from collections.abc import Sequence

from ..record import Record

_KM_PER_UNIT = {"km": 1.0, "mi": 1.609344}


def clock_offset_s(records: Sequence[Record], notes: list[str]) -> float | None:
    """How long after the first record the second starts; None if that is unknown."""
    first, second = records
    if first.origin_s is not None and second.origin_s is not None:
        notes.append("the files have no dates, so their time columns were taken to share one zero")
        return second.origin_s - first.origin_s
    if first.start_ns is None or second.start_ns is None:
        return None
    offset_ns = second.start_ns - first.start_ns
    if (first.utc_offset_s is None) != (second.utc_offset_s is None):
        # A clock without a zone keeps either UTC or the other's local time.
        zones_s = (second.utc_offset_s or 0) - (first.utc_offset_s or 0)
        offset_ns = min(offset_ns, offset_ns + zones_s * 10**9, key=abs)
    return offset_ns / 1e9


def line_from_headers(records: Sequence[Record]) -> tuple[float | None, float | None]:
    """The length in km and the travel time in µs, from the settings in an SEL relay's header.

    A length is used only where the header gives its unit.
    """
    length_km = travel_us = None
    for record in records:
        pattern = r'^[ \t]*(LL|LLUNIT|TWLPT)[ \t]*,[ \t]*"?(\d{1,9}(?:\.\d*)?|km|mi)"?[ \t]*$'
        found = {k.upper(): v.lower() for k, v in re.findall(pattern, record.header, re.M | re.I)}
        numbers = {key: float(value) for key, value in found.items() if value[0].isdigit()}
        scale = _KM_PER_UNIT.get(found.get("LLUNIT", ""), 0)
        length_km = length_km or numbers.get("LL", 0) * scale or None
        travel_us = travel_us or numbers.get("TWLPT") or None
    return length_km, travel_us
