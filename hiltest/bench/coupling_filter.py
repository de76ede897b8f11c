"""The coupling filter: a low-pass from the slow source and a high-pass from the fast one."""

import math
from typing import Self

from pydantic import PositiveFloat, model_validator

from ..files import FileModel


class CouplingFilter(FileModel):
    """Two first-order arms into one load, given by their corners or by their parts."""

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
        """The corner of the slow source's arm."""
        if self.resistance_ohm and self.inductance_uh:
            return self.resistance_ohm / (2e-6 * math.pi * self.inductance_uh)
        return self.lowpass_hz or 0.0

    @property
    def high_hz(self) -> float:
        """The corner of the fast source's arm."""
        if self.resistance_ohm and self.capacitance_uf:
            return 1 / (2e-6 * math.pi * self.resistance_ohm * self.capacitance_uf)
        return self.highpass_hz or 0.0

    @property
    def crossover_hz(self) -> float:
        """Where both arms pass equally."""
        return math.sqrt(self.low_hz * self.high_hz)

    def backfeed(self, frequency_hz: float) -> float:
        """The share of the fast source's sinusoid that reaches the test set."""
        s = 1j * frequency_hz
        return abs(s / (s + self.high_hz) * self.low_hz / (s + self.low_hz))

    @property
    def step_backfeed(self) -> float:
        """The peak that reaches the test set, as a share of a step from the fast source."""
        ratio = self.high_hz / self.low_hz
        return 1 / math.e if math.isclose(ratio, 1) else float(ratio ** (ratio / (1 - ratio)))

    def advice(self) -> list[str]:
        """What is unwise about these values."""
        rules = (
            (self.low_hz < 200, "the low-pass corner is under 200 Hz, which costs 60 Hz output"),
            (self.high_hz > 2e3, "the high-pass corner is over 2 kHz, which costs wave height"),
            (self.high_hz > 2 * self.low_hz, "the corners leave a gap that neither source fills"),
            (self.backfeed(100e3) > 0.05, "over 5% of a 100 kHz wave reaches the test set"),
        )
        return [text for broken, text in rules if broken]
