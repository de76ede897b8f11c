"""Loss of potential, frequency tracking, and the settings that each loop and end has apart."""

import dataclasses

import numpy as np
import pytest
from support.relay_helpers import both, closed, first_s, make_case, play, shoot

from hiltest.network import solve
from hiltest.relay import run_relays, settings_for
from hiltest.signals import Trace, Waveform, sinusoids


@pytest.mark.parametrize("rows", [(0,), (0, 1, 2)])
def test_a_blown_fuse_blocks_the_distance_elements(rows):
    load = solve(make_case({"fault": [], "system.load_angle_deg": 25, "record.fault_ms": 400}))
    wave = load.ends["S"]
    lost = Trace(0, 1e4, -wave.sample(0, 1e4, 4001)[list(rows)], rows)
    blown = dataclasses.replace(load, ends={"S": dataclasses.replace(wave, traces=(lost,))})
    output = play(blown, ends="S")["S"]
    assert first_s(output, "LOP") < 12e-3 and len(output.contacts["LOP"]) == 1
    assert not output.targets
    unsupervised = play(blown, {"loss_of_potential": False}, "S")["S"]
    assert "LOP" not in closed(unsupervised)
    assert unsupervised.targets or len(rows) == 1


def test_a_fault_at_a_weak_end_is_no_blown_fuse():
    for output in shoot(both(sir=5) | {"resistance_ohm": 100, "point_on_wave_deg": 0}).values():
        assert "LOP" not in closed(output)


@pytest.mark.parametrize("hertz", [55, 59.5, 65])
def test_the_fast_elements_work_5_hz_off_nominal(hertz):
    stimulus = solve(make_case({"system.frequency_hz": hertz, "record.prefault_ms": 200}))
    line = stimulus.nameplate
    at_60_hz = {"x1_ohm": line.x1_ohm * 60 / hertz, "x0_ohm": line.x0_ohm * 60 / hertz}
    tracked = play(stimulus, at_60_hz | {"frequency_hz": 60})["S"]
    assert {"TW87", "TD21", "POTT", "Z1"} <= set(tracked.targets)
    assert first_s(tracked, "TRIP") < 2e-3 and not closed(tracked) & {"TRIPB", "TRIPC"}
    assert tracked.locations_km["impedance"] == pytest.approx(0.3 * 161, abs=3)
    fixed = play(stimulus, {"frequency_hz": 60, "frequency_tracking": False})["S"]
    assert not closed(fixed) & {"TW87", "TD32F", "TD21"}


def test_the_relay_stays_armed_through_a_frequency_ramp():
    ramp = {"frequency_ramp": {"rate_hz_per_s": -5, "start_ms": -800}}
    assert first_s(shoot(ramp)["S"], "TRIP") < 2e-3
    assert first_s(shoot(ramp, {"frequency_tracking": False})["S"], "TRIP") > 5e-3


def test_settings_follow_the_stated_range_of_sources_and_never_the_shots():
    def held(values):
        return settings_for(make_case({"line.length_km": 50} | values).nameplate, "S")

    assert held(both(sir=0.1)) == held(both(sir=10)) == held({"terminal.R.sir": 3})
    narrow = held({"relay.S.sources": {"strongest_sir": 1, "weakest_sir": 2}})
    assert narrow.incremental.overcurrent_a > 2 * held({}).incremental.overcurrent_a
    assert narrow.overcurrent.pickup_a < 0.7 * held({}).overcurrent.pickup_a


@pytest.fixture(scope="module")
def faults():
    values = {"location_pu": 0.4, "point_on_wave_deg": 45, "record.fault_ms": 70}
    return {kind: solve(make_case(values | {"type": kind})) for kind in ("AG", "BC")}


@pytest.mark.parametrize(
    ("element", "phase", "ground"),
    [
        ("TD21", {"incremental.td21_reach_pu": 0.3}, {"incremental.td21_ground_reach_pu": 0.3}),
        ("HS21", {"incremental.hs21_reach_pu": 0.3}, {"incremental.hs21_ground_reach_pu": 0.3}),
        ("Z1", {"distance.zone1_secondary_ohm": 2}, {"distance.zone1_ground_secondary_ohm": 2}),
        ("Z2", {"distance.zone2_pu": 0.3}, {"distance.zone2_ground_pu": 0.3}),
        ("Z2T", {"distance.zone2_delay_ms": 90}, {"distance.zone2_ground_delay_ms": 90}),
        ("TD67", {"incremental.overcurrent_a": 40}, {"incremental.ground_overcurrent_a": 40}),
        ("TW87", {"tw87.overcurrent_a": 40}, {"tw87.ground_overcurrent_a": 40}),
        ("TD21", {"disabled": ["TD21P"]}, {"disabled": ["TD21G"]}),
    ],
)
def test_phase_and_ground_are_set_apart(faults, element, phase, ground):
    usual = {"distance.zone2_delay_ms": 20, "tw87.overcurrent_a": 1}
    plate = make_case({f"relay.S.{key}": value for key, value in usual.items()}).nameplate
    complete = {"S": settings_for(plate, "S")}
    for held_off, changes in (("BC", phase), ("AG", ground)):
        for kind, stimulus in faults.items():
            intended = dataclasses.replace(
                stimulus, nameplate=plate.model_copy(update={"relay": complete})
            )
            assert (element in closed(play(intended, changes)["S"])) == (kind != held_off)


def test_the_directional_thresholds_are_impedances(faults):
    line_ohm = 161 * abs(0.02 + 0.33j) * 600 / 4500
    smooth = {"point_on_wave_deg": 0}
    ahead, behind = (solve(make_case(smooth | {"place": place})) for place in ("line", "behind-S"))
    # The source behind is half the line. Ahead are the line and the other source.
    for stimulus, key, name, seen_pu in (
        (ahead, "forward", "TD32F", 0.5),
        (behind, "reverse", "TD32R", 1.5),
    ):
        for share in (0.8, 1.3):
            settings = {f"incremental.{key}_secondary_ohm": share * seen_pu * line_ohm}
            assert (name in closed(play(stimulus, settings, "S")["S"])) == (share < 1)


def test_tw87_is_blocked_around_a_tap(faults):
    for place, trips in ((0.42, False), (0.46, True)):
        output = play(faults["AG"], {"tw87.blocked_pu": [[place, 0.05]]})["S"]
        assert ("TW87" in output.targets) == trips


@pytest.mark.parametrize("vt_side", ["bus", "line"])
@pytest.mark.parametrize("ccvt", [None, {"suppression": "active"}])
def test_td32_is_right_through_a_series_capacitor_that_inverts_the_current(vt_side, ccvt):
    # The bank has more reactance than the source behind it.
    plant = both(sir=0.2, ccvt=ccvt) | {"series_capacitor": [{"reactance_ohm": 25}]}
    plant |= {"terminal.S.vt_side": vt_side, "location_pu": 0.05, "record.fault_ms": 18}
    for place, wanted in (("line", ("TD32F", "TD32F")), ("behind-S", ("TD32R", "TD32F"))):
        for kind, angle in (("AG", 0), ("BC", 90), ("ABC", 160)):
            outputs = shoot(plant | {"place": place, "type": kind, "point_on_wave_deg": angle})
            found = [closed(output) & {"TD32F", "TD32R"} for output in outputs.values()]
            assert found == [{name} for name in wanted]


@pytest.mark.parametrize("degrees", [0, 20, 80, 120, 160])
def test_td32_takes_a_test_sets_step_of_phasors_which_has_no_offset(degrees):
    turn = np.exp(1j * np.radians(degrees))
    healthy = np.append(66 * np.exp(-2j * np.pi * np.arange(3) / 3), np.zeros(3))
    change = sinusoids(turn * np.array([-35, 0, 0, 10 * np.exp(-1.4j), 0, 0]), 60, 0, 1e4, 201)
    wave = Waveform(60, -0.06, 0.02, turn * healthy, (Trace(0, 1e4, change),))
    output = run_relays({"S": wave}, {"S": settings_for(make_case().nameplate, "S")})["S"]
    assert closed(output) & {"TD32F", "TD32R"} == {"TD32F"}
