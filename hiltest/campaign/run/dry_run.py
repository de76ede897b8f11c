"""The dry run: every shot checked against a bench's limits, with nothing energised."""

import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass

from ... import __version__
from ...bench.base import Bench
from ...closed_loop import check_closed_loop
from ...errors import InputError
from ..plan.points import Plan, Point, points
from .runner import check_fit
from .workers import fire_model, worker_count

_TIMED_SHOTS = 5


@dataclass(frozen=True)
class DryRun:
    """What a plan would ask of a bench."""

    shots: int
    duration_s: float
    """An estimate. On instruments, the time to load them comes on top."""
    refused: tuple[tuple[str, str], ...]
    """Each is a shot's title and the reason."""


def dry_run(plan: Plan, bench: Bench, progress: Callable[[int, int], None] | None = None) -> DryRun:
    """Solve and plan each case; for a search, both ends of its range.

    `progress` gets the number of shots checked and the total.
    """
    check_fit(plan, bench)
    done, duration_s = 0, 0.0
    refused: list[tuple[str, str]] = []
    timed: list[Point] = []
    for _, alike in itertools.groupby(points(plan), lambda point: point.key.rpartition(".")[0]):
        point, *repeats = alike
        search = point.search
        shots = (1 + len(repeats)) * (search.most_shots if search else 1)
        tried = [point.trying(value) for value in search.span] if search else [point]
        for one in tried:
            bench.raise_if_stopped()
            began = time.perf_counter()
            try:
                if loop := one.loop():
                    busy_s = check_closed_loop(bench, loop[0], fast=one.fast)
                else:
                    busy_s = bench.prepare(one.stimulus(), fast=one.fast).duration_s
            except InputError as error:
                refused.append((one.title, str(error)))
                continue
            # The next shot is prepared while this one plays, so the longer of the two counts.
            duration_s += max(busy_s, time.perf_counter() - began) * shots / len(tried)
            timed += [one] * (len(timed) < _TIMED_SHOTS)
        done += shots
        if progress:
            progress(done, plan.shots)
    if bench.setup is None and timed:
        began = time.perf_counter()
        for one in timed:
            fire_model(bench.info.simulation, one, __version__)
        each_s = (time.perf_counter() - began) / len(timed)
        duration_s = each_s * plan.shots / worker_count(plan.shots, None)
    return DryRun(plan.shots, duration_s, tuple(refused))
