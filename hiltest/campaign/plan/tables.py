"""The tables of a plan file."""

from typing import Annotated, Any, Literal, Self

from pydantic import Field, PositiveFloat, field_validator, model_validator

from ...files import FileModel, VersionedFile
from ...units import transformer_ratio
from .axes import MAX_SHOTS
from .checks import Checks, Element, Rules
from .search import Search

Count = Annotated[int, Field(ge=1, le=MAX_SHOTS)]
ChartKind = Literal[
    "dependability", "time-by-sir", "time-by-resistance", "distribution", "sensitivity", "scatter"
]


class Records(FileModel):
    """A folder of records to play, with what `hiltest play` would be told."""

    folder: str
    pattern: str | None = None
    internal: bool | None = None
    """Whether they are faults on the line. If left out, operations are timed but not judged."""
    map: dict[str, str] = {}
    ct_ratio: PositiveFloat | None = None
    vt_ratio: PositiveFloat | None = None
    side: Literal["primary", "secondary"] | None = None
    start_ms: float | None = None
    stop_ms: float | None = None
    arrival_ms: float | None = None
    align: Literal["clock", "arrival"] = "clock"
    frequency_hz: PositiveFloat | None = None
    encoding: str | None = None

    @field_validator("ct_ratio", "vt_ratio", mode="before")
    @classmethod
    def _as_on_a_nameplate(cls, value: Any) -> Any:
        return transformer_ratio(value) if isinstance(value, str) else value


class Group(FileModel):
    """One set of shots."""

    name: str = ""
    case: str | None = None
    records: Records | None = None
    set: dict[str, Any] = {}
    sweep: dict[str, Any] = {}
    random: dict[str, Any] = {}
    search: Search | None = None
    repeats: Count | None = None
    fast: bool | None = None
    closed_loop: bool | None = None

    @field_validator("records", mode="before")
    @classmethod
    def _a_name_is_a_folder(cls, value: Any) -> Any:
        return {"folder": value} if isinstance(value, str) else value


class Chart(FileModel):
    """A figure that the report is to show first."""

    kind: ChartKind
    element: str = "TRIP"
    against: str | None = None
    group: str | None = None
    caption: str = ""

    @model_validator(mode="after")
    def _scatter_has_two(self) -> Self:
        if (self.kind == "scatter") != (self.against is not None):
            raise ValueError('kind = "scatter" and against go together')
        return self


class PlanFile(Group, VersionedFile):
    """The top of the file is a group, or what its [[group]] tables have in common."""

    description: str = ""
    seed: Annotated[int, Field(ge=0)] = 0
    read_location: Literal["km", "mi"] | None = None
    """Ask each relay's link for its fault location, which it gives in this unit."""
    group: tuple[Group, ...] = ()
    checks: Checks = Checks()
    elements: dict[str, Element] = {}
    figure: Annotated[tuple[Chart, ...], Field(max_length=50)] = ()

    @model_validator(mode="after")
    def _groups_are_distinct(self) -> Self:
        if self.group and (self.sweep or self.random or self.search or self.records):
            raise ValueError("beside [[group]], write [group.sweep], [group.random] and so on")
        names = [group.name for group in self.groups]
        for name in names:
            if names.count(name) > 1:
                raise ValueError(f"two groups are named {name!r}")
        for chart in self.figure:
            if chart.group is not None and chart.group not in names:
                raise ValueError(f"figure: no group is named {chart.group!r}")
        written: tuple[Group, ...] = self.group or (self,)
        for own, group in zip(written, self.groups, strict=True):
            if own.closed_loop and not group.closed_loop:
                raise ValueError("closed_loop is for cases, and not for records or a search")
        for name, element in self.elements.items():
            for unknown in set(element.groups).difference(names):
                raise ValueError(f"elements.{name}: no group is named {unknown!r}")
            from_line = self.checks.as_intended and name in ("TD21", "HS21", "Z1")
            if element.max_overreach_pct is not None and not (element.reach_pu or from_line):
                raise ValueError(
                    f"elements.{name}: max_overreach_pct needs reach_pu, the relay's setting"
                )
        if self.checks.single_pole and self.checks.three_pole:
            raise ValueError("checks: give single_pole or three_pole, not both")
        return self

    @property
    def groups(self) -> list[Group]:
        """Each group, with a name and with what it takes from the top of the file."""
        own = Group(**{key: getattr(self, key) for key in Group.model_fields if key != "name"})
        return [
            group.model_copy(
                update={
                    "name": group.name or (f"Group {number}" if self.group else ""),
                    "repeats": group.repeats or self.repeats or 1,
                    "fast": self.fast is not False if group.fast is None else group.fast,
                    "closed_loop": self._closes_loop(group),
                }
            )
            for number, group in enumerate(self.group or [own], 1)
        ]

    def _closes_loop(self, group: Group) -> bool:
        """A record has no breakers, and a search asks only whether an element operates."""
        asked = self.closed_loop if group.closed_loop is None else group.closed_loop
        return bool(asked and not group.records and not group.search)

    @property
    def rules(self) -> Rules:
        """How its shots are judged."""
        return Rules(checks=self.checks, elements=self.elements)
