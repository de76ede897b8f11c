"""What a shot measured. These values are stored, printed as JSON and shown in reports."""

from datetime import UTC, datetime
from typing import Any, Literal

from pydantic import BaseModel, ConfigDict, Field, SkipValidation

from ..signals import Trace
from .instruments import Identity


class _Result(BaseModel):
    model_config = ConfigDict(frozen=True, arbitrary_types_allowed=True)


class ContactResult(_Result):
    """One watched contact."""

    operated: bool = False
    """It closed after the arrival."""
    misoperation: bool = False
    """It closed before the arrival, so it has no operating time."""
    operate_us: float | None = None
    from_inception_us: float | None = None
    uncertainty_us: float | None = None
    bounces: int = 0
    bounce_us: float = 0.0
    """From its first edge until it stayed closed."""
    edges_us: tuple[float, ...] = ()
    """From inception: closed, open, closed and so on."""


class RelayResult(_Result):
    """One relay. The times are those of its TRIP contact."""

    tripped: bool
    misoperation: bool = False
    operate_us: float | None = None
    """From the arrival at this relay's terminals."""
    from_inception_us: float | None = None
    uncertainty_us: float | None = None
    """Of `operate_us`, at 95%."""
    budget_us: dict[str, float] = {}
    """The standard uncertainties that make up `uncertainty_us`."""
    arrival_us: float
    """From inception."""
    arrival_source: Literal["monitor", "programmed", "model"]
    contacts: dict[str, ContactResult] = {}
    """By the names in the bench file; on the model bench, every element."""
    location_km: float | None = None
    """The relay's own fault location, where a link or the model gives it."""
    fault_type: str | None = None
    """The relay's own fault type, likewise."""
    delivery_error_pct: dict[str, float] = {}
    """Per monitored input, how far the capture was from the plan."""
    inputs_without_waves: tuple[str, ...] = ()


class BenchInfo(_Result):
    """The bench as it stood for a shot."""

    name: str
    simulated: bool
    instruments: dict[str, Identity] = {}
    setup: dict[str, Any] = {}
    """The content of the bench file."""
    calibration: dict[str, Any] | None = None
    """The content of the calibration; its `date` is ISO 8601."""
    simulation: dict[str, Any] = {}
    """For a built-in bench: its seed, defects and relay settings."""


class PoleOperation(_Result):
    """One opening of a breaker's pole in a closed loop. Times are from inception."""

    end: str
    pole: str
    after_reclosing: bool = False
    trip_us: float | None = None
    """As measured in this shot; None if the relay did not repeat the trip."""
    parted_us: float | None = None
    """None for a pole that fails to open."""
    interrupted_us: float | None = None
    """The current zero."""
    reclosed_us: float | None = None


class ClosedLoop(_Result):
    """What the breakers did in one shot of a closed loop."""

    iterations: int
    """The shots fired so far, this one included."""
    settled: bool = False
    """The contacts of this shot call for the very operations that it played."""
    last: bool = False
    """The loop ended with this shot, settled or not."""
    earlier_shots: tuple[int, ...] = ()
    clearing_us: float | None = None
    """From inception until the last pole interrupts, before any reclosing. None unless the loop
    settled and the breakers cleared a fault on the line."""
    last_interruption_us: float | None = None
    """Of the whole shot, so after a reclosing onto a lasting fault the second clearing."""
    fault_energy_j: float | None = None
    """Primary, in the fault's resistance and arc, over the whole shot. None unless settled."""
    fault_i2t_a2s: float | None = None
    poles: tuple[PoleOperation, ...] = ()
    reclosing: dict[str, Literal["held", "tripped", "blocked"]] = {}
    """For each end whose dead time ran out."""
    lasting_fault: bool = False
    """The line was still faulted when a breaker reclosed."""
    summary: str = ""
    failures: tuple[str, ...] = ()
    """What fails a campaign or a step: no settling, or a wrong answer to a reclosing."""


class Shot(_Result):
    """One firing."""

    id: int | None = None
    """Its number in the results folder, once stored."""
    time: datetime = Field(default_factory=lambda: datetime.now(UTC))
    simulated: bool
    relays: dict[str, RelayResult]
    scheme_us: float | None = None
    """The operating time of the slower relay; None unless every relay tripped."""
    alignment_error_ns: float | None = None
    """How far the monitors found the arrival at R, less that at S, from the plan."""
    stimulus: dict[str, Any]
    """The stimulus's description; for a case, `stimulus["case"]` is the whole case."""
    fast: bool = True
    bench: BenchInfo
    warnings: tuple[str, ...] = ()
    closed_loop: ClosedLoop | None = None
    waveforms: SkipValidation[dict[str, dict[str, Trace]]] = Field(
        default={}, exclude=True, repr=False
    )
    """Per end, timed from inception. Always `overview` (10 kHz, from two cycles before the
    event to the end) and `planned` (around the waves). From instruments also `slow`, `fast`
    and `captured`, each as it appears at the terminals. A trace's `rows` say what it holds."""

    @property
    def counts(self) -> bool:
        """Whether it belongs in the measures. Of a closed loop, only the settled shot does."""
        return self.closed_loop is None or self.closed_loop.settled
