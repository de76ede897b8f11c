"""How long a plan will take, judged from its first shots. A dry run checks every one."""

import itertools
import time

from .. import __version__
from ..bench.base import Bench
from .plan.points import Plan, points
from .run.workers import fire_model, worker_count

_SAMPLED = 2


def estimate_duration_s(plan: Plan, bench: Bench) -> float:
    """Nothing is energised. On instruments, the time to load them comes on top."""
    each_s = []
    for point in itertools.islice(points(plan), _SAMPLED):
        one = point.trying(point.search.span[0]) if point.search else point
        began = time.perf_counter()
        if bench.setup is None:
            fire_model(bench.info.simulation, one, __version__)
            each_s.append((time.perf_counter() - began) / worker_count(plan.shots, None))
        else:
            prepared = bench.prepare(one.stimulus(), fast=one.fast)
            # The next shot is prepared while this one plays, so the longer of the two counts.
            each_s.append(max(prepared.duration_s, time.perf_counter() - began))
    # The first may include loading the solver.
    return min(each_s) * plan.shots
