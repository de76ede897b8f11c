"""Open-pole detection, from the breaker's status inputs or from the currents and voltages."""

import math

import numpy as np

from ..filters import PHASOR_TICKS
from ..logic import Bits, any_row, delayed, flip_flop, held, sliding_max, sustained
from ..mho import steps
from ..relay import Element, Relay

_DEAD_PU = 0.7
_CALM = 1.4
# After the pole closes, the phasors' window still holds the time when it was open.
_DROP_OUT_CYCLES = 1.5


class OpenPole(Element):
    """A pole is open if it has no current, and something besides says that this is not no-load."""

    internal = ("OPENA", "OPENB", "OPENC", "OPEN")

    def run(self, relay: Relay) -> dict[str, Bits]:
        settings = relay.settings.open_pole
        if not settings.enabled:
            return {}
        idle = relay.shared(without_current)
        if not idle.any():
            return {}
        # A phase with no voltage and no current may also be faulted, at an end with no infeed.
        low = relay.at_ticks(relay.voltages_pu < _DEAD_PU)
        others_flow = ~idle.all(axis=0)
        interrupted = flip_flop(delayed(held(~idle, relay.cycle), 1) & idle & low, ~idle | ~low)
        found = interrupted | (low & (others_flow | low.all(axis=0))) | _lost_load(relay, idle)
        for row, phase in enumerate("ABC"):
            closed = relay.inputs.get(f"52A{phase}", relay.inputs.get("52A"))
            if closed is not None:
                found[row] = ~closed | (found[row] & (f"52A{phase}" not in relay.inputs))
        poles = held(found & idle, round(_DROP_OUT_CYCLES * relay.cycle))
        return dict(zip(self.internal, (*poles, any_row(poles)), strict=True))


def without_current(relay: Relay) -> Bits:
    """Per phase, whether no current has flowed for half a cycle."""
    small = np.abs(relay.low_passed[3:]) < math.sqrt(2) * relay.settings.open_pole.current_a
    return sustained(small, relay.cycle // 2)


def _lost_load(relay: Relay, idle: Bits) -> Bits:
    """A phase that stopped carrying load while the others went on: its voltage may stay up."""
    size = np.abs(relay.currents)
    before = delayed(size, steps(relay, 2))
    loaded = before > 2 * relay.settings.open_pole.current_a
    # A healthy phase's small current can pass through nothing while another is faulted.
    loaded &= before > 0.5 * before.max(axis=0)
    calm = size.max(axis=0) < _CALM * sliding_max(before.max(axis=0), steps(relay, 1))
    stopped = idle & (loaded & calm).repeat(PHASOR_TICKS, axis=1)[:, : relay.count]
    # While a window fills, a fault's current leaks into the phasors of the idle phases.
    stopped &= delayed(~idle, 2 * relay.cycle)
    return flip_flop(stopped, ~idle | idle.all(axis=0))
