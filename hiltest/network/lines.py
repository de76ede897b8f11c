"""Line data in one form, whichever way the case file gave it."""

import cmath
import math
from dataclasses import dataclass
from functools import cached_property, lru_cache

import numpy as np

from ..signals import Array, ComplexArray
from .plant import PER_KM, Adjacent, Construction, Line, Parallel, System, Tap, Terminal, Tower
from .towers import LIGHT_KM_PER_S, ready_tower, tower_constants

# A relay times a front by its content near this frequency.
_WAVE_HZ = 100e3
# Typical of overhead lines, for data that give no zero-sequence capacitance.
_C0_OVER_C1 = 0.65


@dataclass(frozen=True)
class Medium:
    """Per-km data of the modes: aerial, ground and, for two circuits, the loop between them."""

    def constants(self, s: ComplexArray) -> tuple[ComplexArray, Array]:
        """Ohms per km shaped (modes, len(s)), and farads per km per mode."""
        raise NotImplementedError

    @property
    def front_s_per_km(self) -> tuple[float, ...]:
        """Per mode, the delay before which nothing arrives."""
        raise NotImplementedError

    def ohms_per_km(self, frequency_hz: float) -> tuple[complex, complex]:
        """Z1 and Z0 of one circuit."""
        return _ohms_per_km(self, frequency_hz)

    @cached_property
    def _wave(self) -> tuple[float, float]:
        omega = 2 * math.pi * _WAVE_HZ
        ohms, farads = self.constants(np.array([1j * omega]))
        return float(ohms[0, 0].imag) / omega, float(farads[0])

    @property
    def surge_ohm(self) -> float:
        """The aerial surge impedance."""
        return math.sqrt(self._wave[0] / self._wave[1])

    @property
    def s_per_km(self) -> float:
        """The aerial delay, as a relay would measure it."""
        return math.sqrt(self._wave[0] * self._wave[1])


@lru_cache(maxsize=64)
def _ohms_per_km(medium: Medium, frequency_hz: float) -> tuple[complex, complex]:
    ohms = medium.constants(np.array([2j * math.pi * frequency_hz]))[0][:, 0]
    return complex(ohms[0]), complex(ohms[1:].mean())


@dataclass(frozen=True)
class Constant(Medium):
    """Ohms, henries and farads per km that do not depend on frequency."""

    modes: tuple[tuple[float, float, float], ...]

    def constants(self, s: ComplexArray) -> tuple[ComplexArray, Array]:
        ohms, henries, farads = np.array(self.modes).T
        return ohms[:, None] + henries[:, None] * s, farads

    @property
    def front_s_per_km(self) -> tuple[float, ...]:
        return tuple(math.sqrt(henries * farads) for _, henries, farads in self.modes)


@dataclass(frozen=True)
class Overhead(Medium):
    """A frequency-dependent line."""

    tower: Tower
    earth_ohm_m: float
    separation_m: float | None

    def constants(self, s: ComplexArray) -> tuple[ComplexArray, Array]:
        ohms, potential = tower_constants(self.tower, self.earth_ohm_m, self.separation_m, s)
        modes = np.array([[1, 0, 0], [0, 1, 1], [0, 1, -1]])[: len(self.front_s_per_km)]
        return modes @ ohms, 1 / (modes @ potential)

    @property
    def front_s_per_km(self) -> tuple[float, ...]:
        return (1 / LIGHT_KM_PER_S,) * (2 if self.separation_m is None else 3)


@dataclass(frozen=True)
class Stretch:
    """A uniform length of line."""

    medium: Medium
    length_km: float

    @property
    def travel_s(self) -> float:
        """The aerial travel time."""
        return self.medium.s_per_km * self.length_km


def _constant(values: list[float], hz: float, parallel: Parallel | None, where: str) -> Constant:
    omega = 2 * math.pi * hz
    r1, l1, c1, r0, l0, c0 = (
        value * unit for value, unit in zip(values, (1, 1 / omega, 1e-9) * 2, strict=True)
    )
    modes = {"x1_ohm_per_km and c1_nf_per_km": (r1, l1, c1)}
    if parallel is None:
        modes["x0_ohm_per_km and c0_nf_per_km"] = (r0, l0, c0)
    else:
        rm, lm = parallel.r0m_ohm_per_km, parallel.x0m_ohm_per_km / omega
        if rm > r0 or lm >= l0:
            raise ValueError(f"parallel: the mutual impedance must be less than Z0 of {where}")
        # Unless given, the least that keeps the loop between the circuits from outrunning
        # the line's other modes.
        cm = max(0, min(l1 * c1, l0 * c0) / (l0 - lm) - c0)
        if parallel.c0m_nf_per_km is not None:
            cm = parallel.c0m_nf_per_km * 1e-9
        modes["the zero-sequence and [parallel] values"] = (r0 + rm, l0 + lm, c0 - cm)
        modes["the [parallel] values"] = (r0 - rm, l0 - lm, c0 + cm)
    for keys, (_, henries, farads) in modes.items():
        # Rounded nameplate data often come out a little too fast.
        if henries * farads * (1.1 * LIGHT_KM_PER_S) ** 2 < 1:
            raise ValueError(f"{where}: {keys} give a wave faster than light")
        if henries * farads * (0.05 * LIGHT_KM_PER_S) ** 2 > 1:
            raise ValueError(f"{where}: {keys} give a wave below 5% of the speed of light")
    return Constant(tuple(modes.values()))


def _medium(
    table: Construction, system: System, parallel: Parallel | None, where: str
) -> Medium | None:
    tower = ready_tower(table.tower, system.voltage_kv) if table.tower else table.geometry
    if tower:
        separation_m = parallel.separation_m if parallel else None
        medium = Overhead(tower, table.earth_ohm_m or 100, separation_m)
        if not medium.ohms_per_km(system.frequency_hz)[0].imag > 0:
            raise ValueError(f"{where}: the bundles of this geometry overlap")
        return medium
    if table.x1_ohm_per_km is None:
        return None
    return _constant([getattr(table, key) for key in PER_KM], system.frequency_hz, parallel, where)


def _from_settings(line: Line, hz: float, ohms_ratio: float) -> list[float]:
    """Constants per km from secondary ohms and the travel time."""
    assert line.length_km and line.travel_us
    if not 0.05 < line.length_km / (line.travel_us * 1e-6 * LIGHT_KM_PER_S) < 1.1:
        light_us = line.length_km / LIGHT_KM_PER_S * 1e6
        raise ValueError(
            f"line.travel_us: impossible, as light takes {light_us:.1f} µs over"
            f" {line.length_km:g} km; check the units of both"
        )
    one, zero = (
        cmath.rect(size or 0, math.radians(angle or 0)) * ohms_ratio / line.length_km
        for size, angle in (
            (line.z1_secondary_ohm, line.z1_angle_deg),
            (line.z0_secondary_ohm, line.z0_angle_deg),
        )
    )
    c1_nf = (line.travel_us * 1e-6 / line.length_km) ** 2 * 2 * math.pi * hz / one.imag * 1e9
    c0_nf = c1_nf * max(_C0_OVER_C1, one.imag / zero.imag)
    return [one.real, one.imag, c1_nf, zero.real, zero.imag, c0_nf]


@lru_cache(maxsize=64)
def route(
    line: Line, system: System, ohms_ratio: float, parallel: Parallel | None
) -> tuple[Stretch, ...]:
    """The stretches of the protected line, from S. Impossible data raise ValueError."""
    stretches = []
    for table in line.section or (line,):
        medium = _medium(table, system, parallel, "line.section" if line.section else "line")
        if medium is None:
            values = _from_settings(line, system.frequency_hz, ohms_ratio)
            medium = _constant(values, system.frequency_hz, parallel, "line")
        stretches.append(Stretch(medium, table.length_km or 0))
    towers_only = all(isinstance(stretch.medium, Overhead) for stretch in stretches)
    if towers_only and parallel and (parallel.r0m_ohm_per_km or parallel.x0m_ohm_per_km):
        raise ValueError("parallel: towers are coupled by separation_m, not by ohms per km")
    return tuple(stretches)


def adjacent_stretch(
    table: Adjacent | Tap, protected: tuple[Stretch, ...], system: System, end: str = ""
) -> Stretch:
    """A tap or a line behind a bus; by default one circuit like the line's longest stretch."""
    medium = _medium(table, system, None, f"terminal.{end}.adjacent" if end else "tap")
    if medium is None:
        medium = max(protected, key=lambda stretch: stretch.length_km).medium
        if isinstance(medium, Overhead):
            medium = Overhead(medium.tower, medium.earth_ohm_m, None)
        elif isinstance(medium, Constant) and len(medium.modes) == 3:
            aerial, common, loop = medium.modes
            ohms, henries, farads = ((a + b) / 2 for a, b in zip(common, loop, strict=True))
            medium = Constant((aerial, (ohms, henries, farads)))
    return Stretch(medium, table.length_km or 0)


def line_ohms(stretches: tuple[Stretch, ...], frequency_hz: float) -> tuple[complex, complex]:
    """Z1 and Z0 of the whole line."""
    one = zero = 0j
    for stretch in stretches:
        per_km = stretch.medium.ohms_per_km(frequency_hz)
        one, zero = one + per_km[0] * stretch.length_km, zero + per_km[1] * stretch.length_km
    return one, zero


def source_ohms(terminal: Terminal | Tap, line: tuple[complex, complex]) -> tuple[complex, complex]:
    """Z1 and Z0 of a terminal's source."""
    if terminal.sir is not None:
        return terminal.sir * line[0], terminal.sir * line[1]
    return (
        complex(terminal.r1_ohm or 0, terminal.x1_ohm or 0),
        complex(terminal.r0_ohm or 0, terminal.x0_ohm or 0),
    )
