"""The shipped plan's limits, on a few of its shots."""

import tomllib
from pathlib import Path

import pytest

import hiltest
from hiltest.campaign import load_plan, make_plan, run_campaign, summarise, write_report
from hiltest.campaign.measures import saved_tally
from hiltest.campaign.plan.points import points
from hiltest.relay import RelaySettings
from hiltest.results import Results

PLAN = Path(__file__).parents[2] / "sequences/examples/plans/certification.toml"
GROUPS = [
    {"name": "Metallic faults", "sweep": {"location_pu": [0.1, 0.95], "type": ["AG", "BC"]}},
    {"name": "Source strength"},
    {"name": "Fault resistance", "set": {"resistance_ohm": 10}},
    {"name": "External faults", "set": {"place": "behind-S"}},
]


def certify(folder, held=None, intended=None):
    tables = tomllib.loads(PLAN.read_text("utf-8"))
    # So few shots give no statistics, so the sources are strong enough for TD21 to see each.
    tables |= {"group": GROUPS, "figure": [], "set": {"sir": 0.5}}
    line = hiltest.example_case().with_values({"relay": {"S": intended or {}, "R": intended or {}}})
    settings = RelaySettings().with_values(held or {})
    with hiltest.open_bench("model", results=folder, relay_settings=settings) as bench:
        return run_campaign(make_plan(tables, line, PLAN), bench, workers=1)


def test_a_healthy_relay_passes_and_the_first_page_says_what_was_not_judged(tmp_path):
    summary = certify(tmp_path)
    assert summary.verdict == "pass"
    metallic, external = summary.groups["Metallic faults"], summary.groups["External faults"]
    assert (metallic.tripped, metallic.trials, external.false_trips) == (8, 8, 0)
    with Results(tmp_path) as results:
        write_report(results, tmp_path / "r.html")
    first_page = (tmp_path / "r.html").read_text("utf-8").split("Tested by")[0]
    for words in ("500 kV, 60 Hz, 161 km", "Trips, group by group", "Fault location: the plan"):
        assert words in first_page


@pytest.mark.parametrize(
    ("held", "words"),
    [
        ({"disabled": ["TW87"]}, "TW87 dependability is 0%"),
        ({"contacts.delay_us": 31_000}, "over 16000 µs"),
        ({"contacts.delay_us": 5_000}, "TRIP takes a median"),
        ({"scheme.single_pole": False}, "healthy poles tripped"),
    ],
)
def test_a_dead_element_a_slow_trip_or_the_wrong_poles_fail(tmp_path, held, words):
    summary = certify(tmp_path, held)
    assert summary.exit_status == 1
    assert any(words in failure for failure in summary.failures)


def test_the_line_s_intended_settings_decide_what_is_asked(tmp_path):
    intended = {"profile": "sel-t400l", "scheme": {"single_pole": False}}
    summary = certify(tmp_path, intended=intended | {"incremental": {"td21_reach_pu": 0.6}})
    assert summary.verdict == "pass"
    rules = summary.tally.rules
    assert (rules.element("TD21").reach_pu, "Z1" in rules.checks.absent) == (0.6, True)
    failures = certify(tmp_path, {"scheme.single_pole": True}, intended).failures
    assert "did not trip all three poles" in failures[0]


def test_a_plan_runs_on_a_line_that_has_no_fault():
    line = hiltest.example_case().with_values({"fault": None, "line.length_km": 80})
    sources = {point.source for point in points(load_plan(PLAN.with_name("sweep.toml"), line))}
    assert [(case.line.length_km, len(case.fault)) for case in sources] == [(80, 1)]


def test_saved_measures_are_those_of_the_shots(tmp_path, monkeypatch):
    monkeypatch.setattr(saved_tally, "_SHOTS", range(100))
    fired = certify(tmp_path, {"disabled": ["TW87"]})
    with Results(tmp_path) as results:
        saved = saved_tally.saved_tally(results, 1, fired.tally.rules)
        assert vars(saved).keys() - {"rules", "columns"} == saved_tally._Saved.model_fields.keys()
        assert summarise(results).to_json() == fired.to_json()
        monkeypatch.setattr(saved_tally, "__version__", "another")
        assert saved_tally.saved_tally(results, 1, fired.tally.rules) is None
