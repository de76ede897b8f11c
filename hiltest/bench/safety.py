"""Reaching the safe state, whatever has gone wrong."""

import math
import signal
import sys
import threading
import time
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from functools import cache
from typing import TYPE_CHECKING

from ..console import never_wait
from ..errors import Aborted, UnsafeState

if TYPE_CHECKING:  # Every command imports this module, and --help must stay quick.
    from .instruments import Instrument

# SIGBREAK is Ctrl-Break on Windows; SIGHUP is a lost terminal elsewhere.
STOP_SIGNALS = tuple(
    getattr(signal, name)
    for name in ("SIGINT", "SIGTERM", "SIGBREAK", "SIGHUP")
    if hasattr(signal, name)
)
CTRL_CLOSE_EVENT = 2
# A signal this soon after one that was obeyed is a repeat, such as from a key held down.
REPEAT_S = 1.0
_obeyed_at = -math.inf
# Whom to stop if the Windows console closes, and the event that says each has finished.
_console_users: dict[threading.Event, Callable[[], None]] = {}


@contextmanager
def signals_request(stop: Callable[[], None]) -> Iterator[None]:
    """Inside, a signal only calls `stop`, so it can split neither an exchange nor the clean-up.

    Python gives signals to the main thread alone; elsewhere that thread must call `stop`.
    """

    def request() -> None:
        global _obeyed_at
        _obeyed_at = time.monotonic()
        stop()

    with ExitStack() as undo:
        _handle_signals(request, undo)
        if sys.platform == "win32":
            undo.enter_context(_console_close_waits(stop))
        yield


@contextmanager
def signals_interrupt(*, exiting: bool) -> Iterator[None]:
    """Inside, every stop signal unwinds as Ctrl-C does, but never cuts a stop short.

    A repeat would replace `UnsafeState` with a mere interrupt. If the process is `exiting`
    afterwards, it ignores them from then on, and so keeps its exit status.
    """
    global _obeyed_at
    _obeyed_at = -math.inf

    def interrupt() -> None:
        global _obeyed_at
        now = time.monotonic()
        if isinstance(sys.exception(), KeyboardInterrupt | SystemExit | Aborted | UnsafeState):
            _obeyed_at = now
        elif now - _obeyed_at > REPEAT_S:
            _obeyed_at = now
            raise KeyboardInterrupt

    with ExitStack() as undo:
        _handle_signals(interrupt, undo, signal.SIG_IGN if exiting else None)
        yield


def _handle_signals(
    handle: Callable[[], None], undo: ExitStack, afterwards: signal.Handlers | None = None
) -> None:
    if threading.current_thread() is threading.main_thread():
        for number in STOP_SIGNALS:
            previous = signal.getsignal(number)
            if previous not in (signal.SIG_IGN, None):
                undo.callback(signal.signal, number, afterwards or previous)
                signal.signal(number, lambda *_: handle())


@contextmanager
def _console_close_waits(stop: Callable[[], None]) -> Iterator[None]:
    """Windows ends the process as soon as the close, logoff or shutdown handler returns."""
    _register_console_handler()
    finished = threading.Event()
    _console_users[finished] = stop
    try:
        yield
    finally:
        del _console_users[finished]
        finished.set()


@cache
def _register_console_handler() -> None:
    """Once for the process, so that no shot has to change the list while Windows is calling it."""
    import win32api

    win32api.SetConsoleCtrlHandler(_on_console_event, True)


def _on_console_event(event: int) -> bool:
    if event >= CTRL_CLOSE_EVENT:
        users = dict(_console_users)
        for stop in users.values():
            stop()
        for finished in users:
            finished.wait(30)
    return False


class OffSwitch:
    """Switches instruments off, each in a thread of its own so that none can hold up another."""

    def __init__(self) -> None:
        self._guards: dict[str, threading.Thread] = {}

    def __call__(
        self, instruments: Mapping[str, "Instrument"]
    ) -> tuple[dict[str, str], dict[str, str]]:
        """By instrument: why its state is unknown, and what failed before a retry succeeded."""
        unknown = dict.fromkeys(instruments, "it did not answer in time")
        retried: dict[str, str] = {}

        def guard(name: str, instrument: "Instrument", earlier: threading.Thread | None) -> None:
            never_wait()
            if earlier:
                earlier.join()  # If it still hangs, it still owns the driver.
            problem = ""
            for _ in range(2):
                try:
                    instrument.off()
                    if instrument.is_off():
                        if problem:
                            retried[name] = problem
                        del unknown[name]
                        return
                    problem = "it reports an output still on"
                except Exception as error:  # Even a driver's bug must not pass for "off".
                    problem = str(error).removeprefix(f"{name}: ") or type(error).__name__
                unknown[name] = problem

        began = time.monotonic()
        for name, instrument in instruments.items():
            earlier = self._guards.get(name)
            self._guards[name] = threading.Thread(
                target=guard, args=(name, instrument, earlier), name=f"off {name}", daemon=True
            )
            self._guards[name].start()
        for name, instrument in instruments.items():
            deadline = began + 2 + 8 * instrument.connection.timeout_s
            self._guards[name].join(max(0.0, deadline - time.monotonic()))
        return dict(unknown), dict(retried)
