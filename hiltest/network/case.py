"""The case: a power system and what happens on it."""

import copy
from collections.abc import Mapping
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, field_validator, model_validator

from ..errors import InputError, warn
from ..files import VersionedFile, load_toml, save_toml, validate
from ..settings.relay import REACH_OHMS, RelayPair
from ..signals import ENDS, Nameplate
from .events import Fault, FrequencyRamp, Lightning, Noise, Span, Swing, Switching, TypeTest
from .lines import Stretch, adjacent_stretch, line_ohms, route, source_ohms
from .plant import PER_KM, SOURCE_OHMS, Ends, Line, Parallel, SeriesCapacitor, System, Tap
from .plausibility import doubts
from .quantities import LENGTH_KEYS

_EVENT_TABLES = ("fault", "switching", "lightning")
# What `with_values` varies in a file that describes only the line.
_DEFAULT_FAULT = {"type": "AG", "location_pu": 0.5}
# Setting a key drops those that say the same thing another way.
_RIVALS = {
    "resistance_ohm": ("remaining_voltage_pu",),
    "remaining_voltage_pu": ("resistance_ohm", "arc_kv"),
    "arc_kv": ("remaining_voltage_pu",),
    "sir": SOURCE_OHMS,
    "ccvt": ("vt",),
    "vt": ("ccvt",),
    **dict.fromkeys(SOURCE_OHMS, ("sir",)),
    **dict.fromkeys(LENGTH_KEYS, LENGTH_KEYS),
    **{key.removesuffix("km") + "mi": (key,) for key in PER_KM},
    **{
        one.partition(".")[2]: (other.partition(".")[2],)
        for pair in REACH_OHMS.items()
        for one, other in (pair, pair[::-1])
    },
}


class Case(VersionedFile):
    """A case file's tables, under the same names."""

    name: Annotated[str, Field(max_length=200)] = ""
    system: System
    line: Line
    terminal: Ends
    parallel: Parallel | None = None
    series_capacitor: Annotated[tuple[SeriesCapacitor, ...], Field(max_length=8)] = ()
    tap: Annotated[tuple[Tap, ...], Field(max_length=4)] = ()
    fault: Annotated[tuple[Fault, ...], Field(max_length=4)] = ()
    switching: Annotated[tuple[Switching, ...], Field(max_length=48)] = ()
    lightning: Annotated[tuple[Lightning, ...], Field(max_length=4)] = ()
    swing: Swing | None = None
    frequency_ramp: FrequencyRamp | None = None
    noise: Noise | None = None
    type_test: TypeTest | None = None
    record: Span = Span()
    relay: RelayPair | None = None

    @field_validator("series_capacitor", "tap", "fault", "switching", "lightning", mode="before")
    @classmethod
    def _one_table_is_a_list(cls, value: Any) -> Any:
        return [value] if isinstance(value, Mapping) else value

    @model_validator(mode="after")
    def _fits_together(self) -> Self:
        if sum(stretch.length_km for stretch in self.route) > 2000:
            raise ValueError("line.section: the sections add up to more than 2000 km")
        for end in ENDS:
            for adjacent in self.terminal[end].adjacent:
                adjacent_stretch(adjacent, self.route, self.system, end)
            at_end = [bank for bank in self.line_banks if bank.location_pu == ENDS.index(end)]
            if self.terminal[end].vt_side == "line" and not at_end:
                raise ValueError(
                    f'terminal.{end}.vt_side: "line" needs a [[series_capacitor]] at'
                    f" location_pu = {ENDS.index(end)}"
                )
        for tap in self.tap:
            adjacent_stretch(tap, self.route, self.system)
        times = [event.time_ms for event in self.events]
        if times and min(times) > 0:
            raise ValueError("time_ms counts from the first event, so one event must be at 0")
        if times and max(times) >= self.record.fault_ms:
            raise ValueError(
                f"an event at time_ms = {max(times):g} is past the end; raise record.fault_ms"
            )
        for step in self.switching:
            kind, _, end = step.device.partition("-")
            if kind == "bypass" and not self.series_capacitor:
                raise ValueError("switching: bypass needs a [[series_capacitor]]")
            if kind in ("reactor", "capacitor") and not getattr(self.terminal[end], kind):
                raise ValueError(f"switching: {step.device} needs [terminal.{end}.{kind}]")
        return self

    @property
    def events(self) -> tuple[Fault | Switching | Lightning, ...]:
        """Everything that launches waves, in order of `time_ms`."""
        listed: list[Fault | Switching | Lightning] = [
            *self.fault,
            *self.switching,
            *self.lightning,
        ]
        return tuple(sorted(listed, key=lambda event: event.time_ms))

    @property
    def parallel_line(self) -> Parallel | None:
        """`parallel`, or a default one if an event needs it."""
        placed = self.fault + self.lightning + self.series_capacitor
        towers = [table.geometry for table in (self.line, *self.line.section) if table.geometry]
        needed = any(each.place == "parallel" for each in placed)
        needed = needed or any(tower.second_circuit for tower in towers)
        return self.parallel or (Parallel() if needed else None)

    @property
    def line_banks(self) -> tuple[SeriesCapacitor, ...]:
        """The series capacitors of the protected line."""
        return tuple(bank for bank in self.series_capacitor if bank.place == "line")

    @property
    def route(self) -> tuple[Stretch, ...]:
        """The protected line from S to R, however the file gave it."""
        ohms_ratio = self.terminal.S.vt_ratio / self.terminal.S.ct_ratio
        return route(self.line, self.system, ohms_ratio, self.parallel_line)

    @property
    def internal(self) -> bool:
        """Whether the protected line is faulted. For judging a relay, never for setting one."""
        if any(fault.place == "line" for fault in self.fault):
            return True
        if not any(stroke.place == "line" and stroke.may_flash_over for stroke in self.lightning):
            return False
        # Only the solution can tell whether a stroke flashes over.
        from .case_facts import fault_times_s

        return bool(fault_times_s(self))

    @property
    def title(self) -> str:
        """`name`, and a few words about what happens."""
        parts = [_describe(event) for event in self.events]
        slow = {"power swing": self.swing, "frequency ramp": self.frequency_ramp}
        parts = [name for name, table in slow.items() if table] + parts
        if self.type_test:
            parts.append(f"{self.type_test.shape} on {self.type_test.input}")
        return ": ".join(filter(None, (self.name, ", then ".join(parts)))) or "load"

    @property
    def doubts(self) -> list[str]:
        """What is possible but probably mistyped: a wave speed, or a secondary voltage."""
        return doubts(self.system, self.line, self.route, self.terminal)

    @property
    def nameplate(self) -> Nameplate:
        """What an engineer knows when setting the relays."""
        hz, stretches = self.system.frequency_hz, self.route
        one, zero = line_ohms(stretches, hz)
        reactors = [self.terminal[end].reactor for end in ENDS]
        return Nameplate(
            frequency_hz=hz,
            voltage_kv=self.system.voltage_kv,
            length_km=sum(stretch.length_km for stretch in stretches),
            travel_us=sum(stretch.travel_s for stretch in stretches) * 1e6,
            surge_ohm=stretches[0].medium.surge_ohm,
            r1_ohm=one.real,
            x1_ohm=one.imag,
            r0_ohm=zero.real,
            x0_ohm=zero.imag,
            series_capacitor_ohm=sum(bank.reactance_ohm for bank in self.line_banks),
            series_capacitor_nearby_ohm=max(
                (bank.reactance_ohm for bank in self.series_capacitor if bank.place != "line"),
                default=0,
            ),
            series_capacitor_ahead_ohm={
                end: sum(b.reactance_ohm for b in self.line_banks if b.location_pu != at_pu)
                for at_pu, end in enumerate(ENDS)
                if self.terminal[end].vt_side == "line"
            },
            ct_ratio={end: self.terminal[end].ct_ratio for end in ENDS},
            vt_ratio={end: self.terminal[end].vt_ratio for end in ENDS},
            ccvt={end: self.terminal[end].ccvt is not None for end in ENDS},
            source_x1_ohm={e: source_ohms(self.terminal[e], (one, zero))[0].imag for e in ENDS},
            shunt_reactor_mvar=sum(each.mvar for each in reactors if each and each.side == "line"),
            relay=self.relay.by_end() if self.relay else {},
        )

    def with_values(self, values: Mapping[str, Any]) -> "Case":
        """A checked copy. Keys are dotted, as in "terminal.S.sir" or "fault.1.time_ms".

        A bare key such as "location_pu" means the first fault, and None removes a key.
        A case in which nothing happens first gets an AG fault in the middle of the line.
        """
        data = self.model_dump(mode="json", exclude_none=True)
        for key, value in values.items():
            path = key.split(".")
            if len(path) == 1 and key not in Case.model_fields:
                path = ["fault", key]
            if path[0] == "fault" and path[1:] and not any(map(data.get, _EVENT_TABLES)):
                if value is None:
                    continue
                data["fault"] = [dict(_DEFAULT_FAULT)]
            _assign(data, path, value, key)
        return validate(Case, data, "case")


def _assign(table: Any, path: list[str], value: Any, key: str) -> None:
    step, rest = path[0], path[1:]
    if isinstance(table, list | tuple):
        index, rest = (int(step), rest) if step.isdecimal() else (0, path)
        if index >= len(table) or not rest:
            raise InputError(f"{key}: the case has no such table")
        _assign(table[index], rest, value, key)
    elif not isinstance(table, dict):
        raise InputError(f"{key}: {step} is not inside a table")
    elif value is None and not (rest and step in table):
        table.pop(step, None)
    else:
        for rival in _RIVALS.get(step, ()):
            table.pop(rival, None)
        if rest:
            _assign(table.setdefault(step, {}), rest, value, key)
        else:
            table[step] = copy.deepcopy(value)


def _describe(event: Fault | Switching | Lightning) -> str:
    if isinstance(event, Switching):
        poles = "" if event.phases == "ABC" else f" {event.phases}"
        return f"{event.action} {event.device}{poles}"
    if isinstance(event, Fault):
        what = f"{event.type} fault"
    else:
        struck = event.phase if event.target == "phase" else f"a {event.target.replace('-', ' ')}"
        what = f"lightning on {struck}"
    where = {"line": "", "parallel": " on the parallel line"}.get(event.place)
    if where is None:
        where = " " + event.place.replace("-", " ")
    return f"{what} at {event.location_pu:g} pu{where}"


def load_case(path: str | Path) -> Case:
    """Read and check a case file, and warn of any value that is implausible."""
    case = load_toml(path, Case)
    for doubt in case.doubts:
        warn(f"{path}: {doubt}")
    return case


def save_case(case: Case, path: str | Path) -> None:
    """Write a case so that `load_case` gives it back."""
    save_toml(path, case)


def tower_example() -> Case:
    """The example's fault on a line as they are built: on towers, with lines behind its buses.

    Its waves round off and die away within a few milliseconds, as those of real records do.
    """
    # They have no sources of their own, so that `sir` stays the strength behind each relay.
    behind = {"S": (43, 71), "R": (37, 59)}
    values: dict[str, Any] = {"line": {"length_km": 161, "tower": "500kV"}}
    for end, lengths_km in behind.items():
        values[f"terminal.{end}.adjacent"] = [{"length_km": km} for km in lengths_km]
    return example_case().with_values(values)


def example_case() -> Case:
    """An AG fault at 0.3 pu of a 161 km, 500 kV line with constant parameters."""
    terminal = {"sir": 0.5, "bus_capacitance_nf": 10, "ct_ratio": 600, "vt_ratio": 4500}
    line = {"length_km": 161, "r1_ohm_per_km": 0.02, "x1_ohm_per_km": 0.33, "c1_nf_per_km": 13.2}
    line |= {"r0_ohm_per_km": 0.25, "x0_ohm_per_km": 1.05, "c0_nf_per_km": 8.5}
    fault = {"type": "AG", "location_pu": 0.3, "resistance_ohm": 0.01, "point_on_wave_deg": 90}
    return Case.model_validate(
        {
            "system": {"voltage_kv": 500, "frequency_hz": 60, "load_angle_deg": 10},
            "line": line,
            "terminal": {"S": terminal, "R": terminal},
            "fault": [fault],
        }
    )
