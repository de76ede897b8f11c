"""Where an emulator meets the simulated wiring.

Emulators are found through the `hiltest.emulators` entry points, under their driver's name.
They know only what they were programmed with. The `Wiring` adds every imperfection: delays,
gains, clock errors and noise. Emulators add only their own converter's quantisation.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, Literal, Protocol

from ..bench.instruments import Edge, EventSummary, RelayEvent
from ..signals import Array

Fault = Literal["timeout", "late-reply", "dropped", "error", "overflow"]


@dataclass(frozen=True, eq=False)
class Samples:
    """Volts at a connector, each held for a period, from `delay_s` after the start or edge."""

    rate_hz: float
    volts: Array
    delay_s: float = 0.0


@dataclass(frozen=True)
class Sinusoids:
    """A test set's channel: (start_s, frequency_hz, RMS phasor) for each state, in order.

    Each is sqrt(2) |X| sin(wt + arg X), t = 0 at the start of the run, until the next begins.
    """

    states: tuple[tuple[float, float, complex], ...]


@dataclass(frozen=True)
class Playback:
    """All that a source puts out in one run, by its own clock."""

    outputs: Mapping[str, Samples | Sinusoids]
    """Keyed by channel, spelt as in a bench file. Channels that are off are left out."""
    duration_s: float
    trigger_s: float | None = None
    """When a master raises its trigger output; None if it never does."""
    locked: bool = False
    """Whether its clock follows the external reference."""
    trigger_edge: Edge | None = None
    """Set by a master whose trigger output can give only one kind of edge."""
    binary: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """Per binary output, when it closes, opens, closes and so on."""


class Firing(Protocol):
    """One shot as a recorder's connectors see it. Times are by its own clock, from the edge."""

    def analog(
        self, name: str, channels: tuple[str, ...], grid: tuple[float, float, int], locked: bool
    ) -> Array:
        """Volts, a row per channel, on the grid (delay_s, rate_hz, count). Unwired ones read 0."""

    def digital(
        self, name: str, line: str, rate_hz: float, count: int, locked: bool
    ) -> tuple[int, ...]:
        """The first sample of each change of a contact: closed, open, closed and so on."""


class RelayPort(Protocol):
    """What a simulated relay offers to its text port."""

    def events(self) -> list[RelayEvent]:
        """Its sequence of events, oldest first."""

    def history(self) -> list[EventSummary]:
        """Its event summaries, oldest first."""

    def file_names(self) -> list[str]:
        """Its event files, oldest first, such as HR_10001.CFG."""

    def file(self, name: str) -> bytes:
        """One of them."""

    def targets(self) -> tuple[str, ...]:
        """The latched targets."""

    def reset_targets(self) -> None:
        """Clear them."""

    def settings(self) -> str:
        """Its settings, as the text of its listing."""


class Wiring(Protocol):
    """The rest of the simulated bench, as one emulator sees it. Safe from any thread."""

    def play(self, name: str, playback: Playback, *, on_pulse: bool = False) -> None:
        """A master starts, now or on the station clock's next pulse. Returns at once."""

    def playing(self, name: str) -> bool:
        """Whether that master is still waiting or playing. Hold no lock of your own here."""

    def halt(self, name: str) -> None:
        """That master was stopped."""

    def relay(self, name: str) -> RelayPort:
        """The relay behind the link called `name`."""


@dataclass
class Faults:
    """Counts an emulator's exchanges, and spoils a chosen one."""

    exchanges: int = 0
    planned: dict[int, Fault] = field(default_factory=dict)
    dead: bool = False
    """While set, every exchange is dropped: the instrument is lost."""
    on_exchange: Callable[[], None] = lambda: None

    def inject(self, fault: Fault, after: int = 0) -> None:
        """Spoil one exchange, once `after` more have gone well."""
        self.planned[self.exchanges + after] = fault

    def next(self) -> Fault | None:
        """An emulator calls this once per exchange, and acts the fault out."""
        self.on_exchange()
        self.exchanges += 1
        return "dropped" if self.dead else self.planned.pop(self.exchanges - 1, None)


class Emulator(ABC):
    """A strict stand-in for one instrument. It listens on loopback only."""

    def __init__(self, name: str, wiring: Wiring, options: Mapping[str, Any], serial: str) -> None:
        self.name = name
        self.wiring = wiring
        self.options = options
        """The driver's options from the bench file."""
        self.serial = serial
        """Starts with SIM; the driver must report it as the identity's serial."""
        self.faults = Faults()

    @abstractmethod
    def start(self) -> str:
        """Listen on a free loopback port, and return the address for a bench file."""

    @abstractmethod
    def stop(self) -> None:
        """Close every socket and end every thread."""

    @property
    def awaited_edge(self) -> str:
        """The trigger edge that its driver sets it to wait for."""
        return str(self.options.get("trigger_edge", "rising"))

    def live(self) -> bool:
        """The truth for safety tests: whether any output is on, armed or away from zero."""
        return False

    def triggered(self) -> Playback | None:
        """The edge has come: what an armed generator plays."""
        return None

    def record(self, firing: Firing) -> None:  # noqa: B027 - only recorders listen
        """The edge has come: an armed recorder keeps `firing`, to sample when it is read."""
