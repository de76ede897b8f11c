"""HS21: the half-cycle distance element."""

from ..logic import Bits, any_row, sustained
from ..mho import distance_pu, secure_reach_pu, security_steps
from ..relay import Element, Relay


class Hs21(Element):
    """A mho on half-cycle phasors, enabled by HS32."""

    outputs = trips = ("HS21",)

    def run(self, relay: Relay) -> dict[str, Bits]:
        reach_pu = relay.settings.incremental.hs21_reach_pu
        if reach_pu is None or not relay.bits["HS32F"].any():
            return {}
        inside = relay.shared(distance_pu, 0.5) < secure_reach_pu(relay, reach_pu, 0.5)
        return {
            "HS21": relay.at_ticks(any_row(sustained(inside, security_steps(relay))))
            & relay.bits["HS32F"]
        }
