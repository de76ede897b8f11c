"""Which poles this relay's own elements call for."""

from collections.abc import Sequence

import numpy as np

from ..logic import Bits, any_row, delayed, held, sliding_max
from ..mho import steps
from ..relay import Element, Relay
from .fault_type import HEALTHY_SHARE, current_changes

# These bring their own poles: TW87 decides before the usual selection is sure, XC when two
# faults mislead it, and WI without any current.
_SELECTIVE = ("TW87", "XC", "WI")
_CLEARING_CYCLES = 6


class PoleSelection(Element):
    """One pole for a fault from that phase to ground, and otherwise all three."""

    internal = ("CALLA", "CALLB", "CALLC")

    def __init__(self, causes: Sequence[str]) -> None:
        self._causes = causes

    def run(self, relay: Relay) -> dict[str, Bits]:
        cause = relay.any_of(*self._causes)
        if not relay.settings.scheme.single_pole or not cause.any():
            return dict.fromkeys(self.internal, cause)
        single = relay.per_phase("FS")
        called = single | ~any_row(single)
        called &= relay.any_of(*(name for name in self._causes if name not in _SELECTIVE))
        called &= ~_clearing_another(relay, called)
        for name in _SELECTIVE:
            called |= relay.bits[name] & relay.per_phase(name)
        # A fault while another pole is open, or just after closing, is not tried pole by pole.
        other_open = relay.bits["OPEN"] & ~relay.per_phase("OPEN")
        called |= any_row(called & other_open) | (cause & relay.bits["CLOSING"])
        return dict(zip(self.internal, called, strict=True))


def _clearing_another(relay: Relay, called: Bits) -> Bits:
    """Per pole, whether another was tripped alone and the fault has not spread from it.

    While that pole opens, the selection wanders. But nothing that happens in one phase changes
    the current in the loop between the other two, so that current must show a second fault.
    """
    alone = held(delayed(called & (called.sum(axis=0) == 1), 1), _CLEARING_CYCLES * relay.cycle)
    if not alone.any():
        return alone
    between = relay.shared(current_changes)[1]
    largest = sliding_max(between.max(axis=0), steps(relay, 1.5))
    # The increments select well in the fault's own first cycle. A later start may be the opening.
    fresh = relay.after_start & ~delayed(alone, relay.cycle)
    contained = alone & relay.at_ticks(between < HEALTHY_SHARE * largest) & ~fresh
    result: Bits = (np.roll(contained, 1, axis=0) | np.roll(contained, 2, axis=0)) & ~contained
    return result
