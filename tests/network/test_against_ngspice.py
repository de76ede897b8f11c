"""Plant and sequential switching against circuits drawn by hand for ngspice."""

import math

import numpy as np
import pytest
from support.network_helpers import error
from support.network_spice import (
    CABLE,
    OMEGA,
    OVERHEAD,
    compare,
    fault,
    needs_ngspice,
    per_km,
    plain_line,
    system,
)

pytestmark = needs_ngspice


def test_trap_reactor_shunt_capacitor_and_adjacent_line(tmp_path):
    stimulus, deck = system(
        {
            "fault": [fault("AG", 0.3)],
            "terminal.S.trap": {"inductance_mh": 2, "tuned_khz": 50, "resistance_ohm": 800},
            "terminal.S.adjacent": [{"length_km": 41, "bus_capacitance_nf": 80}],
            "terminal.R.reactor": {"mvar": 150, "stray_capacitance_nf": 20},
            "terminal.R.capacitor": {"mvar": 100, "inductance_mh": 1, "resistance_ohm": 2},
        },
        4,
    )
    deck.ammeter("cts", "s", "t")
    deck.each("t", "sl", L=2e-3)
    deck.each("t", "sl", R=800, C=1 / (2e-3 * (2 * math.pi * 50e3) ** 2))
    deck.line("s", "far", 41)
    deck.each("far", C=80e-9)
    deck.line("sl", "f", 30)
    deck.line("f", "rl", 70)
    deck.ammeter("ctr", "r", "rl")
    deck.each("rl", R=500**2 / 150 / 300, L=500**2 / 150 / OMEGA)
    deck.each("rl", C=20e-9)
    deck.each("r", R=2, L=1e-3, C=100 / 500**2 / OMEGA)
    deck.switch("fa", "0", 0, ohms=5)
    compare(stimulus, deck, tmp_path, step_s=1e-7)


def test_cable_section_and_a_gap_that_fires(tmp_path):
    sections = [{"length_km": 80, **per_km(OVERHEAD)}, {"length_km": 20, **per_km(CABLE)}]
    bank = {"location_pu": 0.2, "reactance_ohm": 15, "gap_kv": 45}
    stimulus, deck = system(
        {"line": {"section": sections}, "series_capacitor": [bank], "fault": [fault("BG", 0.5)]}, 7
    )
    _, fired_s = stimulus.events_s
    deck.ammeter("cts", "s", "sl")
    deck.ammeter("ctr", "r", "rl")
    deck.line("sl", "x", 20)
    deck.each("x", "y", C=1 / (15 * OMEGA))
    deck.line("y", "f", 30)
    deck.line("f", "j", 30)
    deck.line("j", "rl", 20, CABLE)
    deck.switch("fb", "0", 0, ohms=5)
    deck.switch("xb", "gap", fired_s, ohms=1)
    deck.part("L", "gap", "yb", 0.4e-3)
    near, far = compare(stimulus, deck, tmp_path, more=["v(xb)", "v(yb)"])
    assert np.argmax(np.abs(near - far) > 44.9e3) == pytest.approx(fired_s * 1e6, abs=10)


def test_external_fault_then_an_internal_one_that_evolves(tmp_path):
    faults = [
        fault("CG", 0.5, place="behind-S"),
        fault("AG", 0.3, 20, time_ms=1.2345),
        fault("ABG", 0.3, 5, time_ms=3.0007),
    ]
    stimulus, deck = system(
        {"fault": faults, "terminal.S.adjacent": [{"length_km": 50, "bus_capacitance_nf": 80}]}, 5
    )
    plain_line(deck)
    deck.line("s", "g", 25)
    deck.line("g", "far", 25)
    deck.each("far", C=80e-9)
    deck.switch("gc", "0", 0, ohms=5)
    deck.switch("fa", "0", 1.2345e-3, ohms=20)
    deck.switch("fa", "0", 3.0007e-3, ohms=1 / (1 / 5 - 1 / 20))
    deck.switch("fb", "0", 3.0007e-3, ohms=5)
    compare(stimulus, deck, tmp_path)


def test_a_pole_clears_a_fault_at_current_zero(tmp_path):
    opening = {"device": "breaker-S", "action": "open", "phases": "A", "time_ms": 4}
    stimulus, deck = system({"fault": [fault("AG", 0.3, 20)], "switching": [opening]}, 11)
    _, opened_s = stimulus.events_s
    for p in "abc":
        deck.switch(f"s{p}", f"k{p}", *[opened_s][: p == "a"], closed=True)
    deck.ammeter("cts", "k", "sl")
    deck.ammeter("ctr", "r", "rl")
    deck.line("sl", "f", 30)
    deck.line("f", "rl", 70)
    deck.switch("fa", "0", 0, ohms=20)
    (current,) = compare(stimulus, deck, tmp_path, more=["i(vctsa)"])
    last = int(opened_s * 1e6)
    assert current[4000 : last - 2].min() > 0
    # ngspice's current, too, was within a few microseconds of zero.
    assert abs(current[last - 1]) < 4 * (current[last - 2] - current[last - 1])


def test_energisation_with_pole_scatter(tmp_path):
    instants_ms = {"A": 0, "B": 0.7003, "C": 1.9}
    steps = [
        {"device": "breaker-S", "action": "close", "phases": phase, "time_ms": time_ms}
        for phase, time_ms in instants_ms.items()
    ]
    reactor = {"mvar": 100, "stray_capacitance_nf": 50}
    stimulus, deck = system({"fault": [], "switching": steps, "terminal.R.reactor": reactor}, 4)
    for phase, time_ms in instants_ms.items():
        deck.switch(f"s{phase.lower()}", f"k{phase.lower()}", time_ms / 1e3)
    deck.ammeter("cts", "k", "sl")
    deck.ammeter("ctr", "r", "rl")
    deck.line("sl", "rl", 100)
    deck.each("rl", R=500**2 / 100 / 300, L=500**2 / 100 / OMEGA)
    deck.each("rl", C=50e-9)
    compare(stimulus, deck, tmp_path, step_s=1e-7)


def test_reactor_switched_off_and_capacitor_bypassed(tmp_path):
    steps = [
        {"device": "reactor-R", "action": "open", "phases": "A"},
        {"device": "bypass", "action": "close", "time_ms": 2},
    ]
    stimulus, deck = system(
        {
            "fault": [],
            "switching": steps,
            "terminal.R.reactor": {"mvar": 200},
            "series_capacitor": [{"location_pu": 0.4, "reactance_ohm": 12}],
        },
        5,
    )
    deck.ammeter("cts", "s", "sl")
    deck.ammeter("ctr", "r", "rl")
    deck.line("sl", "x", 40)
    deck.each("x", "y", C=1 / (12 * OMEGA))
    deck.each("gap", "y", L=0.4e-3)
    deck.line("y", "rl", 60)
    deck.each("coil", R=500**2 / 200 / 300, L=500**2 / 200 / OMEGA)
    deck.each("coil", C=3e-9)
    poles = [deck.switch(f"rl{p}", f"coil{p}", *[0][: p == "a"], closed=True) for p in "abc"]
    for p in "abc":
        deck.switch(f"x{p}", f"gap{p}", 2e-3, ohms=1)
    first, second = compare(stimulus, deck, tmp_path, more=poles[:2])
    assert np.abs(first).max() < 0.002 * np.abs(second).max()


def test_fault_on_a_coupled_parallel_line(tmp_path):
    coupling = {"x0m_ohm_per_km": 0.55, "c0m_nf_per_km": 2}
    stimulus, deck = system(
        {"parallel": coupling, "fault": [fault("BCG", 0.35, place="parallel")]}, 3
    )
    deck.ammeter("cts", "s", "sl")
    deck.ammeter("ctr", "r", "rl")
    deck.line(["sl", "s"], ["beside", "f"], 35, mutual=(0.55, 2))
    deck.line(["beside", "f"], ["rl", "r"], 65, mutual=(0.55, 2))
    deck.switch("fb", "0", 0, ohms=5)
    deck.switch("fc", "0", 0, ohms=5)
    compare(stimulus, deck, tmp_path)


def test_lightning(tmp_path):
    stroke = {"phase": "B", "location_pu": 0.3, "peak_ka": -4}
    stimulus, deck = system({"fault": [], "lightning": [stroke]}, 2)
    plain_line(deck)
    # The textbook constants of the 1.2/50 us impulse.
    deck.transient_cards.append("B1 0 fb I=-4e3*1.037*(exp(-time/68.2u)-exp(-time/0.405u))")
    compare(stimulus, deck, tmp_path, step_s=1e-7)


@pytest.mark.parametrize("suppression", ["active", "passive"])
def test_ccvt(tmp_path, suppression):
    ccvt = {"suppression": suppression, "stack_nf": 4, "burden_va": 150}
    values = {"fault": [fault("AG", 0.3, point_on_wave_deg=20)], "terminal.S.ccvt": ccvt}
    stimulus, deck = system(values, 8)
    plain_line(deck)
    deck.switch("fa", "0", 0, ohms=5)
    tap, burden = 13 / (500 / 3**0.5), 13e3**2 / 150
    upper, lower = 4e-9 / (1 - tap), 4e-9 / tap
    tuned = 1 / (OMEGA * (upper + lower))
    deck.each("sl", "mid", C=upper)
    deck.each("mid", C=lower)
    deck.each("mid", "pri", R=0.009 * tuned, L=0.9 * tuned / OMEGA)
    deck.each("mid", "pri", C=0.1e-9)
    deck.each("pri", C=0.15e-9)
    deck.each("pri", "sec", R=0.001 * tuned, L=0.1 * tuned / OMEGA)
    deck.each("pri", "sec", C=1e-12)
    deck.each("sec", R=burden)
    deck.each("sec", "tank", R=burden * (0.2 if suppression == "active" else 2))
    deck.each("tank", R=burden * (5 if suppression == "active" else 2))
    if suppression == "active":
        deck.each("tank", L=0.05 * burden / OMEGA)
        deck.each("tank", C=1 / (0.05 * burden * OMEGA))
    wave = stimulus.ends["S"]
    probes = ["i(vctsa)", "v(seca)", "v(secb)", "v(secc)"]
    phasors, rows = deck.solve(tmp_path, probes, wave.prefault[3], 8000, step_s=5e-7)
    scale = abs(wave.prefault[0] / phasors[1])
    assert scale == pytest.approx(1 / tap, rel=0.02)
    assert error(wave.increment(0, 1e6, 8000)[:3], rows[1:] * scale) < 0.005


def test_ct_bandwidth_and_secondary_cable(tmp_path):
    ct = {"bandwidth_khz": 300, "cable_m": 400, "burden_ohm": 4}
    stimulus, deck = system({"fault": [fault("AG", 0.3)], "terminal.S.ct": ct}, 0.6)
    plain_line(deck)
    deck.switch("fa", "0", 0, ohms=5)
    omega = 2 * math.pi * 300e3
    for p in "abc":
        deck.part("F", "0", f"w{p}", f"Vcts{p} 1")
        deck.part("C", f"w{p}", "0", 2**0.5 / omega)
        deck.chain(f"w{p}", f"o{p}", L=1 / (2**0.5 * omega))
        deck.part("R", f"o{p}", "0", 1)
        deck.part("G", "0", f"c{p}", f"o{p} 0 1.004")
        deck.part("R", f"c{p}", "0", 1000)
        deck.part("T", f"c{p} 0", f"d{p} 0", f"Z0=75 TD={400 / 0.6 / 299.79e6} REL=1e6 ABS=1e30")
        deck.part("R", f"d{p}", "0", 4)
    wave = stimulus.ends["S"]
    probes = ["v(sla)", "v(da)", "v(db)", "v(dc)"]
    _, rows = deck.solve(tmp_path, probes, wave.prefault[0], 600, step_s=2e-8)
    ours = wave.increment(0, 1e6, 600)[3:]
    assert error(ours, rows[1:] / 4) < 0.005
    # The ringing is too quick for that measure's smoothing.
    assert np.abs(ours - rows[1:] / 4).max() < 0.1 * np.abs(ours).max()


def test_banks_in_other_lines_and_a_tap(tmp_path):
    tap = {"location_pu": 0.6, "length_km": 9, "load_mw": 400, "load_mvar": 300}
    tap |= {"r1_ohm": 8, "x1_ohm": 90, "r0_ohm": 20, "x0_ohm": 150, "bus_capacitance_nf": 50}
    values = {"tap": [tap], "fault": [fault("AG", 0.3)], "parallel": {"c0m_nf_per_km": 0}}
    values["terminal.R.adjacent"] = [{"length_km": 40, "bus_capacitance_nf": 500}]
    values["series_capacitor"] = [
        {"place": "parallel", "location_pu": 1, "reactance_ohm": 20},
        {"place": "behind-R", "location_pu": 0.25, "reactance_ohm": 900},
    ]
    stimulus, deck = system(values, 3)
    assert stimulus.nameplate.series_capacitor_ohm == 0
    deck.ammeter("cts", "s", "sl")
    deck.ammeter("ctr", "r", "rl")
    deck.line("sl", "f", 30)
    deck.line("f", "tee", 30)
    deck.line("tee", "rl", 40)
    deck.line("tee", "t", 9)
    deck.each("t", C=50e-9)
    deck.source("t", 8 + 90j, 20 + 150j, 6)
    for p in "abc":
        deck.chain(f"t{p}", "star", R=400, L=300 / OMEGA)
    deck.part("R", "star", "0", 1e7)
    deck.line("s", "p", 100)
    deck.each("p", "r", C=1 / (20 * OMEGA))
    deck.line("r", "x", 10)
    deck.each("x", "y", C=1 / (900 * OMEGA))
    deck.line("y", "far", 30)
    deck.each("far", C=500e-9)
    deck.switch("fa", "0", 0, ohms=5)
    compare(stimulus, deck, tmp_path)
