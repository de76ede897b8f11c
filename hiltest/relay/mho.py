"""The mho measurement that the distance elements share, on the phasors' grid."""

import math

import numpy as np
from scipy.signal import lfilter

from ..signals import Array, ComplexArray
from .filters import PHASOR_TICKS, ROTATE, TO_LOOPS
from .logic import Bits, any_row, delayed, held, latched, rises, sliding_max, sustained, ticks
from .relay import Relay

_FROM_POSITIVE = (TO_LOOPS @ np.array([1, ROTATE**2, ROTATE]))[:, None]
_RINGING_TRAVEL_S = 500e-6
TYPICAL_C0_PER_C1 = 0.65
_FILLED_CYCLES = 2
# Interrupting a load makes the line ring with a part of it.
_RINGING_OF_LOAD = 0.15
_LOW_VOLTAGE_PU = 0.2
_HEALTHY_PU = 0.7
_SHORT_MEMORY_CYCLES = 0.5
# The error that a CCVT's transient leaves in a phasor, per unit of the pre-fault voltage.
_CCVT_ERROR_PU = {1.0: 0.04, 0.5: 0.09, 0.25: 0.16}
_RINGING_ERROR_PU = {1.0: 0.015, 0.5: 0.03, 0.25: 0.05}
_ALLOWED_PU = 0.1
TRANSIENT_CYCLES = 2.0


def steps(relay: Relay, cycles: float) -> int:
    """The number of phasor estimates in so many cycles."""
    return round(cycles * relay.cycle / PHASOR_TICKS)


def security_steps(relay: Relay) -> int:
    """How long an underreaching mho must stay picked up to ride out the line's ringing."""
    travel_s = (relay.settings.travel_us or 0) / 1e6
    # A longer line rings more slowly, and the window also rejects less of it.
    return max(2, ticks(3 * travel_s * max(1, travel_s / _RINGING_TRAVEL_S)) // PHASOR_TICKS)


def loops(relay: Relay, cycles: float) -> tuple[ComplexArray, ComplexArray]:
    """Voltage and replica current phasors, a row per loop."""
    voltage, replica = TO_LOOPS @ relay.phasors(cycles).reshape(2, 3, -1).view(float)
    return voltage.view(complex), replica.view(complex)


def distance_pu(relay: Relay, cycles: float) -> Array:
    """Per loop, the smallest reach that would pick up; infinite if no forward reach would."""
    voltage, replica = relay.shared(loops, cycles)
    settings = relay.settings.distance
    voltage = voltage.copy()
    voltage[:3] -= _ground_mode_rise(relay) / 3 * (voltage[0] + voltage[1] + voltage[2])
    reference = (voltage if settings.polarising == "self" else relay.shared(polarising)).conj()
    along = (replica * reference).real * (relay.line_ohm or 0)
    valid = (along > 0) & (replica.real**2 + replica.imag**2 > settings.minimum_a**2)
    valid &= relay.shared(faulted_loops)
    if cycles < 1:
        valid &= relay.shared(fed_loops)[:, ::PHASOR_TICKS]
    out = np.full(along.shape, np.inf)
    np.divide((voltage * reference).real, along, out=out, where=valid)
    return out


def _ground_mode_rise(relay: Relay) -> float:
    """How much more the line's capacitance lifts the ground mode than the others, up to Zone 1.

    Left in, it makes the ground loops of a long line with a weak source overreach.
    """
    distance = relay.settings.distance
    travel_s = (
        (distance.zone1_ground_pu or distance.zone1_pu or 0) * (relay.settings.travel_us or 0) / 1e6
    )
    radians = 2 * math.pi * relay.frequency_hz * travel_s
    return radians**2 / 2 * (ground_mode_slowness(relay) ** 2 - 1)


def ground_mode_slowness(relay: Relay) -> float:
    """The ground mode's travel time, per that of the aerial modes."""
    z1, z0 = relay.impedances
    return math.sqrt(max(TYPICAL_C0_PER_C1 * z0.imag / z1.imag, 1))


def faulted_loops(relay: Relay) -> Bits:
    """A ground loop for a fault from that phase to ground, and otherwise the phase loops."""
    single = np.array([relay.bits[f"FS{phase}"][::PHASOR_TICKS] for phase in "ABC"])
    replica = np.abs(relay.shared(loops, 1.0)[1][3:])
    between = (replica > 0.7 * replica.max(axis=0)) & ~single.any(axis=0)
    chosen = np.concatenate([single, between])
    if relay.bits["OPEN"].any():
        # An open pole spoils the selection, so every loop that has no part in it measures.
        poles = relay.per_phase("OPEN")[:, ::PHASOR_TICKS]
        settled = sustained(any_row(poles), steps(relay, 1))
        chosen = (chosen | settled) & (np.abs(TO_LOOPS) @ poles == 0)
    return chosen


def fed_loops(relay: Relay) -> Bits:
    """In the cycle after each start, the loops in which a phase's current has risen.

    A pole that opens also takes its voltage away, and the other two give its loop a current.
    """
    fed = np.zeros((6, relay.count), bool)
    for each in relay.increments:
        now = relay.samples[3:, each.span]
        load = np.abs(now - relay.increment[3:, each.span])
        least_a = relay.settings.distance.minimum_a / 2 + _RINGING_OF_LOAD * load.max(axis=0)
        risen = latched(np.abs(now) > load + least_a)
        fed[:, each.span] = np.concatenate([risen, risen | risen[[1, 2, 0]]])
    return fed


def polarising(relay: Relay) -> ComplexArray:
    """The angle reference of each loop."""
    settings = relay.settings.distance
    if settings.polarising == "cross":
        voltage = relay.shared(loops, 1.0)[0]
        return np.concatenate([1j * voltage[[4, 5, 3]], -1j * voltage[[2, 0, 1]]])
    return np.asarray(_FROM_POSITIVE * relay.shared(positive_reference))


def positive_reference(relay: Relay) -> ComplexArray:
    """The positive-sequence voltage with the memory that the settings ask for."""
    settings, present = relay.settings.distance, relay.sequences[0][1]
    if settings.polarising == "memory":
        return _remembered(relay, present, settings.memory_cycles)
    if settings.polarising != "adaptive":
        return np.asarray(present)
    reference = _remembered(relay, present, _SHORT_MEMORY_CYCLES)
    size_pu = np.abs(present) / (relay.peak_v / math.sqrt(2))
    low = size_pu < _LOW_VOLTAGE_PU
    lag = steps(relay, 1.25)
    before = delayed(present, lag)
    # Only a sudden loss counts: a swing also takes the voltage through zero, but slowly.
    sudden = delayed(size_pu, lag) > _HEALTHY_PU
    for first in rises(sudden & (low | ((present * before.conj()).real < 0))):
        span = slice(first, first + steps(relay, settings.memory_cycles))
        lost = low[span] | ((present[span] * before[first].conjugate()).real < 0)
        reference[span][held(lost, steps(relay, 1))] = before[first]
    return reference


def _remembered(relay: Relay, voltage: ComplexArray, cycles: float) -> ComplexArray:
    """A fading memory, which starts full as if the relay had long been in service."""
    share, first = 1 / max(steps(relay, cycles), 1), steps(relay, _FILLED_CYCLES)
    out = voltage.copy()
    if first < len(out):
        out[first:] = lfilter([share], [1, share - 1], out[first:], zi=[(1 - share) * out[first]])[
            0
        ]
    return out


def in_load(relay: Relay, voltage: ComplexArray, replica: ComplexArray) -> Bits:
    """Whether an impedance lies in the sectors that load, out or in, can reach."""
    settings = relay.settings.distance
    load_ohm = relay.secondary_ohm(settings.load_ohm)
    if not settings.load_encroachment or load_ohm is None:
        return np.zeros(voltage.shape, bool)
    power = voltage * replica.conj() * relay.impedances[0]
    resistive = np.abs(power.imag) < np.abs(power.real) * math.tan(
        math.radians(settings.load_angle_deg)
    )
    return resistive & (np.abs(voltage) > load_ohm * np.abs(replica))


def source_pu(relay: Relay) -> Array:
    """The source impedance behind the relay, per unit of the line's, from the latest change."""
    change = relay.phasors() - delayed(relay.phasors(), steps(relay, TRANSIENT_CYCLES + 1))
    squares = np.abs(change - np.roll(change.reshape(2, 3, -1), 1, axis=1).reshape(6, -1)) ** 2
    voltage, current = squares[:3].sum(axis=0), squares[3:].sum(axis=0)
    ratio = np.sqrt(voltage / (current + 0.01)) / (relay.line_ohm or 1)
    return sliding_max(ratio, steps(relay, 0.25))


def secure_reach_pu(relay: Relay, reach_pu: Array, cycles: float) -> Array:
    """The reach that transients cannot carry beyond `reach_pu`, at the measured SIR.

    A line's ringing and a CCVT both leave an error in proportion to the voltage's change. With a
    weak source, the voltage that tells the reach point from the line's end is small beside it.
    """
    error_pu = _RINGING_ERROR_PU[cycles]
    if relay.settings.distance.ccvt_logic:
        error_pu = _CCVT_ERROR_PU[cycles]
    share = np.minimum(1 + _ALLOWED_PU - error_pu * (1 + relay.shared(source_pu) / reach_pu), 1)
    return np.where(share > 0, share * reach_pu, -np.inf)
