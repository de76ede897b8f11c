"""LOP: a voltage that is lost while the currents stay as they were is a blown fuse."""

from ..filters import PHASOR_TICKS
from ..logic import Bits, delayed, flip_flop, held, sustained
from ..mho import steps
from ..relay import Element, Relay

_FALL_PU = 0.1
_HEALTHY_PU = 0.85
# Of the change of current that counts as a disturbance.
_UNCHANGED = 0.6
_SECURITY_STEPS = 3


class LossOfPotential(Element):
    """Holds off the distance and directional elements until the voltages are back."""

    outputs = ("LOP",)

    def run(self, relay: Relay) -> dict[str, Bits]:
        if not relay.settings.loss_of_potential or relay.line_ohm is None:
            return {}
        mean_pu = relay.voltages_pu.mean(axis=0)
        fell = mean_pu < delayed(mean_pu, steps(relay, 1.25)) - _FALL_PU
        fell &= ~held(relay.current_change > _UNCHANGED, 2 * relay.cycle)[::PHASOR_TICKS]
        if not fell.any():
            return {}
        # Without load, a fault seen from an open breaker would look the same.
        fell &= abs(relay.sequences[1][1]) > relay.settings.open_pole.current_a
        restored = sustained(relay.voltages_pu.min(axis=0) > _HEALTHY_PU, steps(relay, 1))
        lost = relay.at_ticks(sustained(fell, _SECURITY_STEPS)) & ~relay.bits["OPEN"]
        switched_off = relay.per_phase("OPEN").all(axis=0)
        return {"LOP": flip_flop(lost, (relay.at_ticks(restored) & ~lost) | switched_off)}
