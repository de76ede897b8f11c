"""A sequence's result as a report to sign: one page of verdict, then each test point in words."""

import itertools
import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import ExitStack
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING

from ..errors import HiltestError
from ..results import Results
from ..results.pages import write_page
from .outcome import Reading, SequenceResult, StepResult, show
from .points import Point

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# More would make the report of a miswired relay slow, and tell nothing new.
MOST_PICTURES = 6
_MOST_TITLES = 3
_WORST_FIRST = ("fail", "marginal", "pass", "recorded")
Judged = tuple[str, Point]
"""A verdict and its test point."""


@dataclass(frozen=True)
class Row:
    """One test point, with both relays' answers where it was put to both."""

    subject: str
    ends: str
    fault: str
    injected: list[str]
    expected: list[str]
    found: list[str]
    times: list[str]
    verdict: str


@dataclass(frozen=True)
class Failure:
    """What went wrong in one step, with what to check."""

    step: StepResult
    checks: list[str]
    pictures: list[tuple["Figure", str]]


def write_report(
    result: SequenceResult, path: str | Path, results: Results | str | Path | None = None
) -> None:
    """One self-contained HTML file, with a place to sign.

    With `results`, the folder that holds the run, a failure also shows its waveforms.
    """
    # For the foot of each printed page. It goes into CSS, so every character is escaped.
    label = ", ".join(filter(None, (result.sequence[:24], result.serial[:40], f"run {result.run}")))
    notes = Counter(note for step in result.steps for note in step.notes)
    with ExitStack() as stack:
        failed = [step for step in result.steps if step.failures]
        if isinstance(results, str | Path):
            results = stack.enter_context(Results(results, read_only=True)) if failed else None
        write_page(
            path,
            Path(__file__).with_name("report.html"),
            title=result.title,
            simulated=result.simulated,
            result=result,
            footer="".join(f"\\{ord(character):x} " for character in label),
            rows=rows,
            failures=list(_failures(failed, results)),
            untested=_untested(result),
            not_applying=_not_applying(result),
            common_notes=[note for note, steps in notes.items() if steps > 2],
        )


def rows(step: StepResult) -> list[Row]:
    """A step's test points. The two relays share a row where the same was asked of both."""
    judged = [
        (reading.verdict, reading.point or _in_words(reading))
        for reading in step.readings
        if reading.point or reading.verdict != "recorded" or not _has_points(step)
    ]
    groups: dict[tuple[object, ...], list[Judged]] = {}
    seen: Counter[object] = Counter()
    for verdict, point in _joined(judged):
        key = (_without_end(point), point.fault, point.place)
        seen[key, point.end] += 1
        groups.setdefault((key, seen[key, point.end]), []).append((verdict, point))
    return [_row(group) for group in groups.values()]


def _joined(judged: Sequence[Judged]) -> Iterator[Judged]:
    """Passing aspects of one injection, such as an input's phase, size and angle, share a row."""

    def injection(one: Judged) -> tuple[object, ...]:
        verdict, point = one
        shared = verdict == "pass" and point.injected and point.operate_us is None
        head = point.subject.rpartition(", ")[0]
        return (head, point.end, point.injected, point.shots) if shared and head else (id(point),)

    for key, group in itertools.groupby(judged, injection):
        (verdict, first), *others = group
        if others:
            points = [first, *(point for _, point in others)]
            aspects = "; ".join(point.subject.rpartition(", ")[2] for point in points)
            words = {
                "subject": f"{key[0]} ({aspects})",
                "expected": "; ".join(point.expected for point in points),
                "found": "; ".join(point.found for point in points),
            }
            first = first.model_copy(update=words)
        yield verdict, first


def _has_points(step: StepResult) -> bool:
    return any(reading.point for reading in step.readings)


def _in_words(reading: Reading) -> Point:
    """For a step that gives no test point: `delay_us.S` reads "Delay", at S."""
    name, *parts = reading.name.split(".")
    ends = [part for part in parts if part in ("S", "R")]
    name = re.sub(r"_(us|ms|ns|s|km|pu|pct|deg|ohm|hz|a|v)$", "", name) if reading.unit else name
    words = ", ".join([name, *(part for part in parts if part not in ends[:1])]).replace("_", " ")
    return Point(
        subject=words[:1].upper() + words[1:],
        end=ends[0] if ends else "",
        expected=reading.limit_shown,
        found=reading.shown,
    )


def _without_end(point: Point) -> str:
    return re.sub(rf",? at (end )?{re.escape(point.end)}\b", "", point.subject, count=1)


def _row(group: Sequence[Judged]) -> Row:
    points = [point for _, point in group]
    ends = [point.end for point in points]

    def each(texts: Sequence[str]) -> list[str]:
        if len(set(texts)) == 1:
            return list(filter(None, texts[:1]))
        return [f"{end}: {text}" for end, text in zip(ends, texts, strict=True) if text]

    first = points[0]
    return Row(
        subject=_without_end(first) if first.end else first.subject,
        ends=", ".join(ends),
        fault=", ".join(filter(None, (first.fault, first.place))),
        injected=each([point.injected for point in points]),
        expected=each([point.expected for point in points]),
        found=each([point.found for point in points]),
        times=each([_time(point) for point in points]),
        verdict=min((verdict for verdict, _ in group), key=_WORST_FIRST.index),
    )


def _time(point: Point) -> str:
    if point.operate_us is None:
        return ""
    # A microsecond is as fine as a signed page needs; the CSV file has every digit.
    return show(point.operate_us / 1e3, max(point.uncertainty_us or 0, 1) / 1e3)


def _untested(result: SequenceResult) -> dict[str, list[str]]:
    """The subjects by their reason, so that one reason is given once."""
    subjects: dict[str, list[str]] = {}
    for gap in dict.fromkeys(result.untested):
        subjects.setdefault(f"{gap.kind}, because {gap.reason}", []).append(gap.subject)
    listed = [step for step in result.steps if step.verdict != "does not apply"]
    numbers = {step.title or step.name: number for number, step in enumerate(listed, 1)}
    for why, names in subjects.items():
        # Many titles in a row would push the signatures off the page.
        if len(whole := [numbers[name] for name in names if name in numbers]) > _MOST_TITLES:
            parts = [name for name in names if name not in numbers]
            subjects[why] = [f"Steps {', '.join(map(str, whole))}", *parts]
    return subjects


def _not_applying(result: SequenceResult) -> list[str]:
    """Each reason once, with all that one relay lacks in one clause."""
    reasons = [step.reason for step in result.steps if step.verdict == "does not apply"]
    reasons += [g.reason for step in result.steps for g in step.gaps if g.kind == "does not apply"]
    lacking: dict[str, list[str]] = {}
    for reason in dict.fromkeys(reasons):
        relay, lacks, what = reason.partition(" lacks ")
        lacking.setdefault(relay + lacks, []).append(what)
    return [head + ", ".join(parts) for head, parts in lacking.items()]


def _failures(steps: Sequence[StepResult], results: Results | None) -> Iterator[Failure]:
    drawn: set[int] = set()
    for step in steps:
        bad = [reading.point for reading in step.readings if reading.point and not reading.ok]
        shots = {point.shots[0]: point.subject for point in reversed(bad) if point.shots}
        if not bad and step.shots:
            shots = {step.shots[0]: "The step's first shot"}
        pictures = []
        for number in sorted(shots.keys() - drawn)[:1]:
            if results and len(drawn) < MOST_PICTURES and (figure := _picture(results, number)):
                drawn.add(number)
                pictures.append((figure, f"{shots[number]}: shot {number}."))
        checks = list(dict.fromkeys(point.check for point in bad if point.check))
        yield Failure(step, checks, pictures)


def _picture(results: Results, number: int) -> "Figure | None":
    from ..results.figures import shot_figure

    try:
        return shot_figure(results.shot(number))
    except HiltestError:
        # The verdict stands without its picture.
        return None
