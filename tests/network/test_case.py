"""The case file: what it accepts, and what it says about the rest."""

import pickle
import warnings
from importlib.resources import files

import numpy as np
import pytest
from support.network_helpers import case_with

from hiltest.errors import HiltestWarning, InputError
from hiltest.network import Case, example_case, load_case, save_case, solve, tower_example
from hiltest.playback.coherence import check_coherence

EXAMPLES = files("hiltest_sequences") / "examples" / "cases"
WIRE = {"x_m": 0, "height_m": 20, "radius_mm": 15, "dc_ohm_per_km": 0.05}


@pytest.mark.parametrize("path", sorted(EXAMPLES.glob("*.toml")), ids=lambda path: path.stem)
def test_examples_solve_coherently_and_survive_a_round_trip(path, tmp_path):
    case = load_case(path)
    save_case(case, tmp_path / "copy.toml")
    assert "[]" not in (tmp_path / "copy.toml").read_text()
    assert load_case(tmp_path / "copy.toml") == case == pickle.loads(pickle.dumps(case))
    stimulus = solve(case)
    assert Case.model_validate(stimulus.description["case"]) == case
    assert [*stimulus.warnings, *check_coherence(stimulus)] == []
    assert all(np.isfinite(t.values).all() for w in stimulus.ends.values() for t in w.traces)


def test_the_example_file_is_the_example_case():
    assert load_case(EXAMPLES / "ag-fault.toml") == example_case()
    assert load_case(EXAMPLES / "tower-fault.toml") == tower_example()


SHEET = """
[system]
voltage_kv = 230
[line]
{length}
z1_secondary_ohm = 8.15
z1_angle_deg = 82.5
z0_secondary_ohm = 25.9
z0_angle_deg = 74.0
travel_us = 476.5
[terminal.S]
sir = 0.3
ct_ratio = "1200:5"
vt_ratio = "230 kV : 115 V"
[terminal.R]
sir = 0.8
ct_ratio = "1200/5 A"
vt_ratio = {vt}
"""


def sheet(folder, length, vt=2000):
    (folder / "line.toml").write_text(SHEET.format(length=length, vt=vt))
    return load_case(folder / "line.toml")


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize(
    "length",
    ["length_mi = 87", 'length_km = "87 mi"', 'Length = "87 Miles"', 'length = "140.013km"'],
)
def test_a_line_typed_from_a_settings_sheet(tmp_path, length):
    plate = sheet(tmp_path, length).nameplate
    assert plate.length_km == pytest.approx(140.013, abs=1e-3)
    assert (plate.ct_ratio, plate.vt_ratio) == ({"S": 240, "R": 240}, {"S": 2000, "R": 2000})


def test_miles_replace_kilometres():
    line = case_with({"line.length_mi": 50, "line.r1_ohm_per_mi": 0.1609344}).line
    assert (line.length_km, line.r1_ohm_per_km) == pytest.approx((80.4672, 0.1))


def test_implausible_values_are_warned_of(tmp_path):
    with pytest.warns(HiltestWarning, match="61% of the speed of light.*miles"):
        sheet(tmp_path, "length_km = 87")
    with pytest.warns(HiltestWarning, match="terminal.R.vt_ratio = 200 gives the relay 1150 V"):
        sheet(tmp_path, "length_mi = 87", vt=200)


def test_healthy_lines_raise_no_doubt(shared):
    with warnings.catch_warnings(action="error"):
        for path in (*(shared / "samples" / "lines").glob("*.toml"), *EXAMPLES.glob("*.toml")):
            load_case(path)


def test_a_line_without_a_fault_gets_one_when_it_is_varied(tmp_path):
    line = sheet(tmp_path, "length_mi = 87")
    assert line.with_values({"terminal.S.sir": 1, "duration_ms": None}).fault == ()
    assert line.with_values({"location_pu": 0.2}).title == "AG fault at 0.2 pu"
    assert line.with_values({"fault.type": "BC"}).title == "BC fault at 0.5 pu"
    with pytest.raises(InputError, match="no such table"):
        line.with_values({"lightning": [{"location_pu": 0.1}]}).with_values({"location_pu": 0.2})


def test_with_values_changes_only_what_it_names():
    case = example_case()
    other = case.with_values(
        {"location_pu": 0.5, "terminal.S.sir": 1.4, "terminal.R.ct.cable_m": 9}
    )
    assert (other.fault[0].location_pu, other.terminal["S"].sir) == (0.5, 1.4)
    back = {"fault.0.location_pu": 0.3, "terminal.S.sir": 0.5, "terminal.R.ct": None}
    assert other.with_values(back) == case == example_case()


@pytest.mark.parametrize(
    "values", [{"type": "BC", "location_pu": 0.9}, {"place": "behind-S"}, {"place": "parallel"}]
)
def test_the_nameplate_tells_nothing_of_the_event(values):
    assert case_with(values).nameplate == example_case().nameplate


@pytest.mark.parametrize(
    ("values", "words"),
    [
        ({"locaton_pu": 0.5}, "locaton_pu.*location_pu"),
        ({"location_pu": 1.2}, "location_pu"),
        ({"location_pu": True}, "location_pu"),
        ({"type": "AX"}, "type"),
        ({"resistance_ohm": -1}, "resistance_ohm"),
        ({"resistance_ohm": float("nan")}, "resistance_ohm"),
        ({"fault.2.type": "AG"}, "fault.2.type"),
        ({"system.voltage_kv.x": 1}, "voltage_kv"),
        ({"system.voltage_kv": 500e3}, "voltage_kv"),
        ({"line.length_km": 0}, "length_km"),
        ({"line.length": 87}, "no unit"),
        ({"line.length_km": "87 furlongs"}, "87 mi"),
        ({"line": {"tower": "auto", "length_km": 9, "length_mi": 9}}, "not both"),
        ({"terminal.S.ct_ratio": "5:1200"}, "primary comes first"),
        ({"terminal.S.ct_ratio": "1200:0"}, "1200:5"),
        ({"line.length_km": None}, "length_km"),
        ({"line.x0_ohm_per_km": None}, "x0_ohm_per_km: missing"),
        ({"line.c1_nf_per_km": 0.0132}, "c1_nf_per_km.*faster than light"),
        ({"line.c1_nf_per_km": 13200}, "c1_nf_per_km.*below 5%"),
        ({"line.tower": "auto"}, "not both"),
        ({"line.earth_ohm_m": 50}, "earth_ohm_m needs"),
        ({"line": {"length_km": 9, "geometry": {"phase": [WIRE] * 3}}}, "0.5 m apart"),
        ({"parallel.x0m_ohm_per_km": 1.1}, "mutual impedance"),
        ({"terminal.S.sir": None}, "sir"),
        ({"terminal.S.x1_ohm": 20}, "r1_ohm, r0_ohm, x0_ohm: missing"),
        ({"terminal.R": None}, "R"),
        ({"terminal.S.ct_ratio": 0}, "ct_ratio"),
        ({"time_ms": 3}, "must be at 0"),
        ({"lightning": [{"location_pu": 0.1, "time_ms": 60}]}, "fault_ms"),
        ({"switching": [{"device": "reactor-S", "action": "open"}]}, "terminal.S.reactor"),
        ({"switching": [{"device": "bypass", "action": "close"}]}, "series_capacitor"),
        ({"record.fault_ms": 1e9}, "fault_ms"),
        ({"format": 2, "novelty": 1}, "newer hiltest"),
    ],
)
def test_a_bad_value_is_named(values, words):
    with pytest.raises(InputError, match=words):
        case_with(values)
