"""Regenerate docs/images/gui-*.png by working the window on the simulated bench.

Run: python docs/make_screenshots.py [FOLDER]. It needs no display. With a folder, it also writes
each page at 1366 x 768 and 1920 x 1080, light and dark, for looking over.
"""

import os
import sys
import tempfile
from contextlib import chdir
from itertools import product
from pathlib import Path

os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

from PIL import Image
from PySide6.QtCore import QEventLoop, QSettings, Qt, QTimer
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication, QLineEdit

from hiltest.network import example_case, solve
from hiltest.record import record_from_trace, write_record
from hiltest_gui.application import hosting
from hiltest_gui.background.bench_thread import Options
from hiltest_gui.window import Window

# What a task bar and a title bar leave of each screen.
SIZES = ((1920, 1040), (1366, 730))
LISTING = """FID=SEL-421-5
Group 1
SID := "NORTH"    RID := "LINE 12"
CTRW := 240    PTRY := 2000.0    VNOMY := 115
Z1MAG := 8.15    Z1ANG := 82.50    Z0MAG := 25.90    Z0ANG := 74.00    LL := 87.00
Z1MP := 6.52    Z1MG := 6.10    Z2MP := 10.20    Z2MG := 10.20
Z2PD := 20.000    Z2GD := 25.000    ECOMM := POTT    E3PT := 1
Global
NFREQ := 60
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


def enter(edit: QLineEdit, text: str) -> None:
    """Type over what a field holds."""
    edit.selectAll()
    QTest.keyClicks(edit, text)


def tour(window: Window, folder: Path) -> None:
    """Visit each page, in a scratch folder."""

    def capture(name: str, theme: str = "Light", for_docs: bool = True) -> None:
        settle(window)
        window.banner.hide()
        for each, size in product(("Light", "Dark"), SIZES if sys.argv[1:] else ()):
            window.set_theme(each)
            window.resize(*size)
            settle(window)
            window.grab().save(str(folder / f"{name}-{size[0]}-{each.lower()}.png"))
        window.set_theme(theme)
        if not for_docs:
            return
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

    view.bewley.click()
    view.zoom_first()
    view.cursors.click()
    for cursor, after_s in zip(view.plot.cursors, (1e-6, 11e-6), strict=True):
        cursor.setValue(min(view.plot.sheet.arrivals_s) + after_s)
    capture("first-wave", "Dark")

    bench = window.bench
    window.tabs.setCurrentWidget(bench)
    bench.check.click()
    capture("instruments", for_docs=False)
    bench.tabs.setCurrentWidget(bench.editor)
    settle(window)
    bench.editor.form.reveal("instrument", "awg1", "address")
    capture("bench")
    bench.tabs.setCurrentWidget(bench.power_up)
    bench.drawings.setCurrentWidget(bench.responses)
    for tick in bench.power_up.ticks[:6]:
        tick.click()
    capture("power-up")

    window.rig.open("model")
    Path("north.txt").write_text(LISTING, encoding="utf-8")
    window.open_files([Path("north.txt")])
    for key, text in (("length_unit", "mi"), ("speed_pu", "0.985")):
        settle(window)
        enter(window.relay.answers[key], text)
        window.relay.again.click()
    capture("relay")

    manual = window.manual
    window.tabs.setCurrentWidget(manual)
    manual.balanced.click()
    for name, texts in {"S.VA": ("30",), "S.IA": ("3", "-75"), "S.IB": "0", "S.IC": "0"}.items():
        for edit, text in zip(manual.table.cells[name], texts, strict=False):
            enter(edit, text)
    manual.tabs.setCurrentWidget(manual.ramp)
    for edit, text in (
        (manual.ramp.start, "2"),
        (manual.ramp.stop, "4"),
        (manual.ramp.step, "0.1"),
    ):
        enter(edit, text)
    manual.ramp.contact.setCurrentText("S.Z1")
    manual.start.click()
    capture("manual")

    window.tabs.setCurrentWidget(window.campaign)
    settle(window)
    window.campaign.transport.start.click()
    capture("campaign")

    sequence = window.sequence
    window.tabs.setCurrentWidget(sequence)
    sequence.none.click()
    rows = {item.text(0): item for item in sequence.steps.rows()}
    for name in ("Settings", "Wave polarity", "Poles", "Zone 1 reach", "TW87 internal"):
        rows[name].setCheckState(0, Qt.CheckState.Checked)
    sequence.transport.start.click()
    settle(window)
    rows["Zone 1 reach"].setExpanded(True)
    sequence.steps.setCurrentItem(rows["Zone 1 reach"].child(0))
    sequence.steps.scrollToTop()
    capture("sequence")

    window.tabs.setCurrentWidget(window.results)
    settle(window)
    window.results.runs.setCurrentItem(window.results.runs.rows()[2])
    capture("results")

    window.line.set_unit("km")
    window.cases.show_case(example_case(), None)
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
    view = window.records.view
    view.tabs.setCurrentIndex(view.index_of("Bewley diagram"))
    view.fill.click()
    capture("bewley")

    window.tabs.setCurrentWidget(window.cases)
    window.cases.show_example()
    settle(window)
    window.controls.fire.click()
    settle(window)
    view = window.waveforms.view
    for name, tab in (("phasors", "Phasors"), ("plane", "R-X plane")):
        view.tabs.setCurrentIndex(view.index_of(tab))
        capture(name)
    view.cursors.click()
    window.controls.closed_loop.click()
    window.controls.fire.click()
    capture("loop")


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
