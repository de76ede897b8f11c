"""What a relay did in one shot."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..record.record import Analog, Record, Status
from ..settings.relay import RelaySettings
from ..signals import INPUTS, UNITS, Terminals
from .frontend import RATE_HZ, TICK, Acquisition, convert
from .logic import Bits

_PREFAULT_CYCLES = 2.5
_FAULT_CYCLES = 3


class Event(NamedTuple):
    """One row of the sequence of events: the logic's decision, before any contact delay."""

    time_s: float
    element: str
    asserted: bool


@dataclass(frozen=True, eq=False)
class RelayOutput:
    """Times are on the axis of the terminals that the relay was given."""

    contacts: Mapping[str, tuple[float, ...]]
    """Every contact's edges: closed, open, closed and so on."""
    events: tuple[Event, ...]
    targets: tuple[str, ...]
    """TRIP and the elements that called for it; empty without a trip."""
    fault_type: str | None
    locations_km: Mapping[str, float]
    """From this relay, by method: "two-ended", "one-ended", "impedance"; the best first."""
    trigger_s: float | None
    """What triggered the event record; None if nothing happened."""
    _recorder: Callable[[], Record] | None = field(default=None, repr=False)
    settings: RelaySettings | None = field(default=None, repr=False)
    """What it ran with."""

    @property
    def location_km(self) -> float | None:
        """The best of `locations_km`."""
        return next(iter(self.locations_km.values()), None)

    def record(self) -> Record | None:
        """The relay's own event record at 1 MHz, made on request; None if nothing triggered."""
        return self._recorder() if self._recorder else None


@dataclass(frozen=True, eq=False)
class Recorder:
    """Makes an event record from the converter's samples, primary if the ratios are set."""

    terminals: Terminals
    start_s: float
    settings: RelaySettings
    samples: Acquisition
    bits: Mapping[str, Bits]
    trigger_s: float
    """From `start_s`."""

    def __call__(self) -> Record:
        cycle = RATE_HZ / (self.settings.frequency_hz or 60)
        trigger = round(self.trigger_s * RATE_HZ)
        first = max(trigger - math.ceil(_PREFAULT_CYCLES * cycle), 0)
        last = min(trigger + round(_FAULT_CYCLES * cycle), (self.samples.slow.shape[1] - 1) * TICK)
        # Reuse the samples that the elements saw, so that the record holds the same noise.
        parts, done = [], first
        for window in self.samples.windows:
            origin, fast = window.first_sample, window.fast
            begin, end = (min(max(edge, done), last) for edge in (origin, origin + fast.shape[1]))
            parts.append(convert(self.terminals, self.start_s, done, begin - done))
            parts.append(fast[:, max(begin - origin, 0) :][:, : end - begin])
            done = end
        parts.append(convert(self.terminals, self.start_s, done, last - done))
        values = np.hstack(parts).astype(float)
        ratios = [self.settings.vt_ratio] * 3 + [self.settings.ct_ratio] * 3
        analog = tuple(
            Analog(name, unit, row * ratio, name[1], side="primary", primary=ratio, secondary=1)
            if ratio
            else Analog(name, unit, row, name[1], side="secondary")
            for name, unit, row, ratio in zip(INPUTS, UNITS, values, ratios, strict=True)
        )
        tick = np.arange(first, last) // TICK
        return Record(
            np.arange(last - first) / RATE_HZ,
            analog,
            tuple(Status(name, bits[tick]) for name, bits in self.bits.items()),
            self.settings.frequency_hz,
            trigger_s=(trigger - first) / RATE_HZ,
            device="hiltest reference relay",
        )
