"""What one or two records tell of a fault: when, how fast the trip, which type, and where."""

import math
import re
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np

from ..errors import InputError
from ..phases.channel_map import ChannelMap, choose_channels, listed_ends
from ..phases.channel_names import words
from ..record import Record, Status
from .arrival import Arrival, find_arrival
from .line_data import Line, clock_offset_s, line_of
from .location import Candidate, Verdict, compare_ends, suggest_locations
from .power_frequency import change_of_phasors, fault_type
from .waves import Wave, later_waves

__all__ = ["Analysis", "RecordAnalysis", "analyze"]

_TRIP = re.compile(r"trip|(?<![a-z])trp?(?![a-z])|跳|откл|auslös|déclench|disparo")
_NOT_OWN_TRIP = re.compile(
    r"remote|(?<![a-z])(rem|rx|dtt)(?![a-z])|rec[ev]|block|blk|fail|retrip|superv|circuit|coil|force"
    r"|ready|enable|reset|远|闭锁|跳位|блок|положен"
)


@dataclass(frozen=True, eq=False)
class RecordAnalysis:
    """One record. Times are from its first sample."""

    name: str
    record: Record = field(repr=False)
    channels: ChannelMap
    arrival_s: float | None = None
    uncertainty_s: float | None = None
    """Of the arrival, at 95%."""
    reason: str = ""
    """Why there is no arrival."""
    trip: str | None = None
    """The status channel that `trip_s` is from."""
    trip_s: float | None = None
    operate_us: float | None = None
    fault_type: str | None = None
    waves: tuple[Wave, ...] = ()
    """The first wave and those after it, in the currents or failing that in the voltages."""
    candidates: tuple[Candidate, ...] = ()
    """The places that its reflections suggest, likeliest first."""
    found: Arrival | None = field(default=None, repr=False)

    @property
    def wave(self) -> Wave | None:
        """The first wave."""
        return self.waves[0] if self.waves else None

    @property
    def candidates_km(self) -> tuple[float, ...]:
        """The candidates' distances from this record's end."""
        return tuple(candidate.location_km for candidate in self.candidates)

    def to_json(self) -> dict[str, Any]:
        """Its part of what `hiltest analyze --json` prints."""
        plain = ("name", "arrival_s", "trip", "trip_s", "operate_us", "fault_type")
        return {key: getattr(self, key) for key in plain} | {
            "arrival_uncertainty_us": self.uncertainty_s and self.uncertainty_s * 1e6,
            "arrival_source": None if self.reason else "wave" if self.waves else "samples",
            "reason": self.reason or None,
            "map": dict(self.channels.inputs),
            "waves": [{"time_s": w.time_s, "amplitude": w.amplitude} for w in self.waves],
            "candidates": [asdict(candidate) for candidate in self.candidates],
        }


@dataclass(frozen=True, eq=False)
class Analysis:
    """One record, or two from the ends of a line. What cannot be trusted is None; see `notes`."""

    records: tuple[RecordAnalysis, ...]
    internal: bool | None = None
    location_km: float | None = None
    """From the first record's end."""
    location_uncertainty_km: float | None = None
    """At 95%, from the timing and dispersion: the line's own data are taken as exact."""
    delay_us: float | None = None
    """The second record's first wave less the first's."""
    length_km: float | None = None
    travel_us: float | None = None
    notes: tuple[str, ...] = ()

    @property
    def headline(self) -> str:
        """The main finding, in one line."""
        first = self.records[0]
        if len(self.records) == 1:
            if first.arrival_s is None:
                return "No arrival can be trusted"
            what = f"{first.fault_type} fault" if first.fault_type else "Disturbance"
            after = f", trip {first.operate_us / 1e3:.4g} ms later" if first.operate_us else ""
            return f"{what} at {first.arrival_s * 1e3:.3f} ms{after}"
        place = {True: "Internal", False: "External", None: "Internal or external: not known"}
        if self.location_km is None:
            return place[self.internal]
        distance = f"{self.location_km:.3f} ± {self.location_uncertainty_km:.3f} km"
        return f"{place[self.internal]}; {distance} from {first.name}"

    def to_json(self) -> dict[str, Any]:
        """What `hiltest analyze --json` prints."""
        return vars(self) | {"records": [r.to_json() for r in self.records], "notes": [*self.notes]}


def analyze(
    records: Record | Sequence[Record],
    maps: ChannelMap | Sequence[ChannelMap] | None = None,
    *,
    trip: str | Sequence[str] | None = None,
    length_km: float | None = None,
    travel_us: float | None = None,
) -> Analysis:
    """Time the disturbance and the trip in each record, and locate the fault.

    `trip` names a status channel, or one for each record; by default it is found by its name.
    A lone record whose map has remote channels counts as two.
    """
    records, maps = listed_ends(records, maps)
    trips = trip_names(records, trip)
    maps = maps or [
        choose_channels(record, by_evidence=True, trip=name)
        for record, name in zip(records, trips, strict=True)
    ]
    notes: list[str] = []
    line = line_of(records, length_km, travel_us)
    results = [_one(*each, line, notes) for each in zip(records, maps, trips, strict=True)]
    if maps[0].remote:
        far = replace(records[0], status=())
        results.append(_one(far, maps[0].far_end, None, line, notes, " (remote)"))
    verdict = Verdict()
    if len(results) == 2:
        verdict = _two(results, line, notes)
    elif results[0].waves and not line.length_km:
        notes.append("to locate the fault from its reflections, give --length-km and --travel-us")
    if line.assumed and (verdict.location_km is not None or results[0].candidates):
        notes.append(
            "the waves were taken to travel at 98.5% of the speed of light; see --travel-us"
        )
    return Analysis(
        tuple(results),
        **asdict(verdict),
        length_km=line.length_km,
        travel_us=line.travel_us,
        notes=tuple(notes),
    )


def trip_names(records: Sequence[Record], trip: str | Sequence[str] | None) -> list[str | None]:
    """The trip channel asked for in each record. One name need only be in one of two records."""
    names = [trip] if isinstance(trip, str) else list(trip or ())
    if len(names) > len(records):
        raise InputError("give at most one trip channel for each record")
    if len(names) == len(records):
        return [*names]
    found: list[str | None] = [None] * len(records)
    errors = []
    for index, record in enumerate(records if names else ()):
        try:
            record.status_channel(names[0])
            found[index] = names[0]
        except InputError as error:
            errors.append(error)
    if len(errors) == len(records):
        raise errors[0]
    return found


def _one(
    record: Record,
    channels: ChannelMap,
    trip: str | None,
    line: Line,
    notes: list[str],
    suffix: str = "",
) -> RecordAnalysis:
    found = find_arrival(record, channels)
    said = [*channels.notes, *found.notes]
    result = RecordAnalysis(
        record.name + suffix,
        record,
        channels,
        found.time_s,
        found.uncertainty_s,
        found.reason,
        found=found,
    )
    result = _with_trip(result, record, trip, said)
    if found.time_s is not None:
        result = replace(result, fault_type=_fault_type(found, said))
    if first := found.wave:
        part = found.phases["I" if "I" in found.waves else "V"]
        origin = float(part.time_s[0])
        within_s = 2.1 * line.travel_s + 100e-6 if line.travel_s else 5e-3
        later = later_waves(
            part.values, part.rate_hz, replace(first, time_s=first.time_s - origin), within_s
        )
        waves = (first, *(replace(wave, time_s=wave.time_s + origin) for wave in later))
        result = replace(result, waves=waves, candidates=suggest_locations(waves, line))
        if first.clipped:
            said.append("the first wave is clipped, so its time is less certain")
        if first.precursor_s:
            lead_us = first.precursor_s * 1e6
            said.append(f"a much smaller change {lead_us:.0f} µs earlier was taken as a precursor")
        if "I" not in found.waves:
            said.append("the currents show no first wave, so it was timed on the voltages")
    notes += [f"{result.name}: {text}" for text in said]
    return result


def _fault_type(found: Arrival, notes: list[str]) -> str | None:
    phasors = {
        kind: change_of_phasors(part.time_s, part.values, found.time_s or 0, found.frequency_hz)
        for kind, part in found.phases.items()
        if len(part.names) == 3 and found.frequency_hz
    }
    if not (currents := phasors.get("I")) or not currents.clear:
        notes.append("the fault type needs three currents and most of a power-frequency cycle")
        return None
    if currents.clipped:
        notes.append("the currents are clipped, so the fault type is not given")
        return None
    kind = fault_type(currents.before, currents.during)
    if kind in ("ABG", "BCG", "CAG") and currents.ragged_sum:
        notes.append("a saturated CT could explain the ground current, so there is no fault type")
        return None
    if kind == "ABC" and (volts := phasors.get("V")):
        # Switching on a load or a line also changes three currents alike, but keeps the voltage up.
        kind = kind if np.abs(volts.during).sum() < 0.99 * np.abs(volts.before).sum() else None
    if kind is None:
        notes.append("the first disturbance does not look like the start of a fault")
    return kind


def _pickups_s(record: Record, status: Status) -> list[float]:
    active = ~status.values if status.normal and status.values[0] else status.values
    return [float(t) for t in record.time_s[1:][active[1:] & ~active[:-1]]]


def _with_trip(
    result: RecordAnalysis, record: Record, name: str | None, notes: list[str]
) -> RecordAnalysis:
    earliest = -math.inf if result.arrival_s is None else result.arrival_s
    if name:
        choices = [record.status_channel(name)]
        name = choices[0].name
    else:
        choices = [
            status
            for status in record.status
            if _TRIP.search(text := status.name.casefold()) and not _NOT_OWN_TRIP.search(text)
        ]
        # A station's recorder also sees the trips of other bays.
        bay = words(" ".join(result.channels.inputs.values()))
        shared = [len(bay & words(status.name)) for status in choices]
        choices = [s for s, count in zip(choices, shared, strict=True) if count == max(shared)]
    pickups = [(times[0], s.name) for s in choices if (times := _pickups_s(record, s))]
    if not pickups:
        if name:
            notes.append(f"{name} does not pick up")
        elif record.status:
            notes.append("no channel that looks like a trip picks up; name one with --trip")
        return replace(result, trip=name)
    trip_s, name = min(pickups, key=lambda pickup: pickup[0])
    if trip_s < earliest:
        notes.append(f"{name} picked up before the arrival, so there is no operating time")
    timed = result.arrival_s is not None and trip_s >= earliest
    operate_us = (trip_s - earliest) * 1e6 if timed else None
    return replace(result, trip=name, trip_s=trip_s, operate_us=operate_us)


def _two(results: list[RecordAnalysis], line: Line, notes: list[str]) -> Verdict:
    records = [result.record for result in results]
    first, second = (result.found for result in results)
    if not first or not second or first.time_s is None or second.time_s is None:
        notes.append("comparing the ends needs an arrival at each")
        return Verdict()
    one_file = records[0].analog is records[1].analog or () != records[0].files == records[1].files
    if one_file and results[0].channels.inputs == results[1].channels.inputs:
        raise InputError(f"{records[0].name} was given twice; give one record from each end")
    clocks_s = 0 if one_file else sum(record.clock_error_s or 0 for record in records)
    offset_s = 0.0 if one_file else clock_offset_s(records, notes)
    verdict = compare_ends(first, second, offset_s, clocks_s, line, notes)
    if _timed_the_precursor(*results) or _timed_the_precursor(*reversed(results)):
        notes.append("one end timed what the other took as a precursor, so there is no location")
        return Verdict(verdict.internal)
    return verdict


def _timed_the_precursor(one: RecordAnalysis, other: RecordAnalysis) -> bool:
    """Whether a larger wave follows one's first by as long as the other's precursor leads."""
    if not one.wave or one.wave.precursor_s or not other.wave or not other.wave.precursor_s:
        return False
    due_s, slack_s = one.wave.time_s + other.wave.precursor_s, 20e-6 + other.wave.rise_s
    return any(
        abs(wave.time_s - due_s) < slack_s and abs(wave.amplitude) > 0.7 * abs(one.wave.amplitude)
        for wave in one.waves[1:]
    )
