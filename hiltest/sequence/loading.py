"""Loading a sequence, by name or from a file, with its limits and parameters."""

import ast
import hashlib
import importlib
import inspect
import math
import sys
from collections.abc import Iterable, Mapping
from pathlib import Path
from types import ModuleType
from typing import Any

from ..errors import HiltestError, InputError
from ..plugins import installed
from ..signals import ENDS
from ..text import decode
from .definition import Sequence, Step, describe, expand
from .limits import PARAMETERS, Limit, LimitsFile, covers, read_limits, unknown

_KINDS = {bool: "true or false", int: "a whole number", float: "a number"}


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
