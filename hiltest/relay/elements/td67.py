"""TD67: the overcurrent supervision that keeps switching and lightning from tripping."""

import math

import numpy as np

from ...signals import Array
from ..filters import LOOP_SCALE, TO_LOOPS, per_loop
from ..frontend import TICK_S
from ..logic import Bits, any_row, latched, sustained
from ..relay import Element, Increments, Relay
from .fault_type import selected_loops

DEFAULT_PICKUP_A = 1.0
USUAL_SURGE_OHM = 300.0
_SECURITY_TICKS = 2
# A stroke that the insulation withstands leaves less, in milliseconds of nominal peak voltage.
_FAULT_FLUX = 0.7
# A smaller fault proves itself by a current that lasts for longer than the line can ring.
_LASTING_TICKS = 35
_LASTING_SHARE = 0.7


class Td67(Element):
    """A forward event whose incremental current is a fault's, and adds to the load."""

    outputs = ("TD67",)

    def run(self, relay: Relay) -> dict[str, Bits]:
        if not relay.bits["TD32F"].any():
            return {}
        settings, bits = relay.settings.incremental, relay.never()
        pickup_a = per_loop(
            settings.ground_overcurrent_a, settings.overcurrent_a or DEFAULT_PICKUP_A
        )
        peak = math.sqrt(2) * pickup_a * LOOP_SCALE
        radians = 2 * math.pi * relay.frequency_hz * TICK_S
        for each in relay.increments:
            # A fault pulls the voltage down, so its replica current has that voltage's polarity.
            large = each.replica * np.sign(each.prefault_voltage) > peak
            # An opening pole changes the current as much as a weak fault, but lowers it.
            total = np.abs(each.replica + each.prefault_replica)
            large &= total > np.abs(each.prefault_replica) + peak / 2
            flowing = np.abs(np.cumsum(each.replica, axis=1)) * radians > _LASTING_SHARE * peak
            proved = sustained(flowing, _LASTING_TICKS)
            proved |= relay.shared(beyond_a_stroke, each)
            proved &= latched(sustained(large, _SECURITY_TICKS))
            bits[each.span] = latched(any_row(proved & relay.shared(selected_loops, each)))
        return {"TD67": bits & relay.bits["TD32F"]}


def beyond_a_stroke(relay: Relay, each: Increments) -> Bits:
    """Per loop, whether more has come in from the line than a stroke can bring."""
    return latched(incoming_flux(relay, each) > _FAULT_FLUX)


def incoming_flux(relay: Relay, each: Increments) -> Array:
    """Per loop, the time integral of the wave from the line, against the pre-fault voltage.

    A fault holds the voltage down, so this grows. A stroke brings a fixed charge, so it does not.
    The samples are unfiltered, since integrating is filter enough and has no delay.
    """
    surge_ohm = relay.secondary_ohm(relay.settings.surge_ohm or USUAL_SURGE_OHM) or 0
    change = relay.increment[:, each.span]
    wave = TO_LOOPS @ (surge_ohm * change[3:] - change[:3]) / 2
    before = TO_LOOPS @ (relay.samples[:3, each.span] - change[:3])
    flux = np.cumsum(wave, axis=1) * np.sign(np.cumsum(before, axis=1))
    result: Array = flux * (TICK_S * 1e3 / relay.peak_v) / LOOP_SCALE
    return result
