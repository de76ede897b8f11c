"""Checks that a command's output can be written, and would destroy none of the user's files."""

import re
from collections.abc import Callable, Sequence
from itertools import count
from pathlib import Path
from typing import Annotated

import typer

from ..errors import FileInUse, InputError, warn

ForceOption = Annotated[
    bool, typer.Option("--force", help="Replace a record that hiltest did not write.")
]
CONVERTED = "Converted by hiltest"
_RECORDS = (".cfg", ".dat", ".hdr", ".inf", ".cff", ".cev", ".pl4", ".adf", ".zip", ".zic")
_NEVER_A_REPORT = (".toml", ".py", ".rdb", *_RECORDS)
# The device field of a synthesised record, the header of a converted one, or our CSV's heading.
_OURS = re.compile(rb"(?m)^[SR],hiltest,\d{4}\r?$|^%s|\Atime_s," % CONVERTED.encode())
_HEAD_BYTES = 1 << 20


def check_outputs(outputs: list[Path | None], inputs: Sequence[Path | list[Path] | None]) -> None:
    """Find a bad path now, and not after minutes of testing."""
    listed = (one if isinstance(one, list) else [one] for one in inputs if one is not None)
    taken = [path.resolve() for paths in listed for path in paths]
    for path in filter(None, outputs):
        try:
            nearest = next(one for one in path.resolve().parents if one.exists())
            if path.is_dir() or not nearest.is_dir():
                raise InputError(f"cannot write {path}: it is a folder, or lies within a file")
            precious = path.suffix.lower() in _NEVER_A_REPORT and path.exists()
        except (OSError, StopIteration):
            raise InputError(f"cannot write {path}") from None
        if precious or path.resolve() in taken or path.suffix == ".sqlite":
            raise InputError(f"{path} would be overwritten; choose another name")
        taken.append(path.resolve())


def write_after_test(write: Callable[[Path], object], path: Path) -> Path:
    """Write a finished test's file, and say where. One that is in use cannot change the verdict."""
    try:
        write(path)
    except FileInUse as in_use:
        spares = (path.with_stem(f"{path.stem} ({number})") for number in count(2))
        spare = next(name for name in spares if not name.exists())
        try:
            write(spare)
        except InputError:
            warn(f"{in_use}. It still holds what it held before; the new result is stored")
        else:
            warn(f"{in_use}. It still holds what it held before; the new one is {spare}")
            return spare
    return path


def check_record_output(path: Path) -> None:
    """What hiltest wrote can be made again; a field record cannot."""
    from ..record.formats import files_at

    try:
        heads = {part: _head(part) for part in files_at(path) if part.is_file()}
    except OSError as error:
        raise InputError(f"{error.filename or path}: {error.strerror}") from None
    if any(heads.values()) and not any(map(_OURS.search, heads.values())):
        raise InputError(
            f"{next(iter(heads))} exists, and hiltest did not write it; "
            "choose another name, or give --force to replace it"
        )


def _head(path: Path) -> bytes:
    with path.open("rb") as file:
        return file.read(_HEAD_BYTES)
