"""Tables as oscilloscopes, simulators and spreadsheets save them."""

import csv
import itertools
import re
from dataclasses import replace
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..signals import Array
from ..text import decode, read_bytes
from .record import MAX_TEXT_BYTES, Analog, Record, Status, check_size, note_missing
from .sampling import time_from_column
from .table_headings import SECONDS, TIME, column_headings, settings_beside, told_apart
from .table_numbers import cells_of, drop_footer, find_layout, parse_rows

_COUNTER = re.compile(r"|#|n|no\.?|nr\.?|index|row|samples?( .*)?|unnamed: 0", re.I)
_SIGNAL = re.compile(r"\b(3?[viu]l?[abcn0-3]?|ch ?\d+)$", re.I)
# Blank rows and comments; a spreadsheet's #REF! or #N/A is no comment.
_NO_ROW = re.compile(r"""[ \t,;|"]*(#(?![A-Z/0]+[!?]|N/A).*)?""")


def read_csv(path: Path, encoding: str | None) -> Record:
    """Read a time column and a column per channel, below any title, header and unit rows."""
    text, used = decode(read_bytes(path, MAX_TEXT_BYTES), path, encoding)
    return replace(read_table(text, path), encoding=used)


def read_table(text: str, path: Path) -> Record:
    """The same, of a file's text."""
    ended, lines = text.endswith("\n"), text.split("\n")
    numbers = [n for n, line in enumerate(lines, 1) if not _NO_ROW.fullmatch(line)]
    try:
        layout = find_layout([lines[n - 1] for n in numbers[:1000]], path)
        above = (line.lstrip("# ") for line in lines[: numbers[layout.first] - 1])
        titles = [row for line in above if any(row := cells_of(line, layout.delimiter))]
        numbers = numbers[layout.first :]
        rows = [lines[n - 1] for n in numbers]
        check_size(path, len(rows), len(layout.columns))
        warnings: list[str] = []
        beside = settings_beside(rows, layout)
        names, units = column_headings(titles, beside, layout, path, warnings)
        drop_footer(rows, layout, ended, warnings)
        table = parse_rows(rows, numbers, layout, path)
    except csv.Error as error:
        raise InputError(f"{path}: {error}") from None
    at, scale_s = _time_column(names, units, path)
    table[at] = _seconds(table[at], scale_s, units[at], titles, path)
    table, numbers = _without_repeats(table, at, numbers, warnings)
    record = time_from_column(table[at], path, "line", numbers)
    # PSCAD heads a graph's time "Domain".
    pscad = names[at].casefold() == "domain"
    clocks = [n for n in range(at, len(names)) if names[n].casefold() == names[at].casefold()]
    names = told_apart(names, clocks, titles, layout, arrays=pscad)
    analog, status = [], []
    first_row = cells_of(rows[0], layout.delimiter)
    later_s = 0.0
    for column, (name, unit, values) in enumerate(zip(names, units, table, strict=True)):
        if column in clocks[1:]:
            own_s = values * SECONDS.get(unit.casefold(), scale_s or 1)
            later_s = _later_s(own_s, table[at], record, path)
        if column in clocks or (column < at and _COUNTER.fullmatch(name)):
            continue
        # An escape must not reach a terminal.
        name = re.sub(r"[\x00-\x1f]", " ", name).strip() or f"CH{column}"
        whole = not re.search("[.,]", "".join(first_row[layout.columns[column] :][:1]))
        switches = not unit and not _SIGNAL.search(name) and np.isin(values, (0, 1)).all()
        if switches and (whole or values.min() < values.max()):
            moved_s = record.time_s - later_s
            held = np.interp(moved_s, record.time_s, values) if later_s else values
            status.append(Status(name, held > 0.5))
        else:
            analog.append(_on_first_clock(Analog(name, unit, values), later_s, record, warnings))
    return replace(
        record,
        analog=tuple(analog),
        status=tuple(status),
        format="PSCAD graph" if pscad else "CSV",
        files=(path,),
        warnings=(*warnings, *note_missing(analog)),
    )


def _without_repeats(
    table: Array, at: int, numbers: list[int], warnings: list[str]
) -> tuple[Array, list[int]]:
    """A variable-step solver writes an event's instant twice. Rounding repeats many more."""
    repeated = np.flatnonzero(np.diff(table[at]) == 0)
    if not 0 < len(repeated) <= 0.02 * table.shape[1]:
        return table, numbers
    count = "one repeated instant" if len(repeated) == 1 else f"{len(repeated)} repeated instants"
    warnings.append(f"{count} dropped, first at line {numbers[repeated[0]]}; the later row is kept")
    return np.delete(table, repeated, axis=1), np.delete(
        numbers[: table.shape[1]], repeated
    ).tolist()


def _later_s(own_s: Array, first_s: Array, record: Record, path: Path) -> float:
    """How much later a block with a time column of its own was sampled than the first."""
    apart_s, step_s = own_s - first_s, record.duration_s / max(1, record.samples - 1)
    later_s = float(np.mean(apart_s))
    if not (np.ptp(apart_s) <= 0.6 * step_s and abs(later_s) <= record.duration_s / 2):
        raise InputError(
            f"{path}: its time columns differ in rate or span; save each waveform in its own file"
        )
    return later_s if abs(later_s) > max(1e-3 * step_s, np.ptp(apart_s)) else 0.0


def _on_first_clock(channel: Analog, later_s: float, record: Record, warnings: list[str]) -> Analog:
    """Moved by whole rows, with the rest of a row as its skew."""
    if not later_s:
        return channel
    step_s = record.duration_s / (record.samples - 1)
    rows = round(later_s / step_s)
    values = np.roll(channel.values, rows)
    values[slice(rows, None) if rows < 0 else slice(rows)] = np.nan
    warnings.append(f"{channel.name} follows its own time column, {later_s * 1e6:.6g} µs later")
    return replace(channel, values=values, skew_s=round(later_s - rows * step_s, 15))


def _time_column(names: list[str], units: list[str], path: Path) -> tuple[int, float | None]:
    """Its position, and its unit in seconds if it has one."""
    for column, (name, unit) in enumerate(zip(names, units, strict=True)):
        scale = SECONDS.get(unit.casefold()) or SECONDS.get(name.casefold())
        if scale:
            return column, scale
        if TIME.fullmatch(name):
            if re.search(r"[(\[/]", name) or unit.casefold() not in ("", "sequence"):
                raise InputError(f"{path}: the time must be in s, ms, µs or ns: {name} {unit}")
            return column, None
    raise InputError(
        f"{path}: no column is the time; head one time_s, time_ms or time_us "
        f"(the columns are {', '.join(names[:8])})"
    )


def _seconds(
    column: Array, scale_s: float | None, unit: str, titles: list[list[str]], path: Path
) -> Array:
    # Rigol counts the samples, and gives their start and step under these two headings.
    # A converter keeps the headings above real times.
    counted = unit.casefold() == "sequence" or (not scale_s and (np.diff(column) == 1).all())
    for names, values in itertools.pairwise(titles if counted else []):
        given = dict(zip(names, values, strict=False))
        if "Start" in given and "Increment" in given:
            try:
                return float(given["Start"]) + column * float(given["Increment"])
            except ValueError:
                raise InputError(f"{path}: Start and Increment must be numbers") from None
    if scale_s is None and len(column) > 1 and np.median(np.diff(column)) > 0.005:
        raise InputError(
            f"{path}: the time has no unit, and seconds would be too slow for a waveform; "
            "head its column time_s, time_ms or time_us"
        )
    return column * (scale_s or 1)
