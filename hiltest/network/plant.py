"""The tables of a case file that describe equipment: lines, terminals and their plant."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, model_validator

from ..files import FileModel
from .quantities import Length, NonNegative, Number, PerUnit, Positive, Ratio, in_kilometres, one_of

LineAngle = Annotated[Number, Field(ge=10, le=90)]
Place = Literal["line", "behind-S", "behind-R", "parallel"]
Poles = Literal["A", "B", "C", "AB", "BC", "CA", "ABC"]
TowerName = Literal["auto", "132kV", "230kV", "345kV", "400kV", "500kV", "765kV"]

PER_KM = (
    *("r1_ohm_per_km", "x1_ohm_per_km", "c1_nf_per_km"),
    *("r0_ohm_per_km", "x0_ohm_per_km", "c0_nf_per_km"),
)
SETTINGS = ("z1_secondary_ohm", "z1_angle_deg", "z0_secondary_ohm", "z0_angle_deg", "travel_us")
SOURCE_OHMS = ("r1_ohm", "x1_ohm", "r0_ohm", "x0_ohm")


class Wire(FileModel):
    """A phase bundle or a ground wire, at its average height along the span."""

    x_m: Annotated[Number, Field(ge=-200, le=200)]
    height_m: Annotated[Number, Field(ge=1, le=200)]
    radius_mm: Annotated[Number, Field(ge=1, le=100)]
    dc_ohm_per_km: Annotated[Number, Field(ge=1e-3, le=100)]
    core_radius_mm: NonNegative = Field(
        default=0, description="A steel core, taken to carry no current."
    )
    bundle: Annotated[int, Field(ge=1, le=12)] = 1
    bundle_spacing_m: Annotated[Number, Field(ge=0.2, le=1.5)] = 0.457

    @model_validator(mode="after")
    def _core_fits(self) -> Self:
        if self.core_radius_mm > 0.95 * self.radius_mm:
            raise ValueError("core_radius_mm must be less than 95% of radius_mm")
        return self


class Tower(FileModel):
    """A line's cross-section. Each circuit's phases are listed as A, B, C."""

    phase: Annotated[tuple[Wire, ...], Field(min_length=3, max_length=3)]
    ground_wire: Annotated[tuple[Wire, ...], Field(max_length=4)] = ()
    second_circuit: Annotated[tuple[Wire, ...], Field(max_length=3)] = ()

    @model_validator(mode="after")
    def _wires_apart(self) -> Self:
        if len(self.second_circuit) in (1, 2):
            raise ValueError("second_circuit needs three wires: A, B and C")
        wires = self.phase + self.second_circuit + self.ground_wire
        places = [complex(wire.x_m, wire.height_m) for wire in wires]
        if any(abs(a - b) < 0.5 for k, a in enumerate(places) for b in places[:k]):
            raise ValueError("two wires are less than 0.5 m apart")
        return self


class Cable(FileModel):
    """Losses that grow with frequency, in a single-core cable with a copper core."""

    core_radius_mm: Annotated[Number, Field(ge=3, le=50)] = 20
    sheath_radius_mm: Annotated[Number, Field(ge=5, le=150)] = Field(
        default=45, description="Inside the sheath, which is 2 mm of aluminium."
    )
    loss_tangent: Annotated[Number, Field(ge=0, le=0.05)] = 0.001

    @model_validator(mode="after")
    def _core_fits(self) -> Self:
        if self.core_radius_mm >= self.sheath_radius_mm:
            raise ValueError("core_radius_mm must be less than sheath_radius_mm")
        return self


class Construction(FileModel):
    """What a stretch of line is made of: constants per km, a ready tower, or a geometry."""

    r1_ohm_per_km: NonNegative | None = None
    x1_ohm_per_km: Positive | None = None
    c1_nf_per_km: Positive | None = None
    r0_ohm_per_km: NonNegative | None = None
    x0_ohm_per_km: Positive | None = None
    c0_nf_per_km: Positive | None = None
    tower: TowerName | None = Field(
        default=None, description="A ready frequency-dependent line; auto picks by voltage."
    )
    geometry: Tower | None = None
    earth_ohm_m: Annotated[Number, Field(ge=0.1, le=1e5)] | None = Field(
        default=None, description="For a tower or a geometry; 100 if left out."
    )
    transposed: bool | None = Field(
        default=None, description="For a tower or a geometry; a section follows the line."
    )
    cable: Cable | None = None

    @model_validator(mode="before")
    @classmethod
    def _miles_too(cls, table: Any) -> Any:
        return in_kilometres(table)

    @model_validator(mode="after")
    def _keys_suit_the_form(self) -> Self:
        if self.earth_ohm_m is not None and not (self.tower or self.geometry):
            raise ValueError("earth_ohm_m needs tower or geometry in the same table")
        if self.cable and self.x1_ohm_per_km is None:
            raise ValueError("cable needs the constants per km in the same table")
        if self.transposed is False and (self.x1_ohm_per_km or getattr(self, "travel_us", None)):
            raise ValueError("transposed = false needs tower or geometry")
        return self


class Section(Construction):
    """One stretch of the protected line, counted from S."""

    length_km: Length

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        one_of(self, PER_KM, ("tower",), ("geometry",))
        return self


class Line(Construction):
    """The protected line."""

    transposed: bool = Field(default=True, description="For a tower or a geometry.")
    length_km: Length | None = None
    z1_secondary_ohm: Positive | None = None
    z1_angle_deg: LineAngle | None = None
    z0_secondary_ohm: Positive | None = None
    z0_angle_deg: LineAngle | None = None
    travel_us: Positive | None = Field(default=None, description="Of a wave from end to end.")
    section: Annotated[tuple[Section, ...], Field(max_length=12)] = ()
    transpositions_pu: Annotated[tuple[PerUnit, ...], Field(max_length=12)] = Field(
        default=(), description="From S. At each, A takes B's place, B takes C's and C takes A's."
    )

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        one_of(self, PER_KM, ("tower",), ("geometry",), SETTINGS, ("section",))
        one_of(self, ("length_km",), ("section",))
        said = [self.transposed, *(section.transposed for section in self.section)]
        if self.transpositions_pu and False not in said:
            raise ValueError("transpositions_pu needs transposed = false")
        return self


class Parallel(FileModel):
    """A second circuit like the first, between the same buses."""

    r0m_ohm_per_km: NonNegative = 0
    x0m_ohm_per_km: NonNegative = 0
    c0m_nf_per_km: NonNegative | None = None
    separation_m: Annotated[Number, Field(ge=1, le=1e4)] = Field(
        default=40, description="Between the centres of two towers; their coupling follows from it."
    )


class Adjacent(Construction):
    """A line behind a bus, built like the protected line unless it says otherwise."""

    length_km: Length
    sir: Positive | None = Field(
        default=None,
        description="A source at its far end, in multiples of the protected line's impedance.",
    )
    bus_capacitance_nf: NonNegative = Field(default=10, description="Per phase to ground.")

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        one_of(self, PER_KM, ("tower",), ("geometry",), required=False)
        return self


class Tap(Construction):
    """A branch off the protected line, with a load or a source at its end and no relay."""

    location_pu: PerUnit
    length_km: Length | None = Field(default=None, description="None for a tap under the line.")
    load_mw: Positive | None = None
    load_mvar: NonNegative | None = Field(default=None, description="0.3 of load_mw if left out.")
    load_grounded: bool = Field(default=False, description="No for a delta winding.")
    sir: Positive | None = Field(
        default=None, description="A source, in multiples of the protected line's impedance."
    )
    r1_ohm: NonNegative | None = None
    x1_ohm: Positive | None = None
    r0_ohm: NonNegative | None = None
    x0_ohm: Positive | None = None
    emf_pu: Annotated[Number, Field(ge=0, le=2)] = 1
    load_angle_deg: Annotated[Number, Field(ge=-180, le=180)] | None = Field(
        default=None, description="The source lags S's; by default in step with its place."
    )
    bus_capacitance_nf: NonNegative = Field(default=3, description="Per phase to ground.")

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        one_of(self, PER_KM, ("tower",), ("geometry",), required=False)
        one_of(self, ("sir",), SOURCE_OHMS, required=False)
        if self.load_mvar is not None and not self.load_mw:
            raise ValueError("load_mvar needs load_mw")
        return self


class Arrester(FileModel):
    """Metal oxide: i = ka (v / kv)^exponent, in peak values."""

    kv: Annotated[Number, Field(ge=0.1, le=5000)]
    ka: Annotated[Number, Field(ge=1e-6, le=500)]
    exponent: Annotated[Number, Field(ge=2, le=100)] = 30


class Varistor(Arrester):
    """Metal oxide across a bank: i = ka (v / kv)^exponent, in peak values."""

    bypass_mj: Positive | None = Field(
        default=None, description="The energy in one phase at which that phase is bypassed."
    )
    bypass_delay_ms: Annotated[Number, Field(ge=0, le=1000)] = 0


class SeriesCapacitor(FileModel):
    """A bank in a line. Its gap and bypass switch close through a damping circuit."""

    place: Place = Field(default="line", description="The line that it is in.")
    location_pu: PerUnit = 0
    reactance_ohm: Positive
    gap_kv: Positive | None = Field(
        default=None, description="The peak voltage at which a phase's gap fires."
    )
    damping_ohm: Positive = 1
    damping_mh: NonNegative = 0.4
    varistor: Varistor | None = None


class Breaker(FileModel):
    """How an end's breaker answers its relay's trips in a closed loop."""

    open_ms: Annotated[Number, Field(ge=0, le=1000)] = Field(
        default=30, description="From a pole's trip until its contacts part."
    )
    dead_time_ms: Annotated[Number, Field(ge=1, le=5000)] | None = Field(
        default=None, description="Until it recloses; it stays open if left out."
    )
    fails_to_open: Poles | None = Field(default=None, description="The poles that stay closed.")


class Reactor(FileModel):
    """A grounded shunt reactor."""

    mvar: Positive
    side: Literal["line", "bus"] = "line"
    quality: Positive = 300
    stray_capacitance_nf: Positive = 3


class ShuntCapacitor(FileModel):
    """A grounded bank on the bus."""

    mvar: Positive
    inductance_mh: NonNegative = 0.01
    resistance_ohm: Positive = 0.1


class Trap(FileModel):
    """A line trap: its coil in parallel with a tuning capacitor and a resistor."""

    inductance_mh: Positive = 1
    tuned_khz: Positive = 100
    resistance_ohm: Positive = 1000


class Ct(FileModel):
    """What sets a current transformer apart from an ideal one."""

    bandwidth_khz: Annotated[Number, Field(ge=1, le=1e6)] | None = None
    cable_m: Annotated[Number, Field(ge=0, le=3000)] = 0
    cable_surge_ohm: Annotated[Number, Field(ge=10, le=1000)] = 75
    saturation_v: Annotated[Number, Field(ge=1, le=1e5)] | None = Field(
        default=None, description="RMS volts at 10 A of exciting current."
    )
    burden_ohm: Annotated[Number, Field(ge=0.01, le=100)] = Field(
        default=2, description="The whole secondary loop: winding, leads and relay."
    )
    remanence_pu: Annotated[Number, Field(ge=-0.9, le=0.9)] = 0

    @model_validator(mode="after")
    def _remanence_needs_a_core(self) -> Self:
        if self.remanence_pu and self.saturation_v is None:
            raise ValueError("remanence_pu needs saturation_v")
        return self


class Ccvt(FileModel):
    """A coupling-capacitor voltage transformer."""

    suppression: Literal["active", "passive"] = "passive"
    stack_nf: Positive = Field(default=5, description="C1 and C2 in series, as the line sees them.")
    intermediate_kv: Positive = 13
    burden_va: Positive = 100
    reactor_stray_nf: NonNegative = 0.1
    primary_stray_nf: NonNegative = 0.15
    interwinding_stray_nf: NonNegative = 0.001


class Vt(FileModel):
    """A magnetic voltage transformer: a low-pass with one resonance."""

    resonance_khz: Annotated[Number, Field(ge=0.5, le=1e4)] = 10
    damping: Annotated[Number, Field(ge=0.01, le=10)] = 0.3


class Terminal(FileModel):
    """One end: its source, bus, plant and instrument transformers."""

    sir: Annotated[Number, Field(ge=1e-4, le=1e4)] | None = Field(
        default=None, description="Source impedance over the protected line's."
    )
    r1_ohm: NonNegative | None = None
    x1_ohm: Positive | None = None
    r0_ohm: NonNegative | None = None
    x0_ohm: Positive | None = None
    emf_pu: Annotated[Number, Field(ge=0, le=2)] = Field(
        default=1, description="The source's voltage, of the system's."
    )
    bus_capacitance_nf: NonNegative = Field(default=10, description="Per phase to ground.")
    ct_ratio: Ratio = Field(description="Primary over secondary: 600, or 3000:5.")
    vt_ratio: Ratio = Field(description="Primary over secondary.")
    breaker_open: bool = Field(
        default=False, description="Open throughout, unless a switching operates it."
    )
    vt_side: Literal["bus", "line"] = Field(
        default="bus", description="Of a series capacitor at this end."
    )
    breaker: Breaker | None = None
    arrester: Arrester | None = None
    adjacent: Annotated[tuple[Adjacent, ...], Field(max_length=8)] = ()
    reactor: Reactor | None = None
    capacitor: ShuntCapacitor | None = None
    trap: Trap | None = None
    ct: Ct | None = None
    ccvt: Ccvt | None = None
    vt: Vt | None = None

    @model_validator(mode="after")
    def _one_form(self) -> Self:
        one_of(self, ("sir",), SOURCE_OHMS)
        one_of(self, ("ccvt",), ("vt",), required=False)
        return self


class Ends(FileModel):
    """Both terminals, also as `ends["S"]`."""

    S: Terminal
    R: Terminal

    def __getitem__(self, end: str) -> Terminal:
        return {"S": self.S, "R": self.R}[end]


class System(FileModel):
    """The two sources."""

    voltage_kv: Annotated[Number, Field(ge=1, le=1500)] = Field(description="Phase to phase.")
    frequency_hz: Annotated[Number, Field(ge=40, le=70)] = 60
    load_angle_deg: Annotated[Number, Field(ge=-180, le=180)] = Field(
        default=0, description="R lags S."
    )
