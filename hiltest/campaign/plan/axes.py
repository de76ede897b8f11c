"""The values that a plan gives a key: lists, ranges and ready distributions."""

import bisect
import itertools
import math
import random
from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from typing import Annotated, Any

from pydantic import Field, NonNegativeFloat, PositiveFloat

from ...errors import InputError
from ...files import FileModel, validate
from ...signals import ENDS
from ...toml_text import fold

MAX_SHOTS = 1_000_000

_CLASSES = (("AG", "BG", "CG"), ("AB", "BC", "CA"), ("ABG", "BCG", "CAG"), ("ABC", "ABCG"))
_CLASS_PCT = {"hv": (70, 15, 10, 5), "ehv": (93, 4, 2, 1)}
# Each level halves what is left to the peak.
_LEVELS_PU = (0, 0.5, 0.75, 0.875, 0.9375)
_RISING_DEG = tuple(round(math.degrees(math.asin(level)), 2) for level in _LEVELS_PU)
_FALLING_DEG = tuple(round(180 - angle, 2) for angle in _RISING_DEG[:0:-1])
_RANGE_KEYS = {"from", "to", "step", "count", "values", "weights"}


class _Range(FileModel):
    start: float = Field(alias="from")
    stop: float = Field(alias="to")
    step: PositiveFloat | None = None
    count: Annotated[int, Field(ge=2, le=MAX_SHOTS)] | None = None


class _Weighted(FileModel):
    values: list[Any]
    weights: list[NonNegativeFloat]


@dataclass(frozen=True)
class Axis:
    """What one key may be."""

    values: tuple[Any, ...]
    weights: tuple[float, ...] | None = None
    continuous: bool = False
    """Anything between its two values."""

    def draw(self, source: random.Random) -> Any:
        """One value. Python promises that `random()`, alone, repeats in every release."""
        share = source.random()
        if self.continuous:
            low, high = self.values
            return float(f"{low + share * (high - low):.6g}")
        if self.weights is None:
            return self.values[int(share * len(self.values))]
        edges = list(itertools.accumulate(self.weights))
        return self.values[bisect.bisect(edges, share * edges[-1], hi=len(edges) - 1)]


def flatten(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """Dotted keys in the case's own spelling. TOML nests them unless they are quoted."""
    for given, value in table.items():
        parts = map(fold, given.split("."))
        key = ".".join(part.upper() if part.upper() in ENDS else part for part in parts)
        if isinstance(value, Mapping) and value and not _RANGE_KEYS & set(map(fold, value)):
            yield from flatten(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def read_axes(table: Mapping[str, Any], *, drawn: bool) -> dict[str, Axis]:
    """The keys of a [sweep] table, or with `drawn` of a [random] one."""
    axes = {}
    for key, given in flatten(table):
        where = f"{'random' if drawn else 'sweep'}.{key}"
        if key in axes:
            raise InputError(f"{where} is given twice")
        axes[key] = axis = _axis(key.rpartition(".")[2], given, where)
        if not axis.values:
            raise InputError(f"{where}: the list is empty")
        if axis.continuous and not drawn:
            raise InputError(f"{where}: a swept range needs a step or a count")
        if axis.weights and not drawn:
            raise InputError(f"{where}: a distribution belongs in [random]; sweep a list")
    return axes


def _axis(name: str, given: Any, where: str) -> Axis:
    if isinstance(given, list):
        return Axis(tuple(given))
    if isinstance(given, str):
        return _ready(name, given.lower()) or Axis((given,))
    if not isinstance(given, Mapping) or not given:
        return Axis((given,))
    if set(map(fold, given)) & {"values", "weights"}:
        table = validate(_Weighted, given, where)
        if len(table.values) != len(table.weights) or not sum(table.weights):
            raise InputError(f"{where}: give a weight for each value, not all zero")
        return Axis(tuple(table.values), tuple(table.weights))
    return _spaced(validate(_Range, given, where), where)


def _ready(name: str, word: str) -> Axis | None:
    if name == "type" and word in ("all", *_CLASS_PCT):
        types = tuple(itertools.chain(*_CLASSES))
        shares = zip(_CLASSES, _CLASS_PCT.get(word, ()), strict=False)
        return Axis(types, tuple(pct / len(alike) for alike, pct in shares for _ in alike) or None)
    if (name, word) == ("point_on_wave_deg", "levels"):
        return Axis((*_RISING_DEG, 90.0, *_FALLING_DEG))
    if (name, word) == ("remaining_voltage_pu", "levels"):
        return Axis(_LEVELS_PU)
    return None


def _spaced(span: _Range, where: str) -> Axis:
    length = span.stop - span.start
    if span.step and span.count:
        raise InputError(f"{where}: give a step or a count, not both")
    if span.count:
        step, count = length / (span.count - 1), span.count
    elif span.step:
        if abs(length) / span.step >= MAX_SHOTS:
            raise InputError(f"{where}: more than {MAX_SHOTS:,} values; raise the step")
        step, count = math.copysign(span.step, length), int(abs(length) / span.step + 1e-9) + 1
    else:
        return Axis((span.start, span.stop), continuous=True)
    return Axis(tuple(round(span.start + n * step, 12) for n in range(count)))
