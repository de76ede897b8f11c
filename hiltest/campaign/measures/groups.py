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
    closed_loop: "LoopMeasures | None" = None


@dataclass(frozen=True)
class LoopMeasures:
    """The closed loops that settled. Times and energies are of the faults that were cleared."""

    loops: int
    line_faults: int
    cleared: int
    iterations: Spread | None
    clearing_us: Spread | None
    """From the line's fault until the last pole interrupts."""
    fault_energy_j: Spread | None
    fault_i2t_a2s: Spread | None


def measure_loops(tally: Tally, group: str | None = None) -> LoopMeasures | None:
    """Of one group, or of the whole run; None if no loop settled in it."""
    loops = tally.in_group(group) & ~np.isnan(tally.column("iterations"))
    if not loops.any():
        return None
    keys = ("iterations", "clearing_us", "fault_energy_j", "fault_i2t_a2s")
    return LoopMeasures(
        loops=int(loops.sum()),
        line_faults=int((tally.column("internal")[loops] == 1).sum()),
        cleared=int(np.isfinite(tally.column("clearing_us")[loops]).sum()),
        **{key: spread(tally.column(key)[loops]) for key in keys},
    )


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
                closed_loop=measure_loops(tally, name),
            )
    return found
