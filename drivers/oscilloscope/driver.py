"""The part of an oscilloscope's driver that does not depend on its maker.

One record serves the monitors and the contacts, so a wave and a trip are timed on one clock,
and the trigger's own delay drops out of every operating time.
"""

import math
import time
from abc import abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from hiltest.bench.instruments import (
    Connection,
    ContactInput,
    Edge,
    Identity,
    Monitor,
    WaveTrigger,
)
from hiltest.files import FileModel
from hiltest.signals import Array, Trace

from ..common import bad_setup, twice
from ..scpi.link import ScpiLink
from .contacts import ScopeContacts
from .records import Preamble, one_two_five, resampled

Channel = Literal["1", "2", "3", "4"]
Codes = NDArray[np.uint8]
MAX_MONITOR_HZ = 20e6
MARGIN_S = 100e-6
# Slower than this, an oscilloscope rolls instead of triggering.
SLOWEST_S_PER_DIVISION = 0.1
FINEST_V_PER_DIVISION = 0.02
# The planned peak reaches at most so many of the four divisions above the centre.
USED_DIVISIONS = 3.5
UNKNOWN_PEAK_V = 10.0


class ScopeOptions(FileModel):
    """See docs/drivers.md."""

    visa_library: str = "@py"
    trigger: Literal["auto", "external", "wave"] | Channel = "auto"
    trigger_edge: Edge = "rising"
    trigger_level_v: float = Field(1.5, gt=0, le=5)
    contact_v: float = Field(5, ge=0.5, le=30)
    inverted: tuple[Channel, ...] = ()
    max_points: int | None = Field(None, ge=1000, le=25_000_000)
    min_rate_hz: float = Field(0, ge=0, le=250e6)


@dataclass(frozen=True)
class Model:
    """What a model's name tells."""

    channels: int
    divisions: int
    has_external_trigger: bool


class Oscilloscope(Monitor):
    """Channels "1" to "4", each a monitor or a contact."""

    auto_ranges = True
    default_points: int
    bandwidth_limit: str
    """The word that limits a channel to about 20 MHz, which keeps noise out."""

    def __init__(self, connection: Connection, options: ScopeOptions) -> None:
        super().__init__(connection)
        self._wired = tuple(dict.fromkeys(connection.channels + connection.contacts))
        for channel in self._wired:
            if channel not in ("1", "2", "3", "4"):
                raise bad_setup(connection, f'no channel "{channel}"; they are "1" to "4"')
        if options.trigger in self._wired:
            raise bad_setup(connection, f"trigger: channel {options.trigger} is wired to a relay")
        if unknown := set(options.inverted) - set(connection.contacts):
            raise bad_setup(connection, f"inverted: channel {min(unknown)} is not a contact")
        if connection.locked:
            raise bad_setup(connection, "timebase: it is not locked; calibration times its clock")
        self.options = options
        self._link = ScpiLink(connection, options.visa_library)
        self._monitors = tuple(c for c in self._wired if c not in connection.contacts)
        self._contacts = ScopeContacts(self)
        self._model: Model | None = None
        self._peaks_v: Mapping[str, float] = {}
        self._wave: WaveTrigger | None = None
        self._counts_v: dict[str, float] = {}
        self._grid: tuple[float, float, int] | None = None
        self._state: Literal["idle", "waiting", "done"] = "idle"

    @abstractmethod
    def _find_model(self, identity: Identity) -> Model:
        """Raises if it is not of this family."""

    @abstractmethod
    def _set_time(self, division_s: float, centre_s: float, rate_hz: float) -> None:
        """Set the time base and, if it can be set, enough memory for this rate."""

    @abstractmethod
    def _single(self) -> None:
        """Begin one acquisition."""

    @abstractmethod
    def _waiting(self) -> bool:
        """Whether that acquisition is ready for its trigger."""

    @abstractmethod
    def _stopped(self) -> bool:
        """Whether no acquisition is in progress. Just after `_single`, this may be out of date."""

    @abstractmethod
    def _select(self, channel: str) -> None:
        """Choose a channel's whole record, as bytes."""

    @abstractmethod
    def _codes(self, preamble: Preamble, first: int, stop: int) -> Codes:
        """These points of the chosen record, counted from 0."""

    @abstractmethod
    def _zero_code(self, preamble: Preamble) -> float:
        """The code of 0 V. The makers differ in what the preamble's origin means."""

    @property
    def _max_points(self) -> int:
        return self.options.max_points or self.default_points

    def _points(self) -> int:
        """The longest record that it will be asked for."""
        return self._max_points

    @property
    def _known(self) -> Model:
        if self._model is None:
            raise self._link.error("is not connected")
        return self._model

    @property
    def _shown(self) -> tuple[str, ...]:
        spare = self.options.trigger
        return (*self._wired, spare) if spare.isdigit() else self._wired

    def contact_input(self) -> ContactInput:
        return self._contacts

    def connect(self) -> Identity:
        self._link.close()
        self._forget()
        identity = self._link.identify()
        model, trigger = self._find_model(identity), self.options.trigger
        for channel in self._shown:
            if int(channel) > model.channels:
                raise self._link.error(f"a {identity.model} has no channel {channel}")
        if trigger == "external" and not model.has_external_trigger:
            raise self._link.error(f"trigger: a {identity.model} has no external trigger input")
        self.triggers_on_wave = trigger == "wave" or (
            trigger == "auto" and not model.has_external_trigger
        )
        self.trigger_edge = None if self.triggers_on_wave else self.options.trigger_edge
        # A reset ends any averaging, inversion, zoom or hold-off left from other work.
        self._link.write("*RST")
        self._link.ask("*OPC?", patience=10)
        self._send("*CLS", ":STOP")
        self._model = model
        return identity

    def max_rate_hz(self) -> float:
        return MAX_MONITOR_HZ

    def longest_s(self, rate_hz: float) -> float:
        divisions, rate_hz = self._known.divisions, max(rate_hz, self.options.min_rate_hz)
        most_s = min(self._points() / rate_hz / divisions, SLOWEST_S_PER_DIVISION)
        steps_s = (one_two_five(most_s / part) for part in (1, 2, 2.5))
        division_s = next(step_s for step_s in steps_s if step_s <= most_s * (1 + 1e-9))
        return division_s * divisions - 4 * MARGIN_S

    def expect(self, peaks_v: Mapping[str, float], trigger: WaveTrigger | None) -> None:
        self._peaks_v, self._wave = peaks_v, trigger

    def resolution_v(self) -> Mapping[str, float]:
        return {c: self._counts_v[c] for c in self._monitors if c in self._counts_v}

    def arm(self, rate_hz: float, count: int, delay_s: float) -> float:
        if not (0 < rate_hz <= MAX_MONITOR_HZ and count >= 2 and delay_s >= 0):
            raise self._link.error(f"cannot take {count} samples at {rate_hz:g} S/s")
        self._grid, self._state = (delay_s, rate_hz, count), "idle"
        return rate_hz

    def ready(self) -> None:
        if self._state == "idle":
            self._set_up()
        elif not self._stopped():
            return
        # Also after a stray trigger, such as from a generator's output switching on.
        self._state = "idle"
        self._single()
        record_s = self._span_s()[1] + self._trigger_s
        deadline = time.monotonic() + self.connection.timeout_s + 3 * record_s
        # Until it has been seen waiting, "stopped" may be left over from the last record.
        while not self._waiting():
            if time.monotonic() > deadline:
                raise self._link.error(
                    "does not wait for its trigger; is there noise on the triggering input?"
                )
            time.sleep(0.002)
        self._state = "waiting"

    def done(self) -> bool:
        if self._state == "waiting" and self._stopped():
            self._state = "done"
        return self._state == "done"

    def read(self) -> Mapping[str, Array]:
        if self._grid is None:
            raise self._link.error("is not armed")
        delay_s, rate_hz, count = self._grid
        volts = {}
        for channel in self._monitors:
            record = self.record(channel, delay_s, delay_s + count / rate_hz)
            if record.rate_hz < rate_hz * 0.999:
                raise self._link.error(
                    f"gave {record.rate_hz:g} S/s where {rate_hz:g} S/s are needed; "
                    "shorten the shot, or raise max_points if it has the memory"
                )
            volts[channel] = resampled(record, delay_s, rate_hz, count)
        return volts

    def record(self, channel: str, start_s: float, stop_s: float) -> Trace:
        """A channel's volts over at least this span, timed from the edge."""
        if not self.done():
            raise self._link.error("has no record, because it was not triggered")
        self._select(channel)
        reply = self._link.ask(":WAV:PRE?")[0]
        try:
            preamble = Preamble.parse(reply)
        except ValueError:
            raise self._link.error(f"answers :WAV:PRE? with {reply[:120]!r}") from None
        origin_s, period_s = preamble.start_s + self._trigger_s, preamble.period_s
        if origin_s > start_s or origin_s + preamble.points * period_s < stop_s:
            raise self._link.error(f"its record of channel {channel} does not cover the shot")
        first = max(0, math.floor((start_s - MARGIN_S - origin_s) / period_s))
        stop = min(preamble.points, math.ceil((stop_s + MARGIN_S - origin_s) / period_s))
        codes = self._codes(preamble, first, stop)
        self._link.check(f"while channel {channel} was read")
        if len(codes) != stop - first:
            raise self._link.error(f"returned only {len(codes)} of {stop - first} samples")
        if channel in self._monitors and (codes.min() <= 1 or codes.max() >= 254):
            raise self._link.error(
                f"channel {channel} went beyond its range of {127 * preamble.count_v:.3g} V, "
                "which is well above the plan; check its probe and monitor_gain"
            )
        self._counts_v[channel] = preamble.count_v
        volts = (codes - self._zero_code(preamble)) * preamble.count_v
        return Trace(origin_s + first * period_s, 1 / period_s, volts[None], (0,))

    def off(self) -> None:
        """It drives nothing, and keeps the last record on its screen."""
        waiting = self._state == "waiting"
        self._forget()
        if waiting:
            twice(lambda: self._link.write(":STOP"))

    def is_off(self) -> bool:
        return True

    def close(self) -> None:
        self._link.close()

    def _forget(self) -> None:
        self._state, self._grid, self._peaks_v, self._wave = "idle", None, {}, None
        self._contacts.span_s = 0.0

    def _send(self, *commands: str) -> None:
        """One to a message: some models read only the first of a compound message."""
        for command in commands:
            self._link.write(command)
        self._link.check(f"after {'; '.join(commands)}")

    @property
    def _trigger_s(self) -> float:
        """When it triggers, from the edge."""
        return self._wave.time_s if self.triggers_on_wave and self._wave else 0.0

    def _span_s(self) -> tuple[float, float]:
        """What the record must cover, from its own trigger."""
        spans_s = [(0.0, self._contacts.span_s)] if self._contacts.span_s else []
        if self._grid:
            delay_s, rate_hz, count = self._grid
            spans_s.append((delay_s, delay_s + count / rate_hz))
        if not spans_s:
            raise self._link.error("is not armed")
        start_s, stop_s = min(s[0] for s in spans_s), max(s[1] for s in spans_s)
        return start_s - MARGIN_S - self._trigger_s, stop_s + MARGIN_S - self._trigger_s

    def _set_up(self) -> None:
        start_s, stop_s = self._span_s()
        division_s = one_two_five((stop_s - start_s + 2 * MARGIN_S) / self._known.divisions)
        needed_hz = max(self._grid[1] if self._grid else 0.0, self.options.min_rate_hz)
        if stop_s - start_s - 2 * MARGIN_S > self.longest_s(max(needed_hz, 1.0)):
            raise self._link.error(
                f"cannot hold {(stop_s - start_s) * 1e3:.0f} ms at {needed_hz / 1e6:g} MS/s"
            )
        self._link.write("*CLS")
        for channel in map(str, range(1, self._known.channels + 1)):
            self._set_channel(channel)
        self._set_time(division_s, (start_s + stop_s) / 2, needed_hz or self._contacts.rate_hz)
        rate_hz = self._link.number(self._link.ask(":ACQ:SRAT?")[0])
        if rate_hz < needed_hz * 0.999:
            raise self._link.error(
                f"samples {(stop_s - start_s) * 1e3:.0f} ms at only {rate_hz:g} S/s, and "
                f"{needed_hz:g} S/s are needed; shorten the shot"
            )
        self._set_trigger()

    def _set_channel(self, channel: str) -> None:
        name = f":CHAN{channel}"
        if channel not in self._shown:
            self._send(f"{name}:DISP 0")
            return
        if channel in self._monitors:
            # A quiet channel still picks up some of its neighbour's wave.
            most_v = max(self._peaks_v.values(), default=UNKNOWN_PEAK_V)
            peak_v = max(self._peaks_v.get(channel, most_v), most_v / 10)
        else:
            peak_v = self.options.contact_v if channel in self._wired else 5.0
        scale_v = one_two_five(max(peak_v / USED_DIVISIONS, FINEST_V_PER_DIVISION))
        self._send(
            f"{name}:DISP 1",
            f"{name}:PROB 1",
            f"{name}:COUP DC",
            f"{name}:BWL {self.bandwidth_limit}",
            f"{name}:OFFS 0",
            f"{name}:SCAL {scale_v:g}",
        )

    def _set_trigger(self) -> None:
        options = self.options
        source = f"CHAN{options.trigger}" if options.trigger.isdigit() else "EXT"
        level_v, rising = options.trigger_level_v, options.trigger_edge == "rising"
        if self.triggers_on_wave:
            if self._wave is None:
                raise self._link.error("triggers on a wave, but none is planned on its channels")
            source, level_v = f"CHAN{self._wave.channel}", self._wave.level_v
            rising = level_v > 0
        self._send(
            ":TRIG:MODE EDGE",
            f":TRIG:EDGE:SOUR {source}",
            f":TRIG:EDGE:SLOP {'POS' if rising else 'NEG'}",
            f":TRIG:EDGE:LEV {level_v:.6g}",
            ":TRIG:SWE NORM",
        )
