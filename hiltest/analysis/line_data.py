"""What two records say about the line between them and about each other's clocks."""

import re
from collections.abc import Sequence
from dataclasses import dataclass

from ..errors import InputError
from ..record import Record

LIGHT_KM_PER_S = 299_792.458
OVERHEAD_SPEED = 0.985
# No line is so long that its ends see one event further apart than this.
FARTHEST_S = 0.01
# Time zones differ by whole quarters of an hour, up to 26 hours.
_QUARTER_NS, _MOST_QUARTERS = 900 * 10**9, 104
_KM_PER_UNIT = {"km": 1.0, "mi": 1.609344}


@dataclass(frozen=True)
class Line:
    """As much as is known of the line."""

    length_km: float | None
    travel_s: float | None
    assumed: bool = False
    """The travel time comes from the length and a typical speed, which may be 1.5% off."""

    @property
    def travel_us(self) -> float | None:
        """The travel time in µs."""
        return self.travel_s and round(self.travel_s * 1e6, 9)


def line_of(
    records: Sequence[Record], length_km: float | None = None, travel_us: float | None = None
) -> Line:
    """The line as given, or else as the headers have it, checked for sense."""
    header_km, header_us = _from_headers(records)
    length_km = header_km if length_km is None else length_km
    travel_us = header_us if travel_us is None else travel_us
    for name, value in (("length in km", length_km), ("travel time in µs", travel_us)):
        if value is not None and not 0 < value < 1e5:
            raise InputError(f"the line's {name} must be above 0 and below 100,000, not {value:g}")
    if travel_us is None:
        travel_s = length_km and length_km / (OVERHEAD_SPEED * LIGHT_KM_PER_S)
        return Line(length_km, travel_s, assumed=bool(length_km))
    # A little over is a rounded figure; a cable's waves still make a third of it.
    if length_km and not 0.2 < (speed := length_km / travel_us * 1e6 / LIGHT_KM_PER_S) < 1.02:
        raise InputError(
            f"{length_km:g} km in {travel_us:g} µs is {speed:.3g} times the speed of light; "
            "the travel time is one way, end to end"
        )
    return Line(length_km, travel_us * 1e-6)


def clock_offset_s(records: Sequence[Record], notes: list[str]) -> float | None:
    """How long after the first record the second starts; None if that is unknown."""
    first, second = records
    if first.origin_s is not None and second.origin_s is not None:
        notes.append("the files have no dates, so their time columns were taken to share one zero")
        return second.origin_s - first.origin_s
    if first.start_ns is None or second.start_ns is None:
        return None
    offset_ns = second.start_ns - first.start_ns
    quarters = round(offset_ns / _QUARTER_NS)
    rest_ns = offset_ns - quarters * _QUARTER_NS
    zoneless = None in (first.utc_offset_s, second.utc_offset_s)
    overlap = -second.duration_s < rest_ns / 1e9 < first.duration_s
    if zoneless and overlap and 0 < abs(quarters) <= _MOST_QUARTERS:
        notes.append(
            f"a record has no time zone, and the clocks are {abs(quarters) / 4:g} h apart; "
            "that was taken as the difference between their zones"
        )
        offset_ns = rest_ns
    return offset_ns / 1e9


def _from_headers(records: Sequence[Record]) -> tuple[float | None, float | None]:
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
