"""The pilot zone: a mho of very long reach that only keys the channel."""

from ..logic import Bits, any_row
from ..mho import distance_pu, in_load, loops
from ..relay import Element, Relay
from .zones import permitted

# A window that has barely begun to fill can dip inside so large a circle and leave again.
_SECURITY_STEPS = 4


class PilotZone(Element):
    """Picks up early in the filter's window. Load encroachment keeps load out of it."""

    outputs = ("PILOT",)

    def run(self, relay: Relay) -> dict[str, Bits]:
        if not relay.bits["32F"].any():
            return {}
        inside = relay.shared(distance_pu, 1.0) < relay.settings.distance.pilot_pu
        inside &= ~in_load(relay, *relay.shared(loops, 1.0))
        return {"PILOT": any_row(permitted(relay, inside, _SECURITY_STEPS)) & relay.bits["32F"]}
