"""A CMC's own binary inputs as contact inputs, read from its log of their changes."""

import re
from collections.abc import Callable, Mapping

from hiltest.bench.instruments import Connection, ContactInput, Identity
from hiltest.errors import InstrumentError

from ..common import bad_setup
from .options import Options

RATE_HZ = 10e3
MAX_RECORDS = 5000
_RECORD = re.compile(r"bin\s*,\s*([-+.\dEe]+)\s*,\s*(\d+)\s*,\s*(\d+)")


class CmcInputs(ContactInput):
    """Channels "in1" to "in10". The test set's driver connects, switches off and closes."""

    def __init__(self, connection: Connection, options: Options, run: Callable[[str], str]) -> None:
        super().__init__(connection)
        self._options, self._run = options, run
        self._numbers = {}
        for channel in connection.contacts:
            if not re.fullmatch("in([1-9]|10)", channel):
                raise bad_setup(connection, f'"{channel}" is no binary input, "in1" to "in10"')
            self._numbers[channel] = int(channel[2:])
        for key in ("pulse_input", "trigger_input"):
            if getattr(options, key) in self._numbers.values():
                raise bad_setup(connection, f"{key}: that input is wired to a contact")
        self.trigger_s = 0.0
        """When the loaded sequence gives its edge, from its start."""
        self._count = 0

    def connect(self) -> Identity:
        raise self._error("its binary inputs are connected with the test set")

    def off(self) -> None:
        self._count = 0

    def is_off(self) -> bool:
        return True

    def close(self) -> None:
        """The link is the test set's."""

    def max_rate_hz(self) -> float:
        return RATE_HZ

    def delay_s(self) -> float:
        # The stated reaction time includes the sampling, half of which the grid accounts for.
        return self._options.input_reaction_us / 2e6 - 0.5 / RATE_HZ

    def tolerances_s(self) -> Mapping[str, float]:
        # Its log and its trigger output follow one clock, but not at the same part of a step.
        return {"input_reaction": self._options.input_reaction_us / 2e6, "log_start": 0.5 / RATE_HZ}

    def arm(self, rate_hz: float, count: int) -> float:
        options, self._count = self._options, 0
        level = "pf" if options.input_threshold_v is None else f"{options.input_threshold_v:g}"
        numbers = filter(None, [*self._numbers.values(), options.trigger_input])
        for group in sorted({(number - 1) // options.inputs_per_group + 1 for number in numbers}):
            self._run(f"inp:bin(1:{group}):def({level})")
            self._run(f"inp:bin(1:{group}):debounce(0)")
        self._run("inp:buf:sam(bin,off)")
        self._run("inp:buf:clr")
        self._count = round(count * RATE_HZ / rate_hz)
        return RATE_HZ

    def done(self) -> bool:
        """The log ends with the sequence, which the bench has waited for."""
        return True

    def read(self) -> Mapping[str, tuple[int, ...]]:
        if not self._count:
            raise self._error("its binary inputs are not armed")
        log = self._read_log()
        if not log or log[0][2] != 0:
            raise self._error("its input log does not begin with the start of the sequence")
        edge_s = log[0][0] + self.trigger_s
        states = [(round((time_s - edge_s) * RATE_HZ), mask) for time_s, mask, _ in log]
        if number := self._options.trigger_input:
            self._check_trigger(states, number)
        return {name: self._changes(states, number) for name, number in self._numbers.items()}

    def _read_log(self) -> list[tuple[float, int, int]]:
        """Each record's time, inputs and index."""
        log: list[tuple[float, int, int]] = []
        while len(log) <= MAX_RECORDS:
            reply = self._run("inp:buf:get?(50)")
            records = _RECORD.findall(reply)
            try:
                log += [(float(time), int(mask), int(index)) for time, mask, index in records]
            except ValueError:
                records = []
            if len(records) != reply.count("bin"):
                raise self._error(f"its input log cannot be read: {reply[:80]!r}")
            if not reply.strip() or "empty" in reply.lower():
                return log
            if not records:
                raise self._error(f"its input log cannot be read: {reply[:80]!r}")
        raise self._error(f"its inputs changed over {MAX_RECORDS} times; look for a chattering one")

    def _changes(self, states: list[tuple[int, int]], number: int) -> tuple[int, ...]:
        changes: list[int] = []
        for sample, mask in states:
            sample = max(0, sample)
            if sample < self._count and mask >> (number - 1) & 1 != len(changes) % 2:
                changes = changes[:-1] if changes[-1:] == [sample] else [*changes, sample]
        return tuple(changes)

    def _check_trigger(self, states: list[tuple[int, int]], number: int) -> None:
        """The trigger output, wired back, shows whether the log's times count as assumed."""
        bit = 1 << (number - 1)
        seen = next((sample for sample, mask in states if (mask ^ states[0][1]) & bit), None)
        if seen is None:
            raise self._error(f"trigger_input: its trigger output did not reach input {number}")
        if not 0 <= seen / RATE_HZ <= self._options.input_reaction_us / 1e6 + 1 / RATE_HZ:
            raise self._error(
                f"its log has its own trigger {seen / RATE_HZ * 1e6:.0f} µs from where it was "
                "planned, so the contacts' times would be wrong by as much"
            )

    def _error(self, problem: str) -> InstrumentError:
        return InstrumentError(self.connection.name, problem)
