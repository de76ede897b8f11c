"""ECHO and WI: an end that cannot see the fault returns the permission, and may trip with it."""

import numpy as np

from ..logic import Bits, any_row, delayed, flip_flop, held, sustained, ticks
from ..mho import steps
from ..relay import Element, Relay

_OPEN_WAIT_S = 2e-3
# Time for the phasors to find a fault behind the relay, if the fast elements were not armed.
_WEAK_WAIT_CYCLES = 0.75


class WeakInfeed(Element):
    """Echoes with its breaker open, or with a low voltage, no fault current and nothing behind."""

    outputs = ("ECHO", "WI")
    trips = ("WI",)
    internal = ("WIA", "WIB", "WIC")

    def run(self, relay: Relay) -> dict[str, Bits]:
        settings, channel = relay.settings.scheme, relay.channel
        if not (channel and relay.line_ohm and settings.echo and settings.kind == "pott"):
            return {}
        received = channel.receive("PERMIT")
        if not received.any():
            return {}
        decided = relay.any_of("FORWARD", "REVERSE", "LOP")
        received &= ~held(decided, ticks(settings.reversal_ms / 1e3))
        switched_off = relay.per_phase("OPEN").all(axis=0)
        low = relay.voltages_pu < settings.weak_infeed_pu
        size = np.abs(relay.currents).max(axis=0)
        rose = size > delayed(size, steps(relay, 2)) + relay.settings.distance.minimum_a
        rose[: steps(relay, 3.5)] = False
        feeds = flip_flop(rose, ~rose & ~any_row(low))
        weak = relay.at_ticks(sustained(any_row(low) & ~feeds, steps(relay, _WEAK_WAIT_CYCLES)))
        weak &= received & ~relay.bits["OPEN"]
        echo = weak | sustained(received & switched_off, ticks(_OPEN_WAIT_S))
        if not settings.weak_infeed_trip or "ECHO" in relay.settings.disabled:
            return {"ECHO": echo}
        # Switching and strokes also key, so a trip needs the other end to see a fault's current.
        poles = relay.at_ticks(low) & weak & channel.receive("FORWARD")
        return {"ECHO": echo, "WI": any_row(poles), **dict(zip(self.internal, poles, strict=True))}
