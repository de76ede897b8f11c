"""Reading a file's pydantic model, so that its form follows it without being told."""

from collections.abc import Iterator
from dataclasses import dataclass
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

Key = tuple[str | int, ...]

# The longer ending comes first.
_UNITS = {
    "ohm_per_km": "Ω/km",
    "nf_per_km": "nF/km",
    "hz_per_s": "Hz/s",
    "ohm_m": "Ω·m",
    "ohm": "Ω",
    "deg": "°",
    "us": "µs",
    **{unit.lower(): unit for unit in ("kV", "kA", "kHz", "Hz", "nF", "mH", "VA", "V", "A")},
    **{unit: unit for unit in ("km", "mm", "m", "ms", "s", "pu")},
}
_CAPITALS = {"ct", "vt", "ccvt", "sir", "emf", "dc", "s", "r"}


@dataclass(frozen=True)
class Entry:
    """A key that holds one value."""

    name: str
    kind: Any
    choices: tuple[Any, ...]
    required: bool
    default: Any
    description: str


@dataclass(frozen=True)
class Table:
    """A table of the file: one that it has, or if not `present` one that it could have."""

    key: Key
    model: type[BaseModel]
    present: bool
    optional: bool

    @property
    def title(self) -> str:
        """Such as "Terminal S CT" or "Fault 2"."""
        words = [str(part + 1) if isinstance(part, int) else part for part in self.key if part != 0]
        return caption("_".join(words)) or "General"

    @property
    def entries(self) -> list[Entry]:
        """Its keys that are not tables."""
        found = []
        for name, info in self.model.model_fields.items():
            kind = _bare(info.annotation)
            if _table_of(kind) is None and name != "format":
                choices = get_args(kind) if get_origin(kind) is Literal else ()
                required = info.is_required()
                default = None if required else info.default
                choices = (False, True) if kind is bool else choices
                found.append(Entry(name, kind, choices, required, default, info.description or ""))
        return sorted(found, key=lambda entry: entry.name != "length_km")


def tables(model: type[BaseModel], data: Any, key: Key = ()) -> Iterator[Table]:
    """The tables below `data`, parents first."""
    for name, info in model.model_fields.items():
        kind = _bare(info.annotation)
        inner = _table_of(kind)
        if inner is None:
            continue
        if inner is not kind:
            items = data.get(name, ())
            found = [((*key, name, index), item) for index, item in enumerate(items)]
            yield Table((*key, name, len(items)), inner, False, True)
        elif name in data or info.default is not None:
            found = [((*key, name), data.get(name, {}))]
        else:
            found = []
            yield Table((*key, name), inner, False, True)
        for place, item in found:
            yield Table(place, inner, True, inner is not kind or info.default is None)
            yield from tables(inner, item, place)


def _bare(kind: Any) -> Any:
    if get_origin(kind) is Annotated:
        return _bare(get_args(kind)[0])
    if get_origin(kind) in (Union, UnionType):
        kinds = [each for each in get_args(kind) if each is not NoneType]
        return _bare(kinds[0]) if len(kinds) == 1 else kind
    return kind


def _table_of(kind: Any) -> type[BaseModel] | None:
    if get_origin(kind) in (tuple, list):
        kind = _bare(get_args(kind)[0])
    return kind if isinstance(kind, type) and issubclass(kind, BaseModel) else None


def caption(name: str) -> str:
    """A key in words."""
    text = " ".join(w.upper() if w.lower() in _CAPITALS else w for w in name.split("_"))
    return text[:1].upper() + text[1:]


def caption_and_unit(name: str) -> tuple[str, str]:
    """Names carry units: resistance_ohm is Resistance, in Ω."""
    for ending, unit in _UNITS.items():
        if name.endswith(f"_{ending}"):
            return caption(name.removesuffix(f"_{ending}")), unit
    return ("Rating", "Mvar") if name == "mvar" else (caption(name), "")
