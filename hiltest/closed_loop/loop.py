"""The loop: fire, add the operations that the contacts call for, and fire until they repeat."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from ..bench.base import Bench, Prepared
from ..bench.plan.programs import WavesAlone
from ..bench.result import Shot
from ..bench.setup import Timing
from ..errors import InputError, LimitError, warn
from ..network import Case
from ..network.events import LONGEST_MS
from ..network.shapes import noise_rate_hz
from ..network.solver import WIDEBAND_NOISE_LIMIT_S
from ..signals import WIDEBAND_HZ
from .breakers import WATCH_S, Cycle, Trips, breaker_at
from .findings import as_played, as_settled, as_unsettled, is_faulted, remarks
from .trips import read_trips

MAX_SHOTS = 8
# A case holds 48 switchings, and each of six poles may open, close and open.
MAX_OWN_SWITCHINGS = 30
# Two shots are one if their trips agree within the first figure, or their interruptions within
# the second.
SAME_TRIP_S, SAME_ZERO_S = 2e-6, 50e-6
# A relay that decides eight times a cycle scatters by this much between like shots.
SCATTER_CYCLES = 0.13


def fire_closed_loop(
    bench: Bench,
    case: Case,
    *,
    fast: bool = True,
    run: int | None = None,
    key: str | None = None,
    on_shot: Callable[[Shot], None] | None = None,
    max_shots: int = MAX_SHOTS,
    description: Mapping[str, Any] | None = None,
) -> Shot:
    """Let the relays' trips operate the case's breakers, and return the last shot.

    Its `closed_loop` has the results, and says whether the loop settled. Every shot is stored
    under `run` and then given to `on_shot`; only the last takes `key`. `description` is
    added to each stimulus's. `bench.stop()` ends the loop from any thread.
    """

    def keep(shot: Shot) -> Shot:
        if bench.store is not None:
            shot = bench.store.add_shot(shot, run, key if is_last(shot) else None)
        if on_shot:
            on_shot(shot)
        return shot

    shot = _iterate(bench, case, keep, fast, max_shots, description)
    for message in shot.warnings:
        warn(message)
    return shot


def is_last(shot: Shot) -> bool:
    """False for the shots that a loop fired on its way."""
    return shot.closed_loop is None or shot.closed_loop.last


def check_closed_loop(bench: Bench, case: Case, *, fast: bool = True) -> float:
    """Refuse what is known beforehand not to fit, and estimate the seconds that it will play."""
    first = _first(bench, case, fast, None)[1]
    recloses = any(breaker_at(case, end).dead_time_ms for end in bench.contacts)
    later = case.internal * (2 if recloses else 1)
    return first.duration_s + later * (_cycle_s(bench, case) - first.stimulus.start_s)


def _iterate(
    bench: Bench,
    case: Case,
    keep: Callable[[Shot], Shot],
    fast: bool,
    max_shots: int,
    description: Mapping[str, Any] | None,
) -> Shot:
    if max_shots < 1:
        raise InputError("a closed loop needs at least one shot")
    cycle, prepared = _first(bench, case, fast, description)
    timing = bench.setup.timing if bench.setup else Timing()
    earlier: list[int] = []
    history: list[Trips] = []
    while True:
        shot = bench.play(prepared)
        measured = read_trips(shot, cycle, timing)
        found = as_played(cycle, measured, len(history) + 1, earlier)
        notes: list[str] = []
        following = None
        try:
            if early := [end for end, relay in shot.relays.items() if relay.misoperation]:
                why = f"{' and '.join(early)} tripped before the fault arrived"
            else:
                following, notes = _next(cycle, measured, history)
                why = f"after {_shots(max_shots)} {_change(cycle.trips, measured)}"
            if following is None and not early:
                found = as_settled(found, cycle, tuple(shot.relays))
                notes += remarks(cycle, shot.relays, waves=bool(bench.setup) and shot.fast)
            elif early or found.iterations >= max_shots:
                following = None
                found = as_unsettled(found, why)
                notes = list(found.failures)
        finally:
            # Whatever was fired is stored, even if the next shot cannot be worked out.
            update = {"closed_loop": found, "warnings": (*shot.warnings, *notes)}
            shot = keep(shot.model_copy(update=update))
        if following is None:
            return shot
        earlier += [] if shot.id is None else [shot.id]
        history.append(cycle.trips)
        # A dead time's samples are large, so one shot's are let go before the next is made.
        del shot, prepared
        cycle = following
        bench.raise_if_stopped()
        try:
            prepared = _prepare(bench, cycle, fast, description)
        except InputError as error:
            problem = str(error).removesuffix("; nothing was energised")
            raise type(error)(
                f"the closed loop stopped after {_shots(len(history))}, since the next one, with "
                f"the breakers' operations, was refused: {problem}"
            ) from None


def _first(
    bench: Bench, case: Case, fast: bool, description: Mapping[str, Any] | None
) -> tuple[Cycle, Prepared]:
    if not isinstance(case, Case):
        raise InputError("a closed loop needs a case: a record or typed steps have no breakers")
    if not case.events:
        raise InputError("a closed loop needs a case with a fault, a stroke or a switching")
    if len(case.switching) > MAX_OWN_SWITCHINGS:
        raise InputError(f"a closed loop takes a case with {MAX_OWN_SWITCHINGS} switchings at most")
    if (cycle_s := _cycle_s(bench, case)) > LONGEST_MS / 1e3:
        raise InputError(f"the breakers' cycle would end past a record's {LONGEST_MS / 1e3:g} s")
    cycle = Cycle(case, Trips(), brief=case.internal)
    prepared = _prepare(bench, cycle, fast, description)
    length_s = cycle_s - prepared.stimulus.start_s
    if case.noise and noise_rate_hz(case.noise) > WIDEBAND_HZ and length_s > WIDEBAND_NOISE_LIMIT_S:
        raise InputError(
            f"with the breakers' cycle the shot lasts {length_s:.3g} s or more, and noise above "
            f"8 kHz may last {WIDEBAND_NOISE_LIMIT_S} s; lower noise.bandwidth_khz"
        )
    if prepared.programs and isinstance(prepared.programs.slow, WavesAlone):
        raise LimitError(
            "a closed loop needs power frequency, and this bench has no slow source; "
            "nothing was energised"
        )
    if bench.setup and length_s > bench.setup.limits.duration_s:
        raise LimitError(
            f"with the breakers' cycle the shot lasts {length_s:.3g} s or more, but the bench "
            f"file's limits.duration_s is {bench.setup.limits.duration_s:g}; nothing was energised"
        )
    return cycle, prepared


def _cycle_s(bench: Bench, case: Case) -> float:
    """When the longest shot ends, if the relays trip at once and the fault lasts."""
    breakers = [breaker_at(case, end) for end in bench.contacts]
    cycles_ms = [
        b.open_ms + (b.dead_time_ms + b.open_ms if b.dead_time_ms else 0) for b in breakers
    ]
    after_ms = case.events[-1].time_ms + max(cycles_ms, default=0) + 1e3 * WATCH_S
    return max(after_ms, case.record.fault_ms) / 1e3


def _prepare(
    bench: Bench, cycle: Cycle, fast: bool, description: Mapping[str, Any] | None
) -> Prepared:
    stimulus = cycle.stimulus(bench.outputs)
    described = {**stimulus.description, **(description or {})}
    return bench.prepare(replace(stimulus, description=described), fast=fast)


def _next(cycle: Cycle, measured: Trips, history: list[Trips]) -> tuple[Cycle | None, list[str]]:
    """What to play next; or None if this shot has settled, with any doubt that remains."""
    case, played = cycle.case, cycle.trips
    moved_s, scatter_s = measured.differ_by_s(played), SCATTER_CYCLES / case.system.frequency_hz
    if moved_s <= SAME_TRIP_S:
        return (Cycle(case, played) if cycle.cut_short else None), []
    following = Cycle(case, measured)
    if math.isfinite(moved_s) and not cycle.cut_short:
        ours, theirs = cycle.interruptions_s, following.interruptions_s
        gaps_s = [abs(ours[key] - theirs[key]) for key in ours.keys() & theirs.keys()]
        gap_s = max(gaps_s, default=0.0) if ours.keys() == theirs.keys() else math.inf
        if gap_s <= SAME_ZERO_S:
            return None, []
        retried = any(math.isfinite(played.differ_by_s(trips)) for trips in history)
        if retried and moved_s <= scatter_s and math.isfinite(gap_s):
            return None, [
                f"a trip scatters by {1e6 * moved_s:.0f} µs across a current zero, so from shot to "
                f"shot an interruption may move by {1e3 * gap_s:.2f} ms"
            ]
    if measured.again:
        # Scatter in the first trips would move the reclosing, and with it the second ones.
        kept_s = {
            key: time_s
            for key, time_s in played.times_s.items()
            if not key.after_reclosing
            and abs(time_s - measured.times_s.get(key, math.inf)) <= scatter_s
        }
        return Cycle(case, replace(measured, times_s={**measured.times_s, **kept_s})), []
    if not cycle.closings_s and any(is_faulted(case, t) for t in following.closings_s.values()):
        # The fault comes back, and nothing is known yet that would clear it.
        following.brief = True
    return following, []


def _change(played: Trips, measured: Trips) -> str:
    moved_s = measured.differ_by_s(played)
    if math.isfinite(moved_s) and moved_s > SAME_TRIP_S:
        return f"a trip still moved by {1e3 * moved_s:.3g} ms from one to the next"
    if math.isfinite(moved_s):
        return "the record's whole length had not been played"
    return "the relays still called for other operations than those played"


def _shots(count: int) -> str:
    return f"{count} shot{'s' * (count != 1)}"
