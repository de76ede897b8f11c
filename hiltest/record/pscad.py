"""PSCAD's text output: an .inf that names the channels, and .out files of ten each."""

import re
from collections import Counter
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..signals import Array
from ..text import decode, read_bytes, shorten
from .comtrade import sibling
from .record import MAX_TEXT_BYTES, Analog, Record, check_size, note_missing
from .sampling import time_from_column

_PSCAD_PER_FILE = 10


def read_pscad(path: Path, encoding: str | None) -> Record:
    """Read case.inf with case_01.out, case_02.out and so on, given any one of them."""
    stem = re.sub(r"_\d\d+$", "", path.stem) if path.suffix.lower() == ".out" else path.stem
    index = sibling(path, f"{stem}.inf")
    if index is None:
        return _unnamed(path, stem)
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


def _unnamed(path: Path, stem: str) -> Record:
    """One .out file by itself, such as a table made for PSCAD to play."""
    warnings = [f"{stem}.inf is not in the same folder, so the channels have no names or units"]
    table = _pscad_table(path, None, warnings)
    check_size(path, table.shape[1], len(table) - 1)
    analog = tuple(Analog(f"channel {n}", "", values) for n, values in enumerate(table[1:], 1))
    return replace(
        time_from_column(table[0], path),
        analog=analog,
        format="PSCAD",
        files=(path,),
        warnings=(*warnings, *note_missing(analog)),
    )


def _pscad_table(path: Path, channels: int | None, warnings: list[str]) -> Array:
    text, _ = decode(read_bytes(path, MAX_TEXT_BYTES), path)
    # Fortran drops the E from a three-digit exponent.
    title, *lines = re.sub(r"([+-])(?<=\d[+-])(?=\d{3}\b)", r"E\1", text).split("\n")
    if channels is None:
        channels = max(1, len(next(filter(str.strip, lines), "").split()) - 1)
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
        raise InputError(f"{path} has {table.shape[1]} columns, where {channels + 1} are expected")
    return np.ascontiguousarray(table.T)
