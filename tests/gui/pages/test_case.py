from importlib.resources import files

import pytest
from PySide6.QtCore import QPointF, Qt
from PySide6.QtWidgets import QLabel, QMenu
from support.gui_helpers import (
    answer,
    cells,
    choose,
    click,
    drag,
    drop,
    enter,
    press,
    short_case,
    turn_wheel,
)

from hiltest.network import load_case, save_case, solve, tower_example
from hiltest.network.plant import SETTINGS
from hiltest.record import record_from_trace, write_record
from hiltest.results import Results
from hiltest.results.figures import PHASE_COLOURS, outcome
from hiltest_gui.widgets.theme import PHASES


def test_edit_and_fire(open_window, settle, tmp_path):
    window = open_window("sim")
    assert window.controls.badge.text().startswith("SIMULATED")
    assert window.controls.fire.isEnabled()
    enter(window.cases.form.fields["fault", 0, "location_pu"].editor, "0.62")
    settle(window)
    edited = tower_example().with_values({"location_pu": 0.62})
    assert window.cases.preview.plot.sheet.arrivals_s == list(solve(edited).arrival_s.values())
    click(window.controls.fire)
    settle(window)
    with Results(tmp_path / "results") as results:
        [shot] = results.shots()
    assert shot.stimulus["case"]["fault"][0]["location_pu"] == 0.62
    page = window.tabs.currentWidget()
    assert page is window.waveforms
    assert f"S: {outcome(shot.relays['S'])}\n" in page.verdict.text()
    assert tuple(PHASES.values()) == PHASE_COLOURS
    assert ["Arrival from", "monitor", "monitor"] in cells(page.facts)
    assert page.plot.sheet.layers == {"planned", "captured", "slow", "fast", "waves", "incremental"}
    assert len(page.plot.drawn()) == 24


def test_an_error_is_shown_at_its_field_and_blocks_fire(window):
    fields = window.cases.form.fields
    for key, text, message in [
        (("fault", 0, "location_pu"), "1.5", "less than or equal to 1"),
        (("line", "length_km"), "16,1", "valid number"),
        (("line", "earth_ohm_m"), "-1", "greater than or equal to 0.1"),
    ]:
        field, before = fields[key], fields[key].editor.text()
        enter(field.editor, text)
        assert field.problem.isVisible()
        assert message in field.problem.text()
        assert not window.controls.fire.isEnabled()
        enter(field.editor, before)
        assert not field.problem.isVisible()
        assert window.controls.fire.isEnabled()


def test_the_pickers_edit_the_fault_by_mouse_and_keyboard(window, settle):
    page = window.cases
    line, wave = page.line, page.wave
    drag(line, line.point("line", 0.3), line.point("line", 0.8))
    assert page.form.fields["fault", 0, "location_pu"].editor.text() == "0.8"
    drag(line, line.point("line", 0.8), line.point("behind-R", 0.5))
    assert not page.case.internal
    assert page.case.fault[0].place == "behind-R"
    drag(line, line.point("line", 0.8), QPointF(-50, 20))
    assert (page.case.fault[0].place, page.case.fault[0].location_pu) == ("behind-S", 1)
    drag(line, line.point("line", 0.8), line.point("line", 0.05))
    press(window, Qt.Key.Key_Left, Qt.KeyboardModifier.ShiftModifier)
    assert (page.case.fault[0].place, page.case.fault[0].location_pu) == ("behind-S", 0.05)
    drag(wave, wave.point(90), wave.point(181))
    press(window, Qt.Key.Key_Right)
    assert page.case.fault[0].point_on_wave_deg == 181
    settle(window)
    assert page.previewed == page.case


def test_every_example_is_saved_as_it_was_opened_but_for_the_edit(window, settle, tmp_path):
    examples = sorted(files("hiltest_sequences.examples").joinpath("cases").iterdir())
    assert len(examples) > 3
    window.cases.form.edited.disconnect()  # previews of them all would take seconds
    for example in examples:
        case = load_case(example)
        window.cases.form.load(case)
        enter(window.cases.form.fields["system", "load_angle_deg"].editor, "7")
        assert window.cases.case == case.with_values({"system.load_angle_deg": 7})
    window.cases.file.save_as(tmp_path / "saved.toml")
    settle(window)
    assert load_case(tmp_path / "saved.toml") == window.cases.case


def test_tables_are_added_and_removed(window):
    form = window.cases.form

    def add(title):
        menus = (form.add.menu(), *form.add.menu().findChildren(QMenu))
        [action for menu in menus for action in menu.actions() if action.text() == title][
            -1
        ].trigger()

    add("Terminal R CCVT")
    add("Fault 2")
    assert form.fields["fault", 1, "location_pu"].problem.text() == "is needed"
    enter(form.fields["fault", 1, "location_pu"].editor, "0.7")
    form.sections["fault", 0].remove.click()
    assert [fault.location_pu for fault in window.cases.case.fault] == [0.7]
    assert window.cases.case.terminal.R.ccvt is not None


def test_the_way_a_line_is_given_is_a_choice_that_loses_nothing(window):
    form, before = window.cases.form, window.cases.case
    choose(form.sections["line",].ways, "Settings sheet")
    assert form.problem == "Line / Z1 secondary: is needed"
    assert ("line", "tower") not in form.fields
    for name, text in zip(SETTINGS, ("8.15", "82.5", "25.9", "74", "476.5"), strict=True):
        enter(form.fields["line", name].editor, text)
    enter(form.fields["line", "length_km"].editor, "87 mi")
    assert window.cases.case.nameplate.travel_us == pytest.approx(476.5)
    adjacent = form.reveal("terminal", "S", "adjacent", 0, "length_km")
    assert (adjacent.editor.text(), adjacent.unit.text()) == ("26.71896", "mi")
    enter(adjacent.editor, "10")
    assert window.cases.case.terminal.S.adjacent[0].length_km == 16.09344
    choose(window.cases.unit, "km")
    assert form.fields["line", "length_km"].editor.text() == "140.012928"
    choose(form.sections["line",].ways, "Sections")
    assert form.problem == "Line section / Length: is needed"
    choose(form.sections["line",].ways, "Ready tower")
    assert window.cases.case.line.tower == before.line.tower


def test_an_edit_of_the_example_is_not_dropped_unasked(window, settle):
    enter(window.cases.form.fields["system", "voltage_kv"].editor, "not yet")
    control = Qt.KeyboardModifier.ControlModifier
    for leave in (lambda: press(window, Qt.Key.Key_N, control), window.close):
        leave()
        answer(window, "Cancel")
        settle(window)
        assert window.isVisible()
        assert window.cases.form.data["system"]["voltage_kv"] == "not yet"
    click(window.cases.new)
    answer(window, "Discard")
    assert window.cases.form.data["line"] == {}
    assert not window.controls.fire.isEnabled()


def test_a_closed_loop_is_fired_from_the_bar(window, settle):
    window.cases.show_case(short_case(), None)
    click(window.controls.closed_loop)
    assert window.controls.subject.text().endswith("in a closed loop")
    click(window.controls.fire)
    settle(window)
    assert window.waveforms.shot.closed_loop.settled


def test_edits_to_a_file_are_not_lost_on_closing(window, settle, until, tmp_path):
    save_case(short_case(name="<b>mine</b>"), path := tmp_path / "mine.toml")
    drop(window, path)
    settle(window)
    assert window.controls.line.text() == "<b>mine</b> (500 kV, 60 Hz, 161 km)"
    assert window.controls.subject.text() == "Next shot: AG fault at 0.3 pu"
    assert window.cases.case.title == "<b>mine</b>: AG fault at 0.3 pu"
    formats = {label.textFormat() for label in window.findChildren(QLabel) if "<" in label.text()}
    assert formats == {Qt.TextFormat.PlainText}
    enter(window.cases.form.fields["fault", 0, "resistance_ohm"].editor, "25")
    window.close()
    answer(window, "Save")
    until(window.isHidden)
    assert load_case(path).fault[0].resistance_ohm == 25


def test_a_bad_file_dropped_changes_nothing(window, settle, tmp_path):
    enter(window.cases.form.fields["fault", 0, "resistance_ohm"].editor, "25")
    before = window.cases.case
    for name, content in {
        "broken.toml": b"[system\n",
        "typo.toml": b"[sistem]\nvoltage_kv = 500\n",
        "plan.toml": b'case = "absent.toml"\n',
        "bench.toml": b"[instrument.ao]\n",
        "noise.cfg": bytes(range(256)),
        "photo.jpg": b"\xff\xd8\xff",
        "script.py": b"raise SystemExit",
    }.items():
        (tmp_path / name).write_bytes(content)
        drop(window, tmp_path / name)
        settle(window)
        assert window.banner.isVisible()
        assert name in window.banner.message.text()
        assert "fault in hiltest" not in window.banner.message.text()
        assert window.subject == before
        assert window.controls.fire.isEnabled()


def test_dropped_records_open_with_their_maps_and_play(window, settle, tmp_path):
    stimulus = solve(short_case())
    for end, wave in stimulus.ends.items():
        trace = wave.excerpt(-0.05, 0.02, 1e6)
        record = record_from_trace(trace, frequency_hz=60, ct_ratio=600, vt_ratio=4500)
        write_record(record, tmp_path / f"{end}.cfg")
    drop(window, *(tmp_path / name for name in ("R.cfg", "R.dat", "S.dat", "S.cfg")))
    settle(window)
    page = window.tabs.currentWidget()
    assert page.title.text() == "End S: S.cfg · End R: R.cfg"
    turn_wheel(page.maps[0].inputs["IB"])
    assert [form.inputs["IB"].currentText() for form in page.maps] == ["IB", "IB"]
    assert page.view.plot.sheet.arrivals_s[0] == pytest.approx(
        0.05 + stimulus.arrival_s["S"], abs=3e-6
    )
    straight = window.subject.ends["S"].sample(2e-3, 1e4, 5)
    for text in ("nonsense", "-IA"):
        enter(page.maps[0].inputs["IA"].lineEdit(), text)
        settle(window)
        assert window.controls.fire.isEnabled() == (text == "-IA")
        assert ("nonsense" in page.problem.text()) == (text == "nonsense")
    assert window.subject.ends["S"].sample(2e-3, 1e4, 5)[3] == pytest.approx(-straight[3], rel=0.01)
    click(page.swap)
    settle(window)
    assert window.subject.description["map"]["R"]["IA"] == "-IA"
    assert window.subject.arrival_s["R"] < window.subject.arrival_s["S"]
    press(window, Qt.Key.Key_F5)
    settle(window)
    assert window.waveforms.shot.stimulus["kind"] == "record"
