"""The network that joins the slow and the fast source at one relay input."""

import math
from typing import Self

import numpy as np
from pydantic import NonNegativeFloat, PositiveFloat, model_validator

from ..files import FileModel
from ..signals import Array, ComplexArray


class Parts(FileModel):
    """The network and the burden, which tell what the amplifiers must do at their terminals."""

    burden_ohm: PositiveFloat
    burden_uh: NonNegativeFloat = 0.0
    """In series with that, leads included."""
    burden_nf: NonNegativeFloat = 0.0
    """Across a voltage input."""
    slow_ohm: NonNegativeFloat = 0.0
    slow_uh: NonNegativeFloat = 0.0
    """These two are in series with the slow source."""
    shunt_ohm: PositiveFloat | None = None
    """Across a slow current source."""
    fast_ohm: NonNegativeFloat = 0.0
    fast_uf: PositiveFloat | None = None
    """These two are in series with a fast voltage amplifier. A current source has neither."""

    def arms(self, frequency_hz: Array, current: bool) -> tuple[ComplexArray, ComplexArray]:
        """From the slow and from the fast source to a current or a voltage input."""
        # Just off zero, so that neither a capacitor nor a choke divides by it.
        s = np.asarray(2j * np.pi * np.maximum(frequency_hz, 1e-3), complex)
        slow = self.slow_ohm + s * (1e-6 * self.slow_uh) + 1e-9
        fast = self.fast_ohm + (1e6 / (s * self.fast_uf) if self.fast_uf else 0 * s) + 1e-9
        burden = 1 / (1 / self.burden_ohm + s * (1e-9 * self.burden_nf))
        load = burden + s * (1e-6 * self.burden_uh)
        # Each source is taken as a current per unit of drive, beside an admittance.
        if not current:
            node = burden / load / (1 / slow + 1 / fast + 1 / load)
            return node / slow, node / fast
        beside_slow = 1 / (self.shunt_ohm + slow) if self.shunt_ohm else 0 * s
        beside_fast = 1 / fast if self.fast_ohm or self.fast_uf else 0 * s
        node = 1 / (1 + load * (beside_slow + beside_fast))
        from_slow = self.shunt_ohm * beside_slow if self.shunt_ohm else 1.0
        from_fast = (self.fast_ohm + self.burden_ohm) * beside_fast if beside_fast.any() else 1.0
        return node * from_slow, node * from_fast


class CouplingFilter(FileModel):
    """An inductor and a capacitor into one load, or two first-order arms given by their corners."""

    lowpass_hz: PositiveFloat | None = None
    highpass_hz: PositiveFloat | None = None
    inductance_uh: PositiveFloat | None = None
    capacitance_uf: PositiveFloat | None = None
    resistance_ohm: PositiveFloat | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        corners = (self.lowpass_hz, self.highpass_hz)
        parts = (self.inductance_uh, self.capacitance_uf, self.resistance_ohm)
        if not ((all(corners) and not any(parts)) or (all(parts) and not any(corners))):
            raise ValueError(
                "give either lowpass_hz and highpass_hz, "
                "or inductance_uh, capacitance_uf and resistance_ohm"
            )
        for corner_hz in (self.low_hz, self.high_hz):
            if not 10 <= corner_hz <= 100e3:
                raise ValueError(f"a corner of {corner_hz:.4g} Hz is outside 10 Hz to 100 kHz")
        return self

    @property
    def low_hz(self) -> float:
        """The corner of the slow source's arm with the load alone."""
        if self.resistance_ohm and self.inductance_uh:
            return self.resistance_ohm / (2e-6 * math.pi * self.inductance_uh)
        return self.lowpass_hz or 0.0

    @property
    def high_hz(self) -> float:
        """The corner of the fast source's arm with the load alone."""
        if self.resistance_ohm and self.capacitance_uf:
            return 1 / (2e-6 * math.pi * self.resistance_ohm * self.capacitance_uf)
        return self.highpass_hz or 0.0

    @property
    def crossover_hz(self) -> float:
        """Where both arms pass equally. The inductor and the capacitor resonate here."""
        return math.sqrt(self.low_hz * self.high_hz)

    @property
    def quality(self) -> float:
        """The Q of that resonance, which is also each arm's gain there."""
        return math.sqrt(self.low_hz / self.high_hz)

    @property
    def parts(self) -> Parts | None:
        """Its parts, if it was given by them."""
        if not (self.resistance_ohm and self.inductance_uh):
            return None
        return Parts(
            burden_ohm=self.resistance_ohm, slow_uh=self.inductance_uh, fast_uf=self.capacitance_uf
        )

    def arms(self, frequency_hz: Array) -> tuple[ComplexArray, ComplexArray]:
        """From the slow and from the fast source to the load."""
        s = np.asarray(1j * frequency_hz, complex)
        if not self.parts:
            return 1 / (1 + s / self.low_hz), s / (s + self.high_hz)
        square = (s / self.crossover_hz) ** 2
        slow = 1 / (1 + s / self.low_hz + square)
        return slow, square * slow

    def backfeed(self, frequency_hz: float) -> float:
        """The inductor's current from the fast source's sinusoid, as a share of the load's."""
        s = 1j * frequency_hz
        return abs(s / self.high_hz / (1 + s / self.low_hz + (s / self.crossover_hz) ** 2))

    @property
    def step_backfeed(self) -> float:
        """The inductor's peak current, as a share of a step from the fast source."""
        damping = 0.5 / self.quality
        root = np.emath.sqrt(1 - damping**2)
        # The peak comes this many radians of the resonance after the step.
        peak = float(np.real(np.emath.arccos(damping) / root)) if root else 1.0
        return self.quality * math.exp(-damping * abs(peak))

    def advice(self) -> list[str]:
        """What is unwise about these values."""
        rules = (
            (self.low_hz < 200, "the low-pass corner is under 200 Hz, which costs 60 Hz output"),
            (self.high_hz > 2e3, "the high-pass corner is over 2 kHz, which costs wave height"),
            (self.high_hz > 2 * self.low_hz, "the corners leave a gap that neither source fills"),
            (self.quality > 2, f"it rings at {self.crossover_hz:.0f} Hz, as its Q is over 2"),
            (self.backfeed(100e3) > 0.05, "over 5% of a 100 kHz wave reaches the test set"),
        )
        return [text for broken, text in rules if broken]
