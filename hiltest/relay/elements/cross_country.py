"""XC: a directional comparison per phase, for a line fault that follows an external one."""

import math

import numpy as np

from ..logic import Bits, any_row, sustained, ticks
from ..mho import polarising
from ..relay import Element, Relay

_SECTOR_DEG = 55
_GROUND_SHARE = 0.2


class PhaseDirection(Element):
    """Whether a phase carries a ground fault's current into the line."""

    internal = ("FWDA", "FWDB", "FWDC")

    def run(self, relay: Relay) -> dict[str, Bits]:
        if relay.line_ohm is None:
            return {}
        size = np.abs(relay.currents)
        power = relay.currents * relay.impedances[0] * relay.shared(polarising)[:3].conj()
        ahead = power.real > np.abs(power) * math.cos(math.radians(_SECTOR_DEG))
        ahead &= size > relay.settings.distance.minimum_a
        ahead &= 3 * np.abs(relay.sequences[1][0]) > _GROUND_SHARE * size
        bits = relay.at_ticks(ahead) & ~relay.any_of("LOP", "OPEN")
        return dict(zip(self.internal, bits, strict=True))


class CrossCountry(Element):
    """Trips a phase that is forward at both ends, while another phase's fault holds POTT off."""

    outputs = trips = ("XC",)
    internal = ("XCA", "XCB", "XCC")

    def run(self, relay: Relay) -> dict[str, Bits]:
        channel, settings = relay.channel, relay.settings
        if channel is None or settings.scheme.kind == "none":
            return {}
        held_off = relay.bits["REVERSE"] | channel.receive("REVERSE")
        if not held_off.any():
            return {}
        both = [relay.bits[name] & channel.receive(name) for name in PhaseDirection.internal]
        # After a current reversal, the other end's verdict is stale for a cycle and the channel.
        wait = relay.cycle + ticks((settings.channel.delay_us or 0) / 1e6)
        poles = sustained(np.array(both), wait) & held_off
        return dict(zip(("XC", *self.internal), (any_row(poles), *poles), strict=True))
