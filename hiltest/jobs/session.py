"""What the jobs share: refusing a bench that lacks something, firing, and storing the run."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import Any, ClassVar, Literal, TypeVar

import numpy as np
from pydantic import BaseModel, ConfigDict

from ..bench.base import Bench, Prepared
from ..bench.result import Shot
from ..bench.setup import Limits, Timing
from ..errors import Aborted, InputError, LimitError, StorageError, warn
from ..network import Case
from ..results import Results
from ..signals import ENDS, INPUTS, Nameplate, Stimulus
from .phasors import ends_of, terminal_phasors
from .stimulus import PhasorState, states_stimulus

# How far a calibrated source's amplitude is taken to be from what was asked, as a share.
CALIBRATED_SHARE = 0.005
# The share of one phase that is taken to leak into another on a wired bench.
CROSSTALK = 0.01
# Warnings that suit a timed fault. A job expects contacts to close whenever they will.
_NOT_FOR_JOBS = "closed before the arrival"

Line = Case | Nameplate | None


class JobResult(BaseModel):
    """What every job reports. It is stored as the summary of the job's run."""

    model_config = ConfigDict(frozen=True)
    kind: ClassVar[str]

    title: str = ""
    bench: str = ""
    simulated: bool = False
    run: int | None = None
    """Its number in the results folder, if the bench has one."""
    shots: tuple[int, ...] = ()
    notes: tuple[str, ...] = ()

    @property
    def headline(self) -> str:
        """The result in a sentence."""
        return self.title

    @property
    def passed(self) -> bool | None:
        """None for a job that only measures."""
        return None

    def table(self) -> tuple[tuple[str, ...], list[tuple[str | None, ...]]]:
        """Headings and rows, as the terminal and the report show them."""
        return (), []


Result = TypeVar("Result", bound=JobResult)


@dataclass(frozen=True)
class JobProgress:
    """Where a job stands after a shot."""

    text: str
    share: float | None
    """From 0 to 1; None for a hold with no end."""
    contacts: Mapping[str, bool]
    """Whether each, such as S.TRIP, was closed as that shot ended."""
    shot: Shot


OnProgress = Callable[[JobProgress], object] | None


def nameplate_of(line: Line, frequency_hz: float | None = None) -> Nameplate:
    """What a simulated relay is set from. With no line it has no line data."""
    plate = line.nameplate if isinstance(line, Case) else line or Nameplate()
    if frequency_hz is None or line is not None:
        return plate
    # With no line to say otherwise, the relay is for the nearer of the two system frequencies.
    return Nameplate(frequency_hz=50 if frequency_hz < 55 else 60)


def closed_at(shot: Shot, contact: str, time_s: float) -> bool:
    """Whether a contact such as S.OC was closed at that time."""
    return sum(edge_s <= time_s for edge_s in edges_s(shot, contact)) % 2 == 1


def edges_s(shot: Shot, contact: str) -> list[float]:
    """When a contact closed, opened and so on, without its bounces and glitches."""
    end, _, name = contact.partition(".")
    timing = Timing.model_validate(shot.bench.setup.get("timing", {}))
    edges_us = [*shot.relays[end].contacts[name].edges_us, math.inf]
    pulses: list[list[float]] = []
    for closed_us, opened_us in zip(edges_us[::2], edges_us[1::2], strict=False):
        if not pulses or closed_us - pulses[-1][1] >= timing.bounce_gap_us:
            pulses.append([closed_us, opened_us, 0.0])
        pulses[-1][1:] = opened_us, max(pulses[-1][2], opened_us - closed_us)
    real = [pulse[:2] for pulse in pulses if pulse[2] >= 0.99 * timing.closure_us]
    return [edge_us / 1e6 for pulse in real for edge_us in pulse if edge_us < math.inf]


def contacts_of(shot: Shot) -> list[str]:
    """All that were watched, such as S.TRIP."""
    return [f"{end}.{name}" for end, relay in shot.relays.items() for name in relay.contacts]


class Session:
    """One job on one bench."""

    def __init__(
        self, bench: Bench, kind: str, title: str, nameplate: Nameplate, progress: OnProgress
    ) -> None:
        self.bench, self.kind, self.title, self.nameplate = bench, kind, title, nameplate
        self.limits = bench.setup.limits if bench.setup else Limits()
        self.notes: list[str] = []
        self._progress = progress
        self._run: int | None = None
        self._shots: list[int] = []
        self._warned: set[str] = set()

    @property
    def source_share(self) -> float:
        """How far the amplitudes at the relay may be from those asked for."""
        if self.bench.setup is None:
            return 0.0
        return CALIBRATED_SHARE if self.bench.info.calibration else self.limits.delivery_pct / 100

    def contact(self, text: str, end: str) -> str:
        """The plain name of a watched contact; one with no end is at `end`."""
        at, dot, name = text.strip().partition(".")
        at, name = (at.upper(), name) if dot and at.upper() in ENDS else (end, text.strip())
        self._need_relay(at)
        for known in self.bench.contacts[at]:
            if known.casefold() == name.casefold():
                return f"{at}.{known}"
        raise LimitError(
            f"the bench {self.bench.info.name} watches no contact {at}.{name}; at {at} it has "
            f"{', '.join(self.bench.contacts[at])}. Nothing was energised"
        )

    def need_sources(self, states: Sequence[PhasorState]) -> None:
        """Refuse states that name an input which the bench cannot drive."""
        ends = ends_of(name for state in states for name in state.phasors)
        waved = {f"{step.end}.{step.input}" for state in states for step in state.waves}
        for end in ends_of([*ends, *waved]):
            self._need_relay(end)
        if not (setup := self.bench.setup):
            return
        wires = list(setup.wires())
        if not any(wire.slow for wire in wires):
            raise LimitError(
                f"`{self.kind}` plays power-frequency phasors, and the bench {setup.name} has no "
                "slow source (a test set, or analog outputs with amplifiers). Nothing was energised"
            )
        driven = {
            f"{end}.{INPUTS[row]}"
            for state in states
            for end in ends
            for row in np.flatnonzero(np.abs(terminal_phasors(state.phasors, end)) > 1e-9)
        }
        lacking = {
            "slow source": driven - {wire.label for wire in wires if wire.slow},
            "fast source for the waves": waved - {wire.label for wire in wires if wire.fast},
        }
        for source, labels in lacking.items():
            if labels:
                raise LimitError(
                    f"the bench {setup.name} has no {source} on {', '.join(sorted(labels))}. "
                    "Nothing was energised"
                )

    def _need_relay(self, end: str) -> None:
        if end not in self.bench.contacts:
            raise LimitError(f"the bench {self.bench.info.name} plays no relay at end {end}")

    def heating_s(self, states: Sequence[PhasorState]) -> float:
        """How long limits.i2t_a2s allows the largest of these currents, less a margin."""
        worst_a = max(
            float(np.abs(terminal_phasors(state.phasors, end)[3:]).max())
            for state in states
            for end in ENDS
        )
        return 0.95 * self.limits.i2t_a2s / max(worst_a, 1e-3) ** 2

    def stimulus(
        self, states: Sequence[PhasorState], label: str = "", ends: Sequence[str] = ()
    ) -> Stimulus:
        """One shot of this job."""
        self.need_sources(states)
        description = {
            "kind": self.kind,
            "title": ": ".join(filter(None, (self.title, label))),
            "nameplate": self.nameplate.model_dump(mode="json", exclude_defaults=True),
        }
        return states_stimulus(states, self.nameplate, description, ends)

    def prepare(self, stimulus: Stimulus) -> Prepared:
        """Plan a shot, or raise `LimitError`. The generators stay off unless it has waves."""
        self.bench.raise_if_stopped()
        return self.bench.prepare(stimulus, fast=bool(stimulus.events_s) or not self.bench.setup)

    def fire(self, prepared: Prepared, keep: Callable[[Shot], bool] = lambda shot: True) -> Shot:
        """Play it, and store it in the job's run if it is one to `keep`."""
        shot = self.bench.play(prepared)
        said = tuple(text for text in shot.warnings if _NOT_FOR_JOBS not in text)
        shot = shot.model_copy(update={"warnings": said})
        if self.bench.store is not None and keep(shot):
            shot = self.bench.store.add_shot(shot, self._run, None)
            self._shots += [shot.id] if shot.id else []
        for text in said:
            if text not in self._warned:
                self._warned.add(text)
                warn(text)
        return shot

    def tell(self, shot: Shot, stimulus: Stimulus, text: str, share: float | None) -> None:
        """Report progress."""
        if self._progress:
            closed = {name: closed_at(shot, name, stimulus.stop_s) for name in contacts_of(shot)}
            self._progress(JobProgress(text, share, closed, shot))

    @contextmanager
    def running(self) -> Iterator[None]:
        """Open the job's run, and close it if the job ends without a result."""
        self.bench.raise_if_stopped()
        results = self.bench.store if isinstance(self.bench.store, Results) else None
        if results:
            about = {"name": self.bench.info.name, "simulated": self.bench.simulated}
            self._run = results.start_run(self.kind, self.title, {"bench": about, "shots": 0})
        try:
            yield
        except BaseException as error:
            if results and self._run:
                stopped = isinstance(error, Aborted | KeyboardInterrupt)
                self._close(results, "aborted" if stopped else "error", str(error) or "interrupted")
            raise

    def _close(self, results: Results, status: Literal["aborted", "error"], reason: str) -> None:
        # On a full disk this fails too, and the first error is the one to report.
        with suppress(StorageError, InputError):
            results.finish_run(self._run or 0, status, {"reason": reason})

    def finish(self, kind: type[Result], **values: Any) -> Result:
        """The job's result, stored before it is returned."""
        result = kind(
            title=self.title,
            bench=self.bench.info.name,
            simulated=self.bench.simulated,
            run=self._run,
            shots=tuple(self._shots),
            notes=tuple(dict.fromkeys(self.notes)),
            **values,
        )
        if self._run and isinstance(self.bench.store, Results):
            status = {None: "complete", True: "pass", False: "fail"}[result.passed]
            self.bench.store.finish_run(self._run, status, result.model_dump(mode="json"))
        return result
