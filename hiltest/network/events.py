"""The tables of a case file that say what happens. Times count from the first fast event."""

from typing import Annotated, Literal, Self

from pydantic import Field, model_validator

from ..files import FileModel
from .plant import Place, Poles
from .quantities import NonNegative, Number, PerUnit, Positive, one_of

LONGEST_MS = 20_000

FaultType = Literal["AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC", "ABCG"]
Device = Literal[
    "breaker-S", "breaker-R", "reactor-S", "reactor-R", "capacitor-S", "capacitor-R", "bypass"
]
Angle = Annotated[Number, Field(ge=-360, le=360)]
EventTime = Annotated[Number, Field(ge=0, le=LONGEST_MS)]
Onset = Annotated[Number, Field(ge=-LONGEST_MS, le=0)]


class Fault(FileModel):
    """A short circuit. A later one at the same spot makes it evolve."""

    type: FaultType
    place: Place = Field(default="line", description="The line that is struck.")
    location_pu: PerUnit = Field(description="From S; behind a bus, from that bus outward.")
    resistance_ohm: NonNegative | None = None
    remaining_voltage_pu: Annotated[Number, Field(ge=0, le=0.999)] | None = Field(
        default=None,
        description="Instead of ohms: the settled voltage at the fault, of its pre-fault value.",
    )
    arc_kv: Annotated[Number, Field(ge=0, le=500)] | None = Field(
        default=None, description="An arc's constant voltage, in series with each resistance."
    )
    point_on_wave_deg: Angle | None = Field(
        default=None,
        description="90 for the first event if left out. A later one waits for this angle.",
    )
    time_ms: EventTime = Field(default=0, description="From the first event.")
    duration_ms: Annotated[Number, Field(gt=0, le=LONGEST_MS)] | None = Field(
        default=None, description="After this, each arc goes out at its next current zero."
    )

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        one_of(self, ("resistance_ohm",), ("remaining_voltage_pu",), required=False)
        one_of(self, ("arc_kv",), ("remaining_voltage_pu",), required=False)
        return self

    @property
    def phases(self) -> str:
        """The faulted phases."""
        return self.type.removesuffix("G")


class Switching(FileModel):
    """A switch closes, or opens each pole at its current zero. It starts in the other state."""

    device: Device
    action: Literal["close", "open"]
    phases: Poles = "ABC"
    point_on_wave_deg: Angle | None = Field(
        default=None, description="Of the voltage across the first pole."
    )
    time_ms: EventTime = Field(default=0, description="From the first event.")

    @model_validator(mode="after")
    def _angle_is_for_closing(self) -> Self:
        if self.action == "open" and self.point_on_wave_deg is not None:
            raise ValueError("point_on_wave_deg is for closing; a pole opens at current zero")
        return self


class Lightning(FileModel):
    """A stroke to a phase, a ground wire or a tower. Above the insulation level it flashes over."""

    target: Literal["phase", "ground-wire", "tower"] = Field(
        default="phase", description="A ground wire is struck in the middle of a span."
    )
    phase: Literal["A", "B", "C"] = Field(
        default="A", description="The one that is struck, and that gives the point on wave."
    )
    place: Place = Field(default="line", description="The line that is struck.")
    location_pu: PerUnit
    peak_ka: Annotated[Number, Field(ge=-300, le=300)] = -5
    front_us: Annotated[Number, Field(ge=0.1, le=100)] = 1.2
    tail_us: Annotated[Number, Field(ge=1, le=2000)] = 50
    point_on_wave_deg: Angle | None = None
    time_ms: EventTime = Field(default=0, description="From the first event.")
    footing_ohm: Annotated[Number, Field(ge=0.1, le=2000)] = 20
    span_m: Annotated[Number, Field(ge=30, le=2000)] = 350
    insulation_kv: Positive | None = Field(
        default=None,
        description="Peak. If left out it suits the voltage, but a struck phase holds.",
    )
    duration_ms: Annotated[Number, Field(gt=0, le=LONGEST_MS)] | None = Field(
        default=None, description="After this, a flashover goes out at its next current zero."
    )

    @property
    def may_flash_over(self) -> bool:
        """Whether the tower and its insulators are modelled."""
        return self.target != "phase" or self.insulation_kv is not None

    @model_validator(mode="after")
    def _tail_follows_front(self) -> Self:
        if self.tail_us < 4 * self.front_us:
            raise ValueError("tail_us must be at least four times front_us")
        return self


class Swing(FileModel):
    """R's source falls behind S's: it slips poles, or with `peak_deg` swings out and back."""

    slip_hz: Annotated[Number, Field(ge=0.01, le=10)] = 1
    peak_deg: Angle | None = None
    start_ms: Onset = 0


class FrequencyRamp(FileModel):
    """Both sources change frequency together, then hold it."""

    rate_hz_per_s: Annotated[Number, Field(ge=-100, le=100)]
    limit_hz: Annotated[Number, Field(gt=0, le=20)] = Field(
        default=5, description="The largest departure from nominal."
    )
    start_ms: Onset = 0


class Noise(FileModel):
    """Gaussian noise on every relay input, as secondary RMS values."""

    voltage_v: NonNegative = 0
    current_a: NonNegative = 0
    bandwidth_khz: Annotated[Number, Field(ge=0.1, le=400)] = 300
    seed: Annotated[int, Field(ge=0)] = 0


class TypeTest(FileModel):
    """A type-test shape on one relay input, on top of the load. It is no EMC test."""

    shape: Literal["surge", "fast-transient", "damped-oscillatory"]
    input: Literal["VA", "VB", "VC", "IA", "IB", "IC"] = "IA"
    end: Literal["S", "R", "both"] = "S"
    amplitude: Annotated[Number, Field(ge=-1e4, le=1e4)] = Field(
        description="Peak secondary volts or amperes."
    )
    pulses: Annotated[int, Field(ge=1, le=75)] = 10
    repetition_khz: Annotated[Positive, Field(ge=5, le=100)] = 100


class Span(FileModel):
    """How long the record is."""

    prefault_ms: Annotated[Number, Field(ge=0, le=LONGEST_MS)] = Field(
        default=500, description="Steady load before anything happens."
    )
    fault_ms: Annotated[Number, Field(ge=0.1, le=LONGEST_MS)] = Field(
        default=50, description="From the first event to the end."
    )
    wideband_ms: Annotated[Number, Field(ge=1, le=1000)] = Field(
        default=50, description="Traveling waves are kept for this long after each event."
    )
