"""One controller per bench, and the cool-down that outlives each controller."""

import hashlib
import tempfile
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from filelock import FileLock, Timeout

from ..errors import BenchFault
from .setup import Setup


class BenchLock:
    """Holds every source by its address, so two files that share one exclude each other too.

    The operating system drops the locks when their owner dies. A `private` bench, whose
    emulators only this process knows of, needs no files.
    """

    def __init__(self, setup: Setup, *, private: bool = False) -> None:
        self._held = ExitStack()
        sources = [] if private else setup.named("slow") + setup.named("fast")
        self._files = {_file(setup, name): name for name in sources}
        self._rest_file = None if private else _file(setup, sources[0]).with_suffix(".rest")
        self._ready_at = 0.0

    def acquire(self) -> None:
        """Take the bench at once, or raise."""
        with ExitStack() as taking:
            for file, name in self._files.items():
                try:
                    lock = FileLock(file, timeout=0, mode=0o666, thread_local=False)
                    taking.enter_context(lock)
                except Timeout:
                    raise BenchFault(f"{name} is in use by another hiltest controller") from None
                except OSError as error:
                    raise BenchFault(f"cannot lock {name} with {file}: {error.strerror}") from None
            self._held = taking.pop_all()
        if self._rest_file is None:
            return
        with suppress(OSError, ValueError):
            since, rest_s = map(float, self._rest_file.read_text().split())
            # A wall clock set back cannot lengthen the rest.
            self._ready_at = time.monotonic() + rest_s - max(0.0, time.time() - since)

    def release(self) -> None:
        """Let the next controller in."""
        self._held.close()

    def rest(self, rest_s: float) -> None:
        """Nothing may be energised for this long, by this controller or the next."""
        self._ready_at = time.monotonic() + rest_s
        if self._rest_file is None:
            return
        with suppress(OSError):
            if rest_s > 0:
                self._rest_file.write_text(f"{time.time()} {rest_s}")
            else:
                self._rest_file.unlink(missing_ok=True)

    @property
    def rest_left_s(self) -> float:
        """What remains of the cool-down."""
        return max(0.0, self._ready_at - time.monotonic())


def _file(setup: Setup, name: str) -> Path:
    instrument = setup.instrument[name]
    # Local DAQ devices have no address; their channels name them.
    devices = sorted({p.channel.split("/")[0] for _, p in setup.ports() if p.instrument == name})
    place = instrument.address or f"{instrument.driver} {devices[0]}"
    digest = hashlib.sha256(place.casefold().encode()).hexdigest()[:16]
    return Path(tempfile.gettempdir(), f"hiltest-{digest}.lock")
