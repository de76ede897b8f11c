"""Reading a file's pydantic model, so that its form follows it without being told."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from functools import cache
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from pydantic import BaseModel

from hiltest.bench.coupling_filter import CouplingFilter
from hiltest.network import events, plant

from .words import caption_and_unit

Key = tuple[str | int, ...]
UNNAMED = "…"
"""Ends the key of a table that the user has yet to name."""


@dataclass(frozen=True)
class Entry:
    """A key that holds one value."""

    name: str
    kind: Any = Any
    choices: tuple[Any, ...] = ()
    required: bool = False
    default: Any = None
    description: str = ""


@dataclass(frozen=True)
class Way:
    """One of the ways in which a table can say the same thing."""

    title: str
    needs: tuple[str, ...] = ()
    allows: tuple[str, ...] = ()

    @property
    def keys(self) -> tuple[str, ...]:
        """All that belong to it."""
        return self.needs + self.allows


_ON_TOWERS = ("earth_ohm_m", "transposed", "transpositions_pu")
_BUILT = (
    Way("Constants per length", plant.PER_KM, ("cable",)),
    Way("Ready tower", ("tower",), _ON_TOWERS),
    Way("Tower geometry", ("geometry",), _ON_TOWERS),
)
_BESIDE = (Way("The protected line"), *_BUILT)
_WHOLE = (Way("Settings sheet", plant.SETTINGS), *_BUILT)
WAYS: dict[type[BaseModel] | None, tuple[str, tuple[Way, ...]]] = {
    plant.Line: (
        "Given by",
        (
            *(Way(way.title, ("length_km", *way.needs), way.allows) for way in _WHOLE),
            Way("Sections", ("section",), ("transposed", "transpositions_pu")),
        ),
    ),
    plant.Section: ("Given by", _BUILT),
    plant.Adjacent: ("Built like", _BESIDE),
    plant.Tap: ("Built like", _BESIDE),
    plant.Terminal: ("Source given by", (Way("SIR", ("sir",)), Way("Ohms", plant.SOURCE_OHMS))),
    events.Fault: (
        "Given by",
        (
            Way("Resistance", (), ("resistance_ohm", "arc_kv")),
            Way("Remaining voltage", ("remaining_voltage_pu",)),
        ),
    ),
    CouplingFilter: (
        "Given by",
        (
            Way("Corners", ("lowpass_hz", "highpass_hz")),
            Way("Parts", ("inductance_uh", "capacitance_uf", "resistance_ohm")),
        ),
    ),
}
BLANK_TABLES: dict[str, Any] = {"geometry": {"phase": [{}, {}, {}]}, "section": [{}]}
"""What a way starts with, where it needs tables."""


@dataclass(frozen=True)
class Table:
    """A table of the file: one that it has, or if not `present` one that it could have."""

    key: Key
    title: str
    model: type[BaseModel] | None
    """None if the user names all its keys, as with a relay's contacts."""
    present: bool
    optional: bool
    values_kind: Any = Any

    @property
    def takes_names(self) -> bool:
        """Whether keys can be added to it."""
        return self.model is None or self.model.model_config.get("extra") == "allow"

    @property
    def ways(self) -> tuple[Way, ...]:
        """Empty if there is only one."""
        return WAYS.get(self.model, ("", ()))[1]

    def way_of(self, values: Mapping[str, Any]) -> Way | None:
        """The way in which these values are given; if they do not tell, the first."""
        for way in self.ways:
            if any(values.get(key) not in (None, []) for key in set(way.keys) - self._others(way)):
                return way
        return next(iter(self.ways), None)

    def ruled_out(self, way: Way | None) -> set[str]:
        """The keys that belong only to other ways."""
        return self._others(way) - set(way.keys) if way else set()

    def entries(self, values: Mapping[str, Any]) -> list[Entry]:
        """Its keys that are not tables."""
        fixed = _entries(self.model) if self.model else ()
        taken = self.model.model_fields if self.model else ()
        named = [name for name in values if name not in taken] * self.takes_names
        return [*fixed, *(Entry(name, self.values_kind) for name in named)]

    def _others(self, way: Way) -> set[str]:
        return {key for other in self.ways if other != way for key in other.keys}


@cache
def _entries(model: type[BaseModel]) -> tuple[Entry, ...]:
    found = []
    for name, info in model.model_fields.items():
        kind = _bare(info.annotation)
        if _table_of(kind) is None and get_origin(kind) is not dict and name != "format":
            choices = get_args(kind) if get_origin(kind) is Literal else ()
            required = info.is_required()
            default = None if required else info.default
            choices = (False, True) if kind is bool else choices
            about = info.description or ""
            found.append(Entry(info.alias or name, kind, choices, required, default, about))
    return tuple(sorted(found, key=lambda entry: entry.name != "length_km"))


def tables(model: type[BaseModel], data: Any, key: Key = (), above: str = "") -> Iterator[Table]:
    """The tables below `data`, parents first."""
    for name, info in model.model_fields.items():
        kind, place = _bare(info.annotation), (*key, name)
        words = caption_and_unit(name)[0]
        title = f"{above} {words if words.isupper() else words.lower()}" if above else words
        names, inner = get_args(kind) if get_origin(kind) is dict else (None, kind)
        model_below = _table_of(_bare(inner))
        # A table of defaults, deep in the file, waits in the Add menu until it is wanted.
        always = info.is_required() or (not key and isinstance(info.default, BaseModel))
        found: list[tuple[Key, str, Any]] = []
        if model_below is None:
            if names:
                yield Table(place, title, None, always or name in data, not always, _bare(inner))
            continue
        if names:
            given = data.get(name, {})
            found = [((*place, each), f"{title} {each}", item) for each, item in given.items()]
            for each in get_args(names) or (UNNAMED,):
                if each not in given:
                    yield Table((*place, each), f"{title} {each}", model_below, False, True)
        elif model_below is not kind:
            items = data.get(name, ())
            titles = [title, *(f"{title} {number + 2}" for number in range(len(items)))]
            found = [((*place, n), titles[n], item) for n, item in enumerate(items)]
            yield Table((*place, len(items)), titles[-1], model_below, False, True)
        elif always or name in data:
            found = [(place, title, data.get(name, {}))]
        else:
            yield Table(place, title, model_below, False, True)
        for where, called, item in found:
            yield Table(where, called, model_below, True, model_below is not kind or not always)
            yield from tables(model_below, item, where, called)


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
