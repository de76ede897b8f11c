"""The `Test` that a step is given: its way to the bench, the operator and the record."""

import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from typing import Any, Literal

from ..bench.base import Bench, Prepared
from ..bench.result import Shot
from ..closed_loop import fire_closed_loop
from ..errors import InputError
from ..network import Case
from ..signals import Stimulus
from .definition import Sequence, Step
from .limits import unknown
from .measuring import StepContext
from .outcome import Answer, Question

YES_NO = {"y": True, "yes": True, "true": True, "n": False, "no": False, "false": False}


@dataclass
class Surroundings:
    """What the steps of one run share."""

    sequence: Sequence
    bench: Bench
    case: Case
    serial: str = ""
    run: int | None = None
    """None in a dry run."""
    answers: Mapping[str, str] = field(default_factory=dict)
    prompt: Callable[[Question], str | None] | None = None
    pause: threading.Event | None = None
    memory: dict[str, Any] = field(default_factory=dict)
    spoiled: dict[str, set[str]] = field(default_factory=dict)
    """By step, what its latest attempt found unfit to rely on."""
    on_progress: Callable[[str, float], None] | None = None
    closed_loop: bool = False
    """Every fault is fired in a closed loop, unless its step says otherwise."""

    def checkpoint(self) -> None:
        """Wait while paused, and raise `Aborted` once stopped."""
        self.bench.raise_if_stopped()
        while self.pause is not None and self.pause.is_set():
            self.bench.wait(0.02)


class Test(StepContext):
    """One attempt at one step."""

    __test__ = False  # not for pytest to collect

    def __init__(self, around: Surroundings, step: Step, attempt: int = 1) -> None:
        super().__init__(around.sequence, step, tuple(around.bench.contacts), around.case)
        self.bench = around.bench
        self.serial = around.serial
        self.attempt = attempt
        """1, or more when the step is being repeated."""
        self.memory = around.memory
        """Whatever one step leaves for a later one."""
        self.planned: dict[str, Prepared] = {}
        """The shots that the step declared, by name."""
        self._around = around

    def fire(
        self,
        what: str | Case | Stimulus | Prepared,
        *,
        fast: bool = True,
        start_at: datetime | None = None,
        closed_loop: bool | None = None,
    ) -> Shot:
        """Fire a declared shot by its name, or any case or stimulus. It is stored with the run.

        With `closed_loop` the trips operate the case's breakers, and the settled shot is returned.
        By default that is so for faults, in a run that was started with it.
        """
        if self._around.run is None:
            raise InputError(f"{self._step.name}: a `shots` function must not fire")
        self._around.checkpoint()
        ready: Case | Stimulus | Prepared
        if isinstance(what, str):
            if what not in self.planned:
                raise ValueError(unknown("declared shot", what, self.planned))
            ready = self.planned[what] if fast else self.planned[what].stimulus
        else:
            ready = what
        case = _case_of(ready) if closed_loop or self._around.closed_loop else None
        if closed_loop is None:
            closed_loop = bool(case and case.fault and not start_at)
        if not closed_loop:
            shot = self.bench.fire(ready, fast=fast, run=self._around.run, start_at=start_at)
            self._list(shot)
        elif case is None or start_at:
            raise InputError(f"{self._step.name}: a closed loop needs a case, and no start_at")
        else:
            fast = ready.fast if isinstance(ready, Prepared) else fast
            run = self._around.run
            shot = fire_closed_loop(self.bench, case, fast=fast, run=run, on_shot=self._list)
        for warning in shot.warnings:
            self.note(warning)
        if loop := shot.closed_loop:
            title = shot.stimulus["title"]
            if loop.poles:
                self.note(f"Closed loop, {title}: {loop.summary}")
            for failure in loop.failures:
                self.fail(f"{title}: {failure}")
        return shot

    def _list(self, shot: Shot) -> None:
        if shot.id is not None:
            self._log.shots.append(shot.id)

    def spoil(self, *names: str) -> None:
        """Keep later steps from running if their `relies_on` holds one of these names."""
        self._around.spoiled.setdefault(self._step.name, set()).update(names)

    def spoiled_by(self, *names: str) -> str | None:
        """The other step that failed under one of these names, or that spoiled one."""
        found = (step for step, bad in self._around.spoiled.items() if bad.intersection(names))
        return next((step for step in found if step != self._step.name), None)

    def progress(self, what: str, share: float) -> None:
        """Tell the operator how far something slow has come, from 0 to 1."""
        self.bench.raise_if_stopped()
        if self._around.on_progress is not None:
            self._around.on_progress(what, share)

    def wait(self, seconds: float) -> None:
        """Sleep in a way that an abort can end."""
        self.bench.wait(seconds)

    def confirm(self, text: str, *, key: str = "", default: bool | None = None) -> bool:
        """Ask the operator for yes or no; see `ask`."""
        fallback = None if default is None else "yes" if default else "no"
        question = Question(key=key or self._step.name, text=text)
        answer = self._answer(question, fallback)
        if answer.lower() not in YES_NO:
            raise InputError(f"the answer to {question.key} must be yes or no, not {answer!r}")
        return YES_NO[answer.lower()]

    def ask(self, text: str, *, key: str = "", default: str | None = None) -> str:
        """Ask the operator for text, unless `key` (the step's name) was answered beforehand.

        With nobody there `default` is the answer. Without one, the step is not run.
        """
        return self._answer(Question(key=key or self._step.name, text=text, yes_no=False), default)

    def _answer(self, question: Question, default: str | None) -> str:
        around = self._around
        source: Literal["operator", "given", "default"] = "given"
        text = around.answers.get(question.key)
        if text is None and around.prompt is not None:
            source, text = "operator", around.prompt(question)
            self.bench.raise_if_stopped()
        if text is None:
            source, text = "default", default
        if text is None:
            self.skip(f"nobody answered {question.text!r}; give --answer {question.key}=...")
        self._log.answers.append(Answer(question=question, text=text.strip(), source=source))
        return text.strip()


def _case_of(what: Case | Stimulus | Prepared) -> Case | None:
    if isinstance(what, Case):
        return what
    made = (what.stimulus if isinstance(what, Prepared) else what).description
    return Case.model_validate(made["case"]) if made.get("kind") == "case" else None


def prepare(test: Test, step: Step) -> None:
    """Check that the bench has what the step needs, and prepare its declared shots."""
    if failed := test.spoiled_by(*step.relies_on):
        test.skip(f"{failed} failed")
    per_end = any("{end}" in name for name in (*step.measures, *step.expects, *step.records))
    if not test.ends and (per_end or step.contacts):
        test.skip("it needs a bench")
    if step.both_ends and len(test.ends) < 2:
        test.skip("it needs both relays on one bench")
    for end, wired in test.bench.contacts.items():
        if missing := [name for name in step.contacts if name not in wired]:
            test.skip(f"no {' or '.join(missing)} contact is wired at end {end}")
    if step.shots is not None:
        test.planned = {
            name: what if isinstance(what, Prepared) else test.bench.prepare(what)
            for name, what in step.shots(test).items()
        }
