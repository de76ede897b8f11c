import itertools

import numpy as np
import pytest
from support.relay_helpers import both, closed, first_s, make_case, play, shoot

from hiltest.network import solve
from hiltest.relay.elements.out_of_step import inner_share


def at_s(values, settings=None):
    return shoot(values, settings, "S")["S"]


@pytest.fixture(scope="module")
def along_the_line():
    """Relay S for 12 metallic faults at each place, at the paper's SIR of 1.4."""
    return {
        place: [
            at_s(both(sir=1.4) | {"type": kind, "location_pu": place, "point_on_wave_deg": angle})
            for kind, angle in itertools.product(("AG", "BC", "CAG"), (0, 45, 90, 135))
        ]
        for place in (0.1, 0.4, 0.55, 0.7, 0.75 * 1.05, 0.8 * 1.05)
    }


def share(outputs, name):
    return np.mean([name in output.targets for output in outputs])


def test_td21_is_faster_than_zone_1(along_the_line):
    pairs = [
        (first_s(output, "TD21"), first_s(output, "Z1"))
        for outputs in along_the_line.values()
        for output in outputs
        if "TD21" in output.targets
    ]
    td21_s, zone1_s = np.transpose(pairs)
    assert len(pairs) >= 24
    assert np.mean(td21_s < zone1_s) > 0.9
    assert np.mean(zone1_s - td21_s) > 1.5e-3


def test_td21_loses_dependability_toward_its_reach_and_zone_1_does_not(along_the_line):
    shares = [share(outputs, "TD21") for outputs in along_the_line.values()]
    assert shares[0] == 1 and shares[3] < 0.5
    assert shares == sorted(shares, reverse=True)
    assert share(along_the_line[0.7], "Z1") == 1


def test_overreach_is_under_5_percent(along_the_line):
    assert share(along_the_line[0.75 * 1.05], "TD21") == 0
    assert share(along_the_line[0.75 * 1.05], "HS21") == 0
    assert share(along_the_line[0.8 * 1.05], "Z1") == 0


@pytest.mark.parametrize("kind", ["AG", "BG", "CG", "AB", "BC", "CA"])
def test_every_loop_measures_reach_and_direction(kind):
    ahead = closed(at_s({"type": kind}))
    assert ahead >= {"TD32F", "TD21", "HS32F", "HS21", "32F", "67Q", "Z1", "Z2", "PILOT"}
    assert ("67G" in ahead) == kind.endswith("G")
    assert not ahead & {"TD32R", "HS32R", "32R"}
    assert closed(at_s({"type": kind, "place": "behind-S"})) == {"TW32R", "TD32R", "HS32R", "32R"}


def test_a_capacitive_bus_on_a_weak_source_does_not_look_like_a_fault_behind():
    values = {"terminal.R.sir": 4.4, "type": "ABG", "location_pu": 0, "point_on_wave_deg": 348}
    output = shoot(both(bus_capacitance_nf=170) | values)["R"]
    assert "TD32R" not in closed(output) and "POTT" in output.targets


def test_short_windows_speed_up_close_faults_only():
    def saving_s(place):
        stimulus = solve(make_case(both(sir=2) | {"location_pu": place}))
        full, variable = (
            first_s(play(stimulus, {"distance.variable_filtering": on}, "S")["S"], "Z1")
            for on in (False, True)
        )
        return full - variable

    assert saving_s(0.1) > 6e-3
    assert saving_s(0.78) == 0


@pytest.mark.parametrize(
    ("polarising", "trips"), [("memory", True), ("adaptive", False), ("cross", False)]
)
def test_a_frequency_ramp_trips_only_a_long_memory(polarising, trips):
    ramp = {"fault": [], "frequency_ramp": {"rate_hz_per_s": -9}, "record.fault_ms": 700}
    output = at_s(ramp, {"distance.polarising": polarising, "frequency_tracking": False})
    assert output.targets == (("TRIP", "Z1") if trips else ())


@pytest.mark.parametrize("polarising", ["memory", "adaptive"])
def test_memory_gives_a_fault_without_voltage_its_direction(polarising):
    bolted = {"type": "ABC", "location_pu": 0, "resistance_ohm": 0, "record.fault_ms": 120}
    settings = {"distance.polarising": polarising}
    assert len(at_s(bolted, settings).contacts["Z1"]) == 1
    assert not at_s(bolted | {"place": "behind-S"}, settings).targets


def test_cross_polarising_covers_more_resistance_than_self_polarising():
    values = both(sir=2) | {"location_pu": 0.1, "resistance_ohm": 25}
    assert "Z1" not in at_s(values, {"distance.polarising": "self"}).targets
    assert "Z1" in at_s(values, {"distance.polarising": "cross"}).targets


@pytest.mark.parametrize("encroachment", [False, True])
def test_load_encroachment_keeps_heavy_load_out_of_the_pilot_zone(encroachment):
    load = {"fault": [], "system.load_angle_deg": 45}
    output = at_s(load, {"distance.load_encroachment": encroachment, "swing.blocking": False})
    assert ("PILOT" in closed(output)) != encroachment


def test_directional_overcurrent_clears_a_fault_beyond_the_mho():
    outputs = shoot({"resistance_ohm": 200}, {"scheme.keying": ["67"], "disabled": ["TW87"]})
    assert [output.targets for output in outputs.values()] == [("TRIP", "POTT")] * 2
    assert not shoot({"resistance_ohm": 200}, {"scheme.keying": ["Z2"]})["S"].contacts["POTT"]


def test_zone_2_backs_up_after_its_delay():
    output = at_s({"location_pu": 0.95, "record.fault_ms": 350})
    assert output.targets == ("TRIP", "Z2T")
    assert 0.3 < first_s(output, "TRIP") < 0.325


def test_a_swing_trips_zone_1_unless_it_is_blocked():
    swing = solve(make_case({"fault": [], "swing": {"slip_hz": 2}, "record.fault_ms": 600}))
    assert "Z1" in play(swing, {"swing.blocking": False})["S"].targets
    for output in play(swing).values():
        assert "OSB" in closed(output) and not output.targets


def test_a_three_phase_fault_in_a_swing_needs_the_inner_blinders():
    waits_s = []
    for slip_hz in (1.5, 3):
        swing = {"slip_hz": slip_hz, "start_ms": -550 / slip_hz}
        stimulus = solve(make_case({"type": "ABC", "swing": swing, "record.fault_ms": 400}))
        for output in play(stimulus, {"swing.inner_blinders": False}).values():
            assert first_s(output, "OSB") < 0 and not output.targets
        outputs = play(stimulus)
        assert all("Z1" in output.targets for output in outputs.values())
        waits_s.append(first_s(outputs["S"], "TRIP"))
    # The timer adapts: twice the slip, half the wait.
    assert waits_s[0] / waits_s[1] == pytest.approx(2, rel=0.2)


def test_the_adaptive_timer_is_exact_between_stiff_sources():
    def degrees(ohm):
        return np.degrees(2 * np.arctan(1 / (2 * ohm)))

    wanted = (360 - 2 * degrees(0.2)) / (degrees(0.8) - degrees(1.3))
    assert inner_share(1, 0.2, 0.8, 1.3) == pytest.approx(wanted)


def test_a_ccvt_at_sir_10_overreaches_the_plain_zone_1_and_not_the_adaptive_one():
    weak = both(sir=10, ccvt={"suppression": "active"}) | {"line.length_km": 50}
    overreach = {False: 0, True: 0}
    for kind, angle in itertools.product(("AG", "BC"), (0, 45, 90, 135)):
        fault = {"type": kind, "point_on_wave_deg": angle, "record.fault_ms": 80}
        stimulus = solve(make_case(weak | fault | {"location_pu": 0.86}))
        for adaptive in overreach:
            output = play(stimulus, {"distance.ccvt_logic": adaptive}, "S")["S"]
            overreach[adaptive] += "Z1" in output.targets
        assert "Z1" in at_s(weak | fault | {"location_pu": 0.7}).targets
    assert overreach[False] >= 4 and overreach[True] == 0


def test_the_adaptive_reach_costs_no_time_on_a_strong_system():
    stimulus = solve(make_case(both(sir=0.2, ccvt={})))
    plain, adaptive = (
        first_s(play(stimulus, {"distance.ccvt_logic": on}, "S")["S"], "Z1") for on in (False, True)
    )
    assert adaptive - plain < 1e-3
