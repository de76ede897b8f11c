"""Does `commissioning` pass healthy installations, and catch and name what is wrong with others?

    python benchmarks/commissioning.py healthy --lines 200
    python benchmarks/commissioning.py healthy --lines 4 --bench sim-field
    python benchmarks/commissioning.py defects --lines 10     # each planted defect on each line
    python benchmarks/commissioning.py settings --lines 3     # each wrong setting on each line
    python benchmarks/commissioning.py healthy --case line.toml

The lines are random, from `--first` on. The model bench has no link, so there it is by
measurement alone.
"""

import argparse
import math
import re
import tempfile
import time
import warnings
from collections import Counter
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from hiltest import Case, load_case, open_bench
from hiltest.relay import RelaySettings, active_elements, settings_for
from hiltest.sequence import SequenceResult, StepResult, load_sequence, run_sequence
from hiltest.settings.profiles import ELEMENTS

# What the message for each planted defect must say.
CAUSES = {
    "swapped-phases": "swapped phases",
    "reversed-ct": "reversed ct",
    "wrong-ratio": "ratio",
    "wrong-travel-time": "travel time",
    "slow-contact": "slow trip contact",
    "dead-wave-channel": "dead wave channel",
    "long-channel": "long channel",
}
MHO = (
    *("distance.zone1_pu", "distance.zone1_ground_pu", "distance.zone2_pu"),
    *("distance.zone2_ground_pu", "incremental.hs21_reach_pu", "incremental.hs21_ground_reach_pu"),
)
TD21 = ("incremental.td21_reach_pu", "incremental.td21_ground_reach_pu")
PICKUPS = (
    *("tw87.pickup_a", "waves.minimum_a", "waves.minimum_v", "incremental.overcurrent_a"),
    *("incremental.ground_overcurrent_a", "overcurrent.pickup_a", "overcurrent.directional_a"),
    *("distance.minimum_a", "switch_onto_fault.pickup_a"),
)
DELAYS = (
    *("distance.zone2_delay_ms", "distance.zone2_ground_delay_ms"),
    *("scheme.reversal_ms", "swing.delay_ms"),
)


def random_line(seed: int) -> Case:
    """15 to 400 km, SIR 0.1 to 5, 50 or 60 Hz, 1 A or 5 A CTs, and any scheme."""
    rng = np.random.default_rng([16, seed])

    def between(low: float, high: float) -> float:
        return round(math.exp(rng.uniform(math.log(low), math.log(high))), 3)

    length_km = between(15, 400)
    kv = float(rng.choice([kv for kv in (132, 230, 345, 400, 500, 765) if kv > length_km * 0.8]))
    line: dict[str, Any] = {"length_km": length_km, "tower": "auto"}
    if rng.random() < 0.6:
        x1, hz = rng.uniform(0.27, 0.48), float(rng.choice([50, 60]))
        x0, speed = x1 * rng.uniform(2.4, 3.6), rng.uniform(0.97, 0.995) * 299_792
        c1_nf = 1e9 * 2 * math.pi * hz / (x1 * speed**2)
        line = {"length_km": length_km, "x1_ohm_per_km": x1, "x0_ohm_per_km": x0}
        line |= {"r1_ohm_per_km": x1 / rng.uniform(4, 20), "r0_ohm_per_km": x0 / rng.uniform(3, 6)}
        line |= {"c1_nf_per_km": c1_nf, "c0_nf_per_km": c1_nf * rng.uniform(0.55, 0.75)}
    else:
        hz = float(rng.choice([50, 60]))
    rated_a, terminals = int(rng.choice([1, 5])), {}
    primary_a = float(rng.choice([1200, 2000, 3000, 4000]))
    for end in "SR":
        terminals[end] = {"sir": between(0.1, 5), "ct_ratio": primary_a / rated_a}
        terminals[end]["vt_ratio"] = round(kv * 1e3 / (110 if hz == 50 else 115))
        terminals[end]["bus_capacitance_nf"] = between(3, 30)
    scheme = {"kind": str(rng.choice(["pott", "blocking", "none"], p=[0.5, 0.35, 0.15]))}
    relay = {"scheme": scheme | {"single_pole": bool(rng.random() < 0.5)}}
    relay["scheme"]["transfer_trip"] = bool(rng.random() < 0.25)
    system = {"voltage_kv": kv, "frequency_hz": hz, "load_angle_deg": rng.uniform(-15, 20)}
    return Case.model_validate(
        {"system": system, "line": line, "terminal": terminals, "relay": {"S": relay, "R": relay}}
    )


def commission(
    case: Case, bench: str, seed: int, whole: bool = True, **wrong: Any
) -> SequenceResult:
    """One run, stored and thrown away. Unless `whole`, it stops at the first step that fails."""
    with (
        tempfile.TemporaryDirectory() as folder,
        open_bench(bench, results=folder, seed=seed % 4, **wrong) as opened,
    ):

        def watch(step: StepResult) -> None:
            if step.failures and not whole:
                opened.stop()

        return run_sequence(load_sequence("commissioning"), opened, case=case, on_step=watch)


def mistakes(case: Case, end: str, turn: int) -> Iterator[tuple[str, str, dict[str, Any]]]:
    """Each kind of wrong setting, its name, and the relay's settings. `turn` picks high or low."""
    meant = settings_for(case.nameplate, end)
    results = [name for element in active_elements(meant) for name in ELEMENTS[element]]
    for name in [*results, "TD67", *["KEY", "RX"] * (meant.scheme.kind != "none")]:
        yield "element disabled", name, {"disabled": [name]}
    delays = DELAYS if meant.scheme.kind != "none" else (*DELAYS[:2], DELAYS[3])
    kinds = [("mho reach 8% off", MHO, (1.08, 0.92)), ("TD21 reach 20% long", TD21, (1.2, 1.2))]
    kinds += [("pickup off by two", PICKUPS, (2, 0.5)), ("delay 20% off", delays, (1.2, 0.8))]
    for kind, keys, factors in kinds:
        for k, key in enumerate(keys):
            factor = factors[(turn + k) % 2]
            yield kind, f"{key} x {factor}", {key: meant.value(key) * factor}
    if meant.scheme.kind == "blocking":
        factor, usual_ms = (1.2, 0.8)[turn % 2], 4.1 + (meant.channel.delay_us or 0) / 1e3
        yield (
            "delay 20% off",
            f"coordination x {factor}",
            {"scheme.coordination_ms": factor * usual_ms},
        )


def named(result: SequenceResult, defect: str, end: str) -> bool:
    """One message, with this cause and no other, and at this end."""
    if result.exit_status != 1 or len(result.failures) != 1:
        return False
    message = result.failures[0]
    causes = [name for name, words in CAUSES.items() if words in message.lower()]
    return causes == [defect] and set(re.findall(r"\b[SR]\b", message)) == {end}


def main() -> None:
    """Print every miss as it comes, and then the counts."""
    parser = argparse.ArgumentParser(description=__doc__.partition("\n")[0])
    parser.add_argument("study", choices=["healthy", "defects", "settings"])
    parser.add_argument("--lines", type=int, default=20)
    parser.add_argument("--first", type=int, default=1000, help="the first line's seed")
    parser.add_argument("--bench", default="model")
    parser.add_argument("--case", type=Path, nargs="+", help="these lines instead")
    parser.add_argument("--every", type=int, default=1, help="plant only one mistake in so many")
    parser.add_argument("--minutes", type=float, default=math.inf, help="start no line after this")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    seeds = range(options.first, options.first + len(options.case or range(options.lines)))
    cases = map(load_case, options.case) if options.case else map(random_line, seeds)
    tried, good, gaps = Counter[str](), Counter[str](), Counter[str]()
    began_s, runs = time.process_time(), 0
    deadline_s, last = time.monotonic() + 60 * options.minutes, seeds[0]

    def count(kind: str, right: bool, what: str, result: SequenceResult) -> None:
        tried[kind] += 1
        good[kind] += right
        if not right:
            print(f"{what}: not {kind}: {result.headline} {result.failures}", flush=True)

    for seed, case in zip(seeds, cases, strict=True):
        if time.monotonic() > deadline_s:
            break
        last = seed
        if options.study == "healthy":
            result = commission(case, options.bench, seed)
            count(
                "free of false alarms",
                result.exit_status in (0, 2) and not result.problem,
                f"line {seed}",
                result,
            )
            count("passed outright", result.passed, f"line {seed}", result)
            runs += 1
            gaps.update(
                {f"{step.name}: {gap.kind}" for step in result.steps for gap in step.untested}
            )
        elif options.study == "defects":
            for k, defect in enumerate(CAUSES):
                end = "SR"[(seed + k) % 2]
                result = commission(case, options.bench, seed, defects=[f"{defect}:{end}"])
                count(
                    f"named: {defect}", named(result, defect, end), f"line {seed} at {end}", result
                )
                runs += 1
        else:
            end = "SR"[seed % 2]
            for kind, name, values in list(mistakes(case, end, seed // 2))[
                seed % options.every :: options.every
            ]:
                held = {end: RelaySettings().with_values(values)}
                result = commission(case, options.bench, seed, False, relay_settings=held)
                count(
                    f"caught: {kind}",
                    any(step.failures for step in result.steps),
                    f"line {seed}, {name} at {end}",
                    result,
                )
                runs += 1
    print(f"\nOn {options.bench}, lines {seeds[0]} to {last}:")
    for kind, number in tried.items():
        print(f"  {kind}: {good[kind]} of {number}")
    for gap, number in gaps.most_common():
        print(f"  on {number} lines, wholly or in part, {gap}")
    print(f"  {(time.process_time() - began_s) / runs:.1f} s of CPU per run")


if __name__ == "__main__":
    main()
