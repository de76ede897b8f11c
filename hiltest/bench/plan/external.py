"""The plan for equipment that the operator loads: the whole stimulus, as far as it can follow."""

import math
from collections.abc import Sequence
from dataclasses import replace

from ...signals import Stimulus, Trace
from ..calibration.response import nominal_slow
from ..setup import Wire
from .programs import Expected, ExternalProgram
from .signal_tools import Spectra, cell_means

WAVE_RISE_US = 5.0
MODEL_RATE_HZ = 100e3


def makes_waves(wires: Sequence[Wire]) -> bool:
    """Whether the bench file describes a wave source, and not a conventional test set."""
    return all(wire.path.slow_rise_us <= WAVE_RISE_US for wire in wires if wire.slow)


def plan_external(
    stimulus: Stimulus, wires: Sequence[Wire], trigger_s: float
) -> tuple[ExternalProgram, dict[str, Expected]]:
    """The program, and what equipment of the stated rise time should deliver."""
    expected = {}
    for end, wave in stimulus.ends.items():
        if not makes_waves(wires):
            count = math.ceil((wave.stop_s - wave.start_s) * MODEL_RATE_HZ) + 1
            values = cell_means(wave, wave.start_s, MODEL_RATE_HZ, count)
            spectra = Spectra(count, MODEL_RATE_HZ, 0.01)
            for wire in wires:
                if wire.end == end:
                    path = nominal_slow(wire).at(spectra.frequency_hz) / wire.path.slow_gain
                    values[wire.row] = spectra.filtered(values[wire.row], path)
            wave = replace(wave, traces=(Trace(wave.start_s, MODEL_RATE_HZ, values),))
        expected[end] = Expected(wave, None, stimulus.arrival_s[end])
    return ExternalProgram(stimulus, trigger_s), expected
