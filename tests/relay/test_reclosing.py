"""What a closed loop needs: a trip that resets, open poles, arming again, and switch-onto-fault."""

import numpy as np
import pytest
from support.relay_helpers import both, closed, edges_ms, first_s, make_case, play

from hiltest.network import solve
from hiltest.relay import run_relays, settings_for
from hiltest.relay.frontend import wideband_spans_s
from hiltest.signals import Trace, Waveform, sinusoids

CLOSE_MS = 300


def cycle(poles, faults, fault_ms=400):
    """Both breakers open after two cycles. S recloses, and R follows."""
    times_ms = {("S", "open"): 32, ("R", "open"): 36, ("S", "close"): CLOSE_MS, ("R", "close"): 340}
    switching = [
        {"device": f"breaker-{end}", "action": action, "phases": poles, "time_ms": time_ms}
        for (end, action), time_ms in times_ms.items()
    ]
    values = {"fault": faults, "switching": switching, "record.fault_ms": fault_ms}
    return solve(make_case(values | {"record.wideband_ms": 5} | both(breaker={})))


def poles(output):
    return "".join(pole for pole in "ABC" if output.contacts[f"TRIP{pole}"])


PASSING = {"type": "AG", "location_pu": 0.3, "duration_ms": 150}


@pytest.fixture(scope="module")
def cleared():
    return cycle("A", [PASSING])


def test_a_trip_resets_once_its_pole_is_open(cleared):
    for output in play(cleared).values():
        assert poles(output) == "A"
        assert edges_ms(output, "TRIPA") == pytest.approx([1.4, 101.4], abs=0.5)
    assert edges_ms(play(cleared, {"trip.minimum_ms": 0})["S"], "TRIP")[1] == pytest.approx(
        48, abs=8
    )
    assert len(play(cleared, {"trip.resets": False})["S"].contacts["TRIP"]) == 1


def test_a_trip_outlasts_its_cause_while_the_fault_current_flows():
    stimulus = solve(make_case({"record.fault_ms": 150, "record.wideband_ms": 5}))
    output = play(stimulus, {"profile": "sel-t400l"})["S"]
    assert edges_ms(output, "POTT")[-1] < 20 and len(output.contacts["TRIP"]) == 1


def test_an_open_pole_is_no_fault():
    opening = [{"device": f"breaker-{end}", "action": "open", "phases": "A"} for end in "SR"]
    values = {"fault": [], "switching": opening, "record.fault_ms": 90, "system.load_angle_deg": 30}
    stimulus = solve(make_case(values | {"record.wideband_ms": 5}))
    for output in play(stimulus).values():
        assert first_s(output, "OPENA") < 30e-3 and first_s(output, "OPENB") is None
        assert not output.targets
    assert first_s(play(stimulus, {"open_pole.enabled": False})["S"], "OPEN") is None


def test_a_second_fault_in_the_dead_time_needs_the_open_pole_logic():
    second = {"type": "BG", "location_pu": 0.9, "time_ms": 200, "resistance_ohm": 1}
    stimulus = cycle("A", [PASSING, second])
    for output in play(stimulus).values():
        assert 200 < edges_ms(output, "TRIPC")[0] < 225
    off = play(stimulus, {"open_pole.enabled": False})["S"]
    assert not any(200 < edge < 225 for edge in edges_ms(off, "TRIPC"))


def test_the_fast_elements_arm_again_after_a_reclose():
    later = {"type": "BG", "location_pu": 0.6, "time_ms": 700}
    stimulus = cycle("A", [PASSING, later], 730)
    output = play(stimulus)["S"]
    assert poles(output) == "AB" and edges_ms(output, "TRIPB")[0] < 703
    assert [round(edge / 100) for edge in edges_ms(output, "TW87")[::2]] == [0, 7]
    assert len(play(stimulus, {"rearm_ms": 1000})["S"].contacts["TW87"]) == 2
    # Only the breaker operations and the faults are sampled at 1 MHz.
    assert sum(stop - start for start, stop in wideband_spans_s(stimulus.ends["S"])) < 0.2


def test_closing_onto_a_fault_trips_at_once_and_closing_a_sound_line_does_not():
    stimulus = cycle("ABC", [{"type": "ABC", "location_pu": 0.95}])
    output = play(stimulus)["S"]
    assert CLOSE_MS < edges_ms(output, "SOTF")[0] == edges_ms(output, "TRIP")[2] < CLOSE_MS + 15
    off = play(stimulus, {"switch_onto_fault.enabled": False, "scheme.echo": False})["S"]
    assert not any(CLOSE_MS < edge < 340 for edge in edges_ms(off, "TRIP"))
    for output in play(cycle("ABC", [PASSING | {"type": "BC"}])).values():
        assert len(output.contacts["TRIP"]) == 2 and "SOTF" not in closed(output)


def test_reclosing_one_pole_onto_its_fault_trips_all_three():
    for output in play(cycle("A", [{"type": "AG", "location_pu": 0.3}])).values():
        assert edges_ms(output, "TRIPA")[2] == edges_ms(output, "TRIPB")[0] > CLOSE_MS


def test_the_breakers_status_shows_an_open_end_whose_voltage_stays_up():
    values = {"terminal.R.breaker_open": True, "location_pu": 0.95, "resistance_ohm": 150}
    stimulus = solve(make_case(values | {"point_on_wave_deg": 0}))
    settings = {end: settings_for(stimulus.nameplate, end) for end in "SR"}
    status = {"S": {"52A": (stimulus.start_s,)}, "R": {"52A": ()}}
    told = run_relays(stimulus.ends, settings, inputs=status)
    assert "ECHO" in closed(told["R"]) and told["S"].targets == ("TRIP", "POTT")
    assert first_s(told["S"], "OPEN") is None
    assert first_s(told["S"], "TRIP") < 8e-3
    assert first_s(run_relays(stimulus.ends, settings)["S"], "TRIP") > 30e-3


def test_phases_that_never_carried_load_are_not_open():
    volts = 66 * np.exp(-2j * np.pi * np.arange(3) / 3)
    change = np.array([-30, 0, 0, 8 * np.exp(-1.3j), 0, 0])
    fault = Trace(0, 1e4, sinusoids(change, 60, 0, 1e4, 1201))
    wave = Waveform(60, -0.1, 0.12, np.append(volts, np.zeros(3)), (fault,))
    output = run_relays({"S": wave}, {"S": settings_for(make_case().nameplate, "S")})["S"]
    assert first_s(output, "OPEN") is None and len(output.contacts["67G"]) == 1
