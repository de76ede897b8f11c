"""A case's events as branches at the circuit's ports, and the actions that operate them."""

import cmath
import math
from functools import lru_cache
from typing import Literal, NamedTuple

import numpy as np

from ..errors import InputError
from .case import Case
from .circuit import Layout, Rlc, arrivals_s, build, spot
from .events import Fault, Lightning, Switching
from .steady import ROTATION, Steady

# Keeps loops of metallic branches solvable.
_CONTACT_OHM = 1e-4
# Volts or amperes below which a branch is dead, and so has no point on wave.
_DEAD = 1e-3

Vector = tuple[float, ...]
PHASE: dict[str, Vector] = {"A": (1, 0, 0), "B": (0, 1, 0), "C": (0, 0, 1)}
# A floating star is one branch in each of the two aerial Clarke modes.
_STAR = [tuple(x / math.sqrt(6) for x in (2, -1, -1)), tuple(x / math.sqrt(2) for x in (0, 1, -1))]


class Branch(NamedTuple):
    """One switchable path. Its voltage is `vector` times the port's three voltages."""

    port: int
    vector: Vector
    parts: Rlc

    @property
    def rotation(self) -> complex:
        """Its phasor in a balanced system whose phase A is 1."""
        return _rotation(self.vector)


class Action(NamedTuple):
    """Something that happens to a branch at `time_s`, or as soon after it as it can."""

    kind: Literal["close", "cut", "stroke", "open", "gap"]
    """"open" waits for a current zero and "gap" for `level_v`; the others do not wait."""
    branch: int
    time_s: float
    level_v: float = 0
    stroke: Lightning | None = None


@lru_cache(maxsize=16)
def _rotation(vector: Vector) -> complex:
    return complex(ROTATION @ vector)


def _between(phases: str) -> Vector:
    return tuple(a - b for a, b in zip(PHASE[phases[0]], PHASE[phases[1]], strict=True))


def fault_vectors(fault: Fault) -> list[Vector]:
    """The branches of a fault, each of which holds its resistance."""
    if fault.type.endswith("G"):
        return [PHASE[phase] for phase in fault.phases]
    return _STAR if fault.type == "ABC" else [_between(fault.type)]


def loop_vector(fault: Fault) -> Vector:
    """The loop whose voltage defines the point on wave."""
    return _between(fault.phases) if len(fault.phases) == 2 else PHASE[fault.phases[0]]


class Schedule:
    """The circuit, its load flow turned to the first event's angle, and what happens to it."""

    def __init__(self, case: Case) -> None:
        self.circuit, self.ports = build(Layout.of(case))
        self.branches: list[Branch] = []
        self.actions: list[Action] = []
        self.closed: set[int] = set()
        self._poles: dict[tuple[int, str], int] = {}
        self._arcs: dict[tuple[int, Vector], tuple[float, list[int]]] = {}
        self.case = case
        shut = self._add_switches()
        self.steady = Steady(case, self.circuit, shut)
        events = case.events
        live = [e for e in events if not e.time_ms and abs(self._drive(e, 0)) > _DEAD]
        if live:
            wanted = 90 if live[0].point_on_wave_deg is None else live[0].point_on_wave_deg
            if isinstance(live[0], Switching) and live[0].action == "open":
                wanted = 0
            self.steady.turn(math.radians(wanted) - cmath.phase(self._drive(live[0], 0)))
        first = live[0] if live else None
        self.times_s = [0.0 if event is first else self._instant(event) for event in events]
        self._first_ports = {
            port
            for event, time_s in zip(events, self.times_s, strict=True)
            if not time_s and (event in live or not live)
            for port in self._ports_of(event)
        }
        for event, time_s in sorted(zip(events, self.times_s, strict=True), key=lambda e: e[1]):
            if isinstance(event, Fault):
                self._add_fault(event, time_s)
            elif isinstance(event, Switching):
                self._add_switching(event, time_s, event is first)
            else:
                branch = self._add(self.ports[spot(event)], PHASE[event.phase], Rlc())
                self.actions.append(Action("stroke", branch, time_s, stroke=event))
        self._arm_gaps()

    def _add(self, port: int, vector: Vector, parts: Rlc) -> int:
        self.branches.append(Branch(port, vector, parts))
        return len(self.branches) - 1

    def _ports_of(self, event: Fault | Switching | Lightning) -> list[int]:
        if not isinstance(event, Switching):
            return [self.ports[spot(event)]]
        if event.device == "bypass":
            return [self.ports["bank", k] for k in range(len(self.case.series_capacitor))]
        return [self.ports[event.device]]

    def _add_switches(self) -> dict[int, Rlc]:
        """Three poles for every switch and gap. Gives those that start closed."""
        parts = {
            self.ports["bank", k]: Rlc(bank.damping_ohm, bank.damping_mh * 1e-3)
            for k, bank in enumerate(self.case.series_capacitor)
            if ("bank", k) in self.ports
        }
        starts_closed: dict[int, bool] = {}
        for step in sorted(self.case.switching, key=lambda step: step.time_ms):
            for port in self._ports_of(step):
                parts.setdefault(port, Rlc(_CONTACT_OHM))
                starts_closed.setdefault(port, step.action == "open")
        for port, own in parts.items():
            for phase, vector in PHASE.items():
                self._poles[port, phase] = self._add(port, vector, own)
                if starts_closed.get(port):
                    self.closed.add(self._poles[port, phase])
        return {port: parts[port] for port, closed in starts_closed.items() if closed}

    def _drive(self, event: Fault | Switching | Lightning, time_s: float) -> complex:
        """The phasor that an event's point on wave refers to."""
        if isinstance(event, Fault):
            vector = loop_vector(event)
        else:
            vector = PHASE[event.phase if isinstance(event, Lightning) else event.phases[0]]
        return self.steady.phasor_at(4 + self._ports_of(event)[0], time_s) * _rotation(vector)

    def _instant(self, event: Fault | Switching | Lightning) -> float:
        time_s = event.time_ms / 1e3
        drive = self._drive(event, time_s)
        if event.point_on_wave_deg is None or abs(drive) <= _DEAD:
            return time_s
        ahead = (math.radians(event.point_on_wave_deg) - cmath.phase(drive)) / (2 * math.pi)
        return time_s + round(ahead % 1, 9) % 1 / self.steady.hz

    def _add_fault(self, fault: Fault, time_s: float) -> None:
        port = self.ports[spot(fault)]
        ohms = max(self.resistance_ohm(fault), _CONTACT_OHM)
        for vector in fault_vectors(fault):
            # An arc that already burns here stays, and gains a parallel path if it must fall.
            burning, arcs = self._arcs.get((port, vector), (math.inf, []))
            if ohms < burning * (1 - 1e-6):
                arcs = [*arcs, self._add(port, vector, Rlc(1 / (1 / ohms - 1 / burning)))]
                self.actions.append(Action("close", arcs[-1], time_s))
            if fault.duration_ms is None:
                self._arcs[port, vector] = (min(ohms, burning), arcs)
            else:
                self._arcs.pop((port, vector), None)
                self.actions += [Action("open", k, time_s + fault.duration_ms / 1e3) for k in arcs]

    def _add_switching(self, step: Switching, time_s: float, first: bool) -> None:
        for port in self._ports_of(step):
            for phase in step.phases:
                # The load flow was turned to put this pole's current zero at time 0.
                at_zero = first and step.action == "open"
                kind: Literal["cut", "open", "close"] = "cut" if at_zero else step.action
                self.actions.append(Action(kind, self._poles[port, phase], time_s))
                first = False

    def _arm_gaps(self) -> None:
        for k, bank in enumerate(self.case.series_capacitor):
            if not bank.gap_kv:
                continue
            port = self.ports["bank", k]
            peak_kv = math.sqrt(2) * abs(self.steady.phasors[4 + port]) / 1e3
            if self._poles[port, "A"] not in self.closed and peak_kv >= bank.gap_kv:
                raise InputError(
                    f"series_capacitor.gap_kv: the load alone puts {peak_kv:.1f} kV across the gap"
                )
            self.actions += [
                Action("gap", self._poles[port, p], 0, bank.gap_kv * 1e3) for p in PHASE
            ]

    def arrivals_s(self, *, measured: bool) -> list[float]:
        """When the events at time 0 first reach S and R."""
        each = [arrivals_s(self.circuit, port, measured=measured) for port in self._first_ports]
        return [min((times[k] for times in each), default=0.0) for k in (0, 1)]

    def remaining_pu(self, fault: Fault, ohms: float) -> float:
        """The settled loop voltage at a fault over its pre-fault value, if it struck alone."""
        port = self.ports[spot(fault)]
        aerial, zero = self.steady.port_ohms[:, port, port]
        thevenin = aerial * np.eye(3) + (zero - aerial) / 3
        vectors, loop = np.array(fault_vectors(fault)), np.array(loop_vector(fault))
        total = vectors @ thevenin @ vectors.T + ohms * np.eye(len(vectors))
        drawn = vectors.T @ np.linalg.solve(total, vectors @ ROTATION)
        return float(abs(loop @ (ROTATION - thevenin @ drawn) / (loop @ ROTATION)))

    def resistance_ohm(self, fault: Fault) -> float:
        """A fault's resistance, whichever way it was given."""
        remaining = fault.remaining_voltage_pu
        if not remaining:
            return fault.resistance_ohm or 0.0
        # The loop is a divider: remaining = R / |R + behind|.
        port = self.ports[spot(fault)]
        aerial, zero = self.steady.port_ohms[:, port, port]
        if len(fault.phases) == 1:
            behind = (2 * aerial + zero) / 3
        else:
            behind = 2 * aerial if len(fault.type) == 2 else aerial
        square = remaining**2
        root = math.sqrt(square * (abs(behind) ** 2 - square * behind.imag**2))
        return float((square * behind.real + root) / (1 - square))
