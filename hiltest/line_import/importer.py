"""Making a line, with each end's intended settings, from the settings of one or both relays."""

import math
import tomllib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from ..bench.base import Bench
from ..errors import InputError
from ..files import validate, write_atomically
from ..network import Case
from ..settings.sel import SelSettings, parse_sel_settings
from ..settings.sel_files import in_group, read_sel_settings
from ..settings.sel_mapping import LINE_KEYS, MappedSettings, map_sel_settings
from ..signals import ENDS
from .line_file import line_file_text
from .missing import Ask, completed

ASSUMED_SIR = 0.5
_FACTORY_LINE = {"Z1MAG": 7.8, "Z1ANG": 84, "Z0MAG": 24.8, "Z0ANG": 81.5}
# How far the two ends' figures for one line may differ without remark.
_AGREEMENT = {"length_km": 0.005, "travel_us": 0.005, "x1_ohm": 0.03, "x0_ohm": 0.05}
_WORDS = {"length_km": "length", "travel_us": "travel time", "x1_ohm": "X1", "x0_ohm": "X0"}
Source = str | Path | SelSettings


@dataclass(frozen=True)
class ImportedLine:
    """A line as its relays describe it."""

    case: Case
    text: str
    """The line file, with comments that say where each value came from."""
    relays: Mapping[str, Mapping[str, Any]]
    """For each end: its model, its ratios, and the line's data as that relay has them."""
    assumed: tuple[str, ...]
    """What the settings did not say, or what could not be carried over."""

    def save(self, path: str | Path) -> None:
        """Write the line file."""
        write_atomically(path, self.text.encode())


def import_line(
    sources: Source | Sequence[Source],
    *,
    answers: Mapping[str, object] | None = None,
    ask: Ask | None = None,
    relays: Sequence[str] = (),
    group: int | None = None,
    voltage_kv: float | None = None,
    sir: float | None = None,
) -> ImportedLine:
    """Read the SEL settings of S, and of R if they are given.

    What they leave out comes from `answers`, or else from `ask`; with neither it is an error.
    `relays` names the relays in a QuickSet database, and `group` the setting group.
    """
    given = [sources] if isinstance(sources, str | Path | SelSettings) else list(sources)
    if len(given) == 1 and len(relays) == 2:
        given *= 2
    if not 1 <= len(given) <= 2 or len(relays) > len(given):
        raise InputError("give the settings of one relay, or of two: first S, then R")
    known = {key: value for key, value in (answers or {}).items() if value is not None}
    sels: dict[str, SelSettings] = {}
    for end, source, name in zip(ENDS, given, (*relays, None, None), strict=False):
        if isinstance(source, SelSettings):
            sel = in_group(source, group)
        else:
            sel = read_sel_settings(source, relay=name, group=group)
        _need_a_line(sel)
        sels[end] = completed(sel, _from_other_end(sel, sels.get("S")) | known, ask)
    mapped = {end: _mapped(sel) for end, sel in sels.items()}
    notes = _notes(sels, mapped)
    sels.setdefault("R", sels["S"])
    mapped.setdefault("R", mapped["S"])
    voltage_kv = voltage_kv or sels["S"].voltage_kv or sels["R"].voltage_kv
    if voltage_kv is None:
        secondary_v = 115 if sels["S"].frequency_hz == 60 else 110
        voltage_kv = secondary_v * (sels["S"].vt_ratio or 0) / 1e3
        notes.append(
            f"The voltage is not set. It is assumed to be {voltage_kv:g} kV, which is "
            f"{secondary_v} V at the relay; --voltage-kv gives another."
        )
    if sir is None:
        notes.append(
            f"Settings say nothing of the sources. Each is assumed to have {ASSUMED_SIR:g} times "
            "the line's impedance, with ideal CTs and VTs and no load."
        )
    text = line_file_text(sels, mapped, voltage_kv, ASSUMED_SIR if sir is None else sir, notes)
    case = validate(Case, tomllib.loads(text), f"the line in {sels['S'].source}")
    summary = {
        end: {"model": sels[end].model, "profile": mapped[end].values["profile"]}
        | {key: mapped[end].values.get(key) for key in LINE_KEYS}
        for end in ENDS
    }
    return ImportedLine(case, text, summary, tuple(notes))


def import_line_from_bench(bench: Bench, **options: Any) -> ImportedLine:
    """As `import_line`, with the settings that a bench's relays give over their links."""
    if "S" not in bench.links:
        raise InputError("this bench has no link to the relay at S; give its settings file instead")
    sources = [
        parse_sel_settings(bench.links[end].settings(), f"the relay at {end}")
        for end in ENDS
        if end in bench.links
    ]
    return import_line(sources, **options)


def _need_a_line(sel: SelSettings) -> None:
    lacking = [key for key in _FACTORY_LINE if not sel.positive(key)]
    relay = f"this {sel.model}" if sel.model else "this relay"
    if len(lacking) == len(_FACTORY_LINE):
        raise InputError(
            f"{sel.source}: {relay} has no line in its settings (no Z1MAG or Z0MAG); "
            "give the protection settings of a line relay"
        )
    if lacking:
        raise InputError(f"{sel.source}: the line's {' and '.join(lacking)} must be above 0")


def _from_other_end(sel: SelSettings, first: SelSettings | None) -> dict[str, object]:
    """One line has one frequency, length and speed, so nobody is asked twice."""
    if first is None:
        return {}
    if sel.frequency_hz not in (None, first.frequency_hz):
        raise InputError(f"{first.source} and {sel.source} are set for different frequencies")
    found: dict[str, object] = {"frequency_hz": first.frequency_hz}
    if sel.length_km is None:
        found["length"] = f"{first.length:.6f} {first.length_unit}"
    if not (sel.travel_us or sel.speed_pu):
        found["travel_us"] = first.travel_us
    return found


def _mapped(sel: SelSettings) -> MappedSettings:
    mapped = map_sel_settings(sel)
    if len(sel.groups) > 1 and not (sel.chosen_group or sel.active_group):
        mapped.notes.append(f"setting group {sel.group} is assumed; --group chooses another")
    if all(sel.number(key) == value for key, value in _FACTORY_LINE.items()):
        mapped.notes.append("the line's impedances are still the factory's defaults; check them")
    # Checks each value now, so that a complaint names the relay's file.
    try:
        _ = mapped.settings
    except InputError as error:
        raise InputError(f"{sel.source}: {error}") from None
    return mapped


def _notes(sels: Mapping[str, SelSettings], mapped: Mapping[str, MappedSettings]) -> list[str]:
    notes = []
    for note in dict.fromkeys(note for one in mapped.values() for note in one.notes):
        ends = [end for end, one in mapped.items() if note in one.notes]
        notes.append(f"At {' and '.join(ends)}, {note}.")
    if "R" not in sels:
        return [*notes, "Only S's settings were given, so R is assumed to have the same."]
    for key, share in _AGREEMENT.items():
        at_s, at_r = (mapped[end].values[key] for end in ENDS)
        if not math.isclose(at_s, at_r, rel_tol=share):
            notes.append(
                f"The relays disagree on the line's {_WORDS[key]}: {at_s:.5g} at S, and "
                f"{at_r:.5g} at R. The line follows S; check that they protect the same line."
            )
    return notes
