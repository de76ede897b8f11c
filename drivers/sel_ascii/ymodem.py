"""Ymodem with CRC-16: its blocks, and receiving one file."""

import binascii
import re
from collections.abc import Callable
from contextlib import suppress

from .port import Port

SOH, STX, EOT, ACK, NAK, CAN, POLL = b"\x01", b"\x02", b"\x04", b"\x06", b"\x15", b"\x18", b"C"
SIZES = {SOH: 128, STX: 1024}
MAX_FILE_BYTES = 500_000_000
_TRIES = 5
# Text may come first. If the text is a whole message and a prompt, no file will follow.
_FIRST_BLOCK = re.compile(
    rb"([\x01\x02])\x00\xff|\x02([^\x00-\x03]*?)(?:\x03[\s\x02]*[A-Z]?=|[\r\n][A-Z]?=+>*\s*\x03)"
)


class TransferError(Exception):
    """The file did not arrive whole."""


class NotSent(Exception):
    """The relay answered with this text, and no file."""


def block(number: int, data: bytes) -> bytes:
    """Frame 128 or 1024 bytes."""
    start = SOH if len(data) == SIZES[SOH] else STX
    crc = binascii.crc_hqx(data, 0).to_bytes(2, "big")
    return start + bytes([number % 256, 255 - number % 256]) + data + crc


def receive(
    port: Port,
    announce: Callable[[int], None] = lambda size: None,
    progress: Callable[[float], None] = lambda share: None,
) -> tuple[str, bytes]:
    """The name and content of the file that the other side is about to send."""
    name, _, details = _header(port).partition(b"\0")
    size = re.match(rb"\d+", details)
    if not name or not size:
        raise TransferError("it sent no file name and size")
    if int(size[0]) > MAX_FILE_BYTES:
        raise TransferError(f"it is larger than {MAX_FILE_BYTES} bytes")
    announce(int(size[0]))
    port.write(ACK + POLL)
    content = _content(port, int(size[0]), progress)
    # The file is whole by now, so nothing that goes wrong with the closing header may lose it.
    with suppress(OSError, NotSent, TransferError):
        port.write(ACK)
        _header(port)
        port.write(ACK)
    return name.decode("latin-1"), content


def _header(port: Port) -> bytes:
    """Block 0. The sender may miss a poll that comes before it is ready."""
    silences = 0
    for _ in range(_TRIES):
        port.write(POLL)
        try:
            start = port.until(_FIRST_BLOCK)
        except TimeoutError:
            if (silences := silences + 1) == 2:
                raise
            continue
        if start[1] is None:
            raise NotSent(" ".join(start[2].decode("latin-1").split()))
        framed = start[0] + port.take(SIZES[start[1]] + 2)
        if framed == block(0, framed[3:-2]):
            return framed[3:-2]
    raise TransferError("its header kept arriving damaged")


def _content(port: Port, size: int, progress: Callable[[float], None]) -> bytes:
    content, wanted, setbacks = bytearray(), 1, 0
    while setbacks < _TRIES:
        start = port.take(1)
        if start == EOT and len(content) >= size:
            return bytes(content[:size])
        if start == CAN:
            raise TransferError("the relay cancelled it")
        framed = start + port.take(SIZES[start] + 4) if start in SIZES else b""
        if not framed or framed != block(framed[1], framed[3:-2]):
            setbacks += 1
            port.discard()
            port.write(NAK)
        elif framed[1] == wanted % 256 and len(content) < size:
            content += framed[3:-2]
            wanted, setbacks = wanted + 1, 0
            port.write(ACK)
            progress(min(1.0, len(content) / size))
        elif framed[1] == (wanted - 1) % 256:  # It missed our answer to this one.
            setbacks += 1
            port.write(ACK + POLL if wanted == 1 else ACK)
        else:
            raise TransferError(f"block {wanted} is out of order")
    raise TransferError(f"block {wanted} kept arriving damaged, {len(content)} of {size} bytes in")
