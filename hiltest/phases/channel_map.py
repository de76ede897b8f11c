"""The channel map: which of a record's channels are the line's currents and voltages."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from ..errors import InputError
from ..record import Record
from ..record.record import Side
from ..signals import INPUTS, Array
from .channel_names import KINDS, PhaseSet, candidate_sets
from .events import join_events
from .expressions import evaluate, in_base_units, own_ratio, scaled, split_factor, terms
from .line_sets import far_sets, faulted_circuit, likeliest, members, sharing_a_name
from .omissions import scale_notes, unfed_inputs

__all__ = [
    "ChannelMap",
    "PhaseSet",
    "candidate_sets",
    "choose_channels",
    "in_base_units",
    "own_ratio",
    "phase_signals",
    "terms",
]

_NONE = ("none", "")


@dataclass(frozen=True)
class ChannelMap:
    """How one record feeds one relay. `choose_channels` makes it."""

    inputs: Mapping[str, str]
    """From "VA" ... "IC" to a channel: its name or "#3", "-name", "100*name", or a sum "a+b"."""
    remote: Mapping[str, str] = field(default_factory=dict)
    """The far end's channels in the same record. With them it counts as a pair."""
    ct_ratio: float | None = None
    """Primary over secondary, of the relay under test. None takes the record's own."""
    vt_ratio: float | None = None
    side: Side | None = None
    """What the values are, where the record does not say or is wrong."""
    notes: tuple[str, ...] = ()
    """Why these channels were chosen, where there was a choice."""
    unfed: Mapping[str, str] = field(default_factory=dict)
    """Inputs that the record seems to have a channel for, with why zero may not be played."""

    def __post_init__(self) -> None:
        if self.side not in (None, "primary", "secondary"):
            raise InputError(f'the side is "primary" or "secondary", not {self.side!r}')

    @property
    def far_end(self) -> "ChannelMap":
        """The map of the remote channels."""
        return replace(self, inputs=self.remote, remote={}, notes=(), unfed={})


def phase_signals(record: Record, channels: ChannelMap) -> dict[str, Array]:
    """The mapped inputs in V and A, on the record's own side. Lone missing samples are filled."""
    return {name: evaluate(record, text) for name, text in channels.inputs.items()}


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
    set, and perhaps a factor before it; each also as "R.IA" for the far end. The value "none"
    leaves an input out. The ratios and `side` are for playback, as in `ChannelMap`.

    `by_evidence` is for analysis, never for playback. Of several circuits it takes the one that
    the record points to, as by sharing its name with the `trip` channel.
    """
    local, remote = _split(overrides or {})
    sets, notes = candidate_sets(record), list[str]()
    inputs: dict[str, str] = {}
    for kind, plural in KINDS.items():
        every = [s for s in sets if s.kind == kind]
        if own := {key: value for key, value in local.items() if key[0] == kind}:
            inputs |= _overridden(record, kind, every, own, likeliest(record, every, []))
            continue
        choices = likeliest(record, every, notes)
        if len(choices) > 1 and kind == "V" and inputs:
            choices = sharing_a_name(choices, " ".join(inputs.values()))
        if len(choices) > 1 and by_evidence and kind == "I":
            volts = likeliest(record, [s for s in sets if s.kind == "V"], [])
            choices = faulted_circuit(record, choices, volts, trip, notes)
        if kind == "V" and _are_remote(record, sets, inputs):
            # The far end's currents go with the far end's voltages, or with none.
            choices = [s for s in every if s.remote][:1]
        if len(choices) == 1:
            inputs |= choices[0].channels
        elif choices and by_evidence and kind == "V" and inputs:
            notes.append("no voltages were used: there are several sets; pick one with --map V=")
        elif choices:
            raise InputError(
                f"{record.name} has {len(choices)} sets of phase {plural} ({_listed(choices)}); "
                f"pick one by part of its name with --map {kind}=TEXT, "
                f"or give each channel, as in --map {kind}A=NAME"
            )
    left_out = [n for n in INPUTS if local.get(n, local.get(n[0], n)).casefold() in _NONE]
    unfed = unfed_inputs(record, sets, inputs, left_out)
    if not inputs:
        names = ", ".join(channel.name for channel in record.analog[:12])
        delta = any(s.role == "line-to-line" for s in sets)
        raise InputError(
            f"{record.name}: no phase currents or voltages were recognised among {names}"
            f"{', which has only line-to-line voltages' * delta}; give a map, as in --map IA=NAME"
            if names
            else f"{record.name} has no analog channels"
        )
    far = _far_end(record, sets, inputs, remote, left_out)
    if far and not remote and not any(found.in_step for found in sets):
        notes.append("its remote channels were taken to be on its own time axis; see --map R.I=")
    notes += scale_notes(record, inputs)
    return ChannelMap(_ordered(inputs), _ordered(far), ct_ratio, vt_ratio, side, (*notes,), unfed)


def _are_remote(record: Record, sets: list[PhaseSet], inputs: Mapping[str, str]) -> bool:
    used = {channel for text in inputs.values() for _, channel in terms(record, text)}
    return bool(used) and used <= {c for s in sets if s.remote for c in members(record, s)}


def _far_end(
    record: Record,
    sets: list[PhaseSet],
    inputs: Mapping[str, str],
    given: Mapping[str, str],
    left_out: list[str],
) -> dict[str, str]:
    """The far end's channels: as given, and otherwise those that the record holds in step."""
    used = {channel for text in inputs.values() for _, channel in terms(record, text)}
    held = far_sets(record, sets)
    declined = given.get("I", "I").casefold() in _NONE
    if declined or any(used & members(record, found) for found in held):
        held = []
    far: dict[str, str] = {}
    for kind in KINDS:
        default = [found for found in held if found.kind == kind]
        if theirs := {key: value for key, value in given.items() if key[0] == kind}:
            offered = [s for s in sets if s.kind == kind] if kind in theirs else default
            far |= _overridden(record, kind, offered, theirs, default)
        elif default:
            far |= {key: text for key, text in default[0].channels.items() if key not in left_out}
    return far


def listed_ends(
    records: Record | Sequence[Record], maps: ChannelMap | Sequence[ChannelMap] | None
) -> tuple[list[Record], list[ChannelMap]]:
    """One or two records, and a map for each or none at all.

    Two records of one relay and event count as one. A second end's own record is used in place
    of the first record's remote channels.
    """
    records = list(records) if isinstance(records, Sequence) else [records]
    maps = [maps] if isinstance(maps, ChannelMap) else list(maps or ())
    if not all(isinstance(record, Record) for record in records):
        raise InputError("give records, not their paths; read_record opens a file")
    if len(maps) != len(records):
        records = join_events(records)
    if len(records) not in (1, 2) or len(maps) not in (0, len(records)):
        raise InputError("give one or two records, with one channel map each")
    if len(maps) == 2:
        maps = [replace(channels, remote={}) for channels in maps]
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


def _listed(sets: list[PhaseSet]) -> str:
    return "; ".join(found.first for found in sets[:12])


def _overridden(
    record: Record, kind: str, sets: list[PhaseSet], given: dict[str, str], default: list[PhaseSet]
) -> dict[str, str]:
    single = {key: value for key, value in given.items() if key != kind}
    dropped = {key for key, value in single.items() if value.casefold() in _NONE}
    named = {c for key in single.keys() - dropped for _, c in terms(record, single[key])}
    text = given.get(kind)
    if text is None:
        # The other phases come from the named channel's own set, never from another circuit.
        chosen = [s for s in sets if named <= members(record, s)] if named else default
        chosen = [s for s in chosen if not s.parts] or chosen
        result = dict(chosen[0].channels) if len(chosen) == 1 else {}
    elif text.casefold() in _NONE:
        result = {}
    else:
        factor, written, text = split_factor(record, text)
        result = dict(_named_set(record, kind, sets if text else default, text).channels)
        if written or factor != 1:
            result = {key: scaled(record, value, factor) for key, value in result.items()}
    for key, value in list(result.items()):
        # A channel that the user moved to another phase must not also stay where it was.
        if named & {channel for _, channel in terms(record, value)}:
            del result[key]
    return {key: value for key, value in (result | single).items() if key not in dropped}


def _named_set(record: Record, kind: str, sets: list[PhaseSet], text: str) -> PhaseSet:
    wanted = text.casefold()
    chosen = [s for s in sets if wanted in s.label.casefold()]
    chosen = [s for s in chosen if wanted in s.label.casefold().split(", ")] or chosen
    if not chosen and re.fullmatch(r"#\d+", text):
        chosen = [s for s in sets if record.channel(text) in members(record, s)]
    chosen = [s for s in chosen if not s.parts] or chosen
    if len(chosen) != 1:
        raise InputError(
            f"{record.name}: {text!r} is in the names of {len(chosen)} sets of phase "
            f"{KINDS[kind]}, not one; there are: {_listed(chosen or sets) or 'none'}"
        )
    return chosen[0]
