"""Reading and writing a record in the format that its extension names."""

from collections.abc import Callable
from pathlib import Path

import numpy as np

from ..errors import InputError, warn
from ..files import write_atomically
from ..text import file_size
from .atp import read_adf, read_pl4
from .cev import read_cev
from .comtrade import read_cff, read_cfg, sibling
from .comtrade_writer import encode
from .csv_writer import csv_blocks
from .folder import ARCHIVES, SUFFIXES, TABLES
from .pscad import read_pscad
from .record import Record
from .table import read_csv
from .zipped import read_zip


def read_record(
    path: str | Path, *, encoding: str | None = None, mask_1991: bool = False
) -> Record:
    """Read COMTRADE, an SEL event report, ATP or PSCAD output, a table, or a zip of one of them.

    `encoding` overrides the detected code page. With `mask_1991`, -1 in 1991 binary data is a
    missing sample. What is doubtful is warned of, and kept in the record's `warnings`.
    """
    path = Path(path)
    record = _read(path, encoding, mask_1991)
    for message in record.warnings:
        warn(f"{record.name}: {message}")
    return record


def _read(path: Path, encoding: str | None, mask_1991: bool) -> Record:
    if not file_size(path):
        raise InputError(f"{path} is empty")
    suffix = path.suffix.lower()
    if suffix in (".dat", ".hdr", ".inf") and (cfg := sibling(path, f"{path.stem}.cfg")):
        path, suffix = cfg, ".cfg"
    readers: dict[str, Callable[[], Record]] = {
        ".cfg": lambda: read_cfg(path, encoding, mask_1991),
        ".cff": lambda: read_cff(path, encoding, mask_1991),
        ".cev": lambda: read_cev(path, encoding),
        ".adf": lambda: read_adf(path, encoding),
        ".pl4": lambda: read_pl4(path),
        **dict.fromkeys((".inf", ".out"), lambda: read_pscad(path, encoding)),
        **dict.fromkeys(TABLES, lambda: read_csv(path, encoding)),
        **dict.fromkeys(ARCHIVES, lambda: read_zip(path, lambda p: _read(p, encoding, mask_1991))),
    }
    if suffix in (".dat", ".hdr"):
        raise InputError(f"{path}: its {path.stem}.cfg is not in the same folder")
    if suffix not in readers:
        raise InputError(
            f"{path}: records are {', '.join(SUFFIXES)} files; export it as COMTRADE or CSV"
        )
    try:
        with np.errstate(all="ignore"):
            return readers[suffix]()
    except OSError as error:
        raise InputError(f"{error.filename or path}: {error.strerror}") from None
    except MemoryError:
        raise InputError(f"{path} does not fit in this computer's memory") from None


def files_at(path: Path) -> tuple[Path, ...]:
    """The files that writing a record to `path` may replace."""
    if path.suffix.lower() not in (".cfg", ".dat"):
        return (path,)
    endings = (".cfg", ".dat", ".hdr")
    return tuple(path.with_suffix(one.upper() if path.suffix.isupper() else one) for one in endings)


def write_record(
    record: Record,
    path: str | Path,
    *,
    revision: int = 2013,
    data_type: str | None = None,
    encoding: str = "utf-8",
) -> tuple[Path, ...]:
    """Write COMTRADE (.cfg, with its .dat; .cff) or CSV, and return the files written.

    `revision` is 1991, 1999 or 2013.
    `data_type` is ASCII or BINARY, or from 2013 also BINARY32 (the default there) or FLOAT32.
    """
    path = Path(path)
    suffix = path.suffix.lower()
    if suffix not in (".cfg", ".dat", ".cff", ".csv"):
        raise InputError(f"{path}: a record is written as .cfg, .cff or .csv")
    endings = (".cfg", ".dat") if suffix in (".cfg", ".dat") else (suffix,)
    stem = path.resolve().with_suffix("")
    if any(
        f.resolve().with_suffix("") == stem and f.suffix.lower() in endings for f in record.files
    ):
        raise InputError(f"{path} would replace the original record; choose another name")
    if suffix == ".csv":
        write_atomically(path, csv_blocks(record))
        return (path,)
    if suffix == ".cff" and revision != 2013:
        raise InputError(f"{path}: only COMTRADE 2013 has .cff files")
    parts = encode(record, revision, data_type, encoding)
    if suffix == ".cff":
        write_atomically(path, parts.as_cff())
        return (path,)
    cfg, dat, hdr = files_at(path)
    write_atomically(dat, parts.dat)
    write_atomically(cfg, parts.cfg)
    # An older header would describe another record.
    if parts.hdr or hdr.exists():
        write_atomically(hdr, parts.hdr)
        return cfg, dat, hdr
    return cfg, dat


def record_to_files(
    record: Record, stem: str, *, revision: int = 2013, data_type: str | None = None
) -> dict[str, bytes]:
    """COMTRADE files in memory: STEM.CFG, STEM.DAT and, if there is a header, STEM.HDR."""
    parts = encode(record, revision, data_type, "utf-8")
    files = {f"{stem}.CFG": parts.cfg, f"{stem}.DAT": b"".join(parts.dat)}
    return files | ({f"{stem}.HDR": parts.hdr} if parts.hdr else {})
