"""TD32: the incremental-quantity directional element."""

import math

import numpy as np

from ..filters import LOOP_SCALE
from ..frontend import TICK_S
from ..logic import Bits, any_row, delayed, latched, sustained
from ..relay import Element, Increments, Relay

# A forward event shows the source behind the relay, and a reverse one the line and beyond.
FORWARD_PU = 0.02
REVERSE_PU = 0.2
# In milliseconds of nominal peak voltage squared over the line's impedance.
_LEAST_TORQUE = 0.03
_LEAST_ENERGY = 0.001
_SHARE_OF_LARGEST = 0.25
# Until the filter has settled, the quantities are those of the first waves and not of the line.
_SETTLING_TICKS = 10
_SINUSOID_TICKS = 8
_RESIDUE = 0.02


class Td32(Element):
    """Integrates each loop's torque. The first direction that it finds holds for the cycle."""

    outputs = ("TD32F", "TD32R")

    def run(self, relay: Relay) -> dict[str, Bits]:
        line_ohm, settings = relay.line_ohm, relay.settings.incremental
        if line_ohm is None:
            return {}
        forward_ohm, reverse_ohm = (
            usual * line_ohm if given is None else given
            for given, usual in (
                (settings.forward_secondary_ohm, FORWARD_PU),
                (settings.reverse_secondary_ohm, REVERSE_PU),
            )
        )
        unit = relay.peak_v**2 / line_ohm / (TICK_S * 1e3)
        least = _LEAST_TORQUE * unit * LOOP_SCALE**2
        forward, reverse = relay.never(), relay.never()
        for each in relay.increments:
            torque = -np.cumsum(each.voltage * each.replica, axis=1)
            squares = np.cumsum(each.replica**2, axis=1)
            involved = squares > _SHARE_OF_LARGEST * squares.max(axis=0)
            leaves, enters = _energy_flow(each, _LEAST_ENERGY * unit)
            typed = _plain_sinusoids(relay, each)
            leaves, enters = leaves | typed, enters | typed
            ahead = leaves & any_row(involved & (torque > least + forward_ohm * squares))
            behind = enters & any_row(involved & (-torque > least / 2 + reverse_ohm * squares))
            ahead = sustained(ahead, 1)
            ahead[:_SETTLING_TICKS] = behind[:_SETTLING_TICKS] = False
            ahead = latched(ahead & ~latched(behind))
            forward[each.span], reverse[each.span] = ahead, latched(behind) & ~ahead
        return {"TD32F": forward, "TD32R": reverse}


def _energy_flow(each: Increments, least: float) -> tuple[Bits, Bits]:
    """Whether the change's energy first came out of the line, and whether it first went into it.

    A fault is the only source of the change, so the rest of the network can only have taken
    energy. That holds through series and shunt capacitors and their varistors, which can all
    invert the torque. And a healthy line cannot give at one end before it has taken at the other.
    The ground mode is left out, because a parallel line couples into it.
    """
    energy = np.cumsum((each.voltage[3:] * each.current[3:]).sum(axis=0)) / 3
    taken, given = np.maximum.accumulate(energy), np.maximum.accumulate(-energy)
    entered = latched(taken > np.maximum(given, least / 2))
    return (given > least) & ~entered, entered


def _plain_sinusoids(relay: Relay, each: Increments) -> Bits:
    """Whether the currents' change is at the system's frequency alone, with no ringing or offset.

    So a test set steps from one phasor to another. No network can, and the energy of such a step
    has any sign, so the torque must decide alone.
    """
    lag = _SINUSOID_TICKS
    twice_cos = 2 * math.cos(2 * math.pi * relay.frequency_hz * lag * TICK_S)
    current = each.current
    residue = np.abs(current - twice_cos * delayed(current, lag) + delayed(current, 2 * lag))
    peak = np.maximum.accumulate(np.abs(current).max(axis=0))
    return sustained(residue.max(axis=0) < _RESIDUE * peak, 2 * lag)
