"""One shot as the recorders' connectors see it."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..bench.setup import Port, Setup
from ..signals import Array, Waveform, sinusoids
from . import hidden
from .hidden import Hidden


@dataclass(frozen=True, eq=False)
class StationFiring:
    """The `Firing` of one station. True time counts from the start of the run."""

    setup: Setup
    hidden: Hidden
    number: int
    edge_s: float
    probes: Mapping[str, Waveform]
    contacts_s: Mapping[str, Mapping[str, Sequence[float]]]
    stuck: frozenset[tuple[str, str]]
    clock: Callable[[str, bool], float]

    def _start_s(self, name: str) -> float:
        latency_s = self.hidden.within(f"{name} latency", 0, hidden.RECORDER_LATENCY_S)
        jitter_s = self.hidden.within(f"{name} jitter {self.number}", 0, hidden.RECORDER_JITTER_S)
        return self.edge_s + latency_s + jitter_s

    def analog(
        self, name: str, channels: tuple[str, ...], grid: tuple[float, float, int], locked: bool
    ) -> Array:
        """Volts, a row per channel, on the grid (delay_s, rate_hz, count)."""
        delay_s, rate_hz, count = grid
        clock = self.clock(name, locked)
        start_s = self._start_s(name) + delay_s / clock
        wires = {wire.monitor: wire for wire in self.setup.wires()}
        noise = self.hidden.rng(f"{name} noise {self.number}")
        volts: Array = hidden.MONITOR_NOISE_V * noise.standard_normal((len(channels), count))
        grid = (start_s, rate_hz * clock, count)
        ends = {wire.end for port, wire in wires.items() if port and port.channel in channels}
        seen = {end: self.probes[end].increment(*grid) for end in ends}
        phase = np.exp(2j * np.pi * self.hidden.within(f"mains phase {self.number}", 0, 1))
        mains = sinusoids(np.array([phase / math.sqrt(2)]), self.hidden.mains_hz, *grid)[0]
        for row, channel in zip(volts, channels, strict=True):
            wire = wires.get(Port(name, channel))
            if wire and wire.path.monitor_gain:
                _, gain, offset, hum = self.hidden.rng(f"{wire.label} monitor").uniform(-1, 1, 4)
                scale = (1 + gain * hidden.MONITOR_GAIN) / wire.path.monitor_gain
                row += seen[wire.end][wire.row] * scale + offset * hidden.MONITOR_OFFSET_V
                row += mains * (math.copysign(0.5 + abs(hum) / 2, hum) * self.hidden.hum_v)
        return volts

    def digital(
        self, name: str, line: str, rate_hz: float, count: int, locked: bool
    ) -> tuple[int, ...]:
        """The first sample of each change of a contact: closed, open, closed and so on."""
        start_s, rate_hz = self._start_s(name), rate_hz * self.clock(name, locked)
        changes: list[int] = []
        for end, relay in self.setup.relay.items():
            for contact, port in relay.contact.items():
                if Port.of(port) != (name, line):
                    continue
                if (end, contact) in self.stuck:
                    return (0,)
                for time_s in self.contacts_s.get(end, {}).get(contact, ()):
                    sample = max(0, math.ceil((time_s - start_s) * rate_hz))
                    # Two changes between samples are never seen.
                    changes = changes[:-1] if changes[-1:] == [sample] else [*changes, sample]
        return tuple(sample for sample in changes if sample < count)
