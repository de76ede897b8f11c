"""The model of one path from a source to a relay input, nominal or as calibrated."""

import math

import numpy as np
from pydantic import Field, PositiveFloat

from ...files import FileModel
from ...signals import Array, ComplexArray
from ..setup import Wire

BESSEL_DAMPING = math.sqrt(3) / 2
# 10-90% rise time times natural frequency, for that damping.
RISE_CYCLES = 0.435


class Response(FileModel):
    """A delay, a second-order amplifier, and one arm of the coupling filter."""

    gain: PositiveFloat
    """Volts or amperes at the relay per unit at the source."""
    delay_us: float = Field(default=0.0, ge=-1000, le=2000)
    natural_hz: PositiveFloat
    damping: PositiveFloat = BESSEL_DAMPING
    lowpass_hz: PositiveFloat | None = None
    highpass_hz: PositiveFloat | None = None
    misfit_pct: float | None = None
    """The RMS of the calibration capture that this model left unexplained."""

    def amplifier(self, frequency_hz: Array, hold_s: float = 0.0) -> ComplexArray:
        """All but the filter, including a converter that holds each sample for `hold_s`."""
        x = frequency_hz / self.natural_hz
        lag = np.exp(-2j * np.pi * (self.delay_us * 1e-6 + hold_s / 2) * frequency_hz)
        droop = self.gain * np.sinc(frequency_hz * hold_s)
        result: ComplexArray = droop * lag / (1 - x * x + 2j * self.damping * x)
        return result

    def coupling(self, frequency_hz: Array) -> ComplexArray:
        """The filter's arm alone."""
        s = 1j * frequency_hz
        arm = s / (s + self.highpass_hz) if self.highpass_hz else np.ones_like(s)
        return np.asarray(arm / (1 + s / self.lowpass_hz) if self.lowpass_hz else arm, complex)

    def at(self, frequency_hz: Array, hold_s: float = 0.0) -> ComplexArray:
        """The whole path."""
        return self.amplifier(frequency_hz, hold_s) * self.coupling(frequency_hz)


def nominal_slow(wire: Wire) -> Response:
    """By the bench file. Only an input with a fast source has a coupling filter."""
    path = wire.path
    return Response(
        gain=path.slow_gain,
        natural_hz=RISE_CYCLES / (path.slow_rise_us * 1e-6),
        lowpass_hz=path.filter.low_hz if wire.fast and path.filter else None,
    )


def nominal_fast(wire: Wire) -> Response:
    """By the bench file, for an input that has a fast source."""
    path = wire.path
    assert path.fast_gain and path.filter
    return Response(
        gain=path.fast_gain,
        natural_hz=RISE_CYCLES / (path.fast_rise_us * 1e-6),
        highpass_hz=path.filter.high_hz,
    )
