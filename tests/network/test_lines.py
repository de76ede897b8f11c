"""Line data in each form, and towers against published and textbook values."""

import math

import numpy as np
import pytest
from scipy import integrate
from support.network_helpers import case_with, error, increments

from hiltest.network import example_case, solve
from hiltest.network.plant import Tower
from hiltest.network.towers import MU0, tower_constants

FOOT_M, MILE_KM = 0.3048, 1.609344


def feeder_601(neutral_radius_mm):
    """Configuration 601 of the IEEE 13-node test feeder: 556,500 26/7 ACSR, neutral 4/0 6/1."""
    phase = {"radius_mm": 11.773, "core_radius_mm": 4.33, "dc_ohm_per_km": 0.1859 / MILE_KM}
    neutral = {"radius_mm": neutral_radius_mm, "dc_ohm_per_km": 0.592 / MILE_KM}
    tower = Tower(
        phase=[{"x_m": x * FOOT_M, "height_m": 28 * FOOT_M, **phase} for x in (2.5, 0, 7)],
        ground_wire=[{"x_m": 4 * FOOT_M, "height_m": 24 * FOOT_M, **neutral}],
    )
    return tower_constants(tower, 100, None, np.array([2j * math.pi * 60]))


def transposed(own, mutual):
    return np.mean(own) - np.mean(mutual), np.mean(own) + 2 * np.mean(mutual)


def test_published_impedances():
    one, zero = transposed(
        [0.3465 + 1.0179j, 0.3375 + 1.0478j, 0.3414 + 1.0348j],
        [0.1560 + 0.5017j, 0.1580 + 0.4236j, 0.1535 + 0.3849j],
    )
    # The solid wire that has the neutral's published geometric mean radius.
    ohms = feeder_601(0.00814 * FOOT_M * 1e3 * math.exp(0.25))[0][:, 0] * MILE_KM
    assert ohms[0] == pytest.approx(one, rel=0.005)
    assert ohms[1] == pytest.approx(zero, rel=0.01)


def test_published_susceptances():
    published = np.diag([6.2998, 5.9597, 5.6386]) / 2
    published[[0, 0, 1], [1, 2, 2]] = -1.9958, -1.2595, -0.7417
    potential = np.linalg.inv((published + published.T) * 1e-6 / MILE_KM / (2 * math.pi * 60))
    expected = transposed(np.diag(potential), potential[[0, 0, 1], [1, 2, 2]])
    assert feeder_601(7.15)[1][:2] == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("hz", [60, 1e4, 3e5])
def test_earth_return_and_skin_effect_against_carsons_integral(hz):
    wire = {"height_m": 20, "radius_mm": 15, "dc_ohm_per_km": 0.04}
    tower = Tower(phase=[{"x_m": x, **wire} for x in (-10, 0, 10)])
    s = 2j * math.pi * hz

    def earth(x):
        def integrand(k):
            return np.exp(-40 * k) * np.cos(k * x) / (k + np.sqrt(k * k + s * MU0 / 100))

        area = integrate.quad(integrand, 0, 1, complex_func=True, points=[1e-3, 1e-2, 0.1])[0]
        return s * MU0 / math.pi * (area + np.log(math.hypot(40, x) / (x or 0.015)) / 2) * 1e3

    # The conductor's own impedance by its limits at low and high frequency.
    resistivity = 0.04e-3 * math.pi * 0.015**2
    skin = 0.01 + np.sqrt(s * MU0 * resistivity) / (2 * math.pi * 0.015) * 1e3
    inner = 0.0407 + s * MU0 / (8 * math.pi) * 1e3 if hz == 60 else skin
    one, zero = transposed([earth(0) + inner], [earth(10), earth(10), earth(20)])
    ohms = tower_constants(tower, 100, None, np.array([s]))[0][:, 0]
    assert (ohms[0].real, ohms[0].imag) == pytest.approx((one.real, one.imag), rel=0.06)
    assert ohms[0].imag == pytest.approx(one.imag, rel=0.002)
    assert ohms[1] == pytest.approx(zero, rel=0.015)
    assert ohms[1].real == pytest.approx(zero.real, rel=0.04)


def test_fronts_round_with_distance_and_the_ground_mode_more():
    rises = []
    for km in (50, 150, 300):
        # No capacitance and a weak source leave the end open, and the front as it came.
        values = {"line": {"tower": "400kV", "length_km": 600}, "record.fault_ms": 2}
        values |= {"terminal.S.bus_capacitance_nf": 0, "terminal.S.sir": 1000}
        stimulus = solve(case_with(values, location_pu=km / 600))
        rows = increments(stimulus, int(stimulus.arrival_s["S"] * 1e6) - 5, 320)
        modes = np.abs([rows[0] - rows[1], rows[:3].sum(axis=0)])
        rises.append([np.diff(np.interp([0.1, 0.6], m / m[-1], np.arange(320)))[0] for m in modes])
    aerial, ground = np.transpose(rises)
    assert (np.diff(aerial) > 0.5).all()
    assert (np.diff(ground) > 5).all()
    assert (ground > 4 * aerial).all()


@pytest.mark.parametrize("kv", [138, 220, 345, 400, 500, 765])
def test_a_nameplate_is_enough(kv):
    line = {"tower": "auto", "length_km": 100}
    plate = case_with({"system.voltage_kv": kv, "line": line}).nameplate
    assert 30 < plate.x1_ohm < 52
    assert 2.3 < plate.x0_ohm / plate.x1_ohm < 3.6
    assert 250 < plate.surge_ohm < 400
    assert 333.6 < plate.travel_us < 338


def test_relay_settings_and_source_ohms_give_the_same_circuit():
    one, zero = 161 * (0.02 + 0.33j), 161 * (0.25 + 1.05j)
    line = {"length_km": 161, "travel_us": 547.27329}
    for name, ohms in (("z1", one), ("z0", zero)):
        line[f"{name}_secondary_ohm"] = abs(ohms) * 600 / 4500
        line[f"{name}_angle_deg"] = float(np.angle(ohms, deg=True))
    source = {"r1_ohm": one.real, "x1_ohm": one.imag, "r0_ohm": zero.real, "x0_ohm": zero.imag}
    values = {f"terminal.S.{key}": value / 2 for key, value in source.items()}
    case = case_with({"line": line, **values}, type="BC")
    assert case.nameplate.x0_ohm == pytest.approx(example_case().nameplate.x0_ohm)
    ours, theirs = (increments(solve(c), 0, 5000) for c in (case, case_with(type="BC")))
    assert error(ours, theirs) < 1e-4


def test_two_equal_sections_are_one_line():
    tower = {"tower": "500kV", "length_km": 161}
    sections = [tower | {"length_km": km} for km in (100, 61)]
    whole, parts = (solve(case_with({"line": v})) for v in (tower, {"section": sections}))
    assert error(increments(parts, 0, 9000), increments(whole, 0, 9000)) < 1e-4


def test_towers_couple_less_when_further_apart():
    def residual(separation_m):
        values = {"line": {"tower": "500kV", "length_km": 161}, "record.fault_ms": 10}
        values["parallel"] = {"separation_m": separation_m}
        # With one end open, only induction drives a zero-sequence voltage along the line.
        values["terminal.R.breaker_open"] = True
        rows = increments(solve(case_with(values, place="parallel", location_pu=1)), 0, 10_000)
        return np.abs((rows[6:9] - rows[:3]).sum(axis=0).mean())

    assert residual(40) > 3 * residual(3000)
