"""What an oscilloscope should see in a run, so that it can set its ranges and its trigger."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..signals import Array, Trace
from .calibration.monitor import MonitorResponse
from .instruments import WaveTrigger
from .plan.limits import slow_drive
from .plan.programs import Programs
from .setup import Wire

# How far a signal may be from its preview: in a shot, and while its path is being measured.
SHOT_MARGIN = 1.2
CALIBRATION_MARGIN = 1.6
PREVIEW_HZ = 5e6
LEVELS = np.arange(0.15, 0.8, 0.05)


def preview(
    programs: Programs, wires: Sequence[Wire]
) -> tuple[dict[str, float], WaveTrigger | None]:
    """Each monitor channel's peak in volts, and the crossing whose time is most certain."""
    peaks_v: dict[str, float] = {}
    waves: dict[str, Trace] = {}
    margin = SHOT_MARGIN if programs.expected else CALIBRATION_MARGIN
    watched = [(w, w.monitor.channel, w.path.monitor_gain or 1.0) for w in wires if w.monitor]
    for wire, channel, gain in watched:
        peak, wave = _planned(programs, wire) if programs.expected else _nominal(programs, wire)
        peaks_v[channel] = margin * peak / gain
        if wave:
            lag_s = MonitorResponse.stated_for(wire).lag_us / 1e6
            waves[channel] = Trace(wave.start_s + lag_s, wave.rate_hz, wave.values / gain, (0,))
    if not programs.expected:
        # In a deskew, a probe watches another input's conductor.
        peaks_v = {
            channel: max(peaks_v[c] for other, c, _ in watched if other.unit == wire.unit)
            for wire, channel, _ in watched
        }
    return peaks_v, _best_crossing(waves, margin)


def _planned(programs: Programs, wire: Wire) -> tuple[float, Trace | None]:
    """An input's peak, and its signal while the monitors watch, timed from the edge."""
    expected, grid = programs.expected.get(wire.end), programs.monitor
    if expected is None or grid is None:
        return 0.0, None
    count = round(grid.count / grid.rate_hz * PREVIEW_HZ)
    values = expected.total.sample(programs.trigger_s + grid.delay_s, PREVIEW_HZ, count)[wire.row]
    return float(np.abs(values).max()), Trace(grid.delay_s, PREVIEW_HZ, values[None], (0,))


def _nominal(programs: Programs, wire: Wire) -> tuple[float, Trace | None]:
    """The same from the sources' programs and the bench file's gains."""
    fast, peak = programs.fast, slow_drive(programs, wire)
    if fast is None or wire.fast is None or wire.fast not in fast.volts:
        return peak, None
    values = fast.volts[wire.fast] * (wire.path.fast_gain or 0.0)
    return peak + float(np.abs(values).max()), Trace(fast.delay_s, fast.rate_hz, values[None], (0,))


def _best_crossing(waves: Mapping[str, Trace], margin: float) -> WaveTrigger | None:
    """The level whose first crossing moves least if the signal is too large or too small."""
    sizes_v = {channel: float(np.abs(wave.values).max()) for channel, wave in waves.items()}
    best: tuple[float, WaveTrigger] | None = None
    for channel, wave in waves.items():
        if not sizes_v[channel] > 0.25 * max(sizes_v.values()):
            continue
        for sign in (1, -1):
            highest: Array = np.maximum.accumulate(sign * wave.values[0])
            for level_v in LEVELS * sizes_v[channel]:
                soonest, at, latest = np.searchsorted(
                    highest, level_v * np.array([1 / margin, 1, margin])
                )
                if soonest == 0 or latest == len(highest):
                    continue
                before, after = sign * wave.values[0, at - 1 : at + 1]
                time_s = wave.start_s + (at - (after - level_v) / (after - before)) / wave.rate_hz
                # Among sharp crossings, one near half height is the furthest from noise.
                doubt_s = (latest - soonest) / wave.rate_hz
                score = max(doubt_s, 1e-6) + 1e-7 * abs(level_v / sizes_v[channel] - 0.5)
                if best is None or score < best[0]:
                    best = score, WaveTrigger(channel, float(sign * level_v), float(time_s))
    return best[1] if best else None
