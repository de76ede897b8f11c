"""The window's frame rate, its longest stall in a campaign, and its memory over many shots.

Run: python benchmarks/gui.py [pan] [stall] [edit] [memory]. A number, such as 150, is the shots of
the last. Without a display it draws offscreen. Exit status 1 means that a target was missed.
"""

import os
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import chdir
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
if sys.platform == "linux" and not os.environ.get("DISPLAY"):
    os.environ.setdefault("QT_QPA_PLATFORM", "offscreen")

import numpy as np
import psutil
import pyqtgraph as pg
from PySide6.QtCore import QEventLoop, QPointF, QSettings, Qt, QTimer
from PySide6.QtTest import QTest
from PySide6.QtWidgets import QApplication

from hiltest.network import example_case, save_case
from hiltest.signals import ENDS, INPUTS
from hiltest_gui.application import hosting
from hiltest_gui.background.bench_thread import Options
from hiltest_gui.plots.decimation import Series
from hiltest_gui.plots.lanes import Group, Lane, Sheet
from hiltest_gui.plots.waveform_plot import WavePlot
from hiltest_gui.widgets.theme import PHASES
from hiltest_gui.window import Window

SAMPLES, FRAMES, WARM_UP = 1_200_000, 60, 50
SHOTS = next((int(word) for word in sys.argv[1:] if word.isdecimal()), 500)
WIDTHS_S = (1.1, 0.3, 0.05, 2e-3, 1e-4)
WAVE = 3.0
PLAN = """
case = "case.toml"
[sweep]
type = ["AG", "BC", "BCG", "ABC"]
location_pu = [0.1, 0.3, 0.5, 0.7, 0.9]
point_on_wave_deg = [30, 90, 150]
"""


def settle(window: Window, each_tick: Callable[[], object] = lambda: None) -> None:
    """Run the event loop until every thread is idle."""
    loop = QEventLoop()

    def tick() -> None:
        each_tick()
        if not (window.rig.job or window.quick.pending or window.slow.pending):
            loop.quit()

    timer = QTimer(interval=5, timerType=Qt.TimerType.PreciseTimer)
    timer.timeout.connect(tick)
    timer.start()
    loop.exec()
    timer.stop()
    if window.banner.isVisible() and window.banner.property("state") == "error":
        raise SystemExit(window.banner.message.text())


def big_sheet() -> Sheet:
    """Twelve noisy sinusoids at 1 MHz, each with 20 waves that are one sample wide."""
    random = np.random.default_rng(0)
    time_s = np.arange(SAMPLES) * 1e-6
    groups = []
    for end in ENDS:
        series = []
        for row, name in enumerate(INPUTS):
            values = np.sin(2 * np.pi * (60 * time_s - row / 3)) + random.normal(0, 0.02, SAMPLES)
            places = np.arange(20) * 60_000 + row % 3 * 20_000 + random.integers(1, 9000, 20)
            values[places] = WAVE * random.choice([-1, 1], 20)
            series.append(Series(name, name[1], time_s, values))
        lanes = (("Voltage", "V", series[:3]), ("Current", "A", series[3:]))
        groups.append(Group(end, tuple(Lane(t, u, {"planned": tuple(s)}) for t, u, s in lanes)))
    return Sheet("", tuple(groups))


def frame_rate(show: Callable[[float, float], object], width_s: float) -> float:
    """Frames a second while panning, each one painted before the next."""
    step_s = min(width_s / 50, (1.2 - width_s) / FRAMES)
    began = time.perf_counter()
    for frame in range(FRAMES):
        show(frame * step_s, frame * step_s + width_s)
        QApplication.processEvents()
    return FRAMES / (time.perf_counter() - began)


def waves_on_screen(plot: WavePlot) -> tuple[int, int]:
    """How many waves in view have their phase's colour at their tip, and how many there are."""
    picture = plot.canvas.grab().toImage()
    scale, (start_s, stop_s) = picture.devicePixelRatio(), plot.span_s
    margin_s = 4 * (stop_s - start_s) / plot.view.width()  # the lanes' frame covers the edge
    seen = total = 0
    for series, lane in plot.drawn():
        for index in np.flatnonzero(np.abs(series.values) == WAVE):
            if start_s + margin_s < series.time_s[index] < stop_s - margin_s:
                x = plot.view.mapViewToScene(QPointF(series.time_s[index], 0)).x()
                pixel = (QPointF(x, lane.y(series.values[index])) * scale).toPoint()
                near = [(pixel.x() + x, pixel.y() + y) for x in range(-3, 4) for y in range(-3, 4)]
                inks = {picture.pixelColor(*place).name().upper() for place in near}
                seen, total = seen + (PHASES[series.phase] in inks), total + 1
    return seen, total


def pan(window: Window) -> bool:
    """Against pyqtgraph's own peak-keeping decimation, in four linked plots."""
    sheet, plot = big_sheet(), window.waveforms.plot
    window.tabs.setCurrentWidget(window.waveforms)
    window.waveforms.view.show_sheet(sheet)
    QApplication.processEvents()
    peer = pg.GraphicsLayoutWidget(size=(plot.width(), plot.height()))
    panes = []
    for lane in (lane for group in sheet.groups for lane in group.lanes):
        panes.append(peer.addPlot(row=len(panes), col=0))
        for series in lane.layers["planned"]:
            panes[-1].plot(series.time_s, series.values, pen=PHASES[series.phase])
        panes[-1].setDownsampling(auto=True, mode="peak")
        panes[-1].setClipToView(True)
        panes[-1].setXLink(panes[0] if len(panes) > 1 else None)
    shows = (plot.show_span, lambda a, b: panes[0].setXRange(a, b, padding=0))
    slowest, counts = np.inf, []
    for width_s in WIDTHS_S:
        rates = []
        for _ in range(3):
            ours = frame_rate(shows[0], width_s)
            peer.show()
            rates.append((ours, frame_rate(shows[1], width_s)))
            peer.hide()
        ours, theirs = np.max(rates, axis=0)
        slowest = min(slowest, ours)
        print(
            f"pan, {width_s * 1e3:6g} ms in view: {ours:4.0f} frames/s; "
            f"pyqtgraph's decimation {theirs:4.0f}; ratio {ours / theirs:.1f}"
        )
        first = plot.drawn()[0][0]
        for centre_s in first.time_s[np.abs(first.values) == WAVE][::4]:
            plot.show_span(centre_s - width_s / 2, centre_s + width_s / 2)
            counts.append(waves_on_screen(plot))
    seen, total = np.sum(counts, axis=0)
    print(f"one-sample waves found in the painted pixels: {seen} of {total}")
    return slowest >= 30 and seen == total > 0


def stall(window: Window) -> bool:
    """The longest gap between ticks of a 5 ms timer, with the live charts in view."""
    save_case(example_case(), "case.toml")
    Path("plan.toml").write_text(PLAN, encoding="utf-8")
    window.open_files([Path("plan.toml")])
    settle(window)
    ticks = [(time.perf_counter(), time.thread_time())]
    window.campaign.transport.start.click()
    settle(window, lambda: ticks.append((time.perf_counter(), time.thread_time())))
    # On a busy computer, only the window's own work between two ticks says anything of it.
    gaps_ms, own_ms = np.diff(ticks, axis=0).T * 1e3
    print(
        f"campaign of {window.campaign.done} shots on sim, {gaps_ms.sum() / 1e3:.0f} s: "
        f"longest stall {gaps_ms.max():.0f} ms, "
        f"99th percentile {np.percentile(gaps_ms, 99):.0f} ms; "
        f"the window's own work, at most {own_ms.max():.0f} ms"
    )
    return gaps_ms.max() <= 100 and window.campaign.done == 60


def edit(window: Window) -> bool:
    """How long the window's own thread is busy with a turn to each page, and with a keystroke."""

    def busy_ms(action: Callable[[], object]) -> float:
        began = time.thread_time()
        action()
        QApplication.processEvents()
        spent_ms = (time.thread_time() - began) * 1e3
        settle(window)
        return spent_ms

    tabs, manual = window.tabs, window.manual
    turns_ms = [busy_ms(partial(tabs.setCurrentIndex, index)) for index in range(tabs.count())]
    window.bench.tabs.setCurrentWidget(window.bench.editor)
    keys_ms = []
    for page, field in (
        (window.bench, lambda: window.bench.editor.form.reveal("name").editor),
        (window.campaign, lambda: window.campaign.editor.form.reveal("name").editor),
        (manual, lambda: manual.table.cells["S.IA"][0]),
        (window.cases, lambda: window.cases.form.reveal("name").editor),
    ):
        tabs.setCurrentWidget(page)
        settle(window)
        for key in (Qt.Key.Key_1, Qt.Key.Key_Backspace):
            keys_ms.append(busy_ms(partial(QTest.keyClick, field(), key)))
    print(f"slowest turn to a page {max(turns_ms):.0f} ms, slowest keystroke {max(keys_ms):.0f} ms")
    return max(turns_ms + keys_ms) <= 100


def memory(window: Window) -> bool:
    """Each shot is edited, previewed, fired on sim, stored and drawn."""
    process, sizes_mb = psutil.Process(), []
    for shot in range(SHOTS):
        window.cases.form.set_values(("fault", 0), {"location_pu": 0.05 + shot % 19 * 0.05})
        window.controls.fire.click()
        settle(window)
        sizes_mb.append(process.memory_info().rss / 1e6)
    early, late = np.median(sizes_mb[WARM_UP : 2 * WARM_UP]), np.median(sizes_mb[-WARM_UP:])
    print(
        f"memory over {SHOTS} shots: {early:.0f} MB at shots {WARM_UP + 1} to {2 * WARM_UP}, "
        f"{late:.0f} MB in the last {WARM_UP}, {max(sizes_mb):.0f} MB at most"
    )
    return late <= 1.05 * early


def main() -> int:
    """Run the parts named on the command line, or all."""
    parts = {"edit": edit, "stall": stall, "memory": memory, "pan": pan}
    app = QApplication([])
    with tempfile.TemporaryDirectory() as scratch, chdir(scratch):
        settings = QSettings("window.ini", QSettings.Format.IniFormat)
        with hosting(Window(Options(Path("results")), settings)) as window:
            window.resize(1366, 730)
            window.show()
            window.rig.open("sim")
            settle(window)
            print(f"platform {app.platformName()}, scale {window.devicePixelRatio():g}")
            named = [word for word in sys.argv[1:] if not word.isdecimal()]
            missed = [name for name in named or parts if not parts[name](window)]
    print(f"missed: {', '.join(missed)}" if missed else "every target met")
    return int(bool(missed))


if __name__ == "__main__":
    sys.exit(main())
