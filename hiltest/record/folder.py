"""Finding the records in a folder."""

import re
from pathlib import Path

from ..errors import InputError

ARCHIVES = (".zip", ".zic")
TABLES = (".csv", ".tsv", ".txt")
SUFFIXES = (".cfg", ".cff", ".cev", ".pl4", ".adf", ".inf", ".out", *TABLES, *ARCHIVES)
_PARTS_OF_COMTRADE = (".dat", ".hdr", ".inf")
# These are records when named on their own, but in a folder are more often notes.
_DOUBTFUL = (".txt",)


def record_files(folder: Path, pattern: str = "*") -> tuple[list[Path], list[tuple[Path, str]]]:
    """One file for each record in a folder and below it, and the other files, each with why.

    A record's further files, such as the DAT of a CFG, are in neither list; nor are hidden files.
    """
    if not folder.is_dir():
        raise InputError(f"{folder} is not a folder")
    files = [
        path
        for path in sorted(folder.rglob(pattern), key=Path.as_posix)
        if path.is_file()
        and not any(
            part.startswith(".") and part != ".." for part in path.relative_to(folder).parts
        )
    ]
    present = {str(path).casefold() for path in files}
    records, unused = [], []
    for path in files:
        suffix, stem = path.suffix.lower(), str(path.with_suffix("")).casefold()
        if suffix in _PARTS_OF_COMTRADE and f"{stem}.cfg" in present:
            continue
        if suffix == ".out" and {f"{stem}.inf", re.sub(r"_\d\d+$", "", stem) + ".inf"} & present:
            continue
        if suffix in (".dat", ".hdr") and pattern == "*":
            unused.append((path, "its .cfg is not beside it"))
        elif suffix in _DOUBTFUL and pattern == "*":
            unused.append((path, "a .txt file is read only if it is asked for by name"))
        elif suffix in (*SUFFIXES, ".dat"):
            records.append(path)
        else:
            unused.append((path, "it is in no format of records"))
    return records, unused
