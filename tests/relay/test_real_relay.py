"""The reference relay with a time-domain relay's settings, against that relay's measured times."""

import pytest
from support.real_relay import MEASURED_MS, laboratory, median_times_ms
from support.relay_helpers import closed, make_case

from hiltest.benches import open_bench
from hiltest.relay import active_elements, describe_settings, load_relay_settings, settings_for
from hiltest.signals import Nameplate

HEADER = "samples/settings/t400l-made-up.HDR"


@pytest.mark.parametrize("place", MEASURED_MS)
def test_the_median_times_are_the_real_relays(place):
    found = median_times_ms(place)
    for name, real_ms in MEASURED_MS[place].items():
        assert found[name] == (real_ms and pytest.approx(real_ms, abs=0.3)), name


@pytest.mark.parametrize("place", ["behind-S", "behind-R", "parallel"])
def test_like_the_real_relay_it_holds_for_external_faults(place):
    for kind, angle in (("AG", 0), ("ABC", 90)):
        values = {"type": kind, "point_on_wave_deg": angle, "place": place, "location_pu": 0.01}
        assert not any(output.targets for output in laboratory(values)[1].values())


def test_a_header_sets_the_relay_with_only_its_own_elements(shared, tmp_path):
    settings = settings_for(Nameplate(), "S", load_relay_settings(shared / HEADER))
    assert active_elements(settings) == ("TW87", "TW32", "TD32", "TD21", "POTT", "LOP")
    assert "TD21 0.72 and 0.66 pu" in describe_settings(settings)[-1]
    line = {"line.length_km": 120, "system.voltage_kv": 230, "location_pu": 0.2}
    line |= {f"line.{key}_ohm_per_km": ohm for key, ohm in (("x1", 0.48), ("x0", 1.45))}
    line |= {"line.c1_nf_per_km": 9.0, "line.c0_nf_per_km": 6.0}
    line |= {f"terminal.{end}.{k}_ratio": n for end in "SR" for k, n in (("ct", 400), ("vt", 2000))}
    with open_bench("model", results=None, relay_settings=[f"S={shared / HEADER}"]) as bench:
        shot = bench.fire(make_case(line))
    at_s, at_r = ({n for n, c in shot.relays[e].contacts.items() if c.operate_us} for e in "SR")
    assert at_s >= {"TW87", "TD21", "TRIPA", "TRIPB", "TRIPC"} and not at_s & {"Z1", "Z2", "67G"}
    assert "Z2" in at_r and "TRIPB" not in at_r


def test_without_line_data_it_says_that_only_overcurrent_is_active():
    settings = settings_for(Nameplate(), "S")
    assert active_elements(settings) == ("OC",)
    assert "only overcurrent was active" in describe_settings(settings)[0]


def test_a_line_fault_just_after_an_external_one_finds_it_resting():
    external = {"type": "AG", "place": "behind-R", "location_pu": 0.5, "duration_ms": 20}
    external["resistance_ohm"] = 100
    for time_ms, trips in ((180, False), (450, True)):
        faults = [external, {"type": "BG", "location_pu": 0.17, "time_ms": time_ms}]
        values = {"fault": faults, "record.fault_ms": time_ms + 20, "terminal.S.breaker": {}}
        assert ("TRIP" in closed(laboratory(values)[1]["S"])) == trips


def test_a_fault_in_the_middle_of_the_second_circuit_does_not_look_forward_at_both_ends():
    # The current in the healthy circuit is small and reverses, and its charging turns the torque.
    bank = {"reactance_ohm": 35, "location_pu": 1}
    values = {"series_capacitor": [bank, bank | {"place": "parallel"}], "place": "parallel"}
    values |= {"terminal.S.sir": 0.256, "terminal.R.sir": 0.147, "system.load_angle_deg": 15}
    sensitive = {"incremental.ground_overcurrent_a": 0.05}
    outputs = laboratory(values | {"location_pu": 0.5, "point_on_wave_deg": 70}, sensitive)[1]
    assert not all("TD32F" in closed(output) for output in outputs.values())
