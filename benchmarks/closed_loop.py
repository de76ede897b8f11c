"""How many shots a closed loop takes on random lines, and the memory of a 5 s dead time.

python benchmarks/closed_loop.py BENCH FIRST_SEED COUNT
python benchmarks/closed_loop.py memory BENCH...
"""

import json
import random
import subprocess
import sys
import tempfile
import time
import warnings
from collections import Counter
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import psutil

from hiltest import Case, Shot, open_bench
from hiltest.closed_loop import fire_closed_loop
from hiltest.errors import InputError
from hiltest.network import save_case, tower_example

HILTEST = (sys.executable, "-m", "hiltest")
KINDS = ("trip", "passing fault", "lasting fault")
TYPES = ("AG", "BG", "CG", "AG", "BG", "CG", "AB", "BC", "BCG", "CAG", "ABC")


def draw(seed: int) -> tuple[str, Case]:
    """A line, its sources and breakers, and a fault."""
    rng, kind = random.Random(seed), KINDS[seed % len(KINDS)]
    dead_ms = None if kind == "trip" else rng.uniform(300, 1000)
    values: dict[str, Any] = {
        "line.length_km": rng.uniform(50, 300),
        "system.frequency_hz": rng.choice((50, 60)),
        "system.load_angle_deg": rng.uniform(-20, 20),
        "type": rng.choice(TYPES),
        "location_pu": rng.uniform(0.02, 0.98),
        "resistance_ohm": rng.choice((0.01, 1, 5, 25)),
        "point_on_wave_deg": rng.uniform(0, 360),
        "duration_ms": 200 if kind == "passing fault" else None,
    }
    for end in "SR":
        values[f"terminal.{end}.sir"] = rng.uniform(0.4, 3)
        values[f"terminal.{end}.breaker.open_ms"] = rng.uniform(15, 50)
        values[f"terminal.{end}.breaker.dead_time_ms"] = dead_ms
    return kind, tower_example().with_values(values)


def late_us(shot: Shot, case: Case) -> float:
    """The most by which a pole parted at another time than this shot's own trip asks for."""
    assert shot.closed_loop
    errors_us = [0.0]
    for pole in shot.closed_loop.poles:
        breaker = case.terminal[pole.end].breaker
        if breaker and pole.parted_us and pole.trip_us:
            errors_us.append(abs(pole.parted_us - pole.trip_us - 1e3 * breaker.open_ms))
    return max(errors_us)


def count_shots(name: str, seeds: range) -> None:
    """A line for each case, then how often each number of shots was needed."""
    counts: dict[str, Counter[object]] = {kind: Counter() for kind in KINDS}
    with open_bench(name, results=None, seed=seeds[0]) as bench:
        for seed in seeds:
            kind, case = draw(seed)
            try:
                shot = fire_closed_loop(bench, case)
            except InputError as error:
                counts[kind]["refused"] += 1
                print(f"{seed} {kind}: {error}", flush=True)
                continue
            loop = shot.closed_loop
            assert loop
            counts[kind][loop.iterations if loop.settled else "unsettled"] += 1
            print(
                f"{seed} {case.fault[0].type} {kind}: {loop.iterations} shots, "
                f"trips within {late_us(shot, case):.0f} µs. {loop.summary}",
                flush=True,
            )
    for kind, found in counts.items():
        print(f"{name}, {kind}: {dict(found)}")


def peak_mb(case: Path, bench: str, *flags: str) -> float:
    """The largest resident memory of one `hiltest shot`."""
    command = [*HILTEST, "shot", str(case), "--bench", bench, "--yes", *flags]
    quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
    child, peak = psutil.Popen([*command, "--results", str(case.parent)], **quiet), 0
    while child.poll() is None:
        peak = max(peak, child.memory_info().rss)
        time.sleep(0.003)
    if child.returncode:
        raise SystemExit(f"{' '.join(command)} ended with status {child.returncode}")
    return peak / 1e6


def memory(name: str) -> None:
    """For three poles that reclose onto the fault after 5 s, beside an ordinary shot.

    A bench named like served:sim runs in a process of its own, as real instruments would.
    """
    breakers = {f"terminal.{end}.breaker.dead_time_ms": 5000 for end in "SR"}
    with tempfile.TemporaryDirectory() as folder, ExitStack() as stack:
        case, bench = Path(folder, "case.toml"), name
        save_case(tower_example().with_values({"type": "BC", **breakers}), case)
        if name.startswith("served:"):
            serve = ["sim", "serve", "--dir", folder, "--kind", name.partition(":")[2], "--json"]
            server = stack.enter_context(
                subprocess.Popen([*HILTEST, *serve], stdout=subprocess.PIPE)
            )
            stack.callback(server.terminate)
            assert server.stdout
            (bench,) = json.loads(server.stdout.readline())["benches"]
            if name != "served:sim-field":
                calibrate = [*HILTEST, "calibrate", "--bench", bench, "--yes"]
                subprocess.run(calibrate, check=True, capture_output=True)
        plain, cycle = peak_mb(case, bench), peak_mb(case, bench, "--closed-loop")
    print(f"{name}: {plain:.0f} MB for an ordinary shot, {cycle:.0f} MB for the cycle", flush=True)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    if sys.argv[1] == "memory":
        for each in sys.argv[2:]:
            memory(each)
    else:
        first, count = map(int, sys.argv[2:4])
        count_shots(sys.argv[1], range(first, first + count))
