"""A run's verdict, and the checks behind it."""

from collections.abc import Iterator
from dataclasses import asdict, dataclass
from typing import Any, Literal

from ...bench.plan.waves_alone import TEST_MODE
from ...bench.result import Shot
from ...errors import InputError
from ...results import Entry, Results, Run
from ..plan.tables import PlanFile
from .groups import GroupMeasures, LoopMeasures, measure_groups, measure_loops
from .per_shot import MEASURED_TRACES
from .requirements import NOT_EARLY, SETTLES, Check, apply_checks, plural
from .saved_tally import saved_tally
from .statistics import ElementMeasures, Tally

KIND = "campaign"
BENCH_FAULT = "bench-fault"
REFUSED = "refused"
TRIP_SPREADS = ("maximum_us", "weighted_us", "location_error_km")

Verdict = Literal["pass", "fail", "incomplete", "measured"]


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
        named = self.tally.rules.elements.keys() - self.tally.rules.checks.absent
        return {
            name: found
            for name, found in self.elements.items()
            if name in ("TRIP", *named)
            or (found.kind != "other" and (found.operate_us or found.misoperations))
        }

    @property
    def idle(self) -> list[str]:
        """The other elements that were tried in their zone and never operated there."""
        absent = self.tally.rules.checks.absent
        left = {name: found for name, found in self.elements.items() if name not in self.notable}
        return [
            name
            for name, found in left.items()
            if found.kind != "other" and found.trials and name not in absent
        ]

    @property
    def groups(self) -> dict[str, GroupMeasures]:
        """The trips of each group of the plan."""
        return measure_groups(self.tally)

    @property
    def closed_loop(self) -> LoopMeasures | None:
        """The clearing times and fault energies, if any closed loop settled."""
        return measure_loops(self.tally)

    @property
    def not_judged(self) -> list[str]:
        """All that the verdict does not cover, as sentences."""
        rules, checks = self.tally.rules, self.tally.rules.checks
        gaps = [f"{one.requirement}: {one.finding}." for one in self.checks if one.passed is None]
        if TEST_MODE in self.tally.warnings:
            gaps.append("The relays in service: the bench played waves alone, for their test mode.")
        if not self._speed_judged:
            gaps.append("Trip speed: the plan sets no limit, so a trip counted however slow.")
        if not (checks.single_pole or checks.three_pole):
            gaps.append("Which poles trip: the plan does not ask.")
        unjudged = [
            name
            for name in (*self.notable, *self.idle)
            if name not in ("TRIP", *checks.absent)
            and rules.element(name).min_dependability is None
        ]
        if unjudged:
            gaps.append(f"The dependability of {', '.join(unjudged)}: the plan sets no limit.")
        if self.closed_loop and not checks.max_clearing_us:
            gaps.append("Whether and how fast the breakers clear: the plan sets no limit.")
        if not checks.max_location_error_km:
            gaps.append("Fault location: the plan sets no limit.")
        return gaps

    @property
    def _speed_judged(self) -> bool:
        rules = self.tally.rules
        return bool(rules.element("TRIP").max_median_us) or rules.limit_us("TRIP") < float("inf")

    @property
    def verdict(self) -> Verdict:
        """If no check applied, it is "measured" rather than "pass"."""
        if any(check.passed is False for check in self.checks):
            return "fail"
        if not self.complete:
            return "incomplete"
        # A dead relay never closes early, and its loops settle, so those checks earn no pass.
        idle = (NOT_EARLY, SETTLES)
        earned = any(check.passed for check in self.checks if check.requirement not in idle)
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
        elif not self._speed_judged:
            gap = " Speed was not judged."
        if skipped := sum(check.passed is None for check in self.checks):
            gap += f" {plural(skipped, 'check')} could not be judged."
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
            "not_judged": self.not_judged,
            "closed_loop": (loops := self.closed_loop) and asdict(loops),
            "groups": {name: asdict(measures) for name, measures in self.groups.items()},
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
    rules = plan_of(found).rules
    if (tally := saved_tally(results, found.id, rules) if found else None) is None:
        tally = Tally(rules)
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
    entries: list[Entry] = []
    if run and run.kind == KIND:
        entries = [*results.entries(run.id, REFUSED), *results.entries(run.id, BENCH_FAULT)]
        entries.sort(key=lambda entry: entry.id)
    fired = {row.key for row in results.rows(run.id)} if run and entries else set()
    # The latest word on each shot that is still missing.
    missing = {e.data["key"]: e for e in entries if e.kind in (REFUSED, BENCH_FAULT)}
    refused = tuple(e for key, e in missing.items() if key not in fired and e.kind == REFUSED)
    campaign = run is not None and run.kind == KIND
    complete = run is None or not campaign or run.status == "complete"
    elements = tally.elements()
    checks = apply_checks(tally, elements, complete)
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
