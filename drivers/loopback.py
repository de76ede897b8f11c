"""The TCP server under the emulators. It listens on loopback only."""

import socket
import struct
import sys
import threading
from collections.abc import Callable
from contextlib import suppress

HOST = "127.0.0.1"


class LoopbackServer:
    """Runs `serve` in a thread for each connection, and closes the socket when it returns."""

    def __init__(self, name: str, serve: Callable[[socket.socket], None]) -> None:
        self._name = f"{name} emulator"
        self._serve = serve
        self._listener: socket.socket | None = None
        self._clients: dict[socket.socket, threading.Thread] = {}

    def start(self) -> int:
        """Listen on a free port, and return it."""
        self._listener = socket.create_server((HOST, 0))
        self._acceptor = threading.Thread(
            target=self._accept, args=(self._listener,), name=self._name, daemon=True
        )
        self._acceptor.start()
        return int(self._listener.getsockname()[1])

    def stop(self) -> None:
        """Close every socket and end every thread. May be repeated."""
        listener, self._listener = self._listener, None
        if listener is None:
            return
        # Only a connection wakes accept() on every platform.
        with suppress(OSError), socket.create_connection(listener.getsockname(), timeout=5):
            self._acceptor.join(5)
        listener.close()
        self.hang_up()

    def hang_up(self) -> None:
        """Close the open connections, as an instrument does with idle ones."""
        for client, thread in list(self._clients.items()):
            with suppress(OSError):
                client.shutdown(socket.SHUT_RDWR)
            thread.join(5)

    def _accept(self, listener: socket.socket) -> None:
        while self._listener is listener:
            try:
                client, _ = listener.accept()
            except OSError:
                continue
            if self._listener is not listener:
                client.close()
                return
            thread = threading.Thread(target=self._run, args=(client,), name=self._name)
            thread.daemon = True
            self._clients[client] = thread
            thread.start()

    def _run(self, client: socket.socket) -> None:
        with client, suppress(OSError):
            client.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            self._serve(client)
        del self._clients[client]


def reset_on_close(client: socket.socket) -> None:
    """Make closing abrupt, as when an instrument restarts."""
    layout = "HH" if sys.platform == "win32" else "ii"
    client.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack(layout, 1, 0))


def ignore(client: socket.socket) -> None:
    """Answer nothing more, until the other side gives up."""
    while client.recv(1 << 16):
        pass
