"""Locate faults from pairs of records that are spoilt as field records are, and count the errors.

    python benchmarks/analysis.py --first 11000 --pairs 1000

Each seed has a line and a fault of its own. Seeds below 11,000 were used for tuning.
"""

import argparse
import collections
import sys
import time
from pathlib import Path

import numpy as np

from hiltest import analyze

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from support.field_records import solved_fault, spoilt_pair

SLACK_KM = 0.3


def trial(seed: int) -> dict:
    """What the analysis makes of one pair, against the truth."""
    fault = solved_fault(seed)
    pair = spoilt_pair(fault, seed)
    found = analyze(pair.records, **pair.line)
    inside, length_km = fault.place_km is not None, fault.case.nameplate.length_km
    row = {"seed": seed, "family": pair.family, "ways": pair.ways, "inside": inside}
    row |= {"internal": found.internal, "located": found.location_km is not None}
    row["wrong"] = found.internal is (not inside) or (row["located"] and not inside)
    row["notes"] = found.notes
    if row["located"] and inside:
        row["error_km"] = abs(found.location_km - fault.place_km)
        row["uncertainty_km"] = found.location_uncertainty_km
        row["fair"] = row["error_km"] <= SLACK_KM + 0.005 * length_km
        row["wrong"] |= row["error_km"] > row["uncertainty_km"] + SLACK_KM
    row["echoes"], row["phases"], row["arrivals"] = [], [], []
    for end, (result, strokes_s) in enumerate(zip(found.records, pair.strokes_s, strict=True)):
        if result.arrival_s is not None:
            late_s = min(abs(result.arrival_s - at_s) for at_s in strokes_s)
            row["arrivals"].append(late_s <= max(10e-6, result.uncertainty_s))
        if result.fault_type:
            row["phases"].append(result.fault_type == fault.kind)
        if inside:
            own_km = length_km - fault.place_km if end else fault.place_km
            near = [abs(km - own_km) <= 0.7 + 0.01 * own_km for km in result.candidates_km[:3]]
            row["echoes"].append(near.index(True) if any(near) else None)
    return row


def report(rows: list[dict]) -> None:
    """A line for all pairs, one for each recorder and one for each way of spoiling."""
    groups = collections.defaultdict(list)
    for row in rows:
        for name in ("all", row["family"], *row["ways"]):
            groups[name].append(row)
    print(f"{'':15} pairs wrong internal located   fair  median error, ± (km)")
    for name, group in sorted(groups.items(), key=lambda item: -len(item[1])):
        inside = [row for row in group if row["inside"]]
        located = [row for row in inside if row["located"]]
        errors = np.median([[r["error_km"], r["uncertainty_km"]] for r in located] or [[0, 0]], 0)
        print(
            f"{name:15} {len(group):5} {sum(row['wrong'] for row in group):5} {len(inside):8} "
            f"{len(located):7} {sum(row['fair'] for row in located):6}  "
            f"{errors[0]:.2f}, {errors[1]:.2f}"
        )
    outside = [row["internal"] for row in rows if not row["inside"]]
    print(f"External: {outside.count(False)} of {len(outside)}; {outside.count(None)} not known")
    for key, caption in (("arrivals", "Arrivals right"), ("phases", "Fault types right")):
        given = [right for row in rows for right in row[key]]
        print(f"{caption}: {sum(given)} of {len(given)} given, in {2 * len(rows)} records")
    for family in sorted({row["family"] for row in rows}):
        ranks = [rank for row in groups[family] for rank in row["echoes"]]
        print(
            f"One end, {family}: first candidate right in {ranks.count(0)} of {len(ranks)}, "
            f"one of three in {len(ranks) - ranks.count(None)}"
        )
    print("Wrong seeds:", [row["seed"] for row in rows if row["wrong"]] or "none")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=11_000, help="the first seed")
    parser.add_argument("--pairs", type=int, default=1000)
    options = parser.parse_args()
    results = [trial(options.first + n) for n in range(options.pairs)]
    report(results)
    print(f"{time.process_time():.0f} s of CPU time")
    sys.exit(any(row["wrong"] for row in results))
