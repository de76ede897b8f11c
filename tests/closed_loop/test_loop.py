"""The closed loop, judged by the waveforms that the relays got and by hand calculation."""

import json

import numpy as np
import pytest

from hiltest import open_bench
from hiltest.bench.evaluate.operating_times import relay_result
from hiltest.bench.setup import Timing
from hiltest.campaign import load_plan, run_campaign, summarise
from hiltest.closed_loop import MAX_SHOTS, fire_closed_loop
from hiltest.errors import Aborted, InputError, LimitError
from hiltest.network import example_case, save_case
from hiltest.results import Results
from hiltest.sim.bench import SimulatedBench
from hiltest.sim.installation import Installation
from hiltest.sim.model import ModelBench

pytestmark = pytest.mark.filterwarnings("ignore::hiltest.errors.HiltestWarning")


def case_with(breaker=None, **values):
    tables = {f"terminal.{end}.breaker": breaker for end in "SR"}
    brief = {"record.wideband_ms": 4, "record.prefault_ms": 200}
    return example_case().with_values(tables | brief | values)


def amperes(shot, end, from_ms, to_ms):
    """Each phase's peak."""
    trace = shot.waveforms[end]["overview"]
    inside = (trace.time_s > from_ms / 1e3) & (trace.time_s < to_ms / 1e3)
    return np.abs(trace.values[3:, inside]).max(axis=1)


class Scripted(ModelBench):
    """Relays whose contacts, in ms, are a function of the shot's number."""

    def __init__(self, script, outputs=()):
        super().__init__(Installation())
        self.script, self.wired, self.played = script, outputs, []

    @property
    def outputs(self):
        return dict.fromkeys("SR", self.wired)

    def _fire(self, prepared, start_at):
        self.played.append(stimulus := prepared.stimulus)
        edges = {
            name: [ms / 1e3 for ms in times if ms / 1e3 < stimulus.stop_s]
            for name, times in self.script(len(self.played)).items()
        }
        relay = relay_result(edges, 0.0, "model", lambda _: {}, Timing())
        shot = super()._fire(prepared, start_at)
        return shot.model_copy(update={"relays": dict.fromkeys("SR", relay)})


@pytest.fixture(scope="module")
def model():
    with open_bench("model", results=None) as bench:
        yield bench


def test_a_trip_opens_one_pole_at_each_end_and_the_energy_is_the_fault_currents(cli):
    save_case(case_with(resistance_ohm=10), "case.toml")
    status, out, err = cli("shot", "case.toml", "--bench", "model", "--closed-loop", "--json")
    loop = json.loads(out)["closed_loop"]
    assert (status, loop["settled"], loop["iterations"]) == (0, True, 2)
    assert "gives no breaker at S or R" in err
    with Results("hiltest-results") as results:
        first, shot = (results.shot(number) for number in (1, 2))
    assert (first.counts, shot.counts, shot.closed_loop.earlier_shots) == (False, True, (1,))
    assert [(pole["end"], pole["pole"]) for pole in loop["poles"]] == [("S", "A"), ("R", "A")]
    for pole in shot.closed_loop.poles:
        assert pole.parted_us == pytest.approx(shot.relays[pole.end].from_inception_us + 30e3)
        assert 0 <= pole.interrupted_us - pole.parted_us < 1e6 / 120
        zero_ms = pole.interrupted_us / 1e3
        assert amperes(shot, pole.end, zero_ms - 4, zero_ms)[0] > 3
        faulted, *healthy = amperes(shot, pole.end, zero_ms + 0.2, 130)
        assert faulted < 0.02 < 0.3 < min(healthy)
    assert loop["clearing_us"] == max(pole["interrupted_us"] for pole in loop["poles"])
    s, r = (shot.waveforms[end]["overview"] for end in "SR")
    fault_a = 600 * (s.values[3] + r.values[3])[s.time_s > 0]
    assert loop["fault_energy_j"] == pytest.approx(10 * fault_a @ fault_a / s.rate_hz, rel=0.05)


def test_a_passing_fault_leaves_the_load_flowing_again(model):
    shot = fire_closed_loop(model, case_with({"dead_time_ms": 200}, duration_ms=100))
    loop = shot.closed_loop
    assert (loop.iterations, loop.reclosing, loop.failures) == (2, dict.fromkeys("SR", "held"), ())
    for pole in loop.poles:
        assert pole.reclosed_us - pole.interrupted_us == pytest.approx(200e3, abs=1)
    assert amperes(shot, "S", 60, 230)[0] < 0.02 < 0.5 < amperes(shot, "S", 310, 330)[0]


def test_a_sequencer_plays_a_cycle_onto_a_lasting_fault_with_breaker_status(monkeypatch):
    fired, start = [], SimulatedBench.__init__

    def watched(self, *arguments, **options):
        start(self, *arguments, **options)
        self.world.on_firing = fired.append

    monkeypatch.setattr(SimulatedBench, "__init__", watched)
    with open_bench("sim-field", results=None) as bench:
        loop = fire_closed_loop(bench, case_with({"dead_time_ms": 200})).closed_loop
    assert loop.settled and loop.iterations <= 5 and loop.lasting_fault
    assert (loop.reclosing, loop.failures) == (dict.fromkeys("SR", "tripped"), ())
    first, again, *healthy = (pole for pole in loop.poles if pole.end == "S")
    assert [pole.pole for pole in (first, again, *healthy)] == list("AABC")
    assert loop.clearing_us < 45e3 < 260e3 < loop.last_interruption_us
    truth = fired[-1]
    zero_s = truth.contacts_s["S"]["TRIPA"][0] - first.trip_us / 1e6
    status_us = [1e6 * (t - zero_s) for t in truth.outputs_s["S"]["52AA"][1:]]
    assert status_us == pytest.approx(
        [first.parted_us, first.reclosed_us, again.parted_us], abs=300
    )
    peaks = [
        np.abs(truth.terminals["S"].sample(zero_s + ms / 1e3, 1e4, 170)[3]).max()
        for ms in (10, 150, 245, 320)
    ]
    assert min(peaks[::2]) > 5 and max(peaks[1::2]) < 0.1


def test_a_pole_that_fails_to_open_clears_nothing_and_locks_its_breaker_out(model):
    case = case_with(**{"terminal.R.breaker": {"fails_to_open": "A", "dead_time_ms": 100}})
    shot = fire_closed_loop(model, case)
    loop = shot.closed_loop
    assert (loop.settled, loop.clearing_us, loop.reclosing) == (True, None, {})
    assert "NOT cleared: pole A at R failed to open" in loop.summary
    assert amperes(shot, "S", 60, 130)[0] < 0.02 < 3 < amperes(shot, "R", 110, 130)[0]


def test_an_external_fault_takes_one_shot(model):
    loop = fire_closed_loop(model, case_with(place="behind-R")).closed_loop
    assert (loop.settled, loop.iterations, loop.poles, loop.clearing_us) == (True, 1, (), None)


def test_an_open_breaker_stays_open_and_one_that_closes_onto_a_fault_trips(model):
    closing = [{"device": "breaker-S", "action": "close", "time_ms": 5}]
    values = {"terminal.R.breaker_open": True, "switching": closing}
    shot = fire_closed_loop(model, case_with(**values))
    assert [(pole.end, pole.pole) for pole in shot.closed_loop.poles] == [("S", p) for p in "ABC"]
    assert 35e3 < shot.closed_loop.clearing_us < 70e3
    assert amperes(shot, "R", -30, 100).max() < 0.01


def test_trip_alone_opens_three_poles_and_a_standing_trip_blocks_the_reclosing():
    # A glitch, then a contact that bounces and stays closed.
    bench = Scripted(lambda n: {"TRIP": [1, 1.02, 4, 4.1, 4.3]}, ("52a", "52B", "START"))
    loop = fire_closed_loop(bench, case_with({"open_ms": 10, "dead_time_ms": 20})).closed_loop
    assert [(pole.parted_us, pole.reclosed_us) for pole in loop.poles] == [(14e3, None)] * 6
    assert loop.settled and loop.reclosing == dict.fromkeys("SR", "blocked")
    assert bench.played[-1].binary_outputs["S"] == {"52a": (-0.2, 0.014), "52B": (0.014,)}
    assert bench.played[-1].events_s == (0,)


def test_a_long_fault_is_played_in_full_only_if_nothing_clears_it_sooner():
    bench = Scripted(lambda n: {"TRIP": [200]})
    loop = fire_closed_loop(bench, case_with(**{"record.fault_ms": 250})).closed_loop
    assert [each.stop_s for each in bench.played] == pytest.approx([0.15, 0.25, 0.33])
    assert 230e3 < loop.clearing_us < 240e3


def test_scatter_across_a_current_zero_settles_and_is_told():
    # Pole A's current passes through zero at about 32.6 ms at S.
    bench = Scripted(lambda n: {"TRIP": [2 + n % 2], "TRIPA": [2 + n % 2]})
    shot = fire_closed_loop(bench, case_with())
    assert (shot.closed_loop.settled, shot.closed_loop.iterations) == (True, 3)
    assert any("scatters by 1000 µs" in warning for warning in shot.warnings)


def test_a_loop_that_does_not_settle_says_so_and_fails_its_campaign(tmp_path):
    save_case(case_with({"open_ms": 0}), tmp_path / "case.toml")
    (tmp_path / "plan.toml").write_text('case = "case.toml"\nclosed_loop = true')
    bench = Scripted(lambda n: {"TRIP": [2] * (n % 2)})
    with Results(tmp_path) as bench.store:
        summary = run_campaign(load_plan(tmp_path / "plan.toml"), bench)
        loop = bench.store.shots()[-1].closed_loop
    assert (loop.settled, loop.iterations, loop.clearing_us) == (False, MAX_SHOTS, None)
    assert (summary.verdict, summary.shots, summary.to_json()["closed_loop"]) == ("fail", 1, None)
    assert "did not settle" in summary.headline


def test_a_contact_that_closes_before_the_fault_ends_the_loop():
    loop = fire_closed_loop(Scripted(lambda n: {"TRIP": [-1]}), case_with()).closed_loop
    assert (loop.settled, loop.iterations) == (False, 1)
    assert "before the fault" in loop.summary


@pytest.mark.parametrize(
    ("edges", "duration_ms", "words"),
    [([2, 20], None, "did NOT trip"), ([2, 20, 70], 25, "healthy line and TRIPPED")],
)
def test_a_wrong_answer_to_a_reclosing_is_a_failure(edges, duration_ms, words):
    case = case_with({"open_ms": 5, "dead_time_ms": 40}, duration_ms=duration_ms)
    (failure,) = fire_closed_loop(Scripted(lambda n: {"TRIP": edges}), case).closed_loop.failures
    assert words in failure


def test_an_arc_that_meets_no_zero_in_the_dead_time_is_not_blamed_on_the_relay(model):
    offset = {"terminal.S.reactor.mvar": 60, "point_on_wave_deg": 0, "duration_ms": 100}
    towers = {"length_km": 161, "tower": "500kV"}
    shot = fire_closed_loop(model, case_with({"dead_time_ms": 150}, line=towers, **offset))
    assert amperes(shot, "S", 185, 200)[0] > 3
    assert (shot.closed_loop.lasting_fault, shot.closed_loop.failures) == (True, ())
    assert any("no current zero in the dead time" in warning for warning in shot.warnings)


def test_what_cannot_fit_is_refused_before_any_shot():
    too_long = case_with({"dead_time_ms": 5000}, **{"record.prefault_ms": 6000})
    with open_bench("sim-field", results=None) as bench:
        bench.on_live = pytest.fail
        with pytest.raises(LimitError, match="duration_s is 10"):
            fire_closed_loop(bench, too_long)
        with pytest.raises(InputError, match="noise above 8 kHz"):
            fire_closed_loop(bench, case_with({"dead_time_ms": 5000}, noise={"current_a": 0.01}))
        with pytest.raises(InputError, match="needs a case with a fault"):
            fire_closed_loop(bench, case_with(fault=[]))
    with pytest.raises(InputError, match="dead_time_ms"):
        case_with({"dead_time_ms": 5001})


def test_a_stopped_campaign_resumes_and_counts_each_loop_once(cli, tmp_path):
    save_case(case_with({"dead_time_ms": 120}, resistance_ohm=5), "case.toml")
    plan = 'case = "case.toml"\nchecks = { single_pole = true, max_clearing_us = 20000 }\n'
    (tmp_path / "plan.toml").write_text(plan + 'sweep = { place = ["behind-S", "line"] }')
    with open_bench("model", results="hiltest-results") as bench:
        add_shot = bench.store.add_shot

        def stop_within_the_loop(shot, *place):
            if not shot.counts:
                bench.stop()
            return add_shot(shot, *place)

        bench.store.add_shot = stop_within_the_loop
        with pytest.raises(Aborted):
            run_campaign(load_plan("plan.toml", closed_loop=True), bench)
    words = ("campaign", "plan.toml", "--bench", "model", "--resume", "--json")
    assert "max_clearing_us needs" in cli(*words)[2]
    status, out, _ = cli(*words, "--closed-loop")
    found = json.loads(out)
    assert (status, found["shots"], found["elements"]["TRIP"]["trials"]) == (1, 2, 2)
    # The three poles that trip after the reclosing are no overtrip.
    assert found["single_pole"] == {"correct": 2}
    (failure,) = found["failures"]
    assert "over 20 ms" in failure
    with Results("hiltest-results") as results:
        shots = results.shots()
        assert summarise(results).to_json()["closed_loop"] == found["closed_loop"]
    assert len(shots) == 5
    for key in ("clearing_us", "fault_energy_j"):
        spread = found["closed_loop"][key]
        assert (spread["count"], spread["max"]) == (1, getattr(shots[-1].closed_loop, key))
    assert "Wrote 4 rows" in cli("export", "hiltest-results", "--csv", "shots.csv")[1]


def test_a_sequence_fires_its_faults_in_a_closed_loop_on_request(cli, tmp_path):
    save_case(case_with(), "case.toml")
    (tmp_path / "mine.py").write_text(
        "from hiltest.sequence import step\n"
        "@step(records={'clearing': 'us'}, shots=lambda test: {'fault': test.case})\n"
        "def clears(test):\n"
        "    assert test.fire('fault', closed_loop=False).closed_loop is None\n"
        "    test.measure('clearing', test.fire('fault').closed_loop.clearing_us)\n"
    )
    words = ("run", "mine.py", "--case", "case.toml", "--bench", "model", "--closed-loop")
    status, out, err = cli(*words, "--json")
    assert status == 0, err
    (step,) = json.loads(out)["attempts"]
    assert step["shots"] == [1, 2, 3]
    assert any("cleared in 33" in note for note in step["notes"])
