import gc
import sys
from contextlib import ExitStack

import pytest
from PySide6.QtCore import QEvent, QSettings
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QApplication
from support.gui_helpers import PATIENCE_MS

from hiltest.files import save_toml
from hiltest.sim.bench import SimulatedBench
from hiltest_gui.application import hosting
from hiltest_gui.background.bench_thread import Options
from hiltest_gui.window import Window


@pytest.fixture
def until(qtbot):
    return lambda condition: qtbot.waitUntil(lambda: bool(condition()), timeout=PATIENCE_MS)


@pytest.fixture
def settle(until):
    """Wait until none of a window's threads has work."""
    return lambda w: until(lambda: not (w.rig.job or w.quick.pending or w.slow.pending))


@pytest.fixture
def simulated(tmp_path):
    """Emulators behind a bench file, which the window treats as any lab's."""
    with SimulatedBench("sim") as bench:
        bench.file = tmp_path / "lab.toml"
        save_toml(bench.file, bench.setup)
        yield bench


@pytest.fixture
def open_window(qtbot, tmp_path, settle, request):
    if "simulated" in request.fixturenames:
        request.getfixturevalue("simulated")  # so that it outlives the window

    def open_(bench="model"):
        hook = sys.excepthook
        settings = QSettings(str(tmp_path / "window.ini"), QSettings.Format.IniFormat)
        window = Window(Options(tmp_path / "results"), settings)
        stack.callback(window.deleteLater)
        stack.enter_context(hosting(window))
        sys.excepthook = hook  # pytest-qt's, which fails the test
        if not settings.contains("geometry"):
            window.resize(1366, 730)
        with qtbot.waitActive(window):
            window.show()
            window.activateWindow()
        window.rig.open(str(bench))
        settle(window)
        return window

    with ExitStack() as stack:
        yield open_
    QApplication.sendPostedEvents(None, QEvent.Type.DeferredDelete)
    gc.collect()  # here, and not on a thread of the next test


@pytest.fixture
def window(open_window):
    return open_window()


@pytest.fixture
def browsed(monkeypatch):
    """The files that would have been opened in a browser."""
    paths = []
    monkeypatch.setattr(QDesktopServices, "openUrl", lambda url: paths.append(url.toLocalFile()))
    return paths
