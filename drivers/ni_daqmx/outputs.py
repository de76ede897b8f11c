"""Analog outputs as the master, with the trigger edge from a line on their sample clock."""

from collections.abc import Mapping, Sequence
from functools import partial
from itertools import chain
from typing import Annotated, Any

import numpy as np
from nidaqmx.constants import TaskMode
from nidaqmx.stream_readers import AnalogMultiChannelReader, DigitalSingleChannelReader
from nidaqmx.stream_writers import AnalogMultiChannelWriter, DigitalSingleChannelWriter
from pydantic import Field

from hiltest.bench.instruments import Connection, SampledSource, SourceLimits
from hiltest.errors import InstrumentError
from hiltest.signals import Array

from ..common import Edge, bad_setup, check_waveforms, read_options, twice
from ..program import HeldProgram
from .base import DEVICE, NiInstrument, NiOptions, Terminal, device_of, spelt
from .session import RESERVED, DeviceError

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

    def __init__(self, connection: Connection) -> None:
        self._options = read_options(Options, connection)
        super().__init__(connection, self._options)
        line, master = self._options.trigger_line, self._devices[0]
        self._line = line if line.count("/") == 2 else f"{master}/{line}"
        if device_of(self._line).lower() != master.lower():
            raise bad_setup(connection, f"trigger_line: it must be on {master}, with the clock")
        self._edge_name = f"{self._name}-edge"
        self._outputs: list[list[str]] = []
        self._peak_v = 0.0
        self._program = HeldProgram(connection.name)
        self._zeroed = False

    def _inspect(self, devices: Sequence[Any]) -> float:
        self._outputs = []
        self._require(self._channels, chain(*self._all_outputs()), "analog output")
        self._require([self._line], devices[0].do_lines.channel_names, "trigger_line")
        if "pulse_terminal" in self._options.model_fields_set:
            self._require_terminal(self._options.pulse_terminal, "pulse_terminal")
        # The rate falls with the number of channels, so ask a task that has them all.
        with self._session.temporary(f"{self._name}-probe") as task:
            self._add_outputs(task, self._channels)
            self._set_clock(task, 1000, 2)
            return float(task.timing.samp_clk_max_rate)

    def limits(self) -> SourceLimits:
        return SourceLimits(self._peak_v, self.max_rate_hz(), self._options.max_points)

    def load(self, volts: Mapping[str, Array], rate_hz: float, trigger_index: int) -> None:
        self._program.drop()
        count = check_waveforms(self.connection, volts, rate_hz, self.limits())
        if missing := set(self._channels) - set(volts):
            raise self._error(f"was given no waveform for {min(missing)}")
        if not 0 <= trigger_index < count - 1:
            raise self._error(f"cannot raise its trigger at sample {trigger_index} of {count}")
        values = np.array([volts[channel] for channel in self._channels], np.float64)
        np.clip(values, -self._peak_v, self._peak_v, out=values)  # Rounding only; checked above.
        if not self._zeroed:
            self.off()  # A line left high would give no edge.
        self._program.load(partial(self._write, values, rate_hz, trigger_index))

    def expect_pulse(self) -> None:
        self._program.ready(on_pulse=True)

    def start(self, *, on_pulse: bool = False) -> None:
        self._program.ready(on_pulse)
        self._program.drop()
        self._zeroed = False
        with self._session.step("starting the outputs"):
            self._session.task(self._edge_name).start()  # It waits for the other's clock.
            self._session.task(self._name).start()

    def done(self) -> bool:
        with self._session.step("playing"):
            names = (self._name, self._edge_name)
            return all(self._session.task(name).is_task_done() for name in names)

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
                    for name in self._devices:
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

    def _write(self, values: Array, rate_hz: float, trigger_index: int, on_pulse: bool) -> None:
        """Always a new task: one that is changed after its buffer was filled may lose it."""
        count, timeout_s = values.shape[1], self.connection.timeout_s * (1 + values.size / 1e6)
        levels = np.zeros(count, np.uint32)
        # Only this line is in the task, so all ones serves wherever its bit lies in the word.
        levels[trigger_index:-1] = 0xFFFFFFFF
        with self._session.step(f"loading {count} samples at {rate_hz:g} S/s", values.size):
            self._session.clear(self._edge_name)
            task = self._session.create(self._name)
            self._add_outputs(task, self._channels)
            self._set_clock(task, rate_hz, count)
            if on_pulse:
                self._set_trigger(task, self._options.pulse_terminal, self._options.pulse_edge)
            actual_hz = task.timing.samp_clk_rate
            if abs(actual_hz - rate_hz) > rate_hz * 1e-9:
                raise self._error(f"cannot run at {rate_hz:.9g} S/s; nearest is {actual_hz:.9g}")
            edge = self._session.create(self._edge_name)
            edge.do_channels.add_do_chan(self._line)
            self._set_clock(edge, rate_hz, count, f"/{self._devices[0]}/ao/SampleClock")
            analog = AnalogMultiChannelWriter(task.out_stream, auto_start=False)
            digital = DigitalSingleChannelWriter(edge.out_stream, auto_start=False)
            written = (
                analog.write_many_sample(values, timeout_s),
                digital.write_many_sample_port_uint32(levels, timeout_s),
            )
            if written != (count, count):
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
            with self._session.temporary(self._edge_name) as task:
                task.do_channels.add_do_chan(self._line)
                line = DigitalSingleChannelWriter(task.out_stream, auto_start=True)
                line.write_many_sample_port_uint32(np.zeros(1, np.uint32), timeout_s)

    def _at_rest(self) -> bool:
        """No task holds an output, the trigger line is low, and any `readback` reads zero."""
        probe, timeout_s = f"{self._name}-probe", self.connection.timeout_s
        try:
            with self._session.step("reading the outputs back"):
                for own in self._all_outputs():
                    with self._session.temporary(probe) as task:
                        self._add_outputs(task, own)
                        task.control(TaskMode.TASK_RESERVE)
                level = np.ones(1, np.uint32)
                with self._session.temporary(probe) as task:
                    # An input task would let go of the line; an output task reads it driven.
                    task.do_channels.add_do_chan(self._line)
                    line = DigitalSingleChannelReader(task.in_stream)
                    line.read_many_sample_port_uint32(level, 1, timeout_s)
                volts = np.zeros(len(self._options.readback))
                if len(volts):
                    with self._session.temporary(probe) as task:
                        task.ai_channels.add_ai_voltage_chan(",".join(self._options.readback))
                        AnalogMultiChannelReader(task.in_stream).read_one_sample(volts, timeout_s)
        except DeviceError as error:
            if error.code == RESERVED:
                return False
            raise
        return not level[0] and bool(np.all(np.abs(volts) <= self._options.readback_zero_v))
