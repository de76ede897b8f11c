"""Regenerate docs/images/gui-*.png by working the window on the simulated bench.

Run: python docs/make_screenshots.py [FOLDER]. It needs no display.
"""

import os
import sys
import tempfile
from contextlib import chdir
from pathlib import Path

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

from PIL import Image
from PySide6.QtCore import QEventLoop, QSettings, QTimer
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

from hiltest.network import example_case, solve
from hiltest.record import record_from_trace, write_record
from hiltest_gui.application import hosting
from hiltest_gui.background.bench_thread import Options
from hiltest_gui.window import Window

PLAN = """
name = "Along the line"
case = "case.toml"
[sweep]
type = ["AG", "BC"]
location_pu = [0.05, 0.2, 0.35, 0.5, 0.65, 0.8, 0.95]
point_on_wave_deg = [5, 90]
"""


def settle(window: Window) -> None:
    """Wait for every thread, and agree to whatever is asked."""
    loop = QEventLoop()
    while True:
        QTimer.singleShot(200, loop.quit)
        loop.exec()
        if not (window.rig.job or window.quick.pending or window.slow.pending):
            break
        window.question.yes.click()
    if window.banner.isVisible() and window.banner.property("state") == "error":
        raise SystemExit(window.banner.message.text())


def tour(window: Window, folder: Path) -> None:
    """Visit each page, in a scratch folder."""

    def capture(name: str) -> None:
        settle(window)
        window.banner.hide()
        settle(window)
        if focused := window.focusWidget():
            focused.clearFocus()
        path = folder / f"gui-{name}.png"
        window.grab().save(str(path))
        with Image.open(path) as picture:
            small = picture.convert("RGB").quantize(255, Image.Quantize.MAXCOVERAGE, kmeans=1)
        small.save(path, optimize=True)
        print(f"{path}: {path.stat().st_size // 1000} kB")

    window.rig.open("sim")
    capture("case")

    window.controls.fire.click()
    settle(window)
    view = window.waveforms.view
    view.zoom_trip()
    view.bewley.click()
    capture("waveforms")

    window.set_theme("Dark")
    view.bewley.click()
    view.zoom_first()
    view.cursors.click()
    for cursor, after_s in zip(view.plot.cursors, (1e-6, 11e-6), strict=True):
        cursor.setValue(min(view.plot.sheet.arrivals_s) + after_s)
    capture("first-wave")
    window.set_theme("Light")

    window.tabs.setCurrentWidget(window.bench)
    window.bench.check.click()
    capture("bench")

    window.cases.file.save_as(Path("case.toml"))
    settle(window)
    Path("plan.toml").write_text(PLAN, encoding="utf-8")
    window.open_files([Path("plan.toml")])
    settle(window)
    window.campaign.transport.start.click()
    capture("campaign")

    window.tabs.setCurrentWidget(window.sequence)
    settle(window)
    window.sequence.transport.start.click()
    settle(window)
    window.sequence.steps.rows()[-1].setExpanded(True)
    capture("sequence")

    window.tabs.setCurrentWidget(window.results)
    settle(window)
    window.results.runs.setCurrentItem(window.results.runs.rows()[-1])
    capture("results")

    for end, wave in solve(example_case()).ends.items():
        trace = wave.excerpt(-0.05, 0.04, 1e6)
        record = record_from_trace(trace, frequency_hz=60, ct_ratio=600, vt_ratio=4500)
        write_record(record, f"{end}.cfg")
    window.open_files([Path("S.cfg"), Path("R.cfg")])
    settle(window)
    line = example_case().nameplate
    for name, value in (("length_km", line.length_km), ("travel_us", line.travel_us)):
        QTest.keyClicks(window.records.options[name], f"{value:.5g}")
    capture("record")


def main() -> None:
    """Write the pictures beside the docs, or into the folder given."""
    folder = Path(sys.argv[1] if sys.argv[1:] else Path(__file__).with_name("images")).resolve()
    folder.mkdir(parents=True, exist_ok=True)
    app = QApplication([])
    font = app.font()
    font.setFamilies(["Liberation Sans", "Arial"])
    font.setPointSizeF(10)
    app.setFont(font)
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        settings = QSettings("window.ini", QSettings.Format.IniFormat)
        settings.setValue("theme", "Light")
        with hosting(Window(Options(Path("hiltest-results")), settings)) as window:
            window.resize(1366, 730)
            window.show()
            tour(window, folder)


if __name__ == "__main__":
    main()
