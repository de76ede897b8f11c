"""Make this version's folder of released files: python tests/released/freeze.py"""

import contextlib
import json
import os
import sqlite3
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from support import stored, surface

import hiltest
from hiltest.sim.installation import Installation
from hiltest.sim.serve import serving


def run(line):
    status, printed = surface.run_json(*line.split())
    assert status == 0, printed


def write(name, table):
    """An entry to a line."""
    lines = ",\n".join(f"{json.dumps(key)}: {json.dumps(value)}" for key, value in table.items())
    Path(name).write_text(f"{{\n{lines}\n}}\n", newline="\n")


def main():
    os.environ.pop("HILTEST_RESULTS", None)
    folder = Path(__file__).resolve().parent / hiltest.__version__
    folder.mkdir()
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        keys = surface.json_keys()
    os.chdir(folder)
    write("json-keys.json", keys)
    write("calls.json", surface.names() | surface.options())

    run("init .")
    Path("plan.toml").write_text(surface.PLAN)
    with serving(Path("served"), "sim", 0, Installation()):
        run("calibrate --bench served/bench.toml --yes")
        with hiltest.open_bench("served/bench.toml", results="results", ends="S", yes=True) as b:
            b.fire(hiltest.example_case())
    for file in [*Path("served/terminals").iterdir()]:
        file.unlink()
    Path("served/terminals").rmdir()
    run("campaign plan.toml --bench model --results results")
    run(
        "run scheme-timing --step scheme-time --bench model --results results"
        f" --serial SN-1 --operator operator --station station --out {os.devnull}"
    )
    # A run names the files that it came from, and this computer's folders are nobody's business.
    with contextlib.closing(sqlite3.connect("results/results.sqlite", isolation_level=None)) as db:
        root = json.dumps(str(folder.parents[2]))[1:-1]
        db.execute("UPDATE runs SET meta = replace(meta, ?, 'checkout')", (root,))
        db.execute("VACUUM")
    plans = {path.as_posix(): stored.plan_content(path) for path in Path("plans").iterdir()}
    write("plans.json", plans)
    write("results.json", stored.results_content("results"))


if __name__ == "__main__":
    main()
