"""CSV files that a spreadsheet opens as plain values."""

import codecs
import csv
import itertools
import tempfile
from collections.abc import Iterable, Sequence
from pathlib import Path

from ..files import write_atomically

_IN_MEMORY_BYTES = 10_000_000


def write_csv(path: str | Path, headings: Sequence[str], rows: Iterable[Sequence[object]]) -> int:
    """Write the file whole and return its number of rows. None becomes an empty cell."""
    count = 0
    with tempfile.SpooledTemporaryFile(_IN_MEMORY_BYTES) as spool:
        writer = csv.writer(codecs.getwriter("utf-8")(spool, "replace"))
        writer.writerow(map(_cell, headings))
        for row in rows:
            writer.writerow(map(_cell, row))
            count += 1
        spool.seek(0)
        # Excel needs the byte-order mark to read UTF-8; other readers are better off without it.
        mark = b"" if all(line.isascii() for line in spool) else codecs.BOM_UTF8
        spool.seek(0)
        write_atomically(path, itertools.chain([mark], spool))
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
