"""From a record's values to a relay's secondary ones. A ratio is never guessed."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..record import Record
from ..units import transformer_ratio
from .channel_map import ChannelMap
from .channel_names import KINDS, unit_of
from .expressions import in_base_units, own_ratio, terms, vouched
from .line_sets import header_settings

_OPTIONS = {"I": "--ct-ratio", "V": "--vt-ratio"}
_UNITS = {"I": "A", "V": "V"}
# A secondary peak below this suggests that unitless values are in kilo-units or per unit.
_LEAST = {"I": 0.2, "V": 5.0}


@dataclass(frozen=True)
class Scaling:
    """What each mapped input is multiplied by, and the relay's ratios where they are known."""

    factors: dict[str, float]
    ct_ratio: float | None
    vt_ratio: float | None


def parse_ratio(text: str, name: str) -> float:
    """A ratio written as 120, 600:5 or 600/5."""
    try:
        return transformer_ratio(text)
    except ValueError:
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
    _check_units(record, channels, warnings)
    stated = _header_ratios(record, channels)
    factors: dict[str, float] = {}
    ratios = dict(given)
    lacking: dict[str, float] = {}
    sideless = False
    for name, expression in channels.inputs.items():
        kind, own = name[0], set()
        parts = [channel for _, channel in terms(record, expression)]
        # A term with a factor of its own is thereby in the scale of those without one.
        parts = [c for c in parts if c not in vouched(record, expression)] or parts
        for channel in parts:
            side, recorded = channels.side or channel.side, own_ratio(channel)
            ratio = given[kind] or recorded
            if stated[kind] and side != "secondary" and not given[kind]:
                side, ratio = "primary", stated[kind] if len(parts) > 1 or not ratio else ratio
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
            raise InputError(
                f"{record.name}: the channels of {expression} differ in ratio or side; give the "
                f"relay's ratio with {_OPTIONS[kind]}, or play one set with --map {kind}=TEXT"
            )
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


def _header_ratios(record: Record, channels: ChannelMap) -> dict[str, float | None]:
    """The ratios in a relay's header, if the values are marked primary or can only be so."""
    sel = header_settings(record.header)
    used = [c for text in channels.inputs.values() for _, c in terms(record, text)]
    marked = all((channels.side or channel.side) == "primary" for channel in used)
    if (sel.ct_ratio or sel.vt_ratio) and (marked or _peak(record, channels, "V") > 1000):
        return {"I": sel.ct_ratio, "V": sel.vt_ratio}
    return {"I": None, "V": None}


def _peak(record: Record, channels: ChannelMap, kind: str) -> float:
    texts = (text for name, text in channels.inputs.items() if name[0] == kind)
    peaks = (
        float(np.fmax.reduce(np.abs(c.values), initial=0)) * abs(factor) * in_base_units(c)
        for text in texts
        for factor, c in terms(record, text)
    )
    return max(peaks, default=0.0)


def _check_units(record: Record, channels: ChannelMap, warnings: list[str]) -> None:
    """Refuse a wrong unit, and a missing one where volts and amperes are not the plain meaning."""
    unitless: dict[str, str] = {}
    for name, expression in channels.inputs.items():
        written = vouched(record, expression)
        for _, channel in terms(record, expression):
            unit = unit_of(channel)
            if channel in written or (unit and unit[0] == name[0]):
                continue
            if channel.unit:
                raise InputError(
                    f"{record.name}: {channel.name} is in {channel.unit}, and {name} needs "
                    f"{_UNITS[name[0]]}; map another channel, or give a factor: "
                    f"--map {name}=10*NAME"
                )
            unitless.setdefault(name[0], channel.name)
    if not unitless:
        return
    ratios = {"I": channels.ct_ratio, "V": channels.vt_ratio}
    main = "V" if "V" in unitless else "I"
    ratio = 1.0 if channels.side == "secondary" else ratios[main] or 1.0
    if record.format.startswith("PSCAD") or _peak(record, channels, main) / ratio < _LEAST[main]:
        example = ",".join(f"{kind}=1000*{name}" for kind, name in unitless.items())
        raise InputError(
            f"{record.name}: {' and '.join(unitless.values())} and their phases have no unit, and "
            "may be in kV and kA or per unit; give the factor to volts and amperes, such as "
            f'--map "{example}" for kV and kA, or 1* for V and A'
        )
    warnings.append(f"{record.name}: channels without a unit are taken as volts and amperes")
