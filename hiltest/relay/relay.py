"""What an element works with: one relay's measurements, its channel and earlier elements."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from ..settings.relay import RelaySettings
from ..signals import Array, ComplexArray
from . import filters
from .channel import Channel
from .frontend import TICK_S, Acquisition
from .logic import Bits, delayed, held, rises, sustained, ticks
from .waves import Wave, Waves

# A disturbance is a change from one cycle to the next beyond these.
_CHANGE_PU = 0.04
_CHANGE_A = 0.2
_LIVE_PU = 0.7
_TYPICAL_LINE = complex(0.1, 1)
Result = TypeVar("Result")


class Element(ABC):
    """One protection function. It judges a whole shot at once, and must not look ahead."""

    outputs: tuple[str, ...] = ()
    """Its results that get a contact of the same name."""
    trips: tuple[str, ...] = ()
    """Its results that trip the breaker."""
    internal: tuple[str, ...] = ()
    """Its other results, for later elements, the event list and the contact mapping."""

    @abstractmethod
    def run(self, relay: "Relay") -> Mapping[str, Bits]:
        """A value per tick for each result. Any that is left out stays false."""


@dataclass(frozen=True, eq=False)
class Increments:
    """The cycle after an armed disturbance, low-pass filtered: a row per loop, AG to CA."""

    span: slice
    """Its ticks."""
    voltage: Array
    replica: Array
    prefault_voltage: Array
    prefault_replica: Array


class Relay:
    """One relay during one shot. Values are secondary; times count from its first tick."""

    def __init__(self, settings: RelaySettings, samples: Acquisition) -> None:
        self.settings = settings
        self.samples = samples.slow
        """VA to IC, a column per 100 µs tick."""
        self.count = int(samples.slow.shape[1])
        self.frequency_hz = settings.frequency_hz or 60.0
        self.cycle = round(1 / (self.frequency_hz * TICK_S))
        """Ticks in a cycle."""
        self.waves = Waves(
            samples, settings.waves.window_us, settings.waves.minimum_a, self._quiet_ticks
        )
        self.bits: dict[str, Bits] = {}
        """The results of the elements that have run."""
        self.channel: Channel | None = None
        self.location_km: dict[str, float] = {}
        """By method, best first."""
        self.fault_type: str | None = None
        self._shared: dict[tuple[Any, ...], Any] = {}

    def shared(self, function: Callable[..., Result], *arguments: Hashable) -> Result:
        """`function(relay, *arguments)`, worked out once for all the elements that need it."""
        key = (function, *arguments)
        if key not in self._shared:
            self._shared[key] = function(self, *arguments)
        result: Result = self._shared[key]
        return result

    def never(self) -> Bits:
        """A new result that is false throughout."""
        return np.zeros(self.count, bool)

    def pulse(self, time_s: float, duration_s: float) -> Bits:
        """A new result that is true from the first tick at or after `time_s`."""
        bits = self.never()
        bits[ticks(time_s) : ticks(time_s) + ticks(duration_s)] = True
        return bits

    def any_of(self, *names: str) -> Bits:
        """Whether any of these results is true."""
        bits = self.never()
        for name in names:
            bits |= self.bits[name]
        return bits

    def secondary_ohm(self, primary_ohm: float | None) -> float | None:
        """None if the impedance or a ratio is not set."""
        ct, vt = self.settings.ct_ratio, self.settings.vt_ratio
        return primary_ohm * ct / vt if primary_ohm and ct and vt else None

    @cached_property
    def peak_v(self) -> float:
        """The nominal peak of a phase voltage."""
        kv, ratio = self.settings.voltage_kv, self.settings.vt_ratio
        return (kv * 1e3 / ratio if kv and ratio else 115.0) * math.sqrt(2 / 3)

    @cached_property
    def line_ohm(self) -> float | None:
        """|Z1| of the line, or None if the line's impedances are not all set."""
        given = self.settings
        if given.x1_ohm is None or given.x0_ohm is None:
            return None
        return self.secondary_ohm(math.hypot(given.r1_ohm or 0, given.x1_ohm))

    @cached_property
    def impedances(self) -> tuple[complex, complex]:
        """Z1 and Z0 of the line per ohm of |Z1|; a typical angle if they are not set."""
        given = self.settings
        z1 = complex(given.r1_ohm or 0, given.x1_ohm) if given.x1_ohm else _TYPICAL_LINE
        z0 = complex(given.r0_ohm or 0, given.x0_ohm) if given.x1_ohm and given.x0_ohm else z1
        return z1 / abs(z1), z0 / abs(z1)

    @cached_property
    def increment(self) -> Array:
        """The samples less their values a cycle ago."""
        return self.samples - filters.cycle_ago(self.samples, 1 / (self.frequency_hz * TICK_S))

    @cached_property
    def disturbed(self) -> Bits:
        """Whether any input differs from a cycle ago."""
        change = np.abs(self.increment)
        load_a = np.abs(self.samples[3:] - self.increment[3:]).max(axis=0)
        bits: Bits = change[:3].max(axis=0) > _CHANGE_PU * self.peak_v
        bits |= change[3:].max(axis=0) > _CHANGE_A + _CHANGE_PU * load_a
        return bits

    @cached_property
    def armed(self) -> Bits:
        """Whether the line has been live and quiet for long enough."""
        squares = np.einsum("ij,ij->j", self.samples[:3], self.samples[:3])
        live = squares > 1.5 * (_LIVE_PU * self.peak_v) ** 2
        return sustained(live & ~self.disturbed, self._quiet_ticks)

    @cached_property
    def starts(self) -> list[int]:
        """The ticks at which a disturbance met an armed relay."""
        return rises(self.disturbed & delayed(self.armed, 1))

    @cached_property
    def first_disturbance_s(self) -> float | None:
        """The first wave or the first change after a quiet time, on a live line or a dead one."""
        quiet = delayed(sustained(~self.disturbed, self._quiet_ticks // 2), 1)
        times = [tick * TICK_S for tick in rises(self.disturbed & quiet)[:1]]
        return min(times + [wave.time_s for wave in self.waves.first[:1]], default=None)

    @cached_property
    def first_waves(self) -> list[Wave]:
        """The first waves that protection may use: those that met an armed relay."""
        if self.settings.test_mode:
            return self.waves.first
        # The converter's mean can show a front a tick before its time stamp.
        armed = held(self.armed, 2)
        return [wave for wave in self.waves.first if armed[int(wave.time_s / TICK_S)]]

    @cached_property
    def increments(self) -> list[Increments]:
        """The incremental quantities after each start."""
        found = []
        for start in self.starts:
            span = slice(start, min(start + self.cycle, self.count))
            before = filters.cycle_ago(
                self._filtered[:, start - self.cycle - 2 : span.stop],
                1 / (self.frequency_hz * TICK_S),
            )[:, self.cycle + 2 :]
            parts = np.concatenate([self._filtered[:, span] - before, before]).reshape(4, 3, -1)
            found.append(Increments(span, *(filters.TO_LOOPS @ parts)))
        return found

    def phasors(self, cycles: float = 1.0) -> ComplexArray:
        """RMS phasors of VA, VB, VC and the three replica currents, every fifth tick."""
        return self._fourier.phasors(cycles)

    @cached_property
    def sequences(self) -> tuple[ComplexArray, ComplexArray]:
        """Full-cycle voltages and true currents: zero, positive and negative sequence."""
        z1, z0 = self.impedances
        phasors = self.phasors()
        undo = filters.TO_SEQUENCES / np.array([[z0], [z1], [z1]])
        return filters.TO_SEQUENCES @ phasors[:3], undo @ phasors[3:]

    @cached_property
    def currents(self) -> ComplexArray:
        """Full-cycle phasors of IA, IB and IC."""
        result: ComplexArray = 3 * filters.TO_SEQUENCES.conj().T @ self.sequences[1]
        return result

    @cached_property
    def after_start(self) -> Bits:
        """The cycle after each start, in which incremental quantities are valid."""
        bits = self.never()
        for start in self.starts:
            bits[start : start + self.cycle] = True
        return bits

    def at_ticks(self, bits: Bits) -> Bits:
        """A result on the phasors' grid, held between them; off until their windows are full."""
        out = bits.repeat(filters.PHASOR_TICKS, axis=-1)[..., : self.count]
        out[..., : 2 * self.cycle] = False
        return out

    @property
    def _quiet_ticks(self) -> int:
        return ticks(self.settings.quiet_ms / 1e3)

    @cached_property
    def _filtered(self) -> Array:
        values = filters.low_pass(self.samples)
        return filters.replica(values, *self.impedances, self.frequency_hz)

    @cached_property
    def _fourier(self) -> filters.Fourier:
        return filters.Fourier(self._filtered, self.frequency_hz)
