"""The currents that a case's branches draw from the circuit, as spectra.

Closing a branch adds a source that cancels the voltage across it from then on; opening adds
one that cancels its current. The circuit never changes, so its response serves every step.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from itertools import product

import numpy as np

from ..signals import Array, ComplexArray
from .branches import Nonlinear, Vector
from .laplace import LEAD, Grid, inverse, remove_repeat
from .propagation import Indices
from .response import impedance, response_over
from .schedule import Schedule
from .sensors import Meters
from .shielding import tower_response

_BLOCK = 8192
# Transfers that agree to ten digits over this many bins are the same.
_TELLING_BINS = 48
Pair = tuple[int, int]


def _solve_symmetric(rows: list[list[ComplexArray]], right: list[ComplexArray]) -> None:
    """Solve in place at every frequency from the lower triangle. Passive, so without pivots."""
    size = len(rows)
    for k in range(size):
        pivot = inverse(rows[k][k])
        column = [rows[i][k] for i in range(k + 1, size)]
        for i in range(k + 1, size):
            rows[i][k] = rows[i][k] * pivot
            right[i] = right[i] - rows[i][k] * right[k]
            for j in range(k + 1, i + 1):
                rows[i][j] = rows[i][j] - rows[i][k] * column[j - k - 1]
        right[k] = right[k] * pivot
    for k in reversed(range(size)):
        for i in range(k + 1, size):
            right[k] = right[k] - rows[i][k] * right[i]


def _blocks(bins: int) -> Iterator[slice]:
    return (slice(first, min(first + _BLOCK, bins)) for first in range(0, bins, _BLOCK))


class Superposition:
    """What has been added to the circuit on one grid."""

    def __init__(self, schedule: Schedule, grid: Grid, closed: set[int]) -> None:
        self.branches, self.grid = schedule.branches, grid
        self.response = response_over(schedule.circuit, grid)
        struck = {branch.tower for branch in self.branches if branch.tower}
        self.towers = {tower: tower_response(tower, grid) for tower in struck}
        self.closed = set(closed)
        self.currents: dict[int, ComplexArray] = {}

    def _ohms(self, row: int, column: int, block: slice) -> ComplexArray:
        """The circuit's impedance between two branches."""
        a, b = self.branches[row], self.branches[column]
        ohms = self.response.between(a.port, a.vector, b.port, b.vector, block)
        if a.tower and (a.port, a.tower) == (b.port, b.tower):
            top_ohms, shares, *_ = self.towers[a.tower]
            ohms += top_ohms[block] * shares[a.at_tower, block] * shares[b.at_tower, block]
        return ohms

    def _loops(self, closed: list[int], block: slice) -> list[list[ComplexArray]]:
        """The lower triangle of the closed branches' impedances."""
        rows = [[self._ohms(i, j, block) for j in closed[: k + 1]] for k, i in enumerate(closed)]
        for row, index in zip(rows, closed, strict=True):
            parts = self.branches[index].parts
            own = impedance(parts, self.grid.s[block]) if parts.henries else parts.ohms
            row[-1] = row[-1] + own
        return rows

    def voltage(self, index: int, bins: int) -> ComplexArray:
        """The change in the voltage across a branch, over the first bins."""
        result = np.zeros(bins, complex)
        for block in _blocks(bins):
            for other, current in self.currents.items():
                result[block] -= self._ohms(index, other, block) * current[block]
        return result

    def add(self, volts: Mapping[int, ComplexArray], forced: Mapping[int, ComplexArray]) -> None:
        """Add sources in closed branches and currents in open ones, with all that they drive.

        Spectra that are shorter than the grid are zero above their last bin.
        """
        closed, bins = sorted(self.closed), len(next(iter({**volts, **forced}.values())))
        for index in (*closed, *forced):
            if index not in self.currents:
                self.currents[index] = np.zeros(self.grid.bins, self.grid.complex_type)
        for block in _blocks(bins):
            rows, right = self._loops(closed, block), []
            for row, index in zip(rows, closed, strict=True):
                drive = volts[index][block] if index in volts else np.zeros_like(row[-1])
                for other, current in forced.items():
                    drive = drive - self._ohms(index, other, block) * current[block]
                right.append(drive)
            _solve_symmetric(rows, right)
            for index, current in zip(closed, right, strict=True):
                self.currents[index][block] += current
        for index, current in forced.items():
            self.currents[index][:bins] += current

    def add_outputs(self, outputs: Mapping[Nonlinear, ComplexArray]) -> None:
        """Add the currents of varistors and the voltages of arcs."""
        volts: dict[int, ComplexArray] = {}
        forced: dict[int, ComplexArray] = {}
        for element, spectrum in outputs.items():
            for index, weight in element.weights:
                if not element.is_arc:
                    forced[index] = spectrum
                elif index in self.closed:
                    volts[index] = volts.get(index, 0) - weight * spectrum
        self.add(volts, forced)

    def distinct_pairs(self, elements: Sequence[Nonlinear]) -> tuple[list[Pair], Indices]:
        """The pairs of elements whose transfers differ, and which of them stands for each pair.

        Reciprocity and the likeness of the phases leave as few as one in six.
        """
        pairs = list(product(range(len(elements)), range(len(elements))))
        lowest = self.transfer(elements, pairs, _TELLING_BINS)
        apart = np.abs(lowest[:, None] - lowest).max(axis=2)
        first_alike = (apart <= 1e-10 * np.abs(lowest).max(axis=1)).argmax(axis=0)
        kept, which = np.unique(first_alike, return_inverse=True)
        return [pairs[k] for k in kept], which.reshape(len(elements), -1)

    def transfer(self, elements: Sequence[Nonlinear], pairs: list[Pair], bins: int) -> ComplexArray:
        """Per pair of elements, the fall in the first's input per unit of the other's output."""
        closed = sorted(self.closed)
        result = np.zeros((len(pairs), bins), complex)
        varistors = {k: e.weights[0][0] for k, e in enumerate(elements) if not e.is_arc}
        for block in _blocks(bins):
            drives = np.zeros((len(closed), len(elements), block.stop - block.start), complex)
            for drive, index in zip(drives, closed, strict=True):
                for k, element in enumerate(elements):
                    if k in varistors:
                        drive[k] = self._ohms(index, varistors[k], block)
                    else:
                        drive[k] = dict(element.weights).get(index, 0)
            currents = list(drives)
            _solve_symmetric(self._loops(closed, block), currents)
            for out, (row, column) in zip(result[:, block], pairs, strict=True):
                if row in varistors and column in varistors:
                    out[:] = self._ohms(varistors[row], varistors[column], block)
                combine = np.subtract if row in varistors else np.add
                for drive, current in zip(drives, currents, strict=True):
                    combine(out, drive[row] * current[column], out=out)
        return result

    def samples(self, meters: Meters) -> Array:
        """The twelve signals, shaped (end, input, sample)."""
        if not self.response.is_balanced:
            return self._samples_by_phase(meters)
        grid, branches, response = self.grid, self.branches, self.response
        bins = grid.output_bins
        modes = _modes([branches[index].vector for index in self.currents])
        # Per mode, the band-limited current that each port draws.
        drawn: list[dict[int, ComplexArray]] = [{} for _ in modes]
        for index, current in self.currents.items():
            limited = current[:bins] * grid.band[:bins]
            port = branches[index].port
            for ports, mode in zip(drawn, modes, strict=True):
                weight = float(mode @ branches[index].vector)
                if abs(weight) > 1e-9:
                    part = limited * weight
                    ports[port] = ports[port] + part if port in ports else part
        modal = np.empty((4, len(modes), LEAD + grid.count), np.float32)
        for k, (mode, ports) in enumerate(zip(modes, drawn, strict=True)):
            transfer = response.meters[:, :, int(sum(mode) > 0.5)]
            (port, current), *others = ports.items()
            spectra = transfer[:, port] * current
            for port, current in others:
                spectra += transfer[:, port] * current
            meters.filter(spectra, grid)
            grid.samples(spectra, modal[:, k])
        remove_repeat(modal)
        result: Array = np.multiply.outer(meters.scales, -modes.T).astype(np.float32) @ modal
        return result.reshape(2, 6, -1)

    def _samples_by_phase(self, meters: Meters) -> Array:
        grid, bins = self.grid, self.grid.output_bins
        drawn: dict[tuple[int, int], ComplexArray] = {}
        for index, current in self.currents.items():
            limited = current[:bins] * grid.band[:bins]
            port, vector = self.branches[index][:2]
            for phase, weight in enumerate(vector):
                if weight:
                    drawn[port, phase] = drawn.get((port, phase), 0) - weight * limited
        result = np.empty((4, 3, LEAD + grid.count), np.float32)
        for phase in range(3):
            transfer = self.response.meters[:, :, phase]
            first, *others = drawn
            spectra = transfer[:, *first] * drawn[first]
            for where in others:
                spectra += transfer[:, *where] * drawn[where]
            meters.filter(spectra, grid)
            grid.samples(spectra, result[:, phase])
        remove_repeat(result)
        result *= np.array(meters.scales, np.float32)[:, None, None]
        return result.reshape(2, 6, -1)


def _modes(vectors: list[Vector]) -> Array:
    """As few orthonormal modes as carry these branches' currents, since each costs four FFTs."""
    modes: list[Array] = []
    for vector in np.array(vectors, dtype=float):
        rest = vector - vector.mean()
        for mode in modes:
            rest -= mode * (mode @ rest)
        if (size := math.hypot(*rest)) > 1e-6:
            modes.append(rest / size)
    if any(abs(sum(vector)) > 1e-6 for vector in vectors):
        modes.append(np.full(3, 1 / math.sqrt(3)))
    return np.array(modes)
