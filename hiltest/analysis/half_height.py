"""The half-height instant of a wave front: the definition of arrival on the bench."""

import math
from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import signal

from ..signals import Array

FINE_HZ = 20e6
BASELINE_S = 40e-6
GUARD_S = 15e-6
LONGEST_S = 60e-6
# A front begins and ends where its slope is this share of its steepest.
FLAT = 0.05
# A slower rise is a ramp, such as the current into a bus with no capacitance.
SHARP_S = 15e-6


@dataclass(frozen=True)
class Front:
    """One steep change of a signal."""

    time_s: float
    height: float
    rise_s: float
    """From 10 to 90%."""
    sigma_s: float
    """How sharply the half-height is defined, given the noise and the front's own shape."""

    @property
    def is_ramp(self) -> bool:
        """Its half-height lies well after the wave came, so any sharp front is preferred."""
        return self.rise_s > SHARP_S


def strongest(fronts: Iterable[Front]) -> Front:
    """The highest, of either polarity."""
    return max(fronts, key=lambda front: abs(front.height))


def find_front(
    values: Array, start_s: float, rate_hz: float, earliest_s: float, latest_s: float
) -> Front | None:
    """The first strong front that is steepest between two instants, or None if there is none.

    It needs samples from 60 µs before the first instant to 60 µs after the second.
    """
    first = max(0, round((earliest_s - GUARD_S - BASELINE_S - start_s) * rate_hz))
    quiet = round((earliest_s - GUARD_S - start_s) * rate_hz) - first
    part = values[first : round((latest_s + LONGEST_S - start_s) * rate_hz)]
    if quiet < 8 or len(part) < quiet + (latest_s - earliest_s + 2 * GUARD_S) * rate_hz:
        return None
    index = np.arange(len(part))
    part = part - np.polyval(np.polyfit(index[:quiet], part[:quiet], 1), index)
    noise = float(np.std(part[:quiet]))
    factor = max(1, round(FINE_HZ / rate_hz))
    fine = signal.resample_poly(part, factor, 1, window=("kaiser", 8.0), padtype="line")
    step_s, origin_s = 1 / (rate_hz * factor), start_s + first / rate_hz
    # Over a microsecond, a slope is still sharp but no longer at the mercy of one sample.
    reach = max(1, round(0.5e-6 / step_s))
    slope = np.pad(fine[2 * reach :] - fine[: -2 * reach], reach)
    low, high = (round((t - origin_s) / step_s) for t in (earliest_s, latest_s))
    strength = np.abs(slope[low : high + 1])
    peaks = signal.find_peaks(strength, height=max(0.4 * strength.max(), 8 * noise, 1e-9))[0]
    if not len(peaks):
        return None
    steepest = low + int(peaks[0])
    sign = np.sign(slope[steepest])
    ends = [
        np.flatnonzero(sign * slope[: -reach - factor * 4] < share * abs(slope[steepest]))
        for share in (FLAT, 4 * FLAT)
    ]
    before, after = ends[0][ends[0] < steepest], ends[0][ends[0] > steepest]
    if not len(before) or not len(after):
        return None
    rising = np.maximum.accumulate(sign * fine[before[-1] : after[0] + 1])
    height = float(rising[-1])
    if height < 15 * noise or rising[0] > 0.1 * height:
        return None
    # A front that runs on into a ramp has no one height; a stricter end shows by how much.
    lower = rising[ends[1][ends[1] > steepest][0] - before[-1]]
    levels = [0.1 * height, 0.5 * height, 0.9 * height, 0.5 * lower]
    t10, t50, t90, other = np.interp(levels, rising, np.arange(len(rising))) * step_s
    sigma_s = math.hypot(t50 - other, (t90 - t10) * math.hypot(2 * noise / height, 0.01))
    time_s = origin_s + before[-1] * step_s + t50
    return Front(float(time_s), float(sign * height), float(t90 - t10), sigma_s)
