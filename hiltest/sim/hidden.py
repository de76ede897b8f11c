"""The imperfections that a seed draws. They are our assumptions, not vendor figures."""

import math
import zlib
from dataclasses import dataclass

import numpy as np

from ..bench.setup import Wire

FAST_DELAY_S = 5e-6
SLOW_DELAY_S = 300e-6
SLOW_SKEW_S = 2e-6
GAIN = 0.02
CORNER = 0.10
FREE_CLOCK_PPM = 25.0
GENERATOR_JITTER_S = 1e-9
RECORDER_LATENCY_S = 30e-9
RECORDER_JITTER_S = 10e-9
MONITOR_SKEW_S = 1e-9
MONITOR_GAIN = 0.001
MONITOR_NOISE_V = 0.3e-3
MONITOR_OFFSET_V = 0.2e-3
AMPLIFIER_NOISE = 2e-5
"""RMS, as a share of the fast amplifier's limit."""


@dataclass(frozen=True)
class AnalogPath:
    """The truth about one source's way to a relay input."""

    gain: float
    delay_s: float
    natural_hz: float
    damping: float
    stray_hz: float
    """A further pole of the amplifier, which the controller's model does not have."""
    lowpass_hz: float | None = None
    highpass_hz: float | None = None


class Hidden:
    """Each value depends on the seed and its own name alone, so a new one moves no other."""

    def __init__(self, seed: int) -> None:
        self.seed = seed

    def rng(self, name: str) -> np.random.Generator:
        """The random numbers of one named thing."""
        return np.random.default_rng([self.seed, zlib.crc32(name.encode())])

    def within(self, name: str, low: float, high: float) -> float:
        """One value, drawn evenly."""
        return float(self.rng(name).uniform(low, high))

    def serial(self, instrument: str) -> str:
        """Benches of different seeds have different instruments."""
        return f"SIM{self.rng(f'{instrument} serial').integers(1, 2**32):08X}"

    def clock(self, name: str, ppm: float) -> float:
        """How fast a clock runs, as a ratio."""
        return 1 + 1e-6 * self.within(f"{name} clock", -ppm, ppm)

    def slow_path(self, wire: Wire) -> AnalogPath:
        """One delay for the whole source, and a little more per channel."""
        assert wire.slow
        name, path = f"{wire.label} slow", wire.path
        delay_s = self.within(f"{wire.slow.instrument} delay", 0, SLOW_DELAY_S - SLOW_SKEW_S)
        return self._path(
            name,
            path.slow_gain,
            delay_s + self.within(f"{name} skew", 0, SLOW_SKEW_S),
            path.slow_rise_us,
            lowpass_hz=path.filter.low_hz if wire.fast and path.filter else None,
        )

    def fast_path(self, wire: Wire) -> AnalogPath:
        """Each channel has a delay of its own."""
        name, path = f"{wire.label} fast", wire.path
        assert path.fast_gain and path.filter
        delay_s = self.within(f"{name} delay", 0, FAST_DELAY_S)
        return self._path(
            name, path.fast_gain, delay_s, path.fast_rise_us, highpass_hz=path.filter.high_hz
        )

    def _path(
        self, name: str, gain: float, delay_s: float, rise_us: float, **corners: float | None
    ) -> AnalogPath:
        off = self.rng(name).uniform(-1, 1, 4)
        natural_hz = 2.73 / (2 * math.pi * rise_us * 1e-6) * (1 + CORNER * off[1])
        return AnalogPath(
            gain * (1 + GAIN * off[0]),
            delay_s,
            natural_hz,
            0.866 * (1 + CORNER * off[2]),
            6 * natural_hz,
            **{key: hz and hz * (1 + CORNER * off[3]) for key, hz in corners.items()},
        )
