"""Trimming, resampling and lengthening a record, so that it suits a test set."""

import math
from dataclasses import replace

import numpy as np

from ..errors import InputError, warn
from ..signals import Array, sinusoids
from .record import Record, check_size
from .sampling import even_runs, fit_frequency, fit_phasors, interpolate, patched


def _moved(record: Record, time_s: Array) -> Record:
    """The record on a new axis, given in its old time, with its date and trigger kept true."""
    by_s = float(time_s[0])
    return replace(
        record,
        time_s=time_s - by_s,
        start_ns=None if record.start_ns is None else record.start_ns + round(by_s * 1e9),
        trigger_s=None if record.trigger_s is None else record.trigger_s - by_s,
        origin_s=None if record.origin_s is None else record.origin_s + by_s,
    )


def trim(record: Record, start_s: float | None = None, stop_s: float | None = None) -> Record:
    """The samples between two times, which count from the first sample."""
    low, high = -math.inf if start_s is None else start_s, math.inf if stop_s is None else stop_s
    first, stop = np.searchsorted(record.time_s, [low - 1e-12, high + 1e-12]).tolist()
    if not low < high or stop - first < 2:
        raise InputError(
            f"that window holds under two samples of {record.name}, "
            f"which lasts {record.duration_s * 1e3:g} ms"
        )
    return replace(
        _moved(record, record.time_s[first:stop]),
        analog=tuple(replace(c, values=c.values[first:stop]) for c in record.analog),
        status=tuple(replace(c, values=c.values[first:stop]) for c in record.status),
        breaks=tuple(row - first for row in record.breaks if first < row < stop),
    )


def resample(record: Record, rate_hz: float) -> Record:
    """Evenly spaced samples without skew. A lower rate is filtered against aliasing, undelayed."""
    if not (0 < rate_hz < math.inf and record.duration_s * rate_hz >= 1):
        raise InputError(f"a rate of {rate_hz:g} Hz gives under two samples of {record.name}")
    count = math.floor(record.duration_s * rate_hz + 1e-6) + 1
    check_size(f"{record.name} at {rate_hz:g} Hz", count, len(record.analog), len(record.status))
    steps = np.diff(record.time_s)
    longest = max(2.5 * steps.min(), 1 / (6 * (record.frequency_hz or 60)))
    if gaps := sorted([*np.flatnonzero(steps > longest)[:1], *(r - 1 for r in record.breaks)]):
        raise InputError(
            f"{record.name} has a gap, or too few samples to follow a waveform, after "
            f"{record.time_s[gaps[0]] * 1e3:.6g} ms; trim it with --start-ms and --stop-ms"
        )
    time_s = np.arange(count) / rate_hz
    analog = []
    for channel in record.analog:
        old_s, values = record.time_s, patched(record.time_s, channel.values)
        if rate_hz * steps.min() < 0.9:
            old_s, values = _band_limited(record, values, rate_hz, float(steps.min()))
        at_s = np.clip(time_s - channel.skew_s, -steps[0], record.duration_s + steps[-1])
        values = interpolate(old_s, values, at_s)
        analog.append(replace(channel, values=values, skew_s=0.0, resolution=0.0))
    held = np.searchsorted(record.time_s, time_s + 1e-6 * steps.min()) - 1
    status = []
    for state in record.status:
        # A pulse shorter than the new step still shows for one sample.
        pickups = np.cumsum(np.diff(state.values, prepend=False) & state.values)[held]
        status.append(replace(state, values=state.values[held] | (np.diff(pickups, prepend=0) > 0)))
    return replace(record, time_s=time_s, analog=tuple(analog), status=tuple(status))


def _band_limited(
    record: Record, values: Array, rate_hz: float, step_s: float
) -> tuple[Array, Array]:
    from scipy import signal

    time_s = record.time_s
    if not record.rate_hz:
        count = math.ceil(record.duration_s / step_s) + 1
        check_size(record.name, count, 8)
        time_s = np.linspace(0, record.duration_s, count)
        values = interpolate(record.time_s, values, time_s)
    share = rate_hz * float(time_s[1] - time_s[0])
    reach = min(math.ceil(10 / share), len(values) - 1)
    taps = signal.firwin(2 * reach + 1, 0.8 * share, window=("kaiser", 7))
    missing = np.isnan(values)
    if missing.any() and not missing.all():
        values = np.interp(time_s, time_s[~missing], values[~missing])
    padded = np.pad(values, reach, "reflect", reflect_type="odd")
    return time_s, np.where(missing, np.nan, signal.oaconvolve(padded, taps, "valid"))


def extend_prefault(record: Record, cycles: int, steady_s: float | None = None) -> Record:
    """Put whole cycles in front, copied from the first one at the frequency that it really has.

    The record must be steady for its first `steady_s`; by default, for two cycles.
    """
    nominal_hz = record.frequency_hz
    if not nominal_hz or not 10 <= nominal_hz <= 400:
        raise InputError(f"{record.name} gives no power frequency; add --frequency-hz")
    runs = even_runs(record.time_s)
    if cycles < 1 or not runs or runs[0].start or not record.analog:
        raise InputError(f"{record.name} cannot be extended by {cycles} cycles")
    limit_s = min(2 / nominal_hz if steady_s is None else steady_s, 5 / nominal_hz)
    stop = min(runs[0].stop, *record.breaks[:1], int(np.searchsorted(record.time_s, limit_s)))
    time_s = record.time_s[:stop]
    if stop < 5 or time_s[-1] * nominal_hz < 0.1 or time_s[1] * nominal_hz > 1 / 6:
        raise InputError(f"{record.name} has too few pre-fault samples to continue")
    steady = np.array([patched(time_s, channel.values[:stop]) for channel in record.analog])
    if np.isnan(steady).any():
        raise InputError(f"{record.name} has missing samples in its first cycles; trim them off")
    cycle_s = 1 / (fit_frequency(time_s, steady, nominal_hz) or nominal_hz)
    step_s = float(time_s[-1]) / (stop - 1)
    check_size(record.name, record.samples + int(cycles * cycle_s / step_s), len(record.analog))
    added_s = np.arange(-round(cycles * cycle_s / step_s), 0) * step_s
    if time_s[-1] >= cycle_s - 1.01 * step_s:
        added = interpolate(time_s, steady, (added_s + 1e-9 * step_s) % cycle_s - 1e-9 * step_s)
        _refuse_unsteady(record, time_s, steady, cycle_s)
    else:
        warn(f"{record.name} has under a cycle of pre-fault, so fitted sinusoids were put in front")
        phasors, _ = fit_phasors(time_s, steady, 1 / cycle_s)
        added = sinusoids(phasors, 1 / cycle_s, float(added_s[0]), 1 / step_s, len(added_s))
    return replace(
        _moved(record, np.concatenate([added_s, record.time_s])),
        analog=tuple(
            replace(channel, values=np.concatenate([front, channel.values]))
            for channel, front in zip(record.analog, added, strict=True)
        ),
        status=tuple(
            replace(c, values=np.pad(c.values, (len(added_s), 0), "edge")) for c in record.status
        ),
        breaks=tuple(row + len(added_s) for row in record.breaks),
    )


def _refuse_unsteady(record: Record, time_s: Array, steady: Array, cycle_s: float) -> None:
    """A cycle that the next one does not repeat would be copied with a jump at every seam."""
    again = (time_s >= cycle_s) & (time_s < 1.5 * cycle_s)
    if not again.any():
        return
    change = np.abs(steady[:, again] - interpolate(time_s, steady, time_s[again] - cycle_s))
    peaks = np.abs(steady).max(axis=1)
    units = np.array([channel.unit for channel in record.analog])
    for channel, jump, peak in zip(record.analog, change.mean(axis=1), peaks, strict=True):
        main = peak > max(0.5 * peaks[units == channel.unit].max(), 100 * channel.resolution)
        if main and channel.unit[-1:] in "VA" and jump > 0.1 * peak:
            raise InputError(
                f"{record.name} does not start steadily ({channel.name}), "
                "so its first cycle is no pre-fault to repeat"
            )
