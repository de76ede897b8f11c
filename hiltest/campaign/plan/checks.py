"""What a plan expects of a relay: its [checks] and [elements] tables."""

from typing import Annotated, Literal

from pydantic import Field, NonNegativeFloat, PositiveFloat

from ...bench.setup import POLE_TRIPS
from ...files import FileModel

Kind = Literal["unit", "underreaching", "forward", "reverse", "other"]
Share = Annotated[float, Field(ge=0, le=1)]

POLES = POLE_TRIPS
_KINDS: dict[str, Kind] = {
    **dict.fromkeys(("TRIP", "TW87", "POTT", "DCB"), "unit"),
    **dict.fromkeys(("TD21", "HS21", "Z1", "OC"), "underreaching"),
    **dict.fromkeys(("TW32F", "TD32F", "HS32F", "32F", "KEY"), "forward"),
    **dict.fromkeys(("TW32R", "TD32R", "HS32R", "32R"), "reverse"),
}


class Element(FileModel):
    """How one contact is judged."""

    kind: Kind | None = None
    """Needed only for a name that the reference relay does not use."""
    reverse: str | None = None
    """A forward element's partner; by default its name with R for the last F."""
    reach_pu: Annotated[float, Field(gt=0, le=1)] | None = None
    time_limit_us: PositiveFloat | None = None
    min_dependability: Share | None = None
    max_overreach_pct: NonNegativeFloat | None = None
    max_median_us: PositiveFloat | None = None
    """The most that its median operating time may be."""
    groups: tuple[str, ...] = ()
    """The groups whose shots decide its dependability and speed; by default all."""
    judged_reach_pu: Annotated[float, Field(gt=0, le=1)] = 1
    """The share of its reach within which they are decided."""


class Checks(FileModel):
    """What decides the verdict, beside each element's own limits."""

    must_trip_change_pu: Share = 0.2
    """Each relay must trip for a line fault that lowers the fault-point voltage by this much."""
    time_limit_us: PositiveFloat | None = None
    """A slower operation counts as none."""
    pilot: Literal["permissive", "blocking", "none"] = "permissive"
    single_pole: bool = False
    scatter_us: NonNegativeFloat = 1000
    """A three-pole trip whose poles spread further is sequential."""
    max_location_error_km: PositiveFloat | None = None
    three_pole: bool = False
    """Every trip must open all three poles."""
    as_intended: bool = False
    """Reaches, the scheme, the tripping mode and `absent` follow the line's intended settings.

    What the bench does not watch is then listed as not judged, where it would refuse the plan.
    """
    max_clearing_us: PositiveFloat | None = None
    """In a closed loop, every fault that must be tripped must be cleared within this."""
    absent: tuple[str, ...] = ()
    """Elements that this relay lacks, so that their limits do not apply."""


class Rules(FileModel):
    """Both tables, with the defaults filled in."""

    checks: Checks = Checks()
    elements: dict[str, Element] = {}

    def element(self, name: str) -> Element:
        """An element's table, or an empty one."""
        return self.elements.get(name, _UNLISTED)

    def kind(self, name: str) -> Kind:
        """Contacts of the kind "other" are timed and never judged."""
        element = self.element(name)
        unknown: Kind = "underreaching" if element.reach_pu else "other"
        return element.kind or _KINDS.get(name.upper(), unknown)

    def trips(self, name: str) -> bool:
        """Whether it may operate only for a fault on the line."""
        return name in ("TRIP", *POLES) or self.kind(name) in ("unit", "underreaching")

    def partner(self, forward: str) -> str | None:
        """The reverse element that goes with a forward one."""
        usual = forward[:-1] + "R" if forward.endswith("F") else None
        return self.element(forward).reverse or usual

    def limit_us(self, name: str) -> float:
        """The slowest operation that counts."""
        return self.element(name).time_limit_us or self.checks.time_limit_us or float("inf")

    def order(self, name: str) -> tuple[int, str]:
        """A sort key: TRIP, then by kind."""
        known = list(_KINDS)
        return (known.index(name) if name in known else len(known)), name


_UNLISTED = Element()
