"""DCB: the directional comparison blocking scheme."""

from ..logic import Bits, sustained, ticks
from ..relay import Element, Relay

_MARGIN_MS = 4.0


class Blocking(Element):
    """Trips for a forward fault unless a block arrives within the coordination time."""

    outputs = trips = ("DCB",)

    def run(self, relay: Relay) -> dict[str, Bits]:
        settings = relay.settings
        if settings.scheme.kind != "blocking":
            return {}
        wait_s = _MARGIN_MS / 1e3 + (relay.channel.latency_s("KEY") if relay.channel else 0)
        if settings.scheme.coordination_ms is not None:
            wait_s = settings.scheme.coordination_ms / 1e3
        return {"DCB": sustained(relay.bits["FORWARD"], ticks(wait_s)) & ~relay.bits["RX"]}
