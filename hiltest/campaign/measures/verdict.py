"""A run's verdict, and the checks behind it."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any, Literal

from ...bench.result import Shot
from ...errors import InputError
from ...results import Entry, Results, Run
from ...results.pages import percent
from ..plan.checks import Element, Rules
from ..plan.tables import PlanFile
from .per_shot import MEASURED_TRACES
from .statistics import ElementMeasures, Tally

KIND = "campaign"
BENCH_FAULT = "bench-fault"
REFUSED = "refused"
TRIP_SPREADS = ("maximum_us", "weighted_us", "location_error_km")
_NOT_EARLY = "For a line fault, no contact closes early or in the wrong direction"

Verdict = Literal["pass", "fail", "incomplete", "measured"]


@dataclass(frozen=True)
class Check:
    """One line of the verdict."""

    requirement: str
    finding: str
    passed: bool | None
    """None if there was nothing to judge it by."""
    failures: tuple[tuple[int | None, str], ...] = ()
    """Each is a shot's number, if one shot is to blame, and a message."""


@dataclass(frozen=True)
class Summary:
    """What a campaign found."""

    run: int | None
    """None for the shots that belong to no run."""
    title: str
    device: str
    planned: int
    complete: bool
    checks: tuple[Check, ...]
    elements: dict[str, ElementMeasures]
    bench_faults: tuple[Entry, ...]
    """All of them, also those whose shot was fired later."""
    refused: tuple[Entry, ...]
    """The shots that the bench would not play."""
    tally: Tally
    exit_status: int

    @property
    def shots(self) -> int:
        """How many were fired and stored."""
        return self.tally.shots

    @property
    def failures(self) -> list[str]:
        """A message for each."""
        return [
            message if shot is None else f"{message} (shot {shot})"
            for check in self.checks
            for shot, message in check.failures
        ]

    @property
    def notable(self) -> dict[str, ElementMeasures]:
        """The elements that a table should show: TRIP, those the plan names, and those at work."""
        return {
            name: found
            for name, found in self.elements.items()
            if name in ("TRIP", *self.tally.rules.elements)
            or (found.kind != "other" and (found.operate_us or found.misoperations))
        }

    @property
    def idle(self) -> list[str]:
        """The other elements that were tried in their zone and never operated there."""
        left = {name: found for name, found in self.elements.items() if name not in self.notable}
        return [name for name, found in left.items() if found.kind != "other" and found.trials]

    @property
    def verdict(self) -> Verdict:
        """If no check applied, it is "measured" rather than "pass"."""
        if any(check.passed is False for check in self.checks):
            return "fail"
        if not self.complete:
            return "incomplete"
        # A dead relay never closes early, so that check alone earns no pass.
        earned = any(check.passed for check in self.checks if check.requirement != _NOT_EARLY)
        return "pass" if earned else "measured"

    @property
    def reason(self) -> str:
        """The verdict's grounds, in a sentence or two."""
        fired = plural(self.shots, "shot")
        if not self.complete:
            fired = f"{self.shots:,} of {plural(self.planned, 'planned shot')}"
        refused = f" The bench refused {len(self.refused):,}." if self.refused else ""
        if self.verdict == "fail":
            first, *more = self.failures
            count = plural(1 + len(more), "failure")
            return f"{count}{'. The first' * bool(more)}: {first}. Fired {fired}.{refused}"
        if self.verdict == "incomplete":
            return f"No failure so far, in {fired}.{refused}"
        if self.verdict == "measured":
            if self.tally.boundaries:
                return f"{fired}. A search finds a boundary, and neither passes nor fails."
            return f"{fired}, none of which called for a trip or for restraint."
        gap = ""
        if "external" not in self.tally.outcomes:
            gap = " Security against external faults was not tested."
        elif "trip" not in self.tally.outcomes and not self.elements["TRIP"].operated:
            gap = " Tripping for line faults was not shown."
        return f"Every check that applied was met, in {fired}.{gap}"

    @property
    def headline(self) -> str:
        """One line to show."""
        return f"{self.verdict.upper()}{' (simulated)' * self.tally.simulated}. {self.reason}"

    def to_json(self) -> dict[str, Any]:
        """What `hiltest campaign --json` prints."""
        tally = self.tally
        spreads = {key: tally.trip_spread(key) for key in TRIP_SPREADS}
        return {
            "run": self.run,
            "verdict": self.verdict,
            "passed": self.verdict == "pass",
            "complete": self.complete,
            "simulated": tally.simulated,
            "shots": self.shots,
            "planned": self.planned,
            "bench_faults": len(self.bench_faults),
            "refused": [entry.data for entry in self.refused],
            "failures": self.failures,
            "elements": {name: asdict(measures) for name, measures in self.elements.items()},
            **{key: found and asdict(found) for key, found in spreads.items()},
            "single_pole": dict(tally.poles),
            "pairs": {name: dict(counts) for name, counts in tally.pairs.items()},
            "searches": [
                asdict(found)
                | {"search": found.search.model_dump(include={"find", "element", "end"})}
                for found in tally.sorted_boundaries()
            ],
        }


def summarise(results: Results, run: int | None = None) -> Summary:
    """Measure a stored run: by default the newest campaign, or else the single shots."""
    found = choose_run(results, run)
    tally = Tally(plan_of(found).rules)
    for shot in shots_of(results, found):
        tally.add(shot)
    if found is None and not tally.shots:
        raise InputError(f"{results.folder} holds no campaign and no single shots")
    return conclude(results, found, tally)


def choose_run(results: Results, run: int | None) -> Run | None:
    """None stands for the shots that belong to no run, which a user asks for as run 0."""
    if run is None:
        return next(reversed(results.runs(KIND)), None)
    return results.run(run) if run else None


def plan_of(run: Run | None) -> PlanFile:
    """The plan that a run stored, or an empty one."""
    return PlanFile.model_validate(run.meta["plan"] if run and run.kind == KIND else {})


def shots_of(results: Results, run: Run | None) -> Iterator[Shot]:
    """With the waveforms that the measures need."""
    return results.iter_shots(run.id if run else 0, traces=MEASURED_TRACES)


def conclude(results: Results, run: Run | None, tally: Tally) -> Summary:
    """Apply the checks to a run whose shots have been tallied."""
    entries = results.entries(run.id) if run and run.kind == KIND else []
    fired = {row.key for row in results.rows(run.id)} if run and entries else set()
    # The latest word on each shot that is still missing.
    missing = {e.data["key"]: e for e in entries if e.kind in (REFUSED, BENCH_FAULT)}
    refused = tuple(e for key, e in missing.items() if key not in fired and e.kind == REFUSED)
    campaign = run is not None and run.kind == KIND
    complete = run is None or not campaign or run.status == "complete"
    elements = tally.elements()
    checks = (*_shot_checks(tally, complete), *_element_checks(tally, elements, complete))
    unfired = len(missing.keys() - fired)
    # A run that was stopped has shots that it never came to.
    stopped = run if run and not complete and run.status != "incomplete" else None
    only_refused = not stopped and unfired == len(refused)
    failed = any(check.passed is False for check in checks)
    return Summary(
        run=run.id if run else None,
        title=run.name if run else "Single shots",
        device=run.meta.get("device", "") if run else "",
        planned=stopped.meta["shots"] if stopped else tally.shots + unfired,
        complete=complete,
        checks=checks,
        elements=elements,
        bench_faults=tuple(entry for entry in entries if entry.kind == BENCH_FAULT),
        refused=refused,
        tally=tally,
        exit_status=1 if failed else 0 if complete else 2 if only_refused else 3,
    )


def plural(count: int, noun: str) -> str:
    """Such as "1,330 shots"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _requirements(rules: Rules) -> Iterator[tuple[str, str, str]]:
    """The checks that are applied shot by shot: key, wording, what is counted."""
    checks, limit = rules.checks, rules.limit_us("TRIP")
    yield "external", "Nothing trips without a fault on the line", "shot"
    if checks.pilot == "permissive":
        yield "pairs", "For an external fault, the two ends are never forward at once", "shot"
    elif checks.pilot == "blocking":
        yield "pairs", "For an external fault, a forward end is blocked by the other", "shot"
    yield "early", _NOT_EARLY, "shot"
    if rules.element("TRIP").min_dependability is None:
        within = f" within {limit:g} µs" if limit < float("inf") else ""
        drop = f"lowers the fault-point voltage by {100 * checks.must_trip_change_pu:g}% or more"
        yield "trip", f"Each relay trips{within} for every line fault that {drop}", "trial"
    if checks.single_pole:
        yield "poles", "The right poles trip", "trip"
    if checks.max_location_error_km:
        yield "location", f"Fault location within {checks.max_location_error_km:g} km", "location"


def _shot_checks(tally: Tally, complete: bool) -> Iterator[Check]:
    for key, requirement, noun in _requirements(tally.rules):
        if outcome := tally.outcomes.get(key):
            finding = f"{plural(len(outcome.failed), 'failure')} in {plural(outcome.applied, noun)}"
            if key == "location" and tally.unlocated:
                finding += f"; {plural(tally.unlocated, 'trip')} gave none"
            yield Check(requirement, finding, not outcome.failed, tuple(outcome.failed))
        elif key == "pairs" and tally.rules.checks.pilot == "blocking":
            yield _unmet(requirement, "no pair was watched in an external fault", complete)
        elif key == "pairs" and "external" in tally.outcomes:
            yield Check(requirement, "no pair to judge", None)
        elif key in ("poles", "location"):
            yield _unmet(requirement, "the relay gave nothing to judge", complete)
        else:
            yield Check(requirement, "no such shot", None)


def _element_checks(
    tally: Tally, elements: dict[str, ElementMeasures], complete: bool
) -> Iterator[Check]:
    for name, limits in tally.rules.elements.items():
        measures = elements.get(name)
        if limits.min_dependability is not None:
            requirement = f"{name} dependability at least {percent(limits.min_dependability)}"
            if not complete or not measures or measures.dependability is None:
                yield _unmet(requirement, "no fault was in its zone", complete)
            else:
                passed = measures.dependability >= limits.min_dependability
                finding = f"{percent(measures.dependability)} of {plural(measures.trials, 'trial')}"
                failures = (
                    ()
                    if passed
                    else ((None, f"{name} dependability is {finding}"), *tally.misses(name))
                )
                yield Check(requirement, finding, passed, failures)
        if limits.max_overreach_pct is not None:
            requirement = f"{name} overreaches by at most {limits.max_overreach_pct:g}%"
            found = measures.overreach.beyond_reach_pct if measures and measures.overreach else None
            if not complete or not measures or found is None:
                yield _unmet(requirement, "the metallic faults did not find its boundary", complete)
                continue
            finding = f"{found:z.1f}%" + ", short of its reach" * (found < -0.05)
            if found <= limits.max_overreach_pct + 1e-9:
                yield Check(requirement, finding, True)
            elif why := _unresolved(measures, limits):
                yield _unmet(requirement, why, complete)
            else:
                failure = None, f"{name} overreaches by {found:.1f}%"
                yield Check(requirement, finding, False, (failure,))


def _unresolved(measures: ElementMeasures, limits: Element) -> str:
    """(4) counts up to the first location without an operation, however far off that one is."""
    allowed_pct, farthest_pu = limits.max_overreach_pct or 0, measures.farthest_pu or 0
    allowed_pu = (limits.reach_pu or 0) * (1 + allowed_pct / 100)
    if farthest_pu >= allowed_pu:
        return ""
    return (
        f"it last operated at {farthest_pu:.3g} pu, and the next location tried is too far on; "
        f"add one at {allowed_pu:.4g} pu, or a reach search"
    )


def _unmet(requirement: str, why: str, complete: bool) -> Check:
    """A limit that the plan asks for and nothing measured must not pass by default."""
    if not complete:
        return Check(requirement, "judged when the run is complete", None)
    finding = f"not shown: {why}"
    return Check(requirement, finding, False, ((None, f"{requirement}; {finding}"),))
