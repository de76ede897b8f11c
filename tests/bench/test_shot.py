"""The main job, through the shipped drivers and the reference relay."""

import pytest
from support.bench_helpers import short_case

import hiltest
from hiltest.bench.steps import Step, line_steps, step_stimulus
from hiltest.errors import InputError, LimitError
from hiltest.network import example_case
from hiltest.results import Results
from hiltest.signals import Nameplate


@pytest.fixture(scope="module", params=["sim", "sim-cmc"])
def opened(request, tmp_path_factory):
    with hiltest.open_bench(request.param, results=tmp_path_factory.mktemp("results")) as bench:
        yield bench


def test_an_internal_fault_trips_both_relays_and_is_stored(opened):
    shot = opened.fire(example_case())
    s, r = shot.relays["S"], shot.relays["R"]
    assert shot.simulated and not shot.warnings
    for relay, travel_us in ((s, 164.182), (r, 383.091)):
        assert relay.tripped and relay.contacts["TW87"].operated
        assert relay.arrival_source == "monitor"
        assert relay.arrival_us == pytest.approx(travel_us, abs=0.5)
        assert relay.from_inception_us - relay.operate_us == pytest.approx(
            relay.arrival_us, abs=0.01
        )
        assert 500 < relay.operate_us < 2000
    assert shot.scheme_us == max(s.operate_us, r.operate_us)
    with Results(opened.store.folder, read_only=True) as results:
        stored = results.shot(shot.id)
    assert stored.relays == shot.relays
    assert hiltest.Case.model_validate(stored.stimulus["case"]) == example_case()
    assert stored.bench.instruments["awg1"].model == "33522B"
    assert set(stored.waveforms["S"]) == {"overview", "planned", "slow", "fast", "captured"}


def test_an_external_fault_trips_neither(opened):
    place = "behind-S" if opened.info.name == "sim" else "behind-R"
    shot = opened.fire(example_case().with_values({"place": place}))
    assert not any(relay.tripped or relay.misoperation for relay in shot.relays.values())
    assert shot.scheme_us is None
    assert shot.relays[place[-1]].contacts["TW32R"].operated


def test_without_the_fast_source_tw87_stays_silent(opened):
    shot = opened.fire(example_case(), fast=False)
    for relay in shot.relays.values():
        assert not relay.contacts["TW87"].operated
        assert relay.tripped and relay.arrival_source == "programmed"
        assert relay.uncertainty_us > 50


def test_a_fault_at_voltage_zero_is_timed_from_the_programmed_instant(opened):
    shot = opened.fire(example_case().with_values({"point_on_wave_deg": 0}))
    assert {relay.arrival_source for relay in shot.relays.values()} == {"programmed"}
    assert all(0.5 < relay.uncertainty_us < 2 for relay in shot.relays.values())


def test_only_a_sample_based_source_plays_a_swing(opened):
    swing = short_case(fault=[], swing={"peak_deg": 120}, **{"record.fault_ms": 200})
    if opened.info.name == "sim":
        assert not opened.fire(swing).relays["S"].tripped
    else:
        with pytest.raises(LimitError, match="sample-based"):
            opened.fire(swing)


def test_plain_steps_operate_tw87_in_test_mode():
    line = Nameplate(travel_us=500, length_km=150)
    with hiltest.open_bench("sim", results=None, relay_settings={"test_mode": True}) as bench:
        inside = bench.fire(step_stimulus(line_steps(500, 0.2), line))
        assert bench.links["S"].summary().location == pytest.approx(30, abs=0.02)
        waves = line_steps(500, place="behind-R")
        outside = bench.fire(step_stimulus(waves, line, voltage_v=66.4))
    assert [relay.arrival_us for relay in inside.relays.values()] == pytest.approx(
        [100, 400], abs=0.05
    )
    assert all(relay.tripped for relay in inside.relays.values())
    assert not any(relay.tripped for relay in outside.relays.values())


def test_typed_steps():
    assert Step.parse("r.ia = -3 @ 547.3") == Step(end="R", input="IA", amplitude=-3, time_us=547.3)
    for text, cause in (("S.IA", "write it like"), ("S.ID=3", "input"), ("S.IA=nan", "amplitude")):
        with pytest.raises(InputError, match=cause):
            Step.parse(text)


def test_the_model_bench_repeats_itself_and_can_play_one_end():
    with hiltest.open_bench("model", results=None, defects=["slow-contact:R"]) as bench:
        first, facts = bench.fire(example_case()), bench.info.simulation
    with hiltest.open_bench("model", results=None, **facts) as bench:
        assert bench.fire(example_case()).relays == first.relays
    assert first.scheme_us == first.relays["R"].operate_us > 4000
    with hiltest.open_bench("model", results=None, ends=["R"]) as bench:
        alone = bench.fire(example_case())
    assert list(alone.relays) == ["R"] and not alone.relays["R"].contacts["TW87"].operated
