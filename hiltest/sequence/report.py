"""A sequence's result as a report to sign: one page of verdict, then each test point in words."""

import re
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
_WORST_FIRST = ("fail", "marginal", "pass", "recorded")


@dataclass(frozen=True)
class Row:
    """One test point, with both relays' answers where it was put to both."""

    subject: str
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
            gaps=_by_reason,
        )


def rows(step: StepResult) -> list[Row]:
    """A step's test points. The two relays share a row where the same was asked of both."""
    groups: dict[object, list[tuple[Reading, Point]]] = {}
    for reading in step.readings:
        if reading.point is None and reading.verdict == "recorded" and _has_points(step):
            continue
        point = reading.point or _in_words(reading)
        key: object = (_without_end(point), point.fault, point.place)
        if any(other.end == point.end for _, other in groups.get(key, ())):
            key = reading.name
        groups.setdefault(key, []).append((reading, point))
    return [_row(group) for group in groups.values()]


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


def _row(group: Sequence[tuple[Reading, Point]]) -> Row:
    points = [point for _, point in group]
    ends = [point.end for point in points]

    def each(texts: Sequence[str]) -> list[str]:
        if len(set(texts)) == 1:
            return list(filter(None, texts[:1]))
        return [f"{end}: {text}" for end, text in zip(ends, texts, strict=True) if text]

    first = points[0]
    at = f" at {' and '.join(ends)}" if first.end else ""
    return Row(
        subject=(_without_end(first) if first.end else first.subject) + at,
        fault=", ".join(filter(None, (first.fault, first.place))),
        injected=each([point.injected for point in points]),
        expected=each([point.expected for point in points]),
        found=each([point.found for point in points]),
        times=each([_time(point) for point in points]),
        verdict=min((reading.verdict for reading, _ in group), key=_WORST_FIRST.index),
    )


def _time(point: Point) -> str:
    if point.operate_us is None:
        return ""
    # A microsecond is as fine as a signed page needs; the CSV file has every digit.
    return show(point.operate_us / 1e3, max(point.uncertainty_us or 0, 1) / 1e3)


def _by_reason(result: SequenceResult, *, applies: bool) -> list[tuple[str, str, list[str]]]:
    """What has no verdict, as (kind, reason, subjects), so that one reason is given once."""
    if applies:
        found = [(gap.kind, gap.reason, gap.subject) for gap in result.untested]
    else:
        found = []
        for step in result.steps:
            parts = [gap for gap in step.gaps if gap.kind == "does not apply"]
            found += [(gap.kind, gap.reason, gap.subject) for gap in parts]
            if step.verdict == "does not apply" and not parts:
                found.append((step.verdict, step.reason, step.title or step.name))
    subjects: dict[tuple[str, str], list[str]] = {}
    for kind, reason, subject in dict.fromkeys(found):
        subjects.setdefault((kind, reason), []).append(subject)
    return [(kind, reason, listed) for (kind, reason), listed in subjects.items()]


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
