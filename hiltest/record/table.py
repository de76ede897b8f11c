"""CSV as oscilloscopes and spreadsheets save it."""

import csv
import io
import itertools
import re
import unicodedata
from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from ..errors import InputError, warn
from ..signals import WIDEBAND_HZ, Array
from ..text import decode, read_bytes, shorten
from .record import MAX_TEXT_BYTES, Analog, Record, Status, check_size, note_missing
from .sampling import time_from_column

_MOST_TITLE_ROWS = 500
_NUMBER = re.compile(r"[+\u2212-]?(\d[\d.,'\xa0\u202f ]*|[.,]\d+)([eE][+\u2212-]?\d+)?", re.A)
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "-", "inf", "-inf", "+inf", "∞", "-∞"}
_STATES = {"true": 1.0, "false": 0.0}
_SECONDS = {"s": 1.0, "sec": 1.0, "second": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3}
_SECONDS |= {"us": 1e-6, "usec": 1e-6, "\u03bcs": 1e-6, "ns": 1e-9, "ps": 1e-12}
_SECONDS |= {"milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
_SECONDS |= {"\u0441": 1.0, "мс": 1e-3, "мкс": 1e-6}
_ELECTRIC = r"(?i:(kilo|[km\u03bc])? ?([va]|volts?|amps?|amperes?)([ _]?(pri|sec|pk|peak)\w*)?|pu)"
_TIME = re.compile(r"t|x|x-axis|(rel\w*[ _]?)?time\b.*|zeit|temps|tiempo|tempo|время|时间", re.I)
_COUNTER = re.compile(r"|#|n|no\.?|nr\.?|index|row|samples?( .*)?|unnamed: 0", re.I)
_SIGNAL = re.compile(r"\b(3?[viu]l?[abcn0-3]?|ch ?\d+)$", re.I)
# Blank rows and comments; a spreadsheet's #REF! or #N/A is no comment.
_NO_ROW = re.compile(r"""[ \t,;|"]*(#(?![A-Z/0]+[!?]|N/A).*)?""")
_FORMULA = "=+-@"


@dataclass
class _Layout:
    """Where the numbers are."""

    delimiter: str
    columns: list[int]
    width: int
    first: int = 0


def read_csv(path: Path, encoding: str | None) -> Record:
    """Read a time column and a column per channel, below any title, header and unit rows."""
    text, used = decode(read_bytes(path, MAX_TEXT_BYTES), path, encoding)
    ended, lines = text.endswith("\n"), text.split("\n")
    del text
    numbers = [n for n, line in enumerate(lines, 1) if not _NO_ROW.fullmatch(line)]
    try:
        layout = _layout([lines[n - 1] for n in numbers[:1000]], path)
        above = (line.lstrip("# ") for line in lines[: numbers[layout.first] - 1])
        titles = [row for line in above if any(row := _cells(line, layout.delimiter))]
        numbers = numbers[layout.first :]
        rows = [lines[n - 1] for n in numbers]
        check_size(path, len(rows), len(layout.columns))
        warnings: list[str] = []
        names, units = _headings(titles, layout, path, warnings)
        _drop_footer(rows, layout, ended, warnings)
        table = _table(rows, numbers, layout, path)
    except csv.Error as error:
        raise InputError(f"{path}: {error}") from None
    at, scale_s = _time_column(names, units, path)
    time_s = _seconds(table[at], scale_s, titles, path)
    record = time_from_column(time_s, path, "line", numbers)
    analog, status = [], []
    first_row = _cells(rows[0], layout.delimiter)
    for column, (name, unit, values) in enumerate(zip(names, units, table, strict=True)):
        if column == at or (column < at and _COUNTER.fullmatch(name)):
            continue
        name = name or f"CH{column}"
        whole = not re.search("[.,]", "".join(first_row[layout.columns[column] :][:1]))
        switches = not unit and not _SIGNAL.search(name) and np.isin(values, (0, 1)).all()
        if switches and (whole or values.min() < values.max()):
            status.append(Status(name, values == 1))
        else:
            analog.append(Analog(name, unit, values))
    return replace(
        record,
        analog=tuple(analog),
        status=tuple(status),
        format="CSV",
        encoding=used,
        files=(path,),
        warnings=(*warnings, *note_missing(analog)),
    )


def _cells(line: str, delimiter: str) -> list[str]:
    if delimiter == " ":
        line = line.strip()
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def _numeric(cells: list[str]) -> list[int]:
    return [i for i, c in enumerate(cells) if _NUMBER.fullmatch(c) or c.casefold() in _STATES]


def _layout(lines: list[str], path: Path) -> _Layout:
    """The delimiter that splits most of the later rows into numbers, and the first such row."""
    sample = lines[len(lines) // 2 :][-40:]
    # The comma is late, since it may be the decimal mark.
    for delimiter in "\t;|, ":
        rows = [_cells(line, delimiter) for line in sample]
        rows = [row for row in rows if len(_numeric(row)) >= 2]
        if delimiter == "," and any(" " in row[i] for row in rows for i in _numeric(row)):
            spaced = all(len(_numeric(cells := line.split())) == len(cells) for line in sample)
            rows = [] if spaced and ", " not in sample[-1] else rows
        if len(rows) * 2 < max(1, len(sample)):
            continue
        counts = Counter(i for row in rows for i in _numeric(row))
        layout = _Layout(delimiter, sorted(counts), max(counts) + 1)
        lead = layout.columns[0]
        for index, line in enumerate(lines[:_MOST_TITLE_ROWS]):
            cells = _cells(line, delimiter)
            wanted = [cells[i] for i in layout.columns if i < len(cells)]
            numeric = len(_numeric(wanted))
            if lead in _numeric(cells) and numeric >= 2 and 2 * numeric > len(counts) - 1:
                layout.first = index
                return layout
    raise InputError(
        f"{path}: found no rows of numbers with a time and at least one value; "
        "times must be plain numbers, not dates"
    )


def _split_unit(cell: str) -> tuple[str, str]:
    """A heading such as "IA (kA)", "t [ms]", "t/µs" or "time_s", as a name and a unit."""
    cell = cell[1:] if cell[:1] == "'" and cell[1:2] in _FORMULA else cell
    match = re.fullmatch(
        r"(.*?)\s*(?:\((.*)\)|\[(.*)\]|(?:/|_|, ?| in | )\s*([^\W_]+))",
        unicodedata.normalize("NFKC", cell[:300]),
    )
    if match:
        unit = (match[2] or match[3] or match[4] or "").strip()
        if unit.casefold() in _SECONDS and _TIME.fullmatch(match[1]):
            return match[1], unit
        # A bare "A" after a space or underscore is more often the phase.
        marked = match[4] is None or unit[:1] in "kKm" or "/" in cell
        if marked and re.fullmatch(_ELECTRIC, unit):
            return match[1], re.sub(r"^(.) ", r"\1", unit)
    return cell, ""


def _headings(
    titles: list[list[str]], layout: _Layout, path: Path, warnings: list[str]
) -> tuple[list[str], list[str]]:
    """Each column's name and unit. Columns that are named but empty join the layout."""

    def picked(row: list[str]) -> list[str]:
        return [row[i] if i < len(row) else "" for i in layout.columns]

    def is_units(row: list[str]) -> bool:
        lead, *rest = (cell.strip("()[] ") for cell in picked(row))
        timed = lead.casefold() in (*_SECONDS, "sequence", "", "-")
        units = [bool(re.fullmatch(_ELECTRIC, cell)) for cell in rest if cell not in ("", "-")]
        return timed and bool(units) and sum(units) * 2 >= len(units) and "VB" not in rest

    unit_row = titles[-1] if titles and is_units(titles[-1]) else []
    others = titles[: len(titles) - bool(unit_row)]
    timed = [row for row in others if any(_TIME.fullmatch(_split_unit(c)[0]) for c in row)]
    full = [row for row in others[-1:] if sum(map(bool, picked(row))) >= len(layout.columns) - 1]
    header = next((row for row in reversed(timed) if sum(map(bool, row)) > 1), None)
    below_header = others[others.index(header) + 1 :] if header else []
    if stray := next((row for row in below_header if _numeric(row)), None):
        raise InputError(f"{path}: a row below the header has no time: {shorten(','.join(stray))}")
    header = header or (full[0] if full and sum(map(bool, full[0])) > 1 else None)
    if header is None:
        warnings.append("no header names the columns, so the first is taken as the time")
        header = [""] * layout.width
        header[layout.columns[0]] = "time"
    if len(header) < layout.width:
        raise InputError(
            f"{path}: the header names {len(header)} columns, but the rows hold {layout.width}"
            + (" (decimal commas need semicolons between them)" if layout.delimiter == "," else "")
        )
    unused = [c for i, c in enumerate(header) if c and i not in layout.columns]
    if unused := [name for name in unused if name not in ("Start", "Increment")]:
        warnings.append(f"columns without numbers were left out: {', '.join(unused[:10])}")
    layout.width = len(header)
    stated = next((row for row in titles if row[0].casefold() == "vertical units"), [])
    # Beside "I (B)", the letter in "I (A)" is the phase.
    phased = {c[:-2] + a + c[-1] for c in header if c[-2:-1] in ("b", "B") for a in "aA"}
    headings = ((c, "") if c in phased else _split_unit(c) for c in picked(header))
    names, units = zip(*headings, strict=True)
    below = [cell.strip("()[] -") for cell in picked(unit_row or ["", *stated[1:]])]
    return list(names), [own or other for own, other in zip(units, below, strict=True)]


def _drop_footer(rows: list[str], layout: _Layout, ended: bool, warnings: list[str]) -> None:
    for _ in range(20):
        cells = _cells(rows[-1], layout.delimiter)
        cut = len(cells) <= layout.columns[-1] and not ended
        if len(rows) == 1 or (layout.columns[0] in _numeric(cells) and not cut):
            return
        warnings.append(f"a last row that is no whole sample was left out: {shorten(rows.pop())}")


def _table(rows: list[str], numbers: list[int], layout: _Layout, path: Path) -> Array:
    """The layout's columns, as rows of an array."""
    delimiter, points = layout.delimiter, sum("." in row for row in rows)
    comma = _decimal_comma(rows, layout)
    if len({row.count(delimiter) for row in rows}) == 1 and not (comma and points):
        try:
            table = np.loadtxt(
                (row.replace(",", ".") for row in rows) if comma and delimiter != "," else rows,
                delimiter=delimiter,
                usecols=layout.columns,
                comments=None,
                ndmin=2,
            )
            return np.ascontiguousarray(table.T)
        except ValueError:
            pass
    table = np.empty((len(layout.columns), len(rows)))
    for index, (row, number) in enumerate(zip(rows, numbers, strict=False)):
        cells = _cells(row, delimiter)
        if len(cells) <= layout.columns[-1] or any(cells[layout.width :]):
            raise InputError(
                f"{path}, line {number}: {len(cells)} fields, where other rows have "
                f"{layout.width}: {shorten(row)}"
            )
        try:
            table[:, index] = [_value(cells[column], comma) for column in layout.columns]
        except ValueError as error:
            raise InputError(f"{path}, line {number}: {error}") from None
    return table


def _decimal_comma(rows: list[str], layout: _Layout) -> bool:
    """Decided by the first number that can be read only one way."""
    for row in rows[:2000]:
        cells = _cells(row, layout.delimiter)
        for cell in (cells[i] for i in _numeric(cells) if i in layout.columns):
            mark = re.search(r"([.,])\d*(?:[eE].*)?$", cell)
            if mark and not re.fullmatch(r"[+-]?[1-9]\d{0,2}([.,]\d{3})", cell):
                return mark[1] == "," and cell.count(",") == 1
    return False


def _value(cell: str, comma: bool) -> float:
    if (word := cell.casefold()) in _MISSING or word in _STATES:
        return _STATES.get(word, np.nan)
    text = cell.replace("\u2212", "-")
    if comma:
        text = text.translate({ord(","): ".", ord("."): ","})
    # Thousands separators are safe to drop only ahead of a decimal mark, or if they are spaces.
    if re.fullmatch(r"[+-]?\d{1,3}((,\d{3})+\.\d+|(['\xa0\u202f ]\d{3})+(\.\d+)?)", text):
        text = re.sub(r"[,'\xa0\u202f ]", "", text)
    if _NUMBER.fullmatch(text) and text.count(".") < 2 and not re.search(r"[,'\s]", text):
        return float(text)
    if _NUMBER.fullmatch(cell):
        raise ValueError(
            f"{shorten(cell)} could have a decimal mark or a thousands separator; "
            "save the numbers with one kind of decimal mark and no separators"
        )
    raise ValueError(f"{shorten(cell)} is not a number")


def _time_column(names: list[str], units: list[str], path: Path) -> tuple[int, float | None]:
    """Its position, and its unit in seconds if it has one."""
    for column, (name, unit) in enumerate(zip(names, units, strict=True)):
        scale = _SECONDS.get(unit.casefold()) or _SECONDS.get(name.casefold())
        if scale:
            return column, scale
        if _TIME.fullmatch(name):
            if re.search(r"[(\[/]", name) or unit.casefold() not in ("", "sequence"):
                raise InputError(f"{path}: the time must be in s, ms, µs or ns: {name} {unit}")
            return column, None
    raise InputError(
        f"{path}: no column is the time; head one time_s, time_ms or time_us "
        f"(the columns are {', '.join(names[:8])})"
    )


def _seconds(column: Array, scale_s: float | None, titles: list[list[str]], path: Path) -> Array:
    # Rigol counts the samples, and gives their start and step under these two headings.
    for names, values in itertools.pairwise(titles):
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


def csv_blocks(record: Record) -> Iterator[bytes]:
    """`time_s`, then a column per channel, in the record's own units."""
    scaled = sorted({c.unit for c in record.analog if re.fullmatch(r"[kKmM][VvAa]", c.unit)})
    if scaled:
        warn(f"CSV keeps no units, and some of these channels are in {' and '.join(scaled)}")
    if (record.rate_hz or 0) > WIDEBAND_HZ and (record.start_ns is not None or record.origin_s):
        warn("CSV counts time from its first sample; to locate a fault, both ends must start alike")
    channels: list[Analog | Status] = [*record.analog, *record.status]
    # A spreadsheet would run a name that starts like a formula.
    names = (re.sub(r"[\x00-\x1f]", " ", channel.name).strip() for channel in channels)
    head = io.StringIO()
    csv.writer(head).writerow(["time_s", *("'" * (n[:1] in _FORMULA) + n for n in names)])
    yield head.getvalue().encode()
    # A decimal point tells a dead analog channel from a status.
    flat = [np.isin(channel.values, (0, 1)).all() for channel in record.analog]
    forms = ["%.12g", *("%.1f" if f else "%.10g" for f in flat), *["%d"] * len(record.status)]
    form = ",".join(forms) + "\r\n"
    for first in range(0, record.samples, 20_000):
        part = slice(first, first + 20_000)
        table = np.column_stack([record.time_s[part], *(c.values[part] for c in channels)])
        yield "".join(form % tuple(row) for row in table.tolist()).encode()
