"""Whatever the samples are, the analysis gives finite findings or none."""

import json
from dataclasses import replace

import numpy as np
import pytest
from support.records_helpers import changed, step_record

from hiltest import analyze
from hiltest.analysis.bewley import bewley_of


def odd_record(draw, rate_hz):
    """Short or long, with its front anywhere, and one of several kinds of damage."""
    count = int(draw.choice([9, 70, 300, 1500, 6000]))
    decay_s = float(draw.choice([2e-6, 30e-6, 1]))
    at_s, load = draw.uniform(-0.05, 1.02) * count / rate_hz, float(draw.choice([0, 0.3]))
    record = step_record(lambda t: np.exp(-t / decay_s), rate_hz, at_s, count / rate_hz, load)
    spoil = [
        lambda x: x,
        np.zeros_like,
        np.sign,
        lambda x: np.round(x * 5),
        lambda x: x[:1].repeat(3, axis=0),
        lambda x: x * 1e-12 + 1,
        lambda x: np.clip(x, -0.05, 0.05),
        lambda x: np.where(draw.uniform(size=x.shape) < 0.002, np.nan, x),
        lambda x: draw.standard_cauchy(x.shape),
    ][draw.integers(9)]
    noise = float(draw.choice([0, 0.003, 0.1]))
    record = changed(record, lambda x: spoil(x + noise * draw.normal(size=x.shape)))
    names = draw.choice(["I{}", "TWI{}W"])
    analog = tuple(replace(c, name=names.format(c.phase)) for c in record.analog)
    return replace(record, analog=analog)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "seeds", [range(40), pytest.param(range(40, 1000), marks=pytest.mark.study)], ids=len
)
def test_odd_samples(seeds):
    timed = 0
    for seed in seeds:
        draw = np.random.default_rng(seed)
        rate_hz = float(draw.choice([4e3, 201e3, 5e5, 10e6, 100e6]))
        ends = [odd_record(draw, rate_hz) for _ in range(draw.integers(1, 3))]
        found = analyze(ends, length_km=float(draw.choice([0.5, 100])))
        json.dumps(found.to_json(), allow_nan=False)
        bewley_of(found)
        for end in found.records:
            assert bool(end.reason) == (end.arrival_s is None)
            timed += not end.reason
    assert timed > len(seeds) / 10
