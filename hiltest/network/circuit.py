"""The circuit of a case, with every switch open.

Each end runs: source, bus, breaker, CT, trap, VT, line. Faults and switches attach at ports.
"""

import cmath
import heapq
import math
from collections import defaultdict
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import accumulate, count
from typing import Any, NamedTuple

from ..signals import ENDS
from .case import Case
from .events import Fault, Lightning
from .lines import Medium, Stretch, Untransposed, adjacent_stretch, line_ohms, source_ohms
from .plant import Adjacent, Ends, SeriesCapacitor, System, Tap, Terminal

GROUND = -1
# Two things at one spot are this far apart, which keeps each on its own side of the CT.
_APART_KM = 1e-5
# No simple fraction, so that its reflections do not coincide with the protected line's.
_DEFAULT_ADJACENT_PU = 0.43
# An ungrounded load, in the zero-sequence network.
_OPEN_OHM = 1e9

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
    rolls: int = 0
    """How many transpositions lie between it and S."""


class Source(NamedTuple):
    """An EMF behind an impedance, which is also among the circuit's elements."""

    node: int
    impedance: Rlc
    end: str
    emf_pu: complex


class Meter(NamedTuple):
    """Where one relay measures."""

    voltage_node: int
    current_node: int
    elements: tuple[int, ...]
    """The CT carries what flows from `current_node` into these."""
    ports: tuple[int, ...] = ()
    """And what these ports, which are at `current_node`, draw."""


@dataclass(frozen=True)
class Circuit:
    """All that the network's response depends on, and so the key under which it is kept."""

    elements: tuple[Lumped | Run, ...]
    sources: tuple[Source, ...]
    meters: tuple[Meter, ...]
    ports: tuple[Port, ...]

    @cached_property
    def media(self) -> frozenset[Medium]:
        """What its lines are made of."""
        return frozenset(part.medium for part in self.elements if isinstance(part, Run))

    @property
    def is_balanced(self) -> bool:
        """Whether it splits into sequence networks."""
        return not any(isinstance(medium, Untransposed) for medium in self.media)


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
    transpositions_pu: tuple[float, ...]
    series_capacitor: tuple[SeriesCapacitor, ...]
    taps: tuple[Tap, ...]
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
            case.line.transpositions_pu,
            case.series_capacitor,
            case.tap,
            2 if case.parallel_line else 1,
            frozenset(step.device for step in case.switching),
            tuple(sorted({spot(event) for event in case.fault + case.lightning})),
        )

    def adjacent_lines(self, end: str) -> tuple[Adjacent, ...]:
        """The lines behind a bus. An event or a bank there gets an unloaded one if need be."""
        listed = self.terminal[end].adjacent
        places = [place for place, _ in self.spots] + [b.place for b in self.series_capacitor]
        if listed or f"behind-{end}" not in places:
            return listed
        length_km = sum(stretch.length_km for stretch in self.route)
        return (Adjacent(length_km=max(_DEFAULT_ADJACENT_PU * length_km, 0.01)),)


class _Stop(NamedTuple):
    """Something along a line."""

    km: float
    order: int
    """Among the things at one spot."""
    kind: str
    which: Any


class _Builder:
    def __init__(self, layout: Layout) -> None:
        self.layout = layout
        self.omega = 2 * math.pi * layout.system.frequency_hz
        self.line_ohms = line_ohms(layout.route, layout.system.frequency_hz)
        self.node = count().__next__
        self.elements: list[Lumped | Run] = []
        self.sources: list[Source] = []
        self.ports: dict[object, Port] = {}
        self.beyond_banks: dict[str, int] = {}
        """Per end, the node on the line's side of any banks there."""

    def lumped(self, a: int, b: int, parts: Rlc) -> None:
        if any(parts):
            self.elements.append(Lumped((a, b), parts, parts))

    def source(self, node: int, ohms: tuple[complex, complex], end: str, emf_pu: complex) -> None:
        aerial, zero = (Rlc(z.real, z.imag / self.omega) for z in ohms)
        self.elements.append(Lumped((node, GROUND), aerial, zero))
        self.sources.append(Source(node, aerial, end, emf_pu))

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
        self.source(bus, source_ohms(terminal, self.line_ohms), end, terminal.emf_pu)
        self.lumped(bus, GROUND, Rlc(farads=terminal.bus_capacitance_nf * 1e-9))
        if bank := terminal.capacitor:
            farads = bank.mvar / (self.omega * self.layout.system.voltage_kv**2)
            parts = Rlc(bank.resistance_ohm, bank.inductance_mh * 1e-3, farads)
            self.lumped(self.behind_switch(f"capacitor-{end}", bus), GROUND, parts)
        if terminal.reactor and terminal.reactor.side == "bus":
            self.reactor(end, bus)
        for k, table in enumerate(self.layout.adjacent_lines(end)):
            self.adjacent(end, bus, table, "" if k else f"behind-{end}")
        return bus

    def bank(self, number: int, node: int) -> int:
        """A series capacitor from a node to the new one that this gives."""
        bank, beyond = self.layout.series_capacitor[number], self.node()
        self.lumped(node, beyond, Rlc(farads=1 / (self.omega * bank.reactance_ohm)))
        if bank.gap_kv or bank.varistor or "bypass" in self.layout.switched:
            self.ports[f"bank-{number + 1}"] = (node, beyond)
        return beyond

    def stops(self, places: tuple[str, ...], length_km: float) -> list[_Stop]:
        """The events and the banks along the lines of these places."""
        stops = [_Stop(w[1] * length_km, 0, "spot", w) for w in self.layout.spots if w[0] in places]
        for k, bank in enumerate(self.layout.series_capacitor):
            if bank.place in places:
                # A fault at a bank's own spot is on the side away from the nearer end.
                order = 1 if bank.location_pu > 0.5 else -1
                stops.append(_Stop(bank.location_pu * length_km, order, "bank", k))
        return stops

    def spur(self, node: int, stretch: Stretch, place: str) -> int:
        """One circuit that leads away from a node. Gives its far end."""
        done_km = 0.0
        stops = sorted(self.stops((place,), stretch.length_km), key=lambda stop: stop[:2])
        for km, _, kind, which in (*stops, _Stop(stretch.length_km, 0, "end", None)):
            near, node = node, self.node()
            self.elements.append(Run((near, node), stretch.medium, max(km - done_km, _APART_KM)))
            done_km = km
            if kind == "spot":
                self.ports[which] = (node, GROUND)
            elif kind == "bank":
                node = self.bank(which, node)
        return node

    def adjacent(self, end: str, node: int, table: Adjacent, place: str) -> None:
        stretch = adjacent_stretch(table, self.layout.route, self.layout.system, end)
        node = self.spur(node, stretch, place)
        self.lumped(node, GROUND, Rlc(farads=table.bus_capacitance_nf * 1e-9))
        if table.sir is not None:
            ohms = (table.sir * self.line_ohms[0], table.sir * self.line_ohms[1])
            self.source(node, ohms, end, self.layout.terminal[end].emf_pu)

    def tap(self, tap: Tap, node: int) -> None:
        system = self.layout.system
        if tap.length_km:
            node = self.spur(node, adjacent_stretch(tap, self.layout.route, system), "")
        self.lumped(node, GROUND, Rlc(farads=tap.bus_capacitance_nf * 1e-9))
        if tap.load_mw:
            mvar = 0.3 * tap.load_mw if tap.load_mvar is None else tap.load_mvar
            ohms = system.voltage_kv**2 / complex(tap.load_mw, -mvar)
            load = Rlc(ohms.real, ohms.imag / self.omega)
            zero = load if tap.load_grounded else Rlc(_OPEN_OHM)
            self.elements.append(Lumped((node, GROUND), load, zero))
        if tap.sir or tap.x1_ohm:
            lag_deg = tap.load_angle_deg
            if lag_deg is None:
                lag_deg = tap.location_pu * system.load_angle_deg
            emf_pu = cmath.rect(tap.emf_pu, -math.radians(lag_deg))
            self.source(node, source_ohms(tap, self.line_ohms), "S", emf_pu)

    def bay(self, end: str, terminal: Terminal, bus: int) -> tuple[int, int]:
        """The nodes of the CT and of the line's entrance."""
        at_ct = self.behind_switch(f"breaker-{end}", bus)
        if terminal.breaker_open and at_ct == bus:
            at_ct = self.node()
        entrance = at_ct
        if trap := terminal.trap:
            entrance = self.node()
            henries = trap.inductance_mh * 1e-3
            farads = 1 / ((2e3 * math.pi * trap.tuned_khz) ** 2 * henries)
            self.lumped(at_ct, entrance, Rlc(henries=henries))
            self.lumped(at_ct, entrance, Rlc(trap.resistance_ohm, 0, farads))
        if terminal.arrester:
            self.ports[f"arrester-{end}"] = (entrance, GROUND)
        return at_ct, entrance

    def vt(self, end: str, entrance: int) -> int:
        """The node of the VT."""
        terminal = self.layout.terminal[end]
        node = self.beyond_banks[end] if terminal.vt_side == "line" else entrance
        if terminal.ccvt:
            self.lumped(node, GROUND, Rlc(farads=terminal.ccvt.stack_nf * 1e-9))
        return node

    def line_stops(self) -> list[_Stop]:
        """What lies along the protected line and the parallel one, from S."""
        total = sum(stretch.length_km for stretch in self.layout.route)
        joints = accumulate(stretch.length_km for stretch in self.layout.route[:-1])
        stops = [_Stop(km, 0, "joint", None) for km in joints]
        stops += [_Stop(tap.location_pu * total, 0, "tap", tap) for tap in self.layout.taps]
        stops += [_Stop(pu * total, 0, "roll", None) for pu in self.layout.transpositions_pu]
        stops += self.stops(("line", "parallel"), total)
        for end, km, order in (("S", 0.0, -2), ("R", total, 2)):
            reactor = self.layout.terminal[end].reactor
            if reactor and reactor.side == "line":
                stops.append(_Stop(km, order, "reactor", end))
        return [*sorted(stops, key=lambda stop: stop[:2]), _Stop(total, 3, "end", None)]

    def line(self, near: list[int], last: list[int]) -> None:
        """The protected line, and the parallel one if each list has a second node."""
        stretches = iter(self.layout.route)
        stretch: Stretch = next(stretches)
        done_km, rolls = 0.0, 0
        for km, _, kind, which in self.line_stops():
            far = last if kind == "end" else [self.node() for _ in near]
            nodes = tuple(node for pair in zip(near, far, strict=True) for node in pair)
            self.elements.append(Run(nodes, stretch.medium, max(km - done_km, _APART_KM), rolls))
            near, done_km = list(far), km
            if kind == "joint":
                stretch = next(stretches)
            elif kind == "roll":
                rolls = (rolls + 1) % 3
            elif kind == "reactor":
                self.reactor(which, near[0])
            elif kind == "tap":
                self.tap(which, near[0])
            elif kind == "bank":
                bank = self.layout.series_capacitor[which]
                circuit = int(bank.place == "parallel")
                near[circuit] = self.bank(which, far[circuit])
                if not circuit and bank.location_pu == 0:
                    self.beyond_banks["S"] = near[0]
                elif not circuit and bank.location_pu == 1:
                    self.beyond_banks.setdefault("R", far[0])
            elif kind == "spot":
                self.ports[which] = (near[which[0] == "parallel"], GROUND)


@lru_cache(maxsize=64)
def build(layout: Layout) -> tuple[Circuit, Mapping[object, int]]:
    """The circuit, and the index of each port by its spot, or its device, such as "bank-1"."""
    builder = _Builder(layout)
    buses = {end: builder.bus(end, layout.terminal[end]) for end in ENDS}
    first_metered = len(builder.elements)
    bays = [builder.bay(end, layout.terminal[end], buses[end]) for end in ENDS]
    ends = zip(buses.values(), bays, strict=True)
    builder.line(*([entrance, bus][: layout.circuits] for bus, (_, entrance) in ends))
    numbers = {key: k for k, key in enumerate(builder.ports)}
    meters = []
    for end, (at_ct, entrance) in zip(ENDS, bays, strict=True):
        at_vt, arrester = builder.vt(end, entrance), numbers.get(f"arrester-{end}")
        metered = range(first_metered, len(builder.elements))
        touching = tuple(k for k in metered if at_ct in builder.elements[k].nodes[:2])
        inside = (arrester,) if arrester is not None and entrance == at_ct else ()
        meters.append(Meter(at_vt, at_ct, touching, inside))
    circuit = Circuit(
        tuple(builder.elements),
        tuple(builder.sources),
        tuple(meters),
        tuple(builder.ports.values()),
    )
    return circuit, numbers
