"""Measure a distance characteristic: searches along lines in the R-X plane, and single shots."""

import cmath
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace

from pydantic import BaseModel, ConfigDict

from ..bench.base import Bench, Prepared
from ..errors import InputError, LimitError
from .session import (
    CROSSTALK,
    JobResult,
    Line,
    OnProgress,
    Session,
    closed_at,
    edges_s,
    nameplate_of,
)
from .stimulus import PhasorState
from .zones import DistanceRelay, Zone

PREFAULT_S = 0.2
FAULT_S = 0.1
_TRIP_FAULT_S = 0.07
MAX_TESTS = 200
FROM_LINE_ANGLE_DEG = (-30, -15, 0, 15, 30)
MOST_OFF_ANGLE_DEG = 80
# A search looks no nearer and no further than these shares of the intended reach.
SEARCHED = (0.2, 2.0)
# A sudden fault with no DC offset can trip a healthy relay beyond its reach. Where only the trip is
# seen, the fault therefore moves in by stages: (times its impedance, seconds).
_STAGES = ((1.5, 0.04), (1.2, 0.02), (1.06, 0.02))
# Within this share of the reach it comes at once, and so has an operating time.
_WELL_INSIDE = 0.8
_USUAL_A = (1.0, 15.0)
# At the reach. The higher the voltage, the less any error in it matters.
_USUAL_VOLTAGE_PU = 0.8
_HIGHEST_VOLTAGE_PU = 0.9


class ImpedanceShot(BaseModel):
    """One fault, at secondary ohms."""

    model_config = ConfigDict(frozen=True)

    zone: str
    r_ohm: float
    x_ohm: float
    current_a: float
    operated: bool
    operate_ms: float | None
    expected: bool | None
    """Whether the zone should operate; None within the tolerance band."""
    searching: bool
    shot: int | None


class Reach(BaseModel):
    """One search. `reach_ohm` is None if the boundary lies outside the range searched."""

    model_config = ConfigDict(frozen=True)

    zone: str
    contact: str
    angle_deg: float
    intended_ohm: float
    operates_at_ohm: float | None
    restrains_at_ohm: float | None
    reach_ohm: float | None
    uncertainty_ohm: float | None
    error_pct: float | None
    passed: bool


class CharacteristicResult(JobResult):
    """The intended zones, and what the relay did."""

    kind = "characteristic"

    end: str
    loop: str
    line_ohm: tuple[float, float]
    zones: tuple[Zone, ...]
    reaches: tuple[Reach, ...]
    points: tuple[ImpedanceShot, ...]

    @property
    def verdicts(self) -> list[bool]:
        """Of each search, and of each single shot outside the tolerance band."""
        judged = [p for p in self.points if not p.searching and p.expected is not None]
        return [r.passed for r in self.reaches] + [p.operated == p.expected for p in judged]

    @property
    def passed(self) -> bool | None:
        """None if nothing could be judged."""
        return all(self.verdicts) if self.verdicts else None

    @property
    def headline(self) -> str:
        """The result in a sentence."""
        if not (verdicts := self.verdicts):
            return "Every shot lay within the tolerance band, so none is judged."
        names = " and ".join(dict.fromkeys(point.zone for point in self.points))
        return (
            f"{'PASS' if self.passed else 'FAIL'}: {sum(verdicts)} of {len(verdicts)} tests of "
            f"{names} are within {self.zones[0].tolerance_pct:g}% of the intended reach. Only "
            f"the {self.loop} loop of relay {self.end} was tested."
        )

    def table(self) -> tuple[tuple[str, ...], list[tuple[str | None, ...]]]:
        """A row for each search and each single shot."""
        rows: list[tuple[str | None, ...]] = []
        for reach in self.reaches:
            if reach.reach_ohm is not None:
                found = f"{reach.reach_ohm:.3f} ± {reach.uncertainty_ohm:.3f} Ω"
            elif reach.operates_at_ohm:
                found = f"beyond {reach.operates_at_ohm:.3f} Ω"
            else:
                found = f"none, down to {reach.restrains_at_ohm:.3f} Ω"
            error = None if reach.error_pct is None else f"{reach.error_pct:+.1f}%"
            test, intended = f"reach at {reach.angle_deg:.1f}°", f"{reach.intended_ohm:.3f} Ω"
            rows.append((reach.zone, test, intended, found, error, _WORDS[reach.passed]))
        for point in (point for point in self.points if not point.searching):
            right = None if point.expected is None else point.operated == point.expected
            wanted = {True: "operates", False: "restrains", None: "either"}[point.expected]
            did = "operated" if point.operated else "restrained"
            did += "" if point.operate_ms is None else f" in {point.operate_ms:.1f} ms"
            test = f"shot at {point.r_ohm:g}{point.x_ohm:+g}j Ω"
            rows.append((point.zone, test, wanted, did, None, _WORDS[right]))
        return ("Zone", "Test", "Intended", "Found", "Error", "Verdict"), rows


_WORDS = {True: "pass", False: "FAIL", None: None}


def characteristic(
    bench: Bench,
    line: Line,
    *,
    end: str = "S",
    loop: str = "AG",
    zones: Sequence[str] = ("Z1",),
    angles_deg: Sequence[float] | None = None,
    points_ohm: Sequence[complex] = (),
    tolerance_pct: float = 5.0,
    resolution_pct: float = 0.25,
    current_a: float | None = None,
    contact: str | None = None,
    progress: OnProgress = None,
    on_point: Callable[[ImpedanceShot], object] | None = None,
) -> CharacteristicResult:
    """Search each zone's reach at `angles_deg`, and fire single shots at `points_ohm`.

    With neither, it searches at five angles around the line's. A zone is watched on the contact
    of its own name, or else on TRIP.
    """
    relay = DistanceRelay.intended(line, end, loop, tolerance_pct)
    known = {zone.name: zone for zone in relay.zones}
    names = list(dict.fromkeys("Z" + name.upper().removeprefix("Z") for name in zones))
    if not names or set(names) - set(known):
        raise InputError(f"the zones are {' and '.join(known)}, not {', '.join(zones) or 'none'}")
    line_deg = relay.zones[0].angle_deg
    if angles_deg is None:
        angles_deg = [] if points_ohm else [round(line_deg + x, 1) for x in FROM_LINE_ANGLE_DEG]
    _check(angles_deg, points_ohm, line_deg, resolution_pct, current_a)
    title = f"Characteristic of relay {relay.end}, {relay.loop}"
    session = Session(bench, "characteristic", title, nameplate_of(line), progress)
    tests = [_ZoneTest(session, relay, known[name], current_a, contact) for name in names]
    for test in tests:
        test.check(angles_deg, points_ohm)
    points: list[ImpedanceShot] = []
    reaches = []
    done, total = 0, len(tests) * (len(angles_deg) + len(points_ohm))

    def fire(test: _ZoneTest, ohm: complex, searching: bool) -> bool:
        points.append(test.fire(ohm, searching, (done + (not searching)) / total))
        if on_point:
            on_point(points[-1])
        return points[-1].operated

    with session.running():
        for test in tests:
            for angle_deg in angles_deg:
                reaches.append(test.search(angle_deg, resolution_pct / 100, fire))
                done += 1
            for ohm in points_ohm:
                fire(test, complex(ohm), False)
                done += 1
        return session.finish(
            CharacteristicResult,
            end=relay.end,
            loop=relay.loop,
            line_ohm=(relay.line_ohm.real, relay.line_ohm.imag),
            zones=relay.zones,
            reaches=tuple(reaches),
            points=tuple(points),
        )


def _check(
    angles_deg: Sequence[float],
    points_ohm: Sequence[complex],
    line_deg: float,
    resolution_pct: float,
    current_a: float | None,
) -> None:
    if not 0 < len(angles_deg) + len(points_ohm) <= MAX_TESTS:
        raise InputError(f"give from 1 to {MAX_TESTS} angles and points")
    for angle_deg in angles_deg:
        if not abs(angle_deg - line_deg) <= MOST_OFF_ANGLE_DEG:
            raise InputError(
                f"a mho zone has next to no reach at {angle_deg:g}°; search within "
                f"{MOST_OFF_ANGLE_DEG}° of the line's {line_deg:.1f}°, or fire a single shot there"
            )
    if not all(1e-3 <= abs(ohm) <= 1e4 for ohm in points_ohm):
        raise InputError("a shot's impedance must be from 0.001 to 10000 secondary ohms")
    if not 0.05 <= resolution_pct <= 10:
        raise InputError(f"the resolution must be from 0.05 to 10%, not {resolution_pct:g}")
    if current_a is not None and not 0 < current_a <= 1e3:
        raise InputError(f"the test current must be above 0 and up to 1000 A, not {current_a:g}")


class _ZoneTest:
    """The shots at one zone."""

    def __init__(
        self,
        session: Session,
        relay: DistanceRelay,
        zone: Zone,
        current_a: float | None,
        contact: str | None,
    ) -> None:
        self.session, self.relay, self.zone = session, relay, zone
        self.current_a = current_a
        session.need_sources([PhasorState(0, relay.phasors(1j, 1.0)[1])])
        wired = zone.name in session.bench.contacts[relay.end]
        self.contact = session.contact(contact or (zone.name if wired else "TRIP"), relay.end)
        # Such as Z1, or Z1G; a timed one ends in T.
        name = self.contact[2:].upper()
        self.own = not name.startswith("TRIP") and not name.endswith("T")
        self.fault_s = FAULT_S if self.own else _TRIP_FAULT_S + zone.delay_ms / 1e3
        far = "R" if relay.end == "S" else "S"
        self.far = far if not self.own and far in session.bench.contacts else None
        """The other relay, if it is to see each fault behind it and hold the scheme off."""
        if not self.own and not contact:
            scheme = (
                f"Relay {far} was given the same faults behind it, to hold the pilot scheme off."
                if self.far
                else "Switch off the pilot scheme, or it may trip for every forward fault."
            )
            session.notes.append(
                f"The bench has no {zone.name} contact, so {self.contact} stands for it. Any "
                f"other element that trips for these faults is taken for the zone. {scheme}"
            )
        longest_ms = 1e3 * (self.fault_s + sum(duration_s for _, duration_s in _STAGES))
        for other in relay.zones:
            if not self.own and other.reach_ohm > zone.reach_ohm and other.delay_ms < longest_ms:
                raise LimitError(
                    f"{other.name} trips after {other.delay_ms:g} ms, too soon for {self.contact} "
                    f"to tell it from {zone.name}; wire a {zone.name} contact to the bench"
                )

    def _current_a(self, ohm: complex) -> float:
        """Less than the test current where that would lift the voltage above a healthy one."""
        full_a_ohm = self.relay.nominal_v / self.relay.volts_per_ampere_ohm
        reach_ohm = self.zone.reach_at(math.degrees(cmath.phase(ohm))) or self.zone.reach_ohm
        usual_a = min(max(_USUAL_VOLTAGE_PU * full_a_ohm / reach_ohm, _USUAL_A[0]), _USUAL_A[1])
        return min(self.current_a or usual_a, _HIGHEST_VOLTAGE_PU * full_a_ohm / abs(ohm))

    def _stages(self, ohm: complex) -> tuple[tuple[float, float], ...]:
        reach_ohm = self.zone.reach_at(math.degrees(cmath.phase(ohm)))
        steady = self.own or self.zone.delay_ms > 0
        return () if steady or abs(ohm) < _WELL_INSIDE * reach_ohm else _STAGES

    def _prepare(self, ohm: complex) -> Prepared:
        before, fault = self.relay.phasors(ohm, self._current_a(ohm))
        states = [PhasorState(PREFAULT_S, before)]
        for times, duration_s in (*self._stages(ohm), (1.0, self.fault_s)):
            further = {name: x / times if name[2] == "I" else x for name, x in fault.items()}
            states.append(PhasorState(duration_s, further))
        label = f"{self.zone.name} at {abs(ohm):.4g} Ω, {math.degrees(cmath.phase(ohm)):.1f}°"
        states = [replace(state, phasors=self._through(state.phasors)) for state in states]
        return self.session.prepare(self.session.stimulus(states, label, self.contact[0]))

    def _through(self, phasors: Mapping[str, complex]) -> dict[str, complex]:
        """With the same current leaving the line at the far end."""
        far = {f"{self.far}{n[1:]}": -x if n[2] == "I" else x for n, x in phasors.items()}
        return {**phasors, **far} if self.far else dict(phasors)

    def check(self, angles_deg: Sequence[float], points_ohm: Sequence[complex]) -> None:
        """Refuse before the first shot. It is enough to plan the one with the most current."""
        edges = [
            cmath.rect(self.zone.reach_at(angle_deg), math.radians(angle_deg))
            for angle_deg in angles_deg
        ]
        inside = [z for z in points_ohm if self._expected(z) is not False]
        for ohm in [*edges, *inside]:
            if self._current_a(ohm) < self.relay.least_a:
                raise LimitError(
                    f"at {abs(ohm):.3g} Ω the test current would be {self._current_a(ohm):.3g} A, "
                    f"below the {self.relay.least_a:g} A that the zones need (distance.minimum_a)"
                )
        self._prepare(max([*(SEARCHED[0] * z for z in edges), *points_ohm], key=self._current_a))

    def _expected(self, ohm: complex) -> bool | None:
        reach_ohm = self.zone.reach_at(math.degrees(cmath.phase(ohm)))
        in_band = abs(abs(ohm) - reach_ohm) <= reach_ohm * self.zone.tolerance_pct / 100
        return None if in_band else abs(ohm) < reach_ohm

    def fire(self, ohm: complex, searching: bool, share: float) -> ImpedanceShot:
        """One fault."""
        prepared = self._prepare(ohm)
        shot = self.session.fire(prepared)
        if closed_at(shot, self.contact, 0.0):
            raise InputError(
                f"{self.contact} was closed before the fault, on healthy voltages; it is stuck or "
                "latched, so no reach can be measured"
            )
        closed_s = next((t for t in edges_s(shot, self.contact)[::2] if t > 0), None)
        # A zone's own contact follows the impedance; a trip may be a pulse of any length.
        if self.own and closed_s and not closed_at(shot, self.contact, self.fault_s - 1e-3):
            closed_s = None
            if self._expected(ohm) is False:
                self.session.notes.append(
                    f"{self.contact} closed briefly for faults beyond its tolerance band, which "
                    "counts as restraining here. Sudden phasors with no DC offset can cause that; "
                    "test for transient overreach with a campaign of solved faults."
                )
        self.session.tell(shot, prepared.stimulus, shot.stimulus["title"].split(": ")[-1], share)
        return ImpedanceShot(
            zone=self.zone.name,
            r_ohm=round(ohm.real, 5),
            x_ohm=round(ohm.imag, 5),
            current_a=round(self._current_a(ohm), 4),
            operated=closed_s is not None,
            operate_ms=None if closed_s is None or self._stages(ohm) else round(closed_s * 1e3, 2),
            expected=self._expected(ohm),
            searching=searching,
            shot=shot.id,
        )

    def search(
        self,
        angle_deg: float,
        resolution: float,
        fire: Callable[["_ZoneTest", complex, bool], bool],
    ) -> Reach:
        """Try both edges of the tolerance band, widen if need be, and then halve the gap."""
        intended, tolerance = self.zone.reach_at(angle_deg), self.zone.tolerance_pct / 100
        seen: dict[float, bool] = {}

        def operates(share: float) -> bool:
            seen[share] = fire(self, cmath.rect(share * intended, math.radians(angle_deg)), True)
            return seen[share]

        if not operates(1 - tolerance):
            operates(SEARCHED[0])
        elif operates(1 + tolerance):
            operates(SEARCHED[1])
        passed = seen[1 - tolerance] and not seen[1 + tolerance]
        near = max((share for share in seen if seen[share]), default=None)
        far = min((share for share in seen if not seen[share]), default=None)
        reach = doubt = None
        if near and far:
            while far - near > 2 * resolution:
                middle = (near + far) / 2
                near, far = (middle, far) if operates(middle) else (near, middle)
            reach = (near + far) / 2
            # Off the line's angle, an error in the angle moves the boundary as well.
            slant = abs(math.tan(math.radians(angle_deg - self.zone.angle_deg)))
            source = math.sqrt(2) * self.session.source_share
            if source:
                ohm = cmath.rect(reach * intended, math.radians(angle_deg))
                left_v = abs(ohm) * self._current_a(ohm) * self.relay.volts_per_ampere_ohm
                source += CROSSTALK * self.relay.nominal_v / left_v
            doubt = (far - near) / 2 + reach * source * math.hypot(1, slant)

        def ohms(share: float | None) -> float | None:
            return None if share is None else round(share * intended, 5)

        return Reach(
            zone=self.zone.name,
            contact=self.contact,
            angle_deg=angle_deg,
            intended_ohm=round(intended, 5),
            operates_at_ohm=ohms(near),
            restrains_at_ohm=ohms(far),
            reach_ohm=ohms(reach),
            uncertainty_ohm=ohms(doubt),
            error_pct=None if reach is None else round(100 * (reach - 1), 2),
            passed=passed,
        )
