"""Writing an imported line as a case file whose comments say where each value came from."""

import json
import math
import textwrap
from collections.abc import Mapping
from pathlib import PurePath
from typing import Any

from ..settings.sel import SelSettings
from ..settings.sel_mapping import LINE_KEYS, MappedSettings
from ..signals import ENDS

Row = tuple[str, Any, str]
"""A key, its value and its comment."""
Table = tuple[str, list[Row]]
_COMMENT_COLUMN = 48


def line_file_text(
    sels: Mapping[str, SelSettings],
    mapped: Mapping[str, MappedSettings],
    voltage_kv: float,
    sir: float,
    notes: list[str],
) -> str:
    """The whole file. What is assumed on the way is added to `notes`, and all are at its head."""
    first = sels["S"]
    names = [first.text("RID"), " to ".join(_stations(sels))]
    system = [
        ("voltage_kv", voltage_kv, "VNOM x PTR" if voltage_kv == first.voltage_kv else ""),
        ("frequency_hz", first.frequency_hz, "NFREQ"),
    ]
    tables: list[Table] = [
        ("", [("name", ", ".join(filter(None, names))[:200], "")]),
        ("[system]", system),
        *_line(first, notes),
        *((f"[terminal.{end}]", _terminal(sels[end], sir) + _vt_side(end, mapped)) for end in ENDS),
        *_series_capacitor(mapped, notes),
        *((f"[relay.{end}]", _relay(mapped[end], mapped["S"])) for end in ENDS),
    ]
    head = ["A line and its relays' intended settings, written by `hiltest import`."]
    for end, sel in sels.items():
        head.append(
            f"{end}: {sel.firmware or sel.model or 'SEL'}, from {PurePath(sel.source).name}"
        )
    head += ["", "Check these before you test:", *(f"- {note}" for note in notes)]
    lines = [
        f"# {part}".rstrip()
        for line in head
        for part in textwrap.wrap(_printable(line), 96, subsequent_indent="  ") or [""]
    ]
    for heading, rows in tables:
        lines += ["", heading] if heading else [""]
        for key, value, comment in rows:
            line = f"{key} = {_toml(value)}"
            lines.append(f"{line:<{_COMMENT_COLUMN}} # {_printable(comment)}" if comment else line)
    return "\n".join(lines) + "\n"


def _stations(sels: Mapping[str, SelSettings]) -> list[str]:
    return list(dict.fromkeys(filter(None, (sel.text("SID", "TID") for sel in sels.values()))))


def _printable(text: str) -> str:
    return "".join(letter if letter.isprintable() else " " for letter in text)


def _toml(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:.9g}"
    return json.dumps(_printable(value) if isinstance(value, str) else value, ensure_ascii=False)


def _line(sel: SelSettings, notes: list[str]) -> list[Table]:
    if sel.line_sections:
        notes.append("The line's impedance is assumed to be spread evenly over its sections.")
        return [("[[line.section]]", _section(sel, *one)) for one in sel.line_sections]
    speed = f"at {sel.speed_pu:g} of light's speed" if sel.speed_pu else ""
    rows = [
        (
            f"length_{sel.length_unit}",
            sel.length,
            "as given" if "TWLL" in sel.corrections else "LL",
        ),
        ("z1_secondary_ohm", sel.number("Z1MAG"), "Z1MAG, at S's ratios"),
        ("z1_angle_deg", sel.number("Z1ANG"), "Z1ANG"),
        ("z0_secondary_ohm", sel.number("Z0MAG"), "Z0MAG"),
        ("z0_angle_deg", sel.number("Z0ANG"), "Z0ANG"),
        ("travel_us", sel.travel_us, "TWLPT" if sel.text("TWLPT") else speed),
    ]
    return [("[line]", rows)]


def _section(sel: SelSettings, length_km: float, travel_us: float) -> list[Row]:
    """The capacitance is whatever gives the section its travel time."""
    whole_km = sum(km for km, _ in sel.line_sections)
    one, zero = ((sel.primary_ohm(sequence) or 0) / whole_km for sequence in (1, 0))
    omega = 2 * math.pi * (sel.frequency_hz or 0)
    c1_nf = (travel_us * 1e-6 / length_km) ** 2 * omega / one.imag * 1e9
    return [
        ("length_km", length_km, f"{travel_us:g} µs"),
        *(("r1_ohm_per_km", one.real, ""), ("x1_ohm_per_km", one.imag, "")),
        *(("r0_ohm_per_km", zero.real, ""), ("x0_ohm_per_km", zero.imag, "")),
        ("c1_nf_per_km", c1_nf, ""),
        ("c0_nf_per_km", c1_nf * max(0.65, one.imag / zero.imag), "assumed"),
    ]


def _terminal(sel: SelSettings, sir: float) -> list[Row]:
    return [
        ("sir", sir, "source over line impedance; not a relay setting"),
        ("ct_ratio", sel.ct_ratio, "of the line's current input"),
        ("vt_ratio", sel.vt_ratio, "PTR"),
    ]


def _vt_side(end: str, mapped: Mapping[str, MappedSettings]) -> list[Row]:
    ohms = {name: one.values.get("series_capacitor_ohm") for name, one in mapped.items()}
    return [("vt_side", "line", "XC is 0 here")] if any(ohms.values()) and not ohms[end] else []


def _series_capacitor(mapped: Mapping[str, MappedSettings], notes: list[str]) -> list[Table]:
    """XC is 0 at an end whose VT is on the line side of the bank, which places the bank there."""
    at_s, at_r = (mapped[end].values.get("series_capacitor_ohm", 0) for end in ENDS)
    if not (at_s or at_r):
        return []
    rows: list[Row] = [("reactance_ohm", max(at_s, at_r), "XC, in primary ohms")]
    if at_s and at_r:
        rows.append(("location_pu", 0.5, "assumed"))
        place = "in the middle of the line"
    else:
        rows.append(("location_pu", 1.0 if at_s else 0.0, "assumed"))
        place = f"at {'R' if at_s else 'S'}, behind that end's VT"
    notes.append(f"The series capacitor is assumed to be {place}, with no varistor or gap.")
    return [("[[series_capacitor]]", rows)]


def _relay(mapped: MappedSettings, line: MappedSettings) -> list[Row]:
    """A relay takes its line data from the tables above, unless its own differ."""
    own = [key for key in LINE_KEYS if mapped.values.get(key) != line.values.get(key)]
    return [
        (key, value, mapped.origins[key])
        for key, value in sorted(mapped.values.items(), key=lambda pair: pair[0].rpartition(".")[0])
        if key not in LINE_KEYS or (key in own and not key.endswith("_ratio"))
    ]
