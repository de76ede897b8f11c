"""The plan for a state-based test set: pre-fault and fault phasors."""

import math
from collections.abc import Mapping, Sequence
from itertools import pairwise

import numpy as np

from ...errors import LimitError
from ...signals import Array, ComplexArray, Stimulus, Trace, Waveform, sinusoids
from ..calibration.file import Calibration, slow_response
from ..instruments import State
from ..setup import Wire
from .programs import Expected, StateProgram
from .signal_tools import Spectra, cell_means

MAX_EVENTS = 8
MODEL_RATE_HZ = 50e3
FIT_RATE_HZ = 10e3
DRIFT = 0.1
NEEDS_SAMPLES = "a swing or frequency ramp needs a sample-based slow source"


def plan_states(
    stimulus: Stimulus,
    wires: Sequence[Wire],
    calibration: Calibration | None,
    step_s: float,
    trigger_s: float,
) -> tuple[StateProgram, dict[str, Expected]]:
    """The program, and what it alone puts on each relay's terminals."""
    if stimulus.onset_s < 0:
        raise LimitError(NEEDS_SAMPLES)
    if len(stimulus.events_s) > MAX_EVENTS:
        raise LimitError(f"a state-based test set plays {MAX_EVENTS} events in a shot at most")
    trigger = math.ceil((trigger_s - stimulus.start_s) / step_s)
    start_s = trigger_s - trigger * step_s
    stop = math.ceil((stimulus.stop_s - start_s) / step_s - 1e-6)
    frequency_hz = next(iter(stimulus.ends.values())).frequency_hz
    to_run_time = np.exp(2j * np.pi * frequency_hz * start_s)
    changes: dict[int, dict[str, complex]] = {
        0: {wire.slow.channel: 0j for wire in wires if wire.slow},
        trigger: {},
    }
    expected = {}
    for end, wave in stimulus.ends.items():
        fed = [(w, w.slow, slow_response(w, calibration)) for w in wires if w.end == end and w.slow]
        delays_s = [response.delay_us * 1e-6 for *_, response in fed] or [0.0]
        arrivals_s = [t + stimulus.arrival_s[end] for t in sorted({0.0, *stimulus.events_s})]
        # Never before the wave, even if the trigger output is slower than the analog outputs.
        wait_s = max(0.0, -min(delays_s))
        added = {
            math.ceil((begin_s + wait_s - start_s) / step_s): fault_phasors(wave, begin_s, until_s)
            for begin_s, until_s in pairwise([*arrivals_s, wave.stop_s])
            if begin_s + wait_s + step_s < wave.stop_s
        }
        count = round((stop - trigger) * step_s * MODEL_RATE_HZ) + 4
        spectra = Spectra(count, MODEL_RATE_HZ, 0.02)
        delivered, prefault = np.zeros((len(wave.prefault), count)), np.zeros_like(wave.prefault)
        for wire, port, response in fed:
            gain = response.at(np.array([frequency_hz]))[0]
            prefault[wire.row] = wave.prefault[wire.row]
            for step, phasors in {0: np.zeros_like(prefault), **added}.items():
                drive = (prefault[wire.row] + phasors[wire.row]) / gain * to_run_time
                changes.setdefault(step, {})[port.channel] = complex(drive)
            switched = {(k - trigger) * step_s: x[wire.row] / gain for k, x in added.items()}
            drive = held_sinusoids(switched, frequency_hz, trigger_s, count)
            path = response.at(spectra.frequency_hz, 1 / MODEL_RATE_HZ)
            delivered[wire.row] = spectra.filtered(drive, path)
        trace = Trace(trigger_s, MODEL_RATE_HZ, delivered)
        slow = Waveform(frequency_hz, wave.start_s, wave.stop_s, prefault, (trace,))
        switch_s = start_s + min(added, default=stop) * step_s + float(np.mean(delays_s))
        expected[end] = Expected(slow, None, switch_s)
    states = []
    phasors_now: dict[str, complex] = {}
    for step, following in pairwise([*sorted(changes), stop]):
        phasors_now = {**phasors_now, **changes[step]}
        states.append(State((following - step) * step_s, phasors_now, step >= trigger))
    return StateProgram(frequency_hz, tuple(states)), expected


def departures(stimulus: Stimulus, expected: Mapping[str, Expected]) -> tuple[str, ...]:
    """Say so where held phasors are not the signal; refuse if the drift is the whole event."""
    worst = 0.0
    for end, wave in stimulus.ends.items():
        span_s = (wave.stop_s - 2 / wave.frequency_hz, wave.stop_s)
        if span_s[0] > max(stimulus.events_s, default=0.0):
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
    out = np.zeros(count)
    for after_s, phasor in sorted(phasors.items()):
        first = min(count, round(after_s * MODEL_RATE_HZ))
        mid_s = start_s + (first + 0.5) / MODEL_RATE_HZ
        rows = sinusoids(np.array([phasor]), frequency_hz, mid_s, MODEL_RATE_HZ, count - first)
        out[first:] = rows[0]
    return out


def fault_phasors(wave: Waveform, begin_s: float, until_s: float) -> ComplexArray:
    """The power-frequency part of the increment over its first two cycles."""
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
    samples = cell_means(wave, begin_s, FIT_RATE_HZ, count).T
    # Within about 3 ms a slope would be read as a huge sinusoid, so only the level is fitted.
    least = 0.2 if len(columns) == 2 else None
    fit = np.linalg.lstsq(np.stack(columns, axis=1) * weight, samples * weight, least)[0]
    result: ComplexArray = (fit[0] + 1j * fit[1]) / math.sqrt(2)
    return result
