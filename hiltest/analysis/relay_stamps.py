"""The wave times and the location that an SEL relay wrote into its record's header."""

import re
from datetime import UTC, datetime

from ..phases.line_sets import header_settings
from ..record import Record
from ..units import KM_PER_UNIT

_STAMP = re.compile(r"(\d{4})/(\d\d)/(\d\d), ?(\d\d):(\d\d):(\d\d)\.(\d{1,9})")
_PLACE = re.compile(r"(\d{1,4}(?:\.\d+)?) ?\((km|mi)\)", re.I)


def wave_stamp_s(record: Record, remote: bool = False) -> float | None:
    """When an SEL-T400L saw the first wave at its own or the far end, from the first sample."""
    key = "First_TW_Time_Remote" if remote else "First_TW_Time_Local"
    match = _STAMP.fullmatch(header_settings(record.header).text(key) or "")
    if not match or record.start_ns is None:
        return None
    try:
        year, month, day, hour, minute, second = (int(part) for part in match.groups()[:6])
        whole_s = round(datetime(year, month, day, hour, minute, second, tzinfo=UTC).timestamp())
    except ValueError:
        return None
    # The header keeps the same clock as the dates in the CFG.
    stamp_ns = (whole_s - (record.utc_offset_s or 0)) * 10**9 + int(match[7].ljust(9, "0"))
    at_s = (stamp_ns - record.start_ns) / 1e9
    return at_s if 0 <= at_s <= record.duration_s else None


def relay_location_km(record: Record) -> float | None:
    """The relay's own two-ended result. A T400L's `Fault_Location` may be by any method."""
    text = header_settings(record.header).text("DE_TW_Location", "TW Location", "TW_LOCATION")
    match = _PLACE.fullmatch(text or "")
    return float(match[1]) * KM_PER_UNIT[match[2].lower()] if match else None
