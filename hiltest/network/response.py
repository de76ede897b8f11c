"""How the two sequence networks answer a current drawn at each port.

Arrays have the aerial network in row 0 and the zero-sequence network in row 1.
"""

import math
from collections import defaultdict
from collections.abc import Mapping, Sequence
from functools import lru_cache, partial
from itertools import combinations
from operator import mul
from typing import Any

import numpy as np

from ..signals import Array, ComplexArray
from .circuit import GROUND, Circuit, Lumped, Port, Rlc, Run
from .laplace import Grid, Smooth, inverse
from .lines import Medium

_KEPT_BYTES = 6e6
_SEQUENCES = np.array([np.eye(3) - 1 / 3, np.full((3, 3), 1 / 3)])
# An admittance between two of an element's own terminals, or from one to GROUND.
Stamp = tuple[int, int, ComplexArray]


class Response:
    """Per ampere injected at a port; the last two axes are sequence and frequency."""

    def __init__(self, ports: int, bins: int, metered_bins: int, kind: type[Any]) -> None:
        self.ohms: ComplexArray = np.empty((ports * (ports + 1) // 2, 2, bins), kind)
        """[`_pair` of ports]: the voltage across the later one. The circuit is reciprocal."""
        self.meters: ComplexArray = np.empty((4, ports, 2, metered_bins), kind)
        """[meter, injected port]: V at S, I at S, V at R, I at R."""

    def between(
        self, port: int, vector: Sequence[float], other: int, along: Sequence[float], bins: slice
    ) -> ComplexArray:
        """The impedance between two branches, each a port and the weights of its phases."""
        aerial, zero = self.ohms[_pair(max(port, other), min(port, other)), :, bins]
        common = sum(vector) * sum(along) / 3
        result: ComplexArray = aerial * (math.fsum(map(mul, vector, along)) - common)
        if abs(common) > 1e-9:
            result += zero * common
        return result

    def in_phases(self) -> ComplexArray:
        """[frequency, row, phase, injected port, phase]. Rows are the meters, then the ports."""
        ports = range(self.meters.shape[1])
        ohms = self.ohms[[[_pair(max(a, b), min(a, b)) for b in ports] for a in ports]]
        table = np.concatenate([self.meters, ohms])
        return np.asarray(np.einsum("rcnf,npq->frpcq", table, _SEQUENCES))


def _pair(later: int, earlier: int) -> int:
    return later * (later + 1) // 2 + earlier


def impedance(parts: Rlc, s: ComplexArray) -> ComplexArray:
    """The impedance of three parts in series."""
    result = s * parts.henries + parts.ohms
    return result + inverse(s * parts.farads) if parts.farads else result


def _wave_rows(medium: Medium, s: ComplexArray) -> Array:
    """Per mode: attenuation and turns of phase per km, and the surge admittance's two parts."""
    ohms, farads = medium.constants(s)
    slowness = np.sqrt(ohms / s * farads[:, None])
    gamma, surge = slowness * s, farads[:, None] / slowness
    return np.concatenate([gamma.real, gamma.imag / (2 * math.pi), surge.real, surge.imag])


class _Waves:
    """One medium over a block of frequencies."""

    def __init__(self, rows: Array, like: ComplexArray) -> None:
        nepers, self.turns, conductance, susceptance = rows.reshape(4, -1, len(like))
        self.nepers = nepers.astype(like.real.dtype)
        self.surge = np.empty(nepers.shape, like.dtype)
        self.surge.real, self.surge.imag = conductance, susceptance

    def pi(self, length_km: float) -> tuple[ComplexArray, ComplexArray]:
        """The series and shunt admittances of the exact pi section, per mode."""
        # Whole turns go in double precision, which leaves an angle that single precision holds.
        turns = self.turns * -length_km
        turns -= np.rint(turns)
        angle = turns.astype(self.nepers.dtype, copy=False)
        angle *= 2 * math.pi
        size = np.exp(np.maximum(self.nepers * -length_km, -30))
        passed = np.empty_like(self.surge)
        np.multiply(size, np.cos(angle), out=passed.real)
        np.multiply(size, np.sin(angle), out=passed.imag)
        lost = 1 - passed
        common = inverse(lost * (1 + passed))
        common *= self.surge
        passed *= common
        passed += passed
        lost *= lost
        lost *= common
        return passed, lost


def _stamps(element: Lumped | Run, s: ComplexArray, waves: Mapping[Medium, _Waves]) -> list[Stamp]:
    if isinstance(element, Lumped):
        far = GROUND if element.nodes[1] == GROUND else 1
        if not (element.aerial.ohms or element.aerial.henries):
            return [(0, far, (s * element.aerial.farads)[None])]
        sequences = dict.fromkeys((element.aerial, element.zero))
        return [(0, far, inverse(np.array([impedance(parts, s) for parts in sequences])))]
    series, shunt = waves[element.medium].pi(element.length_km)
    if len(element.nodes) == 2:
        return [(0, 1, series), (0, GROUND, shunt), (1, GROUND, shunt)]
    # Two circuits: mode 1 flows alike in both, and mode 2 round the loop between them.
    along, diagonal = (series[:2] + series[::2]) / 2, (series[:2] - series[::2]) / 2
    across = (shunt[::2] - shunt[:2]) / 2 - diagonal
    links = [(0, 1, along), (2, 3, along), (0, 3, diagonal), (2, 1, diagonal)]
    return [*links, (0, 2, across), (1, 3, across), *((k, GROUND, shunt[:2]) for k in range(4))]


def _add(table: dict[int, Any], key: int, value: Any) -> None:
    table[key] = table[key] + value if key in table else value


class _Factors:
    """Nodal equations, eliminated by star-mesh steps: a short line then cancels no digits."""

    def __init__(self, links: dict[int, dict[int, ComplexArray]], last: set[int]) -> None:
        self.steps: list[tuple[int, ComplexArray, dict[int, ComplexArray]]] = []
        while links:
            node = min(links, key=lambda n: (len(links[n]), n in last))
            star = links.pop(node)
            first, *others = star.values()
            ohms = inverse(sum(others, first))
            shares: dict[int, ComplexArray] = {
                other: y * ohms for other, y in star.items() if other != GROUND
            }
            for other, share in shares.items():
                del links[other][node]
                if GROUND in star:
                    _add(links[other], GROUND, share * star[GROUND])
            for a, b in combinations(shares, 2):
                _add(links[a], b, shares[a] * star[b])
                links[b][a] = links[a][b]
            self.steps.append((node, ohms, shares))

    def voltages(self, port: Port) -> dict[int, Any]:
        """Node voltages for one ampere into the port's first node."""
        currents: dict[int, Any] = {port[0]: 1, port[1]: -1}
        for node, _, shares in self.steps:
            if node in currents:
                for other, share in shares.items():
                    _add(currents, other, share * currents[node])
        volts: dict[int, Any] = {GROUND: 0}
        for node, ohms, shares in reversed(self.steps):
            terms = [share * volts[other] for other, share in shares.items()]
            if node in currents:
                terms.append(ohms * currents[node])
            volts[node] = sum(terms[1:], terms[0]) if terms else 0
        return volts


def _solve_block(
    circuit: Circuit,
    ports: Sequence[Port],
    s: ComplexArray,
    rows: Mapping[Medium, Array],
    out: Response,
    bins: slice,
) -> None:
    waves = {medium: _Waves(values, s) for medium, values in rows.items()}
    stamps = [_stamps(element, s, waves) for element in circuit.elements]
    links: dict[int, dict[int, ComplexArray]] = defaultdict(dict)
    for element, own in zip(circuit.elements, stamps, strict=True):
        nodes = (*element.nodes, GROUND)
        for i, j, y in own:
            a, b = nodes[i], nodes[j]
            if a != b:
                _add(links[a], b, y)
                if b != GROUND:
                    links[b][a] = links[a][b]
    factors = _Factors(dict(links), {node for port in ports for node in port})

    def across(volts: dict[int, Any], a: int, b: int) -> Any:
        return volts[a] if b == GROUND else volts[a] - volts[b]

    for column, port in enumerate(ports):
        volts = factors.voltages(port)
        for row, nodes in enumerate(ports[column:], column):
            out.ohms[_pair(row, column), ..., bins] = across(volts, *nodes)
        meters = out.meters[:, column, ..., bins]
        for row, meter in enumerate(circuit.meters if meters.size else ()):
            flows: list[Any] = [-1] * (column in meter.ports)
            for k in meter.elements:
                nodes = (*circuit.elements[k].nodes, GROUND)
                own_end = nodes.index(meter.current_node)
                flows += [
                    y * across(volts, meter.current_node, nodes[j if i == own_end else i])
                    for i, j, y in stamps[k]
                    if own_end in (i, j)
                ]
            for k, value in enumerate((volts[meter.voltage_node], sum(flows[1:], flows[0]))):
                meters[2 * row + k] = value[..., : meters.shape[-1]] if np.ndim(value) else value


def _media(circuit: Circuit) -> set[Medium]:
    return {element.medium for element in circuit.elements if isinstance(element, Run)}


def response_at(circuit: Circuit, ports: Sequence[Port], s: ComplexArray) -> Response:
    """The response at a few frequencies."""
    out = Response(len(ports), len(s), len(s), np.complex128)
    rows = {medium: _wave_rows(medium, s) for medium in _media(circuit)}
    _solve_block(circuit, ports, s, rows, out, slice(None))
    return out


def _response_over(circuit: Circuit, grid: Grid) -> Response:
    out = Response(len(circuit.ports), grid.bins, grid.output_bins, grid.complex_type)
    smooth = {medium: Smooth(grid, partial(_wave_rows, medium)) for medium in _media(circuit)}
    for block, kind in grid.blocks():
        rows = {medium: table.over(block) for medium, table in smooth.items()}
        _solve_block(circuit, circuit.ports, grid.s[block].astype(kind), rows, out, block)
    return out


_kept_response = lru_cache(maxsize=8)(_response_over)


def response_bytes(circuit: Circuit, grid: Grid) -> int:
    """The memory that `response_over` fills."""
    ports = len(circuit.ports)
    values = _pair(ports, 0) * grid.bins + 4 * ports * grid.output_bins
    return values * 2 * np.dtype(grid.complex_type).itemsize


def response_over(circuit: Circuit, grid: Grid) -> Response:
    """The response at every bin. All faults at one spot share it, so never change it."""
    small = response_bytes(circuit, grid) < _KEPT_BYTES
    return (_kept_response if small else _response_over)(circuit, grid)
