import threading
from dataclasses import replace
from importlib.resources import files

import numpy as np
import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest
from support.gui_helpers import cells, click, enter, press, short_case, write_plan

from hiltest.bench.instruments import Identity
from hiltest.results import Results
from hiltest_gui.widgets.theme import DANGER


@pytest.fixture
def lab(simulated, open_window, settle):
    window = open_window(simulated.file)
    window.cases.show_case(short_case(), None)
    settle(window)
    return window


@pytest.fixture
def go_live(lab, simulated, settle, until):
    """Fire a shot slowly enough to be caught in."""

    def fire():
        simulated.world.pace = 50
        click(lab.controls.arm)
        settle(lab)
        click(lab.controls.fire)
        until(lab.question.isVisible)
        click(lab.question.yes)
        until(lambda: lab.rig.live and set(simulated.live()) & set(simulated.setup.named("slow")))
        assert "LIVE" in lab.controls.lamp.text()
        assert lab.windowTitle().startswith("LIVE")
        assert lab.border.grab().toImage().pixelColor(1, 300).name().upper() == DANGER

    return fire


def stored(tmp_path):
    with Results(tmp_path / "results") as results:
        return results.shots()


def test_a_bench_file_needs_arming_and_consent(lab, simulated, settle, until, tmp_path):
    threads = set()
    controls = lab.controls
    lab.rig.bench.store.add_shot = lambda *_: pytest.fail("it fired")
    lab.rig.bench.prepare, prepare = (
        lambda *a, **k: threads.add(threading.current_thread()) or prepare(*a, **k),
        lab.rig.bench.prepare,
    )
    press(lab, Qt.Key.Key_F5)
    assert not lab.rig.job
    press(lab, Qt.Key.Key_F4)
    settle(lab)
    assert (controls.lamp.text(), controls.fire.isEnabled()) == ("ARMED", True)
    assert [thread.name for thread in threads] == ["bench"]
    enter(lab.cases.form.fields["fault", 0, "resistance_ohm"].editor, "5")
    assert (controls.lamp.text(), controls.fire.isEnabled()) == ("Outputs off", False)
    press(lab, Qt.Key.Key_F4)
    enter(lab.cases.form.fields["fault", 0, "resistance_ohm"].editor, "6")
    settle(lab)
    assert not controls.fire.isEnabled()
    for refuse in (lambda: click(lab.question.no), lambda: press(lab, Qt.Key.Key_Escape)):
        press(lab, Qt.Key.Key_F4)
        settle(lab)
        press(lab, Qt.Key.Key_F5)
        until(lab.question.isVisible)
        asked = lab.question.text.text()
        assert asked.startswith("Fire: AG fault at 0.3 pu on Unnamed line (500 kV, 60 Hz, 161 km)")
        for key in (Qt.Key.Key_Space, Qt.Key.Key_Return):
            press(lab, key)
        assert not lab.rig.question.answered.is_set()
        refuse()
        settle(lab)
        assert not (lab.question.isVisible() or lab.banner.isVisible() or controls.fire.isEnabled())
    assert simulated.live() == stored(tmp_path) == []


@pytest.mark.parametrize(
    "how", ["escape in a menu", pytest.param("button", marks=pytest.mark.study)]
)
def test_stop_in_mid_shot(lab, simulated, go_live, settle, tmp_path, how):
    go_live()
    if how == "button":
        click(lab.controls.stop)
    else:
        menu = lab.cases.form.add.menu()
        menu.popup(lab.pos())
        QTest.keyClick(menu, Qt.Key.Key_Escape)
    settle(lab)
    assert simulated.live() == stored(tmp_path) == []
    assert lab.controls.lamp.text() == "Outputs off"
    simulated.world.pace = 0
    for button in (lab.controls.arm, lab.controls.fire):
        click(button)
        settle(lab)
    assert len(stored(tmp_path)) == 1


def test_closing_while_live(lab, simulated, go_live, until, tmp_path):
    go_live()
    lab.close()
    assert lab.isVisible()
    until(lab.isHidden)
    assert simulated.live() == stored(tmp_path) == []


def test_closing_is_refused_while_an_output_is_unknown(lab, simulated, go_live, settle):
    go_live()
    source = simulated.emulators[simulated.setup.named("fast")[0]]
    source.faults.dead = True
    lab.close()
    settle(lab)
    for dismiss in (lab.close, lambda: press(lab, Qt.Key.Key_Escape)):
        dismiss()
        settle(lab)
        assert lab.isVisible()
        assert lab.alarm.isVisible()
    assert not lab.alarm.clear.isEnabled()
    click(lab.alarm.by_hand)
    click(lab.alarm.clear)
    settle(lab)
    assert not lab.alarm.isVisible()
    assert lab.controls.badge.text() == "NO BENCH"


def test_an_instrument_lost_in_mid_campaign(lab, simulated, settle, until, tmp_path):
    page, name = lab.campaign, simulated.setup.named("fast")[0]
    lab.open_files([write_plan(tmp_path, [0.2, 0.5, 0.8])])
    settle(lab)
    click(page.transport.start)
    until(lab.question.isVisible)
    click(page.transport.pause)
    assert lab.controls.subject.text().endswith("pausing")  # a shot is still to come
    click(lab.question.yes)
    until(lambda: lab.controls.subject.text().endswith("paused"))
    assert (page.done, simulated.live()) == (1, [])
    simulated.emulators[name].faults.dead = True
    click(page.transport.resume)
    settle(lab)
    assert lab.alarm.isVisible()
    assert name in lab.alarm.cause.text()
    assert "UNKNOWN" in lab.controls.lamp.text()
    assert not any(b.isEnabled() for b in (lab.controls.arm, page.transport.resume))
    assert len(stored(tmp_path)) == 1

    simulated.emulators[name].faults.dead = False
    click(lab.alarm.retry)
    settle(lab)
    assert not lab.alarm.isVisible()
    click(page.transport.resume)
    until(lab.question.isVisible)
    click(lab.question.yes)
    settle(lab)
    assert len(stored(tmp_path)) == page.done == 3
    assert simulated.live() == []


def test_check_and_calibrate(lab, simulated, settle, until):
    page = lab.bench
    lab.tabs.setCurrentWidget(page)
    assert [row[0] for row in cells(page.instruments)] == list(simulated.setup.instrument)
    assert "Not calibrated" in page.calibration.text()
    simulated.world.pace = 0
    click(page.calibrate)
    until(lab.question.isVisible)
    click(lab.question.yes)
    settle(lab)
    assert page.calibration.text().startswith("Calibrated")
    measured = page.responses.chart.series["fast"].every
    assert np.interp(5, *measured[:, :2].T) == pytest.approx(0, abs=3)  # dB at 100 kHz
    assert len(page.responses.paths.rows()) == 24
    click(page.check)
    settle(lab)
    assert ["outputs", "✓ ok", "all off, read back"] in cells(page.findings)

    info, name = lab.rig.info, simulated.setup.named("fast")[0]
    other = info.instruments[name].model_copy(update={"serial": "SIM2"})
    lab.rig.info = info.model_copy(update={"instruments": info.instruments | {name: other}})
    lab.rig.fault = f"{name}: no reply"
    lab.rig.changed.emit()
    assert "not for this bench" in page.calibration.text()
    assert cells(page.findings) == []


def test_the_first_power_up_is_worked_in_order_and_stop_ends_its_hold(
    lab, simulated, settle, until
):
    page = lab.bench.power_up
    lab.tabs.setCurrentWidget(lab.bench)
    lab.bench.tabs.setCurrentWidget(page)
    for tick in page.ticks[:4]:
        assert not any(button.isEnabled() for button in page.buttons.values())
        click(tick)
    click(page.buttons[4])
    settle(lab)
    assert page.ticks[4].isChecked()
    for tick in page.ticks[5:7]:
        click(tick)
    simulated.world.pace = 50
    click(page.buttons[7])
    until(lab.question.isVisible)
    click(lab.question.yes)
    until(lambda: set(simulated.live()) & set(simulated.setup.named("slow")))
    press(lab, Qt.Key.Key_Escape)
    settle(lab)
    assert simulated.live() == []
    assert not page.ticks[7].isChecked()  # only the operator saw the outputs


def test_a_file_that_loads_code_is_opened_only_when_trusted(
    window, settle, until, tmp_path, monkeypatch
):
    (tmp_path / "own_element.py").write_text("open(__file__ + '.ran', 'w').close()\n")
    (tmp_path / "relay.toml").write_text('elements = ["own_element:Mine"]\n')
    monkeypatch.syspath_prepend(tmp_path)
    example = files("hiltest_sequences.examples").joinpath("benches/lab.toml").read_text()
    bench = tmp_path / "sent.toml"
    bench.write_text(
        example.replace("[instrument.awg1]", '[instrument.awg1]\nvisa_library = "x.so"')
    )
    monkeypatch.setattr(window.rig, "_connect", lambda source: pytest.fail("it connected"))
    window.rig.open(str(bench))
    until(window.question.isVisible)
    assert window.question.text.text().startswith("sent.toml loads code: x.so")
    click(window.question.no)
    settle(window)
    assert window.rig.info.name == "model"
    monkeypatch.delattr(window.rig, "_connect")
    window.rig.options = replace(window.rig.options, relay_settings=[f"S={tmp_path}/relay.toml"])
    for reply, ran in ((window.question.no, False), (window.question.yes, True)):
        window.rig.open("model")
        until(window.question.isVisible)
        click(reply)
        settle(window)
        assert (tmp_path / "own_element.py.ran").exists() == ran


def test_real_instruments_are_never_labelled_simulated(window):
    name = "awg1"
    window.rig.source = "lab.toml"
    emulated = Identity(maker="Keysight", model="33522B", serial="SIM1")
    info = window.rig.info.model_copy(update={"instruments": {"awg2": emulated}})
    real = emulated.model_copy(update={"serial": "MY5200"})
    for change, text in [
        ({"instruments": info.instruments | {name: real}}, "REAL BENCH, PARTLY SIMULATED"),
        ({"instruments": {name: real}, "simulated": False}, "REAL BENCH  ·"),
    ]:
        window.rig.info = info.model_copy(update=change)
        window.rig.changed.emit()
        assert window.controls.badge.text().startswith(text)
