"""The quick way for the commonest case: one lasting fault, and nothing else that switches.

Any fault is one or two loops that do not couple. A loop's response to a cosine depends on its
resistance and its share of ground return, but not on the phases. Its response to a sine is the
integral of that. So one set of FFTs serves every point on wave and several fault types.
"""

import math
from functools import lru_cache

import numpy as np

from ..signals import Array, ComplexArray
from .branches import Action, Nonlinear, Vector
from .circuit import Circuit
from .laplace import LEAD, Grid, inverse, remove_repeat
from .response import response_over
from .schedule import Schedule
from .sensors import Meters
from .steady import ROTATION

# Longer responses are not kept, which bounds the cache at about 60 MB.
_KEPT_SAMPLES = 60_000
_RUN = 32
_Loop = tuple[float, float]
"""Its share of ground return, and its resistance."""
_SUMS = np.triu(np.ones((_RUN, _RUN), np.float32))


def is_single_fault(schedule: Schedule) -> bool:
    """Whether `SingleFault` applies, if the circuit is balanced."""
    case = schedule.case
    return (
        len(case.fault) == len(case.events) == len(schedule.circuit.ports) == 1
        and case.fault[0].duration_ms is None
        and not (schedule.steady.moving or schedule.nonlinear)
    )


@lru_cache(maxsize=16)
def _loops(vectors: tuple[Vector, ...]) -> list[tuple[float, float, complex, Array]]:
    """Per loop: its share of ground return, its resistance over a branch's, its phasor over
    phase A's, and its phase currents per ampere as a column for each sequence network."""
    branches = np.array(vectors, dtype=float)
    # Turned so that only the first holds any zero sequence; the branches are of equal length.
    sums = branches.sum(axis=1, keepdims=True)
    coupled = len(vectors) > 1 and np.abs(sums).max() > 1e-9
    turned = np.linalg.svd(sums)[0].T @ branches if coupled else branches
    loops = []
    for vector in turned:
        unit = vector / np.linalg.norm(vector)
        share = round(float(unit.sum()) ** 2 / 3, 12)
        if share < 1:  # Balanced sources drive no loop that is all zero sequence.
            columns = [unit - unit.mean(), np.full(3, unit.mean())][: 2 if share else 1]
            scale = round(1 / float(vector @ vector), 12)
            loops.append((share, scale, complex(ROTATION @ unit), np.array(columns).T))
    return loops


def _running_sums(rows: Array, out: Array) -> None:
    """`np.cumsum` at several times its speed, as a matrix product over short runs of samples."""
    runs = rows.reshape(*rows.shape[:-1], -1, _RUN)
    firsts = runs[..., 0].copy()
    runs[..., 1:, 0] += np.cumsum(runs[..., :-1, :] @ _SUMS[0], axis=-1)
    np.matmul(runs, _SUMS, out=out.reshape(runs.shape))
    runs[..., 0] = firsts


def _loop_response(
    circuit: Circuit, grid: Grid, meters: Meters, loop: _Loop, volts: ComplexArray, out: Array
) -> None:
    """Fill `out`, per meter, with a row for each sequence network in which the loop flows."""
    response, (share, ohms) = response_over(circuit, grid), loop
    aerial, zero = response.ohms[0]
    current = inverse(aerial * (1 - share) + zero * share + ohms if share else aerial + ohms)
    current *= volts
    current *= grid.band
    # Four transforms at a time fill the processor's vectors, and more would only cost memory.
    for network in range(out.shape[1]):
        spectra = response.meters[:, 0, network] * current
        meters.filter(spectra, grid)
        grid.samples(spectra, out[:, network])


@lru_cache(maxsize=16)
def _both_phases(circuit: Circuit, grid: Grid, meters: Meters, loop: _Loop) -> Array:
    """The rows for a 1 V cosine, then their running sums."""
    count, networks = LEAD + grid.count, 2 if loop[0] else 1
    rows = np.empty((4, 2 * networks, -(-count // _RUN) * _RUN), np.float32)
    rows[..., count:] = 0
    _loop_response(circuit, grid, meters, loop, grid.cosine, rows[:, :networks, :count])
    _running_sums(rows[:, :networks], rows[:, networks:])
    remove_repeat(rows[:, :networks])
    return rows[..., :count]


class SingleFault:
    """Gives what `Transient` would."""

    def __init__(self, schedule: Schedule, grid: Grid) -> None:
        self.schedule, self.grid = schedule, grid
        self.start_s, self.end_s = 0.0, (grid.count - 1) / grid.rate_hz
        self.outputs: dict[Nonlinear, ComplexArray] = {}
        self.absorbed: dict[Nonlinear, tuple[Array, Array]] = {}
        self.done = schedule.actions
        self.waiting: list[Action] = []

    def samples(self, meters: Meters) -> Array:
        """The twelve signals, shaped (end, input, sample)."""
        schedule, grid = self.schedule, self.grid
        circuit, peak = schedule.circuit, math.sqrt(2) * complex(schedule.steady.phasors[4, 0])
        weights: dict[_Loop, Array] = {}
        parts = []
        for share, scale, turn, columns in _loops(tuple(b.vector for b in schedule.branches)):
            drive, loop = peak * turn, (share, scale * schedule.branches[0].parts.ohms)
            if grid.count <= _KEPT_SAMPLES:
                # The trapezoidal integral is the running sum less half of the latest sample.
                sums = drive.real * 2 * math.pi * grid.power_hz / grid.rate_hz
                weight = np.hstack([columns * (drive.imag - sums / 2), columns * sums])
                weights[loop] = weights.get(loop, 0) + weight
            else:
                rows = np.empty((4, columns.shape[1], LEAD + grid.count), np.float32)
                _loop_response(circuit, grid, meters, loop, grid.sine(drive), rows)
                remove_repeat(rows)
                parts.append((columns, rows))
        parts += [(w, _both_phases(circuit, grid, meters, loop)) for loop, w in weights.items()]
        first, *others = (
            np.multiply.outer(meters.scales, -weight).astype(np.float32) @ rows
            for weight, rows in parts
        )
        for other in others:
            first += other
        result: Array = first.reshape(2, 6, -1)
        return result
