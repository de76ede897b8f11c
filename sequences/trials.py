"""A trial is one shot with all that was learnt of it, by contact or through the relays' links."""

import math
from collections.abc import Callable, Hashable, Iterable, Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from hiltest import Shot
from hiltest.bench.base import Prepared
from hiltest.bench.instruments import RelayEvent
from hiltest.errors import InputError
from hiltest.relay import RelaySettings, run_relays
from hiltest.sequence import Point, Test
from hiltest.signals import INPUTS, Stimulus, Waveform

from .bits import CONTACT, Log, Seen, any_on, events_log, record_log, record_onset
from .injection import Injection, stimulus_of
from .intended import contact_us, intended, profile
from .link import fetch_record, last_row, logged_bits, new_files, rows_since
from .recorded import secondary_signals

Words = tuple[str, str, str]
"""The fault, its place and the injected amounts, as one relay has them."""
# Unless it has been measured, a trip contact is taken to be within this of its intended delay.
_CONTACT_DOUBT_US = 500.0
_FIRST_TO_OPERATE = ("TW32F", "TW32R", "TD32F", "TD32R", "32F", "32R")


class NotVisible(Exception):
    """No contact, list or record shows this element; the message says why."""


@dataclass(frozen=True, eq=False)
class Scene:
    """A stimulus that is not made of phasors, with its words for the report."""

    key: Hashable
    """Scenes with equal keys are the same shot."""
    stimulus: Stimulus | Prepared
    words: Mapping[str, Words]


def wired(test: Test, end: str, element: str) -> bool:
    """Whether the bench watches a contact that is meant to follow this element alone."""
    mapping = intended(test, end).contacts.mapping
    return element in test.bench.contacts[end] and mapping.get(element, (element,)) == (element,)


def why_unseen(test: Test, end: str, *elements: str) -> str:
    """Why the bench cannot see these elements at all. Empty if it may."""
    missing = [name for name in elements if not wired(test, end, name)]
    if missing and end not in test.bench.links:
        return f"no {' or '.join(missing)} contact is wired at end {end}, and there is no link"
    return ""


def visible(test: Test, *names: str) -> list[str]:
    """Those of these elements that the bench may see at every end."""
    return [name for name in names if not any(why_unseen(test, end, name) for end in test.ends)]


@dataclass(eq=False)
class Trial:
    """A shot, or its rehearsal on the reference relay."""

    test: Test
    prepared: Prepared
    words: Mapping[str, Words]
    shot: Shot | None = None
    logs: dict[str, list[Log]] = field(default_factory=dict)
    reference: Mapping[str, Mapping[str, tuple[float, ...]]] | None = None
    """In a rehearsal, each end's edges by element."""
    by_contact: bool = True

    def seen(self, end: str, element: str) -> Seen:
        """What an element did. Raises `NotVisible`."""
        if (found := self.look(end, element)) is None:
            bits = " or ".join(profile(self.test, end).bits_for(element)) or element
            raise NotVisible(
                why_unseen(self.test, end, element)
                or f"the relay at end {end} shows {bits} in neither its sequence of events nor "
                "a record of the shot"
            )
        return found

    def look(self, end: str, element: str) -> Seen | None:
        """The same, or None."""
        if self.reference is not None:
            return Seen(self.reference[end].get(element, ()), "rehearsal")
        assert self.shot is not None
        if self.by_contact and wired(self.test, end, element):
            contact = self.shot.relays[end].contacts[element]
            return Seen(contact.edges_us, CONTACT, contact.uncertainty_us or 0.0)
        return self.logged(end, element)

    def logged(self, end: str, element: str) -> Seen | None:
        """What the relay itself says that an element did."""
        bits = profile(self.test, end).bits_for(element)
        return next(filter(None, (log.seen(bits) for log in self.logs.get(end, ()))), None)

    def operated(self, end: str, element: str) -> bool:
        """Whether it operated at any time."""
        return self.seen(end, element).operated

    def decided_us(self, end: str, element: str) -> float:
        """When the relay's logic operated: a contact's time, less its intended delay."""
        seen = self.seen(end, element)
        by_contact = seen.source in (CONTACT, "rehearsal")
        return seen.on_us - by_contact * contact_us(self.test, end, element)

    def arrival_us(self, end: str) -> float:
        """When the fault reached this relay."""
        if self.shot is not None:
            return self.shot.relays[end].arrival_us
        return self.prepared.stimulus.arrival_s[end] * 1e6

    def injected(self, end: str) -> Waveform:
        """What the bench set out to give this relay."""
        return _signals(self.prepared)[end]

    def direction(self, end: str, element: str) -> str:
        """What a directional element said first: "forward", "reverse" or "nothing"."""
        said = {word: self.seen(end, element + word[0].upper()) for word in ("forward", "reverse")}
        operated = (word for word in said if said[word].operated)
        return min(operated, key=lambda word: said[word].on_us, default="nothing")

    def point(self, end: str, subject: str, element: str = "", **words: str) -> Point:
        """This trial's row in the report, with the time of `element`."""
        seen = self.look(end, element) if element else None
        timed = seen if seen and seen.operated and seen.uncertainty_us is not None else None
        return Point(
            **dict(zip(("fault", "place", "injected"), self.words[end], strict=True)) | words,
            subject=subject,
            end=end,
            operate_us=round(timed.on_us - self.arrival_us(end), 1) if timed else None,
            uncertainty_us=timed.uncertainty_us if timed else None,
            read_from=seen.source if seen else "",
            shots=(self.shot.id,) if self.shot and self.shot.id else (),
        )

    @property
    def as_logged(self) -> "Trial":
        """The same shot by the relays' own accounts alone, whose times share one clock."""
        return replace(self, by_contact=False)

    @cached_property
    def rehearsed(self) -> "Trial":
        """What the reference relay does with the intended settings and this bench's signals."""
        return rehearse(self.test, self.prepared, self.words)


def _signals(prepared: Prepared) -> dict[str, Waveform]:
    """A state-based test set plays less than the stimulus holds, so take the bench's own plan."""
    if prepared.programs:
        return {end: one.total for end, one in prepared.programs.expected.items()}
    return dict(prepared.stimulus.ends)


def rehearse(
    test: Test,
    prepared: Prepared,
    words: Mapping[str, Words],
    change: Callable[[RelaySettings], RelaySettings] = lambda settings: settings,
) -> Trial:
    """Nothing is fired. It shows whether a test point has a clear answer, and is never a limit."""
    signals, edges_us = _signals(prepared), {}
    settings = {end: change(intended(test, end)) for end in signals}
    for end, output in run_relays(signals, settings).items():
        logic = {
            name: any_on(
                (1e6 * e.time_s, name, e.asserted) for e in output.events if e.element == name
            )
            for name in {event.element for event in output.events}
        }
        mapped = settings[end].contacts.mapping
        edges_us[end] = logic | {
            name: tuple(1e6 * t for t in edges)
            for name, edges in output.contacts.items()
            if name not in mapped
        }
    return Trial(test, prepared, words, reference=edges_us)


def _key(what: Injection | Scene) -> Hashable:
    return what.key if isinstance(what, Scene) else what


def declare(test: Test, what: Injection | Scene) -> Prepared:
    """For a step's `shots`. It is kept, so that `play` need not plan it again."""
    kept = test.memory.setdefault("declared", {})
    if _key(what) not in kept:
        kept[_key(what)] = ready(test, what)
    prepared: Prepared = kept[_key(what)][0]
    return prepared


def ready(test: Test, what: Injection | Scene) -> tuple[Prepared, Mapping[str, Words]]:
    """Check a shot against the bench's limits. The generators stay off unless it has waves."""
    declared: dict[Hashable, tuple[Prepared, Mapping[str, Words]]] = test.memory.get("declared", {})
    if _key(what) in declared:
        return declared[_key(what)]
    if isinstance(what, Scene):
        stimulus = what.stimulus
        return stimulus if isinstance(stimulus, Prepared) else test.bench.prepare(
            stimulus
        ), what.words
    words = {}
    for end in test.ends:
        feed = what.feed(end)
        waves = [
            f"{step.amplitude:+.3g} {'A' if step.input[0] == 'I' else 'V'} on {step.input}"
            for step in what.waves
            if step.end == end
        ]
        injected = feed.injected + f"; waves of {', '.join(waves)}" * bool(waves)
        words[end] = (feed.fault, feed.place, injected)
    fast = bool(what.waves) or test.bench.setup is None
    return test.bench.prepare(stimulus_of(test, what), fast=fast), words


def play(
    test: Test,
    what: Injection | Scene,
    *watch: str,
    timed: bool = False,
    logged: bool = False,
    again: bool = False,
) -> Trial:
    """Fire a shot, unless this run has, and fetch just enough to see the elements in `watch`.

    With `timed`, their times must be the bench's even if no trip contact closes. With `logged`,
    the sequence of events is fetched although they have contacts.
    """
    played: dict[Hashable, Trial] = test.memory.setdefault("trials", {})
    key = (_key(what), test.attempt)
    old = played.get(key)
    if old and not again and all(_enough(old, end, watch, timed, logged) for end in test.ends):
        return old
    prepared, words = ready(test, what)
    unwired = {end: [n for n in watch if not wired(test, end, n)] for end in test.ends}
    ends = [end for end in test.ends if end in test.bench.links and (unwired[end] or logged)]
    last = {end: last_row(test, end) for end in ends}
    files = {
        end: test.bench.links[end].event_files()
        for end in ends
        if _needs_record(test, end, unwired[end], timed)
    }
    # A closed loop fires several times, and the relay's accounts of those could not be told apart.
    shot = test.fire(prepared, closed_loop=False if ends or again else None)
    trial = Trial(test, prepared, words, shot)
    for end in ends:
        trial.logs[end] = [_events_log(trial, end, last[end])]
        if end in files and (timed or not _enough(trial, end, watch, timed, logged)):
            trial.logs[end][:0] = _record_log(trial, end, files[end])
    played[key] = trial
    return trial


def _enough(trial: Trial, end: str, watch: Iterable[str], timed: bool, logged: bool) -> bool:
    if end not in trial.test.bench.links:
        return True
    seen = [trial.look(end, name) for name in watch]
    clear = all(one and not (timed and one.uncertainty_us is None) for one in seen)
    return clear and not (logged and end not in trial.logs)


def _needs_record(test: Test, end: str, unwired: list[str], timed: bool) -> bool:
    if not unwired:
        return False
    # Until a shot has set a simulated relay, its settings are not those to go by.
    if timed or not test.memory["trials"]:
        return True
    bits = {bit for name in unwired for bit in profile(test, end).bits_for(name)}
    return not bits <= logged_bits(test, end)


def _events_log(trial: Trial, end: str, last: RelayEvent | None) -> Log:
    test, kind = trial.test, profile(trial.test, end)
    anchors: dict[str, tuple[float, float | None]] = {}
    trip = trial.look(end, "TRIP")
    if trip and trip.operated:
        measured = test.memory.get("contact", {}).get(end)
        delay_us, doubt_us = measured or (contact_us(test, end), _CONTACT_DOUBT_US)
        tie = (trip.on_us - delay_us, math.hypot(trip.uncertainty_us or 0, doubt_us))
        anchors = dict.fromkeys(kind.bits_for("TRIP"), tie)
    for name in _FIRST_TO_OPERATE:
        anchors |= dict.fromkeys(kind.bits_for(name), (trial.arrival_us(end), None))
    rows = rows_since(test, end, last)
    return events_log(rows, logged_bits(test, end), anchors, trial.prepared.stimulus.stop_s * 1e6)


def _record_log(trial: Trial, end: str, known: list[str]) -> list[Log]:
    test, stimulus = trial.test, trial.prepared.stimulus
    if not (files := new_files(test, end, known)):
        return []
    record, onset = fetch_record(test, end, files, waves=False), None
    try:
        signals = secondary_signals(test, record, end)
        if set(INPUTS) <= set(signals):
            values = np.array([signals[name] for name in INPUTS])
            onset = record_onset(record, values, trial.injected(end), trial.arrival_us(end) / 1e6)
    except InputError:
        pass  # Its bits still say what operated, though not when.
    return [record_log(record, onset, trial.arrival_us(end), stimulus.stop_s * 1e6)]
