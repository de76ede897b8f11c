"""When a disturbance reached the recorder: by its first wave, or else its first changed sample."""

import re
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import ndimage

from ..phases.channel_map import ChannelMap, in_base_units, own_ratio, phase_signals, terms
from ..phases.channel_names import unit_of
from ..record import Record
from ..record.sampling import even_runs, fit_frequency, interpolate, stretches
from ..signals import WIDEBAND_HZ, Array
from .power_frequency import Onset, find_onset
from .wave_timing import Wave, timed
from .wave_train import LOOK_AHEAD_S, Front, Train, find_train, true_count

# Faster samples, as from an oscilloscope, are averaged down to about this.
_FASTEST_HZ = 20e6


@dataclass(frozen=True, eq=False)
class Phases:
    """Up to three currents, or voltages, over one evenly sampled stretch without gaps."""

    names: tuple[str, ...]
    time_s: Array
    values: Array
    resolution: float
    to_primary: float | None = None
    """The factor to primary amperes or volts, if the record gives it."""
    named: bool = True
    """False for per-unit channels whose names do not say what they measure, such as TWA."""
    wave_input: bool = False
    """The channels' names say that they are a recorder's inputs for traveling waves."""

    @property
    def rate_hz(self) -> float:
        """The mean rate."""
        return (len(self.time_s) - 1) / float(self.time_s[-1] - self.time_s[0])

    @cached_property
    def high_pass(self) -> bool:
        """Whether the rows hold only bursts, and neither a load nor a fault current."""
        if self.rate_hz <= WIDEBAND_HZ or self.values.shape[1] < 1e-3 * self.rate_hz:
            return False
        if self.wave_input:
            return True
        sparse = self.values[:, :: round(20e-6 * self.rate_hz)]
        lasting = np.abs(ndimage.median_filter(sparse, (1, 101), mode="mirror")).max()
        return bool(lasting < 0.25 * np.abs(self.values).max())


@dataclass(frozen=True, eq=False)
class Arrival:
    """The first disturbance in a record. Times are from its first sample."""

    time_s: float | None
    uncertainty_s: float | None = None
    reason: str = ""
    """Why there is no time."""
    frequency_hz: float | None = None
    """The file's nominal frequency, unless it gives none or the samples have another."""
    phases: dict[str, Phases] = field(default_factory=dict)
    """The stretch that it was found in, under "I" and "V"."""
    waves: dict[str, Wave] = field(default_factory=dict)
    """The first wave in the currents and in the voltages, where there is one."""
    notes: tuple[str, ...] = ()
    trains: dict[str, Train] = field(default_factory=dict, repr=False)
    """All the fronts, for each of `waves`."""

    def on_front(self, kind: str, front: Front) -> "Arrival | None":
        """The same, on another front of the currents or the voltages, if that can be timed."""
        if front is self.trains[kind].first:
            return self
        wave = _wave(self.phases[kind], self.trains[kind], front)
        if wave is None:
            return None
        return replace(
            self, time_s=wave.time_s, uncertainty_s=wave.uncertainty_s, waves={kind: wave}
        )

    @property
    def wave(self) -> Wave | None:
        """The wave that gives the time. Current transformers pass waves best."""
        return self.waves.get("I") or self.waves.get("V")


def find_arrival(record: Record, channels: ChannelMap) -> Arrival:
    """Pick the arrival from the mapped local channels, or say why none can be trusted."""
    signals, frequency_hz = phase_signals(record, channels), record.frequency_hz
    signals = {name: values for name, values in signals.items() if not np.isnan(values).all()}
    if not signals or max(np.nanmax(np.abs(values)) for values in signals.values()) > 1e15:
        return Arrival(None, None, "the mapped channels hold no usable values", frequency_hz)
    notes: tuple[str, ...] = ()
    reason = "there are too few evenly spaced samples, or too few to a cycle"
    level = None
    for run in usable_runs(record, signals):
        phases = {
            kind: _phases(record, channels, signals, names, run)
            for kind in "IV"
            if (names := tuple(name for name in signals if name[0] == kind))
        }
        main = next(iter(phases.values()))
        # Simulators and converters often write 50 or 60 Hz whatever the system.
        if frequency_hz in (None, 50, 60) and level is None and not main.high_pass:
            seen_hz = _frequency(phases) or frequency_hz
            if frequency_hz and seen_hz != frequency_hz:
                notes = (f"it says {frequency_hz:g} Hz, but its samples' {seen_hz:g} Hz was used",)
            frequency_hz = seen_hz
        cycle = round(min(main.rate_hz / (frequency_hz or 50), 1e9))
        if cycle < 6:
            continue
        opening = np.abs(main.values[:, :cycle]).max()
        if level is not None and abs(opening - level) > 0.5 * level + 10 * main.resolution:
            reason = (
                f"the disturbance began while nothing was recorded, before {main.time_s[0]:g} s"
            )
            break
        arrival = _pick(phases, frequency_hz)
        if arrival.time_s is not None:
            return replace(arrival, notes=notes + arrival.notes)
        reason, level = arrival.reason, np.abs(main.values[:, -cycle:]).max()
    return Arrival(None, None, reason, frequency_hz, notes=notes)


def usable_runs(record: Record, signals: dict[str, Array]) -> list[slice]:
    """The stretches that are evenly sampled and have no gap in any of these signals."""
    present = ~np.any([np.isnan(values) for values in signals.values()], axis=0)
    present[list(record.breaks)] = False
    return [
        slice(run.start + part.start, run.start + part.stop)
        for run in ([slice(0, record.samples)] if record.rate_hz else even_runs(record.time_s))
        for part in stretches(present[run])
        if part.stop - part.start >= 8
    ]


def steady_until_s(arrival_s: float, uncertainty_s: float) -> float:
    """The last instant that is surely pre-fault."""
    return arrival_s - 2 * uncertainty_s - 20e-6


def skew_s(record: Record, expression: str) -> float:
    """How much later than the record's time axis an input was sampled."""
    return float(np.mean([channel.skew_s for _, channel in terms(record, expression)]))


def _phases(
    record: Record,
    channels: ChannelMap,
    signals: dict[str, Array],
    names: tuple[str, ...],
    run: slice,
) -> Phases:
    time_s, values = record.time_s[run], np.array([signals[name][run] for name in names], float)
    rate_hz = (len(time_s) - 1) / (time_s[-1] - time_s[0])
    count = max(true_count(row) for row in values)
    skews = [skew_s(record, channels.inputs[name]) for name in names]
    skew = float(np.mean(skews))
    # Phases must agree to a fraction of a sample for their waves to add up.
    if rate_hz > WIDEBAND_HZ and np.ptp(skews) * rate_hz > 0.05:
        for row, own in zip(values, skews, strict=True):
            row[:] = interpolate(time_s, row, np.clip(time_s + skew - own, time_s[0], time_s[-1]))
    block = min(int(rate_hz // _FASTEST_HZ), len(time_s) // 8)
    if block > 1:
        whole = len(time_s) // block * block
        time_s = time_s[:whole].reshape(-1, block).mean(axis=1)
        values = values[:, :whole].reshape(len(names), -1, block).mean(axis=2)
    parts = [term for name in names for term in terms(record, channels.inputs[name])]
    stated = max(abs(k) * in_base_units(channel) * channel.resolution for k, channel in parts)
    # Even exact values are rounded somewhere.
    resolution = max(stated, count, 1e-6 * float(np.abs(values).max()))
    channel = parts[0][1]
    ratios = {"primary": 1.0, "secondary": own_ratio(channel), None: None}
    to_primary = ratios[channel.side] if unit_of(channel) else None
    per_unit = channel.unit.replace(".", "").strip().casefold() == "pu"
    named = not per_unit or bool(re.search("[IVU]", channel.name.upper()))
    wave_input = channel.name.upper().startswith("TW")
    return Phases(names, time_s + skew, values, resolution, to_primary, named, wave_input)


def _frequency(phases: dict[str, Phases]) -> float | None:
    """50 or 60 Hz, if the samples begin with one of them."""
    for part in reversed(phases.values()):
        for span_s in (0.04, 0.1):
            opening = part.time_s < part.time_s[0] + span_s
            if found := fit_frequency(part.time_s[opening], part.values[:, opening], None):
                return 50.0 if found < 55 else 60.0
    return None


def _pick(phases: dict[str, Phases], frequency_hz: float | None) -> Arrival:
    onsets: dict[str, Onset] = {}
    for kind, part in phases.items():
        # The power frequency that leaks through a high-pass input says nothing of the time.
        if part.high_pass:
            continue
        found = (
            find_onset(part.time_s, part.values, hz, part.resolution)
            for hz in ([frequency_hz] if frequency_hz else [50, 60])
        )
        if onset := min(filter(None, found), key=lambda o: o.uncertainty_s, default=None):
            onsets[kind] = onset
    # Voltages also show disturbances that this line has no part in, so currents lead.
    onset = onsets.get("I") or onsets.get("V")
    if onset and (other := onsets.get("V")):
        apart = abs(other.time_s - onset.time_s) > other.uncertainty_s + onset.uncertainty_s
        onset = onset if apart else min(onset, other, key=lambda o: o.uncertainty_s)
    trains = {kind: train for kind, part in phases.items() if (train := _train(part, onset))}
    found_waves = {kind: _wave(phases[kind], train, train.first) for kind, train in trains.items()}
    waves = {kind: wave for kind, wave in found_waves.items() if wave}
    if len(waves) == 2:
        apart_s = waves["I"].time_s - waves["V"].time_s
        if abs(apart_s) > 20e-6 + waves["I"].rise_s + waves["V"].rise_s:
            # Behind a high impedance the first current wave may be too small to see.
            unseen = 0 < apart_s < 5e-3 and not phases["I"].high_pass
            del waves["I" if unseen else "V"]
    notes: tuple[str, ...] = ()
    if onset and onset.after_leakage:
        notes = ("a small current was flowing before the fault; the arrival is the flashover's",)
    trains = {kind: trains[kind] for kind in waves}
    arrival = Arrival(None, None, "", frequency_hz, phases, waves, notes, trains)
    if best := arrival.wave or onset:
        # The capacitance of a bus holds its voltage back.
        lag_s = waves["V"].rise_s / 2 if waves.keys() == {"V"} else 0
        return replace(arrival, time_s=best.time_s, uncertainty_s=best.uncertainty_s + lag_s)
    return replace(arrival, reason="no change stands clear of the noise after a steady start")


def _train(part: Phases, onset: Onset | None) -> Train | None:
    if part.rate_hz <= WIDEBAND_HZ:
        return None
    if onset is None:
        return find_train(part.values, part.rate_hz, part.resolution)
    # A wave well before or after the signals began to move is not the fault's first.
    at_s, slack_s = onset.time_s - float(part.time_s[0]), 2 * onset.uncertainty_s + 100e-6
    return find_train(
        part.values, part.rate_hz, part.resolution, at_s + slack_s, at_s - slack_s - LOOK_AHEAD_S
    )


def _wave(part: Phases, train: Train, front: Front | None) -> Wave | None:
    """A front's wave, on the record's own time axis."""
    wave = front and timed(train, front)
    if not wave:
        return None
    position = wave.time_s * part.rate_hz
    return replace(
        wave, time_s=float(np.interp(position, np.arange(len(part.time_s)), part.time_s))
    )
