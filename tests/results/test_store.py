import os
import shutil
import sqlite3
import subprocess
import sys
import tempfile
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
from support.campaign_helpers import made_shot

from hiltest.errors import InputError, StorageError
from hiltest.results import Results, schema, store
from hiltest.results.packing import pack, unpack
from hiltest.signals import Trace


@pytest.fixture
def results(tmp_path):
    with Results(tmp_path / "a folder?#%20 é") as results:
        yield results


def test_a_shot_comes_back_whole(results):
    shot = made_shot("'); DROP TABLE shots; --")
    stored = results.add_shot(shot)
    with Results(results.folder, read_only=True) as again:
        back = again.shot(stored.id)
        assert again.shots()[0].waveforms == {}
    assert back.model_dump() == stored.model_dump()
    error = back.waveforms["R"]["overview"].values - shot.waveforms["R"]["overview"].values
    assert abs(error).max() < 180 / 65535 * 0.51


@pytest.mark.parametrize(
    "values",
    [
        [[0, 0, 0], [5, 5, 5]],
        [[-1e6, 1e6, -1e6], [0, 1e-9, 0]],
        [[1, np.nan, 3], [1, 2, 3]],
        [[], []],
    ],
)
def test_awkward_traces_survive(values):
    back = unpack(*pack(Trace(-1e-3, 1e6, np.array(values, dtype=float), (3, 5))))
    np.testing.assert_allclose(back.values, values, rtol=1e-9)
    assert (back.start_s, back.rate_hz, back.rows) == (-1e-3, 1e6, (3, 5))


def test_a_run_holds_each_key_once_and_the_bench_once(results):
    first, second = (results.start_run("campaign", "plan", {"n": np.int64(n)}) for n in (1, 2))
    results.add_shot(made_shot(), first, "1")
    results.add_shot(made_shot(), second, "1")
    with pytest.raises(StorageError, match="already holds"):
        results.add_shot(made_shot(), first, "1")
    assert [len(results.shots(run)) for run in (first, second, None)] == [1, 1, 2]
    with closing(sqlite3.connect(results.path)) as db:
        assert db.execute("SELECT count(*) FROM benches").fetchone() == (1,)


def test_runs_and_entries(results):
    run = results.start_run("sequence", "wiring", {"serial": "7"})
    results.add_entry(run, "step", {"name": "polarity"})
    results.add_entry(run, "bench-fault", {"message": "gen: no answer"})
    assert results.run(run).status == "running"
    results.finish_run(run, "passed", {"steps": 1})
    [found] = results.runs("sequence")
    assert (found.meta, found.status, found.summary) == ({"serial": "7"}, "passed", {"steps": 1})
    assert found.finished >= found.started
    assert results.runs("campaign") == []
    assert [entry.data for entry in results.entries(run, "step")] == [{"name": "polarity"}]
    for missing in (results.run, results.shot, lambda id: results.finish_run(id, "passed")):
        with pytest.raises(InputError, match="holds no"):
            missing(99)


def test_listing_filters_and_pages(results, monkeypatch):
    monkeypatch.setattr(store, "_PAGE", 20)
    for n in range(45):
        results.add_shot(made_shot(f"AG 100% #{n}", 900.0 if n % 3 else None, waveforms={}))
    assert [shot.id for shot in results.iter_shots()] == list(range(1, 46))
    assert results.count(tripped=False) == 15
    assert results.count(text="ag #4 LAB") == 6
    assert results.count(text="A%") == 0
    assert [row.id for row in results.rows(offset=2, limit=2, newest_first=True)] == [43, 42]


def test_newer_foreign_and_missing_files_are_refused_untouched(tmp_path):
    path = tmp_path / "results.sqlite"
    with pytest.raises(InputError, match="holds no results"):
        Results(tmp_path, read_only=True)

    def refused(message):
        before = path.read_bytes()
        for read_only in (False, True):
            with pytest.raises(InputError, match=message):
                Results(tmp_path, read_only=read_only)
        assert path.read_bytes() == before
        path.unlink()

    Results(tmp_path).close()
    with closing(sqlite3.connect(path)) as db:
        db.execute("PRAGMA user_version = 99")
    refused("format 99.*upgrade")
    with closing(sqlite3.connect(path)) as db:
        db.execute("CREATE TABLE invoices (x)")
    refused("not a hiltest")
    path.write_text("some notes\n" * 100)
    refused("not a hiltest")


def test_an_older_file_is_upgraded_only_by_a_writer_and_whole_or_not_at_all(results, monkeypatch):
    results.add_shot(made_shot(), results.start_run("campaign", "old"))
    results.close()
    before, released = results.path.read_bytes(), schema.MIGRATIONS
    rebuild = (
        "CREATE TABLE new (id INTEGER PRIMARY KEY, kind, name, meta, started, finished, status,"
        " summary, version)",
        "INSERT INTO new SELECT * FROM runs",
        "DROP TABLE runs",
        "ALTER TABLE new RENAME TO runs",
        "UPDATE runs SET name = 'upgraded'",
    )
    monkeypatch.setattr(schema, "MIGRATIONS", (*released, rebuild, ("DROP TABLE absent",)))
    with pytest.raises(StorageError):
        Results(results.folder)
    monkeypatch.setattr(schema, "MIGRATIONS", (*released, rebuild))
    for read_only in (True, False):
        assert results.path.read_bytes() == before
        with Results(results.folder, read_only=read_only) as opened:
            assert (opened.count(1), opened.run(1).name) == (1, "upgraded")
    with closing(sqlite3.connect(results.path)) as db:
        assert db.execute("PRAGMA user_version").fetchone() == (len(released) + 1,)


@pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX permissions")
@pytest.mark.parametrize("folder_mode", [0o555, 0o777])
@pytest.mark.parametrize("left_by_a_kill", [(), ("-wal",), ("-wal", "-shm")])
def test_a_read_only_copy_is_read_and_left_as_it_was(results, folder_mode, left_by_a_kill):
    results.add_shot(made_shot())
    if not left_by_a_kill:
        results.close()
    with tempfile.TemporaryDirectory() as folder:
        for ending in ("", *left_by_a_kill):
            Path(shutil.copy(f"{results.path}{ending}", folder)).chmod(0o444)
        Path(folder).chmod(folder_mode)
        before = {path: path.read_bytes() for path in Path(folder).iterdir()}
        user = os.geteuid()
        os.seteuid(user or 65534)  # root ignores permissions
        try:
            with Results(folder, read_only=True) as copy:
                assert copy.shot(1).scheme_us == 1500
            with pytest.raises(StorageError, match="cannot write"):
                Results(folder)
        finally:
            os.seteuid(user)
        assert {path: path.read_bytes() for path in Path(folder).iterdir()} == before


def test_a_full_disk_raises_and_keeps_what_was_stored(results):
    [(pages,)] = results._db.execute("PRAGMA page_count")
    results._db.execute(f"PRAGMA max_page_count = {pages + 20}")
    stored = []
    with pytest.raises(StorageError, match="disk is full"):
        for _ in range(100):
            stored.append(results.add_shot(made_shot()).id)
    assert stored
    assert [shot.id for shot in results.shots()] == stored
    assert len(results.shot(stored[-1]).waveforms) == 2


def test_threads_and_processes_write_at_once(tmp_path):
    script = (
        "import sys; from hiltest.results import Results;"
        "from support.campaign_helpers import made_shot; r = Results(sys.argv[1]);"
        "[r.add_shot(made_shot()) for _ in range(25)]"
    )
    writers = [
        subprocess.Popen([sys.executable, "-c", script, tmp_path], cwd=Path(__file__).parents[1])
        for _ in range(2)
    ]
    with Results(tmp_path) as results, ThreadPoolExecutor(4) as threads:
        count = 0
        while not count or (count < 2000 and any(w.poll() is None for w in writers)):
            count += len(list(threads.map(results.add_shot, [made_shot(waveforms={})] * 8)))
        assert [writer.wait() for writer in writers] == [0, 0]
        assert results.count() == count + 50
