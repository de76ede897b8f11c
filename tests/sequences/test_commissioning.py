import json

import pytest
from support.sequences_helpers import CAUSES, LINES, assert_diagnosed, rewired, run

from hiltest.network import example_case
from hiltest.sequence import load_sequence, run_sequence

DEFECTS = [f"{name}:{end}" for name in CAUSES for end in "SR"]
study = pytest.mark.study
# A miswired relay keys on load current, of which the bench rightly warns.
pytestmark = pytest.mark.filterwarnings("ignore:.*closed before the arrival")


def test_a_healthy_installation_passes_every_step(cli):
    def passes(*words):
        status, out, _ = cli("run", "commissioning", "--json", *words)
        result = json.loads(out)
        assert (status, result["passed"], result["failures"]) == (0, True, [])
        return {step["name"] for step in result["attempts"] if step["verdict"] == "pass"}

    # Only the steps that use a link go through the instruments here; the study has all.
    passed = passes("--step", "inputs,wave-inputs,contact-map,contact-speed", "--end", "R")
    passed |= passes("--bench", "model")
    assert passed == {step.name for step in load_sequence("commissioning").steps}


@study
@pytest.mark.parametrize("seed", range(20))
def test_healthy_over_20_seeds(tmp_path, seed):
    result = run("commissioning", tmp_path, "sim", seed=seed)
    assert (result.verdict, result.failures) == ("pass", [])


@study
@pytest.mark.parametrize("defect", DEFECTS)
def test_each_defect_is_named_on_sim(tmp_path, defect):
    seed = DEFECTS.index(defect)
    assert_diagnosed(run("commissioning", tmp_path, "sim", defect=defect, seed=seed), defect)


@pytest.mark.parametrize(
    "defect",
    [pytest.param(one, marks=study if n % 4 in (1, 2) else ()) for n, one in enumerate(DEFECTS)],
)
def test_each_defect_is_named_by_contacts_alone(tmp_path, defect):
    assert_diagnosed(run("commissioning", tmp_path, defect=defect), defect)


@pytest.mark.parametrize(
    ("defect", "step"),
    [
        ("swapped-phases:S", "inputs"),
        ("reversed-ct:R", "inputs"),
        ("wrong-ratio:S", "inputs"),
        ("dead-wave-channel:R", "wave-inputs"),
        ("slow-contact:R", "contact-speed"),
    ],
)
def test_the_relays_record_shows_the_defect(tmp_path, defect, step):
    ends = None if step == "wave-inputs" else defect[-1]
    result = run("commissioning", tmp_path, "sim", defect=defect, only=[step], ends=ends)
    assert_diagnosed(result, defect)


@pytest.mark.parametrize(
    ("defect", "cause"),
    [
        ("reversed-ct:S:VC", "Reversed VT polarity on phase C at end S"),
        ("swapped-phases:R:VC", "Swapped phases A and C at end R"),
        ("dead-wave-channel:S:VB", "Dead wave channel VB at end S"),
        ("wrong-ratio:R:IA", "ratio, or Zone 1 setting, at end R"),
        ("wrong-ratio:S:VA", "ratio, or Zone 1 setting, at end S"),
    ],
)
def test_wiring_finds_a_defect_on_any_input(tmp_path, defect, cause):
    [message] = run("wiring", tmp_path, defect=defect).failures
    assert cause in message


@pytest.mark.parametrize(
    ("settings", "step", "cause"),
    [
        ({"disabled": ["TW87"]}, "tw87-internal", "TW87 is off"),
        ({"overcurrent": {"pickup_a": 1}}, "tw87-external", "OC at end S is not secure"),
        ({"disabled": ["TW32R"]}, "tw32", "TW32 is off or not wired"),
        ({"contacts": {"mapping": {"TD32F": ["TD32R"], "TD32R": ["TD32F"]}}}, "td32", "wrong way"),
        ({"incremental": {"td21_reach_pu": 1.2}}, "td21-reach", "beyond.S is yes"),
        ({"incremental": {"td21_reach_pu": 0.35}}, "td21-reach", "inside.S is no"),
        ({"distance": {"zone1_pu": 0.95}}, "zone1-reach", "beyond.S is yes"),
        ({"contacts": {"mapping": {"TRIPA": ["TRIPB"]}}}, "poles", "trip"),
        ({"length_km": 165}, "fault-locator", "Wrong line length setting at end S: about 165.0"),
        ({"channel": {"delay_us": 0}}, "channel-delay", "looped back"),
        ({"scheme": {"kind": "none"}}, "channel-delay", "does not key"),
        ({"contacts": {"interposing_ms": 4}}, "scheme-time", "Slow trip"),
    ],
)
def test_every_step_can_fail(tmp_path, settings, step, cause):
    result = run("commissioning", tmp_path, settings=settings, only=[step])
    assert result.exit_status == 1
    assert cause in result.failures[0]


def test_crossed_contacts_are_found_through_the_link(tmp_path):
    crossed = {"contacts": {"mapping": {"TW32F": ["TD32F"], "TD32F": ["TW32F"], "Z1": ["TD32R"]}}}
    result = run("wiring", tmp_path, "sim", settings=crossed, only=["contact-map"], ends="S")
    assert result.failures
    assert result.steps[-1].readings[0].value == "TD32F Z1"


@pytest.mark.filterwarnings("ignore:.*calibrat")
def test_a_bench_with_only_trip_wired_says_what_it_could_not_do(tmp_path):
    def strip(tables):
        tables["instrument"]["monitor"]["timeout_s"] = 5
        for relay in tables["relay"].values():
            relay["contact"] = {"TRIP": relay["contact"]["TRIP"]}
            del tables["instrument"][relay.pop("link")]

    with rewired(tmp_path, strip, calibrated=False) as (bench, simulator):
        sequence = load_sequence("commissioning")
        result = run_sequence(sequence, bench, only=sequence.choose([]) - {"scheme-time"})
        passed = [step.name for step in result.steps if step.verdict == "pass"]
        assert (result.verdict, result.exit_status, passed) == ("incomplete", 2, ["tw87-external"])
        assert all("link" in why or "wired" in why for why in result.failures)

        simulator.world.no_trigger.add("monitor")
        broken = run_sequence(sequence, bench, only=["tw87-external"])
        assert (broken.exit_status, simulator.live()) == (3, [])
        assert broken.failures[0].startswith("monitor")


def test_an_uncalibrated_bench_is_not_blamed_on_the_relay(tmp_path):
    delicate = ["inputs", "wave-inputs", "poles", "fault-locator"]
    with rewired(tmp_path, lambda tables: None, calibrated=False) as (bench, _):
        result = run_sequence(load_sequence("commissioning"), bench, only=delicate)
    assert all("not calibrated" in result.not_run[name] for name in delicate)
    assert not result.passed


def test_a_line_without_current_waves_is_not_blamed_on_the_relay(tmp_path):
    bare = example_case().with_values({"terminal.R.bus_capacitance_nf": 0})
    result = run("commissioning", tmp_path, case=bare)
    assert result.verdict == "incomplete"
    assert "current wave" in result.not_run["tw87-internal"]


@pytest.mark.parametrize(
    "line", [pytest.param(name, marks=() if name == "short and weak" else study) for name in LINES]
)
@pytest.mark.parametrize("name", ["commissioning", "scheme-timing", "immunity", "end-to-end"])
def test_other_lines_pass(tmp_path, name, line):
    no_reach = line == "compensated" and name == "commissioning"
    result = run(name, tmp_path, case=LINES[line], waive=["zone1-reach", "td21-reach"] * no_reach)
    assert (result.passed, result.failures) == (True, [])


@study
@pytest.mark.parametrize("line", ["long 50 Hz", "tower", "1 A CT"])
def test_other_lines_pass_through_the_instruments(tmp_path, line):
    result = run("commissioning", tmp_path, "sim", case=LINES[line])
    assert (result.verdict, result.failures) == ("pass", [])


@study
@pytest.mark.parametrize(
    "name", ["commissioning", "energization", "scheme-timing", "immunity", "manufacturing"]
)
def test_a_state_based_test_set_will_do(tmp_path, name):
    result = run(name, tmp_path, "sim-cmc")
    assert (result.passed, result.failures) == (True, [])
