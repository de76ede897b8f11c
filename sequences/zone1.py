"""Zone 1's reach on four loops, and how any mho zone is measured."""

import math
from collections.abc import Iterable, Mapping

from hiltest.sequence import Test, step

from .injection import USUAL_A, Injection, Injector, inject, most_a
from .intended import TITLES, has, intended
from .judging import ends_with, judge_operation, needing
from .search import Finding, Threshold, find
from .shots import INPUTS_SOUND
from .trials import play, why_unseen

REACHES = {
    "Z1": ("distance.zone1_pu", "distance.zone1_ground_pu"),
    "Z2": ("distance.zone2_pu", "distance.zone2_ground_pu"),
    "HS21": ("incremental.hs21_reach_pu", "incremental.hs21_ground_reach_pu"),
    "PILOT": ("distance.pilot_pu", "distance.pilot_pu"),
}
"""The settings of each mho element's phase loops and ground loops."""
# A relay may cut its reach while the voltage is low, and measures it less well.
_USUAL_PU, _HIGHEST_PU = 0.8, 0.97
_LOWEST_V = 1.0
_INSIDE, _BEYOND = -12.0, 12.0


def loops_of(element: str, kind: str) -> str:
    """The name of an element's ground or phase part, where it has them apart."""
    return element + "PG"[kind.endswith("G")] if element in ("Z1", "Z2", "TD21") else element


def mho_threshold(test: Test, element: str, kind: str) -> Threshold:
    """Faults along the line's angle, from a strong source."""

    def build(reaches_pu: Mapping[str, float]) -> Injection:
        feeds = {}
        for end, reach_pu in reaches_pu.items():
            source = Injector(test, end)
            per_ampere_pu = reach_pu * source.drop_pu(kind)
            # A half-cycle mho is given all the voltage that the bench's current can hold up.
            amperes = math.inf if element == "HS21" else max(USUAL_A, 0.25 / per_ampere_pu)
            needed_pu = 1.3 * least_a(source, element, kind) * per_ampere_pu
            most_pu = min(max(_USUAL_PU, needed_pu), _HIGHEST_PU)
            feeds[end] = source.at(kind, reach_pu, min(amperes, most_a(test)), most_pu)
        return inject(test, (1.5 if element == "HS21" else 4, feeds))

    loop = f"{kind[0]}-ground" if kind.endswith("G") else "phase"
    title = TITLES.get(element, element).removeprefix("the ")
    subject = f"{title[0].upper()}{title[1:]} {loop} reach"
    check = "its reach, the line's impedances, and the CT and VT settings"
    return Threshold(f"error.{kind}.{{end}}", subject, element, "pu", False, build, check)


def least_a(source: Injector, element: str, kind: str) -> float:
    """The current below which a zone does not operate, wherever the fault is."""
    given = source.settings
    directional_a = given.overcurrent.directional_a if element == "PILOT" else 0.0
    return max(given.distance.minimum_a / source.replica(kind), directional_a)


def reach_spans(
    test: Test, element: str, kind: str, ends: Iterable[str]
) -> dict[str, tuple[float, float]]:
    """From where too little voltage is left, to where too little current flows."""
    spans = {}
    for end in ends:
        source = Injector(test, end)
        nearest = _LOWEST_V / source.nominal_v / source.drop_pu(kind, most_a(test))
        spans[end] = (
            nearest,
            _HIGHEST_PU / source.drop_pu(kind, 1.05 * least_a(source, element, kind)),
        )
    return spans


def find_reach(test: Test, element: str, kind: str, ends: list[str]) -> dict[str, Finding]:
    """Measure a mho element's reach on one loop."""
    key = REACHES[element][kind.endswith("G")]
    settings = {end: intended(test, end).value(key) for end in ends}
    return find(
        test,
        mho_threshold(test, element, kind),
        settings,
        reach_spans(test, element, kind, settings),
    )


@step(
    measures={"error.{BC,AG,BG,CG}.{end}": "%", "{inside,beyond}.{end}": ""},
    shots=needing("Z1"),
    relies_on=[INPUTS_SOUND],
)
def zone1_reach(test: Test) -> None:
    """Zone 1 reaches as far as it is set, which also checks the ratios by contacts alone."""
    findings: dict[str, list[Finding]] = {end: [] for end in test.ends}
    for kind in ("BC", "AG", "BG", "CG"):
        subject = mho_threshold(test, "Z1", kind).subject
        ends = ends_with(test, loops_of("Z1", kind), subject, f"error.{kind}.{{end}}", ["Z1"])
        for end, finding in find_reach(test, "Z1", kind, ends).items():
            findings[end].append(finding)
    for end, found in findings.items():
        wrong = [one for one in found if one.verdict != "pass" and not one.unclear]
        cause = _cause(test, end, wrong[0]) if wrong else ""
        judged = [one for one in found if one.record(cause)]
        if judged and not wrong:
            test.memory["ratios measured"] = True
        if not judged:
            _operates_at_all(test, end)
            continue
        # These two sum the reaches up, for limits that ask only for a coarse test.
        errors = [
            (math.inf if f.operates else -math.inf) if f.error_pct is None else f.error_pct
            for f in judged
        ]
        for where, level, operates, worst in (
            ("inside", _INSIDE, min(errors) > _INSIDE, judged[errors.index(min(errors))]),
            ("beyond", _BEYOND, max(errors) > _BEYOND, judged[errors.index(max(errors))]),
        ):
            point = worst.bracket.trials[0][1].point(
                end,
                f"Zone 1 at {100 + level:g}% of its reach",
                fault="Each loop",
                place="ahead",
                injected="as for the reaches",
                expected="operates" if where == "inside" else "restrains",
                found="operates" if operates else "restrains",
            )
            test.measure(f"{where}.{end}", operates, cause=cause, point=point)


def _operates_at_all(test: Test, end: str) -> None:
    """Where no reach could be measured, a close fault still shows that the zone is in service."""
    test.omit(f"inside.{end}", f"beyond.{end}")
    kinds = [kind for kind in ("BC", "AG") if has(test, end, loops_of("Z1", kind))]
    if kinds and not why_unseen(test, end, "Z1"):
        reach_pu = intended(test, end).value(REACHES["Z1"][kinds[0] != "BC"])
        feed = Injector(test, end).ahead(kinds[0], 0.3 * reach_pu)
        trial = play(test, inject(test, (4, {end: feed})), "Z1")
        cause = f"Zone 1 is off, or its contact is not wired, at end {end}"
        judge_operation(test, f"inside.{end}", trial, end, "Z1", "Zone 1, close fault", cause)


def _cause(test: Test, end: str, wrong: Finding) -> str:
    """Without the relay's record, a second zone tells a wrong ratio from a wrong setting."""
    if not wrong.operates:
        return f"Zone 1 is off, or its contact is not wired, at end {end}"
    own = f"Wrong Zone 1 reach setting at end {end}"
    if test.memory.get("ratios checked"):
        return own
    either = f"Wrong CT or VT ratio, or Zone 1 setting, at end {end}"
    kind = wrong.key.split(".")[1]
    for other in ("Z2", "HS21"):
        if has(test, end, loops_of(other, kind)) and not why_unseen(test, end, other):
            second = find_reach(test, other, kind, [end]).get(end)
            if second and second.verdict == "pass":
                return own
            if second and second.operates and not second.unclear:
                test.spoil(INPUTS_SOUND)
                return f"{either}: likely the ratio, as {TITLES.get(other, other)} is off as well"
    test.spoil(INPUTS_SOUND)
    return either
