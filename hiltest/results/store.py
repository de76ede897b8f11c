"""Results: the SQLite database in a results folder."""

import hashlib
import json
import sqlite3
import threading
import zlib
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, Self

import numpy as np
from pydantic_core import to_jsonable_python

from .. import __version__
from ..bench.result import BenchInfo, Shot
from ..errors import InputError, StorageError
from ..signals import Trace
from .packing import pack, unpack
from .schema import FILE_NAME, explain, open_for_reading, open_for_writing

_PAGE = 200
_MAX_ID = 2**63 - 1


@dataclass(frozen=True)
class Run:
    """A campaign or a sequence. One that was killed keeps the status "running"."""

    id: int
    kind: str
    name: str
    meta: dict[str, Any]
    started: datetime
    finished: datetime | None
    status: str
    summary: dict[str, Any]
    version: str
    """Of the hiltest that started it."""


@dataclass(frozen=True)
class Entry:
    """Something other than a shot that happened in a run: a step, a bench fault."""

    id: int
    run: int | None
    time: datetime
    kind: str
    data: dict[str, Any]


@dataclass(frozen=True)
class ShotRow:
    """A shot as a list shows it."""

    id: int
    run: int | None
    key: str | None
    time: datetime
    title: str
    """The stimulus's `label`, by which a campaign tells its shots apart, or else its title."""
    bench: str
    simulated: bool
    tripped: bool
    """Any of its relays."""
    scheme_us: float | None


class Results:
    """A results folder. Any number of threads and processes may use one at once.

    It is created if need be. With `read_only` it must exist, and need not be writable.
    Where a method takes a run, None means everything, and 0 what belongs to no run.
    """

    def __init__(self, folder: str | Path, *, read_only: bool = False) -> None:
        self.folder = Path(folder)
        if self.folder.name == FILE_NAME and self.folder.is_file():
            self.folder = self.folder.parent
        self.path = self.folder / FILE_NAME
        self._lock = threading.RLock()
        self._benches: dict[int, BenchInfo] = {}
        try:
            self._db = (open_for_reading if read_only else open_for_writing)(self.path)
            self._logged = self._db.execute("PRAGMA journal_mode").fetchone() == ("wal",)
        except sqlite3.Error as error:
            raise explain(self.path, error, "read" if read_only else "write") from None
        except OSError as error:
            raise InputError(f"{self.path}: {error.strerror}") from None

    def add_shot(self, shot: Shot, run: int | None = None, key: str | None = None) -> Shot:
        """Store it durably, and return it with its `id`. A run holds each key once."""
        bench = _json(shot.bench.model_dump())
        digest = hashlib.sha256(bench.encode()).hexdigest()
        result = _json(shot.model_dump(exclude={"id", "bench"}, exclude_defaults=True))
        traces = [
            (end, name, *pack(trace))
            for end, named in shot.waveforms.items()
            for name, trace in named.items()
        ]
        listed = (
            shot.time.isoformat(),
            _text(shot.stimulus.get("label") or shot.stimulus.get("title", "")),
            digest,
            shot.simulated,
            any(relay.tripped for relay in shot.relays.values()),
            shot.scheme_us,
        )
        with self._writing() as db:
            if self._read("SELECT 1 FROM shots WHERE run = ? AND key = ?", run, key):
                raise StorageError(f"run {run} in {self.folder} already holds shot {key!r}")
            db.execute(
                "INSERT OR IGNORE INTO benches VALUES (NULL, ?, ?, ?)",
                (digest, _text(shot.bench.name), bench),
            )
            number = db.execute(
                "INSERT INTO shots VALUES"
                " (NULL, ?, ?, ?, ?, (SELECT id FROM benches WHERE digest = ?), ?, ?, ?, ?)",
                (run, key, *listed, __version__),
            ).lastrowid
            db.execute("INSERT INTO details VALUES (?, ?)", (number, result))
            db.executemany(
                "INSERT INTO traces VALUES (?, ?, ?, ?, ?)",
                [(number, end, name, _json(layout), data) for end, name, layout, data in traces],
            )
        return shot.model_copy(update={"id": number})

    def shot(self, id: int) -> Shot:
        """One shot, with its waveforms."""
        found = self._shots("WHERE id = ?", id) if abs(id) <= _MAX_ID else []
        if not found:
            raise InputError(f"{self.folder} holds no shot {id}")
        return found[0].model_copy(update={"waveforms": self._traces(id, None)})

    def shots(self, run: int | None = None) -> list[Shot]:
        """The shots of one run, or all, oldest first and without waveforms."""
        return list(self.iter_shots(run))

    def iter_shots(self, run: int | None = None, *, traces: Collection[str] = ()) -> Iterator[Shot]:
        """Like `shots`, in constant memory. `traces` names the waveforms to load too."""
        where, values = _where(run=run)
        last = 0
        while page := self._shots(f"{where} AND id > ? ORDER BY id LIMIT {_PAGE}", *values, last):
            for shot in page:
                last = shot.id or 0
                waveforms = self._traces(last, traces) if traces else {}
                yield shot.model_copy(update={"waveforms": waveforms}) if traces else shot

    def rows(
        self,
        run: int | None = None,
        *,
        text: str = "",
        tripped: bool | None = None,
        offset: int = 0,
        limit: int | None = None,
        newest_first: bool = False,
    ) -> list[ShotRow]:
        """A page of the list of shots. Each word of `text` must be in the title or bench name."""
        where, values = _where(text, run=run, tripped=tripped)
        found = self._read(
            "SELECT shots.id, run, key, time, title, name, simulated, tripped, scheme_us"
            f" FROM shots JOIN benches ON bench = benches.id {where}"
            f" ORDER BY shots.id {'DESC' if newest_first else 'ASC'} LIMIT ? OFFSET ?",
            *values,
            -1 if limit is None else limit,
            offset,
        )
        with self._decoding("a shot"):
            return [
                ShotRow(id, run, key, _time(time), title, bench, bool(simulated), bool(trip), us)
                for id, run, key, time, title, bench, simulated, trip, us in found
            ]

    def count(self, run: int | None = None, *, text: str = "", tripped: bool | None = None) -> int:
        """How many shots `rows` would list."""
        where, values = _where(text, run=run, tripped=tripped)
        query = f"SELECT count(*) FROM shots JOIN benches ON bench = benches.id {where}"
        return int(self._read(query, *values)[0][0])

    def start_run(self, kind: str, name: str, meta: Mapping[str, Any] | None = None) -> int:
        """Begin a run with the status "running", and return its number."""
        with self._writing() as db:
            cursor = db.execute(
                "INSERT INTO runs VALUES (NULL, ?, ?, ?, ?, NULL, 'running', '{}', ?)",
                (kind, _text(name), _json(meta or {}), _now(), __version__),
            )
        return cursor.lastrowid or 0

    def finish_run(self, run: int, status: str, summary: Mapping[str, Any] | None = None) -> None:
        """Close a run durably, together with all its entries. "running" opens it again."""
        with self._writing() as db:
            cursor = db.execute(
                "UPDATE runs SET finished = ?, status = ?, summary = ? WHERE id = ?",
                (None if status == "running" else _now(), status, _json(summary or {}), run),
            )
        if not cursor.rowcount:
            raise InputError(f"{self.folder} holds no run {run}")

    def runs(self, kind: str | None = None) -> list[Run]:
        """The runs of one kind, or all, oldest first."""
        where, values = _where(kind=kind)
        return self._runs(where, *values)

    def run(self, id: int) -> Run:
        """One run."""
        found = self._runs("WHERE id = ?", id) if abs(id) <= _MAX_ID else []
        if not found:
            raise InputError(f"{self.folder} holds no run {id}")
        return found[0]

    def add_entry(self, run: int | None, kind: str, data: Mapping[str, Any]) -> int:
        """Append to a run's log, and return the entry's number.

        It survives a killed process at once, and a power cut from the next shot or `finish_run`.
        """
        with self._writing(sync=False) as db:
            cursor = db.execute(
                "INSERT INTO entries VALUES (NULL, ?, ?, ?, ?)", (run, _now(), kind, _json(data))
            )
        return cursor.lastrowid or 0

    def entries(self, run: int | None = None, kind: str | None = None) -> list[Entry]:
        """The log of one run, or of all, oldest first."""
        where, values = _where(run=run, kind=kind)
        found = self._read(
            f"SELECT id, run, time, kind, data FROM entries {where} ORDER BY id", *values
        )
        with self._decoding("a run's log"):
            return [
                Entry(id, run, _time(time), kind, _table(data))
                for id, run, time, kind, data in found
            ]

    def close(self) -> None:
        """Release the file. May be repeated."""
        with self._lock:
            self._db.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()

    @contextmanager
    def _writing(self, *, sync: bool = True) -> Iterator[sqlite3.Connection]:
        with self._lock:
            try:
                level = "NORMAL" if self._logged and not sync else "FULL"
                self._db.execute(f"PRAGMA synchronous = {level}")
                with self._db:
                    self._db.execute("BEGIN IMMEDIATE")
                    yield self._db
            except sqlite3.Error as error:
                raise explain(self.path, error, "write") from None

    def _read(self, query: str, *values: object) -> list[Any]:
        with self._lock:
            try:
                return self._db.execute(query, values).fetchall()
            except sqlite3.Error as error:
                raise explain(self.path, error, "read") from None

    @contextmanager
    def _decoding(self, what: str) -> Iterator[None]:
        """SQLite checks its pages, but not what a row holds."""
        try:
            yield
        except (ValueError, TypeError, LookupError, RecursionError, OverflowError, zlib.error):
            raise InputError(f"{self.path} is damaged: {what} cannot be read") from None

    def _runs(self, where: str, *values: object) -> list[Run]:
        found = self._read(
            "SELECT id, kind, name, meta, started, finished, status, summary, version"
            f" FROM runs {where} ORDER BY id",
            *values,
        )
        with self._decoding("a run"):
            return [
                Run(
                    id,
                    kind,
                    name,
                    _table(meta),
                    _time(started),
                    _time(finished) if finished else None,
                    status,
                    _table(summary),
                    version,
                )
                for id, kind, name, meta, started, finished, status, summary, version in found
            ]

    def _shots(self, where: str, *values: object) -> list[Shot]:
        query = f"SELECT id, bench, result FROM shots JOIN details ON shot = id {where}"
        with self._decoding("a shot"):
            return [
                Shot(id=id, bench=self._bench(bench), **json.loads(result))
                for id, bench, result in self._read(query, *values)
            ]

    def _bench(self, id: int) -> BenchInfo:
        if id not in self._benches:
            [(info,)] = self._read("SELECT info FROM benches WHERE id = ?", id)
            self._benches[id] = BenchInfo(**json.loads(info))
        return self._benches[id]

    def _traces(self, shot: int, names: Collection[str] | None) -> dict[str, dict[str, Trace]]:
        only = "" if names is None else f"AND name IN ({', '.join('?' * len(names))})"
        query = f"SELECT relay, name, layout, samples FROM traces WHERE shot = ? {only}"
        waveforms: dict[str, dict[str, Trace]] = {}
        for end, name, layout, data in self._read(f"{query} ORDER BY rowid", shot, *names or ()):
            with self._decoding(f"shot {shot}"):
                waveforms.setdefault(end, {})[name] = unpack(json.loads(layout), data)
        return waveforms


def _where(text: str = "", **columns: object) -> tuple[str, list[object]]:
    """A WHERE clause and its values. A column given as None is not filtered."""
    given = {name: value for name, value in columns.items() if value is not None}
    if given.get("run") == 0:
        given["run"] = None
    tests = [(f"{name} IS ?", value) for name, value in given.items()]
    tests += [("instr(lower(title || ' ' || name), lower(?))", word) for word in text.split()]
    return " AND ".join(["WHERE 1", *(test for test, _ in tests)]), [value for _, value in tests]


def _json(value: object) -> str:
    return json.dumps(value, separators=(",", ":"), default=_plain)


def _table(text: str) -> dict[str, Any]:
    table = json.loads(text)
    if not isinstance(table, dict):
        raise ValueError(text)
    return table


def _plain(value: object) -> object:
    if isinstance(value, np.generic | np.ndarray):
        return value.tolist()
    if isinstance(value, Mapping):
        return dict(value)
    return to_jsonable_python(value, fallback=str)


def _text(value: object) -> str:
    """A file name may hold bytes that are not UTF-8, which SQLite refuses."""
    return str(value).encode(errors="replace").decode()


def _now() -> str:
    return datetime.now(UTC).isoformat()


_time = datetime.fromisoformat
