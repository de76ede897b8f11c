"""The rows of a COMTRADE data file, and the time axis that they imply."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, BinaryIO

import numpy as np
from numpy.typing import NDArray

from ..errors import InputError
from ..signals import Array
from ..text import shorten
from .cfg import DATA_TYPES, Config

NO_STAMP = 0xFFFFFFFF
# Rows are turned into channels a block at a time, so that the block stays in the cache.
_BLOCK_BYTES = 600_000
_LARGE = 5_000_000
_BLANK = re.compile(r"(?<![^,])[ \t]*(?![^,])")


@dataclass
class Rows:
    """A data file's columns. Missing stamps and values are NaN."""

    stamps: Array
    analog: Array
    status: NDArray[np.bool_]
    complete: bool = False
    """No analog value is missing, so there is no need to search for one."""

    @classmethod
    def empty(cls, config: Config, count: int, kind: type = np.float64) -> "Rows":
        """Room for `count` rows."""
        analog, status = len(config.columns), len(config.status)
        return cls(
            np.empty(count), np.empty((analog, count), kind), np.empty((status, count), bool)
        )


def row_type(data_type: str, analog: int, status: int) -> np.dtype[Any]:
    """The layout of one binary row."""
    return np.dtype(
        [
            ("number", "<u4"),
            ("stamp", "<u4"),
            ("analog", DATA_TYPES[data_type], (analog,)),
            ("status", "u1", (2 * -(-status // 16),)),
        ]
    )


def missing_marker(data_type: str) -> float:
    """The raw value that stands for no value: the type's most negative."""
    kind: np.dtype[Any] = np.dtype(DATA_TYPES[data_type])
    return float(np.finfo(kind).min if kind.kind == "f" else np.iinfo(kind).min)


def read_binary(
    file: BinaryIO, size: int, config: Config, source: str, warnings: list[str], mask_1991: bool
) -> Rows:
    """Read `size` bytes of binary rows from where `file` stands."""
    row = row_type(config.data_type, len(config.columns), len(config.status))
    present, spare = divmod(size, row.itemsize)
    count = _rows_to_read(present, config, source, warnings)
    if spare:
        warnings.append(f"{spare} stray bytes follow the last whole row, and were ignored")
    marker = missing_marker(config.data_type)
    if config.year == 1991 and config.data_type == "BINARY":
        marker = -1 if mask_1991 else np.nan
    gains, offsets = _scales(config)
    # Single precision holds a 16-bit count to a hundredth, and halves a large record's memory.
    large = count * len(gains) > _LARGE and config.data_type == "BINARY"
    narrow = large and (np.abs(offsets) <= 1e5 * np.abs(gains)).all()
    rows = Rows.empty(config, count, np.float32 if narrow else np.float64)
    rows.complete = config.data_type != "FLOAT32"
    gains, offsets = gains.astype(rows.analog.dtype), offsets.astype(rows.analog.dtype)
    breaks, previous = 0, -1
    for part in _blocks(count, row.itemsize):
        data = file.read((part.stop - part.start) * row.itemsize)
        if len(data) < (part.stop - part.start) * row.itemsize:
            raise InputError(f"{source} became shorter while it was being read")
        block = np.frombuffer(data, row)
        raw, out = np.ascontiguousarray(block["analog"].T), rows.analog[:, part]
        np.multiply(raw, gains, out=out)
        if offsets.any():
            out += offsets
        if raw.size and (marker == -1 or not raw.min() > marker):
            out[raw == marker] = np.nan
            rows.complete = False
        rows.stamps[part] = block["stamp"]
        if config.status:
            octets = np.ascontiguousarray(block["status"].T)
            for bit in range(min(8, len(config.status))):
                target = rows.status[bit::8, part]
                np.not_equal(octets[: len(target)] & (1 << bit), 0, out=target)
        numbers = block["number"].astype(np.int64)
        steps = np.diff(numbers, prepend=previous if part.start else numbers[0] - 1)
        breaks += int(np.count_nonzero(steps.view(np.uint64) > 1))
        previous = numbers[-1]
    _check_numbers(breaks, count, config, source, warnings)
    rows.stamps[rows.stamps == NO_STAMP] = np.nan
    return rows


def read_ascii(text: str, config: Config, source: str, warnings: list[str]) -> Rows:
    """Read comma-separated rows."""
    analog = len(config.columns)
    width = 2 + analog + len(config.status)
    lines = [line for line in text.split("\n") if line.strip(", \t\x00\x1a")]
    if lines and len(lines) <= config.samples:
        # A file that stops early may stop in the middle of a number.
        unended = len(lines) < config.samples and not text.rstrip(" \t").endswith("\n")
        if len(lines) > 1 and (unended or lines[-1].count(",") < width - 1):
            lines.pop()
        else:
            lines[-1] = lines[-1].rstrip("\x00\x1a")
    count = _rows_to_read(len(lines), config, source, warnings)
    if sum(map(len, lines[:count])) < count * (width - 1):
        raise _bad_row(lines, 0, width, source)
    rows = Rows.empty(config, count)
    gains, offsets = _scales(config)
    marker = 999999 if config.year == 1991 else 99999
    # From 2013 a missing value is blank, and 99999 is real if the channel's range allows it.
    masked = np.array([[config.year < 2013 or c.raw_max < marker] for c in config.columns], bool)
    numbers, blanks = np.empty(count), 0
    for part in _blocks(count, width):
        table = _table(lines[part], width)
        if table is None:
            raise _bad_row(lines[part], part.start, width, source)
        raw, bits = table[2 : 2 + analog], table[2 + analog :]
        if ((bits != 0) & (bits != 1) & ~np.isnan(bits)).any():
            at = part.start + int(np.argmax((np.nan_to_num(bits) // 2 != 0).any(axis=0)))
            raise InputError(f"{source}, row {at + 1}: a status is neither 0 nor 1")
        blanks += int(np.isnan(bits).sum())
        raw[(raw == marker) & masked.reshape(-1, 1)] = np.nan
        numbers[part], rows.stamps[part] = table[:2]
        rows.analog[:, part] = raw * gains + offsets
        rows.status[:, part] = bits == 1
    if blanks:
        warnings.append(f"status fields that are blank ({blanks:,}) were read as 0")
    steps = np.diff(numbers)
    _check_numbers(int(np.sum((steps < 0) | (steps > 1))), count, None, source, warnings)
    return rows


def _table(lines: list[str], width: int) -> Array | None:
    """The columns of these lines, or None if they are not `width` numbers each."""
    for attempt in (iter(lines), (_BLANK.sub("nan", line) for line in lines)):
        try:
            table = np.loadtxt(attempt, delimiter=",", comments=None, ndmin=2).T
        except ValueError:
            continue
        return table[:width] if len(table) >= width and np.isnan(table[width:]).all() else None
    return None


def _bad_row(lines: list[str], before: int, width: int, source: str) -> InputError:
    for number, line in enumerate(lines, before + 1):
        if _table([line], width) is None:
            fields = line.count(",") + 1
            problem = "a value is not a number"
            if fields != width:
                problem = f"{fields} comma-separated fields, where the CFG implies {width}"
            return InputError(f"{source}, row {number}: {problem}: {shorten(line)}")
    return InputError(f"{source}: its rows differ in length")


def _blocks(count: int, row_size: int) -> Iterator[slice]:
    step = max(16, _BLOCK_BYTES // row_size)
    return (slice(first, min(count, first + step)) for first in range(0, count, step))


def _scales(config: Config) -> tuple[Array, Array]:
    gains = np.array([column.gain for column in config.columns]).reshape(-1, 1)
    return gains, np.array([column.offset for column in config.columns]).reshape(-1, 1)


def _rows_to_read(present: int, config: Config, source: str, warnings: list[str]) -> int:
    if not present:
        raise InputError(f"{source} holds no samples")
    if not config.samples:
        raise InputError(f"{source} holds {present:,} rows, but the CFG declares none")
    if present < config.samples:
        warnings.append(f"truncated: {present:,} of the {config.samples:,} declared rows are there")
    elif present > config.samples:
        warnings.append(
            f"padded: {present:,} rows, of which only the {config.samples:,} declared were read"
        )
    return min(present, config.samples)


def _check_numbers(
    breaks: int, count: int, binary: Config | None, source: str, warnings: list[str]
) -> None:
    """Sample numbers are the only evidence that binary rows were cut at the right places."""
    if binary and count > 2 and breaks > count // 2:
        raise InputError(
            f"{source}: its sample numbers do not count up, so it is not {binary.data_type} data "
            f"with the {len(binary.columns)} analog and {len(binary.status)} status channels "
            "that the CFG declares"
        )
    if breaks:
        warnings.append(
            f"the sample numbers jump in {breaks:,} places; lost rows would shift later times"
        )


def time_axis(stamps: Array, config: Config, source: str, warnings: list[str]) -> Array:
    """Seconds from the first sample, by the rates or by the stamps, whichever can be trusted."""
    count = len(stamps)
    spans, first = [], 0
    for rate, last in config.segments:
        if min(last, count) > first:
            spans.append((slice(first, min(last, count)), rate))
            first = spans[-1][0].stop
    if len(spans) == 1 and spans[0][1]:
        _compare_stamps(stamps, config.stamp_s, spans[0][1], warnings)
        even = np.arange(count, dtype=float)
        even /= spans[0][1]
        return even
    steps = np.diff(stamps)
    steps[steps < -(2**31)] += 2**32
    time_s: Array = np.cumsum(np.append(0.0, steps)) * config.stamp_s
    increasing = bool((np.diff(time_s) > 0).all() and np.isfinite(time_s[-1]))
    if not all(rate for _, rate in spans):
        if not increasing:
            row = int(np.argmin(np.diff(time_s) > 0)) + 2
            raise InputError(
                f"{source}, row {row}: the time stamp is missing or does not increase, "
                "and the CFG gives no rate"
            )
        return time_s
    if increasing:
        return _refined(time_s, spans, config.stamp_s, warnings)
    rates = {rate for _, rate in spans}
    if np.nansum(np.abs(steps)) or max(rates) > 1.1 * min(rates):
        warnings.append(
            "the time stamps are missing or do not increase, so time follows the declared rates; "
            "gaps between its segments cannot be seen"
        )
    # The step into a segment is taken at the old rate, as the recorders with stamps do.
    steps = np.concatenate([np.full(part.stop - part.start, 1 / rate) for part, rate in spans])
    time_s = np.cumsum(np.append(0.0, steps[:-1]))
    return time_s


def hidden_breaks(stamps: Array, time_s: Array, config: Config) -> tuple[int, ...]:
    """The segments whose stamps show an interruption that the time axis could not take in."""
    rows = {last for _, last in config.segments if 0 < last < len(stamps)}
    return tuple(
        row
        for row in sorted(rows)
        if not 0
        <= (stamps[row] - stamps[row - 1]) % 2**32 * config.stamp_s
        < 3 * (time_s[row] - time_s[row - 1]) + config.stamp_s
        and np.isfinite(stamps[row] - stamps[row - 1])
    )


def _refined(
    time_s: Array, spans: list[tuple[slice, float]], stamp_s: float, warnings: list[str]
) -> Array:
    """Stamps place the segments; within one, a rate that agrees with them is more exact."""
    part, rate = max(spans, key=lambda span: span[0].stop - span[0].start)
    if part.stop - part.start > 1 and 0.9e-3 < np.median(np.diff(time_s[part])) * rate < 1.1e-3:
        # Microsecond stamps under nanosecond dates.
        time_s, stamp_s = time_s * 1e3, stamp_s * 1e3
    for part, rate in spans:
        even = time_s[part.start] + np.arange(part.stop - part.start) / rate
        room = time_s[part.stop] > even[-1] if part.stop < len(time_s) else True
        if room and np.abs(even - time_s[part]).max() <= 1.01 * stamp_s:
            time_s[part] = even
    longest = 2.5 / min(rate for _, rate in spans)
    if len(gaps := np.flatnonzero(np.diff(time_s) > longest)):
        warnings.append(
            f"nothing was recorded in {len(gaps)} gaps, the first from {time_s[gaps[0]]:.6g} s "
            f"to {time_s[gaps[0] + 1]:.6g} s"
        )
    return time_s


def _compare_stamps(stamps: Array, stamp_s: float, rate: float, warnings: list[str]) -> None:
    span = (stamps[-1] - stamps[0]) * stamp_s
    expected = (len(stamps) - 1) / rate
    if not span > 0 or expected / stamp_s >= 2**32 or abs(span - expected) <= 2 * stamp_s:
        return
    # Writers often leave the stamps in the wrong unit, which says nothing against the rate.
    if all(abs(span * unit / expected - 1) > 0.01 for unit in (1, 1e3, 1e6, 1e-3)):
        warnings.append(
            f"the time stamps span {span:.6g} s but the rate gives {expected:.6g} s; "
            "the rate was used"
        )
