"""An SEL relay's ASCII port, through pySerial. It goes no higher than access level 1."""

import os
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from typing import Literal, TypeVar

from pydantic import Field

from hiltest.bench.instruments import Connection, EventSummary, Identity, RelayEvent, RelayLink
from hiltest.errors import InstrumentError, warn
from hiltest.files import FileModel

from ..common import bad_setup, read_options
from . import reports, ymodem
from .port import Port

Report = TypeVar("Report")

_PROMPT = rb"[A-Z]?={1,2}>{0,2}"
# A message lies between STX and ETX, with the prompt on either side of the ETX.
_MESSAGE = re.compile(
    rb"\x02([^\x02\x03]*)(?:\x03[\s\x02\x11\x13]*%s|[\r\n]%s[\s\x11\x13]*\x03)" % (_PROMPT, _PROMPT)
)
_PASSWORD_OR_MESSAGE = re.compile(rb"Password: *\?|" + _MESSAGE.pattern)
_REFUSAL = re.compile(
    r"^\s*(Invalid [\w ]+?|Command (?:Unavailable|Aborted).*?|.*\b(?:Denied|does not exist))\s*$",
    re.IGNORECASE | re.MULTILINE,
)
_NO_FILE = "does not exist"
_READY = re.compile(rb"[\r\n\x02\x03]%s" % _PROMPT)
_LONG_TRANSFER_S = 120
_LOGGED_OUT = "invalid access level"
_MAX_UNASKED = 20


class Options(FileModel):
    """See docs/drivers.md."""

    password_env: str = Field("HILTEST_SEL_PASSWORD", pattern=r"^[A-Za-z_]\w*$")
    baud: int = Field(9600, ge=300, le=4_000_000)
    rtscts: bool = False
    telnet: bool = False
    date_order: Literal["mdy", "ymd", "dmy"] = "mdy"
    asserted: tuple[str, ...] = ("Asserted",)
    deasserted: tuple[str, ...] = ("Deasserted",)
    events_folder: str = Field("EVENTS", pattern=r"^[A-Za-z_]\w*$")
    directory_timeout_s: float | None = Field(None, gt=0, le=600)
    quote_names: bool = False
    settings_file: str = Field("SET_ALL.TXT", pattern=r"^[\w.]{1,40}$")


class SelAscii(RelayLink):
    """The address is a serial port, such as COM3, or socket://host:port."""

    def __init__(self, connection: Connection) -> None:
        super().__init__(connection)
        self._options = read_options(Options, connection)
        # Not pySerial's other URLs: spy:// would log the password, and hwgrep:// searches.
        if not re.fullmatch(r"socket://[^/?\s]+:\d+|(?!.*://).+", connection.address):
            raise bad_setup(connection, "address: give a serial port or socket://host:port")
        self._port: Port | None = None
        self._echoes = False
        self._login_failed = False

    def connect(self) -> Identity:
        self._drop()
        with self._talking("ID"):
            self._login()
            return self._identity

    def reset_targets(self) -> None:
        self._report("TAR R", "", str)

    def events(self) -> list[RelayEvent]:
        return self._events("SER")

    def recent_events(self, count: int) -> list[RelayEvent]:
        return self._events(f"SER {count:d}")

    def _events(self, command: str) -> list[RelayEvent]:
        options = self._options
        states = {word.lower(): False for word in options.deasserted}
        states |= {word.lower(): True for word in options.asserted}
        return self._report(
            command,
            r"ELEMENT|No SER Data",
            lambda reply: reports.read_events(reply, options.date_order, states),
        )

    def summary(self) -> EventSummary | None:
        return self._report("CHI", r'"REC_NUM"|"No Data Available"', reports.read_summary)

    def event_files(self) -> list[str]:
        options = self._options
        # Real relays take 5 to 15 s to list a folder.
        timeout_s = options.directory_timeout_s or 10 * self.connection.timeout_s
        command = f"FILE DIR {options.events_folder}"
        return self._report(command, "", reports.read_directory, timeout_s, harmless=_NO_FILE)

    def settings(self) -> str:
        """Its file of all settings, or else the header of its newest event."""
        name = self._options.settings_file
        content = self._read("SETTINGS", name, may_lack=True)
        if not content:
            headers = [one for one in self.event_files() if one.upper().endswith(".HDR")]
            if not headers:
                return ""
            name, content = headers[-1], self.download(headers[-1])
            warn(f"{self.connection.name}: its settings are taken from its newest event, {name}")
        return content.decode("latin-1")

    def download(self, name: str) -> bytes:
        return self.download_with_progress(name, lambda share: None)

    def download_with_progress(self, name: str, progress: Callable[[float], None]) -> bytes:
        if not re.fullmatch(reports.FILE_NAME, name, re.ASCII):
            raise self._error(f"{name!r} is not the name of an event file")
        return self._read(self._options.events_folder, name, progress)

    def _read(
        self,
        folder: str,
        name: str,
        progress: Callable[[float], None] = lambda share: None,
        may_lack: bool = False,
    ) -> bytes:
        spelt = f'"{name}"' if " " in name and self._options.quote_names else name
        command = f"FILE READ {folder} {spelt}"
        with self._talking(command):
            try:
                try:
                    sent, content = self._transfer(command, name, progress)
                except ymodem.NotSent as answer:
                    if _LOGGED_OUT not in str(answer).lower():
                        raise
                    self._login()
                    sent, content = self._transfer(command, name, progress)
            except ymodem.NotSent:
                if may_lack:
                    return b""
                raise
            if sent.upper().rpartition("/")[2] != name.upper():
                raise self._error(f"sent {sent!r} when asked for {name}")
            self.connection.trace(f"< {name}, {len(content)} bytes")
            try:  # The sender may swallow anything that comes before its prompt.
                self._line.until(_READY)
            except OSError:
                self._drop()
            return content

    def close(self) -> None:
        # A serial port would stay at level 1 for whoever comes next.
        if self._port is not None:
            with suppress(OSError):
                self.connection.trace("> QUI")
                self._port.write(b"QUI\r\n")
        self._drop()

    @property
    def _line(self) -> Port:
        assert self._port is not None
        return self._port

    @contextmanager
    def _talking(self, command: str) -> Iterator[None]:
        """Open the port if need be. Any failure closes it, so the next use starts in step."""
        options, connection = self._options, self.connection
        if self._login_failed:  # It may still be asking, and would take any line as a password.
            raise self._failed_login()
        try:
            if self._port is None:
                self._port = Port(
                    connection.address,
                    options.baud,
                    options.rtscts,
                    options.telnet,
                    connection.timeout_s,
                )
                self._synchronise()
            yield
        except BaseException as error:
            self._drop()
            if isinstance(error, TimeoutError):
                waited_s = error.args[0] if error.errno is None and error.args else None
                if not isinstance(waited_s, int | float):
                    waited_s = connection.timeout_s
                problem = f"no answer from {connection.address} within {waited_s:g} s"
                problem += f" to {command}"
            elif isinstance(error, ymodem.NotSent):
                problem = f"answers {command} with {str(error)[:80]!r}"
            elif isinstance(error, ymodem.TransferError):
                problem = f"{command} failed: {error}"
            elif isinstance(error, OSError | ValueError):
                problem = f"cannot talk to {connection.address}: {error}"
            else:
                raise
            connection.trace(f"! {problem}")
            raise self._error(problem) from None

    def _drop(self) -> None:
        port, self._port = self._port, None
        if port is not None:
            with suppress(OSError):
                port.write(ymodem.CAN * 2)
            port.close()

    def _synchronise(self) -> None:
        """Cancel any report, transfer, dialog or half line. Old replies all come before ID's."""
        self._echoes = False
        self._line.write(ymodem.CAN * 2 + b"\r\n")
        self._send("ID")
        for _ in range(_MAX_UNASKED):
            message = self._line.until(_MESSAGE)
            if b'"FID=' in message[1]:
                self._echoes = b"ID\r" in message.string[: message.start()]
                self._identity = reports.read_identity(self._heard(message[1]))
                return
        raise self._error("does not answer ID as an SEL relay does")

    def _send(self, command: str) -> None:
        self._line.discard()
        self.connection.trace(f"> {command}")
        self._line.write(f"{command}\r\n".encode())
        if self._echoes:  # Whatever comes before the echo was not asked for.
            self._line.until(re.compile(re.escape(command.encode()) + rb"[\r\n]"))

    def _heard(self, message: bytes) -> str:
        text = message.translate(None, b"\x00\x11\x13").decode("latin-1")
        self.connection.trace(f"< {' '.join(text.split())[:300]}")
        return text

    def _ask(self, command: str, expected: str, timeout_s: float = 0) -> str:
        """The message that holds `expected`, or a refusal. Others were not asked for.

        Where the layout is unknown, `expected` is empty: take all that precedes an ID's answer.
        """
        self._send(command)
        heard: list[str] = []
        while len(heard) < _MAX_UNASKED:
            reply = self._heard(self._line.until(_MESSAGE, timeout_s)[1])
            if expected:
                if _REFUSAL.search(reply) or re.search(expected, reply, re.IGNORECASE):
                    return reply
            elif not heard:
                self.connection.trace("> ID")
                self._line.write(b"ID\r\n")
            elif '"FID=' in reply:
                return "\n".join(heard)
            heard.append(reply)
            if _REFUSAL.search(reply):  # The slow part is over.
                timeout_s = 0
        raise self._error(f"sends other messages, and no answer to {command}")

    def _report(
        self,
        command: str,
        expected: str,
        read: Callable[[str], Report],
        timeout_s: float = 0,
        harmless: str = "",
    ) -> Report:
        """Ask and read. A refusal that ends in `harmless` is read like any other answer."""
        with self._talking(command):
            reply = self._ask(command, expected, timeout_s)
            if _LOGGED_OUT in reply.lower():  # It logs an idle port out.
                self._login()
                reply = self._ask(command, expected, timeout_s)
            refusal = _REFUSAL.search(reply)
            if refusal and not (harmless and refusal[1].lower().endswith(harmless)):
                raise self._error(f"answers {command} with {refusal[1]!r}")
            try:
                return read(reply)
            except ValueError as error:
                raise self._error(f"its answer to {command} cannot be read: {error}") from None

    def _transfer(
        self, command: str, name: str, progress: Callable[[float], None]
    ) -> tuple[str, bytes]:
        def announce(size: int) -> None:
            baud = self._options.baud
            if "://" not in self.connection.address and size * 10 / baud > _LONG_TRANSFER_S:
                warn(
                    f"{self.connection.name}: {name} has {size / 1e6:.1f} MB, and takes about "
                    f"{size * 10 / baud / 60:.0f} minutes at {baud} baud; raise `baud` here and "
                    "on the relay, or use its Ethernet port"
                )

        self._send(command)
        try:
            return ymodem.receive(self._line, announce, progress)
        except ymodem.NotSent:
            self._synchronise()  # Our poll is now the start of a command line.
            raise

    def _login(self) -> None:
        variable = self._options.password_env
        self._send("ACC")
        if (answer := self._login_answer()) is None:
            password = os.environ.get(variable, "")
            if not re.fullmatch(r"[ -~]{1,64}", password):
                raise self._error(
                    f"asks for a password: put the level 1 password, in printable ASCII, "
                    f"in the environment variable {variable}"
                )
            # Until the relay says otherwise. Its answer is never quoted: it may hold an echo.
            self._login_failed = True
            self.connection.trace("> <password>")
            self._line.write(f"{password}\r\n".encode())
            if "Level 1" not in (self._login_answer() or ""):
                raise self._failed_login()
        elif "Level 1" not in answer:
            raise self._error(f"answers ACC with {' '.join(answer.split())[:80]!r}")
        self._login_failed = False
        self.connection.trace("< Level 1")

    def _login_answer(self) -> str | None:
        """None if it asks for a password."""
        for _ in range(_MAX_UNASKED):
            if (message := self._line.until(_PASSWORD_OR_MESSAGE)[1]) is None:
                return None
            text = message.decode("latin-1")
            if "Level 1" in text or _REFUSAL.search(text):
                break
        return text

    def _failed_login(self) -> InstrumentError:
        return self._error(
            "the login failed, and is not tried again because three failures lock the port; "
            f"check the level 1 password in {self._options.password_env}"
        )

    def _error(self, problem: str) -> InstrumentError:
        return InstrumentError(self.connection.name, problem)
