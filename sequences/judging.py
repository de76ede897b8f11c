"""How the steps choose their relays and judge a trial, without blaming a relay for the test."""

from collections.abc import Callable, Collection, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from typing import Any

from hiltest.sequence import Limit, Point, Reading, Test
from hiltest.sequence.points import GapKind
from hiltest.signals import ENDS, Stimulus

from .intended import is_known, is_stated, profile, why_absent
from .trials import NotVisible, Trial, why_unseen

UNCLEAR = "on this line and bench, a relay that is set as intended may also answer so"


def _at(keys: str, end: str) -> list[str]:
    return keys.format(end=end).split()


def _why_fixed(test: Test, end: str, setting: str) -> str:
    kind = profile(test, end)
    return f"the {kind.title} has no such setting" if setting in kind.fixed else ""


def ends_with(
    test: Test,
    element: str,
    subject: str,
    keys: str,
    watch: Sequence[str] | None = None,
    setting: str = "",
    only: Collection[str] = ENDS,
) -> list[str]:
    """The ends at which an element can be tested. At any other, `keys` are omitted with a reason.

    The bench must see `watch`, by default the element itself, and `setting` must be known.
    """
    ends = []
    for end in (end for end in test.ends if end in only):
        absent = why_absent(test, end, element)
        unseen = why_unseen(test, end, *([element] if watch is None else watch))
        if not absent and setting and not is_known(test, end, setting):
            absent = _why_fixed(test, end, setting)
            unseen = f"the line file does not give {setting} for the relay"
        if absent:
            omit(test, end, keys, subject, absent, "does not apply")
        elif unseen:
            omit(test, end, keys, subject, unseen, "not tested")
        else:
            ends.append(end)
    return ends


def needing(
    *elements: str, watch: Sequence[str] | None = None, setting: str = "", stated: bool = False
) -> Callable[[Test], Mapping[str, Stimulus]]:
    """For `shots`: leaves a step that has none of these elements to test, as a dry run shows.

    With `stated`, it applies only where the line file gives `setting`.
    """

    def check(test: Test) -> Mapping[str, Stimulus]:
        pairs = [(end, name) for end in test.ends for name in elements]
        present = [(end, name) for end, name in pairs if not why_absent(test, end, name)]
        if not present:
            test.does_not_apply(why_absent(test, *pairs[0]))
        if stated and not any(is_stated(test, end, setting) for end, _ in present):
            test.does_not_apply("the line file gives no such setting")
        if setting and not any(is_known(test, end, setting) for end, _ in present):
            if all(fixed := [_why_fixed(test, end, setting) for end, _ in present]):
                test.does_not_apply(fixed[0])
            test.skip(f"the line file does not give {setting} for the relay")
        reasons = [why_unseen(test, e, *([n] if watch is None else watch)) for e, n in present]
        if all(reasons):
            test.skip(reasons[0])
        return {}

    return check


def omit(test: Test, end: str, keys: str, subject: str, reason: str, kind: GapKind) -> None:
    """Leave one relay's measurements without a verdict. `keys` are apart by spaces."""
    test.omit(*_at(keys, end), kind=kind, subject=f"{subject} at end {end}", reason=reason)


@contextmanager
def if_visible(test: Test, ends: Iterable[str], keys: str, subject: str) -> Iterator[None]:
    """An element that turns out to be in no list or record is not tested."""
    try:
        yield
    except NotVisible as reason:
        for end in ends:
            omit(test, end, keys, subject, str(reason), "not tested")


def judge(
    test: Test,
    key: str,
    trial: Trial,
    read: Callable[[Trial], Any],
    point: Point,
    cause: str,
    *,
    uncertainty: float = 0.0,
    expected: Limit | None = None,
    right: Limit | None = None,
) -> Reading | None:
    """Measure what `read` finds in a trial.

    If that is not `right`, by default what is `expected`, and the reference relay would not be
    either with the intended settings, then the test point is at fault: it cannot be decided.
    """
    physics = right or expected

    def wrong(value: Any) -> bool:
        return value is None or bool(physics and physics.judge(value, uncertainty) != "pass")

    value, limit = read(trial), test.limit(key)
    allowed = value is not None and limit and limit.judge(value, uncertainty) == "pass"
    if not allowed and wrong(value) and wrong(read(trial.rehearsed)):
        omit(test, point.end, key, point.subject, UNCLEAR, "cannot be decided")
        return None
    return test.measure(key, value, uncertainty, cause=cause, expected=expected, point=point)


def judge_operation(
    test: Test,
    key: str,
    trial: Trial,
    end: str,
    element: str,
    subject: str,
    cause: str,
    check: str = "",
    at: str = "",
    operates: bool = True,
) -> Reading | None:
    """Measure whether an element operated, here or `at` the other end, and whether it should."""
    words = ("no trip", "trips") if element == "TRIP" else ("restrains", "operates")
    limit, at = test.limit(key), at or end
    with if_visible(test, [end], key, subject):
        point = trial.point(
            end,
            subject,
            element if at == end else "",
            expected=words[bool(limit.equals) if limit else operates],
            found=words[trial.operated(at, element)],
            check=check,
        )
        return judge(
            test,
            key,
            trial,
            lambda one: one.operated(at, element),
            point,
            cause,
            right=Limit(equals=operates),
        )
    return None


def judge_direction(
    test: Test, key: str, trial: Trial, end: str, element: str, cause: str = "", subject: str = ""
) -> Reading | None:
    """Measure what a directional element said first."""
    subject = subject or f"{element} direction"
    with if_visible(test, [end], key, subject):
        word = trial.direction(end, element)
        state = "is off or not wired" if word == "nothing" else "looks the wrong way"
        check = f"{element}'s enable and thresholds, and the polarity of the CTs and VTs"
        point = trial.point(end, subject, element + "FR"[word == "reverse"], check=check)
        cause = cause or f"{element} {state} at end {end}"
        right = Limit(equals="reverse" if key.startswith("behind") else "forward")
        return judge(
            test, key, trial, lambda one: one.direction(end, element), point, cause, right=right
        )
    return None


def judge_delay(
    test: Test,
    key: str,
    trial: Trial,
    read_ms: Callable[[Trial], float | None],
    point: Point,
    intended_ms: float,
    allowance_ms: float,
    uncertainty_ms: float,
) -> Reading | None:
    """Measure a timer. `allowance_ms` is for the relay's processing, on top of the tolerance."""
    room_ms = intended_ms * test.parameters["delay_tolerance_pct"] / 100 + allowance_ms
    room_ms += uncertainty_ms
    limit = Limit(min=round(intended_ms - room_ms, 3), max=round(intended_ms + room_ms, 3))
    words = {"expected": f"{intended_ms:.4g} ± {room_ms:.2g} ms"}
    if read_ms(trial) is None:
        words["found"] = "it does not time out"
    cause = f"{point.subject} is set wrongly, or its element is off, at end {point.end}"
    point = point.model_copy(update=words)
    return judge(
        test, key, trial, read_ms, point, cause, uncertainty=uncertainty_ms, expected=limit
    )
