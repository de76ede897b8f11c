"""TD32: the incremental-quantity directional element."""

import numpy as np

from ..logic import Bits, latched, sustained
from ..relay import Element, Relay

# A forward event shows the source behind the relay, and a reverse one the line and beyond.
_FORWARD_PU = 0.02
_REVERSE_PU = 0.2
_MINIMUM_VA_TICKS = 3.0
_SHARE_OF_LARGEST = 0.25


class Td32(Element):
    """Integrates each loop's torque. The first direction that it finds holds for the cycle."""

    outputs = ("TD32F", "TD32R")

    def run(self, relay: Relay) -> dict[str, Bits]:
        if relay.line_ohm is None:
            return {}
        forward, reverse = relay.never(), relay.never()
        for each in relay.increments:
            torque = -np.cumsum(each.voltage * each.replica, axis=1)
            squares = relay.line_ohm * np.cumsum(each.replica**2, axis=1)
            involved = squares > _SHARE_OF_LARGEST * squares.max(axis=0)
            ahead = (involved & (torque > _MINIMUM_VA_TICKS + _FORWARD_PU * squares)).any(axis=0)
            behind = (involved & (-torque > _MINIMUM_VA_TICKS / 2 + _REVERSE_PU * squares)).any(0)
            # A capacitive bus reverses the torque, but cannot send energy into the line.
            change = relay.increment[:, each.span]
            behind &= np.cumsum((change[:3] * change[3:]).sum(axis=0)) > 0
            ahead = latched(sustained(ahead & ~latched(behind), 1))
            forward[each.span], reverse[each.span] = ahead, latched(behind) & ~ahead
        return {"TD32F": forward, "TD32R": reverse}
