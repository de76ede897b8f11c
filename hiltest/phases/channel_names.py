"""Finding three-phase sets among channels, by what vendors call them."""

import itertools
import re
from collections import defaultdict
from dataclasses import dataclass, replace
from typing import Literal

from ..record import Analog, Record

Role = Literal["own", "remote", "aligned", "summed", "derived", "line-to-line"]
KINDS = {"I": "currents", "V": "voltages"}

_PREFIXES = {
    "": 1.0,
    "k": 1e3,
    "K": 1e3,
    "\u043a": 1e3,
    "\u041a": 1e3,
    "m": 1e-3,
    "\u043c": 1e-3,
    "M": 1e6,
}
_UNIT = re.compile(
    r"(kilo|[kKmM\u043a\u041a\u043c]?)(?i:(a|amps?|amperes?|\u0430|安)|(v|volts?|\u0432|伏))"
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
_REMOTE = re.compile(r"(?<![a-z])(rem|rmt|remote|remoto|far|peer)(?![a-z])|对侧|удал|противопол")
_ALIGNED = re.compile(r"(?<![a-z])(aligned|delayed)(?![a-z])|同步|^87")
# Incremental quantities, such as an SEL-T400L's DIZA and DVA.
_INCREMENTAL = re.compile(r"(?<![a-z])(d|δ ?|∆ ?)(iz?|v|u)a(?![a-z])")
_BETWEEN = re.compile(
    r"(?<![a-z])[uve][ _]?(?:([abc])-?([abc])|l?([123])-?l?([123])|([rst])-?([rst]))(?![a-z\d])"
)
_NO_PHASE = re.compile(
    r"(?<![a-z])3?[iuv][ _]?([ngeps0ox]|dc|sef|rsd|res|sync?\w*|bat\w*|aux|[12]mem)\d?(?![a-z\d:])"
    r"|neutral|ground|earth|resid|batt|零序|直流"
)
_SLOT = re.compile(r"^[a-z]?\d+ *[-:] *(?=\D)")
_UNIT_IN_NAME = re.compile(r"[ _]?[(\[]k?[av][)\]]$|(?<=..)_(kv|ka)$")
_ELEMENT = re.compile(r"(?:.*:)?([iuve])[^:]*:\d+")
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
    role: Role = "own"
    """An aligned set is a delayed copy of the local one; a summed one adds all the line's ends."""
    stem: str = ""
    """Its first channel's name in lower case, without a unit or a slot number."""
    in_step: bool = False
    """Whether a remote set is known to be on the local time axis."""
    parts: tuple["PhaseSet", ...] = ()
    """The inputs W and X, if this is their sum."""

    @property
    def first(self) -> str:
        """What to call it in a message."""
        return self.label.split(", ")[0]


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
    if element := _ELEMENT.fullmatch(name):
        return "I" if element[1] == "i" else "V"
    # The last mention decides: "220kV bus I Ua" is a voltage.
    ends = {
        kind: max((match.end() for match in pattern.finditer(name)), default=0)
        for kind, pattern in (("I", _CURRENT), ("V", _VOLTAGE))
    }
    return max(ends, key=lambda kind: ends[kind]) if any(ends.values()) else None


def between_phases(channel: Analog) -> str | None:
    """ "AB", "BC" and so on, for a line-to-line voltage. Its name counts before its phase field."""
    if _kind(channel) != "V":
        return None
    for text in (_plain(channel.name), f"v{channel.phase.casefold()}"):
        if colours := re.search(r"(?<![a-z])[uv][ _]?(ry|yb|br)(?![a-z\d])", text):
            return {"ry": "AB", "yb": "BC", "br": "CA"}[colours[1]]
        if match := _BETWEEN.search(text):
            pair = "".join("ABC"["abc123rst".index(mark) % 3] for mark in match.groups() if mark)
            if pair[0] != pair[1]:
                return pair
    return None


def could_be_phase(channel: Analog, kind: str) -> bool:
    """Whether it is a current or a voltage, as asked, and no residual or auxiliary one."""
    return (
        _kind(channel) == kind
        and channel.phase.upper() not in ("N", "G", "E", "0")
        and not _NO_PHASE.search(_plain(channel.name))
    )


def _plain(name: str) -> str:
    name = _SLOT.sub("", " ".join(name.casefold().split()))
    return _UNIT_IN_NAME.sub("", name).translate(_LOOKALIKES)


def _templates(name: str, letter: str) -> list[str]:
    """The name with `letter` blanked out, at each place where it could be the phase."""
    before = r"(?:(?<=[iuvl])|(?<=[iuvl][ _])|(?<=phase )|(?<=phase)|(?<=ph)|(?<=[cvp]t)|(?<=:))"
    pattern = f"{before}{letter}(?!\\d)" if letter.isdigit() else letter
    places = [match.start() for match in re.finditer(pattern, name[:200])]
    # ATP names a branch after both its nodes, as in "BUSA LINEA".
    pairs = itertools.combinations(places[-6:], 2)
    chosen = [*((place,) for place in places), *pairs, places]
    blanked = ("".join("\0" if n in at else c for n, c in enumerate(name)) for at in chosen if at)
    return list(dict.fromkeys(blanked))


def _triples(record: Record, kind: str) -> list[dict[str, int]]:
    """Channel positions by phase: names that differ only in the phase, then the phase field."""
    free = {i: c for i, c in enumerate(record.analog) if _kind(c) == kind}
    free = {i: c for i, c in free.items() if c.phase.upper() not in ("AB", "BC", "CA")}
    # A simulator's array of more than three elements is no set of phases.
    longer = {c.name[:-1] for c in free.values() if c.name.endswith(":4")}
    free = {i: c for i, c in free.items() if c.name.rstrip("0123456789") not in longer}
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
    free = {i: channel for i, channel in free.items() if not between_phases(channel)}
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


def _unnamed_waves(record: Record) -> list[dict[str, int]]:
    """Per-unit channels such as TWA, TWB, TWC, which do not say what they measure."""
    found: dict[str, int] = {}
    for index, channel in enumerate(record.analog):
        named = re.fullmatch("tw[ _-]?([abc])", _plain(channel.name))
        phase = named[1].upper() if named else channel.phase.upper()
        per_unit = channel.unit.strip().casefold() in ("pu", "p.u.", *([""] if named else []))
        if per_unit and phase in ("A", "B", "C"):
            if phase in found:
                return []
            found[phase] = index
    return [dict(sorted(found.items()))] if len(found) == 3 else []


def candidate_sets(record: Record) -> list[PhaseSet]:
    """Every set of phase currents and of phase voltages in a record."""
    names = [channel.name for channel in record.analog]

    def reference(index: int) -> str:
        plain = names.count(names[index]) == 1 and "+" not in names[index]
        return names[index] if plain else f"#{index + 1}"

    triples = [(kind, triple) for kind in "IV" for triple in _triples(record, kind)]
    sets = []
    for kind, triple in triples or [("V", triple) for triple in _unnamed_waves(record)]:
        first = record.analog[triple[min(triple)]]
        text = f"{first.name} {first.circuit}".casefold()
        rank = 0 if re.search(r"(?<![a-z])sum(?![a-z])", text) else 2
        # Filtered copies, and a simulation's fault branch, come last.
        rank += 4 * bool(re.search(r"(?<![a-z])tw|^i?[ _]?(fault|flt)[ _]?a", text))
        channels = {kind + phase: reference(index) for phase, index in triple.items()}
        stem = _plain(first.name)
        if len(triple) == 3 and all(record.analog[i].name.endswith("_A") for i in triple.values()):
            stem = stem.removesuffix("_a")
        role: Role = "remote" if _REMOTE.search(text) else "own"
        if role == "own" and (_ALIGNED.search(text) or _INCREMENTAL.search(stem)):
            role = "aligned" if _ALIGNED.search(text) else "derived"
        label = ", ".join(channels.values())
        sets.append(PhaseSet(kind, channels, label, role == "remote", rank, role, stem))
    stems = {found.stem for found in sets}
    sets = [_by_last_letter(found, stems) for found in sets]
    grouped = {text for found in sets for text in found.channels.values()}
    pairs = [(between_phases(c), reference(i)) for i, c in enumerate(record.analog)]
    delta = [(pair, name) for pair, name in pairs if pair and name not in grouped]
    return [*sets, *_breaker_sums(record, sets), *_from_line_voltages(delta)]


def _by_last_letter(found: PhaseSet, stems: set[str]) -> PhaseSet:
    """SEL marks a set's role by one letter, whose meaning depends on the sets beside it."""
    match = re.fullmatch(r"((?:.*[^a-z])?(?:tw)?)([iv]a)([ _]?)([a-z])", found.stem)
    if not match or found.role != "own":
        return found
    prefix, name, joint, letter = match.groups()

    def beside(*endings: str) -> bool:
        return any(f"{prefix}{name}{ending and joint}{ending}" in stems for ending in endings)

    role: Role = "own"
    if letter == "r" and not beside("s", "t") and beside("", "w", "x", "y", "z", "l"):
        return replace(found, role="remote", remote=True, in_step=not beside("l"))
    if name == "ia" and beside("l"):
        # A line differential relay: L is local, X and Y are its channels, and T is their total.
        if letter == "l" and beside("", "w"):
            role = "aligned"
        elif letter == "t":
            role = "summed"
        elif letter in "xy" and not beside("w"):
            role = "remote"
    return replace(found, role=role, remote=role == "remote")


def _breaker_sums(record: Record, sets: list[PhaseSet]) -> list[PhaseSet]:
    """W plus X, for a relay with two current inputs."""
    by_name = {s.stem: s for s in sets if s.kind == "I" and s.role == "own"}
    found = []
    for name, first in by_name.items():
        match = re.search(r"(?<=i[abc])w(?![a-z])", name)
        second = match and by_name.get(f"{name[: match.start()]}x{name[match.end() :]}")
        if second and first.channels.keys() == second.channels.keys():
            times = _referred(*(record.channel(s.first) for s in (first, second)))
            sums = {k: f"{text}+{times}{second.channels[k]}" for k, text in first.channels.items()}
            # The relay's own line current, if it recorded that, ranks first.
            label, rank = ", ".join(sums.values()), first.rank + 1
            found.append(
                replace(first, channels=sums, label=label, rank=rank, parts=(first, second))
            )
    return found


def _referred(to: Analog, channel: Analog) -> str:
    """The factor that secondary amperes of one CT need before they are added to another's."""
    if not (to.primary and to.secondary and channel.primary and channel.secondary):
        return ""
    factor = channel.primary / channel.secondary / (to.primary / to.secondary)
    both = to.side == channel.side == "secondary"
    return f"{factor:.6f}".rstrip("0").rstrip(".") + "*" if both and factor != 1 else ""


def _from_line_voltages(delta: list[tuple[str, str]]) -> list[PhaseSet]:
    """Phase voltages without zero sequence, from each run of VAB, VBC and VCA."""
    found = []
    for run in zip(delta, delta[1:], delta[2:], strict=False):
        if [pair for pair, _ in run] == ["AB", "BC", "CA"]:
            names = [name for _, name in run]
            channels = {
                f"V{phase}": f"0.333333*{names[index]}+-0.333333*{names[index - 1]}"
                for index, phase in enumerate("ABC")
            }
            found.append(PhaseSet("V", channels, ", ".join(names), rank=9, role="line-to-line"))
    return found


def words(text: str) -> set[str]:
    """The words of a name that could tell one bay from another."""
    found = re.findall(r"[a-z\d]+|[^\W\d_a-z]+", re.sub(r"\d+ ?kv", " ", text.casefold()))
    return {word for word in found if len(word) > 1 and not re.fullmatch("[iuv]l?[abc123]", word)}
