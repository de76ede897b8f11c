"""A process pool that is safe beside a user's script, and whose processes may die at any time."""

import multiprocessing
import os
import pickle
import shutil
import signal
import sys
import tempfile
import threading
import types
from collections.abc import Callable
from concurrent.futures import Future, ProcessPoolExecutor
from pathlib import Path
from typing import Any

_THREADS = "OPENBLAS_NUM_THREADS"


class LocalPool(ProcessPoolExecutor):
    """Results come back through files.

    A process that dies halfway through a long message would hang the standard pool for ever,
    and a file's name is short enough to be sent whole.
    """

    def __init__(self, workers: int) -> None:
        self._spool = tempfile.mkdtemp(prefix="hiltest-")
        context = multiprocessing.get_context("spawn")
        super().__init__(workers, context, _start, (self._spool,))
        # A spawned process runs its parent's script again unless that has a __main__ guard, and
        # a script may energise a bench. So every worker starts now, while the script is hidden.
        main, unset = sys.modules["__main__"], _THREADS not in os.environ
        sys.modules["__main__"] = types.ModuleType("__main__")
        os.environ.setdefault(_THREADS, "1")
        try:
            # None is idle before `_start` lets it go, so each of these starts another.
            for _ in range(workers):
                super().submit(int)
        finally:
            sys.modules["__main__"] = main
            if unset:
                del os.environ[_THREADS]
            Path(self._spool, "go").touch()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        """As for any executor, though the future cannot be cancelled by itself."""
        outer: Future[Any] = Future()

        def collect(inner: Future[Path]) -> None:
            try:
                path = inner.result()
                value = pickle.loads(path.read_bytes())
                path.unlink()
            except BaseException as error:
                outer.set_exception(error)
            else:
                outer.set_result(value)

        super().submit(_spooled, self._spool, fn, args, kwargs).add_done_callback(collect)
        return outer

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """End the processes and remove their files."""
        super().shutdown(wait, cancel_futures=cancel_futures)
        shutil.rmtree(self._spool, ignore_errors=True)


def _spooled(spool: str, fn: Callable[..., Any], args: Any, kwargs: Any) -> Path:
    value = fn(*args, **kwargs)
    with tempfile.NamedTemporaryFile(dir=spool, delete=False) as file:
        pickle.dump(value, file)
    return Path(file.name)


def _start(spool: str) -> None:
    # Ctrl-C is the parent's to handle, and a worker must not outlive a killed parent.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    parent = multiprocessing.parent_process()
    assert parent

    def follow_parent() -> None:
        parent.join()
        shutil.rmtree(spool, ignore_errors=True)
        os._exit(1)

    threading.Thread(target=follow_parent, daemon=True).start()
    while not Path(spool, "go").exists():
        parent.join(0.01)
