"""The jobs through the drivers, judged by what the simulated terminals really got."""

import math
import threading
from dataclasses import replace

import numpy as np
import pytest
from support.bench_helpers import STOPWATCH_US, small_bench, small_table, until

from hiltest.bench.plan.states import plan_states
from hiltest.bench.setup import Setup
from hiltest.bench.steps import Step
from hiltest.bench.wired import WiredBench
from hiltest.errors import LimitError
from hiltest.jobs import PhasorState, characteristic, hold, play_states, ramp, states_stimulus
from hiltest.network import example_case
from hiltest.settings.relay import RelaySettings
from hiltest.signals import Nameplate
from hiltest.sim.bench import SimulatedBench
from hiltest.sim.installation import Installation

pytestmark = pytest.mark.filterwarnings("ignore::hiltest.errors.HiltestWarning")


@pytest.fixture(scope="module", params=["sim", "sim-cmc"])
def wired(request):
    """IA of each relay, with TRIP following the overcurrent element alone."""
    setup = Setup.model_validate(small_table(request.param))
    given = {"overcurrent": {"pickup_a": 3.37}, "contacts": {"mapping": {"TRIP": ["OC"]}}}
    installation = Installation(RelaySettings.model_validate(given))
    with (
        SimulatedBench(setup, 3, installation=installation) as simulated,
        WiredBench(simulated.setup, yes=True) as bench,
    ):
        bench.calibrate()
        fired = []
        simulated.world.on_firing = fired.append
        yield bench, fired


def test_a_ramp_finds_the_pickup_within_its_bound(wired):
    found = ramp(wired[0], "S.IA", 3, 3.6, 0.05, dwell_ms=30, dropout=False)
    assert abs(found.pickup - 3.37) <= found.pickup_uncertainty < 0.1
    assert not wired[0].live


def test_states_reach_the_relay_with_their_size_frequency_and_time(wired):
    bench, fired = wired
    table = [(0.1, 1, 60), (0.05, 3, 45), (0.06, 8, 60), (0.05, 0, 60)]
    states = [PhasorState(duration_s, {"S.IA": size}, hz) for duration_s, size, hz in table]
    found = play_states(bench, states)
    truth = fired[-1]
    zero_s = truth.edge_s + bench.setup.timing.lead_ms / 1e3
    after_s = 0.005 + np.arange(400) / 1e4
    got = truth.terminals["S"].sample(zero_s + after_s[0], 1e4, len(after_s))[3]
    assert got == pytest.approx(3 * math.sqrt(2) * np.sin(2 * np.pi * 45 * after_s), abs=0.03)
    closing, opening = (found.states[k].changes[0] for k in (2, 3))
    for change, begin_s, true_s in zip(
        (closing, opening), (0.05, 0.11), truth.contacts_s["S"]["TRIP"], strict=True
    ):
        assert abs(change.time_us - (true_s - zero_s - begin_s) * 1e6) < change.uncertainty_us < 600
    assert closing.closed and not opening.closed


def test_what_the_bench_lacks_is_named_and_nothing_is_energised(wired):
    bench, fired = wired
    before = len(fired)
    with pytest.raises(LimitError, match=r"no slow source on S\.VA"):
        hold(bench, "S.VA=66 S.IA=1", 1)
    with pytest.raises(LimitError, match=r"no slow source on S\.VA, S\.VB, S\.VC"):
        characteristic(bench, example_case())
    with pytest.raises(LimitError, match=r"no fast source for the waves on S\.IB"):
        play_states(bench, [PhasorState(0.1), PhasorState(0.1, waves=(Step.parse("S.IB=1"),))])
    with pytest.raises(LimitError, match="beyond its"):
        ramp(bench, "S.IA", 80, 100, 5, dwell_ms=1, pulse_reset_ms=1, prefault="S.IA=0")
    assert len(fired) == before


@pytest.mark.parametrize("kind", ["sim", "sim-cmc"])
def test_waves_at_a_later_change_of_state_are_timed_like_a_shot(kind):
    waves = (Step.parse("S.IA=3@0"), Step.parse("R.IA=3@200"))
    states = [PhasorState(0.03), PhasorState(0.02), PhasorState(0.03, {"S.IA": 6j}, waves=waves)]
    with small_bench(small_table(kind)) as (_, bench):
        changes = play_states(bench, states).states[2].changes
    assert len(changes) == 2
    for change in changes:
        assert abs(change.time_us - STOPWATCH_US) <= change.uncertainty_us < 1


def test_a_test_set_plays_a_reclosing_cycle_from_samples():
    load, fault = {"S.I1": 2 + 0j}, {"S.I1": 2 + 0j, "S.IA": -15j}
    opened = [fault | dict.fromkeys(poles, 0j) for poles in (["S.IA"], ["S.IA", "S.IB"])]
    table = [
        (0.1, load),
        (0.05, fault),
        (0.003, opened[0]),
        (0.003, opened[1]),
        (5, {}),
        (0.1, load),
    ]
    typed = states_stimulus([PhasorState(*row) for row in table], Nameplate(), {})
    poles_s = tuple(state.start_s for state in typed.states[1:])
    solved = replace(typed, states=(), events_s=(0.0,), switching_s=poles_s)
    wires = [w for w in Setup.model_validate(small_table("sim-cmc")).wires() if w.end == "S"]
    wires = [wires[0]._replace(name=f"I{p}", slow=wires[0].slow._replace(channel=p)) for p in "ABC"]
    status = {"52A": (solved.start_s, poles_s[2], poles_s[3])}
    program, _ = plan_states(solved, wires, None, 1e-4, -1.5e-3, status)
    sizes = np.array([[abs(x) for x in state.phasors.values()] for state in program.states])
    wanted = [[2, 2, 2]] * 2 + [[15, 2, 2], [0, 2, 2], [0, 0, 2], [0, 0, 0], [2, 2, 2]]
    assert sizes == pytest.approx(np.array(wanted), rel=0.03, abs=1e-9)
    assert program.states[5].duration_s == pytest.approx(5)
    assert [state.outputs["52A"] for state in program.states] == [True] * 5 + [False, True]


def test_a_stop_from_another_thread_cuts_a_running_hold_short():
    with small_bench(small_table("sim-cmc"), calibrate=False) as (simulated, bench):
        simulated.world.pace = 1.0
        source = simulated.world.emulators["cmc"]
        stopper = threading.Thread(target=lambda: (until(source.live), bench.stop()))
        stopper.start()
        held = hold(bench, "S.IA=1", renew_s=2)
        stopper.join()
        assert held.stopped and not held.programs and not source.live() and not bench.live
