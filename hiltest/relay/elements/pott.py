"""POTT: the permissive overreaching transfer trip scheme."""

from ..logic import Bits
from ..relay import Element, Relay


class Pott(Element):
    """Trips for a forward fault while the other end permits. RX is the signal received."""

    outputs = ("RX", "POTT")
    trips = ("POTT",)

    def run(self, relay: Relay) -> dict[str, Bits]:
        if relay.channel is None:
            return {}
        received = relay.channel.receive("KEY")
        if relay.settings.scheme.kind != "pott":
            return {"RX": received}
        return {"RX": received, "POTT": received & relay.bits["FORWARD"]}
