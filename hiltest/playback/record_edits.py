"""Changes to a record that depend on knowing its phases and its arrival."""

import math
from contextlib import suppress
from dataclasses import replace

from ..analysis.arrival import find_arrival, skew_s, steady_until_s
from ..errors import InputError, warn
from ..phases.channel_map import ChannelMap, choose_channels, phase_signals, terms
from ..phases.channel_names import unit_of
from ..phases.expressions import vouched
from ..phases.omissions import scale_notes
from ..phases.ratios import to_secondary
from ..record import Record, extend_prefault
from ..record.cev import TRUE_SCALE


def only_phases(record: Record, channels: ChannelMap, secondary: bool) -> Record:
    """The mapped inputs as channels VA to IC, in V and A, with every status channel."""
    warnings: list[str] = []
    scaling = to_secondary(record, channels, warnings) if secondary else None
    warnings += [f"{record.name}: {text}" for text in channels.notes]
    left = [name for name in channels.unfed if name not in channels.inputs]
    warnings += [channels.unfed[name].removesuffix(" to play zero") for name in left]
    for text in dict.fromkeys(warnings):
        warn(text)
    analog = []
    for name, values in phase_signals(record, channels).items():
        first = terms(record, channels.inputs[name])[0][1]
        known = scaling or unit_of(first) or vouched(record, channels.inputs[name])
        channel = replace(
            first,
            name=name,
            unit=("A" if name[0] == "I" else "V") if known else first.unit,
            values=values,
            phase=name[1],
            skew_s=skew_s(record, channels.inputs[name]),
            resolution=0.0,
        )
        if scaling:
            ratio = scaling.ct_ratio if name[0] == "I" else scaling.vt_ratio
            channel = replace(channel, values=values * scaling.factors[name], side="secondary")
            channel = replace(channel, primary=ratio, secondary=1.0 if ratio else None)
        analog.append(channel)
    rescaled = scale_notes(record, {"VA": "#1"}) and not scale_notes(record, channels.inputs)
    header = f"{TRUE_SCALE}\n{record.header}" if rescaled else record.header
    return replace(record, analog=tuple(analog), header=header)


def with_prefault(record: Record, prefault_s: float) -> Record:
    """Add whole cycles until at least `prefault_s` precedes the arrival, or else the trigger."""
    if not 0 <= prefault_s <= 3600:
        raise InputError("the pre-fault must be from 0 to an hour long")
    event_s = steady_s = None
    # A record whose phases are not recognised can still be extended.
    with suppress(InputError):
        found = find_arrival(record, choose_channels(record, by_evidence=True))
        record = replace(record, frequency_hz=found.frequency_hz)
        for text in found.notes:
            warn(f"{record.name}: {text}")
        if found.time_s is not None:
            event_s, steady_s = found.time_s, steady_until_s(found.time_s, found.uncertainty_s or 0)
    if event_s is None:
        inside = record.trigger_s is not None and 0 <= record.trigger_s <= record.duration_s
        event_s = (record.trigger_s or 0) if inside else 0
        origin = "trigger" if inside else "first sample"
        warn(f"{record.name} shows no arrival, so the pre-fault is counted to its {origin}")
    cycles = math.ceil((prefault_s - event_s) * (record.frequency_hz or 50) - 1e-6)
    return extend_prefault(record, cycles, steady_s) if cycles > 0 else record
