"""Ramp an amplitude, an angle or the frequency up to a contact's pickup, and back to drop-out."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..bench.base import Bench
from ..bench.plan.states import MAX_STATES
from ..errors import InputError, LimitError
from ..signals import Stimulus
from .phasors import (
    Phasors,
    ends_of,
    phasors_text,
    read_phasors,
    terminal_phasors,
)
from .ramp_quantity import Quantity, step_values
from .session import JobResult, Line, OnProgress, Session, closed_at, edges_s, nameplate_of
from .stimulus import PhasorState, starts_s

PREFAULT_S = 0.2
# A shot cannot stop at the pickup, so short ones keep the ramp from going far beyond it.
SHOT_S = 2.0
# A later shot reaches its first step in ever smaller jumps, so that no filter overshoots.
_APPROACH = (0.6, 0.85, 0.95, 1.0)
_APPROACH_S = 0.04
_JUDGED_BEFORE_END_S = 0.3e-3


class RampResult(JobResult):
    """Values are in `unit`: RMS volts or amperes, degrees, or hertz."""

    kind = "ramp"

    quantity: str
    unit: str
    contact: str
    start: float
    stop: float
    step: float
    dwell_ms: float
    pulsed: bool
    phasors: str
    """What was held beside the ramp."""
    pickup: float | None = None
    """The first step that left the contact closed. The true pickup lies just before it."""
    pickup_uncertainty: float | None = None
    """A bound: the steps, the relay's delay and the source's error. None if it is not known."""
    dropout: float | None = None
    dropout_uncertainty: float | None = None
    ratio: float | None = None
    """Drop-out over pickup; an angle has none."""
    ratio_uncertainty: float | None = None

    @property
    def headline(self) -> str:
        """The result in a sentence."""
        if self.pickup is None:
            return f"No pickup of {self.contact} was found."
        back = "" if self.dropout is None else f" and dropped out at {self.dropout:g} {self.unit}"
        return f"{self.contact} picked up at {self.pickup:g} {self.unit}{back}."

    def table(self) -> tuple[tuple[str, ...], list[tuple[str | None, ...]]]:
        """The values that were found, with their uncertainties."""
        rows = (
            ("Pickup", self.pickup, self.pickup_uncertainty, self.unit),
            ("Drop-out", self.dropout, self.dropout_uncertainty, self.unit),
            ("Ratio", self.ratio, self.ratio_uncertainty, ""),
        )
        return ("Result", "Value", "±", "Unit"), [
            (name, f"{value:g}", "not known" if doubt is None else f"{doubt:.3g}", unit)
            for name, value, doubt, unit in rows
            if value is not None
        ]


def ramp(
    bench: Bench,
    quantity: str,
    start: float,
    stop: float,
    step: float,
    *,
    until: str = "TRIP",
    dwell_ms: float = 50.0,
    phasors: Phasors = (),
    pulse_reset_ms: float | None = None,
    prefault: Phasors | None = None,
    dropout: bool = True,
    frequency_hz: float | None = None,
    line: Line = None,
    progress: OnProgress = None,
) -> RampResult:
    """Step `quantity` from `start` toward `stop` until the contact closes, and then back.

    It is an amplitude (S.IA, S.V1, or several as S.IA,S.IB), an angle (S.IA.angle) or
    `frequency`; `phasors` are held beside it. With `pulse_reset_ms`, each step is a pulse that
    returns to `prefault` for that long.
    """
    ramped = Quantity.parse(quantity, read_phasors(phasors), frequency_hz)
    values = step_values(ramped, start, stop, step)
    for name, given_ms in (("dwell", dwell_ms), ("time between pulses", pulse_reset_ms)):
        if given_ms is not None and not 1 <= given_ms <= 60e3:
            raise InputError(f"the {name} must be from 1 to 60000 ms, not {given_ms:g}")
    nameplate = nameplate_of(line, frequency_hz if ramped.names else frequency_hz or start)
    title = f"Ramp {ramped.label} from {start:g} to {stop:g} {ramped.unit}"
    session = Session(bench, "ramp", title, nameplate, progress)
    session.need_sources([ramped.state(start, 0), ramped.state(stop, 0)])
    contact = session.contact(until, ends_of(ramped.names or ramped.held)[0])
    rest = ramped.state(start, PREFAULT_S)
    if prefault is not None:
        rest = PhasorState(PREFAULT_S, read_phasors(prefault), frequency_hz)
    elif pulse_reset_ms and ramped.what == "amplitude":
        typed = all(name in ramped.held for name in ramped.names)
        rest = PhasorState(PREFAULT_S, ramped.held, frequency_hz) if typed or start < stop else rest
    reset_s = None if pulse_reset_ms is None else pulse_reset_ms / 1e3
    job = _Ramp(session, ramped, values, contact, dwell_ms / 1e3, reset_s, rest)
    job.check()
    with session.running():
        found = job.run(dropout)
        return session.finish(
            RampResult,
            quantity=ramped.label,
            unit=ramped.unit,
            contact=contact,
            start=start,
            stop=stop,
            step=abs(step),
            dwell_ms=dwell_ms,
            pulsed=reset_s is not None,
            phasors=phasors_text(ramped.held),
            **found,
        )


@dataclass(frozen=True)
class _Part:
    """One shot of a ramp."""

    states: list[PhasorState]
    trials: dict[int, int]
    """For each step that it tries, the state that holds it."""
    ready: int
    """The state before the first step. It ends with the contact in its starting position."""


class _Ramp:
    """Steps are numbered from the start value. `top` is given on the way back: a step that
    holds the contact closed."""

    def __init__(
        self,
        session: Session,
        ramped: Quantity,
        values: list[float],
        contact: str,
        dwell_s: float,
        reset_s: float | None,
        rest: PhasorState,
    ) -> None:
        self.session, self.ramped, self.values, self.contact = session, ramped, values, contact
        self.dwell_s, self.reset_s, self.rest = dwell_s, reset_s, rest
        self.levels = [ramped.state(value, dwell_s) for value in values]
        # Heating is reckoned as if every step carried the ramp's largest current.
        heating_s = session.heating_s([rest, *self.levels])
        room_s = min(session.limits.duration_s - 1e-3, heating_s) - PREFAULT_S
        self.settle_s = min(max(4 * dwell_s, PREFAULT_S), max(room_s / 3, dwell_s))
        if reset_s is None:
            trial_s = dwell_s
            fitting = (room_s - self.settle_s - len(_APPROACH) * _APPROACH_S) / dwell_s
        else:
            trial_s, resting = 2 * dwell_s + reset_s, heating_s / session.heating_s([rest])
            fitting = min(
                (session.limits.duration_s - 1e-3 - PREFAULT_S) / trial_s,
                (heating_s - resting * PREFAULT_S) / (2 * dwell_s + resting * reset_s),
            )
        if fitting < 1:
            raise LimitError(
                "one step of this ramp, with its pre-fault, is more than the bench's "
                f"limits.duration_s of {session.limits.duration_s:g} and limits.i2t_a2s of "
                f"{session.limits.i2t_a2s:g} allow; shorten the dwell, lower the current or use "
                "pulses. Nothing was energised"
            )
        most = (MAX_STATES - 10) // (1 if reset_s is None else 3)
        self.per_shot = math.floor(min(most, fitting, max(SHOT_S / trial_s, 8)))

    def check(self) -> None:
        """Plan the shots that reach furthest, so that a refusal comes before any is fired."""
        worst = {len(self.values) - 1} if self.ramped.what == "frequency" else set()
        for end in ends_of(self.levels[0].phasors):
            sizes = np.abs([terminal_phasors(level.phasors, end) for level in self.levels])
            worst |= {int(k) for k in sizes.round(9).argmax(axis=0)}
        for part in self._parts(range(len(self.values)), None):
            if worst & part.trials.keys():
                self.session.prepare(self._stimulus(part.states, "check"))

    def run(self, back: bool) -> dict[str, float | None]:
        """The fields of the result that were found."""
        found: dict[str, float | None] = {}
        last = len(self.values) - 1
        if (up := self._search(range(last + 1), None)) is None:
            return found
        pickup, pickup_doubt = self.values[up], self._uncertainty(up, min(up + 1, last), None)
        found |= {"pickup": pickup, "pickup_uncertainty": pickup_doubt}
        top = min(up + 2, last)
        if not back or (down := self._search(range(top - 1, -1, -1), top)) is None:
            return found
        dropout, dropout_doubt = self.values[down], self._uncertainty(down, max(down - 1, 0), top)
        found |= {"dropout": dropout, "dropout_uncertainty": dropout_doubt}
        if self.ramped.what != "angle" and pickup:
            found["ratio"] = round(ratio := dropout / pickup, 4)
            if pickup_doubt is not None and dropout_doubt is not None:
                doubt = math.hypot(dropout_doubt, ratio * pickup_doubt) / pickup
                found["ratio_uncertainty"] = round(doubt, 4)
        return found

    def _parts(self, steps: Sequence[int], top: int | None) -> Iterator[_Part]:
        origin = self.values[top or 0]
        for first in range(0, len(steps), self.per_shot):
            states, trials = [self.rest], {}
            if self.reset_s is None and top is not None:
                states.append(self.ramped.state(origin, self.settle_s))
            ready = len(states) - 1
            if self.reset_s is None and first:
                way = self.values[steps[first - 1]] - origin
                states += [self.ramped.state(origin + x * way, _APPROACH_S) for x in _APPROACH]
            for k in steps[first : first + self.per_shot]:
                if self.reset_s is not None and top is not None:
                    states.append(self.levels[top])
                    ready = ready or len(states) - 1
                trials[k] = len(states)
                states.append(self.levels[k])
                if self.reset_s is not None:
                    states.append(replace(self.rest, duration_s=self.reset_s))
            yield _Part(states, trials, ready)

    def _stimulus(self, states: Sequence[PhasorState], label: str) -> Stimulus:
        return self.session.stimulus(states, label, self.contact[0])

    def _shown(self, step: int) -> str:
        return f"{self.values[step]:g} {self.ramped.unit}"

    def _search(self, steps: Sequence[int], top: int | None) -> int | None:
        """The first step that leaves the contact closed, or on the way back, open."""
        session, contact, closing = self.session, self.contact, top is None
        brief = None
        for part in self._parts(steps, top):
            tried = list(part.trials)
            label = f"{'up' if closing else 'back'} from {self._shown(tried[0])}"
            label += f" to {self._shown(tried[-1])}"
            stimulus = self._stimulus(part.states, label)
            shot = session.fire(session.prepare(stimulus))
            share = (steps.index(tried[-1]) + 1) / len(steps) * 0.45 + 0.5 * (not closing)
            session.tell(shot, stimulus, label, share)
            times_s = starts_s(part.states)
            closed = [closed_at(shot, contact, t - _JUDGED_BEFORE_END_S) for t in times_s[1:]]
            if closed[part.ready] == closing:
                session.notes.append(
                    f"{contact} was already closed in the pre-fault of the shot {label}; start "
                    "further from the pickup, or check that the contact resets."
                    if top is None
                    else f"{contact} did not stay closed at {self._shown(top)}, so it has no "
                    "drop-out."
                )
                return None
            closings_s = edges_s(shot, contact)[::2]
            for k, state in part.trials.items():
                if closed[state] == closing:
                    return self._accept(k, brief, closing)
                until_s = times_s[state + 1] + (self.reset_s or 0)
                if brief is None and any(times_s[state] <= t < until_s for t in closings_s):
                    brief = k if closing else None
        if brief is not None:
            session.notes.append(
                f"{contact} never stayed closed to the end of a step, so its first brief closure "
                "is taken as the pickup."
            )
            return self._accept(brief, None, closing)
        session.notes.append(
            f"{contact} stayed open up to {self._shown(steps[-1])}."
            if closing
            else f"{contact} was still closed back at {self._shown(0)}: it may be latched, or "
            "drop out beyond the start of the ramp."
        )
        return None

    def _accept(self, step: int, brief: int | None, closing: bool) -> int | None:
        if closing and step == 0:
            self.session.notes.append(
                f"{self.contact} closed at the first step, {self._shown(0)}, so its pickup lies "
                "before the start of the ramp."
            )
            return None
        if brief is not None and brief < step - 1:
            self.session.notes.append(
                f"{self.contact} closed briefly from {self._shown(brief)} on, which is not taken "
                "as its pickup."
            )
        return step

    def _uncertainty(self, step: int, beyond: int, top: int | None) -> float | None:
        """A relay slower than the dwell answers some steps late, so its delay is timed too."""
        late = 0
        if self.reset_s is None:
            levels = [beyond] if top is None else [top, beyond]
            states = [
                self.rest,
                *(self.ramped.state(self.values[k], self.settle_s) for k in levels),
            ]
            label = f"timing the {'pickup' if top is None else 'drop-out'} at {self._shown(beyond)}"
            stimulus = self._stimulus(states, label)
            shot = self.session.fire(self.session.prepare(stimulus))
            self.session.tell(shot, stimulus, label, 0.5 if top is None else 1.0)
            jump_s = starts_s(states)[-2]
            changes_s = edges_s(shot, self.contact)[0 if top is None else 1 :: 2]
            delay_s = next((t - jump_s for t in changes_s if t >= jump_s), None)
            late = 0 if delay_s is None else math.floor(delay_s / self.dwell_s)
            if late or delay_s is None:
                took = (
                    f"over {self.settle_s * 1e3:g}" if delay_s is None else f"{delay_s * 1e3:.0f}"
                )
                self.session.notes.append(
                    f"{self.contact} takes {took} ms to {'close' if top is None else 'open'}, "
                    "which is longer than the dwell, so the ramp had moved on by then. Repeat "
                    "it with a longer dwell."
                )
            if delay_s is None:
                return None
        source = self.ramped.source_error(self.values[step], self.session.source_share)
        return round((1 + late) * abs(self.values[1] - self.values[0]) + source, 6)
