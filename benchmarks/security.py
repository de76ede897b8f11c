"""The reference relay's security and dependability on seeds that it was never tuned on.

    python benchmarks/security.py [FIRST_SEED]

The draws are those of tests/relay/test_security.py. It lists every exception.
"""

import os
import sys
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
sys.path.insert(0, str(Path(__file__).resolve().parents[1] / "tests"))

from support.relay_helpers import false_trips, wrong_poles

if __name__ == "__main__":
    first = int(sys.argv[1]) if sys.argv[1:] else 10_000
    for name, study, count in (("external", false_trips, 2400), ("internal", wrong_poles, 1000)):
        found = study(range(first, first + count))
        print(f"{len({seed for seed, _ in found})} of {count} {name} events went wrong", flush=True)
        for (seed, end), what in found.items():
            print(f"  seed {seed}, end {end}: {what}")
