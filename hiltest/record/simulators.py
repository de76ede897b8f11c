"""The output files of ATP and PSCAD."""

import re
import struct
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..signals import Array
from ..text import decode, read_bytes, shorten
from .comtrade import sibling
from .record import MAX_TEXT_BYTES, MAX_VALUES, Analog, Record, check_size, note_missing
from .sampling import time_from_column

_PL4_HEADER = 80
_PL4_UNITS = {"4": "V", "7": "J", "8": "V", "9": "A"}
_PSCAD_PER_FILE = 10


def read_pl4(path: Path) -> Record:
    """Read ATP's "Pisa" layout, which it writes with NEWPL4 = 2."""
    data = read_bytes(path, 4 * MAX_VALUES)
    other = InputError(
        f"{path} is not a PL4 file in the Pisa layout; run ATP with NEWPL4 = 2, or export COMTRADE"
    )
    if len(data) < _PL4_HEADER:
        raise other
    step_s, _, doubled, _, size = struct.unpack_from("<fIIII", data, 40)
    count = doubled // 2
    start = _PL4_HEADER + 16 * count
    if not count or doubled % 2 or start > len(data) or not 1e-12 < step_s < 10:
        raise other
    if size - 1 != len(data):
        raise InputError(
            f"{path} has {len(data):,} bytes, but its header says {size - 1:,}: "
            "it is cut short, or not in the Pisa layout (NEWPL4 = 2)"
        )
    # Some versions put zeros between the names and the data.
    rows, padding = divmod(len(data) - start, 4 * (count + 1))
    check_size(path, rows, count)
    if not rows or any(data[start : start + padding]):
        raise other
    table = (
        np.frombuffer(data, "<f4", offset=start + padding).reshape(rows, -1).T.astype(float, "C")
    )
    analog = []
    for index, values in enumerate(table[1:]):
        entry = data[_PL4_HEADER + 16 * index :][:16].decode("latin-1")
        if not entry[3].isdigit() or not entry.isprintable():
            raise other
        name = "-".join(filter(None, (entry[4:10].strip(), entry[10:].strip())))
        unit = _PL4_UNITS.get(entry[3], "")
        analog.append(Analog(name or f"channel {index + 1}", unit, values, side="primary"))
    record = _pl4_time(table[0], float(f"{step_s:.7g}"), path)
    warnings = (*record.warnings, *note_missing(analog))
    return replace(record, analog=tuple(analog), format="ATP PL4", files=(path,), warnings=warnings)


def _pl4_time(column: Array, step_s: float, path: Path) -> Record:
    """The time column is too coarse for microseconds, so it only checks the step."""
    # ATP can keep every nth step.
    kept = np.rint((column[-1] - column[0]) / step_s / max(1, len(column) - 1))
    time_s = np.arange(len(column)) * step_s * kept
    if kept >= 1 and np.abs(column - column[0] - time_s).max() <= 1e-6 * np.abs(column).max():
        return Record(time_s, (), origin_s=float(column[0]))
    warning = f"the time column does not follow the step of {step_s:g} s, and was used as it is"
    return replace(time_from_column(column, path), warnings=(warning,))


def read_pscad(path: Path, encoding: str | None) -> Record:
    """Read case.inf with case_01.out, case_02.out and so on, given any one of them."""
    stem = re.sub(r"_\d\d+$", "", path.stem) if path.suffix.lower() == ".out" else path.stem
    index = sibling(path, f"{stem}.inf")
    if index is None:
        raise InputError(f"{path}: {stem}.inf, which names its channels, is not in the same folder")
    text, used = decode(read_bytes(index, 20_000_000), index, encoding)
    channels: dict[int, dict[str, str]] = {}
    for number, rest in re.findall(r"(?im)^[ \t]*PGB[ \t]*\([ \t]*(\d{1,6})[ \t]*\)(.*)", text):
        pairs = re.findall(r'\b(\w+)\s*=\s*"([^"]*)"', rest[:2000])
        channels[int(number)] = {key.casefold(): value.strip() for key, value in pairs}
    if not channels or sorted(channels) != list(range(1, len(channels) + 1)):
        raise InputError(f"{index} does not list PSCAD channels PGB(1), PGB(2) and so on")
    warnings: list[str] = []
    files, tables = [index], []
    for first in range(0, len(channels), _PSCAD_PER_FILE):
        name = f"{stem}_{first // _PSCAD_PER_FILE + 1:02}.out"
        file = sibling(path, name) or (None if first else sibling(path, f"{stem}.out"))
        if file is None:
            raise InputError(f"{index} lists {len(channels)} channels, but {name} is not there")
        files.append(file)
        tables.append(_pscad_table(file, min(_PSCAD_PER_FILE, len(channels) - first), warnings))
        check_size(index, tables[-1].shape[1], len(channels))
    rows = min(table.shape[1] for table in tables)
    if any(table.shape[1] != rows for table in tables):
        warnings.append(f"truncated: the files differ in length, so {rows:,} rows were read")
    if not all(np.array_equal(t[0, :rows], tables[0][0, :rows], equal_nan=True) for t in tables):
        raise InputError(f"{index}: its .out files differ in their times, so are of different runs")
    entries = [channels[number] for number in sorted(channels)]
    uses = Counter(entry.get("desc") for entry in entries)
    columns = (values[:rows] for table in tables for values in table[1:])
    analog = []
    for number, (entry, values) in enumerate(zip(entries, columns, strict=True), 1):
        name, group = entry.get("desc") or f"channel {number}", entry.get("group", "")
        name = f"{group}:{name}" if uses[name] > 1 and group else name
        analog.append(Analog(name, entry.get("units", ""), values, circuit=group))
    return replace(
        time_from_column(tables[0][0, :rows], files[1]),
        analog=tuple(analog),
        format="PSCAD",
        encoding=used,
        files=tuple(files),
        warnings=(*warnings, *note_missing(analog)),
    )


def _pscad_table(path: Path, channels: int, warnings: list[str]) -> Array:
    text, _ = decode(read_bytes(path, MAX_TEXT_BYTES), path)
    # Fortran drops the E from a three-digit exponent.
    title, *lines = re.sub(r"([+-])(?<=\d[+-])(?=\d{3}\b)", r"E\1", text).split("\n")
    if re.fullmatch(r"[\d\s.eE+-]*", title) and len(title.split()) == channels + 1:
        lines.insert(0, title)
    if len(lines) > 1 and lines[-1].strip() and len(lines[-1]) < len(lines[-2]) - channels:
        warnings.append(f"truncated: the last row of {path.name} is cut short, and was left out")
        lines.pop()
    lines = [line for line in lines if line.strip()]
    if not lines:
        raise InputError(f"{path} holds no samples")
    try:
        table = np.loadtxt(lines, comments=None, ndmin=2)
    except ValueError as error:
        raise InputError(f"{path}: {shorten(str(error).split(';')[0], 100)[1:-1]}") from None
    if table.shape[1] != channels + 1:
        raise InputError(
            f"{path} has {table.shape[1]} columns, but the .inf implies {channels + 1}"
        )
    return np.ascontiguousarray(table.T)
