"""What the plan hands to the instruments, and what it expects back."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from ...signals import Array, Stimulus, Trace, Waveform
from ..instruments import State
from ..setup import Port


@dataclass(frozen=True, eq=False)
class SampledProgram:
    """For analog outputs: volts per channel."""

    rate_hz: float
    volts: Mapping[str, Array]
    trigger_index: int

    @property
    def duration_s(self) -> float:
        """How long it plays."""
        return len(next(iter(self.volts.values()))) / self.rate_hz


@dataclass(frozen=True)
class StateProgram:
    """For a test set."""

    frequency_hz: float
    states: tuple[State, ...]

    @property
    def duration_s(self) -> float:
        """How long it plays."""
        return sum(state.duration_s for state in self.states)


@dataclass(frozen=True)
class ExternalProgram:
    """For equipment that the operator loads."""

    stimulus: Stimulus
    trigger_s: float

    @property
    def duration_s(self) -> float:
        """How long it plays."""
        return self.stimulus.stop_s - self.stimulus.start_s


@dataclass(frozen=True)
class WavesAlone:
    """Stands for the slow source on a bench that has none."""

    duration_s: float
    """From the edge until the recorders have finished."""


SlowProgram = SampledProgram | StateProgram | ExternalProgram | WavesAlone


@dataclass(frozen=True, eq=False)
class FastProgram:
    """For the generators: equally long waveforms in volts, `delay_s` after the edge."""

    rate_hz: float
    delay_s: float
    volts: Mapping[Port, Array]


@dataclass(frozen=True)
class Grid:
    """When a recorder samples, counted from the edge."""

    delay_s: float
    rate_hz: float
    count: int


@dataclass(frozen=True)
class Expected:
    """What the programs should put on one relay's terminals."""

    slow: Waveform
    fast: Trace | None
    arrival_s: float
    """The programmed instant, for when no front can be timed."""

    @property
    def total(self) -> Waveform:
        """Both parts."""
        slow = self.slow
        traces = (*slow.traces, self.fast) if self.fast else slow.traces
        return Waveform(slow.frequency_hz, slow.start_s, slow.stop_s, slow.prefault, traces)


@dataclass(frozen=True)
class Programs:
    """One run of the bench."""

    slow: SlowProgram
    fast: FastProgram | None = None
    monitor: Grid | None = None
    contacts: Grid | None = None
    trigger_s: float = 0.0
    """When the edge comes, from inception."""
    expected: Mapping[str, Expected] = field(default_factory=dict)
    cool_down_s: float = 0.0
    warnings: tuple[str, ...] = ()
