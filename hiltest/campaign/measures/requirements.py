"""The checks that a plan asks for, applied to a run's measures."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

from ...results.pages import percent
from ..plan.checks import Element, Rules
from .formulas import spread
from .statistics import ElementMeasures, Tally

NOT_EARLY = "For a line fault, no contact closes early or in the wrong direction"
SETTLES = "Each closed loop settles"
# A finding with its failures, or why there is none.
_Found = tuple[str, tuple[tuple[int | None, str], ...]] | str
_Judge = Callable[[Tally, str, ElementMeasures], _Found]


@dataclass(frozen=True)
class Check:
    """One line of the verdict."""

    requirement: str
    finding: str
    passed: bool | None
    """None if there was nothing to judge it by."""
    failures: tuple[tuple[int | None, str], ...] = ()
    """Each is a shot's number, if one shot is to blame, and a message."""


def plural(count: int, noun: str) -> str:
    """Such as "1,330 shots"."""
    return f"{count:,} {noun}{'s' * (count != 1)}"


def apply_checks(
    tally: Tally, elements: dict[str, ElementMeasures], complete: bool
) -> tuple[Check, ...]:
    """Every line of the verdict."""
    return (*_shot_checks(tally, complete), *_element_checks(tally, elements, complete))


def _requirements(rules: Rules) -> Iterator[tuple[str, str, str]]:
    """The checks that are applied shot by shot: key, wording, what is counted."""
    checks, limit = rules.checks, rules.limit_us("TRIP")
    yield "external", "Nothing trips without a fault on the line", "shot"
    if checks.pilot == "permissive":
        yield "pairs", "For an external fault, the two ends are never forward at once", "shot"
    elif checks.pilot == "blocking":
        yield "pairs", "For an external fault, a forward end is blocked by the other", "shot"
    yield "early", NOT_EARLY, "shot"
    if rules.element("TRIP").min_dependability is None:
        within = f" within {limit:g} µs" if limit < float("inf") else ""
        drop = f"lowers the fault-point voltage by {100 * checks.must_trip_change_pu:g}% or more"
        yield "trip", f"Each relay trips{within} for every line fault that {drop}", "trial"
    if checks.single_pole:
        yield "poles", "The right poles trip", "trip"
    if checks.three_pole:
        yield "poles", "Every trip opens all three poles", "trip"
    if checks.max_location_error_km:
        yield "location", f"Fault location within {checks.max_location_error_km:g} km", "location"


def _loop_requirements(tally: Tally) -> Iterator[tuple[str, str, str]]:
    """Those of a closed loop, which an open-loop run does not list."""
    if "settles" in tally.outcomes:
        yield "settles", SETTLES, "loop"
    if "reclosing" in tally.outcomes:
        yield (
            "reclosing",
            "After reclosing, a relay trips if the fault lasts, and only then",
            "cycle",
        )
    if limit_us := tally.rules.checks.max_clearing_us:
        yield (
            "clearing",
            f"The breakers clear every severe line fault within {limit_us / 1e3:g} ms",
            "fault",
        )


def _shot_checks(tally: Tally, complete: bool) -> Iterator[Check]:
    lenient = tally.rules.checks.as_intended
    for key, requirement, noun in (*_requirements(tally.rules), *_loop_requirements(tally)):
        if outcome := tally.outcomes.get(key):
            finding = f"{plural(len(outcome.failed), 'failure')} in {plural(outcome.applied, noun)}"
            if key == "location" and tally.unlocated:
                finding += f"; {plural(tally.unlocated, 'trip')} gave none"
            yield Check(requirement, finding, not outcome.failed, tuple(outcome.failed))
        elif key == "pairs" and tally.rules.checks.pilot == "blocking":
            yield _unmet(requirement, "no pair was watched in an external fault", complete, lenient)
        elif key == "pairs" and "external" in tally.outcomes:
            yield Check(requirement, "no pair to judge", None)
        elif key in ("poles", "location"):
            yield _unmet(requirement, "the relay gave nothing to judge", complete, lenient)
        elif key == "clearing":
            yield _unmet(requirement, "no settled loop had such a fault", complete)
        else:
            yield Check(requirement, "no such shot", None)


def _element_checks(
    tally: Tally, elements: dict[str, ElementMeasures], complete: bool
) -> Iterator[Check]:
    lenient = tally.rules.checks.as_intended
    for name, limits in tally.rules.elements.items():
        if name in tally.rules.checks.absent:
            continue
        measures = elements.get(name)
        for requirement, judge in _element_requirements(name, limits):
            if not complete:
                yield _unmet(requirement, "", complete)
            elif measures is None:
                yield _unmet(requirement, "the bench does not watch it", complete, lenient)
            elif isinstance(found := judge(tally, name, measures), str):
                yield _unmet(requirement, found, complete, lenient)
            else:
                finding, failures = found
                yield Check(requirement, finding, not failures, failures)


def _element_requirements(name: str, limits: Element) -> Iterator[tuple[str, _Judge]]:
    scope = f" in {' and '.join(f'“{group}”' for group in limits.groups)}" * bool(limits.groups)
    if limits.judged_reach_pu < 1:
        scope += f", to {limits.judged_reach_pu * (limits.reach_pu or 1):.2f} pu"
    if limits.min_dependability is not None:
        within = f" within {limits.time_limit_us:g} µs" if limits.time_limit_us else ""
        share = percent(limits.min_dependability)
        yield f"{name} dependability at least {share}{within}{scope}", _dependability
    if limits.max_median_us:
        yield f"{name} median time at most {limits.max_median_us / 1e3:g} ms{scope}", _speed
    if limits.max_overreach_pct is not None:
        yield f"{name} overreaches by at most {limits.max_overreach_pct:g}%", _overreach


def _dependability(tally: Tally, name: str, measures: ElementMeasures) -> _Found:
    trials = tally.judged(name)
    if not trials.any():
        return "no fault was in its zone"
    share = float(tally.operated(name)[trials].mean())
    finding = f"{percent(share)} of {plural(int(trials.sum()), 'trial')}"
    if share >= (tally.rules.element(name).min_dependability or 0):
        return finding, ()
    return finding, ((None, f"{name} dependability is {finding}"), *tally.misses(name))


def _speed(tally: Tally, name: str, measures: ElementMeasures) -> _Found:
    times = spread(tally.times(name)[tally.judged(name)])
    if times is None:
        return "it never operated in its zone"
    finding, limit_us = f"{times.median / 1e3:.3f} ms", tally.rules.element(name).max_median_us or 0
    if times.median <= limit_us:
        return finding, ()
    return finding, ((None, f"{name} takes a median {finding}, over {limit_us / 1e3:g} ms"),)


def _overreach(tally: Tally, name: str, measures: ElementMeasures) -> _Found:
    limits = tally.rules.element(name)
    found = measures.overreach.beyond_reach_pct if measures.overreach else None
    if found is None:
        # One that operates at every place tried has no boundary, and may still be far too long.
        allowed_pu = (limits.reach_pu or 1) * (1 + (limits.max_overreach_pct or 0) / 100)
        if (farthest_pu := measures.farthest_pu or 0) > allowed_pu:
            finding = f"operated at {farthest_pu:.3g} pu"
            return finding, ((None, f"{name} overreaches: it {finding}"),)
        return "the metallic faults did not find its boundary"
    finding = f"{found:z.1f}%" + ", short of its reach" * (found < -0.05)
    if found <= (limits.max_overreach_pct or 0) + 1e-9:
        return finding, ()
    return _unresolved(measures, limits) or (
        finding,
        ((None, f"{name} overreaches by {found:.1f}%"),),
    )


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


def _unmet(requirement: str, why: str, complete: bool, lenient: bool = False) -> Check:
    """A limit that the plan asks for and nothing measured must not pass by default."""
    if not complete:
        return Check(requirement, "judged when the run is complete", None)
    if lenient:
        return Check(requirement, why, None)
    finding = f"not shown: {why}"
    return Check(requirement, finding, False, ((None, f"{requirement}; {finding}"),))
