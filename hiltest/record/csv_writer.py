"""Writing a record as CSV."""

import csv
import io
import re
from collections.abc import Iterator

import numpy as np

from ..errors import warn
from ..signals import WIDEBAND_HZ
from .record import Analog, Record, Status
from .table_headings import FORMULA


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
    csv.writer(head).writerow(["time_s", *("'" * (n[:1] in FORMULA) + n for n in names)])
    yield head.getvalue().encode()
    # A decimal point tells a dead analog channel from a status.
    flat = [np.isin(channel.values, (0, 1)).all() for channel in record.analog]
    forms = ["%.12g", *("%.1f" if f else "%.10g" for f in flat), *["%d"] * len(record.status)]
    form = ",".join(forms) + "\r\n"
    for first in range(0, record.samples, 20_000):
        part = slice(first, first + 20_000)
        table = np.column_stack([record.time_s[part], *(c.values[part] for c in channels)])
        yield "".join(form % tuple(row) for row in table.tolist()).encode()
