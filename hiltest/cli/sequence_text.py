"""What `hiltest run`, `merge` and `production` say and ask in a terminal."""

import sys
import time
from collections.abc import Collection
from typing import Any

from ..results.pages import percent
from ..sequence import Question, Sequence, SequenceResult, Step, StepResult
from ..sequence.context import YES_NO
from ..sequence.definition import expand
from ..sequence.outcome import show_limit
from ..sequence.production import Production
from ..sequence.runner import Forecast
from ..signals import ENDS
from .common import note, print_table

_PROGRESS_S = 3.0
_HOW_TO_WAIVE = "To accept a run without a step that cannot be run here, name it with --waive."


def ask(question: Question) -> str | None:
    """The operator's answer; None if there is nobody to give one."""
    while True:
        hint = " [yes/no]" * question.yes_no
        print(f"{question.text}{hint} ", end="", file=sys.stderr, flush=True)
        try:
            line = sys.stdin.readline()
        except (OSError, ValueError, AttributeError):  # closed, captured or absent
            line = ""
        if not line:
            note("(no answer)")
            return None
        if not question.yes_no or line.strip().lower() in YES_NO:
            return line.strip()


def show_step(step: StepResult) -> None:
    """One line of progress."""
    attempt = f" (attempt {step.attempt})" * (step.attempt > 1)
    note(f"{step.outcome:17} {step.name + attempt:23} {step.reason or step.title}".rstrip())


class ProgressLines:
    """Says how far a download has come, once it has lasted long enough to wonder about."""

    def __init__(self) -> None:
        self._what, self._said_s = "", 0.0

    def __call__(self, what: str, share: float) -> None:
        now_s = time.monotonic()
        if what != self._what:
            self._what, self._said_s = what, now_s
        elif now_s - self._said_s >= _PROGRESS_S:
            self._said_s = now_s
            note(f"{'':17} {what}: {share:.0%}")


def show_verdict(result: SequenceResult) -> None:
    """Why it did not pass, or what a pass leaves out; then the headline."""
    print("", *result.failures, sep="\n")
    if result.verdict == "partial":
        if result.not_run:
            print(f"Not tested: {', '.join(result.not_run)}")
        for gap in (
            gap for step in result.steps if step.verdict != "not run" for gap in step.untested
        ):
            print(gap)
    elif result.verdict == "incomplete" and len(result.not_run) < len(result.steps):
        print(_HOW_TO_WAIVE)
    print(result.headline)


def dry_run_json(
    sequence: Sequence, forecasts: list[Forecast], ends: tuple[str, ...], waived: Collection[str]
) -> dict[str, Any]:
    """What `--dry-run --json` prints."""
    steps = [
        {
            "name": one.step.name,
            "title": one.step.title,
            "shots": one.shots,
            "not_run": (one.applies and one.reason) or None,
            "does_not_apply": None if one.applies else one.reason,
            "waived": one.applies and bool(one.reason) and one.step.name in waived,
            "measurements": {
                name: show_limit(sequence.limits[one.step.name].get(name), unit)
                or (
                    "as the intended settings say" if _expected(one.step, name) else "recorded only"
                )
                for name, unit in one.step.units(ends).items()
            },
        }
        for one in forecasts
    ]
    return {
        "dry_run": True,
        "steps": steps,
        "parameters": dict(sequence.parameters),
        "duration_s": sum(one.duration_s for one in forecasts),
    }


def _expected(step: Step, name: str) -> bool:
    return any(name in expand(pattern, ENDS) for pattern in step.expects)


def would_lack(found: dict[str, Any]) -> list[str]:
    """The steps of a dry run that cannot run and are not waived."""
    return [one["name"] for one in found["steps"] if one["not_run"] and not one["waived"]]


def show_dry_run(title: str, found: dict[str, Any]) -> None:
    """The same as text."""
    print(f"{title}. Dry run: nothing is energised or stored.")
    for step in (
        one for one in found["steps"] if one["not_run"] != "not chosen" or not one["waived"]
    ):
        print(f"\n{step['name']}: {step['title']}")
        if step["not_run"]:
            print(f"  NOT RUN{', waived' * step['waived']}: {step['not_run']}")
        elif step["does_not_apply"]:
            print(f"  Does not apply: {step['does_not_apply']}")
        else:
            for name, text in step["measurements"].items():
                print(f"  {name:30} {text}")
    print("", *(f"{name} = {value!r}" for name, value in found["parameters"].items()), sep="\n")
    shots = sum(step["shots"] for step in found["steps"])
    print(f"Declared shots: {shots}, {found['duration_s']:.0f} s of playing. Steps may add more.")
    if missing := would_lack(found):
        print(f"It would be INCOMPLETE without {', '.join(missing)}.", _HOW_TO_WAIVE, sep="\n")


def show_production(found: Production) -> None:
    """A row per measurement, then the yield."""
    if found.measurements:
        print_table(
            ("Step", "Measurement", "Unit", "Units", "Mean", "σ", "Cpk", "Ppk", "Drift/100", ""),
            (
                [one.step, one.name, one.unit, one.count]
                + [
                    None if value is None else f"{value:.4g}"
                    for value in (one.mean, one.deviation, one.cpk, one.ppk, one.drift_per_100)
                ]
                + ["drifting" * one.drifting]
                for one in found.measurements
            ),
        )
    print(
        f"Units: {found.units}{' (simulated)' * found.simulated}. "
        f"First-pass yield {percent(found.first_pass_yield)}, "
        f"final yield {percent(found.final_yield)}. Runs left out: {found.left_out}."
    )
    if found.partial_passes:
        print(f"Partial passes, with some steps not tested: {found.partial_passes}.")
    if found.failing:
        print(f"Still failing: {', '.join(found.failing)}")
