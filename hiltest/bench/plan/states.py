"""The plan for a state-based test set: steady phasors that change at programmed instants."""

import math
from bisect import bisect_right
from collections.abc import Mapping, Sequence
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...errors import LimitError
from ...signals import Array, ComplexArray, Stimulus, Trace, Waveform, sinusoids
from ..calibration.file import Calibration, slow_response
from ..instruments import State
from ..setup import Wire
from .programs import Expected, StateProgram
from .signal_tools import Spectra, cell_means

# A CMC's sequencer jumps 127 blocks at most, and must be able to jump over a whole program.
MAX_STATES = 126
MAX_EVENTS = 24
MODEL_RATE_HZ = 50e3
FIT_RATE_HZ = 10e3
DRIFT = 0.1
# An input below this share of its load, or of its last state, is dead, as behind an open pole.
DEAD = 0.01
SETTLING_CYCLES = 4
NEEDS_SAMPLES = "a swing or frequency ramp needs a sample-based slow source"


class _Held(NamedTuple):
    """What one relay's six inputs are to be in a state."""

    frequency_hz: float
    phasors: ComplexArray


def plan_states(
    stimulus: Stimulus,
    wires: Sequence[Wire],
    calibration: Calibration | None,
    step_s: float,
    trigger_s: float,
    lines: Mapping[str, Sequence[float]] | None = None,
) -> tuple[StateProgram, dict[str, Expected]]:
    """The program, and what it alone puts on each relay's terminals.

    `lines` has the times at which each of the test set's binary outputs closes, opens and so on.
    """
    if stimulus.onset_s < 0 and not stimulus.states:
        raise LimitError(NEEDS_SAMPLES)
    if len({*stimulus.events_s, *stimulus.switching_s}) > MAX_EVENTS:
        raise LimitError(f"a state-based test set plays {MAX_EVENTS} events in a shot at most")
    trigger = math.ceil((trigger_s - stimulus.start_s) / step_s)
    start_s = trigger_s - trigger * step_s
    stop = math.ceil((stimulus.stop_s - start_s) / step_s - 1e-6)
    frequency_hz = next(iter(stimulus.ends.values())).frequency_hz
    drives: dict[int, dict[str, complex]] = {
        0: {wire.slow.channel: 0j for wire in wires if wire.slow},
        trigger: {},
    }
    frequencies_hz = {0: frequency_hz}
    # Typed states change together at both ends, or a change of frequency would not.
    lag_s = _lag_s(wires, calibration, frequency_hz) if stimulus.states else 0.0
    expected = {}
    for end, wave in stimulus.ends.items():
        fed = [(w, w.slow, slow_response(w, calibration)) for w in wires if w.end == end and w.slow]
        delays_s = [response.delay_us * 1e-6 for *_, response in fed] or [0.0]
        # Never before the wave, even if the trigger output is slower than the analog outputs.
        wait_s = max(0.0, -min(delays_s))
        if stimulus.states:
            timed = _typed(stimulus, end, lag_s, wait_s, step_s)
        else:
            timed = _fitted(stimulus, end, wait_s, step_s)
        held = {0: _Held(frequency_hz, wave.prefault)}
        held |= {max(trigger, math.ceil((t - start_s) / step_s - 1e-6)): x for t, x in timed}
        frequencies_hz |= {step: state.frequency_hz for step, state in held.items()}
        hz = np.array([state.frequency_hz for state in held.values()])
        count = round((stop - trigger) * step_s * MODEL_RATE_HZ) + 4
        spectra = Spectra(count, MODEL_RATE_HZ, 0.02)
        delivered, prefault = np.zeros((len(wave.prefault), count)), np.zeros_like(wave.prefault)
        after_s = [(step - trigger) * step_s for step in held]
        for wire, port, response in fed:
            prefault[wire.row] = wave.prefault[wire.row]
            phasors = np.array([x.phasors[wire.row] for x in held.values()]) / response.at(hz)
            for step, drive in zip(held, phasors * np.exp(2j * np.pi * hz * start_s), strict=True):
                drives.setdefault(step, {})[port.channel] = complex(drive)
            if np.any(phasors != phasors[0]) or np.any(hz != hz[0]):
                change = _switched(after_s, hz, phasors, trigger_s, count)
                change -= _switched([0.0], hz[:1], phasors[:1], trigger_s, count)
                path = response.at(spectra.frequency_hz, 1 / MODEL_RATE_HZ)
                delivered[wire.row] = spectra.filtered(change, path)
        trace = Trace(trigger_s, MODEL_RATE_HZ, delivered)
        slow = Waveform(frequency_hz, wave.start_s, wave.stop_s, prefault, (trace,))
        switch_s = start_s + min(held.keys() - {0}, default=stop) * step_s + np.mean(delays_s)
        arrival_s = stimulus.arrival_s[end] if stimulus.states else float(switch_s)
        expected[end] = Expected(slow, None, arrival_s)
    edges = {
        line: [max(0, round((t - start_s) / step_s)) if t > stimulus.start_s else 0 for t in times]
        for line, times in (lines or {}).items()
    }
    steps = sorted({*drives, *(k for steps in edges.values() for k in steps if k < stop)})
    if len(steps) > MAX_STATES:
        raise LimitError(
            f"this takes {len(steps)} states, but a test set plays {MAX_STATES} in a shot at most"
        )
    states = []
    now: dict[str, complex] = {}
    now_hz = frequency_hz
    for step, following in pairwise([*steps, stop]):
        now, now_hz = now | drives.get(step, {}), frequencies_hz.get(step, now_hz)
        closed = {line: bisect_right(changes, step) % 2 == 1 for line, changes in edges.items()}
        own_hz = None if now_hz == frequency_hz else now_hz
        duration_s = (following - step) * step_s
        states.append(State(duration_s, now, step >= trigger, frequency_hz=own_hz, outputs=closed))
    return StateProgram(frequency_hz, tuple(states)), expected


def _lag_s(wires: Sequence[Wire], calibration: Calibration | None, frequency_hz: float) -> float:
    """How long the power frequency takes from the test set to the relays."""
    at_hz = np.array([frequency_hz])
    angles = [np.angle(slow_response(w, calibration).at(at_hz)[0]) for w in wires if w.slow]
    return -float(np.mean(angles or [0.0])) / (2 * math.pi * frequency_hz)


def _typed(
    stimulus: Stimulus, end: str, lag_s: float, wait_s: float, step_s: float
) -> list[tuple[float, _Held]]:
    """Each is switched early enough to reach the relay on time, unless a wave must come first."""
    timed = []
    for state in stimulus.states:
        waves = any(abs(state.start_s - t) < step_s / 2 for t in stimulus.events_s)
        shift_s = max(stimulus.arrival_s.values()) + wait_s if waves else -lag_s - step_s / 2
        timed.append((state.start_s + shift_s, _Held(state.frequency_hz, state.phasors[end])))
    return timed


def _fitted(
    stimulus: Stimulus, end: str, wait_s: float, step_s: float
) -> list[tuple[float, _Held]]:
    """A state after each event, and one more where the circuit then settles to something else."""
    wave, cycle_s = stimulus.ends[end], 1 / stimulus.ends[end].frequency_hz
    arrivals_s = {t + stimulus.arrival_s[end] for t in (0.0, *stimulus.events_s)}
    instants_s = sorted({*arrivals_s, *stimulus.switching_s})
    timed, added = [], np.zeros_like(wave.prefault)
    for begin_s, until_s in pairwise([*instants_s, wave.stop_s]):
        if begin_s + wait_s + step_s >= wave.stop_s:
            break
        added = fault_phasors(wave, begin_s, until_s, added)
        timed.append((begin_s + wait_s, _Held(wave.frequency_hz, wave.prefault + added)))
        if begin_s > instants_s[0] and until_s - begin_s > 2 * SETTLING_CYCLES * cycle_s:
            settled = fault_phasors(wave, until_s - 3 * cycle_s, until_s - cycle_s, added)
            size = np.maximum(np.abs(wave.prefault + added), np.abs(wave.prefault)).clip(0.1)
            if np.any(np.abs(settled - added) > DEAD * size):
                added, settled_s = settled, begin_s + SETTLING_CYCLES * cycle_s
                timed.append((settled_s, _Held(wave.frequency_hz, wave.prefault + added)))
    return timed


def departures(stimulus: Stimulus, expected: Mapping[str, Expected]) -> tuple[str, ...]:
    """Say so where held phasors are not the signal; refuse if the drift is the whole event."""
    if stimulus.states:
        return ()
    worst = 0.0
    for end, wave in stimulus.ends.items():
        span_s = (wave.stop_s - 2 / wave.frequency_hz, wave.stop_s)
        if span_s[0] > max((*stimulus.events_s, *stimulus.switching_s), default=0.0):
            held = expected[end].slow
            wanted, played = (w.prefault + fault_phasors(w, *span_s) for w in (wave, held))
            for rows in (slice(0, 3), slice(3, 6)):
                size = max(np.abs(wanted[rows]).max(), np.abs(wave.prefault[rows]).max(), 0.1)
                driven = played[rows] != 0
                worst = max(worst, np.abs((wanted - played)[rows] * driven).max() / size)
    if worst > DRIFT and not stimulus.events_s:
        raise LimitError(NEEDS_SAMPLES)
    if worst <= DRIFT and stimulus.description.get("kind") != "record":
        return ()
    return (
        "a state-based test set holds steady fault phasors in place of this signal, with no DC "
        "offset, build-up or clearing; only the waves keep their true times. For the times of "
        "power-frequency elements, use a sample-based slow source",
    )


def held_sinusoids(
    phasors: Mapping[float, complex], frequency_hz: float, start_s: float, count: int
) -> Array:
    """Mid-cell samples, at MODEL_RATE_HZ, of phasors that take over at times after `start_s`."""
    after_s = sorted(phasors)
    values = np.array([phasors[t] for t in after_s], complex)
    return _switched(after_s, np.full(len(after_s), frequency_hz), values, start_s, count)


def _switched(
    after_s: Sequence[float], hz: Array, phasors: ComplexArray, start_s: float, count: int
) -> Array:
    out = np.zeros(count)
    edges = [min(count, max(0, round(t * MODEL_RATE_HZ))) for t in after_s]
    for k, (first, last) in enumerate(pairwise([*edges, count])):
        if last > first:
            grid = (start_s + (first + 0.5) / MODEL_RATE_HZ, MODEL_RATE_HZ, last - first)
            out[first:last] = sinusoids(phasors[k : k + 1], float(hz[k]), *grid)[0]
    return out


def fault_phasors(
    wave: Waveform, begin_s: float, until_s: float, before: ComplexArray | None = None
) -> ComplexArray:
    """The power-frequency part of the increment over its first two cycles.

    What a short span cannot show stays as it was `before`.
    """
    before = np.zeros_like(wave.prefault) if before is None else before
    span_s = min(until_s - begin_s, 2 / wave.frequency_hz)
    count = max(3, math.floor(span_s * FIT_RATE_HZ))
    t = begin_s + np.arange(count) / FIT_RATE_HZ
    angle = 2 * np.pi * wave.frequency_hz * t
    columns = [np.sin(angle), np.cos(angle)]
    if span_s * wave.frequency_hz >= 0.9:
        # The decaying offset can only be told from the sinusoid over about a cycle.
        columns += [np.ones(count), (t - begin_s) / span_s]
    # The taper keeps line ringing out of the fit.
    weight = np.hanning(count + 2)[1:-1, None] ** 0.5
    grid = (wave.frequency_hz, begin_s, FIT_RATE_HZ, count)
    increment = cell_means(wave, begin_s, FIT_RATE_HZ, count)
    samples = (increment - sinusoids(before, *grid)).T
    # Within about 3 ms a slope would be read as a huge sinusoid, so only the level is fitted.
    least = 0.2 if len(columns) == 2 else None
    fit = np.linalg.lstsq(np.stack(columns, axis=1) * weight, samples * weight, least)[0]
    # An open pole is known at once, however soon the next one follows.
    left = np.abs(increment + sinusoids(wave.prefault, *grid))[:, 1:].max(axis=1)
    dead = left < DEAD * np.maximum(np.abs(wave.prefault + before), np.abs(wave.prefault))
    return np.where(dead, -wave.prefault, before + (fit[0] + 1j * fit[1]) / math.sqrt(2))
