"""Small signal tools that the planners share."""

import numpy as np
from scipy import fft

from ...signals import Array, ComplexArray, Waveform


def ramp(x: Array) -> Array:
    """0 below 0, 1 above 1, and a smooth rise between."""
    x = np.clip(x, 0, 1)
    return x * x * (3 - 2 * x)


def cell_means(wave: Waveform, start_s: float, rate_hz: float, count: int) -> Array:
    """The increment on a grid. Faster traces are averaged over each cell, so none aliases to DC."""
    out = np.zeros((len(wave.prefault), count))
    for trace in wave.traces:
        if trace.rate_hz <= rate_hz * (1 + 1e-9):
            trace.add_to(out, start_s, rate_hz)
            continue
        cells = trace.rate_hz / rate_hz
        edges = (start_s - trace.start_s) * trace.rate_hz + cells * (np.arange(count + 1) - 0.5)
        for row, values in zip(trace.rows, trace.values, strict=True):
            area = np.concatenate([[0.0], np.cumsum(values, dtype=float)])
            out[row] += np.diff(np.interp(edges, np.arange(len(area)) - 0.5, area)) / cells
    return out


class Spectra:
    """Real FFTs of one padded length, so that no response wraps round."""

    def __init__(self, count: int, rate_hz: float, pad_s: float) -> None:
        self.count = count
        self.size = fft.next_fast_len(count + round(pad_s * rate_hz), real=True)
        self.frequency_hz: Array = fft.rfftfreq(self.size, 1 / rate_hz)

    def filtered(self, values: Array, response: Array | ComplexArray) -> Array:
        """`values` through a response given at `frequency_hz`."""
        result: Array = fft.irfft(fft.rfft(values, self.size) * response, self.size)[: self.count]
        return result
