"""Play a table of states, and time the contacts from each change of state."""

import math
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path

import numpy as np
from pydantic import BaseModel, ConfigDict

from ..bench.base import Bench, Prepared
from ..bench.calibration.file import slow_response
from ..bench.result import Shot
from ..bench.setup import Setup
from ..bench.wired import WiredBench
from ..errors import InputError
from .holding import DEAD_S
from .phasors import read_phasors
from .session import (
    JobResult,
    Line,
    OnProgress,
    Session,
    closed_at,
    contacts_of,
    edges_s,
    nameplate_of,
)
from .state_file import MAX_STATES, load_states
from .stimulus import RATE_HZ, PhasorState, starts_s

_SEQUENCER_STEP_US = 100.0
_UNCALIBRATED_US = 300.0


class ContactChange(BaseModel):
    """A contact that closed or opened during a state."""

    model_config = ConfigDict(frozen=True)

    contact: str
    closed: bool
    time_us: float
    """From when the state, or its first wave, reached that relay."""
    uncertainty_us: float


class StateResult(BaseModel):
    """One state of the table."""

    model_config = ConfigDict(frozen=True)

    name: str
    start_ms: float
    """From the start of the first state."""
    duration_ms: float
    changes: tuple[ContactChange, ...]
    """None are timed in the first state, which is the pre-fault."""
    closed: tuple[str, ...]
    """The contacts that were closed as it ended."""


class StatesResult(JobResult):
    """What the contacts did in each state."""

    kind = "states"

    states: tuple[StateResult, ...]

    @property
    def headline(self) -> str:
        """The result in a sentence."""
        for state in self.states:
            for change in state.changes:
                if change.closed and change.contact.endswith(".TRIP"):
                    after = f"{change.time_us / 1e3:.3f} ms"
                    return f"{change.contact} closed {after} into {state.name}."
        return "No TRIP contact closed after the first change of state."

    def table(self) -> tuple[tuple[str, ...], list[tuple[str | None, ...]]]:
        """A row for each change of a contact, and for each state that had none."""
        rows: list[tuple[str | None, ...]] = []
        for state in self.states:
            lead = (state.name, f"{state.start_ms:g}")
            rows += [
                (
                    *lead,
                    change.contact,
                    "closed" if change.closed else "opened",
                    *(f"{us:,.1f}" for us in (change.time_us, change.uncertainty_us)),
                )
                for change in state.changes
            ] or [(*lead, " ".join(state.closed) or None, "is closed" * bool(state.closed), "", "")]
        return ("State", "Begins at ms", "Contact", "Change", "After µs", "± µs"), rows


def play_states(
    bench: Bench,
    states: Sequence[PhasorState] | str | Path,
    *,
    line: Line = None,
    title: str = "States",
    progress: OnProgress = None,
) -> StatesResult:
    """Play states, or a file of them, as one shot. The first is the pre-fault."""
    if isinstance(states, str | Path):
        title, states = f"{title} of {Path(states).name}", load_states(states)
    if not 0 < len(states) <= MAX_STATES:
        raise InputError(f"give from 1 to {MAX_STATES} states, not {len(states)}")
    if not all(1e-3 <= state.duration_s < math.inf for state in states):
        raise InputError("each state must last 1 ms or more")
    played = [replace(state, phasors=read_phasors(state.phasors)) for state in states]
    # A single state has no change to time from, other than being switched on.
    hidden = len(played) == 1
    played = [PhasorState(DEAD_S, {}, played[0].frequency_hz)] * hidden + played
    session = Session(bench, "states", title, nameplate_of(line, played[0].frequency_hz), progress)
    prepared = session.prepare(session.stimulus(played))
    with session.running():
        shot = session.fire(prepared)
        session.tell(shot, prepared.stimulus, "played", 1.0)
        times_s = starts_s(played)
        rows = [
            StateResult(
                name=state.name or f"state {k + 1 - hidden}",
                start_ms=round((times_s[k] - times_s[hidden]) * 1e3, 1),
                duration_ms=round((times_s[k + 1] - times_s[k]) * 1e3, 1),
                changes=_changes(shot, prepared, bench, state, *times_s[k : k + 2]) if k else (),
                closed=tuple(c for c in contacts_of(shot) if closed_at(shot, c, times_s[k + 1])),
            )
            for k, state in enumerate(played)
        ]
        return session.finish(StatesResult, states=tuple(rows[hidden:]))


def _changes(
    shot: Shot,
    prepared: Prepared,
    bench: Bench,
    state: PhasorState,
    begin_s: float,
    until_s: float,
) -> tuple[ContactChange, ...]:
    changes = []
    for contact in contacts_of(shot):
        end, _, name = contact.partition(".")
        relay, origin_s = shot.relays[end], begin_s
        waves_us = [step.time_us for step in state.waves if step.end == end]
        # Only the shot's first waves are timed as they arrive.
        measured = bool(waves_us) and begin_s == 0
        if waves_us:
            origin_s = relay.arrival_us / 1e6 if measured else begin_s + min(waves_us) / 1e6
        reading_us = relay.contacts[name].uncertainty_us or _reading_us(prepared)
        for k, time_s in enumerate(edges_s(shot, contact)):
            if begin_s <= time_s < until_s:
                change_us = 0.0 if measured else _change_us(bench, end, state)
                drift_us = _clocks_ppm(bench.setup) * (time_s - prepared.stimulus.onset_s)
                if measured and k == 0:
                    drift_us = 0.0  # The shot's own budget holds it.
                changes.append(
                    ContactChange(
                        contact=contact,
                        closed=k % 2 == 0,
                        time_us=round((time_s - origin_s) * 1e6, 3),
                        uncertainty_us=round(math.hypot(reading_us, change_us, drift_us), 3),
                    )
                )
    return tuple(sorted(changes, key=lambda change: change.time_us))


def _reading_us(prepared: Prepared) -> float:
    """For a contact that the shot itself did not time: its sampling, and as much for reaction."""
    grid = prepared.programs.contacts if prepared.programs else None
    return 3e6 / grid.rate_hz if grid else 1.0


def _change_us(bench: Bench, end: str, state: PhasorState) -> float:
    """How well the instant is known at which new phasors reach a relay, which nothing measures."""
    if bench.setup is None:
        return 0.5e6 / RATE_HZ
    calibration = bench.calibration if isinstance(bench, WiredBench) else None
    rises_us = []
    for wire in bench.setup.wires():
        if wire.end == end and wire.slow:
            response = slow_response(wire, calibration)
            # What the path lags beyond its latency is the time over which it smears a change.
            lag_us = -1e6 * np.angle(response.at(np.array([60.0]))[0]) / (2 * math.pi * 60)
            rises_us.append(max(abs(float(lag_us) - response.delay_us), wire.path.slow_rise_us))
    # Behind waves, the phasors change late on purpose.
    behind_us = 1e3 + max(step.time_us for step in state.waves) if state.waves else 0.0
    unknown_us = 0.0 if calibration else _UNCALIBRATED_US
    return max(rises_us, default=0.0) / 2 + _SEQUENCER_STEP_US + behind_us + unknown_us


def _clocks_ppm(setup: Setup | None) -> float:
    """The errors of the clocks that time the states and the contacts, together."""
    names = {*setup.named("slow"), *setup.named("contact")} if setup else set()
    return sum(setup.instrument[name].clock_ppm for name in names) if setup else 0.0
