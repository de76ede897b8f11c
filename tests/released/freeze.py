"""Make this version's folder of released files: python tests/released/freeze.py"""

import contextlib
import json
import os
import shutil
import sqlite3
import sys
import tempfile
from pathlib import Path

sys.path.insert(0, str(Path(__file__).parents[1]))

from support import stored, surface

import hiltest
from hiltest.closed_loop import fire_closed_loop
from hiltest.settings.profiles import profile_files
from hiltest.sim.installation import Installation
from hiltest.sim.serve import serving

PLAN = 'case = "cases/ag-fault.toml"\n[sweep]\nlocation_pu = [0.2]\n'
MOST_BYTES = 300_000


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
    Path("plan.toml").write_text(PLAN)
    Path("states.toml").write_text(surface.STATES)
    Path("relay.hdr").write_text(surface.SETTINGS)
    run("import relay.hdr --out cases/imported.toml")
    Path("profiles").mkdir()
    shutil.copy(profile_files()["sel-t400l"], "profiles/own.toml")
    with serving(Path("served"), "sim", 0, Installation(), probes_together=True):
        run("deskew --bench served/bench.toml --yes")
    with serving(Path("served"), "sim", 0, Installation()):
        run("calibrate --bench served/bench.toml --yes")
    shutil.rmtree("served/terminals")
    # Few and short shots, which keep the database small.
    store = "--bench model --results results"
    run(f"campaign plan.toml {store}")
    run(f"states states.toml {store}")
    run(
        f"run commissioning --step loss-of-potential {store}"
        f" --serial SN-1 --operator operator --station station --out {os.devnull}"
    )
    with hiltest.open_bench("model", results="results", ends="S") as bench:
        fire_closed_loop(bench, hiltest.example_case().with_values({"record.wideband_ms": 5}))
    # A run names the files that it came from, and this computer's folders are nobody's business.
    with contextlib.closing(sqlite3.connect("results/results.sqlite", isolation_level=None)) as db:
        root = json.dumps(str(folder.parents[2]))[1:-1]
        db.execute("UPDATE runs SET meta = replace(meta, ?, 'checkout')", (root,))
        db.execute("VACUUM")
    assert Path("results/results.sqlite").stat().st_size < MOST_BYTES
    plans = {path.as_posix(): stored.plan_content(path) for path in Path("plans").iterdir()}
    write("plans.json", plans)
    write("results.json", stored.results_content("results"))


if __name__ == "__main__":
    main()
