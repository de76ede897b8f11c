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
    waveforms: SkipValidation[dict[str, dict[str, Trace]]] = Field(
        default={}, exclude=True, repr=False
    )
    """Per end, timed from inception. Always `overview` (10 kHz, from two cycles before the
    event to the end) and `planned` (around the waves). From instruments also `slow`, `fast`
    and `captured`, each as it appears at the terminals. A trace's `rows` say what it holds."""
