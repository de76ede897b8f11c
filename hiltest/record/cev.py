"""SEL's compressed event reports (.CEV). Models differ, so every field is found by its label."""

import csv
import itertools
import math
import re
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..settings.sel import SelSettings, parse_sel_settings
from ..signals import Array
from ..text import decode, read_bytes, shorten
from .cfg import EPOCH
from .record import Analog, Record, Side, Status, check_size, note_missing

MAX_BYTES = 100_000_000
# In the header, so that a converted copy is not taken for samples that are still divided.
TRUE_SCALE = "The samples are instantaneous values."
_DATE = ("YEAR", "MONTH", "DAY", "HOUR", "MIN", "SEC")
_FRAMING = bytes([2, 3, 17, 19, 26])
_CHECKSUM = re.compile(r'(.*,)"?([0-9A-Fa-f]{4})"?,*\s*')
_LABEL = re.compile(r"(.+?)\s*(?:\((\w+)\)|_?(kV))?")
_NOT_A_WAVE = re.compile(r"V?DC|VBAT|.*(MAG|ANG|RMS)|.*[12][MA]$")
_NO_VALUE = -99999


def read_cev(path: Path, encoding: str | None) -> Record:
    """Read an event report, with its currents and voltages restored to instantaneous values."""
    data = read_bytes(path, MAX_BYTES)
    if b"\0" not in data[:200]:
        # A terminal's framing, and the binary trailer that some downloads have.
        data = data.partition(b"\0")[0].translate(None, _FRAMING)
    text, used = decode(data, path, encoding)
    warnings: list[str] = []
    try:
        lines, rest = _checked_lines(text, warnings)
    except csv.Error as error:
        raise InputError(f"{path}: {error}") from None
    top = next((n for n, (_, cells) in enumerate(lines[:50]) if "TRIG" in cells[1:]), None)
    summary = _summary([cells for _, cells in lines[: top or 0]])
    if top is None or "SAM/CYC_A" not in summary:
        raise InputError(
            f"{path} is not a compressed event report, which has SAM/CYC_A and a TRIG column; "
            "fetch it with the relay's CEV command, or export COMTRADE"
        )
    labels = lines[top][1]
    at = labels.index("TRIG")
    rows = _whole_rows(lines[top + 1 :], at, path, warnings)
    names = " ".join(labels[at + 1 :]).split()
    check_size(path, len(rows), at, len(names))
    stated = "".join(f"{k} = {v}\n" for k, v in summary.items() if not k.startswith("SAM/"))
    header = f"{TRUE_SCALE}\n\n{stated}\n{rest}".strip()
    analog = _analog(labels[:at], _values(rows, at, path), summary, parse_sel_settings(header))
    per_cycle = _number(summary, "SAM/CYC_A") or 0
    time_s, frequency_hz = _time_axis(summary, per_cycle, analog, len(rows), path)
    analog = _instantaneous(analog, round(per_cycle), parse_sel_settings(header), warnings)
    trigger_s = next((float(time_s[n]) for n, (_, c) in enumerate(rows) if ">" in c[at]), None)
    if trigger_s is None:
        trigger_s = next((float(time_s[n]) for n, (_, c) in enumerate(rows) if "*" in c[at]), None)
    bits_per_cycle = _number(summary, "SAM/CYC_D") or per_cycle
    return Record(
        time_s=time_s,
        analog=tuple(analog),
        status=_status(names, rows, at + 1, path),
        frequency_hz=frequency_hz,
        start_ns=_start_ns(summary, trigger_s, warnings),
        trigger_s=trigger_s,
        station=summary.get("SID") or summary.get("RID", ""),
        device=summary.get("FID", "").removeprefix("FID="),
        header=header,
        format="SEL CEV",
        encoding=used,
        files=(path,),
        warnings=(*warnings, *note_missing(analog)),
        status_step_s=1 / (bits_per_cycle * frequency_hz) if bits_per_cycle < per_cycle else None,
    )


Rows = list[tuple[int, list[str]]]


def _checked_lines(text: str, warnings: list[str]) -> tuple[Rows, str]:
    """Each line's number and fields, without its checksum; and the settings that follow."""
    report, *rest = re.split(r'(?m)^"?SETTINGS"?,.*\n?', text, maxsplit=1)
    lines, wrong = [], []
    for number, line in enumerate(report.split("\n"), 1):
        # A capture may keep the echo of the command ahead of the first label.
        line = line[max(0, line.find('"FID",')) :]
        if match := _CHECKSUM.fullmatch(line):
            line = match[1][:-1]
            if sum(match[1].encode("latin-1", "replace")) & 0xFFFF != int(match[2], 16):
                wrong.append(number)
        if "," in line.strip(", ") or (match and line.strip(", ")):
            cells = next(csv.reader([line], skipinitialspace=True))
            lines.append((number, [cell.strip() for cell in cells]))
    if wrong:
        count = "1 line fails its" if len(wrong) == 1 else f"{len(wrong):,} lines fail their"
        warnings.append(f"{count} checksum, first line {wrong[0]}: it was edited or damaged")
    return lines, re.sub(r'(?m)^"|",?("[0-9A-F]{4}")?\s*\Z', "", "".join(rest))


def _summary(lines: list[list[str]]) -> dict[str, str]:
    """The values under the labels of the identity, the date and the event."""
    summary: dict[str, str] = {}
    for labels, values in itertools.pairwise(lines):
        if {"FID", "MONTH", "SAM/CYC_A"} & set(labels):
            summary |= dict(zip(labels, values, strict=False))
            if len(labels) > 1 and labels[0] == "FID" and labels[1].startswith("FID="):
                summary["FID"] = labels[1]
    return summary


def _number(summary: dict[str, str], *keys: str) -> float | None:
    texts = (summary.get(key, "") for key in keys)
    found = (float(text) for text in texts if re.fullmatch(r"\d{1,9}(\.\d*)?", text))
    return next((value for value in found if value > 1e-3), None)


def _whole_rows(lines: Rows, at: int, path: Path, warnings: list[str]) -> Rows:
    if again := [number for number, cells in lines if cells[:1] == ["FID"]]:
        raise InputError(f"{path}: a second report begins at line {again[0]}; save each by itself")
    if len(lines) > 2:
        last, longest = lines[-1][1], max(len("".join(cells[at + 1 :])) for _, cells in lines[:64])
        if len(last) != len(lines[0][1]) or 0 < len("".join(last[at + 1 :])) < longest:
            warnings.append("truncated: the last row is cut short, and was left out")
            lines = lines[:-1]
    if len(lines) < 2:
        raise InputError(f"{path} holds no samples")
    for number, cells in lines:
        if not at < len(cells) <= at + 2 or cells[at].strip(">*"):
            raise InputError(f"{path}, line {number}: expected {at} values, a mark and the bits")
    return lines


def _values(rows: Rows, count: int, path: Path) -> Array:
    table = np.empty((count, len(rows)))
    for index, (number, cells) in enumerate(rows):
        try:
            table[:, index] = [float(c) if c.strip("$.") else np.nan for c in cells[:count]]
        except ValueError:
            line = shorten(",".join(cells[:count]))
            raise InputError(f"{path}, line {number}: a value is not a number: {line}") from None
    table[table == _NO_VALUE] = np.nan
    return table


def _analog(
    labels: list[str], table: Array, summary: dict[str, str], settings: SelSettings
) -> list[Analog]:
    side: Side = "secondary" if summary.get("PRIM_VAL", "").upper() == "NO" else "primary"
    analog = []
    for label, values in zip(labels, table, strict=True):
        match = _LABEL.fullmatch(label)
        if not match or label == "*":
            continue
        name, unit = match[1], match[2] or match[3] or ""
        if not unit and re.fullmatch(r"3?I[A-Z\d]{1,3}", name):
            unit = "A"
        ratio = None
        if phase := re.fullmatch(r"([IV])(?:[ABC]|AB|BC|CA)([S-Z]?)", name):
            key = "CTR" if phase[1] == "I" else "PTR"
            keys = (f"{key}_{name}", key + phase[2])
            ratio = _number(summary, *keys) or settings.positive(*keys)
            if not phase[2]:
                ratio = ratio or (settings.ct_ratio if key == "CTR" else settings.vt_ratio)
        analog.append(Analog(name, unit, values, "", "", side, ratio, 1.0 if ratio else None))
    return analog


def _instantaneous(
    analog: list[Analog], per_cycle: int, settings: SelSettings, warnings: list[str]
) -> list[Analog]:
    """Reports divide their samples by √2, unless the nominal voltage shows otherwise."""
    volts = [c for c in analog if re.fullmatch("V[ABC]Y?", c.name) and c.unit in ("V", "kV")]
    if volts and settings.voltage_kv and volts[0].side == "primary":
        rms = np.median([np.sqrt(np.mean(c.values[:per_cycle] ** 2)) for c in volts])
        share = rms / (1 if volts[0].unit == "kV" else 1e3) / (settings.voltage_kv / math.sqrt(3))
        if 0.93 < share < 1.1:
            warnings.append("its voltages already have their nominal size, so √2 was not applied")
            return analog
    return [
        replace(channel, values=channel.values * math.sqrt(2))
        if channel.unit in ("A", "kA", "V", "kV") and not _NOT_A_WAVE.match(channel.name)
        else channel
        for channel in analog
    ]


def _time_axis(
    summary: dict[str, str], per_cycle: float, analog: list[Analog], rows: int, path: Path
) -> tuple[Array, float]:
    """The times, and the nominal frequency. A relay samples in step with the system."""
    stated_hz = _number(summary, "FREQ")
    if not stated_hz or not 10 <= stated_hz <= 400:
        stated_hz = _number(summary, "NFREQ")
    column = next((c.values for c in analog if c.name == "FREQ"), np.zeros(rows))
    tracked = (column > 10) & (column < 400)
    stated_hz = stated_hz or (float(np.median(column[tracked])) if tracked.any() else 0)
    if not (1 <= per_cycle <= 1e5 and 10 <= stated_hz <= 400):
        raise InputError(f"{path}: SAM/CYC_A and FREQ do not give a sampling rate")
    # An element that has lost the voltage shows a frequency that the sampling does not follow.
    tracked &= np.abs(column / stated_hz - 1) < 0.35
    cycles_s = np.cumsum(1 / np.where(tracked, column, stated_hz))
    time_s = (cycles_s - cycles_s[0]) / per_cycle
    even_s = np.arange(rows) / (per_cycle * stated_hz)
    wanders = np.abs(time_s - even_s).max() > 0.1 * even_s[1]
    nominal_hz = _number(summary, "NFREQ") or (50.0 if stated_hz < 55 else 60.0)
    return time_s if wanders else even_s, nominal_hz


def _status(names: list[str], rows: Rows, at: int, path: Path) -> tuple[Status, ...]:
    """The first name is the top bit of the first digit. A row without bits keeps the last ones."""
    words = ["".join(cells[at:]).replace(" ", "") for _, cells in rows]
    held = next(filter(None, words), "")
    if not held or not names:
        return ()
    digits = math.ceil(len(names) / 4)
    packed = bytearray()
    for (number, _), word in zip(rows, words, strict=True):
        held = word or held
        if len(held) < digits or not re.fullmatch("[0-9A-Fa-f]+", held):
            raise InputError(f"{path}, line {number}: expected {len(names)} bits in hexadecimal")
        packed += bytes.fromhex(held[:digits] + "0" * (digits % 2))
    bits = np.unpackbits(np.frombuffer(packed, np.uint8).reshape(len(rows), -1), axis=1)
    return tuple(Status(name, bits[:, k] == 1) for k, name in enumerate(names) if name != "*")


def _start_ns(summary: dict[str, str], trigger_s: float | None, warnings: list[str]) -> int | None:
    """The report is dated at its trigger."""
    try:
        year, month, day, hour, minute, second = (int(summary[key]) for key in _DATE)
        year += 0 if year > 99 else 2000 if year < 70 else 1900
        seconds = (datetime(year, month, day, hour, minute, second) - EPOCH) // timedelta(seconds=1)
        if trigger_s is not None and 0 <= (msec := float(summary.get("MSEC", 0))) < 1000:
            return seconds * 10**9 + round(msec * 1e6 - trigger_s * 1e9)
    except (KeyError, ValueError, OverflowError):
        pass
    warnings.append("its date or the mark of its trigger is missing, so its start is unknown")
    return None
