"""Who does a shot's work while the runner waits: a thread beside a bench, or a pool of models."""

import errno
import functools
import json
import os
import tempfile
import warnings
from collections.abc import Callable
from concurrent.futures import (
    BrokenExecutor,
    CancelledError,
    Executor,
    Future,
    ThreadPoolExecutor,
    wait,
)
from typing import Any, TypeVar

from ... import __version__
from ...bench.base import Bench
from ...bench.result import Shot
from ...closed_loop import fire_closed_loop, is_last
from ...errors import BenchFault, StorageError, warn
from ...results import Results
from ..plan.points import Point
from .process_pool import LocalPool
from .relay_locations import Locator

T = TypeVar("T")
Pending = Callable[[], Shot]
"""Finishes a shot, stores it and returns it."""

# Starting a process costs about as much as this many shots.
_SHOTS_PER_WORKER = 30
_MAX_WORKERS = 61  # Windows allows no more


class OnBench:
    """Prepares the next shot while this one plays."""

    ahead = 2

    def __init__(self, bench: Bench, results: Results, run: int, unit: str | None) -> None:
        self._bench, self._results, self._run = bench, results, run
        self._locator = Locator(bench, results, unit) if unit and bench.links else None
        bench.store = self._locator or results
        self._thread = ThreadPoolExecutor(1, "hiltest-prepare")

    def start(self, point: Point) -> Pending:
        """Begin to solve and plan it."""
        bench = self._bench
        if point.closed_loop:
            return functools.partial(self._fire_loop, point)
        future = self._thread.submit(lambda: bench.prepare(point.stimulus(), fast=point.fast))

        def finish() -> Shot:
            prepared = _result(future, bench)
            self._note_history()
            return bench.fire(prepared, run=self._run, key=point.key)

        return finish

    def _fire_loop(self, point: Point) -> Shot:
        """Each of its shots depends on the one before, so none is prepared ahead."""
        self._note_history()
        if (loop := point.loop()) is None:
            return self._bench.fire(point.stimulus(), fast=point.fast, run=self._run, key=point.key)
        return fire_closed_loop(
            self._bench,
            loop[0],
            fast=point.fast,
            run=self._run,
            key=point.key,
            on_shot=lambda shot: self._note_history(),
            description=loop[1],
        )

    def _note_history(self) -> None:
        if self._locator:
            self._locator.note_history()

    def close(self) -> None:
        """Drop what has not begun."""
        self._bench.store = self._results
        self._thread.shutdown(cancel_futures=True)


class OnModels:
    """Fires at copies of the model bench, on the given executor or in local processes."""

    def __init__(
        self, bench: Bench, results: Results, run: int, workers: int, executor: Executor | None
    ) -> None:
        self.ahead = 4 * workers
        self._bench, self._results, self._run = bench, results, run
        self._simulation = bench.info.simulation
        self._workers = workers
        self._own = executor is None
        self._executor = executor or LocalPool(workers)

    def start(self, point: Point) -> Pending:
        """Hand it to a worker."""
        executor, future = self._executor, self._submit(point)

        def finish() -> Shot:
            try:
                try:
                    shots = _result(future, self._bench)
                except BrokenExecutor:
                    if not self._own:
                        raise
                    # One dead process takes the whole pool with it, and every shot in flight.
                    if executor is self._executor:
                        executor.shutdown()
                        self._executor = LocalPool(self._workers)
                    shots = _result(self._submit(point), self._bench)
            except Exception as error:
                if self._own and getattr(error, "errno", None) == errno.ENOSPC:
                    folder = tempfile.gettempdir()
                    raise StorageError(f"cannot write in {folder}: the disk is full") from None
                lost = isinstance(error, BrokenExecutor | CancelledError | OSError)
                if lost or type(error).__module__.startswith("distributed"):
                    raise BenchFault(
                        f"{'a worker' if self._own else 'the cluster'} lost the shot: {error!r}"
                    ) from None
                raise
            stored = self._store(shots, point.key)
            for message in stored.warnings:
                warn(message)
            return stored

        return finish

    def _store(self, shots: list[Shot], key: str) -> Shot:
        """A worker has no store, so a loop's shots learn each other's numbers only here."""
        earlier: list[int] = []
        for shot in shots:
            if shot.closed_loop:
                loop = shot.closed_loop.model_copy(update={"earlier_shots": tuple(earlier)})
                shot = shot.model_copy(update={"closed_loop": loop})
            stored = self._results.add_shot(shot, self._run, key if is_last(shot) else None)
            earlier.append(stored.id or 0)
        return stored

    def close(self) -> None:
        """End the local processes; another's executor is left running."""
        if self._own:
            self._executor.shutdown(cancel_futures=True)

    def _submit(self, point: Point) -> Future[list[Shot]]:
        try:
            return self._executor.submit(fire_model, self._simulation, point, __version__)
        except Exception as error:
            failed: Future[list[Shot]] = Future()
            failed.set_exception(BrokenExecutor(error))
            return failed


def worker_count(shots: int, workers: int | None) -> int:
    """As asked, or one per core if there is enough to do."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    return min(workers or max(1, min(cores or 1, shots // _SHOTS_PER_WORKER)), _MAX_WORKERS)


def fire_model(simulation: dict[str, Any], point: Point, version: str) -> list[Shot]:
    """A worker's whole job: one shot, or all those of a closed loop."""
    if version != __version__:
        raise BenchFault(f"a worker has hiltest {__version__}, and this computer {version}")
    with warnings.catch_warnings(action="ignore"):
        bench = _model(json.dumps(simulation))
        if (loop := point.loop()) is None:
            return [bench.fire(point.stimulus(), fast=point.fast)]
        shots: list[Shot] = []
        fire_closed_loop(bench, loop[0], fast=point.fast, on_shot=shots.append, description=loop[1])
        return shots


@functools.lru_cache(maxsize=4)
def _model(simulation: str) -> Bench:
    """It stores nothing and holds no instrument, so it need never be closed."""
    from ...benches import open_bench  # Slow to import, and reports have no use for it.

    return open_bench("model", results=None, **json.loads(simulation))


def _result(future: Future[T], bench: Bench) -> T:
    while not future.done():
        bench.raise_if_stopped()
        wait([future], timeout=0.1)
    return future.result()
