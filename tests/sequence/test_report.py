import html
import re

import pytest

import hiltest
from hiltest.sequence import load_sequence, run_sequence, write_report
from hiltest.sequence.outcome import Reading, StepResult
from hiltest.sequence.points import Point
from hiltest.sequence.report import rows

pytestmark = pytest.mark.filterwarnings("ignore::hiltest.errors.HiltestWarning")


def step_of(*readings):
    return StepResult(name="step", verdict="fail", readings=readings)


def test_both_relays_share_a_row_and_the_worse_verdict_stands():
    def reach(end, found, verdict):
        point = Point(subject="Zone 1 reach", end=end, expected="0.8 pu", found=found)
        return Reading(name=f"reach.{end}", verdict=verdict, point=point)

    (row,) = rows(step_of(reach("S", "0.8 pu", "pass"), reach("R", "0.9 pu", "fail")))
    assert (row.ends, row.expected, row.verdict) == ("S, R", ["0.8 pu"], "fail")
    assert row.found == ["S: 0.8 pu", "R: 0.9 pu"]


def test_a_key_without_a_test_point_is_put_in_words():
    (row,) = rows(step_of(Reading(name="trip_delay_us.R", unit="µs", value=5.0, verdict="pass")))
    assert (row.subject, row.ends, row.found) == ("Trip delay", "R", ["5 µs"])


def test_a_failure_shows_its_waveforms_and_the_signed_page_what_was_not_tested(tmp_path):
    with hiltest.open_bench("model", results=tmp_path, defects=["wrong-ratio:R"]) as bench:
        result = run_sequence(load_sequence("commissioning"), bench)
    write_report(result, tmp_path / "r.html", tmp_path)
    signed, rest = (tmp_path / "r.html").read_text("utf-8").split("Tested by")
    for words in ("500 kV, 60 Hz, 161 km", "End R", "What failed", "Not tested", "Remarks"):
        assert words in signed
    assert "What to check" in rest and "data:image/svg" in rest
    printed = html.unescape(re.sub("<[^>]*>", " ", rest.split("Appendix")[0]))
    assert not re.search(r"\b[a-z_]+\.[SR]\b", printed)
