"""Running a plan: every shot stored as it finishes, so that a run can stop anywhere and resume."""

import contextlib
import itertools
import json
import platform
import time
from collections import deque
from collections.abc import Callable, Generator
from concurrent.futures import Executor
from dataclasses import dataclass
from importlib import metadata
from typing import Any

from filelock import FileLock, Timeout

from ... import __version__
from ...bench.base import Bench
from ...bench.result import BenchInfo, Shot
from ...closed_loop import is_last
from ...errors import Aborted, BenchFault, InputError, StorageError, UnsafeState, warn
from ...results import Results
from ...signals import ENDS
from ..measures.conditions import TAG
from ..measures.per_shot import MEASURED_TRACES
from ..measures.saved_tally import save_tally
from ..measures.statistics import Tally, search_hit
from ..measures.verdict import BENCH_FAULT, KIND, REFUSED, Summary, conclude
from ..plan.points import Plan, Point, plan_file, points, record_of
from ..plan.search import Search
from .workers import OnBench, OnModels, Pending, worker_count

FAULTS_IN_A_ROW = 3
_Track = Generator[Point, Shot | None, None]


@dataclass(frozen=True)
class Progress:
    """The state of a run after a shot."""

    run: int
    done: int
    total: int
    left_s: float | None
    shot: Shot | None
    """None if the bench refused this one, or failed."""
    tally: Tally
    """Everything so far. It changes between calls."""


def run_campaign(
    plan: Plan,
    bench: Bench,
    *,
    resume: bool | int = False,
    progress: Callable[[Progress], None] | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    device: str = "",
    operator: str = "",
) -> Summary:
    """Fire a plan's shots on a bench that was opened with `results`, and judge them.

    `resume` is True or a run's number. `progress` is called between shots, and may block to pause;
    `bench.stop()` raises `Aborted`. Only the model bench takes `workers` or an `executor`.
    `device` and `operator` are for the report.
    """
    results = bench.store
    if not isinstance(results, Results):
        raise InputError("a campaign stores every shot, so open the bench with results=FOLDER")
    check_fit(plan, bench, parallel=executor is not None or (workers or 1) > 1)
    if workers is not None and workers < 1:
        raise InputError("workers must be 1 or more")
    record = record_of(plan) | {"bench": _identity(bench.info), "software": _software()}
    record |= {"device": device, "operator": operator}
    run = _earlier_run(results, record, resume) or results.start_run(KIND, plan.title, record)
    lock = FileLock(results.folder / f".run-{run}.lock")
    try:
        lock.acquire(timeout=0)
    except Timeout:
        raise InputError(f"run {run} in {results.folder} is still running elsewhere") from None
    except OSError as error:
        raise StorageError(f"cannot write in {results.folder}: {error.strerror}") from None
    try:
        campaign = _Campaign(plan, results, run, progress)
        # A complete run may have been signed, so nothing touches it.
        if results.run(run).status != "complete":
            campaign.complete(bench, workers, executor)
    finally:
        lock.release()
    return conclude(results, results.run(run), campaign.tally)


def check_fit(plan: Plan, bench: Bench, *, parallel: bool = False) -> None:
    """Refuse a plan that needs a contact or a link which this bench lacks."""
    if parallel and bench.setup is not None:
        raise InputError("only --bench model runs in parallel; a bench fires one shot at a time")
    file = plan_file(plan)
    if bench.setup is not None:
        if file.read_location and not bench.links:
            raise InputError(f"{plan.path}: read_location needs a relay link in the bench file")
        if file.checks.max_location_error_km and not file.read_location:
            raise InputError(f'{plan.path}: max_location_error_km needs read_location = "km"')
    if file.checks.pilot == "blocking" and not file.checks.as_intended:
        at_s, at_r = (set(bench.contacts.get(end, ())) for end in ENDS)
        rules, both = file.rules, at_s & at_r
        if not any(rules.kind(name) == "forward" and rules.partner(name) in both for name in both):
            raise InputError(
                f'{plan.path}: pilot = "blocking" needs a forward contact and its reverse partner,'
                " such as TD32F and TD32R, watched at both ends"
            )
    named = [*file.elements, *(element.reverse for element in file.elements.values())]
    named += [name for chart in file.figure for name in (chart.element, chart.against)]
    wanted: list[tuple[str | None, str | None]] = [(name, None) for name in named]
    if file.checks.single_pole or file.checks.three_pole:
        wanted += [(f"TRIP{phase}", None) for phase in "ABC"]
    if file.checks.as_intended:
        wanted = []
    wanted += [(group.search.element, group.search.end) for group in file.groups if group.search]
    for name, end in wanted:
        at = (names for here, names in bench.contacts.items() if end in (None, here))
        watched = list(dict.fromkeys(itertools.chain(*at)))
        if name is not None and name not in watched:
            where = f" at {end}" if end else ""
            raise InputError(
                f"{plan.path} needs the contact {name}{where};"
                f" this bench watches {', '.join(watched) or 'none there'}"
            )


class _Campaign:
    """One sitting of a run."""

    def __init__(
        self, plan: Plan, results: Results, run: int, progress: Callable[[Progress], None] | None
    ) -> None:
        self._plan, self._results, self._run, self._progress = plan, results, run, progress
        self.tally = Tally(plan_file(plan).rules)
        # By key; for a search's shot, whether its element operated.
        self._stored: dict[str, bool] = {}
        for shot in results.iter_shots(run, traces=MEASURED_TRACES):
            if not is_last(shot):
                continue  # A loop that was stopped on its way begins afresh.
            self.tally.add(shot)
            tag = shot.stimulus[TAG]
            search = Search.model_validate(tag["search"]) if "search" in tag else None
            self._stored[tag["key"]] = bool(search and search_hit(shot, search, self.tally.rules))
        self.done, self.total, self.missed = len(self._stored), plan.shots, 0
        self._faults_in_a_row = 0
        self._durations_s: deque[float] = deque(maxlen=200)

    def complete(self, bench: Bench, workers: int | None, executor: Executor | None) -> None:
        """Fire the rest, and record how that ended."""
        results, run = self._results, self._run
        count = worker_count(self.total - self.done, workers)
        try:
            results.finish_run(run, "running")
            crew: OnBench | OnModels
            if executor:
                crew = OnModels(bench, results, run, workers or count, executor)
            elif bench.setup is None and count > 1:
                crew = OnModels(bench, results, run, count, None)
            else:
                crew = OnBench(bench, results, run, plan_file(self._plan).read_location)
            with contextlib.closing(crew):
                self._fire(bench, crew)
        except BaseException as error:
            stopped = isinstance(error, Aborted | KeyboardInterrupt)
            # On a full disk this fails too, and the first error is the one to report.
            with contextlib.suppress(StorageError):
                results.finish_run(run, "aborted" if stopped else "error", {"reason": str(error)})
            raise
        if not self.missed:
            save_tally(results, run, self.tally)
        results.finish_run(run, "incomplete" if self.missed else "complete")

    def _fire(self, bench: Bench, crew: OnBench | OnModels) -> None:
        """Fire what is missing. Each search has one shot in flight, so several run abreast."""
        tracks = map(self._track, points(self._plan))
        flying: deque[tuple[_Track, Point, Pending]] = deque()

        def launch(track: _Track, shot: Shot | None) -> None:
            with contextlib.suppress(StopIteration):
                point = track.send(shot)
                flying.append((track, point, crew.start(point)))

        while True:
            began = time.monotonic()
            while len(flying) < crew.ahead and (fresh := next(tracks, None)):
                launch(fresh, None)
            if not flying:
                return
            bench.raise_if_stopped()
            track, point, pending = flying.popleft()
            shot = self._finish(point, pending)
            launch(track, shot)
            self._durations_s.append(time.monotonic() - began)
            self._report(shot)

    def _track(self, point: Point) -> _Track:
        """Yields the shots of a point that are still to fire, and is sent each result."""
        if point.search is None:
            if point.key not in self._stored:
                yield point
            return
        trials, unused = point.search.trials(), point.search.most_shots
        with contextlib.suppress(StopIteration):
            value = next(trials)
            while True:
                trial = point.trying(value)
                unused -= 1
                if (operated := self._stored.get(trial.key)) is None:
                    if (shot := (yield trial)) is None:
                        break
                    operated = search_hit(shot, point.search, self.tally.rules)
                value = trials.send(operated)
        self.total -= unused

    def _finish(self, point: Point, pending: Pending) -> Shot | None:
        self.done += 1
        try:
            shot = pending()
        except UnsafeState as error:
            # Nothing may hide this error, not even a full disk.
            with contextlib.suppress(StorageError):
                self._record(BENCH_FAULT, point, error)
            raise
        except (InputError, BenchFault) as error:
            faulted = isinstance(error, BenchFault)
            self._record(BENCH_FAULT if faulted else REFUSED, point, error)
            self.missed += 1
            self._faults_in_a_row += faulted
            if self._faults_in_a_row >= FAULTS_IN_A_ROW:
                raise BenchFault(
                    f"{error} ({FAULTS_IN_A_ROW} bench faults in a row; mend it, then resume)"
                ) from error
            if self.missed <= 10:
                warn(f"{'bench fault in' if faulted else 'not fired:'} {point.title}: {error}")
            return None
        self._faults_in_a_row = 0
        self.tally.add(shot)
        return shot

    def _record(self, kind: str, point: Point, error: Exception) -> None:
        note = {"key": point.key, "title": point.title, "message": str(error)}
        self._results.add_entry(self._run, kind, note)

    def _report(self, shot: Shot | None) -> None:
        if self._progress:
            # The first shot pays for starting up.
            usual = list(self._durations_s)[1:]
            left_s = (self.total - self.done) * sum(usual) / len(usual) if usual else None
            self._progress(Progress(self._run, self.done, self.total, left_s, shot, self.tally))


def _earlier_run(results: Results, record: dict[str, Any], resume: bool | int) -> int | None:
    """The run to resume; None to start one."""
    if not resume:
        return None
    runs = results.runs(KIND) if resume is True else [results.run(resume)]
    if not runs:
        warn(f"{results.folder} holds no campaign to resume, so this one starts afresh")
        return None
    parts = {
        "plan_digest": "the plan",
        "sources_digest": "its case or records",
        "bench": "the bench",
    }

    def changes(meta: dict[str, Any]) -> list[str]:
        given = parts | ({"device": "the device"} if record["device"] else {})
        return [words for key, words in given.items() if meta.get(key) != record[key]]

    nearest = min(reversed(runs), key=lambda run: len(changes(run.meta)))
    if changed := changes(nearest.meta):
        raise InputError(
            f"cannot resume run {nearest.id} in {results.folder}: {' and '.join(changed)} changed"
            " since it began; restore that, or start a new run without --resume"
        )
    if nearest.version != __version__:
        warn(f"run {nearest.id} was begun by hiltest {nearest.version}")
    return nearest.id


def _identity(info: BenchInfo) -> Any:
    """What must not change within a run. A new calibration or network address may."""
    tables = info.model_dump(mode="json", exclude={"name", "calibration"})
    return json.loads(
        json.dumps(tables), object_hook=lambda t: {k: v for k, v in t.items() if k != "address"}
    )


def _software() -> dict[str, str]:
    found = {"Python": platform.python_version(), "system": platform.platform()}
    for name in ("numpy", "scipy", "pyvisa", "nidaqmx"):
        with contextlib.suppress(metadata.PackageNotFoundError):
            found[name] = metadata.version(name)
    return found
