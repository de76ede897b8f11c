"""What one or two records tell of a fault: when, how fast the trip, which type, and where."""

import math
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, replace
from typing import TYPE_CHECKING, Any, Literal

from ..errors import InputError
from ..phases.channel_map import ChannelMap, choose_channels, listed_ends
from ..record import Record
from .arrival import Arrival, find_arrival
from .clocks import clock_error_s, clock_offset_s
from .direction import Evidence
from .echoes import Candidate, suggest_locations
from .fault_type import find_fault_type
from .line_data import Line, cable_skew_s, line_of
from .location import Clocks, Verdict, compare_ends, located, same_stroke
from .power_frequency import changes_sharply
from .relay_stamps import relay_location_km, wave_stamp_s
from .trips import find_trip, trip_names
from .waves import Wave, later_waves

if TYPE_CHECKING:
    from ..network import Case

__all__ = ["Analysis", "RecordAnalysis", "analyze", "trip_names"]

# A relay's own stamp is the peak of a filtered wave, which is this close to its half height.
_STAMP_ERROR_S = 10e-6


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
    arrival_source: Literal["wave", "samples", "header"] | None = None
    """The first wave, the first changed sample, or the relay's own stamp of the first wave."""
    relay_location_km: float | None = None
    """The relay's own two-ended result, from the header."""

    @property
    def operate_uncertainty_us(self) -> float | None:
        """That of the arrival, and the step at which the trip bit was sampled."""
        if self.operate_us is None or self.trip_s is None:
            return None
        time_s = self.record.time_s
        at = max(1, int(time_s.searchsorted(self.trip_s)))
        step_s = self.record.status_step_s or float(time_s[at] - time_s[at - 1])
        return ((self.uncertainty_s or 0) + step_s) * 1e6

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
        more = ("arrival_source", "operate_uncertainty_us", "relay_location_km")
        return {key: getattr(self, key) for key in plain + more} | {
            "arrival_uncertainty_us": self.uncertainty_s and self.uncertainty_s * 1e6,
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
    """At 95%, from the spread between reasonable picks, the clocks and the line's data."""
    delay_us: float | None = None
    """The second record's first wave less the first's."""
    length_km: float | None = None
    travel_us: float | None = None
    notes: tuple[str, ...] = ()
    timing_uncertainty_km: float | None = None
    """The part of the uncertainty that remains with perfect clocks and line data."""
    evidence: tuple[Evidence, ...] = ()
    """What speaks for internal and for external."""
    line: Line = field(default=Line(None, None), repr=False)

    @property
    def fault_type(self) -> str | None:
        """The type, unless the ends differ on it."""
        kinds = {result.fault_type for result in self.records} - {None}
        return kinds.pop() if len(kinds) == 1 else None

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
        distance = f"{self.location_km:.2f} ± {self.location_uncertainty_km:.2f} km"
        return f"{place[self.internal]}; {distance} from {first.name}"

    def to_json(self) -> dict[str, Any]:
        """What `hiltest analyze --json` prints."""
        return {key: value for key, value in vars(self).items() if key != "line"} | {
            "records": [result.to_json() for result in self.records],
            "fault_type": self.fault_type,
            "evidence": [asdict(sign) for sign in self.evidence],
            "notes": [*self.notes],
        }


def analyze(
    records: Record | Sequence[Record],
    maps: ChannelMap | Sequence[ChannelMap] | None = None,
    *,
    trip: str | Sequence[str] | None = None,
    length_km: float | None = None,
    travel_us: float | None = None,
    case: "Case | None" = None,
    clock_offset_s: float | None = None,
) -> Analysis:
    """Time the disturbance and the trip in each record, and locate the fault.

    `trip` names a status channel, or one for each record; by default it is found by its name.
    A lone record whose map has remote channels counts as two. `case` gives the line and its
    sections, with the first record at end S. `clock_offset_s` is how far the second record's
    clock is known to be ahead.
    """
    records, maps = listed_ends(records, maps)
    trips = trip_names(records, trip)
    maps = maps or [
        choose_channels(record, by_evidence=True, trip=name)
        for record, name in zip(records, trips, strict=True)
    ]
    notes: list[str] = []
    line = line_of(records, length_km, travel_us, case, notes)
    ends = [_End(r.name, r, m, t) for r, m, t in zip(records, maps, trips, strict=True)]
    if len(ends) == 1 and maps[0].remote:
        far = replace(records[0], status=())
        ends.append(_End(f"{far.name} (remote)", far, maps[0].far_end, None, remote=True))
    compared: list[str] = []
    verdict = Verdict()
    if len(ends) == 2:
        verdict = _compared(ends[0], ends[1], line, clock_offset_s, compared)
    views = (line, line.from_far_end)
    results = [_findings(end, view, notes) for end, view in zip(ends, views, strict=False)]
    if len(results) == 1 and results[0].waves and not line.length_km:
        notes.append("to locate the fault from its reflections, give --length-km and --travel-us")
    notes += compared
    if line.assumed and (verdict.location_km is not None or results[0].candidates):
        notes.append(
            "the waves were taken to travel at 98.5% of the speed of light; see --travel-us"
        )
    own_km, km = results[0].relay_location_km, verdict.location_km
    if own_km and km is not None and abs(own_km - km) > (verdict.location_uncertainty_km or 0):
        notes.append(f"the relay itself located the fault at {own_km:.2f} km")
    return Analysis(
        tuple(results),
        **vars(verdict),
        length_km=line.length_km,
        travel_us=line.travel_us,
        notes=tuple(notes),
        line=line,
    )


class _End:
    """One end's channels, and their arrival."""

    def __init__(
        self,
        name: str,
        record: Record,
        channels: ChannelMap,
        trip: str | None,
        remote: bool = False,
    ) -> None:
        self.name, self.record, self.channels, self.trip = name, record, channels, trip
        self.remote = remote
        self.found = found = find_arrival(record, channels)
        self.notes = [*channels.notes, *found.notes]
        self.stamp_s: float | None = None
        self.second_event = False
        if not found.wave and (stamp_s := wave_stamp_s(record, remote)) is not None:
            self._confirm(stamp_s)

    def _confirm(self, stamp_s: float) -> None:
        """A slow record cannot show the wave that its relay timed, but can confirm the time."""
        found, part = self.found, self.found.phases.get("I")
        late_s = math.inf if found.time_s is None else stamp_s - found.time_s
        if abs(late_s) < 2 * (found.uncertainty_s or 0) + 200e-6:
            self.stamp_s = stamp_s
        elif (
            0 < late_s < math.inf
            and part
            and changes_sharply(part.time_s, part.values, stamp_s, found.frequency_hz or 50)
        ):
            self.stamp_s, self.second_event = stamp_s, True
            self.notes.append(
                f"the relay timed a second event, {late_s * 1e3:.1f} ms after the first, "
                "and that is the arrival"
            )
        else:
            self.notes.append("the samples do not confirm the header's wave time")


def _findings(end: _End, line: Line, notes: list[str]) -> RecordAnalysis:
    found, said = end.found, end.notes
    result = RecordAnalysis(
        end.name,
        end.record,
        end.channels,
        found.time_s,
        found.uncertainty_s,
        found.reason,
        found=found,
        arrival_source=None if found.time_s is None else "wave" if found.wave else "samples",
        relay_location_km=None if end.remote else relay_location_km(end.record),
    )
    if end.stamp_s is not None:
        result = replace(
            result, arrival_s=end.stamp_s, uncertainty_s=_STAMP_ERROR_S, arrival_source="header"
        )
    name, trip_s = find_trip(end.record, end.channels, end.trip, said)
    result = replace(result, trip=name, trip_s=trip_s)
    if result.arrival_s is not None:
        if trip_s is not None and trip_s < result.arrival_s:
            said.append(f"{name} picked up before the arrival, so there is no operating time")
        elif trip_s is not None:
            result = replace(result, operate_us=(trip_s - result.arrival_s) * 1e6)
        if not end.second_event:
            result = replace(result, fault_type=find_fault_type(found, said))
    if found.wave:
        waves = _waves(found, line, said)
        result = replace(result, waves=waves, candidates=suggest_locations(waves, line))
    notes += [f"{result.name}: {text}" for text in said]
    return result


def _waves(found: Arrival, line: Line, notes: list[str]) -> tuple[Wave, ...]:
    """The first wave and its echoes, with a note on whatever is unusual about the first."""
    first, part = found.wave, found.phases["I" if "I" in found.waves else "V"]
    assert first
    origin = float(part.time_s[0])
    within_s = 2.1 * line.travel_s + 500e-6 if line.travel_s else 5e-3
    later = later_waves(
        part.values, part.rate_hz, replace(first, time_s=first.time_s - origin), within_s
    )
    if first.clipped:
        notes.append("the first wave is clipped, so its time is less certain")
    if first.gradual:
        notes.append("the first wave builds up slowly, as behind a cable; its foot was timed")
    if first.precursor_s:
        lead_us = first.precursor_s * 1e6
        notes.append(f"a smaller change {lead_us:.0f} µs earlier was taken as a precursor")
    if "I" in found.phases and "I" not in found.waves:
        notes.append("the currents show no first wave, so it was timed on the voltages")
    return (first, *(replace(wave, time_s=wave.time_s + origin) for wave in later))


def _compared(
    near: _End, far: _End, line: Line, shift_s: float | None, notes: list[str]
) -> Verdict:
    """The verdict of both ends, whose arrivals are moved to the same stroke on the way."""
    records = [near.record, far.record]
    one_file = records[0].analog is records[1].analog or () != records[0].files == records[1].files
    if one_file and near.channels.inputs == far.channels.inputs:
        raise InputError(f"{records[0].name} was given twice; give one record from each end")
    if near.found.time_s is None or far.found.time_s is None:
        notes.append("comparing the ends needs an arrival at each")
        return Verdict()
    clocks = Clocks(
        0.0 if one_file else clock_offset_s(records, notes, shift_s),
        0.0 if one_file else clock_error_s(records, notes, shift_s is not None),
        *cable_skew_s(records, one_file),
    )
    paired = same_stroke(near.found, far.found, clocks, line)
    for end, found in zip((near, far), paired.earliest, strict=True):
        if found is not end.found:
            moved_us = ((found.time_s or 0) - (end.found.time_s or 0)) * 1e6
            end.notes.append(
                f"the arrival was moved by {moved_us:+.0f} µs, to the stroke that both ends saw"
            )
            end.found = found
    said: list[str] = []
    verdict = compare_ends(paired, clocks, line, said)
    if near.second_event and not verdict.internal:
        verdict = Verdict()
        said.append("the ends could be compared only for the first of the two events")
    stamps_s = near.stamp_s, wave_stamp_s(near.record, remote=True)
    trusted = verdict.internal and line.length_km and relay_location_km(near.record) is not None
    if trusted and line.travel_s and stamps_s[0] is not None and stamps_s[1] is not None:
        delay_s = stamps_s[1] - stamps_s[0] - clocks.cable_skew_s
        if abs(delay_s) < line.travel_s:
            said = [text for text in said if "location" not in text]
            said.append("the samples are too slow for waves; the relay's own wave times locate it")
            verdict = located(verdict, delay_s, 1e-6, clocks.cable_doubt_s, line)
    notes += said
    return verdict
