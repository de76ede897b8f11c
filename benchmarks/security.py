"""The reference relay's security and dependability, on seeds that it was never tuned on.

    python benchmarks/security.py [--minutes N]

It plays 20,000 events that must not trip and 2,000 metallic faults on the line, drawn as in
tests/relay/test_security.py. The seeds follow from the relay's source, so any change to it draws
new ones. Progress is kept in a file: the same command goes on where it stopped. It lists every
exception, and its exit status is 1 if there is one.
"""

import argparse
import hashlib
import json
import os
import sys
import time
from collections import Counter
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))

from support.relay_helpers import KINDS, external_event, false_trips, wrong_poles  # noqa: E402

from hiltest.errors import InputError  # noqa: E402

EXTERNAL_PER_INTERNAL = 10
FEATURES = {"varistor": "'varistor'", "untransposed": "transposed': False", "CCVT": "ccvt"}


def seed_of_the_source():
    digest = hashlib.sha256()
    for path in sorted((ROOT / "hiltest/relay").rglob("*.py")):
        digest.update(path.read_text("utf-8").encode())
    return 100_000 * (1 + int.from_bytes(digest.digest()[:3]))


def play(study, seed):
    """What went wrong at each end, or why the solver refused the case."""
    try:
        found = (false_trips if study == "external" else wrong_poles)([seed])
    except InputError as error:
        return {"refused": str(error)}
    return {"wrong": {end: what for (_, end), what in found.items()}}


def report(rows):
    for study in ("external", "internal"):
        ours = [row for row in rows if row["study"] == study]
        played = [row for row in ours if "wrong" in row]
        print(f"{sum(bool(row['wrong']) for row in played)} of {len(played)} {study} went wrong")
        for row in ours:
            if what := row.get("wrong") or row.get("refused"):
                print(f"  seed {row['seed']}: {what}")
        if study == "external":
            counts = Counter(KINDS[row["seed"] % len(KINDS)].__name__[1:] for row in played)
            for values in (str(external_event(row["seed"])) for row in played):
                counts.update(f"with {name}" for name, mark in FEATURES.items() if mark in values)
            print("  " + ", ".join(f"{name}: {count}" for name, count in sorted(counts.items())))


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("first_seed", nargs="?", type=int, default=seed_of_the_source())
    parser.add_argument("--events", type=int, default=20_000)
    parser.add_argument("--minutes", type=float, default=float("inf"), help="stop after so long")
    parser.add_argument("--folder", type=Path, default=ROOT / "build", help="for the progress")
    options = parser.parse_args()
    options.folder.mkdir(parents=True, exist_ok=True)
    path = options.folder / f"security-{options.first_seed}.jsonl"
    lines = path.read_text("utf-8").splitlines() if path.exists() else []
    # A line that was cut short is played again.
    rows = [json.loads(line) for line in lines if line.endswith(', "done": true}')]
    done = {(row["study"], row["seed"]) for row in rows}
    stop = time.monotonic() + 60 * options.minutes
    with path.open("a", encoding="utf-8") as file:
        for index in range(options.events):
            if time.monotonic() > stop:
                break
            seed = options.first_seed + index
            for study in ("external", "internal")[: 1 + (index % EXTERNAL_PER_INTERNAL == 0)]:
                if (study, seed) not in done:
                    rows.append({"study": study, "seed": seed, **play(study, seed), "done": True})
                    print(f"\n{json.dumps(rows[-1])}", end="", file=file, flush=True)
    print(f"seeds from {options.first_seed}, kept in {path}")
    report(rows)
    return int(any(row.get("wrong") for row in rows))


if __name__ == "__main__":
    sys.exit(main())
