"""From a case to the signals at both relays."""

import math
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..signals import ENDS, Stimulus, Trace, Waveform
from .case import Case
from .circuit import Run
from .events import LAST_EVENT_MS
from .laplace import FAST_HZ, LEAD, SLOW_HZ, Grid, grid_for, raised_cosine
from .response import response_bytes
from .schedule import Action, Schedule
from .sensors import Meters, cable_delay_s, saturation_trace
from .shapes import TYPE_TEST_BAND_HZ, noise_rate_hz, noise_trace, type_test_traces
from .single_fault import SingleFault, is_single_fault
from .steady import ROTATION
from .transient import Transient

MEMORY_LIMIT_BYTES = 1e9
WIDEBAND_NOISE_LIMIT_S = 5
# The 1 MHz solution hands over to the slow one during this time, so that there is no seam.
_FADE_S = 5e-3
_DRIFT_HZ = 10e3
# A pole that is told to open at the last moment may still wait this long for a current zero.
_LAST_ACTION_S = 2 * LAST_EVENT_MS / 1e3 + 0.1


def _grid(schedule: Schedule, rate_hz: float, span_s: float) -> Grid:
    circuit = schedule.circuit
    runs_km = [part.length_km for part in circuit.elements if isinstance(part, Run)]
    # Rounding grows with each later switching, and with the sharp resonances of a short line.
    single = rate_hz == FAST_HZ and is_single_fault(schedule)
    single = single and min(runs_km) >= 1 and max(runs_km) >= 25
    grid = grid_for(rate_hz, math.ceil(span_s * rate_hz - 1e-6) + 1, schedule.steady.hz, single)
    needed = response_bytes(circuit, grid) + (len(schedule.branches) + 36) * 16 * grid.bins
    if needed > MEMORY_LIMIT_BYTES:
        raise InputError(
            f"this case needs {needed / 1e9:.1f} GB for {span_s * 1e3:.0f} ms at"
            f" {rate_hz / 1e3:g} kHz, and the limit is {MEMORY_LIMIT_BYTES / 1e9:g} GB: bring the"
            " events closer together, or lower record.wideband_ms or record.fault_ms"
        )
    return grid


def _run(schedule: Schedule) -> tuple[Transient | SingleFault, Transient | None]:
    """The solution at 1 MHz until after the last action, and the slow one if the record goes on."""
    record = schedule.case.record
    stop_s, after_s = record.fault_ms / 1e3, record.wideband_ms / 1e3 + _FADE_S
    cycle_s = 1 / schedule.steady.hz
    last_s = max(a.time_s + (cycle_s if a.kind in ("open", "gap") else 0) for a in schedule.actions)
    method = SingleFault if is_single_fault(schedule) else Transient
    while True:
        span_s = min(stop_s, last_s + after_s)
        grid = _grid(schedule, FAST_HZ, span_s)
        if span_s == stop_s:
            return method(schedule, grid, schedule.actions), None
        slow_grid = _grid(schedule, SLOW_HZ, stop_s + 2 / SLOW_HZ)
        fast = method(schedule, grid, schedule.actions)
        # The slow solution repeats what happened, and finds what the fast one ended too soon for.
        waiting = [action._replace(time_s=max(action.time_s, span_s)) for action in fast.waiting]
        slow = Transient(schedule, slow_grid, fast.done + waiting)
        latest_s = max((action.time_s for action in slow.done), default=0)
        if latest_s <= last_s:
            return fast, slow
        if latest_s > _LAST_ACTION_S:
            raise InputError(
                f"a gap fires or a pole opens at {latest_s * 1e3:.0f} ms, and the limit is"
                f" {_LAST_ACTION_S * 1e3:.0f} ms: lower record.fault_ms"
            )
        last_s = latest_s + 1e-3


def _transient_traces(
    fast: Transient | SingleFault, slow: Transient | None, meters: Meters
) -> list[list[Trace]]:
    """Each end's traces."""
    if not fast.done:
        return [[], []]
    values = fast.samples(meters)
    traces = [[Trace(-LEAD / FAST_HZ, FAST_HZ, rows)] for rows in values]
    if slow:
        fade = round(_FADE_S * FAST_HZ)
        fade_s = (fast.grid.count - 1 - fade) / FAST_HZ
        values[..., -fade:] *= raised_cosine(np.arange(1, fade + 1) / fade)
        first = math.floor(fade_s * SLOW_HZ) - 2
        tail = slow.samples(meters)[..., LEAD + first :]
        time_s = (first + np.arange(tail.shape[-1])) / SLOW_HZ
        tail *= 1 - raised_cosine((time_s - fade_s) / _FADE_S)
        for own, rows in zip(traces, tail, strict=True):
            own.append(Trace(first / SLOW_HZ, SLOW_HZ, rows))
    return traces


def _drift_trace(schedule: Schedule, meters: Meters, end: int, stop_s: float) -> Trace:
    steady = schedule.steady
    first = math.floor(steady.onset_s * _DRIFT_HZ)
    time_s = np.arange(first, math.ceil(stop_s * _DRIFT_HZ) + 3) / _DRIFT_HZ
    gains = meters.gains(steady.table_hz)
    moved = [steady.drift(row, time_s, gains[row]) for row in (2 * end, 2 * end + 1)]
    phasors = np.concatenate([np.outer(ROTATION, row) for row in moved])
    return Trace(first / _DRIFT_HZ, _DRIFT_HZ, steady.wave(phasors, time_s))


def _unfinished(actions: list[Action], stop_s: float) -> tuple[str, ...]:
    notes = []
    if any(action.kind == "open" and action.time_s < stop_s for action in actions):
        notes.append("a pole or an arc met no current zero before the record ended")
    if any(action.kind != "gap" and action.time_s >= stop_s for action in actions):
        notes.append("an event falls after the end of the record; raise record.fault_ms")
    return tuple(notes)


def solve(case: Case, *, primary: bool = False) -> Stimulus:
    """The signals at both relays, secondary, with time 0 at the first fast event.

    `primary` gives the line's own volts and amperes, as no instrument transformer has seen them.
    """
    schedule, meters = Schedule(case), Meters(case.system, case.terminal, primary)
    steady, test = schedule.steady, case.type_test
    start_s, stop_s = steady.onset_s - case.record.prefault_ms / 1e3, case.record.fault_ms / 1e3
    if test and primary:
        raise InputError("type_test: the shape is applied at the relay, and has no primary value")
    wide = case.noise and noise_rate_hz(case.noise) == FAST_HZ
    if wide and stop_s - start_s > WIDEBAND_NOISE_LIMIT_S:
        raise InputError(
            f"noise: above 8 kHz the record may last {WIDEBAND_NOISE_LIMIT_S} s at most;"
            " shorten it or lower noise.bandwidth_khz"
        )
    traces: list[list[Trace]] = [[], []]
    events_s = {0.0} if test else set()
    notes: tuple[str, ...] = ()
    if schedule.actions:
        fast, slow = _run(schedule)
        traces = _transient_traces(fast, slow, meters)
        events_s |= {float(action.time_s) for action in fast.done}
        notes = _unfinished(fast.waiting, stop_s)

    prefault = np.outer(steady.phasors[:4] * meters.gains([steady.hz])[:, 0], ROTATION)
    ends = {}
    for k, end in enumerate(ENDS):
        own, terminal = traces[k], case.terminal[end]
        if steady.moving:
            own.append(_drift_trace(schedule, meters, k, stop_s))
        wave = Waveform(steady.hz, start_s, stop_s, prefault.reshape(2, 6)[k], tuple(own))
        if terminal.ct and terminal.ct.saturation_v and not primary:
            own.append(saturation_trace(wave, terminal.ct, steady.onset_s))
        if noise := case.noise:
            if primary:
                volts, amperes = (
                    noise.voltage_v * terminal.vt_ratio,
                    noise.current_a * terminal.ct_ratio,
                )
                noise = noise.model_copy(update={"voltage_v": volts, "current_a": amperes})
            own.append(noise_trace(noise, k, start_s, stop_s))
        if test and test.end in (end, "both"):
            own += type_test_traces(test)
        ends[end] = replace(wave, traces=tuple(own))

    foot, measured = schedule.arrivals_s(measured=False), schedule.arrivals_s(measured=True)
    lags = [
        late - early + cable_delay_s(case.terminal[end].ct)
        for end, early, late in zip(ENDS, foot, measured, strict=True)
    ]
    return Stimulus(
        ends=ends,
        arrival_s=dict(zip(ENDS, foot, strict=True)),
        nameplate=case.nameplate,
        description={
            "kind": "case",
            "title": case.title,
            "case": case.model_dump(mode="json", exclude_none=True),
        },
        events_s=tuple(sorted(events_s)),
        onset_s=steady.onset_s,
        arrival_uncertainty_s=max(0.0, *lags),
        bandwidth_hz=TYPE_TEST_BAND_HZ[test.shape] if test else None,
        warnings=notes,
    )
