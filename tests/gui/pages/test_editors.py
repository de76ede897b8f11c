"""The Relay and Manual pages, and the editors of plans and benches."""

import re
from dataclasses import replace

import pytest
from PySide6.QtCore import Qt
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QAbstractButton, QLabel, QMenu
from support.gui_helpers import answer, cells, choose, click, drop, enter, press, write_plan

from hiltest.bench.setup import load_setup
from hiltest.campaign import load_plan
from hiltest.campaign.plan.points import points
from hiltest.jobs import load_states, save_states
from hiltest_gui.widgets.typed_values import shown, swept_values
from hiltest_gui.widgets.words import in_words

LISTING = """FID=SEL-421-5
Group 1
SID := "NORTH"    RID := "LINE 12"
CTRW := 240    PTRY := 2000.0    VNOMY := 115
Z1MAG := 8.15    Z1ANG := 82.50    Z0MAG := 25.90    Z0ANG := 74.00    LL := 87.00
Z1MP := 6.52    Z1MG := 6.10
Global
NFREQ := 60
"""


def test_a_listing_is_asked_about_and_becomes_the_line(window, settle, tmp_path):
    (tmp_path / "north.txt").write_text(LISTING)
    drop(window, tmp_path / "north.txt")
    page = window.relay
    for key, text in (("length_unit", "mi"), ("speed_pu", "0.985")):
        settle(window)
        assert window.line.is_example
        enter(page.answers[key], text)
        QTest.keyClick(page.answers[key], Qt.Key.Key_Return)
    settle(window)
    assert window.line.text == "LINE 12, NORTH (230 kV, 60 Hz, 87 mi)"
    assert ["Distance / Zone 1 secondary", "6.52", "6.52", "Ω"] in cells(page.settings)
    assert window.sequence.sequence.name == "commissioning"
    window.cases.file.save_as(tmp_path / "line.toml")
    settle(window)
    assert "Z1MAG" in (tmp_path / "line.toml").read_text(encoding="utf-8")


@pytest.mark.study
def test_the_line_is_read_over_the_link(window, settle, tmp_path):
    (tmp_path / "north.txt").write_text(
        LISTING.replace("LL :=", "LLUNIT := MI  LPVEL := 0.985  LL :=")
    )
    window.rig.options = replace(window.rig.options, relay_settings=tmp_path / "north.txt")
    window.rig.open("sim-field")
    settle(window)
    window.tabs.setCurrentWidget(window.relay)
    click(window.relay.link)
    settle(window)
    assert window.relay.found, window.relay.headline.text()
    assert window.line.case.nameplate.length_km == pytest.approx(140, abs=0.1)
    assert window.line.case.terminal.R.ct_ratio == 240


def test_states_are_typed_played_and_kept(open_window, settle, until, tmp_path):
    window = open_window()
    page = window.manual
    window.tabs.setCurrentWidget(page)
    page.tabs.setCurrentWidget(page.states)
    for button in (page.states.add, page.balanced, page.states.add):
        click(button)
    enter(page.table.cells["S.IA"][0], "abc")
    click(page.start)
    assert "S.IA needs a value" in window.banner.message.text()
    enter(page.table.cells["S.IA"][0], "40")
    click(page.start)
    settle(window)
    assert "S.OC" in [change.contact for change in page.result.states[1].changes]
    assert "OC" in page.lamps["S"].closed
    page.states.states.setCurrentCell(0, 0)
    assert abs(page.diagrams["S"].phasors["IA"]) == pytest.approx(1)
    window.close()
    until(window.isHidden)
    assert open_window().manual.states.rows == page.states.rows


def test_saved_states_read_back(tmp_path):
    (tmp_path / "a.toml").write_text(
        '[[state]]\nname = "#1, µ"\nduration_ms = 80.5\nS.IA = "8@-80"\nfrequency_hz = 59.5\n'
        'waves = ["S.IA=3@0", "R.IA=-3@547.3"]\nclosed = ["S.52A"]\n',
        encoding="utf-8",
    )
    save_states(states := load_states(tmp_path / "a.toml"), tmp_path / "a.csv")
    assert load_states(tmp_path / "a.csv") == states


def test_a_plan_runs_on_the_current_line_and_is_saved_with_it(window, settle, tmp_path):
    editor = window.campaign.editor
    enter(window.cases.form.fields["line", "length_km"].editor, "50")
    drop(window, write_plan(tmp_path, [0.1, 0.3]))
    settle(window)
    assert editor.count.text().startswith("2 shots on Edited example (500 kV, 60 Hz, 50 km)")
    assert editor.own_line.isVisible()
    editor.form.add_name(("sweep",), "resistance_ohm")
    enter(editor.form.fields["sweep", "resistance_ohm"].editor, "-5, 0")
    settle(window)
    assert editor.plan is None
    assert "esistance" in editor.count.text()
    assert "_" not in editor.count.text()
    enter(editor.form.fields["sweep", "resistance_ohm"].editor, "0 to 20 step 10")
    enter(editor.form.fields["checks", "time_limit_us"].editor, "4000")
    editor.file.save_as(path := tmp_path / "elsewhere" / "mine.toml")
    settle(window)
    assert editor.plan.shots == load_plan(path).shots == 6
    assert {point.source for point in points(load_plan(path))} == {window.line.case}
    assert not editor.own_line.isVisible()
    drop(window, tmp_path / "plan.toml")
    settle(window)
    click(editor.own_line)
    settle(window)
    answer(window, "Discard")
    assert window.line.text == "case (500 kV, 60 Hz, 161 km)"


def test_a_bench_starts_from_an_example_and_no_form_shows_a_key(window, settle, tmp_path):
    page, editor = window.bench, window.bench.editor
    window.tabs.setCurrentWidget(page)
    page.tabs.setCurrentWidget(editor)
    settle(window)
    fast = editor.form.reveal("relay", "S", "input", "VA", "fast")
    enter(fast.editor, "awg1:2")
    assert "awg1:2 is wired 2 times" in fast.problem.text()
    enter(fast.editor, "")
    assert next(page.wiring.setup.wires()).fast is None
    editor.form.add_name(("relay", "S", "contact"), "SPARE")
    enter(editor.form.fields["relay", "S", "contact", "SPARE"].editor, "contacts:Dev4/port1/line0")
    editor.form.reveal("instrument", "awg1", "address")
    offered = editor.form.sections["instrument", "awg1"].add.menu()
    offered.aboutToShow.emit()
    assert "VISA library" in [action.text() for action in offered.actions()]
    window.close()
    answer(window, "Cancel")
    editor.file.save_as(tmp_path / "mine.toml")
    settle(window)
    assert load_setup(tmp_path / "mine.toml") == editor.setup
    assert "SPARE" in editor.setup.relay["S"].contact

    choose(window.campaign.editor.examples, "Certification")
    window.cases.form.add_table(("relay",), {"S": {"distance": {}, "incremental": {}}})
    window.sequence.open("commissioning")
    settle(window)
    for form in (editor.form, window.campaign.editor.form, window.cases.form):
        for section in form.sections.values():
            section.heading.setChecked(True)
    widgets = [*window.findChildren(QLabel), *window.findChildren(QAbstractButton)]
    widgets += [action for menu in window.findChildren(QMenu) for action in menu.actions()]
    texts = [text for widget in widgets for text in (widget.text(), widget.toolTip())]
    assert len(texts) > 2000
    assert [text for text in texts if re.search(r"[a-z\d]_[a-z]", text) and "/" not in text] == []


def test_stop_ends_a_ramp_from_the_manual_page(window, settle, until):
    page = window.manual
    window.tabs.setCurrentWidget(page)
    page.tabs.setCurrentWidget(page.ramp)
    enter(page.ramp.step, "0.005")
    click(page.start)
    until(lambda: page.progress.format())
    press(window, Qt.Key.Key_Escape)
    settle(window)
    assert (page.headline.text(), page.start.isEnabled()) == ("Stopped, with no result.", True)


@pytest.mark.parametrize(
    ("message", "words"),
    [
        ("give resistance_ohm or arc_kv, not both", "give resistance or arc voltage, not both"),
        ("above limits.continuous_a of 15 A", "above Limits / Continuous current of 15 A"),
        ("type = AG, point_on_wave_deg = 30", "type AG, point on wave 30°"),
        ("--voltage-kv gives another.", "“Voltage” gives another."),
        ("stale; run `hiltest calibrate`", "stale; press Calibrate on the Bench page"),
        ("my/length_km.cfg, my_own and the line", "my/length_km.cfg, my_own and the line"),
    ],
)
def test_keys_are_put_in_words(message, words):
    assert in_words(message) == words


@pytest.mark.parametrize(
    "value",
    [["AG", "BC"], [0.1, 25], "levels", {"from": 0.1, "to": 0.9, "count": 5}, [[{"type": "AG"}]]],
)
def test_swept_values_read_back_as_shown(value):
    assert swept_values(shown(value)) == value
