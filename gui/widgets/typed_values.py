"""A file's values as they are typed in a field: `AG, BC`, `0.1 to 0.9 step 0.2` or `87 mi`."""

import json
import re
import tomllib
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

_NUMBER = r"([-+]?(?:\d+\.?\d*|\.\d+)(?:e[-+]?\d+)?)"
_RANGE = re.compile(rf"{_NUMBER} +to +{_NUMBER}(?:,? +(step|count) +{_NUMBER})?", re.IGNORECASE)
_LENGTH = re.compile(rf"{_NUMBER} *(?:(km)|(mi)(?:les?)?)\.?", re.IGNORECASE)
_NOTHING = "none"


def shown(value: Any) -> str:
    """As it would be typed."""
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.12g}"
    if isinstance(value, Mapping):
        keys = set(value) - {"step"} if "step" in value else set(value) - {"count"}
        if keys != {"from", "to"}:
            return _as_toml(value)
        rest = "".join(f" {key} {shown(value[key])}" for key in ("step", "count") if key in value)
        return f"{shown(value['from'])} to {shown(value['to'])}{rest}"
    if isinstance(value, list | tuple):
        nested = any(isinstance(item, list | tuple | Mapping) for item in value)
        return _as_toml(value) if nested else ", ".join(map(shown, value)) or _NOTHING
    return "" if value is None else str(value)


def one_value(text: str) -> Any:
    """Text that is no number stays text, for the file's model to take or refuse."""
    with suppress(ValueError):
        value = tomllib.loads(f"value = {text}")["value"]
        if isinstance(value, int | float | str | list | dict):  # but not a time, as in 12:05:00
            return value
    if re.fullmatch(_NUMBER, text):
        return float(text)
    return {"yes": True, "no": False}.get(text.lower(), text)


def many_values(text: str) -> Any:
    """A list, with or without its brackets."""
    if text.startswith(("[", "{")):
        return one_value(text)
    items = filter(None, map(str.strip, re.split("[,;]", text)))
    return [] if text.lower() == _NOTHING else [one_value(item) for item in items]


def swept_values(text: str) -> Any:
    """A range, a list, or one value such as the name of a distribution."""
    if found := _RANGE.fullmatch(text):
        rest = {found[3].lower(): one_value(found[4])} if found[3] else {}
        return {"from": one_value(found[1]), "to": one_value(found[2]), **rest}
    return many_values(text) if re.search("[,;]", text) else one_value(text)


def length_with_unit(text: str) -> tuple[float, str] | None:
    """The number and "km" or "mi", if the text names one of them."""
    found = _LENGTH.fullmatch(text.strip())
    return (float(found[1]), (found[2] or found[3]).lower()) if found else None


def _as_toml(value: Any) -> str:
    if isinstance(value, Mapping):
        pairs = (f"{json.dumps(key)} = {_as_toml(item)}" for key, item in value.items())
        return f"{{{', '.join(pairs)}}}"
    if isinstance(value, list | tuple):
        return f"[{', '.join(map(_as_toml, value))}]"
    return json.dumps(value, ensure_ascii=False)
