"""What a simulated relay remembers between shots, and offers to its text port."""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace
from datetime import UTC, datetime, timedelta

from ..bench.instruments import EventSummary, RelayEvent
from ..network import example_case
from ..record import record_to_files
from ..relay import RelayOutput, RelaySettings
from ..settings.profiles import Profile, load_profile
from ..signals import Nameplate
from .defects import as_planted
from .event_records import event_sections, record_stems, relay_bits, results_of, shaped_record
from .installation import Installation
from .listing import listing, logged_results

FIRST_NUMBER = 10001
KEPT_RECORDS = 3


def held_settings(
    installation: Installation, nameplate: Nameplate | None, end: str
) -> RelaySettings:
    """What the relay at `end` really holds. Until it is set for a line, that is the example's."""
    held = installation.held(nameplate or example_case().nameplate, end)
    return as_planted(installation.defects, end, held)


@dataclass(frozen=True, eq=False)
class _Event:
    summary: EventSummary
    output: RelayOutput
    origin: datetime
    settings: RelaySettings


class RelayMemory:
    """Bounded like a real relay's, so that a long campaign does not grow."""

    def __init__(
        self, end: str, held: Callable[[str], RelaySettings] = lambda end: RelaySettings()
    ) -> None:
        self._end, self._held = end, held
        self._events: deque[RelayEvent] = deque(maxlen=1000)
        self._history: deque[EventSummary] = deque(maxlen=100)
        self._records: deque[_Event] = deque(maxlen=KEPT_RECORDS)
        self._files: dict[str, bytes] = {}
        self._targets: tuple[str, ...] = ()
        self._number = FIRST_NUMBER
        self._clock = datetime.min

    def remember(self, output: RelayOutput, origin: datetime) -> None:
        """Log one shot, whose time 0 was at `origin`."""
        settings = self._held(self._end)
        # Simulated shots can follow each other faster than they last, but no clock runs back.
        clock = max(origin.astimezone(UTC).replace(tzinfo=None), self._clock)
        self._clock = clock + timedelta(seconds=output.events[-1].time_s if output.events else 0)
        bits = _logged_bits(settings)
        self._events.extend(
            RelayEvent(clock + timedelta(seconds=event.time_s), bit, event.asserted)
            for event in output.events
            for bit, result in bits.items()
            if result == event.element
        )
        self._targets = output.targets or self._targets
        if output.trigger_s is None:
            return
        time = clock + timedelta(seconds=output.trigger_s)
        kind = output.fault_type or "TRIG"
        summary = EventSummary(self._number, time, kind, output.location_km, output.targets)
        self._history.append(summary)
        self._records.append(_Event(summary, output, clock.replace(tzinfo=UTC), settings))
        self._number += 1

    def events(self) -> list[RelayEvent]:
        """Its sequence of events, oldest first."""
        return list(self._events)

    def history(self) -> list[EventSummary]:
        """Its event summaries, oldest first."""
        return list(self._history)

    def settings(self) -> str:
        """Its settings, as the text of its listing."""
        held = self._held(self._end)
        return listing(held, load_profile(held.profile), self._end, _logged_bits(held))

    def file_names(self) -> list[str]:
        """Its event files, oldest first."""
        return [f"{stem}.{part}" for stem in self._stems() for part in ("CFG", "DAT", "HDR")]

    def file(self, name: str) -> bytes:
        """One of them, made when it is first asked for."""
        if name not in self._files:
            stem = name.rpartition(".")[0]
            event, profile, kind = self._stems()[stem]
            output, summary = event.output, event.summary
            record = shaped_record(output, event.settings, profile, kind)
            assert record.trigger_s is not None and output.trigger_s is not None
            origin_ns = round(event.origin.timestamp() * 1e6) * 1000
            start_ns = origin_ns + round((output.trigger_s - record.trigger_s) * 1e9)
            sections = event_sections(output, summary.number, summary.time, kind or "HR")
            bits = _logged_bits(event.settings)
            header = listing(event.settings, profile, self._end, bits, sections)
            record = replace(record, start_ns=start_ns, station=self._end, header=header)
            self._files = record_to_files(record, stem)
        return self._files[name]

    def _stems(self) -> dict[str, tuple[_Event, Profile, str]]:
        stems = {}
        for event in self._records:
            profile, summary = load_profile(event.settings.profile), event.summary
            for stem, kind in record_stems(
                profile, self._end, summary.number, summary.time
            ).items():
                stems[stem] = event, profile, kind
        return stems

    def targets(self) -> tuple[str, ...]:
        """The latched targets."""
        return self._targets

    def reset_targets(self) -> None:
        """Clear them."""
        self._targets = ()


def _logged_bits(settings: RelaySettings) -> dict[str, str]:
    profile = load_profile(settings.profile)
    results = results_of(settings)
    logged = {bit for name in logged_results(profile, results) for bit in profile.bits_for(name)}
    return {bit: name for bit, name in relay_bits(profile, results).items() if bit in logged}
