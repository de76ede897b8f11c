"""The trip outputs: each pole's seal-in, and its reset."""

import numpy as np

from ..filters import PHASOR_TICKS
from ..logic import Bits, any_row, latched, ticks
from ..relay import Element, Relay

_ABOVE_LOAD = 1.25


class Trip(Element):
    """A pole's trip lasts for the minimum time, and until its cause and the fault current end."""

    outputs = ("TRIP", "TRIPA", "TRIPB", "TRIPC")

    def run(self, relay: Relay) -> dict[str, Bits]:
        called = relay.per_phase("CALL") | relay.per_phase("DTT")
        if not called.any():
            return {}
        poles = np.zeros_like(called)
        begin = 0
        while (later := np.flatnonzero(any_row(called[:, begin:]))).size:
            begin += int(later[0])
            sealed = latched(called[:, begin:])
            # Two poles are never left open, and an unselective relay trips all three.
            sealed |= sealed.sum(axis=0) > relay.settings.scheme.single_pole
            length = _duration(relay, sealed, any_row(called[:, begin:]), begin)
            poles[:, begin : begin + length] = sealed[:, :length]
            begin += length
        return dict(zip(self.outputs, (any_row(poles), *poles), strict=True))


def _duration(relay: Relay, sealed: Bits, cause: Bits, begin: int) -> int:
    """The ticks from `begin` until the trip resets."""
    settings = relay.settings
    minimum = max(ticks(settings.trip.minimum_ms / 1e3), 1)
    if not settings.trip.resets or minimum >= len(cause):
        return len(cause)
    size = np.abs(relay.currents)
    load_a = size[:, max(begin - 2 * relay.cycle, 0) // PHASOR_TICKS, None]
    fault = relay.at_ticks(size > _ABOVE_LOAD * load_a + settings.open_pole.current_a)
    busy = cause | any_row(sealed & fault[:, begin:])
    for pole in sealed[sealed[:, -1]]:
        busy[pole.argmax() : pole.argmax() + minimum] = True
    return len(busy) if busy.all() else int(busy.argmin())
