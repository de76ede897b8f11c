"""Both reference relays with all their elements, against the solver on the same new case.

Run `python benchmarks/relay.py`. The exit status is 1 if the relays take over twice as long.
"""

import os
import sys
import time

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

from hiltest.network import example_case, solve
from hiltest.relay import run_relays, settings_for

ROUNDS = 30
TARGET = 2.0


def main() -> int:
    solver_s, relays_s = [], []
    for index in range(ROUNDS):
        # Another length each time, so that the solver can reuse nothing.
        case = example_case().with_values({"line.length_km": 150 + 0.7 * index})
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
    print(f"500 ms of pre-fault and 50 ms of fault, best of {ROUNDS}")
    print(f"solver, one new case  {min(solver_s) * 1e3:6.1f} ms")
    print(f"both relays           {min(relays_s) * 1e3:6.1f} ms")
    print(f"ratio                 {ratio:6.2f}  (target: {TARGET:g} or less)")
    return int(ratio > TARGET)


if __name__ == "__main__":
    sys.exit(main())
