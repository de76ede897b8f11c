"""What a simulated relay remembers between shots, and offers to its text port."""

from collections import deque
from dataclasses import replace
from datetime import UTC, datetime, timedelta

from ..bench.instruments import EventSummary, RelayEvent
from ..record import record_to_files
from ..relay import RelayOutput

FIRST_NUMBER = 10001
KEPT_RECORDS = 3


class RelayMemory:
    """Bounded like a real relay's, so that a long campaign does not grow."""

    def __init__(self, end: str) -> None:
        self._end = end
        self._events: deque[RelayEvent] = deque(maxlen=1000)
        self._history: deque[EventSummary] = deque(maxlen=100)
        self._records: dict[int, tuple[RelayOutput, datetime]] = {}
        self._files: dict[str, bytes] = {}
        self._targets: tuple[str, ...] = ()
        self._number = FIRST_NUMBER

    def remember(self, output: RelayOutput, origin: datetime) -> None:
        """Log one shot, whose time 0 was at `origin`."""
        clock = origin.astimezone(UTC).replace(tzinfo=None)
        self._events.extend(
            RelayEvent(clock + timedelta(seconds=event.time_s), event.element, event.asserted)
            for event in output.events
        )
        self._targets = output.targets or self._targets
        if output.trigger_s is None:
            return
        time = clock + timedelta(seconds=output.trigger_s)
        kind = output.fault_type or "TRIG"
        self._history.append(
            EventSummary(self._number, time, kind, output.location_km, output.targets)
        )
        kept = list(self._records.items())[1 - KEPT_RECORDS :]
        self._records = dict([*kept, (self._number, (output, origin))])
        self._number += 1

    def events(self) -> list[RelayEvent]:
        """Its sequence of events, oldest first."""
        return list(self._events)

    def history(self) -> list[EventSummary]:
        """Its event summaries, oldest first."""
        return list(self._history)

    def file_names(self) -> list[str]:
        """Its event files, oldest first."""
        return [f"HR_{number}.{kind}" for number in self._records for kind in ("CFG", "DAT")]

    def file(self, name: str) -> bytes:
        """One of them, made when it is first asked for."""
        if name not in self._files:
            stem = name.partition(".")[0]
            output, origin = self._records[int(stem.removeprefix("HR_"))]
            record = output.record()
            assert record and record.trigger_s is not None and output.trigger_s is not None
            origin_ns = round(origin.timestamp() * 1e6) * 1000
            start_ns = origin_ns + round((output.trigger_s - record.trigger_s) * 1e9)
            record = replace(record, start_ns=start_ns, station=self._end)
            self._files = record_to_files(record, stem)
        return self._files[name]

    def targets(self) -> tuple[str, ...]:
        """The latched targets."""
        return self._targets

    def reset_targets(self) -> None:
        """Clear them."""
        self._targets = ()
