"""The process around the window: signals, warnings, stray errors and garbage."""

import ctypes
import gc
import sys
import warnings
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path

from PySide6.QtCore import QSettings, QTimer
from PySide6.QtWidgets import QApplication

from hiltest.bench.safety import signals_request
from hiltest.errors import Aborted, HiltestWarning

from .background.bench_thread import Options
from .widgets.words import in_words
from .window import Window


def run(files: Sequence[Path], bench: str, options: Options) -> int:
    """Show the window. However it ends, the bench is released before this returns."""
    app = QApplication.instance() or QApplication(["hiltest"])
    ini = QSettings.Format.IniFormat, QSettings.Scope.UserScope
    window = Window(options, QSettings(*ini, "hiltest", "window"))
    interrupted = False

    def interrupt() -> None:
        nonlocal interrupted
        interrupted = True
        if open_bench := window.rig.bench:
            open_bench.stop()

    with signals_request(interrupt), hosting(window):
        # Python runs its signal handlers only when it runs something else, such as this timer.
        poll = QTimer(window, interval=50)
        poll.timeout.connect(lambda: interrupted and app.exit())
        poll.start()
        window.show()
        window.rig.open(bench)
        window.open_files(files)
        app.exec()
    if interrupted:
        raise Aborted("stopped by a signal; outputs are off")
    return 0


@contextmanager
def hosting(window: Window) -> Iterator[Window]:
    """Suit the interpreter to a window, and release the window's bench afterwards."""

    def show_warning(message: Warning | str, *_: object, **__: object) -> None:
        if isinstance(message, HiltestWarning):
            window.quick.post(window.banner.warning, in_words(str(message)))
        else:
            print(f"warning: {message}", file=sys.stderr)

    opened_before = False

    def freeze_again() -> None:
        nonlocal opened_before
        if opened_before:
            gc.unfreeze()  # or the last bench would never be freed
        opened_before = True
        gc.collect()
        gc.freeze()

    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())
        warnings.simplefilter("always", HiltestWarning)
        warnings.showwarning = show_warning
        stack.callback(setattr, sys, "excepthook", sys.excepthook)
        sys.excepthook = lambda kind, error, trace: window.fail(error)
        # A frame takes the interpreter lock hundreds of times, and must not wait 5 ms for each.
        stack.callback(sys.setswitchinterval, sys.getswitchinterval())
        sys.setswitchinterval(2e-4)
        # A garbage collection stalls every thread. Frequent ones that skip what lasts are short.
        stack.callback(gc.set_threshold, *gc.get_threshold())
        gc.set_threshold(700, 3, 1)
        stack.callback(gc.unfreeze)
        gc.freeze()
        window.rig.opened.connect(freeze_again)
        # glibc keeps hundreds of megabytes of freed waveforms until it is asked to return them.
        if sys.platform == "linux" and (trim := getattr(ctypes.CDLL(None), "malloc_trim", None)):
            window.rig.stored.connect(lambda: window.slow.submit(lambda: trim(0), topic="trim"))
        stack.callback(window.finish)
        yield window
