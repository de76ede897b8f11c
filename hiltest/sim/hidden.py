"""The imperfections that a seed draws. They are our assumptions, not vendor figures."""

import math
import zlib
from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from ..bench.calibration.monitor import MonitorResponse
from ..bench.setup import Wire
from ..signals import ComplexArray
from . import networks
from .networks import Network

FAST_DELAY_S = 5e-6
SLOW_DELAY_S = 300e-6
SLOW_SKEW_S = 2e-6
GAIN = 0.02
CORNER = 0.10
PARTS = 0.10
# Each way, so that two probes are up to 10% apart.
PROBE = 0.05
DATA_SHEET = 0.10
CROSSTALK = 0.01
# An amplifier clips and slews this far beyond its rating.
HEADROOM = 1.15
UNSTATED_SLEW_S = 0.5e-6
DESKEW_HZ = 150e3
DESKEW_ERROR_NS = 0.5
FREE_CLOCK_PPM = 25.0
GENERATOR_JITTER_S = 1e-9
RECORDER_LATENCY_S = 30e-9
RECORDER_JITTER_S = 10e-9
MONITOR_SKEW_S = 1e-9
MONITOR_GAIN = 0.001
MONITOR_NOISE_V = 0.3e-3
MONITOR_OFFSET_V = 1e-3
MONITOR_HUM_V = 2e-3
AMPLIFIER_RIPPLE = 1e-5
"""A slow amplifier's offset and its hum, as a share of the input's limit."""
AMPLIFIER_NOISE = 2e-5
"""RMS, as a share of the fast amplifier's limit."""


@dataclass(frozen=True)
class Amplifier:
    """The truth about one source's amplifier, in the relay's units."""

    gain: float
    delay_s: float
    natural_hz: float
    damping: float
    stray_hz: float
    """A third pole."""
    peak: float = math.inf
    slew_per_s: float = math.inf


class Hidden:
    """Each value depends on the seed and its own name alone, so a new one moves no other."""

    def __init__(self, seed: int, circuits: Mapping[str, Network] | None = None) -> None:
        self.seed = seed
        self.circuits = dict(circuits or {})
        """By unit, A or V: a lab's own circuit for every such input."""
        self.crosstalk = CROSSTALK
        self.hum_v = MONITOR_HUM_V
        self.mains_hz = 50.0 if self.within("mains", 0, 1) < 0.5 else 60.0
        self._networks: dict[str, Network] = {}
        self._probes: dict[str, ComplexArray] = {}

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

    def slow_path(self, wire: Wire) -> Amplifier:
        """One delay for the whole source, and a little more per channel."""
        assert wire.slow
        name, path = f"{wire.label} slow", wire.path
        delay_s = self.within(f"{wire.slow.instrument} delay", 0, SLOW_DELAY_S - SLOW_SKEW_S)
        delay_s += self.within(f"{name} skew", 0, SLOW_SKEW_S)
        peak = path.slow_limit or path.limit
        return self._amplifier(name, path.slow_gain, delay_s, path.slow_rise_us, peak, math.inf)

    def fast_path(self, wire: Wire) -> Amplifier:
        """Each channel has a delay of its own."""
        name, path = f"{wire.label} fast", wire.path
        assert path.fast_gain and path.fast_limit
        delay_s = self.within(f"{name} delay", 0, FAST_DELAY_S)
        slew = 1e6 * (path.fast_slew_per_us or 0) or path.fast_limit / UNSTATED_SLEW_S
        return self._amplifier(
            name, path.fast_gain, delay_s, path.fast_rise_us, path.fast_limit, slew
        )

    def _amplifier(
        self, name: str, gain: float, delay_s: float, rise_us: float, peak: float, slew: float
    ) -> Amplifier:
        off = self.rng(name).uniform(-1, 1, 3)
        natural_hz = 2.73 / (2 * math.pi * rise_us * 1e-6) * (1 + CORNER * off[1])
        damping = 0.866 * (1 + CORNER * off[2])
        ratings = (HEADROOM * peak, HEADROOM * slew)
        return Amplifier(
            gain * (1 + GAIN * off[0]), delay_s, natural_hz, damping, 6 * natural_hz, *ratings
        )

    def network(self, wire: Wire) -> Network:
        """The lab's own circuit, or the filter that the bench file states, or the built-in one."""
        if wire.label not in self._networks:
            self._networks[wire.label] = self.circuits.get(wire.unit) or self._network(wire)
        return self._networks[wire.label]

    def _network(self, wire: Wire) -> Network:
        if not wire.fast:
            return networks.direct()
        if stated := wire.path.filter:
            off = [self.rng(f"{wire.label} {arm}").uniform(-1, 1, 4)[3] for arm in ("slow", "fast")]
            if stated.parts:
                off[1] = off[0]
            arms = (stated.arms(networks.FREQUENCY_HZ / (1 + CORNER * x)) for x in off)
            return Network(np.stack([both[k] for k, both in enumerate(arms)]))
        rng = self.rng(f"{wire.label} parts")

        def drawn(nominal: float) -> float:
            return nominal * (1 + rng.uniform(-PARTS, PARTS))

        if not wire.slow:
            return networks.burden_alone(drawn, wire.unit == "A")
        return (networks.current_network if wire.unit == "A" else networks.voltage_network)(drawn)

    def probe(self, wire: Wire) -> ComplexArray:
        """Near what the bench file states, unless the circuit has a probe of its own."""
        if wire.label not in self._probes:
            stated = (
                MonitorResponse()
                if wire.unit in self.circuits
                else MonitorResponse.stated_for(wire)
            )
            spread = min(PROBE, stated.tolerance_pct / 100)
            speed, droop = 1 + self.rng(f"{wire.label} probe").uniform(-spread, spread, 2)
            skew_s = self.rng(f"{wire.label} monitor").uniform(-1, 1) * MONITOR_SKEW_S
            self._probes[wire.label] = networks.probe(
                stated.bandwidth_hz and stated.bandwidth_hz * speed,
                1e-6 * stated.lag_us / speed - skew_s,
                stated.corner_hz * droop,
            )
        return self._probes[wire.label]

    def data_sheet(self, unit: str) -> dict[str, float]:
        """What a maker would state of the probe in a lab's own circuit."""
        true = networks.data_sheet(self.circuits[unit])
        return {
            key: float(f"{x * self.within(f'{unit} {key}', 1 - DATA_SHEET, 1 + DATA_SHEET):.4g}")
            for key, x in true.items()
        } | {"monitor_tolerance_pct": 100 * DATA_SHEET}

    def skews_ns(self, wires: list[Wire]) -> dict[str, float]:
        """What a deskew of these monitors, which are of one kind, would have found."""
        lags_ns = {
            wire.label: 1e9 * networks.phase_delay_s(self.probe(wire), DESKEW_HZ)
            - (0 if wire.unit in self.circuits else 1e3 * MonitorResponse.stated_for(wire).lag_us)
            + self.within(f"{wire.label} deskew", -DESKEW_ERROR_NS, DESKEW_ERROR_NS)
            for wire in wires
        }
        return {k: round(ns - sum(lags_ns.values()) / len(wires), 2) for k, ns in lags_ns.items()}
