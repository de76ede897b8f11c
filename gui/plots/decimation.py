"""Sampled channels, thinned for the screen so that no peak is lost."""

from collections.abc import Sequence

import numpy as np

from hiltest.signals import Array

_BLOCK = 64


class Series:
    """One channel. Its times rise, evenly or not; missing samples are NaN."""

    def __init__(self, name: str, phase: str, time_s: Array, values: Array) -> None:
        self.name = name
        self.phase = phase
        self.time_s = time_s
        self.values = values
        starts = np.arange(0, len(values), _BLOCK)
        self._block_s = time_s[starts]
        self._widths_s = np.diff(self._block_s, append=time_s[-1])
        self._low = np.fmin.reduceat(values, starts)
        self._high = np.fmax.reduceat(values, starts)

    def visible(self, start_s: float, stop_s: float, columns: int) -> tuple[Array, Array]:
        """The samples in a span or, if they are too many, each pixel column's two extremes."""
        span = _covering(self.time_s, start_s, stop_s)
        time_s, low = self.time_s[span], self.values[span]
        if len(time_s) <= 2 * columns:
            return time_s, low
        high = low
        column_s = (stop_s - start_s) / columns
        blocks = _covering(self._block_s, start_s, stop_s)
        if self._widths_s[blocks].max() <= column_s:
            time_s, low, high = self._block_s[blocks], self._low[blocks], self._high[blocks]
        # Columns are tied to time and not to the view, so that panning does not shimmer.
        edges_s = (np.floor(start_s / column_s) + np.arange(columns + 2)) * column_s
        starts = np.append(0, np.searchsorted(time_s, edges_s))
        starts = starts[np.diff(starts, append=len(time_s)) > 0]
        lows, highs = np.fmin.reduceat(low, starts), np.fmax.reduceat(high, starts)
        # Ending each column on the side of the next one keeps a slope free of saw teeth.
        falling = np.append(highs[1:] < highs[:-1], False)
        pairs = np.where(falling, (highs, lows), (lows, highs))
        return np.repeat(time_s[starts], 2), pairs.T.ravel()

    def at(self, time_s: float) -> float | None:
        """The nearest sample, or None outside the channel's span."""
        if not self.time_s[0] <= time_s <= self.time_s[-1]:
            return None
        near = _covering(self.time_s, time_s, time_s)
        value = float(self.values[near][np.abs(self.time_s[near] - time_s).argmin()])
        return value if np.isfinite(value) else None


def _covering(time_s: Array, start_s: float, stop_s: float) -> slice:
    """The span and one sample to each side, so that lines reach the edges."""
    first, last = np.searchsorted(time_s, (start_s, stop_s))
    return slice(max(int(first) - 1, 0), int(last) + 1)


def extremes(curves: Sequence[Array]) -> tuple[float, float] | None:
    """The lowest and highest finite value, if there is one."""
    values = np.concatenate([np.empty(0), *curves])
    values = values[np.isfinite(values)]
    return (float(values.min()), float(values.max())) if len(values) else None
