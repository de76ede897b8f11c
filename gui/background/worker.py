"""A thread that runs jobs in order and hands each outcome back to the window's thread."""

import queue
import threading
import traceback
from collections.abc import Callable
from functools import partial
from typing import Any, TypeVar

from PySide6.QtCore import QObject, Qt, Signal, Slot

from hiltest.errors import HiltestError

T = TypeVar("T")
Failed = Callable[[Exception], None]


def explain(error: BaseException) -> str:
    """The message for an error. One that was not foreseen also goes to standard error."""
    if isinstance(error, HiltestError):
        return str(error)
    traceback.print_exception(error)
    return (
        f"This is a fault in hiltest itself ({type(error).__name__}: {error}). "
        "Please report it with the details printed in the terminal."
    )


class Worker(QObject):
    """`work` runs on the thread; `done` or `failed` then runs on the window's thread."""

    _posted = Signal(object)

    def __init__(self, name: str, failed: Failed, parent: QObject) -> None:
        super().__init__(parent)
        self.pending = 0
        """Jobs whose outcome has not been handed back yet."""
        self._failed = failed
        self._newest: dict[str, object] = {}
        self._jobs: queue.SimpleQueue[Callable[[], None] | None] = queue.SimpleQueue()
        self._ended = False
        self._posted.connect(self._call, Qt.ConnectionType.QueuedConnection)
        self._thread = threading.Thread(target=self._serve, name=name, daemon=True)
        self._thread.start()

    def submit(
        self,
        work: Callable[[], T],
        done: Callable[[T], object] = lambda result: None,
        failed: Failed | None = None,
        *,
        topic: str | None = None,
    ) -> None:
        """Queue a job. Of those with the same `topic`, only the newest runs and reports."""
        ticket = object()
        if topic:
            self._newest[topic] = ticket

        def wanted() -> bool:
            return not topic or self._newest[topic] is ticket

        def report(handler: Callable[[Any], object], outcome: object) -> None:
            self.pending -= 1
            if wanted():
                handler(outcome)

        def job() -> None:
            try:
                self.post(report, done, work() if wanted() else None)
            except Exception as error:
                self.post(report, failed or self._failed, error)
            except SystemExit:
                # A user's sequence may call sys.exit; the thread must outlive it.
                self.post(report, failed or self._failed, HiltestError("the script called exit"))

        self.pending += 1
        self._jobs.put(job)

    def post(self, function: Callable[..., object], *arguments: object) -> None:
        """From any thread: call `function` on the window's thread."""
        if not self._ended:
            self._posted.emit(partial(function, *arguments))

    def finish(self) -> None:
        """Wait for the queued jobs, whose outcomes are dropped, and end the thread."""
        self._ended = True
        self._jobs.put(None)
        self._thread.join()

    @Slot(object)
    def _call(self, function: Callable[[], object]) -> None:
        if not self._ended:
            function()

    def _serve(self) -> None:
        while job := self._jobs.get():
            job()
            del job  # or its waveforms would live until the next one
