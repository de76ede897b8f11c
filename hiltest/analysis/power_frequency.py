"""The start of a disturbance and the phasors about it, from power-frequency samples."""

import math
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..record.sampling import fit_frequency, fit_phasors, interpolate
from ..signals import Array, ComplexArray

# A disturbance is this many times the unsteadiness before it, and lasts.
SIGNIFICANT = 6.0
# Against the load, a change below the first share is never one, and above the second always is.
SHARES = (0.05, 0.25)
_COARSE_HZ = 20e3


@dataclass(frozen=True)
class Onset:
    """When steady signals first changed."""

    time_s: float
    uncertainty_s: float
    """At 95%."""
    after_leakage: bool = False
    """A small current had been flowing, and this is the flashover that ended it."""


@dataclass(frozen=True, eq=False)
class Change:
    """RMS phasors before a disturbance and in its first cycle, timed from its onset."""

    before: ComplexArray
    during: ComplexArray
    clear: bool
    """They differ by more than the rest of the signal, unlike those of a high-pass channel."""
    clipped: bool
    """A row has a flat top, which bends its phasor."""
    ragged_sum: bool
    """The rows' sum is far from a sinusoid, as when a saturated CT fakes a ground current."""


def find_onset(time_s: Array, rows: Array, frequency_hz: float, resolution: float) -> Onset | None:
    """The first lasting departure of evenly sampled rows from their steady sinusoids."""
    step_s = float(time_s[-1] - time_s[0]) / (len(time_s) - 1)
    block = max(1, int(1 / (step_s * _COARSE_HZ)))
    if len(time_s) < 8 * block:
        return None
    if block > 1:
        whole = len(time_s) // block * block
        time_s = time_s[:whole].reshape(-1, block).mean(axis=1)
        rows = rows[:, :whole].reshape(len(rows), -1, block).mean(axis=2)
    cycle = 1 / (frequency_hz * step_s * block)
    if cycle < 6:
        return None
    # Comparing cycles cancels harmonics, but is blind to the first cycle and a bit.
    change = _cycle_change(rows, cycle)
    rough = _departs(change, rows, cycle, resolution)
    early = _departs(_unpredicted(rows, cycle), rows, cycle, resolution)
    if early is not None and early < 2 * cycle and (rough is None or early < rough):
        rough = early
    elif rough is None:
        return None
    onset = _flashover(time_s, rows, change, rough, resolution)
    return onset or _refined(time_s, rows, rough, cycle, frequency_hz, resolution)


def _flashover(
    time_s: Array, rows: Array, change: tuple[int, Array], rough: int, resolution: float
) -> Onset | None:
    """The sudden end of a leakage current that has flowed for cycles, if there is one."""
    span, residue = change
    size = ndimage.median_filter(np.linalg.norm(residue, axis=0), 3)
    first = max(0, rough - span)
    # A leakage current lasts up to a quarter of a second.
    ahead = size[first : first + 20 * span]
    if not len(ahead):
        return None
    peak = float(ahead.max())
    clear = first + int(np.argmax(ahead > 0.25 * peak))
    calm = clear - max(2, span // 4)
    if calm < 2 * span:
        return None
    cycles = size[calm % span : calm].reshape(-1, span).max(axis=1)
    # The last cycle may hold the gentle start of an ordinary fault.
    leak, before = float(min(cycles[-1], 4 * cycles[-2])), float(cycles[:-1].max())
    restless = before > max(3 * cycles.min(), 6 * resolution, 0.002 * peak)
    sizes = [np.abs(rows[:, at : at + span]).max() for at in (calm, clear + span)]
    if not restless or cycles.max() > 0.1 * peak or sizes[1] < 1.5 * sizes[0]:
        return None
    at = calm + int(np.flatnonzero(np.append(True, size[calm:clear] <= 1.5 * leak))[-1])
    # Follow the flashover's own slope back to where it left the leakage.
    step_s = float(time_s[-1] - time_s[0]) / (len(time_s) - 1)
    slope = max(float(size[min(at + 1, len(size) - 1)] - size[at]), 1e-3 * peak)
    hidden = min(1.5 * leak / slope, span / 8)
    onset_s = float(time_s[span + at]) - (0.5 + hidden / 2) * step_s
    return Onset(onset_s, (1 + hidden) * step_s, after_leakage=True)


def changes_sharply(time_s: Array, rows: Array, at_s: float, frequency_hz: float) -> bool:
    """Whether something new begins at this instant, whatever went before."""
    step_s = float(time_s[-1] - time_s[0]) / (len(time_s) - 1)
    bounds = np.searchsorted(time_s, at_s + np.array([-5e-3, -2 * step_s, 5 * step_s]))
    if bounds[1] - bounds[0] < 8:
        return False
    turn = 2 * math.cos(2 * math.pi * frequency_hz * step_s)
    part = rows[:, bounds[0] : bounds[2]]
    size = np.linalg.norm(part[:, 2:] - turn * part[:, 1:-1] + part[:, :-2], axis=0)
    calm = bounds[1] - bounds[0] - 2
    return bool(size[calm:].max(initial=0) > 3 * size[:calm].max())


def _cycle_change(rows: Array, cycle: float) -> tuple[int, Array]:
    index = np.arange(rows.shape[1], dtype=float)
    blind = math.ceil(cycle)
    return blind, rows[:, blind:] - interpolate(index, rows, index[blind:] - cycle)


def _unpredicted(rows: Array, cycle: float) -> tuple[int, Array]:
    """What two earlier samples of a sinusoid fail to predict."""
    lag = max(1, min(round(cycle / 20), rows.shape[1] // 20))
    turn = 2 * math.cos(2 * math.pi * lag / cycle)
    return 2 * lag, rows[:, 2 * lag :] - turn * rows[:, lag:-lag] + rows[:, : -2 * lag]


def _departs(change: tuple[int, Array], rows: Array, cycle: float, resolution: float) -> int | None:
    blind, residue = change
    size = np.linalg.norm(residue, axis=0)
    by_cycle = blind >= cycle
    history = max(5, round(cycle / 6) if by_cycle else blind // 2)
    guard = max(2, round(cycle / 8)) if by_cycle else blind // 2
    if len(size) <= history + guard + 2:
        return None
    # The median of three ignores a lone bad sample.
    lasting = ndimage.median_filter(size, 3, mode="constant") if by_cycle else size
    unsteady = np.sqrt(np.cumsum(lasting**2) / np.arange(1, len(size) + 1))
    load = float(np.linalg.norm(rows[:, : math.ceil(min(cycle, blind + history))], axis=0).mean())
    least = max(1e-3 * load, 0.05 * size.max())
    if by_cycle:
        least = max(0.02 * lasting.max(), np.clip(0.3 * lasting.max(), *np.multiply(SHARES, load)))
    limit = np.maximum(
        SIGNIFICANT * np.maximum(unsteady[history - 1 : -guard - 1], resolution), least
    )
    hits = np.flatnonzero(lasting[history + guard :] > limit)
    return blind + history + guard + int(hits[0]) if len(hits) else None


def _refined(
    time_s: Array, rows: Array, rough: int, cycle: float, frequency_hz: float, resolution: float
) -> Onset | None:
    """Walk back from a clear departure to where it left the noise."""
    step_s = 1 / (frequency_hz * cycle)
    calm = max(rough // 2, rough - max(2, round(cycle / 3)))
    part = slice(max(0, calm - round(3 * cycle)), rough + max(3, round(cycle / 3)))
    time_s, rows = time_s[part], rows[:, part]
    calm, rough = calm - part.start, rough - part.start
    if calm < 3:
        return None
    fitted_hz = fit_frequency(time_s[:calm], rows[:, :calm], frequency_hz)
    # Under a cycle leaves the frequency unknown, and half a hertz turns the load this much.
    turn = 0 if fitted_hz or calm >= cycle else math.pi * (rough - calm / 2) * step_s
    drift = turn * float(np.linalg.norm(rows[:, :calm], axis=0).mean())
    frequency_hz = fitted_hz or frequency_hz
    orders = range(1, min(14, int(cycle / 2.5))) if calm >= 1.5 * cycle else range(1, 2)
    angle = 2 * np.pi * frequency_hz * (time_s - time_s[calm])
    basis = [wave(order * angle) for order in orders for wave in (np.sin, np.cos)]
    terms = np.stack(basis + [np.ones(len(angle))] * (calm > cycle / 2), axis=1)
    for _ in range(2):
        weights = np.linalg.lstsq(terms[:calm], rows[:, :calm].T, rcond=None)[0]
        moved = rows - (terms @ weights).T
        size = np.linalg.norm(moved, axis=0)
        noise = math.sqrt(float(np.sum(size[:calm] ** 2)) / max(1, calm - terms.shape[1]))
        peak = float(size[rough : rough + max(3, round(cycle / 3))].max())
        low = max(3 * noise, 1.5 * resolution, 0.003 * peak, min(drift, 0.05 * peak))
        if np.median(size[rough:]) < low:
            return None
        clear = calm + int(np.argmax(size[calm:] >= min(peak, max(2 * low, 0.1 * peak))))
        # A recorder's digital filter rings ahead of a step, but first the other way.
        quiet = np.flatnonzero(moved[:, clear] @ moved[:, :clear] < low * size[clear])
        first = int(quiet[-1]) + 1 if len(quiet) else clear
        # A fit that ends nearer to the onset predicts it better.
        calm = max(calm, first - 1 - 2 * (clear - first))
    # A sample is disturbed or not; but a gentle start hides in the noise for a while. A parabola,
    # the gentlest, hides for as long as it then takes to grow fourfold.
    grown = np.flatnonzero(size[first:] >= 4 * low)
    hidden = int(grown[0]) if len(grown) else 2 * int(size[first:].argmax())
    early = 0.5 + (0.6 * hidden if hidden > 1 else 0)
    return Onset(float(time_s[first]) - early * step_s, (1 + hidden) * step_s)


def change_of_phasors(
    time_s: Array, rows: Array, onset_s: float, frequency_hz: float
) -> Change | None:
    """Fit the phasors on both sides of an onset; None if the samples are too few."""
    cycles = (time_s - onset_s) * frequency_hz
    before, after = (cycles > -2.1) & (cycles < -0.03), (cycles > 0.08) & (cycles < 1.08)
    if min(before.sum(), after.sum()) < 6 or cycles[after][-1] < 0.7 or cycles[0] > -0.1:
        return None
    # Off nominal, the load would turn between the two fits and pass for fault current.
    frequency_hz = fit_frequency(time_s[before], rows[:, before], frequency_hz) or frequency_hz
    old, _ = fit_phasors(time_s[before] - onset_s, rows[:, before], frequency_hz)
    new, left = fit_phasors(time_s[after] - onset_s, rows[:, after], frequency_hz, trend=1)
    total = rows[:, after].sum(axis=0, keepdims=True)
    ground, ragged = fit_phasors(time_s[after], total, frequency_hz, trend=1)
    clear = bool(np.abs(new - old).max() > left)
    return Change(old, new, clear, _flat_topped(rows[:, after]), ragged > 0.4 * abs(ground[0]))


def _flat_topped(cycle: Array) -> bool:
    """A sinusoid spends 2% of a cycle within 0.2% of its peak; a clipped one far more."""
    peak = np.abs(cycle).max()
    flat = (np.sum(sign * cycle > 0.998 * peak, axis=1).max() for sign in (1, -1))
    return bool(max(flat) >= max(3, 0.07 * cycle.shape[1]))
