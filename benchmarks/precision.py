"""The bench's precision at the relay terminals, judged against the simulator's hidden truth.

    python benchmarks/precision.py [--seeds 20] [--first-seed 101] [--kind sim] [--uncalibrated]
        [--current-circuit FILE] [--voltage-circuit FILE]

Each seed is another bench, and moves every part of a given circuit by up to 15%. It fires faults
and steps at the stopwatch relay. The measures here use only the true terminal signals, and none
of the product's own measuring code. The exit status is 1 if a target is missed.
"""

import argparse
import re
import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np

from hiltest import solve
from hiltest.bench.setup import Setup
from hiltest.bench.steps import line_steps, step_stimulus
from hiltest.bench.wired import WiredBench
from hiltest.network import example_case
from hiltest.sim.bench import SimulatedBench
from hiltest.sim.layouts import layout
from hiltest.sim.netlist import load_network

FINE_HZ = 100e6
MOVED = 0.15
WAYS = ("calibrated", "uncalibrated", "uncalibrated, no monitors")
TARGETS = {
    "arrival difference error, ns": 10,
    "operating-time error, µs": 0.25,
    "step rise time, µs": 2,
    "first wave amplitude error, %": 2,
    "incremental waveform error, % RMS": 2,
    "movement before the first wave, %": 2,
}


def true_increment(wave, frequency_hz, inception_s, start_s, rate_hz, count):
    """The terminals less the sinusoid fitted to two cycles of their own pre-fault."""

    def basis(t):
        angle = 2 * np.pi * frequency_hz * t
        return np.stack([np.sin(angle), np.cos(angle)])

    before = wave.excerpt(inception_s - 3e-3 - 2 / frequency_hz, inception_s - 3e-3, 10e3)
    fit = np.linalg.lstsq(basis(before.time_s).T, before.values.T)[0]
    t = inception_s + start_s + np.arange(count) / rate_hz
    return wave.sample(t[0], rate_hz, count) - fit.T @ basis(t)


def crossing_s(values, level):
    """When `values`, sampled at FINE_HZ, first passes `level` of its peak."""
    share = values / values[np.abs(values).argmax()]
    k = int(np.argmax(share >= level))
    return (k - (share[k] - level) / (share[k] - share[k - 1])) / FINE_HZ


def planned(wave, start_s, count):
    """The wanted increment at FINE_HZ. Sinc interpolation is exact for the solver's samples."""
    if wave.rate_hz > 1e6:
        return wave.increment(start_s, FINE_HZ, count)
    first_s = round(start_s * 1e6 - 200) / 1e6
    coarse = wave.increment(first_s, 1e6, 430)
    offset_us = (start_s - first_s + np.arange(count) / FINE_HZ)[:, None] * 1e6 - np.arange(430)
    return coarse @ (np.sinc(offset_us) * np.exp(-((offset_us / 40) ** 2))).T


def judge(stimulus, shot, truth, trigger_s, stopwatch_us, sampled):
    """One shot's errors, by the names in TARGETS, and how many relays were inside their bound."""
    inception_s = truth.edge_s - trigger_s
    errors = {name: [] for name in TARGETS}
    late_s, inside = {}, 0
    for end, wanted in stimulus.ends.items():
        arrival_s, got = stimulus.arrival_s[end], truth.terminals[end]

        def true(*grid, got=got, hz=wanted.frequency_hz):
            return true_increment(got, hz, inception_s, *grid)

        grid = (arrival_s - 8e-6, FINE_HZ, 2000)
        plan = planned(wanted, grid[0], grid[2])
        row = 3 + int(np.abs(plan[3:]).max(axis=1).argmax())
        front, height = true(*grid)[row], np.abs(plan[row]).max()
        late_s[end] = crossing_s(front, 0.5) - crossing_s(plan[row], 0.5)
        errors["first wave amplitude error, %"].append(100 * abs(np.abs(front).max() / height - 1))
        early = true(arrival_s - 2e-3, 10e6, 19970)[row]
        errors["movement before the first wave, %"].append(100 * np.abs(early).max() / height)
        if stimulus.description["kind"] == "steps":
            rise_s = crossing_s(front, 0.9) - crossing_s(front, 0.1)
            errors["step rise time, µs"].append(1e6 * rise_s)
        elif sampled:
            want = wanted.increment(0.0, 1e6, 19000)
            miss = true(0.0, 1e6, 19000) - want
            errors["incremental waveform error, % RMS"] += [
                100 * np.linalg.norm(miss[k]) / np.linalg.norm(want[k])
                for k in (slice(0, 3), slice(3, 6))
            ]
        relay = shot.relays[end]
        errors["operating-time error, µs"].append(abs(relay.operate_us - stopwatch_us))
        inside += abs(relay.operate_us - stopwatch_us) <= relay.uncertainty_us
    errors["arrival difference error, ns"].append(1e9 * abs(late_s["R"] - late_s["S"]))
    return errors, inside


def without_monitors(setup):
    """The same bench with its monitors unplugged, so that arrivals are the programmed ones."""
    table = setup.model_dump()
    del table["instrument"]["monitor"]
    for relay in table["relay"].values():
        for given in relay["input"].values():
            given["monitor"] = None
    return Setup.model_validate(table)


def moved(netlist, rng):
    """The circuit with each resistor, inductor and capacitor off its value."""

    def move(card):
        return f"{card[1]}{float(card[2]) * rng.uniform(1 - MOVED, 1 + MOVED):.5g}"

    text = re.sub(
        r"(?im)^([RLC]\S*\s+\S+\s+\S+\s+)([\d.]+)", move, Path(netlist).read_text("utf-8")
    )
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "moved.cir").write_text(text, "utf-8")
        return load_network(Path(folder, "moved.cir"))


def study(kind, seeds, ways=WAYS[:1], netlists=None):
    """For each way of running: every error by name, and the share inside the uncertainty."""
    errors = {way: {name: [] for name in TARGETS} for way in ways}
    inside = {way: [] for way in ways}
    for seed in seeds:
        rng = np.random.default_rng(seed)
        stopwatch_us = float(rng.uniform(100, 5000))
        stimuli = [
            solve(
                example_case().with_values(
                    {
                        "type": fault,
                        "location_pu": round(float(rng.uniform(0.1, 0.9)), 4),
                        "point_on_wave_deg": round(float(rng.uniform(45, 135)), 1),
                        "record": {"prefault_ms": 100, "fault_ms": 25},
                    }
                )
            )
            for fault in ("AG", "BC")
        ]
        waves = line_steps(547.3, float(rng.uniform(0, 1)), phases="ABC"[seed % 3], voltage_v=20)
        stimuli.append(step_stimulus(waves, voltage_v=66.4, load_a=1, prefault_ms=100))
        circuits = {unit: moved(file, rng) for unit, file in (netlists or {}).items() if file}
        with SimulatedBench(
            layout(kind), seed, stopwatch_us=stopwatch_us, circuits=circuits
        ) as simulated:
            truths = []
            simulated.world.on_firing = truths.append
            for way in ways:
                setup = without_monitors(simulated.setup) if "no m" in way else simulated.setup
                with WiredBench(setup, yes=True) as bench:
                    if way == "calibrated":
                        bench.calibrate()
                    for stimulus in stimuli:
                        prepared = bench.prepare(stimulus)
                        shot = bench.fire(prepared)
                        trigger_s = prepared.programs.trigger_s
                        found, within = judge(
                            stimulus, shot, truths.pop(), trigger_s, stopwatch_us, kind == "sim"
                        )
                        inside[way].append(within / 2)
                        for name, values in found.items():
                            errors[way][name] += values
    return errors, {way: 100 * float(np.mean(shares)) for way, shares in inside.items()}


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--seeds", type=int, default=20)
    parser.add_argument("--kind", default="sim", choices=("sim", "sim-cmc"))
    parser.add_argument("--first-seed", type=int, default=101)
    parser.add_argument("--uncalibrated", action="store_true", help="also without calibration")
    parser.add_argument("--current-circuit")
    parser.add_argument("--voltage-circuit")
    options = parser.parse_args()
    warnings.simplefilter("ignore")
    seeds = range(options.first_seed, options.first_seed + options.seeds)
    netlists = {"A": options.current_circuit, "V": options.voltage_circuit}
    errors, inside = study(
        options.kind, seeds, WAYS if options.uncalibrated else WAYS[:1], netlists
    )
    print(f"| Worst of {options.seeds} seeds on {options.kind} | Target | {' | '.join(errors)} |")
    print("|---" * (2 + len(errors)) + "|")
    worst = {n: [max(e[n]) for e in errors.values()] for n in TARGETS if errors["calibrated"][n]}
    for name, values in worst.items():
        print(f"| {name} | {TARGETS[name]} | {' | '.join(f'{x:.3g}' for x in values)} |")
    shares = " | ".join(f"{share:.3g}" for share in inside.values())
    print(f"| times inside their uncertainty, % | 95 | {shares} |")
    met = inside["calibrated"] >= 95 and all(x[0] <= TARGETS[name] for name, x in worst.items())
    return 0 if met else 1


if __name__ == "__main__":
    sys.exit(main())
