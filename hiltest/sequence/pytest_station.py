"""What the pytest plugin does once a test asks for the bench: a stored run, a step per test."""

import os
from contextlib import ExitStack
from typing import Any, Protocol, Self

import pytest

from ..bench.result import Shot
from ..benches import BUILT_IN, open_bench
from ..errors import Aborted, HiltestError, InputError, LimitError
from ..files import validate
from ..results import Results
from .limits import Limit, LimitsFile, Value, covers, read_limits
from .measuring import Log
from .outcome import Reading, StepVerdict, take_reading
from .store import Recorder, heading_for


class Measure(Protocol):
    """The `measure` fixture. A limit in the --bench-limits file replaces the one given here."""

    def __call__(
        self,
        name: str,
        value: Any,
        unit: str = "",
        *,
        uncertainty: float | None = None,
        **limit: Value,
    ) -> Reading: ...


class _RunResults(Results):
    """Files each shot under the session's run, although tests call `bench.fire` directly."""

    station: "Station"

    def add_shot(self, shot: Shot, run: int | None = None, key: str | None = None) -> Shot:
        stored = super().add_shot(shot, run or self.station.recorder.run, key)
        self.station.log.shots.append(stored.id or 0)
        return stored


class Station:
    """The bench and the record of one pytest session."""

    def __init__(self, session: pytest.Session) -> None:
        self.session = session
        self.log = Log()
        self.error: HiltestError | None = None
        self.running = False
        self.summary: list[str] = []
        options = session.config.option
        if options.hiltest_bench not in BUILT_IN and not options.bench_energise:
            raise InputError(f"add --bench-energise to let tests energise {options.hiltest_bench}")
        limits = options.bench_limits
        self.limits = read_limits(limits) if limits else LimitsFile("")
        folder = options.bench_results or os.environ.get("HILTEST_RESULTS") or "hiltest-results"
        items = [item for item in session.items if self.is_used_by(item)]
        for name in self.limits.steps.keys() - {_table(item) for item in items}:
            self.summary.append(f"warning: {limits}: [{name}] matches no test of this session")
        if hasattr(session.config, "workerinput"):
            items = []  # An xdist worker cannot know which tests it will be given.
        with ExitStack() as opening:
            results = opening.enter_context(_RunResults(folder))
            results.station = self
            self.bench = opening.enter_context(
                open_bench(
                    options.hiltest_bench,
                    results=results,
                    yes=options.bench_energise,
                    prompt=lambda question: False,
                    seed=options.bench_seed,
                    defects=options.bench_defect or (),
                )
            )
            names = options.bench_serial, options.bench_operator, options.bench_station
            heading = heading_for("pytest", self.bench, *names).model_copy(
                update={
                    "title": "Tests run by pytest",
                    "planned": {item.nodeid: "" for item in items},
                    "limits_files": (limits,) if limits else (),
                }
            )
            self.recorder = Recorder(results, heading)
            self._cleanup = opening.pop_all()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        with self._cleanup:
            try:
                self.bench.safe()
            except HiltestError as unsafe:
                self.error = unsafe
            if self.error is None and self.running:
                self.error = Aborted("interrupted")
            # A test that a mark skipped before the bench was open has left no trace here.
            if not (self.error or self.session.testsfailed or self.session.exitstatus):
                self.recorder.waived.update(self.recorder.heading.planned)
                self.recorder.skip(self.recorder.heading.planned, "skipped")
            result = self.recorder.finish(self.error)
            self.summary += [result.problem] * bool(result.problem)
            folder = self.recorder.results.folder
            self.summary.append(f"{result.headline}; stored in {folder} as run {result.run}")

    @staticmethod
    def is_used_by(item: pytest.Item) -> bool:
        """Whether the test uses our fixtures, and not just one of its own called `bench`."""
        return "_hiltest_station" in getattr(item, "fixturenames", ())

    def measure_for(self, item: pytest.Item) -> Measure:
        """The `measure` fixture of one test."""

        def measure(
            name: str,
            value: Any,
            unit: str = "",
            *,
            uncertainty: float | None = None,
            **limit: Value,
        ) -> Reading:
            if name in self.log.readings:
                raise InputError(f"{name} is already set; a second value would hide the first")
            own = validate(Limit, limit, name) if limit else None
            held = self.limits.find(_table(item), name) or own
            if held is not None and not held.suits(unit):
                raise InputError(f"{name} is in {unit!r}, and its limit in {held.unit!r}")
            self.log.readings[name] = take_reading(name, unit, value, uncertainty, held, "")
            return self.log.readings[name]

        return measure

    def conclude(
        self, item: pytest.Item, call: pytest.CallInfo[None], report: pytest.TestReport
    ) -> None:
        """Store what a phase of a test found, and make pytest's outcome agree with it."""
        log, error = self.log, call.excinfo.value if call.excinfo else None
        self.running = call.when == "setup" and report.passed
        if call.when != "call" and report.passed and (self.running or not log.readings):
            return
        cut: StepVerdict | None = None
        if isinstance(error, HiltestError) and not isinstance(error, LimitError):
            cut, self.error = "aborted" if isinstance(error, Aborted) else "error", error
        elif report.skipped or isinstance(error, LimitError):
            cut, log.waived = "not run", report.skipped
        elif report.failed:
            log.failures.append(call.excinfo.exconly() if call.excinfo else report.longreprtext)
        elif call.when == "call":
            for key in self.limits.steps.get(_table(item), {}):
                if not any(covers(key, name) for name in log.readings):
                    log.readings[key] = Reading(name=key, verdict="fail")
        name = item.nodeid + " (teardown)" * (call.when == "teardown")
        attempt = 1 + sum(step.name == name for step in self.recorder.attempts)
        result = log.result(name, "", attempt, cut, str(error) if cut and error else "")
        self.log = Log()
        try:
            self.recorder.add(result)
        except HiltestError as full:
            self.error = self.error or full
        item.user_properties += [(one.name, one.shown) for one in result.readings]
        if self.error is not None:
            self.session.shouldstop = f"hiltest: {self.error}"
        if not report.failed and (self.error or result.failures):
            report.outcome = "failed"
            report.longrepr = "\n".join(result.failures) or str(self.error)


def _table(item: pytest.Item) -> str:
    return str(getattr(item, "originalname", item.name))
