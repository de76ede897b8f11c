"""DTT: direct transfer trip."""

import numpy as np

from ..logic import Bits, any_row
from ..relay import Element, Relay


class TransferTrip(Element):
    """Trips the poles that the other relay's own elements call for. It never sends them back."""

    outputs = trips = ("DTT",)
    internal = ("DTTA", "DTTB", "DTTC")

    def run(self, relay: Relay) -> dict[str, Bits]:
        channel, settings = relay.channel, relay.settings
        if channel is None or not settings.scheme.transfer_trip or "DTT" in settings.disabled:
            return {}
        if not channel.remote_transfers_trips:
            return {}
        poles = np.array([channel.receive(f"CALL{pole}") for pole in "ABC"])
        return {"DTT": any_row(poles), **dict(zip(self.internal, poles, strict=True))}
