"""The load flow, and its slow motion during a swing or a frequency ramp."""

import cmath
import math
from collections.abc import Mapping
from functools import lru_cache

import numpy as np

from ..signals import ENDS, Array, ComplexArray
from .case import Case
from .circuit import GROUND, Circuit, Rlc
from .response import Response, impedance, response_at

ROTATION = np.exp(-2j * np.pi * np.arange(3) / 3)
# A machine cannot change speed at once.
_SLIP_BUILDS_S = 0.1

Closed = tuple[tuple[int, Rlc], ...]
"""The ports whose switches start closed, each with its impedance."""


def _flow(circuit: Circuit, closed: Closed, hz: Array) -> tuple[ComplexArray, ComplexArray]:
    """Phase A's phasors, and the impedances between the ports with the switches as they start.

    The phasors are [row, end, frequency], per volt of that end's EMF. The rows are the four
    meters, then each port's voltage, or its current if it is closed.
    """
    s, count = 2j * np.pi * hz, len(circuit.ports)
    ports = [*circuit.ports, *((source.node, GROUND) for source in circuit.sources)]
    found: Response = response_at(circuit, ports, s)
    # As [sequence, frequency, row, injected port], for matrix algebra.
    table = np.concatenate([found.meters, found.ohms[:count]]).transpose(2, 3, 0, 1)
    if closed:
        shut = [port for port, _ in closed]
        rows = [4 + port for port in shut]
        loop = table[:, :, rows][..., shut]
        for k, (_, parts) in enumerate(closed):
            loop[..., k, k] += impedance(parts, s)
        currents = np.linalg.solve(loop, table[:, :, rows])
        table = table - table[..., shut] @ currents
        table[:, :, rows] = currents
    phasors = np.zeros((4 + count, len(ENDS), len(hz)), complex)
    for k, source in enumerate(circuit.sources):
        norton = source.emf_pu / impedance(source.impedance, s)
        phasors[:, ENDS.index(source.end)] += table[0, :, :, count + k].T * norton
    return phasors, table[:, 0, 4:, :count]


@lru_cache(maxsize=64)
def _nominal_flow(circuit: Circuit, closed: Closed, hz: float) -> tuple[ComplexArray, ComplexArray]:
    return _flow(circuit, closed, np.array([hz]))


class Steady:
    """What the circuit does without its fast events. Rows are those of `_flow`."""

    def __init__(self, case: Case, circuit: Circuit, closed: Mapping[int, Rlc]) -> None:
        self.case = case
        self.hz = case.system.frequency_hz
        shut = tuple(sorted(closed.items()))
        per_volt, self.port_ohms = _nominal_flow(circuit, shut, self.hz)
        lag = cmath.exp(-1j * math.radians(case.system.load_angle_deg))
        self._emf = case.system.voltage_kv * 1e3 / math.sqrt(3) * np.array([1, lag])
        self._per_volt = per_volt[..., 0]
        starts = [table.start_ms / 1e3 for table in (case.swing, case.frequency_ramp) if table]
        self.moving = bool(starts)
        self.onset_s = min(starts, default=0.0)
        if self.moving:
            ramp, swing = case.frequency_ramp, case.swing
            reach = (ramp.limit_hz if ramp else 0) + (swing.slip_hz * math.pi if swing else 0)
            self.table_hz = np.maximum(self.hz + reach * np.linspace(-1, 1, 129), 1)
            self._table = _flow(circuit, shut, self.table_hz)[0]

    @property
    def phasors(self) -> ComplexArray:
        """The pre-fault phasors of phase A."""
        return np.asarray(self._per_volt @ self._emf)

    def turn(self, radians: float) -> None:
        """Advance both sources, to put the first event at its point on wave."""
        self._emf = self._emf * cmath.exp(1j * radians)

    def _motion(self, time_s: Array) -> tuple[Array, Array]:
        """Each source's gain in angle, and its frequency."""
        turns, hz = np.zeros((2, 2, len(time_s)))
        if ramp := self.case.frequency_ramp:
            age = np.maximum(time_s - ramp.start_ms / 1e3, 0)
            rising = np.minimum(age, ramp.limit_hz / max(abs(ramp.rate_hz_per_s), 1e-9))
            hz += ramp.rate_hz_per_s * rising
            turns += ramp.rate_hz_per_s * rising * (age - rising / 2)
        if swing := self.case.swing:
            age = np.maximum(time_s - swing.start_ms / 1e3, 0)
            if swing.peak_deg is None:
                built = -np.expm1(-age / _SLIP_BUILDS_S)
                hz[1] -= swing.slip_hz * built
                turns[1] -= swing.slip_hz * (age - _SLIP_BUILDS_S * built)
            else:
                omega, half = 2 * math.pi * swing.slip_hz, swing.peak_deg / 720
                hz[1] -= half * omega * np.sin(omega * age)
                turns[1] -= half * (1 - np.cos(omega * age))
        return 2 * math.pi * turns, self.hz + hz

    def drift(self, row: int, time_s: Array, gain: ComplexArray | complex = 1) -> ComplexArray:
        """How far a row's phasor has moved. `gain` is a sensor's, at each of `table_hz`."""
        result = np.zeros(len(time_s), complex)
        if self.moving:
            for emf, table, angle, hz in zip(
                self._emf, self._table[row] * gain, *self._motion(time_s), strict=True
            ):
                now, before = np.interp(hz, self.table_hz, table), table[len(table) // 2]
                result += emf * (now * np.exp(1j * angle) - before)
        return result

    def phasor_at(self, row: int, time_s: float) -> complex:
        """A row's phasor at one instant, with its angle counted from that instant."""
        moved = self.drift(row, np.array([time_s]))[0] if self.moving else 0
        return complex(self.phasors[row] + moved) * cmath.exp(2j * math.pi * self.hz * time_s)

    def wave(self, phasor: ComplexArray, time_s: Array) -> Array:
        """The instantaneous values of phasors."""
        return np.asarray(math.sqrt(2) * phasor * np.exp(2j * math.pi * self.hz * time_s)).imag
