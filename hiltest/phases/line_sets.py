"""Narrowing a record's three-phase sets down to the protected line's own."""

import re
from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np

from ..record import Analog, Record
from ..record.sampling import interpolate
from ..settings.sel import SelSettings, parse_sel_settings
from .channel_names import PhaseSet, words
from .expressions import in_base_units, own_ratio, terms
from .trip_bits import trip_bits

# A steady current above this, in secondary amperes, would burn a CT's circuit.
_MOST_STEADY_A = 15
# With this many live bays a record is a station's, and not one relay's.
_STATION_BAYS = 4


@lru_cache(maxsize=8)
def header_settings(header: str) -> SelSettings:
    """The SEL settings in a record's header; empty for any other header."""
    return parse_sel_settings(header)


def members(record: Record, found: PhaseSet) -> set[Analog]:
    """The channels of a set."""
    return {c for value in found.channels.values() for _, c in terms(record, value)}


@dataclass(frozen=True)
class Activity:
    """What a set's samples do, in primary V or A where the record gives a ratio."""

    swing: float
    """Half the distance from the lowest sample to the highest."""
    opening: float
    """The largest value in the first cycle."""
    change: float
    """The largest change from one cycle to the next; in a shorter record, the swing."""
    noise: bool
    """Whether each sample is unrelated to the one before."""


def activity(record: Record, channels: set[Analog]) -> Activity:
    """Measure these channels together."""
    cycle_s = 1 / (record.frequency_hz or 50)
    stride = max(1, record.samples // 50_000)
    time_s = record.time_s[::stride]
    later = time_s >= cycle_s
    swing = opening = change = 0.0
    noise = True
    for channel in channels:
        ratio = own_ratio(channel) if channel.side == "secondary" else None
        scale = in_base_units(channel) * (ratio or 1)
        high, low = float(np.fmax.reduce(channel.values)), float(np.fmin.reduce(channel.values))
        if not abs(high - low) * scale < 1e30:
            continue
        values = np.nan_to_num(channel.values[::stride].astype(float)) * scale
        own = (high - low) / 2 * scale
        swing, opening = max(swing, own), max(opening, np.abs(values[~later]).max(initial=0))
        if own and len(values) > 1:
            noise &= bool(np.diff(values).std() > values.std())
        if later.sum() >= 4:
            before = interpolate(time_s, values, time_s[later] - cycle_s)
            sampled = np.gradient(time_s)[later] < cycle_s / 3
            own = float(np.abs(values[later] - before).max(initial=0, where=sampled))
        change = max(change, own)
    return Activity(swing, opening, change, noise)


def alive(record: Record, sets: list[PhaseSet]) -> list[PhaseSet]:
    """Without the sets of unwired inputs, which are missing, constant or only noise."""
    if len(sets) < 2:
        return sets
    seen = [activity(record, members(record, found)) for found in sets]
    largest = max(one.swing for one in seen)
    pairs = zip(sets, seen, strict=True)
    return [s for s, one in pairs if one.swing > largest * (0.02 if one.noise else 5e-4)] or sets


def likeliest(record: Record, sets: list[PhaseSet], notes: list[str]) -> list[PhaseSet]:
    """The sets of one kind that could be the line's own, by names, header and signs of life."""
    own = [s for s in sets if s.role == "own"] or [s for s in sets if s.role == "aligned"]
    said: dict[str, str] = {}
    choices = _alive_by_rank(record, _with_breakers_resolved(record, own, said))
    if len(choices) > 1:
        choices = _by_convention(choices, said)
    if len(choices) == 1 and choices[0].label in said:
        notes.append(said[choices[0].label])
    return choices


def _alive_by_rank(record: Record, sets: list[PhaseSet]) -> list[PhaseSet]:
    """The live sets of the best rank. Ranks differ in scale, so each is judged by itself."""
    tiers = [[s for s in sets if s.rank == rank] for rank in sorted({s.rank for s in sets})]
    for tier in tiers:
        if len(tiers) == 1 or any(activity(record, members(record, s)).swing for s in tier):
            return alive(record, tier)
    return tiers[0] if tiers else []


def _with_breakers_resolved(
    record: Record, sets: list[PhaseSet], said: dict[str, str]
) -> list[PhaseSet]:
    """Of a relay's two current inputs, W and X, and their sum, keep the one that is the line's."""
    for total in [s for s in sets if s.parts]:
        inputs = dict(zip("WX", total.parts, strict=True))
        used = header_settings(record.header).line_inputs or _wired_inputs(record, inputs, said)
        chosen = inputs[used[0]] if len(used) == 1 else total
        if chosen is total and not header_settings(record.header).line_inputs:
            said[total.label] = (
                "no header says which current inputs are the line's, and both W and X are live, "
                f"so they were added; for one alone, give --map I={total.parts[0].first}"
            )
        sets = [s for s in sets if s != total and s not in total.parts]
        sets.append(replace(chosen, rank=total.rank))
    return sets


def _wired_inputs(
    record: Record, inputs: dict[str, PhaseSet], said: dict[str, str]
) -> tuple[str, ...]:
    """Without a header: an input that is dead, or that no fault moves, is not the line's."""
    live = alive(record, list(inputs.values()))
    if len(live) == 1:
        return tuple(name for name, found in inputs.items() if found in live)
    seen = {name: activity(record, members(record, found)) for name, found in inputs.items()}
    for name, other in ("WX", "XW"):
        own, idle = seen[name], seen[other]
        ratio = max(own_ratio(channel) or 0 for channel in members(record, inputs[other]))
        unreal = 0 < ratio * _MOST_STEADY_A < idle.opening > 10 * own.opening
        unmoved = idle.change < 0.02 * own.change and own.change > 0.2 * own.opening
        if unreal or unmoved:
            said[inputs[name].label] = (
                f"input {other} holds a steady {idle.opening:,.0f} A, "
                "so it was not added to the line's current"
            )
            return (name,)
    return ("W", "X")


def _by_convention(sets: list[PhaseSet], said: dict[str, str]) -> list[PhaseSet]:
    """SEL's line voltage is on input Y; and IA is a relay's own, beside IAF or the like."""
    by_name = {found.stem: found for found in sets}
    if len(by_name) < len(sets):
        return sets
    for name, found in by_name.items():
        others = by_name.keys() - {name}
        sel_y = name.endswith("vay") and others == {f"{name[:-1]}z"}
        plain = name in ("ia", "va") and all(re.fullmatch(f"{name}[a-z]", o) for o in others)
        if sel_y or plain:
            rest = ", ".join(by_name[other].first for other in sorted(others))
            said[found.label] = (
                f"{found.first} was taken as the line's, and not {rest}; "
                f"--map {found.kind}= chooses another set"
            )
            return [found]
    return sets


def sharing_a_name(sets: list[PhaseSet], name: str) -> list[PhaseSet]:
    """The sets whose names have the most words in common with this one."""
    common = set.intersection(*(words(s.label) for s in sets))
    scores = [len((words(s.label) - common) & words(name)) for s in sets]
    return [s for s, score in zip(sets, scores, strict=True) if score == max(scores)]


def faulted_circuit(
    record: Record, sets: list[PhaseSet], volts: list[PhaseSet], trip: str | None, notes: list[str]
) -> list[PhaseSet]:
    """The one of several circuits that the record points to, or else all of them.

    The largest change alone proves nothing in a relay's record, since the far end's current is
    often larger. In a station's, every other bay feeds the faulted one.
    """
    moved = [bit for bit in trip_bits(record) if bit.values.any() and not bit.values.all()]
    moved.sort(key=lambda bit: int(np.argmax(bit.values != bit.values[0])))
    names = [bit.name for bit in ([record.status_channel(trip)] if trip else moved)]

    def taken(found: PhaseSet, why: str) -> list[PhaseSet]:
        notes.append(f"of {len(sets)} sets of currents, this one {why}")
        return [found]

    for name in names:
        if len(named := sharing_a_name(sets, name)) == 1:
            return taken(named[0], f"shares its name with {name}")
    seen = [(activity(record, members(record, s)), s) for s in sets]
    (most, found), *rest = sorted(seen, key=lambda pair: -pair[0].change)
    advice = "choose another with --map I="
    if most.change > 0.5 * most.opening:
        if all(one.change < min(0.02 * most.change, 0.1 * one.opening) for one, _ in rest):
            return taken(found, f"alone is disturbed; {advice}")
        bays = {frozenset(words(s.label) - {s.stem}) for s in sets}
        if len(bays) >= _STATION_BAYS and most.change > 1.3 * rest[0][0].change:
            return taken(found, f"is the bay that the station's others feed; {advice}")
    if len(volts) == 1 and len(named := sharing_a_name(sets, volts[0].label)) == 1:
        return taken(named[0], f"shares its name with the only voltages; {advice}")
    return sets


def far_sets(record: Record, sets: list[PhaseSet]) -> list[PhaseSet]:
    """The far end's currents and voltages, if the relay has put them on its own time axis.

    Differential relays record the far currents as they were received, late by an unknown time.
    """
    far = [found for found in sets if found.remote]
    if sorted(s.kind for s in far) != ["I", "V"] and not (len(far) == 1 and far[0].in_step):
        return []
    if not all(s.in_step for s in far) and any(s.role == "aligned" for s in sets):
        return []
    # While the channel between the relays is down, they hold zeros.
    seen = [activity(record, members(record, found)) for found in far]
    return far if any(one.swing and not one.noise for one in seen) else []
