"""The keys of hiltest's files, and the messages that name them, in an engineer's words."""

import re
from collections.abc import Iterator
from functools import cache
from typing import Any, get_args

from pydantic import BaseModel

from hiltest.bench.setup import Setup
from hiltest.campaign.plan.tables import PlanFile
from hiltest.network import Case

# The longer ending comes first.
_UNITS = {
    "ohm_per_km": "Ω/km",
    "nf_per_km": "nF/km",
    "hz_per_s": "Hz/s",
    "per_us": "/µs",
    "ohm_m": "Ω·m",
    "ohm": "Ω",
    "deg": "°",
    "pct": "%",
    "a2s": "A²s",
    **{f"u{unit.lower()}": f"µ{unit}" for unit in ("s", "H", "F")},
    **{unit.lower(): unit for unit in ("kV", "kA", "kHz", "Hz", "nF", "mH", "VA", "V", "A")},
    **{unit.lower(): unit for unit in ("MJ", "MW", "Mvar")},
    **{unit: unit for unit in ("km", "mm", "m", "ms", "ns", "s", "pu", "ppm", "days", "cycles")},
}
_CAPITALS = re.compile(r"c?c?[cv]t|sir|dc|visa|[sr]|[rxcz]\d|(t[wd]|hs)\d\d")
_CAPTIONS = {
    "mvar": ("Rating", "Mvar"),
    "kv": ("Voltage", "kV"),
    "ka": ("Current", "kA"),
    "emf_pu": ("Source voltage", "pu"),
    "travel_us": ("Travel time", "µs"),
    "speed_pu": ("Wave speed", "pu"),
    "arc_kv": ("Arc voltage", "kV"),
    "earth_ohm_m": ("Earth resistivity", "Ω·m"),
    "prefault_ms": ("Pre-fault", "ms"),
    "fault_ms": ("After the fault", "ms"),
    "open_ms": ("Opening time", "ms"),
    "km_per_length_unit": ("Relay's unit of length", "× 1000 m"),
    "i2t_a2s": ("Heating in a shot", "A²s"),
    "continuous_a": ("Continuous current", "A"),
    "calibration_days": ("Calibration lasts", "days"),
    "calibration_pct": ("Calibration level", "%"),
    "fast_limit_v": ("Fast voltage limit", "V"),
    "fast_limit_a": ("Fast current limit", "A"),
    "slow_limit_v": ("Compliance", "V"),
    "must_trip_change_pu": ("Must trip from a dip of", "pu"),
    "max_location_error_km": ("Location error, at most", "km"),
    "min_dependability": ("Dependability, at least", "pu"),
    "max_overreach_pct": ("Overreach, at most", "%"),
    "scatter_us": ("Pole scatter", "µs"),
    "read_location": ("Relays locate in", ""),
    "set": ("Fixed values", ""),
    "random": ("Random draws", ""),
}
_KEY = re.compile(
    r"(?<![\w/\\.-])(?P<mark>`|\[\[?|--)?(?P<key>[a-z][\w-]*(?:\.\w+|\[\d+\])*)(?![\w/\\])(?(mark)[]`]*)"
    r"(?: = (?P<value>[\w.+-]*\w))?"
)
_ABOUT_A_FILE = re.compile(r"\.toml(, line \d+)?: ")
_COMMAND = re.compile(r"([Rr])un `hiltest (calibrate|check)`")


def caption(name: str) -> str:
    """A name such as wave-timing or ct_ratio, in words."""
    words = re.split("[_ -]", re.sub(r"zone(\d)", r"zone \1", name))
    text = " ".join(word.upper() if _CAPITALS.fullmatch(word) else word for word in words)
    return text[:1].upper() + text[1:]


def caption_and_unit(key: str) -> tuple[str, str]:
    """Names carry units: resistance_ohm is Resistance, in Ω. The tables of a dotted key lead."""
    tables, _, name = key.rpartition(".")
    ending = next((ending for ending in _UNITS if name.endswith(f"_{ending}")), "")
    usual = caption(name.removesuffix(f"_{ending}")), _UNITS.get(ending, "")
    text, unit = _CAPTIONS.get(name, usual)
    return f"{caption(tables.replace('.', '_'))} / {text}" if tables else text, unit


def in_words(message: str) -> str:
    """A message of the core's, with each key and option as the window's forms call it.

    A complaint about a file's text keeps that file's own keys.
    """

    def worded(found: re.Match[str]) -> str:
        key, mark, value = found["key"], found["mark"], found["value"]
        key = key.replace("-", "_") if mark == "--" else key.replace("[", ".").replace("]", "")
        is_key = mark or value or key == "sir" or re.search("[_.]", key)
        if not (is_key and (mark == "--" or key.rpartition(".")[2] in _known_keys())):
            return found[0]
        text, unit = caption_and_unit(key)
        if mark == "--":
            return f"“{text}”"
        if "." not in key and text.split()[0][1:].islower():
            text = text[0].lower() + text[1:]
        return f"{text} {value}{' ' * (unit not in '°')}{unit}" if value else text

    def button(found: re.Match[str]) -> str:
        return f"{'P' if found[1] == 'R' else 'p'}ress {found[2].title()} on the Bench page"

    message = _COMMAND.sub(button, message)
    return message if _ABOUT_A_FILE.search(message) else _KEY.sub(worded, message)


@cache
def _known_keys() -> frozenset[str]:
    def keys(kind: Any) -> Iterator[str]:
        if isinstance(kind, type) and issubclass(kind, BaseModel):
            for name, field in kind.model_fields.items():
                yield name
                yield from keys(field.annotation)
        for inner in get_args(kind):
            yield from keys(inner)

    return frozenset(key for model in (Case, Setup, PlanFile) for key in keys(model))
