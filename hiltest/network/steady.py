"""The load flow, and its slow motion during a swing or a frequency ramp."""

import cmath
import math
from collections.abc import Mapping, Sequence
from functools import lru_cache

import numpy as np

from ..signals import ENDS, Array, ComplexArray
from .case import Case
from .circuit import GROUND, Circuit, Rlc
from .response import impedance, response_at

ROTATION = np.exp(-2j * np.pi * np.arange(3) / 3)
# A machine cannot change speed at once.
_SLIP_BUILDS_S = 0.1

Closed = tuple[tuple[int, Rlc], ...]
"""The ports whose switches start closed, each with its impedance."""


def _flow(circuit: Circuit, closed: Closed, hz: Array) -> tuple[ComplexArray, ComplexArray]:
    """The phasors, and each port's own 3 by 3 impedance with the switches as they start.

    The phasors are [row, phase, end, frequency], per volt of that end's EMF. The rows are the
    four meters, each port's voltage, and the current through each port's switch.
    """
    s, count = 2j * np.pi * hz, len(circuit.ports)
    ports = [*circuit.ports, *((source.node, GROUND) for source in circuit.sources)]
    table = np.zeros((len(hz), 4 + 2 * count, 3, len(ports), 3), complex)
    table[:, : 4 + count] = response_at(circuit, ports, s).in_phases()[:, : 4 + count]
    if closed:
        flat = table.reshape(len(hz), -1, 3 * len(ports))
        poles = np.array([3 * port + k for port, _ in closed for k in range(3)])
        own = np.repeat([impedance(parts, s) for _, parts in closed], 3, axis=0).T
        loop = flat[:, 12 + poles][..., poles] + own[..., None] * np.eye(len(poles))
        currents = np.linalg.solve(loop, flat[:, 12 + poles])
        flat -= flat[..., poles] @ currents
        flat[:, 12 + 3 * count + poles] = currents
    phasors = np.zeros((4 + 2 * count, 3, len(ENDS), len(hz)), complex)
    for k, source in enumerate(circuit.sources):
        norton = source.emf_pu / impedance(source.impedance, s)
        driven = (table[:, :, :, count + k] @ ROTATION).transpose(1, 2, 0)
        phasors[:, :, ENDS.index(source.end)] += driven * norton
    return phasors, np.array([table[0, 4 + port, :, port] for port in range(count)])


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
        self._per_volt, self._ports = per_volt[..., 0], len(circuit.ports)
        self.phasors: ComplexArray = self._per_volt @ self._emf
        """[row, phase], before anything happens."""
        starts = [table.start_ms / 1e3 for table in (case.swing, case.frequency_ramp) if table]
        self.moving = bool(starts)
        self.onset_s = min(starts, default=0.0)
        if self.moving:
            ramp, swing = case.frequency_ramp, case.swing
            reach = (ramp.limit_hz if ramp else 0) + (swing.slip_hz * math.pi if swing else 0)
            self.table_hz = np.maximum(self.hz + reach * np.linspace(-1, 1, 129), 1)
            self._table = _flow(circuit, shut, self.table_hz)[0]

    def voltage_row(self, port: int) -> int:
        """The row of a port's voltage."""
        return 4 + port

    def current_row(self, port: int) -> int:
        """The row of the current through a port's switch."""
        return 4 + self._ports + port

    def turn(self, radians: float) -> None:
        """Advance both sources, to put the first event at its point on wave."""
        self._emf = self._emf * cmath.exp(1j * radians)
        self.phasors = self._per_volt @ self._emf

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

    def drift(
        self, row: int, weights: Array, time_s: Array, gain: ComplexArray | complex = 1
    ) -> ComplexArray:
        """How far sums of a row's phases have moved. `gain` is a sensor's, at each `table_hz`."""
        result = np.zeros((len(weights), len(time_s)), complex)
        if self.moving:
            tables = np.einsum("wp,pef->ewf", weights, self._table[row]) * gain
            for emf, own, angle, hz in zip(self._emf, tables, *self._motion(time_s), strict=True):
                turn = np.exp(1j * angle)
                for moved, table in zip(result, own, strict=True):
                    now, before = np.interp(hz, self.table_hz, table), table[len(table) // 2]
                    moved += emf * (now * turn - before)
        return result

    def phasor_at(self, row: int, vector: Sequence[float], time_s: float) -> complex:
        """A sum of a row's phases at one instant, with its angle counted from that instant."""
        phasor = complex(self.phasors[row] @ vector)
        if self.moving:
            phasor += complex(self.drift(row, np.array([vector]), np.array([time_s]))[0, 0])
        return phasor * cmath.exp(2j * math.pi * self.hz * time_s)

    def wave(self, phasor: ComplexArray, time_s: Array) -> Array:
        """The instantaneous values of phasors."""
        return np.asarray(math.sqrt(2) * phasor * np.exp(2j * math.pi * self.hz * time_s)).imag
