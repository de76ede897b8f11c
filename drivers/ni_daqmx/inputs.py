"""Analog and digital inputs, sampled by hardware from the trigger edge."""

from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
from nidaqmx.constants import DigitalWidthUnits, TerminalConfiguration
from nidaqmx.stream_readers import AnalogMultiChannelReader, DigitalSingleChannelReader
from pydantic import Field

from hiltest.bench.instruments import Connection, ContactInput, Edge, Monitor, Recorder
from hiltest.signals import Array

from ..common import bad_setup, read_options, retired, twice
from .base import NiInstrument, NiOptions, Terminal, bit_of, device_of

# An X Series device waits four ticks of 100 MHz by itself, and cannot wait less than two.
_OWN_DELAY_S = 40e-9
_MAX_VALUES = 200_000_000
_TERMINALS = {
    "default": "DEFAULT",
    "differential": "DIFF",
    "pseudodifferential": "PSEUDO_DIFF",
    "rse": "RSE",
    "nrse": "NRSE",
}


class InputOptions(NiOptions):
    """The options of both inputs."""

    trigger_terminal: Terminal = "PFI0"
    trigger_edge: Edge = "rising"


class AnalogOptions(InputOptions):
    """See docs/drivers.md."""

    range_v: float = Field(10, gt=0)
    terminals: Literal["default", "differential", "pseudodifferential", "rse", "nrse"] = "default"


class DigitalOptions(InputOptions):
    """See docs/drivers.md."""

    inverted: bool | tuple[str, ...] = False
    bits: Literal["by-line", "packed"] = "by-line"


class _NiRecorder(NiInstrument, Recorder):
    def __init__(self, connection: Connection, options: InputOptions) -> None:
        super().__init__(connection, options)
        self._trigger = options.trigger_terminal, options.trigger_edge
        self.trigger_edge = options.trigger_edge
        self._count = 0

    def done(self) -> bool:
        with self._session.step("recording"):
            return bool(self._session.task(self._name).is_task_done())

    def off(self) -> None:
        def attempt() -> None:
            with self._session.step("stopping"):
                self._session.clear(self._name)

        self._count = 0
        twice(attempt)

    def is_off(self) -> bool:
        """An input drives nothing, whatever state it is in."""
        return True

    def _arm(self, rate_hz: float, count: int, delay_s: float, width: int) -> float:
        self._count = 0
        if not 0 < rate_hz <= self.max_rate_hz():
            raise self._error(f"cannot sample at {rate_hz:g} S/s; at most {self.max_rate_hz():g}")
        if not 2 <= count <= _MAX_VALUES // width:
            raise self._error(f"cannot take {count} samples; 2 to {_MAX_VALUES // width}")
        if not delay_s >= 0:
            raise self._error(f"cannot record {-delay_s:g} s before its trigger")
        with self._session.step(f"arming for {count} samples at {rate_hz:g} S/s"):
            task = self._session.create(self._name)
            self._add_channels(task)
            self._set_clock(task, rate_hz, count)
            self._set_trigger(task, *self._trigger)
            if delay_s >= _OWN_DELAY_S:
                trigger = task.triggers.start_trigger
                trigger.delay_units = DigitalWidthUnits.SECONDS
                trigger.delay = delay_s
                if abs((actual_s := trigger.delay) - delay_s) > _OWN_DELAY_S:
                    raise self._error(f"would start {actual_s:.9f} s late, not {delay_s:.9f} s")
            actual_hz = float(task.timing.samp_clk_rate)
            task.start()
        self._count = count
        return actual_hz

    def _armed_task(self) -> Any:
        if not self._count:
            raise self._error("is not armed")
        return self._session.task(self._name)

    def _check_complete(self, count: int) -> None:
        if count != self._count:
            raise self._error(f"returned only {count} of {self._count} samples")


class NiAnalogIn(_NiRecorder, Monitor):
    """Channels such as Dev2/ai0."""

    kind = "ai"

    def __init__(self, connection: Connection) -> None:
        self._options = read_options(AnalogOptions, connection)
        super().__init__(connection, self._options)

    def _inspect(self, devices: Sequence[Any]) -> float:
        self._require_terminal(self._options.trigger_terminal, "trigger_terminal")
        rates = []
        for device in devices:
            own = [channel for channel in self._channels if device_of(channel) == device.name]
            self._require(own, device.ai_physical_chans.channel_names, "analog input")
            if self._options.range_v > (most_v := max(device.ai_voltage_rngs)):
                raise self._error(f"range_v: {device.name} reads {most_v:g} V at most")
            rates.append(device.ai_max_single_chan_rate)
            if len(own) > 1:
                if not device.ai_simultaneous_sampling_supported:
                    raise self._error(
                        f"{device.name} ({device.product_type}) samples its inputs in turn, which "
                        "would shift the arrivals; use one input of it, or a simultaneous device"
                    )
                rates.append(device.ai_max_multi_chan_rate)
        return float(min(rates))

    def _add_channels(self, task: Any) -> None:
        task.ai_channels.add_ai_voltage_chan(
            ",".join(self._channels),
            terminal_config=TerminalConfiguration[_TERMINALS[self._options.terminals]],
            min_val=-self._options.range_v,
            max_val=self._options.range_v,
        )

    def arm(self, rate_hz: float, count: int, delay_s: float) -> float:
        return self._arm(rate_hz, count, delay_s, len(self._channels))

    def read(self) -> Mapping[str, Array]:
        values = np.empty((len(self._channels), self._count))
        with self._session.step("reading the samples", values.size):
            reader = AnalogMultiChannelReader(self._armed_task().in_stream)
            # Half, so that the device's own account of a missing trigger beats the deadline.
            wait_s = self.connection.timeout_s / 2
            self._check_complete(reader.read_many_sample(values, self._count, wait_s))
        volts = dict(zip(self._channels, values, strict=True))
        for channel, row in volts.items():
            if not np.abs(row).max() < self._options.range_v * 0.9999:
                raise self._error(f"{channel} went beyond its range of {self._options.range_v:g} V")
        return volts


class NiDigitalIn(_NiRecorder, ContactInput):
    """Lines such as Dev4/port0/line0. Only port 0 has a hardware clock."""

    kind = "port0/line"

    def __init__(self, connection: Connection) -> None:
        self._options = read_options(DigitalOptions, connection)
        super().__init__(connection, self._options)
        if len(self._devices) > 1:
            raise bad_setup(connection, "its lines are on several devices; give each its own table")
        inverted = self._options.inverted
        if isinstance(inverted, bool):
            inverted = self._channels if inverted else ()
        if unknown := set(inverted) - set(self._channels):
            raise bad_setup(connection, f"inverted: {min(unknown)} is not one of its wired lines")
        self._inverted = set(inverted)
        self._bits = {line: bit_of(line) for line in self._channels}
        self._lines = sorted(self._channels, key=bit_of)
        if self._options.bits == "packed":
            retired(connection, "bits", "a port read keeps each line at its own bit")

    def _inspect(self, devices: Sequence[Any]) -> float:
        self._require_terminal(self._options.trigger_terminal, "trigger_terminal")
        self._require(self._channels, devices[0].di_lines.channel_names, "digital line")
        return float(devices[0].di_max_rate)

    def _add_channels(self, task: Any) -> None:
        task.di_channels.add_di_chan(",".join(self._lines), "contacts")

    def arm(self, rate_hz: float, count: int) -> float:
        return self._arm(rate_hz, count, 0, 1)

    def read(self) -> Mapping[str, tuple[int, ...]]:
        words = np.empty(self._count, np.uint32)
        with self._session.step("reading the samples", words.size):
            reader = DigitalSingleChannelReader(self._armed_task().in_stream)
            wait_s = self.connection.timeout_s / 2
            self._check_complete(reader.read_many_sample_port_uint32(words, self._count, wait_s))
        moments = np.concatenate([[0], np.flatnonzero(words[1:] != words[:-1]) + 1])
        states = words[moments]
        changes = {}
        for line, bit in self._bits.items():
            closed = (states >> bit & 1).astype(bool) ^ (line in self._inverted)
            changes[line] = tuple(moments[np.diff(closed, prepend=False)].tolist())
        return changes
