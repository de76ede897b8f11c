"""Zone 1 and Zone 2: the mho distance zones."""

from ..filters import PHASOR_TICKS
from ..logic import Bits, any_row, sustained, ticks
from ..mho import CCVT_CYCLES, distance_pu, secure_reach_pu, security_steps, steps
from ..relay import Element, Relay

# A shorter window measures worse, so it is trusted with a share of the reach only.
_SHORT_WINDOWS = {0.5: 0.875, 0.25: 0.625}
_SECURITY_STEPS = 2


def permitted(relay: Relay, inside: Bits, security: int = _SECURITY_STEPS) -> Bits:
    """Any loop that has stayed inside, unless the fault is behind or a swing blocks the loop."""
    picked_up = relay.at_ticks(any_row(sustained(inside, security)))
    swinging = relay.bits["OSB"] & ~relay.bits["UNBALANCE"]
    return picked_up & ~swinging & ~relay.any_of("32R", "TD32R")


class Zones(Element):
    """Z1 trips at once. Z2 is the overreaching zone, and Z2T trips after its delay."""

    outputs = ("Z1", "Z2", "Z2T")
    trips = ("Z1", "Z2T")

    def run(self, relay: Relay) -> dict[str, Bits]:
        settings = relay.settings.distance
        if relay.line_ohm is None or settings.zone1_pu is None:
            return {}
        distance = relay.shared(distance_pu, 1.0)
        zone2 = permitted(relay, distance < settings.zone2_pu)
        inside = distance < secure_reach_pu(relay, settings.zone1_pu, 1.0)
        inside |= sustained(distance < settings.zone1_pu, steps(relay, CCVT_CYCLES - 0.5))
        fresh = (relay.after_start & relay.bits["TD32F"])[::PHASOR_TICKS]
        if settings.variable_filtering and fresh.any():
            for cycles, share in _SHORT_WINDOWS.items():
                reach_pu = secure_reach_pu(relay, share * settings.zone1_pu, cycles)
                inside |= fresh & (relay.shared(distance_pu, cycles) < reach_pu)
        return {
            "Z1": permitted(relay, inside, security_steps(relay)),
            "Z2": zone2,
            "Z2T": sustained(zone2, ticks(settings.zone2_delay_ms / 1e3)),
        }
