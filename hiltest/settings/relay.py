"""The reference relay's settings. A value left at None is derived from the nameplate."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import Field, NonNegativeFloat, PositiveFloat, model_validator

from ..files import FileModel, VersionedFile, validate

Reach = Annotated[float, Field(gt=0, le=100)]
DelayUs = Annotated[float, Field(ge=0, le=1e6)]
DelayMs = Annotated[float, Field(ge=0, le=1e4)]


class WaveSettings(FileModel):
    """How waves are extracted, and the smallest that counts, in secondary units."""

    window_us: Annotated[int, Field(ge=8, le=40, multiple_of=2)] = 20
    minimum_a: PositiveFloat = 0.05
    minimum_v: PositiveFloat = 0.5


class Tw87Settings(FileModel):
    """The traveling-wave differential element."""

    pickup_a: PositiveFloat = 0.15
    slope: NonNegativeFloat = 1.0
    exit_waves: Literal["local", "both"] = "local"
    margin_us: NonNegativeFloat = 3.0
    collapse_pu: PositiveFloat = 0.03


class IncrementalSettings(FileModel):
    """TD32, TD21, HS32 and HS21."""

    td21_reach_pu: Reach | None = None
    hs21_reach_pu: Reach | None = None
    overcurrent_a: PositiveFloat | None = None


class OvercurrentSettings(FileModel):
    """Pickups in secondary amperes, RMS."""

    pickup_a: PositiveFloat | None = None
    directional_a: PositiveFloat = 0.5


class DistanceSettings(FileModel):
    """The mho zones. Reaches are per unit of the line's impedance."""

    zone1_pu: Reach | None = None
    zone2_pu: Reach = 1.5
    zone2_delay_ms: DelayMs = 300
    pilot_pu: Reach = 20
    minimum_a: PositiveFloat = 0.5
    variable_filtering: bool = True
    polarising: Literal["self", "cross", "memory", "adaptive"] = "adaptive"
    memory_cycles: Annotated[float, Field(ge=1, le=1000)] = 20
    ccvt_logic: bool | None = None
    load_encroachment: bool = True
    load_ohm: PositiveFloat | None = None
    load_angle_deg: Annotated[float, Field(gt=0, lt=90)] = 45


class SwingSettings(FileModel):
    """Out-of-step blocking. Blinders are primary ohms from the line's impedance."""

    blocking: bool = True
    inner_blinders: bool = True
    r1_ohm: PositiveFloat | None = None
    r5_ohm: PositiveFloat | None = None
    r6_ohm: PositiveFloat | None = None
    delay_ms: DelayMs = 10

    @model_validator(mode="after")
    def _nested(self) -> Self:
        given = [r for r in (self.r1_ohm, self.r5_ohm, self.r6_ohm) if r is not None]
        if given != sorted(set(given)):
            raise ValueError("the blinders must be in the order r1_ohm < r5_ohm < r6_ohm")
        return self


Keying = Literal["TW32", "TD32", "HS32", "32", "67", "pilot", "Z2"]


class SchemeSettings(FileModel):
    """The directional comparison scheme and the trip logic."""

    kind: Literal["pott", "blocking", "none"] = "pott"
    keying: tuple[Keying, ...] = ("TW32", "TD32", "67", "pilot")
    reversal_ms: DelayMs = 50
    coordination_ms: DelayMs | None = None
    single_pole: bool = True


class ChannelSettings(FileModel):
    """The channel into this relay."""

    enabled: bool = True
    delay_us: DelayUs | None = None
    transmit_us: DelayUs = 50
    receive_us: DelayUs = 50
    kind: Literal["digital", "contact"] = "digital"
    debounce_ms: DelayMs | None = None
    dropouts_ms: tuple[tuple[float, PositiveFloat], ...] = ()
    """Each is (start, duration), from the first disturbance that this relay sees."""


class ContactSettings(FileModel):
    """The output contacts."""

    kind: Literal["high-speed", "electromechanical"] = "high-speed"
    delay_us: DelayUs | None = None
    delays_us: dict[str, DelayUs] = {}
    """The delay of single contacts, in place of `delay_us`."""
    interposing_ms: DelayMs = 0
    mapping: dict[str, tuple[str, ...]] = {}
    """A contact closes for any of its elements. Unlisted ones follow their namesakes."""


class RelaySettings(VersionedFile):
    """One relay's settings. Line data are primary, for the whole line, as in `Nameplate`."""

    frequency_hz: Annotated[float, Field(ge=10, le=100)] | None = None
    voltage_kv: PositiveFloat | None = None
    ct_ratio: PositiveFloat | None = None
    vt_ratio: PositiveFloat | None = None
    length_km: PositiveFloat | None = None
    travel_us: Annotated[float, Field(gt=0, le=20e3)] | None = None
    surge_ohm: PositiveFloat | None = None
    r1_ohm: NonNegativeFloat | None = None
    x1_ohm: PositiveFloat | None = None
    r0_ohm: NonNegativeFloat | None = None
    x0_ohm: PositiveFloat | None = None
    ccvt: bool | None = None
    """Whether the voltage comes through a coupling-capacitor transformer."""
    quiet_ms: Annotated[float, Field(ge=1, le=1000)] = 20
    test_mode: bool = False
    """Lifts the arming and supervision of the wave elements, so that plain steps operate them."""
    disabled: tuple[str, ...] = ()
    """Outputs of elements that are held off, such as "TW87"."""
    elements: tuple[Annotated[str, Field(pattern=r"^[\w.]+:\w+$")], ...] = ()
    """More elements, each as "module:Class"."""
    waves: WaveSettings = WaveSettings()
    tw87: Tw87Settings = Tw87Settings()
    incremental: IncrementalSettings = IncrementalSettings()
    overcurrent: OvercurrentSettings = OvercurrentSettings()
    distance: DistanceSettings = DistanceSettings()
    swing: SwingSettings = SwingSettings()
    scheme: SchemeSettings = SchemeSettings()
    channel: ChannelSettings = ChannelSettings()
    contacts: ContactSettings = ContactSettings()

    def with_values(self, values: Mapping[str, Any]) -> "RelaySettings":
        """A checked copy with dotted keys changed, such as {"channel.delay_us": 4000}."""
        data = self.model_dump()
        for key, value in values.items():
            *path, last = key.split(".")
            table = data
            for name in path:
                if not isinstance(table.get(name), dict):
                    table[name] = {}
                table = table[name]
            table[last] = value
        return validate(RelaySettings, data, "relay settings")
