"""Output that cannot hold up the bench. A paused console blocks whoever writes to it."""

import codecs
import queue
import sys
import threading
import unicodedata
from collections.abc import Callable
from contextlib import suppress
from functools import partial

PATIENCE_S = 0.1
MAX_WAITING = 200_000
SPELL_OUT = "hiltest-spell-out"
"""The codec error handler that writes a character which the code page lacks in plain ASCII."""
_SPELLINGS = {
    **{"µ": "u", "μ": "u", "±": "+/-", "Ω": "ohm", "°": "deg", "×": "x", "∠": "@", "σ": "sigma"},
    **{"≤": "<=", "≥": ">=", "→": "->", "−": "-", "–": "-", "—": "-", "─": "-", "·": "."},
}
_thread_state = threading.local()


class Spool:
    """Runs calls in order on a thread of its own. Their errors are dropped.

    A caller waits a moment for its call, so that output keeps its place among the rest,
    but not again until the spool has caught up.
    """

    def __init__(self, name: str) -> None:
        self._name = name
        self._calls: queue.SimpleQueue[Callable[[], object]] = queue.SimpleQueue()
        self._changed = threading.Condition()
        self._waiting = 0
        self._stalled = self._running = False

    def submit(self, call: Callable[[], object]) -> None:
        """Run it soon. Beyond `MAX_WAITING` calls, the newest are lost."""
        with self._changed:
            if self._waiting < MAX_WAITING:
                self._waiting += 1
                self._calls.put(call)
            if not self._running:
                self._running = True
                threading.Thread(target=self._work, name=self._name, daemon=True).start()
        if not getattr(_thread_state, "urgent", False):
            self.catch_up()

    def catch_up(self) -> None:
        """Wait a moment for the calls so far, unless it is known to be behind."""
        if not self._stalled:
            self.drain(PATIENCE_S)

    def drain(self, timeout_s: float | None) -> None:
        """Wait until every call has been made."""
        with self._changed:
            self._stalled = not self._changed.wait_for(lambda: not self._waiting, timeout_s)

    def _work(self) -> None:
        while True:
            try:
                call = self._calls.get(timeout=1)
            except queue.Empty:
                with self._changed:
                    if not self._waiting:
                        self._running = False
                        return
                continue
            _thread_state.urgent = True  # A call that submits another must not wait for itself.
            with suppress(Exception):
                call()
            with self._changed:
                self._waiting -= 1
                if not self._waiting:
                    self._stalled = False
                    self._changed.notify_all()


def never_wait() -> None:
    """From now on this thread waits for no output at all. For those that switch off."""
    _thread_state.urgent = True


STANDARD_ERROR = Spool("standard error")


def say(line: str) -> None:
    """Write a line on standard error, without being held up by it."""
    if stream := sys.stderr:
        STANDARD_ERROR.submit(partial(print, f"{line}\n", end="", file=stream, flush=True))


def _spell_out(error: UnicodeError) -> tuple[str, int]:
    assert isinstance(error, UnicodeEncodeError)
    letter = error.object[error.start]
    plain = _SPELLINGS.get(letter) or unicodedata.normalize("NFKC", letter)
    return plain.encode("ascii", "backslashreplace").decode(), error.start + 1


codecs.register_error(SPELL_OUT, _spell_out)
