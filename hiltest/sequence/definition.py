"""A step and a sequence, as checked values that are ready to run."""

import re
import traceback
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

from ..errors import InputError
from ..signals import ENDS
from .limits import Limit, unknown


@dataclass(frozen=True, eq=False)
class Step:
    """One step of a sequence. Make it with the `step` decorator."""

    function: Callable[[Any], object]
    name: str
    title: str
    measures: Mapping[str, str] = field(default_factory=dict)
    records: Mapping[str, str] = field(default_factory=dict)
    shots: Callable[[Any], Mapping[str, Any]] | None = None
    contacts: tuple[str, ...] = ()
    both_ends: bool = False
    optional: bool = False
    critical: bool = False
    retries: int = 0
    retry_from: str | None = None
    merged: bool = False
    expects: Mapping[str, str] = field(default_factory=dict)
    relies_on: tuple[str, ...] = ()

    def units(self, ends: Iterable[str] = ENDS) -> dict[str, str]:
        """The unit of each measurement that it declares, for a bench with these ends."""
        declared = {**self.measures, **self.expects, **self.records}
        return {name: unit for key, unit in declared.items() for name in expand(key, tuple(ends))}


def expand(pattern: str, ends: tuple[str, ...]) -> list[str]:
    """The names that a declaration stands for."""
    match = re.search(r"\{([^{}]*)\}", pattern)
    if match is None:
        return [pattern]
    words = ends if match[1] == "end" else [word.strip() for word in match[1].split(",")]
    head, tail = pattern[: match.start()], pattern[match.end() :]
    return [head + word + rest for word in words for rest in expand(tail, ends)]


@dataclass(frozen=True, eq=False)
class Sequence:
    """Steps with their limits and parameters, checked and ready to run."""

    name: str
    title: str
    description: str
    steps: tuple[Step, ...]
    merge_steps: tuple[Step, ...]
    limits: Mapping[str, Mapping[str, Limit]]
    """By step and measurement."""
    parameters: Mapping[str, Any]
    source: str
    source_sha256: str
    limits_files: tuple[str, ...]

    def choose(self, only: Iterable[str]) -> set[str]:
        """The names of the chosen steps; all of them if `only` is empty."""
        return self._named(only, self.steps) or {step.name for step in self.steps}

    def waivers(
        self, waive: Iterable[str], only: Iterable[str] = (), require_all: bool = False
    ) -> set[str]:
        """The names of the steps that a run may pass without."""
        steps, chosen = self.steps + self.merge_steps, self.choose(only)
        waived = self._named(waive, steps)
        if not require_all:
            waived |= {step.name for step in steps if step.optional}
            if len(chosen) < len(self.steps):
                waived |= {step.name for step in steps} - chosen
        return waived

    def _named(self, words: Iterable[str], steps: tuple[Step, ...]) -> set[str]:
        names = [step.name for step in steps]
        text = words if isinstance(words, str) else ",".join(words)
        named = {name.strip().replace("_", "-") for name in text.split(",")} if text else set()
        for name in sorted(named.difference(names)):
            raise InputError(f"{self.name}: {unknown('step', name, names)}")
        return named


def describe(error: BaseException, filename: str) -> str:
    """A mistake in a sequence's code, with the line of that file at which it showed."""
    if isinstance(error, SyntaxError):
        return f"{error.filename or filename}, line {error.lineno}: {error.msg}"
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == filename]
    place = f"{filename}, line {lines[-1]}" if lines else filename
    return f"{place}: {type(error).__name__}" + (f": {error}" if str(error) else "")
