"""Poles that clear a fault and reclose, over records too long to be held at 1 MHz."""

import tracemalloc

import numpy as np
import pytest
from support.network_helpers import case_with, error, increments
from support.network_spice import compare, fault, needs_ngspice, system

from hiltest.network import outcome, solve
from hiltest.signals import ENDS

TOWERS = {"line": {"length_km": 161, "tower": "500kV"}}


def cycle(*steps, phases="ABC"):
    """Both breakers open and close in turn at these times."""
    return {
        **{f"terminal.{end}.breaker": {} for end in ENDS},
        "switching": [
            {"device": f"breaker-{end}", "action": ("open", "close")[k % 2], "phases": phases}
            | {"time_ms": time_ms + 0.3 * lag}
            for k, time_ms in enumerate(steps)
            for lag, end in enumerate(ENDS)
        ],
    }


def currents(stimulus, start_s, span_s=0.05):
    rows = [wave.sample(start_s, 1e4, round(span_s * 1e4))[3:] for wave in stimulus.ends.values()]
    return np.abs(rows).max(axis=2)


@needs_ngspice
def test_a_pole_recloses_onto_a_lasting_fault(tmp_path):
    values = cycle(2, 11, phases="A") | {"fault": [fault("AG", 0.3, 20)]}
    stimulus, deck = system(values, 13)
    for end in "sr":
        (opened_s,) = outcome(stimulus).interruptions_s(end.upper())["A"]
        for p in "abc":
            instants_s = [opened_s, 11e-3 + 3e-4 * (end == "r")] if p == "a" else []
            deck.switch(f"{end}{p}", f"{end}k{p}", *instants_s, closed=True)
        deck.ammeter(f"ct{end}", f"{end}k", f"{end}l")
    deck.line("sl", "f", 30)
    deck.line("f", "rl", 70)
    deck.switch("fa", "0", 0, ohms=20)
    compare(stimulus, deck, tmp_path, step_s=4e-7)


@pytest.mark.parametrize(
    "plant",
    [
        {},
        {
            "series_capacitor": [{"reactance_ohm": 20, "varistor": {"kv": 70, "ka": 10}}],
            "arc_kv": 8,
        },
    ],
    ids=["linear", "nonlinear"],
)
def test_separate_windows_give_what_one_long_one_does(plant):
    values = TOWERS | cycle(8, 70, phases="A") | plant | {"record.fault_ms": 85}
    apart, whole = (
        solve(case_with(values | {"resistance_ohm": 5, "record.wideband_ms": ms}))
        for ms in (15, 90)
    )
    assert [len(each.ends["S"].traces) for each in (apart, whole)] == [3, 1]
    assert apart.events_s == pytest.approx(whole.events_s, abs=1e-7)
    assert error(*(increments(each, 65_000, 20_000) for each in (apart, whole))) < 0.005
    for key in ("fault_energy_j", "fault_i2t_a2s", "absorbed_j"):
        assert getattr(outcome(apart), key) == pytest.approx(
            getattr(outcome(whole), key), rel=0.005
        )


def test_reclosing_after_five_seconds_onto_a_cleared_fault_restores_the_load():
    values = TOWERS | cycle(30, 5030) | {"record.fault_ms": 5950, "record.wideband_ms": 10}
    tracemalloc.start()
    stimulus = solve(case_with(values, duration_ms=200))
    peak_bytes = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak_bytes < 300e6
    assert stimulus.warnings == ()
    for end, wave in stimulus.ends.items():
        for phase, (time_s,) in outcome(stimulus).interruptions_s(end).items():
            before, at = wave.sample(time_s - 2e-3, 1e6, 2001)[3 + "ABC".index(phase), [0, -1]]
            assert 0.03 <= time_s < 0.047
            assert abs(at) < 0.05 * abs(before)
        left = np.abs(wave.increment(5.9, 1e4, 400)).max(axis=1) / np.abs(wave.prefault)
        assert left.max() < 2e-4
    assert currents(stimulus, 0.06, 4.96).max() < 1e-3 * currents(stimulus, 0).max()


def test_a_lasting_fault_is_cleared_twice_and_a_stuck_pole_never():
    values = TOWERS | cycle(10, 600, 615) | {"record.fault_ms": 700, "record.wideband_ms": 5}
    stimulus = solve(case_with(values | {"terminal.R.breaker.fails_to_open": "A"}, location_pu=0.9))
    at_s, at_r = (outcome(stimulus).interruptions_s(end) for end in ENDS)
    assert [len(at_s[phase]) for phase in "ABC"] == [2, 2, 2]
    assert set(at_r) == {"B", "C"}
    assert currents(stimulus, 0.6, 0.015)[0, 0] > 3
    after = currents(stimulus, 0.645)
    assert after[1, 0] > 10
    assert np.sort(after.ravel())[-2] < 0.01


def test_a_lone_fault_has_an_outcome_too():
    case = case_with({"record.fault_ms": 10}, resistance_ohm=10)
    stimulus = solve(case, primary=True)
    found = outcome(stimulus)
    assert found == outcome(case)
    # What enters the line and does not charge it is the fault's current.
    total = sum(wave.increment(0, 1e6, 10_000)[3] for wave in stimulus.ends.values())
    assert found.fault_energy_j == pytest.approx(10 * total @ total / 1e6, rel=0.05)
