"""The reference relay's settings. A value left at None is derived from the nameplate."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal, Self

from pydantic import (
    AfterValidator,
    Field,
    NonNegativeFloat,
    PlainSerializer,
    PositiveFloat,
    model_validator,
)

from ..files import FileModel, VersionedFile, validate

Reach = Annotated[float, Field(gt=0, le=100)]
DelayUs = Annotated[float, Field(ge=0, le=1e6)]
DelayMs = Annotated[float, Field(ge=0, le=1e4)]
Sir = Annotated[float, Field(ge=1e-3, le=1e3)]

GENERIC = "generic"
"""The profile of the reference relay itself."""
REACH_OHMS = {
    f"{reach}_pu": f"{reach}_secondary_ohm"
    for reach in (
        *("incremental.td21_reach", "incremental.td21_ground_reach"),
        *("distance.zone1", "distance.zone1_ground", "distance.zone2", "distance.zone2_ground"),
    )
}
"""Each reach in per unit of the line, and the key that gives it in secondary ohms instead."""
_RIVALS = REACH_OHMS | {ohms: per_unit for per_unit, ohms in REACH_OHMS.items()}


class SourceRange(FileModel):
    """The source strengths that the derived settings allow for, as source over line impedance."""

    strongest_sir: Sir | None = None
    weakest_sir: Sir | None = None

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        if self.strongest_sir and self.weakest_sir and self.strongest_sir > self.weakest_sir:
            raise ValueError("strongest_sir must not be above weakest_sir")
        return self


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
    overcurrent_a: PositiveFloat | None = None
    """Supervision by the incremental current of the phase loops; None is no supervision."""
    ground_overcurrent_a: PositiveFloat | None = None
    blocked_pu: tuple[tuple[Annotated[float, Field(ge=0, le=1)], PositiveFloat], ...] = ()
    """Each is (place, radius): waves from there, such as a tap's, do not trip."""


class IncrementalSettings(FileModel):
    """TD32, TD21, HS32 and HS21. A ground setting that is left out follows the phase one."""

    td21_reach_pu: Reach | None = None
    td21_ground_reach_pu: Reach | None = None
    td21_reach_secondary_ohm: PositiveFloat | None = None
    td21_ground_reach_secondary_ohm: PositiveFloat | None = None
    hs21_reach_pu: Reach | None = None
    hs21_ground_reach_pu: Reach | None = None
    overcurrent_a: PositiveFloat | None = None
    """TD67, which supervises the pilot scheme: RMS change of a phase current."""
    ground_overcurrent_a: PositiveFloat | None = None
    forward_secondary_ohm: NonNegativeFloat | None = None
    """TD32F needs at least this impedance behind the relay."""
    reverse_secondary_ohm: NonNegativeFloat | None = None
    """TD32R needs at least this impedance ahead of it."""


class OvercurrentSettings(FileModel):
    """Pickups in secondary amperes, RMS."""

    pickup_a: PositiveFloat | None = None
    directional_a: PositiveFloat = 0.5


class DistanceSettings(FileModel):
    """The mho zones. A ground setting that is left out follows the phase one."""

    zone1_pu: Reach | None = None
    zone1_ground_pu: Reach | None = None
    zone1_secondary_ohm: PositiveFloat | None = None
    zone1_ground_secondary_ohm: PositiveFloat | None = None
    zone2_pu: Reach = 1.5
    zone2_ground_pu: Reach | None = None
    zone2_secondary_ohm: PositiveFloat | None = None
    zone2_ground_secondary_ohm: PositiveFloat | None = None
    zone2_delay_ms: DelayMs = 300
    zone2_ground_delay_ms: DelayMs | None = None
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
    centre_voltage: bool = True
    """Also blocks on a steady fall of the swing centre's voltage, whatever the sources are."""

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
    transfer_trip: bool = False
    """Sends this relay's trips to the other end, and trips the poles that it is sent."""
    echo: bool = True
    """Returns the permission if the breaker is open, or the infeed too weak to see the fault."""
    weak_infeed_trip: bool = True
    """A weak end that echoes also trips the phases whose voltage is low."""
    weak_infeed_pu: Annotated[float, Field(gt=0, lt=1)] = 0.7


class TripSettings(FileModel):
    """How a trip ends."""

    resets: bool = True
    """The contacts open once the cause and the current are gone; if false, they stay closed."""
    minimum_ms: DelayMs = 100


class OpenPoleSettings(FileModel):
    """Finding an open pole, from its current or from the breaker's status input."""

    enabled: bool = True
    current_a: PositiveFloat = 0.05


class SwitchOntoFaultSettings(FileModel):
    """Tripping at once when a breaker closes onto a fault."""

    enabled: bool = True
    window_ms: DelayMs = 200
    pickup_a: PositiveFloat | None = None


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

    profile: Annotated[str, Field(min_length=1, max_length=200)] = GENERIC
    """The kind of relay that these settings belong to."""
    frequency_hz: Annotated[float, Field(ge=10, le=100)] | None = None
    voltage_kv: PositiveFloat | None = None
    ct_ratio: PositiveFloat | None = None
    vt_ratio: PositiveFloat | None = None
    length_km: PositiveFloat | None = None
    km_per_length_unit: PositiveFloat | None = None
    """The unit of a real relay's own fault locations: 1.609344 if it is set in miles."""
    travel_us: Annotated[float, Field(gt=0, le=20e3)] | None = None
    surge_ohm: PositiveFloat | None = None
    r1_ohm: NonNegativeFloat | None = None
    x1_ohm: PositiveFloat | None = None
    r0_ohm: NonNegativeFloat | None = None
    x0_ohm: PositiveFloat | None = None
    series_capacitor_ohm: NonNegativeFloat | None = None
    """The reactance of the banks in the line ahead of this relay's VT."""
    external_series_capacitor: bool | None = None
    """Whether a bank lies behind this relay's VT, or in a line nearby."""
    ccvt: bool | None = None
    """Whether the voltage comes through a coupling-capacitor transformer."""
    quiet_ms: Annotated[float, Field(ge=1, le=1000)] = 20
    rearm_ms: DelayMs = 0
    """After a fault anywhere, the wave and incremental elements rest for at least this long."""
    frequency_tracking: bool = True
    loss_of_potential: bool = True
    test_mode: bool = False
    """Lifts the arming and supervision of the wave elements, so that plain steps operate them."""
    disabled: tuple[str, ...] = ()
    """Outputs of elements that are held off, such as "TW87"."""
    elements: tuple[Annotated[str, Field(pattern=r"^[\w.]+:\w+$")], ...] = ()
    """More elements, each as "module:Class"."""
    sources: SourceRange = SourceRange()
    waves: WaveSettings = WaveSettings()
    tw87: Tw87Settings = Tw87Settings()
    incremental: IncrementalSettings = IncrementalSettings()
    overcurrent: OvercurrentSettings = OvercurrentSettings()
    distance: DistanceSettings = DistanceSettings()
    swing: SwingSettings = SwingSettings()
    scheme: SchemeSettings = SchemeSettings()
    trip: TripSettings = TripSettings()
    open_pole: OpenPoleSettings = OpenPoleSettings()
    switch_onto_fault: SwitchOntoFaultSettings = SwitchOntoFaultSettings()
    channel: ChannelSettings = ChannelSettings()
    contacts: ContactSettings = ContactSettings()

    @model_validator(mode="after")
    def _one_unit_for_each_reach(self) -> Self:
        for per_unit, ohms in REACH_OHMS.items():
            table, _, name = per_unit.partition(".")
            usual = type(getattr(self, table)).model_fields[name].default
            if self.value(ohms) is not None and self.value(per_unit) != usual:
                raise ValueError(f"give {per_unit} or {ohms}, not both")
        return self

    def value(self, key: str) -> Any:
        """The setting with a dotted key, such as "distance.zone1_pu"."""
        table, _, name = key.rpartition(".")
        return getattr(getattr(self, table) if table else self, name)

    def given(self) -> dict[str, Any]:
        """Only the keys that were given, as a file's tables."""
        return self.model_dump(mode="json", exclude_unset=True, exclude_none=True)

    def with_values(self, values: Mapping[str, Any]) -> "RelaySettings":
        """A checked copy with dotted keys changed, such as {"channel.delay_us": 4000}.

        A reach in one unit replaces the same reach in the other.
        """
        data = self.model_dump(exclude_unset=True)
        for key, value in values.items():
            *path, last = key.split(".")
            table = data
            for name in path:
                if not isinstance(table.get(name), dict):
                    table[name] = {}
                table = table[name]
            if value is not None and key in _RIVALS and _RIVALS[key] not in values:
                table.pop(_RIVALS[key].partition(".")[2], None)
            table[last] = value
        return validate(RelaySettings, data, "relay settings")

    def overlaid(self, changes: "RelaySettings") -> "RelaySettings":
        """These settings, with the keys that `changes` was given in place of their own."""
        values: dict[str, Any] = {}
        for key, value in changes.given().items():
            if isinstance(value, dict):
                values |= {f"{key}.{name}": each for name, each in value.items()}
            else:
                values[key] = value
        for key in ("contacts.delays_us", "contacts.mapping"):
            if key in values:
                values[key] = self.value(key) | values[key]
        return self.with_values(values)


def _without_code(settings: RelaySettings) -> RelaySettings:
    if settings.elements:
        raise ValueError("elements imports code, so it belongs in a file for --relay-settings")
    return settings


IntendedSettings = Annotated[
    RelaySettings, AfterValidator(_without_code), PlainSerializer(RelaySettings.given)
]
"""Settings inside a case or a nameplate. Only their given keys are saved."""


class RelayPair(FileModel):
    """A case's `[relay.S]` and `[relay.R]`."""

    S: IntendedSettings | None = None
    R: IntendedSettings | None = None

    def by_end(self) -> dict[str, RelaySettings]:
        """The ends that have settings."""
        return {end: each for end, each in (("S", self.S), ("R", self.R)) if each is not None}
