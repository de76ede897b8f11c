"""A Dask cluster as a standard executor."""

import logging
import socket
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, Executor, Future, InvalidStateError
from contextlib import ExitStack, contextmanager, suppress
from typing import Any

from ...errors import BenchFault, InputError, warn


class Watched(Executor):
    """Fails its futures once the scheduler is gone. Dask never settles one sent as it closes."""

    def __init__(self, executor: Executor, connected: Callable[[], bool]) -> None:
        self._executor, self._connected = executor, connected
        self._pending: set[Future[Any]] = set()
        self._closed = threading.Event()
        threading.Thread(target=self._watch, daemon=True).start()

    def submit(self, fn: Callable[..., Any], /, *args: Any, **kwargs: Any) -> Future[Any]:
        """As for any executor."""
        future = self._executor.submit(fn, *args, **kwargs)
        self._pending.add(future)
        future.add_done_callback(self._pending.discard)
        return future

    def shutdown(self, wait: bool = True, *, cancel_futures: bool = False) -> None:
        """Stop watching; closing the client drops what is left."""
        self._closed.set()

    def _watch(self) -> None:
        while not self._closed.wait(0.1):
            for future in () if self._connected() else self._pending.copy():
                with suppress(InvalidStateError):
                    future.set_exception(BrokenExecutor("its scheduler no longer answers"))


@contextmanager
def dask_executor(address: str) -> Iterator[tuple[Executor, int]]:
    """A Dask cluster's executor and its number of threads."""
    try:
        from distributed import Client
        from distributed.comm import get_address_host_port
    except ImportError:
        raise InputError("a cluster needs the dask extra: pip install '.[dask]'") from None
    try:
        # A client that fails to connect lingers, and prints a traceback as the program ends.
        socket.create_connection(get_address_host_port(address), timeout=10).close()
        client = Client(address, timeout=10, set_as_default=False)
    except (ValueError, OverflowError) as error:
        raise InputError(f"{address} is not a scheduler's address: {error}") from None
    except OSError:
        raise BenchFault(f"no Dask scheduler answers at {address}") from None
    with ExitStack() as stack:
        # Dask logs tracebacks for a lost scheduler, which the run reports in one line.
        stack.callback(logging.disable, logging.root.manager.disable)
        logging.disable(logging.ERROR)
        threads = sum(stack.enter_context(client).nthreads().values())
        if not threads:
            warn(f"the cluster at {address} has no workers yet; waiting for one")
        watched = Watched(client.get_executor(pure=False), lambda: client.status != "closed")
        yield stack.enter_context(watched), max(threads, 1)
