"""The plan for a sample-based slow source: the low band of the true waveform."""

import math
from collections.abc import Sequence

import numpy as np

from ...signals import Array, ComplexArray, Stimulus, Trace, Waveform, sinusoids
from ..calibration.file import Calibration, slow_response
from ..setup import Wire
from .programs import Expected, SampledProgram
from .signal_tools import Spectra, cell_means, ramp

RAMP_UP_S = 0.04
FADE_S = 0.004
PAD_S = 0.02
# The slow band reaches this far past the filter's corner; more would overdrive the amplifier.
BAND_PER_CORNER = 1.4
MAKE_UP_S = 0.8e-3
CAUSAL_MARGIN_S = 10e-6


def plan_sampled(
    stimulus: Stimulus,
    wires: Sequence[Wire],
    calibration: Calibration | None,
    rate_hz: float,
    trigger_s: float,
) -> tuple[SampledProgram, dict[str, Expected]]:
    """The program, and what it alone puts on each relay's terminals."""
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
            path = response.at(spectra.frequency_hz, 1 / rate_hz)
            band_hz = min(BAND_PER_CORNER * (response.lowpass_hz or math.inf), response.natural_hz)
            band_hz = min(band_hz, rate_hz / 4)
            equaliser = 1 / (1 + (spectra.frequency_hz / band_hz) ** 6) / path
            gate = math.ceil(arrival + (CAUSAL_MARGIN_S - response.delay_us * 1e-6) * rate_hz)
            program = spectra.filtered(target[wire.row], equaliser)
            if stimulus.events_s:
                event = _event_alone(target[wire.row], math.floor(arrival) - 1, cycle)
                _postpone(program, event, spectra, equaliser, max(gate, 0), rate_hz)
            delivered[wire.row] = spectra.filtered(program, path)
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


def _postpone(
    program: Array,
    event: Array,
    spectra: Spectra,
    equaliser: ComplexArray,
    gate: int,
    rate_hz: float,
) -> None:
    """Move to after the gate all that the equaliser would play before it.

    Nothing may move before the first wave. The area is kept, because the fast source would
    have to hold any shortfall against its high-pass for ever.
    """
    early = spectra.filtered(event, equaliser)[:gate]
    program[:gate] -= early
    room = program[gate : gate + round(MAKE_UP_S * rate_hz)]
    shape = ramp(np.linspace(2, 0, len(room)))
    room += early.sum() * shape / shape.sum()
