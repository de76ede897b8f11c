import importlib.util
from dataclasses import replace
from pathlib import Path

import pytest
from support.bench_helpers import STOPWATCH_US, short_case, small_bench, small_table
from support.network_spice import needs_ngspice

from hiltest.network import solve

pytestmark = pytest.mark.filterwarnings("ignore::hiltest.errors.HiltestWarning")
spec = importlib.util.spec_from_file_location(
    "precision", Path(__file__).parents[3] / "benchmarks" / "precision.py"
)
precision = importlib.util.module_from_spec(spec)
spec.loader.exec_module(precision)


def assert_on_target(kind, errors, inside):
    for name, target in precision.TARGETS.items():
        if kind == "sim" or "incremental" not in name:
            assert max(errors["calibrated"][name]) <= target, name
    assert min(inside.values()) >= 95


@pytest.mark.study
@pytest.mark.parametrize("kind", ["sim", "sim-cmc"])
def test_the_targets_are_met_with_calibration_and_missed_without(kind):
    errors, inside = precision.study(kind, range(1, 21), precision.WAYS)
    assert_on_target(kind, errors, inside)
    assert max(errors["uncalibrated"]["arrival difference error, ns"]) > 100
    assert max(errors["uncalibrated, no monitors"]["operating-time error, µs"]) > 2


@needs_ngspice
@pytest.mark.parametrize(
    ("current", "voltage", "seeds"),
    [
        ("resistor", "lc", [1]),
        *(
            pytest.param(current, voltage, range(1, 21), marks=pytest.mark.study)
            for current in ("parallel", "resistor")
            for voltage in ("lc", "rc")
        ),
    ],
)
def test_the_targets_are_met_on_other_peoples_circuits(shared, current, voltage, seeds):
    names = {"A": f"current-{current}.cir", "V": f"voltage-{voltage}.cir"}
    netlists = {unit: shared / "circuits" / name for unit, name in names.items()}
    assert_on_target("sim", *precision.study("sim", seeds, netlists=netlists))


def test_a_late_trip_is_corrected_for_the_daq_clock():
    with small_bench(seed=3) as (simulated, bench):
        simulated.world.stopwatch_us = 150e3
        error_ppm = 1e6 * (simulated.world.clock("contacts", True) - 1)
        assert abs(error_ppm) > 10, "this seed no longer tests anything"
        relay = bench.fire(short_case(**{"record.fault_ms": 160})).relays["S"]
    assert abs(relay.operate_us - 150e3) < min(0.4, relay.uncertainty_us)


def test_the_delay_of_the_contact_input_is_taken_off_and_budgeted():
    table = small_table()
    table["timing"] |= {"contact_delay_us": 20, "contact_delay_tolerance_us": 3}
    with small_bench(table) as (_, bench):
        relay = bench.fire(short_case()).relays["S"]
    assert relay.operate_us == pytest.approx(STOPWATCH_US - 20, abs=0.3)
    assert relay.uncertainty_us == pytest.approx(2 * 3 / 3**0.5, rel=0.01)


def test_a_current_that_only_ramps_is_timed_from_the_voltages_front():
    table = small_table()
    table["relay"]["S"]["input"]["VA"] = table["relay"].pop("R")["input"]["IA"]
    stimulus = solve(short_case(location_pu=0.15, **{"terminal.S.bus_capacitance_nf": 0}))
    with small_bench(table) as (_, bench):
        relay = bench.fire(stimulus).relays["S"]
    assert relay.arrival_us == pytest.approx(stimulus.arrival_s["S"] * 1e6, abs=0.5)
    assert relay.operate_us == pytest.approx(STOPWATCH_US, abs=0.3)


def test_a_test_sets_plan_invents_no_wave_and_no_huge_phasor():
    with small_bench(small_table("sim-cmc"), calibrate=False) as (_, bench):
        smooth = short_case(point_on_wave_deg=0, **{"record.fault_ms": 30})
        waves = bench.prepare(smooth).programs.expected["S"].fast
        faults = [{"type": "AG", "location_pu": 0.3}, {"type": "BG", "location_pu": 0.3}]
        faults[1]["time_ms"] = 0.8
        states = bench.prepare(short_case(fault=faults)).programs.slow.states
        record = replace(solve(short_case()), description={"kind": "record"})
        assert "no DC offset" in bench.prepare(record).programs.warnings[0]
    assert abs(waves.values[0, waves.time_s > 15e-3]).max() < 0.1
    sizes = [max(map(abs, state.phasors.values())) for state in states]
    assert max(sizes) < 1.5 * sizes[-1]
