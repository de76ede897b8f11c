"""From a shot's contacts to the trips that the breakers would have obeyed."""

import math
from collections.abc import Sequence

from ..analysis.contacts import first_closure
from ..bench.result import RelayResult, Shot
from ..bench.setup import Timing
from .breakers import POLES, Cycle, Opening, Trips, breaker_at, is_closed, pole_edges_s


def read_trips(shot: Shot, cycle: Cycle, timing: Timing) -> Trips:
    """The trips of a shot that played `cycle`."""
    times_s: dict[Opening, float] = {}
    standing = set()
    for end, relay in shot.relays.items():
        due_s = cycle.due_s.get(end, math.inf)
        first = _pole_trips_s(relay, -math.inf, due_s, timing)
        first = {
            pole: time_s
            for pole, time_s in first.items()
            if is_closed(pole_edges_s(cycle.case, end, pole), time_s)
        }
        breaker = breaker_at(cycle.case, end)
        if first and breaker.dead_time_ms and end not in cycle.due_s:
            # The breaker would have reclosed by then; the next shot shows what follows that.
            until_s = min(first.values()) + (breaker.open_ms + breaker.dead_time_ms) / 1e3
            stuck = set(first) & set(breaker.fails_to_open or "")
            first = {pole: t for pole, t in first.items() if t < until_s or stuck}
        times_s |= {Opening(end, pole): time_s for pole, time_s in first.items()}
        if not first or end not in cycle.due_s:
            continue
        if any(is_closed(edges_s, due_s) for edges_s in _trip_edges_s(relay).values()):
            standing.add(end)
        elif end in cycle.closings_s:
            again = _pole_trips_s(relay, due_s, math.inf, timing)
            times_s |= {Opening(end, pole, True): time_s for pole, time_s in again.items()}
    return Trips(times_s, frozenset(standing))


def _trip_edges_s(relay: RelayResult) -> dict[str, list[float]]:
    """By pole, and under "" the common TRIP."""
    return {
        pole: [edge_us / 1e6 for edge_us in relay.contacts[f"TRIP{pole}"].edges_us]
        for pole in ("", *POLES)
        if f"TRIP{pole}" in relay.contacts
    }


def _pole_trips_s(
    relay: RelayResult, from_s: float, until_s: float, timing: Timing
) -> dict[str, float]:
    """Each pole follows its own contact. TRIP opens all three where those say nothing."""
    closed_s = {
        pole: time_s
        for pole, edges_s in _trip_edges_s(relay).items()
        if (time_s := _closing_s(edges_s, from_s, timing)) < until_s
    }
    common_s = closed_s.pop("", None)
    if common_s is not None and not closed_s:
        return dict.fromkeys(POLES, common_s)
    return closed_s


def _closing_s(edges_s: Sequence[float], from_s: float, timing: Timing) -> float:
    """The first real closing from then on, bounces and glitches aside."""
    passed = 2 * sum(closed_s < from_s for closed_s in edges_s[::2])
    found = first_closure(edges_s[passed:], timing.closure_us / 1e6, timing.bounce_gap_us / 1e6)
    return found.time_s if found else math.inf
