"""The performance measures as pure functions.

Equation numbers are those of Schweitzer et al., "Defining and Measuring the Performance of Line
Protective Relays" (2018), section III.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import betaincinv

from ...signals import Array, Trace

PoleClass = Literal["correct", "wrong-phase", "too-few", "overtrip", "sequential", "no-trip"]
PHASES = "ABC"
# This bounds the time taken between two shots.
_MOST_WAVE_SAMPLES = 5000


@dataclass(frozen=True)
class Spread:
    """The distribution of a measure."""

    count: int
    min: float
    median: float
    mean: float
    p95: float
    max: float


@dataclass(frozen=True)
class Overreach:
    """An underreaching element's accuracy. Distances are per unit of the line."""

    full_pu: float | None
    """m_x: it operated for every fault up to here."""
    none_pu: float | None
    """m_y: it operated for no fault from here on."""
    spread_pct: float | None
    """Transient overreach by (3)."""
    beyond_reach_pct: float | None
    """Transient overreach by (4), which needs the set reach."""


def spread(values: ArrayLike) -> Spread | None:
    """Of the values that are not NaN."""
    known = np.asarray(values, dtype=float)
    known = known[~np.isnan(known)]
    if not known.size:
        return None
    low, median, p95, high = np.percentile(known, (0, 50, 95, 100)).tolist()
    return Spread(known.size, low, median, float(known.mean()), p95, high)


def interval(share: float, cases: int) -> tuple[float, float]:
    """The exact (Clopper-Pearson) 95% interval of a share seen in that many independent cases."""
    hits, misses = share * cases, (1 - share) * cases
    low = betaincinv(hits, misses + 1, 0.025) if hits else 0
    high = betaincinv(hits + 1, misses, 0.975) if misses else 1
    return float(low), float(high)


def overreach(distance_pu: Array, operated: ArrayLike, reach_pu: float | None) -> Overreach:
    """From trials with metallic faults, to the resolution of the locations tried."""
    hit = np.asarray(operated, dtype=bool)
    full = distance_pu[distance_pu < distance_pu[~hit].min(initial=math.inf)]
    none = distance_pu[distance_pu > distance_pu[hit].max(initial=-math.inf)]
    m_x = float(full.max()) if full.size else None
    m_y = float(none.min()) if none.size and hit.any() else None
    return Overreach(
        m_x,
        m_y,
        None if m_x is None or m_y is None else 100 * (m_y - m_x) / (0.5 * (m_y + m_x)),
        None if m_y is None or reach_pu is None else 100 * (m_y - reach_pu) / reach_pu,
    )


class FaultEnergy:
    """Equation (1) for one relay's currents, in A²s of the trace's own amperes."""

    def __init__(self, whole: Trace, frequency_hz: float, waves: Trace | None = None) -> None:
        """`waves` is a faster trace of the first milliseconds, in which `whole` is too coarse."""
        waves, whole_s, period_s = waves or whole, whole.time_s, 1 / frequency_hz
        waves_s = waves.time_s[:_MOST_WAVE_SAMPLES]
        before, after = whole_s < waves_s[0], whole_s > waves_s[-1]
        time_s = np.concatenate([whole_s[before], waves_s, whole_s[after]])
        self._time_us = time_s * 1e6
        self._integrals = {}
        # The last cycle before inception, repeated, is the pre-fault current.
        margin_s = 2 / whole.rate_hz
        earlier_s = (time_s + margin_s) % period_s - period_s - margin_s
        for row, phase in enumerate(PHASES, 3):
            slow, fast = (trace.values[trace.rows.index(row)] for trace in (whole, waves))
            current = np.concatenate([slow[before], fast[: len(waves_s)], slow[after]])
            square = (current - np.interp(earlier_s, whole_s, slow)) ** 2
            steps = (square[1:] + square[:-1]) / 2 * np.diff(time_s)
            self._integrals[phase] = np.concatenate([[0], np.cumsum(steps)])

    def between(self, phase: str, fault_us: float, trip_us: float) -> float:
        """From a phase's fault to its trip, both from inception."""
        start, stop = np.interp((fault_us, trip_us), self._time_us, self._integrals[phase])
        return max(float(stop - start), 0.0)


def due_us(faulted_us: Mapping[str, float]) -> dict[str, float]:
    """When each pole that should trip became due: all three, once a second phase is faulted."""
    times = sorted(faulted_us.values())
    if len(times) < 2:
        return dict(faulted_us)
    return {phase: faulted_us.get(phase, times[1]) for phase in PHASES}


def maximum_time_us(faulted_us: Mapping[str, float], tripped_us: Mapping[str, float]) -> float:
    """From the first breakdown to the last pole that should trip; NaN if one of them did not."""
    due = due_us(faulted_us)
    if not due or due.keys() - tripped_us.keys():
        return math.nan
    return max(tripped_us[phase] for phase in due) - min(due.values())


def weighted_time_us(
    faulted_us: Mapping[str, float], tripped_us: Mapping[str, float], energy: FaultEnergy
) -> float:
    """Equation (2). A pole that tripped before its phase was faulted has no weight."""
    due = due_us(faulted_us)
    if due.keys() - tripped_us.keys():
        return math.nan
    parts = [
        (energy.between(phase, start, tripped_us[phase]), tripped_us[phase] - start)
        for phase, start in due.items()
        if tripped_us[phase] > start
    ]
    total = sum(part for part, _ in parts)
    return total / sum(part / time for part, time in parts) if total else math.nan


def pole_class(
    faulted_us: Mapping[str, float], tripped_us: Mapping[str, float], scatter_us: float
) -> PoleClass:
    """Section III.H's verdict on the poles that a relay tripped."""
    if not tripped_us:
        return "no-trip"
    if len(faulted_us) == 1:
        if faulted_us.keys() - tripped_us.keys():
            return "wrong-phase"
        return "correct" if len(tripped_us) == 1 else "overtrip"
    if len(tripped_us) < 3:
        return "too-few"
    # In an evolving fault the first pole rightly trips before the others are due.
    second = sorted(faulted_us.values())[1]
    early = {phase for phase, time in tripped_us.items() if time <= second}
    if any(faulted_us.get(phase, second) >= second for phase in early):
        return (
            "overtrip" if min(faulted_us, key=lambda p: faulted_us[p]) in early else "wrong-phase"
        )
    times = [time for phase, time in tripped_us.items() if phase not in early]
    return "sequential" if max(times) - min(times) > scatter_us else "correct"


def closed_together(first_us: Sequence[float], second_us: Sequence[float]) -> bool:
    """Whether two contacts, given as edges, were closed at once: a permissive pair's failure."""
    return any(
        max(a[0], b[0]) < min(a[1], b[1]) for a in _closures(first_us) for b in _closures(second_us)
    )


def block(
    forward_us: Sequence[float], remote_reverse_us: Sequence[float]
) -> Literal["ok", "late", "missing"]:
    """A blocking pair: a forward decision needs the other end's reverse one, best no later."""
    if not forward_us:
        return "ok"
    if not remote_reverse_us:
        return "missing"
    return "late" if remote_reverse_us[0] > forward_us[0] else "ok"


def _closures(edges_us: Sequence[float]) -> list[tuple[float, float]]:
    return list(zip(edges_us[::2], [*edges_us[1::2], math.inf], strict=False))
