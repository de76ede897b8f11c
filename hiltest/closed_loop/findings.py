"""What a shot of a closed loop showed: each pole's times, the clearing time and the energy."""

import math
from collections.abc import Collection, Mapping
from typing import Any

from ..bench.result import ClosedLoop, PoleOperation
from ..network import Case, fault_times_s, remaining_voltage_pu
from ..network.events import Fault, Lightning
from ..signals import ENDS
from .breakers import Cycle, Opening, Trips, breaker_at, is_closed, pole_edges_s

# The voltage left at a fault that every relay must trip for, as in a campaign by default.
SEVERE_PU = 0.8


def as_played(cycle: Cycle, measured: Trips, number: int, earlier: Collection[int]) -> ClosedLoop:
    """What holds for any shot of a loop, settled or not."""
    poles = tuple(
        PoleOperation(
            **opening._asdict(),
            trip_us=_us(measured.times_s.get(opening)),
            parted_us=_us(cycle.partings_s.get(opening)),
            interrupted_us=_us(cycle.interruptions_s.get(opening)),
            reclosed_us=None if opening.after_reclosing else _us(cycle.closings_s.get(opening.end)),
        )
        for opening in sorted(cycle.trips.times_s, key=_in_order)
    )
    return ClosedLoop(
        iterations=number,
        earlier_shots=tuple(earlier),
        poles=poles,
        summary=f"Shot {number} of a closed loop, which had not yet settled.",
    )


def as_settled(played: ClosedLoop, cycle: Cycle, ends: Collection[str]) -> ClosedLoop:
    """Add the figures that only a settled shot can give. `ends` are those with a relay."""
    faulted_s = fault_times_s(cycle.case)
    clearing_s, words = _clearing(cycle, faulted_s, ends)
    again = {opening.end for opening in cycle.trips.times_s if opening.after_reclosing}
    reclosing = {
        end: "blocked" if end in cycle.trips.standing else "tripped" if end in again else "held"
        for end in ENDS
        if end in cycle.due_s
    }
    lasting = any(_is_burning(cycle, time_s) for time_s in cycle.closings_s.values())
    still = _is_burning(cycle, cycle.stop_s)
    answers = {
        "held": f"reclosed onto {'the fault' if lasting else 'a healthy line'} and "
        + ("did NOT trip" if still else "stayed closed"),
        "tripped": "reclosed onto the fault and tripped again"
        if lasting
        else "reclosed onto a healthy line and TRIPPED again",
        "blocked": "did not reclose, because the trip had not reset within the dead time",
    }
    said = {
        what: f"{' and '.join(end for end in reclosing if reclosing[end] == what)} {answers[what]}"
        for what in reclosing.values()
    }
    wrong = {"held": still and bool(said) and _is_severe(cycle.case), "tripped": not lasting}
    found: dict[str, Any] = {
        "settled": True,
        "last": True,
        "failures": tuple(text for what, text in said.items() if wrong.get(what)),
        "clearing_us": _us(clearing_s),
        "last_interruption_us": _us(max(cycle.interruptions_s.values(), default=None)),
        "fault_energy_j": cycle.outcome.fault_energy_j,
        "fault_i2t_a2s": cycle.outcome.fault_i2t_a2s,
        "reclosing": reclosing,
        "lasting_fault": lasting,
        "summary": " ".join([words, *(f"{text}." for text in said.values())]),
    }
    return played.model_copy(update=found)


def as_unsettled(played: ClosedLoop, why: str) -> ClosedLoop:
    """For the shot with which a loop gives up."""
    failure = f"the closed loop did not settle: {why}"
    summary = f"The closed loop did NOT settle: {why}."
    return played.model_copy(update={"last": True, "failures": (failure,), "summary": summary})


def is_faulted(case: Case, time_s: float) -> bool:
    """Whether a fault or a flashover on the protected line lasts until then."""
    faults: list[Fault | Lightning] = [*case.fault]
    faults += [stroke for stroke in case.lightning if stroke.may_flash_over]
    return case.internal and any(
        each.place == "line" and 0 <= 1e3 * time_s - each.time_ms < (each.duration_ms or math.inf)
        for each in faults
    )


def remarks(cycle: Cycle, ends: Collection[str], *, waves: bool) -> list[str]:
    """What the user must know to read the figures. `waves` says that a fast source played."""
    if not cycle.trips.times_s:
        return []
    case, notes = cycle.case, []
    tripped = {opening.end for opening in cycle.trips.times_s}
    if bare := [end for end in ENDS if end in tripped and not case.terminal[end].breaker]:
        notes.append(
            f"the case gives no breaker at {' or '.join(bare)}, so a pole there parts "
            f"{breaker_at(case, bare[0]).open_ms:g} ms after its trip and stays open"
        )
    for end in ENDS:
        if end not in ends and not case.terminal[end].breaker_open:
            notes.append(
                f"relay {end} is not on this bench, so its breaker never trips: the clearing time "
                "is that of the other end alone, and the fault's energy goes on growing"
            )
    if case.internal and any(tap.sir or tap.x1_ohm for tap in case.tap):
        notes.append("a tap has no breaker, so its source goes on feeding the fault")
    if any(_is_burning(cycle, t) and not is_faulted(case, t) for t in cycle.closings_s.values()):
        notes.append(
            "the arc met no current zero in the dead time, as when a reactor offsets its current, "
            "so the fault was still there at the reclosing"
        )
    if waves and cycle.closings_s:
        notes.append("the fast source plays the fault's first waves, but not those of a reclosing")
    return notes


def _clearing(
    cycle: Cycle, faulted_s: Mapping[str, float], ends: Collection[str]
) -> tuple[float | None, str]:
    trips_s, zeros_s = cycle.trips.times_s, cycle.interruptions_s
    tripped = " and ".join(end for end in ENDS if any(key.end == end for key in trips_s))
    if not faulted_s:
        if tripped:
            return None, f"There was no fault on the line, yet {tripped} tripped."
        return None, "There was no fault on the line, and no relay tripped."
    if not tripped:
        return None, f"No relay tripped within {1e3 * cycle.stop_s:g} ms."
    # The poles that feed the fault: a breaker that is open throughout has nothing to clear.
    feeding = [
        Opening(end, pole)
        for end in ends
        for pole in sorted(faulted_s)
        if is_closed(pole_edges_s(cycle.case, end, pole), math.inf) or Opening(end, pole) in trips_s
    ]
    stuck = [key for key in trips_s if key not in cycle.partings_s and not key.after_reclosing]
    problems = [f"{_named(stuck)} failed to open"] if stuck else []
    if idle := [key for key in feeding if key not in trips_s]:
        problems.append(f"{_named(idle)} got no trip within {1e3 * cycle.stop_s:g} ms")
    if arcing := [key for key in cycle.partings_s if key not in zeros_s]:
        problems.append(f"{_named(arcing)} met no current zero")
    if not feeding or any(key not in zeros_s for key in feeding):
        return None, f"The fault was NOT cleared: {'; '.join(problems)}."
    # A healthy pole that trips only in the dead time has no part in the clearing.
    fed_s = max(zeros_s[key] for key in feeding)
    last_s = max(t for key, t in zeros_s.items() if trips_s[key] <= fed_s)
    but = f", but {'; '.join(problems)}" if problems else ""
    where = "" if len(ends) == len(ENDS) else f" from {tripped}"
    return last_s, f"The fault was cleared{where} in {1e3 * last_s:.2f} ms{but}."


def _is_burning(cycle: Cycle, time_s: float) -> bool:
    """Like `is_faulted`, but an arc that is due to go out burns on until it meets a zero."""
    case = cycle.case
    if is_faulted(case, time_s):
        return True
    # The solver does not say which fault an arc belongs to, so one off the line would mislead.
    if any(each.place != "line" and each.duration_ms is None for each in case.fault):
        return False
    arcs = sum(
        1 if step.action == "close" else -1
        for step in cycle.outcome.operations
        if step.device in ("fault", "flashover-line") and step.time_s <= time_s
    )
    return arcs > 0 and case.internal


def _is_severe(case: Case) -> bool:
    """A fainter fault marks a relay's sensitivity, and missing it is no failure."""
    on_line = [k for k, fault in enumerate(case.fault) if fault.place == "line"]
    return min((remaining_voltage_pu(case, k) for k in on_line), default=0) <= SEVERE_PU


def _named(openings: Collection[Opening]) -> str:
    """Such as "pole A at S and poles ABC at R"."""
    poles = {end: "".join(sorted({key.pole for key in openings if key.end == end})) for end in ENDS}
    return " and ".join(
        f"pole{'s' * (len(own) > 1)} {own} at {end}" for end, own in poles.items() if own
    )


def _in_order(opening: Opening) -> tuple[bool, int, str]:
    return opening.after_reclosing, ENDS.index(opening.end), opening.pole


def _us(time_s: float | None) -> float | None:
    return None if time_s is None else round(1e6 * time_s, 3)
