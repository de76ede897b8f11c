"""The channel map: which of a record's channels are the line's currents and voltages."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from ..errors import InputError
from ..record import Analog, Record
from ..record.record import Side
from ..record.sampling import interpolate, patched
from ..signals import INPUTS, Array
from .channel_names import PhaseSet, candidate_sets, unit_of, words

__all__ = ["ChannelMap", "PhaseSet", "candidate_sets", "choose_channels", "phase_signals"]

KINDS = {"I": "currents", "V": "voltages"}
_TERM = re.compile(r"\s*(-)?\s*(?:(\d*\.?\d+(?:[eE]-?\d{1,2})?)\s*\*)?\s*(.*?)\s*", re.S)


@dataclass(frozen=True)
class ChannelMap:
    """How one record feeds one relay. `choose_channels` makes it."""

    inputs: Mapping[str, str]
    """From "VA" ... "IC" to a channel: its name or "#3", "-name", "100*name", or a sum "a+b"."""
    remote: Mapping[str, str] = field(default_factory=dict)
    """The far end's channels in the same record. They are played only if given."""
    ct_ratio: float | None = None
    """Primary over secondary, of the relay under test. None takes the record's own."""
    vt_ratio: float | None = None
    side: Side | None = None
    """What the values are, where the record does not say or is wrong."""
    notes: tuple[str, ...] = ()
    """Why these channels were chosen, where there was a choice."""

    def __post_init__(self) -> None:
        if self.side not in (None, "primary", "secondary"):
            raise InputError(f'the side is "primary" or "secondary", not {self.side!r}')

    @property
    def far_end(self) -> "ChannelMap":
        """The map of the remote channels."""
        return replace(self, inputs=self.remote, remote={}, notes=())


def terms(record: Record, expression: str) -> list[tuple[float, Analog]]:
    """The channels of a sum, each with its factor."""
    whole = any(c.name.casefold() == expression.strip().casefold() for c in record.analog)
    if whole:
        return [(1.0, record.channel(expression))]
    result = []
    for term in expression.split("+"):
        match = _TERM.fullmatch(term)
        if not match or not match[3]:
            raise InputError(f"{expression!r} is not a channel, -channel, 2*channel or a+b")
        result.append((float(match[2] or 1) * (-1 if match[1] else 1), record.channel(match[3])))
    return result


def in_base_units(channel: Analog) -> float:
    """The factor to volts or amperes; 1 for a unit that is neither."""
    unit = unit_of(channel)
    return unit[1] if unit else 1.0


def phase_signals(record: Record, channels: ChannelMap) -> dict[str, Array]:
    """The mapped inputs in V and A, on the record's own side. Lone missing samples are filled."""
    result = {}
    for name, expression in channels.inputs.items():
        parts = [(k * in_base_units(c), c.values) for k, c in terms(record, expression)]
        total = parts[0][1] if parts[0][0] == 1 else parts[0][0] * parts[0][1]
        for factor, values in parts[1:]:
            total = total + factor * values
        result[name] = patched(record.time_s, total)
    return result


def choose_channels(
    record: Record,
    overrides: Mapping[str, str] | None = None,
    *,
    ct_ratio: float | None = None,
    vt_ratio: float | None = None,
    side: Side | None = None,
    by_evidence: bool = False,
    trip: str | None = None,
) -> ChannelMap:
    """Recognise the phase currents and voltages, or raise an InputError that asks for a map.

    `overrides` has keys "IA" and so on; or "I" and "V", with part of a name that picks a whole
    set; each also as "R.IA" for the far end. The value "none" leaves an input out.
    The ratios and `side` are for playback, as in `ChannelMap`.

    `by_evidence` is for analysis, never for playback. Of several circuits it takes the one that
    shares its name with the `trip` channel, or else the one whose current changes by far the most.
    """
    local, remote = _split(overrides or {})
    sets, notes = candidate_sets(record), list[str]()
    inputs: dict[str, str] = {}
    far: dict[str, str] = {}
    for kind, plural in KINDS.items():
        every = [s for s in sets if s.kind == kind]
        own = {key: value for key, value in local.items() if key[0] == kind}
        if own:
            inputs |= _overridden(record, kind, every, own)
        elif choices := _likeliest(every):
            if len(choices) > 1 and kind == "V" and inputs:
                choices = _sharing_a_name(choices, " ".join(inputs.values()))
            if len(choices) > 1 and by_evidence and kind == "I":
                choices = _by_evidence(record, choices, trip, notes)
            if len(choices) == 1:
                inputs |= choices[0].channels
            elif by_evidence and kind == "V" and inputs:
                notes.append(
                    "no voltages were used: there are several sets; pick one with --map V="
                )
            else:
                listed = "; ".join(next(iter(s.channels.values())) for s in choices[:12])
                raise InputError(
                    f"{record.name} has {len(choices)} sets of phase {plural} ({listed}); "
                    f"pick one by part of its name with --map {kind}=TEXT, "
                    f"or give each channel, as in --map {kind}A=NAME"
                )
        if theirs := {key: value for key, value in remote.items() if key[0] == kind}:
            far |= _overridden(record, kind, [s for s in every if kind in theirs], theirs)
    if not inputs:
        names = ", ".join(channel.name for channel in record.analog[:12])
        raise InputError(
            f"{record.name}: no phase currents or voltages were recognised among {names}; "
            "give a map, as in --map IA=NAME"
            if names
            else f"{record.name} has no analog channels"
        )
    return ChannelMap(_ordered(inputs), _ordered(far), ct_ratio, vt_ratio, side, tuple(notes))


def listed_ends(
    records: Record | Sequence[Record], maps: ChannelMap | Sequence[ChannelMap] | None
) -> tuple[list[Record], list[ChannelMap]]:
    """One or two records, and a map for each or none at all."""
    records = list(records) if isinstance(records, Sequence) else [records]
    maps = [maps] if isinstance(maps, ChannelMap) else list(maps or ())
    if not all(isinstance(record, Record) for record in records):
        raise InputError("give records, not their paths; read_record opens a file")
    if len(records) not in (1, 2) or len(maps) not in (0, len(records)):
        raise InputError("give one or two records, with one channel map each")
    if len(maps) == 2 and any(channels.remote for channels in maps):
        raise InputError("end R comes from a second record or from remote channels, not from both")
    return records, maps


def parse_map(typed: Sequence[str], records: int) -> list[dict[str, str]]:
    """Each record's overrides, from texts such as "IA=IAW+IAX,IB=IBW+IBX".

    Of two records, "S.IA" is the first's and "R.IA" the second's; a bare "IA" is for both.
    """
    overrides: list[dict[str, str]] = [{} for _ in range(records)]
    pairs = (p for text in typed for p in re.split(r"(?i),(?= *(?:[SR]\.)?[IVU][ABC]? *=)", text))
    # An end's own entries come last, and so win.
    for pair in sorted(pairs, key=lambda pair: "." in pair.partition("=")[0]):
        key, equals, value = pair.partition("=")
        if not equals:
            raise InputError(f"--map {pair}: write INPUT=CHANNEL, such as IA=IAW")
        key = key.strip().upper()
        if records == 2 and key[:2] in ("S.", "R."):
            overrides["SR".index(key[0])][key[2:]] = value
        else:
            for own in overrides:
                own[key] = value
    return overrides


def _ordered(inputs: Mapping[str, str]) -> dict[str, str]:
    return {name: inputs[name] for name in INPUTS if name in inputs}


def _split(overrides: Mapping[str, str]) -> tuple[dict[str, str], dict[str, str]]:
    ends: dict[str, dict[str, str]] = {"S": {}, "R": {}}
    for key, value in overrides.items():
        match = re.fullmatch(r"(?:([SR])\.)?([IVU][ABC]?)", key.strip().upper())
        if not match:
            raise InputError(
                f"{key!r} is not an input; use {', '.join(INPUTS)}, I or V, "
                "with R. in front for the far end"
            )
        ends[match[1] or "S"][match[2].replace("U", "V")] = value.strip()
    return ends["S"], ends["R"]


def _likeliest(sets: list[PhaseSet]) -> list[PhaseSet]:
    local = [s for s in sets if not s.remote]
    return [s for s in local if s.rank == min(other.rank for other in local)]


def _overridden(
    record: Record, kind: str, sets: list[PhaseSet], given: dict[str, str]
) -> dict[str, str]:
    single = {key: value for key, value in given.items() if key != kind}
    dropped = {key for key, value in single.items() if value.casefold() in ("none", "")}
    named = {c for key in single.keys() - dropped for _, c in terms(record, single[key])}
    text = given.get(kind)
    if text is None:
        # The other phases come from the named channel's own set, never from another circuit.
        chosen = [s for s in sets if named <= _members(record, s)] if named else _likeliest(sets)
    elif text.casefold() in ("none", ""):
        chosen = []
    else:
        chosen = [s for s in sets if text.casefold() in s.label.casefold()]
        chosen = [s for s in chosen if text in s.channels.values()] or chosen
        if not chosen and re.fullmatch(r"#\d+", text):
            chosen = [s for s in sets if record.channel(text) in _members(record, s)]
        if len(chosen) != 1:
            listed = "; ".join(next(iter(s.channels.values())) for s in (chosen or sets)[:12])
            raise InputError(
                f"{record.name}: {text!r} is in the names of {len(chosen)} sets of phase "
                f"{KINDS[kind]}, not one; there are: {listed or 'none'}"
            )
    result = dict(chosen[0].channels) if len(chosen) == 1 else {}
    for key, value in list(result.items()):
        # A channel that the user moved to another phase must not also stay where it was.
        if named & {channel for _, channel in terms(record, value)}:
            del result[key]
    return {key: value for key, value in (result | single).items() if key not in dropped}


def _members(record: Record, chosen: PhaseSet) -> set[Analog]:
    return {c for value in chosen.channels.values() for _, c in terms(record, value)}


def _sharing_a_name(sets: list[PhaseSet], name: str) -> list[PhaseSet]:
    common = set.intersection(*(words(s.label) for s in sets))
    scores = [len((words(s.label) - common) & words(name)) for s in sets]
    return [s for s, score in zip(sets, scores, strict=True) if score == max(scores)]


def _by_evidence(
    record: Record, sets: list[PhaseSet], trip: str | None, notes: list[str]
) -> list[PhaseSet]:
    among = f"of {len(sets)} sets of currents, this one"
    if trip:
        name = record.status_channel(trip).name
        if len(named := _sharing_a_name(sets, name)) == 1:
            notes.append(f"{among} shares its name with {name}")
            return named
    changes = sorted(((_change(record, s), i) for i, s in enumerate(sets)), reverse=True)
    if changes[0][0] > 1.3 * changes[1][0]:
        notes.append(f"{among} changes most; choose another with --map I=")
        return [sets[changes[0][1]]]
    return sets


def _change(record: Record, candidate: PhaseSet) -> float:
    """The largest change from one cycle to the next in primary amperes, if it is like a fault's."""
    cycle_s = 1 / (record.frequency_hz or 50)
    stride = max(1, record.samples // 50_000)
    time_s = record.time_s[::stride]
    later = time_s >= cycle_s
    if later.sum() < 4:
        return 0.0
    largest = 0.0
    for name, values in phase_signals(record, ChannelMap(candidate.channels)).items():
        values = np.nan_to_num(values[::stride])
        before = interpolate(time_s, values, time_s[later] - cycle_s)
        sampled = np.gradient(time_s)[later] < cycle_s / 6
        change = float(np.abs(values[later] - before).max(initial=0, where=sampled))
        channel = terms(record, candidate.channels[name])[0][1]
        ratio = own_ratio(channel) if channel.side == "secondary" else None
        if math.isfinite(change) and change > np.abs(values[~later]).max():
            largest = max(largest, change * (ratio or 1))
    return largest


def own_ratio(channel: Analog) -> float | None:
    """The transformer ratio that the file gives. 1:1 is what writers put when they know none."""
    if channel.primary and channel.secondary and channel.primary != channel.secondary:
        return channel.primary / channel.secondary
    return None
