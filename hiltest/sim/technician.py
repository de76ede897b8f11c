"""Sets the simulated relays from a line's nameplate, as a person would before a real test.

It goes over loopback like any instrument, so that it also reaches `hiltest sim serve`.
"""

import socket
import socketserver
import threading
from collections.abc import Callable
from contextlib import suppress

from pydantic import ValidationError

from .. import __version__
from ..bench.instruments import Connection, Identity, RelaySetter
from ..errors import InputError, InstrumentError
from ..signals import Nameplate

LOOPBACK = "127.0.0.1"
MAX_LINE = 65536


class Technician(RelaySetter):
    """The `sim-relays` driver. Each request is a line: empty, or a nameplate as JSON."""

    def __init__(self, connection: Connection) -> None:
        super().__init__(connection)
        host, _, port = connection.address.partition(":")
        if host != LOOPBACK or not port.isdecimal() or int(port) > 65535 or connection.options:
            raise InputError(f"{connection.name}: sim-relays takes only an address {LOOPBACK}:PORT")
        self._address = (host, int(port))

    def connect(self) -> Identity:
        """Ask which relays are there."""
        model = self._ask("")
        return Identity(maker="hiltest", model=model, serial="SIM", firmware=__version__)

    def set_for(self, nameplate: Nameplate) -> None:
        """Called before each shot."""
        self._ask(nameplate.model_dump_json())

    def close(self) -> None:
        """Each request has its own connection."""

    def _ask(self, line: str) -> str:
        self.connection.trace(f"> {line}")
        try:
            with socket.create_connection(self._address, self.connection.timeout_s) as link:
                link.sendall(f"{line}\n".encode())
                with link.makefile("rb") as replies:
                    reply = replies.readline(MAX_LINE).decode(errors="replace").strip()
        except OSError as error:
            problem = f"no simulated relays at {self.connection.address} ({error})"
            raise InstrumentError(self.connection.name, problem) from None
        if not reply:
            raise InstrumentError(self.connection.name, "the simulated relays refused the request")
        return reply


class Desk(socketserver.TCPServer):
    """The simulated side: it answers with the relays' model name."""

    def __init__(self, model: str, apply: Callable[[Nameplate], None]) -> None:
        class Handler(socketserver.StreamRequestHandler):
            timeout = 5

            def handle(self) -> None:
                with suppress(OSError, ValidationError):
                    if line := self.rfile.readline(MAX_LINE).strip():
                        apply(Nameplate.model_validate_json(line))
                    self.wfile.write(f"{model}\n".encode())

        super().__init__((LOOPBACK, 0), Handler)
        self.address = f"{LOOPBACK}:{self.server_address[1]}"
        threading.Thread(target=self.serve_forever, args=(0.02,), daemon=True).start()

    def stop(self) -> None:
        """Close the socket and end the thread."""
        self.shutdown()
        self.server_close()
