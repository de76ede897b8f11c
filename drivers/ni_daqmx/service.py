"""The calls of the NI-DAQmx gRPC service that the drivers need, acted out on a chassis.

Each takes the request, and returns the fields of its reply or the encoded reply itself.
"""

import itertools
import threading
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from nidaqmx import constants
from nidaqmx._stubs import nidaqmx_pb2 as messages
from nidaqmx.error_codes import DAQmxErrors as Code

from hiltest.sim.ports import Firing, Playback, Samples, Wiring

from .chassis import (
    AI_RANGES_V,
    AO_RANGE_V,
    TIMEBASE_HZ,
    Chassis,
    Refusal,
    Task,
    line_number,
    quantise,
)

Reply = dict[str, Any] | bytes | None


class Service:
    """The wiring is never called with the lock held: it calls back from its own threads."""

    def __init__(
        self, chassis: Chassis, name: str, wiring: Wiring, options: Mapping[str, Any], serial: int
    ) -> None:
        self._chassis = chassis
        self._name = name
        self._wiring = wiring
        self._options = options
        self._serial = serial
        self._numbers = itertools.count()
        self._lock = threading.RLock()
        self._playing: list[Task] = []
        """The master, then the tasks on its clock."""

    def methods(self) -> dict[str, Callable[[Any], Reply]]:
        """The implemented calls by name. gRPC answers UNIMPLEMENTED to the rest."""
        types = ("String", "Bool", "UInt32", "Double", "DoubleArray")
        return {
            **{f"GetDeviceAttribute{kind}": self._describe for kind in types},
            "GetSystemInfoAttributeUInt32": lambda r: {"value": 25 * (r.attribute_raw == 0x1272)},
            "ResetDevice": self._reset,
            "CreateTask": self._create,
            "GetTaskAttributeString": lambda r: _pick(r, {0x1276: r.task.name}),
            "CreateAOVoltageChan": lambda r: self._add(r, "ao", r.physical_channel, r.max_val),
            "CreateAIVoltageChan": lambda r: self._add(r, "ai", r.physical_channel, r.max_val),
            "CreateDIChan": lambda r: self._add(r, "di", r.lines),
            "CreateDOChan": lambda r: self._add(r, "do", r.lines),
            "CfgSampClkTiming": self._set_clock,
            "CfgDigEdgeStartTrig": self._set_trigger,
            "SetTimingAttributeString": self._set_attribute,
            "SetTimingAttributeDouble": self._set_attribute,
            "SetTrigAttributeInt32": self._set_attribute,
            "SetTrigAttributeDouble": self._set_attribute,
            "GetTimingAttributeDouble": self._get_attribute,
            "GetTrigAttributeDouble": self._get_attribute,
            "GetReadAttributeUInt32": self._get_attribute,
            "GetWriteAttributeUInt32": self._get_attribute,
            "TaskControl": self._control,
            "WriteAnalogF64": lambda r: self._write(r, "ao"),
            "WriteDigitalU32": lambda r: self._write(r, "do"),
            "StartTask": self._start,
            "IsTaskDone": self._is_done,
            "ReadAnalogF64": self._read_analog,
            "ReadDigitalU32": self._read_digital,
            "ClearTask": self._clear,
        }

    def live(self) -> bool:
        """Whether an output is playing, about to, or left away from zero."""
        return self._busy() or any(self._chassis.levels.values())

    def record(self, firing: Firing) -> None:
        """Start each input that waits for this edge at the terminal where it is wired."""
        terminal = self._options.get("trigger_terminal", "PFI0")
        edge = constants.Edge[self._options.get("trigger_edge", "rising").upper()].value
        with self._lock:
            for task in self._chassis.tasks.values():
                if task.running and task.kind in ("ai", "di") and task.firing is None:
                    wired = terminal if terminal[0] == "/" else f"/{task.devices[0]}/{terminal}"
                    if task.trigger == (wired, edge):
                        task.firing = firing

    def overrun(self) -> bool:
        """Make every running task lose samples. False if there is none."""
        running = [task for task in list(self._chassis.tasks.values()) if task.running]
        for task in running:
            self._halt(task)
            task.failure = (
                Code.INPUT_FIFO_OVERFLOW_2
                if task.kind in ("ai", "di")
                else Code.OUTPUT_FIFO_UNDERFLOW_2
            )
        return bool(running)

    def _task(self, request: Any) -> Task:
        return self._chassis.task(request.task.name)

    def _idle_task(self, request: Any) -> Task:
        task = self._task(request)
        if task.running:
            raise Refusal(Code.CANNOT_SET_PROPERTY_WHEN_TASK_RUNNING)
        task.data = None
        return task

    def _describe(self, request: Any) -> Reply:
        name = request.device_name
        product = self._chassis.product(name)
        lines = ", ".join(product.channels(name, "di"))
        values = {
            0x631: product.name,
            0x632: self._serial,
            0x22CA: True,
            0x231E: ", ".join(product.channels(name, "ai")),
            0x231F: ", ".join(product.channels(name, "ao")),
            0x2320: lines,
            0x2322: lines,
            0x2A40: ", ".join(product.terminals(name)),
            0x298C: product.ai_hz[0],
            0x298D: product.ai_hz[1],
            0x298F: product.simultaneous,
            0x2990: [limit for most in AI_RANGES_V for limit in (-most, most)],
            0x2999: product.digital_hz,
            0x299B: [-AO_RANGE_V, AO_RANGE_V],
        }
        return _pick(request, values)

    def _reset(self, request: Any) -> None:
        self._chassis.product(request.device_name)
        for task in list(self._chassis.tasks.values()):
            if request.device_name in task.devices:
                self._halt(task)
                task.reserved = task.running = False
                task.failure = Code.RUNTIME_ABORTED_ROUTING

    def _create(self, request: Any) -> Reply:
        with self._lock:
            name = request.session_name or f"_unnamedTask<{next(self._numbers)}>"
            new = name not in self._chassis.tasks
            if not new and request.initialization_behavior == 1:
                raise Refusal(Code.DUPLICATE_TASK, name)
            self._chassis.tasks.setdefault(name, Task())
        return {"task": {"name": name}, "new_session_initialized": new}

    def _clear(self, request: Any) -> None:
        self._halt(self._task(request))
        with self._lock:
            self._chassis.tasks.pop(request.task.name, None)

    def _add(self, request: Any, kind: str, names: str, range_v: float = 0) -> None:
        self._chassis.add_channels(self._idle_task(request), kind, names, range_v)

    def _set_clock(self, request: Any) -> None:
        task = self._idle_task(request)
        finite = request.sample_mode_raw == constants.AcquisitionType.FINITE.value
        if not (finite and request.samps_per_chan >= 2 and 0 < request.rate <= TIMEBASE_HZ):
            raise Refusal(Code.INVALID_ATTRIBUTE_VALUE, "sample clock")
        task.clock = request.source and self._chassis.terminal(request.source)
        task.rate_hz = TIMEBASE_HZ / round(TIMEBASE_HZ / request.rate)
        task.count = request.samps_per_chan

    def _set_trigger(self, request: Any) -> None:
        terminal = self._chassis.terminal(request.trigger_source)
        self._idle_task(request).trigger = terminal, request.trigger_edge_raw

    def _set_attribute(self, request: Any) -> None:
        task = self._idle_task(request)
        match request.attribute_raw:
            case 0x1316:
                task.reference = self._chassis.terminal(request.value)
            case 0x1315 if request.value in (5e6, 10e6, 20e6, 100e6):
                task.reference_hz = request.value
            case 0x18C8 if request.value_raw == constants.DigitalWidthUnits.SECONDS.value:
                task.delay_in_seconds = True
            case 0x1856 if task.delay_in_seconds:
                task.delay_s = round(request.value * TIMEBASE_HZ) / TIMEBASE_HZ
            case _:
                raise Refusal(Code.INVALID_ATTRIBUTE_VALUE, hex(request.attribute_raw))

    def _get_attribute(self, request: Any) -> Reply:
        task = self._task(request)
        self._chassis.verify(task)
        width = len(task.channels) if task.kind in ("ai", "ao") else 1
        values = {
            0x1344: task.rate_hz,
            0x22C8: self._chassis.top_rate_hz(task),
            0x1856: task.delay_s,
            0x217B: width,
            0x217E: width,
        }
        return _pick(request, values)

    def _control(self, request: Any) -> None:
        if request.action_raw != constants.TaskMode.TASK_RESERVE.value:
            raise Refusal(Code.INVALID_ACTION_IN_CONTROL_TASK)
        self._reserve(self._task(request))

    def _reserve(self, task: Task) -> None:
        with self._lock:
            self._chassis.reserve(task)

    def _write(self, request: Any, kind: str) -> Reply:
        task, count = self._task(request), request.num_samps_per_chan
        if task.kind != kind:
            raise Refusal(Code.WRITE_NO_OUTPUT_CHANS_IN_TASK)
        values = np.asarray(request.write_array)
        if values.size != count * (len(task.channels) if kind == "ao" else 1):
            raise Refusal(Code.WRITE_NUM_CHANS_MISMATCH)
        if kind == "do":
            bits = [line_number(line) for line in task.channels]
            data = np.array([values >> bit & 1 for bit in bits], float)
        elif np.abs(values).max() <= task.range_v:
            data = quantise(values, AO_RANGE_V).reshape(-1, count)
        else:
            raise Refusal(Code.INVALID_AO_DATA_WRITE)
        if count != (task.count or 1) or task.running:
            raise Refusal(Code.SAMPLES_CAN_NOT_YET_BE_WRITTEN)
        if not task.rate_hz and not request.auto_start:
            raise Refusal(Code.CANNOT_WRITE_WHEN_AUTO_START_FALSE_AND_TASK_NOT_RUNNING)
        self._reserve(task)
        task.data = data
        if not task.rate_hz:
            self._chassis.levels.update(zip(task.channels, data[:, 0], strict=True))
        elif request.auto_start:
            self._start(request)
        return {"samps_per_chan_written": count}

    def _start(self, request: Any) -> None:
        task = self._task(request)
        if task.running:
            raise Refusal(Code.CAN_NOT_PERFORM_OP_WHILE_TASK_RUNNING)
        if task.kind in ("ao", "do") and task.data is None:
            raise Refusal(Code.OUTPUT_BUFFER_EMPTY)
        with self._lock:
            self._chassis.reserve(task)
            task.running = True
            if task.kind != "ao" or not task.rate_hz:
                return
            self._playing = [task, *self._chassis.followers(task)]
            binary = self._changes_s(self._playing[1:])
            wired = self._options.get("trigger_line", "port0/line0")
            wired = wired if wired.count("/") == 2 else f"{task.devices[0]}/{wired}"
            changes_s = binary.pop(wired, ())
            stays_high = changes_s[:1] == (0.0,) and self._chassis.level(wired)
            trigger_s = changes_s[0] if changes_s and not stays_high else None
            for each in self._playing:
                self._chassis.levels.update(zip(each.channels, each.data[:, -1], strict=True))
        outputs = {
            channel: Samples(task.rate_hz, row)
            for channel, row in zip(task.channels, task.data, strict=True)
        }
        duration_s = task.count / task.rate_hz
        playback = Playback(outputs, duration_s, trigger_s, bool(task.reference), binary=binary)
        self._wiring.play(self._name, playback, on_pulse=task.trigger is not None)

    def _changes_s(self, tasks: list[Task]) -> dict[str, tuple[float, ...]]:
        """Per line, when it goes high, low, high and so on."""
        return {
            line: tuple((np.flatnonzero(np.diff(row, prepend=0)) / task.rate_hz).tolist())
            for task in tasks
            for line, row in zip(task.channels, task.data, strict=True)
        }

    def _busy(self) -> bool:
        return bool(self._playing) and self._wiring.playing(self._name)

    def _halt(self, task: Task) -> None:
        playing = self._playing
        if not playing or task is not playing[0]:
            return
        if self._busy():
            # An output holds the sample where it stopped; take the worst that it could be.
            for each in playing:
                peaks = np.abs(each.data).max(axis=1)
                self._chassis.levels.update(zip(each.channels, peaks, strict=True))
        self._playing = []
        self._wiring.halt(self._name)

    def _is_done(self, request: Any) -> Reply:
        task = self._task(request)
        if task.failure:
            raise Refusal(task.failure)
        if task.kind in ("ai", "di"):
            return {"is_task_done": not task.running or task.firing is not None}
        # A task on another's clock waits for one pulse more than it gets, as on some devices.
        ended = task in self._playing[:1] and not self._busy()
        return {"is_task_done": not task.running or ended}

    def _acquired(self, request: Any, kinds: tuple[str, ...]) -> Task:
        task = self._task(request)
        if task.kind not in kinds:
            raise Refusal(Code.READ_NO_INPUT_CHANS_IN_TASK)
        if task.failure:
            raise Refusal(task.failure)
        if request.num_samps_per_chan > (task.count or 1):
            raise Refusal(Code.SAMPLES_WILL_NEVER_BE_AVAILABLE)
        if task.rate_hz and task.firing is None:
            raise Refusal(Code.SAMPLES_NOT_YET_AVAILABLE)
        self._reserve(task)
        task.count -= request.num_samps_per_chan if task.rate_hz else 0
        return task

    def _read_analog(self, request: Any) -> Reply:
        task, count = self._acquired(request, ("ai",)), request.num_samps_per_chan
        if task.firing is None:
            volts = np.array([self._chassis.level(channel) for channel in task.channels])
        else:
            grid = task.delay_s, task.rate_hz, count
            volts = task.firing.analog(self._name, tuple(task.channels), grid, bool(task.reference))
        return _read_reply(quantise(volts, task.range_v).astype("<f8", copy=False).tobytes(), count)

    def _read_digital(self, request: Any) -> Reply:
        task, count = self._acquired(request, ("di", "do")), request.num_samps_per_chan
        inverted = self._options.get("inverted", False)
        flips = {0: 0}
        for line in task.channels:
            bit = 1 << line_number(line)
            if task.firing is None:
                changes: tuple[int, ...] = (0,) if self._chassis.level(line) else ()
            else:
                locked = bool(task.reference)
                changes = task.firing.digital(self._name, line, task.rate_hz, count, locked)
            if inverted is True or line in (inverted or ()):
                changes = (0, *changes)
            for sample in changes:
                if sample < count:
                    flips[sample] = flips.get(sample, 0) ^ bit
        starts, runs, word = sorted(flips), [], 0
        for start, stop in zip(starts, [*starts[1:], count], strict=True):
            word ^= flips[start]
            runs.append(_varint(word) * (stop - start))
        return _read_reply(b"".join(runs), count)


def _pick(request: Any, values: Mapping[int, Any]) -> Reply:
    if request.attribute_raw not in values:
        raise Refusal(Code.ATTRIBUTE_NOT_SUPPORTED_IN_TASK_CONTEXT, hex(request.attribute_raw))
    return {"value": values[request.attribute_raw]}


def _varint(value: int) -> bytes:
    return bytes([value]) if value < 128 else bytes([value & 127 | 128]) + _varint(value >> 7)


def _read_reply(packed: bytes, count: int) -> bytes:
    """Either read's reply. Its array, field 2, is framed by hand: protobuf copies by element."""
    rest = messages.ReadAnalogF64Response(samps_per_chan_read=count).SerializeToString()
    return b"".join([b"\x12", _varint(len(packed)), packed, rest])
