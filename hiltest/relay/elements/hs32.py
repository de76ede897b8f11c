"""HS32: the half-cycle incremental directional element."""

import numpy as np

from ..filters import PHASOR_TICKS
from ..logic import Bits, latched, sustained
from ..mho import loops
from ..relay import Element, Relay

_MINIMUM_VA = 2.0
_SECURITY_STEPS = 2


class Hs32(Element):
    """The sign of the largest incremental torque among the three phase loops."""

    outputs = ("HS32F", "HS32R")

    def run(self, relay: Relay) -> dict[str, Bits]:
        if relay.line_ohm is None or not relay.starts:
            return {}
        voltage, replica = (rows[3:] for rows in relay.shared(loops, 0.5))
        results = np.zeros((2, voltage.shape[1]), bool)
        for start in relay.starts:
            before = start // PHASOR_TICKS - 1
            span = slice(before + 1, (start + relay.cycle) // PHASOR_TICKS + 1)
            change_v = voltage[:, span] - voltage[:, before, None]
            change_a = replica[:, span] - replica[:, before, None]
            torque = -(change_v * change_a.conj()).real
            strongest = torque.max(axis=0), -torque.min(axis=0)
            ahead = sustained(strongest[0] > np.maximum(strongest[1], _MINIMUM_VA), _SECURITY_STEPS)
            behind = sustained(strongest[1] > np.maximum(strongest[0], _MINIMUM_VA / 2), 1)
            ahead = latched(ahead & ~latched(behind))
            results[:, span] = ahead, latched(behind) & ~ahead
        return dict(zip(self.outputs, relay.at_ticks(results), strict=True))
