"""The ASCII port of a simulated relay, on a loopback socket."""

import select
import socket
import time
from collections.abc import Mapping
from datetime import datetime
from typing import Any, Literal

from hiltest.sim.ports import Emulator, Fault, Wiring

from ..loopback import HOST, LoopbackServer, ignore, reset_on_close
from .reports import checksum
from .ymodem import ACK, CAN, EOT, POLL, block

_FID = "hiltest-reference-relay-R000-V0-Z000000-D20000101"
_SER_ROWS = 1000
_HISTORY_ROWS = 100
_NO_FILE = "File specified does not exist"
_SETTINGS = "SET_ALL.TXT"
_ENDINGS = {
    "own-frame": "\x03\x02\r\n{}\x03",
    "in-frame": "\r\n{}\x03",
    "unframed": "\x03\r\n{}",
}
_LABELS = "REC_NUM REF_NUM MONTH DAY YEAR HOUR MIN SEC MSEC EVENT LOCATION TARGETS"


class SelAsciiEmulator(Emulator):
    """Faults: an error garbles a command or block, and an overflow cuts the reply short."""

    def __init__(self, name: str, wiring: Wiring, options: Mapping[str, Any], serial: str) -> None:
        super().__init__(name, wiring, options, serial)
        self.password: str | None = None
        """None disables the password, as a relay's jumper does."""
        self.failed_logins = 0
        self.level = 0
        self.echo = True
        self.prompt: Literal["own-frame", "in-frame", "unframed"] = "own-frame"
        """Where the prompt comes. Older relays put it inside the reply's frame, or after it."""
        self.directory_s = 0.0
        """How long FILE DIR takes; 5 to 15 s on real relays."""
        self.lists_settings = True
        """Whether it has a SETTINGS folder, as the 400 series does."""
        self.unsolicited = ""
        """A message to send before each reply, as a port with AUTO = Y may."""
        self.server = LoopbackServer(name, lambda client: _Terminal(self, client).run())

    def start(self) -> str:
        return f"socket://{HOST}:{self.server.start()}"

    def stop(self) -> None:
        self.server.stop()

    def answer(self, words: list[str]) -> list[str]:
        """The lines of the reply to a command that needs no dialog."""
        folder = self.options.get("events_folder", "EVENTS").upper()
        match words:
            case []:
                return []
            case ["ID"]:
                fields = {"FID": _FID, "DEVID": "EMULATOR", "SERIALNO": self.serial}
                return [_compressed(f"{key}={value}") for key, value in fields.items()]
            case ["QUI"]:
                self.level = 0
                return self.header()
            case ["TAR" | "SER" | "CHI" | "FIL", *_] if self.level < 1:
                return ["Invalid Access Level"]
            case ["TAR", "R"]:
                self.wiring.relay(self.name).reset_targets()
                return ["Targets Reset"]
            case ["SER"]:
                return self._events(_SER_ROWS)
            case ["SER", count] if count.isdecimal() and int(count):
                return self._events(min(int(count), _SER_ROWS))
            case ["CHI"]:
                return self._history()
            case ["FIL", "DIR", name] if name == folder:
                time.sleep(self.directory_s)
                if names := self.wiring.relay(self.name).file_names():
                    return [f"{name:<20} R" for name in ["CHISTORY.TXT", *names]]
                return [_NO_FILE]
            case ["FIL", "DIR", _] | ["FIL", "READ", _, _, *_]:
                return [_NO_FILE]
        return ["Invalid Command"]

    def file(self, words: list[str]) -> tuple[str, bytes] | None:
        """The file that a command asks for, if it may have it."""
        folder = self.options.get("events_folder", "EVENTS").upper()
        if self.level and self.lists_settings and words == ["FIL", "READ", "SETTINGS", _SETTINGS]:
            return _SETTINGS, self.wiring.relay(self.name).settings().encode("latin-1", "replace")
        if self.level < 1 or words[:3] != ["FIL", "READ", folder]:
            return None
        relay = self.wiring.relay(self.name)
        wanted = " ".join(words[3:])
        if len(words) > 4 and self.options.get("quote_names"):
            wanted = wanted[1:-1]
        names = [name for name in relay.file_names() if name.upper() == wanted]
        return (names[0], relay.file(names[0])) if names else None

    def header(self) -> list[str]:
        """What most reports begin with."""
        return [f"EMULATOR    Date: {self._date(datetime.now())}", ""]

    def _date(self, at: datetime) -> str:
        parts = {"y": f"{at:%Y}", "m": f"{at:%m}", "d": f"{at:%d}"}
        return "/".join(parts[key] for key in self.options.get("date_order", "mdy"))

    def _events(self, count: int) -> list[str]:
        events = self.wiring.relay(self.name).events()[-count:]
        if not events:
            return ["No SER Data"]
        states = [self.options.get(key, [key.title()])[0] for key in ("deasserted", "asserted")]
        rows = [
            f"{len(events) - index:<5}{self._date(event.time)}  {event.time:%H:%M:%S.%f}  "
            f"{event.element:<16} {states[event.asserted]}"
            for index, event in enumerate(events)
        ]
        return [*self.header(), f"{'#':<5}{'DATE':<12}{'TIME':<17}{'ELEMENT':<17}STATE", *rows]

    def _history(self) -> list[str]:
        history = self.wiring.relay(self.name).history()[-_HISTORY_ROWS:]
        if not history:
            return [_compressed("No Data Available")]
        lines = [_compressed("FID"), _compressed(_FID), _compressed(*_LABELS.split())]
        for index, event in enumerate(reversed(history), 1):
            at = event.time
            when = at.month, at.day, at.year, at.hour, at.minute, at.second, at.microsecond // 1000
            location = "$$$$$$" if event.location is None else round(float(event.location), 3)
            what = event.fault_type, location, " ".join(event.targets)
            lines.append(_compressed(index, event.number, *when, *what))
        return lines


def _compressed(*fields: object) -> str:
    text = "".join(f'"{field}",' if isinstance(field, str) else f"{field}," for field in fields)
    return text + checksum(text)


class _Terminal:
    """One connection. Each command line, password and Ymodem answer is an exchange."""

    def __init__(self, relay: SelAsciiEmulator, client: socket.socket) -> None:
        self._relay = relay
        self._client = client
        self._fault: Fault | None = None
        self._held = b""

    def run(self) -> None:
        self._relay.level = 0
        while True:
            if (line := self._read_line()) is None:
                continue
            if self._relay.echo:
                self._send(f"{line}\r\n".encode("latin-1"), whole=True)
            words = ("?" + line if self._fault == "error" else line).upper().split()
            words[:1] = [word[:3] for word in words[:1]]
            if words == ["ACC"]:
                self._log_in()
            elif file := self._relay.file(words):
                self._send_file(*file)
            else:
                self._reply(self._relay.answer(words))

    def _byte(self) -> bytes:
        if not (byte := self._client.recv(1)):
            raise ConnectionError
        if self._held and byte != b"\n":  # A late reply comes when the other side speaks again.
            self._client.sendall(self._held)
            self._held = b""
        return byte

    def _count_exchange(self) -> None:
        self._fault = self._relay.faults.next()
        if self._fault == "dropped":
            reset_on_close(self._client)
        elif self._fault == "timeout":
            ignore(self._client)
        else:
            return
        raise ConnectionError

    def _read_line(self) -> str | None:
        """None if it is cancelled."""
        line = b""
        while (byte := self._byte()) != b"\r":
            if byte == CAN:
                return None
            line = (line + byte)[-200:]
        self._count_exchange()
        return line.decode("latin-1").lstrip("\n")

    def _send(self, data: bytes, whole: bool = False) -> None:
        if self._fault == "overflow" and not whole:
            data = data[: len(data) // 2]
        if self._relay.options.get("telnet"):
            data = b"\xff\xfb\x01" + data.replace(b"\xff", b"\xff\xff")
        if self._fault == "late-reply":
            self._held += data
        else:
            self._client.sendall(data)

    def _reply(self, lines: list[str]) -> None:
        prompt = "=>" if self._relay.level else "="
        end = _ENDINGS[self._relay.prompt].format(prompt)
        messages = [[self._relay.unsolicited], lines] if self._relay.unsolicited else [lines]
        text = "".join("\x02\r\n" + "".join(f"{x}\r\n" for x in each) + end for each in messages)
        self._send(text.encode("latin-1", "replace"))

    def _log_in(self) -> None:
        relay = self._relay
        while relay.password is not None:
            if relay.failed_logins >= 3:
                return self._reply(["Invalid Password", "Access Temporarily Denied"])
            self._send(b"\r\nPassword: ? ")
            if (line := self._read_line()) is None:
                return None
            self._send(b"*" * len(line) + b"\r\n", whole=True)
            if line == relay.password and self._fault != "error":
                break
            relay.failed_logins += 1
            self._send(b"Invalid Password\r\n")
        relay.level, relay.failed_logins = 1, 0
        return self._reply([*relay.header(), "Level 1"])

    def _send_file(self, name: str, content: bytes) -> None:
        header = f"{name}\0{len(content)}".encode("latin-1").ljust(128, b"\0")
        data = [
            block(start // 1024 + 1, content[start : start + 1024].ljust(1024, b"\x1a"))
            for start in range(0, len(content), 1024)
        ]
        self._send(b"Ready to send file\r\n")
        for batch in ([block(0, header)], [*data, EOT], [block(0, bytes(128))]):
            if self._await_answer() != POLL or not all(map(self._deliver, batch)):
                return
        # A Ymodem sender may swallow whatever follows the last ACK, as lrzsz does.
        while select.select([self._client], [], [], 0.003)[0]:
            self._byte()
        self._reply(["Transfer Complete"])

    def _await_answer(self) -> bytes:
        while (byte := self._byte()) == b"\n":
            pass
        self._count_exchange()
        return byte

    def _deliver(self, framed: bytes) -> bool:
        for _ in range(10):
            damaged = framed[:-1] + bytes([framed[-1] ^ 0x40])
            self._send(damaged if self._fault == "error" else framed)
            if (answer := self._await_answer()) in (ACK, CAN):
                return answer == ACK
        return False
