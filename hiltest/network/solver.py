"""From a case to the signals at both relays."""

import math
from dataclasses import replace

import numpy as np

from ..errors import InputError
from ..signals import ENDS, Stimulus, Trace, Waveform
from .branches import Action
from .case import Case
from .laplace import FAST_HZ
from .operations import Outcome
from .schedule import Schedule
from .sensors import Meters, cable_delay_s, saturation_trace
from .shapes import TYPE_TEST_BAND_HZ, noise_rate_hz, noise_trace, type_test_traces
from .single_fault import is_single_fault
from .windows import Solution

WIDEBAND_NOISE_LIMIT_S = 5
_DRIFT_HZ = 10e3


def _drift_trace(schedule: Schedule, meters: Meters, end: int, stop_s: float) -> Trace:
    steady = schedule.steady
    first = math.floor(steady.onset_s * _DRIFT_HZ)
    time_s = np.arange(first, math.ceil(stop_s * _DRIFT_HZ) + 3) / _DRIFT_HZ
    gains = meters.gains(steady.table_hz)
    moved = [steady.drift(row, np.eye(3), time_s, gains[row]) for row in (2 * end, 2 * end + 1)]
    return Trace(first / _DRIFT_HZ, _DRIFT_HZ, steady.wave(np.concatenate(moved), time_s))


def _unfinished(actions: list[Action], stop_s: float) -> tuple[str, ...]:
    notes = []
    if any(action.kind == "open" and action.time_s < stop_s for action in actions):
        notes.append("a pole or an arc met no current zero before the record ended")
    if any(not action.is_protective and action.time_s >= stop_s for action in actions):
        notes.append("an event falls after the end of the record; raise record.fault_ms")
    return tuple(notes)


def _has_transients(schedule: Schedule) -> bool:
    return bool(schedule.actions or (schedule.nonlinear and schedule.steady.moving))


def outcome(source: Case | Stimulus) -> Outcome:
    """When the poles of a case interrupted, and the energy of its faults and varistors.

    A stimulus that `solve` gave usually holds this already, which saves solving again.
    """
    if isinstance(source, Stimulus):
        if "outcome" in source.description:
            return Outcome.model_validate(source.description["outcome"])
        if "case" not in source.description:
            raise InputError("only a solved case has an outcome; this stimulus is not one")
        source = Case.model_validate(source.description["case"])
    schedule, meters = Schedule(source), Meters(source.system, source.terminal, primary=True)
    found = Solution(schedule, meters, measured=True) if _has_transients(schedule) else None
    return (found and found.outcome) or Outcome()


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
    notes = tuple(dict.fromkeys(schedule.warnings))
    description = {
        "kind": "case",
        "title": case.title,
        "case": case.model_dump(mode="json", exclude_none=True),
    }
    if _has_transients(schedule):
        # A lone fault's outcome would cost it the quick way, so it is found only on request.
        found = Solution(schedule, meters, measured=not is_single_fault(schedule))
        traces = found.traces
        events_s |= {float(action.time_s) for action in found.done}
        notes += _unfinished(found.waiting, stop_s)
        if found.outcome:
            description["outcome"] = found.outcome.model_dump(mode="json")

    prefault = steady.phasors[:4] * meters.gains([steady.hz])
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
        description=description,
        events_s=tuple(sorted(events_s)),
        onset_s=steady.onset_s,
        arrival_uncertainty_s=max(0.0, *lags),
        bandwidth_hz=TYPE_TEST_BAND_HZ[test.shape] if test else None,
        warnings=notes,
    )
