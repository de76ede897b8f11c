"""`hiltest synth`, read back by another COMTRADE reader."""

import json

import comtrade
import numpy as np
import pytest
from support.network_helpers import case_with

from hiltest.network import save_case, solve

SHORT = {"record.prefault_ms": 3, "record.fault_ms": 4}


def read(folder, end):
    return comtrade.load(str(folder / f"{end}.cfg"), use_numpy_arrays=True)


@pytest.mark.parametrize("primary", [False, True])
def test_it_writes_the_solvers_samples(cli, tmp_path, primary):
    case = case_with({**SHORT, "terminal.S.ccvt": {}})
    save_case(case, tmp_path / "case.toml")
    status, out, _ = cli("synth", "case.toml", "--out", "a b", "--json", *["--primary"][:primary])
    result = json.loads(out)
    assert status == 0
    assert result["arrival_us"] == pytest.approx({"S": 164.182, "R": 383.0913})
    assert result["solve_s"] > 0
    records = {end: read(tmp_path / "a b", end) for end in "SR"}
    assert records["S"].start_timestamp == records["R"].start_timestamp
    for end, record in records.items():
        assert (record.rev_year, record.trigger_time) == ("2013", pytest.approx(3e-3))
        assert record.analog_channel_ids == ["VA", "VB", "VC", "IA", "IB", "IC"]
        expected = solve(case, primary=primary).ends[end].sample(-3e-3, 1e6, 7001)
        worst = np.abs(record.analog - expected).max(axis=1)
        assert (worst < 1e-6 * np.abs(expected).max(axis=1)).all()


def test_a_lower_rate_is_filtered_and_not_delayed(cli, tmp_path):
    case = case_with({"record.prefault_ms": 10, "record.fault_ms": 20}, point_on_wave_deg=0)
    save_case(case, tmp_path / "case.toml")
    assert cli("synth", "case.toml", "--out", "slow", "--rate-hz", 9600)[0] == 0
    record = read(tmp_path / "slow", "S")
    expected = solve(case).ends["S"].sample(-0.01, 9600, 289)[3]
    assert np.abs(record.analog[3] - expected)[:-6].max() < 0.002 * expected.max()


@pytest.mark.parametrize(
    ("values", "options", "words"),
    [
        (None, [], "case.toml"),
        ({"type_test": {"shape": "surge", "amplitude": 5}}, [], "too fast"),
        ({"record.prefault_ms": 15_000}, [], "limit is 10 s"),
        ({}, ["--rate-hz", "2e6"], "rate"),
        ({}, ["--out", "case.toml"], "case.toml"),
    ],
)
def test_refusals(cli, tmp_path, values, options, words):
    if values is not None:
        save_case(case_with(SHORT | values), tmp_path / "case.toml")
    status, _, err = cli("synth", "case.toml", "--out", "out", *options)
    assert (status, len(err.splitlines())) == (2, 1)
    assert words in err
    assert not (tmp_path / "out").exists()
