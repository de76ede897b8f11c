"""Finding out whether Qt can start. It aborts the process when it cannot, so a child tries."""

import os
import re
import subprocess
import sys

from hiltest.errors import InputError

_TRIAL = """
import ctypes, os, sys
from PySide6 import QtCore, QtWidgets

def leave(kind, context, text):
    print(text, file=sys.stderr, flush=True)
    if kind != QtCore.QtMsgType.QtFatalMsg:
        return
    if sys.platform == "linux" and os.environ.get("QT_QPA_PLATFORM", "xcb") == "xcb":
        # Qt blames libxcb-cursor whatever is wrong; the loader names the real cause.
        plugins = QtCore.QLibraryInfo.path(QtCore.QLibraryInfo.LibraryPath.PluginsPath)
        try:
            ctypes.CDLL(plugins + "/platforms/libqxcb.so")
        except OSError as error:
            print(error, file=sys.stderr, flush=True)
    os._exit(1)

QtCore.qInstallMessageHandler(leave)
QtWidgets.QApplication([])
os._exit(0)
"""
_PACKAGES = (
    "libegl1 libgl1 libglib2.0-0 libfontconfig1 libdbus-1-3 libxkbcommon-x11-0 libxcb-cursor0 "
    "libxcb-icccm4 libxcb-keysyms1 libxcb-randr0 libxcb-shape0"
)
_WITHOUT = "Every other hiltest command works without the window."


def require_display() -> None:
    """Raise an InputError that says what is missing, unless a window can be opened."""
    ways = ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")
    if sys.platform == "linux" and not any(os.environ.get(name) for name in ways):
        raise InputError(
            "there is no display (DISPLAY and WAYLAND_DISPLAY are not set). "
            f"Start it from a desktop, or log in with `ssh -X`. {_WITHOUT}"
        )
    try:
        trial = subprocess.run(
            [sys.executable, "-P", "-c", _TRIAL],
            capture_output=True,
            text=True,
            errors="replace",
            timeout=60,
        )
    except subprocess.TimeoutExpired:
        raise InputError(f"the display did not answer within a minute. {_WITHOUT}") from None
    if trial.returncode:
        raise InputError(f"{_diagnose(trial.stderr)} {_WITHOUT}")


def _diagnose(output: str) -> str:
    if library := re.search(
        r"(lib[\w.+-]+): (cannot open shared|file too short|invalid ELF)", output
    ):
        return (
            f"Qt needs the system library {library[1]}, which is missing or damaged. "
            f"On Debian or Ubuntu: `sudo apt install {_PACKAGES}`."
        )
    if "No module named" in output:
        return "Qt is not installed. Run `pip install PySide6-Essentials pyqtgraph`."
    if "could not connect to display" in output:
        display = os.environ.get("DISPLAY", "")
        return f"the display {display!r} cannot be opened. Check DISPLAY and your access to it."
    lines = output.strip().splitlines() or ["it gave no reason"]
    cause = lines[-1] if lines[0].startswith("Traceback") else lines[0]
    return f"Qt cannot start: {cause.rstrip('.')}."
