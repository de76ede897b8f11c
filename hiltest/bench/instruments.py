"""What the bench asks of a driver: one small interface per role.

Drivers are found through the `hiltest.drivers` entry points. Every method returns within a
few times `timeout_s` and raises only `InstrumentError`, or `InputError` for bad options.
After any error the next call must work: resynchronise or reconnect first. One thread at a
time uses a driver, though not always the same one.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict

from ..signals import Array, Nameplate, Stimulus

Edge = Literal["rising", "falling"]


class Identity(BaseModel):
    """What an instrument says it is."""

    model_config = ConfigDict(frozen=True)

    maker: str
    model: str
    serial: str
    firmware: str = ""

    @property
    def simulated(self) -> bool:
        """Emulators give serial numbers that start with SIM."""
        return self.serial.startswith("SIM")

    def __str__(self) -> str:
        return f"{self.maker} {self.model} {self.serial}".strip()


@dataclass(frozen=True)
class Connection:
    """An instrument's table in the bench file, and the services that a driver may use."""

    name: str
    address: str = ""
    channels: tuple[str, ...] = ()
    """The channels that the bench file wires to it in its main role, spelt as there."""
    options: Mapping[str, Any] = field(default_factory=dict)
    """The keys of its table that only the driver knows."""
    locked: bool = False
    """The bench file gives it a `timebase`: lock to the external reference, or fail."""
    timeout_s: float = 2.0
    folder: Path = Path()
    """Where the bench file is; relative paths in `options` start here."""
    trace: Callable[[str], None] = lambda line: None
    """Takes one line per exchange. Never give it a password."""
    prompt: Callable[[str], bool] = lambda question: False
    """Asks the operator; False if they decline or nobody is there."""
    contacts: tuple[str, ...] = ()
    """Its channels that watch relay contacts."""
    outputs: tuple[str, ...] = ()
    """Its binary outputs toward the relays."""
    master: bool = False
    """It starts each shot and gives the trigger edge."""


class Instrument(ABC):
    """Anything on the bench. The constructor checks options and does no I/O."""

    trigger_edge: Edge | None = None
    """The edge that it gives as master, or else waits for; None if that is not known."""

    def __init__(self, connection: Connection) -> None:
        self.connection = connection

    def contact_input(self) -> "ContactInput | None":
        """The part of it that watches `connection.contacts`, if it has one."""
        return self if isinstance(self, ContactInput) else None

    @abstractmethod
    def connect(self) -> Identity:
        """Open it, and check its model and `channels`. Energise nothing."""

    @abstractmethod
    def off(self) -> None:
        """Stop, and put every output off or at zero, wired or not. Works in any state.

        That includes before `connect`, and after it has failed.
        """

    @abstractmethod
    def is_off(self) -> bool:
        """Ask the instrument whether `off` took effect."""

    @abstractmethod
    def close(self) -> None:
        """Release it. Never raises, and may be repeated."""


@dataclass(frozen=True)
class SourceLimits:
    """What a sampled output can do, in volts at its connector."""

    peak_v: float
    max_rate_hz: float
    max_points: int


class FastSource(Instrument):
    """A waveform generator that plays once on the trigger edge."""

    settle_s: float = 0.0
    """How long its outputs must be on before the edge."""
    can_be_master: bool = False
    """Whether it has `trigger`, for a bench with no slow source."""

    def confirm(self) -> None:
        """With outputs off, raise unless it holds the settings that were loaded."""

    def trigger(self) -> None:
        """As master: play now, and give the edge to the other instruments."""
        raise NotImplementedError

    @abstractmethod
    def limits(self) -> SourceLimits:
        """Known after `connect`; does no I/O."""

    @abstractmethod
    def load(self, volts: Mapping[str, Array], rate_hz: float, delay_s: float) -> None:
        """With outputs off, load equally long waveforms that start and end at zero.

        They play at exactly `rate_hz`, `delay_s` after the edge.
        """

    @abstractmethod
    def arm(self) -> None:
        """Switch the loaded channels on, waiting at zero for the edge."""

    @abstractmethod
    def verify(self) -> None:
        """After a shot: raise if it has logged an error or lost its reference."""


class SlowSource(Instrument):
    """The master: it plays the power-frequency part and raises the trigger edge."""

    has_outputs: bool = False
    """Whether it switches `connection.outputs` in step with its program."""

    def expect_pulse(self) -> None:
        """Called after `load`: do here whatever a start on the pulse has no time for."""

    @abstractmethod
    def start(self, *, on_pulse: bool = False) -> None:
        """Play what was loaded, now or on the station clock's next pulse. Does not wait."""

    @abstractmethod
    def done(self) -> bool:
        """Whether it has played to the end."""


class SampledSource(SlowSource):
    """Analog outputs that drive amplifiers."""

    @abstractmethod
    def limits(self) -> SourceLimits:
        """Known after `connect`; does no I/O."""

    @abstractmethod
    def load(self, volts: Mapping[str, Array], rate_hz: float, trigger_index: int) -> None:
        """Load a waveform for every channel, and raise the edge with sample `trigger_index`.

        Raises if the hardware cannot run at exactly `rate_hz`. Binary outputs that the shot
        uses come among the waveforms, as 1 for closed and 0 for open.
        """


@dataclass(frozen=True)
class State:
    """Steady sinusoids, held for a whole number of the source's steps."""

    duration_s: float
    phasors: Mapping[str, complex]
    """RMS volts or amperes per channel: sqrt(2) |X| sin(wt + arg X), t = 0 at the first state."""
    trigger: bool = False
    """The level of the trigger output."""
    frequency_hz: float | None = None
    """Its own frequency, if not the program's. The phasors still count from the first state."""
    outputs: Mapping[str, bool] = field(default_factory=dict)
    """Per binary output toward the relay, whether it is closed."""


class StateSource(SlowSource):
    """A test set that steps through phasor states, then switches itself off."""

    step_s: float = 100e-6
    changes_frequency: bool = False
    """Whether it obeys a state's own `frequency_hz`."""

    @abstractmethod
    def peak(self, channel: str) -> float:
        """The most that a channel can give, in peak volts or amperes. Does no I/O."""

    @abstractmethod
    def load(self, states: tuple[State, ...], frequency_hz: float) -> None:
        """Record the states without running them."""


class ExternalSource(SlowSource):
    """Equipment with no public protocol. The operator loads and starts it."""

    @abstractmethod
    def load(self, stimulus: Stimulus, trigger_s: float) -> None:
        """Export the stimulus. The equipment must raise the edge at `trigger_s` of its time."""

    @abstractmethod
    def timing_uncertainty_s(self) -> float:
        """How well its edge marks `trigger_s`, as the user has stated it."""


class Recorder(Instrument):
    """Inputs sampled by hardware from the trigger edge."""

    @abstractmethod
    def max_rate_hz(self) -> float:
        """Known after `connect`; does no I/O."""

    @abstractmethod
    def done(self) -> bool:
        """Whether every sample has been taken."""

    def ready(self) -> None:
        """Called once every recorder is armed, and again just before the start.

        Returns when it is waiting for the edge.
        """

    def longest_s(self, rate_hz: float) -> float:
        """The longest record that its memory holds at this rate. Does no I/O."""
        return math.inf


@dataclass(frozen=True)
class WaveTrigger:
    """Where a monitor channel is planned to pass a level for the first time, moving from zero."""

    channel: str
    level_v: float
    time_s: float
    """From the edge."""


class Monitor(Recorder):
    """Analog inputs, sampled together, that watch the relay terminals."""

    auto_ranges: bool = False
    """Whether it is to be told what to `expect` before each `arm`."""
    triggers_on_wave: bool = False
    """It gets no trigger edge, and times its record from a `WaveTrigger`. Known after `connect`."""

    def expect(self, peaks_v: Mapping[str, float], trigger: WaveTrigger | None) -> None:
        """The most that each channel should see in the next shot."""

    def resolution_v(self) -> Mapping[str, float]:
        """Per channel, one count of the last record, where it is too coarse to ignore."""
        return {}

    @abstractmethod
    def arm(self, rate_hz: float, count: int, delay_s: float) -> float:
        """Wait for the edge; sample 0 comes `delay_s` after it. Returns the actual rate."""

    @abstractmethod
    def read(self) -> Mapping[str, Array]:
        """Volts per channel. Raises if any sample was lost."""


class ContactInput(Recorder):
    """Digital inputs that watch the relay contacts."""

    @abstractmethod
    def arm(self, rate_hz: float, count: int) -> float:
        """Wait for the edge, which is sample 0. Returns the actual rate."""

    @abstractmethod
    def read(self) -> Mapping[str, tuple[int, ...]]:
        """Per line, the first sample of each change: closed, open, closed and so on.

        A line that is closed from the start begins with 0.
        """

    def delay_s(self) -> float:
        """How late it sees a change on average, besides the half sample of its grid."""
        return 0.0

    def tolerances_s(self) -> Mapping[str, float]:
        """By name, the half-width of each further error in the times of the last record."""
        return {}


@dataclass(frozen=True)
class RelayEvent:
    """One row of a relay's sequence of events, on the relay's clock."""

    time: datetime
    element: str
    asserted: bool


@dataclass(frozen=True)
class EventSummary:
    """A relay's own account of an event."""

    number: int
    time: datetime
    fault_type: str
    location: float | None
    """In the relay's unit of line length."""
    targets: tuple[str, ...]


class RelayLink(Instrument):
    """A relay's text port. It has no outputs to switch off."""

    def off(self) -> None:
        """Nothing is energised through a link."""

    def is_off(self) -> bool:
        """Nothing is energised through a link."""
        return True

    @abstractmethod
    def reset_targets(self) -> None:
        """Clear the latched trip targets."""

    @abstractmethod
    def events(self) -> list[RelayEvent]:
        """The sequence of events, oldest first."""

    @abstractmethod
    def summary(self) -> EventSummary | None:
        """The newest event, or None if the history is empty."""

    @abstractmethod
    def event_files(self) -> list[str]:
        """The names of the stored event files, oldest first."""

    @abstractmethod
    def download(self, name: str) -> bytes:
        """The content of one event file."""

    def settings(self) -> str:
        """The relay's settings as the text of its own listing; empty if they cannot be read."""
        return ""

    def recent_events(self, count: int) -> list[RelayEvent]:
        """The newest rows of the sequence of events, oldest first. Override to fetch only those."""
        return self.events()[-count:]

    def download_with_progress(self, name: str, progress: Callable[[float], None]) -> bytes:
        """Like `download`, calling `progress` with the share that has come."""
        return self.download(name)


class RelaySetter(Instrument):
    """Whoever sets simulated relays for the line under test. Real relays are set by their user."""

    def off(self) -> None:
        """It has no outputs."""

    def is_off(self) -> bool:
        """It has no outputs."""
        return True

    @abstractmethod
    def set_for(self, nameplate: Nameplate) -> None:
        """Called before each shot."""
