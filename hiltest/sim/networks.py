"""The circuits between the amplifiers and a relay input, and the probes that watch them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..bench.coupling_filter import Parts
from ..signals import Array, ComplexArray

# Every response is a table on these frequencies, close enough for straight lines between them.
DECADES = (-2, 7.5)
PER_DECADE = 400
FREQUENCY_HZ: Array = np.logspace(*DECADES, round((DECADES[1] - DECADES[0]) * PER_DECADE) + 1)
_S: ComplexArray = 2j * np.pi * FREQUENCY_HZ

# What the built-in benches are made of; docs/wiring.md has the schematics.
CURRENT_PARTS = Parts(burden_ohm=0.03, burden_uh=4, slow_ohm=0.01, slow_uh=680, shunt_ohm=2.2)
VOLTAGE_PARTS = Parts(
    burden_ohm=200e3, burden_uh=2, burden_nf=3.3, slow_ohm=680, fast_ohm=33, fast_uf=0.47
)

Drawn = Callable[[float], float]
"""Gives a part's true value from its nominal one."""


@dataclass(frozen=True, eq=False)
class Network:
    """Each response has two rows: from the slow and from the fast amplifier."""

    relay: ComplexArray
    monitor: ComplexArray | None = None
    """Where the circuit has a probe of its own."""


def direct() -> Network:
    """An amplifier that is wired straight to the relay."""
    return Network(np.ones((2, len(_S)), complex))


def current_network(drawn: Drawn) -> Network:
    """Two current sources in parallel. A damped choke and a shunt keep waves from the test set."""
    parts = CURRENT_PARTS
    assert parts.shunt_ohm
    burden = drawn(parts.burden_ohm) + _S * drawn(parts.burden_uh * 1e-6)
    test_set = 1 / (1 / drawn(parts.shunt_ohm) + _S * drawn(330e-9))
    winding = drawn(parts.slow_ohm) + _S * drawn(parts.slow_uh * 1e-6)
    arm = test_set + 1 / (1 / winding + 1 / drawn(150))
    amplifier = 1 / drawn(330) + _S * drawn(1.5e-9)
    share = 1 / (1 + burden * (1 / arm + amplifier))
    return Network(np.stack([share * test_set / arm, share]))


def burden_alone(drawn: Drawn, current: bool) -> Network:
    """A fast amplifier with no slow source beside it, and so no filter."""
    if current:
        burden = drawn(CURRENT_PARTS.burden_ohm) + _S * drawn(CURRENT_PARTS.burden_uh * 1e-6)
        share = 1 / (1 + burden * (1 / drawn(330) + _S * drawn(1.5e-9)))
    else:
        leads = drawn(VOLTAGE_PARTS.fast_ohm) + _S * drawn(VOLTAGE_PARTS.burden_uh * 1e-6)
        share = 1 / (1 + leads * _S * drawn(VOLTAGE_PARTS.burden_nf * 1e-9))
    return Network(np.stack([0 * share, share]))


def voltage_network(drawn: Drawn) -> Network:
    """Two voltage sources, joined by a resistor and a capacitor, into surge capacitors."""
    parts = VOLTAGE_PARTS
    assert parts.fast_uf
    burden = 1 / (1 / drawn(parts.burden_ohm) + _S * drawn(parts.burden_nf * 1e-9))
    load = burden + _S * drawn(parts.burden_uh * 1e-6)
    slow = np.full(len(_S), 1 / drawn(parts.slow_ohm))
    fast = 1 / (drawn(parts.fast_ohm) + 1 / (_S * drawn(parts.fast_uf * 1e-6)))
    return Network(np.stack([slow, fast]) / (slow + fast + 1 / load) * burden / load)


def probe(bandwidth_hz: float | None, delay_s: float, droop_hz: float) -> ComplexArray:
    """A probe's pole, a recorder's two, and a cable that makes up the delay."""
    response = _S / (_S + 2 * np.pi * droop_hz)
    if bandwidth_hz:
        pole, pair = (2 * np.pi * bandwidth_hz * by for by in (1.5, 1.35))
        response /= (1 + _S / pole) * (1 + 1.55 * _S / pair + (_S / pair) ** 2)
        delay_s -= 1 / pole + 1.55 / pair
    return np.asarray(response * np.exp(-_S * delay_s), complex)


def phase_delay_s(response: ComplexArray, frequency_hz: float) -> float:
    """How late a sinusoid of this frequency comes through a probe."""
    above = FREQUENCY_HZ >= 1e3
    phase = np.interp(frequency_hz, FREQUENCY_HZ[above], np.unwrap(np.angle(response[above])))
    return float(-phase / (2 * np.pi * frequency_hz))


def data_sheet(network: Network) -> dict[str, float]:
    """The bandwidth, delay and droop of a circuit's own probe, under the bench file's keys."""
    assert network.monitor is not None
    power = np.abs(network.relay) ** 2
    ratio = (network.monitor * network.relay.conj()).sum(axis=0) / (power.sum(axis=0) + 1e-300)
    middle = int(np.searchsorted(FREQUENCY_HZ, 3e3))
    passed = np.abs(ratio) >= abs(ratio[middle]) / np.sqrt(2)
    below, above = np.flatnonzero(~passed[:middle]), middle + np.flatnonzero(~passed[middle:])
    bandwidth_hz = float(FREQUENCY_HZ[above[0] if len(above) else -1])
    # A reversed probe is for calibration to name, and has no bearing on its data sheet.
    upright = ratio * np.sign(ratio[middle].real)
    return {
        "monitor_bandwidth_hz": bandwidth_hz,
        "monitor_delay_us": max(0.0, 1e6 * phase_delay_s(upright, min(bandwidth_hz / 8, 100e3))),
        "monitor_droop_hz": float(FREQUENCY_HZ[below[-1]]) if len(below) else 0.0,
    }
