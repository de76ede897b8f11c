import base64
import csv
import json
import re
import shutil
import socket
from html.parser import HTMLParser
from pathlib import Path
from xml.etree import ElementTree

import pytest
from support.campaign_helpers import case_shot, made_shot, relay, write_plan

from hiltest.campaign import export_csv
from hiltest.campaign.report import pages as report
from hiltest.errors import InputError
from hiltest.results import Results

EXAMPLES = Path(__file__).parents[2] / "sequences/examples"
NASTY = "=1+1 </title><script>alert('$x^$')</script> & \"é\""


class Page(HTMLParser):
    """A report's tags, text and pictures. Every picture must be well-formed SVG."""

    def __init__(self, path):
        super().__init__()
        self.tags, self.text, self.pictures = set(), "", []
        self.feed(Path(path).read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        attributes = dict(attributes)
        assert attributes.get("href", "#").startswith("#")
        if "src" in attributes:
            data = attributes["src"].removeprefix("data:image/svg+xml;base64,")
            self.pictures.append("".join(ElementTree.fromstring(base64.b64decode(data)).itertext()))

    def handle_data(self, data):
        self.text += data


def table(path):
    with Path(path).open(encoding="utf-8-sig", newline="") as file:
        return list(csv.DictReader(file))


def test_the_example_plan_from_campaign_to_report(cli):
    status, out, err = cli("campaign", EXAMPLES / "plans/sweep.toml", "--bench", "model", "--json")
    found = json.loads(out)
    assert (status, found["shots"], found["simulated"]) == (0, 36, True)
    assert "36 of 36" in err
    assert found["elements"]["TRIP"]["dependability"] == 1
    assert 0.3 < found["elements"]["TD21"]["dependability"] < 1
    assert {element["misoperations"] for element in found["elements"].values()} == {0}

    with Results("hiltest-results") as results:
        assert len({row.title for row in results.rows()}) == 36

    assert cli("export", "hiltest-results", "--csv", "all.csv")[0] == 0
    rows = table("all.csv")
    assert [(row["shot"], row["relay"]) for row in rows] == [
        (str(n), end) for n in range(1, 37) for end in "SR"
    ]
    slowest = max(float(row["operate_us"]) for row in rows)
    assert slowest == found["elements"]["TRIP"]["operate_us"]["max"]

    assert cli("report", "hiltest-results", "--out", "r.html")[0] == 0
    page = Page("r.html")
    assert page.text.index("PASS") < page.text.index("Dependability")
    assert "SIMULATED" in page.text
    assert len(page.pictures) == 5
    assert "25 Ω" in page.pictures[2]

    words = ("--element", "TD21", "--element", "Z1", "--out", "c.html", "--json")
    status, out, _ = cli("compare", "hiltest-results", *words)
    both = [row for row in rows if row["TD21.operate_us"] and row["Z1.operate_us"]]
    wins = sum(float(r["TD21.operate_us"]) < float(r["Z1.operate_us"]) - 1 for r in both)
    assert (status, json.loads(out)["a_faster"]) == (0, wins)
    assert "equal" in Page("c.html").pictures[0]


def test_a_slower_relay_loses_the_comparison_and_fails_its_limit(cli, tmp_path):
    plan = write_plan(tmp_path, "sweep.location_pu = [0.2, 0.4]\nchecks.time_limit_us = 2500")
    (tmp_path / "slow.toml").write_text("contacts.interposing_ms = 3")
    assert cli("campaign", plan, "--bench", "model", "--results", "a")[0] == 0
    slow = ("--results", "b", "--relay-settings", "slow.toml")
    status, out, _ = cli("campaign", plan, "--bench", "model", *slow)
    assert status == 1
    assert "FAIL (simulated). 4 failures" in out
    found = json.loads(cli("compare", "a", "b", "--json")[1])
    assert (found["pairs"], found["a_faster"]) == (4, 4)
    assert found["difference_us"]["mean"] == pytest.approx(-3000, abs=1)


def test_a_dry_run_leaves_nothing_behind(cli, tmp_path):
    plan = write_plan(tmp_path, "repeats = 3\nsearch.find = 'reach'")
    status, out, _ = cli("campaign", plan, "--bench", "model", "--dry-run", "--json")
    assert (status, json.loads(out)["shots"]) == (0, 21)
    assert not (tmp_path / "hiltest-results").exists()


def test_a_folder_of_records(cli, tmp_path):
    write_plan(tmp_path, "")
    assert cli("synth", "case.toml", "--out", "records/pair")[0] == 0
    (tmp_path / "records/broken.cfg").write_text("not a record")
    (tmp_path / "records/pair/S.inf").write_text("[Public Record_Information]")
    (tmp_path / "plan.toml").write_text("records = {folder = 'records/pair', stop_ms = 1}")
    assert "records.arrival_ms" in cli("campaign", "plan.toml", "--bench", "model", "--dry-run")[1]
    (tmp_path / "plan.toml").write_text("records = {folder = 'records', internal = true}")
    status, out, err = cli("campaign", "plan.toml", "--bench", "model", "--json")
    found = json.loads(out)
    assert (status, found["shots"], found["elements"]["TRIP"]["trials"]) == (2, 1, 2)
    assert found["elements"]["TRIP"]["operated"] > 0
    assert "broken.cfg" in found["refused"][0]["title"] and "broken.cfg" in err
    assert cli("report", "hiltest-results")[0] == 0
    assert "pair/S.cfg + R.cfg" in Page("report.html").text
    shutil.copy("records/pair/R.dat", "records/pair/S.dat")
    assert "records changed" in cli("campaign", "plan.toml", "--bench", "model", "--resume")[2]


def test_every_failure_is_drawn_and_users_text_stays_text(cli, monkeypatch):
    monkeypatch.setattr(report, "FULL_FIGURES", 1)
    monkeypatch.setattr(report, "DRAWN_FAILURES", 3)
    shot = case_shot(
        relay(TRIP=900, **{NASTY: 500}),
        values={"place": "behind-R", "name": NASTY},
        waveforms=made_shot().waveforms,
    )
    with Results("single") as results:
        for _ in range(4):
            results.add_shot(shot)
    assert cli("report", "single")[0] == 0
    page = Page("report.html")
    assert "script" not in page.tags
    assert "SIMULATED" not in page.text
    assert NASTY in page.text
    assert any(NASTY in picture for picture in page.pictures)
    assert re.findall(r"Shot (\d),", page.text) == ["1", "2", "3"]
    assert "--all-failures" in page.text
    cli("report", "single", "--all-failures")
    assert len(Page("report.html").pictures) == len(page.pictures) + 1
    cli("export", "single", "--csv", "x.csv")
    assert table("x.csv")[0]["title"] == f"'{NASTY}: AG fault at 0.3 pu behind R"
    assert table("x.csv")[0][f"'{NASTY}.operate_us"] == "500.0"


def test_the_report_of_a_sequence_is_that_sequences_own(cli, tmp_path):
    cli("run", "scheme-timing", "--bench", "model", "--results", "seq")
    status, out, _ = cli("report", "seq", "--json")
    assert (status, json.loads(out)["run"]) == (0, 1)
    assert "Relay performance report" not in Page("report.html").text


@pytest.mark.parametrize("write", [export_csv, report.write_report])
def test_the_library_never_writes_over_its_database(tmp_path, write):
    with Results(tmp_path) as results, pytest.raises(InputError, match="database itself"):
        write(results, results.path)


def test_an_absent_cluster_gets_one_message(cli, tmp_path):
    pytest.importorskip("distributed")
    words = ("campaign", write_plan(tmp_path, ""), "--bench", "model", "--scheduler")
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{silent.getsockname()[1]}"
        assert cli(*words, address) == (3, "", f"error: no Dask scheduler answers at {address}\n")
    assert cli(*words, "bogus://x")[0] == 2


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("report", "absent"), "absent holds no results"),
        (("report", "empty"), "no campaign and no single shots"),
        (("report", "empty", "--run", 7), "no run 7"),
        (("report", "empty", "--out", "empty/results.sqlite"), "would be overwritten"),
        (("export", "empty", "--csv", "empty/results.sqlite"), "would be overwritten"),
        (("export", "empty", "--csv", "plan.toml"), "plan.toml would be overwritten"),
        (("report", "empty", "--out", "plan.toml"), "plan.toml would be overwritten"),
        (("export", "empty", "--csv", "event.CEV"), "event.CEV would be overwritten"),
        (("compare", "empty"), "name two folders"),
        (("campaign", "absent.toml"), "absent.toml"),
        (("campaign", "plan.toml", "--workers", 2), "for --bench model"),
    ],
)
def test_bad_requests_get_one_message(cli, tmp_path, words, message):
    Results("empty").close()
    Path("event.CEV").touch()
    write_plan(tmp_path, "")
    status, out, err = cli(*words)
    assert (status, out, err.count("\n")) == (2, "", 1)
    assert message in err
    assert not Path("absent").exists()
