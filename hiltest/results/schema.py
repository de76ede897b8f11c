"""The results file: its tables, its format version, and how it is opened."""

import errno
import os
import shutil
import sqlite3
import tempfile
import time
from contextlib import closing
from pathlib import Path

from ..errors import HiltestError, InputError, StorageError

FILE_NAME = "results.sqlite"
APPLICATION_ID = int.from_bytes(b"HILT")
BUSY_TIMEOUT_S = 60.0

# Step n takes a file from format n to n + 1. Append new steps; never edit a released one.
# The JSON in the tables and the packing of traces are part of the format. A new key there needs
# a step too, if only an empty one, so that older releases refuse the file and never misread it.
MIGRATIONS: tuple[tuple[str, ...], ...] = (
    (
        """CREATE TABLE runs (
            id INTEGER PRIMARY KEY, kind TEXT NOT NULL, name TEXT NOT NULL, meta TEXT NOT NULL,
            started TEXT NOT NULL, finished TEXT, status TEXT NOT NULL, summary TEXT NOT NULL,
            version TEXT NOT NULL)""",
        """CREATE TABLE benches (
            id INTEGER PRIMARY KEY, digest TEXT NOT NULL UNIQUE, name TEXT NOT NULL,
            info TEXT NOT NULL)""",
        """CREATE TABLE shots (
            id INTEGER PRIMARY KEY, run INTEGER REFERENCES runs, key TEXT, time TEXT NOT NULL,
            title TEXT NOT NULL, bench INTEGER NOT NULL REFERENCES benches,
            simulated INTEGER NOT NULL, tripped INTEGER NOT NULL, scheme_us REAL,
            version TEXT NOT NULL, UNIQUE (run, key))""",
        "CREATE INDEX shots_by_run ON shots (run, id)",
        # Apart from `shots`, so that listing and filtering read few pages.
        "CREATE TABLE details (shot INTEGER PRIMARY KEY REFERENCES shots, result TEXT NOT NULL)",
        """CREATE TABLE traces (
            shot INTEGER NOT NULL REFERENCES shots, relay TEXT NOT NULL, name TEXT NOT NULL,
            layout TEXT NOT NULL, samples BLOB NOT NULL, UNIQUE (shot, name, relay))""",
        """CREATE TABLE entries (
            id INTEGER PRIMARY KEY, run INTEGER REFERENCES runs, time TEXT NOT NULL,
            kind TEXT NOT NULL, data TEXT NOT NULL)""",
        "CREATE INDEX entries_by_run ON entries (run, id)",
    ),
)


def explain(path: Path, error: sqlite3.Error, action: str) -> HiltestError:
    """The message that a user gets for an SQLite error."""
    code = _code(error)
    if code == sqlite3.SQLITE_NOTADB:
        return InputError(f"{path} is not a hiltest results database")
    if code == sqlite3.SQLITE_CORRUPT and action == "read":
        return InputError(f"{path} is damaged: {error}")
    if code == sqlite3.SQLITE_FULL:
        return StorageError(f"cannot {action} {path}: the disk is full; what it held is intact")
    if code == sqlite3.SQLITE_IOERR:
        return StorageError(f"cannot {action} {path}: {error}; is the disk full or unplugged?")
    return StorageError(f"cannot {action} {path}: {error}")


def open_for_writing(path: Path) -> sqlite3.Connection:
    """Create or upgrade the file. Raises unless a write has been shown to work."""
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except FileExistsError:
        raise InputError(f"{path.parent} is a file, not a results folder") from None
    except OSError as error:
        kind = StorageError if error.errno == errno.ENOSPC else InputError
        raise kind(f"cannot create the results folder {path.parent}: {error.strerror}") from None
    if _is_read_only(path):
        raise StorageError(f"cannot write {path}: it is read-only")
    db = _connect(path, "mode=rwc")
    try:
        _format_of(db, path)
        # A write-ahead log needs shared memory, which computers on a Windows share do not have.
        _set_journal(db, "DELETE" if path.resolve().drive.startswith("\\\\") else "WAL")
        db.execute("BEGIN IMMEDIATE")
        _migrate(db, _format_of(db, path))
        db.execute("COMMIT")
        # Only now, since SQLite changes a column by replacing its whole table.
        db.execute("PRAGMA foreign_keys = ON")
    except BaseException:
        db.close()
        raise
    return db


def open_for_reading(path: Path) -> sqlite3.Connection:
    """Open the file without changing what it holds, even where nothing can be written."""
    if not path.is_file():
        raise InputError(f"{path.parent} holds no results: there is no {path.name} in it")
    db = _open_in_place(path) or _open_archive(path)
    try:
        if (version := _format_of(db, path)) < len(MIGRATIONS):
            # An archive stays as it was signed.
            db = _temporary_copy(db)
            _migrate(db, version)
        db.execute("PRAGMA query_only = ON")
    except BaseException:
        db.close()
        raise
    return db


def _is_read_only(path: Path) -> bool:
    """Beside such a file, SQLite would leave read-only lock files that bar later writers."""
    effective = os.access in os.supports_effective_ids
    return path.exists() and not os.access(path, os.W_OK, effective_ids=effective)


def _open_in_place(path: Path) -> sqlite3.Connection | None:
    """With SQLite's locks, beside any writer. None if there can be no lock files."""
    if _is_read_only(path) and not Path(f"{path}-shm").exists():
        return None
    db = _connect(path, "mode=rw")
    try:
        _format_of(db, path)
    except BaseException as error:
        db.close()
        # Busy means a writer at work, whose file must not be read without locks.
        if isinstance(error, sqlite3.OperationalError) and _code(error) != sqlite3.SQLITE_BUSY:
            return None
        raise
    return db


def _open_archive(path: Path) -> sqlite3.Connection:
    """Without locks. What a killed run left in its log must be replayed, and so on a copy."""
    logs = [Path(f"{path}-{kind}") for kind in ("wal", "journal")]
    logs = [log for log in logs if log.exists() and log.stat().st_size]
    if not logs:
        return _connect(path, "mode=ro&immutable=1")
    with tempfile.TemporaryDirectory(prefix="hiltest-") as folder:
        for file in (path, *logs):
            shutil.copyfile(file, Path(folder, file.name))
        return _temporary_copy(_connect(Path(folder, path.name), "mode=rw"))


def _temporary_copy(db: sqlite3.Connection) -> sqlite3.Connection:
    """Closes `db`. SQLite deletes the copy when that is closed."""
    with closing(db):
        copy = sqlite3.connect("", isolation_level=None, check_same_thread=False)
        db.backup(copy)
    return copy


def _code(error: sqlite3.Error) -> int:
    return int(getattr(error, "sqlite_errorcode", 0)) & 0xFF


def _connect(path: Path, options: str) -> sqlite3.Connection:
    # SQLite takes no host in a URI, so a Windows share is written with four slashes.
    location = path.resolve().as_uri().removeprefix("file://")
    uri = f"file://{location if location.startswith('/') else '//' + location}?{options}"
    return sqlite3.connect(
        uri, BUSY_TIMEOUT_S, uri=True, isolation_level=None, check_same_thread=False
    )


def _format_of(db: sqlite3.Connection, path: Path) -> int:
    application, version, tables = db.execute(
        "SELECT *, (SELECT count(*) FROM sqlite_master)"
        " FROM pragma_application_id, pragma_user_version"
    ).fetchone()
    if application != APPLICATION_ID and (application or version or tables):
        raise InputError(f"{path} is not a hiltest results database")
    if version > len(MIGRATIONS):
        raise InputError(
            f"{path} has format {version}, and this hiltest reads up to {len(MIGRATIONS)}:"
            " upgrade hiltest"
        )
    return int(version)


def _set_journal(db: sqlite3.Connection, mode: str) -> None:
    # This one statement ignores the busy timeout when two processes create the file at once.
    deadline = time.monotonic() + BUSY_TIMEOUT_S
    while True:
        try:
            db.execute(f"PRAGMA journal_mode = {mode}")
            return
        except sqlite3.OperationalError as error:
            if _code(error) != sqlite3.SQLITE_BUSY or time.monotonic() > deadline:
                raise
            time.sleep(0.01)


def _migrate(db: sqlite3.Connection, version: int) -> None:
    for step in MIGRATIONS[version:]:
        for statement in step:
            db.execute(statement)
    db.execute(f"PRAGMA application_id = {APPLICATION_ID}")
    db.execute(f"PRAGMA user_version = {len(MIGRATIONS)}")
