import csv
import io
import json
from xml.etree import ElementTree

import pytest
from support.sequences_helpers import write_sequence

from hiltest.errors import InputError
from hiltest.sequence.exports import read_json

NASTY = '=1+1 <script>"&\x01'
MIXED = """
    @step(measures={"x": "µs"}, retries=1)
    def second_time(test): test.measure("x", 3 - test.attempt, 0.1)
    @step(measures={"x": "V"})
    def bad(test): test.measure("x", 5, cause="Loose <b>wire</b>")
    @step(measures={"x": "V"})
    def near(test): test.measure("x", 1.5, 0.1)
    @step()
    def absent(test): test.skip("no lamp")
"""
LIMITS = "second-time.x.max = 1.5\nbad.x.max = 1.5\nnear.x.max = 1.5"


@pytest.fixture
def mixed(tmp_path):
    return write_sequence(tmp_path, MIXED, LIMITS)


def test_every_export_tells_the_same_story(cli, tmp_path, mixed):
    files = ["--junit", "j.xml", "--csv", "c.csv", "--save-json", "r.json", "--out", "r.html"]
    status, out, _ = cli("run", mixed, "--bench", "model", "--serial", NASTY, "--json", *files)
    printed = json.loads(out)
    assert (status, printed["passed"], printed["simulated"]) == (1, False, True)
    assert [message.split(":")[0] for message in printed["failures"]] == ["bad", "near"]
    assert printed["not_run"] == {"absent": "no lamp"}
    assert read_json("r.json").failures == printed["failures"]

    suite = ElementTree.parse("j.xml").find("testsuite")
    assert [suite.get(key) for key in ("tests", "failures", "errors", "skipped")] == list("4201")
    assert suite.find("properties/property").get("value").startswith(NASTY[:-1])
    assert "attempt 1: fail" in suite.find("testcase/system-out").text

    rows = list(csv.DictReader(io.StringIO((tmp_path / "c.csv").read_text("utf-8-sig"))))
    assert [(r["value"], r["final"], r["verdict"]) for r in rows if r["measurement"]] == [
        ("2.0", "false", "fail"),
        ("1.0", "true", "pass"),
        ("5.0", "true", "fail"),
        ("1.5", "true", "marginal"),
    ]
    assert rows[0]["serial"] == f"'{NASTY}"
    assert (rows[-1]["step_verdict"], rows[-1]["remark"]) == ("not run", "no lamp")

    page = (tmp_path / "r.html").read_text("utf-8")
    assert "<script>" not in page
    for text in ("Loose &lt;b&gt;", "Approved by", "SIMULATED", "attempt 1 (repeated)", "no lamp"):
        assert text in page


def test_a_pass_names_the_steps_that_it_leaves_out(cli, tmp_path, mixed):
    words = ["run", mixed, "--bench", "none", "--step", "second-time,absent", "--out", "r.html"]
    status, out, _ = cli(*words)
    assert (status, "INCOMPLETE" in out, "--waive" in out) == (2, True, True)
    status, out, err = cli(*words, "--waive", "absent", "--answer", "lmap=yes")
    assert (status, "Not tested: bad, near, absent" in out) == (0, True)
    assert "no step asked for --answer lmap" in err
    before_signing = (tmp_path / "r.html").read_text("utf-8").split("Tested by")[0]
    assert "Not tested:</b> bad, near, absent" in before_signing
    assert "PARTIAL PASS" in before_signing.rpartition("</table>")[2]


def test_junit_shows_a_run_that_was_cut_short(cli, mixed):
    status, *_ = cli("run", mixed, "--bench", "none", "--step", "absent", "--junit", "j.xml")
    assert (status, ElementTree.parse("j.xml").find("testsuite").get("errors")) == (2, "1")


def test_a_dry_run_fires_and_stores_nothing(cli, tmp_path):
    status, out, _ = cli("run", "immunity", "--dry-run", "--json", "--step", "surge,fast-transient")
    steps = {step["name"]: step for step in json.loads(out)["steps"]}
    assert status == 0
    assert (steps["surge"]["shots"], steps["surge"]["not_run"]) == (2, None)
    assert steps["surge"]["measurements"]["trips.S"] == "at most 0"
    assert "bandwidth" in steps["fast-transient"]["not_run"]
    assert steps["fast-transient"]["waived"]
    assert not list(tmp_path.iterdir())


def test_a_defect_at_an_absent_end_is_refused(cli):
    status, _, err = cli(
        "run", "wiring", "--bench", "model", "--end", "S", "--defect", "reversed-ct:R"
    )
    assert (status, "not played" in err) == (2, True)


def test_a_dry_run_calls_no_step(cli, tmp_path):
    code = "@step()\ndef body(test): 1 / 0\n@step(contacts=['LAMP'])\ndef lamp(test): ..."
    path = write_sequence(tmp_path, code)
    status, out, _ = cli("run", path, "--bench", "model", "--dry-run")
    assert (status, "body" in out, "INCOMPLETE without lamp" in out) == (2, True, True)


@pytest.mark.parametrize(
    ("typed", "words", "status"),
    [
        ("what?\nYes\n", [], 0),
        ("n\n", [], 1),
        ("", [], 2),
        ("y\n", ["--unattended"], 2),
        ("", ["--unattended", "--answer", "lamp=yes"], 0),
        ("", ["--answer", "lamp=perhaps"], 2),
    ],
)
def test_prompts_in_a_terminal_and_unattended(cli, tmp_path, monkeypatch, typed, words, status):
    path = write_sequence(tmp_path, '@step()\ndef lamp(test): assert test.confirm("Is it lit?")')
    monkeypatch.setattr("sys.stdin", io.StringIO(typed))
    assert cli("run", path, "--bench", "none", *words)[0] == status


def test_a_step_that_prints_leaves_the_json_whole(cli, tmp_path):
    path = write_sequence(tmp_path, 'print("loading")\n@step()\ndef chatty(test): print("hello")')
    _, out, err = cli("run", path, "--bench", "none", "--json")
    assert json.loads(out)["passed"]
    assert "hello" in err


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (["comissioning"], "commissioning"),
        (["absent.py"], "absent.py"),
        (["wiring", "--step", "pole"], "did you mean poles"),
        (["wiring", "--waive", "pole"], "did you mean poles"),
        (["wiring", "--bench", "b.toml", "--out", "b.toml"], "overwritten"),
        (["wiring", "--set", "wave_a"], "NAME=VALUE"),
        (["wiring", "--set", "wave_a=much"], "wave_a must be a number"),
        (["wiring", "--defect", "loose-wire:S"], "reversed-ct"),
        (["wiring", "--defect", "reversed-ct"], "reversed-ct:S"),
        (["wiring", "--limits", "absent.toml"], "absent.toml"),
        (["wiring", "--junit", "."], "cannot write"),
        (["wiring", "--junit", "a", "--csv", "a"], "overwritten"),
        (["wiring", "--end", "T"], "S and R"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(cli, tmp_path, words, message):
    status, _, err = cli("run", *words)
    assert (status, message in err) == (2, True), err
    assert not list(tmp_path.iterdir())


def test_with_no_name_it_lists_the_sequences(cli):
    status, out, _ = cli("run")
    assert (status, "end-to-end" in out) == (0, True)


@pytest.mark.parametrize(("text", "message"), [('{"format": 2}', "newer"), ("[1", "not the JSON")])
def test_other_json_is_refused(tmp_path, text, message):
    (tmp_path / "r.json").write_text(text)
    with pytest.raises(InputError, match=message):
        read_json(tmp_path / "r.json")


def test_a_copy_of_a_shipped_sequence_runs_and_overwrites_nothing(cli, tmp_path):
    assert cli("run", "commissioning", "--copy", "ours.py")[0] == 0
    words = ["run", "ours.py", "--bench", "model", "--step", "poles,td32"]
    assert cli(*words)[0] == 0
    limits = tmp_path / "ours.limits.toml"
    limits.write_text(limits.read_text("utf-8").replace('"reverse"', '"nothing"'), "utf-8")
    assert cli(*words)[0] == 1
    assert cli("run", "wiring", "--copy", "ours.py")[0] == 2
