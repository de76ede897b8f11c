"""One result from the two that the stations at a line's ends made of the same test."""

from collections.abc import Iterable
from dataclasses import replace
from datetime import datetime
from functools import partial

from ..errors import Aborted, HiltestError, InputError
from ..files import validate
from ..network import Case
from ..results import Results
from ..signals import ENDS
from .definition import Sequence, Step
from .measuring import StepContext, perform
from .outcome import JUDGED, Heading, Reading, SequenceResult, StepResult
from .store import Recorder

_WORST_FIRST = ("error", "aborted", "fail", "marginal", "not run", "pass", "does not apply")


class Merged(StepContext):
    """What a `merge_step` is given."""

    def __init__(
        self, sequence: Sequence, step: Step, case: Case, steps: dict[str, StepResult]
    ) -> None:
        super().__init__(sequence, step, ENDS, case)
        self._steps = steps

    def reading(self, step: str, name: str) -> Reading:
        """What a station measured. If it has no such value, this step is not run."""
        for reading in self._steps[step].readings:
            if reading.name == name and reading.value is not None:
                return reading
        self._log.waived = self._steps[step].waived
        self.skip(f"{step} did not measure {name}")


def run_merge_steps(sequence: Sequence, case: Case, recorder: Recorder) -> HiltestError | None:
    """Judge and store them, from the last attempt at each step. The error is what stopped it."""
    for step in sequence.merge_steps:
        sheet = Merged(sequence, step, case, {one.name: one for one in recorder.attempts})
        result, error = perform(sheet, 1, partial(step.function, sheet))
        recorder.add(result)
        if error is not None:
            return error
    return None


def merge_results(
    sequence: Sequence,
    first: SequenceResult,
    second: SequenceResult,
    results: Results,
    *,
    waive: Iterable[str] = (),
) -> SequenceResult:
    """Join the stations' steps, run the sequence's merge steps, and store the whole."""
    parts = sorted((first, second), key=lambda part: part.ends != ("S",))
    _check_pair(sequence, *parts)
    sequence = replace(sequence, parameters={**sequence.parameters, **first.parameters})
    case = validate(Case, first.case, "the stored case")

    def both(field: str) -> str:
        return ", ".join(f"{p.ends[0]}: {getattr(p, field)}" for p in parts if getattr(p, field))

    stations = tuple(
        Heading(**{key: getattr(part, key) for key in Heading.model_fields}) for part in parts
    )
    heading = stations[0].model_copy(
        update={
            **{field: both(field) for field in ("serial", "operator", "station")},
            "started": min(part.started for part in parts),
            "ends": ENDS,
            "relays": first.relays | second.relays,
            "stations": stations,
            "limits_files": sequence.limits_files,
            "every_step_chosen": first.every_step_chosen and second.every_step_chosen,
        }
    )
    recorder = Recorder(results, heading, waived=sequence.waivers(waive, require_all=True))
    for at_s, at_r in zip(*(part.steps[: len(sequence.steps)] for part in parts), strict=True):
        for part in parts:
            for earlier in part.earlier(at_s):
                recorder.add(earlier)
        recorder.add(_join(at_s, at_r))
    for part in parts:
        if part.stopped:
            kind = Aborted if part.stopped == "aborted" else HiltestError
            error = (InputError if part.bad_input else kind)(f"end {part.ends[0]}: {part.problem}")
            return recorder.finish(error)
    return recorder.finish(run_merge_steps(sequence, case, recorder))


def _check_pair(sequence: Sequence, at_s: SequenceResult, at_r: SequenceResult) -> None:
    if (at_s.ends, at_r.ends) != (("S",), ("R",)):
        found = " and ".join("+".join(part.ends) for part in (at_s, at_r))
        raise InputError(f"a merge needs one run of end S and one of end R, not {found}")
    if {at_s.sequence, at_r.sequence} != {sequence.name}:
        raise InputError(
            f"these are runs of {at_s.sequence} and {at_r.sequence}, not both of {sequence.name}; "
            "--sequence names another"
        )
    names = [step.name for step in sequence.steps + sequence.merge_steps]
    for part in (at_s, at_r):
        if list(part.planned) != names:
            raise InputError(
                f"end {part.ends[0]} ran a version of {sequence.name} with other steps"
            )
        if len(part.limits_files) > len(sequence.limits_files):
            raise InputError(
                f"end {part.ends[0]} ran with the limits in {part.limits_files[-1]}; "
                "give the merge its --limits too"
            )
    if at_s.case != at_r.case:
        raise InputError("the two stations played different cases; give both the same --case")
    for key in at_s.parameters | at_r.parameters:
        values = at_s.parameters.get(key), at_r.parameters.get(key)
        if _plain(values[0]) != _plain(values[1]):
            raise InputError(f"these are not one test: {key} is {values[0]} at S, {values[1]} at R")


def _plain(value: object) -> object:
    """Two stations may spell one instant differently."""
    try:
        return datetime.fromisoformat(str(value))
    except ValueError:
        return value


def _join(at_s: StepResult, at_r: StepResult) -> StepResult:
    pairs = tuple(zip(ENDS, (at_s, at_r), strict=True))
    verdicts = [at_s.verdict, at_r.verdict]
    # A relay cannot be judged on a shot that the other station never played.
    played = all(
        step.verdict in JUDGED or (step.verdict in ("not run", "does not apply") and step.shots)
        for _, step in pairs
    )
    if not played:
        verdicts = [one for one in verdicts if one not in ("fail", "marginal")]
    verdict = min(verdicts, key=_WORST_FIRST.index)
    skipped = [step for _, step in pairs if step.verdict == "not run"]
    return StepResult(
        name=at_s.name,
        title=at_s.title,
        attempt=max(at_s.attempt, at_r.attempt),
        verdict=verdict,
        waived=verdict == "not run" and all(step.waived for step in skipped),
        reason="; ".join(f"end {end}: {step.reason}" for end, step in pairs if step.reason),
        failures=tuple(dict.fromkeys(at_s.failures + at_r.failures)) if played else (),
        readings=at_s.readings + at_r.readings,
        notes=tuple(f"end {end}: {note}" for end, step in pairs for note in step.notes),
        answers=at_s.answers + at_r.answers,
        duration_s=max(at_s.duration_s, at_r.duration_s),
        gaps=at_s.gaps + at_r.gaps,
        undecided=verdict == "not run" and all(step.undecided for step in skipped),
    )
