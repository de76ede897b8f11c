"""A strict SCPI parser with an error queue, under the generators' and oscilloscopes' emulators."""

import math
import re
import socket
import threading
import time
from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from typing import Any, BinaryIO

from hiltest.sim.ports import Emulator, Wiring

from ..loopback import HOST, LoopbackServer, ignore, reset_on_close

_QUEUE_DEPTH = 20
_MAX_BLOCK_BYTES = 1 << 26
_ERRORS = {
    -104: "Data type error",
    -108: "Parameter not allowed",
    -109: "Missing parameter",
    -113: "Undefined header",
    -114: "Header suffix out of range",
    -161: "Invalid block data",
    -200: "Execution error",
    -221: "Settings conflict",
    -222: "Data out of range",
    -223: "Too much data",
    -224: "Illegal parameter value",
    -310: "System error",
    -350: "Queue overflow",
    -363: "Input buffer overrun",
}


class ScpiError(Exception):
    """An entry for the error queue."""

    def __init__(self, code: int, text: str = "") -> None:
        super().__init__(f'{code:+d},"{text or _ERRORS[code]}"')


@dataclass(frozen=True)
class Call:
    """One parsed command."""

    channel: int
    text: str
    block: bytes | None


Parser = Callable[[str], Any]
Handler = Callable[[Call], str | bytes | None]


def number(low: float, high: float) -> Parser:
    """Accepts a number in a range."""

    def parse(text: str) -> float:
        if not re.fullmatch(r"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?", text, re.IGNORECASE):
            raise ScpiError(-104)
        if not low <= float(text) <= high:
            raise ScpiError(-222)
        return float(text)

    return parse


def word(*choices: str) -> Parser:
    """Accepts the short or long form of a choice such as EXTernal, and gives the short."""

    def parse(text: str) -> str:
        for choice in choices:
            short = re.sub("[a-z]", "", choice)
            if text.upper() in (short, choice.upper()):
                return short
        raise ScpiError(-224)

    return parse


def switch(text: str) -> bool:
    """Accepts a boolean."""
    return word("0", "1", "OFF", "ON")(text) in ("1", "ON")


def ohms(text: str) -> float:
    """Accepts a load."""
    return math.inf if text.upper() in ("INF", "INFINITY") else number(1, 10_000)(text)


@cache
def _pattern(header: str) -> re.Pattern[str]:
    """Compile a header as manuals write it; # stands for the channel."""
    text = header.replace("*", r"\*").replace("?", r"\?").replace("[", "(?:").replace("]", ")?")
    text = re.sub("[a-z]+", lambda tail: f"(?:{tail[0].upper()})?", text)
    return re.compile(text.replace("#", r"(\d*)"))


class ScpiEmulator(Emulator):
    """Faults: an error or overflow refuses the message's commands and fills the queue."""

    no_error: str
    channel_count = 2
    settings: Mapping[str, tuple[str, Parser, Any]]
    """Header: the key in `state`, its parser, and its value after a reset."""

    def __init__(self, name: str, wiring: Wiring, options: Mapping[str, Any], serial: str) -> None:
        super().__init__(name, wiring, options, serial)
        self.intake_bytes_per_s = math.inf
        """How fast it takes in a block of data."""
        self.errors: list[str] = []
        self.state: dict[int, dict[str, Any]] = {}
        """By channel. Settings of the whole instrument are kept with channel 1."""
        self.server = LoopbackServer(name, self._serve)
        self._lock = threading.Lock()
        self._handlers: dict[str, Handler] = {
            "*RST": lambda call: self.reset(),
            "*CLS": lambda call: self.errors.clear(),
            "SYSTem:ERRor?": lambda call: self.errors.pop(0) if self.errors else self.no_error,
            **self._commands(),
        }
        self.reset()

    @abstractmethod
    def _commands(self) -> dict[str, Handler]:
        """The commands that are more than a setting."""

    def reset(self) -> None:
        """Return to the power-on settings."""
        defaults = {key: default for key, _, default in self.settings.values()}
        self.state = {channel: dict(defaults) for channel in (1, 2, 3, 4)}

    def start(self) -> str:
        return f"TCPIP::{HOST}::{self.server.start()}::SOCKET"

    def stop(self) -> None:
        self.server.stop()

    def _serve(self, client: socket.socket) -> None:
        held, late = b"", False
        with client.makefile("rb") as stream:
            while message := _read_message(stream):
                fault = self.faults.next()
                if fault == "dropped":
                    return reset_on_close(client)
                if fault == "timeout":
                    return ignore(client)
                if message[1]:
                    time.sleep(len(message[1]) / self.intake_bytes_per_s)
                with self._lock:
                    if fault == "error":
                        self._log(ScpiError(-310))
                    for _ in range(_QUEUE_DEPTH + 1 if fault == "overflow" else 0):
                        self._log(ScpiError(-363))
                    reply = self._execute(*message, refuse=fault in ("error", "overflow"))
                self._after_message()
                # A late reply comes only when the next message does, in place of its own.
                late = late or fault == "late-reply"
                if held:
                    client.sendall(held)
                    held = b""
                if reply and late:
                    held, late = reply, False
                elif reply:
                    client.sendall(reply)

    def _after_message(self) -> None:
        """For calls to the wiring, which must not be made with the lock held."""

    def _log(self, error: ScpiError) -> None:
        if len(self.errors) < _QUEUE_DEPTH:
            self.errors.append(str(error))
        else:
            self.errors[-1] = str(ScpiError(-350))

    def _execute(self, message: str, block: bytes | None, refuse: bool) -> bytes:
        replies, path = [], ""
        for unit in filter(None, (part.strip() for part in message.split(";"))):
            header, _, text = unit.partition(" ")
            if header[0] != "*":
                header = header[1:] if header[0] == ":" else path + header
                path = header[: header.rfind(":") + 1]
            if refuse and not header.endswith("?"):
                continue
            try:
                reply = self._dispatch(header.upper(), text.strip(), block)
            except ScpiError as error:
                self._log(error)
                break
            if reply is not None:
                replies.append(reply.encode() if isinstance(reply, str) else reply)
        return b";".join(replies) + b"\n" if replies else b""

    def _dispatch(self, header: str, text: str, block: bytes | None) -> str | bytes | None:
        query = header.endswith("?")
        if query and text:
            raise ScpiError(-108)
        for name, handler in self._handlers.items():
            if match := _pattern(name).fullmatch(header):
                return handler(Call(self._channel(match), text, block))
        for name, (key, parse, _) in self.settings.items():
            if match := _pattern(name).fullmatch(header.removesuffix("?")):
                state = self.state[self._channel(match)]
                if query:
                    return _format(state[key])
                if not text:
                    raise ScpiError(-109)
                changed = state | {key: parse(text)}
                self._validate(changed, key)
                state.update(changed)
                return None
        raise ScpiError(-113)

    def _validate(self, state: dict[str, Any], key: str) -> None:
        """Refuse a value of `key` that conflicts with the rest of the channel's settings."""

    def _channel(self, match: re.Match[str]) -> int:
        channel = int(match[1] or 1) if match.re.groups else 1
        if not 1 <= channel <= self.channel_count:
            raise ScpiError(-114)
        return channel


def _format(value: object) -> str:
    if isinstance(value, bool):
        return str(int(value))
    if isinstance(value, int | float):
        return f"{min(value, 9.9e37):+.15E}"
    return str(value)


def _read_message(stream: BinaryIO) -> tuple[str, bytes | None] | None:
    """A message and its block, which is read by length because it may hold line feeds."""
    line, block = stream.readline(_MAX_BLOCK_BYTES), None
    if header := re.match(rb"([^#]*)#([1-9])", line):
        start = header.end() + int(header[2])
        digits = line[header.end() : start]
        if digits.isdigit() and int(digits) < _MAX_BLOCK_BYTES:
            end = start + int(digits)
            if len(line) <= end:
                line += stream.read(end - len(line)) + stream.readline(_MAX_BLOCK_BYTES)
            line, block = header[1] + line[end:], line[start:end]
    return (line.decode("latin-1"), block) if line.endswith(b"\n") else None
