"""CM Engine with one test set behind it. The driver's proxy reaches it on loopback."""

import cmath
import json
import math
import re
import socket
import threading
import zlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from hiltest.sim.ports import Emulator, Firing, Playback, Sinusoids, Wiring

from ..loopback import HOST, LoopbackServer, ignore, reset_on_close
from .engine import Refused

_DEVICE = 1
_STEP_S = 100e-6
_NUMBER = r"-?\d+(?:\.\d+)?"
_SILENT = {"a": 0.0, "p": 0.0, "f": 50.0}
# The amplifier numbers that a public wrapper routes to the second triples.
_AMPLIFIERS = {"v2": 10, "i2": 15}
_FINE_HZ = 1e6


@dataclass
class _Outputs:
    """The settings of the amplifiers and of the binary outputs."""

    on: bool = False
    analog: dict[str, dict[str, float]] = field(default_factory=dict)
    binary: frozenset[tuple[int, int]] = frozenset()
    logging: bool = False

    def copy(self) -> "_Outputs":
        return replace(self, analog={name: dict(held) for name, held in self.analog.items()})


@dataclass(frozen=True)
class _Wait:
    """The end of a block: after a time, or on a binary input."""

    seconds: float | None


_Step = Callable[[_Outputs], None] | _Wait


class OmicronCmcEmulator(Emulator):
    """It settles each unconfirmed point as the bench file's options say."""

    def __init__(self, name: str, wiring: Wiring, options: Mapping[str, Any], serial: str) -> None:
        super().__init__(name, wiring, options, serial)
        self.triples = {"v1", "v2", "v3", "i1", "i2"}
        """Those that are routed to an amplifier."""
        self.log_starts_s = 0.0
        """When the record that begins the input log is stamped, from the start of the run."""
        self._log: list[str] = []
        self._logged: tuple[float, float] | None = None
        """The trigger's time and the length of a run whose inputs are being logged."""
        self.outputs = _Outputs()
        """As they will be once a running sequence has ended."""
        self.server = LoopbackServer(name, self._serve)
        self._owner = threading.Lock()
        self._sequence: list[_Step] = []
        self._recording = False
        self._midway: _Outputs | None = None

    def start(self) -> str:
        return f"emulator://{HOST}:{self.server.start()}"

    def stop(self) -> None:
        self.server.stop()

    def live(self) -> bool:
        return self._running() or self.outputs.on

    def record(self, firing: Firing) -> None:
        if self._logged is None:
            return
        (trigger_s, duration_s), self._logged = self._logged, None
        # Its clock has been running since long before this sequence.
        clock_s, flips, mask = 4321.0, {0: 0}, 0
        count, locked = round((duration_s - trigger_s) * _FINE_HZ), self._synchronised
        for number in range(1, 11):
            changes = firing.digital(self.name, f"in{number}", _FINE_HZ, count, locked)
            changes_s = [trigger_s + k / _FINE_HZ if k else -math.inf for k in changes]
            if number == self.options.get("trigger_input"):
                changes_s = [trigger_s]
            # With the wait for the next sample, an input reacts within 220 µs.
            reaction_s = (20 + zlib.crc32(f"{self.serial} {number}".encode()) % 100) * 1e-6
            for time_s in changes_s:
                step = math.ceil(max(0.0, time_s + reaction_s) / _STEP_S)
                flips[step] = flips.get(step, 0) ^ 1 << (number - 1)
        for step, flip in sorted(flips.items()):
            mask ^= flip
            stamp_s = clock_s + (step * _STEP_S if step else self.log_starts_s)
            if flip or not step:
                self._log.append(f"{_DEVICE},bin,{stamp_s:.9E},{mask},{int(step > 0)};")

    @property
    def _synchronised(self) -> bool:
        return bool(self.options.get("synchronised"))

    def _running(self) -> bool:
        return self._midway is not None and self.wiring.playing(self.name)

    def _serve(self, client: socket.socket) -> None:
        """One connection is one engine object. Its lock goes with it; the test set runs on."""
        engine = {"scanned": False, "locked": False}
        try:
            with client.makefile("rb") as stream:
                for line in stream:
                    fault = self.faults.next()
                    if fault == "dropped":
                        return reset_on_close(client)
                    if fault == "timeout":
                        return ignore(client)
                    try:
                        if fault in ("error", "overflow"):
                            raise Refused("Device error" if fault == "error" else "Buffer overflow")
                        reply = {"value": self._call(engine, *json.loads(line))}
                    except (Refused, ValueError, TypeError) as refusal:
                        reply = {"error": str(refusal)}
                    if fault == "late-reply":
                        stream.peek(1)
                    client.sendall(json.dumps(reply).encode() + b"\n")
        finally:
            if engine["locked"]:
                self._owner.release()

    def _call(self, engine: dict[str, bool], method: str, *arguments: Any) -> Any:
        if method == "DevScanForNew":
            engine["scanned"] = True
            return None
        if method == "DevGetList":
            listed = engine["scanned"] or self.options.get("scan") is False
            return f"{_DEVICE},{self.serial},0,0;" if listed else ""
        if arguments[:1] != (_DEVICE,):
            raise Refused("Invalid device")
        if method == "DevLock":
            # The last owner's connection may have closed only a moment ago.
            engine["locked"] = engine["locked"] or self._owner.acquire(timeout=0.25)
        if not engine["locked"]:
            raise Refused("Device is not locked by this engine")
        match method, arguments[1:]:
            case "DevLock", ():
                return None
            case "DevUnlock", ():
                engine["locked"] = False
                return self._owner.release()
            case "SerialNumber", ():
                return self.serial
            case "DeviceType", ():
                return "CMC356"
            case "Exec", (str(command),):
                return self._exec(command) or ""
        raise Refused(f"Unknown method {method}")

    def _exec(self, command: str) -> str | None:
        if command == "seq:status?(step)":
            return f"{_DEVICE},{int(self._running())};"
        if self._recording:
            if command == "seq:end":
                self._recording = False
            else:
                self._sequence.append(self._parse(command))
        elif command == "inp:buf:clr":
            self._log.clear()
        elif found := re.fullmatch(r"inp:buf:get\?\(([1-9]|[1-4]\d|50)\)", command):
            records, self._log = self._log[: int(found[1])], self._log[int(found[1]) :]
            return "".join(records) or f"{_DEVICE},empty,0,0,0;"
        elif found := re.fullmatch(r"amp:route\(([vi])\((\d)\),(\d+)\)", command):
            if _AMPLIFIERS.get(found[1] + found[2]) != int(found[3]):
                raise Refused("No such amplifier")
            self.triples.add(found[1] + found[2])
        elif command == "seq:stop":
            if self._midway is not None:
                # An aborted sequence leaves the outputs as they were.
                self.outputs = self._midway if self._running() else self.outputs
                self._midway = None
                self.wiring.halt(self.name)
        elif command in ("seq:clr", "seq:begin", "seq:exec"):
            if self._running():
                raise Refused("A sequence is running")
            if command == "seq:exec":
                self._run()
            elif command == "seq:clr":
                self._sequence = []
            else:
                self._recording = True
        elif isinstance(step := self._parse(command), _Wait):
            raise Refused("Not recording a sequence")
        else:
            step(self.outputs)
        return None

    def _parse(self, command: str) -> _Step:
        if command in ("out:on", "out:off"):
            return lambda outputs: setattr(outputs, "on", command == "out:on")
        if command in ("inp:buf:sam(bin,on)", "inp:buf:sam(bin,off)"):
            return lambda outputs: setattr(outputs, "logging", command.endswith("on)"))
        if re.fullmatch(rf"inp:bin\(1:[1-5]\):(def\((pf|{_NUMBER})\)|debounce\(0\))", command):
            return lambda outputs: None
        if found := re.fullmatch(rf"seq:wait\(({_NUMBER}),1\)", command):
            if not 0 <= float(found[1]) <= 838:
                raise Refused("Value out of range")
            return _Wait(round(float(found[1]) / _STEP_S) * _STEP_S)
        if found := re.fullmatch(rf"seq:wait\(bin\(\d+\),1,{_NUMBER},(\d+)\)", command):
            if int(found[1]) > 127:
                raise Refused("Value out of range")
            return _Wait(None)
        if found := re.fullmatch(r"out:bin\(([12])\):(on|off)\(([1-4])\)", command):
            contact = {(int(found[1]), int(found[3]))}
            change = frozenset.union if found[2] == "on" else frozenset.difference
            return lambda outputs: setattr(outputs, "binary", change(outputs.binary, contact))
        if found := re.fullmatch(r"out:(?:ana:)?([vi])\((\d)(?::([123]))?\):(.+)", command):
            return self._parse_analog(found[1] + found[2], found[3] or "123", found[4])
        raise Refused(f"Syntax error: {command}")

    def _parse_analog(self, triple: str, phases: str, text: str) -> _Step:
        if triple not in self.triples:
            raise Refused("No such output triple")
        key, most = ("max_voltage_v", 300) if triple[0] == "v" else ("max_current_a", 32)
        most = self.options.get(key, most) / self._rms_per_unit + 1e-6
        limits = {"a": (0, most), "p": (-360, 360), "f": (0, 3100)}
        values = {}
        for part in text.split(";"):
            if not (found := re.fullmatch(rf"([apf])\(({_NUMBER})\)", part)):
                raise Refused(f"Syntax error: {part}")
            low, high = limits[found[1]]
            if not low <= float(found[2]) <= high:
                raise Refused("Value out of range")
            values[found[1]] = float(found[2])

        def apply(outputs: _Outputs) -> None:
            for phase in phases:
                outputs.analog.setdefault(f"{triple}:{phase}", dict(_SILENT)).update(values)

        return apply

    @property
    def _rms_per_unit(self) -> float:
        return math.sqrt(0.5) if self.options.get("amplitudes") == "peak" else 1

    def _run(self) -> None:
        if not self._sequence:
            raise Refused("No sequence")
        outputs, time_s, on_pulse = self.outputs.copy(), 0.0, False
        blocks: list[tuple[float, _Outputs]] = []
        for step in self._sequence:
            if not isinstance(step, _Wait):
                step(outputs)
            elif step.seconds is None:
                on_pulse = True
            else:
                blocks.append((time_s, outputs.copy()))
                time_s += step.seconds
        blocks.append((time_s, outputs))
        wired = self.options.get("trigger_module", 2), self.options.get("trigger_output", 1)
        trigger_s, high = None, wired in self.outputs.binary
        for start_s, block in blocks:
            if trigger_s is None and not high and wired in block.binary:
                trigger_s = start_s
            high = wired in block.binary
        channels = {
            name: Sinusoids(tuple(self._sinusoid(name, *block) for block in blocks))
            for name in outputs.analog
            if any(block.on and block.analog.get(name, {}).get("a") for _, block in blocks)
        }
        self.outputs, self._midway = outputs, blocks[max(0, len(blocks) - 2)][1]
        if trigger_s is not None and blocks[0][1].logging:
            self._logged = trigger_s, time_s
        binary = {
            f"out{10 * (module - 1) + number}": _changes_s((module, number), blocks)
            for module, number in frozenset().union(*(b.binary for _, b in blocks)) - {wired}
        }
        # An open collector pulls its line low, unless the bench file tells of an inverter.
        edge = self.options.get("trigger_edge", "falling")
        playback = Playback(channels, time_s, trigger_s, self._synchronised, edge, binary)
        self.wiring.play(self.name, playback, on_pulse=on_pulse)

    def _sinusoid(self, name: str, start_s: float, block: _Outputs) -> tuple[float, float, complex]:
        held = block.analog.get(name, dict(_SILENT))
        degrees = held["p"] - self.options.get("phase_offset_deg", 0)
        if self.options.get("phase_reference") == "state":
            degrees -= 360 * held["f"] * start_s
        rms = held["a"] * self._rms_per_unit * block.on
        return start_s, held["f"], cmath.rect(rms, math.radians(degrees))


def _changes_s(output: tuple[int, int], blocks: list[tuple[float, _Outputs]]) -> tuple[float, ...]:
    changes_s: list[float] = []
    for start_s, block in blocks:
        if (output in block.binary) != len(changes_s) % 2:
            changes_s.append(start_s)
    return tuple(changes_s)
