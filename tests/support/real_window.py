"""Working `hiltest gui` in a real window under Xvfb, with xdotool's mouse and keyboard.

A test calls `in_real_window(job, folder, ...)`. The command then starts in a process of its own,
where `job(user)`, a function at the top of the test's module, finds each control and works it.
"""

import faulthandler
import inspect
import os
import runpy
import shutil
import subprocess
import sys
import time
import traceback
from contextlib import contextmanager
from pathlib import Path

import pytest
from PySide6.QtCore import QEventLoop, QPoint, QPointF, QTimer
from PySide6.QtGui import QDesktopServices
from PySide6.QtWidgets import QApplication, QFileDialog, QScrollArea

from .gui_helpers import drop

PATIENCE_S = 600


def in_real_window(job, folder, *options):
    """Run `hiltest gui OPTIONS` in `folder`, and fail if `job` does."""
    if not (shutil.which("Xvfb") and shutil.which("xdotool")):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("it needs Xvfb and xdotool")
    paths = [str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH")]
    with _display() as display:
        environment = os.environ | {
            "DISPLAY": display,
            "QT_QPA_PLATFORM": "xcb",
            "XDG_CONFIG_HOME": str(folder),
            "PYTHONPATH": os.pathsep.join(filter(None, paths)),
        }
        words = [inspect.getfile(job), job.__name__, "--results", "results", *map(str, options)]
        ended = subprocess.run(
            [sys.executable, "-m", __name__, *words],
            cwd=folder,
            env=environment,
            capture_output=True,
            text=True,
            timeout=2 * PATIENCE_S,
            check=False,
        )
    assert ended.returncode == 0, f"{ended.stdout}{ended.stderr}\nSee {folder / 'failed.png'}"
    assert "Traceback" not in ended.stderr, ended.stderr


@contextmanager
def _display():
    words = ["Xvfb", "-displayfd", "1", "-screen", "0", "1366x768x24", "-nolisten", "tcp"]
    with subprocess.Popen(words, stdout=subprocess.PIPE, stderr=subprocess.DEVNULL) as server:
        try:
            yield f":{int(server.stdout.readline())}"
        finally:
            server.terminate()


class User:
    """Someone at the window. They read its widgets, but change them only through the X server."""

    def __init__(self, window):
        self.window = window
        self.browsed = []
        """The files that would have been opened in a browser."""
        QDesktopServices.openUrl = lambda url: self.browsed.append(Path(url.toLocalFile())) or True

    def wait(self, seconds=0.03):
        loop = QEventLoop()
        QTimer.singleShot(round(seconds * 1e3), loop.quit)
        loop.exec()

    def until(self, condition, seconds=PATIENCE_S):
        """Fails at once if the window shows an error meanwhile."""
        deadline, banner = time.monotonic() + seconds, self.window.banner
        while not condition():
            failed = banner.isVisible() and banner.property("state") == "error"
            assert not failed, banner.message.text()
            assert time.monotonic() < deadline, "waited in vain"
            self.wait()

    def settle(self):
        """Wait until none of the window's threads has work."""
        window = self.window
        self.wait()
        self.until(lambda: not (window.rig.job or window.quick.pending or window.slow.pending))

    def xdotool(self, *words):
        with subprocess.Popen(["xdotool", *map(str, words)]) as process:
            while process.poll() is None:
                self.wait(0.01)
        assert process.returncode == 0
        QApplication.sync()  # a round trip, after which every event has been delivered
        self.wait(0.01)

    def click(self, widget, at=None, times=1):
        """At a point in the widget, or else near its left edge, where a check box is."""
        self.xdotool("mousemove", *self._place(widget, at), "click", "--repeat", times, 1)

    def drag(self, widget, start, stop):
        self.xdotool("mousemove", *self._place(widget, start), "mousedown", 1)
        for share in (0.5, 1):
            self.xdotool("mousemove", *self._place(widget, start + (stop - start) * share))
        self.xdotool("mouseup", 1)

    def press(self, *keys):
        """By X's names, such as F5, Escape or ctrl+s."""
        self.xdotool("key", *keys)

    def type(self, text):
        """Into whatever has the focus. A tab moves on to the next control."""
        self.xdotool("type", "--delay", 1, "--", text)

    def enter(self, edit, text):
        """Replace a field's text."""
        self.click(edit)
        self.press("ctrl+a", "BackSpace")
        self.type(text)

    def choose(self, choice, text):
        """Open a list, and take the first item that starts with `text`."""
        index = next(n for n in range(choice.count()) if choice.itemText(n).startswith(text))
        self.click(choice, QPoint(choice.width() - 8, choice.height() // 2))
        self.until(choice.view().isVisible, 20)
        self.press("Home", *["Down"] * index, "Return")

    def turn_to(self, page, tabs=None):
        """Click the tab of one of the window's pages, or of a page in `tabs`."""
        tabs = tabs or self.window.tabs
        self.click(tabs.tabBar(), tabs.tabBar().tabRect(tabs.indexOf(page)).center())
        assert tabs.currentWidget() is page

    def name_file(self, path):
        """Answer the file dialog that has just been opened."""
        self.until(self._dialog, 20)
        self.focus(self._dialog())
        self.press("ctrl+a")
        self.type(str(path))
        self.press("Return")
        self.until(lambda: not self._dialog(), 20)
        self.focus(self.window)

    def drop(self, *paths):
        """There is no file manager to drag from, so these events alone are made up."""
        drop(self.window, *paths)

    def focus(self, window):
        """What a window manager would do for a new window."""
        self.wait(0.1)
        self.xdotool("windowfocus", int(window.winId()))
        self.until(window.isActiveWindow, 20)

    def picture(self, path):
        self.window.screen().grabWindow(0).save(str(path))

    def _dialog(self):
        return next((d for d in self.window.findChildren(QFileDialog) if d.isVisible()), None)

    def _place(self, widget, at):
        assert widget.isVisible()
        assert widget.isEnabled()
        parent = widget
        while parent := parent.parentWidget():
            if isinstance(parent, QScrollArea):
                parent.ensureWidgetVisible(widget)
        at = QPoint(8, widget.height() // 2) if at is None else QPointF(at).toPoint()
        place = widget.mapToGlobal(at)
        return place.x(), place.y()


def _main(file, name, *options):
    from hiltest.cli import main
    from hiltest_gui.window import Window

    job, passed = runpy.run_path(file)[name], []

    def operate(window):
        user = User(window)
        try:
            user.focus(window)
            user.settle()
            job(user)
            passed.append(True)
        except BaseException:
            traceback.print_exc()
            user.picture("failed.png")
        QApplication.exit()

    def show(window, show=Window.show):
        window.setGeometry(0, 0, 1366, 730)
        show(window)
        QTimer.singleShot(0, lambda: operate(window))

    faulthandler.enable()
    Window.show = show
    return main(["gui", *options]) or int(not passed)


if __name__ == "__main__":
    sys.exit(_main(*sys.argv[1:]))
