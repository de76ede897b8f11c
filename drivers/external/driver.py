"""A source that hiltest cannot drive: it exports the event, and the operator plays it."""

import json
import re
import socket
from typing import Any, Literal

from pydantic import Field

from hiltest.bench.instruments import Connection, ExternalSource, Identity
from hiltest.errors import InstrumentError, LimitError
from hiltest.files import FileModel
from hiltest.signals import ENDS, INPUTS, Stimulus

from ..common import bad_setup, read_options, twice
from . import export


class Options(FileModel):
    """See docs/drivers.md."""

    timing_uncertainty_us: float = Field(gt=0)
    format: Literal["comtrade", "states"] = "comtrade"
    folder: str = "export"
    rate_hz: float | None = Field(None, ge=1000)
    revision: Literal[1999, 2013] = 1999
    data_type: Literal["ASCII", "BINARY", "BINARY32", "FLOAT32"] | None = None
    maker: str = "External"
    model: str = "source"
    serial: str = "unknown"


class External(ExternalSource):
    """With no address it asks the operator; with the emulator's, that stands in for both."""

    def __init__(self, connection: Connection) -> None:
        super().__init__(connection)
        self._options = options = read_options(Options, connection)
        if options.revision == 1999 and options.data_type in ("BINARY32", "FLOAT32"):
            raise bad_setup(connection, f"data_type: {options.data_type} needs revision = 2013")
        emulator = re.fullmatch(r"emulator://127\.0\.0\.1:(\d{1,5})", connection.address)
        if connection.address and not emulator:
            raise bad_setup(connection, "address: leave it out, since an operator runs this source")
        for channel in connection.channels:
            if channel not in [f"{end}.{name}" for end in ENDS for name in INPUTS]:
                raise bad_setup(connection, f'"{channel}" is not a relay input, like "S.VA"')
        if connection.locked:
            raise bad_setup(connection, "timebase: hiltest cannot confirm that this one is locked")
        self._port = int(emulator[1]) if emulator else None
        self._loaded = self._confirmed_off = False

    def connect(self) -> Identity:
        self.off()
        options = self._options
        serial = options.serial if self._port is None else str(self._emulator("identify"))
        return Identity(maker=options.maker, model=options.model, serial=serial)

    def timing_uncertainty_s(self) -> float:
        return self._options.timing_uncertainty_us * 1e-6

    def load(self, stimulus: Stimulus, trigger_s: float) -> None:
        options, self._loaded = self._options, False
        folder = (self.connection.folder / options.folder).resolve()
        if not stimulus.start_s < trigger_s < min(stimulus.arrival_s.values()):
            raise self._error("its trigger must come within the pre-fault")
        try:
            export.remove_old(folder)
            if options.format == "states":
                files = export.write_states(stimulus, trigger_s, folder)
            else:
                files = export.write_comtrade(
                    stimulus,
                    trigger_s,
                    folder,
                    options.rate_hz,
                    options.revision,
                    options.data_type,
                )
        except OSError as error:
            raise self._error(f"cannot write in {folder}: {error.strerror}") from None
        except LimitError as error:
            raise LimitError(f"{self.connection.name}: {error}") from None
        marker = "trigger column" if options.format == "states" else "TRIG channel"
        self._instruct(
            f"load {', '.join(file.name for file in files)} from {folder}, and make its trigger "
            f"output follow the {marker}. Do not start it yet. Is it ready?",
            "load",
            [str(file) for file in files],
        )
        self._loaded = True

    def start(self, *, on_pulse: bool = False) -> None:
        loaded, self._loaded = self._loaded, False
        if not loaded:
            raise self._error("has nothing loaded")
        if on_pulse and self._port is None:
            raise bad_setup(self.connection, "an operator cannot start it on one chosen second")
        self._confirmed_off = False
        self._instruct(
            "the bench is armed, so play it once now. Has it finished, with its outputs off?",
            "start",
            on_pulse,
        )
        self._confirmed_off = True

    def done(self) -> bool:
        return self._confirmed_off if self._port is None else bool(self._emulator("idle"))

    def off(self) -> None:
        self._loaded = False
        if self._port is not None:
            twice(lambda: self._emulator("off"))
        elif not self._confirmed_off:
            self._instruct("switch its outputs off. Are they off?", "off")
            self._confirmed_off = True

    def is_off(self) -> bool:
        return twice(self.done)

    def close(self) -> None:
        self._loaded = self._confirmed_off = False

    def _instruct(self, words: str, *action: object) -> None:
        """Tell the operator in words, or the emulator by `action`."""
        if self._port is not None:
            self._emulator(*action)
            return
        agreed = self.connection.prompt(f"{self.connection.name}: {words}")
        self.connection.trace(f"> {words} < {'yes' if agreed else 'no'}")
        if not agreed:
            raise self._error(f'no operator answered yes to "{words}"')

    def _emulator(self, *action: object) -> Any:
        timeout_s = self.connection.timeout_s * (3 if action[0] == "load" else 1)
        try:
            with (
                socket.create_connection(("127.0.0.1", self._port or 0), timeout_s) as link,
                link.makefile("rb") as replies,
            ):
                link.sendall(json.dumps(action).encode() + b"\n")
                reply = json.loads(replies.readline())
        except (OSError, OverflowError, ValueError) as error:
            raise self._error(f"no answer to {action[0]}: {error}") from None
        self.connection.trace(f"> {action[0]} < {reply}")
        if "error" in reply:
            raise self._error(f"cannot {action[0]}: {reply['error']}")
        return reply["value"]

    def _error(self, problem: str) -> InstrumentError:
        return InstrumentError(self.connection.name, problem)
