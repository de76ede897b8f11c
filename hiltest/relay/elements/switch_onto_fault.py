"""SOTF: the breaker closes onto a fault, with no voltage before it to polarise or to arm by."""

import numpy as np

from ..filters import PHASOR_TICKS, TO_LOOPS
from ..logic import Bits, any_row, flip_flop, held, sustained, ticks
from ..mho import loops, steps
from ..relay import Element, Relay

_OPEN_CYCLES = 3
_REACH_PU = 1.5
_HEALTHY_PU = 0.8
_SECURITY_CYCLES = 0.5


class SwitchOntoFault(Element):
    """Just after a pole closes, a large current with a low impedance trips, whatever its direction.

    CLOSING is true while it is ready. A healthy voltage ends that at once.
    """

    outputs = trips = ("SOTF",)
    internal = ("CLOSING",)

    def run(self, relay: Relay) -> dict[str, Bits]:
        settings, line_ohm = relay.settings.switch_onto_fault, relay.line_ohm
        if not settings.enabled or line_ohm is None or not relay.bits["OPEN"].any():
            return {}
        was_open = sustained(relay.per_phase("OPEN"), _OPEN_CYCLES * relay.cycle)
        voltage, replica = relay.shared(loops, 1.0)
        large = np.abs(relay.currents) > (settings.pickup_a or relay.settings.distance.minimum_a)
        near = np.abs(voltage) < _REACH_PU * line_ohm * np.abs(replica)
        phases = np.abs(TO_LOOPS)
        near &= phases @ large == phases.sum(axis=1, keepdims=True)
        faulted = phases.T @ near > 0
        healthy = (relay.voltages_pu.min(axis=0) > _HEALTHY_PU) & ~any_row(faulted)
        live = sustained(healthy, steps(relay, 0.5)).repeat(PHASOR_TICKS)[: relay.count]
        ready = flip_flop(was_open, live) & held(was_open, ticks(settings.window_ms / 1e3))
        found = relay.at_ticks(sustained(faulted, steps(relay, _SECURITY_CYCLES)))
        return {"SOTF": any_row(found & ready), "CLOSING": any_row(ready)}
