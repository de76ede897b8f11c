"""When a disturbance reached the recorder: by its first wave, or else its first changed sample."""

from dataclasses import dataclass, field, replace

import numpy as np

from ..phases.channel_map import ChannelMap, in_base_units, phase_signals, terms
from ..record import Record
from ..record.sampling import even_runs, fit_frequency, interpolate, stretches
from ..signals import WIDEBAND_HZ, Array
from .power_frequency import Onset, find_onset
from .waves import Wave, first_wave

# Faster samples, as from an oscilloscope, are averaged down to about this.
_FASTEST_HZ = 20e6


@dataclass(frozen=True, eq=False)
class Phases:
    """Up to three currents, or voltages, over one evenly sampled stretch without gaps."""

    names: tuple[str, ...]
    time_s: Array
    values: Array
    resolution: float

    @property
    def rate_hz(self) -> float:
        """The mean rate."""
        return (len(self.time_s) - 1) / float(self.time_s[-1] - self.time_s[0])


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
        if frequency_hz in (None, 50, 60) and level is None:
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
            return replace(arrival, notes=notes)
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
    resolution = max(
        abs(factor) * in_base_units(channel) * channel.resolution
        for name in names
        for factor, channel in terms(record, channels.inputs[name])
    )
    # Even exact values are rounded somewhere.
    resolution = max(resolution, 1e-6 * float(np.abs(values).max()))
    return Phases(names, time_s + skew, values, resolution)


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
    # A wave well after the signals began to move is not the first.
    latest_s = onset.time_s + 2 * onset.uncertainty_s + 100e-6 if onset else None
    waves = {kind: wave for kind, part in phases.items() if (wave := _wave(part, latest_s))}
    if len(waves) == 2:
        apart_s = waves["I"].time_s - waves["V"].time_s
        if abs(apart_s) > 20e-6 + waves["I"].rise_s + waves["V"].rise_s:
            # Behind a high impedance the first current wave may be too small to see.
            del waves["I" if 0 < apart_s < 5e-3 else "V"]
    arrival = Arrival(None, frequency_hz=frequency_hz, phases=phases, waves=waves)
    if best := arrival.wave or onset:
        # The capacitance of a bus holds its voltage back.
        lag_s = waves["V"].rise_s / 2 if waves.keys() == {"V"} else 0
        return replace(arrival, time_s=best.time_s, uncertainty_s=best.uncertainty_s + lag_s)
    return replace(arrival, reason="no change stands clear of the noise after a steady start")


def _wave(part: Phases, latest_s: float | None) -> Wave | None:
    if part.rate_hz <= WIDEBAND_HZ:
        return None
    by_s = None if latest_s is None else latest_s - float(part.time_s[0])
    wave = first_wave(part.values, part.rate_hz, part.resolution, by_s)
    if wave is None or (by_s is not None and wave.time_s > by_s):
        return None
    position = wave.time_s * part.rate_hz
    return replace(
        wave, time_s=float(np.interp(position, np.arange(len(part.time_s)), part.time_s))
    )
