import json

import pytest
from support.sequences_helpers import CAUSES, LINES, assert_diagnosed, run

from hiltest.network import example_case, solve
from hiltest.record import record_from_trace, write_record
from hiltest.relay.output import Recorder

IN_A_UNIT = [f"{name}:{end}" for name in CAUSES if name != "long-channel" for end in "SR"]
study = pytest.mark.study


def values(result, step):
    [found] = [one for one in result.steps if one.name == step]
    return {reading.name: reading.value for reading in found.readings}


def test_the_split_finds_each_added_delay_in_its_own_part(tmp_path):
    def split(settings):
        only_pott = {"disabled": ["TW87"]} | settings
        return values(run("scheme-timing", tmp_path, settings=only_pott, only=["split"]), "split")

    before = split({"channel": {"delay_us": 5000}})
    after = split({"channel": {"delay_us": 6500}, "contacts": {"delays_us": {"TRIP": 710}}})
    assert after["tripped-by.near-S.R"] == "POTT"
    parts = ("total", "travel", "element", "channel", "contact")
    added = [after[f"{part}.near-S.R"] - before[f"{part}.near-S.R"] for part in parts]
    assert added == pytest.approx([2200, 0, 0, 1500, 700], abs=2)
    # The near relay trips on its own, with no channel in its time.
    assert (after["tripped-by.near-S.S"], after["channel.near-S.S"]) == ("TD21", 0)


def test_immunity_passes_and_can_fail(tmp_path):
    assert run("immunity", tmp_path).verdict == "pass"
    touchy = run("immunity", tmp_path, settings={"test_mode": True}, only=["lightning", "surge"])
    assert "lightning: The relay at end S tripped for a stroke" in touchy.failures[0]
    dead = run("immunity", tmp_path, settings={"disabled": ["TRIP"]})
    assert "out of service" in dead.failures[0]


def energisation_record(folder, case, times_ms):
    poles = zip("ABC", times_ms, strict=True)
    closing = [
        {"device": "breaker-S", "action": "close", "phases": p, "time_ms": t} for p, t in poles
    ]
    changes = {"fault": [], "switching": closing, "terminal.R.breaker_open": True}
    wave = solve(case.with_values(changes | {"noise": {"current_a": 0.002}})).ends["S"]
    write_record(record_from_trace(wave.excerpt(-5e-3, 15e-3, 1e6)), folder / "close.cfg")
    return {"record": folder / "close.cfg"}


@pytest.mark.parametrize("times_ms", [(0, 0, 0), (0, 3.1, 5.7), (0, 0.4, 0.95)])
def test_energization_measures_the_line_and_not_the_sheet(tmp_path, times_ms):
    line = example_case().with_values({"line.length_km": 166})
    record = energisation_record(tmp_path, line, times_ms)
    result = run("energization", tmp_path, parameters=record)
    measured = result.steps[0].readings[0]
    assert abs(measured.value - line.nameplate.travel_us) < measured.uncertainty < 2
    assert "Wrong travel time of 547.3 µs on the sheet" in result.failures[0]
    assert run("energization", tmp_path, parameters=record, case=line).passed


def test_a_field_record_needs_no_bench_and_is_not_marked_simulated(cli, tmp_path):
    energisation_record(tmp_path, example_case(), (0, 2, 4))
    words = ["run", "energization", "--bench", "none", "--json"]
    status, out, _ = cli(*words, "--answer", "record=close.cfg")
    assert (status, json.loads(out)["simulated"]) == (0, False)
    assert "No echo" in cli(*words, "--set", "record=close.cfg", "--set", "travel_us=300")[1]
    assert cli(*words, "--set", "record=absent.cfg")[0] == 2


def test_energization_gives_no_time_from_the_wrong_record_or_line(cli, tmp_path):
    words = ["run", "energization", "--bench", "none", "--set", "record=close.cfg"]
    fault = solve(example_case()).ends["S"].excerpt(-5e-3, 15e-3, 1e6)
    write_record(record_from_trace(fault), tmp_path / "close.cfg")
    status, out, err = cli(*words)
    assert (status, "no record of energising" in out + err) == (2, True)

    energisation_record(tmp_path, example_case().with_values({"line.length_km": 140}), (0, 0, 0))
    status, out, _ = cli(*words)
    assert (status, "too early for 161 km" in out) == (1, True)


def test_energization_finds_the_relay_that_is_set_wrongly(tmp_path):
    defect = "wrong-travel-time:R"
    assert_diagnosed(run("energization", tmp_path, "sim", defect=defect), defect)


@study
@pytest.mark.parametrize("line", LINES)
def test_energization_on_other_lines(tmp_path, line):
    result = run("energization", tmp_path, "sim", case=LINES[line], only=["line-travel-time"])
    assert (result.passed, result.failures) == (True, [])


def test_manufacturing_measures_the_pickups_that_the_relay_has(tmp_path):
    deaf = {"waves": {"minimum_a": 0.08, "minimum_v": 0.1}}
    result = run("manufacturing", tmp_path, settings=deaf, only=["wave-pickup"], ends=["S"])
    found = values(result, "wave-pickup")
    assert found["current.S.IB"] == pytest.approx(0.08, rel=0.08)
    assert found["voltage.S.VC"] is None  # below the search, whose floor is no measurement
    assert result.exit_status == 1


def test_manufacturing_finds_a_late_channel(tmp_path, monkeypatch):
    convert = Recorder.__call__

    def late(recorder):
        record = convert(recorder)
        record.channel("VB").values[2:] = record.channel("VB").values[:-2].copy()
        return record

    monkeypatch.setattr(Recorder, "__call__", late)
    result = run("manufacturing", tmp_path, "sim", only=["channel-skew"], ends=["S"])
    [message] = result.failures
    assert "wave channel VB at end S" in message
    assert values(result, "channel-skew")["skew.S.VB"] == pytest.approx(2, abs=0.3)


def test_manufacturing_finds_slow_and_bouncing_contacts(tmp_path):
    settings = {"contacts": {"kind": "electromechanical"}}
    result = run(
        "manufacturing", tmp_path, settings=settings, only=["wave-timing", "contact-bounce"]
    )
    assert {message.split(":")[0] for message in result.failures} == {
        "wave-timing",
        "contact-bounce",
    }
    assert values(result, "contact-bounce")["bounces.S"] == 2


@pytest.mark.parametrize(
    ("bench", "defect"),
    [("model", "dead-wave-channel:S"), ("model", "slow-contact:R")]
    + [pytest.param("sim", defect, marks=study) for defect in IN_A_UNIT],
)
def test_manufacturing_names_each_defect_in_a_unit(tmp_path, bench, defect):
    assert_diagnosed(run("manufacturing", tmp_path, bench, defect=defect), defect)


@pytest.mark.parametrize(
    ("bench", "seed"), [("model", 0), *(pytest.param("sim", n, marks=study) for n in range(3))]
)
def test_a_good_unit_passes_and_is_counted(cli, bench, seed):
    assert cli("run", "manufacturing", "--bench", bench, "--seed", seed, "--serial", "SN1")[0] == 0
    found = json.loads(cli("production", "--json")[1])
    assert (found["units"], found["first_pass_yield"]) == (1, 1)
    assert "current.R.IC" in [one["name"] for one in found["measurements"]]
