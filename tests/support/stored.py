"""What a folder of users' files holds, as plain values that two releases can compare."""

import json
from dataclasses import asdict

import numpy as np

from hiltest.campaign.plan.points import load_plan, points
from hiltest.results import Results
from hiltest.sequence import read_result


def results_content(folder):
    with Results(folder, read_only=True) as results:
        content = {
            "runs": [asdict(run) for run in results.runs()],
            "sequences": [
                read_result(results, run.id).model_dump(mode="json", exclude={"bench"})
                for run in results.runs("sequence")
            ],
            "shots": [_shot(results.shot(row.id)) for row in results.rows()],
        }
    return json.loads(json.dumps(content, default=str))


def _shot(shot):
    return shot.model_dump(mode="json", exclude_defaults=True) | {
        f"{end}.{name}": [
            trace.start_s,
            trace.rate_hz,
            *trace.rows,
            # Each sample counts, and so does its place.
            *(trace.values.astype(float) ** 2 @ np.arange(1, trace.values.shape[1] + 1)),
            *trace.values[:, -1].astype(float),
        ]
        for end, traces in shot.waveforms.items()
        for name, trace in traces.items()
    }


def plan_content(path):
    """Its size, and some of the shots that it stands for, random draws included."""
    plan = load_plan(path)
    shots = list(points(plan))
    return [plan.shots, *([p.key, dict(p.values)] for p in shots[:: 1 + len(shots) // 12])]
