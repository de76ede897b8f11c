"""The plan for a sample-based slow source: the low band of the true waveform."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
from scipy import fft, linalg

from ...signals import Array, ComplexArray, Stimulus, Trace, Waveform, sinusoids
from ..calibration.file import Calibration, fast_response, slow_response
from ..calibration.response import Response
from ..setup import Wire
from .inversion import FLOORS
from .programs import Expected, SampledProgram
from .signal_tools import Spectra, cell_means, ramp

RAMP_UP_S = 0.04
FADE_S = 0.004
PAD_S = 0.02
# An event is worked on from this long before it until as long after.
EVENT_S = 0.025
KEPT_SIZE = 100_000
# The slow band ends where its path has fallen to this; more would overdrive the amplifier.
BAND_EDGE = 0.58
BAND_HZ = (150.0, 3e3)
# The equaliser gives up where the path passes less than this, as in a notch.
SLOW_FLOOR = 0.03
# What is postponed is made up within so many periods of the band's edge.
MAKE_UP_CYCLES = 3
# The cost of the slow amplifier's effort in that, against the fast one's.
EFFORT = 0.1
CAUSAL_MARGIN_S = 10e-6


def plan_sampled(
    stimulus: Stimulus,
    wires: Sequence[Wire],
    calibration: Calibration | None,
    rate_hz: float,
    trigger_s: float,
    waves: bool = True,
) -> tuple[SampledProgram, dict[str, Expected]]:
    """The program, and what it alone puts on each relay's terminals.

    With `waves`, it leaves the fast sources as little as it can of what their paths block.
    """
    before = math.ceil((trigger_s - stimulus.start_s) * rate_hz)
    start_s = trigger_s - before / rate_hz
    count = math.floor((stimulus.stop_s - start_s) * rate_hz + 1e-6)
    fade = round(FADE_S * rate_hz)
    size = count + 2 * fade
    index = np.arange(size)
    rise = ramp(index / min(RAMP_UP_S * rate_hz, before / 2))
    envelope = rise * ramp((size - 1 - index) / fade)
    spectra = Spectra(size, rate_hz, PAD_S)
    volts: dict[str, Array] = {w.slow.channel: np.zeros(size) for w in wires if w.slow}
    expected = {}
    for end, wave in stimulus.ends.items():
        # Mirroring the end keeps the equaliser from seeing a step there.
        target = np.pad(
            cell_means(wave, start_s, rate_hz, count), ((0, 0), (0, 2 * fade)), "reflect"
        )
        delivered, prefault = np.zeros_like(target), np.zeros_like(wave.prefault)
        arrival = (stimulus.arrival_s[end] - start_s) * rate_hz
        cycle = round(rate_hz / wave.frequency_hz)
        for wire in wires:
            if wire.end != end or not wire.slow:
                continue
            response = slow_response(wire, calibration)
            fast = fast_response(wire, calibration) if waves and wire.fast else None
            program: Array = np.zeros(size)
            if target[wire.row].any():
                design = _design(response, fast, spectra.size, rate_hz)
                program = spectra.filtered(target[wire.row], design.equaliser)
                if stimulus.events_s:
                    gate = math.ceil(
                        arrival + (CAUSAL_MARGIN_S - response.delay_us * 1e-6) * rate_hz
                    )
                    event = _event_alone(target[wire.row], math.floor(arrival) - 1, cycle)
                    _postpone(program, event, max(gate, 0), response, fast, rate_hz)
                delivered[wire.row] = spectra.filtered(program, design.path)
            if response.droop_hz:
                # Too slow for the FFT's padding, but its inverse is a plain integral.
                program += np.cumsum(program) * (2 * math.pi * response.droop_hz / rate_hz)
            prefault[wire.row] = wave.prefault[wire.row]
            drive = prefault[[wire.row]] / response.at(np.array([wave.frequency_hz]), 1 / rate_hz)
            steady = sinusoids(drive, wave.frequency_hz, start_s, rate_hz, size)[0]
            volts[wire.slow.channel] = (steady + program) * envelope
        trace = Trace(start_s, rate_hz, delivered)
        slow = Waveform(wave.frequency_hz, wave.start_s, wave.stop_s, prefault, (trace,))
        expected[end] = Expected(slow, None, stimulus.arrival_s[end])
    return SampledProgram(rate_hz, volts, before), expected


def _event_alone(increment: Array, arrival: int, cycle: int) -> Array:
    """The increment less whatever was already moving, such as a swing or a record's harmonics."""
    event = np.zeros_like(increment)
    after = increment[arrival : arrival + cycle]
    if arrival > cycle:
        earlier = increment[arrival - cycle : arrival - cycle + len(after)]
        after = after - earlier - (increment[arrival - 1] - increment[arrival - cycle - 1])
    event[arrival : arrival + len(after)] = after * ramp(np.linspace(2, 0, len(after)))
    return event


def _band_hz(slow: Response, fast: Response | None) -> float:
    """Where the slow source hands over. It reaches further if the fast path begins late."""
    frequency_hz = np.geomspace(*BAND_HZ, 200)
    size = np.abs(slow.shape(frequency_hz))
    edge = np.minimum(BAND_EDGE, np.abs(fast.shape(frequency_hz))) if fast else BAND_EDGE
    return float(frequency_hz[np.append(size[1:] < np.broadcast_to(edge, 200)[1:], True).argmax()])


@dataclass(frozen=True, eq=False)
class _Design:
    """One slow path, without any droop, on the frequencies of an FFT."""

    path: ComplexArray
    equaliser: ComplexArray
    cost: Array
    """Of a change in the program: mostly what the fast source must do to make up for it."""
    band_hz: float


def _design(slow: Response, fast: Response | None, size: int, rate_hz: float) -> _Design:
    """A campaign's shots are mostly of one length, so all but the longest designs are kept."""
    return (_designed if size <= KEPT_SIZE else _designed.__wrapped__)(slow, fast, size, rate_hz)


@lru_cache(maxsize=24)
def _designed(slow: Response, fast: Response | None, size: int, rate_hz: float) -> _Design:
    slow = slow.model_copy(update={"droop_hz": None})
    frequency_hz = fft.rfftfreq(size, 1 / rate_hz)
    band_hz = _band_hz(slow, fast)
    if fast is None and not (slow.lowpass_hz or slow.table):
        # With no filter in the way, a quick amplifier is used for all that it has.
        band_hz = max(band_hz, min(slow.natural_hz, rate_hz / 4))
    x = (frequency_hz / band_hz) ** 2
    path = slow.at(frequency_hz, 1 / rate_hz)
    power = np.abs(path / slow.gain) ** 2
    passed = np.abs(fast.shape(frequency_hz)) ** 2 if fast else 1.0
    if fast:
        # Each source takes more where the other's path is weak, and all of its notches.
        spread = power + (passed + FLOORS[1] ** 2) * (x**2 + 0.1 * x**4)
    else:
        spread = (power + SLOW_FLOOR**2 * np.minimum(x, 1) ** 2) * (1 + x**3)
    equaliser = path.conj() / (slow.gain**2 * spread)
    cost = power / (passed + FLOORS[1] ** 2) + EFFORT * (1 + np.minimum(x, 100))
    return _Design(path, equaliser, cost, band_hz)


def _postpone(
    program: Array, event: Array, gate: int, slow: Response, fast: Response | None, rate_hz: float
) -> None:
    """Take out what the equaliser would play of the event before the gate: nothing may move yet.

    The samples that follow make up for it, at the least cost. Behind a high-pass that keeps the
    area, which the fast source could not hold, and behind one of second order its centre too.
    """
    reach = round(EVENT_S * rate_hz)
    spectra = Spectra(2 * reach, rate_hz, PAD_S)
    design = _design(slow, fast, spectra.size, rate_hz)
    first = max(0, gate - reach)
    early = spectra.filtered(event[first : gate + reach], design.equaliser)[: gate - first]
    program[first:gate] -= early
    after = program[gate : gate + round(MAKE_UP_CYCLES * rate_hz / design.band_hz)]
    if len(early) and len(after):
        pull = spectra.filtered(early, design.cost)[len(early) :][: len(after)]
        after += linalg.solve_toeplitz(fft.irfft(design.cost, spectra.size)[: len(after)], pull)
