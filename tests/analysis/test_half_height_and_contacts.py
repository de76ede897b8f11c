import numpy as np
import pytest
from scipy.special import ndtr

from hiltest.analysis.contacts import first_closure
from hiltest.analysis.half_height import find_front

T = np.arange(600) / 2e6


@pytest.mark.parametrize("seed", range(10))
def test_half_height_of_a_noisy_step_on_a_slope(seed):
    rng = np.random.default_rng(seed)
    at_s, height = rng.uniform(145e-6, 155e-6), rng.choice([-3, 0.5])
    values = height * ndtr((T - at_s) / 0.8e-6) + 500 * T + rng.normal(0, 0.002, len(T))
    front = find_front(values, 0, 2e6, 140e-6, 160e-6)
    assert abs(front.time_s - at_s) < min(3 * front.sigma_s, 0.06e-6)
    assert front.height == pytest.approx(height, rel=0.03)
    assert front.rise_s == pytest.approx(2.563 * 0.8e-6, rel=0.08)


def test_the_first_of_two_fronts_counts_even_if_it_is_the_smaller():
    values = ndtr((T - 144e-6) / 0.8e-6) + 2 * ndtr((T - 156e-6) / 0.8e-6)
    assert find_front(values, 0, 2e6, 140e-6, 160e-6).time_s == pytest.approx(144e-6, abs=3e-8)


@pytest.mark.parametrize(
    "values",
    [0 * T, np.maximum(T - 150e-6, 0) * 1e4, np.random.default_rng(1).normal(size=len(T))],
    ids=["flat", "ramp", "noise"],
)
def test_no_front(values):
    assert find_front(values, 0, 2e6, 140e-6, 160e-6) is None


def test_bounce_is_counted_not_timed():
    closure = first_closure([5e-3, 5.05e-3, 5.2e-3, 5.26e-3, 5.5e-3])
    assert (closure.time_s, closure.bounces) == (5e-3, 2)
    assert closure.bounce_s == pytest.approx(0.5e-3)


def test_a_glitch_leads_to_no_closure():
    assert first_closure([1e-3, 1.002e-3]) is None
    assert first_closure([1e-3, 1.002e-3, 4e-3]).time_s == 4e-3
    assert first_closure([1e-3, 1.5e-3, 4e-3]).time_s == 1e-3
    assert first_closure([]) is None
