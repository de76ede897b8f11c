"""When an element operated, from its contact, the sequence of events or the relay's record."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from hiltest.analysis.power_frequency import find_onset
from hiltest.analysis.waves import first_wave
from hiltest.bench.instruments import RelayEvent
from hiltest.record import Record
from hiltest.signals import WIDEBAND_HZ, Array, Waveform

CONTACT, EVENTS, RECORD = "contact", "sequence of events", "record"
# The reference relay decides this often, and no relay's list shows a finer time that means more.
_FINEST_US = 100.0
_ROUGH_CYCLES = 0.1
_UNRECORDED_CYCLES = 1.8
# Half a degree in the bench's voltages, and the delay of the filter before a slow record.
_BY_ANGLE_S = 80e-6


@dataclass(frozen=True)
class Seen:
    """What one element did in one shot."""

    edges_us: tuple[float, ...]
    """On, off, on and so on, from inception by the bench's clock."""
    source: str
    uncertainty_us: float | None = 0.0
    """None if the times could not be tied to the bench's, and only differences hold."""

    @property
    def operated(self) -> bool:
        """Whether it was ever on."""
        return bool(self.edges_us)

    @property
    def on_us(self) -> float:
        """When it first came on; infinite if it never did."""
        return self.edges_us[0] if self.edges_us else math.inf

    def off_us(self, before_us: float = math.inf) -> float | None:
        """When it last went off before this time."""
        return max((t for t in self.edges_us[1::2] if t < before_us), default=None)


def any_on(changes: Iterable[tuple[float, str, bool]]) -> tuple[float, ...]:
    """The edges of several bits together, from each one's (time, name, state) in order."""
    on: set[str] = set()
    edges: list[float] = []
    for time_us, bit, state in changes:
        (on.add if state else on.discard)(bit)
        if bool(on) != len(edges) % 2:
            edges.append(time_us)
    return tuple(edges)


@dataclass(frozen=True)
class Log:
    """One relay's own account of a shot."""

    changes: Sequence[tuple[float, str, bool]]
    bits: frozenset[str]
    """Those that it would show. Of any other, its silence says nothing."""
    source: str
    uncertainty_us: float | None

    def seen(self, bits: Sequence[str]) -> Seen | None:
        """What these bits did together; None if this account cannot tell."""
        # A record has every bit that the relay has, but a list may leave some out.
        enough = any if self.source == RECORD else all
        if not bits or not enough(bit in self.bits for bit in bits):
            return None
        edges_us = any_on(change for change in self.changes if change[1] in bits)
        return Seen(edges_us, self.source, self.uncertainty_us)


def events_log(
    rows: Sequence[RelayEvent],
    logged: Iterable[str],
    anchors: Mapping[str, tuple[float, float | None]],
    stop_us: float,
) -> Log:
    """Rows on the bench's time, tied by the first of `anchors` that they show.

    An anchor is a bit, with its time on the bench and the uncertainty of that. What the relay
    logs after `stop_us`, as the test set switches off, is left out.
    """
    tied = next((r for bit in anchors for r in rows if r.asserted and r.element == bit), None)
    at_us, doubt_us = anchors[tied.element] if tied else (0.0, None)
    origin = tied or next(iter(rows), None)
    changes = [
        (at_us + (row.time - origin.time).total_seconds() * 1e6, row.element, row.asserted)
        for row in rows
        if origin
    ]
    if doubt_us is not None:
        whole_ms = all(row.time.microsecond % 1000 == 0 for row in rows)
        doubt_us = math.hypot(doubt_us, 1000.0 if whole_ms else _FINEST_US)
    kept = [change for change in changes if not tied or change[0] <= stop_us]
    return Log(kept, frozenset({*logged, *(row.element for row in rows)}), EVENTS, doubt_us)


def record_onset(
    record: Record, values: Array, injected: Waveform, arrival_s: float
) -> tuple[float, float] | None:
    """When the fault arrived, from a record's first sample, and the uncertainty of that.

    `values` are its six inputs. A fast record shows the first wave. In a slow one the fault only
    tells the cycle, and the angle of the voltages before it tells the rest.
    """
    rate_hz, hz = record.rate_hz or 0, injected.frequency_hz
    # In a shot of phasors alone, the corner at which a test set switches can pass for a wave.
    waves = rate_hz > WIDEBAND_HZ and injected.wideband_s is not None
    if waves and (wave := first_wave(values[3:], rate_hz)):
        return wave.time_s, wave.uncertainty_s
    onset = find_onset(record.time_s, values[3:], hz, 0.0)
    if onset is None:
        return None
    since_s = record.time_s - onset.time_s
    before = (since_s < -0.25 / hz) & (since_s > -1.25 / hz)
    if before.sum() < 8 or not injected.prefault[:3].all():
        return onset.time_s, onset.uncertainty_s
    angle = 2 * np.pi * hz * (since_s[before] + arrival_s)
    terms = np.stack([np.sin(angle), np.cos(angle), np.ones_like(angle)], axis=1)
    sine, cosine, _ = np.linalg.lstsq(terms, values[:3, before].T, rcond=None)[0]
    # The middle one of three, so that one miswired voltage does no harm.
    late_s = float(np.median(np.angle((sine + 1j * cosine) / injected.prefault[:3]))) / (
        2 * np.pi * hz
    )
    if abs(late_s) > _ROUGH_CYCLES / hz:
        return onset.time_s, onset.uncertainty_s
    return onset.time_s - late_s, _BY_ANGLE_S


def record_log(
    record: Record, onset: tuple[float, float] | None, arrival_us: float, stop_us: float
) -> Log:
    """A record's bits on the bench's time, tied by the fault's `onset` in its own samples."""
    times_us = (record.time_s - (onset[0] if onset else record.trigger_s or 0)) * 1e6 + arrival_us
    changes = sorted(
        (float(times_us[k]), status.name.upper(), bool(status.values[k]))
        for status in record.status
        for k in np.flatnonzero(np.diff(status.values, prepend=False))
        if times_us[k] <= stop_us
    )
    step_s = record.status_step_s or float(np.diff(record.time_s).max())
    doubt_us = 1e6 * math.hypot(onset[1], step_s, 1e-6) if onset else None
    # A record that ends long before the shot does cannot say that a bit stayed off.
    whole = times_us[-1] > stop_us - 1e6 * _UNRECORDED_CYCLES / (record.frequency_hz or 60)
    bits = frozenset(one.name.upper() for one in record.status if whole)
    return Log(changes, bits, RECORD, doubt_us)
