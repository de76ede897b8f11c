"""Frequency tracking: the system's frequency, from the turning of the three voltages."""

import math

import numpy as np

from ..signals import Array
from .filters import PHASOR_TICKS, TO_SEQUENCES
from .frontend import TICK_S
from .logic import delayed, sustained

RANGE_HZ = 5.5
_DEAD_BAND_HZ = 0.02
_LIVE_PU = 0.4
_RIPPLE = 0.03
_STEADY_CYCLES = 2.25


def departure_hz(voltages: Array, nominal_hz: float, peak_v: float) -> Array | None:
    """The tracked frequency less the nominal one at each tick; None if they never differ.

    A fault shifts the voltage's angle, which is no change of frequency. So a measurement counts
    only once the voltage has stayed steady for a cycle after it, and otherwise the last one holds.
    """
    step_s = PHASOR_TICKS * TICK_S
    lag = round(1 / (nominal_hz * step_s))
    vector = 2 * TO_SEQUENCES[1] @ voltages[:, ::PHASOR_TICKS]
    if len(vector) < 4 * lag:
        return None
    before = delayed(vector, lag)
    live = np.abs(before) > _LIVE_PU * peak_v
    turn = np.divide(vector, before, out=np.zeros_like(vector), where=live)
    # With the phases in the order ACB, the voltages turn the other way.
    turn.imag[(vector * delayed(vector, lag // 4).conj()).imag < 0] *= -1
    total = np.cumsum(turn)
    mean = (total - delayed(total, lag)) / lag
    nominal_turn = np.exp(2j * math.pi * nominal_hz * lag * step_s)
    measured = delayed(np.angle(mean / nominal_turn), lag) / (2 * math.pi * lag * step_s)
    steady = live & (np.abs(turn - mean) < _RIPPLE) & (np.abs(np.abs(mean) - 1) < _RIPPLE)
    trusted = sustained(steady, round(_STEADY_CYCLES * lag))
    measured[np.abs(measured) < _DEAD_BAND_HZ] = 0
    if not measured[trusted].any():
        return None
    tracked = measured[np.maximum.accumulate(np.arange(len(trusted)) * trusted)]
    result: Array = tracked.clip(-RANGE_HZ, RANGE_HZ).repeat(PHASOR_TICKS)[: voltages.shape[1]]
    return result
