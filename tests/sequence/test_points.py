import pytest
from support.sequences_helpers import write_sequence

from hiltest import open_bench
from hiltest.sequence import load_sequence, read_result, run_sequence

HEAD = """
    from hiltest.sequence import Limit, Point
    @step()
    def fine(test): pass
"""


@pytest.fixture
def go(tmp_path):
    def go(code, limits=None, **options):
        sequence = load_sequence(write_sequence(tmp_path, HEAD + code, limits))
        with open_bench("model", results=tmp_path / "results") as bench:
            result = run_sequence(sequence, bench, **options)
            assert read_result(bench.store) == result
        return result

    return go


@pytest.mark.parametrize(
    ("call", "outcome", "verdict"),
    [
        ("does_not_apply", "does not apply", "pass"),
        ("skip", "not tested", "incomplete"),
        ("cannot_decide", "cannot be decided", "incomplete"),
    ],
)
def test_the_three_ways_to_leave_a_step(go, call, outcome, verdict):
    result = go(f"    @step()\n    def left(test): test.{call}('why')")
    assert (result.steps[1].outcome, result.verdict) == (outcome, verdict)
    assert [gap.kind for gap in result.untested] == [outcome] * (verdict != "pass")


@pytest.mark.parametrize(
    ("kind", "keys", "outcome", "verdict"),
    [
        ("does not apply", "'x.R'", "pass", "pass"),
        ("cannot be decided", "'x.R'", "pass", "partial"),
        ("not tested", "'x'", "not tested", "incomplete"),
        ("does not apply", "'x'", "does not apply", "pass"),
        ("not tested", "'other'", "fail", "fail"),
    ],
)
def test_a_part_that_is_left_out_shows_in_the_verdict(go, kind, keys, outcome, verdict):
    result = go(f"""
    @step(records={{"x.{{end}}": ""}})
    def part(test):
        test.omit({keys}, kind={kind!r}, subject="X", reason="why")
        if {keys} != "x": test.measure("x.S", 1)
    """)
    assert (result.steps[1].outcome, result.verdict) == (outcome, verdict)


def test_a_limits_file_comes_before_the_steps_own_expectation(go):
    code = """
    @step(expects={"poles": ""})
    def poles(test):
        point = Point(subject="Poles", expected="A alone", check="the wiring")
        test.measure("poles", "ABC", expected=Limit(equals="A"), point=point, cause="Wrong")
    """
    assert go(code).failures == ["poles: Wrong (Poles: ABC; expected: A alone)"]
    point = go(code, '[poles]\npoles = { equals = "ABC" }').steps[1].readings[0].point
    assert (point.expected, point.check) == ("ABC", "")


def test_a_failure_stops_only_the_steps_that_rely_on_it(go):
    result = go("""
    @step()
    def bad(test): test.spoil("waves"); test.fail("no")
    @step(relies_on=["bad"])
    def by_name(test): pass
    @step(relies_on="waves")
    def by_finding(test): pass
    @step(relies_on=["fine"])
    def free(test): pass
    """)
    assert result.not_run == {"by-name": "bad failed", "by-finding": "bad failed"}
    assert result.steps[-1].verdict == "pass"


def test_the_run_names_its_line_and_relays(go):
    result = go("", serial="S=12, R=34")
    assert result.line == "500 kV, 60 Hz, 161 km"
    assert {end: relay.serial for end, relay in result.relays.items()} == {"S": "12", "R": "34"}
