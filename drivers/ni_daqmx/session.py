"""One instrument's way to NI-DAQmx: the local driver, or a gRPC device server."""

import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Any

import grpc
import nidaqmx
from nidaqmx.errors import DaqError, DaqNotFoundError, DaqNotSupportedError, RpcError
from nidaqmx.system import Device

from hiltest.bench.instruments import Connection
from hiltest.errors import HiltestError, InstrumentError

from ..common import bad_setup

RESERVED = -50103
MESSAGE_LIMITS = [("grpc.max_receive_message_length", -1), ("grpc.max_send_message_length", -1)]


class DeviceError(InstrumentError):
    """NI-DAQmx answered with an error code."""

    code = 0


class _BoundedChannel:
    """A gRPC channel whose calls have a deadline and are traced; nidaqmx gives them neither."""

    def __init__(self, target: str, trace: Callable[[str], None]) -> None:
        self.timeout_s = 0.0
        self._trace = trace
        # A pool of its own, or a new channel would inherit the old one's reconnection back-off.
        options = [("grpc.enable_http_proxy", 0), ("grpc.use_local_subchannel_pool", 1)]
        self._channel = grpc.insecure_channel(target, MESSAGE_LIMITS + options)

    def unary_unary(self, method: str, **codecs: Any) -> Callable[..., Any]:
        def call(request: Any, metadata: Any = None) -> Any:
            self._trace(f"> {method.rpartition('/')[2]}")
            send = self._channel.unary_unary(method, **codecs)
            return send(request, metadata=metadata, timeout=self.timeout_s)

        return call

    def unary_stream(self, method: str, **codecs: Any) -> None:
        """The stub asks for every method, but these drivers stream nothing."""

    def close(self) -> None:
        self._channel.close()


class Session:
    """Holds tasks under fixed names, so that those of a dead controller can be found."""

    def __init__(self, connection: Connection) -> None:
        server = re.fullmatch(r"grpc://([\w.-]+|\[[\da-fA-F:]+\])(:\d{1,5})?/?", connection.address)
        if connection.address and not server:
            raise bad_setup(
                connection,
                "address: leave it out for this computer's NI-DAQmx, or give grpc://host:port",
            )
        self._connection = connection
        self._target = server[1] + (server[2] or ":31763") if server else None
        self._channel: _BoundedChannel | None = None
        self._tasks: dict[str, Any] = {}
        self._absent: set[str] = set()
        """Names that are known not to exist on the server."""

    @contextmanager
    def step(self, doing: str, values: int = 0) -> Iterator[None]:
        """Every use of nidaqmx goes in here. Moving many `values` earns more time."""
        self._connection.trace(doing)
        timeout_s = self._connection.timeout_s * (1 + values / 1e6)
        try:
            if self._target:
                self._channel = self._channel or _BoundedChannel(
                    self._target, self._connection.trace
                )
                self._channel.timeout_s = timeout_s
            yield
        except HiltestError:
            raise
        except Exception as error:  # nidaqmx also raises ValueError, OSError and assertions
            failure = self._explain(error, doing, timeout_s)
            self._connection.trace(f"! {failure.problem}")
            if not isinstance(error, DaqError):
                self._disconnect()
            raise failure from None

    def device(self, name: str) -> Any:
        """A device, for its properties."""
        return Device(name, grpc_options=self._options(""))

    def create(self, name: str) -> Any:
        """A new task, in place of any with that name."""
        self.clear(name)
        self._absent.discard(name)
        new = nidaqmx.SessionInitializationBehavior.INITIALIZE_SERVER_SESSION
        options = self._options(name, initialization_behavior=new)
        # A local task dies with its process; named, one that failed to clear would block the next.
        task = nidaqmx.Task(name if options else "", grpc_options=options)
        self._tasks[name] = task
        return task

    @contextmanager
    def temporary(self, name: str) -> Iterator[Any]:
        """A task for one job."""
        task = self.create(name)
        try:
            yield task
        except (DaqError, HiltestError):
            # After a broken link, this is left to the next `create`.
            self.clear(name)
            raise
        self.clear(name)

    def task(self, name: str) -> Any:
        """The task that `create` made."""
        if name not in self._tasks:
            raise InstrumentError(self._connection.name, "has nothing loaded or armed")
        return self._tasks[name]

    def clear(self, name: str) -> None:
        """Stop and remove a task, whoever made it."""
        task = self._tasks.pop(name, None)
        if task is None and self._target and name not in self._absent:
            # A server keeps a task after its client has gone. This attaches to it.
            task = nidaqmx.Task(name, grpc_options=self._options(name))
        if task is not None:
            task.close()
        self._absent.add(name)

    def forget(self) -> None:
        """Assume nothing about which tasks a server has."""
        self._absent.clear()

    def close(self) -> None:
        """Remove this session's tasks if possible, and disconnect."""
        for name in list(self._tasks):
            if name in self._tasks:  # A broken link forgets them all.
                with suppress(InstrumentError), self.step("releasing a task"):
                    self.clear(name)
        self._disconnect()

    def _options(self, name: str, **more: Any) -> Any:
        return self._channel and nidaqmx.GrpcSessionOptions(self._channel, name, **more)

    def _disconnect(self) -> None:
        channel, self._channel = self._channel, None
        if channel is not None:
            self._tasks.clear()
            self.forget()
            channel.close()

    def _explain(self, error: Exception, doing: str, timeout_s: float) -> InstrumentError:
        name, address = self._connection.name, self._connection.address
        if isinstance(error, DaqError):
            reason = " ".join(str(error).split("\n\n")[0].split())
            failure = DeviceError(name, f"NI-DAQmx error {error.error_code} {doing}: {reason}")
            failure.code = error.error_code
            return failure
        if isinstance(error, DaqNotFoundError | DaqNotSupportedError):
            problem = "NI-DAQmx is not installed here; install it, or give a grpc:// address"
        elif not isinstance(error, RpcError):
            problem = f"failed {doing}: {str(error) or type(error).__name__}"
        elif error.rpc_code == grpc.StatusCode.DEADLINE_EXCEEDED:
            problem = f"no answer from {address} within {timeout_s:.3g} s {doing}"
        else:
            problem = f"cannot talk to {address} {doing}: {error.description}"
        return InstrumentError(name, problem)
