"""What the waveform plot draws, as plain values that any thread can build."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property

from hiltest.network import Ray
from hiltest.views import EndSignals, Lattice, LoopImpedances

from .decimation import Series


@dataclass(frozen=True)
class Lane:
    """Channels that share a vertical scale, in one or more layers such as planned and captured."""

    title: str
    unit: str
    layers: Mapping[str, tuple[Series, ...]]


@dataclass(frozen=True)
class Group:
    """One end of the line, or one record."""

    name: str
    lanes: tuple[Lane, ...]
    contacts: Mapping[str, tuple[float, ...]] = field(default_factory=dict)
    """The times at which each closes, opens, closes and so on."""
    arrival_s: float | None = None
    trip_s: float | None = None
    trip: str = "TRIP"
    """The contact that `trip_s` is from."""
    operate: str = ""
    """The operating time as it is to be shown."""
    poles: tuple[str, ...] = ()
    """Those of `contacts` that are a breaker's poles, and are shown unasked."""
    detail_s: tuple[float, float] | None = None
    """Outside this span only a slow copy of the signals was kept."""
    signals: EndSignals | None = None
    impedances: LoopImpedances | None = None

    @property
    def settled_s(self) -> float:
        """A cycle and a quarter after the arrival, when a phasor holds nothing from before it."""
        frequency_hz = self.signals.frequency_hz if self.signals else None
        return (self.arrival_s or 0) + 1.25 / (frequency_hz or 50)


@dataclass(frozen=True)
class Sheet:
    """Everything on one time axis."""

    title: str
    groups: tuple[Group, ...]
    origin: str = "inception"
    paths: tuple[Ray, ...] = ()
    """The waves of a case, for the Bewley diagram."""
    length_km: float = 1.0
    frequency_hz: float | None = None
    lattice: Lattice | None = None
    """With it, the Bewley diagram has a fault that can be moved."""
    waves_from: str = ""
    """What the filtered waves were made from, such as "Captured"."""

    @property
    def layers(self) -> set[str]:
        """The layers that some lane has."""
        return {name for group in self.groups for lane in group.lanes for name in lane.layers}

    @cached_property
    def span_s(self) -> tuple[float, float]:
        """From the first sample to the last."""
        times = [
            series.time_s
            for group in self.groups
            for lane in group.lanes
            for layer in lane.layers.values()
            for series in layer
        ]
        if not times:
            return 0.0, 0.05
        start_s = float(min(time_s[0] for time_s in times))
        return start_s, max(float(max(time_s[-1] for time_s in times)), start_s + 1e-5)

    @property
    def arrivals_s(self) -> list[float]:
        """When the first wave reaches each end that has one."""
        return [group.arrival_s for group in self.groups if group.arrival_s is not None]
