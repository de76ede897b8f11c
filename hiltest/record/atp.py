"""ATP's plot files: binary PL4 in the C-like and Pisa layouts, and ADF text."""

import re
import struct
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..signals import Array
from ..text import decode, read_bytes
from .record import MAX_TEXT_BYTES, MAX_VALUES, Analog, Record, check_size, note_missing
from .sampling import time_from_column
from .table import read_table

# By the type digit of a Pisa descriptor. Machine, TACS and MODELS variables have no unit.
_PISA_UNITS = {"4": "V", "6": "W", "7": "J", "8": "V", "9": "A"}
_CONTROL = re.compile(r"(TACS|MODELS|MACH ?\d+|UM-\d+)-")
_FLOAT32_STEP = 2.0**-23


@dataclass(frozen=True)
class _Header:
    """What a PL4 file says before its rows. Positions count from 0."""

    layout: str
    channels: list[tuple[str, str]]
    """Each one's name and unit."""
    start: int
    stop: int
    step_s: float | None = None


def read_pl4(path: Path) -> Record:
    """Read the whole rows of a time run, whatever the header says of their number."""
    data = read_bytes(path, 4 * MAX_VALUES)
    try:
        header = _c_like(data, path) if data[:1] in b" 0123456789" else None
        header = header or _pisa(data, path)
    except struct.error:
        header = None
    if header is None:
        raise InputError(
            f"{path} is not a PL4 file in the C-like or the Pisa layout; "
            "run ATP with NEWPL4 = 2, or export COMTRADE"
        )
    width = len(header.channels) + 1
    rows = (len(data) - header.start) // (4 * width)
    check_size(path, rows, width - 1)
    if rows < 2:
        raise InputError(f"{path} holds no samples")
    table = np.frombuffer(data, "<f4", rows * width, header.start).reshape(rows, width)
    warnings = []
    if header.stop != len(data):
        stated = f"says {header.stop:,}" if header.stop > 0 else "gives no size"
        cause = "cut short, or its size field is stale" if header.stop > len(data) else "unfinished"
        warnings.append(
            f"it has {len(data):,} bytes, but its header {stated}: it may be {cause}. "
            "The whole rows were read"
        )
    kept = _rows_in_order(table[:, 0], (header.stop - header.start) // (4 * width), path)
    if kept < rows:
        warnings.append(
            f"the last {rows - kept:,} rows do not continue the time, and were left out"
        )
    columns = table[:kept].T.astype(float, "C")
    analog = tuple(
        Analog(name or f"channel {number}", unit, columns[number], side="primary")
        for number, (name, unit) in enumerate(header.channels, 1)
    )
    record = _time_axis(columns[0], header.step_s, path)
    return replace(
        record,
        analog=analog,
        format="ATP PL4" if header.layout == "Pisa" else f"ATP PL4, {header.layout}",
        files=(path,),
        warnings=(*warnings, *record.warnings, *note_missing(analog)),
    )


def _joined(*nodes: str) -> str:
    return "-".join(filter(None, (node.replace("\0", " ").strip(" ") for node in nodes)))


def _c_like(data: bytes, path: Path) -> _Header | None:
    nodes, volts, doubled, others, machines, start, stop = struct.unpack_from("<7i", data, 19)
    count, pairs_at = doubled // 2, 47 + 6 * (others + nodes) + 4 * max(0, machines)
    sane = min(nodes, others, volts) >= 0 and count > 0 and not doubled % 2 and volts <= doubled
    if not sane or not pairs_at + 8 * count <= start - 1 <= len(data):
        return None
    check_size(path, 0, count)
    text = data[47 : 47 + 6 * (others + nodes)].decode("latin-1")
    stored = [text[at : at + 6] for at in range(0, len(text), 6)]
    # Index 0 is ground, the nodes follow, and then the names that are stored ahead of them.
    names = ["", *stored[others:], *stored[:others]]
    channels = []
    for index, pair in enumerate(struct.iter_unpack("<2i", data[pairs_at:][: 8 * count])):
        if not 0 <= min(pair) <= max(pair) < len(names):
            return None
        name = _joined(*(names[at] for at in pair))
        if not name.isprintable():
            return None
        control = max(pair) > nodes or _CONTROL.match(name)
        unit = "" if control else "V" if index < volts // 2 else "A"
        channels.append((name, unit))
    return _Header("C-like", channels, start - 1, stop - 1)


def _pisa(data: bytes, path: Path) -> _Header | None:
    (fields,) = struct.unpack_from("<i", data, 20)
    step_s, _, doubled, start, stop, run = struct.unpack_from("<fIIIIi", data, 40)
    fields = fields if 11 <= fields <= 64 else 15
    count, first = doubled // 2, 20 + 4 * fields
    after = first + 16 * count
    if not count or doubled % 2 or after > len(data):
        return None
    check_size(path, 0, count)
    entries = [data[at : at + 16].decode("latin-1") for at in range(first, after, 16)]
    if not all(entry[3] in "0123456789" and _joined(entry[4:]).isprintable() for entry in entries):
        return None
    if run > 1 or (fields >= 15 and struct.unpack_from("<i", data, 76)[0] > 0):
        raise InputError(f"{path} is a frequency scan, whose rows are frequencies and not times")
    start = start - 1 if after < start <= len(data) else after
    # Some versions put zeros ahead of the rows without counting them.
    padding = (len(data) - start) % (4 * count + 4)
    if stop - 1 == len(data) and padding:
        if any(data[start : start + padding]):
            return None
        start += padding
    channels = [(_joined(e[4:10], e[10:]), _PISA_UNITS.get(e[3], "")) for e in entries]
    return _Header("Pisa", channels, start, stop - 1, step_s if 1e-12 < step_s < 10 else None)


def _rows_in_order(column: Array, declared: int, path: Path) -> int:
    """The rows before an end mark, or before what an earlier and longer run left in the file."""
    wrong = np.flatnonzero(~(np.diff(column) >= 0) | ~np.isfinite(column[1:]))
    kept = int(wrong[0]) + 1 if len(wrong) else len(column)
    ended = kept >= len(column) - 1 or kept == declared or not column[kept:].any()
    if not (ended and kept > 1 and -np.inf < column[0] < column[kept - 1]):
        raise InputError(f"{path} holds no time series: its first column does not increase")
    return kept


def _time_axis(column: Array, stated_s: float | None, path: Path) -> Record:
    """Even times at the roundest step that fits: the column is too coarse for microseconds."""
    count = np.arange(len(column))
    step_s = float(column[-1] - column[0]) / count[-1]
    slack_s = _FLOAT32_STEP * float(np.abs(column).max())
    within = 1.01 * slack_s / (step_s * count[-1])
    # ATP can keep every nth step.
    if stated_s and abs((kept := round(step_s / stated_s)) * stated_s / step_s - 1) < 8 * within:
        step_s, within = stated_s * max(1, kept), _FLOAT32_STEP
    rounded = (
        candidate
        for digits in range(1, 10)
        for candidate in (float(f"{step_s:.{digits}g}"), 1 / float(f"{1 / step_s:.{digits}g}"))
    )
    step_s = next((c for c in rounded if abs(c / step_s - 1) <= within), step_s)
    if step_s > 1e-13 and np.abs(column - column[0] - count * step_s).max() <= 8 * slack_s:
        return Record(count * step_s, (), origin_s=float(column[0]))
    warning = "the time column does not follow one step, and was used as it is"
    return replace(time_from_column(column, path), warnings=(warning,))


def read_adf(path: Path, encoding: str | None) -> Record:
    """Read a remark, a row of names and rows of numbers, with the time in seconds first."""
    text, used = decode(read_bytes(path, MAX_TEXT_BYTES), path, encoding)
    lines = text.split("\n")
    filled = [n for n, line in enumerate(lines[:100]) if line.strip()[:2] not in ("", "//")]
    if len(filled) < 2:
        raise InputError(f"{path} holds no samples")
    top, width = filled[0], len(lines[filled[1]].split())
    names = [name.strip() for name in lines[top].strip().split("\t")]
    names = names if len(names) == width else lines[top].split()
    if re.fullmatch(r"[-+.\d][\d.eE+-]*", names[0]):
        raise InputError(f"{path}: a row of names must come before the numbers")
    heading = "\t".join(["time_s", *map(_with_unit, names[1:])])
    rows = ("\t".join(line.split()) for line in lines[top + 1 :])
    record = read_table("\n".join([*[""] * top, heading, *rows]), path)
    analog = tuple(replace(c, side="primary") if c.unit else c for c in record.analog)
    return replace(record, analog=analog, format="ATP ADF", encoding=used)


def _with_unit(name: str) -> str:
    """The plotting tools put v or i before the names of ATP's nodes, whose values are V and A."""
    kind = re.match(r"([vi]):?[A-Z\d_].", name)
    return name.replace('"', "") + (f" ({'V' if kind[1] == 'v' else 'A'})" if kind else "")
