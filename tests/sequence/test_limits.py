import math

import numpy as np
import pytest
from support.sequences_helpers import write_sequence

from hiltest.errors import InputError
from hiltest.sequence import list_sequences, load_sequence
from hiltest.sequence.limits import Limit
from hiltest.sequence.outcome import show, take_reading

CODE = """
    @step(measures={"time.{end}": "µs"}, records={"note": ""})
    def trip_time(test): ...
"""
LIMITS = """
    [parameters]
    reach_pu = 0.8
    count = 3
    names = ["a"]
    [trip-time]
    time = { max = 10 }
"""


@pytest.mark.parametrize(
    ("value", "uncertainty", "verdict"),
    [
        (5, 1, "pass"),
        (9, 1, "pass"),
        (9.5, 1, "marginal"),
        (10.5, 1, "marginal"),
        (11.5, 1, "fail"),
        (10, 0, "pass"),
        (10.001, 0, "fail"),
        (2.5, 1, "marginal"),
        (0.5, 1, "fail"),
        (6, 5, "marginal"),
        (np.float32(5), None, "pass"),
        (np.int64(11), None, "fail"),
        (None, 0, "fail"),
        (math.nan, 0, "fail"),
        (-math.inf, 0, "fail"),
        ("5", 0, "fail"),
        (True, 0, "fail"),
    ],
)
def test_a_verdict_allows_for_the_uncertainty(value, uncertainty, verdict):
    assert take_reading("x", "", value, uncertainty, Limit(min=2, max=10), "").verdict == verdict


def test_true_is_not_one():
    assert Limit(equals=True).judge(True) == "pass"
    assert Limit(equals=True).judge(1.0) == "fail"
    assert Limit(equals=0).judge(False) == "fail"


@pytest.mark.parametrize("uncertainty", [-1, math.nan, math.inf])
def test_an_impossible_uncertainty_is_refused(uncertainty):
    with pytest.raises(ValueError, match="uncertainty"):
        take_reading("x", "", 5, uncertainty, Limit(max=10), "")


def test_digits_follow_the_uncertainty():
    assert show(1234.5678, 0.25) == "1234.57 ± 0.25"
    assert show(1234.5678, 120) == "1235 ± 120"
    assert show(-0.0001, 0.5) == "0.00 ± 0.50"


def test_a_variant_needs_only_a_data_file(tmp_path):
    variant = tmp_path / "variant.toml"
    variant.write_text("[parameters]\nreach_pu = 1\n[trip-time]\ntime.R = {max = 7, unit = 'us'}")
    sequence = load_sequence(write_sequence(tmp_path, CODE, LIMITS), variant, {"names": "x, y"})
    assert {name: one.max for name, one in sequence.limits["trip-time"].items()} == {
        "time.S": 10,
        "time.R": 7,
    }
    assert sequence.parameters == {"reach_pu": 1.0, "count": 3, "names": ["x", "y"]}


def test_the_most_exact_key_holds(tmp_path):
    limits = '[trip-time]\n"time.S" = {max = 1}\n"time.*" = {max = 2}\ntime = {max = 3}'
    held = load_sequence(write_sequence(tmp_path, CODE, limits)).limits["trip-time"]
    assert (held["time.S"].max, held["time.R"].max) == (1, 2)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[trip-tim]\ntime = {max = 1}", "did you mean trip-time"),
        ("[trip-time]\ntme = {max = 1}", "did you mean time"),
        ("[trip-time]\ntime = {mx = 1}", "did you mean max"),
        ("[trip-time]\ntime = {}", "give min, max"),
        ("[trip-time]\ntime = 5", "write time = "),
        ("[trip-time]\ntime = {min = 2, max = 1}", "above max"),
        ("[trip-time]\ntime = {max = nan}", "max"),
        ("[trip-time]\ntime = {max = true}", "max"),
        ("[trip-time]\ntime = {max = 1, unit = 'ms'}", "is in 'µs', not 'ms'"),
        ("time = 5", "must stand under"),
        ("[parameters]\nreach = 1", "did you mean reach_pu"),
        ("[parameters]\ncount = 2.5", "count must be"),
        ("[parameters]\nreach_pu = 'far'", "reach_pu must be"),
    ],
)
def test_a_mistake_in_a_limits_file_is_named(tmp_path, text, message):
    (tmp_path / "variant.toml").write_text(text)
    with pytest.raises(InputError, match=f"variant.toml.*{message}"):
        load_sequence(write_sequence(tmp_path, CODE, LIMITS), tmp_path / "variant.toml")


@pytest.mark.parametrize(
    ("code", "message"),
    [
        (CODE, "time.S of step trip-time has no limit"),
        ("def plain(test): ...", "has no steps"),
        ("@step\ndef bare(test): ...", r"line 3.*@step\(\)"),
        ("def (", "line 3"),
        ("import absent_module", "line 3: ModuleNotFoundError"),
        ("raise SystemExit(0)", "SystemExit"),
        ("@step()\nasync def never(test): ...", "plain function"),
        ("@step()\ndef same(test): ...\n@step()\ndef same(test): ...", "same.*twice"),
    ],
)
def test_a_mistake_in_a_sequence_is_named(tmp_path, code, message):
    with pytest.raises(InputError, match=message):
        load_sequence(write_sequence(tmp_path, code))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_sequence_loads_however_it_was_saved(tmp_path, encoding):
    path = write_sequence(tmp_path, CODE, LIMITS)
    path.write_text(path.read_text("utf-8"), encoding, newline="\r\n")
    assert load_sequence(path).steps[0].units()["time.S"] == "µs"


def test_every_shipped_sequence_loads():
    assert len(list_sequences()) >= 7
    for name in list_sequences():
        assert all(step.title for step in load_sequence(name).steps)
