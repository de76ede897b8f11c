"""Each group of a plan by itself: how often and how fast the relays tripped."""

from dataclasses import dataclass

import numpy as np

from .formulas import Spread, spread
from .statistics import Tally


@dataclass(frozen=True)
class GroupMeasures:
    """The trips in one group. A trial is one relay in one shot."""

    shots: int
    trials: int
    """Those with a fault on the line."""
    tripped: int
    """Of `trials`, within the time limit."""
    dependability: float | None
    operate_us: Spread | None
    external_trials: int
    false_trips: int


def measure_groups(tally: Tally) -> dict[str, GroupMeasures]:
    """By the group's name, in the plan's order. Searches are left out."""
    found = {}
    for name, shots in tally.groups.items():
        inside = tally.in_group(name) & tally.tried("TRIP")
        zone, external = inside & tally.in_zone("TRIP"), inside & (tally.column("internal") == 0)
        trials, tripped = int(zone.sum()), int((zone & tally.operated("TRIP")).sum())
        if inside.any():
            found[name] = GroupMeasures(
                shots=shots,
                trials=trials,
                tripped=tripped,
                dependability=tripped / trials if trials else None,
                operate_us=spread(tally.times("TRIP")[inside & ~external]),
                external_trials=int(external.sum()),
                false_trips=int(np.nansum(tally.column("false_trip")[inside])),
            )
    return found
