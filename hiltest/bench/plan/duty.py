"""What one input's amplifiers must do in a shot, at their own terminals."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import signal

from ...signals import Array, Trace
from ..coupling_filter import Parts
from ..setup import Wire


@dataclass(frozen=True)
class Duty:
    """Peak values. None is what the bench file says too little of the network to tell."""

    slow_v: float | None = None
    """Across a slow current source."""
    fast_v: float | None = None
    fast_a: float | None = None
    """What the fast amplifier gives or sinks, the power frequency included."""
    backfeed: float | None = None
    """The wave that goes toward the slow source, in the input's unit."""


def peak(values: Array) -> float:
    """Of either polarity. NaN if any value is."""
    return float(np.maximum(values.max(), -values.min()))


def duty(wire: Wire, slow: Trace, waves: Trace | None, drive: float) -> Duty:
    """`slow` and `waves` are what each source puts on this input's terminals, as one row.

    `drive` is the fast amplifier's peak in the input's unit. It loads the network while it is
    silent too.
    """
    stated = wire.path.filter if wire.fast else None
    parts = wire.path.parts or (stated.parts if stated else None)
    is_current = wire.unit == "A"
    waves = waves or Trace(slow.start_s, slow.rate_hz, np.zeros((1, 2)), slow.rows)
    x_slow, x_fast = slow.values[0], waves.values[0]

    def together(of_slow: Array, of_fast: Array) -> float:
        return _peak_of_sum(slow, of_slow, waves, of_fast)

    if parts is None:
        if stated is None:
            # Nothing says that any of the wave is kept from the slow source.
            return Duty(backfeed=peak(x_fast))
        share = 1 - math.exp(-2 * math.pi * stated.low_hz / waves.rate_hz)
        sunk = _slope(x_slow, slow.rate_hz) / (2 * math.pi * stated.high_hz)
        return Duty(
            fast_a=together(-sunk, x_fast) if is_current else None,
            backfeed=peak(signal.lfilter([share], [1, share - 1], x_fast)),
        )
    v_slow, v_fast = x_slow, x_fast
    if is_current:
        v_slow = _across(x_slow, parts.burden_ohm, parts.burden_uh, slow.rate_hz)
        v_fast = _across(x_fast, parts.burden_ohm, parts.burden_uh, waves.rate_hz)
    arm = (parts.slow_ohm, parts.slow_uh) if wire.fast else (0.0, 0.0)
    slow_v = peak(v_slow + _across(x_slow, *arm, slow.rate_hz)) if is_current else None
    if not wire.fast:
        return Duty(slow_v)
    back = _through_slow_arm(v_fast, parts, waves.rate_hz)
    backfeed = peak(back) if is_current else peak(back) * parts.burden_ohm if stated else None
    if backfeed is None or not any(arm):
        backfeed = peak(x_fast)
    if is_current and not (parts.fast_ohm or parts.fast_uf):
        return Duty(slow_v, together(v_slow, v_fast), drive, backfeed)
    load = x_fast
    if not is_current:
        load = x_fast / parts.burden_ohm + 1e-9 * parts.burden_nf * _slope(x_fast, waves.rate_hz)
    fast_v = drive * (parts.fast_ohm + parts.burden_ohm) if is_current else drive
    fast_a = together(-_through_fast_arm(v_slow, parts, slow.rate_hz), load + back)
    return Duty(slow_v, fast_v, fast_a, backfeed)


def _slope(values: Array, rate_hz: float) -> Array:
    return np.diff(values, prepend=values[:1]) * rate_hz


def _across(current: Array, ohm: float, uh: float, rate_hz: float) -> Array:
    return ohm * current + 1e-6 * uh * _slope(current, rate_hz)


def _through_slow_arm(volts: Array, parts: Parts, rate_hz: float) -> Array:
    inertia = 1e-6 * parts.slow_uh * rate_hz
    if not inertia:
        return volts / (parts.slow_ohm or math.inf)
    return np.asarray(signal.lfilter([1.0], [parts.slow_ohm + inertia, -inertia], volts))


def _through_fast_arm(volts: Array, parts: Parts, rate_hz: float) -> Array:
    if not parts.fast_uf:
        return volts / (parts.fast_ohm or math.inf)
    lag = 1e-6 * parts.fast_uf * parts.fast_ohm * rate_hz
    charging = 1e-6 * parts.fast_uf * _slope(volts, rate_hz)
    return np.asarray(signal.lfilter([1.0], [1 + lag, -lag], charging))


def _peak_of_sum(slow: Trace, of_slow: Array, waves: Trace, of_fast: Array) -> float:
    """The fast part's extremes in each of the slow part's samples, added to that."""
    starts = np.arange(0, len(of_fast), max(1, round(waves.rate_hz / slow.rate_hz)))
    under = np.interp(
        waves.start_s + (starts + 0.5 * starts[:2][-1]) / waves.rate_hz, slow.time_s, of_slow
    )
    highs, lows = (extreme.reduceat(of_fast, starts) for extreme in (np.maximum, np.minimum))
    return peak(np.concatenate([of_slow, under + highs, under + lows]))
