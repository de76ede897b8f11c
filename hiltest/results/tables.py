"""CSV files that a spreadsheet opens as plain values."""

import csv
import io
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..files import write_atomically


def write_csv(path: str | Path, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> int:
    """Write the file whole and return its number of rows. None becomes an empty cell."""
    text = io.StringIO(newline="")
    writer = csv.writer(text)
    writer.writerow(map(_cell, headings))
    count = 0
    for row in rows:
        writer.writerow(map(_cell, row))
        count += 1
    content = text.getvalue()
    # Excel needs the byte-order mark to read UTF-8; other readers are better off without it.
    write_atomically(path, content.encode("ascii" if content.isascii() else "utf-8-sig", "replace"))
    return count


def _cell(value: object) -> object:
    if isinstance(value, bool):
        return str(value).lower()
    if value is None or isinstance(value, int | float):
        return value
    text = str(value)
    # A spreadsheet would run such text as a formula.
    risky = text.startswith(("\t", "\r")) or text.lstrip().startswith(("=", "+", "-", "@"))
    return f"'{text}" if risky else text
