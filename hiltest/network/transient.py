"""Switching by superposition.

Closing a branch adds a source that cancels the voltage across it from then on; opening adds
one that cancels its current. The circuit never changes, so its response serves every step.
"""

import cmath
import math
from collections.abc import Mapping, Sequence
from operator import mul
from typing import Literal

import numpy as np

from ..signals import Array, ComplexArray
from .laplace import LEAD, Grid, remove_repeat
from .response import impedance, response_over
from .schedule import Action, Schedule, Vector
from .sensors import Meters
from .shapes import double_exponential

_BLOCK = 8192
_ORDER = {"close": 0, "cut": 1, "stroke": 2}


def _solve_symmetric(rows: list[list[ComplexArray]], right: list[ComplexArray]) -> None:
    """Solve in place at every frequency from the lower triangle. Passive, so without pivots."""
    size = len(rows)
    for k in range(size):
        inverse = np.reciprocal(rows[k][k])
        column = [rows[i][k] for i in range(k + 1, size)]
        for i in range(k + 1, size):
            rows[i][k] = rows[i][k] * inverse
            right[i] = right[i] - rows[i][k] * right[k]
            for j in range(k + 1, i + 1):
                rows[i][j] = rows[i][j] - rows[i][k] * column[j - k - 1]
        right[k] = right[k] * inverse
    for k in reversed(range(size)):
        for i in range(k + 1, size):
            right[k] = right[k] - rows[i][k] * right[i]


class Transient:
    """The departure from the load flow on one grid, after a schedule's actions."""

    def __init__(self, schedule: Schedule, grid: Grid, actions: Sequence[Action]) -> None:
        self.schedule, self.grid = schedule, grid
        self.response = response_over(schedule.circuit, grid)
        self.closed = set(schedule.closed)
        self.currents: dict[int, ComplexArray] = {}
        self.done: list[Action] = []
        """What happened, each at its own instant."""
        self.waiting = list(actions)
        """What had not happened by the end of the grid."""
        now_s, end_s = 0.0, (grid.count - 1) / grid.rate_hz
        while self.waiting:
            due = self._soonest(now_s)
            first = min(due.values(), key=lambda action: (action.time_s, _ORDER[action.kind]))
            if first.time_s >= end_s:
                break
            now_s = first.time_s
            chosen = [
                k
                for k, action in due.items()
                if action is first
                or (action.kind == first.kind == "close" and action.time_s == now_s)
            ]
            self.waiting = [action for k, action in enumerate(self.waiting) if k not in chosen]
            self._apply([due[k] for k in chosen])

    def _soonest(self, now_s: float) -> dict[int, Action]:
        """The waiting actions that might be next, by index, each at its instant."""
        due: dict[int, Action] = {}
        for k, action in sorted(enumerate(self.waiting), key=lambda pair: pair[1].time_s):
            if any(other.time_s < action.time_s for other in due.values()):
                break
            due[k] = self._due(action, now_s)
        return due

    def _due(self, action: Action, now_s: float) -> Action:
        """An action at its instant as things stand, which is infinity if it never comes."""
        if action.kind in _ORDER:
            return action
        branch, closed = action.branch, action.branch in self.closed
        after_s = max(action.time_s, now_s)
        if action.kind == "open" and not closed:
            return Action("cut", branch, after_s)
        kind: Literal["close", "cut"] = "cut" if action.kind == "open" else "close"
        rate_hz = self.grid.rate_hz
        first = math.floor(after_s * rate_hz)
        if (action.kind == "gap" and closed) or first >= self.grid.count - 1:
            return Action(kind, branch, math.inf)
        time_s = np.arange(first, self.grid.count) / rate_hz
        values = self.schedule.steady.wave(np.array(self._phasor(branch)), time_s)
        values += self._departure(branch)[first : self.grid.count]
        if action.kind == "gap":
            values = action.level_v - np.abs(values)
            if values[0] <= 0:
                return Action(kind, branch, after_s)
        crossed = np.flatnonzero(values[:-1] * values[1:] <= 0)
        if not len(crossed):
            return Action(kind, branch, math.inf)
        k = crossed[0]
        share = values[k] / (values[k] - values[k + 1]) if values[k] else 0
        return Action(kind, branch, max(after_s, float(time_s[k] + share / rate_hz)))

    def _phasor(self, index: int) -> complex:
        """The pre-fault part of a branch's current if it is closed, or else of its voltage."""
        if (index in self.closed) != (index in self.schedule.closed):
            return 0j
        branch = self.schedule.branches[index]
        return complex(self.schedule.steady.phasors[4 + branch.port]) * branch.rotation

    def _departure(self, index: int) -> Array:
        """The rest of it, as samples."""
        grid, steady, branch = self.grid, self.schedule.steady, self.schedule.branches[index]
        spectrum = np.zeros(grid.bins, complex)
        if index in self.closed:
            spectrum += self.currents.get(index, 0)
        else:
            for other, current in self.currents.items():
                spectrum -= self._ohms(index, other, slice(None)) * current
        result = grid.signal(spectrum)
        if steady.moving and (index in self.closed) == (index in self.schedule.closed):
            time_s = np.arange(grid.size) / grid.rate_hz
            result += steady.wave(steady.drift(4 + branch.port, time_s) * branch.rotation, time_s)
        return result

    def _from(self, index: int, time_s: float) -> ComplexArray:
        """The transform of a branch's current or voltage from an instant on."""
        steady = self.schedule.steady
        phasor = self._phasor(index) * cmath.exp(2j * math.pi * steady.hz * time_s)
        result = self.grid.sine(math.sqrt(2) * phasor)
        if time_s:
            result *= self.grid.delay(time_s)
        if self.currents or steady.moving:
            result += self.grid.switched_on(self._departure(index), time_s)
        return result

    def _ohms(self, row: int, column: int, block: slice) -> ComplexArray:
        """The circuit's impedance between two branches."""
        a, b = self.schedule.branches[row], self.schedule.branches[column]
        aerial, zero = self.response.ohms[a.port, b.port, :, block]
        common = sum(a.vector) * sum(b.vector) / 3
        result: ComplexArray = aerial * (math.fsum(map(mul, a.vector, b.vector)) - common)
        if abs(common) > 1e-9:
            result += zero * common
        return result

    def _apply(self, actions: list[Action]) -> None:
        first = actions[0]
        if first.stroke:
            stroke = first.stroke
            tail_s, front_s, scale = double_exponential(stroke.front_us, stroke.tail_us)
            shape = 1 / (self.grid.s + 1 / tail_s) - 1 / (self.grid.s + 1 / front_s)
            drawn = -1e3 * stroke.peak_ka * scale * shape * self.grid.delay(first.time_s)
            self._step({}, {first.branch: drawn})
        elif first.kind == "cut":
            if first.branch not in self.closed:
                return
            current = -self._from(first.branch, first.time_s)
            self.closed.remove(first.branch)
            self._step({}, {first.branch: current})
        else:
            actions = [action for action in actions if action.branch not in self.closed]
            if not actions:
                return
            volts = {action.branch: self._from(action.branch, first.time_s) for action in actions}
            self.closed.update(volts)
            self._step(volts, {})
        self.done += actions

    def _step(self, volts: Mapping[int, ComplexArray], forced: Mapping[int, ComplexArray]) -> None:
        """Add the currents that sources in closed branches, and forced currents, give rise to."""
        grid, closed = self.grid, sorted(self.closed)
        added = {index: np.empty(grid.bins, complex) for index in closed}
        for start in range(0, grid.bins, _BLOCK):
            block = slice(start, start + _BLOCK)
            rows = [
                [self._ohms(i, j, block) for j in closed[: k + 1]] for k, i in enumerate(closed)
            ]
            right = []
            for row, index in zip(rows, closed, strict=True):
                parts = self.schedule.branches[index].parts
                row[-1] += impedance(parts, grid.s[block]) if parts.henries else parts.ohms
                drive = volts[index][block] if index in volts else np.zeros_like(row[-1])
                for other, current in forced.items():
                    drive = drive - self._ohms(index, other, block) * current[block]
                right.append(drive)
            _solve_symmetric(rows, right)
            for index, current in zip(closed, right, strict=True):
                added[index][block] = current
        for index, current in (*added.items(), *forced.items()):
            if index in self.currents:
                current = current + self.currents[index]
            self.currents[index] = current

    def samples(self, meters: Meters) -> Array:
        """The twelve signals, shaped (end, input, sample)."""
        grid, branches = self.grid, self.schedule.branches
        modes = _modes([branches[index].vector for index in self.currents])
        # Per mode, the band-limited current that each port draws.
        drawn: list[dict[int, ComplexArray]] = [{} for _ in modes]
        for index, current in self.currents.items():
            limited = current * grid.band
            port = branches[index].port
            for ports, mode in zip(drawn, modes, strict=True):
                weight = mode @ branches[index].vector
                if abs(weight) > 1e-9:
                    part = limited * weight
                    ports[port] = ports[port] + part if port in ports else part
        spectra = np.empty((4, len(modes), grid.bins), complex)
        for k, (mode, ports) in enumerate(zip(modes, drawn, strict=True)):
            transfer = self.response.meters[:, :, int(sum(mode) > 0.5)]
            (port, current), *others = ports.items()
            np.multiply(transfer[:, port], current, out=spectra[:, k])
            for port, current in others:
                spectra[:, k] += transfer[:, port] * current
        meters.filter(spectra, grid)
        modal = np.empty((4, len(modes), LEAD + grid.count), np.float32)
        grid.samples(spectra, modal)
        remove_repeat(modal)
        result: Array = np.multiply.outer(meters.scales, -modes.T).astype(np.float32) @ modal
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
