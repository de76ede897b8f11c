"""Analog outputs as the master, with the trigger edge and binary outputs on their sample clock."""

import re
from collections.abc import Mapping, Sequence
from functools import partial
from itertools import chain
from typing import Annotated, Any

import numpy as np
from nidaqmx.constants import TaskMode
from nidaqmx.stream_readers import AnalogMultiChannelReader, DigitalSingleChannelReader
from nidaqmx.stream_writers import AnalogMultiChannelWriter, DigitalSingleChannelWriter
from numpy.typing import NDArray
from pydantic import Field

from hiltest.bench.instruments import Connection, Edge, SampledSource, SourceLimits
from hiltest.errors import InstrumentError
from hiltest.signals import Array

from ..common import bad_setup, check_waveforms, read_options, twice
from ..program import HeldProgram
from .base import DEVICE, NiInstrument, NiOptions, Terminal, bit_of, device_of, spelt
from .session import RESERVED, DeviceError

Words = NDArray[np.uint32]
Line = Annotated[str, spelt(rf"({DEVICE}/)?port0/line([12]?\d|3[01])", "Dev1/port0/line0")]
Input = Annotated[str, spelt(rf"{DEVICE}/\w+", "Dev1/ai0 or Dev1/_ao0_vs_aognd")]


class Options(NiOptions):
    """See docs/drivers.md."""

    trigger_line: Line = "port0/line0"
    pulse_terminal: Terminal = "PFI1"
    pulse_edge: Edge = "rising"
    max_points: int = Field(2_000_000, ge=2)
    readback: tuple[Input, ...] = ()
    readback_zero_v: float = Field(0.02, gt=0)


class NiAnalogOut(NiInstrument, SampledSource):
    """Channels such as Dev1/ao0."""

    kind = "ao"
    has_outputs = True

    def __init__(self, connection: Connection) -> None:
        self._options = read_options(Options, connection)
        super().__init__(connection, self._options)
        line, master = self._options.trigger_line, self._devices[0]
        self._line = line if line.count("/") == 2 else f"{master}/{line}"
        if device_of(self._line).lower() != master.lower():
            raise bad_setup(connection, f"trigger_line: it must be on {master}, with the clock")
        self._lines = {master: [self._line]}
        """By device, since each has one clocked digital output task."""
        for output in connection.outputs:
            if not re.fullmatch(rf"{DEVICE}/port0/line([12]?\d|3[01])", output, re.IGNORECASE):
                raise bad_setup(connection, f'"{output}" is not spelt like Dev1/port0/line1')
            if output.lower() == self._line.lower():
                raise bad_setup(connection, f"{output} is its trigger_line, so cannot be an output")
            self._lines.setdefault(device_of(output), []).append(output)
        self._maybe_high = set(self._lines)
        """Devices whose lines have not been read back low since they were last used."""
        self._clocked: list[str] = []
        self._outputs: list[list[str]] = []
        self._peak_v = 0.0
        self._program = HeldProgram(connection.name)
        self._zeroed = False

    def _inspect(self, devices: Sequence[Any]) -> float:
        self._outputs = []
        self._require(self._channels, chain(*self._all_outputs()), "analog output")
        self._require([self._line], devices[0].do_lines.channel_names, "trigger_line")
        for output in self.connection.outputs:
            lines = self._session.device(device_of(output)).do_lines.channel_names
            self._require([output], lines, "digital line")
        if "pulse_terminal" in self._options.model_fields_set:
            self._require_terminal(self._options.pulse_terminal, "pulse_terminal")
        # This is the converter's top rate. Many channels may reach less, which `load` finds.
        with self._session.temporary(f"{self._name}-probe") as task:
            self._add_outputs(task, self._channels)
            task.timing.cfg_samp_clk_timing(1000, samps_per_chan=2)
            return float(task.timing.samp_clk_max_rate)

    def _add_channels(self, task: Any) -> None:
        self._add_outputs(task, self._channels)

    def limits(self) -> SourceLimits:
        return SourceLimits(self._peak_v, self.max_rate_hz(), self._options.max_points)

    def load(self, volts: Mapping[str, Array], rate_hz: float, trigger_index: int) -> None:
        self._program.drop()
        closed = {line: volts[line] > 0.5 for line in self.connection.outputs if line in volts}
        volts = {channel: wave for channel, wave in volts.items() if channel not in closed}
        count = check_waveforms(self.connection, volts, rate_hz, self.limits())
        if missing := set(self._channels) - set(volts):
            raise self._error(f"was given no waveform for {min(missing)}")
        if not 0 <= trigger_index < count - 1:
            raise self._error(f"cannot raise its trigger at sample {trigger_index} of {count}")
        if any(len(levels) != count or levels[-1] for levels in closed.values()):
            raise self._error("a binary output must last as long as the waveforms, and end open")
        closed[self._line] = np.zeros(count, bool)
        closed[self._line][trigger_index:-1] = True
        words: dict[str, Words] = {}
        for line, levels in closed.items():
            word = words.setdefault(device_of(line), np.zeros(count, np.uint32))
            word |= levels.astype(np.uint32) << np.uint32(bit_of(line))
        values = np.array([volts[channel] for channel in self._channels], np.float64)
        np.clip(values, -self._peak_v, self._peak_v, out=values)  # Rounding only; checked above.
        if not self._zeroed:
            self.off()  # A line left high would give no edge.
        self._program.load(partial(self._write, values, words, rate_hz))

    def expect_pulse(self) -> None:
        self._program.ready(on_pulse=True)

    def start(self, *, on_pulse: bool = False) -> None:
        self._program.ready(on_pulse)
        self._program.drop()
        self._zeroed = False
        with self._session.step("starting the outputs"):
            for name in self._clocked:  # They wait for the analog clock.
                self._session.task(name).start()
            self._session.task(self._name).start()

    def done(self) -> bool:
        with self._session.step("playing"):
            if not self._session.task(self._name).is_task_done():
                return False
            # A task on another's clock may wait for one pulse more, so only its errors count.
            for name in self._clocked:
                self._session.task(name).is_task_done()
            return True

    def off(self) -> None:
        self._program.drop()
        self._zeroed = False
        try:
            self._zero()
        except InstrumentError:
            self._session.forget()
            try:
                self._zero()
            except DeviceError as error:
                if error.code != RESERVED:
                    raise
                # Some other program's task holds the outputs, and only a reset ends it.
                with self._session.step("resetting", values=4_000_000):
                    for name in dict.fromkeys([*self._devices, *self._lines]):
                        self._session.device(name).reset_device()
                self._zero()
        self._zeroed = True

    def is_off(self) -> bool:
        # An output cannot report its level: without `readback`, only a zero written counts.
        return twice(self._at_rest) and (self._zeroed or bool(self._options.readback))

    def _all_outputs(self) -> list[list[str]]:
        """Each device's analog outputs, wired or not."""
        if not self._outputs:
            devices = [self._session.device(name) for name in self._devices]
            self._peak_v = min(max(device.ao_voltage_rngs, default=0.0) for device in devices)
            self._outputs = [device.ao_physical_chans.channel_names for device in devices]
        return self._outputs

    def _add_outputs(self, task: Any, channels: Sequence[str]) -> None:
        task.ao_channels.add_ao_voltage_chan(
            ",".join(channels), min_val=-self._peak_v, max_val=self._peak_v
        )

    def _line_task(self, device: str) -> str:
        return f"{self._name}-edge" if device == self._devices[0] else f"{self._name}-{device}"

    def _add_lines(self, task: Any, device: str) -> None:
        task.do_channels.add_do_chan(",".join(self._lines[device]), "lines")

    def _write(
        self, values: Array, words: Mapping[str, Words], rate_hz: float, on_pulse: bool
    ) -> None:
        """Always a new task: one that is changed after its buffer was filled may lose it."""
        count, timeout_s = values.shape[1], self.connection.timeout_s * (1 + values.size / 1e6)
        self._maybe_high |= set(words)
        with self._session.step(f"loading {count} samples at {rate_hz:g} S/s", values.size):
            for name in self._clocked:
                self._session.clear(name)
            self._clocked = [self._line_task(device) for device in words]
            task = self._session.create(self._name)
            self._add_outputs(task, self._channels)
            self._set_clock(task, rate_hz, count)
            if on_pulse:
                self._set_trigger(task, self._options.pulse_terminal, self._options.pulse_edge)
            actual_hz = task.timing.samp_clk_rate
            if abs(actual_hz - rate_hz) > rate_hz * 1e-9:
                raise self._error(f"cannot run at {rate_hz:.9g} S/s; nearest is {actual_hz:.9g}")
            writers = []
            for device in words:
                lines = self._session.create(self._line_task(device))
                self._add_lines(lines, device)
                self._set_clock(lines, rate_hz, count, f"/{self._devices[0]}/ao/SampleClock")
                writers.append(DigitalSingleChannelWriter(lines.out_stream, auto_start=False))
            analog = AnalogMultiChannelWriter(task.out_stream, auto_start=False)
            written = [analog.write_many_sample(values, timeout_s)]
            for writer, word in zip(writers, words.values(), strict=True):
                written.append(writer.write_many_sample_port_uint32(word, timeout_s))
            if min(written) != count:
                raise self._error(f"took only {min(written)} of {count} samples")

    def _zero(self) -> None:
        timeout_s = self.connection.timeout_s
        with self._session.step("writing zeros"):
            # A stopped output holds its last sample, so the zeros follow at once.
            self._session.clear(self._name)
            self._session.clear(f"{self._name}-probe")
            for own in self._all_outputs():
                with self._session.temporary(f"{self._name}-probe") as task:
                    self._add_outputs(task, own)
                    writer = AnalogMultiChannelWriter(task.out_stream, auto_start=True)
                    writer.write_one_sample(np.zeros(len(own)), timeout_s)
            for device in sorted({self._devices[0], *self._maybe_high}):
                with self._session.temporary(self._line_task(device)) as task:
                    self._add_lines(task, device)
                    line = DigitalSingleChannelWriter(task.out_stream, auto_start=True)
                    line.write_many_sample_port_uint32(np.zeros(1, np.uint32), timeout_s)

    def _at_rest(self) -> bool:
        """No task holds an output, its lines are low, and any `readback` reads zero."""
        probe, timeout_s = f"{self._name}-probe", self.connection.timeout_s
        try:
            with self._session.step("reading the outputs back"):
                for own in self._all_outputs():
                    with self._session.temporary(probe) as task:
                        self._add_outputs(task, own)
                        task.control(TaskMode.TASK_RESERVE)
                for device in sorted({self._devices[0], *self._maybe_high}):
                    level = np.ones(1, np.uint32)
                    with self._session.temporary(probe) as task:
                        # An input task would let go of the line; an output task reads it driven.
                        self._add_lines(task, device)
                        line = DigitalSingleChannelReader(task.in_stream)
                        line.read_many_sample_port_uint32(level, 1, timeout_s)
                    if level[0]:
                        return False
                self._maybe_high.clear()
                volts = np.zeros(len(self._options.readback))
                if len(volts):
                    with self._session.temporary(probe) as task:
                        task.ai_channels.add_ai_voltage_chan(",".join(self._options.readback))
                        AnalogMultiChannelReader(task.in_stream).read_one_sample(volts, timeout_s)
        except DeviceError as error:
            if error.code == RESERVED:
                return False
            raise
        return bool(np.all(np.abs(volts) <= self._options.readback_zero_v))
