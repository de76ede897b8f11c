"""The balanced circuit of a case, with every switch open.

Each end runs: source, bus, breaker, CT, trap, VT, line. Faults and switches attach at ports.
"""

import heapq
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import lru_cache
from itertools import accumulate, count
from typing import NamedTuple

from ..signals import ENDS
from .case import Case
from .events import Fault, Lightning
from .lines import Medium, Stretch, adjacent_stretch, line_ohms, source_ohms
from .plant import Adjacent, Ends, SeriesCapacitor, System, Terminal

GROUND = -1
# Two things at one spot are this far apart, which keeps each on its own side of the CT.
_APART_KM = 1e-5
# No simple fraction, so that its reflections do not coincide with the protected line's.
_DEFAULT_ADJACENT_PU = 0.43

Port = tuple[int, int]
"""Current leaves the circuit at the first node and returns at the second."""


class Rlc(NamedTuple):
    """Three parts in series; 0 farads means no capacitor."""

    ohms: float = 0
    henries: float = 0
    farads: float = 0


class Lumped(NamedTuple):
    """A three-phase element between two nodes."""

    nodes: tuple[int, int]
    aerial: Rlc
    zero: Rlc


class Run(NamedTuple):
    """A line without taps: the near and far node of one circuit, or of two coupled ones."""

    nodes: tuple[int, ...]
    medium: Medium
    length_km: float


class Source(NamedTuple):
    """An EMF behind an impedance, which is also among the circuit's elements."""

    node: int
    impedance: Rlc
    end: str
    emf_pu: float


class Meter(NamedTuple):
    """Where one relay measures."""

    voltage_node: int
    current_node: int
    elements: tuple[int, ...]
    """The CT carries what flows from `current_node` into these."""


@dataclass(frozen=True)
class Circuit:
    """All that the network's response depends on, and so the key under which it is kept."""

    elements: tuple[Lumped | Run, ...]
    sources: tuple[Source, ...]
    meters: tuple[Meter, ...]
    ports: tuple[Port, ...]


@lru_cache(maxsize=64)
def arrivals_s(circuit: Circuit, port: int, *, measured: bool) -> tuple[float, ...]:
    """The aerial delay from a port to each relay: to the foot of the front, or as measured."""
    links: dict[int, list[tuple[int, float]]] = defaultdict(list)
    paths = [(nodes, 0.0) for nodes in circuit.ports]
    for element in circuit.elements:
        delay, nodes = 0.0, element.nodes
        if isinstance(element, Run):
            medium = element.medium
            delay = element.length_km * (medium.s_per_km if measured else medium.front_s_per_km[0])
        paths += [(pair, delay) for pair in zip(nodes[::2], nodes[1::2], strict=True)]
    for (a, b), delay in paths:
        if b != GROUND:
            links[a].append((b, delay))
            links[b].append((a, delay))
    reached: dict[int, float] = {}
    queue = [(0.0, circuit.ports[port][0])]
    while queue:
        time_s, node = heapq.heappop(queue)
        if node not in reached:
            reached[node] = time_s
            for other, delay in links[node]:
                heapq.heappush(queue, (time_s + delay, other))
    # Nothing reaches a relay through its open breaker; the event itself is then its arrival.
    return tuple(reached.get(meter.current_node, 0.0) for meter in circuit.meters)


Spot = tuple[str, float]


def spot(event: Fault | Lightning) -> Spot:
    """Where an event strikes."""
    return event.place, event.location_pu


class Layout(NamedTuple):
    """The part of a case that shapes the circuit, which a sweep at one spot leaves alone."""

    system: System
    terminal: Ends
    route: tuple[Stretch, ...]
    series_capacitor: tuple[SeriesCapacitor, ...]
    circuits: int
    switched: frozenset[str]
    spots: tuple[Spot, ...]

    @classmethod
    def of(cls, case: Case) -> "Layout":
        """A case's layout."""
        return cls(
            case.system,
            case.terminal,
            case.route,
            case.series_capacitor,
            2 if case.parallel_line else 1,
            frozenset(step.device for step in case.switching),
            tuple(sorted({spot(event) for event in case.fault + case.lightning})),
        )

    def adjacent_lines(self, end: str) -> tuple[Adjacent, ...]:
        """The lines behind a bus. An event there gets an unloaded one if the case lists none."""
        listed = self.terminal[end].adjacent
        if listed or all(place != f"behind-{end}" for place, _ in self.spots):
            return listed
        length_km = sum(stretch.length_km for stretch in self.route)
        return (Adjacent(length_km=max(_DEFAULT_ADJACENT_PU * length_km, 0.01)),)


class _Builder:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.omega = 2 * math.pi * layout.system.frequency_hz
        self.line_ohms = line_ohms(layout.route, layout.system.frequency_hz)
        self.node = count().__next__
        self.elements: list[Lumped | Run] = []
        self.sources: list[Source] = []
        self.ports: dict[object, Port] = {}

    def lumped(self, a: int, b: int, parts: Rlc) -> None:
        if any(parts):
            self.elements.append(Lumped((a, b), parts, parts))

    def source(self, node: int, ohms: tuple[complex, complex], end: str) -> None:
        aerial, zero = (Rlc(z.real, z.imag / self.omega) for z in ohms)
        self.elements.append(Lumped((node, GROUND), aerial, zero))
        self.sources.append(Source(node, aerial, end, self.layout.terminal[end].emf_pu))

    def behind_switch(self, device: str, node: int) -> int:
        """The node itself, unless the case operates this device."""
        if device not in self.layout.switched:
            return node
        self.ports[device] = (node, self.node())
        return self.ports[device][1]

    def reactor(self, end: str, node: int) -> None:
        reactor = self.layout.terminal[end].reactor
        assert reactor
        node = self.behind_switch(f"reactor-{end}", node)
        ohms = self.layout.system.voltage_kv**2 / reactor.mvar
        self.lumped(node, GROUND, Rlc(ohms / reactor.quality, ohms / self.omega))
        self.lumped(node, GROUND, Rlc(farads=reactor.stray_capacitance_nf * 1e-9))

    def bus(self, end: str, terminal: Terminal) -> int:
        bus = self.node()
        self.source(bus, source_ohms(terminal, self.line_ohms), end)
        self.lumped(bus, GROUND, Rlc(farads=terminal.bus_capacitance_nf * 1e-9))
        if bank := terminal.capacitor:
            farads = bank.mvar / (self.omega * self.layout.system.voltage_kv**2)
            parts = Rlc(bank.resistance_ohm, bank.inductance_mh * 1e-3, farads)
            self.lumped(self.behind_switch(f"capacitor-{end}", bus), GROUND, parts)
        if terminal.reactor and terminal.reactor.side == "bus":
            self.reactor(end, bus)
        struck = [where for where in self.layout.spots if where[0] == f"behind-{end}"]
        for k, table in enumerate(self.layout.adjacent_lines(end)):
            self.adjacent(end, bus, table, [] if k else struck)
        return bus

    def adjacent(self, end: str, node: int, table: Adjacent, struck: list[Spot]) -> None:
        stretch = adjacent_stretch(table, self.layout.route, self.layout.system, end)
        done_km = 0.0
        for where in [*struck, None]:
            km = stretch.length_km * (where[1] if where else 1)
            near, node = node, self.node()
            self.elements.append(Run((near, node), stretch.medium, max(km - done_km, _APART_KM)))
            done_km = km
            if where:
                self.ports[where] = (node, GROUND)
        self.lumped(node, GROUND, Rlc(farads=table.bus_capacitance_nf * 1e-9))
        if table.sir is not None:
            self.source(node, (table.sir * self.line_ohms[0], table.sir * self.line_ohms[1]), end)

    def bay(self, end: str, terminal: Terminal, bus: int) -> tuple[int, int]:
        """The nodes of the CT and of the VT."""
        at_ct = self.behind_switch(f"breaker-{end}", bus)
        if terminal.breaker_open and at_ct == bus:
            at_ct = self.node()
        at_vt = at_ct
        if trap := terminal.trap:
            at_vt = self.node()
            henries = trap.inductance_mh * 1e-3
            farads = 1 / ((2e3 * math.pi * trap.tuned_khz) ** 2 * henries)
            self.lumped(at_ct, at_vt, Rlc(henries=henries))
            self.lumped(at_ct, at_vt, Rlc(trap.resistance_ohm, 0, farads))
        if terminal.ccvt:
            self.lumped(at_vt, GROUND, Rlc(farads=terminal.ccvt.stack_nf * 1e-9))
        return at_ct, at_vt

    def taps(self) -> list[tuple[float, int, str, object]]:
        """What lies along the line: km from S, order at one spot, kind, and which one."""
        total = sum(stretch.length_km for stretch in self.layout.route)
        joints = accumulate(stretch.length_km for stretch in self.layout.route[:-1])
        taps: list[tuple[float, int, str, object]] = [(km, 0, "joint", None) for km in joints]
        taps += [
            (w[1] * total, 0, w[0], w) for w in self.layout.spots if w[0] in ("line", "parallel")
        ]
        for k, bank in enumerate(self.layout.series_capacitor):
            # A fault at a bank's own spot is on the side away from the nearer end.
            taps.append((bank.location_pu * total, 1 if bank.location_pu > 0.5 else -1, "bank", k))
        for end, km, order in (("S", 0.0, -2), ("R", total, 2)):
            reactor = self.layout.terminal[end].reactor
            if reactor and reactor.side == "line":
                taps.append((km, order, "reactor", end))
        return [*sorted(taps, key=lambda tap: tap[:2]), (total, 3, "end", None)]

    def line(self, near: list[int], last: list[int]) -> None:
        """The protected line, and the parallel one if each list has a second node."""
        stretches = iter(self.layout.route)
        stretch: Stretch = next(stretches)
        done_km = 0.0
        for km, _, kind, which in self.taps():
            far = last if kind == "end" else [self.node() for _ in near]
            nodes = tuple(node for pair in zip(near, far, strict=True) for node in pair)
            self.elements.append(Run(nodes, stretch.medium, max(km - done_km, _APART_KM)))
            near, done_km = far, km
            if kind == "joint":
                stretch = next(stretches)
            elif kind == "reactor":
                self.reactor(str(which), near[0])
            elif kind == "bank":
                assert isinstance(which, int)
                bank = self.layout.series_capacitor[which]
                near = [self.node(), *far[1:]]
                self.lumped(far[0], near[0], Rlc(farads=1 / (self.omega * bank.reactance_ohm)))
                if bank.gap_kv or "bypass" in self.layout.switched:
                    self.ports["bank", which] = (far[0], near[0])
            elif kind != "end":
                self.ports[which] = (near[kind == "parallel"], GROUND)


@lru_cache(maxsize=64)
def build(layout: Layout) -> tuple[Circuit, Mapping[object, int]]:
    """The circuit, and the index of each port by its spot, its device or ("bank", k)."""
    builder = _Builder(layout)
    buses = {end: builder.bus(end, layout.terminal[end]) for end in ENDS}
    first_metered = len(builder.elements)
    bays = [builder.bay(end, layout.terminal[end], buses[end]) for end in ENDS]
    ends = zip(buses.values(), bays, strict=True)
    builder.line(*([at_vt, bus][: layout.circuits] for bus, (_, at_vt) in ends))
    meters = []
    for at_ct, at_vt in bays:
        metered = range(first_metered, len(builder.elements))
        touching = tuple(k for k in metered if at_ct in builder.elements[k].nodes[:2])
        meters.append(Meter(at_vt, at_ct, touching))
    circuit = Circuit(
        tuple(builder.elements),
        tuple(builder.sources),
        tuple(meters),
        tuple(builder.ports.values()),
    )
    return circuit, {key: k for k, key in enumerate(builder.ports)}
