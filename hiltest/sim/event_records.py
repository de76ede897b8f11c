"""A simulated relay's event records, with the names, channels and bits of its profile."""

from collections.abc import Collection, Iterator
from dataclasses import replace
from datetime import datetime

import numpy as np

from ..record import Record
from ..record.record import Analog, Status
from ..relay import RelayOutput, RelaySettings
from ..relay.chain import element_chain, result_names
from ..settings.profiles import Profile
from .listing import Table, has_two_records

_SLOW_SAMPLES = 100
# An observed relay's unused current input read this, which no reader may add to the line's.
_UNUSED_INPUT_A = 21.0


def relay_bits(profile: Profile, results: Collection[str]) -> dict[str, str]:
    """By the relay's own name for each bit, the result of the reference relay that drives it."""
    bits: dict[str, str] = {}
    # A bit such as TD21P is also a result of its own, which is the more exact.
    for name in sorted(results, key=lambda name: -len(profile.bits_for(name))):
        bits |= dict.fromkeys(profile.bits_for(name), name)
    return bits


def record_stems(profile: Profile, end: str, number: int, time: datetime) -> dict[str, str]:
    """The kind of each of an event's records, by its name."""
    names = profile.records
    if names is None:
        return {f"HR_{number}": ""}
    fields = {"date": f"{time:%y%m%d}", "time": f"{time:%H%M%S%f}"[:9], "number": number}
    fields |= {"station": end, "relay": "SIM", "company": "HILTEST"}
    kinds = (names.waves_kind, names.bits_kind)
    return {names.format(kind=kind, **fields): kind for kind in kinds}


def shaped_record(
    output: RelayOutput, settings: RelaySettings, profile: Profile, kind: str
) -> Record:
    """The record of this kind."""
    record = output.record()
    assert record and record.trigger_s is not None and output.trigger_s is not None
    if profile.records is None and not profile.bits:
        return record
    if profile.records and has_two_records(profile):
        if kind == profile.records.waves_kind:
            return replace(record, analog=tuple(_inputs(record, False)), status=())
        rows = record.samples // _SLOW_SAMPLES
        slow = [
            replace(one, values=one.values[: rows * _SLOW_SAMPLES].reshape(rows, -1).mean(axis=1))
            for one in record.analog
        ]
        # Each mean is dated at its middle.
        middle_s = float(record.time_s[:_SLOW_SAMPLES].mean())
        time_s = record.time_s[::_SLOW_SAMPLES][:rows]
        record = replace(
            record,
            time_s=time_s,
            analog=tuple(slow),
            status=(),
            trigger_s=record.trigger_s - middle_s,
        )
        record = replace(record, analog=tuple(_inputs(record, True)))
    shot_s = record.time_s + output.trigger_s - (record.trigger_s or 0)
    edges_s: dict[str, list[float]] = {name: [] for name in results_of(settings)}
    for event in output.events:
        edges_s[event.element].append(event.time_s - 1e-7)
    named = {bit for bits in profile.bits.values() for bit in bits}
    status = [
        Status(bit, np.searchsorted(edges_s[name], shot_s) % 2 == 1)
        for bit, name in relay_bits(profile, edges_s).items()
        if name in output.contacts or bit in named
    ]
    return replace(record, status=tuple(status))


def results_of(settings: RelaySettings) -> list[str]:
    """Every result of a reference relay with these settings."""
    return [name for element in element_chain(settings) for name in result_names(element)]


def _inputs(record: Record, line_currents: bool) -> Iterator[Analog]:
    """Two current inputs, of which W is the line's, and then the voltages in kilovolts."""
    volts, amperes = record.analog[:3], record.analog[3:]
    yield from (replace(one, name=f"{one.name}W") for one in amperes)
    for one in amperes:
        steady = np.full(record.samples, _UNUSED_INPUT_A * (one.primary or 1))
        yield replace(one, name=f"{one.name}X", values=steady)
    yield from amperes * line_currents
    yield from (replace(one, unit="kV", values=one.values / 1e3) for one in volts)


def event_sections(output: RelayOutput, number: int, time: datetime, kind: str) -> dict[str, Table]:
    """What a header says of the event itself. `time` is that of the trigger."""
    places = {
        method: f"{km:.3f}(km)" if (km := output.locations_km.get(method)) else "$$$$$$$(km)"
        for method in ("two-ended", "one-ended", "impedance")
    }
    summary: Table = {"Event_Date": f"{time:%Y/%m/%d}", "Event_Time": f"{time:%H:%M:%S.%f}"[:-3]}
    summary["Event_Number"] = number
    summary["Event_Type"] = f"{output.fault_type or 'TRIP'} T" if output.targets else "ER"
    summary["Targets"] = " ".join(output.targets[1:])
    location: Table = {
        "SE_TW_Location1": places["one-ended"],
        "DE_TW_Location": places["two-ended"],
        "SE_Z-Based_Location": places["impedance"],
    }
    return {"": {"Event_Report_Type": kind}, "SUMMARY": summary, "Fault_Location": location}
