"""From an oscilloscope's record to monitor samples and contact times. No I/O."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import fft

from hiltest.signals import Array, Trace

# Shares of a closed contact's voltage between which a sample is neither open nor closed.
OPEN_BELOW, CLOSED_ABOVE = 0.35, 0.65


@dataclass(frozen=True)
class Preamble:
    """What `:WAV:PRE?` says of one channel's record."""

    points: int
    period_s: float
    start_s: float
    """Of the first point, from the oscilloscope's trigger."""
    count_v: float
    y_origin: float
    y_reference: float

    @classmethod
    def parse(cls, reply: str) -> "Preamble":
        """Raises ValueError unless it describes a record of bytes."""
        form, _, points, _, period_s, x_origin, x_reference, *y = map(float, reply.split(","))
        numbers = [points, period_s, x_origin, x_reference, *y]
        if form != 0 or len(y) != 3 or not all(map(math.isfinite, numbers)):
            raise ValueError(reply)
        if min(points, period_s, y[0]) <= 0:
            raise ValueError(reply)
        return cls(int(points), period_s, x_origin - x_reference * period_s, *y)


def one_two_five(least: float) -> float:
    """The first step of an oscilloscope's knob that is at least this."""
    decade = 10.0 ** math.floor(math.log10(least))
    return next(step * decade for step in (1, 2, 5, 10) if step * decade >= least * (1 - 1e-9))


def resampled(record: Trace, start_s: float, rate_hz: float, count: int) -> Array:
    """The record on a monitor's grid, unchanged up to half the grid's rate.

    Dropping the noise above that is what wins back some of the bits that an oscilloscope lacks.
    """
    values = record.values[0]
    size = fft.next_fast_len(len(values), real=True)
    # The transform joins the two ends, so the line between them is taken out and put back.
    level, slope = values[0], (values[-1] - values[0]) / (len(values) - 1)
    spectrum = fft.rfft(values - level - slope * np.arange(len(values)), size)
    spectrum = spectrum[: math.ceil(0.75 * rate_hz * size / record.rate_hz)]
    beyond = np.arange(len(spectrum)) * (record.rate_hz / size / rate_hz) - 0.5
    spectrum *= np.cos(np.pi / 2 * np.clip(beyond / 0.25, 0, 1)) ** 2
    fine_size = fft.next_fast_len(math.ceil(8 * rate_hz * size / record.rate_hz), real=True)
    fine = fft.irfft(spectrum, fine_size) * (fine_size / size)
    out = np.zeros((1, count))
    fine_hz = record.rate_hz * fine_size / size
    Trace(record.start_s, fine_hz, fine[None], (0,)).add_to(out, start_s, rate_hz)
    position = (start_s - record.start_s + np.arange(count) / rate_hz) * record.rate_hz
    result: Array = out[0] + level + slope * position
    return result


def contact_changes(record: Trace, closed_v: float, inverted: bool) -> tuple[list[float], float]:
    """When a contact closed, opened and so on, and the half-width of its least sharp closing.

    One that is closed from the start begins with minus infinity.
    """
    share = record.values[0] / closed_v
    share = 1 - share if inverted else share
    clear = np.flatnonzero((share < OPEN_BELOW) | (share > CLOSED_ABOVE))
    if len(clear) < len(share) / 2:
        raise ValueError(f"lies between open and closed, at {np.median(record.values):.2g} V")
    closed = share[clear] > 0.5
    flips = np.flatnonzero(closed[1:] != closed[:-1])
    before, after = clear[flips], clear[flips + 1]
    times_s = (record.start_s + (before + after) / (2 * record.rate_hz)).tolist()
    gap = (after - before)[closed[flips + 1]].max(initial=1)
    return [-math.inf] * bool(closed[0]) + times_s, float(gap) / (2 * record.rate_hz)
