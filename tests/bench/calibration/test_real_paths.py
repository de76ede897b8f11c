"""Calibration and delivery on paths with the faults of real equipment."""

import json
import shutil
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from support.bench_helpers import STOPWATCH_US, short_case, small_bench, small_table
from support.network_spice import needs_ngspice

import hiltest
from hiltest.bench.calibration.deskew import Deskew
from hiltest.bench.plan.signal_tools import cell_means
from hiltest.bench.setup import Setup
from hiltest.bench.steps import Step, step_stimulus
from hiltest.bench.wired import WiredBench
from hiltest.errors import BenchFault, HiltestWarning, InputError, LimitError
from hiltest.files import load_toml, save_toml
from hiltest.network import solve
from hiltest.signals import Trace
from hiltest.sim.hidden import Hidden
from hiltest.sim.installation import Installation
from hiltest.sim.netlist import load_network
from hiltest.sim.networks import FREQUENCY_HZ, Network, probe
from hiltest.sim.serve import serving

pytestmark = pytest.mark.filterwarnings("ignore::hiltest.errors.HiltestWarning")
S = 1j * FREQUENCY_HZ
MONITOR_KEYS = ("monitor_bandwidth_hz", "monitor_delay_us", "monitor_droop_hz")
# A parallel current source, a choke that resonates with the test set, 12 µH of burden and leads,
# and a 1 MHz probe that droops at 10 Hz.
RESONANT = """
.subckt path slow fast relay monitor
G1 0 a slow 0 1
C1 a 0 2u
L1 a b 1m
R1 a b 300
G2 0 b fast 0 1
C2 b 0 10n
R2 b 0 100
L2 b c 12u
R3 c d 0.2
V1 d 0 0
H1 relay 0 V1 1
C3 relay e 1
R4 e 0 0.0159
E1 f 0 e 0 1
R5 f monitor 1k
C4 monitor 0 159p
.ends
"""


@pytest.fixture(scope="module")
def fault():
    return solve(short_case())


def spoil(simulated, kind, **change):
    true = getattr(simulated.world.hidden, f"{kind}_path")
    setattr(simulated.world.hidden, f"{kind}_path", lambda wire: replace(true(wire), **change))


def error_pct(simulated, bench, stimulus):
    """How far the true terminals are from the stimulus, in RMS; and the shot."""
    truths = []
    simulated.world.on_firing = truths.append
    prepared = bench.prepare(stimulus)
    shot = bench.fire(prepared)
    inception_s = truths[0].edge_s - prepared.programs.trigger_s
    wave = stimulus.ends["S"]
    miss = truths[0].terminals["S"].sample(inception_s, 1e6, 7000) - wave.sample(0, 1e6, 7000)
    return 100 * np.linalg.norm(miss[3]) / np.linalg.norm(wave.increment(0, 1e6, 7000)[3]), shot


@needs_ngspice
def test_resonance_droop_hum_and_a_slow_amplifier_together(tmp_path, fault):
    (tmp_path / "mine.cir").write_text(RESONANT)
    circuits = {"A": load_network(tmp_path / "mine.cir")}
    with small_bench(calibrate=False, circuits=circuits) as (simulated, bench):
        simulated.world.hidden.hum_v = 0.02
        spoil(simulated, "fast", slew_per_s=5e6)
        bench.calibrate()
        monitor = bench.calibration.input["S.IA"].monitor
        error, shot = error_pct(simulated, bench, fault)
    assert monitor.droop_hz != pytest.approx(10, rel=0.02), "this seed tests nothing"
    assert monitor.found_droop_hz == pytest.approx(10, rel=0.01)
    assert 0.09 < monitor.hum < 0.19
    assert error < 0.5
    assert shot.scheme_us == pytest.approx(STOPWATCH_US, abs=0.25)


def test_a_gap_between_the_sources_is_refused_beforehand(fault):
    trap = (1 + (S / 4e3) ** 2) / (1 + S / 2e3 + (S / 4e3) ** 2)
    arms = np.stack([1 / (1 + S / 500), np.ones_like(S)]) * trap**4
    with small_bench(circuits={"A": Network(arms, arms)}) as (simulated, bench):
        simulated.world.on_firing = lambda truth: pytest.fail("it was energised")
        with pytest.raises(LimitError, match=r"S\.IA cannot be delivered.* near \d+ Hz"):
            bench.fire(fault)


def test_a_slow_amplifier_that_blocks_dc_is_told_from_the_probes_droop(fault):
    arms = np.stack([S / (S + 4) / (1 + S / 500), S / (S + 500)])
    with small_bench(circuits={"A": Network(arms, arms)}) as (simulated, bench):
        measured = bench.calibration.input["S.IA"]
        assert error_pct(simulated, bench, fault)[0] < 1
    assert measured.slow.droop_hz == pytest.approx(4, rel=0.02)
    assert measured.monitor.corner_hz == 0


def test_a_slow_record_keeps_its_own_uncertainty(fault):
    ends = {
        end: replace(wave, traces=(Trace(-2e-3, 10e3, cell_means(wave, -2e-3, 10e3, 101)),))
        for end, wave in fault.ends.items()
    }
    with small_bench() as (_, bench):
        shot = bench.fire(replace(fault, ends=ends, arrival_uncertainty_s=100e-6))
    assert {relay.arrival_source for relay in shot.relays.values()} == {"programmed"}


def test_a_monitor_is_taken_out_if_stated_and_widens_the_budget_if_not(fault):
    errors, relays = [], []
    for stated in (True, False):
        table = small_table()
        table["timing"]["contact_rate_hz"] = 10e6
        table["path"]["current"] |= {"monitor_bandwidth_hz": 700e3, "monitor_delay_us": 0.45}
        for key in () if stated else MONITOR_KEYS:
            del table["path"]["current"][key]
        with small_bench(table, calibrate=False, deskewed=False) as (simulated, bench):
            simulated.world.hidden.probe = lambda wire: probe(700e3, 0.45e-6, 1.0)
            bench.calibrate()
            relays.append(bench.fire(fault).relays["S"])
        errors.append(abs(relays[-1].operate_us - STOPWATCH_US))
    assert errors[0] < 0.12 < 0.35 < errors[1] < relays[1].uncertainty_us
    assert relays[0].budget_us["monitor"] < 0.04 < 0.25 < relays[1].budget_us["monitor"]


def test_the_level_is_15_percent_unless_set_and_no_steeper_than_a_wave():
    table = small_table()
    table["path"]["current"] |= {"limit": 40, "fast_limit": 20}
    with small_bench(table, calibrate=False) as (simulated, bench):
        truths = []
        simulated.world.on_firing = truths.append
        bench.calibrate()
        bench.calibrate(5)
        with pytest.raises(InputError, match="from 1 to 50"):
            bench.calibrate(90)
    currents = [t.terminals["S"].excerpt(0.0, 0.04, 2e6).values[3] for t in truths]
    peaks = [np.abs(x).max() for x in currents]
    assert peaks == pytest.approx([0.15 * 40, 0.15 * 20, 0.05 * 40, 0.05 * 20], rel=0.1)
    assert 2 * np.abs(np.diff(currents[1])).max() < 0.55 * peaks[1]


@pytest.mark.parametrize(
    ("kind", "change"),
    [("fast", {"peak": 3.0}), ("fast", {"slew_per_s": 1e6}), ("slow", {"peak": 11.0})],
)
def test_a_path_that_clips_or_slews_is_named(kind, change):
    with small_bench(calibrate=False) as (simulated, bench):
        spoil(simulated, kind, **change)
        with pytest.raises(BenchFault, match=rf"{kind} path of S\.IA .* clipping"):
            bench.calibrate()


def test_a_later_wave_is_checked_too():
    steps = [
        Step(end=end, input="IA", amplitude=size, time_us=at_us)
        for end in "SR"
        for size, at_us in ((1, 0), (6, 3000))
    ]
    with small_bench() as (simulated, bench):
        # Too brief a fault to show in the RMS, and one that spares the first wave.
        spoil(simulated, "fast", slew_per_s=1e6)
        with pytest.raises(BenchFault, match=r"S\.IA: its waves were"):
            bench.fire(step_stimulus(steps, prefault_ms=20, watch_ms=6))


def test_a_deskew_aligns_the_ends_and_asks_for_a_new_calibration(tmp_path, cli):
    file = tmp_path / "lab.toml"
    both = step_stimulus([Step(end=end, input="IA", amplitude=3) for end in "SR"], prefault_ms=20)
    with small_bench(deskewed=False, file=file) as (simulated, bench):
        bench.close()
        delays_s = {"S.IA": 0.28e-6, "R.IA": 0.34e-6}
        simulated.world.hidden.probe = lambda wire: probe(1e6, delays_s[wire.label], 1.0)
        save_toml(file, simulated.setup)
        status, _, err = cli("deskew", "--bench", file, "--yes")
        assert status == 3 and "Put the probes of R.IA by that of S.IA" in err
        simulated.world.probes_on = {"R.IA": "S.IA"}
        status, out, _ = cli("deskew", "--bench", file, "--yes", "--json")
        assert json.loads(out)["skew_ns"] == pytest.approx({"S.IA": -30, "R.IA": 30}, abs=1)
        simulated.world.probes_on = {}
        with WiredBench(simulated.setup, file, yes=True) as again:
            with pytest.raises(InputError, match=r"deskew of S\.IA's monitor has changed"):
                again.fire(both)
            again.calibrate()
            truths = []
            simulated.world.on_firing = truths.append
            again.fire(both)
    closed_s = [truths[0].contacts_s[end]["TRIP"][0] for end in "SR"]
    assert abs(closed_s[0] - closed_s[1]) < 10e-9
    moved = simulated.setup.model_dump()
    moved["relay"]["R"]["input"]["IA"]["monitor"] = "monitor:Dev3/ai7"
    setup = load_toml(tmp_path / "lab.deskew.toml", Deskew).applied_to(Setup.model_validate(moved))
    assert [wire.skew_ns is None for wire in setup.wires()] == [False, True]


def test_a_folder_served_and_calibrated_by_0_1_0_still_fires(tmp_path, fault):
    shutil.copytree(Path(__file__).parents[2] / "released/0.1.0/served", tmp_path / "served")
    seed = next(k for k in range(100) if Hidden(k).serial("ao") == "SIMB72DB892")
    with (
        pytest.warns(HiltestWarning, match="first-order"),
        serving(tmp_path / "served", "sim", seed, Installation(), STOPWATCH_US) as files,
        hiltest.open_bench(files[0], results=None, yes=True) as bench,
    ):
        shot = bench.fire(fault)
    assert shot.bench.calibration["format"] == 1
    assert shot.scheme_us == pytest.approx(STOPWATCH_US, abs=0.25)
    assert abs(shot.alignment_error_ns) < 15
