"""Cases, shots and records laid out as sheets. These run off the window's thread."""

import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import numpy as np

from hiltest.analysis.findings import RecordAnalysis
from hiltest.bench.result import RelayResult, Shot
from hiltest.errors import InputError
from hiltest.network import Case, reflections, solve
from hiltest.record import Record, Status, record_from_trace, write_record
from hiltest.relay import active_elements, describe_settings
from hiltest.signals import INPUTS, Trace, Waveform
from hiltest.views import (
    EndSignals,
    Samples,
    ends_of_shot,
    filtered_waves,
    incremental_quantities,
    lattice_of_shot,
    loop_impedances,
    open_poles_s,
    reference_settings,
)
from hiltest.views.shots import case_of

from ..current_line import CurrentLine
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
            _by_kind(_layers(_excerpts(wave, stimulus.onset_s))),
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
    # A monitor may watch only some of the inputs, and then the plan says more.
    captures = [traces.get("captured") for traces in shot.waveforms.values()]
    whole = all(trace and len(trace.rows) == len(INPUTS) for trace in captures)
    source = "captured" if whole else "planned"
    ends = ends_of_shot(shot, source)
    has_waves = shot.fast and shot.stimulus.get("kind") in ("case", "record")
    for end in dict.fromkeys([*shot.relays, *shot.waveforms]):
        traces = shot.waveforms.get(end, {})
        group = _group(f"End {end}", _layers(traces), ends.get(end))
        if (detail := traces.get("planned")) and detail.values.size and has_waves:
            group = replace(group, detail_s=(detail.start_s, detail.stop_s))
        poles = {f"Pole {pole} open": times for pole, times in open_poles_s(shot, end).items()}
        if relay := shot.relays.get(end):
            trip_us = relay.from_inception_us if relay.operate_us is not None else None
            group = replace(
                group,
                contacts={
                    name: tuple(edge_us * 1e-6 for edge_us in contact.edges_us)
                    for name, contact in relay.contacts.items()
                }
                | poles,
                poles=tuple(poles),
                arrival_s=relay.arrival_us * 1e-6,
                trip_s=None if trip_us is None else trip_us * 1e-6,
                operate=_outcome(relay),
            )
        groups.append(group)
    case, lattice = case_of(shot), lattice_of_shot(shot)
    parts = [f"Shot {shot.id}: {shot.stimulus.get('title', '')}", *_fault_details(case)]
    parts += [f"{'simulated' if shot.simulated else 'real'} bench {shot.bench.name}"]
    sheet = Sheet(
        " · ".join(parts + ["no traveling waves"] * (not shot.fast)),
        tuple(groups),
        length_km=(lattice and lattice.line.length_km) or 1,
        frequency_hz=next((end.frequency_hz for end in ends.values()), None),
        lattice=lattice,
        waves_from=source.capitalize(),
    )
    return _with_case(sheet, case) if case else sheet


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
        length_km=sum(stretch.length_km for stretch in case.route),
        frequency_hz=case.system.frequency_hz,
    )


def _group(name: str, layers: dict[str, list[Series]], end: EndSignals | None) -> Group:
    """An end's own layers, and those behind the relay's filters."""
    if end is None:
        return Group(name, _by_kind(layers))
    filtered = {"waves": filtered_waves(end), "incremental": incremental_quantities(end)}
    layers = layers | {layer: _series(found) for layer, found in filtered.items() if found}
    return Group(name, _by_kind(layers), signals=end, impedances=loop_impedances(end))


def _layers(traces: Mapping[str, Trace]) -> dict[str, list[Series]]:
    layers = {
        name: _series(Samples.of_trace(trace))
        for name, trace in traces.items()
        if trace.values.size
    }
    if "overview" in layers:
        fine = {series.name: series for series in layers.get("planned", ())}
        layers["planned"] = [_splice(s, fine.get(s.name)) for s in layers.pop("overview")]
    return layers


def _by_kind(layers: Mapping[str, list[Series]]) -> tuple[Lane, ...]:
    lanes = []
    for title, unit, letter in _LANES:
        held = {
            name: tuple(s for s in each if s.name[0] == letter) for name, each in layers.items()
        }
        if any(held.values()):
            lanes.append(Lane(title, unit, {name: each for name, each in held.items() if each}))
    return tuple(lanes)


def _series(samples: Samples) -> list[Series]:
    return [Series(name, name[1], samples.time_s, row) for name, row in samples.values.items()]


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
    end: EndSignals | None,
    found: RecordAnalysis | None,
    offset_s: float,
) -> Group:
    """The mapped channels or, until there is a map, the first few of each unit."""
    time_s = end.samples.time_s if end else record.time_s + offset_s
    group = _group(name, {"recorded": _series(end.samples)} if end else {}, end)
    lanes = group.lanes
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
    group = replace(group, lanes=lanes, contacts=contacts)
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


def in_users_unit(text: str, line: CurrentLine) -> str:
    """A message of the core's, with its kilometres converted and given as many decimals."""

    def converted(number: re.Match[str]) -> str:
        return f"{float(number[0]) / line.km_per_unit:.{len(number[1] or '.0') - 1}f}"

    def distance(found: re.Match[str]) -> str:
        return re.sub(r"\d+(\.\d+)?", converted, found[1]) + f" {line.unit}"

    pattern = r"(?<![\w.])([\d.]*\d(?: ± [\d.]*\d)?) km(?![\w/.]\w)"
    return text if line.unit == "km" else re.sub(pattern, distance, text)


def relay_notes(shot: Shot) -> tuple[str, list[str]]:
    """For a played record on a built-in bench: a caution, and how the relays were set."""
    held = reference_settings(shot) if shot.stimulus.get("kind") == "record" else {}
    lines, bare = [], []
    for end, settings in held.items():
        first, *rest = describe_settings(settings)
        origin = shot.stimulus.get("settings_notes", {}).get(end, [])
        lines.append(f"Relay {end}: {'; '.join([first, *rest, *origin])}.")
        bare += [lines.pop()] if active_elements(settings) == ("OC",) else []
    if bare:
        bare.append("For the other elements, choose the current line on the Record page.")
    return "\n".join(bare), lines


def shot_facts(shot: Shot, line: CurrentLine) -> list[tuple[object, ...]]:
    """Rows of a heading and a cell per relay."""
    relays = list(shot.relays.values())
    errors = [max(relay.delivery_error_pct.values(), default=None) for relay in relays]
    places = [r.location_km and r.location_km / line.km_per_unit for r in relays]
    rows: list[tuple[object, ...]] = [
        ("Arrival (µs)", *(f"{relay.arrival_us:.1f}" for relay in relays)),
        ("Arrival from", *(relay.arrival_source for relay in relays)),
        ("Fault type", *(relay.fault_type for relay in relays)),
        (f"Location ({line.unit})", *(_number(place, 2) for place in places)),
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
    case = case_of(shot)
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
