"""Sequence runs in the results database: a run of kind "sequence", an entry per attempt."""

import getpass
import platform
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from .. import __version__
from ..bench.base import Bench
from ..errors import Aborted, HiltestError, InputError, StorageError, UnsafeState
from ..results import Results, Run
from .outcome import FORMAT, Heading, SequenceResult, StepResult

KIND = "sequence"
_ENDING = {"stopped", "problem", "bad_input", "finished"}


def results_of(bench: Bench) -> Results:
    """Where this bench stores its shots."""
    if not isinstance(bench.store, Results):
        raise InputError("no verdict is given unless it is stored; open the bench with results=DIR")
    return bench.store


def heading_for(name: str, bench: Bench, serial: str, operator: str, station: str) -> Heading:
    """The operator and the station default to the login and the computer's name."""
    if not operator:
        with suppress(OSError, KeyError, ImportError):
            operator = getpass.getuser()
    return Heading(
        sequence=name,
        serial=serial.strip(),
        operator=operator.strip(),
        station=station.strip() or platform.node(),
        started=datetime.now(UTC),
        version=__version__,
        ends=tuple(bench.contacts),
        bench=bench.info,
    )


class Recorder:
    """Stores a run as it goes, so that a crash loses one step at most."""

    def __init__(
        self,
        results: Results,
        heading: Heading,
        on_step: Callable[[StepResult], None] | None = None,
        waived: Iterable[str] = (),
    ) -> None:
        self.results, self.heading, self.on_step = results, heading, on_step
        self.waived = set(waived)
        """The steps that the run may pass without."""
        self.attempts: list[StepResult] = []
        self.run = results.start_run(KIND, heading.sequence, heading.model_dump(mode="json"))

    def add(self, step: StepResult) -> None:
        """Store an attempt, and only then show it."""
        if step.verdict == "not run" and step.name in self.waived:
            step = step.model_copy(update={"waived": True})
        self.results.add_entry(self.run, "step", step.model_dump(mode="json"))
        self.attempts.append(step)
        if self.on_step is not None:
            self.on_step(step)

    def add_last(self, step: StepResult, error: HiltestError) -> None:
        """Store the attempt that `error` ended. A full disk must not hide an unsafe bench."""
        try:
            self.add(step)
        except StorageError:
            if not isinstance(error, UnsafeState):
                raise

    def skip(self, names: Iterable[str], reason: str) -> None:
        """List those of these steps that have no attempt yet as not run."""
        tried = {step.name for step in self.attempts}
        for name in names:
            if name not in tried:
                title = self.heading.planned[name]
                self.add(StepResult(name=name, title=title, verdict="not run", reason=reason))

    def finish(self, error: HiltestError | None = None) -> SequenceResult:
        """Close the run. `error` is what stopped it; one that allows no verdict is raised."""
        aborted = isinstance(error, Aborted)
        fatal = error if isinstance(error, UnsafeState | StorageError) else None
        self.waived.clear()
        try:
            self.skip(self.heading.planned, "the run was aborted" if aborted else "the run stopped")
            result = SequenceResult(
                **dict(self.heading),
                run=self.run,
                attempts=tuple(self.attempts),
                stopped=None if error is None else "aborted" if aborted else "error",
                problem=str(error or ""),
                bad_input=isinstance(error, InputError),
                finished=datetime.now(UTC),
            )
            summary = result.model_dump(mode="json", include=_ENDING)
            summary |= {"passed": result.passed, "headline": result.headline}
            self.results.finish_run(self.run, result.verdict, summary)
        except StorageError as full:
            fatal = fatal or full
        if fatal is not None:
            raise fatal
        return result


def check_format(stored: Mapping[str, Any], source: str) -> None:
    """Refuse what a later release wrote in a form that this one does not know."""
    if stored.get("format", FORMAT) > FORMAT:
        raise InputError(f"{source} was written by a newer hiltest; upgrade to read it")


def read_result(results: Results, run: int | None = None) -> SequenceResult:
    """A stored run of a sequence; the newest if `run` is None."""
    runs = results.runs(KIND) if run is None else [results.run(run)]
    if not runs or runs[-1].kind != KIND:
        which = "" if run is None else f" with the number {run}"
        raise InputError(f"{results.folder} holds no run of a sequence{which}")
    return restore(results, runs[-1])


def restore(results: Results, run: Run) -> SequenceResult:
    """The result that a stored run stands for."""
    check_format(run.meta, f"run {run.id}")
    ending = {key: value for key, value in run.summary.items() if key in _ENDING}
    attempts = [entry.data for entry in results.entries(run.id, "step")]
    unfinished = {"stopped": "aborted", "problem": "the run has not finished"}
    return SequenceResult.model_validate(
        {**run.meta, **(ending or unfinished), "run": run.id, "attempts": attempts}
    )


def read_station(folder: Path, sequence: str) -> SequenceResult:
    """The newest run of a sequence that a station made of its own end."""
    with Results(folder, read_only=True) as results:
        for run in reversed(results.runs(KIND)):
            if run.name == sequence and len(run.meta["ends"]) == 1:
                return restore(results, run)
    raise InputError(f"{folder} holds no run of {sequence} at one end")
