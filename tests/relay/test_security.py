from dataclasses import replace

import numpy as np
import pytest
from support.relay_helpers import (
    both,
    closed,
    external_event,
    false_trips,
    make_case,
    other_event,
    play,
    wrong_poles,
)

from hiltest.network import solve
from hiltest.relay import mho
from hiltest.relay.elements import directional, keying, td21, td67, tw87, zones


def draws(quick, full):
    return [range(quick), pytest.param(range(quick, full), marks=pytest.mark.study)]


@pytest.mark.parametrize("seeds", draws(40, 2400), ids=["sample", "study"])
def test_no_external_fault_switching_stroke_or_swing_trips(seeds):
    assert false_trips(seeds) == {}


@pytest.mark.parametrize("seeds", draws(8, 400), ids=["sample", "study"])
def test_no_type_test_shape_or_drifting_frequency_trips(seeds):
    assert false_trips(seeds, other_event) == {}


@pytest.mark.parametrize("seeds", draws(30, 1000), ids=["sample", "study"])
def test_every_metallic_internal_fault_trips_the_right_poles_at_both_ends(seeds):
    assert wrong_poles(seeds) == {}


def never(relay, *_):
    return relay.never()


def no_area(relay, each):
    return np.zeros((6, 1))


LONG_AND_WEAK = both(sir=2) | {"line.length_km": 350, "place": "behind-R", "location_pu": 0.01}
STROKE = {"phase": "A", "location_pu": 0.5, "peak_ka": -8, "point_on_wave_deg": 70}
STRUCK = both(sir=0.2) | {"line.length_km": 300, "fault": [], "lightning": [STROKE]}
CURES = {
    "CT saturation": (external_event(2570), keying, "_unsettled_external_fault", never),
    "ringing after clearing": (external_event(3700), zones, "_FRESH_CYCLES", 1000),
    "charging current": (external_event(5380), directional, "_CHARGING_MARGIN", 0),
    "standing unbalance": (external_event(12761), directional, "_ASYMMETRY", 0.05),
    "a stroke's reflections": (external_event(498727501388), tw87, "_STILL_COMING", -10),
    "an opening pole": (external_event(498727501926), mho, "_RINGING_OF_LOAD", 0),
    "a saturated second half-wave": (
        external_event(498727502400),
        td21,
        "_FIRST_HALF_WAVE_CYCLES",
        1,
    ),
    "ringing at the reach point": (LONG_AND_WEAK | {"type": "ABC"}, td21, "ringing_area", no_area),
    "a stroke's charge": (STRUCK, td67, "_FAULT_FLUX", 0),
}


@pytest.mark.parametrize("cure", CURES)
def test_each_cure_is_needed(cure, monkeypatch):
    values, module, name, without = CURES[cure]
    stimulus = solve(make_case(values))
    assert not any(output.targets for output in play(stimulus).values())
    monkeypatch.setattr(module, name, without)
    assert any(output.targets for output in play(stimulus).values())


def test_a_swing_between_weak_sources_needs_the_centre_voltage():
    values = both(sir=10) | {"line.length_km": 40, "fault": [], "swing": {"slip_hz": 4}}
    swing = solve(make_case(values | {"record.fault_ms": 300}))
    assert "Z1" in play(swing, {"swing.centre_voltage": False})["S"].targets
    for output in play(swing).values():
        assert "OSB" in closed(output) and not output.targets


def test_tw87_holds_if_the_other_end_saw_its_wave_come_from_the_bus(monkeypatch):
    assert false_trips([3400]) == {}
    stimulus = solve(make_case())
    far = stimulus.ends["R"]
    turned = np.array([[-1]] * 3 + [[1]] * 3)
    traces = tuple(replace(trace, values=trace.values * turned) for trace in far.traces)
    stimulus = replace(stimulus, ends=stimulus.ends | {"R": replace(far, traces=traces)})
    assert "TW87" not in play(stimulus, {"ccvt": True})["S"].targets
    monkeypatch.setattr(tw87, "_behind_either_end", never)
    assert "TW87" in play(stimulus, {"ccvt": True})["S"].targets


def test_a_healthy_phase_whose_current_vanishes_in_a_fault_is_not_open():
    assert wrong_poles([1119291100100]) == {}
