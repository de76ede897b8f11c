"""The relays' own fault locations, read through their links and stored with the shot."""

import time
from dataclasses import dataclass, field

from ...bench.base import Bench
from ...bench.instruments import EventSummary
from ...bench.result import Shot
from ...errors import InstrumentError
from ...results import Results
from ...units import KM_PER_UNIT

# A relay takes a moment to write its event.
WAIT_S = 10.0


@dataclass
class Locator:
    """Stands between a bench and its results."""

    bench: Bench
    results: Results
    unit: str
    _before: dict[str, EventSummary | None] = field(default_factory=dict)

    def note_history(self) -> None:
        """Call before each shot, so that an older event is never taken for its own."""
        self._before = {end: link.summary() for end, link in self.bench.links.items()}

    def add_shot(self, shot: Shot, run: int | None = None, key: str | None = None) -> Shot:
        """Store it, with or without the locations."""
        relays, warnings = dict(shot.relays), list(shot.warnings)
        try:
            for end, relay in shot.relays.items():
                if not relay.tripped or end not in self._before:
                    continue
                event = self._new_event(end)
                if event is None:
                    warnings.append(f"relay {end} tripped and reported no new event")
                elif event.location is not None:
                    km = event.location * KM_PER_UNIT[self.unit]
                    found = {"location_km": km, "fault_type": event.fault_type}
                    relays[end] = relay.model_copy(update=found)
        except InstrumentError as error:
            warnings.append(f"no fault location was read: {error}")
        finally:
            located = shot.model_copy(update={"relays": relays, "warnings": tuple(warnings)})
            stored = self.results.add_shot(located, run, key)
        return stored

    def _new_event(self, end: str) -> EventSummary | None:
        deadline = time.monotonic() + WAIT_S
        while (event := self.bench.links[end].summary()) == self._before[end]:
            if time.monotonic() > deadline:
                return None
            self.bench.wait(0.2)
        return event
