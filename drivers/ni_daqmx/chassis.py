"""The emulated devices and their tasks: the rules of NI-DAQmx, apart from gRPC."""

import re
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from nidaqmx.error_codes import DAQmxErrors as Code
from nidaqmx.utils import unflatten_channel_string

from hiltest.signals import Array
from hiltest.sim.ports import Firing

TIMEBASE_HZ = 100e6
AI_RANGES_V = (1.0, 2.0, 5.0, 10.0)
AO_RANGE_V = 10.0


class Refusal(Exception):
    """An NI-DAQmx error, with its real code."""

    def __init__(self, code: Code, detail: str = "") -> None:
        words = code.name.replace("_", " ").capitalize()
        super().__init__(f"{words}: {detail}" if detail else words)
        self.code = int(code)


@dataclass(frozen=True)
class Product:
    """One model of device."""

    name: str
    outputs: int
    inputs: int
    lines: int
    """On port 0, the only one with a hardware clock."""
    simultaneous: bool
    ao_hz: tuple[float, float]
    """With one channel, and with several."""
    ai_hz: tuple[float, float] = (0, 0)
    """With one channel, and with several: shared between them unless simultaneous."""
    digital_hz: float = 10e6

    @property
    def in_chassis(self) -> bool:
        """Whether it has the backplane's clocks. PCIe and USB models do not."""
        return self.name.startswith("PXIe")

    def channels(self, device: str, kind: str) -> list[str]:
        """The names of its physical channels of one kind."""
        prefix, count = {"ao": ("ao", self.outputs), "ai": ("ai", self.inputs)}.get(
            kind, ("port0/line", self.lines)
        )
        return [f"{device}/{prefix}{index}" for index in range(count)]

    def terminals(self, device: str) -> list[str]:
        """The names of its terminals."""
        names = [f"PFI{index}" for index in range(16)] + [f"PXI_Trig{index}" for index in range(8)]
        names += ["PXI_Clk10", "PXIe_Clk100"] if self.in_chassis else []
        return [f"/{device}/{name}" for name in (*names, "ao/SampleClock")]

    def max_rate_hz(self, kind: str, channels: int) -> float:
        """The highest sample rate with so many channels."""
        if kind == "ao":
            return self.ao_hz[channels > 1]
        if kind == "ai":
            return self.ai_hz[channels > 1] / (1 if self.simultaneous else channels)
        return self.digital_hz


PXIE_6738 = Product("PXIe-6738", 32, 0, 2, False, (1e6, 400e3))
PXIE_6366 = Product("PXIe-6366", 2, 8, 8, True, (3.33e6, 3.33e6), (2e6, 2e6))
PXIE_6363 = Product("PXIe-6363", 4, 32, 32, False, (2.857e6, 1.25e6), (2e6, 1e6))


@dataclass(eq=False)
class Task:
    """A task as the server keeps it, whether or not its client still lives."""

    kind: str = ""
    channels: list[str] = field(default_factory=list)
    range_v: float = 0.0
    rate_hz: float = 0.0
    """Zero for a task without a clock, which reads and writes on demand."""
    count: int = 0
    clock: str = ""
    reference: str = ""
    reference_hz: float = 0.0
    trigger: tuple[str, int] | None = None
    delay_s: float = 0.0
    delay_in_seconds: bool = False
    data: Any = None
    reserved: bool = False
    running: bool = False
    failure: Code | None = None
    firing: Firing | None = None

    @property
    def devices(self) -> list[str]:
        """The devices of its channels."""
        return list(dict.fromkeys(channel.partition("/")[0] for channel in self.channels))

    @property
    def resources(self) -> set[str]:
        """What no other task can have at the same time."""
        timed = self.rate_hz or self.kind == "ai"
        return {*self.channels, *(f"{name} {self.kind} engine" for name in self.devices if timed)}


class Chassis:
    """Four devices, their tasks, and the levels that their outputs hold."""

    def __init__(self) -> None:
        self.devices = {"Dev1": PXIE_6738, "Dev2": PXIE_6366, "Dev3": PXIE_6366, "Dev4": PXIE_6363}
        self.tasks: dict[str, Task] = {}
        self.levels: dict[str, float] = {}
        """By channel or line. A level stays when its task stops or is cleared."""
        self.reference_present = True

    def product(self, device: str) -> Product:
        """The model of a device."""
        if device not in self.devices:
            raise Refusal(Code.INVALID_DEVICE_ID, device)
        return self.devices[device]

    def task(self, name: str) -> Task:
        """A task by name."""
        if name not in self.tasks:
            raise Refusal(Code.INVALID_TASK, name)
        return self.tasks[name]

    def terminal(self, name: str) -> str:
        """Check the name of a terminal."""
        device = name.lstrip("/").partition("/")[0]
        if device not in self.devices or name not in self.devices[device].terminals(device):
            raise Refusal(Code.INVALID_ROUTING_SOURCE_TERMINAL_NAME_ROUTING, name)
        return name

    def add_channels(self, task: Task, kind: str, names: str, range_v: float = 0) -> None:
        """Add physical channels of one kind."""
        if task.kind not in ("", kind):
            raise Refusal(Code.MULTI_CHAN_TYPES_IN_TASK)
        channels = unflatten_channel_string(names)
        for channel in channels:
            device = channel.partition("/")[0]
            product = self.product(device)
            known = product.channels(device, kind)
            if kind == "ai" and product.inputs and not product.simultaneous:
                known += [f"{device}/_ao{index}_vs_aognd" for index in range(product.outputs)]
            if channel not in known:
                raise Refusal(Code.PHYSICAL_CHAN_DOES_NOT_EXIST, channel)
        if range_v > 10:
            raise Refusal(Code.INVALID_ATTRIBUTE_VALUE, f"range {range_v:g} V")
        task.kind, task.channels = kind, task.channels + channels
        task.range_v = min(limit for limit in AI_RANGES_V if limit >= range_v)

    def max_rate_hz(self, task: Task) -> float:
        """The highest rate of a task's sample clock."""
        if not task.channels:
            raise Refusal(Code.CAN_NOT_PERFORM_OP_WHEN_NO_CHANS_IN_TASK)
        return min(
            self.devices[name].max_rate_hz(
                task.kind, sum(channel.startswith(f"{name}/") for channel in task.channels)
            )
            for name in task.devices
        )

    def top_rate_hz(self, task: Task) -> float:
        """What the task reports as its highest rate: for outputs, that of one channel alone."""
        if task.kind != "ao":
            return self.max_rate_hz(task)
        return min(self.devices[name].ao_hz[0] for name in task.devices)

    def verify(self, task: Task) -> None:
        """Check a task's settings against its devices."""
        if task.rate_hz > self.max_rate_hz(task):
            raise Refusal(Code.INVALID_ATTRIBUTE_VALUE, f"sample rate {task.rate_hz:g}")
        if task.delay_s and not 2 <= round(task.delay_s * TIMEBASE_HZ) < 2**32:
            raise Refusal(Code.INVALID_ATTRIBUTE_VALUE, f"start delay {task.delay_s:g}")

    def reserve(self, task: Task) -> None:
        """Give a task its channels, unless another has them."""
        self.verify(task)
        for other in self.tasks.values():
            if other is task or not other.reserved:
                continue
            if other.resources & task.resources:
                raise Refusal(Code.PAL_RESOURCE_RESERVED)
            both_timed = task.rate_hz and other.rate_hz and set(task.devices) & set(other.devices)
            if both_timed and task.reference != other.reference:
                raise Refusal(Code.RESOURCES_IN_USE_FOR_ROUTE_ROUTING, "the reference clock")
        if task.reference.endswith("PXI_Clk10"):  # The X Series manual rules it out.
            raise Refusal(Code.ROUTE_NOT_SUPPORTED_BY_HW_ROUTING, task.reference)
        present_hz = 100e6 if task.reference.endswith("PXIe_Clk100") else 10e6
        if task.reference and not (self.reference_present and task.reference_hz == present_hz):
            raise Refusal(Code.PLL_LOCK)
        task.reserved = True

    def followers(self, master: Task) -> list[Task]:
        """The digital output tasks that are waiting for the master's sample clock."""
        clock = f"/{master.devices[0]}/ao/SampleClock"
        waiting = (t for t in self.tasks.values() if t.kind == "do" and t.running)
        return [task for task in waiting if task.clock == clock]

    def level(self, channel: str) -> float:
        """What a channel reads on demand. An internal one reads its analog output."""
        return self.levels.get(re.sub(r"_(ao\d+)_vs_aognd", r"\1", channel), 0.0)


def quantise(volts: Array, range_v: float) -> Array:
    """What a 16-bit converter makes of these values."""
    step = range_v / 2**15
    codes: Array = np.rint(volts / step)
    np.clip(codes, -(2**15), 2**15 - 1, out=codes)
    codes *= step
    return codes


def line_number(line: str) -> int:
    """The bit of a line in its port."""
    return int(line.rpartition("line")[2])
