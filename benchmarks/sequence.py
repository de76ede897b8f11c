"""The runner's overhead per stored step, against OpenHTF's per phase in the same run.

    python benchmarks/sequence.py [--steps 200] [--rounds 7] [--commissioning]

Each step or phase sets one measurement with a limit. Both runs end with their record on disk:
ours in the results database, OpenHTF's through its JSON output. Start-up is left out of both by
subtracting a run of one step. Exits with 1 if ours is the slower.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import openhtf as htf
from openhtf.output.callbacks import json_factory
from openhtf.util import console_output

import hiltest
from hiltest.sequence import load_sequence, read_result, run_sequence

STEP = '@step(measures={{"x": "V"}})\ndef s{0}(test): test.measure("x", 5.0, 0.1)\n'


def ours(folder: Path, bench: hiltest.Bench, count: int) -> Callable[[], None]:
    path = folder / f"steps{count}.py"
    path.write_text("from hiltest.sequence import step\n" + "".join(map(STEP.format, range(count))))
    limits = "".join(f"s{n}.x = {{ min = 0, max = 10 }}\n" for n in range(count))
    path.with_suffix(".limits.toml").write_text(limits)
    sequence = load_sequence(path)
    assert len(read_result(bench.store, run_sequence(sequence, bench).run).attempts) == count

    def run() -> None:
        assert run_sequence(sequence, bench).passed

    return run


def theirs(folder: Path, count: int) -> Callable[[], None]:
    @htf.measures(htf.Measurement("x").in_range(0, 10).with_units("V"))
    def phase(test: htf.TestApi) -> None:
        test.measurements.x = 5.0

    test = htf.Test(*(htf.PhaseOptions(name=f"s{n}")(phase) for n in range(count)))
    test.add_output_callbacks(json_factory.OutputToJSON(str(folder / "openhtf.json")))

    def run() -> None:
        assert test.execute(test_start=lambda: "SN1")

    return run


def commissioning(folder: Path) -> None:
    command = [sys.executable, "-m", "hiltest", "run", "commissioning", "--results", str(folder)]
    start, before = time.perf_counter(), os.times()
    subprocess.run(command, check=True, capture_output=True)
    cpu_s = sum(os.times()[2:4]) - sum(before[2:4])
    print(f"commissioning on sim: {time.perf_counter() - start:.1f} s, {cpu_s:.1f} s of CPU")


def main() -> int:
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("--steps", type=int, default=200)
    parser.add_argument("--rounds", type=int, default=7)
    parser.add_argument("--commissioning", action="store_true", help="also time the whole command")
    options = parser.parse_args()
    sys.argv[1:] = []  # OpenHTF reads the command line too.
    console_output.CLI_QUIET = True
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        with hiltest.open_bench("model", results=folder) as bench:
            runs = {}
            for count in (1, options.steps + 1):
                runs["hiltest", count] = ours(folder, bench, count)
                runs["OpenHTF", count] = theirs(folder, count)
            best_s = dict.fromkeys(runs, float("inf"))
            for _ in range(options.rounds):
                for key, run in runs.items():
                    start = time.perf_counter()
                    run()
                    best_s[key] = min(best_s[key], time.perf_counter() - start)
        each_ms = {
            tool: 1e3 * (best_s[tool, options.steps + 1] - best_s[tool, 1]) / options.steps
            for tool in ("hiltest", "OpenHTF")
        }
        ratio = each_ms["hiltest"] / each_ms["OpenHTF"]
        print(f"hiltest: {each_ms['hiltest']:.3f} ms per stored step")
        print(f"OpenHTF: {each_ms['OpenHTF']:.3f} ms per phase")
        print(f"ratio: {ratio:.2f} (target: 1 or less)")
        if options.commissioning:
            commissioning(folder)
    return int(ratio > 1)


if __name__ == "__main__":
    sys.exit(main())
