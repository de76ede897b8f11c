import math

import numpy as np
import pytest
from support.relay_helpers import TYPES, both, closed, first_s, make_case, play, shoot, steps

from hiltest.network import solve
from hiltest.relay import RelaySettings, run_relays
from hiltest.relay.elements.tw87 import compare, location_pu
from hiltest.relay.waves import differentiate_smooth

IA, VA = 3, 0
LECTURE = RelaySettings(length_km=200, travel_us=692, test_mode=True).with_values(
    {"channel.delay_us": 1000}
)
TOLERANCE_US = 100 + 20


def inject(at_s, at_r, settings=None, **shape):
    settings = LECTURE.with_values(settings or {})
    terminals = {"S": steps(*at_s, **shape), "R": steps(*at_r, **shape)}
    return run_relays(terminals, {"S": settings, "R": settings})


def test_the_filter_turns_a_step_into_a_triangle_of_its_height():
    output = differentiate_smooth(np.repeat([0.0, 3.0], 40), 20)
    assert output[20:41] == pytest.approx(3 - 0.3 * np.abs(np.arange(-10, 11)))
    assert not output[:21].any() and not output[40:].any()


def test_the_lectures_internal_fault():
    assert compare(-838, -236, (-838, -236)) == (1074, 602)
    assert 200 * location_pu(171e-6, 516e-6, 692e-6) == pytest.approx(50.14, abs=0.01)
    outputs = inject([(171, IA, -838 / 400)], [(516, IA, -236 / 400)])
    assert all("TW87" in output.targets for output in outputs.values())
    assert outputs["S"].location_km == pytest.approx(50.14, abs=0.02)
    assert outputs["R"].location_km == pytest.approx(149.86, abs=0.02)


@pytest.mark.parametrize(("pickup", "trips"), [(1060, True), (1090, False)])
def test_the_relay_measures_the_lectures_operating_current(pickup, trips):
    fronts = [(171, IA, -838 / 400)], [(516, IA, -236 / 400)]
    # The anti-alias filter rounds the triangle's top by 4%.
    outputs = inject(*fronts, {"tw87.pickup_a": 0.96 * pickup / 400})
    assert ("TW87" in outputs["S"].targets) == trips


def test_the_lectures_external_fault():
    assert compare(768, -196, (768, -196)) == (572, 964)
    outputs = inject([(171, IA, 768 / 400)], [(863, IA, -196 / 400)])
    assert [(each.targets, each.location_km) for each in outputs.values()] == [((), None)] * 2


@pytest.mark.parametrize("place", [0.01, 0.25, 0.5, 0.99])
@pytest.mark.parametrize("inception_us", [0, 33, 71])
def test_200_km_takes_at_most_1892_us(place, inception_us):
    fronts = ([(inception_us + 692 * share, IA, 2)] for share in (place, 1 - place))
    for output in inject(*fronts).values():
        assert 1000 < first_s(output, "TW87") * 1e6 - inception_us <= 1892


@pytest.mark.parametrize(
    ("at_r", "lifted"),
    [
        ([(516, IA, -2)], None),
        ([(171 + 691, IA, 2)], {"tw87.margin_us": 0}),
        ([(516, IA, 2), (171 + 692, IA, -4)], {"tw87.exit_waves": "local"}),
    ],
    ids=["polarity", "location", "exiting wave"],
)
def test_each_check_restrains_alone(at_r, lifted):
    settings = {"tw87.exit_waves": "both"}
    assert not inject([(171, IA, 2)], at_r, settings)["S"].targets
    if lifted:
        assert inject([(171, IA, 2)], at_r, settings | lifted)["S"].targets


@pytest.mark.parametrize("rise_us", [60, 130, 400])
def test_slow_edges_are_no_waves_however_high(rise_us):
    fronts = [(300, IA, 50), (300, VA, -100)]
    assert closed(inject(fronts, fronts)["S"]) >= {"TW87", "TW32F"}
    assert not closed(inject(fronts, fronts, rise_us=rise_us)["S"]) & {"TW87", "TW32F", "TW32R"}


@pytest.mark.parametrize("volts", [0, 66])
def test_plain_steps_need_the_test_mode(volts):
    prefault = [volts * np.exp(-2j * np.pi * k / 3) for k in range(3)] + [0] * 3
    fronts = [(171, IA, 2)], [(516, IA, 2)]
    assert "TW87" in inject(*fronts, prefault=prefault)["S"].targets
    assert not inject(*fronts, {"test_mode": False}, prefault=prefault)["S"].targets


@pytest.mark.parametrize(("volts", "amperes"), [(-20, -2), (-20, 2), (20, -2), (20, 2)])
def test_tw32_compares_polarities(volts, amperes):
    output = inject([(171, VA, volts), (171, IA, amperes)], [])["S"]
    assert closed(output) & {"TW32F", "TW32R"} == {"TW32F" if volts * amperes < 0 else "TW32R"}


@pytest.mark.parametrize("length_km", [50, 161, 300])
@pytest.mark.parametrize("place", [0.1, 0.5, 0.85])
def test_tw87_times_follow_13_and_17(length_km, place):
    stimulus = solve(make_case({"line.length_km": length_km, "location_pu": place}))
    travel_us = stimulus.nameplate.travel_us
    fixed_us = length_km / (0.6 * 0.299792458) + 50 + 50 + 100
    for variant in ("local", "both"):
        outputs = play(stimulus, {"tw87.exit_waves": variant})
        for end, share in (("S", place), ("R", 1 - place)):
            wanted_us = fixed_us + travel_us * (1 if variant == "both" else 1 - 2 * share)
            taken_us = (first_s(outputs[end], "TW87") - stimulus.arrival_s[end]) * 1e6
            assert taken_us == pytest.approx(wanted_us, abs=TOLERANCE_US)


@pytest.mark.parametrize(("ohm", "degrees"), [(0.01, 90), (100, 90), (0.01, 20), (300, 50)])
def test_tw87_sensitivity_follows_8_and_9(ohm, degrees):
    # Two more lines on each bus make its surge impedance half the line's.
    buses = both(bus_capacitance_nf=0, adjacent=[{"length_km": 80}] * 2)
    values = {"location_pu": 0.4, "resistance_ohm": ohm, "point_on_wave_deg": degrees}
    stimulus = solve(make_case(buses | values))
    surge_ohm = (2 * 257.5 + 572.4) / 3
    peak_v = math.sqrt(2) * abs(stimulus.ends["S"].prefault[0]) * 4500
    step_a = peak_v * math.sin(math.radians(degrees)) / (surge_ohm + 2 * ohm)
    operate_a = 2 * step_a / 600 * (1 + (1 - 0.5) / (1 + 0.5))
    for share, trips in ((0.92, True), (1.02, False)):
        outputs = play(stimulus, {"tw87.pickup_a": share * operate_a})
        assert [("TW87" in output.targets) for output in outputs.values()] == [trips] * 2


def test_tw87_is_silent_at_voltage_zero_and_the_others_clear_the_fault():
    for output in shoot({"point_on_wave_deg": 0}).values():
        assert not closed(output) & {"TW87", "TW32F"}
        assert first_s(output, "TRIP") < 5e-3


@pytest.mark.parametrize("nanofarads", [2, 10, 100, 1000])
def test_tw87_trips_whatever_the_bus_capacitance(nanofarads):
    for output in shoot(both(bus_capacitance_nf=nanofarads)).values():
        assert "TW87" in output.targets


@pytest.mark.parametrize(
    "event",
    [
        {"fault": [], "lightning": [{"location_pu": 0.3, "peak_ka": -3}]},
        {"fault": [], "lightning": [{"location_pu": 0.3, "peak_ka": 3}]},
    ],
)
def test_supervision_keeps_lightning_from_tripping(event):
    stimulus = solve(make_case(event))
    assert "TW87" in play(stimulus, {"test_mode": True})["S"].targets
    assert not any(output.targets for output in play(stimulus).values())


@pytest.mark.parametrize("kind", TYPES)
def test_tw87_alone_trips_the_right_poles_and_the_summary_names_the_type(kind):
    outputs = shoot({"type": kind, "point_on_wave_deg": 80}, {"scheme.kind": "none"})
    poles = kind[0] if kind in ("AG", "BG", "CG") else "ABC"
    for output in outputs.values():
        moment_s = first_s(output, "TW87")
        assert "".join(p for p in "ABC" if first_s(output, f"TRIP{p}") == moment_s) == poles
        assert "".join(p for p in "ABC" if output.contacts[f"TRIP{p}"]) == poles
        assert output.fault_type == kind.replace("ABCG", "ABC")


@pytest.mark.parametrize(("kind", "place"), [("AG", 0.1), ("BC", 0.27), ("CG", 0.66), ("AB", 0.95)])
def test_location_from_two_ends_and_from_one(kind, place):
    stimulus = solve(make_case({"type": kind, "location_pu": place}))
    outputs = play(stimulus)
    assert outputs["S"].location_km == pytest.approx(161 * place, abs=0.03)
    assert outputs["R"].location_km == pytest.approx(161 * (1 - place), abs=0.03)
    alone = play(stimulus, ends="S")["S"]
    assert list(alone.locations_km) == ["one-ended", "impedance"]
    assert alone.location_km == pytest.approx(161 * place, abs=0.5)
    assert alone.locations_km["impedance"] == pytest.approx(161 * place, abs=5)


@pytest.mark.parametrize("place", [0.25, 0.5])
def test_a_faults_own_reflection_is_no_exiting_wave(place):
    outputs = shoot({"type": "BC", "location_pu": place})
    assert all("TW87" in output.targets for output in outputs.values())


def test_a_spike_at_the_threshold_is_never_read_backwards():
    directions = set()
    for amperes in np.geomspace(0.03, 0.6, 25):
        spike = [(171, IA, amperes), (174, IA, -amperes), (171, VA, -20)]
        directions |= closed(inject(spike, [])["S"]) & {"TW32F", "TW32R"}
    assert directions == {"TW32F"}


def test_a_wrong_travel_time_moves_the_location():
    stimulus = solve(make_case())
    output = play(stimulus, {"travel_us": 1.1 * stimulus.nameplate.travel_us})["S"]
    assert output.location_km == pytest.approx(161 * (1 - 0.4 / 1.1) / 2, abs=0.03)
