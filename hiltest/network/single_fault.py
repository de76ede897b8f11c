"""The quick way for the commonest case: one lasting fault, and nothing else that switches.

Any fault is one or two loops that do not couple. A loop's response to a cosine depends on its
resistance and its share of ground return, but not on the phases. Its response to a sine is the
integral of that. So one set of FFTs serves every point on wave and several fault types.
"""

import math
from functools import lru_cache

import numpy as np

from ..signals import Array
from .circuit import Circuit
from .laplace import LEAD, Grid, remove_repeat
from .response import response_over
from .schedule import Action, Schedule, Vector
from .sensors import Meters
from .steady import ROTATION

# Longer responses are not kept, which bounds the cache at about 60 MB.
_KEPT_SAMPLES = 60_000
_RUN = 32
_SUMS = np.triu(np.ones((_RUN, _RUN), np.float32))


def is_single_fault(schedule: Schedule) -> bool:
    """Whether `SingleFault` applies."""
    case = schedule.case
    return (
        len(case.fault) == len(case.events) == len(schedule.circuit.ports) == 1
        and case.fault[0].duration_ms is None
        and not schedule.steady.moving
    )


@lru_cache(maxsize=16)
def _loops(vectors: tuple[Vector, ...]) -> list[tuple[float, float, complex, Array]]:
    """Per loop: its share of ground return, its resistance over a branch's, its phasor over
    phase A's, and its phase currents per ampere as a column for each sequence network."""
    branches = np.array(vectors, dtype=float)
    # Turned so that only the first holds any zero sequence; the branches are of equal length.
    sums = branches.sum(axis=1, keepdims=True)
    turned = np.linalg.svd(sums)[0].T @ branches if np.abs(sums).max() > 1e-9 else branches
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
    circuit: Circuit, grid: Grid, meters: Meters, share: float, ohms: float
) -> Array:
    """Per meter, a row per sequence network for a 1 V cosine, then the running sums of those."""
    response, networks = response_over(circuit, grid), 2 if share else 1
    aerial, zero = response.ohms[0, 0]
    loop = aerial * (1 - share) + zero * share + ohms if share else aerial + ohms
    current = np.reciprocal(loop, out=loop)
    current *= grid.cosine
    current *= grid.band
    count = LEAD + grid.count
    rows = np.empty((4, 2 * networks, -(-count // _RUN) * _RUN), np.float32)
    rows[..., count:] = 0
    # Four transforms at a time fill the processor's vectors, and more would only cost memory.
    for network in range(networks):
        spectra = response.meters[:, 0, network] * current
        meters.filter(spectra, grid)
        grid.samples(spectra, rows[:, network, :count])
    _running_sums(rows[:, :networks], rows[:, networks:])
    remove_repeat(rows[:, :networks])
    return rows[..., :count]


_kept_loop_response = lru_cache(maxsize=16)(_loop_response)


class SingleFault:
    """Gives what `Transient` would."""

    def __init__(self, schedule: Schedule, grid: Grid, actions: list[Action]) -> None:
        self.schedule, self.grid = schedule, grid
        self.done = actions
        self.waiting: list[Action] = []

    def samples(self, meters: Meters) -> Array:
        """The twelve signals, shaped (end, input, sample)."""
        schedule, grid = self.schedule, self.grid
        peak = math.sqrt(2) * complex(schedule.steady.phasors[4])
        step = 2 * math.pi * schedule.steady.hz / grid.rate_hz
        weights: dict[tuple[float, float], Array] = {}
        for share, scale, turn, columns in _loops(tuple(b.vector for b in schedule.branches)):
            drive = peak * turn
            # The trapezoidal integral is the running sum less half of the latest sample.
            sums = drive.real * step
            weight = np.hstack([columns * (drive.imag - sums / 2), columns * sums])
            key = (share, scale * schedule.branches[0].parts.ohms)
            weights[key] = weights.get(key, 0) + weight
        find = _kept_loop_response if grid.count <= _KEPT_SAMPLES else _loop_response
        first, *others = (
            np.multiply.outer(meters.scales, -weight).astype(np.float32)
            @ find(schedule.circuit, grid, meters, *key)
            for key, weight in weights.items()
        )
        for other in others:
            first += other
        result: Array = first.reshape(2, 6, -1)
        return result
