"""The case file: what it accepts, and what it says about the rest."""

import pickle
from importlib.resources import files

import numpy as np
import pytest
from support.network_helpers import case_with

from hiltest.errors import InputError
from hiltest.network import Case, example_case, load_case, save_case, solve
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
