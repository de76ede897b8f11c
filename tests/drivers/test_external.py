"""The external source: its exports, and what it asks of the operator."""

import csv
from dataclasses import replace

import comtrade
import numpy as np
import pytest
from support.drivers_helpers import make_driver, rig, stimulus

from hiltest.bench.instruments import Connection
from hiltest.errors import InputError, InstrumentError, LimitError
from hiltest.jobs import PhasorState, states_stimulus
from hiltest.signals import Nameplate
from hiltest_drivers.external.driver import External
from hiltest_drivers.external.export import write_states

EXTERNAL = "external"
TRIGGER_S = -2e-3


def operated(tmp_path, answers, options=None):
    questions = []

    def prompt(question):
        questions.append(question)
        return answers.pop(0)

    return make_driver(EXTERNAL, "", options, folder=tmp_path, prompt=prompt), questions


def play(tmp_path, options):
    with rig(EXTERNAL, options, folder=tmp_path) as made:
        made.driver.load(stimulus(), TRIGGER_S)
        made.driver.start()
        return made.wiring.played[0]


def test_a_shot_asks_the_operator_three_things(tmp_path):
    driver, questions = operated(tmp_path, [True] * 3, {"maker": "Acme", "serial": "7"})
    assert str(driver.connect()) == "Acme source 7"
    assert driver.timing_uncertainty_s() == pytest.approx(100e-6)
    driver.load(stimulus(), TRIGGER_S)
    driver.start()
    driver.off()
    assert driver.done() and driver.is_off()
    assert questions == [
        "unit: switch its outputs off. Are they off?",
        f"unit: load S.cfg, R.cfg from {tmp_path.resolve() / 'export'}, and make its trigger "
        "output follow the TRIG channel. Do not start it yet. Is it ready?",
        "unit: the bench is armed, so play it once now. Has it finished, with its outputs off?",
    ]


def test_it_is_not_off_until_the_operator_says_so(tmp_path):
    driver, _ = operated(tmp_path, [True, True, False, False, True])
    driver.connect()
    driver.load(stimulus(), TRIGGER_S)
    for call in (driver.start, driver.off):
        with pytest.raises(InstrumentError, match=r"^unit: no operator answered yes"):
            call()
        assert not driver.is_off() and not driver.done()
    driver.off()
    assert driver.is_off()


def test_the_comtrade_export_holds_the_stimulus_and_the_trigger(tmp_path):
    played = play(tmp_path, {})
    wave = stimulus().ends["R"]
    record = comtrade.load(str(tmp_path / "export" / "R.cfg"))
    rise = np.flatnonzero(record.status[0])[0]
    expected = wave.sample(TRIGGER_S - rise / 1e6, 1e6, record.total_samples)
    assert np.array(record.analog)[:, :-1] == pytest.approx(expected[:, :-1], abs=0.005)
    assert played.trigger_s == pytest.approx(TRIGGER_S - wave.start_s)
    assert played.outputs["R.IA"].volts == pytest.approx(record.analog[3], abs=1e-5)
    assert abs(played.outputs["R.VB"].volts[-1]) < 0.005


def test_a_slow_export_keeps_a_sample_on_the_trigger(tmp_path):
    played = play(tmp_path, {"rate_hz": 7680})
    at = round(played.trigger_s * 7680)
    truth = stimulus().ends["S"].sample(TRIGGER_S, 1, 1)[0, 0]
    assert played.outputs["S.VA"].volts[at] == pytest.approx(truth, abs=0.005)


def test_the_state_table_holds_the_phasors_and_the_first_waves(tmp_path):
    play(tmp_path, {})
    played = play(tmp_path, {"format": "states"})
    names = sorted(file.name for file in (tmp_path / "export").iterdir())
    assert names == ["R-states.csv", "S-states.csv", "waves.csv"]
    starts_s, _, phasors = zip(*played.outputs["R.IA"].states, strict=True)
    turn = np.exp(2j * np.pi * 60 * -0.0104)
    assert starts_s == pytest.approx((0, 0.0084, 0.0107, 0.0304))
    assert phasors == pytest.approx((turn, turn, (1 + 5j) * turn, 0), abs=0.01)
    assert played.trigger_s == pytest.approx(0.0084)
    with (tmp_path / "export" / "waves.csv").open(newline="") as file:
        waves = {row["end"]: row for row in csv.DictReader(file)}
    assert [waves[end]["after_trigger_us"] for end in "SR"] == ["2100.000", "2300.000"]
    assert float(waves["S"]["IA_step_a"]) == pytest.approx(5 * np.sqrt(2), rel=0.01)
    assert float(waves["S"]["IB_step_a"]) == 0


def test_what_cannot_be_exported_is_refused(tmp_path):
    driver, questions = operated(tmp_path, [], {"format": "states"})
    with pytest.raises(LimitError, match=r"^unit: a table of states cannot hold"):
        driver.load(replace(stimulus(), onset_s=-1e-3), TRIGGER_S)
    driver, _ = operated(tmp_path, [], {"rate_hz": 1e9})
    with pytest.raises(LimitError, match="lower rate_hz"):
        driver.load(stimulus(), TRIGGER_S)
    (tmp_path / "file").touch()
    driver, _ = operated(tmp_path, [], {"folder": "file"})
    with pytest.raises((InstrumentError, InputError), match="cannot write"):
        driver.load(stimulus(), TRIGGER_S)
    assert not questions


def test_the_user_must_state_its_timing():
    with pytest.raises(InputError, match="timing_uncertainty_us"):
        External(Connection("unit"))


def test_typed_states_are_exported_as_typed(tmp_path):
    states = [PhasorState(0.1, {"S.IA": k + 1.0}, 60 - k) for k in range(3)]
    [table] = write_states(states_stimulus(states, Nameplate(), {}), -1.5e-3, tmp_path)
    rows = [line.split(",") for line in table.read_text().splitlines()[1:]]
    assert [(row[3], float(row[10])) for row in rows] == [
        ("60", 1),
        ("60", 1),
        ("59", 2),
        ("58", 3),
    ]
