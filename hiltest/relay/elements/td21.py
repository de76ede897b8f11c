"""TD21: the incremental-quantity distance element."""

import math

import numpy as np

from ...signals import Array
from ..filters import LOOP_SCALE, per_loop
from ..frontend import TICK_S
from ..logic import Bits, delayed_by, latched, run_sum, sliding_max
from ..mho import fed_loops, ground_mode_slowness
from ..relay import Element, Increments, Relay
from .fault_type import phase_and_ground, selected_loops

# The wave equation needs no narrow band, and a wider filter is quicker.
_LOW_PASS_HZ = 500.0
_RESTRAINT = 1.03
_FLOOR_PU = 0.8
_WINDOW_CYCLES = 0.5
_FIRST_HALF_WAVE_CYCLES = 0.25
_SPREAD_TICKS = 8
# By then the filter's own overshoot to a wave front has passed.
_SETTLING_TICKS = 16
# The line's ringing overshoots by a voltage-time area that grows with its travel time. Both are
# in milliseconds of nominal peak voltage, the second for each millisecond of travel.
_AREA = 0.05
_AREA_PER_TRAVEL = 0.2
_LEAST_SHARE = 0.5


class Td21(Element):
    """Trips when the voltage change at the reach point exceeds the voltage that was there."""

    outputs = trips = ("TD21",)
    internal = ("TD21P", "TD21G")

    def run(self, relay: Relay) -> dict[str, Bits]:
        if relay.settings.incremental.td21_reach_pu is None or not relay.bits["TD32F"].any():
            return {}
        loops = np.zeros((6, relay.count), bool)
        for each in relay.increments:
            inside = (excess_area(relay, each) > ringing_area(relay, each)) & relay.shared(
                selected_loops, each
            )
            inside &= relay.shared(fed_loops)[:, each.span]
            inside[:, :_SETTLING_TICKS] = False
            inside[:, round(_WINDOW_CYCLES * relay.cycle) :] = False
            loops[:, each.span] = latched(inside & relay.bits["TD32F"][each.span])
        return phase_and_ground(relay, "TD21", loops)


def ringing_area(relay: Relay, each: Increments) -> Array:
    """The most that an external fault's ringing can add.

    The line rings in proportion to the voltage that was struck, and more with a weak source.
    """
    peak = relay.peak_v * LOOP_SCALE
    struck_pu = np.abs(each.prefault_voltage[:, :_SETTLING_TICKS]).max(axis=1, keepdims=True) / peak
    swing_pu = np.maximum.accumulate(np.abs(each.voltage), axis=1) / peak
    area = _AREA + _AREA_PER_TRAVEL * (relay.settings.travel_us or 0) / 1e3
    result: Array = area * np.maximum(np.maximum(1.3 * swing_pu, 1) ** 2 * struck_pu, _LEAST_SHARE)
    return result


def excess_area(relay: Relay, each: Increments) -> Array:
    """Per loop, for how long and by how much the change has exceeded the restraint."""
    settings = relay.settings
    each = relay.increments_after(each.span.start, _LOW_PASS_HZ)
    reach_pu = per_loop(
        settings.incremental.td21_ground_reach_pu, settings.incremental.td21_reach_pu or 0
    )
    reach_ohm = reach_pu * (relay.line_ohm or 0)
    travel = reach_pu[[0, 3], 0] * (settings.travel_us or 0) / 1e6 / TICK_S
    # The ground mode is slower, and the ground loops' aerial part must wait for it.
    waits = np.array([travel[0] * ground_mode_slowness(relay), travel[1]])
    prefault = each.prefault_voltage - reach_ohm * each.prefault_replica
    before = _earlier(prefault, waits)
    polarity = np.sign(before)
    voltage, drop = each.voltage, reach_ohm * each.replica
    zero = voltage[:3].mean(axis=0, keepdims=True), drop[:3].mean(axis=0, keepdims=True)
    aerial = _far_along(voltage[:3] - zero[0], drop[:3] - zero[1], travel[0])
    ground = delayed_by(aerial, waits[0] - travel[0]) + _far_along(*zero, waits[0])
    fall = -np.concatenate([ground, _far_along(voltage[3:], drop[3:], travel[1])]) * polarity
    bank_ohm = relay.secondary_ohm(settings.series_capacitor_ohm)
    if bank_ohm:
        # The bank may be in the fault's loop, bypassed, or held by its varistor: take the least.
        radians = 2 * math.pi * relay.frequency_hz * TICK_S
        across = _earlier(bank_ohm * radians * np.cumsum(each.current, axis=1), waits)
        fall += np.minimum(across * polarity, 0)
    # A bank beyond the relay's knowledge can turn the voltage's phase, though not raise its peak.
    floor_pu = 1.0 if bank_ohm or settings.external_series_capacitor else _FLOOR_PU
    standing = np.sqrt((prefault[3:, 0] ** 2).sum() / 4.5)
    peak = max(relay.peak_v, standing) * LOOP_SCALE
    restraint = np.maximum(sliding_max(np.abs(before), _SPREAD_TICKS) / peak, floor_pu)
    # A CT that saturates in a long first half-wave makes a false drop in the second.
    long_enough = round(_FIRST_HALF_WAVE_CYCLES * relay.cycle)
    turned = polarity[:, long_enough + 1 :] != polarity[:, long_enough:-1]
    fall[:, long_enough + 1 :][latched(turned)] = 0
    return run_sum(fall / peak - _RESTRAINT * restraint) * (TICK_S * 1e3)


def _far_along(voltage: Array, drop: Array, travel: float) -> Array:
    """One mode's voltage `travel` ticks along the line, as it was that long ago.

    This is the line's wave equation. The voltage less the drop would carry all of the ringing at
    the relay to the reach point, where an external fault leaves little of it.
    """
    if travel < 1:
        return voltage - drop
    total = np.cumsum(drop, axis=1) - drop / 2
    mean_drop = (total - delayed_by(total, 2 * travel)) / (2 * travel)
    result: Array = (voltage + delayed_by(voltage, 2 * travel)) / 2 - mean_drop
    return result


def _earlier(loops: Array, waits: Array) -> Array:
    return np.concatenate([delayed_by(loops[:3], waits[0]), delayed_by(loops[3:], waits[1])])
