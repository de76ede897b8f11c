"""32 and 67: the sequence directional elements, and the overcurrent elements that they steer."""

import math

import numpy as np

from ...signals import Array, ComplexArray
from ..filters import PHASOR_TICKS
from ..logic import Bits, delayed, flip_flop, held, sustained
from ..mho import TYPICAL_C0_PER_C1, in_load, positive_reference, steps
from ..relay import Element, Relay

_LEAST_UNBALANCE = 0.05
# An untransposed tower turns up to a tenth of its positive-sequence drop into the other sequences.
_ASYMMETRY = 0.13
_USUAL_COMPENSATION = 0.5
_DEAD_PU = 0.15
# Forward faults show minus the source impedance, and reverse ones at least the line's.
_THRESHOLD_PU = 0.15
_BEHIND_A_BANK_PU = 0.7
_CHARGING_MARGIN = 2.0
_PROVED_CYCLES = 3
_SECURITY_STEPS = 2
_OVERCURRENT_CYCLES = 1.25


class Directional(Element):
    """Negative sequence decides if it can, then zero sequence, then positive sequence."""

    outputs = ("32F", "32R", "67Q", "67G")
    internal = ("UNBALANCE",)

    def run(self, relay: Relay) -> dict[str, Bits]:
        if relay.line_ohm is None:
            return {}
        voltage, current = relay.sequences
        z1, z0 = relay.impedances
        size = np.abs(current)
        pickup_a = relay.settings.overcurrent.directional_a / 3
        # The reverse decision is the more sensitive, so that it covers the remote forward one.
        present = size > np.maximum(pickup_a / 2, _LEAST_UNBALANCE * size[1])
        strong = size > np.maximum(pickup_a, _standing_unbalance(relay) * size[1])
        threshold = _threshold_pu(relay)
        behind_q = _seen_pu(voltage[2], current[2] * z1 * relay.line_ohm) > threshold
        behind_g = _seen_pu(voltage[0], current[0] * z0 * relay.line_ohm) > threshold
        reverse = np.where(present[2], behind_q, present[0] & behind_g)
        ahead_p, behind_p = _balanced(relay)
        # Without voltage, the unbalance that ringing leaves in the phasors has no direction.
        dead = np.abs(voltage[1]) < _DEAD_PU * relay.peak_v
        reverse = np.where(dead, behind_p, reverse)
        ahead_q, ahead_g = strong[2] & ~reverse, strong[0] & ~behind_g & ~reverse
        # A long line's charging current looks forward, for a fault behind and as it rings after
        # one. So a current no larger than that needs TD32's word.
        proved = held(relay.bits["TD32F"], _PROVED_CYCLES * relay.cycle)[::PHASOR_TICKS]
        series = current - 1j * _charging_siemens(relay) * voltage
        ahead_q &= proved | (_seen_pu(voltage[2], series[2] * z1 * relay.line_ohm) < threshold)
        ahead_g &= proved | (_seen_pu(voltage[0], series[0] * z0 * relay.line_ohm) < threshold)
        unbalance = strong[2] | strong[0]
        closed = ~_lost_load(relay)
        forward = (ahead_q | ahead_g | (ahead_p & ~unbalance & ~reverse)) & closed
        reverse |= behind_p & ~unbalance
        delay = steps(relay, _OVERCURRENT_CYCLES)
        results = {
            "32F": sustained(forward, _SECURITY_STEPS),
            "32R": sustained(reverse, _SECURITY_STEPS),
            "67Q": sustained(ahead_q & closed, delay),
            "67G": sustained(ahead_g & closed, delay),
            "UNBALANCE": sustained(unbalance, delay),
        }
        # An open pole is itself an unbalance, and a lost voltage has no direction.
        valid = ~relay.any_of("OPEN", "LOP")
        return {name: relay.at_ticks(bits) & valid for name, bits in results.items()}


def _standing_unbalance(relay: Relay) -> float:
    """The most that the line's own asymmetry gives, which looks forward at both ends.

    A series capacitor cancels the reactance that limits it.
    """
    settings = relay.settings
    share = (settings.series_capacitor_ohm or 0) / (settings.x1_ohm or 1)
    if settings.external_series_capacitor:
        share = max(share, _USUAL_COMPENSATION)
    return _ASYMMETRY / max(1 - share, 0.3)


def _charging_siemens(relay: Relay) -> Array:
    """The whole line's susceptance to each sequence, with a margin."""
    radians = 2 * math.pi * relay.frequency_hz * (relay.settings.travel_us or 0) / 1e6
    siemens = _CHARGING_MARGIN * radians**2 / (relay.line_ohm or 1)
    return np.array([[TYPICAL_C0_PER_C1 * siemens], [siemens], [siemens]])


def _threshold_pu(relay: Relay) -> float:
    """Between what a forward and a reverse fault show, both of which a series capacitor moves."""
    settings = relay.settings
    ahead_pu = max(1 - (settings.series_capacitor_ohm or 0) / (settings.x1_ohm or 1), 0.1)
    if settings.external_series_capacitor:
        return _BEHIND_A_BANK_PU * ahead_pu
    return min(_THRESHOLD_PU, ahead_pu / 2)


def _seen_pu(voltage: ComplexArray, drop: ComplexArray) -> Array:
    result: Array = (voltage * drop.conj()).real / (np.abs(drop) ** 2 + 1e-12)
    return result


def _balanced(relay: Relay) -> tuple[Bits, Bits]:
    """Forward and reverse for a three-phase fault, which must be neither load nor a swing."""
    voltage, replica = relay.sequences[0][1], relay.sequences[1][1] * relay.impedances[0]
    torque = (replica * relay.shared(positive_reference).conj()).real
    fault = (np.abs(replica) > relay.settings.distance.minimum_a) & ~in_load(
        relay, voltage, replica
    )
    if relay.settings.swing.blocking:
        fault &= (relay.bits["X5"] & ~relay.bits["OSB"])[::PHASOR_TICKS]
    return fault & (torque > 0), fault & (torque < 0)


def _lost_load(relay: Relay) -> Bits:
    """A phase that has lost its load while no other gained much: a pole open at either end."""
    size = np.abs(relay.currents)
    least, most = size.min(axis=0), size.max(axis=0)
    lost = least < 0.1 * most
    calm = most < 1.4 * delayed(least, steps(relay, 2))
    fault = most > 1.4 * delayed(most, steps(relay, 2))
    return held(flip_flop(lost & calm, ~lost | fault), steps(relay, 1))
