"""The tally: shots folded into columns of numbers, from which every measure follows."""

import math
from array import array
from collections import Counter
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...bench.result import BenchInfo, Shot
from ...signals import ENDS, Array
from ..plan.checks import POLES, Kind, Rules
from ..plan.search import Search
from .conditions import METALLIC_OHM, TAG, Conditions, conditions_of, event_identity
from .formulas import Overreach, Spread, interval, overreach, spread
from .per_shot import (
    POLE_WORDS,
    TripMeasures,
    before_reclosing,
    closed_early,
    is_severe,
    loop_measures,
    misoperations,
    must_trip,
    operate_us,
    pair_results,
    trip_measures,
)

Mask = NDArray[np.bool_]


@dataclass(frozen=True)
class ElementMeasures:
    """One element over a run. A trial is one relay in one shot; times are of in-zone trials."""

    kind: Kind
    trials: int
    operated: int
    """Of `trials`, within the time limit."""
    dependability: float | None
    interval: tuple[float, float] | None
    """At 95%, counting each distinct case once."""
    misoperations: int
    operate_us: Spread | None
    from_inception_us: Spread | None
    energy_a2s: Spread | None
    scheme_dependability: float | None
    """The share of shots, in zone for both relays, in which it operated at both."""
    scheme_us: Spread | None
    """The slower relay, from its own arrival."""
    total_us: Spread | None
    """From inception until both relays have operated."""
    overreach: Overreach | None
    farthest_pu: float | None
    """The most distant line fault for which it operated, whatever the resistance."""


@dataclass
class Boundary:
    """The outcome of one search, or what is known of it so far."""

    search: Search
    group: str
    values: dict[str, Any]
    operates_at: float | None = None
    fails_at: float | None = None
    shots: int = 0


@dataclass
class Outcome:
    """How often a check was applied, and the messages of the shots that failed it."""

    applied: int = 0
    failed: list[tuple[int, str]] = field(default_factory=list)


class Tally:
    """The measures of a run so far. It keeps about a kilobyte a shot."""

    def __init__(self, rules: Rules | None = None) -> None:
        self.rules = rules or Rules()
        self.shots = 0
        self.groups: Counter[str] = Counter()
        self.benches: list[BenchInfo] = []
        self.warnings: Counter[str] = Counter()
        self.boundaries: dict[str, Boundary] = {}
        self.outcomes: dict[str, Outcome] = {}
        self.poles: Counter[str] = Counter()
        self.pairs: dict[str, Counter[str]] = {}
        self.simulated = False
        self.faint_misses = 0
        """Trials with no trip for a line fault too faint to call for one."""
        self.unlocated = 0
        """Trips for a line fault that came with no fault location."""
        self.misoperations: Counter[str] = Counter()
        self.columns: dict[str, array[float]] = {}
        self.rows = 0

    def add(self, shot: Shot) -> None:
        """Count a shot. Fault energies need its waveforms."""
        if shot.closed_loop and not shot.closed_loop.last:
            return
        known, tag = conditions_of(shot), shot.stimulus.get(TAG, {})
        self.shots += 1
        self.groups[tag.get("group", "")] += 1
        self.simulated |= shot.simulated
        self.warnings.update(
            w for w in shot.warnings if w in self.warnings or len(self.warnings) < 50
        )
        if shot.bench not in self.benches:
            self.benches.append(shot.bench)
        self._judge_loop(shot, known)
        if not shot.counts:
            return
        shot, once = before_reclosing(shot), loop_measures(shot, known)
        searching = "search" in tag
        if searching:
            self._add_trial(shot, tag)
        common = {
            "shot": shot.id,
            "case": event_identity(shot),
            "group": list(self.groups).index(tag.get("group", "")),
            "search": searching,
            "drawn": tag.get("drawn", False),
            "internal": known.internal,
            "faults": len(known.places),
            "resistance_ohm": known.resistance_ohm,
            "remaining_voltage_pu": known.remaining_voltage_pu,
            "point_on_wave_deg": known.point_on_wave_deg,
        }
        tripped_falsely = self._judge_security(shot, known)
        for end, relay in shot.relays.items():
            trip = trip_measures(shot, end, known, self.rules)
            row = common | {
                "end": ENDS.index(end),
                "behind": known.behind(end),
                "distance_pu": known.distance_pu(end),
                "sir": known.sir.get(end),
                "arrival_us": 0 if known.delay_us else relay.arrival_us,
                "uncertainty_us": relay.uncertainty_us,
                "false_trip": end in tripped_falsely,
                "maximum_us": trip.maximum_us,
                "weighted_us": trip.weighted_us,
                "location_error_km": trip.location_error_km,
            }
            for name, contact in relay.contacts.items():
                # One that rightly closed for an earlier event says nothing of the line's fault.
                spent = (
                    known.delay_us and closed_early(contact, known) and not self.rules.trips(name)
                )
                if name not in POLES and not spent:
                    # Infinity: the contact was watched and did not operate.
                    time = operate_us(contact, known)
                    row[f"time {name}"] = math.inf if time is None else time
            row |= {f"energy {name}": value for name, value in (trip.energy_a2s or {}).items()}
            # What belongs to the whole shot stands on its first row alone.
            self._append(row | once)
            once = {}
            if not searching:
                self._judge_trip(shot, end, known, trip)

    def elements(self) -> dict[str, ElementMeasures]:
        """The measures of every watched contact but the per-pole trips."""
        return {name: self._measure(name) for name in self.names}

    def points(self, name: str) -> list[tuple[int, str, float | None, float]]:
        """Each operation of an element: shot, end, distance from that relay, time from arrival."""
        keys = ("shot", "end", "distance_pu", f"time {name}")
        table = np.stack([self.column(key) for key in keys], axis=1)
        return [
            (int(shot), ENDS[int(end)], None if math.isnan(distance) else distance, time)
            for shot, end, distance, time in table[np.isfinite(table[:, 3])].tolist()
        ]

    @property
    def names(self) -> list[str]:
        """The elements, TRIP first."""
        names = (key.removeprefix("time ") for key in self.columns if key.startswith("time "))
        return sorted(names, key=self.rules.order)

    def column(self, key: str) -> Array:
        """A value per trial; NaN where there is none."""
        values = np.full(self.rows, np.nan)
        stored = self.columns.get(key, array("d"))
        values[: len(stored)] = stored
        return values

    def times(self, name: str) -> Array:
        """Operating times from arrival; NaN where it did not operate."""
        times = self.column(f"time {name}")
        return np.where(np.isfinite(times), times, np.nan)

    def operated(self, name: str) -> Mask:
        """Whether it operated within its time limit."""
        return self.times(name) <= self.rules.limit_us(name)

    def tried(self, name: str) -> Mask:
        """The trials that watched it, less those of searches, which crowd around a boundary."""
        mask: Mask = ~np.isnan(self.column(f"time {name}")) & (self.column("search") == 0)
        return mask

    def in_group(self, name: str | None) -> Mask:
        """The trials of one group, or with None all."""
        numbers = [n for n, group in enumerate(self.groups) if name in (None, group)]
        return np.isin(self.column("group"), numbers)

    def in_zone(self, name: str) -> Mask:
        """The trials in which it should operate."""
        zone = self.column("behind" if self.rules.kind(name) == "reverse" else "internal") == 1
        beyond = self.column("distance_pu") > (self.rules.element(name).reach_pu or 1)
        mask: Mask = self.tried(name) & zone & ~beyond
        return mask

    def judged(self, name: str) -> Mask:
        """The in-zone trials that decide an element's own limits."""
        element, mask = self.rules.element(name), self.in_zone(name)
        if element.groups:
            mask = mask & np.any([self.in_group(group) for group in element.groups], axis=0)
        limit_pu = element.judged_reach_pu * (element.reach_pu or 1)
        return mask & ~(self.column("distance_pu") > limit_pu + 1e-9)

    def share(self, hits: Mask, trials: Mask) -> tuple[float, tuple[float, float]]:
        """The share of `trials` that are `hits`, and its interval."""
        share = float(hits[trials].mean())
        # Repeats and the two ends of one case are not independent evidence.
        return share, interval(share, len(np.unique(self.column("case")[trials])))

    def misses(self, name: str) -> list[tuple[int, str]]:
        """The in-zone trials in which an element did not operate in time: shot and message."""
        missed = self.judged(name) & ~self.operated(name)
        found = zip(self.column("shot")[missed], self.column("end")[missed], strict=True)
        timed = " in time" if self.rules.limit_us(name) < math.inf else ""
        return [(int(n), f"{name} at {ENDS[int(end)]} did not operate{timed}") for n, end in found]

    def sorted_boundaries(self) -> list[Boundary]:
        """The searches in the plan's order, whichever finished first."""
        keys = sorted(self.boundaries, key=lambda key: [int(part) for part in key.split(".")])
        return [self.boundaries[key] for key in keys]

    def trip_spread(self, key: str) -> Spread | None:
        """Of one of the measures of a trip, such as "weighted_us"."""
        return spread(self.column(key)[self.column("search") == 0])

    def _measure(self, name: str) -> ElementMeasures:
        kind, zone, hits = self.rules.kind(name), self.in_zone(name), self.operated(name)
        timed = zone | (self.tried(name) & np.isnan(self.column("internal")))
        times = self.times(name)
        from_inception = times + self.column("arrival_us")
        share, bounds = self.share(hits, zone) if zone.any() else (None, None)
        reached = spread(self.column("distance_pu")[~np.isnan(times)])
        # The two relays of a shot are on neighbouring rows.
        second = np.flatnonzero(np.diff(self.column("shot")) == 0) + 1
        both = second[timed[second] & timed[second - 1]]
        judged = both[zone[both]]
        return ElementMeasures(
            kind=kind,
            trials=int(zone.sum()),
            operated=int((zone & hits).sum()),
            dependability=share,
            interval=bounds,
            misoperations=self.misoperations[name],
            operate_us=spread(times[timed]),
            from_inception_us=spread(from_inception[timed]),
            energy_a2s=spread(self.column(f"energy {name}")[timed]),
            scheme_dependability=float((hits[judged] & hits[judged - 1]).mean())
            if judged.size
            else None,
            scheme_us=spread(np.maximum(times[both], times[both - 1])),
            total_us=spread(np.maximum(from_inception[both], from_inception[both - 1])),
            overreach=self._overreach(name) if kind == "underreaching" else None,
            farthest_pu=reached.max if reached else None,
        )

    def _overreach(self, name: str) -> Overreach | None:
        distance, times = self.column("distance_pu"), self.column(f"time {name}")
        used = (self.column("resistance_ohm") <= METALLIC_OHM) & ~np.isnan(distance + times)
        # With two faults, the operation may be for either place.
        used &= self.column("faults") == 1
        # One random miss just past the last operation would pass for the end of the zone.
        chosen = used & (self.column("drawn") == 0)
        used = chosen if len(np.unique(distance[chosen])) > 2 else used
        if len(np.unique(distance[used])) < 2:
            return None
        return overreach(
            distance[used], np.isfinite(times[used]), self.rules.element(name).reach_pu
        )

    def _append(self, row: dict[str, Any]) -> None:
        for key, value in row.items():
            if value is not None:
                column = self.columns.setdefault(key, array("d"))
                column.extend([math.nan] * (self.rows - len(column)) + [value])
        self.rows += 1

    def _add_trial(self, shot: Shot, tag: dict[str, Any]) -> None:
        search = Search.model_validate(tag["search"])
        values = {key: value for key, value in tag["values"].items() if key != search.quantity.key}
        found = self.boundaries.setdefault(
            tag["key"].partition("@")[0], Boundary(search, tag["group"], values)
        )
        found.shots += 1
        # Bisection closes in, so the latest trial on each side is the nearest.
        if search_hit(shot, search, self.rules):
            found.operates_at = tag["trial"]
        else:
            found.fails_at = tag["trial"]

    def _note(self, check: str, shot: Shot, failures: list[str]) -> None:
        outcome = self.outcomes.setdefault(check, Outcome())
        outcome.applied += 1
        outcome.failed += [(shot.id or 0, message) for message in failures]

    def _judge_loop(self, shot: Shot, known: Conditions) -> None:
        if (loop := shot.closed_loop) is None:
            return
        self._note("settles", shot, [] if loop.settled else list(loop.failures))
        if {"held", "tripped"} & set(loop.reclosing.values()):
            self._note("reclosing", shot, list(loop.failures))
        limit_us = self.rules.checks.max_clearing_us
        if limit_us and loop.settled and is_severe(known, self.rules):
            time = loop_measures(shot, known).get("clearing_us")
            problem = loop.summary.removesuffix(".")
            if time is not None:
                problem = f"cleared in {time / 1e3:.2f} ms, over {limit_us / 1e3:g} ms"
            self._note("clearing", shot, [problem] * (time is None or time > limit_us))

    def _judge_security(self, shot: Shot, known: Conditions) -> set[str]:
        """Returns the ends that tripped when they must not."""
        found = list(misoperations(shot, known, self.rules))
        # The poles are part of TRIP: one trip is one misoperation.
        distinct = {("TRIP" if name in POLES else name, end) for name, end, _ in found}
        self.misoperations.update(name for name, _ in distinct)
        tripped = {end for name, end, _ in found if name == "TRIP"}
        messages = [
            text for name, end, text in found if end and (name not in POLES or end not in tripped)
        ]
        if messages or known.internal is not None:
            self._note("external" if known.internal is False else "early", shot, messages)
        pairs, pilot = list(pair_results(shot, known, self.rules)), self.rules.checks.pilot
        if any(pilot == "permissive" or worst_block for _, _, worst_block in pairs):
            self._note("pairs", shot, [text for _, end, text in found if not end])
        for name, together, worst_block in pairs:
            counts = self.pairs.setdefault(name, Counter())
            counts.update({"shots": 1, "together": together, worst_block or "unwatched": 1})
        return tripped

    def _judge_trip(self, shot: Shot, end: str, known: Conditions, trip: TripMeasures) -> None:
        checks, contact = self.rules.checks, shot.relays[end].contacts["TRIP"]
        time = operate_us(contact, known)
        if closed_early(contact, known):
            return  # That is a misoperation, and fails once.
        if must_trip(known, self.rules):
            limit = self.rules.limit_us("TRIP")
            late = time is not None and time > limit
            problem = f"tripped in {time:.1f} µs, over {limit:g} µs" if late else "did not trip"
            self._note("trip", shot, [f"relay {end} {problem}"] * (late or time is None))
        elif known.internal and time is None:
            self.faint_misses += 1
        if trip.poles:
            self.poles[trip.poles] += 1
            if checks.single_pole and (time is not None or trip.poles != "no-trip"):
                wrong = trip.poles not in ("correct", "sequential")
                self._note("poles", shot, [f"relay {end}: {POLE_WORDS[trip.poles]}"] * wrong)
            elif checks.three_pole and trip.poles != "no-trip":
                poles = shot.relays[end].contacts
                wrong = any(poles[name].from_inception_us is None for name in POLES)
                self._note("poles", shot, [f"relay {end} did not trip all three poles"] * wrong)
        if math.isnan(error := trip.location_error_km):
            self.unlocated += bool(known.faulted_us) and time is not None
        elif checks.max_location_error_km:
            wrong = abs(error) > checks.max_location_error_km
            self._note("location", shot, [f"relay {end}: location off by {error:+.2f} km"] * wrong)


def search_hit(shot: Shot, search: Search, rules: Rules) -> bool:
    """Whether the element that a search watches operated in time."""
    time = operate_us(shot.relays[search.end].contacts[search.element], conditions_of(shot))
    return time is not None and time <= rules.limit_us(search.element)
