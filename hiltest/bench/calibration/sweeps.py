"""The signals that calibration plays.

The three phases take turns, so that what leaks from one into another is not taken for its own
response, and each input has quiet spans that show its monitor's offset, hum and droop.
"""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from ...signals import Array
from ..instruments import State
from ..plan.limits import MONITOR_RANGE_V
from ..plan.planner import Abilities
from ..plan.programs import SampledProgram, SlowProgram, StateProgram, WavesAlone
from ..plan.signal_tools import ramp
from ..setup import Setup, Wire

LEVEL_PCT = 15.0
LEAD_S = 5e-3
# No sweep is steeper than a wave of its own height that rises in this time.
WAVE_RISE_S = 2e-6
FAST_TOP_HZ = 930e3
SLOW_TOP_HZ = 12e3
# A test set can only jump between sinusoids: (start in s, phasor at JUMP_HZ).
JUMPS = {1e-3: 1j, 5.1e-3: -1j, 9.3e-3: 1.0, 16.2e-3: -0.7j, 18.1e-3: 0j}
JUMP_HZ = 60.0
MARK_S = 0.5e-3


@dataclass(frozen=True)
class Turns:
    """Three equal slots, one for each phase, between two margins."""

    margin_s: float
    slot_s: float
    busy_s: float
    """For so long after a slot begins, that phase may disturb the others."""

    @property
    def duration_s(self) -> float:
        """Of the whole run."""
        return 2 * self.margin_s + 3 * self.slot_s

    def start_s(self, wire: Wire) -> float:
        """When this input's slot begins."""
        return self.margin_s + wire.row % 3 * self.slot_s


def slow_turns(stretch: int) -> Turns:
    """`stretch` gives a path that rings longer to settle."""
    return Turns(20e-3, 50e-3 * stretch, 50e-3 * stretch - 20e-3)


def fast_turns(stretch: int) -> Turns:
    """The margins hold the marks from which the monitor's clock is found."""
    return Turns(2 * MARK_S, 10e-3 * stretch, 4e-3 * stretch)


def level(wire: Wire, fast: bool, share: float) -> float:
    """The peak of a sweep, in nominal volts or amperes at the relay."""
    path = wire.path
    reach = MONITOR_RANGE_V * (path.monitor_gain or math.inf)
    source = path.fast_limit if fast else path.slow_limit
    peak = min(share * min(path.limit, source or math.inf, reach), path.backfeed_limit or math.inf)
    if not fast:
        return peak
    # Half of what the amplifier may do, in slew and into the burden.
    most = [1e6 * WAVE_RISE_S * (path.fast_slew_per_us or math.inf)]
    if (parts := path.parts) and wire.unit == "A":
        ohm = parts.fast_ohm + parts.burden_ohm + 1e-6 * parts.burden_uh / WAVE_RISE_S
        most += [(path.fast_limit_v or math.inf) / ohm, path.fast_limit_a or math.inf]
    elif parts:
        siemens = 1 / (parts.slow_ohm or parts.burden_ohm) + 1e-9 * parts.burden_nf / WAVE_RISE_S
        most += [(path.fast_limit_a or math.inf) / siemens, path.fast_limit_v or math.inf]
    return min(peak, 0.5 * min(most))


def fast_sweep(t: Array) -> Array:
    """Of height 1 at most. It rises, so that the low frequencies have the longest to die away."""
    return _sweep(t, 0.1e-3, 7e-3, 150.0, 1.05 * FAST_TOP_HZ, WAVE_RISE_S)


def clock_mark(t: Array) -> Array:
    """A short sweep, played before and after the others. It is too smooth to start any ringing."""
    start_s, length_s = 0.1e-3, MARK_S - 0.2e-3
    values = _sweep(t, start_s, length_s, 25e3, 600e3, WAVE_RISE_S)
    played = np.flatnonzero(values)
    values[played] *= np.sin(np.pi * (t[played] - start_s) / length_s) ** 4
    return values


def slow_sweep(t: Array, top_hz: float) -> Array:
    """It begins with a long half wave, whose area shows the gain at DC and any droop."""
    return _sweep(t, 1e-3, 19e-3, 40.0, 1.2 * top_hz, 100e-6)


def _sweep(
    t: Array, start_s: float, length_s: float, first_hz: float, last_hz: float, rise_s: float
) -> Array:
    values = np.zeros(len(t))
    inside = (t > start_s) & (t < start_s + length_s)
    x = (t[inside] - start_s) / length_s
    growth = math.log(last_hz / first_hz)
    frequency_hz = first_hz * np.exp(growth * x)
    phase = 2 * np.pi * length_s * (frequency_hz - first_hz) / growth
    height = 1 / np.hypot(1, 2 * np.pi * frequency_hz * rise_s)
    values[inside] = np.sin(phase) * height * ramp(x / 0.03) * ramp((1 - x) / 0.004)
    return values


def slow_top_hz(setup: Setup, can: Abilities) -> float:
    """How far up the slow paths are measured."""
    rates_hz = [setup.timing.monitor_rate_hz, can.monitor_rate_hz or math.inf]
    rates_hz += [setup.timing.slow_rate_hz] if can.sampled else []
    return min(SLOW_TOP_HZ, 0.3 * min(rates_hz))


def jumps(can: Abilities) -> dict[float, complex]:
    """RMS phasors of peak 1 on the test set's time steps, with angles from the slot's start."""
    step_s = can.state_step_s
    return {round(t / step_s) * step_s: x / math.sqrt(2) for t, x in JUMPS.items()}


def slow_program(
    setup: Setup, can: Abilities, turns: Turns, drives: Mapping[Wire, float]
) -> SlowProgram:
    """`drives` has each sweep's peak at the source. With none, the master only raises the edge."""
    if can.waves_alone:
        return WavesAlone(turns.duration_s)
    channels = [port.channel for role, port in setup.ports() if role == "slow"]
    fed = {w.slow.channel: (turns.start_s(w), peak) for w, peak in drives.items() if w.slow}
    if can.sampled:
        rate_hz, top_hz = setup.timing.slow_rate_hz, slow_top_hz(setup, can)
        lead = round(LEAD_S * rate_hz)
        t = np.arange(-lead, round((turns.duration_s + 1e-3) * rate_hz)) / rate_hz
        volts = {c: peak * slow_sweep(t - start_s, top_hz) for c, (start_s, peak) in fed.items()}
        return SampledProgram(rate_hz, {c: volts.get(c, 0 * t) for c in channels}, lead)
    step_s = can.state_step_s
    changes: dict[int, dict[str, complex]] = {round(-LEAD_S / step_s): {}, 0: {}}
    for channel, (start_s, peak) in fed.items():
        to_run_time = np.exp(-2j * np.pi * JUMP_HZ * (start_s + LEAD_S))
        for after_s, phasor in jumps(can).items():
            step = round((start_s + after_s) / step_s)
            changes.setdefault(step, {})[channel] = complex(peak * phasor * to_run_time)
    steps = [*sorted(changes), round((turns.duration_s + 1e-3) / step_s)]
    states, phasors = [], dict.fromkeys(channels, 0j)
    for step, following in pairwise(steps):
        phasors = phasors | changes[step]
        states.append(State((following - step) * step_s, phasors, step >= 0))
    return StateProgram(JUMP_HZ, tuple(states))
