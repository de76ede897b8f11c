"""From the relays' trips to the breakers' operations, and to the stimulus that holds them."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

from ..network import Case, Outcome, outcome, solve
from ..network.plant import Breaker
from ..signals import ENDS, Stimulus

POLES = "ABC"
# A shot goes on for this long after the last operation, to see what the relays make of it.
WATCH_S = 0.1
# Until it is known that nothing trips, a relay need not carry fault current for longer.
FIRST_LOOK_S = 0.15


class Opening(NamedTuple):
    """A pole is tripped at most twice: by the fault, and after its breaker has reclosed."""

    end: str
    pole: str
    after_reclosing: bool = False


@dataclass(frozen=True)
class Trips:
    """What the relays ask of the breakers."""

    times_s: Mapping[Opening, float] = field(default_factory=dict)
    standing: frozenset[str] = frozenset()
    """The ends whose trip has not reset when the dead time runs out."""

    def differ_by_s(self, other: "Trips") -> float:
        """The most that a trip moved; infinite unless the same poles trip in both."""
        if (self.times_s.keys(), self.standing) != (other.times_s.keys(), other.standing):
            return math.inf
        return max((abs(t - other.times_s[key]) for key, t in self.times_s.items()), default=0.0)

    @property
    def again(self) -> bool:
        """Whether any pole trips after a reclosing."""
        return any(opening.after_reclosing for opening in self.times_s)


def breaker_at(case: Case, end: str) -> Breaker:
    """An end without the table has an ordinary breaker that does not reclose."""
    return case.terminal[end].breaker or Breaker()


def pole_edges_s(case: Case, end: str, pole: str) -> list[float]:
    """When the case's switching closes a pole, parts it and so on. -inf is "from the start"."""
    steps = [step for step in case.switching if step.device == f"breaker-{end}"]
    steps.sort(key=lambda step: step.time_ms)
    closed = steps[0].action == "open" if steps else not case.terminal[end].breaker_open
    edges_s = [-math.inf] * closed
    stuck = pole in (breaker_at(case, end).fails_to_open or "")
    for step in steps:
        if pole in step.phases and (step.action == "open") == closed and not (closed and stuck):
            closed = not closed
            edges_s.append(step.time_ms / 1e3)
    return edges_s


def is_closed(edges_s: Sequence[float], time_s: float) -> bool:
    """For edges that run closed, open, closed and so on."""
    return sum(edge_s <= time_s for edge_s in edges_s) % 2 == 1


class Cycle:
    """A case with the operations that some trips call for. It is solved when first needed.

    A `brief` one ends soon after its last operation, even if the case's record is longer.
    """

    def __init__(self, case: Case, trips: Trips, *, brief: bool = False) -> None:
        self.case, self.trips, self.brief = case, trips, brief

    @cached_property
    def partings_s(self) -> dict[Opening, float]:
        """When each tripped pole's contacts part. One that fails to open is left out."""
        breakers = {end: breaker_at(self.case, end) for end in ENDS}
        return {
            opening: trip_s + breakers[opening.end].open_ms / 1e3
            for opening, trip_s in self.trips.times_s.items()
            if opening.pole not in (breakers[opening.end].fails_to_open or "")
        }

    @cached_property
    def due_s(self) -> dict[str, float]:
        """When each dead time runs out. It counts from the breaker's last interruption."""
        first = [opening for opening in self.trips.times_s if not opening.after_reclosing]
        dead_ms = {end: breaker_at(self.case, end).dead_time_ms for end, _, _ in first}
        if not any(dead_ms.values()):
            return {}
        partings_s = {key: t for key, t in self.partings_s.items() if key in first}
        stop_s = max((*partings_s.values(), self._own_last_s)) + WATCH_S
        zeros_s = _zeros_s(outcome(self._with(partings_s, {}, stop_s)), partings_s)
        due_s = {}
        for end, ms in dead_ms.items():
            own = [zeros_s.get(opening, math.inf) for opening in first if opening.end == end]
            # A breaker with a pole that did not interrupt locks out.
            if ms and math.isfinite(max(own)):
                due_s[end] = round(max(own) + ms / 1e3, 6)
        return due_s

    @property
    def closings_s(self) -> dict[str, float]:
        """When each breaker recloses. None does so against a standing trip."""
        return {end: t for end, t in self.due_s.items() if end not in self.trips.standing}

    @property
    def stop_s(self) -> float:
        """When the shot ends."""
        asked_s = self.case.record.fault_ms / 1e3
        if self.brief:
            asked_s = min(asked_s, self._own_last_s + FIRST_LOOK_S)
        opened_s = (
            t + breaker_at(self.case, key.end).open_ms / 1e3
            for key, t in self.trips.times_s.items()
        )
        return max(asked_s, max((*opened_s, *self.due_s.values()), default=-math.inf) + WATCH_S)

    @property
    def cut_short(self) -> bool:
        """Whether it ends before the case's record does."""
        return self.stop_s < self.case.record.fault_ms / 1e3 - 1e-9

    @cached_property
    def played(self) -> Case:
        """The case with the operations as ordinary switching."""
        return self._with(self.partings_s, self.closings_s, self.stop_s)

    @cached_property
    def _solved(self) -> Stimulus:
        return solve(self.played)

    @cached_property
    def outcome(self) -> Outcome:
        """What the solver found."""
        return outcome(self._solved)

    @cached_property
    def interruptions_s(self) -> dict[Opening, float]:
        """The current zero of each pole that met one."""
        return _zeros_s(self.outcome, self.partings_s) if self.partings_s else {}

    def stimulus(self, outputs: Mapping[str, Sequence[str]]) -> Stimulus:
        """What to play, with the breakers' status on those of each end's `outputs` that name it."""
        solved = self._solved
        # A generator cannot hold a dead time, so only the case's own events keep their waves.
        quiet_s = set()
        if len(solved.events_s) > 1:
            first_s = min(self.partings_s.values(), default=math.inf)
            quiet_s = {
                step.time_s
                for step in self.outcome.operations
                if step.time_s > self._own_last_s + 1e-9
                and (step.action == "open" or step.time_s >= first_s)
            }
        return replace(
            solved,
            description={
                **solved.description,
                "title": self.case.title,
                "open_loop_case": self.case.model_dump(mode="json", exclude_none=True),
            },
            events_s=tuple(t for t in solved.events_s if t not in quiet_s),
            switching_s=tuple(sorted(quiet_s)),
            binary_outputs={
                end: _status(self.played, end, names, solved.start_s)
                for end, names in outputs.items()
            },
        )

    @property
    def _own_last_s(self) -> float:
        return self.case.events[-1].time_ms / 1e3

    def _with(
        self, partings_s: Mapping[Opening, float], closings_s: Mapping[str, float], stop_s: float
    ) -> Case:
        moves = [("open", key, time_s) for key, time_s in partings_s.items()]
        moves += [
            ("close", key, closings_s[key.end])
            for key in partings_s
            if key.end in closings_s and not key.after_reclosing
        ]
        steps = [
            {"device": f"breaker-{end}", "action": action, "phases": pole, "time_ms": 1e3 * time_s}
            for action, (end, pole, _), time_s in moves
        ]
        tables = {f"terminal.{end}.breaker": breaker_at(self.case, end) for end in ENDS}
        switching = [*self.case.switching, *steps]
        return self.case.with_values(
            {**tables, "switching": switching, "record.fault_ms": round(1e3 * stop_s, 6)}
        )


def _zeros_s(found: Outcome, partings_s: Mapping[Opening, float]) -> dict[Opening, float]:
    zeros_s = {}
    for opening, parted_s in partings_s.items():
        own_s = found.interruptions_s(opening.end).get(opening.pole, ())
        if later_s := [t for t in own_s if t >= parted_s - 1e-6]:
            zeros_s[opening] = min(later_s)
    return zeros_s


def _status(
    case: Case, end: str, wired: Sequence[str], start_s: float
) -> dict[str, tuple[float, ...]]:
    """The auxiliary contacts: 52A is closed while every pole is, and 52B while 52A is not."""
    poles = {pole: pole_edges_s(case, end, pole) for pole in POLES}
    whole: list[float] = []
    for time_s in sorted({t for edges_s in poles.values() for t in edges_s}):
        if all(is_closed(edges_s, time_s) for edges_s in poles.values()) != len(whole) % 2:
            whole.append(time_s)
    inverse = whole[1:] if whole[:1] == [-math.inf] else [-math.inf, *whole]
    known = {"52A": whole, "52B": inverse, **{f"52A{pole}": poles[pole] for pole in POLES}}
    if "52C" in map(str.upper, wired):
        known |= {f"52{pole}": poles[pole] for pole in POLES}
    return {
        name: tuple(max(t, start_s) for t in known[name.upper()])
        for name in wired
        if name.upper() in known
    }
