"""What really happened in a shot. Only the measures know this, never the bench or the relay."""

import hashlib
import json
from dataclasses import dataclass, field
from typing import Any

from ...bench.result import Shot
from ...network import Case, fault_resistance_ohm, fault_times_s, remaining_voltage_pu
from ...signals import ENDS

TAG = "campaign"
METALLIC_OHM = 1.0


@dataclass(frozen=True)
class Conditions:
    """A shot's circumstances. The fault is the first one on the line, or else the first."""

    internal: bool | None = None
    """None if nobody knows, as for most records."""
    places: list[str] = field(default_factory=list)
    """Of every fault."""
    type: str | None = None
    location_pu: float | None = None
    resistance_ohm: float | None = None
    remaining_voltage_pu: float | None = None
    lowest_voltage_pu: float | None = None
    """The least `remaining_voltage_pu` of the faults on the line."""
    point_on_wave_deg: float | None = None
    faulted_us: dict[str, float] = field(default_factory=dict)
    """When each phase of the line is first faulted."""
    swinging: bool = False
    sir: dict[str, float] = field(default_factory=dict)
    ct_ratio: dict[str, float] = field(default_factory=dict)
    length_km: float | None = None
    frequency_hz: float | None = None

    def distance_pu(self, end: str) -> float | None:
        """From a relay to a fault on the line."""
        if not self.internal or self.location_pu is None:
            return None
        return round(self.location_pu if end == "S" else 1 - self.location_pu, 9)

    @property
    def delay_us(self) -> float:
        """From the first event to the line's first fault: 0 unless something else came first."""
        return min(self.faulted_us.values(), default=0.0)

    def behind(self, end: str) -> bool:
        """Whether every fault is behind that relay."""
        return set(self.places) == {f"behind-{end}"}

    @property
    def text(self) -> str:
        """The particulars that a shot's title leaves out."""
        if self.type is None:
            return ""
        angle = "" if self.point_on_wave_deg is None else f"{self.point_on_wave_deg:g}°, "
        sir = " and ".join(dict.fromkeys(f"{value:g}" for value in self.sir.values()))
        return f"{self.resistance_ohm:.4g} Ω, {angle}SIR {sir}"


def conditions_of_case(case: Case) -> Conditions:
    """The answer to a case."""
    plate = case.nameplate
    known: dict[str, Any] = {}
    if case.fault:
        faults = case.fault
        index = min(
            range(len(faults)), key=lambda n: (faults[n].place != "line", faults[n].time_ms)
        )
        fault = faults[index]
        angle = fault.point_on_wave_deg
        on_line = (n for n, other in enumerate(faults) if other.place == "line")
        left_pu = {n: float(remaining_voltage_pu(case, n)) for n in {index, *on_line}}
        known = {
            "type": fault.type,
            "location_pu": fault.location_pu,
            "resistance_ohm": float(fault_resistance_ohm(case, index)),
            "remaining_voltage_pu": left_pu[index],
            "lowest_voltage_pu": min(left_pu.values()) if case.internal else None,
            "point_on_wave_deg": 90.0 if angle is None and fault is case.events[0] else angle,
            "faulted_us": {phase: time * 1e6 for phase, time in fault_times_s(case).items()},
        }
    return Conditions(
        internal=case.internal,
        places=[fault.place for fault in case.fault],
        swinging=bool(case.swing or case.frequency_ramp),
        sir={
            end: case.terminal[end].sir or round(plate.source_x1_ohm[end] / (plate.x1_ohm or 1), 3)
            for end in ENDS
        },
        ct_ratio=dict(plate.ct_ratio),
        length_km=plate.length_km,
        frequency_hz=plate.frequency_hz,
        **known,
    )


def conditions_of(shot: Shot) -> Conditions:
    """The answer to any stored shot."""
    if TAG in shot.stimulus:
        return Conditions(**shot.stimulus[TAG]["conditions"])
    if shot.stimulus.get("kind") == "case":
        return conditions_of_case(Case.model_validate(shot.stimulus["case"]))
    return Conditions()


def event_identity(shot: Shot) -> int:
    """The same number for the same event in any run, small enough for a float to hold."""
    stimulus = shot.stimulus
    if "case" in stimulus:
        # Without defaults, a case matches itself as stored by a release that has more keys.
        case = Case.model_validate(stimulus.get("open_loop_case", stimulus["case"]))
        event = case.model_dump(mode="json", exclude={"name"}, exclude_defaults=True)
    elif "files" in stimulus:
        # A record is the same event under any name, on any computer.
        event = {key: stimulus[key] for key in ("map", "ratios")}
        event["files"] = [file["sha256"] or file["path"] for file in stimulus["files"]]
    else:
        event = {key: value for key, value in stimulus.items() if key != TAG}
    text = json.dumps(event, sort_keys=True, default=str)
    return int.from_bytes(hashlib.sha256(text.encode()).digest()[:6])
