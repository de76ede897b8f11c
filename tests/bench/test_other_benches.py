"""Benches without a chassis: waves alone on an oscilloscope, and a test set with its own inputs."""

from contextlib import contextmanager
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from support.bench_helpers import STOPWATCH_US, short_case, small_bench, small_table

import hiltest
from hiltest.bench.evaluate.operating_times import any_closed
from hiltest.bench.setup import Setup
from hiltest.bench.steps import Step, line_steps, step_stimulus
from hiltest.bench.wired import WiredBench
from hiltest.errors import BenchFault, InputError, LimitError
from hiltest.files import validate
from hiltest.network import solve
from hiltest.signals import Nameplate
from hiltest.sim.bench import SimulatedBench, calibrated_in_the_lab
from hiltest.sim.installation import Installation
from hiltest.sim.layouts import layout
from hiltest.sim.serve import serving

pytestmark = pytest.mark.filterwarnings("ignore::hiltest.errors.HiltestWarning")

LINE = Nameplate(travel_us=547.2, length_km=161.0)


def steps(*typed, **shape):
    return step_stimulus([Step.parse(text) for text in typed], LINE, **{"watch_ms": 6, **shape})


def scope_table(driver="rigol-scope"):
    table = layout("sim-scope").model_dump(exclude_none=True)
    table["instrument"]["scope"]["driver"] = driver
    table["instrument"]["awg"]["settle_s"] = 0
    return table


def assert_timed(shot, most_us):
    for relay in shot.relays.values():
        assert abs(relay.operate_us - STOPWATCH_US) <= relay.uncertainty_us <= most_us


@pytest.fixture(scope="module")
def scope_bench():
    with small_bench(scope_table()) as both:
        yield both


@pytest.mark.parametrize(
    ("typed", "shape"),
    [
        (("S.IA=3@0", "R.IA=3@219.5"), {}),
        (("S.IA=-0.5@400", "R.IA=8@0"), {}),
        (("S.IA=1@0", "S.IA=-4@30", "R.IA=-2@10"), {"watch_ms": 100}),
    ],
)
def test_an_oscilloscope_times_steps(scope_bench, typed, shape):
    simulated, bench = scope_bench
    with pytest.warns(UserWarning, match="the relay needs its test mode"):
        shot = bench.fire(steps(*typed, **shape))
    assert_timed(shot, 0.5)
    assert abs(shot.alignment_error_ns) < 50 and not simulated.live()
    assert shot.relays["S"].arrival_source == "monitor"
    assert shot.relays["S"].budget_us["oscilloscope_sampling"] > 0


def test_it_plays_the_waves_of_a_case(scope_bench):
    assert_timed(scope_bench[1].fire(short_case()), 0.5)


def test_one_end_may_be_silent(scope_bench):
    shot = scope_bench[1].fire(steps("R.IA=2@100"))
    assert not shot.relays["S"].tripped
    assert shot.relays["R"].operate_us == pytest.approx(STOPWATCH_US, abs=0.3)


def test_the_other_makes_do_the_same():
    table = scope_table("keysight-infiniivision")
    table["instrument"]["awg"]["driver"] = "tektronix-afg31000"
    with small_bench(table) as (_, bench):
        assert all(finding.ok for finding in bench.check())
        assert_timed(bench.fire(steps("S.IA=3@0", "R.IA=3@219.5")), 0.5)


@pytest.mark.study
def test_a_second_generator_follows_the_first_even_if_that_is_silent():
    table = scope_table()
    table["instrument"]["awg"]["timebase"] = "lab"
    table["instrument"]["awg2"] = table["instrument"]["awg"]
    table["relay"]["R"]["input"]["IA"]["fast"] = "awg2:1"
    with small_bench(table, ends=["R"]) as (_, bench):
        assert_timed(bench.fire(steps("R.IA=2@100")), 0.5)


@pytest.mark.parametrize(
    ("stimulus", "options", "message"),
    [
        (lambda: steps("S.IA=3@0", "S.VA=-20@0"), {}, "no source on S.VA; it plays waves on S.IA"),
        (lambda: steps("S.IB=3@0"), {}, "no source on S.IB"),
        (lambda: steps("S.IA=3@0"), {"fast": False}, "has no slow source"),
        (lambda: steps("S.IA=3@0", voltage_v=66), {}, "this shot needs power frequency"),
        (lambda: replace(steps("S.IA=3@0"), onset_s=-0.1), {}, "this shot needs power frequency"),
        (lambda: steps("S.IA=30@0"), {}, "S.IA needs .* beyond its limit"),
        (
            lambda: replace(steps("S.IA=3"), binary_outputs={"S": {"52AA": (0,)}}),
            {},
            "relay.S.output",
        ),
        (lambda: steps("S.IA=3@0"), {"start_at": datetime(2099, 1, 1, tzinfo=UTC)}, "needs a slow"),
    ],
)
def test_what_it_lacks_is_named_before_anything_is_on(scope_bench, stimulus, options, message):
    simulated, bench = scope_bench
    faults, seen = simulated.emulators["awg"].faults, []
    faults.on_exchange = lambda: seen.extend(simulated.live())
    with pytest.raises(InputError, match=message):
        bench.fire(stimulus(), **options)
    faults.on_exchange = lambda: None
    assert not seen


def test_a_shot_beyond_the_oscilloscopes_memory_is_refused():
    table = scope_table("keysight-infiniivision")
    with small_bench(table, calibrate=False) as (_, bench):
        bench.prepare(steps("S.IA=3@0", watch_ms=190))
        with pytest.raises(LimitError, match="memory of scope holds only 200 ms"):
            bench.prepare(steps("S.IA=3@0", watch_ms=200))


@pytest.mark.parametrize(("gain", "message"), [(0.0, "no wave from awg"), (0.9, "bad injection")])
def test_a_dead_or_weak_amplifier_gives_no_time(scope_bench, monkeypatch, gain, message):
    simulated, bench = scope_bench
    true = simulated.world.hidden.fast_path

    def changed(wire):
        return replace(true(wire), gain=true(wire).gain * max(gain, 1e-6))

    monkeypatch.setattr(simulated.world.hidden, "fast_path", changed)
    if not gain:
        monkeypatch.setitem(vars(bench._rig.monitor.connection), "timeout_s", 0.5)
    with pytest.raises(BenchFault, match=message if gain else f"{message}|no answer"):
        bench.fire(steps("S.IA=3@0", "R.IA=3@219.5"))
    assert not simulated.live()


@pytest.mark.study
def test_beside_a_slow_source_an_oscilloscope_needs_the_edge():
    table = small_table()
    del table["relay"]["R"], table["instrument"]["contacts"]
    table["instrument"]["monitor"] = {"driver": "rigol-scope", "timeout_s": 10}
    table["relay"]["S"]["input"]["IA"]["monitor"] = "monitor:1"
    table["relay"]["S"]["contact"]["TRIP"] = "monitor:2"
    with pytest.raises(InputError, match="spare channel"), small_bench(table):
        pass
    table["instrument"]["monitor"]["trigger"] = "4"
    with small_bench(table) as (_, bench):
        assert_timed(bench.fire(steps("S.IA=3@0", prefault_ms=30, load_a=1)), 0.5)


def locator_errors_m(seed, places):
    settings = {"test_mode": True}
    with hiltest.open_bench("sim-scope", results=None, seed=seed, relay_settings=settings) as bench:
        for place in places:
            bench.fire(step_stimulus(line_steps(LINE.travel_us, place), LINE))
            yield 1e3 * abs(bench.links["S"].summary().location - place * LINE.length_km)


def test_the_reference_relay_locates_steps_to_30_m():
    assert max(locator_errors_m(0, [0.137])) < 30


@pytest.mark.study
def test_twenty_oscilloscope_benches():
    errors_us, stated_us, errors_m = [], [], []
    for seed in range(100, 120):
        rng = np.random.default_rng(seed)
        with small_bench(scope_table(), seed) as (_, bench):
            for _ in range(3):
                sizes = rng.uniform(1, 6, 2) * rng.choice([-1, 1])
                fault = [
                    f"{e}.IA={a}@{rng.uniform(0, 550)}" for e, a in zip("SR", sizes, strict=True)
                ]
                shot = bench.fire(steps(*fault, watch_ms=20))
                assert_timed(shot, 0.5)
                errors_us += [abs(one.operate_us - STOPWATCH_US) for one in shot.relays.values()]
                stated_us += [one.uncertainty_us for one in shot.relays.values()]
        errors_m += locator_errors_m(seed, rng.uniform(0.05, 0.95, 2))
    print(f"worst {max(errors_us):.3f} µs of {len(errors_us)}, stated {max(stated_us):.3f} µs")
    print(f"worst {max(errors_m):.1f} m of {len(errors_m)}")
    assert max(errors_m) < 30


@contextmanager
def field_bench(seed, **options):
    with (
        SimulatedBench("sim-field", seed, **options) as simulated,
        WiredBench(simulated.setup, yes=True) as bench,
    ):
        bench.calibration = calibrated_in_the_lab(seed)
        yield simulated, bench


def test_a_served_field_bench_is_calibrated_and_times_its_pole_trips(tmp_path):
    with (
        serving(tmp_path, "sim-field", 2, Installation(), STOPWATCH_US) as (file,),
        hiltest.open_bench(file, results=None, yes=True) as bench,
    ):
        assert all(finding.ok for finding in bench.check())
        assert bench.contacts["R"] == ("TRIP", "TRIPA", "TRIPB", "TRIPC")
        assert not bench.setup.named("monitor") and bench.setup.named("contact") == ["cmc"]
        shot = bench.fire(short_case())
    assert_timed(shot, 160)
    assert not any("calibration" in message for message in shot.warnings)
    assert shot.relays["S"].budget_us["input_reaction"] == pytest.approx(63.5, abs=0.1)


@pytest.mark.study
def test_twenty_field_benches():
    errors_us = []
    for seed in range(100, 120):
        rng = np.random.default_rng(seed)
        with field_bench(seed, stopwatch_us=0) as (simulated, bench):
            for place in rng.uniform(0.05, 0.95, 3):
                simulated.world.stopwatch_us = true_us = rng.uniform(800, 5000)
                shot = bench.fire(
                    step_stimulus(line_steps(547.2, place), prefault_ms=20, watch_ms=8)
                )
                for relay in shot.relays.values():
                    errors_us.append(relay.operate_us - true_us)
                    assert abs(errors_us[-1]) <= relay.uncertainty_us
    print(f"{min(errors_us):.0f} to {max(errors_us):.0f} µs of {len(errors_us)}")


def test_a_trip_lasts_while_any_pole_is_closed():
    assert any_closed([(2, 5), (1, 3, 7), (), (5, 6)]) == [1, 6, 7]


@pytest.mark.parametrize("kind", ["sim", "sim-cmc"])
def test_a_test_set_alone_is_a_bench_and_switches_its_outputs_in_step(kind):
    table = small_table(kind)
    del table["instrument"]["awg1"]
    for relay in table["relay"].values():
        del relay["input"]["IA"]["fast"]
    full = layout(kind).relay
    table["relay"]["S"] |= {"output": full["S"].output, "closed": ["52AA", "52AB"]}
    table["relay"]["R"] |= {"output": full["R"].output}
    case = solve(short_case())
    asked = {"S": {"52AA": (case.start_s, 0.0042)}, "R": {"52AC": (-0.01, 0.003, 0.005)}}
    with small_bench(table) as (simulated, bench):
        assert all(finding.ok for finding in bench.check())
        assert bench.outputs["R"] == ("52AA", "52AB", "52AC")
        with pytest.raises(LimitError, match="steps need a fast source"):
            bench.fire(steps("S.IA=3@0"))
        truths, prepared = [], bench.prepare(replace(case, binary_outputs=asked))
        simulated.world.on_firing = truths.append
        with pytest.warns(UserWarning, match="no fast source, so the relays get no traveling"):
            bench.fire(prepared)
        assert not simulated.live()
    inception_s = truths[0].edge_s - prepared.programs.trigger_s
    found = {
        f"{end}.{name}": np.array(times_s) - inception_s
        for end, named in truths[0].outputs_s.items()
        for name, times_s in named.items()
    }
    assert found["S.52AA"][1] == pytest.approx(0.0042, abs=1e-6)
    assert found["R.52AC"][:3] == pytest.approx([-0.01, 0.003, 0.005], abs=1e-6)
    assert found["S.52AB"][0] <= case.start_s + 1e-6 and found["S.52AB"][1] >= case.stop_s - 1e-4
    assert len(found["S.52AC"]) == 0 and len(found["R.52AC"]) == 4


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"contact": {"TRIPA": "scope:3"}}, "TRIP, or TRIPA, TRIPB and TRIPC"),
        ({"output": {"52AA": "awg:3"}}, "outputs must belong to the slow source"),
        ({"closed": ["52AA"]}, "not among its outputs"),
        ({"input": {"IA": {"monitor": "scope:1"}}}, "no input has a source"),
    ],
)
def test_bad_wiring(change, message):
    table = scope_table()
    table["relay"] = {"S": table["relay"]["S"] | change}
    with pytest.raises(InputError, match=message):
        validate(Setup, table, "bench")
