"""What a probe and a recorder's input do to the signal at the terminals, and how to undo it."""

import math
from functools import lru_cache

import numpy as np
from scipy import fft, linalg

from ...files import FileModel
from ...signals import Array, ComplexArray
from ..setup import Wire

TOLERANCE_PCT = 10.0
# The delay of a 1 MHz probe into a 1 MHz input, the slowest that docs/wiring.md allows.
UNSTATED_DELAY_US = 0.5
CABLE_US = 0.05
# Delay times bandwidth: 0.16 for one pole, 0.23 for two and 0.32 for three.
LAG_CYCLES = 0.23
# No more than this is made up for, or the noise above the monitor's band would swamp the waves.
MAX_BOOST = 3.0
FILTER_SPAN_S = 8e-6


class MonitorResponse(FileModel):
    """One input's monitor: what the bench file states, and what calibration adds to that."""

    bandwidth_hz: float | None = None
    delay_us: float | None = None
    droop_hz: float | None = None
    tolerance_pct: float = TOLERANCE_PCT
    skew_ns: float | None = None
    found_droop_hz: float | None = None
    offset: float = 0.0
    hum: float = 0.0
    """RMS. This and the offset are in volts or amperes at the relay."""

    @classmethod
    def stated_for(cls, wire: Wire) -> "MonitorResponse":
        """By the bench file alone."""
        path = wire.path
        tolerance = path.monitor_tolerance_pct
        return cls(
            bandwidth_hz=path.monitor_bandwidth_hz,
            delay_us=path.monitor_delay_us,
            droop_hz=path.monitor_droop_hz,
            tolerance_pct=TOLERANCE_PCT if tolerance is None else tolerance,
            skew_ns=wire.skew_ns,
        )

    def is_as_stated_for(self, wire: Wire) -> bool:
        """Whether the bench file still says this of the monitor."""
        found = {"found_droop_hz": None, "offset": 0.0, "hum": 0.0}
        return self.model_copy(update=found) == self.stated_for(wire)

    @property
    def lag_us(self) -> float:
        """The delay to take out, before any skew. A bandwidth alone implies one."""
        if self.delay_us is not None:
            return self.delay_us
        return 1e6 * LAG_CYCLES / self.bandwidth_hz if self.bandwidth_hz else 0.0

    @property
    def doubt_us(self) -> float:
        """The bound on the error that this monitor leaves in an arrival."""
        share = self.tolerance_pct / 100
        if self.delay_us is None:
            lag_us = self.lag_us
            return (0.5 + share) * lag_us + CABLE_US if lag_us else UNSTATED_DELAY_US
        # A front that is a little too sharp or too blunt has its half-height elsewhere.
        shape_us = 0.1 * self.delay_us * (share if self.bandwidth_hz else 1.0)
        return share * self.delay_us + shape_us

    @property
    def corner_hz(self) -> float:
        """The droop to take out."""
        return (self.droop_hz if self.found_droop_hz is None else self.found_droop_hz) or 0.0

    def at(self, frequency_hz: Array) -> ComplexArray:
        """Its bandwidth and delay; the droop is taken out in time."""
        delay_s = 1e-6 * self.lag_us + 1e-9 * (self.skew_ns or 0.0)
        shape = np.ones(len(frequency_hz), complex)
        if self.bandwidth_hz:
            # A data sheet gives no order. The more delay for its bandwidth, the flatter the band.
            cycles = 1e-6 * self.lag_us * self.bandwidth_hz
            sag = float(np.interp(cycles, (0.165, 0.225), (0.9, 0.3)))
            square = math.sqrt(1 - sag)
            linear = math.sqrt(sag + 2 * square)
            x = frequency_hz / self.bandwidth_hz
            shape /= 1 + 1j * linear * x - square * x * x
            delay_s -= linear / (2 * math.pi * self.bandwidth_hz)
        return np.asarray(shape * np.exp(-2j * np.pi * delay_s * frequency_hz), complex)

    def restored(self, values: Array, rate_hz: float) -> Array:
        """A capture without the monitor's offset, delay and loss of bandwidth."""
        if not (self.lag_us or self.skew_ns or self.bandwidth_hz):
            return values - self.offset
        # A convolution as two matrix products, which is several times quicker than NumPy's.
        earlier, later = _inverse_matrices(self, round(rate_hz))
        width = len(earlier)
        after = width // 2 + -len(values) % width
        blocks = np.pad(values.astype(np.float32), (width // 2, after), "edge").reshape(-1, width)
        result: Array = (blocks[:-1] @ earlier + blocks[1:] @ later).ravel()[: len(values)]
        return result - self.offset


@lru_cache(maxsize=64)
def _inverse_matrices(monitor: MonitorResponse, rate_hz: int) -> tuple[Array, Array]:
    delay_s = 1e-6 * monitor.lag_us + 1e-9 * abs(monitor.skew_ns or 0.0)
    half = max(12, math.ceil((FILTER_SPAN_S + 4 * delay_s) * rate_hz))
    size = 16 * half
    inverse = 1 / monitor.at(fft.rfftfreq(size, 1 / rate_hz))
    inverse /= np.maximum(1, np.abs(inverse) / MAX_BOOST)
    # Flat in the middle, where a delayed impulse lies.
    window = np.sin(np.pi / 2 * np.minimum(1, 1.5 * (1 - abs(np.linspace(-1, 1, 2 * half + 1)))))
    taps = np.roll(fft.irfft(inverse, size), half)[: 2 * half + 1] * window**2
    column = np.pad(taps[::-1] / taps.sum(), (0, 2 * half - 1)).astype(np.float32)
    matrix = linalg.toeplitz(column, np.zeros(2 * half, np.float32))
    return matrix[: 2 * half], matrix[2 * half :]
