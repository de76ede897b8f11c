"""A SCPI conversation over PyVISA that never mistakes a late reply for the next one."""

import select
import socket
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress

import pyvisa
from pyvisa.constants import StatusCode
from pyvisa.resources import MessageBasedResource

from hiltest.bench.instruments import Connection, Identity
from hiltest.code_files import announce, visa_code
from hiltest.errors import InstrumentError

from ..common import bad_setup

_CHUNK_BYTES = 4096
_QUEUE_DEPTH = 64
# Each so many bytes earn another `timeout_s`: at the usual 2 s, an instrument may move 20 kB/s.
_BYTES_PER_TIMEOUT = 40_000
# PyVISA's table of libraries and resource managers is not thread-safe.
_MANAGER_LOCK = threading.Lock()


class ScpiLink:
    """Opens on first use. Any failure closes it, so the next use starts afresh."""

    def __init__(self, connection: Connection, library: str) -> None:
        if not connection.address.strip():
            raise bad_setup(
                connection, "address: give a VISA resource, such as TCPIP::host::5025::SOCKET"
            )
        self._connection = connection
        self._library = library
        self._announced = False
        self._resource: MessageBasedResource | None = None
        self._socket: socket.socket | None = None

    @property
    def raw_socket(self) -> bool:
        """Whether the link is a plain TCP stream, which has no end-of-message signal."""
        return self._connection.address.strip().upper().endswith("::SOCKET")

    def error(self, problem: str) -> InstrumentError:
        """An error that names this instrument."""
        return InstrumentError(self._connection.name, problem)

    def identify(self) -> Identity:
        """Ask *IDN?."""
        reply = self.ask("*IDN?")[0]
        fields = [field.strip() for field in reply.split(",", 3)]
        if len(fields) != 4:
            self.close()
            raise self.error(f"{self._connection.address} answers *IDN? with {reply[:80]!r}")
        return Identity(maker=fields[0], model=fields[1], serial=fields[2], firmware=fields[3])

    def write(self, *commands: str) -> None:
        """Send commands as one message, and check nothing."""
        message = _join(commands)
        with self._exchange(message) as resource:
            self._connection.trace(f"> {message}")
            resource.write(message)

    def command(self, *commands: str, patience: float = 1) -> None:
        """Send commands, and raise if the instrument refuses any."""
        self.write(*commands)
        self.check(f"after {_join(commands)}", patience)

    def upload(self, prefix: str, data: bytes) -> None:
        """Send a command that ends in a definite-length block."""
        size = str(len(data))
        head = f"{prefix}#{len(size)}{size}"
        patience = 1 + len(data) / _BYTES_PER_TIMEOUT
        with self._exchange(prefix, patience) as resource:
            self._connection.trace(f"> {head}<data>")
            message = head.encode() + data + b"\n"
            # NI-VISA fails a long write to a raw socket. Elsewhere each write ends a message.
            piece = _CHUNK_BYTES if self.raw_socket else len(message)
            wait_s = self._connection.timeout_s * min(patience, 20)
            for start in range(0, len(message), piece):
                # PyVISA-py would wait for ever on an instrument that has stopped reading.
                if self._socket and not select.select([], [self._socket], [], wait_s)[1]:
                    raise TimeoutError
                resource.write_raw(message[start : start + piece])
        self.check(f"after {prefix}<data>", patience)

    def download(self, query: str, most: int) -> bytes:
        """The definite-length block that a query returns, of at most so many bytes."""
        with self._exchange(query, 1 + most / _BYTES_PER_TIMEOUT / 10) as resource:
            resource.write(query)
            head = resource.read_bytes(2)
            if head[:1] != b"#" or head[1:] not in b"123456789":
                raise ValueError(f"its answer to {query} is no block of data")
            size = int(resource.read_bytes(int(head[1:])))
            if size > most:
                raise ValueError(f"it answers {query} with {size} bytes, not {most}")
            # Otherwise VISA would return at every byte that looks like a line feed.
            resource.read_termination = ""
            data = resource.read_bytes(size + 1, chunk_size=1 << 18)
            resource.read_termination = "\n"
            self._connection.trace(f"> {query} < {size} bytes")
            return data[:size]

    def ask(self, *queries: str, patience: float = 1) -> list[str]:
        """One reply for each query. `patience` multiplies the timeout."""
        message = _join(queries)
        with self._exchange(message, patience) as resource:
            reply = resource.query(message).strip()
            self._connection.trace(f"> {message} < {reply}")
            replies = reply.split(";") if len(queries) > 1 else [reply]
            if len(replies) != len(queries) or not all(replies):
                raise ValueError(f"unexpected reply {reply[:80]!r}")
            return [part.strip() for part in replies]

    def number(self, reply: str) -> float:
        """The value of a numeric or boolean reply."""
        try:
            return float({"OFF": "0", "ON": "1"}.get(reply.upper(), reply))
        except ValueError:
            self.close()
            raise self.error(f"expected a number, but it answered {reply[:80]!r}") from None

    def check(self, when: str, patience: float = 1) -> None:
        """Empty the error queue, and raise its first entry."""
        errors: list[str] = []
        while len(errors) < _QUEUE_DEPTH:
            reply = self.ask("SYST:ERR?", patience=patience)[0]
            if self.number(reply.split(",")[0]) == 0:
                break
            errors.append(reply)
        if errors:
            more = f" and {len(errors) - 1} more" if len(errors) > 1 else ""
            raise self.error(f"reports {errors[0]}{more} {when}")

    def close(self) -> None:
        """Release the resource. The manager stays: PyVISA shares it between instruments."""
        resource, self._resource, self._socket = self._resource, None, None
        if resource is not None:
            with suppress(Exception):
                resource.close()

    @contextmanager
    def _exchange(self, message: str, patience: float = 1) -> Iterator[MessageBasedResource]:
        timeout_s = self._connection.timeout_s * patience
        try:
            resource = self._resource or self._open()
            resource.timeout = 1000 * timeout_s
            yield resource
        except BaseException as error:
            self.close()
            if not isinstance(error, Exception):
                raise
            # PyVISA-py raises bare Exception, OSError and ValueError besides PyVISA's own.
            code = getattr(error, "error_code", None)
            address = self._connection.address
            if isinstance(error, TimeoutError) or code == StatusCode.error_timeout:
                problem = f"no answer from {address} within {timeout_s:.3g} s to {message}"
            else:
                reason = getattr(error, "strerror", None) or " ".join(str(error).split())
                problem = f"cannot talk to {address}: {reason}"
            self._connection.trace(f"! {problem}")
            raise self.error(problem) from None

    def _open(self) -> MessageBasedResource:
        if not self._announced and (code := visa_code(self._library)):
            self._announced = True
            announce(code, f"the VISA library of {self._connection.name}")
        with _MANAGER_LOCK:
            manager = pyvisa.ResourceManager(self._library)
        timeout_ms = max(1, round(1000 * self._connection.timeout_s))
        resource = manager.open_resource(self._connection.address, open_timeout=timeout_ms)
        if not isinstance(resource, MessageBasedResource):
            resource.close()
            raise ValueError("it is not a message-based VISA resource")
        self._resource = resource
        resource.timeout = timeout_ms
        resource.read_termination = resource.write_termination = "\n"
        # PyVISA-py cannot set VI_ATTR_TCPIP_NODELAY, and without it a query after a write
        # stalls for 40 ms. Its socket is private, so do without if it is not found.
        session = getattr(resource.visalib, "sessions", {}).get(resource.session)
        interface = getattr(session, "interface", None)
        if isinstance(interface, socket.socket):
            self._socket = interface
            interface.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        else:
            # Over USB, GPIB or VXI-11 an old reply outlives the session.
            with suppress(NotImplementedError, pyvisa.VisaIOError):
                resource.clear()
        return resource


def _join(commands: tuple[str, ...]) -> str:
    """Each header starts from the root, not from the path of the one before."""
    first, *rest = commands
    return ";".join([first, *(text if text[0] == "*" else f":{text}" for text in rest)])
