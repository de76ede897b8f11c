"""Hold steady phasors, for a time or until stopped."""

import itertools
import math
import sys
import time

from ..bench.base import Bench
from ..bench.result import Shot
from ..errors import Aborted, InputError, LimitError
from ..signals import ENDS
from .phasors import Phasors, phasors_text, read_phasors, terminal_phasors
from .session import (
    JobResult,
    Line,
    OnProgress,
    Session,
    closed_at,
    contacts_of,
    edges_s,
    nameplate_of,
)
from .stimulus import PhasorState

DEAD_S = 0.005
RENEW_S = 5.0
SHORTEST_S = 0.01
LONGEST_S = 86400.0


class HoldResult(JobResult):
    """The contacts during a hold."""

    kind = "hold"

    phasors: str
    frequency_hz: float
    held_s: float
    """In the programs that played to their end."""
    programs: int
    stopped: bool
    contacts: dict[str, bool]
    """Whether each was closed as the last whole program ended."""
    first_closed_ms: dict[str, float]
    """For each contact that ever closed: how long the phasors had been held by then."""

    @property
    def headline(self) -> str:
        """The result in a sentence."""
        if not self.programs:
            return "Stopped within the first program, so no contact was read."
        closed = ", ".join(name for name, closed in self.contacts.items() if closed)
        return f"Held for {self.held_s:g} s. Closed at the end: {closed or 'no contact'}."

    def table(self) -> tuple[tuple[str, ...], list[tuple[str | None, ...]]]:
        """A row for each contact that closed."""
        return ("Contact", "First closed after ms", "At the end"), [
            (name, f"{time_ms:.1f}", "closed" if self.contacts[name] else "open")
            for name, time_ms in sorted(self.first_closed_ms.items(), key=lambda item: item[1])
        ]


def hold(
    bench: Bench,
    phasors: Phasors,
    seconds: float | None = None,
    *,
    frequency_hz: float | None = None,
    line: Line = None,
    renew_s: float | None = None,
    progress: OnProgress = None,
) -> HoldResult:
    """Hold phasors for `seconds`, or with None until `bench.stop()` or Ctrl-C ends it.

    What one shot may not hold is played as finite programs of `renew_s`, with the outputs off
    between them. If the computer dies, the outputs end with the program that is playing.
    """
    named, nameplate = read_phasors(phasors), nameplate_of(line, frequency_hz)
    for given_s in (seconds, renew_s):
        if given_s is not None and not SHORTEST_S <= given_s <= LONGEST_S:
            raise InputError(f"a hold takes {SHORTEST_S:g} to {LONGEST_S:g} s, not {given_s:g}")
    hz = nameplate.frequency_hz if frequency_hz is None else frequency_hz
    session = Session(bench, "hold", f"Hold {phasors_text(named)}", nameplate, progress)
    longest_s = min(session.heating_s([PhasorState(0, named)]), session.limits.duration_s - 1e-3)
    longest_s = max(longest_s - DEAD_S, SHORTEST_S)
    if renew_s is None:
        renew_s = seconds if seconds and seconds <= longest_s else RENEW_S
    part_s = min(renew_s, longest_s)
    count = None if seconds is None else math.ceil(seconds / part_s - 1e-9)
    part_s = round(seconds / count if seconds and count else part_s, 4)
    if count != 1:
        _need_continuous_rating(session, named, longest_s)
        session.notes.append(
            f"The hold is renewed every {part_s:g} s, and the outputs are off for a moment each "
            "time, so the relay's timers start again."
        )
    states = [PhasorState(DEAD_S, {}, hz), PhasorState(part_s, named, hz)]
    prepared = session.prepare(session.stimulus(states))
    contacts: dict[str, bool] = {}
    first_ms: dict[str, float] = {}
    done, stopped = 0, False

    def is_news(shot: Shot) -> bool:
        """An hour's programs would fill a disk with one picture."""
        return any(
            closed_at(shot, name, part_s) != contacts.get(name)
            or (name not in first_ms and edges_s(shot, name))
            for name in contacts_of(shot)
        )

    with session.running():
        try:
            for number in range(count) if count else itertools.count():
                began = time.monotonic()
                shot = session.fire(prepared, is_news)
                for name in contacts_of(shot):
                    contacts[name] = closed_at(shot, name, part_s)
                    for closed_s in edges_s(shot, name)[:1]:
                        held_ms = (number * part_s + max(closed_s, 0.0)) * 1e3
                        first_ms.setdefault(name, round(held_ms, 1))
                done = number + 1
                share = done / count if count else None
                session.tell(shot, prepared.stimulus, f"held for {done * part_s:g} s", share)
                if not count:
                    # A simulated bench would otherwise race through hours.
                    bench.wait(began + part_s - time.monotonic())
        except (Aborted, KeyboardInterrupt):
            # Only a stop is the proper end of an open hold; a refusal to energise is not.
            if count or not _was_stopped(bench):
                raise
            stopped = True
        return session.finish(
            HoldResult,
            phasors=phasors_text(named),
            frequency_hz=hz,
            held_s=round(done * part_s, 4),
            programs=done,
            stopped=stopped,
            contacts=contacts,
            first_closed_ms=first_ms,
        )


def _was_stopped(bench: Bench) -> bool:
    try:
        bench.raise_if_stopped()
    except Aborted:
        return True
    return isinstance(sys.exception(), KeyboardInterrupt)


def _need_continuous_rating(session: Session, named: dict[str, complex], longest_s: float) -> None:
    rating_a = session.limits.continuous_a
    current_a = max(abs(x) for end in ENDS for x in terminal_phasors(named, end)[3:])
    if current_a > rating_a * (1 + 1e-9):
        raise LimitError(
            f"{current_a:.4g} A is above the bench's limits.continuous_a of {rating_a:g} A, so it "
            f"can be held once, for {longest_s:.3g} s at most. Nothing was energised"
        )
