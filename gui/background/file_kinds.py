"""Telling what the files that were opened or dropped hold, and so which page they go to."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import Literal

from hiltest.errors import InputError
from hiltest.files import read_toml
from hiltest.network import Case, load_case
from hiltest.settings.sel_files import read_sel_settings

_PLAN_KEYS = {"case", "group", "records", "sweep", "random", "search"}


@dataclass(frozen=True)
class OpenedCase:
    """A case, with what only its file can tell."""

    case: Case
    path: Path
    commented: bool
    in_miles: bool


def read_any_toml(path: Path) -> OpenedCase | Literal["bench", "plan", "states"]:
    """A case is read whole. The other kinds are left to their pages."""
    data = read_toml(path)
    keys = {key.lower() for key in data}
    if "instrument" in keys:
        return "bench"
    if "system" not in keys and keys & _PLAN_KEYS:
        return "plan"
    if keys & {"state", "states"}:
        return "states"
    case, line = load_case(path), data.get("line", {})
    lengths = [f"{key} {value}" for key, value in line.items() if key.startswith("length")]
    return OpenedCase(case, path, b"#" in path.read_bytes(), any("mi" in x for x in lengths))


def settings_and_records(paths: Sequence[Path]) -> tuple[list[Path], list[Path]]:
    """A header alone stands for its relay's settings. Beside its .cfg it is part of a record."""
    by_stem: dict[Path, Path] = {}
    for path in paths:
        stem = path.with_name(path.stem.lower()) if path.name else path
        known = by_stem.get(stem)
        if known is None or path.suffix.lower() == ".cfg" or known.suffix.lower() == ".hdr":
            by_stem[stem] = path
    settings = [path for path in by_stem.values() if _holds_settings(path)]
    records = [path for path in by_stem.values() if path not in settings]
    folders = {path.parent for path in settings}
    if settings[1:] and len(folders) == 1 and all(p.stem.upper()[:4] == "SET_" for p in settings):
        settings = list(folders)  # the files of one relay's export
    # A relay may write two records of one event, which the Record page joins.
    for found, kind, most in ((records, "records", 4), (settings, "settings files", 2)):
        if len(found) > most:
            raise InputError(f"That is {len(found)} {kind}. Open those of one end, or of two.")
    return settings, records


def _holds_settings(path: Path) -> bool:
    suffix = path.suffix.lower()
    has_record = any(path.with_suffix(s).exists() for s in (".cfg", ".CFG") if path.name)
    if suffix == ".rdb" or (suffix == ".hdr" and not has_record):
        return True
    if suffix in (".hdr", ".txt", ".log") or path.is_dir():
        with suppress(InputError):
            return bool(read_sel_settings(path))
    return False
