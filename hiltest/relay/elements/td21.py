"""TD21: the incremental-quantity distance element."""

import math

import numpy as np

from ...signals import Array
from ..frontend import TICK_S
from ..logic import Bits, latched, sliding_max, sustained
from ..relay import Element, Increments, Relay

_GROUND_MODE_SLOWNESS = 1.35
_RESTRAINT = 1.03
_MARGIN_PU = 0.03
_FLOOR_PU = 0.5
_WINDOW_CYCLES = 0.6
_SPREAD_TICKS = 8
_SECURITY_TICKS = 3


class Td21(Element):
    """Trips when the voltage change at the reach point exceeds the voltage that was there."""

    outputs = trips = ("TD21",)

    def run(self, relay: Relay) -> dict[str, Bits]:
        reach_pu = relay.settings.incremental.td21_reach_pu
        if relay.line_ohm is None or reach_pu is None or not relay.bits["TD67"].any():
            return {}
        bits = relay.never()
        travel = reach_pu * (relay.settings.travel_us or 0) / 1e6 / TICK_S
        peak_v = relay.peak_v * np.array([[1.0]] * 3 + [[math.sqrt(3)]] * 3)
        for each in relay.increments:
            ohm = reach_pu * relay.line_ohm
            change = _at_reach(each.voltage, ohm * each.replica, travel)
            before = _at_reach(each.prefault_voltage, ohm * each.prefault_replica, travel)
            restraint = np.maximum(sliding_max(np.abs(before), _SPREAD_TICKS), _FLOOR_PU * peak_v)
            inside = -change * np.sign(before) > _RESTRAINT * restraint + _MARGIN_PU * peak_v
            inside &= _faulted_loops(relay, each)
            inside[:, round(_WINDOW_CYCLES * relay.cycle) :] = False
            operates = sustained(inside, _SECURITY_TICKS).any(axis=0)
            bits[each.span] = latched(operates & relay.bits["TD67"][each.span])
        return {"TD21": bits}


def _faulted_loops(relay: Relay, each: Increments) -> Bits:
    single = np.array([relay.bits[f"FS{phase}"][each.span] for phase in "ABC"])
    energy = np.cumsum(each.replica[3:] ** 2, axis=1)
    return np.concatenate([single, (energy > 0.8 * energy.max(axis=0)) & ~single.any(axis=0)])


def _at_reach(voltage: Array, drop: Array, travel: float) -> Array:
    """Voltage less drop, a ground-mode travel time late.

    Taking the voltage at both ends of a wave's round trip, and the drop's mean over it, makes
    the resistance-inductance equation hold for a line that rings.
    """
    lag = _GROUND_MODE_SLOWNESS * travel

    def late(values: Array, ticks: float) -> Array:
        whole, count = math.floor(ticks), values.shape[1]
        padded = np.concatenate([np.zeros((len(values), whole + 1)), values], axis=1)
        return (1 + whole - ticks) * padded[:, 1 : count + 1] + (ticks - whole) * padded[:, :count]

    def carried(voltage: Array, drop: Array, half: float) -> Array:
        half = max(half, 0.01)
        newer, older = max(lag - half, 0), max(lag - half, 0) + 2 * half
        area = np.cumsum(drop, axis=1) - drop / 2
        mean = (late(area, newer) - late(area, older)) / (2 * half)
        return (late(voltage, newer) + late(voltage, older)) / 2 - mean

    zero = voltage[:3].mean(axis=0, keepdims=True), drop[:3].mean(axis=0, keepdims=True)
    result = carried(voltage, drop, travel)
    result[:3] += carried(*zero, lag) - carried(*zero, travel)
    return result
