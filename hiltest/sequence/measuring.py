"""How a step records its measurements, and the verdict that follows from them."""

import time
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any, NoReturn

from ..errors import Aborted, HiltestError, InputError, LimitError
from ..network import Case
from .definition import Sequence, Step, describe
from .limits import Limit, covers, unknown
from .outcome import Answer, Reading, StepResult, StepVerdict, explain, take_reading
from .points import Gap, GapKind, Point


class NotRun(Exception):
    """The step cannot be run here; the message says why."""

    def __init__(self, reason: str, kind: GapKind = "not tested") -> None:
        super().__init__(reason)
        self.kind = kind


@dataclass
class Log:
    """What one attempt has done so far."""

    readings: dict[str, Reading] = field(default_factory=dict)
    failures: list[str] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    answers: list[Answer] = field(default_factory=list)
    shots: list[int] = field(default_factory=list)
    waived: bool = False
    gaps: list[Gap] = field(default_factory=list)
    omitted: set[str] = field(default_factory=set)
    undecided: bool = False
    started_s: float = field(default_factory=time.monotonic)

    def result(
        self, name: str, title: str, attempt: int, cut: StepVerdict | None = None, reason: str = ""
    ) -> StepResult:
        """The verdict. `cut` says why the step did not finish; a skip never hides a failure."""
        readings = list(self.readings.values())
        verdicts = {reading.verdict for reading in readings}
        verdict: StepVerdict
        if cut in ("error", "aborted"):
            verdict = cut
        elif self.failures or "fail" in verdicts:
            verdict = "fail"
        else:
            verdict = "marginal" if "marginal" in verdicts else cut or "pass"
        judged = verdict in ("fail", "marginal")
        return StepResult(
            name=name,
            title=title,
            attempt=attempt,
            verdict=verdict,
            reason=reason,
            waived=self.waived and verdict == "not run",
            failures=tuple(self.failures + explain(readings)) if judged else (),
            readings=tuple(readings),
            notes=tuple(self.notes),
            answers=tuple(self.answers),
            shots=tuple(self.shots),
            duration_s=time.monotonic() - self.started_s,
            gaps=tuple(self.gaps),
            undecided=self.undecided and verdict == "not run",
        )


class StepContext:
    """What every step can do, with or without a bench."""

    def __init__(self, sequence: Sequence, step: Step, ends: tuple[str, ...], case: Case) -> None:
        self.case = case
        """The installation's line."""
        self.ends = ends
        """The ends that have a relay under test."""
        self.parameters = sequence.parameters
        self._step, self._log = step, Log()
        self._units, self._limits = step.units(ends), sequence.limits[step.name]

    def measure(
        self,
        name: str,
        value: Any,
        uncertainty: float | None = None,
        *,
        cause: str = "",
        expected: Limit | None = None,
        point: Point | None = None,
    ) -> Reading:
        """Set a declared measurement, once. `uncertainty` is at 95%, in the same unit.

        `cause` is what the failure message gives as the likely cause if it does not pass.
        `expected` is its limit unless a limits file gives one. `point` is its row in the report.
        """
        if name not in self._units:
            raise ValueError(unknown("declared measurement", name, self._units))
        if name in self._log.readings:
            raise ValueError(f"{name} is already set; a second value would hide the first")
        limit = self.limit(name) or expected
        reading = take_reading(name, self._units[name], value, uncertainty, limit, cause)
        if point is not None:
            own = limit is expected or expected is None
            words = {
                "expected": (own and point.expected) or reading.limit_shown,
                "found": point.found or reading.shown,
                "check": "" if reading.ok else point.check,
            }
            reading = reading.model_copy(update={"point": point.model_copy(update=words)})
        self._log.readings[name] = reading
        return reading

    def omit(
        self, *keys: str, kind: GapKind = "does not apply", subject: str = "", reason: str = ""
    ) -> None:
        """Leave measurements without a verdict, and go on. `keys` cover names as a limit's do.

        Unless they do not apply, the run is a partial pass at best. With no `reason`, they were
        only alternatives to others, and the report does not list them.
        """
        self._log.omitted |= {n for n in self._units for key in keys if covers(key, n)}
        gap = Gap(kind=kind, subject=subject, reason=reason)
        if (reason or kind != "does not apply") and gap not in self._log.gaps:
            self._log.gaps.append(gap)

    def limit(self, name: str) -> Limit | None:
        """The limit in force for one of this step's measurements."""
        return self._limits.get(name)

    def fail(self, message: str) -> None:
        """Fail the step with this message. The step goes on."""
        self._log.failures.append(message)

    def skip(self, reason: str) -> NoReturn:
        """End the step and list it as not run. What has already failed still fails."""
        raise NotRun(reason)

    def does_not_apply(self, reason: str) -> NoReturn:
        """End the step because the relay lacks what it tests. The run can still pass in full."""
        raise NotRun(reason, "does not apply")

    def cannot_decide(self, reason: str) -> NoReturn:
        """Like `skip`, where this bench or line gives no clear answer."""
        raise NotRun(reason, "cannot be decided")

    def note(self, text: str) -> None:
        """Add a remark to the step's record."""
        if text not in self._log.notes:
            self._log.notes.append(text)


def perform(
    context: StepContext, attempt: int, work: Callable[[], object]
) -> tuple[StepResult, HiltestError | None]:
    """Do a step's work and judge it. The error, if any, is what cut it short."""
    step, log = context._step, context._log
    filename = step.function.__code__.co_filename
    error: HiltestError
    try:
        work()
        if log.gaps and not log.readings and log.omitted >= set(context._units):
            _leave_whole(log.gaps)
    except (NotRun, LimitError) as reason:
        kind = reason.kind if isinstance(reason, NotRun) else "not tested"
        log.undecided = kind == "cannot be decided"
        left: StepVerdict = "does not apply" if kind == "does not apply" else "not run"
        return log.result(step.name, step.title, attempt, left, str(reason)), None
    except AssertionError as failure:
        log.failures.append(str(failure) or describe(failure, filename))
        return log.result(step.name, step.title, attempt), None
    except KeyboardInterrupt:
        error = Aborted("interrupted")
    except HiltestError as fault:
        error = fault
    except (Exception, SystemExit) as mistake:
        error = InputError(describe(mistake, filename))
    else:
        for name in context._units:
            if name not in log.readings and name not in log.omitted:
                context.measure(name, None)
        return log.result(step.name, step.title, attempt), None
    cut: StepVerdict = "aborted" if isinstance(error, Aborted) else "error"
    return log.result(step.name, step.title, attempt, cut, str(error)), error


def _leave_whole(gaps: list[Gap]) -> NoReturn:
    """A step that omitted every measurement was not run."""
    weighty = [gap for gap in gaps if gap.kind != "does not apply"] or gaps
    raise NotRun("; ".join(dict.fromkeys(gap.reason for gap in weighty)), weighty[0].kind)
