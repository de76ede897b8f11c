"""Writing COMTRADE 1991, 1999 and 2013."""

import math
import re
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from ..errors import InputError, warn
from ..signals import Array
from .cfg import EPOCH
from .dat import NO_STAMP, missing_marker, row_type
from .record import SYNTHETIC_ZERO_NS, Analog, Record
from .sampling import fit_frequency

# The largest raw values, which leave the markers of missing samples free.
_FULL_SCALE = {"ASCII": 99998, "BINARY": 32767, "BINARY32": 2147483647, "FLOAT32": 0}
_USUAL_TYPE = {1991: "ASCII", 1999: "BINARY", 2013: "BINARY32"}
_SPELT_OUT = re.compile(r"(?i:(kilo)|([km]))? ?(?i:(v)olts?|(a)mp(?:ere)?s?)")
_BLOCK = 20_000


@dataclass(frozen=True)
class Encoded:
    """The three files. The data come a block at a time, and can be taken once."""

    cfg: bytes
    hdr: bytes
    dat: Iterable[bytes]
    data_type: str
    binary_size: int

    def as_cff(self) -> Iterator[bytes]:
        """All three in one file."""
        kind = "ASCII" if self.data_type == "ASCII" else f"BINARY: {self.binary_size}"
        header = re.sub(rb"(?im)^(?=[ \t]*-+ *file +type)", b"> ", self.hdr)
        for name, part in (("CFG", self.cfg), ("INF", b""), ("HDR", header), (f"DAT {kind}", b"")):
            yield f"--- file type: {name} ---\r\n".encode() + part
        yield from self.dat


def encode(record: Record, revision: int, data_type: str | None, encoding: str) -> Encoded:
    """Scale each channel to its own peak, so that no count is wasted and none clips."""
    if revision not in (1991, 1999, 2013):
        raise InputError(f"the COMTRADE revision must be 1991, 1999 or 2013, not {revision}")
    kind = (data_type or _USUAL_TYPE[revision]).upper()
    allowed = list(_FULL_SCALE)[: 4 if revision == 2013 else 2]
    if kind not in allowed:
        raise InputError(f"COMTRADE {revision} data are {', '.join(allowed)}; not {data_type}")
    start_ns = record.start_ns
    if start_ns is None:
        # Two ends that shared the zero of their time columns still do.
        start_ns = SYNTHETIC_ZERO_NS + round((record.origin_s or 0) * 1e9)
        warn(f"{record.name} has no date, so its time 0 was written as 1 January 2000 at 12:00")
    if revision < 2013 and record.clock_error_s:
        warn(f"COMTRADE {revision} cannot say that the clock of {record.name} was not locked")
    start_ns += (record.utc_offset_s or 0) * 10**9
    nano = revision == 2013 and start_ns % 1000 != 0
    if start_ns % 1000 and not nano:
        warn(f"COMTRADE {revision} rounds the start to a microsecond, or 150 m of fault location")
    old = revision == 1991
    if old:
        _check_for_1991(record, kind, start_ns)
    stamps, multiplier = _microseconds(record) if old else _stamps(record, 1e-9 if nano else 1e-6)
    peaks = [_peak(channel.values) for channel in record.analog]
    gains = [_gain(peak, kind) for peak in peaks]
    analog, status = len(record.analog), len(record.status)
    lines = [
        f"{_field(record.station)},{_field(record.device)}" + f",{revision}" * (not old),
        f"{analog + status},{analog}A,{status}D",
        *(
            _analog_line(i + 1, channel, gains[i], _FULL_SCALE[kind] or peaks[i] / gains[i], old)
            for i, channel in enumerate(record.analog)
        ),
        *(
            f"{i},{_field(c.name)},{'' if old else ',,'}{c.normal:d}"
            for i, c in enumerate(record.status, 1)
        ),
        f"{record.frequency_hz or _line_frequency(record):.12g}",
        "1" if record.rate_hz else "0",
        f"{record.rate_hz or 0:.13g},{record.samples}",
        _date(start_ns, nano, old),
        _date(start_ns + round((record.trigger_s or 0) * 1e9), nano, old),
        kind,
    ]
    if not old:
        lines.append(f"{multiplier:.13g}")
    if revision == 2013:
        lines += [",".join([_zone(record.utc_offset_s)] * 2), f"{_clock(record):X},0"]
    try:
        cfg, hdr = (
            "".join(f"{line}\r\n" for line in part).encode(encoding)
            for part in (lines, record.header.splitlines())
        )
    except (LookupError, UnicodeError):
        raise InputError(f"the names in {record.name} cannot be written as {encoding}") from None
    size = 0 if kind == "ASCII" else row_type(kind, analog, status).itemsize * record.samples
    return Encoded(cfg, hdr, _rows(record, stamps, gains, kind, revision), kind, size)


def _check_for_1991(record: Record, kind: str, start_ns: int) -> None:
    if kind == "BINARY" and any(np.isnan(channel.values).any() for channel in record.analog):
        raise InputError(f"{record.name} has missing samples, so in 1991 its data must be ASCII")
    if any(channel.side or channel.primary for channel in record.analog):
        warn("COMTRADE 1991 keeps no ratios, nor whether the values are primary or secondary")
    if not 0 <= start_ns < 100 * 365.25 * 86_400e9:
        warn("COMTRADE 1991 has two digits for the year, so the century is lost")


def _line_frequency(record: Record) -> float:
    """50 or 60 Hz, from the first cycles. Some readers refuse a frequency of 0."""
    for span_s in (0.04, 0.1):
        stop = int(np.searchsorted(record.time_s, span_s))
        for channel in record.analog[:12] if stop >= 12 else ():
            values = channel.values[None, :stop]
            usable = bool((np.abs(values) < 1e30).all())
            if usable and (found := fit_frequency(record.time_s[:stop], values, None)):
                return 50.0 if found < 55 else 60.0
    warn(f"{record.name} shows no power frequency, so 60 Hz was written; see --frequency-hz")
    return 60.0


def _unit(text: str) -> str:
    """V, kV, A and kA, which every reader knows, in place of Volt and the like."""
    if match := _SPELT_OUT.fullmatch(text.strip()):
        prefix = "k" if match[1] else (match[2] or "").replace("K", "k")
        return prefix + (match[3] or match[4]).upper()
    return text


def _peak(values: Array) -> float:
    return float(np.abs(values).max(initial=0, where=np.isfinite(values)))


def _gain(peak: float, kind: str) -> float:
    if kind == "FLOAT32":
        return 1.0 if peak < 1e38 else peak
    # Rounded first, since readers will use the printed value; and upward, so the peak fits.
    return float(f"{max(peak, 1e-20) / _FULL_SCALE[kind] * (1 + 1e-11):.13g}") if peak else 1.0


def _field(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x85\u2028\u2029]", " ", text).replace(",", ";").strip()


def _analog_line(number: int, channel: Analog, gain: float, limit: float, old: bool) -> str:
    names = map(_field, (channel.name, channel.phase, channel.circuit, _unit(channel.unit)))
    # The format has no way to say "side unknown". A ratio of 1 on the primary side is its custom.
    side = "S" if channel.side == "secondary" else "P"
    ratio = f"{channel.primary or 1:.12g},{channel.secondary or 1:.12g}"
    return (
        f"{number},{','.join(names)},{gain:.13g},0,{channel.skew_s * 1e6:.9g},"
        f"{-limit:.10g},{limit:.10g}" + ("" if old else f",{ratio},{side}")
    )


def _microseconds(record: Record) -> tuple[Array, float]:
    """The stamps of 1991, which has no multiplier."""
    stamps = np.rint((record.time_s - record.time_s[0]) * 1e6)
    if stamps[-1] >= NO_STAMP or not (record.rate_hz or (np.diff(stamps) > 0).all()):
        raise InputError(
            f"the times of {record.name} do not fit the microsecond stamps of COMTRADE 1991; "
            "trim or resample it"
        )
    return stamps, 1.0


def _stamps(record: Record, unit_s: float) -> tuple[Array, float]:
    """Whole-number stamps below the marker, and the multiplier that goes with them."""
    span = record.duration_s / unit_s
    if record.rate_hz:
        period = 1 / record.rate_hz / unit_s
        whole = period >= 1 and abs(period - round(period)) < 1e-9 * period and span < NO_STAMP - 1
        counts = np.arange(record.samples, dtype=float)
        return (counts * round(period), 1.0) if whole else (counts, period)
    multiplier = 10.0 ** math.ceil(math.log10(max(span / (NO_STAMP - 1), 1e-9 / unit_s)))
    stamps = np.rint((record.time_s - record.time_s[0]) / (unit_s * multiplier))
    if (np.diff(stamps) <= 0).any():
        raise InputError(
            f"{record.name} is too long for time stamps this fine; trim or resample it"
        )
    return stamps, multiplier


def _date(instant_ns: int, nano: bool, old: bool) -> str:
    seconds, rest = divmod(instant_ns if nano else round(instant_ns, -3), 10**9)
    try:
        moment = EPOCH + timedelta(seconds=seconds)
    except OverflowError:
        raise InputError("the record's date is outside the years 1 to 9999") from None
    day = f"{moment:%m/%d}/{moment.year % 100:02}" if old else f"{moment:%d/%m}/{moment.year:04}"
    return f"{day},{moment:%H:%M:%S}.{f'{rest:09}'[: 9 if nano else 6]}"


def _zone(offset_s: int | None) -> str:
    if not offset_s:
        return "x" if offset_s is None else "0"
    hours, minutes = divmod(abs(offset_s) // 60, 60)
    return f"{'-' if offset_s < 0 else '+'}{hours}" + (f"h{minutes:02}" if minutes else "")


def _clock(record: Record) -> int:
    if not record.clock_error_s:
        return 0
    if record.clock_error_s > 10:
        return 15
    return max(1, math.ceil(math.log10(record.clock_error_s) - 1e-9) + 10)


def _rows(
    record: Record, stamps: Array, gains: list[float], kind: str, revision: int
) -> Iterator[bytes]:
    for first in range(0, record.samples, _BLOCK):
        part = slice(first, min(record.samples, first + _BLOCK))
        numbers = np.arange(part.start, part.stop) + 1
        raw = np.empty((len(record.analog), len(numbers)))
        for out, channel, gain in zip(raw, record.analog, gains, strict=True):
            np.divide(channel.values[part], gain, out=out, dtype=float)
        if kind != "FLOAT32":
            np.rint(raw, out=raw)
        if revision == 1991 and kind == "BINARY":
            # There -1 marks a missing sample.
            raw[raw == -1] = 0
        marker = 999999 if revision == 1991 else 99999
        raw[~np.isfinite(raw)] = marker if kind == "ASCII" else missing_marker(kind)
        bits = np.array([c.values[part] for c in record.status], bool).reshape(-1, len(numbers))
        if kind == "ASCII":
            table = np.vstack([numbers, stamps[part], raw, bits]).T.astype(np.int64)
            # From 2013 a missing value is blank.
            blank = 99999 if revision == 2013 else None
            yield "".join(
                f"{n},{t}" + "".join("," if v == blank else f",{v}" for v in row) + "\r\n"
                for n, t, *row in table.tolist()
            ).encode()
        else:
            block = np.zeros(len(numbers), row_type(kind, len(raw), len(bits)))
            block["number"], block["stamp"], block["analog"] = numbers, stamps[part], raw.T
            octets = np.packbits(bits, axis=0, bitorder="little")
            block["status"][:, : len(octets)] = octets.T
            yield block.tobytes()
