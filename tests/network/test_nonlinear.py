"""Varistors, arresters and arcs against ngspice's behavioural sources, and their energy."""

import numpy as np
import pytest
from support.network_helpers import case_with, error, increments
from support.network_spice import OMEGA, compare, fault, needs_ngspice, plain_line, system

from hiltest.errors import InputError
from hiltest.network import outcome, solve

VARISTOR = {"kv": 70, "ka": 10, "exponent": 30}
ARRESTER = {"kv": 620, "ka": 10, "exponent": 25}
BANK = {"reactance_ohm": 20, "varistor": VARISTOR}


def compensated_line(deck):
    deck.each("sl", "y", C=1 / (20 * OMEGA))
    deck.varistor("sl", "y", **VARISTOR)
    plain_line(deck, start="y")


@needs_ngspice
def test_varistors_with_the_vt_on_the_line_side(tmp_path):
    values = {"series_capacitor": [BANK], "terminal.S.vt_side": "line"}
    stimulus, deck = system(values | {"fault": [fault("ABG", 0.3, 1)]}, 12)
    compensated_line(deck)
    for p in "ab":
        deck.switch(f"f{p}", "0", 0, ohms=1)
    compare(stimulus, deck, tmp_path, vt=("y", "rl"), step_s=4e-7)
    assert set(outcome(stimulus).absorbed_j) >= {"varistor-1 A", "varistor-1 B"}


@needs_ngspice
def test_the_bypass_closes_when_the_varistor_has_taken_its_energy(tmp_path):
    bank = BANK | {"varistor": VARISTOR | {"bypass_mj": 0.8, "bypass_delay_ms": 0.5}}
    stimulus, deck = system({"series_capacitor": [bank], "fault": [fault("AG", 0.3, 1)]}, 8)
    _, bypass = outcome(stimulus).operations
    assert (bypass.device, bypass.phases, bypass.action) == ("bypass-1", "A", "close")
    compensated_line(deck)
    deck.switch("fa", "0", 0, ohms=1)
    deck.switch("sla", "gap", bypass.time_s, ohms=1)
    deck.part("L", "gap", "ya", 0.4e-3)
    near, far = compare(stimulus, deck, tmp_path, more=["v(sla)", "v(ya)"], step_s=4e-7)
    volts = np.abs(near - far)
    joules = np.cumsum(volts * 10e3 * (volts / 70e3) ** 30) / 1e6
    assert joules[round(bypass.time_s * 1e6) - 500] == pytest.approx(0.8e6, rel=0.01)


@needs_ngspice
@pytest.mark.parametrize("event", ["lightning", "fault"])
def test_arresters(tmp_path, event):
    values = {"terminal.S.arrester": ARRESTER, "terminal.R.arrester": ARRESTER, "fault": []}
    if event == "lightning":
        values["lightning"] = [{"phase": "B", "location_pu": 0.3, "peak_ka": 12}]
    else:
        values["fault"] = [fault("AG", 0.3, 1)]
    stimulus, deck = system(values, 1 if event == "lightning" else 2, bus_nf=10)
    plain_line(deck)
    deck.varistor("sl", **ARRESTER)
    deck.varistor("rl", **ARRESTER)
    if event == "lightning":
        deck.transient_cards.append("B1 0 fb I=12e3*1.037*(exp(-time/68.2u)-exp(-time/0.405u))")
    else:
        deck.switch("fa", "0", 0, ohms=1)
    compare(stimulus, deck, tmp_path, within=0.01, step_s=1e-7)
    bare, _ = system(values | {"terminal.S.arrester": None, "terminal.R.arrester": None}, 2, 10)
    assert (
        error(*(increments(each, 0, round(stimulus.stop_s * 1e6)) for each in (bare, stimulus)))
        > 0.05
    )


@needs_ngspice
@pytest.mark.parametrize("kind", ["AG", "ABC"])
def test_arcs(tmp_path, kind):
    values = {"fault": [fault(kind, 0.3, 2, arc_kv=25, point_on_wave_deg=130)]}
    stimulus, deck = system(values, 8)
    plain_line(deck)
    star = "0" if kind == "AG" else "star"
    deck.part("R", "star", "0", 1e8)
    # ngspice's star point is at the first phase's voltage until the poles close.
    arcs = [deck.switch(f"f{p}", star, 0, ohms=2, arc_kv=25) for p in kind.lower().strip("g")]
    amperes = compare(stimulus, deck, tmp_path, more=arcs, step_s=4e-7)
    assert amperes[0].min() < -1e3 < 1e3 < amperes[0].max()
    found = outcome(stimulus)
    joules = (2 * amperes**2 + 25e3 * np.abs(amperes)).sum() / 1e6
    assert found.fault_energy_j == pytest.approx(joules, rel=0.005)
    assert found.fault_i2t_a2s == pytest.approx((amperes**2).sum(axis=1).max() / 1e6, rel=0.005)


@pytest.mark.parametrize("wideband_ms", [60, 10])
def test_a_varistor_takes_what_enters_the_bank_and_is_not_stored(wideband_ms):
    values = {"series_capacitor": [BANK], "record.fault_ms": 60, "record.wideband_ms": wideband_ms}
    stimuli = [
        solve(case_with(values | {"terminal.S.vt_side": side}), primary=True)
        for side in ("bus", "line")
    ]
    bus, line = (each.ends["S"].sample(0, 1e6, 60_000) for each in stimuli)
    volts = bus[0] - line[0]
    stored = (volts[-1] ** 2 - volts[0] ** 2) / (2 * 20 * OMEGA)
    taken = outcome(stimuli[0]).absorbed_j["varistor-1 A"]
    assert taken > 50 * abs(stored)
    assert taken == pytest.approx(volts @ bus[3] / 1e6 - stored, rel=0.002)
    assert np.abs(volts).max() == pytest.approx(70e3 * (bus[3].max() / 10e3) ** (1 / 30), rel=0.01)
    assert stimuli[1].nameplate.series_capacitor_ahead_ohm == {"S": 0}


def test_a_varistor_that_the_load_drives_is_warned_of_or_refused():
    def with_level(kv):
        bank = BANK | {"varistor": VARISTOR | {"kv": kv}}
        return solve(case_with({"series_capacitor": [bank], "fault": []}))

    assert with_level(70).warnings == ()
    assert "left out before time 0" in with_level(22).warnings[0]
    with pytest.raises(InputError, match="varistor: the load alone"):
        with_level(15)
