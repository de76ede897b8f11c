"""From a pair of records to a location and their playback, in a real window."""

from pathlib import Path

import pytest
from PySide6.QtCore import QPointF
from support.real_window import in_real_window
from support.records_helpers import as_record

from hiltest.network import example_case, save_case, solve
from hiltest.record import write_record

PLACE_PU = 0.37


def locate_and_play(user):
    window, plate = user.window, example_case().nameplate
    page, true_km = window.records, PLACE_PU * plate.length_km
    view, plot = page.view, page.view.plot
    user.drop(*(Path(name).resolve() for name in ("R.cfg", "R.dat", "S.cfg", "S.dat")))
    user.settle()
    assert page.headline.text() == "AG fault. Internal"
    assert not view.tabs.isTabEnabled(view.index_of("Bewley diagram"))
    user.enter(page.options["length_km"], f"{plate.length_km:g} km\t{plate.travel_us:.2f}")
    user.settle()
    user.click(view.tabs, view.tabs.tabRect(view.index_of("Bewley diagram")).center())
    user.click(view.fill)
    assert plot.width() > 0.95 * window.width()
    assert view.place.value() == pytest.approx(true_km, abs=0.3)

    axis, viewport = plot.distance_axis, plot.canvas.viewport()
    located = plot.prediction.echoes
    user.drag(viewport, QPointF(700, axis.y(true_km)), QPointF(700, axis.y(100)))
    assert view.place.value() == pytest.approx(100, abs=1.5)
    first, echo = plot.prediction.echoes[:2]
    assert first.time_s == pytest.approx(located[0].time_s)
    trip_us = 2 * view.place.value() / plate.length_km * plate.travel_us
    assert (echo.time_s - first.time_s) * 1e6 == pytest.approx(trip_us, abs=0.1)
    user.click(view.restore)
    assert plot.prediction.echoes == located
    user.click(view.cursors)
    for button, echo in ((1, located[0]), (3, located[1])):
        x = plot.view.mapViewToScene(QPointF(echo.time_s, 0)).x()
        place = viewport.mapToGlobal(QPointF(x, 60).toPoint())
        user.xdotool("mousemove", place.x(), place.y(), "click", button)
    said_km = float(view.distances.text().split("As an echo: ")[1].split()[0])
    assert said_km == pytest.approx(true_km, abs=0.6)
    user.click(view.fill)

    user.press("F5")
    user.settle()
    assert "only overcurrent" in window.waveforms.caution.text()
    assert window.waveforms.caution.isVisible()
    user.drop(Path("line.toml").resolve())
    user.settle()
    user.turn_to(page)
    user.choose(page.line_data, "The current line")
    user.settle()
    user.press("F5")
    user.settle()
    shot = window.waveforms.shot
    assert shot.stimulus["title"] == "S.cfg and R.cfg"
    assert all(relay.contacts["TW87"].operated for relay in shot.relays.values())
    assert not window.waveforms.caution.isVisible()
    assert window.waveforms.view.place.value() == pytest.approx(true_km, abs=0.5)


def test_from_a_pair_of_records_to_a_location_and_their_playback(tmp_path):
    case = example_case().with_values({"record.prefault_ms": 100, "record.fault_ms": 15})
    save_case(case, tmp_path / "line.toml")
    for end, wave in solve(case.with_values({"location_pu": PLACE_PU})).ends.items():
        write_record(as_record(wave.excerpt(-0.04, 0.015, 1e6), end), tmp_path / f"{end}.cfg")
    in_real_window(locate_and_play, tmp_path, "--bench", "model")
