"""Finding three-phase sets among channels, by what vendors call them."""

import re
from collections import defaultdict
from dataclasses import dataclass

from ..record import Analog, Record

_PREFIXES = {"": 1.0, "k": 1e3, "K": 1e3, "\u043a": 1e3, "m": 1e-3, "\u043c": 1e-3, "M": 1e6}
_UNIT = re.compile(
    r"(kilo|[kKmM\u043a\u043c]?)(?i:(a|amps?|amperes?|\u0430|安)|(v|volts?|\u0432|伏))"
    r"(?i:[ ._]?(pri|prim|primary|sec|secondary|pk|peak))?"
)
# Cyrillic letters that stand for phases A, B and C.
_LOOKALIKES = str.maketrans("\u0430\u0432\u0441", "abc")
_SCHEMES = ("abc", "rst", "ryb", "uvw", "123")
_CURRENT = re.compile(r"(?<![a-z])(tw[ _-]?)?i(?![a-z]{4})|curr|strom|ток|电流")
_VOLTAGE = re.compile(r"(?<![a-z])(tw[ _-]?)?[uve](?![a-z]{4})|volt|spannung|напр|电压")
_DERIVED = re.compile(
    r"(?<![a-z])(mag|magnitude|ang|angle|rms|diff?|idiff|bias|ibias|restr\w*|thd|seq|phasor)(?![a-z])"
    r"|差流|制动"
)
_REMOTE = re.compile(r"(?<![a-z])(rem|remote|far)(?![a-z])|对侧")
_SLOT = re.compile(r"^[a-z]?\d+ *[-:] *")
_LONE = re.compile(r"(?<![a-z])(?:tw[ _-]?)?[iuv][ _]?(?:l?([abc])[wxyzn]?|l([123])e?)(?![a-z\d])")


@dataclass(frozen=True)
class PhaseSet:
    """The channels that measure one three-phase current or voltage."""

    kind: str
    """"I" or "V"."""
    channels: dict[str, str]
    """By input, such as "IA", in the form that a `ChannelMap` holds."""
    label: str
    remote: bool = False
    rank: int = 0
    """Sets of the lowest rank are the likeliest to be the line's own."""


def unit_of(channel: Analog) -> tuple[str, float] | None:
    """Whether its unit is a current ("I") or a voltage ("V"), and that unit in A or V."""
    match = _UNIT.fullmatch(channel.unit.strip())
    if not match:
        return None
    return "I" if match[2] else "V", _PREFIXES[match[1][:1]]


def _kind(channel: Analog) -> str | None:
    name = channel.name.casefold()
    if _DERIVED.search(name) or channel.phase == "_":
        return None
    if unit := unit_of(channel):
        return unit[0]
    if channel.unit.strip().casefold() not in ("", "pu", "p.u.", "-"):
        return None
    # The last mention decides: "220kV bus I Ua" is a voltage.
    ends = {
        kind: max((match.end() for match in pattern.finditer(name)), default=0)
        for kind, pattern in (("I", _CURRENT), ("V", _VOLTAGE))
    }
    return max(ends, key=lambda kind: ends[kind]) if any(ends.values()) else None


def _plain(name: str) -> str:
    name = _SLOT.sub("", " ".join(name.casefold().split()))
    return name.translate(_LOOKALIKES)


def _templates(name: str, letter: str) -> list[str]:
    """The name with `letter` blanked out, at each place where it could be the phase."""
    before = r"(?:(?<=[iuvl])|(?<=[iuvl][ _])|(?<=phase )|(?<=phase)|(?<=ph)|(?<=[cvp]t))"
    pattern = f"{before}{letter}(?!\\d)" if letter.isdigit() else letter
    single = [f"{name[: m.start()]}\0{name[m.end() :]}" for m in re.finditer(pattern, name[:200])]
    # ATP names a branch after both its nodes, as in "BUSA LINEA".
    every = re.sub(rf"{pattern}(?![a-z\d])", "\0", name)
    return [*single, every] if every.count("\0") > 1 else single


def _triples(record: Record, kind: str) -> list[dict[str, int]]:
    """Channel positions by phase: names that differ only in the phase, then the phase field."""
    free = {i: c for i, c in enumerate(record.analog) if _kind(c) == kind}
    found = []
    for scheme in _SCHEMES:
        groups: dict[str, dict[str, list[int]]] = defaultdict(lambda: defaultdict(list))
        for index, channel in free.items():
            for phase, letter in zip("ABC", scheme, strict=True):
                stated = channel.phase.upper()
                if stated in ("A", "B", "C") and stated != phase:
                    continue
                for template in _templates(_plain(channel.name), letter):
                    groups[template][phase].append(index)
        for group in groups.values():
            for triple in zip(*(group[phase] for phase in "ABC"), strict=False):
                if len(set(triple)) == 3 and all(index in free for index in triple):
                    found.append(dict(zip("ABC", triple, strict=True)))
                    for index in triple:
                        del free[index]
    for first in sorted(free):
        fields = [free[i].phase.casefold() if i in free else "?" for i in range(first, first + 3)]
        if "".join(fields).translate(_LOOKALIKES) in ("abc", "rst", "ryb", "l1l2l3"):
            found.append({phase: first + i for i, phase in enumerate("ABC")})
    if found:
        return sorted(found, key=lambda triple: triple["A"])
    # An oscilloscope or a wave recorder may hold only one or two phases.
    partial: dict[str, dict[str, int]] = defaultdict(dict)
    for index, channel in free.items():
        name = _plain(channel.name)
        if lone := _LONE.search(name):
            at = lone.start(1 if lone[1] else 2)
            phase = "ABC"["abc123".index(name[at]) % 3]
            partial[name[:at] + name[at + 1 :]].setdefault(phase, index)
        elif channel.phase.upper() in ("A", "B", "C"):
            partial[name][channel.phase.upper()] = index
    return list(partial.values())


def candidate_sets(record: Record) -> list[PhaseSet]:
    """Every set of phase currents and of phase voltages in a record."""
    names = [channel.name for channel in record.analog]

    def reference(index: int) -> str:
        plain = names.count(names[index]) == 1 and "+" not in names[index]
        return names[index] if plain else f"#{index + 1}"

    sets = []
    for kind in "IV":
        for triple in _triples(record, kind):
            first = record.analog[min(triple.values())]
            text = f"{first.name} {first.circuit}".casefold()
            rank = 0 if re.search(r"(?<![a-z])sum(?![a-z])", text) else 2
            # Filtered or time-shifted copies, and a simulation's fault branch, come last.
            rank += 4 * bool(re.search(r"(?<![a-z])tw|同步|^i?[ _]?(fault|flt)[ _]?a", text))
            channels = {kind + phase: reference(index) for phase, index in triple.items()}
            label = ", ".join(channels.values())
            sets.append(PhaseSet(kind, channels, label, bool(_REMOTE.search(text)), rank))
    return _with_two_breakers_summed(sets)


def _with_two_breakers_summed(sets: list[PhaseSet]) -> list[PhaseSet]:
    """The line current of a relay with two CT inputs, W and X, is their sum."""
    by_name = {_plain(s.channels["IA"]): s for s in sets if "IA" in s.channels}
    for name, first in by_name.items():
        match = re.search(r"(?<=ia)w(?![a-z])", name)
        second = match and by_name.get(f"{name[: match.start()]}x{name[match.end() :]}")
        if second and first.channels.keys() == second.channels.keys():
            sums = {key: f"{value}+{second.channels[key]}" for key, value in first.channels.items()}
            sets = [s for s in sets if s not in (first, second)]
            # The relay's own sum, if it recorded one, ranks first.
            label = ", ".join(sums.values())
            sets.append(PhaseSet("I", sums, label, first.remote, first.rank + 1))
    return sets


def words(text: str) -> set[str]:
    """The words of a name that could tell one bay from another."""
    found = re.findall(r"[a-z\d]+|[^\W\d_a-z]+", re.sub(r"\d+ ?kv", " ", text.casefold()))
    return {word for word in found if len(word) > 1 and not re.fullmatch("[iuv]l?[abc123]", word)}
