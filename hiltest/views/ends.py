"""One line end's voltages and currents, from a shot or a record, as the views take them."""

import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..phases.channel_map import ChannelMap, phase_signals
from ..phases.ratios import to_secondary
from ..record import Record
from ..signals import INPUTS, WIDEBAND_HZ, Array, Nameplate, Trace

# How much around the arrival is filtered. A long record is mostly of no interest.
_WAVES_S = (-2e-3, 20e-3)


@dataclass(frozen=True, eq=False)
class Samples:
    """Channels named as in `INPUTS`, on one time axis that need not be even."""

    time_s: Array
    values: Mapping[str, Array]

    @classmethod
    def of_trace(cls, trace: Trace) -> "Samples":
        """The rows that a trace holds."""
        names = (INPUTS[row] for row in trace.rows)
        return cls(trace.time_s, dict(zip(names, trace.values, strict=True)))

    def between(self, start_s: float, stop_s: float) -> "Samples":
        """Those within a span, and the one on each side of it."""
        first, last = np.searchsorted(self.time_s, (start_s, stop_s))
        part = slice(max(int(first) - 1, 0), int(last) + 1)
        return Samples(self.time_s[part], {name: row[part] for name, row in self.values.items()})

    def at_rate(self, rate_hz: float) -> tuple[Array, Array]:
        """Even times, and a row for each channel. Faster samples are averaged, as in a relay."""
        count = math.floor((self.time_s[-1] - self.time_s[0]) * rate_hz + 1e-6) + 1
        time_s = self.time_s[0] + np.arange(count) / rate_hz
        starts = np.unique(np.searchsorted(self.time_s, time_s - 0.499 / rate_hz))
        sizes = np.diff(starts, append=len(self.time_s))
        middle_s, *means = (
            np.add.reduceat(row, starts, dtype=float) / sizes
            for row in (self.time_s, *self.values.values())
        )
        return time_s, np.array([np.interp(time_s, middle_s, row) for row in means])


@dataclass(frozen=True, eq=False)
class EndSignals:
    """One end. `ends_of_shot` and `end_of_record` make it."""

    name: str
    """S or R."""
    samples: Samples
    """The whole event."""
    frequency_hz: float | None
    arrival_s: float | None = None
    wideband: Samples | None = None
    """The stretch around the arrival, if it is sampled fast enough to hold traveling waves."""
    to_secondary: Mapping[str, float] | None = None
    """What each channel is multiplied by to give secondary values; None if that is unknown."""
    nameplate: Nameplate | None = None


def end_of_record(
    record: Record,
    channels: ChannelMap,
    name: str = "S",
    *,
    arrival_s: float | None = None,
    offset_s: float = 0.0,
    nameplate: Nameplate | None = None,
) -> EndSignals:
    """A record's own values. `offset_s` is added to its times, and to `arrival_s`."""
    time_s = record.time_s + offset_s if offset_s else record.time_s
    samples, wideband, factors = Samples(time_s, phase_signals(record, channels)), None, None
    arrival_s = None if arrival_s is None else arrival_s + offset_s
    around_s = float(time_s[0]) if arrival_s is None else arrival_s
    near = samples.between(around_s + _WAVES_S[0], around_s + _WAVES_S[1])
    fast = np.flatnonzero(np.diff(near.time_s) < 1 / WIDEBAND_HZ)
    if len(fast) > 1:
        wideband = near.between(near.time_s[fast[0] + 1], near.time_s[fast[-1]])
    with suppress(InputError):
        factors = to_secondary(record, channels, []).factors
    frequency_hz = record.frequency_hz or (nameplate.frequency_hz if nameplate else None)
    return EndSignals(name, samples, frequency_hz, arrival_s, wideband, factors, nameplate)
