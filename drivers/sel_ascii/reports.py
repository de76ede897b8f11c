"""Reading a relay's replies. Each reader raises ValueError for what it cannot trust."""

import csv
import math
import re
from collections.abc import Mapping
from datetime import datetime, timedelta

from hiltest.bench.instruments import EventSummary, Identity, RelayEvent

# A T400L puts the station's and company's names, spaces and all, into its file names.
FILE_NAME = r"\w[\w.,+&'()#@!=~ -]{0,120}?\.[A-Za-z]{3}"
_LISTED = re.compile(r"^[ \t]*(\S.{0,200}?(?<!\d)(\d{1,12})\.[A-Za-z]{3})(?=\s|$)", re.MULTILINE)
_ROW = re.compile(r"\s*(\d+)\s+(\d+)/(\d+)/(\d+)\s+(\d+):(\d+):(\d+(?:\.\d+)?)\s+(.*?)\s*")


def checksum(text: str) -> str:
    """The last field of a Compressed ASCII line that begins with `text`, comma included."""
    return f'"{sum(text.encode("latin-1")) % 65536:04X}"'


def _records(reply: str) -> list[list[str]]:
    """The fields of each Compressed ASCII line, once its checksum is found right."""
    lines = []
    for line in filter(None, (line.strip() for line in re.split(r"[\r\n]", reply))):
        text, comma, last = line.rpartition(",")
        if last.upper() != checksum(text + comma):
            raise ValueError(f"wrong checksum in {line[:80]!r}")
        lines.append(text)
    return [[field.strip() for field in row] for row in csv.reader(lines, skipinitialspace=True)]


def read_identity(reply: str) -> Identity:
    """From ID. Only some relays give a serial number; the others go by their device name."""
    fields = {key: value.strip() for key, value in re.findall(r'"(\w+)=([^"]*)"', reply)}
    if not fields.get("FID"):
        raise ValueError("it has no FID")
    maker, _, model = re.split(r"-[RX]\d{3}", fields["FID"])[0].partition("-")
    return Identity(
        maker=maker,
        model=model,
        serial=fields.get("SERIALNO") or f"named {fields.get('DEVID') or 'nothing'}",
        firmware=fields["FID"],
    )


def read_events(reply: str, date_order: str, states: Mapping[str, bool]) -> list[RelayEvent]:
    """From SER, oldest first. Rows that are no change of an element are left out."""
    rows = [row for line in reply.splitlines() if (row := _ROW.fullmatch(line))]
    rows.sort(key=lambda row: -int(row[1]))
    if [int(row[1]) for row in rows] != list(range(len(rows), 0, -1)):
        raise ValueError("some of its rows are missing")
    if not rows and "no ser data" not in reply.lower():
        raise ValueError("it has no rows in a known layout")
    events = []
    for row in rows:
        element, _, state = " ".join(row[8].split()).rpartition(" ")
        if state.lower() in states:
            order = "ymd" if len(row[2]) == 4 else date_order
            date = dict(zip(order, map(int, row.group(2, 3, 4)), strict=True))
            time = _time(date["y"], date["m"], date["d"], int(row[5]), int(row[6]), float(row[7]))
            events.append(RelayEvent(time, element, states[state.lower()]))
    return events


def read_summary(reply: str) -> EventSummary | None:
    """From CHI, whose columns vary between relays, and so are found by label."""
    records = _records(reply)
    start = next((n for n, record in enumerate(records) if "REC_NUM" in record), None)
    if start is None or start + 1 == len(records):
        if start is None and ["No Data Available"] not in records:
            raise ValueError("it has no REC_NUM column")
        return None
    newest = dict(zip(records[start], records[start + 1], strict=True))
    try:
        whole = (int(newest[label]) for label in ("YEAR", "MONTH", "DAY", "HOUR", "MIN"))
        seconds = int(newest["SEC"]) + float(newest["MSEC"]) / 1e3
        year, month, day, hour, minute = whole
        return EventSummary(
            number=int(newest.get("REF_NUM") or newest["REC_NUM"]),
            time=_time(year, month, day, hour, minute, seconds),
            fault_type=newest["EVENT"],
            location=_location(newest.get("LOCATION", "")),
            targets=tuple(newest.get("TARGETS", "").split()),
        )
    except KeyError as missing:
        raise ValueError(f"it has no {missing.args[0]} column") from None


def read_directory(reply: str) -> list[str]:
    """From FILE DIR EVENTS: the files that end in an event number, by that number."""
    found = _LISTED.findall(reply)
    return [name for name, _ in sorted(found, key=lambda entry: (int(entry[1]), entry[0]))]


def _time(year: int, month: int, day: int, hour: int, minute: int, seconds: float) -> datetime:
    start = datetime(year + 2000 * (year < 100), month, day, hour, minute)
    if not 0 <= seconds < 61:
        raise ValueError(f"{seconds} is no number of seconds")
    return start + timedelta(microseconds=round(seconds * 1e6))


def _location(text: str) -> float | None:
    """A relay that found no location prints dollar signs."""
    try:
        return float(text) if math.isfinite(float(text)) else None
    except ValueError:
        return None
