"""TD21: the incremental-quantity distance element."""

import numpy as np

from ..filters import LOOP_SCALE
from ..logic import Bits, any_row, latched, sliding_max, sustained, ticks
from ..relay import Element, Increments, Relay

_RESTRAINT = 1.08
_FLOOR_PU = 0.8
_WINDOW_CYCLES = 0.45
_SPREAD_TICKS = 8
_SECURITY_TICKS = 2


class Td21(Element):
    """Trips when the voltage change at the reach point exceeds the voltage that was there."""

    outputs = trips = ("TD21",)

    def run(self, relay: Relay) -> dict[str, Bits]:
        reach_pu = relay.settings.incremental.td21_reach_pu
        if relay.line_ohm is None or reach_pu is None or not relay.bits["TD67"].any():
            return {}
        bits = relay.never()
        reach_ohm = reach_pu * relay.line_ohm
        # The line's ringing overshoots for up to a round trip, which the timer rides out.
        security = _SECURITY_TICKS + ticks(2 * (relay.settings.travel_us or 0) / 1e6)
        for each in relay.increments:
            change = each.voltage - reach_ohm * each.replica
            before = each.prefault_voltage - reach_ohm * each.prefault_replica
            floor = _FLOOR_PU * relay.peak_v * LOOP_SCALE
            restraint = _RESTRAINT * np.maximum(sliding_max(np.abs(before), _SPREAD_TICKS), floor)
            inside = (-change * np.sign(before) > restraint) & _faulted_loops(relay, each)
            inside[:, round(_WINDOW_CYCLES * relay.cycle) :] = False
            operates = any_row(sustained(inside, security)) & relay.bits["TD67"][each.span]
            bits[each.span] = latched(operates)
        return {"TD21": bits}


def _faulted_loops(relay: Relay, each: Increments) -> Bits:
    single = np.array([relay.bits[f"FS{phase}"][each.span] for phase in "ABC"])
    energy = np.cumsum(each.replica[3:] ** 2, axis=1)
    return np.concatenate([single, (energy > 0.8 * energy.max(axis=0)) & ~any_row(single)])
