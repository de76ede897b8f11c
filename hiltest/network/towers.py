"""Overhead lines from their cross-section: skin effect, earth return and ground wires."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import special

from ..signals import Array, ComplexArray
from ..units import LIGHT_KM_PER_S
from .earth import carson
from .plant import Tower, Wire

MU0 = 4e-7 * math.pi
EPSILON0 = 1 / (MU0 * (LIGHT_KM_PER_S * 1e3) ** 2)

# Typical, not any utility's. Per voltage: phase positions and ground-wire positions (x, height)
# in m, then the sub-conductor's radius in mm, its DC ohms per km, and their number.
_Places = list[tuple[float, float]]
_READY: dict[str, tuple[_Places, _Places, float, float, int]] = {
    "132kV": ([(-3.2, 12), (3.2, 14), (-2.8, 16)], [(0, 21)], 10.9, 0.119, 1),
    "230kV": ([(-7, 14), (0, 14), (7, 14)], [(-4.5, 20), (4.5, 20)], 14.8, 0.059, 1),
    "345kV": ([(-8.5, 16), (0, 16), (8.5, 16)], [(-6, 24), (6, 24)], 14.1, 0.070, 2),
    "400kV": ([(-11, 17), (0, 17), (11, 17)], [(-7.5, 27), (7.5, 27)], 15.9, 0.055, 2),
    "500kV": ([(-11, 19), (0, 19), (11, 19)], [(-8, 30), (8, 30)], 15.2, 0.059, 3),
    "765kV": ([(-14, 23), (0, 23), (14, 23)], [(-11, 35), (11, 35)], 17.6, 0.042, 4),
}


@lru_cache(maxsize=16)
def ready_tower(name: str, voltage_kv: float) -> Tower:
    """A named tower; "auto" is the one nearest to the voltage."""
    if name == "auto":
        name = min(_READY, key=lambda key: abs(math.log(float(key[:-2]) / voltage_kv)))
    phases, shields, radius, ohms, bundle = _READY[name]
    core = radius / 3
    return Tower(
        phase=tuple(
            Wire(
                x_m=x,
                height_m=y,
                radius_mm=radius,
                core_radius_mm=core,
                dc_ohm_per_km=ohms,
                bundle=bundle,
            )
            for x, y in phases
        ),
        ground_wire=tuple(
            Wire(x_m=x, height_m=y, radius_mm=5.5, dc_ohm_per_km=1.2) for x, y in shields
        ),
    )


def internal_ohm_per_m(wire: Wire, s: ComplexArray) -> ComplexArray:
    """The impedance of a tube with its return outside, shared among the bundle."""
    outer, inner = wire.radius_mm * 1e-3, wire.core_radius_mm * 1e-3
    resistivity = wire.dc_ohm_per_km * 1e-3 * math.pi * (outer**2 - inner**2)
    m = np.sqrt(s * MU0 / resistivity)
    a, b = m * outer, m * inner
    above, below = special.ive(0, a), special.ive(1, a)
    if inner:
        # The scaled Bessel functions leave this factor over; it never overflows.
        hole = special.ive(1, b) / special.kve(1, b) * np.exp((b - a) + (b - a).real)
        above, below = above + hole * special.kve(0, a), below - hole * special.kve(1, a)
    return np.asarray(resistivity * m / (2 * math.pi * outer * wire.bundle) * above / below)


def _bundle_radius_m(wire: Wire) -> float:
    radius, count = wire.radius_mm * 1e-3, wire.bundle
    if count == 1:
        return radius
    circle = wire.bundle_spacing_m / (2 * math.sin(math.pi / count))
    return float((count * radius * circle ** (count - 1)) ** (1 / count))


def earthed(matrix: ComplexArray | Array, phases: int) -> ComplexArray:
    """A matrix over the phases alone, with the ground wires at earth potential throughout."""
    result = matrix[..., :phases, :phases]
    if matrix.shape[-1] > phases:
        shielding = np.linalg.solve(matrix[..., phases:, phases:], matrix[..., phases:, :phases])
        result = result - matrix[..., :phases, phases:] @ shielding
    return np.asarray(result)


def _sequences(matrix: ComplexArray | Array, circuits: int) -> ComplexArray:
    """Earth the ground wires and transpose: rows of aerial, zero and mutual zero sequence."""
    reduced = earthed(matrix, 3 * circuits)
    own = (reduced[..., :3, :3] + reduced[..., -3:, -3:]) / 2
    zero = own.sum(axis=(-1, -2)) / 3
    aerial = (np.trace(own, axis1=-1, axis2=-2) - zero) / 2
    return np.array([aerial, zero, reduced[..., :3, 3:].sum(axis=(-1, -2)) / 3], dtype=complex)


class _Layout(NamedTuple):
    """What of a cross-section does not depend on frequency."""

    wires: tuple[Wire, ...]
    logarithms: Array
    """Of the distance to each wire's image over the distance to the wire."""
    to_image_m: ComplexArray


@lru_cache(maxsize=16)
def _layout(tower: Tower, separation_m: float | None) -> _Layout:
    if separation_m is None or tower.second_circuit:
        phases = tower.phase + (tower.second_circuit if separation_m else ())
        placed = [(wire, wire.x_m) for wire in phases + tower.ground_wire]
    else:
        placed = [
            (wire, centre + sign * wire.x_m)
            for group in (tower.phase, tower.ground_wire)
            for centre, sign in ((0.0, 1), (separation_m, -1))
            for wire in group
        ]
    x = np.array([position for _, position in placed])
    height = np.array([wire.height_m for wire, _ in placed])
    across = np.abs(x[:, None] - x)
    direct = np.hypot(across, height[:, None] - height)
    if (direct + np.eye(len(x)) < 0.5).any():
        raise ValueError("parallel.separation_m puts two wires less than 0.5 m apart")
    np.fill_diagonal(direct, [_bundle_radius_m(wire) for wire, _ in placed])
    to_image = height[:, None] + height + 1j * across
    return _Layout(tuple(wire for wire, _ in placed), np.log(np.abs(to_image) / direct), to_image)


def wire_matrices(
    tower: Tower, earth_ohm_m: float, separation_m: float | None, s: ComplexArray
) -> tuple[ComplexArray, Array]:
    """Ohms per km at each `s`, and km per farad, among the phases and then the ground wires.

    With `separation_m` there are two circuits: the tower's own two, or else one and its mirror
    image at that distance.
    """
    wires, logarithms, to_image_m = _layout(tower, separation_m)
    earth = carson(np.sqrt(s * MU0 / earth_ohm_m), to_image_m.ravel())
    ohms = earth.reshape(-1, *logarithms.shape) + logarithms / 2
    ohms *= (s * MU0 / math.pi)[:, None, None]
    internal: dict[tuple[float, ...], ComplexArray] = {}
    for k, wire in enumerate(wires):
        kind = (wire.radius_mm, wire.core_radius_mm, wire.dc_ohm_per_km, wire.bundle)
        if kind not in internal:
            internal[kind] = internal_ohm_per_m(wire, s)
        ohms[:, k, k] += internal[kind]
    return ohms * 1e3, logarithms / (2e3 * math.pi * EPSILON0)


def tower_constants(
    tower: Tower, earth_ohm_m: float, separation_m: float | None, s: ComplexArray
) -> tuple[ComplexArray, Array]:
    """The same for a transposed line, as rows of `_sequences`."""
    ohms, potential = wire_matrices(tower, earth_ohm_m, separation_m, s)
    circuits = 1 if separation_m is None else 2
    return _sequences(ohms, circuits), _sequences(potential, circuits).real
