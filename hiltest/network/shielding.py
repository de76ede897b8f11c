"""A struck tower among its neighbours: ground wires, spans and footings.

The ground wires form a line of their own, earthed at every tower. A phase takes a share of their
voltage, which stresses its insulator but carries no current. So the rest of the network keeps its
continuously earthed ground wires, and this adds one impedance in the path of a flashover.
"""

from bisect import bisect_left
from dataclasses import dataclass
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from ..signals import Array, ComplexArray
from ..units import LIGHT_KM_PER_S
from .case import Case
from .circuit import Layout
from .events import Lightning
from .laplace import Grid, Smooth
from .lines import Overhead, adjacent_stretch
from .plant import Tower
from .towers import ready_tower, wire_matrices

# Typical of lattice towers.
_TOWER_SURGE_OHM = 150
TOP = 3
"""In place of a phase's number, for the path from the top of the tower to remote earth."""


@dataclass(frozen=True)
class StruckTower:
    """One of an endless row of equal towers."""

    tower: Tower
    earth_ohm_m: float
    footing_ohm: float
    span_km: float


def usual_insulation_kv(voltage_kv: float) -> float:
    """A typical impulse flashover voltage for a line's insulators."""
    return 300 + 3.3 * voltage_kv


def struck_tower(case: Case, stroke: Lightning) -> StruckTower:
    """The tower at a stroke. A line that is given by constants gets the ready one."""
    route, rolls = case.route, 0
    if stroke.place.startswith("behind"):
        end = stroke.place[-1]
        table = Layout.of(case).adjacent_lines(end)[0]
        medium = adjacent_stretch(table, route, case.system, end).medium
    else:
        joints_km = list(accumulate(stretch.length_km for stretch in route))
        medium = route[bisect_left(joints_km, stroke.location_pu * joints_km[-1])].medium
        rolls = sum(pu <= stroke.location_pu for pu in case.line.transpositions_pu) % 3
    tower, earth_ohm_m = ready_tower("auto", case.system.voltage_kv), 100.0
    if isinstance(medium, Overhead):
        tower, earth_ohm_m = medium.tower, medium.earth_ohm_m
    if stroke.target == "ground-wire" and not tower.ground_wire:
        raise InputError("lightning.target: this line's geometry has no ground wire")
    phases = (tower.second_circuit if stroke.place == "parallel" else ()) or tower.phase
    own = Tower(phase=phases[rolls:] + phases[:rolls], ground_wire=tower.ground_wire)
    return StruckTower(own, earth_ohm_m, stroke.footing_ohm, stroke.span_m / 1e3)


class TowerResponse(NamedTuple):
    """Spectra over a grid."""

    top_ohms: ComplexArray
    shares: ComplexArray
    """Per phase, its insulator's share of the top's voltage; then -1, for `TOP`."""
    from_midspan: ComplexArray
    """The current into the top that stands for one ampere into the middle of the span."""
    induced: ComplexArray
    """[struck at the top or in midspan, phase]: what each phase draws per ampere of stroke."""


def _ground_wire_rows(struck: StruckTower, s: ComplexArray) -> Array:
    """Of the ground wires as one: ohms per km, slowness, then per phase coupling and leakage."""
    ohms, potential = wire_matrices(struck.tower, struck.earth_ohm_m, None, s)
    ones = np.ones(len(potential) - 3)
    currents = np.linalg.solve(ohms[:, 3:, 3:], ones)
    farads = np.linalg.inv(potential)
    charges = np.linalg.solve(potential[3:, 3:], ones)
    own = 1 / currents.sum(axis=1)
    magnetic = np.einsum("fpg,fg->pf", ohms[:, :3, 3:], currents)
    # Were the earth and the wires perfect, the two couplings would be equal.
    leakage = farads[:3, :3] @ (magnetic - (potential[:3, 3:] @ charges)[:, None])
    rows = np.vstack([own, np.sqrt(own / s * charges.sum()), magnetic, leakage])
    return np.concatenate([rows.real, rows.imag])


def tower_response(struck: StruckTower, grid: Grid) -> TowerResponse:
    """How a tower answers a current into its top."""
    s, tower = grid.s, struck.tower
    height_km = max(wire.height_m for wire in tower.phase + tower.ground_wire) / 1e3
    down = np.tanh(s * (height_km / LIGHT_KM_PER_S))
    footing = struck.footing_ohm / _TOWER_SURGE_OHM
    tower_ohms = _TOWER_SURGE_OHM * (footing + down) / (1 + footing * down)
    shares = np.ones((4, len(s)), complex)
    shares[TOP] = -1
    if not tower.ground_wire:
        return TowerResponse(tower_ohms, shares, shares[0], np.zeros((2, 3, len(s)), complex))
    table = Smooth(grid, lambda nodes: _ground_wire_rows(struck, nodes))
    parts = np.hstack([table.over(block) for block, _ in grid.blocks()])
    rows = parts[:8] + 1j * parts[8:]
    ohms_per_km, gamma, light = rows[0], rows[1] * s, s / LIGHT_KM_PER_S
    shares[:3] -= rows[2:5]
    surge, span = ohms_per_km / gamma, struck.span_km
    cosh, sinh, load = np.cosh(gamma * span), np.sinh(gamma * span), surge / (2 * tower_ohms)
    # Each tower along the row has this share of the voltage of the one before.
    onward = np.exp(-np.arccosh(cosh + load * sinh))
    top_ohms = 1 / (1 / tower_ohms + 2 * (cosh - onward) / (surge * sinh))
    from_midspan = (1 + onward) / (2 * np.cosh(gamma * span / 2))
    # The integral of the wires' voltage along the line, as a passing wave gathers it. By
    # reciprocity it is the voltage at the stroke when such a wave feeds the wires all along.
    unearthed = ohms_per_km / (gamma * gamma - light * light)
    slower, faster = (np.sinh((gamma + way * light) * span / 2) for way in (-1, 1))
    at_top = unearthed / (1 + load * sinh / (2 * slower * faster))
    at_midspan = unearthed - load * at_top * (1 / slower + 1 / faster) / 2
    induced = np.array([at_top, at_midspan])[:, None] * rows[5:] * s
    return TowerResponse(top_ohms, shares, from_midspan, induced)
