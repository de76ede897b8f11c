"""Each measure against an example worked by hand."""

import math

import numpy as np
import pytest
from pytest import approx

from hiltest.campaign.measures import formulas
from hiltest.signals import Trace


def energy_of(steps, frequency_hz=60):
    """5 A of load in every phase, plus a constant of `amperes` from `start_ms` in some."""
    time_s = np.arange(-40_000, 20_000) / 1e6
    values = np.tile(5 * np.sin(2 * np.pi * frequency_hz * time_s + 1), (6, 1))
    for phase, (start_ms, amperes) in steps.items():
        values[3 + "ABC".index(phase)] += amperes * (time_s >= start_ms / 1e3)
    return formulas.FaultEnergy(Trace(time_s[0], 1e6, values), frequency_hz)


@pytest.mark.parametrize("frequency_hz", [50, 60])
def test_fault_energy_leaves_out_the_load(frequency_hz):
    energy = energy_of({"A": (0, 10)}, frequency_hz)
    assert energy.between("A", 0, 3000) == approx(10**2 * 0.003, rel=1e-3)
    assert energy.between("A", 0, 19000) == approx(10**2 * 0.019, rel=1e-3)
    assert energy.between("B", 0, 19000) == approx(0, abs=1e-9)


def test_fault_energy_sees_waves_between_the_slow_samples():
    waves = np.zeros((6, 1000))
    waves[3, 310:390] = 10
    whole = Trace(-0.04, 1e4, np.zeros((6, 600)))
    energy = formulas.FaultEnergy(whole, 60, Trace(0, 1e6, waves))
    assert energy.between("A", 0, 3000) == approx(10**2 * 80e-6)


def test_times_of_an_evolving_fault_with_a_sequential_trip():
    faulted, tripped = {"A": 0, "B": 4000}, {"A": 2000, "B": 9000, "C": 9500}
    assert formulas.maximum_time_us(faulted, tripped) == 9500
    # E_A = 100 * 2 ms and E_B = 400 * 5 ms, so (2) is (200 + 2000) / (100 + 400) = 4.4 ms.
    energy = energy_of({"A": (0, 10), "B": (4, 20)})
    assert formulas.weighted_time_us(faulted, tripped, energy) == approx(4400, rel=1e-3)


def test_only_the_poles_that_should_trip_count():
    assert formulas.maximum_time_us({"B": 0}, {"A": 9000, "B": 1500, "C": 9000}) == 1500
    short = ({"A": 0, "B": 0}, {"A": 1500, "B": 1500})
    assert math.isnan(formulas.maximum_time_us(*short))
    assert math.isnan(formulas.weighted_time_us(*short, energy_of({"A": (0, 10)})))


def test_intervals_match_their_closed_forms_and_the_tables():
    assert formulas.interval(1, 10) == approx((0.025 ** (1 / 10), 1))
    assert formulas.interval(0, 20) == approx((0, 1 - 0.025 ** (1 / 20)))
    assert formulas.interval(0.5, 10) == approx((0.1871, 0.8129), abs=1e-4)


def test_transient_overreach():
    distance = np.repeat([0.6, 0.7, 0.8, 0.9, 1.0], 2)
    found = formulas.overreach(distance, [1, 1, 1, 1, 1, 0, 0, 0, 0, 0], reach_pu=0.75)
    assert (found.full_pu, found.none_pu) == (0.7, 0.9)
    assert found.spread_pct == approx(100 * 0.2 / 0.8)
    assert found.beyond_reach_pct == approx(100 * 0.15 / 0.75)
    # A gap below the reach lowers m_x, and an element that never stops has no m_y.
    found = formulas.overreach(distance, [1, 1, 0, 1, 1, 1, 1, 1, 0, 1], reach_pu=0.75)
    assert found == formulas.Overreach(0.6, None, None, None)
    assert formulas.overreach(distance, [0] * 10, 0.75).beyond_reach_pct is None


@pytest.mark.parametrize(
    ("faulted", "tripped", "expected"),
    [
        ({"A": 0}, {"A": 1500}, "correct"),
        ({"A": 0}, {"B": 1500}, "wrong-phase"),
        ({"A": 0}, {"A": 1500, "B": 1500, "C": 1500}, "overtrip"),
        ({"A": 0}, {}, "no-trip"),
        ({"A": 0, "B": 0}, {"A": 1500}, "too-few"),
        ({"A": 0, "B": 0}, {"A": 1500, "B": 1600, "C": 1600}, "correct"),
        ({"A": 0, "B": 0}, {"A": 1500, "B": 5000, "C": 5000}, "sequential"),
        ({"A": 0, "B": 8000}, {"A": 1500, "B": 9500, "C": 9500}, "correct"),
        ({"A": 0, "B": 8000}, {"A": 1500, "B": 1500, "C": 1500}, "overtrip"),
        ({"A": 0, "B": 8000}, {"A": 9500, "B": 9500, "C": 1500}, "wrong-phase"),
    ],
)
def test_single_pole_classes(faulted, tripped, expected):
    assert formulas.pole_class(faulted, tripped, scatter_us=1000) == expected


def test_pair_rules():
    assert formulas.closed_together((100, 900), (800,))
    assert not formulas.closed_together((100, 900, 5000), (1000, 4000))
    assert not formulas.closed_together((100,), ())
    blocks = [formulas.block((500,), reverse) for reverse in ((400,), (500,), (600,), ())]
    assert blocks == ["ok", "ok", "late", "missing"]
    assert formulas.block((), ()) == "ok"
