"""An OMICRON CMC test set as the master, stepping through states in its own sequencer."""

import cmath
import math
import re
from contextlib import suppress
from functools import partial
from itertools import takewhile

from hiltest.bench.instruments import Connection, ContactInput, Identity, State, StateSource
from hiltest.errors import InstrumentError

from ..common import bad_setup, read_options, twice
from ..program import HeldProgram
from .engine import Engine, Refused, com_engine, emulated_engine
from .inputs import CmcInputs
from .options import Options

# Other programs drive the low-level outputs as v3, and `out:on` would switch them on too.
_TRIPLES = ("v1", "v2", "v3", "i1", "i2")
_MAX_WAIT_S = 838


class _Refusal(InstrumentError):
    """The test set answered, but with an error."""


class OmicronCmc(StateSource):
    """Channels "v1:1" to "i2:3". The address is its serial number, or empty for the only one."""

    changes_frequency = True
    has_outputs = True

    def __init__(self, connection: Connection) -> None:
        super().__init__(connection)
        self._options = read_options(Options, connection)
        for channel in connection.channels:
            if not re.fullmatch("[vi][12]:[123]", channel):
                raise bad_setup(
                    connection, f'"{channel}" is not a triple and phase, like "v1:1" or "i2:3"'
                )
        self.trigger_edge = self._options.trigger_edge
        self._trigger_output = self._options.trigger_module, self._options.trigger_output
        self._binary = {channel: self._binary_output(channel) for channel in connection.outputs}
        self._inputs = CmcInputs(connection, self._options, self._exec)
        emulator = re.fullmatch(r"emulator://127\.0\.0\.1:(\d{1,5})", connection.address)
        if not emulator and not re.fullmatch(r"[\w-]*", connection.address):
            raise bad_setup(connection, "address: give its serial number, or leave it out")
        if connection.locked and not self._options.synchronised:
            raise bad_setup(
                connection,
                "timebase: no command to lock a CMC is known; lock it with OMICRON's software, "
                "then say so with synchronised = true",
            )
        self._serial = "" if emulator else connection.address
        self._port = int(emulator[1]) if emulator else None
        self._engine: Engine | None = None
        self._device: int | None = None
        self._triples: tuple[str, ...] | None = None
        self._program = HeldProgram(connection.name)
        self._maybe_recording = True
        self._switched_off = False

    def _binary_output(self, channel: str) -> tuple[int, int]:
        """Its module and number. The relay outputs are 1 to 4, and the transistors 11 to 14."""
        found = re.fullmatch("out(1?)([1-4])", channel)
        if not found:
            names = '"out1" to "out4", or "out11" to "out14"'
            raise bad_setup(self.connection, f'"{channel}" is no binary output: {names}')
        output = 2 if found[1] else 1, int(found[2])
        if output == self._trigger_output:
            raise bad_setup(self.connection, f"{channel} gives the trigger, so cannot be an output")
        return output

    def contact_input(self) -> ContactInput:
        return self._inputs

    def connect(self) -> Identity:
        self.close()
        device = self._locked_device()
        model, serial = (str(self._call(ask, device)) for ask in ("DeviceType", "SerialNumber"))
        self.off()
        for triple, amplifier in self._options.routing.items():
            self._exec(f"amp:route({_output(triple)},{amplifier})")
            self._triples = None
        if self._triples is None:
            self.off()
        for channel in self.connection.channels:
            try:
                self._exec(f"out:{_output(channel)}:a(0)")
            except _Refusal as refusal:
                raise self._error(
                    f"cannot use {channel} of a {model}: {refusal.problem}. If it has that "
                    "amplifier, give it to the triple with the option `routing`"
                ) from None
        return Identity(maker="OMICRON", model=model, serial=serial)

    def peak(self, channel: str) -> float:
        options = self._options
        return math.sqrt(2) * (
            options.max_voltage_v if channel[0] == "v" else options.max_current_a
        )

    def load(self, states: tuple[State, ...], frequency_hz: float) -> None:
        self._program.drop()
        self._check(states, frequency_hz)
        if not self._switched_off:
            self.off()  # `out:on` switches every output on, so unwired ones must be at zero.
        self._program.load(partial(self._record, states, frequency_hz))

    def expect_pulse(self) -> None:
        self._program.ready(on_pulse=True)

    def start(self, *, on_pulse: bool = False) -> None:
        self._program.ready(on_pulse)
        self._program.drop()
        self._switched_off = False
        self._exec("seq:exec")

    def done(self) -> bool:
        reply = self._exec("seq:status?(step)")
        step = re.fullmatch(r"\s*\d+\s*,\s*(\d+)\s*;?\s*", reply)
        if not step:
            raise self._error(f"answers seq:status?(step) with {reply[:80]!r}")
        return int(step[1]) == 0

    def off(self) -> None:
        self._program.drop()
        self._inputs.off()
        self._switched_off = False
        twice(self._switch_off)
        self._switched_off = True

    def is_off(self) -> bool:
        # No query for the state of the outputs is known, so `out:off` must have been accepted.
        return twice(self.done) and self._switched_off

    def close(self) -> None:
        engine, device = self._engine, self._device
        self._engine = self._device = None
        self._maybe_recording = True
        if engine is not None:
            engine.close(self.connection.timeout_s, device)

    def _switch_off(self) -> None:
        self._locked_device()
        # While a sequence is being recorded, `out:off` would be recorded and not obeyed.
        # Either command may be refused when there is nothing to end; the status tells.
        for command in ["seq:end", "seq:stop"] if self._maybe_recording else ["seq:stop"]:
            with suppress(_Refusal):
                self._exec(command)
        self._exec("out:off")
        self._exec("seq:clr")
        if not self.done():
            raise self._error("its sequence goes on running")
        self._maybe_recording = False
        for command in self._all_open():
            self._exec(command)
        if self._triples is None:
            self._triples = tuple(filter(self._has_triple, _TRIPLES))
        else:
            for triple in self._triples:
                self._exec(f"out:{_output(triple)}:a(0)")

    def _has_triple(self, triple: str) -> bool:
        """Set it to zero. One refusal could be chance, so it takes two to call it absent."""
        for _ in range(2):
            with suppress(_Refusal):
                self._exec(f"out:{_output(triple)}:a(0)")
                return True
        return False

    def _check(self, states: tuple[State, ...], frequency_hz: float) -> None:
        if not states or not 0 < frequency_hz < math.inf:
            raise self._error("needs at least one state, and a frequency")
        for state in states:
            steps = state.duration_s / self.step_s
            if not 0.5 < steps <= _MAX_WAIT_S / self.step_s or abs(steps - round(steps)) > 1e-4:
                raise self._error(
                    f"cannot hold a state for {state.duration_s:.9g} s: it takes whole steps "
                    f"of {self.step_s * 1e6:g} µs, up to {_MAX_WAIT_S} s"
                )
            if not 0 < (state.frequency_hz or frequency_hz) < math.inf:
                raise self._error(f"cannot play {state.frequency_hz} Hz")
            if unwired := state.outputs.keys() - self._binary.keys():
                raise self._error(f"binary output {min(unwired)} is not wired")
            for channel, phasor in state.phasors.items():
                if channel not in self.connection.channels:
                    raise self._error(f"channel {channel} is not wired")
                most = self.peak(channel) / math.sqrt(2)
                if not abs(phasor) <= most * (1 + 1e-9):
                    raise self._error(f"cannot give {abs(phasor):g} on {channel}; at most {most:g}")

    def _record(self, states: tuple[State, ...], frequency_hz: float, on_pulse: bool) -> None:
        options, commands = self._options, ["seq:clr", "seq:begin"]
        if on_pulse:
            if options.pulse_input is None:
                raise bad_setup(
                    self.connection, "pulse_input: say where the station clock is wired"
                )
            # With no pulse in three seconds, jump over every state to the last block.
            commands.append(f"seq:wait(bin({options.pulse_input}),1,3,{len(states) + 1})")
        scale = math.sqrt(2) if options.amplitudes == "peak" else 1
        start_s, standing = 0.0, dict.fromkeys(self.connection.channels, "")
        closed = dict.fromkeys(self._binary, False)
        if self.connection.contacts:
            commands.append("inp:buf:sam(bin,on)")  # Its first record marks the start.
        self._inputs.trigger_s = sum(s.duration_s for s in takewhile(_before_trigger, states))
        for state in states:
            state_hz = state.frequency_hz or frequency_hz
            turn = state_hz * start_s if options.phase_reference == "state" else 0
            for channel in standing:
                phasor = state.phasors.get(channel, 0j)
                degrees = math.degrees(cmath.phase(phasor)) + options.phase_offset_deg + 360 * turn
                command = (
                    f"out:{_output(channel)}:a({_decimal(abs(phasor) * scale)});"
                    f"p({_decimal(math.remainder(degrees, 360))});f({_decimal(state_hz)})"
                )
                if command != standing[channel] or options.phase_reference == "state":
                    commands.append(command)
                    standing[channel] = command
            for channel, level in state.outputs.items():
                if level != closed[channel]:
                    commands.append(_switch(self._binary[channel], level))
                    closed[channel] = level
            wait = f"seq:wait({_decimal(state.duration_s)},1)"
            commands += [_switch(self._trigger_output, state.trigger), "out:on", wait]
            start_s += state.duration_s
        self._maybe_recording = True
        self._switched_off = False
        for command in [*commands, "out:off", *self._all_open(), "seq:end"]:
            self._exec(command)
        self._maybe_recording = False

    def _all_open(self) -> list[str]:
        return [_switch(one, False) for one in (self._trigger_output, *self._binary.values())]

    def _exec(self, command: str) -> str:
        return str(self._call("Exec", self._locked_device(), command) or "")

    def _locked_device(self) -> int:
        if self._device is None:
            found = self._listed()
            if not found and self._options.scan:
                # The engine knows no test set until it has looked for them.
                self._call("DevScanForNew", False, patience=5)
                found = self._listed()
            if len(found) != 1:
                which = f"test set {self._serial}" if self._serial else "a test set"
                raise self._error(
                    f"CM Engine finds {', '.join(found)}: give one serial number as the address"
                    if found
                    else f"CM Engine does not find {which}; is it on, and associated?"
                )
            (device,) = found.values()
            self._device = device  # Set first: a lock that is granted late must be released.
            try:
                self._call("DevLock", device, patience=3)
            except _Refusal as refusal:
                self._device = None
                raise self._error(f"{refusal.problem}; is another program using it?") from None
        return self._device

    def _listed(self) -> dict[str, int]:
        records = re.findall(r"(\d+)\s*,\s*([^,;]*?)\s*,[^;]*;", str(self._call("DevGetList", 0)))
        return {
            serial: int(device)
            for device, serial in records
            if self._serial.upper() in ("", serial.upper())
        }

    def _call(self, method: str, *arguments: object, patience: float = 1) -> object:
        what = str(arguments[-1]) if method == "Exec" else method
        if self._engine is None:
            proxy = partial(emulated_engine, self._port or 0, self.connection)
            self._engine = Engine(self.connection.name, proxy if self._port else com_engine)
            patience = max(patience, 3)  # The engine takes a while to load.
        timeout_s = self.connection.timeout_s * patience
        try:
            reply = self._engine.call(timeout_s, method, *arguments)
        except Refused as refusal:
            self.connection.trace(f"> {what} ! {refusal}")
            raise _Refusal(self.connection.name, f"refuses {what}: {refusal}") from None
        except Exception as error:
            self.close()
            if isinstance(error, TimeoutError):
                problem = f"no answer in time to {what}"
            else:
                problem = f"cannot talk to it: {getattr(error, 'strerror', None) or error}"
            self.connection.trace(f"! {problem}")
            raise self._error(problem) from None
        self.connection.trace(f"> {what} < {reply}" if reply else f"> {what}")
        return reply

    def _error(self, problem: str) -> InstrumentError:
        return InstrumentError(self.connection.name, problem)


def _before_trigger(state: State) -> bool:
    return not state.trigger


def _switch(output: tuple[int, int], closed: bool) -> str:
    return f"out:bin({output[0]}):{'on' if closed else 'off'}({output[1]})"


def _output(channel: str) -> str:
    """v1:2 as v(1:2), and v1 as v(1)."""
    return f"{channel[0]}({channel[1:]})"


def _decimal(value: float) -> str:
    """No exponent, which the engine is not known to read."""
    return f"{round(value, 6) + 0.0:.6f}".rstrip("0").rstrip(".")
