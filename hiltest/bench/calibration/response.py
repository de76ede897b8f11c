"""The response of one path from a source to a relay input, nominal or as calibrated."""

import math
from functools import lru_cache
from typing import Self

import numpy as np
from pydantic import Field, PositiveFloat, model_validator
from scipy.interpolate import CubicSpline

from ...files import FileModel
from ...signals import Array, ComplexArray
from ..coupling_filter import CouplingFilter, Parts
from ..setup import Wire

BESSEL_DAMPING = math.sqrt(3) / 2
# 10-90% rise time times natural frequency, for that damping.
RISE_CYCLES = 0.435
# A table's axis is linear below this and logarithmic above.
KNEE_HZ = 100.0


def axis(frequency_hz: Array) -> Array:
    """The scale on which a table is interpolated."""
    return np.asarray(np.arcsinh(frequency_hz / KNEE_HZ))


class Table(FileModel):
    """A response less its gain and delay, at rising frequencies. A cubic spline joins them."""

    frequency_hz: tuple[float, ...] = Field(min_length=4, max_length=2000)
    real: tuple[float, ...]
    imaginary: tuple[float, ...]

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if not len(self.frequency_hz) == len(self.real) == len(self.imaginary):
            raise ValueError("its three lists must be equally long")
        if self.frequency_hz[0] != 0 or not (np.diff(self.frequency_hz) > 0).all():
            raise ValueError("its frequencies must rise from 0")
        return self

    def at(self, frequency_hz: Array) -> ComplexArray:
        """Beyond its last frequency it falls away, as an amplifier does."""
        top_hz = self.frequency_hz[-1]
        values = _spline(self)(axis(np.minimum(frequency_hz, top_hz)))
        return np.asarray(values * (top_hz / np.maximum(frequency_hz, top_hz)) ** 2, complex)


@lru_cache(maxsize=128)
def _spline(table: Table) -> CubicSpline:
    values = np.array(table.real) + 1j * np.array(table.imaginary)
    return CubicSpline(axis(np.array(table.frequency_hz)), values)


class Response(FileModel):
    """A gain, a delay and a shape.

    The shape is the measured `table`, and the corners then only sum it up. With no table, as in
    a calibration of format 1, it is a second-order amplifier and one arm of a filter.
    """

    gain: PositiveFloat
    """Volts or amperes at the relay per unit at the source, in the pass band."""
    delay_us: float = Field(default=0.0, ge=-1000, le=2000)
    natural_hz: PositiveFloat
    damping: PositiveFloat = BESSEL_DAMPING
    lowpass_hz: PositiveFloat | None = None
    highpass_hz: PositiveFloat | None = None
    droop_hz: PositiveFloat | None = None
    """The corner of a slow path that does not pass DC."""
    misfit_pct: float | None = None
    """The RMS of the calibration capture that neither this response nor noise explains."""
    table: Table | None = None

    def at(self, frequency_hz: Array, hold_s: float = 0.0) -> ComplexArray:
        """The whole path, behind a converter that holds each sample for `hold_s`."""
        lag = np.exp(-2j * np.pi * (self.delay_us * 1e-6 + hold_s / 2) * frequency_hz)
        result: ComplexArray = self.gain * np.sinc(frequency_hz * hold_s) * lag
        return result * self.shape(frequency_hz)

    def shape(self, frequency_hz: Array) -> ComplexArray:
        """Without the gain and the delay, so near 1 in the pass band."""
        s = np.asarray(1j * frequency_hz, complex)
        droop = s / (s + self.droop_hz) if self.droop_hz else 1.0
        if self.table:
            return self.table.at(frequency_hz) * droop
        x = s / self.natural_hz
        shape = droop / (1 + x * x + 2 * self.damping * x)
        shape = shape * s / (s + self.highpass_hz) if self.highpass_hz else shape
        return np.asarray(shape / (1 + s / self.lowpass_hz) if self.lowpass_hz else shape)


def nominal_slow(wire: Wire) -> Response:
    """By the bench file. Only an input with a fast source has a coupling network."""
    path = wire.path
    network = (path.filter or path.parts) if wire.fast else None
    return _nominal(path.slow_gain, path.slow_rise_us, network, wire.unit == "A", False)


def nominal_fast(wire: Wire) -> Response:
    """By the bench file, for an input that has a fast source."""
    path = wire.path
    assert path.fast_gain
    network = path.filter or path.parts
    return _nominal(path.fast_gain, path.fast_rise_us, network, wire.unit == "A", True)


@lru_cache(maxsize=64)
def _nominal(
    gain: float, rise_us: float, network: CouplingFilter | Parts | None, current: bool, fast: bool
) -> Response:
    """A network that is not stated counts as flat, so that nothing is overdriven on a guess."""
    amplifier = Response(gain=gain, natural_hz=RISE_CYCLES / (rise_us * 1e-6))
    if network is None:
        return amplifier
    if isinstance(network, CouplingFilter) and not network.parts:
        corner = {"highpass_hz": network.high_hz} if fast else {"lowpass_hz": network.low_hz}
        return amplifier.model_copy(update=corner)
    frequency_hz = KNEE_HZ * np.sinh(np.linspace(0, 11, 400))
    if isinstance(network, Parts):
        arms = network.arms(frequency_hz, current)
    else:
        arms = network.arms(frequency_hz)
    shape = amplifier.shape(frequency_hz) * arms[fast]
    table = Table(
        frequency_hz=tuple(frequency_hz), real=tuple(shape.real), imaginary=tuple(shape.imag)
    )
    return amplifier.model_copy(update={"table": table})
