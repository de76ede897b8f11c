"""Amplifiers and coupling filters, stepped in time: not the frequency-domain model of the plan."""

import math
from functools import lru_cache

import numpy as np
from scipy import signal

from ..signals import Array, Trace, sinusoids
from .hidden import AnalogPath
from .ports import Samples, Sinusoids

SLOW_HZ = 50e3
FAST_HZ = 10e6
TAIL_S = 3e-3


def delivered(
    output: Samples | Sinusoids,
    duration_s: float,
    path: AnalogPath,
    start_s: float,
    clock: float,
    row: int,
) -> Trace:
    """What one source adds at a relay input, in true time, if it starts at `start_s`."""
    if isinstance(output, Sinusoids):
        output = _held(output, duration_s)
    repeat = math.ceil((FAST_HZ if path.highpass_hz else SLOW_HZ) / output.rate_hz)
    rate_hz = output.rate_hz * repeat
    held = np.repeat(np.asarray(output.volts, float), repeat)
    # A source holds its last value, so one that ends away from zero stays live.
    held = np.pad(held, (0, round(TAIL_S * rate_hz)), "edge")
    values = signal.sosfilt(_sections(path, rate_hz), held)
    begins_s = start_s + output.delay_s / clock + path.delay_s
    return Trace(begins_s, rate_hz * clock, values[np.newaxis], (row,))


def _held(output: Sinusoids, duration_s: float) -> Samples:
    volts = np.zeros(round(duration_s * SLOW_HZ) + 1)
    edges = [round(start_s * SLOW_HZ) for start_s, *_ in output.states] + [len(volts) - 1]
    for first, last, (_, frequency_hz, phasor) in zip(
        edges, edges[1:], output.states, strict=False
    ):
        if last > first:
            grid = ((first + 0.5) / SLOW_HZ, SLOW_HZ, last - first)
            volts[first:last] = sinusoids(np.array([phasor]), frequency_hz, *grid)[0]
    return Samples(SLOW_HZ, volts)


@lru_cache(maxsize=256)
def _sections(path: AnalogPath, rate_hz: float) -> Array:
    """Exact at the sample instants for an input that is held between them."""
    turn = 2 * math.pi / rate_hz
    omega = path.natural_hz * turn
    poles = [*np.roots([1, 2 * path.damping * omega, omega**2]), -path.stray_hz * turn]
    gain, zeros = path.gain * omega**2 * path.stray_hz * turn, []
    if path.highpass_hz:
        poles.append(-path.highpass_hz * turn)
        zeros.append(0.0)
    if path.lowpass_hz:
        poles.append(-path.lowpass_hz * turn)
        gain *= path.lowpass_hz * turn
    top, bottom, _ = signal.cont2discrete(signal.zpk2tf(zeros, poles, gain), 1.0, "zoh")
    # The leading zero is one sample of delay, which second-order sections would drop.
    sections: Array = np.vstack([signal.tf2sos(top[0][1:], bottom), [0, 1, 0, 1, 0, 0]])
    return sections
