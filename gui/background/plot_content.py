"""Cases, shots and records laid out as sheets. These run off the window's thread."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydantic import ValidationError

from hiltest.analysis.findings import RecordAnalysis
from hiltest.bench.result import RelayResult, Shot
from hiltest.errors import InputError
from hiltest.network import Case, reflections, solve
from hiltest.phases.channel_map import ChannelMap, phase_signals
from hiltest.record import Record, Status, record_from_trace, write_record
from hiltest.signals import INPUTS, Trace, Waveform

from ..plots.decimation import Series
from ..plots.lanes import Group, Lane, Sheet
from ..widgets.basic import microseconds, milliseconds

_LANES = (("Voltage", "V", "V"), ("Current", "A", "I"))
_PREVIEW_SAMPLES = 200_000


def case_sheet(case: Case) -> Sheet:
    """What the relays would be given."""
    stimulus = solve(case)
    groups = tuple(
        Group(
            f"End {end}",
            _lanes(_excerpts(wave, stimulus.onset_s)),
            arrival_s=stimulus.arrival_s[end] if stimulus.events_s else None,
        )
        for end, wave in stimulus.ends.items()
    )
    return _with_case(Sheet(case.title, groups), case)


def _excerpts(wave: Waveform, onset_s: float) -> dict[str, Trace]:
    start_s = max(wave.start_s, onset_s - 2 / wave.frequency_hz)
    traces = {"overview": wave.excerpt(start_s, wave.stop_s, 10e3)}
    if span_s := wave.wideband_s:
        rate_hz, start_s = min(wave.rate_hz, 10e6), max(span_s[0], -1e-3)
        stop_s = min(span_s[1], wave.stop_s, start_s + _PREVIEW_SAMPLES / rate_hz)
        if stop_s > start_s:
            traces["planned"] = wave.excerpt(start_s, stop_s, rate_hz)
    return traces


def shot_sheet(shot: Shot) -> Sheet:
    """What was planned and captured, and what the relays did."""
    groups = []
    for end in dict.fromkeys([*shot.relays, *shot.waveforms]):
        group = Group(f"End {end}", _lanes(shot.waveforms.get(end, {})))
        if relay := shot.relays.get(end):
            trip_us = relay.from_inception_us if relay.operate_us is not None else None
            group = replace(
                group,
                contacts={
                    name: tuple(edge_us * 1e-6 for edge_us in contact.edges_us)
                    for name, contact in relay.contacts.items()
                },
                arrival_s=relay.arrival_us * 1e-6,
                trip_s=None if trip_us is None else trip_us * 1e-6,
                operate=_outcome(relay),
            )
        groups.append(group)
    case = _case_of(shot)
    parts = [f"Shot {shot.id}: {shot.stimulus.get('title', '')}", *_fault_details(case)]
    parts += [f"{'simulated' if shot.simulated else 'real'} bench {shot.bench.name}"]
    sheet = Sheet(" · ".join(parts + ["no traveling waves"] * (not shot.fast)), tuple(groups))
    return _with_case(sheet, case) if case else sheet


def _case_of(shot: Shot) -> Case | None:
    """A record has no case, and a later release's case may have keys that this one lacks."""
    with suppress(KeyError, ValidationError):
        return Case.model_validate(shot.stimulus["case"])
    return None


def _fault_details(case: Case | None) -> list[str]:
    """What the title leaves out, and a campaign's shots differ by."""
    if case is None or len(case.fault) != 1:
        return []
    fault = case.fault[0]
    values = {
        "{:g}° on the wave": fault.point_on_wave_deg,
        "{:g} Ω": fault.resistance_ohm,
        "{:g} pu remaining": fault.remaining_voltage_pu,
    }
    return [text.format(value) for text, value in values.items() if value is not None]


def _with_case(sheet: Sheet, case: Case) -> Sheet:
    return replace(
        sheet,
        paths=tuple(reflections(case)) if case.events else (),
        length_km=case.nameplate.length_km or 1,
        frequency_hz=case.system.frequency_hz,
    )


def _lanes(traces: Mapping[str, Trace]) -> tuple[Lane, ...]:
    layers = {name: _series(trace) for name, trace in traces.items() if trace.values.size}
    if "overview" in layers:
        fine = {series.name: series for series in layers.get("planned", ())}
        layers["planned"] = [_splice(s, fine.get(s.name)) for s in layers.pop("overview")]
    return _by_kind(layers)


def _by_kind(layers: Mapping[str, list[Series]]) -> tuple[Lane, ...]:
    lanes = []
    for title, unit, letter in _LANES:
        held = {
            name: tuple(s for s in each if s.name[0] == letter) for name, each in layers.items()
        }
        if any(held.values()):
            lanes.append(Lane(title, unit, {name: each for name, each in held.items() if each}))
    return tuple(lanes)


def _series(trace: Trace) -> list[Series]:
    time_s = trace.time_s
    pairs = zip(trace.rows, trace.values, strict=True)
    return [Series(INPUTS[row], INPUTS[row][1], time_s, values) for row, values in pairs]


def _splice(coarse: Series, fine: Series | None) -> Series:
    if fine is None:
        return coarse
    before, after = coarse.time_s < fine.time_s[0], coarse.time_s > fine.time_s[-1]
    time_s = np.concatenate([coarse.time_s[before], fine.time_s, coarse.time_s[after]])
    values = np.concatenate([coarse.values[before], fine.values, coarse.values[after]])
    return Series(coarse.name, coarse.phase, time_s, values)


def record_group(
    name: str,
    record: Record,
    channels: ChannelMap | None,
    found: RecordAnalysis | None,
    offset_s: float,
) -> Group:
    """The mapped channels or, until there is a map, the first few of each unit."""
    time_s = record.time_s + offset_s if offset_s else record.time_s
    mapped = phase_signals(record, channels) if channels else {}
    lanes = _by_kind({"recorded": [Series(n, n[1], time_s, v) for n, v in mapped.items()]})
    if not lanes:
        for unit in list(dict.fromkeys(channel.unit for channel in record.analog))[:4]:
            first = [channel for channel in record.analog if channel.unit == unit][:4]
            series = tuple(Series(c.name, c.phase, time_s, c.values) for c in first)
            lanes += (Lane("Not mapped", unit, {"recorded": series}),)
    contacts = {}
    for status in record.status:
        changes = np.flatnonzero(np.diff(status.values, prepend=False))
        if changes.any():
            contacts[status.name] = tuple(time_s[changes[:2000]])
    group = Group(name, lanes, contacts)
    if found is None or found.arrival_s is None:
        return group
    group = replace(group, arrival_s=found.arrival_s + offset_s)
    if found.trip_s is None or found.operate_us is None:
        return group
    operate = milliseconds(found.operate_us / 1e6, found.uncertainty_s)
    return replace(group, trip_s=found.trip_s + offset_s, trip=found.trip or "", operate=operate)


def _outcome(relay: RelayResult) -> str:
    if relay.misoperation:
        return "closed before arrival"
    if relay.operate_us is None:
        return "no trip"
    return microseconds(relay.operate_us, relay.uncertainty_us)


def verdict(shot: Shot) -> str:
    """A line per relay, and the scheme's time."""
    lines = [
        f"{end}: {'trip in ' * (relay.operate_us is not None)}{_outcome(relay)}"
        for end, relay in shot.relays.items()
    ]
    if shot.scheme_us is not None and len(shot.relays) > 1:
        lines.append(f"Scheme time: {microseconds(shot.scheme_us)}")
    return "\n".join(lines)


def shot_facts(shot: Shot) -> list[tuple[object, ...]]:
    """Rows of a heading and a cell per relay."""
    relays = list(shot.relays.values())
    errors = [max(relay.delivery_error_pct.values(), default=None) for relay in relays]
    rows: list[tuple[object, ...]] = [
        ("Arrival (µs)", *(f"{relay.arrival_us:.1f}" for relay in relays)),
        ("Arrival from", *(relay.arrival_source for relay in relays)),
        ("Fault type", *(relay.fault_type for relay in relays)),
        ("Location (km)", *(_number(relay.location_km, 2) for relay in relays)),
        ("Delivery error (%)", *(_number(error, 1) for error in errors)),
        ("No waves on", *(" ".join(relay.inputs_without_waves) or None for relay in relays)),
    ]
    for name in dict.fromkeys(name for relay in relays for name in relay.contacts):
        contacts = [relay.contacts.get(name) for relay in relays]
        cells = (c and ("early" if c.misoperation else _number(c.operate_us, 1)) for c in contacts)
        rows.append((f"{name} (µs)", *cells))
    return [cells for cells in rows if any(cell is not None for cell in cells[1:])]


def _number(value: float | None, digits: int) -> str | None:
    return None if value is None else f"{value:.{digits}f}"


def export_comtrade(shot: Shot, layer: str, folder: Path) -> list[Path]:
    """Write one layer and the contacts, a record per end. The plan also gets its overview."""
    written = []
    case = _case_of(shot)
    for end, traces in shot.waveforms.items():
        ratios = shot.stimulus.get("ratios", {}).get(end, {})
        for name in (layer, "overview") if layer == "planned" else (layer,):
            if name not in traces or not traces[name].values.size:
                continue
            trace, relay = traces[name], shot.relays.get(end)
            status = [
                Status(key, np.searchsorted(contact.edges_us, trace.time_s * 1e6, "right") % 2 == 1)
                for key, contact in (relay.contacts.items() if relay else ())
            ]
            record = record_from_trace(
                trace,
                frequency_hz=case.system.frequency_hz if case else None,
                ct_ratio=case.nameplate.ct_ratio.get(end) if case else ratios.get("ct"),
                vt_ratio=case.nameplate.vt_ratio.get(end) if case else ratios.get("vt"),
                station=f"{end} {name}" + " (simulated)" * shot.simulated,
                status=status,
                zero_ns=round(shot.time.timestamp()) * 10**9,
            )
            written.append(folder / f"shot-{shot.id}-{end}-{name}.cfg")
            write_record(record, written[-1])
    if not written:
        raise InputError(f"shot {shot.id} has no {layer} waveforms to export")
    return written
