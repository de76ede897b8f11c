"""Reading and writing the TOML files that users edit: cases, benches, plans, settings."""

import difflib
import functools
import json
import os
import re
import threading
import types
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Annotated, Any, Literal, TypeVar, Union, get_args, get_origin

import tomli_w
from pydantic import BaseModel, ConfigDict, Field, ValidationError, model_validator
from pydantic_core import ErrorDetails

from .errors import FileInUse, InputError, warn
from .text import decode, read_bytes
from .toml_text import Key, fold, line_of, parse

MAX_TOML_BYTES = 2_000_000
_WORDING = (
    (r"^(Value error|Assertion failed), ", ""),
    (r"^Input should be a valid (dictionary|mapping).*", "must be a table"),
    (r"^Input should be a valid (tuple|list|set).*", "must be a list, in [ ]"),
    (r"^Input should be a valid number.*", "must be a number"),
    (r"^Input should be a valid integer.*", "must be a whole number"),
    (r"^Input should be a valid string.*", 'must be text, in "quotes"'),
    (r"^Input should be a valid boolean.*", "must be true or false"),
    (r"^Input should be less than or equal to", "must be at most"),
    (r"^Input should be greater than or equal to", "must be at least"),
    (r"^(Input|Tuple|List|String|Dictionary|Value) should( .*?)( after validation|$)", r"must\2"),
    (r"^Field required", "is missing"),
)


class FileModel(BaseModel):
    """A frozen table of a user's file. An unknown key is an error, since it is usually a typo."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


class VersionedFile(FileModel):
    """The top of a user's file. A kind of file whose meaning changes raises its default format."""

    format: int = Field(default=1, ge=1)

    @model_validator(mode="before")
    @classmethod
    def _not_newer(cls, data: Any) -> Any:
        """Before the other keys, which a later release may have added."""
        found = data.get("format") if isinstance(data, Mapping) else None
        newest = cls.model_fields["format"].default
        if isinstance(found, int) and found > newest:
            raise ValueError(f"format {found} needs a newer hiltest; this one reads {newest}")
        return data


Model = TypeVar("Model", bound=BaseModel)


class _Tables(dict[str, Any]):
    """A file's tables with its text, so that a later complaint can give the line."""

    text = ""


class _Problem(Exception):
    def __init__(self, key: Key, words: str) -> None:
        self.key, self.words = key, words


def read_toml(path: str | Path) -> dict[str, Any]:
    """The tables of a TOML file, in whatever encoding it was saved."""
    text, encoding = decode(read_bytes(Path(path), MAX_TOML_BYTES), path)
    # Code pages that are not told apart, such as Korean's from Chinese's, would garble names.
    if encoding in ("cp866", "gbk", "latin-1") and not re.sub("#.*", "", text).isascii():
        warn(f"{path} was read as {encoding}; if its names look wrong, save it as UTF-8")
    tables = _Tables(parse(text, str(path)))
    tables.text = text
    return tables


def validate(model: type[Model], data: Mapping[str, Any], source: str) -> Model:
    """Build `model`, or raise one InputError that starts with `source` and names the key.

    The model's keys and choices match in any letter case; free-form names pass through.
    """
    known: dict[Key, Iterable[str]] = {}
    try:
        spelt = _respelt(data, model, (), known)
        try:
            return model.model_validate(spelt)
        except ValidationError as error:
            raise _first_problem(error.errors(), spelt, known) from None
    except _Problem as problem:
        line = line_of(data.text, problem.key) if isinstance(data, _Tables) else None
        where = f"{source}, line {line}" if line else source
        raise InputError(": ".join(filter(None, (where, problem.words)))) from None


def load_toml(path: str | Path, model: type[Model]) -> Model:
    """Read and check a user's file."""
    return validate(model, read_toml(path), str(path))


def save_toml(path: str | Path, value: BaseModel) -> None:
    """Write a model so that `load_toml` gives it back."""
    data = value.model_dump(mode="json", exclude_none=True, by_alias=True)
    changed = value.model_dump(mode="json", exclude_defaults=True, by_alias=True)
    write_atomically(path, tomli_w.dumps(_without_blanks(data, changed)).encode())


def _without_blanks(data: Any, changed: Any) -> Any:
    """Drops lists that are empty by default, which would clash with a [[table]] added later."""
    if not isinstance(data, dict):
        return data
    return {
        key: _without_blanks(item, changed.get(key, {}))
        for key, item in data.items()
        if item != [] or key in changed
    }


def write_atomically(path: str | Path, content: bytes | Iterable[bytes]) -> None:
    """Replace a file whole, so that a crash or a full disk leaves the old one."""
    target = Path(path)
    if target.is_dir():
        raise InputError(f"cannot write {target}: it is a folder")
    draft = target.with_name(f".{target.name[:100]}.{os.getpid()}.{threading.get_ident()}.tmp")
    try:
        target.parent.mkdir(parents=True, exist_ok=True)
        try:
            with draft.open("wb") as file:
                file.writelines([content] if isinstance(content, bytes) else content)
                file.flush()
                os.fsync(file.fileno())
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except FileExistsError:
        raise InputError(f"cannot write {target}: {target.parent} is not a folder") from None
    except OSError as error:
        if isinstance(error, PermissionError) and target.exists():
            problem = "it is read-only, or open in another program such as Excel"
            raise FileInUse(f"cannot write {target}: {problem}") from None
        raise InputError(f"cannot write {target}: {error.strerror}") from None


def _options(kind: Any) -> list[Any]:
    """The alternatives of a type annotation, bare."""
    if get_origin(kind) is Annotated:
        return _options(get_args(kind)[0])
    if get_origin(kind) in (Union, types.UnionType):
        return [option for part in get_args(kind) for option in _options(part)]
    return [] if kind is type(None) else [kind]


@functools.cache
def _fields(model: type[BaseModel]) -> dict[str, Any]:
    return {field.alias or name: field.annotation for name, field in model.model_fields.items()}


def _choices(options: list[Any]) -> list[str]:
    """The words that a value may be, unless any text will do."""
    literals = [option for option in options if get_origin(option) is Literal]
    words = [word for option in literals for word in get_args(option) if isinstance(word, str)]
    return [] if str in options else words


def _match(name: Any, names: Iterable[str]) -> Any:
    if not isinstance(name, str) or name in names:
        return name
    alike = [known for known in names if fold(known) == fold(name)]
    return alike[0] if len(alike) == 1 else name


def _respelt(value: Any, kind: Any, key: Key, known: dict[Key, Iterable[str]]) -> Any:
    """`value` with the model's own spelling of keys and choices. Notes each table's keys."""
    if type(value) in (float, int):
        return value
    options = _options(kind)
    if isinstance(value, bool):
        # pydantic would take true for 1.
        if options and all(option in (int, float) for option in options):
            raise _Problem(key, f"{_path(key)} = {_shown(value)}: must be a number")
        return value
    lists = [get_args(o) for o in options if get_origin(o) in (tuple, list) and get_args(o)]
    if isinstance(value, list | tuple):
        if not lists:
            return value
        kinds = [item for item in lists[0] if item is not ...]
        return type(value)(
            _respelt(item, kinds[min(i, len(kinds) - 1)], (*key, i), known)
            for i, item in enumerate(value)
        )
    # Some models take a lone value for a list of one.
    options += [option for items in lists for option in _options(items[0])]
    if isinstance(value, str):
        return _match(value, _choices(options))
    if not isinstance(value, Mapping):
        return value
    models = [o for o in options if isinstance(o, type) and issubclass(o, BaseModel)]
    tables = [get_args(o) for o in options if get_origin(o) in (dict, Mapping) and get_args(o)]
    if models:
        fields = max(map(_fields, models), key=lambda f: sum(_match(k, f) in f for k in value))
        other = Any
    elif tables:
        other = tables[0][1]
        fields = dict.fromkeys(_choices(_options(tables[0][0])), other)
    else:
        return value
    known[key] = fields
    result = {}
    for given, item in value.items():
        name = _match(given, fields)
        if name in result:
            raise _Problem((*key, name), f"{_path((*key, name))}: given twice, in two spellings")
        result[name] = _respelt(item, fields.get(name, other), (*key, name), known)
    return result


def _first_problem(
    errors: list[ErrorDetails], data: Any, known: dict[Key, Iterable[str]]
) -> _Problem:
    # A misspelt key also leaves the right one missing; the misspelling is the cause.
    located = [(_key_in(data, error), error) for error in errors]
    key, error = min(located, key=lambda pair: pair[1]["type"] != "extra_forbidden")
    # Of a union's complaints, the deepest is about the alternative that the user meant.
    within = [pair for pair in located if pair[0][: len(key)] == key]
    key, error = max(within, key=lambda pair: len(pair[0])) if key else (key, error)
    if error["type"] == "extra_forbidden" or error["loc"][-1:] == ("[key]",):
        if key[:-1] in known and known[key[:-1]]:
            return _Problem(key, f"{_path(key)}: unknown key; {_suggestion(key, known)}")
        if error["type"] == "extra_forbidden":
            return _Problem(key, f"{_path(key)}: unknown key")
    words = error["msg"]
    for pattern, better in _WORDING:
        words = re.sub(pattern, better, words)
    value = error["input"]
    if error["type"] == "missing":
        return _Problem(key, f"{_path(key)} {words}")
    if isinstance(value, Mapping) and error["type"] in ("tuple_type", "list_type"):
        words = f"must be a list of tables, so write [[{_path(key)}]]"
    if isinstance(value, str) and re.fullmatch(r"[+-]?\d+,\d+", value) and "number" in words:
        words += ", with a decimal point and not a decimal comma"
    plain = isinstance(value, str | int | float) and key
    subject = f"{_path(key)} = {_shown(value)}" if plain else _path(key)
    return _Problem(key, ": ".join(filter(None, (subject, words))))


def _key_in(data: Any, error: ErrorDetails) -> Key:
    """An error's place, without the names that pydantic gives to a union's alternatives."""
    key: Key = ()
    for position, part in enumerate(error["loc"], 1):
        in_list = isinstance(data, list | tuple) and isinstance(part, int) and part < len(data)
        if in_list or (isinstance(data, Mapping) and part in data):
            key, data = (*key, part), data[part]
        elif position == len(error["loc"]) and error["type"] in ("missing", "extra_forbidden"):
            key = (*key, part)
    return key


def _suggestion(key: Key, known: dict[Key, Iterable[str]]) -> str:
    name = fold(str(key[-1]))
    here = {fold(field): field for field in known[key[:-1]]}
    homes = [table for table, names in known.items() if name in map(fold, names)]
    near = difflib.get_close_matches(name, here, 1, 0.85)
    near = near or [field for field in here if field.startswith(f"{name}_")]
    if homes and not near:
        return f"it belongs {f'in {_path(homes[0])}' if homes[0] else 'above the first table'}"
    near = near or difflib.get_close_matches(name, here, 1)
    if near:
        return f"did you mean {here[near[0]]}?"
    return f"the keys here are {', '.join(here.values())}"


def _path(key: Key) -> str:
    """A key as users count: the first table of a list is [1]."""
    parts = (f"[{part + 1}]" if isinstance(part, int) else f".{_bare(part)}" for part in key)
    return "".join(parts).removeprefix(".")


def _bare(name: object) -> str:
    return str(name) if str(name).isprintable() and len(str(name)) < 60 else _shown(str(name))


def _shown(value: object) -> str:
    text = str(value) if isinstance(value, float) else json.dumps(value, ensure_ascii=False)
    return text if len(text) <= 60 else text[:60] + "..."
