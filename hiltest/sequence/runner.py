"""Running a sequence on an open bench, for real or as a dry run."""

import threading
from collections import Counter
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass

from ..bench.base import Bench
from ..errors import Aborted, BenchFault, HiltestError, InputError, LimitError
from ..network import Case, example_case
from .context import Surroundings, Test, prepare
from .definition import Sequence, Step, describe
from .identity import describe_line, identify_relays
from .measuring import NotRun, perform
from .merge import run_merge_steps
from .outcome import Question, SequenceResult, StepResult
from .store import Recorder, heading_for, results_of


def run_sequence(
    sequence: Sequence,
    bench: Bench,
    *,
    case: Case | None = None,
    serial: str = "",
    operator: str = "",
    station: str = "",
    only: Iterable[str] = (),
    retries: int = 0,
    waive: Iterable[str] = (),
    require_all: bool = False,
    answers: Mapping[str, str] | None = None,
    prompt: Callable[[Question], str | None] | None = None,
    on_start: Callable[[Step], None] | None = None,
    on_step: Callable[[StepResult], None] | None = None,
    pause: threading.Event | None = None,
    on_progress: Callable[[str, float], None] | None = None,
    closed_loop: bool = False,
) -> SequenceResult:
    """Run the steps, and store each attempt in the bench's results before `on_step` sees it.

    It passes without a step only if that is left out of `only`, is in `waive`, or is optional;
    `require_all` leaves just `waive`. `on_progress` hears of each download, and its share done.
    With `closed_loop` the relays' trips operate the breakers in every fault that a step fires.

    `bench.stop()` aborts it, and it waits before the next shot or step while `pause` is set.
    An abort or a bench fault returns what was measured until then. `StorageError` and
    `UnsafeState` are raised, since no verdict may be shown after either.
    """
    chosen = sequence.choose(only)
    waived = sequence.waivers(waive, chosen, require_all)
    case = case or example_case()
    heading = heading_for(sequence.name, bench, serial, operator, station).model_copy(
        update={
            "title": sequence.title,
            "source": sequence.source,
            "source_sha256": sequence.source_sha256,
            "limits_files": sequence.limits_files,
            "parameters": dict(sequence.parameters),
            "case": case.model_dump(mode="json", exclude_none=True),
            "planned": {step.name: step.title for step in sequence.steps + sequence.merge_steps},
            "every_step_chosen": len(chosen) == len(sequence.steps),
            "line": describe_line(case),
            "relays": identify_relays(bench, case, serial),
        }
    )
    recorder = Recorder(results_of(bench), heading, on_step, waived)
    around = Surroundings(
        sequence, bench, case, heading.serial, recorder.run, answers or {}, prompt, pause
    )
    around.on_progress, around.closed_loop = on_progress, closed_loop
    error: HiltestError | None = HiltestError("the program that ran the sequence failed")
    try:
        try:
            error = _run_steps(around, recorder, chosen, retries, on_start)
        except KeyboardInterrupt:
            error = Aborted("interrupted")
        except HiltestError as fault:
            error = fault
        finally:
            bench.safe()
    except HiltestError as unsafe:
        error = unsafe
    except BaseException:
        recorder.on_step = None  # It may be what failed.
        recorder.finish(error or Aborted("interrupted"))
        raise
    return recorder.finish(error)


def _run_steps(
    around: Surroundings,
    recorder: Recorder,
    chosen: set[str],
    retries: int,
    on_start: Callable[[Step], None] | None,
) -> HiltestError | None:
    steps = around.sequence.steps
    names = [step.name for step in steps]
    attempts: Counter[str] = Counter()
    repeats: Counter[str] = Counter()
    index = 0
    while index < len(steps):
        step = steps[index]
        index += 1
        if step.name not in chosen:
            recorder.skip([step.name], "not chosen")
            continue
        around.checkpoint()
        if on_start is not None:
            on_start(step)
        attempts[step.name] += 1
        around.spoiled.pop(step.name, None)
        result, error = _attempt(around, step, attempts[step.name])
        if result.verdict == "fail":
            around.spoiled.setdefault(step.name, set()).add(step.name)
        if error is not None and not isinstance(error, BenchFault):
            recorder.add_last(result, error)
            return error
        recorder.add(result)
        again = repeats[step.name] < max(step.retries, retries)
        if again and result.verdict in ("fail", "marginal", "error"):
            repeats[step.name] += 1
            index = names.index(step.retry_from or step.name)
        elif error is not None:
            return error
        elif step.critical and result.verdict == "fail":
            recorder.waived.clear()
            recorder.skip(recorder.heading.planned, f"{step.name} failed")
            return None
    if len(recorder.heading.ends) == 2:
        return run_merge_steps(around.sequence, around.case, recorder)
    later = [step.name for step in around.sequence.merge_steps]
    recorder.waived.update(later)
    recorder.skip(later, "it needs the other station's result; sign the report of `hiltest merge`")
    return None


def _attempt(
    around: Surroundings, step: Step, attempt: int
) -> tuple[StepResult, HiltestError | None]:
    test = Test(around, step, attempt)

    def work() -> None:
        prepare(test, step)
        if step.function(test) is False:
            raise InputError(f"{step.name} returned False; use test.fail or assert to fail a step")

    return perform(test, attempt, work)


@dataclass(frozen=True)
class Forecast:
    """What a dry run found out about one step."""

    step: Step
    reason: str = ""
    """Why it would not be run."""
    shots: int = 0
    duration_s: float = 0.0
    applies: bool = True


def dry_run(
    sequence: Sequence, bench: Bench, *, case: Case | None = None, only: Iterable[str] = ()
) -> list[Forecast]:
    """Check each step's needs and declared shots against the bench. No step's body is called."""
    chosen = sequence.choose(only)
    around = Surroundings(sequence, bench, case or example_case())
    forecasts = []
    for step in sequence.steps:
        test = Test(around, step)
        try:
            if step.name not in chosen:
                test.skip("not chosen")
            prepare(test, step)
        except (NotRun, LimitError) as reason:
            applies = not isinstance(reason, NotRun) or reason.kind != "does not apply"
            forecasts.append(Forecast(step, str(reason), applies=applies))
        except HiltestError:
            raise
        except Exception as mistake:
            raise InputError(describe(mistake, step.function.__code__.co_filename)) from None
        else:
            duration_s = sum(shot.duration_s for shot in test.planned.values())
            forecasts.append(Forecast(step, "", len(test.planned), duration_s))
    return forecasts + [Forecast(step) for step in sequence.merge_steps]
