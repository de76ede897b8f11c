"""How well ramps find a pickup, and searches a reach, that were set at random and kept from them.

python benchmarks/jobs.py BENCH [FIRST_SEED [SEEDS]]
"""

import math
import sys
import warnings

import numpy as np

from hiltest import open_bench
from hiltest.errors import HiltestWarning
from hiltest.jobs import characteristic, ramp
from hiltest.network import example_case

STEP_A = 0.05


def trial(kind: str, seed: int) -> None:
    """One installation: a line, a pickup, a reach, and the bench's own imperfections."""
    rng = np.random.default_rng(seed)
    pickup_a, reach_pu = rng.uniform(2.2, 5.8), rng.uniform(0.7, 0.9)
    line = {"line.length_km": rng.uniform(40, 250), "system.frequency_hz": rng.choice([50.0, 60.0])}
    case = example_case().with_values(line)
    phase, loop = "ABC"[seed % 3], ("AG", "BC", "ABC", "CG", "AB")[seed % 5]
    reaches = {"zone1_pu": reach_pu, "zone1_ground_pu": reach_pu}
    settings = {"overcurrent": {"pickup_a": pickup_a}, "distance": reaches}
    with open_bench(kind, seed=seed, results=None, relay_settings=settings) as bench:
        ramped = ramp(bench, f"S.I{phase}", 2, 6, STEP_A, until="OC", dropout=False)
        found = characteristic(bench, case, loop=loop)
    assert ramped.pickup and ramped.pickup_uncertainty
    off_a, errors, covered = ramped.pickup - pickup_a, [], 0
    line_ohm = complex(*found.line_ohm)
    for reach in found.reaches:
        assert reach.reach_ohm and reach.uncertainty_ohm
        turn = math.radians(reach.angle_deg) - math.atan2(line_ohm.imag, line_ohm.real)
        true_ohm = reach_pu * abs(line_ohm) * math.cos(turn)
        errors.append(100 * (reach.reach_ohm / true_ohm - 1))
        covered += abs(reach.reach_ohm - true_ohm) <= reach.uncertainty_ohm
    print(
        f"{kind} seed {seed}: pickup {off_a / STEP_A:+.2f} steps off, "
        f"{'inside' if abs(off_a) <= ramped.pickup_uncertainty else 'OUTSIDE'} its bound; "
        f"{loop} on {line['line.length_km']:.0f} km: reach "
        f"{' '.join(f'{error:+.1f}' for error in errors)}%, {covered} of 5 inside their bound",
        flush=True,
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", HiltestWarning)
    first = int(sys.argv[2]) if sys.argv[2:] else 100
    count = int(sys.argv[3]) if sys.argv[3:] else 5
    for number in range(first, first + count):
        trial(sys.argv[1], number)
