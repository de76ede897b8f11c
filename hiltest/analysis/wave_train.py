"""Every front in a record of traveling waves, and which of them is the fault's first.

Fronts are sought in the *activity*: how far the signals have moved in the last 9 µs. It is the
same for full-band and high-pass channels, it keeps ringing, and it nearly ignores a slow creep.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray
from scipy import ndimage, signal

from ..signals import Array

# A front under this share of what follows within LOOK_AHEAD_S is a precursor. In field records
# precursors reach 13%, and interference 9%.
PRECURSOR = 0.25
LOOK_AHEAD_S = 2e-3
# The shares of its size at which a front's time may reasonably be read.
LEVELS = (0.1, 0.2, 0.35)
# A front that goes on steepening for longer than this has no one time.
GRADUAL_S = 22e-6
_LAG_S = 9e-6
_SMOOTHING_S = (0, 0.8e-6, 2e-6, 5e-6, 12e-6)
# A staircase behind a cable section takes this long to reach its height.
_LONGEST_FRONT_S = 130e-6
# A clipped wave is taken to be this many times the recorder's range.
_OVERDRIVE = 2.0


@dataclass(frozen=True)
class Front:
    """A sudden rise of the activity. Positions are in samples."""

    start: int
    stop: int
    height: float
    """Its greatest activity, in the signals' unit."""
    share: float
    """Its size against the largest front."""
    background: float
    """The activity just before it."""


@dataclass(frozen=True, eq=False)
class Train:
    """The fronts in one row or three phases, timed from the first sample."""

    rate_hz: float
    phases: Array
    resolution: float
    clipped: NDArray[np.bool_]
    """Which samples of the phases rest on the recorder's limit."""
    activity: Array
    smoothing: int
    """The samples that were averaged against the noise."""
    floor: float
    """The least activity that is not noise."""
    scale: float
    """The activity of a front whose share is 1."""
    fronts: tuple[Front, ...]
    first: Front | None = None
    """The fault's first wave, as far as this record alone can tell."""

    def samples(self, seconds: float) -> int:
        """That time in samples, and at least one."""
        return max(1, round(seconds * self.rate_hz))

    def crossing(self, front: Front, level: float) -> float:
        """Where a front first passes a share of its height, in samples."""
        limit = min(front.height, max(level * front.height, self.floor, 1.3 * front.background))
        at = front.start + int(np.argmax(self.activity[front.start : front.stop] >= limit))
        while at > max(1, front.start - self.samples(8e-6)) and self.activity[at - 1] >= limit:
            at -= 1
        below, above = self.activity[at - 1 : at + 1]
        return at - float((above - limit) / (above - below) if below < limit else 0)

    def time_s(self, front: Front) -> float:
        """Roughly when a front came."""
        return self.crossing(front, LEVELS[1]) / self.rate_hz

    def steepening_s(self, front: Front) -> float:
        """For how long the activity goes on growing from a front, without dying away."""
        activity = self.activity[math.ceil(self.crossing(front, LEVELS[1])) :]
        activity = activity[: self.samples(100e-6)]
        held = ndimage.maximum_filter1d(activity, self.samples(10e-6), mode="nearest")
        over = np.flatnonzero(held < 0.45 * np.maximum.accumulate(held))
        activity = activity[: over[0]] if len(over) else activity
        top = int(np.argmax(activity >= 0.85 * activity.max()))
        return (top - self.smoothing) / self.rate_hz

    def share_between(self, start_s: float, stop_s: float) -> float | None:
        """The greatest activity in a span, as a share; None outside the record."""
        part = self.activity[max(0, round(start_s * self.rate_hz)) :]
        part = part[: self.samples(stop_s - start_s)]
        return float(part.max()) / self.scale if len(part) and start_s >= 0 else None

    def cut(self, start_s: float, stop_s: float) -> bool:
        """Whether any phase is clipped in a span."""
        first, stop = (max(0, round(at_s * self.rate_hz)) for at_s in (start_s, stop_s))
        return bool(self.clipped[:, first:stop].any())

    def step(self, at_s: float) -> Array:
        """The aerial modes' mean just after an instant, less that before it.

        It shows a front's polarity through ringing, and a front that the noise hides.
        """
        at, span = round(at_s * self.rate_hz), self.samples(18e-6)
        foot = at - self.samples(4e-6)
        if foot < span or at + span > self.phases.shape[1]:
            return np.zeros(len(self.phases))
        after, before = self.phases[:, at : at + span], self.phases[:, foot - span : foot]
        return aerial(after.mean(axis=1) - before.mean(axis=1))


def aerial(phases: Array) -> Array:
    """Three phases less their ground mode; fewer are left as they are."""
    return phases - phases.mean(axis=0) if len(phases) == 3 else phases


def true_count(values: Array) -> float:
    """The converter's step as the samples show it, or 0. Files often state a far smaller one."""
    steps = np.diff(values)
    steps = steps[steps != 0]
    if len(steps) < 8:
        return 0.0
    count = float(np.abs(steps).min())
    small = steps[np.abs(steps) < 8 * count][:5000] / count
    lattice = np.mean(np.abs(small - np.round(small)) < 0.1) > 0.95
    return count if lattice and small.min() < 0 < small.max() and 8 * count < np.ptp(values) else 0


def find_train(
    values: Array,
    rate_hz: float,
    resolution: float = 0.0,
    by_s: float | None = None,
    from_s: float = 0.0,
) -> Train | None:
    """The fronts that stand out of the noise, if any do.

    `resolution` is the size of a count. If power-frequency samples show when the disturbance
    began, the first wave is sought between `from_s` and `by_s`.
    """
    phases = _despiked(np.atleast_2d(values))
    if phases.shape[1] < 60 + 30e-6 * rate_hz:
        return None
    clipped = _at_the_limit(phases, rate_hz, resolution)
    # Where several phases clip together, their common part is all that is left of a wave.
    modes = aerial(phases) + (0.3 * phases.mean(axis=0) if clipped.sum(axis=0).max() > 1 else 0)
    stop = None if by_s is None else max(2, round((by_s + LOOK_AHEAD_S) * rate_hz))
    activity, smoothing, noise = _clearest(modes, rate_hz, stop)
    floor = max((4.2 if len(modes) == 3 else 5.5) * noise, 2 * resolution)
    peak = float(activity[:stop].max())
    if peak <= (1.6 if by_s is None else 1.15) * floor:
        return None
    floor = max(floor, 0.01 * peak)
    train = Train(rate_hz, phases, resolution, clipped, activity, smoothing, floor, peak, ())
    return _with_fronts(train, modes, stop, by_s, from_s)


def _at_the_limit(phases: Array, rate_hz: float, resolution: float) -> NDArray[np.bool_]:
    clipped = np.zeros(phases.shape, bool)
    for row, values in zip(clipped, phases, strict=True):
        limits = np.array([values.min(), values.max()])
        most = np.abs(limits).max()
        # A computed step has a flat top too, but neither noise nor coarse counts.
        recorded = most < 1e4 * resolution or len(np.unique(values[:50])) > 3
        for limit in limits[np.abs(limits) > 0.5 * most]:
            resting = values == limit
            held = np.sum(resting[1:] & resting[:-1]) >= max(1, 0.4e-6 * rate_hz)
            if recorded and held and most > 100 * resolution and not resting[:50].all():
                # The crest of a sinusoid is flat too, but is not left so quickly.
                near = np.sum(np.abs(values - limit) < 0.01 * most + 2 * resolution)
                row |= resting & (resting.sum() > 0.3 * near)
    return clipped


def _despiked(phases: Array) -> Array:
    """Without glitches: one wild sample in one channel, with calm on both sides."""
    jumps = np.abs(np.diff(phases))
    if jumps.shape[1] < 5:
        return phases
    size = np.minimum(jumps[:, 1:-2], jumps[:, 2:-1])
    calm = np.maximum(np.abs(phases[:, 3:-1] - phases[:, 1:-3]), jumps[:, :-3])
    typical = np.median(jumps[:, :: max(1, jumps.shape[1] // 5000)], axis=1, keepdims=True)
    wild = (size > 2.5 * np.maximum(calm, jumps[:, 3:])) & (size > 6 * typical)
    # A real pulse, however short, also shows in the other phases.
    rows, columns = np.nonzero(wild & (wild.sum(axis=0) == 1))
    if not len(rows):
        return phases
    cleaned = phases.copy()
    cleaned[rows, columns + 2] = (phases[rows, columns + 1] + phases[rows, columns + 3]) / 2
    return cleaned


def _activity(rows: Array, rate_hz: float, smoothing: int, lag_s: float) -> Array:
    lag = max(2, round(lag_s * rate_hz), 2 * smoothing)
    if rows.shape[1] < 3 * lag:
        return np.zeros(rows.shape[1])
    now = ndimage.uniform_filter1d(rows, smoothing) if smoothing > 1 else rows
    before = ndimage.uniform_filter1d(rows, max(smoothing, lag // 2 | 1))
    moved = now[:, lag:] - before[:, :-lag]
    # The slope of a load or a fault current is no front.
    moved -= np.median(moved[:, : 5 * lag], axis=1, keepdims=True)
    moved[:, : lag // 2] = 0
    keep = math.exp(-1 / (200e-6 * rate_hz))
    moved = signal.lfilter([keep, -keep], [1, -keep], moved)
    moved[:, moved.shape[1] - smoothing :] = 0
    return np.pad(np.sqrt(np.einsum("ij,ij->j", moved, moved)), (lag, 0))


def _clearest(modes: Array, rate_hz: float, stop: int | None) -> tuple[Array, int, float]:
    """The activity with the least smoothing that clears the noise well; the noise's RMS."""
    best: tuple[float, Array, int, float] | None = None
    for smoothing in sorted({round(seconds * rate_hz) | 1 for seconds in _SMOOTHING_S}):
        activity = _activity(modes, rate_hz, smoothing, _LAG_S)
        block, top = max(16, round(50e-6 * rate_hz)), int(activity[:stop].argmax())
        blank = int(np.argmax(activity > 0)) if activity[: 2 * block].any() else 0
        power = activity[blank : top - block // 2] ** 2
        noise = math.inf
        if len(power) >= 16:
            block = min(block, len(power))
            blocks = power[: len(power) // block * block].reshape(-1, block).mean(axis=1)
            # The largest front may come long after the first.
            calm = np.argmax(activity > 0.3 * activity[top]) // block - 1
            noise = math.sqrt(min(np.median(blocks), np.median(blocks[: max(6, calm)])))
        ratio = float(activity[top]) / max(noise, 1e-300)
        if best is None or ratio > 1.2 * best[0]:
            best = ratio, activity, smoothing, noise
        if ratio > (50 if smoothing < 1.5e-6 * rate_hz else 20):
            break
    assert best
    return best[1:]


def _following(values: Array, count: int) -> Array:
    """The greatest of each sample and the `count` after it."""
    half = count // 2
    result: Array = ndimage.maximum_filter1d(values, 2 * half + 1, origin=-half, mode="nearest")
    return result


def _with_fronts(
    train: Train, modes: Array, stop: int | None, by_s: float | None, from_s: float
) -> Train | None:
    activity, samples = train.activity, train.samples
    # A front doubles the activity of the time before it, which ringing does not.
    guard, memory = samples(8e-6) + train.smoothing // 2, samples(30e-6) // 2 * 2
    before = np.pad(activity, (guard + memory, 0))[: len(activity) + memory]
    before = _following(before, memory)[: len(activity)]
    rising = np.flatnonzero(activity > np.maximum(2 * before, train.floor))
    if not len(rising):
        return None
    starts = rising[np.diff(rising, prepend=-len(activity)) > samples(3e-6)]
    stops = np.minimum(np.append(starts[1:], len(activity)), starts + samples(_LONGEST_FRONT_S))
    heights = np.array([activity[a:b].max() for a, b in zip(starts, stops, strict=True)])
    # A slow front has little activity for its height, so a burst is also weighed over 80 µs.
    block = samples(4e-6)
    coarse = modes[:, : len(activity) // block * block].reshape(len(modes), -1, block).mean(axis=2)
    peaks = activity[: len(activity) // block * block].reshape(-1, block).max(axis=1)
    wide = np.maximum(_activity(coarse, train.rate_hz / block, 1, 80e-6), peaks)
    places = np.minimum(starts // block, len(wide) - 1)
    bursts = _following(wide, samples(200e-6) // block)[places]
    within = slice(stop and stop // block + 1)
    bursts /= wide[within].max()
    # Interference is over at once, while a fault rings and echoes.
    energy = np.cumsum(np.append(0, wide**2))
    energy = np.sqrt(energy[np.minimum(np.arange(len(wide)) + 125, len(wide))] - energy[:-1])
    bursts = np.minimum(bursts, 1.3 * energy[places] / energy[within].max())
    ahead, reached = (_following(x, samples(LOOK_AHEAD_S) // block)[places] for x in (peaks, wide))
    ahead = np.minimum(reached, 1.4 * ahead)
    scale, sizes = train.scale, heights
    clipped = train.clipped.sum(axis=0) > 0
    if clipped[:stop].any():
        # A clipped front is larger than it looks, and one from limit to limit no larger.
        limit = float(np.abs(train.phases).max())
        scale = _OVERDRIVE * min(scale, 1.2 * limit)
        cut = np.array([train.clipped[:, a:b].sum() for a, b in zip(starts, stops, strict=True)])
        # The larger it is, the longer it stays at the limit.
        longer = cut / max(1, cut.max())
        bursts = np.maximum(bursts, np.minimum(1, 2 * longer))
        sizes = np.where(cut > 0, scale * (0.5 + 0.5 * longer), np.minimum(heights, 0.5 * scale))
        clips = _following(clipped.astype(float), samples(LOOK_AHEAD_S))[starts] > 0
        ahead = np.where(clips, scale, ahead)
    if by_s is None:
        sizes = sizes * _likeness(train, starts, heights, np.minimum(sizes / scale, bursts))
    shares = np.minimum(sizes / scale, bursts)
    real = sizes >= PRECURSOR * ahead
    if by_s is None:
        real &= (bursts >= 0.8 * PRECURSOR) & (shares >= 0.6 * PRECURSOR)
        real &= ~_repeating(train, starts, bursts)
    else:
        real &= (starts >= from_s * train.rate_hz) & (starts <= by_s * train.rate_hz)
    real &= heights > np.clip(0.3 * train.scale, 1.15 * train.floor, 2.5 * train.floor)
    if not real.any():
        return None
    fronts = tuple(
        Front(int(a), int(b), float(height), float(share), float(before[a]))
        for a, b, height, share in zip(starts, stops, heights, shares, strict=True)
    )
    first = int(real.argmax())
    # The first steps of a staircase are low, but lead straight on to the higher ones.
    while first and starts[first] - starts[first - 1] < samples(25e-6) and shares[first - 1] > 0.1:
        if not train.steepening_s(fronts[first - 1]) > 2 * GRADUAL_S:
            break
        first -= 1
    # A slow swell has no front, and the first front after it is only one of its echoes.
    swell = ndimage.minimum_filter1d(wide, 15)[: max(0, places[first] - 10)]
    if by_s is None and swell[-500:].max(initial=0) > PRECURSOR * wide.max():
        return None
    return replace(train, scale=scale, fronts=fronts, first=fronts[first])


def _likeness(train: Train, starts: NDArray[np.intp], heights: Array, shares: Array) -> Array:
    """A half for each pulse that leaves no step, where the main front after it does; else 1."""
    main, result = int(np.argmax(shares > 0.7 * shares.max())), np.ones(len(starts))
    own = train.step(starts[main] / train.rate_hz) / heights[main]
    if np.linalg.norm(own) > 0.3:
        for index in np.flatnonzero(shares[:main] > 0.5 * PRECURSOR):
            step = train.step(starts[index] / train.rate_hz) / heights[index]
            result[index] = 1 if step @ own > 0.25 * own @ own else 0.5
    return result


def _repeating(train: Train, starts: NDArray[np.intp], bursts: Array) -> NDArray[np.bool_]:
    """Interference: bursts of one size that recur from the start of the record on."""
    apart = np.diff(starts, prepend=-len(train.activity)) > train.samples(0.5e-3)
    top = starts[bursts.argmax()]
    result = np.zeros(len(starts), bool)
    for index in np.flatnonzero(bursts >= 0.8 * PRECURSOR)[:2000]:
        alike = starts[apart & (bursts > 0.64 * bursts[index]) & (0.64 * bursts < bursts[index])]
        lesser = bursts[index] < 0.6
        alike = alike[alike < top] if lesser else alike
        if len(alike) >= 3 if lesser else len(alike) >= 5 and not train.clipped.any():
            gap = np.diff(alike).max()
            last = top if lesser else len(train.activity)
            result[index] = max(alike[0], last - alike[-1]) < 1.5 * gap
    return result
