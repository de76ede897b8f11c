"""The COMTRADE configuration file, read by what each line holds rather than by its year."""

import math
import re
from dataclasses import dataclass, field, replace
from datetime import datetime, timedelta

import numpy as np

from ..errors import InputError
from ..text import shorten
from .record import Analog, Side, Status, check_size

DATA_TYPES = {"ASCII": None, "BINARY": "<i2", "BINARY32": "<i4", "FLOAT32": "<f4"}
EPOCH = datetime(1970, 1, 1)

_NUMBER = re.compile(r"[+-]?(\d+\.?\d*|\.\d+)([ed][+-]?\d+)?", re.I | re.A)
_DATE = re.compile(r"(\d{1,4})[/.-](\d{1,2})[/.-](\d{1,4})", re.A)
_TIME = re.compile(r"(\d{1,2}):(\d{1,2}):(\d{1,2})(?:[.,](\d*))?", re.A)
_ZONE = re.compile(r"([+-]?)(\d{1,2})(?:h(\d{0,2}))?", re.I | re.A)
_MIXED_UNIT = re.compile(r"([VA\u0412\u0410]) */ *([kK\u043a\u041a]\1)")
_SIDES: dict[str, Side] = {"P": "primary", "S": "secondary"}
_DECIMAL_COMMA = "(a decimal comma would cause this: COMTRADE needs points)"


@dataclass(frozen=True)
class Column:
    """An analog channel without its values, which are gain * raw + offset."""

    channel: Analog
    gain: float
    offset: float
    raw_max: float


@dataclass
class Config:
    """All that a CFG says."""

    station: str
    device: str
    year: int
    columns: list[Column] = field(default_factory=list)
    status: list[Status] = field(default_factory=list)
    frequency_hz: float | None = None
    segments: list[tuple[float, int]] = field(default_factory=list)
    """The rate, or 0, and the number of the last sample at that rate."""
    start_ns: int | None = None
    trigger_s: float | None = None
    data_type: str = "ASCII"
    stamp_s: float = 1e-6
    utc_offset_s: int | None = None
    clock_error_s: float | None = None

    @property
    def samples(self) -> int:
        """The declared number of rows."""
        return self.segments[-1][1]


class _Lines:
    def __init__(self, text: str, source: str) -> None:
        self.source = source
        self.lines = text.rstrip("\x00\x1a \t\n").split("\n")
        self.number = 0

    @property
    def left(self) -> int:
        return len(self.lines) - self.number

    def take(self, what: str | None) -> list[str]:
        """The fields of the next line that has any. With no `what`, the file may end here."""
        while self.left:
            self.number += 1
            line = self.lines[self.number - 1]
            if line.strip(", \t\x00\x1a"):
                # Fixed-width names are padded with NUL, and an escape must not reach a terminal.
                return [part.strip() for part in re.sub(r"[\x00-\x1f]", " ", line).split(",")]
        if what is None:
            return []
        raise InputError(f"{self.source} ends before {what}")

    def error(self, problem: str) -> InputError:
        line = shorten(self.lines[self.number - 1].strip())
        return InputError(f"{self.source}, line {self.number}: {problem}: {line}")

    def real(self, text: str, what: str, blank: float | None = None) -> float:
        if not text and blank is not None:
            return blank
        if _NUMBER.fullmatch(text) and math.isfinite(
            value := float(text.lower().replace("d", "e"))
        ):
            return value
        raise self.error(f"{what} must be a number")

    def whole(self, text: str, what: str) -> int:
        value = self.real(text, what)
        if value < 0 or not value.is_integer():
            raise self.error(f"{what} must be a whole number, zero or more")
        return int(value)

    def numbers(self, what: str, count: int) -> list[str]:
        fields = _trimmed(self.take(what))
        if len(fields) != count:
            hint = f" {_DECIMAL_COMMA}" if len(fields) > count else ""
            raise self.error(f"expected {what}{hint}")
        return fields


def parse_cfg(text: str, source: str, warnings: list[str]) -> Config:
    """Read a CFG of any revision, adding to `warnings` what is doubtful but not fatal."""
    lines = _Lines(text, source)
    config = _identity(lines)
    analog, status = _counts(lines, warnings)
    config.columns = [_column(lines) for _ in range(analog)]
    rows = [lines.take("its last status channel") for _ in range(status)]
    config.status = _statuses(rows, config.year)
    # A recorder that does not know the frequency leaves its line blank.
    rest = [line.strip() for line in lines.lines[lines.number :][:3]]
    if len(rest) == 3 and not rest[0] and rest[1] and "," not in rest[1] and "," in rest[2]:
        lines.number += 1
    else:
        frequency = lines.real(lines.numbers("the line frequency", 1)[0], "the line frequency")
        config.frequency_hz = frequency if frequency > 0 else None
    config.segments = _segments(lines)
    check_size(source, config.samples, analog, status)
    config.start_ns, decimals = _instant(lines, config.year, "first sample", warnings)
    trigger_ns, _ = _instant(lines, config.year, "trigger", warnings)
    if config.start_ns is not None and trigger_ns is not None:
        config.trigger_s = (trigger_ns - config.start_ns) / 1e9
    config.data_type = lines.take("the data type")[0].upper().replace(" ", "")
    if config.data_type not in DATA_TYPES:
        raise lines.error(f"the data type must be one of {', '.join(DATA_TYPES)}")
    config.stamp_s = 1e-9 if decimals > 6 and config.year >= 2013 else 1e-6
    _trailer(lines, config)
    return config


def _trimmed(fields: list[str]) -> list[str]:
    return fields[: max((i + 1 for i, text in enumerate(fields) if text), default=0)]


def _identity(lines: _Lines) -> Config:
    first = next((line for line in lines.lines if line.strip()), "")
    # Neither name need be given, which leaves a bare comma.
    fields = [] if first.strip() == "," else _trimmed(lines.take("its first line"))
    year = 1991
    if len(fields) > 2 and re.fullmatch(r"(19|20)\d\d", fields[-1], re.A):
        year = int(fields.pop())
    fields += [""] * (2 - len(fields))
    return Config(",".join(fields[:-1]), fields[-1], year)


def _counts(lines: _Lines, warnings: list[str]) -> tuple[int, int]:
    text = ",".join(_trimmed(lines.take("the channel counts"))).replace(" ", "")
    match = re.fullmatch(r"(\d{1,30})[A-Z]?,(\d{1,30})A?,(\d{1,30})D?", text, re.I | re.A)
    if not match:
        raise lines.error("expected COMTRADE's channel counts with commas, such as 18,8A,10D")
    total, analog, status = map(int, match.groups())
    if not text.partition(",")[0].isdigit():
        warnings.append(f"the total of the channel counts has a letter: {text}")
    check_size(lines.source, 0, analog, status)
    if total != analog + status:
        raise lines.error("the channel counts do not add up")
    if total > lines.left:
        raise lines.error(f"{total} channels are declared, but only {lines.left} lines follow")
    return analog, status


def _column(lines: _Lines) -> Column:
    fields = lines.take("its last analog channel")
    used = len(_trimmed(fields))
    # Commas in the name push the rest along, so find the unit from the right.
    if used >= 13 and fields[used - 1][0].upper() in _SIDES:
        at = used - 9
    else:
        at = 4 if len(fields) >= 13 and used <= 12 else max(4, used - 6)
    if len(fields) < at + 3 or used < 7:
        raise lines.error("expected an analog channel, with 10 or 13 fields")
    if _NUMBER.fullmatch(fields[at]) and at > 4:
        raise lines.error(f"an analog channel has too many fields {_DECIMAL_COMMA}")
    unit, gain, offset, skew, _, high, primary, secondary, side = (fields[at:] + [""] * 6)[:9]
    ratio = [lines.real(text, "a transformer ratio", 0) for text in (primary, secondary)]
    if mixed := _MIXED_UNIT.fullmatch(unit):
        # Secondary volts and primary kilovolts, and a ratio in those two units.
        unit, ratio[0] = mixed[2 if side[:1].upper() == "P" else 1], ratio[0] * 1e3
    known = min(ratio) > 1e-9
    channel = Analog(
        name=",".join(fields[1 : at - 2]),
        unit=unit,
        values=np.empty(0),
        phase=fields[at - 2],
        circuit=fields[at - 1],
        side=_SIDES.get(side[:1].upper()),
        primary=ratio[0] if known else None,
        secondary=ratio[1] if known else None,
        skew_s=lines.real(skew, "the skew", 0) * 1e-6,
    )
    column = Column(
        channel if channel.name else replace(channel, name=f"analog {fields[0]}"),
        lines.real(gain, "the multiplier"),
        lines.real(offset, "the offset", 0),
        lines.real(high, "the maximum", 0),
    )
    if max(abs(column.gain), abs(column.offset), *ratio) > 1e30 or abs(channel.skew_s) > 10:
        raise lines.error("a multiplier, offset, ratio or skew is impossibly large")
    return column


def _statuses(rows: list[list[str]], year: int) -> list[Status]:
    long_form = all(len(fields) >= 5 for fields in rows)
    result = []
    for fields in rows:
        fields = fields[: max(5 if long_form else 3, len(_trimmed(fields)))]
        after_name = 3 if len(fields) >= 5 and (long_form or year > 1991) else 1
        name = ",".join(fields[1 : max(2, len(fields) - after_name)]) or f"status {fields[0]}"
        result.append(Status(name, np.empty(0, bool), len(fields) > 2 and fields[-1] == "1"))
    return result


def _segments(lines: _Lines) -> list[tuple[float, int]]:
    count = lines.whole(lines.numbers("the number of rates", 1)[0], "the number of rates")
    if count > lines.left:
        raise lines.error(f"{count:,} rates are declared, but only {lines.left} lines follow")
    segments: list[tuple[float, int]] = []
    for _ in range(max(1, count)):
        rate, last = lines.numbers("a rate and its last sample", 2)
        segment = lines.real(rate, "the rate", 0), lines.whole(last, "the last sample")
        if segment[0] and not 1e-6 <= segment[0] <= 1e12:
            raise lines.error("the rate is impossible")
        if segments and segment[1] < segments[-1][1]:
            raise lines.error("the last samples of the rates must not decrease")
        segments.append(segment)
    return segments


def _instant(lines: _Lines, year: int, what: str, warnings: list[str]) -> tuple[int | None, int]:
    """Nanoseconds since 1970 on the recorder's clock, and the number of decimals written."""
    # An unset clock may leave a bare comma.
    if lines.left and lines.lines[lines.number].strip() == ",":
        lines.number += 1
        return None, 6
    fields = _trimmed(lines.take(f"the date of the {what}"))
    date = _DATE.fullmatch(fields[0].replace(" ", "") if fields else "")
    time = _TIME.fullmatch(",".join(fields[1:]).replace(" ", ""))
    if not date or len(fields) < 2:
        raise lines.error(f"expected the date and time of the {what}")
    impossible = f"the date of the {what}, {','.join(fields)}, is impossible, so it is unknown"
    if not time:
        warnings.append(impossible)
        return None, 6
    a, b, c = map(int, date.groups())
    hour, minute, second = map(int, time.groups()[:3])
    fraction = time[4] or ""
    if len(date[1]) == 4:
        orders = [(a, b, c)]
    else:
        if 100 <= c < 200:
            warnings.append(f"the year {date[3]} was taken as counted from 1900, and so {c + 1900}")
            c += 1900
        # A recorder whose clock was never set writes the year as a lone 0.
        elif len(date[3]) <= 2 and date[3] != "0":
            c += 2000 if c < 70 else 1900
        orders = [(c, a, b), (c, b, a)] if year == 1991 else [(c, b, a), (c, a, b)]
    for order in orders if orders[0][0] >= 1900 else []:
        try:
            # The 60th second is a leap second.
            moment = datetime(*order, hour, minute, second - (second == 60))
        except ValueError:
            continue
        if order != orders[0]:
            warnings.append(f"the date {fields[0]} has its day and month the wrong way round")
        seconds = (moment - EPOCH) // timedelta(seconds=1) + (second == 60)
        return seconds * 10**9 + int(fraction[:9].ljust(9, "0")), len(fraction)
    warnings.append(impossible)
    return None, len(fraction)


def _trailer(lines: _Lines, config: Config) -> None:
    """The time multiplier, zone and clock state, each of which may be absent."""
    fields = _trimmed(lines.take(None))
    if len(fields) == 2 and config.year < 2013 and all(map(str.isdigit, fields)):
        raise lines.error(f"expected the time multiplier {_DECIMAL_COMMA}")
    if len(fields) == 1:
        multiplier = lines.real(fields[0], "the time multiplier")
        if not 0 <= multiplier < 1e15:
            raise lines.error("the time multiplier is impossible")
        config.stamp_s *= multiplier or 1
        fields = lines.take(None)
    if fields and (zone := _ZONE.fullmatch(fields[0])) and int(zone[2]) <= 14:
        offset = int(zone[2]) * 3600 + int(zone[3] or 0) * 60
        config.utc_offset_s = -offset if zone[1] == "-" else offset
        if config.start_ns is not None:
            config.start_ns -= config.utc_offset_s * 10**9
    fields = lines.take(None)
    if fields and re.fullmatch("[0-9ABF]", fields[0], re.I):
        code = int(fields[0], 16)
        config.clock_error_s = 0.0 if code == 0 else math.inf if code == 15 else 10.0 ** (code - 10)
