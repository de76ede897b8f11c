"""Status 1 is the relay's alone, and no console or open file can change a verdict."""

import io
import sqlite3
import sys
import threading
from contextlib import closing
from pathlib import Path

import pytest
import typer
from support.bench_helpers import short_case

import hiltest
from hiltest import cli as commands
from hiltest.cli.outputs import write_after_test
from hiltest.code_files import code_loaded_by
from hiltest.console import Spool
from hiltest.errors import HiltestWarning, InputError
from hiltest.files import write_atomically
from hiltest.results import Results


@pytest.fixture
def only_command(monkeypatch):
    def install(function):
        app = typer.Typer(pretty_exceptions_enable=False)
        app.command()(function)
        monkeypatch.setattr(commands, "build_app", lambda: app)

    return install


@pytest.mark.parametrize(
    ("error", "status", "words"),
    [
        (typer.Exit(1), 1, ""),
        (ZeroDivisionError("division by zero"), 3, "ZeroDivisionError: division by zero"),
        (RecursionError(), 3, "says nothing about the relay"),
        (MemoryError(), 3, "(MemoryError)"),
        (EOFError(), 3, "ended before it had a result"),
        (SystemExit(1), 3, "ended before it had a result"),
        (SystemExit("no fixture"), 3, "no fixture"),
    ],
)
def test_only_a_verdict_gives_status_1(cli, only_command, error, status, words):
    def command():
        raise error

    only_command(command)
    found, _, err = cli()
    assert found == status and words in err and "Traceback" not in err


@pytest.mark.parametrize(
    ("encoding", "text"),
    [("cp1252", "1 µs ± 2 ohm <= é \\u6771"), ("cp936", "1 us ± 2 Ω ≤ é 東")],
)
def test_redirected_output_survives_a_windows_code_page(only_command, monkeypatch, encoding, text):
    log = io.TextIOWrapper(io.BytesIO(), encoding, "surrogateescape")
    monkeypatch.setattr(sys, "stdout", log)
    only_command(lambda: print("1 µs ± 2 Ω ≤ é 東 \udc80", flush=True))
    assert commands.main([]) == 0
    assert log.buffer.getvalue().decode(encoding).strip() == f"{text} \\udc80"


@pytest.mark.parametrize(
    "text",
    [
        "a." * 2000 + "a = 1",
        "[" + '"a" . ' * 200_000 + "a]",
        "a = " + "{a = " * 2000 + "1" + "}" * 2000,
        "a = " + "[" * 100 + "]" * 100,
    ],
    ids=["key", "header", "tables", "lists"],
)
def test_a_deep_key_is_refused(cli, text):
    Path("deep.toml").write_text(text)
    status, _, err = cli("shot", "deep.toml", "--bench", "model")
    assert status == 2 and "too deeply nested" in err


@pytest.fixture(scope="module")
def database(tmp_path_factory):
    folder = tmp_path_factory.mktemp("stored")
    with hiltest.open_bench("model", results=folder) as bench:
        run = bench.store.start_run("script", "mine")
        bench.fire(short_case(), run=run)
        bench.store.add_entry(run, "note", {})
    return (folder / "results.sqlite").read_bytes()


@pytest.mark.parametrize("value", ["{", "[]", '{"rows": 5}', b"\xff\x00", 7])
@pytest.mark.parametrize(
    "column",
    [
        "runs.started",
        "runs.meta",
        "runs.summary",
        "entries.data",
        "shots.time",
        "benches.info",
        "details.result",
        "traces.layout",
        "traces.samples",
    ],
)
def test_a_damaged_row_is_named_as_such(database, tmp_path, column, value):
    if value == '{"rows": 5}' and column in ("runs.meta", "runs.summary", "entries.data"):
        value = "null"  # Any table is valid there.
    (tmp_path / "results.sqlite").write_bytes(database)
    with closing(sqlite3.connect(tmp_path / "results.sqlite")) as db, db:
        db.execute("UPDATE {} SET {} = ?".format(*column.split(".")), (value,))
    with Results(tmp_path, read_only=True) as results, pytest.raises(InputError, match="damaged"):
        results.runs(), results.entries(), results.rows(), results.shot(1)


def test_a_file_that_excel_holds_gets_a_neighbour(tmp_path, monkeypatch):
    def replace(draft, target):
        if target.name == "run.csv":
            raise PermissionError(13, "Access is denied")
        return draft.rename(target)

    held = tmp_path / "run.csv"
    held.write_text("old")
    monkeypatch.setattr(Path, "replace", replace)
    for number in (2, 3):
        with pytest.warns(HiltestWarning, match="Excel. It still holds what it held before"):
            written = write_after_test(lambda path: write_atomically(path, b"new"), held)
        assert (written.name, written.read_text()) == (f"run ({number}).csv", "new")
    assert held.read_text() == "old" and len(list(tmp_path.iterdir())) == 3


def test_a_spool_keeps_the_order_through_a_pause_and_an_error():
    spool, flowing, done = Spool("test"), threading.Event(), []
    spool.submit(flowing.wait)
    spool.submit(lambda: 1 / 0)
    for number in range(1000):
        spool.submit(lambda number=number: done.append(number))
    assert not done
    flowing.set()
    spool.drain(60)
    assert done == list(range(1000))


def test_the_code_that_a_file_would_load_is_found_without_loading_it(tmp_path):
    file = tmp_path / "file.toml"
    for text, code in [
        (
            '[instrument.a]\nVisa-Library = "x.dll"\n[instrument.b]\nvisa_library = "@ivi"',
            ["x.dll"],
        ),
        ('[instrument.a]\nvisa_library = ""', []),
        ('Elements = ["mine:Fast", "mine:Slow"]', ["mine:Fast", "mine:Slow"]),
        ('elements = "mine:Fast"', ["mine:Fast"]),
        ("not TOML", []),
    ]:
        file.write_text(text)
        assert code_loaded_by(file) == code
