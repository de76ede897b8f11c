"""The numbers of a case file: their ranges, and the ways in which a settings sheet writes them."""

import re
from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import BeforeValidator, Field

from ..files import FileModel
from ..units import MILE_KM as MILE_KM
from ..units import transformer_ratio

_NUMBER = r"\s*(\d+(?:\.\d*)?|\.\d+)\s*"
_KM_PER = {"km": 1.0, "m": 1e-3, "ft": 0.3048e-3, **dict.fromkeys(("mi", "mile", "miles"), MILE_KM)}
LENGTH_KEYS = ("length_km", "length_mi", "length")


def _not_a_flag(value: object) -> object:
    if isinstance(value, bool):
        raise ValueError("must be a number, not true or false")
    return value


def _ratio(value: object) -> object:
    if not isinstance(value, str) or not re.search("[:/]", value):
        return _not_a_flag(value)
    return transformer_ratio(value, steps_down=True)


def _kilometres(value: object) -> object:
    """A number from text such as "87 mi"."""
    if not isinstance(value, str) or not re.search("[a-z]$", text := value.lower().strip(" .")):
        return value
    found = re.fullmatch(f"{_NUMBER}([a-z]+)", text)
    if not found or found[2] not in _KM_PER:
        raise ValueError('must be a number, or text such as "87 mi" or "140 km"')
    return round(float(found[1]) * _KM_PER[found[2]], 9)


Number = Annotated[float, BeforeValidator(_not_a_flag)]
Positive = Annotated[Number, Field(ge=1e-6, le=1e6)]
NonNegative = Annotated[Number, Field(ge=0, le=1e6)]
PerUnit = Annotated[Number, Field(ge=0, le=1)]
Length = Annotated[Number, Field(ge=0.01, le=2000), BeforeValidator(_kilometres)]
Ratio = Annotated[Positive, BeforeValidator(_ratio)]


def _with_unit(key: str, value: object) -> object:
    """A length as `Length` takes it: in kilometres, or as text that names its unit."""
    bare = type(value) in (int, float) or re.fullmatch(_NUMBER, str(value))
    if bare and key == "length":
        raise ValueError(f"length has no unit: write length_km or length_mi = {value}")
    return round(float(str(value)) * MILE_KM, 9) if bare and key == "length_mi" else value


def in_kilometres(table: Any) -> Any:
    """A line's table with its length, and any constants per mile, in kilometres."""
    if not isinstance(table, Mapping):
        return table
    result: dict[str, Any] = {}
    spelt: dict[str, str] = {}
    for given, value in table.items():
        key = str(given).lower()
        if value is None:
            key = given
        elif key in LENGTH_KEYS:
            key, value = "length_km", _with_unit(key, value)
        elif key.endswith("_per_mi"):
            key = key.removesuffix("mi") + "km"
            value = value / MILE_KM if type(value) in (int, float) else value
        else:
            key = given
        if result.get(key) is not None and value is not None:
            raise ValueError(f"give {spelt[key]} or {given}, not both")
        if result.get(key) is None:
            result[key], spelt[key] = value, given
    return result


def one_of(table: FileModel, *forms: tuple[str, ...], required: bool = True) -> None:
    """Check that a table gives every key of one form and none of the others."""
    given = [[key for key in form if getattr(table, key) not in (None, ())] for form in forms]
    used = [(form, keys) for form, keys in zip(forms, given, strict=True) if keys]
    if len(used) > 1:
        raise ValueError(f"give {used[0][1][0]} or {used[1][1][0]}, not both")
    if not used and required:
        raise ValueError("give " + "; or ".join(", ".join(form) for form in forms))
    for form, keys in used:
        if missing := [key for key in form if key not in keys]:
            raise ValueError(f"{', '.join(missing)}: missing, and needed with {keys[0]}")
