"""Overhead lines from their cross-section: skin effect, earth return and ground wires."""

import math
from functools import lru_cache

import numpy as np
from scipy import special

from ..signals import Array, ComplexArray
from .plant import Tower, Wire

MU0 = 4e-7 * math.pi
LIGHT_KM_PER_S = 299_792.458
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


def _internal_ohm_per_m(wire: Wire, s: ComplexArray) -> ComplexArray:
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


def _sequences(matrix: ComplexArray | Array, circuits: int) -> ComplexArray:
    """Earth the ground wires and transpose: rows of aerial, zero and mutual zero sequence."""
    n = 3 * circuits
    reduced = matrix[..., :n, :n]
    if matrix.shape[-1] > n:
        shielding = np.linalg.solve(matrix[..., n:, n:], matrix[..., n:, :n])
        reduced = reduced - matrix[..., :n, n:] @ shielding
    own = reduced[..., :3, :3]
    zero = own.sum(axis=(-1, -2)) / 3
    aerial = (np.trace(own, axis1=-1, axis2=-2) - zero) / 2
    return np.array([aerial, zero, reduced[..., :3, 3:].sum(axis=(-1, -2)) / 3], dtype=complex)


def tower_constants(
    tower: Tower, earth_ohm_m: float, separation_m: float | None, s: ComplexArray
) -> tuple[ComplexArray, Array]:
    """Ohms per km at each `s`, and km per farad, as rows of `_sequences`.

    The earth is a perfect mirror at Deri's complex depth. A second circuit is the mirror
    image of the first, `separation_m` away.
    """
    sides = [(0.0, 1)] if separation_m is None else [(0.0, 1), (separation_m, -1)]
    placed = [
        (wire, centre + sign * wire.x_m)
        for group in (tower.phase, tower.ground_wire)
        for centre, sign in sides
        for wire in group
    ]
    x = np.array([position for _, position in placed])
    height = np.array([wire.height_m for wire, _ in placed])
    across, to_image = x[:, None] - x, height[:, None] + height
    direct = np.hypot(across, height[:, None] - height)
    if (direct + np.eye(len(x)) < 0.5).any():
        raise ValueError("parallel.separation_m puts two wires less than 0.5 m apart")
    np.fill_diagonal(direct, [_bundle_radius_m(wire) for wire, _ in placed])
    potential = np.log(np.hypot(across, to_image) / direct) / (2 * math.pi * EPSILON0)

    depth = np.sqrt(earth_ohm_m / (s * MU0))[:, None, None]
    image = to_image + 2 * depth
    # The complex logarithm in real parts, which is several times faster.
    square = image * image + across**2
    logarithm = np.log(np.abs(square) / direct**2) + 1j * np.angle(square)
    ohms = (s * MU0 / (4 * math.pi))[:, None, None] * logarithm
    internal: dict[tuple[float, ...], ComplexArray] = {}
    for k, (wire, _) in enumerate(placed):
        kind = (wire.radius_mm, wire.core_radius_mm, wire.dc_ohm_per_km, wire.bundle)
        if kind not in internal:
            internal[kind] = _internal_ohm_per_m(wire, s)
        ohms[:, k, k] += internal[kind]
    return _sequences(ohms, len(sides)) * 1e3, _sequences(potential, len(sides)).real / 1e3
