"""Both reference relays against the solver on the same new case, and against a real relay's times.

Run `python benchmarks/relay.py`. The exit status is 1 if the relays take over twice as long as the
solver does for a tower line.
"""

import os
import sys
import time
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from support.real_relay import MEASURED_MS, median_times_ms
from support.relay_helpers import TOWER

from hiltest.network import example_case, solve
from hiltest.relay import run_relays, settings_for

ROUNDS = 30
TARGET = 2.0


def speed():
    solver_s, relays_s = [], []
    for index in range(ROUNDS):
        # Another length each time, so that the solver can reuse nothing.
        case = example_case().with_values(TOWER | {"line.length_km": 150 + 0.7 * index})
        settings = {end: settings_for(case.nameplate, end) for end in "SR"}
        began = time.perf_counter()
        stimulus = solve(case)
        solved = time.perf_counter()
        outputs = run_relays(stimulus.ends, settings)
        relays_s.append(time.perf_counter() - solved)
        solver_s.append(solved - began)
        if not {"TW87", "TD21", "HS21", "Z1", "POTT"} <= set(outputs["S"].targets):
            sys.exit(f"only {outputs['S'].targets} operated, so not every element was timed")
    ratio = min(relays_s) / min(solver_s)
    print(f"a tower line, 500 ms of pre-fault and 50 ms of fault, best of {ROUNDS}")
    print(f"solver, one new case  {min(solver_s) * 1e3:6.1f} ms")
    print(f"both relays           {min(relays_s) * 1e3:6.1f} ms")
    print(f"ratio                 {ratio:6.2f}  (target: {TARGET:g} or less)")
    return ratio


def times():
    print("median ms from the wave, and the real relay's in brackets")
    for place, real in MEASURED_MS.items():
        found = median_times_ms(place)
        cells = (f"{name} {found[name] and round(found[name], 2)} ({real[name]})" for name in real)
        print(f"at {place}: {', '.join(cells)}")


if __name__ == "__main__":
    too_slow = speed() > TARGET
    times()
    sys.exit(int(too_slow))
