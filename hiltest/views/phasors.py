"""Phasors, RMS values and sequence components at an instant."""

import math
from dataclasses import dataclass

import numpy as np

from ..record.sampling import fit_phasors
from ..relay.filters import TO_SEQUENCES
from .ends import EndSignals

_FEWEST_SAMPLES = 4


@dataclass(frozen=True)
class Reading:
    """One end over one cycle."""

    phasors: dict[str, complex]
    """RMS, for VA to IC and then V1, V2, V0, I1, I2 and I0. Angles are those of a sine at time 0,
    so both ends share one reference. A sequence component needs all three phases."""
    rms: dict[str, float]
    """The true RMS of VA to IC, with offset, harmonics and waves."""


def phasors_at(end: EndSignals, time_s: float) -> Reading | None:
    """Over the cycle that ends at this time; None unless the samples cover it.

    A channel with a missing sample in that cycle is left out.
    """
    if not end.frequency_hz:
        return None
    start_s, axis_s = time_s - 1 / end.frequency_hz, end.samples.time_s
    if not axis_s[0] <= start_s < time_s <= axis_s[-1]:
        return None
    part = end.samples.between(start_s, time_s)
    inside = (part.time_s > start_s) & (part.time_s <= time_s)
    whole = {name: row for name, row in part.values.items() if np.isfinite(row).all()}
    gap_s = np.diff(part.time_s).max()
    if not whole or inside.sum() < _FEWEST_SAMPLES or gap_s * end.frequency_hz > 0.3:
        return None
    rows = np.array(list(whole.values()), float)
    fitted, _ = fit_phasors(part.time_s[inside], rows[:, inside], end.frequency_hz, trend=1)
    phasors = dict(zip(whole, map(complex, fitted), strict=True))
    for kind in "VI":
        if all(kind + phase in whole for phase in "ABC"):
            zero, one, two = map(complex, TO_SEQUENCES @ [phasors[kind + p] for p in "ABC"])
            phasors |= {f"{kind}1": one, f"{kind}2": two, f"{kind}0": zero}
    # The cycle seldom begins or ends on a sample.
    edges_s = part.time_s.clip(start_s, time_s)
    squares = (np.trapezoid(np.interp(edges_s, part.time_s, row**2), edges_s) for row in rows)
    rms = (math.sqrt(square * end.frequency_hz) for square in squares)
    return Reading(phasors, dict(zip(whole, rms, strict=True)))
