from dataclasses import replace
from datetime import timedelta
from functools import reduce
from operator import getitem

import numpy as np
import pytest
from support.bench_helpers import STOPWATCH_US, short_case, small_bench, small_table

from hiltest.bench.calibration.file import Calibration
from hiltest.bench.setup import Setup
from hiltest.bench.wired import WiredBench
from hiltest.errors import BenchFault, InputError
from hiltest.files import load_toml, save_toml
from hiltest.results import Results
from hiltest.sim.networks import FREQUENCY_HZ

pytestmark = pytest.mark.filterwarnings("ignore::hiltest.errors.HiltestWarning")


def spoil(simulated, monkeypatch, kind, change):
    """Change the hidden truth of R.IA's slow or fast path."""
    true = getattr(simulated.world.hidden, f"{kind}_path")

    def spoilt(wire):
        return replace(true(wire), **change(true(wire))) if wire.label == "R.IA" else true(wire)

    monkeypatch.setattr(simulated.world.hidden, f"{kind}_path", spoilt)


def true_response(hidden, wire, fast, frequency_hz):
    """From the simulator's parts, by formulas that the controller does not have."""
    amplifier = hidden.fast_path(wire) if fast else hidden.slow_path(wire)
    s = 1j * frequency_hz
    x = s / amplifier.natural_hz
    poles = (1 + 2 * amplifier.damping * x + x * x) * (1 + s / amplifier.stray_hz)
    circuit = np.interp(frequency_hz, FREQUENCY_HZ, hidden.network(wire).relay[int(fast)])
    return amplifier.gain * np.exp(-2 * np.pi * s * amplifier.delay_s) / poles * circuit


@pytest.mark.parametrize("kind", ["sim", "sim-cmc"])
def test_it_finds_the_response_at_the_terminals_through_the_monitor(kind):
    with small_bench(small_table(kind), seed=7) as (simulated, bench):
        for wire in bench.setup.wires():
            found, hidden = bench.calibration.input[wire.label], simulated.world.hidden
            for fast, top_hz, within in ((False, 2e3, 0.003), (True, 100e3, 0.01)):
                frequency_hz = np.geomspace(top_hz / 400, top_hz, 60)
                true = true_response(hidden, wire, fast, frequency_hz)
                error = (found.fast if fast else found.slow).at(frequency_hz) - true
                assert abs(error).max() < within * abs(true).max()
            assert found.slow.delay_us == pytest.approx(
                hidden.slow_path(wire).delay_s * 1e6, abs=30
            )


def test_the_file_is_reused_warned_of_when_old_and_refused_elsewhere(tmp_path):
    file, saved = tmp_path / "lab.toml", tmp_path / "lab.calibration.toml"
    with small_bench(file=file) as (simulated, bench):
        bench.close()
        calibration = load_toml(saved, Calibration)
        assert calibration.instruments["awg1"].serial == simulated.emulators["awg1"].serial
        save_toml(saved, calibration.model_copy(update={"date": calibration.date - timedelta(200)}))
        with WiredBench(simulated.setup, file, yes=True) as again:
            shot = again.fire(short_case())
        assert abs(shot.alignment_error_ns) < 10
        assert any("200 days old" in warning for warning in shot.warnings)
    with small_bench(seed=2, calibrate=False, file=file) as (_, other):
        with pytest.raises(InputError, match=r"lab\.calibration\.toml is not for this bench"):
            other.fire(short_case())
        assert [finding.subject for finding in other.check() if not finding.ok] == ["calibration"]
        other.calibrate()
        assert other.fire(short_case()).relays["S"].tripped


@pytest.fixture(scope="module")
def measured():
    with small_bench() as (_, bench):
        return bench.setup, bench.calibration


@pytest.mark.parametrize(
    ("file", "key", "value", "cause"),
    [
        (0, ("path", "current", "fast_gain"), 10, "wiring of S.IA has changed"),
        (0, ("path", "current", "monitor_gain"), 14, "wiring of S.IA has changed"),
        (0, ("instrument", "monitor", "timebase"), None, "timebase of monitor"),
        (0, ("relay", "R", "input", "IB"), {"slow": "ao:x", "monitor": "monitor:x"}, "R.IB has"),
        (1, ("input", "R.IA", "slow", "gain"), 4, "ao:Dev1/ao9 to R.IA cannot have been"),
        (1, ("input", "R.IA", "fast"), None, "awg1:2 to R.IA cannot have been"),
        (1, ("instruments",), {}, "made with ao = nothing"),
    ],
)
def test_an_edit_to_either_file_voids_the_calibration(measured, file, key, value, cause):
    tables = [model.model_dump() for model in measured]
    reduce(getitem, key[:-1], tables[file])[key[-1]] = value
    setup, calibration = Setup.model_validate(tables[0]), Calibration.model_validate(tables[1])
    assert cause in calibration.mismatch(setup, measured[1].instruments)


def test_it_serves_inputs_that_have_no_monitor():
    table = small_table("sim-cmc")
    table["relay"]["S"]["input"]["VA"] = {"slow": "cmc:v1:1"}
    with small_bench(table, seed=5) as (simulated, bench):
        bench.close()
        assert bench.calibration.input["S.IA"].slow.delay_us > 100, "this seed tests nothing"
        table, truths = simulated.setup.model_dump(), []
        del table["instrument"]["monitor"]
        for relay in table["relay"].values():
            relay["input"]["IA"]["monitor"] = None
        simulated.world.on_firing = truths.append
        with WiredBench(Setup.model_validate(table), yes=True) as blind:
            blind.calibration = bench.calibration
            prepared = blind.prepare(short_case())
            relay = blind.fire(prepared).relays["R"]
    assert relay.arrival_source == "programmed"
    assert abs(relay.operate_us - STOPWATCH_US) < relay.uncertainty_us < 1
    inception_s = truths[0].edge_s - prepared.programs.trigger_s
    got = truths[0].terminals["S"].sample(inception_s - 0.02, 1e4, 170)[0]
    assert got == pytest.approx(prepared.stimulus.ends["S"].sample(-0.02, 1e4, 170)[0], abs=2.5)


def test_a_damaged_file_refuses_a_shot_but_not_a_new_calibration(tmp_path):
    (tmp_path / "lab.calibration.toml").write_text("format = 2")
    with small_bench(calibrate=False, file=tmp_path / "lab.toml") as (_, bench):
        with pytest.raises(InputError, match="hiltest calibrate"):
            bench.fire(short_case())
        bench.calibrate()
        assert bench.fire(short_case()).relays["S"].tripped


@pytest.mark.parametrize(
    ("kind", "by", "cause"),
    [("fast", 0, "no signal"), ("slow", -1, "reversed"), ("fast", 0.5, "has a gain of")],
)
def test_a_faulty_path_is_not_calibrated_away(monkeypatch, kind, by, cause):
    with small_bench(calibrate=False) as (simulated, bench):
        spoil(simulated, monkeypatch, kind, lambda path: {"gain": path.gain * by + 1e-6})
        with pytest.raises(BenchFault, match=cause) as raised:
            bench.calibrate()
        assert f"{kind} path of R.IA" in str(raised.value)
        assert bench.calibration is None and not simulated.live()


@pytest.mark.parametrize(
    ("kind", "change", "cause"),
    [
        ("fast", lambda path: {"gain": 1e-6}, r"R\.IA.*awg1:2"),
        ("fast", lambda path: {"gain": path.gain * 0.9}, r"R\.IA.*awg1:2"),
        ("fast", lambda path: {"delay_s": path.delay_s + 0.1e-6}, "out of alignment"),
        ("fast", lambda path: {"delay_s": path.delay_s + 5e-6}, "Relay R is further"),
        ("fast", lambda path: {"delay_s": path.delay_s + 30e-6}, "bad injection"),
        ("slow", lambda path: {"gain": path.gain * 0.9}, r"R\.IA.*RMS from the plan"),
    ],
)
def test_a_bad_injection_is_a_bench_fault_and_stores_nothing(
    tmp_path, monkeypatch, kind, change, cause
):
    with small_bench() as (simulated, bench), Results(tmp_path) as bench.store:
        spoil(simulated, monkeypatch, kind, change)
        with pytest.raises(BenchFault, match=cause):
            bench.fire(short_case())
        assert bench.store.count() == 0
        monkeypatch.undo()
        assert bench.fire(short_case()).relays["R"].operate_us == pytest.approx(
            STOPWATCH_US, abs=0.3
        )


@pytest.mark.parametrize(("kind", "by"), [("fast", 0), ("slow", -1)])
def test_gross_faults_are_caught_even_without_calibration(monkeypatch, kind, by):
    with small_bench(calibrate=False) as (simulated, bench):
        assert "no calibration" in bench.fire(short_case()).warnings[-1]
        spoil(simulated, monkeypatch, kind, lambda path: {"gain": path.gain * by + 1e-6})
        with pytest.raises(BenchFault, match=r"bad injection on R\.IA"):
            bench.fire(short_case())
