import json
import re
from importlib import import_module
from pathlib import Path

import pytest
from support.sequences_helpers import CAUSES, LINES, assert_diagnosed, rewired, run

from hiltest.network import example_case, load_case
from hiltest.relay import RelaySettings
from hiltest.sequence import list_sequences, load_sequence, run_sequence

DEFECTS = [f"{name}:{end}" for name in CAUSES for end in "SR"]
SHARED_LINES = [
    "eu400",
    "eu4000",
    "hybrid",
    "long400",
    "m87",
    "m87weak",
    "series",
    "short15",
    "strong25",
]
study = pytest.mark.study
# A miswired relay keys on load current, of which the bench rightly warns.
pytestmark = pytest.mark.filterwarnings("ignore:.*closed before the arrival")


def holding(**values):
    """What the relay at R really holds, by dotted keys written with two underscores."""
    return {"R": RelaySettings().with_values({k.replace("__", "."): v for k, v in values.items()})}


def set_as(**values):
    relay = holding(**values)["R"].given()
    return example_case().with_values({"relay": {"S": relay, "R": relay}})


def outcomes(result):
    return {step.name: step.outcome for step in result.steps if step.reason != "not chosen"}


def test_a_healthy_installation_passes_all_but_the_steps_that_need_a_link(tmp_path):
    result = run("commissioning", tmp_path)
    assert (result.verdict, result.failures) == ("partial", [])
    assert list(result.not_run) == ["settings", "inputs", "wave-inputs", "contact-map"]
    assert len(result.untested) == 4
    judged = [one for step in result.steps for one in step.readings if one.limit]
    assert all(one.point.found and one.point.expected and one.point.shots for one in judged)


def test_other_schemes_pass_by_their_own_expectations(tmp_path):
    scheme = {
        "scheme__kind": "blocking",
        "scheme__single_pole": False,
        "scheme__transfer_trip": True,
    }
    case = set_as(**scheme, contacts__kind="electromechanical", disabled=["TW87"])
    steps = "poles channel-delay contact-speed pilot-scheme coordination-delay current-reversal"
    steps = [*steps.split(), "transfer-trip", "scheme-time"]
    result = run(
        "commissioning", tmp_path, case=case, only=[*steps, "tw87-internal", "weak-infeed"]
    )
    absent = dict.fromkeys(("tw87-internal", "weak-infeed"), "does not apply")
    assert outcomes(result) == dict.fromkeys(steps, "pass") | absent


@pytest.mark.filterwarnings("ignore:.*no monitor")
def test_a_relay_with_pole_contacts_alone_is_read_through_its_link(cli, shared):
    header = shared / "samples/settings/t400l-made-up.HDR"
    assert cli("import", header, "--out", "line.toml")[0] == 0
    steps = "settings,inputs,wave-inputs,zone1-reach,channel-delay,contact-speed,td32"
    words = ["run", "commissioning", "--case", "line.toml", "--bench", "sim-field", "--json"]
    status, out, _ = cli(*words, "--step", steps)
    attempts = {one["name"]: one for one in json.loads(out)["attempts"]}
    verdicts = {name: attempts[name]["verdict"] for name in steps.split(",")}
    assert (status, verdicts.pop("zone1-reach"), set(verdicts.values())) == (
        0,
        "does not apply",
        {"pass"},
    )
    ahead = attempts["td32"]["readings"][0]["point"]
    assert ahead["read_from"] == "record"
    # The reference relay's TD32 takes 1.2 ms on the model bench.
    assert abs(ahead["operate_us"] - 1200) < ahead["uncertainty_us"] < 300
    assert attempts["td32"]["readings"][-1]["point"]["read_from"] == "sequence of events"


@study
@pytest.mark.filterwarnings("ignore:.*no monitor")
def test_two_commands_commission_it(cli, shared):
    assert cli("import", shared / "samples/settings/t400l-made-up.HDR", "--out", "a.toml")[0] == 0
    status, out, _ = cli(
        "run", "commissioning", "--case", "a.toml", "--bench", "sim-field", "--json"
    )
    assert (status, json.loads(out)["verdict"]) == (0, "pass")


@pytest.mark.filterwarnings("ignore:.*no monitor")
def test_megahertz_records_of_plain_phasors_time_the_channel(tmp_path):
    result = run("commissioning", tmp_path, "sim-field", only=["channel-delay"])
    delays = [one for step in result.steps for one in step.readings if one.name.startswith("delay")]
    assert len(delays) == 2
    # 161 km of fibre and 100 µs to send and receive, up to the next processing interval.
    assert all(abs(one.value - 1000) < one.uncertainty < 150 for one in delays)


def test_settings_are_compared_over_the_link(tmp_path):
    held = holding(distance__zone2_delay_ms=400, disabled=["TD21G"])
    result = run("commissioning", tmp_path, "sim", settings=held, only=["settings"])
    [message] = result.failures
    assert "at end R" in message
    assert "TD21G is off, not on; distance.zone2_delay_ms is 400, not 300" in message


@pytest.mark.parametrize(
    "name", [pytest.param(one, marks=() if one == "hybrid" else study) for one in SHARED_LINES]
)
def test_the_shared_lines_pass(tmp_path, shared, name):
    result = run("commissioning", tmp_path, case=load_case(shared / f"samples/lines/{name}.toml"))
    assert (result.passed, result.failures) == (True, [])


@study
@pytest.mark.parametrize("seed", range(4))
def test_healthy_through_the_instruments(tmp_path, seed):
    result = run("commissioning", tmp_path, "sim", seed=seed)
    assert (result.verdict, result.failures) == ("pass", [])


@study
@pytest.mark.parametrize("defect", DEFECTS)
def test_each_defect_is_named_on_sim(tmp_path, defect):
    seed = DEFECTS.index(defect)
    assert_diagnosed(run("commissioning", tmp_path, "sim", defect=defect, seed=seed), defect)


@pytest.mark.parametrize(
    "defect",
    [
        pytest.param(one, marks=study if n % 4 in (1, 2) or n in (7, 8) else ())
        for n, one in enumerate(DEFECTS)
    ],
)
def test_each_defect_is_named_by_contacts_alone(tmp_path, defect):
    assert_diagnosed(run("commissioning", tmp_path, defect=defect), defect)


@pytest.mark.parametrize(
    ("defect", "step"),
    [
        pytest.param("swapped-phases:S", "inputs", marks=study),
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
    ("held", "step", "words"),
    [
        (holding(disabled=["TW87"]), "tw87-internal", "TW87 is off"),
        (holding(overcurrent__pickup_a=1), "tw87-external", "OC at end R is not secure"),
        (holding(tw87__pickup_a=0.3), "tw87-pickup", "TW87 pickup: 0.3"),
        (holding(disabled=["TW32R"]), "tw32", "TW32 is off or not wired"),
        (holding(waves__minimum_v=0.25), "wave-thresholds", "voltage wave: 0.2"),
        (holding(contacts__mapping={"TD32F": ["TD32R"], "TD32R": ["TD32F"]}), "td32", "wrong way"),
        (holding(incremental__ground_overcurrent_a=1.5), "td67-pickup", "ground pickup: 1.[4-6]"),
        (holding(incremental__td21_reach_pu=0.9), "td21-reach", "phase reach: 0.(8[6-9]|9[0-3])"),
        (holding(incremental__td21_reach_pu=0.35), "td21-reach", "does not operate"),
        (holding(distance__zone1_ground_pu=0.864), "zone1-reach", "A-ground reach: 0.8[5-7]"),
        (holding(disabled=["32R"]), "directional", "32 is off"),
        (holding(incremental__hs21_reach_pu=0.644), "hs21-reach", "phase reach: 0.6[3-5]"),
        (holding(distance__zone2_pu=1.38), "zone2-reach", "phase reach: 1.(3[6-9]|4 )"),
        (holding(distance__zone2_delay_ms=240), "zone2-delay", "240.* ms; expected: 300"),
        (holding(disabled=["PILOT"]), "pilot-zone", "pilot zone is off"),
        (holding(distance__minimum_a=1), "zone-current", "zones: (0.9|1)"),
        (holding(overcurrent__pickup_a=45), "overcurrent", "pickup: 4[3-7]"),
        (holding(disabled=["67G"]), "directional-overcurrent", "67G is off"),
        (holding(swing__delay_ms=12), "swing-blocking", "Out-of-step delay: 1[12]"),
        (holding(contacts__mapping={"TRIP": ["POTT"]}), "direct-trips", "not in the trip equation"),
        (holding(disabled=["POTT"]), "pilot-scheme", "does not trip at end R"),
        (holding(scheme__reversal_ms=40), "current-reversal", "40 ms; expected: 50"),
        (holding(scheme__weak_infeed_trip=False), "weak-infeed", "Weak-infeed trip: no trip"),
        (holding(disabled=["XC"]), "cross-country", "cross-country logic is off"),
        (holding(disabled=["SOTF"]), "switch-onto-fault", "Switch-onto-fault is off"),
        (holding(loss_of_potential=False), "loss-of-potential", "Loss of potential is off"),
        (holding(contacts__mapping={"TRIPA": ["TRIPB"]}), "poles", "trip circuit"),
        (holding(scheme__single_pole=False), "poles", "Single-pole tripping is off"),
        (holding(length_km=165), "fault-locator", "line length setting at end R: about 165.0"),
        (holding(channel__delay_us=0), "channel-delay", "looped back"),
        (holding(scheme__kind="none"), "channel-delay", "end R does not key"),
        (holding(contacts__interposing_ms=4), "scheme-time", "Slow trip at end R"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_every_step_can_fail_and_says_what_it_found(tmp_path, held, step, words):
    result = run("commissioning", tmp_path, settings=held, only=[step])
    assert result.exit_status == 1
    assert re.search(words, " ".join(result.failures)), result.failures


@pytest.mark.parametrize(
    ("meant", "held", "step"),
    [
        ({"scheme__kind": "blocking"}, {"scheme__coordination_ms": 4.0}, "coordination-delay"),
        ({"scheme__transfer_trip": True}, {"disabled": ["DTT"]}, "transfer-trip"),
        ({"tw87__overcurrent_a": 1.5}, {"tw87__overcurrent_a": 3}, "tw87-supervision"),
        (
            {"incremental__forward_secondary_ohm": 1},
            {"incremental__forward_secondary_ohm": 2},
            "td32-thresholds",
        ),
    ],
)
def test_so_can_those_that_apply_only_to_some_relays(tmp_path, meant, held, step):
    result = run(
        "commissioning", tmp_path, case=set_as(**meant), settings=holding(**held), only=[step]
    )
    assert result.exit_status == 1
    assert all("end R" in message for message in result.failures)


def test_a_point_that_no_relay_would_answer_is_not_blamed_on_this_one(tmp_path):
    case = set_as(disabled=["TD32F"])
    result = run("commissioning", tmp_path, case=case, only=["td21-reach"])
    assert not any(step.failures for step in result.steps)
    assert {
        gap.kind for gap in result.untested if "TD21 " in gap.subject and "end" in gap.subject
    } == {"cannot be decided"}


def test_every_parameter_is_documented():
    docs = Path(__file__).parents[2] / "docs"
    text = "".join(
        (docs / f"{page}.md").read_text("utf-8") for page in ("commissioning", "production")
    )
    for name in list_sequences():
        for parameter in load_sequence(name).parameters:
            assert re.search(rf"^\| [^|]*`{parameter}`", text, re.MULTILINE), f"{name}: {parameter}"


@pytest.mark.parametrize(
    ("module", "names"),
    {
        "commissioning": "fault_locator td21_reach td32 tw32 tw87_external tw87_internal",
        "link": "asserted_by linked locate need_link new_record",
        "locator": "locator_faults survey",
        "probe": "linked_probe_fault probe probe_fault secondary_signals",
        "scheme_timing": "AIDED LOCAL channel_cause channel_delay contact_speed "
        "expected_channel_us latest_trip_us scheme_time",
        "shots": "CURRENTS OTHER PHASES behind closed direction event fault fire_waves "
        "need_calibration plain_waves wave_fault",
        "wiring": "EACH_INPUT contact_map forward_waves inputs measure_reach poles reach_faults "
        "wave_inputs wave_polarity zone1_reach",
    }.items(),
)
def test_what_copies_of_the_first_releases_sequences_import_is_still_there(module, names):
    assert set(names.split()) <= set(vars(import_module(f"hiltest_sequences.{module}")))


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
        steps = ["inputs", "zone1-reach", "td32", "tw87-external", "zone2-delay"]
        result = run_sequence(sequence, bench, only=steps)
        passed = [step.name for step in result.steps if step.verdict == "pass"]
        assert (result.verdict, passed) == ("incomplete", ["tw87-external", "zone2-delay"])
        assert all("link" in why and "wired" in why for why in result.failures)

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
    result = run("commissioning", tmp_path, case=bare, only=["poles", "tw87-internal"])
    assert (result.verdict, outcomes(result)["tw87-internal"]) == (
        "incomplete",
        "cannot be decided",
    )
    assert "current wave" in result.not_run["tw87-internal"]


@pytest.mark.parametrize(
    "line", [pytest.param(name, marks=() if name == "short and weak" else study) for name in LINES]
)
@pytest.mark.parametrize(
    "name", [pytest.param("commissioning", marks=study), "scheme-timing", "immunity", "end-to-end"]
)
def test_other_lines_pass(tmp_path, name, line):
    result = run(name, tmp_path, case=LINES[line])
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
