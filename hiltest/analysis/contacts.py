"""When a contact operated, from the times at which it changed."""

import math
from collections.abc import Sequence
from dataclasses import dataclass


@dataclass(frozen=True)
class Closure:
    """A contact's first real closing."""

    time_s: float
    bounces: int
    bounce_s: float


def first_closure(
    edges_s: Sequence[float], hold_s: float = 100e-6, gap_s: float = 1e-3
) -> Closure | None:
    """The first edge that leads to a closure; `edges_s` runs closed, open, closed and so on.

    Pulses less than `gap_s` apart are one bouncing operation, which counts if any of them
    lasts `hold_s` or the contact ends closed. Anything else is a glitch.
    """
    ends_s = [*edges_s[1::2], math.inf]
    groups: list[list[tuple[float, float]]] = []
    for closed_s, opened_s in zip(edges_s[::2], ends_s, strict=False):
        if not groups or closed_s - groups[-1][-1][1] >= gap_s:
            groups.append([])
        groups[-1].append((closed_s, opened_s))
    for pulses in groups:
        # The margin keeps a pulse of exactly `hold_s` from hanging on rounding.
        if any(opened_s - closed_s >= hold_s * 0.99 for closed_s, opened_s in pulses):
            return Closure(pulses[0][0], len(pulses) - 1, pulses[-1][0] - pulses[0][0])
    return None
