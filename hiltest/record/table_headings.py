"""The names and units of a table's columns, from its headings and an instrument's settings."""

import re
import unicodedata
from collections import Counter
from pathlib import Path

from ..errors import InputError
from ..text import shorten
from .table_numbers import Layout, cells_of, numeric_cells

SECONDS = {"s": 1.0, "sec": 1.0, "second": 1.0, "seconds": 1.0, "ms": 1e-3, "msec": 1e-3}
SECONDS |= {"us": 1e-6, "usec": 1e-6, "\u03bcs": 1e-6, "ns": 1e-9, "ps": 1e-12}
SECONDS |= {"milliseconds": 1e-3, "microseconds": 1e-6, "nanoseconds": 1e-9}
SECONDS |= {"\u0441": 1.0, "мс": 1e-3, "мкс": 1e-6}
_ELECTRIC = (
    r"(?i:(kilo|[km\u03bc])? ?([va]|volts?|amps?|amperes?)([ _]?(pri|sec|pk|peak)\w*)?|pu|p\.u\.)"
)
TIME = re.compile(
    r"t|x|x-axis|(rel\w*[ _]?)?time\b.*|zeit|temps|tiempo|tempo|время|时间|domain|b:tnow", re.I
)
FORMULA = "=+-@"


def _split_unit(cell: str) -> tuple[str, str]:
    """A heading such as "IA (kA)", "t [ms]", "t/µs" or "time_s", as a name and a unit."""
    cell = cell[1:] if cell[:1] == "'" and cell[1:2] in FORMULA else cell
    match = re.fullmatch(
        r"(.*?)\s*(?:\((.*)\)|\[(.*)\]|(?:/|_|, ?| in | )\s*([^\W_]+|p\.u\.))",
        unicodedata.normalize("NFKC", cell[:300]),
    )
    if match:
        unit = (match[2] or match[3] or match[4] or "").strip()
        if unit.casefold() in SECONDS and TIME.fullmatch(match[1]):
            return match[1], unit
        # A bare "A" after a space or underscore is more often the phase.
        marked = match[4] is None or unit[:1] in "kKm" or "/" in cell or f" in {unit}" in cell
        if marked and re.fullmatch(_ELECTRIC, unit):
            return match[1], re.sub(r"^(.) ", r"\1", unit)
    return cell, ""


def column_headings(
    titles: list[list[str]],
    beside: list[dict[str, str]],
    layout: Layout,
    path: Path,
    warnings: list[str],
) -> tuple[list[str], list[str]]:
    """Each column's name and unit. Columns that are named but empty join the layout."""

    def picked(row: list[str]) -> list[str]:
        return [row[i] if i < len(row) else "" for i in layout.columns]

    def is_units(row: list[str]) -> bool:
        lead, *rest = (cell.strip("()[] ") for cell in picked(row))
        timed = lead.casefold() in (*SECONDS, "sequence", "", "-")
        units = [bool(re.fullmatch(_ELECTRIC, cell)) for cell in rest if cell not in ("", "-")]
        return timed and bool(units) and sum(units) * 2 >= len(units) and "VB" not in rest

    # An oscilloscope's first rows may have a time, but as yet no values.
    early = 0
    while early < len(titles) and _is_early_row(picked(titles[-1 - early])):
        early += 1
    if early:
        warnings.append(f"the first {early} rows have a time but lack values, and were left out")
        titles = titles[:-early]
    unit_row = titles[-1] if titles and is_units(titles[-1]) else []
    others = titles[: len(titles) - bool(unit_row)]
    timed = [row for row in others if any(TIME.fullmatch(_split_unit(c)[0]) for c in row)]
    full = [row for row in others[-1:] if sum(map(bool, picked(row))) >= len(layout.columns) - 1]
    header = next((row for row in reversed(timed) if sum(map(bool, row)) > 1), None)
    below_header = others[others.index(header) + 1 :] if header else []
    if stray := next((row for row in below_header if numeric_cells(row)), None):
        raise InputError(f"{path}: a row below the header has no time: {shorten(','.join(stray))}")
    header = header or (full[0] if full and sum(map(bool, full[0])) > 1 else None)
    if header is None and beside:
        blocks = [
            (("time", s.get("horizontal units", "")), (s["source"], s.get("vertical units", "")))
            for s in beside
        ]
        columns = [column for block in blocks for column in block]
        return [name for name, _ in columns], [_unit(unit) for _, unit in columns]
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
    # Beside "I (B)", the letter in "I (A)" is the phase.
    phased = {c[:-2] + a + c[-1] for c in header if c[-2:-1] in ("b", "B") for a in "aA"}
    headings = ((c, "") if c in phased else _split_unit(c) for c in picked(header))
    names, units = zip(*headings, strict=True)
    below = [cell.strip("()[] -") for cell in picked(unit_row or _stated_units(titles, header))]
    return list(names), [own or other for own, other in zip(units, below, strict=True)]


def _is_early_row(cells: list[str]) -> bool:
    numeric = numeric_cells(cells)
    return numeric[:1] == [0] and sum(map(bool, cells)) == len(numeric)


def _unit(text: str) -> str:
    return "" if text.casefold() in ("none", "unknown", "?", "vertical units") else text


def _stated_units(titles: list[list[str]], header: list[str]) -> list[str]:
    """Each column's unit, from an oscilloscope's row of Vertical Units.

    Where each waveform is a block with its own time, the row has a key and a value for each
    block, in order. They do not stand above their blocks, which differ in width.
    """
    stated = next((row for row in titles if row[0].casefold() == "vertical units"), [""])
    keys = [n for n, cell in enumerate(stated[:-1]) if cell.casefold() == "vertical units"]
    starts = [n for n, cell in enumerate(header) if cell and cell == header[0]]
    if len(starts) < 2:
        return ["", *map(_unit, stated[1:])]
    units = [""] * len(header)
    if len(keys) == len(starts):
        for key, start, stop in zip(keys, starts, [*starts[1:], len(header)], strict=True):
            units[start + 1 : stop] = [_unit(stated[key + 1])] * (stop - start - 1)
    return units


def settings_beside(rows: list[str], layout: Layout) -> list[dict[str, str]]:
    """Each waveform's settings, where they fill two columns to the left of its time and value."""
    times = layout.columns[::2]
    if times[0] < 2 or [column + 1 for column in times] != layout.columns[1::2]:
        return []
    first_rows = [cells_of(row, layout.delimiter) for row in rows[:40]]
    found = [
        {cells[at].casefold(): cells[at + 1] for cells in first_rows if any(cells[at + 1 :][:1])}
        for at in (column - times[0] for column in times)
    ]
    return found if all("source" in settings for settings in found) else []


def told_apart(
    names: list[str], clocks: list[int], titles: list[list[str]], layout: Layout, arrays: bool
) -> list[str]:
    """Equal names, numbered as PSCAD's `arrays` are, or else joined with a title above them."""
    uses = Counter(name for n, name in enumerate(names) if name and n not in clocks)
    twins = [n for n, name in enumerate(names) if uses[name] > 1 and n not in clocks]
    renamed = {n: f"{names[n]}:{names[: n + 1].count(names[n])}" for n in twins if arrays}
    for row in reversed(titles if twins and not arrays else []):
        above = {n: "".join(row[layout.columns[n] :][:1]) for n in twins}
        distinct = len({(above[n], names[n]) for n in twins}) == len(twins)
        if distinct and all(above.values()) and not numeric_cells([*above.values()]):
            renamed = {n: f"{above[n]} {names[n]}" for n in twins}
            break
    return [renamed.get(n, name) for n, name in enumerate(names)]
