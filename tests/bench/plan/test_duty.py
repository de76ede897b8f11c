"""Limits count both polarities, the waves, and what an amplifier does at its own terminals."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from support.bench_helpers import short_case, small_bench, small_table

from hiltest.bench.demands import demands
from hiltest.bench.instruments import SourceLimits
from hiltest.bench.plan.planner import Abilities, plan
from hiltest.bench.setup import Setup, load_setup
from hiltest.bench.steps import Step, step_stimulus
from hiltest.errors import LimitError
from hiltest.files import save_toml
from hiltest.network import save_case
from hiltest.signals import Trace

pytestmark = pytest.mark.filterwarnings("ignore::hiltest.errors.HiltestWarning")
SOURCE = SourceLimits(10.0, 1e8, 10**7)
CAN = Abilities(SOURCE, None, 0.0, {"awg1": SOURCE}, 2e6, 5e6)
OMEGA = 2 * math.pi * 60
# The steepest slope of a step of 1 that rises in 1.5 µs, per µs.
SLOPE = 2.563 / 1.5 / math.sqrt(2 * math.pi)


def setup_with(name="IA", limits=None, **keys):
    table = small_table()
    table["relay"]["S"]["input"] = {name: table["relay"]["S"]["input"]["IA"]}
    table["path"]["current" if name == "IA" else "voltage"] |= keys
    table["limits"] |= limits or {}
    return Setup.model_validate(table)


def step(amplitude, name="IA", **shape):
    steps = [Step(end="S", input=name, amplitude=amplitude)]
    stimulus = step_stimulus(steps, **{"prefault_ms": 100, "watch_ms": 5, "decay_us": 50} | shape)
    return replace(stimulus, ends={"S": stimulus.ends["S"]})


def asked(stimulus, setup):
    return {demand.key: demand.peak for demand in demands(stimulus, setup, None)}


def test_a_bench_without_a_slow_source_has_demands_too(cli):
    cli("init", ".")
    found = asked(step(4), load_setup("benches/oscilloscope.toml"))
    assert found["limit"] == pytest.approx(4, rel=0.05)
    assert "slow_limit" not in found


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize(
    ("key", "too_low", "enough"),
    [
        ("limit", 3.8, 4.3),
        ("fast_limit", 3.8, 4.5),
        ("fast_slew_per_us", 2.5, 3.5),
        ("fast_limit_v", 9, 13),
        ("fast_limit_a", 3.8, 4.5),
        ("monitor_gain", 0.38, 0.43),
    ],
)
def test_a_wave_of_either_polarity_counts(key, too_low, enough, sign):
    plan(step(4 * sign), setup_with(**{key: enough}), CAN, None, True)
    with pytest.raises(LimitError, match="range" if key == "monitor_gain" else f"its {key} of"):
        plan(step(4 * sign), setup_with(**{key: too_low}), CAN, None, True)


@pytest.mark.parametrize("sign", [1, -1])
@pytest.mark.parametrize("key", ["limit", "slow_limit"])
def test_a_slow_swell_of_either_polarity_counts_outside_the_waves_window(key, sign):
    stimulus = step(0.1, watch_ms=100)
    swell = Trace(0.05, 10e3, sign * 20 * np.hanning(300)[None], (3,))
    wave = replace(stimulus.ends["S"], traces=(*stimulus.ends["S"].traces, swell))
    with pytest.raises(LimitError, match=f"its {key} of 19 A"):
        plan(replace(stimulus, ends={"S": wave}), setup_with(**{key: 19}), CAN, None, True)


def test_a_signal_that_is_not_a_number_is_refused():
    stimulus = step(1)
    wave = replace(stimulus.ends["S"], prefault=np.full(6, np.nan, complex))
    with pytest.raises(LimitError):
        plan(replace(stimulus, ends={"S": wave}), setup_with(), CAN, None, True)


def test_the_voltage_across_an_inductive_burden_and_a_choke():
    parts = {"burden_ohm": 0.001, "burden_uh": 10, "slow_uh": 500}
    assert asked(step(3), setup_with(parts=parts))["fast_limit_v"] == pytest.approx(
        10 * 3 * SLOPE, rel=0.05
    )
    loaded = step(1e-3, load_a=20)
    volts = 510e-6 * OMEGA * 20 * math.sqrt(2)
    assert asked(loaded, setup_with(parts=parts))["slow_limit_v"] == pytest.approx(volts, rel=0.01)
    with pytest.raises(LimitError, match="across ao:Dev1/ao3, beyond its slow_limit_v"):
        plan(loaded, setup_with(parts=parts, slow_limit_v=5), CAN, None, True)


@pytest.mark.parametrize("waves", [True, False])
def test_the_power_frequency_that_a_silent_amplifier_sinks(waves):
    coupling = {"inductance_uh": 160, "capacitance_uf": 640, "resistance_ohm": 0.5}
    setup = setup_with(filter=coupling, parts=None, fast_limit=5)
    loaded = step(1e-3, load_a=40)
    amperes = 40 * math.sqrt(2) * 0.5 * OMEGA * 640e-6
    assert asked(loaded, setup)["fast_limit_a"] == pytest.approx(amperes, rel=0.01)
    with pytest.raises(LimitError, match="that it sinks, beyond its fast_limit of 5 A"):
        plan(loaded, setup, CAN, None, waves)


@pytest.mark.parametrize("key", ["slow_limit_v", "fast_limit_v", "fast_limit_a"])
def test_a_rating_that_cannot_be_checked_is_not_passed_over(key):
    setup = setup_with(**{"parts": None, "fast_limit_v": None, key: 100})
    with pytest.raises(LimitError, match=f"{key} of S.IA cannot be checked"):
        plan(step(1), setup, CAN, None, True)


def test_the_current_into_a_voltage_inputs_capacitors():
    parts = {"burden_ohm": 1e6, "burden_nf": 20, "slow_ohm": 1e4, "fast_uf": 0.5}
    found = asked(step(50, "VA"), setup_with("VA", parts=parts))
    assert found["fast_limit_a"] == pytest.approx(20e-3 * 50 * SLOPE, rel=0.05)


def test_the_cool_down_is_booked_before_the_outputs_come_on():
    table = small_table()
    table["limits"]["continuous_a"] = 0.1
    with small_bench(table, calibrate=False) as (_, bench):
        prepared, booked = bench.prepare(short_case()), []
        bench.on_live = lambda live: booked.append(bench._lock.rest_left_s)
        bench.fire(prepared)
    assert booked[0] > 0.9 * prepared.programs.cool_down_s > 5


def test_the_cool_down_brings_the_rms_current_down_to_the_rating():
    loaded = step(1e-3, load_a=10, prefault_ms=995)
    programs = plan(loaded, setup_with(limits={"continuous_a": 5}), CAN, None, True)
    assert programs.cool_down_s == pytest.approx(3, abs=0.02)


def test_check_gives_a_buyer_the_duty_with_no_instrument(tmp_path, cli):
    save_case(short_case(), tmp_path / "case.toml")
    with small_bench(calibrate=False) as (simulated, _):
        save_toml(tmp_path / "lab.toml", simulated.setup)
    status, out, _ = cli("check", "case.toml", "--bench", "lab.toml", "--json")
    found = {demand["key"]: demand for demand in json.loads(out)["demands"]}
    assert status == 3 and found["fast_limit"]["rating"] == 25
    assert 1.4 < found["fast_limit"]["peak"] < 2.2 < found["limit"]["peak"]


def test_the_documented_filter_sends_what_ngspice_finds_to_the_test_set(cli):
    parts = ("--inductance-uh", 160, "--capacitance-uf", 640, "--resistance-ohm", 0.5)
    status, out, _ = cli("filter", *parts, "--wave", 1, "--limit", 0.5, "--json")
    assert status == 1 and json.loads(out)["backfeed_peak"] == pytest.approx(0.546, abs=0.001)
