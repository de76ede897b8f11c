"""The bench file: which instrument channel feeds and watches each relay input."""

from collections import Counter
from collections.abc import Iterator, Mapping
from pathlib import Path
from typing import Annotated, Literal, NamedTuple, Self

from pydantic import AfterValidator, ConfigDict, Field, PositiveFloat, model_validator

from ..files import FileModel, VersionedFile, load_toml
from ..signals import INPUTS
from .coupling_filter import CouplingFilter, Parts

Role = Literal["slow", "fast", "monitor", "contact", "output"]
POLE_TRIPS = ("TRIPA", "TRIPB", "TRIPC")


class Port(NamedTuple):
    """One channel of one instrument, written `instrument:channel`."""

    instrument: str
    channel: str

    @classmethod
    def of(cls, text: str) -> "Port":
        """Split at the first colon; a channel's own name may hold more."""
        instrument, _, channel = text.partition(":")
        return cls(instrument.strip(), channel.strip())


def _port(text: str) -> str:
    if not all(Port.of(text)):
        raise ValueError('write it as "instrument:channel"')
    return text


PortText = Annotated[str, AfterValidator(_port)]


class InstrumentSetup(FileModel):
    """One instrument. Keys beyond these go to its driver, which checks them."""

    model_config = ConfigDict(extra="allow")

    driver: str
    address: str = ""
    timeout_s: float = Field(default=2.0, gt=0, le=60)
    timebase: str | None = None
    """Instruments that name the same timebase lock to one external reference."""
    clock_ppm: float = Field(default=50.0, ge=0, le=1000)


class PathSetup(FileModel):
    """The amplifiers, filter and probe of one kind of input. Amounts are peak V or A."""

    limit: PositiveFloat
    slow_gain: PositiveFloat = 1.0
    slow_limit: PositiveFloat | None = None
    slow_rise_us: float = Field(default=130.0, ge=0.1, le=1000)
    fast_gain: PositiveFloat | None = None
    fast_limit: PositiveFloat | None = None
    fast_rise_us: float = Field(default=0.5, ge=0.01, le=2)
    filter: CouplingFilter | None = None
    backfeed_limit: PositiveFloat | None = None
    monitor_gain: PositiveFloat | None = None
    monitor_bandwidth_hz: float | None = Field(default=None, ge=1e3, le=1e10)
    """Of the probe and the recorder's input together, at -3 dB."""
    monitor_delay_us: float | None = Field(default=None, ge=0, le=10)
    """From the terminals to the sample: cable, and the lag that the bandwidth causes."""
    monitor_droop_hz: float | None = Field(default=None, ge=0, le=30)
    """The lower -3 dB corner; 0 if it passes DC."""
    monitor_tolerance_pct: float | None = Field(default=None, ge=0, le=100)
    """Of those three; 10 if it is left out."""
    fast_slew_per_us: PositiveFloat | None = None
    fast_limit_v: PositiveFloat | None = None
    """The most voltage at the fast amplifier's own terminals."""
    fast_limit_a: PositiveFloat | None = None
    """The most current through them, given or sunk."""
    slow_limit_v: PositiveFloat | None = None
    """A current source's compliance voltage."""
    parts: Parts | None = None


class InputSetup(FileModel):
    """One relay input."""

    slow: PortText | None = None
    fast: PortText | None = None
    monitor: PortText | None = None
    path: str | None = None
    """Defaults to `voltage` or `current`."""
    monitor_skew_ns: float | None = Field(default=None, ge=-5000, le=5000)
    """How much later this monitor is than its path states, as a deskew found."""


class RelaySetup(FileModel):
    """One relay's wiring."""

    input: dict[Literal["VA", "VB", "VC", "IA", "IB", "IC"], InputSetup] = Field(min_length=1)
    contact: dict[str, PortText]
    link: str | None = None
    output: dict[str, PortText] | None = None
    """Binary signals toward the relay, such as breaker status."""
    closed: tuple[str, ...] | None = None
    """The outputs that are held closed in a shot that does not switch them."""

    @property
    def watched(self) -> tuple[str, ...]:
        """The contacts in a result. Where only the poles are wired, TRIP is any of them."""
        return tuple(self.contact) if "TRIP" in self.contact else ("TRIP", *self.contact)

    @model_validator(mode="after")
    def _has_trip(self) -> Self:
        if "TRIP" not in self.contact and not self.contact.keys() >= set(POLE_TRIPS):
            raise ValueError("its contacts must include TRIP, or TRIPA, TRIPB and TRIPC")
        if unknown := set(self.closed or ()) - set(self.output or ()):
            raise ValueError(f"closed names {min(unknown)}, which is not among its outputs")
        return self


class Timing(FileModel):
    """Rates and windows of a shot."""

    lead_ms: float = Field(default=1.5, ge=1, le=2)
    window_ms: float = Field(default=20.0, ge=5, le=500)
    slow_rate_hz: float = Field(default=50e3, ge=20e3, le=1e6)
    fast_rate_hz: float = Field(default=5e6, ge=2e6, le=50e6)
    monitor_rate_hz: float = Field(default=2e6, ge=10e3, le=20e6)
    contact_rate_hz: float = Field(default=5e6, ge=1e3, le=100e6)
    contact_delay_us: float = Field(default=0.0, ge=0, le=1000)
    contact_delay_tolerance_us: float = Field(default=0.1, ge=0, le=1000)
    closure_us: float = Field(default=100.0, ge=0, le=10e3)
    bounce_gap_us: float = Field(default=1000.0, ge=0, le=20e3)


class Limits(FileModel):
    """What protects the relay and the sources, and how closely a shot must match its plan."""

    duration_s: float = Field(default=10.0, gt=0, le=60)
    i2t_a2s: PositiveFloat = 1000.0
    continuous_a: PositiveFloat = 15.0
    delivery_pct: float = Field(default=5.0, gt=0, le=50)
    alignment_ns: PositiveFloat = 50.0
    calibration_days: PositiveFloat = 90.0
    calibration_pct: float | None = Field(default=None, ge=1, le=50)
    """The level of a calibration, as a share of each limit; 15 if it is left out."""


class Wire(NamedTuple):
    """One relay input with its path looked up."""

    end: str
    name: str
    slow: Port | None
    fast: Port | None
    monitor: Port | None
    path: PathSetup
    skew_ns: float | None = None

    def __hash__(self) -> int:
        return hash((self.end, self.name))

    @property
    def row(self) -> int:
        """Its row in a waveform."""
        return INPUTS.index(self.name)

    @property
    def label(self) -> str:
        """Such as S.IA."""
        return f"{self.end}.{self.name}"

    @property
    def driven(self) -> bool:
        """Whether any source feeds it."""
        return bool(self.slow or self.fast)

    @property
    def unit(self) -> str:
        """V or A."""
        return "V" if self.name.startswith("V") else "A"


class Setup(VersionedFile):
    """A whole bench file."""

    name: str = "bench"
    simulated: bool = False
    instrument: dict[str, InstrumentSetup] = Field(max_length=64)
    path: dict[str, PathSetup]
    relay: dict[Literal["S", "R"], RelaySetup] = Field(min_length=1)
    timing: Timing = Timing()
    limits: Limits = Limits()

    def wires(self) -> Iterator[Wire]:
        """Every wired relay input."""
        for end, relay in self.relay.items():
            for name, given in relay.input.items():
                key = given.path or ("voltage" if name.startswith("V") else "current")
                if key not in self.path:
                    raise ValueError(f"relay.{end}.input.{name} needs a table [path.{key}]")
                slow, fast, monitor = (
                    Port.of(text) if text else None
                    for text in (given.slow, given.fast, given.monitor)
                )
                yield Wire(end, name, slow, fast, monitor, self.path[key], given.monitor_skew_ns)

    def ports(self) -> Iterator[tuple[Role, Port]]:
        """Every channel in use, with its role."""
        roles: tuple[Role, ...] = ("slow", "fast", "monitor")
        for wire in self.wires():
            for role, port in zip(roles, (wire.slow, wire.fast, wire.monitor), strict=True):
                if port:
                    yield role, port
        for relay in self.relay.values():
            for text in relay.contact.values():
                yield "contact", Port.of(text)
            for text in (relay.output or {}).values():
                yield "output", Port.of(text)

    def named(self, role: Role) -> list[str]:
        """The instruments that serve in one role."""
        return list(dict.fromkeys(port.instrument for r, port in self.ports() if r == role))

    def only(self, role: Role) -> str | None:
        """The instrument of a role that one at most may have."""
        return next(iter(self.named(role)), None)

    @property
    def master(self) -> str:
        """The instrument that starts a shot: the slow source, or else the first generator."""
        return (self.named("slow") or self.named("fast"))[0]

    def with_skews(self, skews_ns: Mapping[str, float]) -> Self:
        """The same bench with these monitors, keyed like S.IA, deskewed."""
        table = self.model_dump()
        for wire in self.wires():
            if wire.label in skews_ns:
                given = table["relay"][wire.end]["input"][wire.name]
                given["monitor_skew_ns"] = skews_ns[wire.label]
        return self.model_validate(table)

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        ports = [port for _, port in self.ports()]
        links = [relay.link for relay in self.relay.values() if relay.link]
        for name in [port.instrument for port in ports] + links:
            if name not in self.instrument:
                raise ValueError(f"the wiring names {name!r}, but there is no [instrument.{name}]")
        for port, count in Counter(ports).items():
            if count > 1:
                raise ValueError(f"{port.instrument}:{port.channel} is wired {count} times")
        if len(self.named("slow")) > 1:
            raise ValueError("only one instrument can be the slow source, since it times the shot")
        if not self.named("slow") and not self.named("fast"):
            raise ValueError("no input has a source; give at least one a `slow` or a `fast`")
        if self.named("output") not in ([], self.named("slow")):
            raise ValueError("outputs must belong to the slow source, to switch in step with it")
        for role in ("monitor", "contact"):
            if len(self.named(role)) > 1:
                raise ValueError(f"all {role} inputs must belong to one instrument table")
        timebases = {self.instrument[name].timebase for name in self.named("fast")}
        if len(self.named("fast")) > 1 and (len(timebases) > 1 or None in timebases):
            raise ValueError("generators must share one reference: give each the same `timebase`")
        for wire in self.wires():
            needs = ["fast_gain", "fast_limit"] if wire.fast else []
            needs += ["monitor_gain"] if wire.monitor else []
            for key in needs:
                if getattr(wire.path, key) is None:
                    raise ValueError(f"the path of {wire.label} needs `{key}`")
        return self


def load_setup(path: str | Path) -> Setup:
    """Read and check a bench file."""
    return load_toml(path, Setup)
