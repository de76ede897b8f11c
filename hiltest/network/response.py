"""How the circuit answers a current drawn at each port.

A balanced circuit is solved as two sequence networks, and any other over its phases.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial, reduce
from itertools import combinations
from operator import mul
from typing import Any

import numpy as np

from ..signals import ComplexArray
from .circuit import GROUND, Circuit, Lumped, Port, Rlc, Run
from .laplace import Grid, Smooth, inverse
from .lines import Medium, Untransposed
from .phase_algebra import as_matrix, inverted, minus, plus, times, transposed
from .propagation import Stamp, Waves, mode_count, wave_rows

_KEPT_BYTES = 10e6
# Matrices are worked through in runs of this many bins, which fit the processor's cache.
_MATRIX_BINS = 2048
_SEQUENCES = np.array([np.eye(3) - 1 / 3, np.full((3, 3), 1 / 3)])


class Response:
    """Per ampere injected at a port. The last axes are those of `phase_algebra`."""

    def __init__(
        self, circuit: Circuit, ports: int, bins: tuple[int, int], kind: type[Any]
    ) -> None:
        self.is_balanced = circuit.is_balanced
        shape = (2,) if self.is_balanced else (3, 3)
        self.ohms: ComplexArray = np.empty((_pair(ports, 0), *shape, bins[0]), kind)
        """[`_pair` of ports]: the voltage across the later one. The circuit is reciprocal."""
        self.meters: ComplexArray = np.empty((4, ports, *shape, bins[1]), kind)
        """[meter, injected port]: V at S, I at S, V at R, I at R."""

    def store(self, out: ComplexArray, value: Any) -> None:
        """Fill a part of either table."""
        if not self.is_balanced:
            value = as_matrix(value)
        out[:] = value if isinstance(value, int) else value[..., : out.shape[-1]]

    def between(
        self, port: int, vector: Sequence[float], other: int, along: Sequence[float], bins: slice
    ) -> ComplexArray:
        """The impedance between two branches, each a port and the weights of its phases."""
        if port < other:
            return self.between(other, along, port, vector, bins)
        ohms = self.ohms[_pair(port, other), ..., bins]
        if not self.is_balanced:
            return weighted(ohms.reshape(9, -1), [a * b for a in vector for b in along])
        common = sum(vector) * sum(along) / 3
        return weighted(ohms, [math.fsum(map(mul, vector, along)) - common, common])

    def in_phases(self) -> ComplexArray:
        """[frequency, row, phase, injected port, phase]. Rows are the meters, then the ports."""
        ports = range(self.meters.shape[1])
        ohms = self.ohms[[[_pair(max(a, b), min(a, b)) for b in ports] for a in ports]]
        if self.is_balanced:
            table = np.concatenate([self.meters, ohms])
            return np.asarray(np.einsum("rcnf,npq->frpcq", table, _SEQUENCES))
        earlier = np.triu_indices(len(ports), 1)
        ohms[earlier] = ohms[earlier].swapaxes(1, 2)
        return np.concatenate([self.meters, ohms]).transpose(4, 0, 2, 1, 3)


def _pair(later: int, earlier: int) -> int:
    return later * (later + 1) // 2 + earlier


def weighted(rows: ComplexArray, weights: Sequence[float]) -> ComplexArray:
    """A sum of rows, most of whose weights are zero."""
    terms = [row * w for row, w in zip(rows, weights, strict=True) if abs(w) > 1e-9]
    return np.asarray(sum(terms[1:], terms[0]) if terms else np.zeros_like(rows[0]))


def impedance(parts: Rlc, s: ComplexArray) -> ComplexArray:
    """The impedance of three parts in series."""
    result = s * parts.henries + parts.ohms
    return result + inverse(s * parts.farads) if parts.farads else result


def _stamps(element: Lumped | Run, s: ComplexArray, waves: Mapping[Medium, Waves]) -> list[Stamp]:
    if isinstance(element, Run):
        return waves[element.medium].stamps(element)
    far = GROUND if element.nodes[1] == GROUND else 1
    if not (element.aerial.ohms or element.aerial.henries):
        return [(0, far, (s * element.aerial.farads)[None])]
    sequences = dict.fromkeys((element.aerial, element.zero))
    return [(0, far, inverse(np.array([impedance(parts, s) for parts in sequences])))]


def _add(table: dict[int, Any], key: int, value: Any) -> None:
    table[key] = plus(table[key], value) if key in table else value


class _Factors:
    """Nodal equations, eliminated by star-mesh steps: a short line then cancels no digits."""

    def __init__(self, links: dict[int, dict[int, ComplexArray]], last: set[int]) -> None:
        self.steps: list[tuple[int, ComplexArray, dict[int, ComplexArray]]] = []
        while links:
            node = min(links, key=lambda n: (len(links[n]), n in last))
            star = links.pop(node)
            ohms = inverted(reduce(plus, star.values()))
            shares = {other: times(ohms, y) for other, y in star.items() if other != GROUND}
            for other, share in shares.items():
                del links[other][node]
                if GROUND in star:
                    _add(links[other], GROUND, times(transposed(share), star[GROUND]))
            for a, b in combinations(shares, 2):
                _add(links[a], b, times(transposed(shares[a]), star[b]))
                links[b][a] = transposed(links[a][b])
            self.steps.append((node, ohms, shares))

    def voltages(self, port: Port) -> dict[int, Any]:
        """Node voltages for one ampere into the port's first node."""
        currents: dict[int, Any] = {port[0]: 1, port[1]: -1}
        for node, _, shares in self.steps:
            if node in currents:
                for other, share in shares.items():
                    _add(currents, other, times(transposed(share), currents[node]))
        volts: dict[int, Any] = {GROUND: 0}
        for node, ohms, shares in reversed(self.steps):
            terms = [times(share, volts[other]) for other, share in shares.items()]
            if node in currents:
                terms.append(times(ohms, currents[node]))
            volts[node] = reduce(plus, terms) if terms else 0
        return volts


def _solve_block(
    circuit: Circuit,
    ports: Sequence[Port],
    s: ComplexArray,
    waves: Mapping[Medium, Waves],
    out: Response,
    bins: slice,
) -> None:
    # Elements that differ only in their nodes, as at two like ends, are worked out once.
    kinds = [
        (element.nodes[-1] == GROUND, len(element.nodes), *element[1:])
        for element in circuit.elements
    ]
    alike = dict(zip(kinds, circuit.elements, strict=True))
    by_kind = {kind: _stamps(element, s, waves) for kind, element in alike.items()}
    stamps = [by_kind[kind] for kind in kinds]
    links: dict[int, dict[int, ComplexArray]] = defaultdict(dict)
    for element, own in zip(circuit.elements, stamps, strict=True):
        nodes = (*element.nodes, GROUND)
        for i, j, y in own:
            a, b = nodes[i], nodes[j]
            if a != b:
                _add(links[a], b, y)
                if b != GROUND:
                    links[b][a] = transposed(links[a][b])
    factors = _Factors(dict(links), {node for port in ports for node in port})

    def across(volts: dict[int, Any], a: int, b: int) -> Any:
        return volts[a] if b == GROUND else minus(volts[a], volts[b])

    for column, port in enumerate(ports):
        volts = factors.voltages(port)
        for row, nodes in enumerate(ports[column:], column):
            out.store(out.ohms[_pair(row, column), ..., bins], across(volts, *nodes))
        meters = out.meters[:, column, ..., bins]
        for row, meter in enumerate(circuit.meters if meters.size else ()):
            flows: list[Any] = [-1] * (column in meter.ports)
            for k in meter.elements:
                nodes = (*circuit.elements[k].nodes, GROUND)
                own_end = nodes.index(meter.current_node)
                for i, j, y in stamps[k]:
                    if own_end in (i, j):
                        drop = across(volts, meter.current_node, nodes[j if i == own_end else i])
                        flows.append(times(y if i == own_end else transposed(y), drop))
            out.store(meters[2 * row], volts[meter.voltage_node])
            out.store(meters[2 * row + 1], reduce(plus, flows))


def response_at(circuit: Circuit, ports: Sequence[Port], s: ComplexArray) -> Response:
    """The response at a few frequencies."""
    out = Response(circuit, len(ports), (len(s), len(s)), np.complex128)
    waves = {}
    for medium in circuit.media:
        rows, modes = wave_rows(medium, s), mode_count(medium)
        waves[medium] = Waves(medium, rows[:modes], rows[modes:], s)
    _solve_block(circuit, ports, s, waves, out, slice(None))
    return out


def _wave_table(medium: Medium, grid: Grid) -> Smooth:
    # Where two modes of an untransposed line come close, their shapes change quickly.
    checked = slice(2 * medium.wires, None) if isinstance(medium, Untransposed) else slice(0)
    return Smooth(grid, partial(wave_rows, medium), checked)


def _response_over(circuit: Circuit, grid: Grid) -> Response:
    out = Response(circuit, len(circuit.ports), (grid.bins, grid.output_bins), grid.complex_type)
    smooth = {medium: _wave_table(medium, grid) for medium in circuit.media}
    for block, kind in grid.blocks():
        rows = {
            medium: (
                table.over(block, slice(mode_count(medium))),
                table.over(block, slice(mode_count(medium), None), single=kind is np.complex64),
            )
            for medium, table in smooth.items()
        }
        step = grid.bins if out.is_balanced else _MATRIX_BINS
        for first in range(block.start, block.stop, step):
            bins = slice(first, min(first + step, block.stop))
            s, part = grid.s[bins].astype(kind), slice(first - block.start, bins.stop - block.start)
            waves = {
                m: Waves(m, turns[:, part], rest[:, part], s) for m, (turns, rest) in rows.items()
            }
            _solve_block(circuit, circuit.ports, s, waves, out, bins)
    return out


_kept_response = lru_cache(maxsize=8)(_response_over)


def response_bytes(circuit: Circuit, grid: Grid) -> int:
    """The memory that `response_over` fills."""
    ports = len(circuit.ports)
    values = _pair(ports, 0) * grid.bins + 4 * ports * grid.output_bins
    return values * (2 if circuit.is_balanced else 9) * np.dtype(grid.complex_type).itemsize


def response_over(circuit: Circuit, grid: Grid) -> Response:
    """The response at every bin. All faults at one spot share it, so never change it."""
    small = response_bytes(circuit, grid) < _KEPT_BYTES
    return (_kept_response if small else _response_over)(circuit, grid)
