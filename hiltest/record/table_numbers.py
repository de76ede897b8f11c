"""Finding and reading the numbers of a table, whatever its delimiter and decimal mark."""

import csv
import re
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..signals import Array
from ..text import shorten

_MOST_TITLE_ROWS = 500
_NUMBER = re.compile(r"[+\u2212-]?(\d[\d.,'\xa0\u202f ]*|[.,]\d+)([eE][+\u2212-]?\d+)?", re.A)
_MISSING = {"", "nan", "na", "n/a", "#n/a", "null", "-", "inf", "-inf", "+inf", "∞", "-∞"}
_STATES = {"true": 1.0, "false": 0.0}


@dataclass
class Layout:
    """Where the numbers are."""

    delimiter: str
    columns: list[int]
    width: int
    first: int = 0


def cells_of(line: str, delimiter: str) -> list[str]:
    """One row, split and trimmed."""
    if delimiter == " ":
        line = line.strip()
    cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True), [])
    return [cell.strip() for cell in cells]


def numeric_cells(cells: list[str]) -> list[int]:
    """The positions of the cells that hold numbers."""
    return [i for i, c in enumerate(cells) if _NUMBER.fullmatch(c) or c.casefold() in _STATES]


def find_layout(lines: list[str], path: Path) -> Layout:
    """The delimiter that splits most of the later rows into numbers, and the first such row."""
    sample = lines[len(lines) // 2 :][-40:]
    # The comma is late, since it may be the decimal mark.
    for delimiter in "\t;|, ":
        rows = [cells_of(line, delimiter) for line in sample]
        rows = [row for row in rows if len(numeric_cells(row)) >= 2]
        if delimiter == "," and any(" " in row[i] for row in rows for i in numeric_cells(row)):
            spaced = all(len(numeric_cells(cells := line.split())) == len(cells) for line in sample)
            rows = [] if spaced and ", " not in sample[-1] else rows
        if len(rows) * 2 < max(1, len(sample)):
            continue
        counts = Counter(i for row in rows for i in numeric_cells(row))
        layout = Layout(delimiter, sorted(counts), max(counts) + 1)
        lead = layout.columns[0]
        for index, line in enumerate(lines[:_MOST_TITLE_ROWS]):
            cells = cells_of(line, delimiter)
            wanted = [cells[i] for i in layout.columns if i < len(cells)]
            numeric = len(numeric_cells(wanted))
            if lead in numeric_cells(cells) and numeric >= 2 and 2 * numeric > len(counts) - 1:
                layout.first = index
                return layout
    raise InputError(
        f"{path}: found no rows of numbers with a time and at least one value; "
        "times must be plain numbers, not dates"
    )


def drop_footer(rows: list[str], layout: Layout, ended: bool, warnings: list[str]) -> None:
    """Remove totals, remarks and a cut row from the end of `rows`."""
    for _ in range(20):
        cells = cells_of(rows[-1], layout.delimiter)
        cut = len(cells) <= layout.columns[-1] and not ended
        if len(rows) == 1 or (layout.columns[0] in numeric_cells(cells) and not cut):
            return
        warnings.append(f"a last row that is no whole sample was left out: {shorten(rows.pop())}")


def parse_rows(rows: list[str], numbers: list[int], layout: Layout, path: Path) -> Array:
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
        cells = cells_of(row, delimiter)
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


def _decimal_comma(rows: list[str], layout: Layout) -> bool:
    """Decided by the first number that can be read only one way."""
    for row in rows[:2000]:
        cells = cells_of(row, layout.delimiter)
        for cell in (cells[i] for i in numeric_cells(cells) if i in layout.columns):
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
