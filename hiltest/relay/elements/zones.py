"""Zone 1 and Zone 2: the mho distance zones."""

from ..filters import PHASOR_TICKS, per_loop
from ..logic import Bits, flip_flop, held, sustained, ticks
from ..mho import TRANSIENT_CYCLES, distance_pu, secure_reach_pu, security_steps, steps
from ..relay import Element, Relay
from .fault_type import phase_and_ground

# A shorter window measures worse, so it is trusted with a share of the reach only.
_SHORT_WINDOWS = {0.5: 0.875, 0.25: 0.625}
_SECURITY_STEPS = 2
_FRESH_CYCLES = 3


def permitted(relay: Relay, inside: Bits, security: int = _SECURITY_STEPS) -> Bits:
    """The loops that have stayed inside, unless the fault is behind or something blocks them."""
    swinging = relay.bits["OSB"] & ~relay.bits["UNBALANCE"]
    blocked = swinging | relay.any_of("32R", "TD32R", "LOP")
    return relay.at_ticks(sustained(inside, security)) & ~blocked


class Zones(Element):
    """Z1 trips at once. Z2 is the overreaching zone, and Z2T trips after its delay."""

    outputs = ("Z1", "Z2", "Z2T")
    trips = ("Z1", "Z2T")
    internal = ("Z1P", "Z1G", "Z2P", "Z2G")

    def run(self, relay: Relay) -> dict[str, Bits]:
        settings = relay.settings.distance
        if relay.line_ohm is None or settings.zone1_pu is None:
            return {}
        distance = relay.shared(distance_pu, 1.0)
        inside = distance < per_loop(settings.zone2_ground_pu, settings.zone2_pu)
        results = phase_and_ground(relay, "Z2", permitted(relay, inside))
        phase_ms, ground_ms = settings.zone2_delay_ms, settings.zone2_ground_delay_ms
        results["Z2T"] = relay.never()
        # One timer serves both, so that a fault that evolves does not start it again.
        for part, delay_ms in (
            ("Z2P", phase_ms),
            ("Z2G", phase_ms if ground_ms is None else ground_ms),
        ):
            results["Z2T"] |= results[part] & sustained(results["Z2"], ticks(delay_ms / 1e3))

        reach_pu = per_loop(settings.zone1_ground_pu, settings.zone1_pu)
        inside = distance < secure_reach_pu(relay, reach_pu, 1.0)
        inside |= sustained(distance < reach_pu, steps(relay, TRANSIENT_CYCLES - 0.5))
        fresh = (relay.after_start & relay.bits["TD32F"])[::PHASOR_TICKS]
        if settings.variable_filtering and fresh.any():
            for cycles, share in _SHORT_WINDOWS.items():
                secure_pu = secure_reach_pu(relay, share * reach_pu, cycles)
                inside |= fresh & (relay.shared(distance_pu, cycles) < secure_pu)
        picked_up = permitted(relay, inside, security_steps(relay))
        # When a fault is cleared, a long line's ringing can beat with the system's frequency.
        lingering = sustained(held(relay.disturbed, relay.cycle // 2), _FRESH_CYCLES * relay.cycle)
        if (picked_up & lingering).any():
            certain = permitted(relay, inside, 3 * security_steps(relay))
            picked_up = flip_flop(picked_up & (certain | ~lingering), ~picked_up)
        return results | phase_and_ground(relay, "Z1", picked_up)
