"""Traveling waves: the differentiator-smoother, the aerial modes and the first fronts."""

from dataclasses import dataclass

import numpy as np

from ..signals import Array
from .frontend import RATE_HZ, TICK, Acquisition, Window
from .logic import sliding_max

# Clarke's alpha and beta modes, referred to each phase in turn. They are scaled so that a
# fault's wave reads as the current in its faulted phase.
MODE_NAMES = ("A", "B", "C", "BC", "CA", "AB")
MODES = np.array(
    [[2, -1, -1], [-1, 2, -1], [-1, -1, 2], [0, 1, -1], [-1, 0, 1], [1, -1, 0]], np.float32
) / np.float32(2)
_UNIT_MODES = MODES / np.linalg.norm(MODES, axis=1, keepdims=True)
# A first wave is this many times larger than anything in the quiet time before it.
_ABOVE_BACKGROUND = 4.0
# A step's output is back at zero half a window after its peak; a slow edge's stays up.
_SHARPNESS = 0.5


@dataclass(frozen=True)
class Wave:
    """One sharp front in one aerial mode."""

    time_s: float
    """Its arrival, on the relay's clock."""
    mode: int
    """A row of `MODES`."""
    current_a: float
    voltage_v: float


def differentiate_smooth(values: Array, window: int) -> Array:
    """The mean of the latest half window less that of the half before: steps become triangles.

    The result is `window - 1` columns shorter; its first column belongs to input `window - 1`.
    """
    half = window // 2
    sums = _sliding_sum(values[..., half:] - values[..., :-half], half)
    sums /= half
    return sums


def _sliding_sum(values: Array, count: int) -> Array:
    """By doubling, which is faster than a running sum and loses no precision in 32 bits."""
    if count == 1:
        return values
    half = count // 2
    sums = _sliding_sum(values, half)
    sums = sums[..., half:] + sums[..., :-half]
    return sums[..., :-1] + values[..., count - 1 :] if count % 2 else sums


class Waves:
    """One relay's megahertz samples, searched for fronts."""

    def __init__(self, samples: Acquisition, window_us: int, minimum_a: float, quiet: int) -> None:
        self._searches = [_Search(each, window_us, minimum_a) for each in samples.windows]
        self.first = [wave for each in self._searches for wave in each.first_waves(quiet)]
        """Each sharp wave that broke a quiet of `quiet` ticks."""

    def peak(self, mode: int, time_s: float, within_s: float) -> float:
        """The largest current wave, sharp or not, that arrived near an instant."""
        return self._around(time_s).peak(mode, time_s, within_s) if self._searches else 0.0

    def following(self, wave: Wave, span_s: tuple[float, float], share: float) -> list[Wave]:
        """The sharp waves in the same mode, so long after this one, that reach a share of it."""
        return self._around(wave.time_s).following(wave, span_s, share)

    def _around(self, time_s: float) -> "_Search":
        begun = [each for each in self._searches if each.start_s <= time_s]
        return begun[-1] if begun else self._searches[0]


class _Search:
    """The fronts in one unbroken run of samples."""

    def __init__(self, samples: Window, window_us: int, minimum_a: float) -> None:
        self._fast = samples.fast
        self._origin = samples.first_sample
        self._window = window_us
        self._minimum_a = minimum_a
        self.start_s = self._origin / RATE_HZ

    def peak(self, mode: int, time_s: float, within_s: float) -> float:
        half = self._window // 2
        centre, reach = round(time_s * RATE_HZ) - self._origin + half, round(within_s * RATE_HZ)
        output = MODES[mode] @ self._filtered(centre - reach - 1, centre + reach + 1)[3:]
        return float(output[np.abs(output).argmax()])

    def following(self, wave: Wave, span_s: tuple[float, float], share: float) -> list[Wave]:
        half = self._window // 2
        arrival = round(wave.time_s * RATE_HZ) - self._origin
        begin = arrival + max(round(span_s[0] * RATE_HZ), 3 * half)
        end = min(arrival + round(span_s[1] * RATE_HZ), self._fast.shape[1] - 4 * half)
        if end <= begin:
            return []
        output = MODES[wave.mode] @ self._filtered(begin - half, end)[3:]
        level = max(share * abs(wave.current_a), self._minimum_a / 2)
        found, resume = [], 0
        for index in np.flatnonzero(np.abs(output[half:] - output[:-half]) > level).tolist():
            if index >= resume and (later := self._front(begin + index, wave.mode, level)):
                found.append(later)
                resume = index + 4 * half
        return found

    def _filtered(self, begin: int, end: int) -> Array:
        columns = np.arange(begin - self._window + 1, end)
        return differentiate_smooth(self._fast.take(columns, axis=1, mode="clip"), self._window)

    def first_waves(self, quiet: int) -> list[Wave]:
        half = self._window // 2
        # Two line-to-line currents span the aerial modes, and differencing removes the load.
        output = differentiate_smooth(self._fast[3:5] - self._fast[4:6], self._window)
        change = np.abs(output[:, half:] - output[:, :-half])
        envelope = np.zeros(self._fast.shape[1], np.float32)
        np.maximum(change[0], change[1], out=envelope[self._window - 1 + half :])
        peaks = envelope.reshape(-1, TICK).max(axis=1)
        background = np.concatenate([[0, 0], sliding_max(peaks, quiet)])[: len(peaks)]
        levels = np.maximum(_ABOVE_BACKGROUND * background, 0.8 * self._minimum_a)
        found, resume = [], 0
        for tick in np.flatnonzero(peaks > levels).tolist():
            if tick >= resume:
                resume = tick + 2
                begin = max(tick - 1, 0) * TICK
                index = begin + int((envelope[begin : (tick + 1) * TICK] > levels[tick]).argmax())
                # A spike's fall can cross the level that its rise missed, so look back.
                begin = max(index - self._window, 0)
                around = envelope[begin : index + 3 * half]
                level = max(around.max() / _ABOVE_BACKGROUND, 1.3 * background[tick])
                if wave := self._front(
                    begin + int((around > level).argmax()), None, self._minimum_a
                ):
                    found.append(wave)
        return found

    def _front(self, onset: int, mode: int | None, minimum_a: float) -> Wave | None:
        """Measure what crossed the threshold at sample `onset`; None unless it is sharp."""
        half = self._window // 2
        begin = onset - self._window
        output = self._filtered(begin, onset + 3 * half)
        output -= output[:, :half].mean(axis=1, keepdims=True)
        rising = slice(self._window, self._window + half + half // 2)
        if mode is None:
            mode = int(np.abs(_UNIT_MODES @ output[3:, rising]).max(axis=1).argmax())
        current, voltage = MODES[mode] @ output[3:], MODES[mode] @ output[:3]
        sign = np.sign(current[self._window : self._window + 2].sum())
        top = rising.start + int((sign * current[rising]).argmax())
        height = sign * current[top]
        if height < minimum_a or sign * current[top + half] > _SHARPNESS * height:
            return None
        # The steepest point dates a front alike whether a step or a spike follows it.
        columns = np.arange(begin + top - half - 6, begin + top + 4)
        slope = sign * np.diff(MODES[mode] @ self._fast[3:].take(columns, axis=1, mode="clip"))
        steepest = 2 + int(slope[2:-2].argmax())
        weights = slope[steepest - 2 : steepest + 3].clip(0)
        offset = float(weights @ np.arange(-2, 3) / weights.sum()) if weights.any() else 0.0
        time_s = (self._origin + int(columns[steepest]) + 0.5 + offset) / RATE_HZ
        near = voltage[top - half // 2 : top + 3]
        return Wave(time_s, mode, float(current[top]), float(near[np.abs(near).argmax()]))
