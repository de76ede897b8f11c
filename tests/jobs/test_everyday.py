"""The jobs on the model bench, their refusals, and what they store."""

import cmath
import json
import math
import threading

import numpy as np
import pytest

from hiltest import open_bench
from hiltest.errors import Aborted, InputError, LimitError
from hiltest.jobs import (
    PhasorState,
    characteristic,
    hold,
    intended_zones,
    load_states,
    play_states,
    ramp,
    read_job,
    read_phasors,
    states_stimulus,
)
from hiltest.jobs.phasors import terminal_phasors
from hiltest.network import example_case, save_case
from hiltest.signals import Nameplate

PICKUP = {"overcurrent": {"pickup_a": 4.12}}


@pytest.fixture
def model(tmp_path):
    with open_bench("model", results=tmp_path / "results", relay_settings=PICKUP) as bench:
        yield bench


def test_sequence_components_add_up_and_a_phase_replaces_its_own():
    typed = read_phasors("s.v=60 S.VA=30@10 I1=2@-30 S:I2=2@-30 S.I0=2@-30")
    turned = [cmath.rect(size, math.radians(at)) for size, at in ((30, 10), (60, -120), (60, 120))]
    fault = cmath.rect(6, math.radians(-30))
    assert terminal_phasors(typed, "S") == pytest.approx([*turned, fault, 0, 0], abs=1e-9)


@pytest.mark.parametrize("text", ["S.IX=1", "S.IA", "S.IA=-1", "S.IA=nan", "S.IA=1@x", "IA=1 IA=2"])
def test_a_bad_phasor_is_refused(text):
    with pytest.raises(InputError):
        read_phasors(text)


def test_a_change_of_frequency_makes_no_jump():
    states = [PhasorState(0.0333, {"S.VA": 1j}, hz) for hz in (60, 45, 70)]
    wave = states_stimulus(states, Nameplate(), {}).ends["S"]
    t = np.arange(990) / 1e4
    cycles = 60 * (t - 0.0333) - 15 * (t - 0.0333).clip(0) + 25 * (t - 0.0666).clip(0)
    wanted = math.sqrt(2) * np.cos(2 * np.pi * cycles)
    assert wave.sample(wave.start_s, 1e4, len(t))[0] == pytest.approx(wanted, abs=2e-3)


def test_a_long_hold_is_renewed_and_stores_only_what_is_new(model):
    seen = []
    held = hold(model, "S.IA=5", 0.9, renew_s=0.3, progress=seen.append)
    assert (held.programs, held.held_s, len(held.shots)) == (3, 0.9, 1)
    assert [progress.contacts["S.OC"] for progress in seen] == [True] * 3
    assert 5 < held.first_closed_ms["S.OC"] < 40
    assert not hold(model, "S.IA=3", 0.2).contacts["S.OC"]


def test_another_thread_ends_an_open_hold_and_aborts_a_timed_one(model):
    def stop(progress):
        (thread := threading.Thread(target=model.stop)).start()
        thread.join()

    held = hold(model, "S.IA=5", renew_s=0.1, progress=stop)
    assert held.stopped and held.programs == 1 and held.contacts["S.OC"]
    model.reset()
    with pytest.raises(Aborted):
        hold(model, "S.IA=5", 1, renew_s=0.1, progress=stop)
    assert [run.status for run in model.store.runs()] == ["complete", "aborted"]
    assert read_job(model.store, 2).headline.startswith("No result: stopped")


@pytest.mark.parametrize("reset_ms", [None, 60])
def test_a_ramp_finds_pickup_and_dropout(model, reset_ms):
    found = ramp(model, "S.IA", 3.5, 6, 0.1, until="oc", pulse_reset_ms=reset_ms)
    assert (found.pickup, found.pickup_uncertainty) == (4.2, 0.1)
    assert 3.8 <= found.dropout <= 4.1
    assert found.ratio == pytest.approx(found.dropout / 4.2, abs=1e-4)
    assert read_job(model.store, found.run) == found


def test_a_ramp_gives_no_pickup_that_it_did_not_bracket(model):
    assert "stayed open" in ramp(model, "S.IA", 2, 3, 0.5, until="OC").notes[0]
    early = ramp(model, "S.IA", 5, 6, 0.5, until="OC")
    assert early.pickup is None and "already closed" in early.notes[0]


@pytest.mark.parametrize("delay_ms", [120, 400])
def test_a_relay_slower_than_the_dwell_is_not_given_a_narrow_bound(delay_ms):
    slow = PICKUP | {"contacts": {"delays_us": {"OC": delay_ms * 1e3}}}
    with open_bench("model", results=None, relay_settings=slow) as bench:
        found = ramp(bench, "S.IA", 3.5, 6, 0.1, until="OC", dropout=False)
    assert found.pickup > 4.35 and "longer dwell" in found.notes[0]
    assert found.pickup_uncertainty is None or found.pickup - found.pickup_uncertainty <= 4.125


def test_an_angle_ramp_finds_where_two_components_add_up_to_the_pickup(model):
    found = ramp(
        model, "S.I0.angle", 180, 0, 2, until="OC", phasors="S.I0=2.5 S.IB=0 S.IC=0 I1=2.5"
    )
    assert found.pickup == pytest.approx(2 * math.degrees(math.acos(4.12 / 5)), abs=2.5)
    assert found.ratio is None


TOML = """
[[state]]
name = "load"
duration_ms = 150
S.V1 = 66.4
S.IA = "1@-20"
[[state]]
name = "fault"
duration_s = 0.08
phasors = ["S.V1=66.4", "S.IA=8@-80"]
[[state]]
name = "open"
Duration_ms = 60
"""
CSV = """Name;Duration (ms);S.V1;S.IA;S.IA deg;
load;150;66,4;1;-20;
fault;80;66,4;8;-80
open;60;;;
;;;;
"""


def test_states_are_read_from_toml_and_from_a_spreadsheet_and_timed(model, tmp_path):
    (tmp_path / "a.toml").write_text(TOML)
    (tmp_path / "a.csv").write_text(CSV, "utf-16")
    assert load_states(tmp_path / "a.toml") == load_states(tmp_path / "a.csv")
    load, fault, dead = play_states(model, tmp_path / "a.csv").states
    assert "S.OC" not in load.closed and "S.OC" in fault.closed and dead.start_ms == 230
    for state, closed in ((fault, True), (dead, False)):
        [change] = [change for change in state.changes if change.contact == "S.OC"]
        assert change.closed == closed and 2e3 < change.time_us < 20e3


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ("duration_ms,S.IA\n10,x", "line 2: cannot read S.IA"),
        ("duration_ms,S.IQ\n10,1", "unknown key 'S.IQ'"),
        ("name,S.IA\na,1", "duration_ms"),
        ("duration_ms,S.IA\n10,1,5", "under no heading"),
        ("", "no states"),
    ],
)
def test_a_bad_table_names_its_mistake(tmp_path, text, said):
    (tmp_path / "a.csv").write_text(text)
    with pytest.raises(InputError, match=said):
        load_states(tmp_path / "a.csv")


@pytest.mark.parametrize("loop", ["AG", "CA", "ABC"])
def test_the_characteristic_finds_a_wrong_reach_and_fails_it(loop):
    case = example_case()
    held = {"distance": {"zone1_pu": 0.7, "zone1_ground_pu": 0.7}}
    with open_bench("model", results=None, relay_settings=held) as bench:
        found = characteristic(bench, case, loop=loop, angles_deg=[50], points_ohm=[2j, 5.3j, -2j])
    # 161 km of 0.02 + j0.33 ohms, through ratios of 600 and 4500.
    true_ohm = 0.7 * 7.097 * math.cos(math.radians(86.53 - 50))
    assert found.reaches[0].reach_ohm == pytest.approx(true_ohm, rel=0.015)
    assert found.verdicts == [False, True, False, True] and found.passed is False


@pytest.mark.parametrize(("loop", "zone"), [("AG", "Z1"), ("ABC", "Z1"), ("ABC", "Z2")])
def test_the_trip_alone_shows_a_healthy_zone(loop, zone):
    case = example_case().with_values({"line.length_km": 80})
    with open_bench("model", results=None) as bench:
        found = characteristic(
            bench, case, loop=loop, zones=[zone], angles_deg=[47], contact="TRIP"
        )
    assert abs(found.reaches[0].error_pct) < 2


def test_the_zones_come_from_the_intended_settings():
    case = example_case().with_values({"relay.R.distance.zone1_pu": 0.5})
    zone = intended_zones(case, "R", "BC", 10)[0]
    assert zone.reach_ohm == pytest.approx(0.5 * 7.097, rel=1e-3)
    furthest = [max(math.hypot(*point) for point in edge) for edge in zone.band]
    assert furthest == pytest.approx([0.9 * zone.reach_ohm, 1.1 * zone.reach_ohm])


def test_what_cannot_be_done_is_refused_before_a_run_begins(model):
    with pytest.raises(LimitError, match=r"watches no contact S\.NONE"):
        ramp(model, "S.IA", 1, 2, 0.1, until="NONE")
    with pytest.raises(LimitError, match="continuous_a"):
        hold(model, "S.IA=20")
    with pytest.raises(InputError, match="10 to 100 Hz"):
        ramp(model, "frequency", 60, 200, 1, phasors="S.V1=60")
    with pytest.raises(InputError, match="limit is 2000"):
        ramp(model, "S.IA", 0, 5, 1e-300)
    assert model.store.runs() == []


def test_the_commands_store_jobs_that_report_and_export(cli, tmp_path):
    save_case(example_case(), tmp_path / "case.toml")
    (tmp_path / "a.toml").write_text(TOML)
    (tmp_path / "oc.toml").write_text("[overcurrent]\npickup_a = 4.12\n[distance]\nzone1_pu = 0.6")
    on = ("--bench", "model", "--relay-settings", "oc.toml", "--json")
    jobs = {
        "hold S.VA=66.4@0 S.IA=5@-30 --seconds 0.1": (0, "held_s", 0.1),
        "ramp S.IA --from 4 --to 4.3 --step 0.05 --until S.OC --no-dropout": (0, "pickup", 4.15),
        "states a.toml": (0, "job", "states"),
        "characteristic case.toml --loop BC --point 0.3,5 --picture z.svg": (1, "passed", False),
    }
    for words, (status, key, value) in jobs.items():
        got, out, _ = cli(*words.split(), *on)
        assert (got, json.loads(out)[key]) == (status, value)
        assert cli("report", "hiltest-results", "--out", "r.html")[1].startswith(
            json.loads(out)["headline"]
        )
    assert "FAIL" in (tmp_path / "r.html").read_text() and (tmp_path / "z.svg").exists()
    assert cli("export", "hiltest-results", "--csv", "a.csv")[0] == 0
    assert "Ramp S.IA" in (tmp_path / "a.csv").read_text("utf-8")
    assert list(json.loads(cli("shot", "case.toml", "--end", "r", *on)[1])["relays"]) == ["R"]


def test_a_zone_judged_by_its_trip_is_not_hidden_by_the_far_relay_s_echo():
    with open_bench("model", results=None) as bench:
        line = example_case()
        result = characteristic(bench, line, angles_deg=[80], resolution_pct=1, contact="TRIP")
    assert abs(result.reaches[0].error_pct) < 2
