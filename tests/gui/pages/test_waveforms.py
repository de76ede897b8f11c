import comtrade
import numpy as np
import pytest
from PySide6.QtCore import QPoint, QPointF, Qt
from PySide6.QtGui import QImage
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QSplitter
from support.gui_helpers import LEFT, cells, click, press, short_case

from hiltest.errors import HiltestWarning
from hiltest_gui.plots.waveform_painter import scale_ticks
from hiltest_gui.widgets.theme import PHASES, colour


@pytest.fixture
def page(window, settle):
    window.cases.show_case(short_case(), None)
    press(window, Qt.Key.Key_F5)
    settle(window)
    return window.waveforms


def test_zoom_cursors_and_bewley(window, page):
    plot, view = page.plot, page.view
    for end in "SR":
        click(view.zooms["first"])
        assert plot.span_s[0] < page.shot.relays[end].arrival_us * 1e-6 < plot.span_s[1]
        assert plot.span_s[1] - plot.span_s[0] < 100e-6
    click(view.cursors)
    assert view.difference.text().startswith("2 − 1 = 20.00 µs")
    press(window, Qt.Key.Key_2)
    press(window, Qt.Key.Key_Right, Qt.KeyboardModifier.ShiftModifier)
    assert 20e-6 < plot.cursors[1].value() - plot.cursors[0].value() < 20.2e-6
    place = plot.canvas.mapFromScene(plot.view.mapViewToScene(QPointF(plot.span_s[0] + 30e-6, 0)))
    QTest.mouseClick(plot.canvas.viewport(), Qt.MouseButton.RightButton, pos=QPoint(place.x(), 80))
    assert plot.cursors[1].value() == pytest.approx(plot.span_s[0] + 30e-6, abs=0.2e-6)
    trace = page.shot.waveforms["R"]["planned"]
    nearest = np.abs(trace.time_s - plot.cursors[1].value()).argmin()
    readings = {row[0]: row[2] for row in cells(view.readings)}
    assert readings["R IA (A)"] == f"{trace.values[3, nearest]:.3f}"
    for _ in range(10):
        press(window, Qt.Key.Key_Plus)
    assert plot.span_s[1] - plot.span_s[0] < 5e-6
    click(view.zooms["waves"])
    before = plot.grab().toImage()
    click(view.bewley)
    assert plot.grab().toImage() != before
    reaching_s = min(ray.stop_us for ray in plot.sheet.paths if ray.stop_km == 0)
    assert reaching_s == pytest.approx(page.shot.relays["S"].arrival_us, abs=2)
    click(view.phases["B"])
    assert {series.phase for series, _ in plot.drawn()} == {"A", "C"}


def test_exports(window, page, settle, tmp_path):
    page.save_picture(tmp_path / "shot.png")
    page.save_comtrade(tmp_path)
    settle(window)
    picture = QImage(tmp_path / "shot.png")
    inks = {picture.pixelColor(300, y).name().upper() for y in range(picture.height())}
    assert inks >= set(PHASES.values())
    record = comtrade.load(str(tmp_path / "shot-1-S-planned.cfg"))
    trace = page.shot.waveforms["S"]["planned"]
    np.testing.assert_allclose(record.analog[3], trace.values[3], atol=1e-3)
    assert record.cfg.analog_channels[3].primary == 600
    trip = np.array(record.status[record.status_channel_ids.index("TRIP")])
    closed_us = trace.time_s[trip.argmax()] * 1e6
    assert closed_us == pytest.approx(page.shot.relays["S"].from_inception_us, abs=1)


def test_a_low_lane_still_has_a_scale():
    for low, high in np.random.default_rng(0).uniform(1, 200, (200, 2)) * (-1, 1):
        ticks = scale_ticks(low, high, lines=4)
        assert 2 <= len(ticks) <= 5
        assert low <= ticks[0] < ticks[-1] <= high


def test_every_page_fits_a_small_screen_and_the_layout_is_remembered(open_window, until):
    window = open_window()
    window.banner.error("a/very/long/path/" * 200)
    for index in range(window.tabs.count()):
        press(window, Qt.Key(Qt.Key.Key_1 + index), Qt.KeyboardModifier.ControlModifier)
        assert window.tabs.currentIndex() == index
        assert window.minimumSizeHint().width() <= 1366
        assert window.minimumSizeHint().height() <= 700
    window.tabs.setCurrentIndex(0)
    window.set_theme("Dark")
    window.findChild(QSplitter, "case").setSizes([440, 900])
    width = window.findChild(QSplitter, "case").sizes()[0]
    window.close()
    until(window.isHidden)
    window.set_theme("Light")
    again = open_window()
    again.resize(window.size())
    assert colour("base").lightness() < 50
    assert again.findChild(QSplitter, "case").sizes()[0] == width > 400


def turn_to(view, name):
    QTest.mouseClick(view.tabs, LEFT, pos=view.tabs.tabRect(view.index_of(name)).center())
    assert view.current == name


def test_the_views_follow_the_cursor_and_a_closed_loop_lists_its_shots(window, page, settle):
    view, plot = page.view, page.plot
    plot.show_span(0, 5e-3)
    picture, row = plot.canvas.grab().toImage(), round(plot.drawn()[0][1].top) + 2
    kept, lost = (round(plot.view.mapViewToScene(QPointF(s, 0)).x()) for s in (2e-3, 4e-3))
    assert picture.pixelColor(kept, row) == colour("base") != picture.pixelColor(lost, row)
    turn_to(view, "Phasors")
    plot.cursors[0].setValue(-1e-3)
    before = {row[0]: row[1] for row in cells(view.phasors.table)}
    assert before["VB"].endswith("V ∠-120.0°")
    assert before["I0"] == "0.000 A"
    plot.cursors[0].setValue(22e-3)
    assert float(cells(view.phasors.table)[-1][1].split()[0]) > 1
    turn_to(view, "R-X plane")
    plane = view.impedance.plane
    dot = plane.point(plane.found.at(22e-3)["AG"]).toPoint()
    assert plane.grab().toImage().pixelColor(dot).name().upper() == PHASES["A"]

    click(window.controls.closed_loop)
    window.cases.show_case(short_case(**{"record.fault_ms": 60}), None)
    with pytest.warns(HiltestWarning, match="no breaker"):
        press(window, Qt.Key.Key_F5)
        settle(window)
    assert view.current == "Closed loop"
    first, *_, last = page.loop.table.rows()
    assert last.text(0).endswith(": settled")
    [opens_s] = plot.sheet.groups[0].contacts["Pole A open"]
    assert last.child(0).text(3) == f"{opens_s * 1e3:.3f}"
    assert ("End S", "Pole A open") in plot.contacts
    page.loop.table.setCurrentItem(first)
    settle(window)
    assert page.shot.closed_loop.iterations == 1
    assert plot.sheet.groups[0].contacts["Pole A open"] == ()
