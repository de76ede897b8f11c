"""What feeds one input: a channel, or a sum of channels with factors, such as `IAW+-2*IAX`."""

import re

from ..errors import InputError
from ..record import Analog, Record
from ..record.sampling import patched
from ..signals import Array
from .channel_names import unit_of

_TERM = re.compile(r"\s*(-)?\s*(?:(\d*\.?\d+(?:[eE]-?\d{1,2})?)\s*\*)?\s*(.*?)\s*", re.S)


def split_factor(record: Record, text: str) -> tuple[float, bool, str]:
    """The leading factor of one term, whether a number was written, and the name after it."""
    match = _TERM.fullmatch(text)
    if not match or _is_channel(record, text):
        return 1.0, False, text
    return float(match[2] or 1) * (-1 if match[1] else 1), bool(match[2]), match[3]


def _is_channel(record: Record, text: str) -> bool:
    return any(c.name.casefold() == text.strip().casefold() for c in record.analog)


def _parts(record: Record, expression: str) -> list[tuple[float, bool, str]]:
    texts = [expression] if _is_channel(record, expression) else expression.split("+")
    parts = [split_factor(record, text) for text in texts]
    if not all(name for _, _, name in parts):
        raise InputError(f"{expression!r} is not a channel, -channel, 2*channel or a+b")
    return parts


def terms(record: Record, expression: str) -> list[tuple[float, Analog]]:
    """The channels of a sum, each with its factor."""
    return [(factor, record.channel(name)) for factor, _, name in _parts(record, expression)]


def vouched(record: Record, expression: str) -> list[Analog]:
    """The channels that have a written factor, which settles their unit and scale."""
    return [record.channel(name) for _, written, name in _parts(record, expression) if written]


def scaled(record: Record, expression: str, factor: float) -> str:
    """The expression, multiplied."""
    parts = _parts(record, expression)
    if factor == -1 and not any(written for _, written, _ in parts):
        return "+".join("-" * (own > 0) + name for own, _, name in parts)
    return "+".join(f"{own * factor:.9f}".rstrip("0").rstrip(".") + f"*{n}" for own, _, n in parts)


def in_base_units(channel: Analog) -> float:
    """The factor to volts or amperes; 1 for a unit that is neither."""
    unit = unit_of(channel)
    return unit[1] if unit else 1.0


def own_ratio(channel: Analog) -> float | None:
    """The transformer ratio that the file gives. 1:1 is what writers put when they know none."""
    if channel.primary and channel.secondary and channel.primary != channel.secondary:
        return channel.primary / channel.secondary
    return None


def evaluate(record: Record, expression: str) -> Array:
    """Its samples in V or A, on the record's own side. Lone missing samples are filled."""
    parts = [(k * in_base_units(c), c.values) for k, c in terms(record, expression)]
    total = parts[0][1] if parts[0][0] == 1 else parts[0][0] * parts[0][1]
    for factor, values in parts[1:]:
        total = total + factor * values
    return patched(record.time_s, total)
