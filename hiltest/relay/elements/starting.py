"""ARMED and START: whether the wave and incremental elements are ready, and when they run."""

from ..logic import Bits, delayed
from ..relay import Element, Relay

# The delay of the incremental quantities' filter, which START waits out.
_FILTER_TICKS = 3


class Starting(Element):
    """For the event list: they explain why a fast element did not operate."""

    internal = ("ARMED", "START")

    def run(self, relay: Relay) -> dict[str, Bits]:
        started = relay.never()
        for start in relay.starts:
            span = slice(start, start + relay.cycle)
            started[span] = delayed(relay.fault_like(span), _FILTER_TICKS)
        return {"ARMED": relay.armed, "START": started}
