"""Line data in one form, whichever way the case file gave it."""

import cmath
import math
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache

import numpy as np

from ..signals import Array, ComplexArray
from ..units import LIGHT_KM_PER_S
from .plant import (
    PER_KM,
    Adjacent,
    Cable,
    Construction,
    Line,
    Parallel,
    System,
    Tap,
    Terminal,
    Tower,
    Wire,
)
from .towers import (
    MU0,
    earthed,
    internal_ohm_per_m,
    ready_tower,
    tower_constants,
    wire_matrices,
)

# A relay times a front by its content near this frequency.
_WAVE_HZ = 100e3
# Typical of overhead lines, for data that give no zero-sequence capacitance.
_C0_OVER_C1 = 0.65
_COPPER_OHM_M, _ALUMINIUM_OHM_M, _SHEATH_M = 1.72e-8, 2.8e-8, 2e-3
# A cable's loss tangent holds between these frequencies.
_LOSSY_HZ = (1, 1e7)

Farads = Array | ComplexArray


@dataclass(frozen=True)
class Medium:
    """Per-km data of the modes: aerial, ground and, for two circuits, the loop between them."""

    def constants(self, s: ComplexArray) -> tuple[ComplexArray, Farads]:
        """Ohms and farads per km, a row per mode, over `s` or as one column for all of it."""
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
        return float(ohms[0, 0].imag) / omega, float(farads[0, 0].real)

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

    def constants(self, s: ComplexArray) -> tuple[ComplexArray, Farads]:
        ohms, henries, farads = np.array(self.modes).T[..., None]
        return ohms + henries * s, farads

    @property
    def front_s_per_km(self) -> tuple[float, ...]:
        return tuple(math.sqrt(henries * farads) for _, henries, farads in self.modes)


def _cable_ohms_per_km(cable: Cable, s: ComplexArray) -> ComplexArray:
    """The internal impedance of the core and of the sheath's inner surface."""
    dc_ohm_per_km = _COPPER_OHM_M / (math.pi * cable.core_radius_mm**2) * 1e9
    core = Wire(x_m=0, height_m=1, radius_mm=cable.core_radius_mm, dc_ohm_per_km=dc_ohm_per_km)
    m = np.sqrt(s * MU0 / _ALUMINIUM_OHM_M)
    sheath = (
        _ALUMINIUM_OHM_M * m / (2e-3 * math.pi * cable.sheath_radius_mm * np.tanh(m * _SHEATH_M))
    )
    return np.asarray((internal_ohm_per_m(core, s) + sheath) * 1e3)


@dataclass(frozen=True)
class Underground(Constant):
    """Constants that hold at the power frequency, with skin effect and dielectric loss added."""

    cable: Cable
    power_hz: float

    @cached_property
    def included(self) -> tuple[float, float]:
        """The internal ohms and henries per km that the constants already hold."""
        omega = 2 * math.pi * self.power_hz
        ohms = complex(_cable_ohms_per_km(self.cable, np.array([1j * omega]))[0])
        return ohms.real, ohms.imag / omega

    def _permittivity(self, s: ComplexArray) -> ComplexArray:
        """Over its value at the power frequency. A constant loss tangent makes it fall slowly."""
        low, high = (2 * math.pi * hz for hz in _LOSSY_HZ)
        fall = np.log((high + s) / (low + s)) - math.log(_LOSSY_HZ[1] / self.power_hz)
        return np.asarray(1 + 2 / math.pi * self.cable.loss_tangent * fall)

    def constants(self, s: ComplexArray) -> tuple[ComplexArray, Farads]:
        ohms, farads = super().constants(s)
        ohms = ohms + _cable_ohms_per_km(self.cable, s) - self.included[0] - self.included[1] * s
        return ohms, farads * self._permittivity(s)

    @property
    def front_s_per_km(self) -> tuple[float, ...]:
        least = self._permittivity(np.array([1e30j]))[0].real
        return tuple(math.sqrt((h - self.included[1]) * f * least) for _, h, f in self.modes)


@dataclass(frozen=True)
class Overhead(Medium):
    """A frequency-dependent line."""

    tower: Tower
    earth_ohm_m: float
    separation_m: float | None

    def constants(self, s: ComplexArray) -> tuple[ComplexArray, Farads]:
        ohms, potential = tower_constants(self.tower, self.earth_ohm_m, self.separation_m, s)
        modes = np.array([[1, 0, 0], [0, 1, 1], [0, 1, -1]])[: len(self.front_s_per_km)]
        return modes @ ohms, 1 / (modes @ potential)[:, None]

    @property
    def front_s_per_km(self) -> tuple[float, ...]:
        return (1 / LIGHT_KM_PER_S,) * (2 if self.separation_m is None else 3)


@dataclass(frozen=True)
class Untransposed(Overhead):
    """One whose phases keep their places. Its nameplate is that of the transposed line."""

    @property
    def wires(self) -> int:
        """The number of phases."""
        return 3 if self.separation_m is None else 6

    def matrices(self, s: ComplexArray) -> tuple[ComplexArray, Array]:
        """Ohms per km among the phases at each `s`, and farads per km."""
        ohms, potential = wire_matrices(self.tower, self.earth_ohm_m, self.separation_m, s)
        return earthed(ohms, self.wires), np.linalg.inv(potential)[: self.wires, : self.wires]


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
    table: Construction,
    system: System,
    parallel: Parallel | None,
    where: str,
    transposed: bool | None = None,
) -> Medium | None:
    tower = ready_tower(table.tower, system.voltage_kv) if table.tower else table.geometry
    if tower:
        separation_m = parallel.separation_m if parallel else None
        transposed = transposed if table.transposed is None else table.transposed
        kind = Untransposed if transposed is False else Overhead
        medium = kind(tower, table.earth_ohm_m or 100, separation_m)
        if not medium.ohms_per_km(system.frequency_hz)[0].imag > 0:
            raise ValueError(f"{where}: the bundles of this geometry overlap")
        return medium
    if table.x1_ohm_per_km is None:
        return None
    hz = system.frequency_hz
    constant = _constant([getattr(table, key) for key in PER_KM], hz, parallel, where)
    if not table.cable:
        return constant
    cable = Underground(constant.modes, table.cable, hz)
    skin = cable.included[0] - _cable_ohms_per_km(table.cable, np.array([1e-3j]))[0].real
    if any(r < skin or h < 1.5 * cable.included[1] for r, h, _ in cable.modes):
        raise ValueError(
            f"{where}: with cable, every resistance must be at least {skin:.2g} and every reactance"
            f" {3 * math.pi * hz * cable.included[1]:.2g} ohms per km, which its core alone has"
        )
    return cable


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
        where = "line.section" if line.section else "line"
        medium = _medium(table, system, parallel, where, line.transposed)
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
            kind = {None: type(medium), True: Overhead, False: Untransposed}[table.transposed]
            medium = kind(medium.tower, medium.earth_ohm_m, None)
        elif isinstance(medium, Constant) and len(medium.modes) == 3:
            aerial, common, loop = medium.modes
            ohms, henries, farads = ((a + b) / 2 for a, b in zip(common, loop, strict=True))
            medium = replace(medium, modes=(aerial, (ohms, henries, farads)))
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
