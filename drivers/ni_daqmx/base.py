"""What the three NI-DAQmx drivers share: names, identity, clocks and triggers."""

import re
from abc import abstractmethod
from collections.abc import Iterable, Sequence
from typing import Annotated, Any

from nidaqmx import constants
from pydantic import AfterValidator, Field

from hiltest.bench.instruments import Connection, Edge, Identity, Instrument
from hiltest.errors import InstrumentError
from hiltest.files import FileModel

from ..common import bad_setup
from .session import RESERVED, DeviceError, Session

DEVICE = r"[A-Za-z0-9][A-Za-z0-9_-]*"


def spelt(pattern: str, example: str) -> AfterValidator:
    """Checks one name: NI-DAQmx would read a comma or a colon in it as a list."""

    def check(text: str) -> str:
        if not re.fullmatch(pattern, text, re.IGNORECASE):
            raise ValueError(f"{text!r} is not spelt like {example}")
        return text

    return AfterValidator(check)


Terminal = Annotated[str, spelt(rf"(/{DEVICE}/)?\w+", "PFI0 or /Dev1/PFI0")]


class NiOptions(FileModel):
    """The options of all three drivers."""

    reference_clock: Terminal = "PXIe_Clk100"
    reference_hz: float | None = Field(None, gt=0)
    max_rate_hz: float | None = Field(None, gt=0)

    @property
    def reference_rate_hz(self) -> float:
        """As given, or else the backplane's 100 MHz, or else a laboratory's usual 10 MHz."""
        backplane = self.reference_clock.lower().endswith("pxie_clk100")
        return self.reference_hz or (100e6 if backplane else 10e6)


class NiInstrument(Instrument):
    """One task's worth of channels, on one device or on several that NI-DAQmx can join."""

    kind: str
    """The channels' name after the device, less the number."""

    def __init__(self, connection: Connection, options: NiOptions) -> None:
        super().__init__(connection)
        if not connection.channels:
            raise bad_setup(connection, "no channel of it is wired; wire one, or remove its table")
        for channel in connection.channels:
            if not re.fullmatch(rf"{DEVICE}/{self.kind}(0|[1-9]\d*)", channel, re.IGNORECASE):
                raise bad_setup(connection, f'"{channel}" is not spelt like Dev1/{self.kind}0')
        self._common = options
        self._channels = tuple(dict.fromkeys(connection.channels))
        self._devices = tuple(dict.fromkeys(device_of(channel) for channel in self._channels))
        self._name = f"hiltest-{self._devices[0]}-{self.kind.replace('/', '-')}"
        self._session = Session(connection)
        self._max_rate_hz: float | None = None

    @abstractmethod
    def _inspect(self, devices: Sequence[Any]) -> float:
        """Check the channels and options against the devices, and return the highest rate."""

    @abstractmethod
    def _add_channels(self, task: Any) -> None:
        """Add its wired channels."""

    def connect(self) -> Identity:
        self._session.forget()
        with self._session.step(f"identifying {', '.join(self._devices)}"):
            devices = [self._session.device(name) for name in self._devices]
            models = [device.product_type for device in devices]
            serials = [
                f"{'SIM' if device.is_simulated else ''}{device.serial_num:08X}"
                for device in devices
            ]
            rate_hz = self._inspect(devices)
        if self.connection.locked:
            self._try_reference()
        self._max_rate_hz = min(rate_hz, self._common.max_rate_hz or rate_hz)
        # One simulated device makes the whole instrument simulated.
        serials.sort(key=lambda serial: not serial.startswith("SIM"))
        return Identity(maker="NI", model="+".join(models), serial="+".join(dict.fromkeys(serials)))

    def max_rate_hz(self) -> float:
        """Known after `connect`."""
        if self._max_rate_hz is None:
            raise self._error("is not connected")
        return self._max_rate_hz

    def close(self) -> None:
        self._session.close()

    def _try_reference(self) -> None:
        """A terminal may exist and be no reference, so reserve a task that is locked to it."""
        clock = self._common.reference_clock
        try:
            with (
                self._session.step(f"locking to {clock}"),
                self._session.temporary(f"{self._name}-probe") as task,
            ):
                self._add_channels(task)
                self._set_clock(task, 1000, 2)
                task.control(constants.TaskMode.TASK_RESERVE)
        except DeviceError as error:
            # A task left by another controller is ended by the `off` that follows connecting.
            if error.code != RESERVED:
                raise self._error(
                    f"cannot use reference_clock {clock} ({error.problem}). A PXI Express X Series "
                    "device locks to PXIe_Clk100; a PCIe or USB one needs a reference wired to a "
                    "PFI or RTSI line, or no `timebase`"
                ) from None

    def _error(self, problem: str) -> InstrumentError:
        return InstrumentError(self.connection.name, problem)

    def _require(self, wanted: Iterable[str], present: Iterable[str], what: str) -> None:
        known = {name.lower() for name in present}
        for name in wanted:
            if name.lower() not in known:
                raise self._error(f"has no {what} {name}")

    def _terminal(self, name: str) -> str:
        return name if name.startswith("/") else f"/{self._devices[0]}/{name}"

    def _require_terminal(self, name: str, option: str) -> None:
        terminal = self._terminal(name)
        self._require([terminal], self._session.device(device_of(terminal)).terminals, option)

    def _set_clock(self, task: Any, rate_hz: float, count: int, source: str = "") -> None:
        task.timing.cfg_samp_clk_timing(
            rate_hz, source, sample_mode=constants.AcquisitionType.FINITE, samps_per_chan=count
        )
        if self.connection.locked:
            task.timing.ref_clk_src = self._terminal(self._common.reference_clock)
            task.timing.ref_clk_rate = self._common.reference_rate_hz

    def _set_trigger(self, task: Any, terminal: str, edge: Edge) -> None:
        task.triggers.start_trigger.cfg_dig_edge_start_trig(
            self._terminal(terminal), constants.Edge[edge.upper()]
        )


def device_of(name: str) -> str:
    """The device in the name of a channel or terminal."""
    return name.lstrip("/").partition("/")[0]


def bit_of(line: str) -> int:
    """The place of a digital line in its port's word."""
    return int(line.lower().rpartition("line")[2])
