"""A case's actions in their order on one grid, with the nonlinear elements stepped in between."""

import cmath
import math
from collections.abc import Sequence
from typing import Literal

import numpy as np

from ..errors import InputError
from ..signals import Array, ComplexArray, Trace, sinusoids
from .branches import Action, Nonlinear
from .laplace import Grid, Sampling, raised_cosine
from .nonlinear import PowerLaw, step_ports
from .schedule import Schedule
from .shapes import double_exponential
from .single_fault import SingleFault
from .superposition import Superposition

MEMORY_LIMIT_BYTES = 1e9
# What stepping holds for each pair of elements.
_BYTES_PER_BIN = 64
_ORDER = {"close": 0, "cut": 1, "stroke": 2}
# The capacitor across a varistor smooths its voltage, so steps of this length are enough.
_VARISTOR_STEP_S = 12e-6
# Nonlinear elements are stepped this many samples further than needed, and then faded out.
_OVERRUN, _FADE = 48, 32
# A pole that carries less than this for half a cycle needs no current zero.
_CHOPPED_A = 0.5
# An element this near to conducting is stepped with the others, which may push it over.
_NEARLY = 0.9

Probe = tuple[Literal["voltage", "current"], int] | Nonlinear
"""A branch's voltage or current, or an element's output."""


class Transient:
    """What the actions add from `start_s` on, to the load flow and to any solution `before`."""

    def __init__(
        self, schedule: Schedule, grid: Grid, start_s: float = 0, before: "Transient | None" = None
    ) -> None:
        self.schedule, self.grid, self.start_s, self.before = schedule, grid, start_s, before
        self.end_s = start_s + (grid.count - 1) / grid.rate_hz
        self.sums: Superposition = Superposition(
            schedule, grid, before.sums.closed if before else schedule.closed
        )
        self.samples = self.sums.samples
        self.outputs: dict[Nonlinear, ComplexArray] = {}
        self.absorbed: dict[Nonlinear, tuple[Array, Array]] = dict(
            before.absorbed if before else {}
        )
        """Per element, instants and the joules that it has taken by then."""
        self.done: list[Action] = []
        """What happened, each at its own instant."""
        self.waiting: list[Action] = []
        """What has not happened yet."""
        self._departures: dict[tuple[Probe, int], Array] = {}
        self._backgrounds: dict[Probe, Trace] = {}

    def run(self, actions: Sequence[Action], now_s: float) -> None:
        """From an instant on, carry out the actions that fall before the end of the grid."""
        self.waiting = list(actions)
        while due := self.next_actions(now_s):
            now_s = next(iter(due.values())).time_s
            self.waiting = [action for k, action in enumerate(self.waiting) if k not in due]
            self._apply(list(due.values()))

    def next_actions(self, now_s: float) -> dict[int, Action]:
        """Solve up to the next instant at which something happens, and give that by index."""
        while True:
            valid_s = self._settle(now_s)
            due: dict[int, Action] = {}
            for k, action in sorted(enumerate(self.waiting), key=lambda pair: pair[1].time_s):
                if any(other.time_s < action.time_s for other in due.values()):
                    break
                due[k] = self._due(action, now_s)
            first = min(due.values(), key=lambda a: (a.time_s, _ORDER[a.kind]), default=None)
            if first and first.time_s <= valid_s and first.time_s < self.end_s:
                return {
                    k: action
                    for k, action in due.items()
                    if action is first
                    or (action.kind == first.kind == "close" and action.time_s == first.time_s)
                }
            if valid_s >= self.end_s:
                return {}
            now_s = valid_s

    def repeat(self, fast: "Transient | SingleFault") -> None:
        """Do on this slower grid what a faster solution has done."""
        pending = {
            element: self.grid.decimated(fast.grid, spectrum, fast.start_s - self.start_s)
            for element, spectrum in fast.outputs.items()
        }
        steps: list[list[Action]] = [[]]
        for action in fast.done:
            alike = [(a.kind, a.time_s) for a in steps[-1]][:1] == [("close", action.time_s)]
            if alike and action.kind == "close":
                steps[-1].append(action)
            else:
                steps.append([action])
        for actions in steps:
            if actions:
                self._apply(actions)
            if ready := {e: pending.pop(e) for e in list(pending) if self._in_circuit(e)}:
                self._add_outputs(ready)
        self.waiting, self.absorbed = fast.waiting, fast.absorbed

    def signal(self, probe: Probe, sampling: Sampling, first: int, last: int) -> Array:
        """Instantaneous values, with the load flow's."""
        values = self._departure(probe, sampling)[first:last]
        if not (phasor := self._phasor(probe)):
            return values
        start_s, hz = self.start_s + first / sampling.rate_hz, self.schedule.steady.hz
        steady = sinusoids(np.array([phasor]), hz, start_s, sampling.rate_hz, len(values))
        return np.asarray(values + steady[0])

    def _due(self, action: Action, now_s: float) -> Action:
        """An action at its instant as things stand, which is infinity if it never comes."""
        if action.kind in _ORDER:
            return action
        branch, closed = action.branch, action.branch in self.sums.closed
        after_s = max(action.time_s, now_s)
        if action.kind == "open" and not closed:
            return Action("cut", branch, after_s)
        kind: Literal["close", "cut"] = "cut" if action.kind == "open" else "close"
        never = Action(kind, branch, math.inf)
        rate_hz = self.grid.rate_hz
        first = math.floor((after_s - self.start_s) * rate_hz)
        if (action.is_protective and closed) or first >= self.grid.count - 1:
            return never
        if action.varistor:
            times_s, joules = self.absorbed.get(action.varistor, (np.zeros(1), np.zeros(1)))
            if not (over := np.flatnonzero(joules >= action.level)).size:
                return never
            return Action(kind, branch, max(after_s, float(times_s[over[0]]) + action.delay_s))
        probe: Probe = ("current" if closed else "voltage", branch)
        values = self.signal(probe, self.grid.sampling(), first, self.grid.count)
        if action.kind == "gap":
            values = action.level - np.abs(values)
            if values[0] <= 0:
                return Action(kind, branch, after_s)
        elif np.abs(values[: round(rate_hz / self.grid.power_hz / 2)]).max() < _CHOPPED_A:
            return Action(kind, branch, after_s)
        crossed = np.flatnonzero(values[:-1] * values[1:] <= 0)
        if not len(crossed):
            return never
        k = crossed[0]
        share = values[k] / (values[k] - values[k + 1]) if values[k] else 0
        return Action(
            kind, branch, max(after_s, float(self.start_s + (first + k + share) / rate_hz))
        )

    def _flow_row(self, probe: Probe) -> tuple[int, Array] | None:
        """Where the load flow holds a probe, and the weight of each phase."""
        if isinstance(probe, Nonlinear):
            return None
        branch, steady = self.schedule.branches[probe[1]], self.schedule.steady
        if probe[0] == "voltage":
            return steady.voltage_row(branch.port), np.array(branch.vector)
        if probe[1] in self.schedule.closed:
            return steady.current_row(branch.port), np.array(branch.vector)
        return None

    def _phasor(self, probe: Probe) -> complex:
        """The pre-fault part of a probe."""
        row = self._flow_row(probe)
        return complex(self.schedule.steady.phasors[row[0]] @ row[1]) if row else 0j

    def _spectrum(self, probe: Probe, bins: int) -> ComplexArray:
        """The part that this solution has added."""
        if isinstance(probe, Nonlinear):
            found = self.outputs.get(probe)
        elif probe[0] == "current":
            found = self.sums.currents.get(probe[1])
        else:
            found = self.sums.voltage(probe[1], bins)
        return np.zeros(bins, complex) if found is None else found[:bins]

    def _departure(self, probe: Probe, sampling: Sampling) -> Array:
        """All but the pre-fault part, over one period of the transform."""
        if (probe, sampling.size) in self._departures:
            return self._departures[probe, sampling.size]
        steady = self.schedule.steady
        result = sampling.signal(self._spectrum(probe, sampling.bins))
        if steady.moving and (row := self._flow_row(probe)):
            time_s = self.start_s + np.arange(sampling.size) / sampling.rate_hz
            result += steady.wave(steady.drift(row[0], row[1][None], time_s)[0], time_s)
        if self.before:
            self._background(probe).add_to(result[None], self.start_s, sampling.rate_hz)
        self._departures[probe, sampling.size] = result
        return result

    def _background(self, probe: Probe) -> Trace:
        """What the earlier solution adds, in the band in which the relays get it."""
        assert self.before
        if probe not in self._backgrounds:
            grid = self.before.grid
            bins = grid.output_bins
            values = grid.period(self.before._spectrum(probe, bins) * grid.band[:bins])
            first = max(0, math.floor(self.start_s * grid.rate_hz) - 2)
            count = math.ceil(self.grid.size / self.grid.rate_hz * grid.rate_hz) + 6
            part = values[None, first : first + count].copy()
            self._backgrounds[probe] = Trace(first / grid.rate_hz, grid.rate_hz, part, (0,))
        return self._backgrounds[probe]

    def _from(self, probe: Probe, time_s: float) -> ComplexArray:
        """The transform of a probe from an instant on."""
        steady, grid, since_s = self.schedule.steady, self.grid, time_s - self.start_s
        phasor = self._phasor(probe) * cmath.exp(2j * math.pi * steady.hz * time_s)
        result = grid.sine(math.sqrt(2) * phasor)
        if since_s:
            result *= grid.delay(since_s)
        if self.sums.currents or steady.moving or self.before:
            result += grid.switched_on(self._departure(probe, grid.sampling()), since_s)
        return result

    def _apply(self, actions: list[Action]) -> None:
        first, sums = actions[0], self.sums
        if first.stroke:
            stroke = first.stroke
            tail_s, front_s, scale = double_exponential(stroke.front_us, stroke.tail_us)
            shape = 1 / (self.grid.s + 1 / tail_s) - 1 / (self.grid.s + 1 / front_s)
            delay = self.grid.delay(first.time_s - self.start_s)
            amperes = 1e3 * stroke.peak_ka * scale * shape * delay
            drawn = {first.branch: -amperes}
            if tower := self.schedule.branches[first.branch].tower:
                response, midspan = sums.towers[tower], stroke.target == "ground-wire"
                drawn |= zip(first.induced, response.induced[int(midspan)] * amperes, strict=True)
                if midspan:
                    drawn[first.branch] *= response.from_midspan
            sums.add({}, drawn)
        elif first.kind == "cut":
            if first.branch not in sums.closed:
                return
            current = -self._from(("current", first.branch), first.time_s)
            sums.closed.remove(first.branch)
            sums.add({}, {first.branch: current})
        else:
            actions = list({a.branch: a for a in actions if a.branch not in sums.closed}.values())
            if not actions:
                return
            volts = {a.branch: self._from(("voltage", a.branch), first.time_s) for a in actions}
            sums.closed.update(volts)
            sums.add(volts, {})
        self._departures.clear()
        self.done += actions

    def _in_circuit(self, element: Nonlinear) -> bool:
        return not element.is_arc or any(k in self.sums.closed for k, _ in element.weights)

    def _add_outputs(self, outputs: dict[Nonlinear, ComplexArray]) -> None:
        self.sums.add_outputs(outputs)
        for element, spectrum in outputs.items():
            if element not in self.outputs:
                self.outputs[element] = np.zeros(self.grid.bins, complex)
            self.outputs[element][: len(spectrum)] += spectrum
        self._departures.clear()

    def _settle(self, now_s: float) -> float:
        """Make the nonlinear elements obey their laws from now on. Gives until when they do."""
        if not self.schedule.nonlinear:
            return self.end_s
        # Whatever is stepped beyond the next action would only be stepped again.
        until_s = min(
            [self.end_s]
            + [a.time_s for a in self.waiting if a.kind in _ORDER]
            + [
                max(a.time_s, now_s) + 0.6 / self.grid.power_hz
                for a in self.waiting
                if a.kind == "open"
            ]
        )
        for element, (times_s, joules) in self.absorbed.items():
            kept = max(1, int(np.searchsorted(times_s, now_s, "right")))
            self.absorbed[element] = times_s[:kept], joules[:kept]
        idle = list(filter(self._in_circuit, self.schedule.nonlinear)) if until_s > now_s else []
        active: list[Nonlinear] = []
        while found := [element for element in idle if self._stirs(element, now_s, until_s)]:
            idle = [element for element in idle if element not in found]
            active += found
            self._step(active, now_s, until_s)
        return max(now_s, until_s)

    def _span(
        self, elements: Sequence[Nonlinear], now_s: float, until_s: float
    ) -> tuple[Sampling, int, int]:
        """The steps that these elements need: their sampling, the first and the end."""
        smooth = all(element.name.startswith("varistor") for element in elements)
        sampling = self.grid.sampling(_VARISTOR_STEP_S if smooth else 0)
        first, last = (math.ceil((t - self.start_s) * sampling.rate_hz) for t in (now_s, until_s))
        return sampling, first, last + _OVERRUN

    def _stirs(self, element: Nonlinear, now_s: float, until_s: float) -> bool:
        """Whether an element conducts, or was thought to before the last action."""
        if not isinstance(element.law, PowerLaw):
            return True
        span = self._span([element], now_s, until_s)
        volts = self.signal(("voltage", element.weights[0][0]), *span)
        if np.abs(volts).max() > _NEARLY * element.law.threshold_v:
            return True
        return element in self.absorbed and np.abs(self.signal(element, *span)).max() > _CHOPPED_A

    def _step(self, elements: Sequence[Nonlinear], now_s: float, until_s: float) -> None:
        sampling, first, last = span = self._span(elements, now_s, until_s)
        pairs, which = self.sums.distinct_pairs(elements)
        if len(pairs) * sampling.bins * _BYTES_PER_BIN > MEMORY_LIMIT_BYTES:
            raise InputError(
                f"{len(elements)} varistors, arresters and arcs conduct within"
                f" {(self.end_s - self.start_s) * 1e3:.0f} ms, which needs more than"
                f" {MEMORY_LIMIT_BYTES / 1e9:g} GB: lower record.wideband_ms or record.fault_ms"
            )
        free, assumed = np.zeros((2, len(elements), last - first))
        for k, element in enumerate(elements):
            for index, weight in element.weights:
                probe: Probe = ("current" if element.is_arc else "voltage", index)
                free[k] += weight * self.signal(probe, *span)
            if element in self.absorbed:
                assumed[k] = self.signal(element, *span)
        responses = sampling.causal(self.sums.transfer(elements, pairs, sampling.bins))
        laws = [element.law for element in elements]
        inputs, outputs = step_ports(laws, free, assumed, responses, which)
        times_s = self.start_s + np.arange(first, last + 1) / sampling.rate_hz
        for element, watts in zip(elements, inputs * outputs, strict=True):
            old_s, old_j = self.absorbed.get(element, (np.full(1, -1.0), np.zeros(1)))
            kept = max(1, int(np.searchsorted(old_s, now_s, "right")))
            joules = old_j[kept - 1] + np.cumsum(watts[:-_OVERRUN]) / sampling.rate_hz
            self.absorbed[element] = (
                np.append(old_s[:kept], times_s[: len(joules)]),
                np.append(old_j[:kept], joules),
            )
        change = outputs - assumed
        change[:, -_FADE:] *= raised_cosine(np.arange(1, _FADE + 1) / _FADE)
        self._add_outputs(dict(zip(elements, sampling.spectra(change, first), strict=True)))
