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
from .frequency import departure_hz
from .frontend import FULL_SCALE, TICK_S, Acquisition
from .logic import Bits, delayed, held, latched, rises, sustained, ticks
from .waves import Wave, Waves

# A disturbance is a change from one cycle to the next beyond these.
_CHANGE_PU = 0.04
_CHANGE_A = 0.2
_CHANGE_LINE_DROP_PU = 0.05
_FAULT_CHANGE_PU = 0.09
# The low-pass filter forgets how it began within this many ticks.
_FILTER_TICKS = 80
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
    current: Array


class Relay:
    """One relay during one shot. Values are secondary; times count from its first tick."""

    def __init__(
        self,
        settings: RelaySettings,
        samples: Acquisition,
        inputs: Mapping[str, Bits] | None = None,
    ) -> None:
        self.settings = settings
        self.inputs = inputs or {}
        """The binary inputs that are wired, such as the breaker's status 52A."""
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

    def per_phase(self, stem: str) -> Bits:
        """The results stem + A, B and C, a row each."""
        return np.array([self.bits[stem + phase] for phase in "ABC"])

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
    def departure_hz(self) -> Array | None:
        """The tracked frequency less the nominal one; None while they never differ."""
        if not self.settings.frequency_tracking:
            return None
        return departure_hz(self.samples[:3], self.frequency_hz, self.peak_v)

    @cached_property
    def period(self) -> float | Array:
        """Ticks in a cycle of the tracked frequency."""
        departure = 0.0 if self.departure_hz is None else self.departure_hz
        return 1 / ((self.frequency_hz + departure) * TICK_S)

    @cached_property
    def increment(self) -> Array:
        """The samples less their values a cycle ago."""
        return self.samples - filters.cycle_ago(self.samples, self.period)

    @cached_property
    def current_change(self) -> Array:
        """The largest change of a current from a cycle ago, per that which is a disturbance."""
        load_a = np.abs(self.samples[3:] - self.increment[3:]).max(axis=0)
        # Behind a 1 A CT the line has more ohms, and a fault is fewer amperes.
        least_a = min(_CHANGE_A, _CHANGE_LINE_DROP_PU * self.peak_v / (self.line_ohm or 1))
        result: Array = np.abs(self.increment[3:]).max(axis=0) / (least_a + _CHANGE_PU * load_a)
        return result

    @cached_property
    def disturbed(self) -> Bits:
        """Whether any input differs from a cycle ago."""
        bits: Bits = np.abs(self.increment[:3]).max(axis=0) > _CHANGE_PU * self.peak_v
        return bits | (self.current_change > 1)

    def fault_like(self, span: slice) -> Bits:
        """Whether the change of voltage and of the line's drop has grown to a fault's size."""
        change = np.abs(self.increment[:, span])
        volts = (change[:3] + (self.line_ohm or 0) * change[3:]).max(axis=0)
        return latched(volts > _FAULT_CHANGE_PU * self.peak_v)

    @cached_property
    def armed(self) -> Bits:
        """Whether the line has been live and quiet for long enough."""
        # The charge that is trapped on an open line is steady too, but does not alternate.
        swing = self.samples[:3] - delayed(self.samples[:3], self.cycle // 2)
        squares = np.einsum("ij,ij->j", swing, swing) / 4
        live = squares > 1.5 * (_LIVE_PU * self.peak_v) ** 2
        # The change of a clipped voltage is wrong, even in its sign.
        live &= np.abs(self.samples[:3]).max(axis=0) < 0.99 * FULL_SCALE[0, 0]
        armed = sustained(live & ~self.disturbed, self._quiet_ticks)
        if rest := ticks(self.settings.rearm_ms / 1e3):
            for start in rises(self.disturbed & delayed(armed, 1)):
                if armed[start - 1] and self.fault_like(slice(start, start + self.cycle))[-1]:
                    armed[start + self.cycle : start + rest] = False
        return armed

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
        return [self.increments_after(start) for start in self.starts]

    def increments_after(self, start: int, cutoff_hz: float = filters.LOW_PASS_HZ) -> Increments:
        """The incremental quantities after one start, through a low-pass filter of any width."""
        span = slice(start, min(start + self.cycle, self.count))
        period = self.period if isinstance(self.period, float) else float(self.period[start])
        first = max(start - math.ceil(period) - _FILTER_TICKS, 0)
        rows = filters.low_pass(self.samples[:, first : span.stop], cutoff_hz)
        rows = np.concatenate(
            [filters.replica(rows, *self.impedances, self.frequency_hz), rows[3:]]
        )
        before = filters.cycle_ago(rows, period)[:, start - first :]
        change = rows[:, start - first :] - before
        parts = np.concatenate([change[:6], before[:6], change[6:]]).reshape(5, 3, -1)
        return Increments(span, *(filters.TO_LOOPS @ parts))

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
    def voltages_pu(self) -> Array:
        """Full-cycle magnitudes of VA, VB and VC, per unit."""
        result: Array = np.abs(self.phasors()[:3]) * (math.sqrt(2) / self.peak_v)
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
    def low_passed(self) -> Array:
        """The samples in the band in which a line is a resistance and an inductance."""
        return filters.low_pass(self.samples)

    @cached_property
    def _fourier(self) -> filters.Fourier:
        values = filters.replica(self.low_passed, *self.impedances, self.frequency_hz)
        return filters.Fourier(values, self.frequency_hz, self.departure_hz)
