"""Writers of the formats that hiltest only reads, made from their published layouts."""

import struct

import numpy as np

_STAMP = b"03-Apr-24  10.20.30"


def pisa_pl4(table, channels, step_s, fields=15, comments=b"", padding=0, run=1, size=None):
    """`channels` are (type digit, node, node); `table` has the time in its first column."""
    names = "".join(f"   {kind}{a:6}{b:6}" for kind, a, b in channels).encode()
    rows = bytes(padding) + np.asarray(table, "<f4").tobytes()
    start = 20 + 4 * fields + len(names) + len(comments)
    stop = start + len(rows) if size is None else size
    volts = sum(kind in "48" for kind, _, _ in channels)
    counts = (2 * volts, 2 * len(channels), start + 1, stop + 1, run, 0, 0, len(comments), 0)
    head = struct.pack("<4i2f9i", fields, 0, 0, 0, table[-1][0], step_s, *counts)
    return b"\x84" + _STAMP + head[: 4 * fields] + names + comments + rows


def c_like_pl4(table, channels, padding=0, machines=0, finished=True):
    """As `pisa_pl4`. The names of a channel of type 2 go among the other names."""
    nodes = [*dict.fromkeys(n for kind, *pair in channels for n in pair if kind != "2" and n)]
    others = [*dict.fromkeys(n for kind, *pair in channels for n in pair if kind == "2")]
    order = ["", *nodes, *others]
    body = "".join(f"{name:6}" for name in (*others, *nodes)).encode() + bytes(4 * max(0, machines))
    body += b"".join(struct.pack("<2i", order.index(a), order.index(b)) for _, a, b in channels)
    rows, start = np.asarray(table, "<f4").tobytes(), 47 + len(body) + padding
    volts = sum(kind in "48" for kind, _, _ in channels)
    counts = (len(nodes), 2 * volts, 2 * len(channels), len(others), machines, start + 1)
    head = struct.pack("<7i", *counts, start + len(rows) + 1 if finished else 1)
    return _STAMP + head + body + bytes(padding) + rows


def cev_text(table, labels, per_cycle, bits_every=1, summary=None, settings="", divisor=2**0.5):
    """A report that triggers at row 8, and whose TRIP, the fifth of six bits, rises at row 12."""

    def line(*cells):
        text = "".join(f'"{cell}",' if isinstance(cell, str) else f"{cell:.7g}," for cell in cells)
        return f'{text}"{sum(text.encode()) & 0xFFFF:04X}"\r\n'

    summary = {"FREQ": 60, "SAM/CYC_A": per_cycle, "SAM/CYC_D": per_cycle // bits_every} | (
        summary or {}
    )
    lines = [line("FID"), line("FID=SEL-351S-7-R100")]
    lines += [line("MONTH", "DAY", "YEAR", "HOUR", "MIN", "SEC", "MSEC")]
    lines += [line(4, 3, 2024, 10, 20, 30, 500), line(*summary), line(*summary.values())]
    lines += [line(*labels, "TRIG", "52A * * 50P1 TRIP 51G")]
    for n, row in enumerate(table):
        values = (v / divisor if k[0] in "IV" else v for v, k in zip(row, labels, strict=True))
        bits = "" if n % bits_every else "88" if n >= 12 else "80"
        lines.append(line(*values, ">" if n == 8 else " ", bits))
    return "".join(lines) + line("SETTINGS") + f'"{settings}","0000"\r\n'
