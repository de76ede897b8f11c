"""From a record's values to a relay's secondary ones. A ratio is never guessed."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..record import Analog, Record
from .channel_map import ChannelMap
from .channel_names import KINDS, unit_of
from .expressions import in_base_units, own_ratio, terms

_OPTIONS = {"I": "--ct-ratio", "V": "--vt-ratio"}
_UNITS = {"I": "A", "V": "V"}


@dataclass(frozen=True)
class Scaling:
    """What each mapped input is multiplied by, and the relay's ratios where they are known."""

    factors: dict[str, float]
    ct_ratio: float | None
    vt_ratio: float | None


def parse_ratio(text: str, name: str) -> float:
    """A ratio written as 120, 600:5 or 600/5."""
    try:
        primary, _, secondary = text.replace("/", ":").partition(":")
        return float(primary) / float(secondary or 1)
    except (ValueError, ZeroDivisionError):
        raise InputError(f"{name}: {text!r} is not a ratio such as 120 or 600:5") from None


def to_secondary(record: Record, channels: ChannelMap, warnings: list[str]) -> Scaling:
    """Work out the factors, or raise an InputError that names every missing ratio."""
    given = {"I": channels.ct_ratio, "V": channels.vt_ratio}
    for kind, ratio in given.items():
        if ratio is not None and not 1e-6 < ratio < 1e9:
            raise InputError(
                f"{_OPTIONS[kind]} must be above zero and below a billion, not {ratio:g}"
            )
    if not channels.inputs:
        raise InputError(f"{record.name}: no channel is mapped to any input")
    factors: dict[str, float] = {}
    ratios = dict(given)
    lacking: dict[str, float] = {}
    sideless = False
    for name, expression in channels.inputs.items():
        kind, own = name[0], set()
        for factor, channel in terms(record, expression):
            _check_unit(record, name, channel, abs(factor) != 1, warnings)
            side, recorded = channels.side or channel.side, own_ratio(channel)
            ratio = given[kind] or recorded
            ratios[kind] = ratios[kind] or ratio
            if side == "secondary":
                own.add(recorded / ratio if recorded and ratio else 1.0)
            elif ratio and (side or given[kind]):
                own.add(1 / ratio)
            else:
                peak = np.abs(channel.values).max(initial=0, where=~np.isnan(channel.values))
                lacking[kind] = max(lacking.get(kind, 0), float(peak) * in_base_units(channel))
                sideless |= side is None
            if side == "secondary" and recorded and ratio and abs(recorded / ratio - 1) > 1e-3:
                warnings.append(
                    f"{record.name}: the {KINDS[kind]} were recorded through a ratio of "
                    f"{recorded:g}, and are rescaled to {ratio:g}"
                )
        if len(own) > 1:
            raise InputError(f"{record.name}: the channels of {expression} differ in ratio or side")
        factors[name] = min(own, default=1.0)
    if lacking:
        order = sorted(lacking)
        peaks = " and ".join(
            f"{lacking[kind]:,.{0 if lacking[kind] > 99 else 2}f} {_UNITS[kind]}" for kind in order
        )
        options = " and ".join(_OPTIONS[kind] for kind in order)
        raise InputError(
            f"{record.name} does not say whether its values (up to {peaks}) are primary; "
            f"give {options} if they are, or else --side secondary"
            if sideless
            else f"{record.name} holds primary values (up to {peaks}) without transformer ratios; "
            f"give the relay's with {options}, written as 120 or 600:5"
        )
    return Scaling(factors, ratios["I"], ratios["V"])


def _check_unit(
    record: Record, name: str, channel: Analog, scaled: bool, warnings: list[str]
) -> None:
    unit = unit_of(channel)
    if scaled or (unit and unit[0] == name[0]):
        return
    if channel.unit:
        raise InputError(
            f"{record.name}: {channel.name} is in {channel.unit}, and {name} needs "
            f"{_UNITS[name[0]]}; map another channel, or give a factor: --map {name}=10*NAME"
        )
    warnings.append(f"{record.name}: channels without a unit are taken as volts and amperes")
