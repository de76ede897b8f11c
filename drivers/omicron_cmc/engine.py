"""The CM Engine object, kept on a thread of its own.

A COM object belongs to the thread that made it, and a COM call has no timeout. The bench calls
a driver from several threads, and must never wait for ever.
"""

import json
import queue
import socket
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import Future
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from typing import Any

from hiltest.bench.instruments import Connection

PROG_ID = "OMICRON.CMEngAL"


class Refused(Exception):
    """The engine or the test set turned a call down."""


@contextmanager
def com_engine() -> Iterator[Any]:
    """OMICRON's own engine."""
    try:
        import pythoncom
        import win32com.client
    except ImportError:
        raise OSError("CM Engine needs Windows, with OMICRON's software and pywin32") from None
    pythoncom.CoInitialize()
    try:
        try:
            held = [win32com.client.Dispatch(PROG_ID)]
        except pythoncom.com_error as error:
            raise OSError(
                f"cannot start {PROG_ID} ({_com_reason(error)}); is CM Engine installed, "
                "and for this Python's word size?"
            ) from None

        def call(method: str, *arguments: object) -> Any:
            try:
                return getattr(held[0], method)(*arguments)
            except pythoncom.com_error as error:
                raise Refused(_com_reason(error)) from None

        try:
            yield call
        finally:
            held.clear()  # The object must go before COM does.
    finally:
        pythoncom.CoUninitialize()


def _com_reason(error: Exception) -> str:
    """The server's description if it gave one, else the system's."""
    details = getattr(error, "excepinfo", None)
    return str((details and details[2]) or getattr(error, "strerror", None) or error)


@contextmanager
def emulated_engine(port: int, connection: Connection) -> Iterator[Any]:
    """The same calls, passed to the emulator on loopback as lines of JSON."""
    with (
        socket.create_connection(("127.0.0.1", port), connection.timeout_s) as link,
        link.makefile("rb") as replies,
    ):
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

        def call(*method_and_arguments: object) -> Any:
            link.settimeout(connection.timeout_s)
            link.sendall(json.dumps(method_and_arguments).encode() + b"\n")
            if not (line := replies.readline()):
                raise ConnectionError("the connection was closed")
            reply = json.loads(line)
            if "error" in reply:
                raise Refused(reply["error"])
            return reply["value"]

        yield call


class Engine:
    """Runs calls one at a time, in order. After any failure but `Refused`, close it."""

    def __init__(self, name: str, opener: Callable[[], AbstractContextManager[Any]]) -> None:
        self._jobs: queue.SimpleQueue[tuple[Future[Any], tuple[object, ...]] | None]
        self._jobs = queue.SimpleQueue()
        self._thread = threading.Thread(
            target=partial(self._work, opener), name=f"{name} engine", daemon=True
        )
        self._thread.start()

    def call(self, timeout_s: float, *method_and_arguments: object) -> Any:
        """The engine's answer, or TimeoutError."""
        future: Future[Any] = Future()
        self._jobs.put((future, method_and_arguments))
        try:
            return future.result(timeout_s)
        finally:
            future.cancel()  # A call that was given up must not run later.

    def close(self, timeout_s: float, device: int | None) -> None:
        """Unlock the device and end the thread, once a call in progress has returned."""
        if device is not None:
            self._jobs.put((Future(), ("DevUnlock", device)))
        self._jobs.put(None)
        self._thread.join(timeout_s)

    def _work(self, opener: Callable[[], AbstractContextManager[Any]]) -> None:
        try:
            with opener() as call:
                self._answer(call)
        except Exception as error:
            self._answer(partial(_fail, error))

    def _answer(self, call: Callable[..., Any]) -> None:
        while job := self._jobs.get():
            future, arguments = job
            if future.set_running_or_notify_cancel():
                try:
                    future.set_result(call(*arguments))
                except Exception as error:
                    future.set_exception(error)
        self._jobs.put(None)  # Should releasing the engine fail, `_work` comes here again.


def _fail(error: Exception, *arguments: object) -> None:
    raise error
