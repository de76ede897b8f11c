"""A case's events as branches at the circuit's ports, and the actions that operate them."""

import cmath
import math

import numpy as np

from ..errors import InputError
from ..signals import ENDS
from .branches import PHASE, Action, Branch, Nonlinear, Vector, fault_vectors, loop_vector
from .case import Case
from .circuit import Layout, Rlc, arrivals_s, build, spot
from .events import Fault, Lightning, Switching
from .nonlinear import ArcLaw, PowerLaw
from .plant import Arrester
from .shielding import StruckTower, struck_tower, usual_insulation_kv
from .steady import ROTATION, Steady

# Keeps loops of metallic branches solvable.
_CONTACT_OHM = 1e-4
# Volts or amperes below which a branch is dead, and so has no point on wave.
_DEAD = 1e-3
# The load flow leaves out a varistor's current: with a warning above the first, never above the
# second.
_LOAD_WARNING_A, _LOAD_LIMIT_A = 2, 100


class Schedule:
    """The circuit, its load flow turned to the first event's angle, and what happens to it."""

    def __init__(self, case: Case) -> None:
        self.circuit, self.ports = build(Layout.of(case))
        self.branches: list[Branch] = []
        self.actions: list[Action] = []
        self.nonlinear: list[Nonlinear] = []
        self.warnings: list[str] = []
        self.closed: set[int] = set()
        self._poles: dict[tuple[int, str], int] = {}
        self._arcs: dict[tuple[int, Vector], tuple[float, list[int]]] = {}
        self.case = case
        self._shut = self._add_switches()
        self.steady = Steady(case, self.circuit, self._shut)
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
                self._add_stroke(event, time_s)
        self._protect_banks()
        for end in ENDS:
            if arrester := case.terminal[end].arrester:
                self._add_varistors(f"arrester-{end}", f"terminal.{end}.arrester", arrester)

    def _add(
        self, port: int, vector: Vector, parts: Rlc, device: str, tower: StruckTower | None = None
    ) -> int:
        self.branches.append(Branch(port, vector, parts, device, tower))
        return len(self.branches) - 1

    def _ports_of(self, event: Fault | Switching | Lightning) -> list[int]:
        if not isinstance(event, Switching):
            return [self.ports[spot(event)]]
        if event.device == "bypass":
            return [self.ports[f"bank-{k + 1}"] for k in range(len(self.case.series_capacitor))]
        return [self.ports[event.device]]

    def _add_switches(self) -> dict[int, Rlc]:
        """Three poles for every switch and gap. Gives those that start closed."""
        parts = {
            self.ports[f"bank-{k}"]: Rlc(bank.damping_ohm, bank.damping_mh * 1e-3)
            for k, bank in enumerate(self.case.series_capacitor, 1)
            if f"bank-{k}" in self.ports
        }
        starts_closed: dict[int, bool] = {}
        for step in sorted(self.case.switching, key=lambda step: step.time_ms):
            for port in self._ports_of(step):
                parts.setdefault(port, Rlc(_CONTACT_OHM))
                starts_closed.setdefault(port, step.action == "open")
        for port, own in parts.items():
            device = str(list(self.ports)[port]).replace("bank", "bypass")
            for phase, vector in PHASE.items():
                self._poles[port, phase] = self._add(port, vector, own, device)
                if starts_closed.get(port):
                    self.closed.add(self._poles[port, phase])
        return {port: parts[port] for port, closed in starts_closed.items() if closed}

    def _drive(self, event: Fault | Switching | Lightning, time_s: float) -> complex:
        """The phasor that an event's point on wave refers to."""
        if isinstance(event, Fault):
            vector = loop_vector(event)
        else:
            vector = PHASE[event.phase if isinstance(event, Lightning) else event.phases[0]]
        port, steady = self._ports_of(event)[0], self.steady
        row = steady.current_row(port) if port in self._shut else steady.voltage_row(port)
        return steady.phasor_at(row, vector, time_s)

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
        added = []
        for vector in fault_vectors(fault):
            # An arc that already burns here stays, and gains a parallel path if it must fall.
            burning, arcs = self._arcs.get((port, vector), (math.inf, []))
            if ohms < burning * (1 - 1e-6):
                added.append(self._add(port, vector, Rlc(1 / (1 / ohms - 1 / burning)), "fault"))
                arcs = [*arcs, added[-1]]
                self.actions.append(Action("close", arcs[-1], time_s))
            if fault.duration_ms is None:
                self._arcs[port, vector] = (min(ohms, burning), arcs)
            else:
                self._arcs.pop((port, vector), None)
                self.actions += [Action("open", k, time_s + fault.duration_ms / 1e3) for k in arcs]
        if fault.arc_kv and added:
            # A floating star has an arc in each phase; otherwise each branch is one.
            star = [tuple((k, self.branches[k].vector[p]) for k in added) for p in range(3)]
            for weights in star if fault.type == "ABC" else [((k, 1.0),) for k in added]:
                self.nonlinear.append(Nonlinear("arc", ArcLaw(fault.arc_kv * 1e3), weights))

    def _add_stroke(self, stroke: Lightning, time_s: float) -> None:
        port = self.ports[spot(stroke)]
        tower = struck_tower(self.case, stroke) if stroke.may_flash_over else None
        if stroke.target == "phase":
            branch, induced = self._add(port, PHASE[stroke.phase], Rlc(), "stroke"), []
        else:
            branch = self._add(port, (0, 0, 0), Rlc(), "stroke", tower)
            induced = [self._add(port, vector, Rlc(), "stroke") for vector in PHASE.values()]
        self.actions.append(Action("stroke", branch, time_s, stroke=stroke, induced=(*induced,)))
        if not tower:
            return
        level_v = 1e3 * (stroke.insulation_kv or usual_insulation_kv(self.case.system.voltage_kv))
        if level_v <= (peak_v := self._load_peak_v(port, 0)):
            raise InputError(
                f"lightning.insulation_kv: the line's own voltage peaks at {peak_v / 1e3:.0f} kV"
            )
        for vector in PHASE.values():
            arc = self._add(port, vector, Rlc(_CONTACT_OHM), f"flashover-{stroke.place}", tower)
            self.actions.append(Action("gap", arc, time_s, level_v))
            if stroke.duration_ms is not None:
                self.actions.append(Action("open", arc, time_s + stroke.duration_ms / 1e3))

    def _add_switching(self, step: Switching, time_s: float, first: bool) -> None:
        device, _, end = step.device.partition("-")
        breaker = self.case.terminal[end].breaker if device == "breaker" else None
        stuck = breaker.fails_to_open if breaker and step.action == "open" else None
        for port in self._ports_of(step):
            for phase in step.phases:
                if phase not in (stuck or ""):
                    action = Action(step.action, self._poles[port, phase], time_s)
                    # The load flow was turned to put this pole's current zero at time 0.
                    at_zero = first and step.action == "open"
                    self.actions.append(action._replace(kind="cut") if at_zero else action)
                first = False

    def _load_peak_v(self, port: int, until_s: float) -> float:
        """The largest voltage that the load flow puts across a port, up to an instant."""
        steady, row = self.steady, self.steady.voltage_row(port)
        moved = steady.drift(row, np.eye(3), np.linspace(steady.onset_s, until_s, 200))
        return math.sqrt(2) * float(np.abs(steady.phasors[row, :, None] + moved).max())

    def _protect_banks(self) -> None:
        for k, bank in enumerate(self.case.series_capacitor, 1):
            if not (bank.gap_kv or bank.varistor):
                continue
            port = self.ports[f"bank-{k}"]
            poles = [self._poles[port, phase] for phase in PHASE]
            if bank.gap_kv:
                peak_kv = self._load_peak_v(port, self.steady.onset_s) / 1e3
                if peak_kv >= bank.gap_kv:
                    raise InputError(
                        f"series_capacitor.gap_kv: the load alone puts {peak_kv:.1f} kV across"
                        " the gap"
                    )
                self.actions += [Action("gap", pole, 0, bank.gap_kv * 1e3) for pole in poles]
            if table := bank.varistor:
                varistors = self._add_varistors(f"bank-{k}", "series_capacitor.varistor", table)
                joules, delay_s = (table.bypass_mj or 0) * 1e6, table.bypass_delay_ms / 1e3
                self.actions += [
                    Action("overload", pole, 0, joules, varistor=varistor, delay_s=delay_s)
                    for pole, varistor in zip(poles, varistors, strict=True)
                    if joules
                ]

    def _add_varistors(self, place: str, key: str, table: Arrester) -> list[Nonlinear]:
        """One in each phase, across a bank or from the line to ground."""
        port, law = self.ports[place], PowerLaw(table.kv * 1e3, table.ka * 1e3, table.exponent)
        peak_v = self._load_peak_v(port, 0)
        if (amperes := law.current_a(peak_v)) > _LOAD_WARNING_A:
            words = f"{key}: the load alone puts a peak of {peak_v / 1e3:.1f} kV across it"
            if amperes > _LOAD_LIMIT_A:
                raise InputError(f"{words}, at which it conducts; kv is a peak value")
            self.warnings.append(f"{words}; its {amperes:.0f} A are left out before time 0")
        name = place.replace("bank", "varistor")
        added = [
            Nonlinear(f"{name} {phase}", law, ((self._add(port, vector, Rlc(), name), 1.0),))
            for phase, vector in PHASE.items()
        ]
        self.nonlinear += added
        return added

    def arrivals_s(self, *, measured: bool) -> list[float]:
        """When the events at time 0 first reach S and R."""
        each = [arrivals_s(self.circuit, port, measured=measured) for port in self._first_ports]
        return [min((times[k] for times in each), default=0.0) for k in (0, 1)]

    def remaining_pu(self, fault: Fault, ohms: float) -> float:
        """The settled loop voltage at a fault over its pre-fault value, if it struck alone."""
        port = self.ports[spot(fault)]
        thevenin, volts = self.steady.port_ohms[port], self.steady.phasors[4 + port]
        if np.abs(volts).max() <= _DEAD:
            volts = ROTATION
        vectors, loop = np.array(fault_vectors(fault)), np.array(loop_vector(fault))
        total = vectors @ thevenin @ vectors.T + ohms * np.eye(len(vectors))
        drawn = vectors.T @ np.linalg.solve(total, vectors @ volts)
        return float(abs(loop @ (volts - thevenin @ drawn) / (loop @ volts)))

    def resistance_ohm(self, fault: Fault) -> float:
        """A fault's resistance, whichever way it was given."""
        remaining = fault.remaining_voltage_pu
        if not remaining:
            return fault.resistance_ohm or 0.0
        # The loop is a divider: remaining = R / |R + behind|.
        thevenin = self.steady.port_ohms[self.ports[spot(fault)]]
        zero = thevenin.sum() / 3
        aerial = (np.trace(thevenin) - zero) / 2
        if len(fault.phases) == 1:
            behind = (2 * aerial + zero) / 3
        else:
            behind = 2 * aerial if len(fault.type) == 2 else aerial
        square = remaining**2
        root = math.sqrt(square * (abs(behind) ** 2 - square * behind.imag**2))
        ohms = float((square * behind.real + root) / (1 - square))
        if self.circuit.is_balanced:
            return ohms
        low, high = 0.0, 10 * ohms
        for _ in range(40):
            ohms = (low + high) / 2
            low, high = (ohms, high) if self.remaining_pu(fault, ohms) < remaining else (low, ohms)
        return ohms
