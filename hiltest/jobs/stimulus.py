"""From a list of steady states to a stimulus, which any bench can then play as a shot."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate
from typing import Any

import numpy as np

from ..bench.plan.signal_tools import ramp
from ..bench.steps import Step, step_stimulus
from ..errors import InputError, LimitError
from ..signals import ENDS, Nameplate, SteadyState, Stimulus, Trace, Waveform, sinusoids
from .phasors import ends_of, phasors_text, terminal_phasors

RATE_HZ = 20e3
FREQUENCIES_HZ = (10.0, 100.0)
# No bench file may allow a longer shot.
MAX_SHOT_S = 60.0
# Behind a wave the phasors change over this time. A jump would be a second, larger wave.
BLEND_S = 1e-3
_BLEND_DELAY_S = 3 / RATE_HZ


@dataclass(frozen=True)
class PhasorState:
    """Phasors that hold for a time. Any input that is not named is zero."""

    duration_s: float
    phasors: Mapping[str, complex] = field(default_factory=dict)
    """By plain name, as `read_phasors` gives them."""
    frequency_hz: float | None = None
    """None is the nameplate's. The angles run on without a jump when it changes."""
    waves: tuple[Step, ...] = ()
    """Played as it begins."""
    name: str = ""
    outputs: Mapping[str, bool] = field(default_factory=dict)
    """Which signals toward a relay, such as S.52A, are closed. Any that is not named is open."""


def starts_s(states: Sequence[PhasorState]) -> list[float]:
    """When each state begins, and the last ends. Time 0 is the first waves, or else state 2."""
    # Whole steps of a test set's sequencer, so that every kind of bench plays the same.
    ticks = list(accumulate((round(state.duration_s * 1e4) for state in states), initial=0))
    origin = next((k for k, state in enumerate(states) if state.waves), 1)
    return [(tick - ticks[origin]) / 1e4 for tick in ticks]


def states_stimulus(
    states: Sequence[PhasorState],
    nameplate: Nameplate,
    description: Mapping[str, Any],
    ends: Sequence[str] = (),
) -> Stimulus:
    """The first state is the pre-fault. It plays `ends`, and those that the states name."""
    named = [name for state in states for name in (*state.phasors, *state.outputs)]
    ends = ends_of([*ends, *named, *(step.end for state in states for step in state.waves)])
    hz = [nameplate.frequency_hz if s.frequency_hz is None else s.frequency_hz for s in states]
    times_s = starts_s(states)
    _check(states, hz, times_s, ends)
    steady, angle = [], 2 * math.pi * hz[0] * times_s[0]
    for k, state in enumerate(states):
        turn = np.exp(1j * (angle - 2 * math.pi * hz[k] * times_s[k]))
        phasors = {end: terminal_phasors(state.phasors, end) * turn for end in ends}
        steady.append(SteadyState(times_s[k], hz[k], phasors))
        angle += 2 * math.pi * hz[k] * (times_s[k + 1] - times_s[k])
    launched = {
        times_s[k]: step_stimulus(state.waves, nameplate)
        for k, state in enumerate(states)
        if state.waves
    }
    first = next(iter(launched.values()), None)
    blends_s = {t: max(waves.arrival_s.values()) + _BLEND_DELAY_S for t, waves in launched.items()}
    waveforms = {}
    for end in ends:
        traces = [_increment(steady, end, times_s[-1], blends_s)]
        for time_s, waves in launched.items():
            traces += [replace(t, start_s=t.start_s + time_s) for t in waves.ends[end].traces]
        prefault = steady[0].phasors[end]
        waveforms[end] = Waveform(hz[0], times_s[0], times_s[-1], prefault, tuple(traces))
    rows = [_described(state, own_hz) for state, own_hz in zip(states, hz, strict=True)]
    return Stimulus(
        ends=waveforms,
        arrival_s={end: first.arrival_s[end] if first else 0.0 for end in ends},
        nameplate=nameplate,
        description={**description, "states": rows},
        events_s=tuple(launched),
        onset_s=times_s[1],
        binary_outputs=_binary_outputs(states, times_s),
        states=tuple(steady[1:]),
    )


def _check(
    states: Sequence[PhasorState],
    hz: Sequence[float],
    times_s: Sequence[float],
    ends: Sequence[str],
) -> None:
    if not ends:
        raise InputError("give at least one phasor, such as S.VA=66.4@0")
    if states[0].waves:
        raise InputError("waves come at a change of state, so the first state cannot have any")
    for frequency_hz in hz:
        if not FREQUENCIES_HZ[0] <= frequency_hz <= FREQUENCIES_HZ[1]:
            low, high = FREQUENCIES_HZ
            raise InputError(f"the frequency must be {low:g} to {high:g} Hz, not {frequency_hz:g}")
    if (duration_s := times_s[-1] - times_s[0]) > MAX_SHOT_S:
        raise LimitError(f"this lasts {duration_s:g} s, and no shot may pass {MAX_SHOT_S:g} s")


def _increment(
    steady: Sequence[SteadyState], end: str, stop_s: float, blends_s: Mapping[float, float]
) -> Trace:
    """The states less the pre-fault. Samples lie mid-cell, so a change is halfway at its time."""
    start_s = steady[1].start_s - 3.5 / RATE_HZ
    # A little beyond the end, or a bench would see a step there.
    count = round((stop_s - start_s) * RATE_HZ) + 4

    def samples(state: SteadyState, first: int, last: int) -> np.ndarray:
        grid = (start_s + first / RATE_HZ, RATE_HZ, last - first)
        return sinusoids(state.phasors[end], state.frequency_hz, *grid)

    edges = [0, *(math.ceil((state.start_s - start_s) * RATE_HZ) for state in steady[1:]), count]
    values = np.empty((6, count))
    for k, state in enumerate(steady):
        first, last = edges[k : k + 2]
        values[:, first:last] = samples(state, first, last)
        if (delay_s := blends_s.get(state.start_s)) is not None:
            last = min(last, first + math.ceil((delay_s + BLEND_S) * RATE_HZ))
            share = ramp((np.arange(last - first) / RATE_HZ - delay_s) / BLEND_S)
            values[:, first:last] *= share
            values[:, first:last] += (1 - share) * samples(steady[k - 1], first, last)
    return Trace(start_s, RATE_HZ, values - samples(steady[0], 0, count))


def _binary_outputs(
    states: Sequence[PhasorState], times_s: Sequence[float]
) -> dict[str, dict[str, tuple[float, ...]]]:
    found: dict[str, dict[str, tuple[float, ...]]] = {}
    for label in dict.fromkeys(label for state in states for label in state.outputs):
        levels = [False, *(state.outputs.get(label, False) for state in states)]
        edges = tuple(times_s[k] for k in range(len(states)) if levels[k] != levels[k + 1])
        end, _, name = label.partition(".")
        if end not in ENDS or not name:
            raise InputError(f"name the output {label!r} with its end, like S.52A")
        found.setdefault(end, {})[name] = edges
    return found


def _described(state: PhasorState, frequency_hz: float) -> dict[str, Any]:
    row = {
        "name": state.name,
        "duration_ms": round(state.duration_s * 1e3, 1),
        "frequency_hz": frequency_hz,
        "phasors": phasors_text(state.phasors),
        "waves": [f"{s.end}.{s.input}={s.amplitude:g}@{s.time_us:g}" for s in state.waves],
        "closed": [label for label, closed in state.outputs.items() if closed],
    }
    return {key: value for key, value in row.items() if value}
