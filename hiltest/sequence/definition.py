"""Steps, and the loading of a sequence with its limits."""

import ast
import hashlib
import importlib
import inspect
import math
import re
import sys
import traceback
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from types import ModuleType
from typing import TYPE_CHECKING, Any

from ..errors import HiltestError, InputError
from ..plugins import installed
from ..signals import ENDS
from ..text import decode
from .limits import PARAMETERS, Limit, LimitsFile, covers, read_limits, unknown

if TYPE_CHECKING:
    from ..network import Case
    from ..signals import Stimulus
    from .context import Test
    from .merge import Merged

_KINDS = {bool: "true or false", int: "a whole number", float: "a number"}
Shots = Callable[["Test"], Mapping[str, "Case | Stimulus"]]


@dataclass(frozen=True, eq=False)
class Step:
    """One step of a sequence. Make it with the `step` decorator."""

    function: Callable[[Any], object]
    name: str
    title: str
    measures: Mapping[str, str] = field(default_factory=dict)
    records: Mapping[str, str] = field(default_factory=dict)
    shots: Shots | None = None
    contacts: tuple[str, ...] = ()
    both_ends: bool = False
    optional: bool = False
    critical: bool = False
    retries: int = 0
    retry_from: str | None = None
    merged: bool = False

    def units(self, ends: Iterable[str] = ENDS) -> dict[str, str]:
        """The unit of each measurement that it declares, for a bench with these ends."""
        declared = {**self.measures, **self.records}
        return {name: unit for key, unit in declared.items() for name in expand(key, tuple(ends))}


def step(
    function: None = None,
    /,
    *,
    measures: Mapping[str, str] | None = None,
    records: Mapping[str, str] | None = None,
    shots: Shots | None = None,
    contacts: Iterable[str] = (),
    both_ends: bool = False,
    optional: bool = False,
    critical: bool = False,
    retries: int = 0,
    retry_from: Step | None = None,
) -> Callable[[Callable[["Test"], None]], Step]:
    """Declare a function of one `Test` as a step. Its docstring's first line is its title.

    `measures` and `records` map names to units; each of `measures` must have a limit. In a name,
    `{end}` stands for each end of the bench, and `{A,B,C}` for each of those words.
    `shots` gives named cases, which are checked against the bench before the step starts.
    The step is not run unless every end has `contacts`, and with `both_ends` there are two.
    A step that is not run keeps the run from passing, unless it is `optional`.
    Nothing is run after a `critical` step that failed. One that did not pass is tried again up
    to `retries` times, from the step `retry_from` if that is given.
    """
    if function is not None:
        raise TypeError("write @step(), with the brackets")
    if isinstance(contacts, str):
        contacts = [contacts]

    return partial(
        _declare,
        measures=dict(measures or {}),
        records=dict(records or {}),
        shots=shots,
        contacts=tuple(contacts),
        both_ends=both_ends,
        optional=optional,
        critical=critical,
        retries=retries,
        retry_from=retry_from.name if retry_from else None,
    )


def merge_step(
    *, measures: Mapping[str, str] | None = None, records: Mapping[str, str] | None = None
) -> Callable[[Callable[["Merged"], None]], Step]:
    """Declare a step that needs both ends' measurements and no bench.

    It runs when two stations' results are merged, or last on a bench that holds both relays.
    """
    return partial(_declare, measures=measures or {}, records=records or {}, merged=True)


def _declare(function: Callable[[Any], None], **options: Any) -> Step:
    title = (inspect.getdoc(function) or "").partition("\n")[0].rstrip(".")
    return Step(function, function.__name__.replace("_", "-"), title, **options)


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


def list_sequences() -> list[str]:
    """The names of the installed sequences."""
    return sorted(installed("sequences"))


def load_sequence(
    name_or_path: str | Path,
    limits: str | Path | None = None,
    parameters: Mapping[str, Any] | None = None,
) -> Sequence:
    """Load an installed sequence or a Python file.

    Limits come from NAME.limits.toml beside each file that defines a step, then from the one
    beside the sequence, then from `limits`; the last to cover a measurement holds.
    """
    name, module = _import(str(name_or_path))
    source = Path(module.__file__ or "")
    steps = _steps(module, name)
    homes = [Path(inspect.unwrap(step.function).__code__.co_filename) for step in steps]
    borrowed = _beside(home for home in homes if home != source)
    own = _beside([source])
    given = [] if limits is None else [read_limits(limits)]
    for file in own + given:
        _check_keys(file, steps)
    values = {key: value for file in borrowed + own for key, value in file.parameters.items()}
    for file in given:
        values |= _overridden(values, file.parameters, f"{file.source}: {PARAMETERS}")
    values |= _overridden(values, parameters or {}, name)
    files = borrowed + own + given
    title, _, description = (inspect.getdoc(module) or "").partition("\n")
    return Sequence(
        name,
        title.rstrip(".") or name,
        description.strip(),
        tuple(step for step in steps if not step.merged),
        tuple(step for step in steps if step.merged),
        {step.name: _limits_of(step, files, source) for step in steps},
        values,
        str(source),
        hashlib.sha256(source.read_bytes()).hexdigest(),
        tuple(file.source for file in files),
    )


def _import(text: str) -> tuple[str, ModuleType]:
    path = Path(text)
    try:
        if text in installed("sequences"):
            return text, importlib.import_module(installed("sequences")[text].module)
        if path.suffix.lower() != ".py":
            raise InputError(
                f"no sequence {text!r}; give a .py file or one of {', '.join(list_sequences())}"
            )
        return path.stem, _execute(path)
    except HiltestError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(describe(error, str(path.resolve()) if path.is_file() else text)) from None


def _execute(path: Path) -> ModuleType:
    """Compile the text afresh: cached bytecode can miss an edit made within a second."""
    try:
        content = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    module = ModuleType(f"hiltest_user_sequence_{path.stem}")
    module.__file__ = str(path.resolve())
    # In a copy of a shipped sequence, relative imports still mean the shipped helpers.
    module.__package__ = "hiltest_sequences"
    code = ast.parse(decode(content, path)[0], module.__file__)
    names = [n.name for n in code.body if isinstance(n, ast.FunctionDef) and n.decorator_list]
    if twice := [name for name in names if names.count(name) > 1 and name != "_"]:
        raise InputError(f"{path}: {twice[0]} is defined twice, so the first would never run")
    sys.modules[module.__name__] = module
    folder = str(path.resolve().parent)
    sys.path.append(folder)  # for its own helpers; last, so that it can shadow nothing
    try:
        exec(compile(code, module.__file__, "exec"), module.__dict__)
    finally:
        sys.path.remove(folder)
    return module


def describe(error: BaseException, filename: str) -> str:
    """A mistake in a sequence's code, with the line of that file at which it showed."""
    if isinstance(error, SyntaxError):
        return f"{error.filename or filename}, line {error.lineno}: {error.msg}"
    frames = traceback.extract_tb(error.__traceback__)
    lines = [frame.lineno for frame in frames if frame.filename == filename]
    place = f"{filename}, line {lines[-1]}" if lines else filename
    return f"{place}: {type(error).__name__}" + (f": {error}" if str(error) else "")


def _steps(module: ModuleType, name: str) -> tuple[Step, ...]:
    found = (value for value in vars(module).values() if isinstance(value, Step))
    steps = tuple(getattr(module, "STEPS", None) or dict.fromkeys(found))
    if not steps:
        raise InputError(f"{name} has no steps; mark each function with @step()")
    earlier: set[str] = set()
    for one in steps:
        if not isinstance(one, Step):
            raise InputError(f"{name}: STEPS may hold only functions marked with @step()")
        if one.name in earlier or one.name == PARAMETERS:
            raise InputError(f"{name}: the step name {one.name} is already taken")
        if one.retry_from and one.retry_from not in earlier:
            raise InputError(f"{name}: {one.name} retries from {one.retry_from}, not before it")
        if inspect.iscoroutinefunction(one.function) or inspect.isgeneratorfunction(one.function):
            raise InputError(f"{name}: {one.name} must be a plain function, with no async or yield")
        earlier.add(one.name)
    return steps


def _beside(sources: Iterable[Path]) -> list[LimitsFile]:
    paths = dict.fromkeys(source.with_suffix(".limits.toml") for source in sources)
    return [read_limits(path) for path in paths if path.is_file()]


def _check_keys(file: LimitsFile, steps: tuple[Step, ...]) -> None:
    """A key that covers nothing is a typo, which would leave the old limit in force."""
    by_name = {step.name: step for step in steps}
    for name, table in file.steps.items():
        if name not in by_name:
            raise InputError(f"{file.source}: {unknown('step', name, by_name)}")
        units = by_name[name].units()
        for key in table:
            if not any(covers(key, measurement) for measurement in units):
                depth = key.count(".") + 1
                choices = (".".join(one.split(".")[:depth]) for one in units)
                raise InputError(f"{file.source}: {name}: {unknown('measurement', key, choices)}")


def _limits_of(step: Step, files: list[LimitsFile], source: Path) -> dict[str, Limit]:
    limits = {}
    for name, unit in step.units().items():
        for file in files:
            if limit := file.find(step.name, name):
                if not limit.suits(unit):
                    raise InputError(
                        f"{file.source}: {step.name}: {name} is in {unit!r}, not {limit.unit!r}"
                    )
                limits[name] = limit
    for pattern in step.measures:
        for name in expand(pattern, ENDS):
            if name not in limits:
                raise InputError(
                    f"{name} of step {step.name} has no limit; put one under [{step.name}] in "
                    f"{source.with_suffix('.limits.toml')} or in a file given with --limits"
                )
    return limits


def _overridden(defaults: Mapping[str, Any], new: Mapping[str, Any], source: str) -> dict[str, Any]:
    """New values, each of its default's kind. Text, as from a command line, is converted."""
    values = {}
    for key, value in new.items():
        if key not in defaults:
            raise InputError(f"{source}: {unknown('parameter', key, defaults)}")
        try:
            values[key] = _like(defaults[key], value)
        except (TypeError, ValueError, KeyError):
            kind = _KINDS.get(type(defaults[key]), f"like {defaults[key]!r}")
            raise InputError(f"{source}: {key} must be {kind}, not {value!r}") from None
    return values


def _like(default: Any, value: Any) -> Any:
    if isinstance(default, bool):
        return {"true": True, "yes": True, "false": False, "no": False}[str(value).lower()]
    if isinstance(default, int):
        return int(str(value))
    if isinstance(default, float):
        if not math.isfinite(number := float(str(value))):
            raise ValueError(value)
        return number
    if isinstance(default, list):
        items = [word.strip() for word in value.split(",")] if isinstance(value, str) else value
        return [_like(default[0], item) if default else item for item in items]
    return str(value) if isinstance(default, str) else value
