"""A day's jobs in a real window, with the mouse and the keyboard and no text editor."""

import shutil
from pathlib import Path

import pytest
from PySide6.QtWidgets import QMessageBox
from support.gui_helpers import cells
from support.real_window import in_real_window

from hiltest.network import load_case
from hiltest.results import Results

HEADER = "t400l-made-up.HDR"


def open_commissioning(user):
    window = user.window
    user.drop(Path(HEADER).resolve())
    user.settle()
    assert window.controls.line.text() == "L7, NORTH (230 kV, 60 Hz, 120 km)"
    assert ["Incremental / TD21 reach", "0.72", "0.72", "pu"] in cells(window.relay.settings)
    user.turn_to(window.bench)
    user.choose(window.bench.sources, "sim-field")
    user.settle()
    user.turn_to(window.relay)
    user.click(window.relay.commission)
    assert window.tabs.currentWidget() is window.sequence
    return window.sequence


def commission_in_full(user):
    page = open_commissioning(user)
    user.click(page.transport.start)
    user.settle()
    assert "PASS" in page.headline.text(), page.headline.text()
    assert not any(row[4] == "not chosen" for row in cells(page.steps))
    user.click(page.report)
    user.settle()
    assert "L7, NORTH" in user.browsed[0].read_text(encoding="utf-8")


def commission_three_steps(user):
    """They give each kind of row, and take seconds."""
    page = open_commissioning(user)
    user.click(page.none)
    rows = {item.text(0): item for item in page.steps.rows()}
    for name in ("Settings", "Zone 1 reach", "TW87 internal"):
        page.steps.scrollToItem(rows[name])
        place = page.steps.visualItemRect(rows[name])
        user.click(page.steps.viewport(), place.adjusted(10, 8, 0, 0).topLeft())
    user.enter(page.operator, "A. Tester")
    user.click(page.transport.start)
    user.settle()
    assert rows["Zone 1 reach"].text(1) == "– does not apply"
    assert rows["TW87 internal"].text(1) == "✓ pass"
    assert rows["TW87 internal"].child(0).text(0).startswith("S: TW87")
    assert rows["TD32"].text(1) == "○ not tested"
    user.click(page.report)
    user.settle()
    report = user.browsed[0].read_text(encoding="utf-8")
    assert all(words in report for words in ("L7, NORTH", "A. Tester", "sim-field"))


@pytest.mark.parametrize(
    "job", [commission_three_steps, pytest.param(commission_in_full, marks=pytest.mark.study)]
)
def test_from_a_relays_header_to_a_commissioning_report(shared, tmp_path, job):
    shutil.copy(shared / "samples/settings" / HEADER, tmp_path)
    in_real_window(job, tmp_path, "--bench", "model")


def type_a_line_and_test_it(user):
    window = user.window
    user.click(window.cases.new)
    # Tab leads past the headings, the buttons and the choices between the fields.
    user.type("Line 12\t\t\t\t230\t\t\t\t\t87 mi\t8.15\t82.5\t25.9\t74\t476.5")
    for end in "SR":
        user.click(window.cases.form.fields["terminal", end, "ct_ratio"].editor)
        user.type("1200:5\t2000")
    assert window.controls.line.text() == "Line 12 (230 kV, 60 Hz, 87 mi)"

    manual = window.manual
    user.turn_to(manual)
    user.click(manual.balanced)
    assert abs(manual.diagrams["S"].phasors["VB"]) == pytest.approx(66.4)
    user.enter(manual.hold.renew, "0.2")
    user.click(manual.start)
    user.until(lambda: manual.progress.format().startswith("held"))
    user.click(manual.stop)
    user.settle()
    assert manual.result.stopped
    assert not manual.lamps["S"].closed

    user.enter(manual.table.cells["S.IA"][1], "-75\t0\t\t0")
    user.enter(manual.table.cells["S.VA"][0], "30")
    user.turn_to(manual.ramp, manual.tabs)
    user.enter(manual.ramp.start, "2\t4\t0.5")
    user.choose(manual.ramp.contact, "S.Z1")
    user.click(manual.ramp.dropout)
    user.click(manual.start)
    user.settle()
    # The ground loop is 14 Ω, so 30 V reaches 80% of it at 2.7 A.
    assert manual.result.pickup == 3
    assert "Z1" in manual.lamps["S"].was_closed

    user.press("F5")
    user.settle()
    assert window.waveforms.shot.stimulus["title"] == "Line 12: AG fault at 0.5 pu"

    editor = window.campaign.editor
    user.turn_to(window.campaign)
    user.enter(editor.form.fields["sweep", "type"].editor, "BC\t0.2, 0.7")
    user.settle()
    assert editor.count.text().startswith("2 shots on Line 12 (230 kV, 60 Hz, 87 mi). About ")
    user.click(window.campaign.transport.start)
    user.settle()
    assert window.campaign.headline.text().startswith("Run 3: PASS")
    assert window.campaign.headline.text().endswith("On Line 12 (230 kV, 60 Hz, 87 mi).")

    user.press("ctrl+q")
    box = window.findChild(QMessageBox)
    user.click(box.button(QMessageBox.StandardButton.Save))
    user.name_file("line12.toml")
    user.settle()


def test_from_a_new_line_to_a_campaign_on_it(tmp_path):
    in_real_window(type_a_line_and_test_it, tmp_path, "--bench", "model")
    line = load_case(tmp_path / "line12.toml")
    assert line.line.length_km == pytest.approx(87 * 1.609344)
    assert line.terminal.R.ct_ratio == 240
    with Results(tmp_path / "results") as results:
        assert [run.kind for run in results.runs()] == ["hold", "ramp", "campaign"]
        fired = [shot.stimulus["case"] for shot in results.shots(3)]
    assert [case["fault"][0]["location_pu"] for case in fired] == [0.2, 0.7]
    assert {case["line"]["length_km"] for case in fired} == {line.line.length_km}
