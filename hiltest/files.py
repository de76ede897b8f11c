"""Reading and writing the TOML files that users edit: cases, benches, plans, settings."""

import difflib
import os
import tomllib
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, TypeVar

import tomli_w
from pydantic import BaseModel, ConfigDict, ValidationError

from .errors import InputError


class FileModel(BaseModel):
    """A frozen table of a user's file. An unknown key is an error, since it is usually a typo."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


Model = TypeVar("Model", bound=BaseModel)


def read_toml(path: str | Path) -> dict[str, Any]:
    """The tables of a TOML file."""
    try:
        return tomllib.loads(Path(path).read_text(encoding="utf-8-sig"))
    except OSError as error:
        raise InputError(f"{path}: {error.strerror}") from None
    except (UnicodeDecodeError, tomllib.TOMLDecodeError) as error:
        raise InputError(f"{path}: {error}") from None


def validate(model: type[Model], data: Mapping[str, Any], source: str) -> Model:
    """Build `model`, or raise one InputError that starts with `source` and names the key."""
    try:
        return model.model_validate(data)
    except ValidationError as error:
        first = min(error.errors(), key=lambda e: e["type"] != "extra_forbidden")
        key = ".".join(str(part) for part in first["loc"])
        problem = first["msg"].removeprefix("Value error, ")
        if first["type"] == "extra_forbidden":
            near = difflib.get_close_matches(str(first["loc"][-1]), model.model_fields, 1)
            problem = "unknown key" + (f"; did you mean {near[0]}?" if near else "")
        raise InputError(": ".join(filter(None, (source, key, problem)))) from None


def load_toml(path: str | Path, model: type[Model]) -> Model:
    """Read and check a user's file."""
    return validate(model, read_toml(path), str(path))


def save_toml(path: str | Path, value: BaseModel) -> None:
    """Write a model so that `load_toml` gives it back."""
    data = value.model_dump(mode="json", exclude_none=True, by_alias=True)
    write_atomically(path, tomli_w.dumps(data).encode())


def write_atomically(path: str | Path, content: bytes | Iterable[bytes]) -> None:
    """Replace a file whole, so that a crash or a full disk leaves the old one."""
    target = Path(path)
    draft = target.with_name(f".{target.name}.{os.getpid()}.tmp")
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
    except OSError as error:
        raise InputError(f"cannot write {target}: {error.strerror}") from None
