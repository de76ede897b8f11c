"""HS21: the half-cycle distance element."""

from ..filters import per_loop
from ..logic import Bits, any_row, sustained
from ..mho import distance_pu, secure_reach_pu, security_steps
from ..relay import Element, Relay


class Hs21(Element):
    """A mho on half-cycle phasors, enabled by HS32."""

    outputs = trips = ("HS21",)

    def run(self, relay: Relay) -> dict[str, Bits]:
        settings = relay.settings.incremental
        if settings.hs21_reach_pu is None or not relay.bits["HS32F"].any():
            return {}
        reach_pu = per_loop(settings.hs21_ground_reach_pu, settings.hs21_reach_pu)
        inside = relay.shared(distance_pu, 0.5) < secure_reach_pu(relay, reach_pu, 0.5)
        return {
            "HS21": relay.at_ticks(any_row(sustained(inside, security_steps(relay))))
            & relay.bits["HS32F"]
        }
