"""From contact edges and an arrival to operating times, each with its uncertainty."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Literal

from ...analysis.contacts import first_closure
from ..result import ContactResult, RelayResult
from ..setup import Timing

COVERAGE = 2.0


def even(half_width: float) -> float:
    """The standard uncertainty of a value known only to lie within ± `half_width`."""
    return half_width / math.sqrt(3)


def relay_result(
    edges_s: Mapping[str, Sequence[float]],
    arrival_s: float,
    source: Literal["monitor", "programmed", "model"],
    budget_us: Callable[[float], dict[str, float]],
    timing: Timing,
) -> RelayResult:
    """Time every contact. `budget_us` gives the standard uncertainties for a closing instant."""
    contacts = {}
    budgets: dict[str, dict[str, float]] = {}
    for name, edges in edges_s.items():
        edges_us = tuple(round(t * 1e6, 3) for t in edges)
        closure = first_closure(edges, timing.closure_us / 1e6, timing.bounce_gap_us / 1e6)
        if closure is None or closure.time_s < arrival_s:
            contacts[name] = ContactResult(misoperation=closure is not None, edges_us=edges_us)
            continue
        budgets[name] = {key: round(u, 4) for key, u in budget_us(closure.time_s).items()}
        contacts[name] = ContactResult(
            operated=True,
            operate_us=round((closure.time_s - arrival_s) * 1e6, 3),
            from_inception_us=round(closure.time_s * 1e6, 3),
            uncertainty_us=round(COVERAGE * math.hypot(*budgets[name].values()), 3),
            bounces=closure.bounces,
            bounce_us=round(closure.bounce_s * 1e6, 3),
            edges_us=edges_us,
        )
    trip = contacts["TRIP"]
    return RelayResult(
        tripped=trip.operated,
        misoperation=trip.misoperation,
        operate_us=trip.operate_us,
        from_inception_us=trip.from_inception_us,
        uncertainty_us=trip.uncertainty_us,
        budget_us=budgets.get("TRIP", {}),
        arrival_us=round(arrival_s * 1e6, 3),
        arrival_source=source,
        contacts=contacts,
    )


def any_closed(contacts: Sequence[Sequence[float]]) -> list[float]:
    """The edges of several contacts in parallel, as of the poles that make up a trip."""
    steps = sorted((t, k % 2) for edges in contacts for k, t in enumerate(edges))
    merged, closed = [], 0
    for time_s, opens in steps:
        closed += -1 if opens else 1
        if closed == (0 if opens else 1):
            merged.append(time_s)
    return merged


def scheme_us(relays: Mapping[str, RelayResult]) -> float | None:
    """The slower relay's operating time, if every relay tripped."""
    times = [relay.operate_us for relay in relays.values() if relay.operate_us is not None]
    return max(times) if len(times) == len(relays) else None
