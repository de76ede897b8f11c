"""A line's modes at each frequency, and from them its exact pi section."""

import math
from functools import lru_cache
from itertools import permutations

import numpy as np
from numpy.typing import NDArray

from ..signals import Array, ComplexArray
from .circuit import GROUND, Run
from .laplace import inverse
from .lines import Medium, Untransposed
from .phase_algebra import transposed

Indices = NDArray[np.intp]
Stamp = tuple[int, int, ComplexArray]
"""An admittance from one of an element's own terminals to another, or to GROUND."""


def _followed(to_phases: ComplexArray, to_modes: ComplexArray, s: ComplexArray) -> Indices:
    """Per frequency, the order of the modes in which each continues the one just below it."""
    rising = np.argsort(s.imag)
    below, above = rising[:-1], rising[1:]
    overlap = (to_modes[below] @ to_phases[above]) * (to_modes[above] @ to_phases[below]).mT
    count = to_phases.shape[-1]
    best = overlap.real.argmax(axis=2)
    for k in np.flatnonzero((np.sort(best) != np.arange(count)).any(axis=1)):
        choices = np.array(list(permutations(range(count))))
        best[k] = choices[overlap[k].real[range(count), choices].sum(axis=1).argmax()]
    orders = [list(range(count))]
    for successor in best.tolist():
        orders.append([successor[mode] for mode in orders[-1]])
    return np.array(orders)[np.argsort(rising)]


def mode_count(medium: Medium) -> int:
    """The number of modes that `wave_rows` gives."""
    return medium.wires if isinstance(medium, Untransposed) else len(medium.front_s_per_km)


def wave_rows(medium: Medium, s: ComplexArray) -> Array:
    """Per mode: turns of phase and attenuation per km; then its surge admittance's two parts.

    An untransposed line's mode has a symmetric matrix of those, given by its upper triangle.
    """
    if isinstance(medium, Untransposed):
        ohms, farads = medium.matrices(s)
        squares, to_phases = np.linalg.eig(ohms / s[:, None, None] @ farads)
        to_modes = np.linalg.inv(to_phases)
        order = (np.arange(len(s))[:, None], _followed(to_phases, to_modes, s))
        rows, columns = np.triu_indices(len(farads))
        slowness = np.sqrt(squares[order]).T
        parts = (farads @ to_phases).mT[order][..., rows] * to_modes[order][..., columns]
        surge = (parts.transpose(1, 2, 0) / slowness[:, None]).reshape(-1, len(s))
    else:
        ohms, per_mode = medium.constants(s)
        slowness = np.sqrt(ohms / s * per_mode)
        surge = per_mode / slowness
    gamma = slowness * s
    return np.concatenate([gamma.imag / (2 * math.pi), gamma.real, surge.real, surge.imag])


@lru_cache(maxsize=6)
def _entries(wires: int, rolls: int) -> Indices:
    """Where the upper triangle holds each pair of phases, after `rolls` transpositions."""
    table = np.zeros((wires, wires), int)
    table[np.triu_indices(wires)] = np.arange(wires * (wires + 1) // 2)
    places = [k - k % 3 + (k + rolls) % 3 for k in range(wires)]
    return np.asarray(np.maximum(table, table.T)[np.ix_(places, places)])


class Waves:
    """One medium over a block of frequencies."""

    def __init__(self, medium: Medium, turns: Array, others: Array, like: ComplexArray) -> None:
        """From the rows of `wave_rows`, of which only the turns need double precision."""
        self.in_phases = isinstance(medium, Untransposed)
        self.turns, self.nepers = turns, others[: len(turns)]
        parts = others[len(turns) :].reshape(2, -1, len(like))
        self.surge = np.empty(parts.shape[1:], like.dtype)
        self.surge.real, self.surge.imag = parts

    def _pi(self, length_km: float) -> tuple[ComplexArray, ComplexArray]:
        """The series and shunt admittances per mode; for `in_phases`, per unit of the surge's."""
        # Whole turns go in double precision, which leaves an angle that single precision holds.
        turns = self.turns * -length_km
        turns -= np.rint(turns)
        angle = turns.astype(self.nepers.dtype, copy=False)
        angle *= 2 * math.pi
        size = self.nepers * -length_km
        np.exp(np.maximum(size, -30, out=size), out=size)
        passed = np.empty_like(self.surge[: len(size)])
        np.multiply(size, np.cos(angle), out=passed.real)
        np.multiply(size, np.sin(angle), out=passed.imag)
        lost = 1 - passed
        common = inverse(lost * (1 + passed))
        if not self.in_phases:
            common *= self.surge
        passed *= common
        passed += passed
        lost *= lost
        lost *= common
        return passed, lost

    def _matrix(self, per_mode: ComplexArray, rolls: int) -> ComplexArray:
        surges = self.surge.reshape(len(per_mode), -1, per_mode.shape[1])
        triangle = surges[0] * per_mode[0]
        for surge, factor in zip(surges[1:], per_mode[1:], strict=True):
            triangle += surge * factor
        return np.asarray(triangle[_entries(len(per_mode), rolls)])

    def stamps(self, run: Run) -> list[Stamp]:
        """The admittances among a run's near and far nodes."""
        series, shunt = self._pi(run.length_km)
        if self.in_phases:
            series, shunt = self._matrix(series, run.rolls), self._matrix(shunt, run.rolls)
        if len(run.nodes) == 2:
            return [(0, 1, series), (0, GROUND, shunt), (1, GROUND, shunt)]
        grounds: tuple[ComplexArray, ...]
        if self.in_phases:
            along = series[:3, :3], series[3:, 3:]
            diagonal, across = series[:3, 3:], -(series[:3, 3:] + shunt[:3, 3:])
            grounds = shunt[:3, :3] + shunt[:3, 3:], shunt[3:, 3:] + shunt[3:, :3]
        else:
            # Mode 1 flows alike in both circuits, and mode 2 round the loop between them.
            along, grounds = ((series[:2] + series[::2]) / 2,) * 2, (shunt[:2],) * 2
            diagonal = (series[:2] - series[::2]) / 2
            across = (shunt[::2] - shunt[:2]) / 2 - diagonal
        return [
            *((0, 1, along[0]), (2, 3, along[1]), (0, 3, diagonal), (2, 1, transposed(diagonal))),
            *((0, 2, across), (1, 3, across), *((k, GROUND, grounds[k // 2]) for k in range(4))),
        ]
