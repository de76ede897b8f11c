"""A relay's serial port or socket, read against a deadline."""

import re
import socket
import time
from contextlib import suppress

import serial

MAX_TEXT_BYTES = 2_000_000
# A whole Telnet command, or a doubled 0xFF; the last choice is one that is still arriving.
_TELNET = re.compile(
    rb"\xff(?:(\xff)|[\xfb-\xfe].|\xfa.*?\xff\xf0|[\x00-\xf9])|(\xff.*)\Z", re.DOTALL
)


class Port:
    """Raises TimeoutError with the seconds waited, or another OSError, as pySerial does."""

    def __init__(
        self, address: str, baud: int, rtscts: bool, telnet: bool, timeout_s: float
    ) -> None:
        # Never XON/XOFF: it would take bytes out of a Ymodem transfer.
        self._serial = serial.serial_for_url(
            address, baud, rtscts=rtscts, timeout=timeout_s / 4, write_timeout=timeout_s
        )
        self._timeout_s = timeout_s
        self._byte_s = 12 / baud
        self._telnet = telnet
        self._buffer = bytearray()
        self._undecoded = b""
        # pySerial reads a socket:// byte by byte, leaves Nagle's delay on, and sleeps on closing.
        # Its socket is private, so do without if it is not found.
        self._socket = getattr(self._serial, "_socket", None) if "socket:" in address else None
        if isinstance(self._socket, socket.socket):
            self._socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def write(self, data: bytes) -> None:
        """Send it all."""
        self._serial.write(data)

    def discard(self) -> None:
        """Forget what has arrived unasked."""
        if self._serial.in_waiting:
            self._fill()
        self._buffer.clear()

    def until(self, pattern: re.Pattern[bytes], timeout_s: float = 0) -> re.Match[bytes]:
        """Read through the first match. A long reply earns the time that it takes on the wire."""
        timeout_s = timeout_s or self._timeout_s
        self._set_poll(min(timeout_s, self._timeout_s) / 4)
        started_s = heard_s = time.monotonic()
        while not (match := pattern.search(bytes(self._buffer))):
            if len(self._buffer) > MAX_TEXT_BYTES:
                raise OSError(f"its reply goes on beyond {MAX_TEXT_BYTES} bytes")
            if self._fill():
                heard_s = time.monotonic()
                if heard_s - started_s < 2 * (timeout_s + len(self._buffer) * self._byte_s):
                    continue
                raise TimeoutError(timeout_s)
            if time.monotonic() - heard_s >= timeout_s:
                raise TimeoutError(timeout_s)
        del self._buffer[: match.end()]
        return match

    def take(self, count: int) -> bytes:
        """Read exactly so many bytes."""
        return self.until(re.compile(rb"\A.{%d}" % count, re.DOTALL))[0]

    def close(self) -> None:
        """Never raises."""
        with suppress(OSError):
            if isinstance(self._socket, socket.socket):
                self._serial.is_open = False
                self._socket.close()
            self._serial.close()

    def _set_poll(self, poll_s: float) -> None:
        if self._serial.timeout != poll_s:  # Setting it reconfigures a real port.
            self._serial.timeout = poll_s

    def _fill(self) -> bool:
        data = self._serial.read(self._serial.in_waiting or 1)
        if data and isinstance(self._socket, socket.socket):
            with suppress(BlockingIOError):
                data += self._socket.recv(1 << 16)
        arrived = bool(data)
        if self._telnet:
            data, self._undecoded = self._undecoded + data, b""
            data = _TELNET.sub(self._untelnet, data)
        self._buffer += data
        return arrived

    def _untelnet(self, command: re.Match[bytes]) -> bytes:
        self._undecoded = command[2] or b""
        return command[1] or b""
