"""Limits, the data files that hold them, and the verdict on one value."""

import difflib
import re
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Literal, Self

from pydantic import StrictBool, StrictFloat, StrictStr, model_validator

from ..errors import InputError
from ..files import FileModel, read_toml, validate
from ..text import decode

Value = bool | float | str
PARAMETERS = "parameters"
_MICRO = str.maketrans("\N{MICRO SIGN}\N{GREEK SMALL LETTER MU}", "uu")


class Limit(FileModel):
    """What a measurement must be: within `min` and `max`, both inclusive, or equal to `equals`."""

    min: StrictFloat | None = None
    max: StrictFloat | None = None
    equals: StrictBool | StrictFloat | StrictStr | None = None
    unit: str | None = None
    """If given, it must be the unit that the step declares."""

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if (self.min is None and self.max is None) == (self.equals is None):
            raise ValueError("give min, max or both, or else equals")
        if self.min is not None and self.max is not None and self.min > self.max:
            raise ValueError(f"min {self.min:g} is above max {self.max:g}")
        return self

    def suits(self, unit: str) -> bool:
        """Whether it may judge a value in this unit. "us" is as good as "µs"."""
        return self.unit is None or self.unit.translate(_MICRO) == unit.translate(_MICRO)

    def judge(self, value: Value, uncertainty: float = 0.0) -> Literal["pass", "marginal", "fail"]:
        """A value passes only if all of its uncertainty interval is within the limit."""
        if self.equals is not None:
            same_kind = isinstance(value, bool) == isinstance(self.equals, bool)
            if not same_kind or value != self.equals:
                return "fail"
            return "marginal" if uncertainty else "pass"
        if isinstance(value, bool | str):
            return "fail"
        room = min(
            value - self.min if self.min is not None else float("inf"),
            self.max - value if self.max is not None else float("inf"),
        )
        if room >= uncertainty:
            return "pass"
        return "marginal" if room >= -uncertainty else "fail"


@dataclass(frozen=True)
class LimitsFile:
    """One data file: a table of limits per step, and the sequence's parameters."""

    source: str
    steps: Mapping[str, Mapping[str, Limit]] = field(default_factory=dict)
    parameters: Mapping[str, Any] = field(default_factory=dict)

    def find(self, step: str, name: str) -> Limit | None:
        """The limit whose key names this measurement most exactly."""
        table = self.steps.get(step, {})
        keys = [key for key in table if covers(key, name)]
        if not keys:
            return None
        return table[max(keys, key=lambda key: key.count(".") - key.count("*"))]


def covers(key: str, name: str) -> bool:
    """Whether `key` is the start of a dotted name; `*` stands for any one part."""
    wanted, parts = key.split("."), name.split(".")
    return len(wanted) <= len(parts) and all(
        word in ("*", part) for word, part in zip(wanted, parts, strict=False)
    )


def read_limits(path: str | Path) -> LimitsFile:
    """Read a limits file, without regard to any sequence."""
    tables = read_toml(path)
    for name, table in tables.items():
        if not isinstance(table, dict):
            raise InputError(f"{path}: {name} must stand under [a step's name] or [{PARAMETERS}]")
    parameters = tables.pop(PARAMETERS, {})
    steps = {step: _flatten(table, f"{path}: {step}") for step, table in tables.items()}
    return LimitsFile(str(path), steps, parameters)


def joined_text(paths: Iterable[Path], steps: Iterable[str]) -> str:
    """One limits file, with these files' parameters and the last of their tables for each step."""
    parameters: dict[str, str] = {}
    tables: dict[str, str] = {}
    for path in paths:
        text = decode(path.read_bytes(), path)[0].replace("\r\n", "\n")
        for name, table in re.findall(r"(?ms)^(?=\[([\w-]+)\])(.*?)(?=^\[[\w-]+\]|\Z)", text):
            if name != PARAMETERS:
                tables[name] = table.strip()
                continue
            entries = re.findall(r"(?ms)^(?=([\w-]+) *=)(.*?)(?=^[\w-]+ *=|\Z)", table)
            parameters |= {key: entry.strip() for key, entry in entries}
    parts = ["\n".join([f"[{PARAMETERS}]", *parameters.values()])]
    return "\n\n".join(parts + [tables[step] for step in steps if step in tables]) + "\n"


def _flatten(table: Mapping[str, Any], source: str, prefix: str = "") -> dict[str, Limit]:
    """TOML nests an unquoted `operate.S`, so accept it as well as "operate.S"."""
    limits = {}
    for key, entry in table.items():
        name = prefix + key
        if not isinstance(entry, dict):
            raise InputError(f"{source}: write {name} = {{ min = ..., max = ... }}")
        inner = {word: value for word, value in entry.items() if isinstance(value, dict)}
        own = {word: value for word, value in entry.items() if word not in inner}
        if own or not inner:
            limits[name] = validate(Limit, own, f"{source}.{name}")
        limits |= _flatten(inner, source, f"{name}.")
    return limits


def unknown(kind: str, name: str, choices: Iterable[str]) -> str:
    """The message for a name that is not among `choices`."""
    known = list(dict.fromkeys(choices))
    if near := difflib.get_close_matches(name, known, 1):
        return f"no {kind} {name!r}; did you mean {near[0]}?"
    return f"no {kind} {name!r}; " + (f"choose from {', '.join(known)}" if known else "it has none")
