"""Line data in each form, and towers against published and textbook values."""

import math

import numpy as np
import pytest
from support.network_helpers import case_with, error, increments
from support.network_plain import carson_by_sum

from hiltest.errors import InputError
from hiltest.network import example_case, solve
from hiltest.network.earth import carson
from hiltest.network.lines import Untransposed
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


def test_a_lattice_tower_against_atps_line_constants():
    """ATP's result for 100 miles, as published with pyATP (tests/TestCases/latic.pch).

    One ground wire is steel, whose inner inductance a geometry cannot give. The resistance
    and reactance that ATP was given for the phases are those of this tube.
    """

    def wire(x_ft, tower_ft, midspan_ft, inches, ohm_per_mile, **more):
        place = {"x_m": x_ft * FOOT_M, "height_m": (tower_ft + 2 * midspan_ft) / 3 * FOOT_M}
        return place | {"radius_mm": inches * 12.7, "dc_ohm_per_km": ohm_per_mile / MILE_KM} | more

    bundle = {"core_radius_mm": 5.5, "bundle": 2, "bundle_spacing_m": 0.4572}
    tower = Tower(
        phase=[wire(x, 92, 45, 1.196, 0.0967, **bundle) for x in (0, -30, 30)],
        ground_wire=[wire(-22.58, 124, 98, 0.614, 0.6746), wire(22.58, 124, 98, 0.435, 4.74)],
    )
    ohms, farads = Untransposed(tower, 50, None).matrices(np.array([120j * math.pi]))
    lower = np.tril_indices(3)
    ohms, microsiemens = ohms[0][lower] * 100 * MILE_KM, farads[lower] * 120e8 * math.pi * MILE_KM
    assert ohms.real == pytest.approx([16.409, 11.392, 16.246, 11.287, 11.151, 16.054], rel=0.03)
    assert ohms.imag == pytest.approx([94.721, 36.324, 94.404, 37.430, 28.899, 96.556], rel=0.01)
    assert microsiemens == pytest.approx([625.43, -114.57, 603, -114.71, -38.33, 602.72], rel=0.002)


def test_a_quad_bundle_tower_against_veragrids_constants():
    """The matrices at 50 Hz in that program's test_acha, which models each sub-conductor."""
    wire = {"height_m": 27.5, "radius_mm": 10.5, "core_radius_mm": 4.5, "dc_ohm_per_km": 0.1363}
    wire |= {"bundle": 4, "bundle_spacing_m": 0.46}
    tower = Tower(phase=[wire | {"x_m": x} for x in (-12.65, 0, 12.65)])
    ohms, farads = Untransposed(tower, 100, None).matrices(np.array([100j * math.pi]))
    published = [0.08034 + 0.53832j, 0.04626 + 0.27333j, 0.04623 + 0.22981j]
    assert ohms[0, 0] == pytest.approx(published, rel=0.002)
    assert farads[0] * 1e8 * math.pi == pytest.approx([3.35963, -0.80958, -0.30514], rel=0.002)


def test_published_susceptances():
    published = np.diag([6.2998, 5.9597, 5.6386]) / 2
    published[[0, 0, 1], [1, 2, 2]] = -1.9958, -1.2595, -0.7417
    potential = np.linalg.inv((published + published.T) * 1e-6 / MILE_KM / (2 * math.pi * 60))
    expected = transposed(np.diag(potential), potential[[0, 0, 1], [1, 2, 2]])
    assert feeder_601(7.15)[1][:2] == pytest.approx(expected, rel=0.005)


@pytest.mark.parametrize("across_m", [0, 20, 300])
@pytest.mark.parametrize("earth_ohm_m", [0.1, 100, 1e4])
def test_carsons_series_against_his_integral(across_m, earth_ohm_m):
    s = 2 + 2j * math.pi * np.append(0, np.geomspace(1, 5e5, 30))
    ours = carson(np.sqrt(s * MU0 / earth_ohm_m), np.array([40 + 1j * across_m]))[:, 0]
    assert ours == pytest.approx(carson_by_sum(s, 40.0, across_m, earth_ohm_m, 4000), rel=3e-5)


CABLE = {"length_km": 30, "r1_ohm_per_km": 0.03, "x1_ohm_per_km": 0.19, "c1_nf_per_km": 190}
CABLE |= {"r0_ohm_per_km": 0.12, "x0_ohm_per_km": 0.21, "c0_nf_per_km": 190}


def test_a_cable_keeps_its_constants_at_the_power_frequency():
    plain, lossy = (case_with({"line": CABLE | more}) for more in ({}, {"cable": {}}))
    for key in ("r1_ohm", "x1_ohm", "r0_ohm", "x0_ohm"):
        assert getattr(lossy.nameplate, key) == pytest.approx(getattr(plain.nameplate, key))
    with pytest.raises(InputError, match="every resistance must be at least"):
        case_with({"line": CABLE | {"cable": {}, "r1_ohm_per_km": 0}})


@pytest.mark.parametrize("loss_tangent", [0, 0.01])
def test_a_cables_first_wave_has_the_textbook_attenuation(loss_tangent):
    """Measured between the solved waves at two distances, before anything comes back."""
    spectra, hz = [], np.array([3e4, 1e5])
    for km in (20, 26):
        line = CABLE | {"length_km": 60, "cable": {"loss_tangent": loss_tangent}}
        values = {"line": line, "terminal.S.bus_capacitance_nf": 0, "terminal.S.sir": 1000}
        stimulus = solve(case_with(values | {"record.fault_ms": 1}, type="BC", location_pu=km / 60))
        volts = increments(stimulus, int(stimulus.arrival_s["S"] * 1e6) - 12, 260)[1]
        assert np.abs(volts[:8]).max() < 2e-3 * np.abs(volts).max()
        slope = np.diff(volts) * np.minimum(1, np.linspace(2, 0, 259))
        spectra.append(np.abs(np.exp(-2j * np.pi * np.outer(hz, np.arange(259) / 1e6)) @ slope))
    # Both conductors as thin skins; 0.05 mH/km of the core's inductance is gone by then.
    ohms = np.sqrt(np.pi * hz * MU0) * (1.72e-8**0.5 / 0.02 + 2.8e-8**0.5 / 0.045) / 2e-3 / np.pi
    henries, farads = 0.19 / (120 * np.pi) - 0.05e-3, 190e-9
    nepers = (
        ohms / 2 / (henries / farads) ** 0.5 + np.pi * hz * (henries * farads) ** 0.5 * loss_tangent
    )
    assert np.log(spectra[0] / spectra[1]) / 6 == pytest.approx(nepers, rel=0.05)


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
