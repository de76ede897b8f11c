"""A plan: the shots that a plan file stands for, in a repeatable order."""

import hashlib
import itertools
import json
import math
import random
from collections.abc import Iterator, Mapping
from dataclasses import asdict, dataclass, replace
from pathlib import Path
from typing import Any

import tomli_w

from ...errors import InputError
from ...files import MAX_TOML_BYTES, load_toml, validate
from ...network import Case, load_case, solve
from ...signals import ENDS, Stimulus
from ...text import decode, read_bytes
from ...toml_text import fold
from ..measures.conditions import TAG, Conditions, conditions_of_case
from .axes import MAX_SHOTS, Axis, flatten, read_axes
from .intended import as_intended
from .record_folder import Recording, find_recordings
from .search import Search
from .tables import Group, PlanFile

# Beyond this many cases, each combination of values is checked when its turn comes.
_CHECKED_AT_LOAD = 2000
_EVENT_TABLES = (
    *("fault", "switching", "lightning", "swing"),
    *("frequency_ramp", "noise", "type_test", "record"),
)
IN_TITLES = ("fault", "type", "place", "location_pu")


@dataclass(frozen=True)
class Point:
    """One shot to fire, or with `search` and no `trial` one search to run."""

    key: str
    group: str
    source: Case | Recording
    values: Mapping[str, Any]
    fast: bool
    search: Search | None = None
    drawn: bool = False
    """Its location is random."""
    trial: float | None = None
    closed_loop: bool = False

    @property
    def title(self) -> str:
        """Enough to find it in the plan."""
        name = self.source.name if isinstance(self.source, Recording) else ""
        return ": ".join(filter(None, (self.group, name, describe(self.values)))) or "the case"

    def trying(self, value: float) -> "Point":
        """One shot of this search."""
        assert self.search is not None
        values = {**self.values, **self.search.case_values(value)}
        return replace(self, key=f"{self.key}@{value:.9f}", values=values, trial=value)

    def loop(self) -> tuple[Case, dict[str, Any]] | None:
        """The case and what to add to its description, if it is fired in a closed loop."""
        if not self.closed_loop or isinstance(self.source, Recording):
            return None
        case = apply(self.source, self.values)
        # A swing or a type-test shape alone gives the breakers no inception to count from.
        return (case, self._tags(case.title, conditions_of_case(case))) if case.events else None

    def stimulus(self) -> Stimulus:
        """What to play. Its description carries the answer, which only the measures read."""
        if isinstance(self.source, Recording):
            stimulus = self.source.stimulus()
            conditions = Conditions(internal=self.source.options.internal)
        else:
            case = apply(self.source, self.values)
            stimulus, conditions = solve(case), conditions_of_case(case)
        tags = self._tags(stimulus.description.get("title"), conditions)
        return replace(stimulus, description={**stimulus.description, **tags})

    def _tags(self, title: str | None, conditions: Conditions) -> dict[str, Any]:
        tag: dict[str, Any] = {
            "key": self.key,
            "group": self.group,
            "values": dict(self.values),
            "drawn": self.drawn,
            "conditions": asdict(conditions),
        }
        if self.search:
            tag["search"] = self.search.model_dump(by_alias=True, exclude_none=True)
            tag["trial"] = self.trial
        unsaid = describe({k: v for k, v in self.values.items() if k not in IN_TITLES})
        return {"label": ", ".join(filter(None, (title, unsaid))), TAG: tag}


@dataclass(frozen=True)
class _Part:
    """A group with its files read and its values checked."""

    group: Group
    sources: tuple[Case | Recording, ...]
    sweep: dict[str, Axis]
    drawn: dict[str, Axis]
    draws: int

    @property
    def cases(self) -> int:
        swept = math.prod(len(axis.values) for axis in self.sweep.values())
        return len(self.sources) * swept * self.draws

    def values(self, seed: int) -> Iterator[tuple[Case | Recording, dict[str, Any]]]:
        # A stream per key, so that adding a key or a group leaves the other draws as they were.
        streams = {key: random.Random(f"{seed} {self.group.name} {key}") for key in self.drawn}
        lists = (axis.values for axis in self.sweep.values())
        for source, *swept in itertools.product(self.sources, *lists):
            for _ in range(self.draws):
                drawn = {key: axis.draw(streams[key]) for key, axis in self.drawn.items()}
                yield source, dict(zip(self.sweep, swept, strict=True)) | drawn


class Plan:
    """A checked plan file. Make one with `load_plan`."""

    def __init__(self, path: Path, file: PlanFile, parts: list[_Part], text: str = "") -> None:
        self._text = text or decode(read_bytes(path, MAX_TOML_BYTES), path)[0]
        self.path = path
        self.title = file.name or path.stem
        self.shots = sum(
            part.cases
            * (part.group.repeats or 1)
            * (part.group.search.most_shots if part.group.search else 1)
            for part in parts
        )
        """Each search is counted at its longest."""
        self._file = file
        self._parts = parts


def load_plan(
    path: str | Path, case: Case | str | Path | None = None, closed_loop: bool = False
) -> Plan:
    """Read a plan file, with the cases and records that it names.

    With `case`, the plan runs on that line: it takes the place of the plan's own `case`.
    `closed_loop` acts like that key at the top of the file.
    """
    path = Path(path)
    file = load_toml(path, PlanFile)
    if closed_loop:
        file = file.model_copy(update={"closed_loop": True})
        if not any(group.closed_loop for group in file.groups):
            raise InputError(
                f"{path} has no group for a closed loop: records and searches have none"
            )
    return _checked(path, file, case)


def make_plan(
    tables: Mapping[str, Any], case: Case | None = None, path: str | Path = "plan.toml"
) -> Plan:
    """As `load_plan`, for tables that are in no file. The files that they name lie by `path`."""
    file = validate(PlanFile, tables, str(path))
    return _checked(Path(path), file, case, tomli_w.dumps(tables) or "\n")


def _checked(path: Path, file: PlanFile, case: Case | str | Path | None, text: str = "") -> Plan:
    if file.checks.max_clearing_us and not any(group.closed_loop for group in file.groups):
        raise InputError(f"{path}: max_clearing_us needs closed_loop = true, or --closed-loop")
    line = load_case(case) if isinstance(case, str | Path) else case
    if line is not None and all(group.records for group in file.groups):
        raise InputError(f"{path} plays records, so it cannot be run on another line")
    parts = []
    for group in file.groups:
        try:
            parts.append(_read_group(group, file, path.parent, line))
        except InputError as error:
            where = ": ".join(filter(None, (str(path), group.name)))
            raise InputError(f"{where}: {error}") from None
    if file.checks.as_intended:
        cases = (one for part in parts for one in part.sources if isinstance(one, Case))
        if (first := next(cases, None)) is None:
            raise InputError(f"{path}: as_intended needs a case, and this plan plays only records")
        file = as_intended(file, first)
    plan = Plan(path, file, parts, text)
    if plan.shots > MAX_SHOTS:
        raise InputError(f"{path}: {plan.shots:,} shots; a plan may have up to {MAX_SHOTS:,}")
    return plan


def points(plan: Plan) -> Iterator[Point]:
    """Its shots and searches, made as they are needed."""
    for number, part in enumerate(plan._parts, 1):
        group = part.group
        for case, (source, values) in enumerate(part.values(plan._file.seed), 1):
            for repeat in range(1, (group.repeats or 1) + 1):
                key = f"{number}.{case}.{repeat}"
                fast, drawn = bool(group.fast), "location_pu" in part.drawn
                point = Point(key, group.name, source, values, fast, group.search, drawn)
                yield replace(point, closed_loop=True) if group.closed_loop else point


def plan_file(plan: Plan) -> PlanFile:
    """Its tables."""
    return plan._file


def record_of(plan: Plan) -> dict[str, Any]:
    """What a run stores of its plan: enough to judge it, repeat it and notice a change."""
    tables = plan._file.model_dump(mode="json", by_alias=True, exclude_defaults=True)
    sources = [
        [
            source.model_dump(mode="json", exclude_defaults=True, exclude_none=True)
            if isinstance(source, Case)
            else {"record": source.name, "sha256": source.digest()}
            for source in part.sources
        ]
        for part in plan._parts
    ]
    # The order of a sweep's keys numbers its shots, so it is part of the plan.
    firing = {k: v for k, v in tables.items() if k not in ("name", "description", "figure")}
    return {
        "path": str(plan.path.resolve()),
        "text": plan._text,
        "plan": tables,
        "sources": sources,
        "shots": plan.shots,
        "plan_digest": digest(firing),
        "sources_digest": digest(sources),
    }


def digest(value: object) -> str:
    """The SHA-256 of a JSON value."""
    return hashlib.sha256(json.dumps(value).encode()).hexdigest()


def apply(case: Case, values: Mapping[str, Any]) -> Case:
    """`Case.with_values`, where a bare `sir` means both ends."""
    spelt = {}
    # A whole table, such as `fault`, goes first, or it would undo the values meant for it.
    for key, value in sorted(values.items(), key=lambda item: item[0] not in Case.model_fields):
        for name in [f"terminal.{end}.sir" for end in ENDS] if key == "sir" else [key]:
            spelt[name] = value
    return case.with_values(spelt) if spelt else case


def describe(values: Mapping[str, Any]) -> str:
    """Such as "type = AG, location_pu = 0.3"."""
    return ", ".join(
        f"{key} = {value:g}" if isinstance(value, float) else f"{key} = {value}"
        for key, value in values.items()
    )


def _read_group(group: Group, file: PlanFile, folder: Path, line: Case | None) -> _Part:
    if group.records:
        if group.set or group.sweep or group.random or group.search or group.case:
            raise InputError("records are played as they are, with no case, sweep or search")
        return _Part(group, tuple(find_recordings(folder, group.records)), {}, {}, 1)
    case = _case_of(group, file, folder, line)
    case = apply(apply(case, dict(flatten(file.set))), dict(flatten(group.set)))
    table = {"count" if fold(key) == "count" else key: value for key, value in group.random.items()}
    draws = table.pop("count", None) if table else 1
    if type(draws) is not int or draws < 1:
        raise InputError("random.count must give the number of draws, 1 or more")
    sweep, drawn = read_axes(group.sweep, drawn=False), read_axes(table, drawn=True)
    part = _Part(group, (case,), sweep, drawn, draws)
    _check_keys([*sweep, *drawn, *([group.search.quantity.key] if group.search else [])])
    if part.cases <= MAX_SHOTS:
        _check_values(part, case, file.seed)
    return part


def _case_of(group: Group, file: PlanFile, folder: Path, line: Case | None) -> Case:
    name = group.case or file.case
    if line is None:
        if name is None:
            raise InputError('name a case file, as in case = "ag-fault.toml", or [records]')
        return load_case(folder / name.replace("\\", "/"))
    if name is None or (line.events and not group.case):
        return line
    # The line is the user's; what happens on it is what the plan's own case says.
    own = load_case(folder / name.replace("\\", "/")).model_dump(mode="json", exclude_none=True)
    return line.with_values({table: own.get(table) for table in _EVENT_TABLES})


def _check_keys(keys: list[str]) -> None:
    for key in keys:
        if keys.count(key) > 1:
            raise InputError(f"{key} is varied twice")
    if {"resistance_ohm", "remaining_voltage_pu"} <= set(keys):
        raise InputError("vary resistance_ohm or remaining_voltage_pu, not both")


def _check_values(part: _Part, case: Case, seed: int) -> None:
    axes = part.sweep | part.drawn
    first = {key: axis.values[0] for key, axis in axes.items()}
    samples = [
        first | {key: value}
        for key, axis in axes.items()
        for value in (*axis.values[:_CHECKED_AT_LOAD], axis.values[-1])
    ]
    if search := part.group.search:
        samples += [first | search.case_values(value) for value in search.span]
    samples += [values for _, values in itertools.islice(part.values(seed), _CHECKED_AT_LOAD)]
    for values in samples:
        try:
            apply(case, values)
        except InputError as error:
            raise InputError(str(error).removeprefix("case: ")) from None
