"""What a run of a sequence found. These values are stored, exported and shown in reports."""

import math
from datetime import datetime
from numbers import Real
from typing import Any, Literal

from ..bench.result import BenchInfo
from .limits import Limit, Value
from .points import Gap, GapKind, Point, RelayIdentity, Stored

StepVerdict = Literal["pass", "marginal", "fail", "not run", "does not apply", "error", "aborted"]
Verdict = Literal["pass", "partial", "incomplete", "marginal", "fail", "error", "aborted"]
JUDGED = ("pass", "marginal", "fail")
FORMAT = 1


def show(value: Value | None, uncertainty: float = 0.0) -> str:
    """A value with no more digits than its uncertainty supports."""
    if value is None:
        return "not measured"
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, str):
        return value
    if not uncertainty:
        return f"{value + 0.0:.6g}"
    decimals = min(9, max(0, 1 - math.floor(math.log10(uncertainty))))
    return f"{value:z.{decimals}f} ± {uncertainty:.{decimals}f}"


class Reading(Stored):
    """One measurement and its verdict. One without a limit is only "recorded"."""

    name: str
    unit: str = ""
    value: Value | None = None
    uncertainty: float = 0.0
    """At 95%."""
    limit: Limit | None = None
    verdict: Literal["pass", "marginal", "fail", "recorded"]
    cause: str = ""
    """What is likely to be wrong, if it did not pass."""
    point: Point | None = None
    """The same in words, if the step gave them."""

    @property
    def ok(self) -> bool:
        """Whether it passed, or has no limit to meet."""
        return self.verdict in ("pass", "recorded")

    @property
    def number(self) -> float:
        """The value, or NaN if it is no number."""
        return self.value if isinstance(self.value, float) else math.nan

    @property
    def shown(self) -> str:
        """The value, its uncertainty and its unit."""
        unit = "" if self.value is None else self.unit
        return f"{show(self.value, self.uncertainty)} {unit}".strip()

    @property
    def limit_shown(self) -> str:
        """The limit in words."""
        return show_limit(self.limit, self.unit)

    def __str__(self) -> str:
        if self.point:
            expected = f"; expected: {self.point.expected}" if self.point.expected else ""
            return f"{self.point.subject}: {self.point.found}{expected}"
        limit = f", must be {self.limit_shown}" if self.limit else ""
        return f"{self.name} is {self.shown}{limit}"


def show_limit(limit: Limit | None, unit: str) -> str:
    """A limit in words, or nothing."""
    if limit is None:
        return ""
    if limit.equals is not None:
        words = show(limit.equals)
    elif limit.max is None:
        words = f"at least {show(limit.min)}"
    elif limit.min is None:
        words = f"at most {show(limit.max)}"
    else:
        words = f"{show(limit.min)} to {show(limit.max)}"
    return f"{words} {unit}".strip()


def take_reading(
    name: str, unit: str, value: Any, uncertainty: float | None, limit: Limit | None, cause: str
) -> Reading:
    """Judge a value. None, NaN and infinity count as not measured, which fails."""
    if hasattr(value, "item") and not getattr(value, "shape", ()):
        value = value.item()  # a numpy scalar
    if isinstance(value, Real) and not isinstance(value, bool):
        value = float(value) if math.isfinite(value) else None
    elif not isinstance(value, bool | str | None):
        raise TypeError(f"{name} must be a number, True, False or text, not {type(value).__name__}")
    spread = float(uncertainty or 0) if isinstance(value, float) else 0.0
    if not 0 <= spread < math.inf:
        raise ValueError(f"the uncertainty of {name} must be finite and not negative")
    verdict: Literal["pass", "marginal", "fail", "recorded"] = "fail"
    if value is not None:
        verdict = limit.judge(value, spread) if limit else "recorded"
    return Reading(
        name=name,
        unit=unit,
        value=value,
        uncertainty=spread,
        limit=limit,
        verdict=verdict,
        cause=cause if verdict in ("fail", "marginal") else "",
    )


def explain(readings: list[Reading]) -> list[str]:
    """One message per likely cause. Once a cause is known, its other symptoms are left out."""
    bad = [reading for reading in readings if not reading.ok]
    groups: dict[str, list[Reading]] = {}
    for reading in bad:
        if reading.cause:
            groups.setdefault(reading.cause, []).append(reading)
    messages = []
    for group in groups.values() or ([reading] for reading in bad):
        first = min(group, key=lambda reading: reading.verdict != "fail")
        text = str(first) + (f"; {len(group) - 1} more like it" if group[1:] else "")
        if first.verdict == "marginal":
            possibly = f". Possibly: {first.cause}" if first.cause else ""
            messages.append(f"Marginal, too near its limit to tell: {text}{possibly}")
        else:
            messages.append(f"{first.cause} ({text})" if first.cause else text)
    return messages


class Question(Stored):
    """Something that a step asks the operator."""

    key: str
    """Its name in `--answer KEY=VALUE`."""
    text: str
    yes_no: bool = True


class Answer(Stored):
    """A question and what became of it."""

    question: Question
    text: str
    source: Literal["operator", "given", "default"]


class StepResult(Stored):
    """One attempt at one step."""

    name: str
    title: str = ""
    attempt: int = 1
    verdict: StepVerdict
    reason: str = ""
    """Why it was not run, or did not finish."""
    waived: bool = False
    """It was not run, and the run may pass without it."""
    failures: tuple[str, ...] = ()
    readings: tuple[Reading, ...] = ()
    notes: tuple[str, ...] = ()
    answers: tuple[Answer, ...] = ()
    shots: tuple[int, ...] = ()
    duration_s: float = 0.0
    gaps: tuple[Gap, ...] = ()
    """The parts of it that have no verdict."""
    undecided: bool = False
    """It was not run because this bench or line gives no clear answer."""

    @property
    def outcome(self) -> str:
        """The verdict in a report's words, which tell why a step was not run."""
        if self.verdict == "not run":
            return "cannot be decided" if self.undecided else "not tested"
        return self.verdict

    @property
    def untested(self) -> tuple[Gap, ...]:
        """What it should have judged and did not: the whole step, or parts of it."""
        parts = tuple(gap for gap in self.gaps if gap.kind != "does not apply")
        if self.verdict != "not run" or (parts and not self.readings):
            return parts
        kind: GapKind = "cannot be decided" if self.undecided else "not tested"
        return (Gap(kind=kind, subject=self.title or self.name, reason=self.reason), *parts)


class Heading(Stored):
    """All that is known of a run when it starts."""

    format: int = FORMAT
    sequence: str
    title: str = ""
    serial: str = ""
    operator: str = ""
    station: str = ""
    started: datetime
    version: str = ""
    """Of hiltest."""
    source: str = ""
    source_sha256: str = ""
    limits_files: tuple[str, ...] = ()
    parameters: dict[str, Any] = {}
    case: dict[str, Any] = {}
    ends: tuple[str, ...] = ()
    bench: BenchInfo
    planned: dict[str, str] = {}
    """The title of every step, in order."""
    every_step_chosen: bool = True
    stations: tuple["Heading", ...] = ()
    """For a merged result, the runs that it was made from."""
    line: str = ""
    """The line under test, in a few words."""
    relays: dict[str, RelayIdentity] = {}

    @property
    def simulated(self) -> bool:
        """Whether any part of the bench was simulated."""
        return self.bench.simulated or any(one.simulated for one in self.stations)


class SequenceResult(Heading):
    """One run of a sequence."""

    run: int
    """Its number in the results folder."""
    attempts: tuple[StepResult, ...] = ()
    """Every attempt at every step, in the order in which they were made."""
    stopped: Literal["error", "aborted"] | None = None
    """Set if the run did not reach its end."""
    problem: str = ""
    """What stopped it."""
    bad_input: bool = False
    """The problem lies in the sequence or its files, and not in the bench."""
    finished: datetime | None = None

    @property
    def steps(self) -> tuple[StepResult, ...]:
        """The last attempt at each step. One that was never reached is listed as not run."""
        last = {
            name: StepResult(name=name, title=title, verdict="not run", reason="never reached")
            for name, title in self.planned.items()
        }
        return tuple((last | {step.name: step for step in self.attempts}).values())

    def earlier(self, step: StepResult) -> list[StepResult]:
        """The attempts at a step that came before its last."""
        return [attempt for attempt in self.attempts if attempt.name == step.name][:-1]

    @property
    def not_run(self) -> dict[str, str]:
        """The reason for each step that was not run."""
        return {step.name: step.reason for step in self.steps if step.verdict == "not run"}

    @property
    def untested(self) -> list[Gap]:
        """All that the verdict does not cover, in the order of the steps."""
        return [gap for step in self.steps for gap in step.untested]

    @property
    def _missing(self) -> list[StepResult]:
        return [step for step in self.steps if step.verdict == "not run" and not step.waived]

    @property
    def verdict(self) -> Verdict:
        """With steps not run it is "partial" if all of them are waived, else "incomplete"."""
        seen = {step.verdict for step in self.steps}
        if self.stopped:
            return self.stopped
        for verdict in ("error", "aborted", "fail", "marginal"):
            if verdict in seen:
                return verdict
        if "pass" not in seen or self._missing:
            return "incomplete"
        return "partial" if self.untested else "pass"

    @property
    def passed(self) -> bool:
        """Whether something ran, and every step passed or was waived."""
        return self.verdict in ("pass", "partial")

    @property
    def failures(self) -> list[str]:
        """Why it did not pass. Empty if it did."""
        messages = [f"{step.name}: {text}" for step in self.steps for text in step.failures]
        if self.problem:
            messages.append(self.problem)
        if not messages and not self.passed:
            messages = [f"{one.name}: not run: {one.reason}" for one in self._missing or self.steps]
        return messages

    @property
    def exit_status(self) -> int:
        """That of `hiltest run`."""
        if self.passed:
            return 0
        if self.verdict in ("fail", "marginal"):
            return 1
        return 2 if self.bad_input or self.verdict == "incomplete" else 3

    @property
    def headline(self) -> str:
        """The verdict in one line."""
        word = {
            "partial": "PARTIAL PASS",
            "error": "NO VERDICT" if self.bad_input else "BENCH FAULT",
        }.get(self.verdict, self.verdict.upper())
        steps = [step for step in self.steps if step.verdict != "does not apply"]
        in_part = sum(step.verdict != "not run" and bool(step.untested) for step in steps)
        passed = sum(step.verdict == "pass" for step in steps)
        retries = sum(step.attempt > 1 and step.verdict != "not run" for step in self.attempts)
        parts = [f"{word}: {passed} of {len(steps)} steps passed"]
        parts += [f"{len(self.not_run)} NOT TESTED"] * bool(self.not_run)
        parts += [f"{in_part} TESTED IN PART"] * bool(in_part)
        if others := len(self.steps) - len(steps):
            parts.append(f"{others} more {'does' if others == 1 else 'do'} not apply")
        parts += [f"{retries} repeated"] * bool(retries)
        return ", ".join(parts) + (" (simulated)" if self.simulated else "")
