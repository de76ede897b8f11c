"""The solver's speed against ngspice and DPsim: 50 ms at 1 us on 12 channels, solved and sampled.

    python benchmarks/solver.py [--rounds 9] [--reference ../shared/reference]

Needs ngspice on the PATH, and `pip install dpsim` for the second peer. The contenders take turns,
and each keeps its median processor time. The exit status is 1 if a target is missed.
"""

import argparse
import contextlib
import importlib.util
import itertools
import os
import statistics
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections import defaultdict
from functools import partial
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))

import numpy as np  # noqa: E402
from support.network_helpers import TYPES, error, increments, reference, reference_error  # noqa: E402
from support.network_spice import OMEGA, fault, plain_line, system_case  # noqa: E402

from hiltest.network import solve  # noqa: E402


def clock():
    """Processor seconds, with ngspice's. Windows does not count a child's, so it gets wall time."""
    if os.name == "nt":
        return time.perf_counter()
    import resource

    children = resource.getrusage(resource.RUSAGE_CHILDREN)
    return time.process_time() + children.ru_utime + children.ru_stime


def forget():
    """Empty every cache of the solver."""
    for name, module in list(sys.modules.items()):
        if name.startswith("hiltest.network"):
            for value in vars(module).values():
                if hasattr(value, "cache_clear"):
                    value.cache_clear()


def ours(cases, *, sampled=True):
    """Seconds per case, starting from nothing."""
    forget()
    began = clock()
    for case in cases:
        stimulus = solve(case)
        for wave in stimulus.ends.values() if sampled else ():
            wave.sample(0, 1e6, round(stimulus.stop_s * 1e6))
    return (clock() - began) / len(cases)


def ngspice(deck):
    began = clock()
    subprocess.run(["ngspice", "-n", "-b", "-r", "out.raw", deck], capture_output=True, check=True)
    return clock() - began


def metal_oxide(kind):
    """A case, its ngspice deck at the longest step that agrees within 1%, and the difference."""
    values = {"fault": [fault("AG", 0.3, 1)]}
    if kind == "varistor":
        law = {"kv": 70, "ka": 10, "exponent": 30}
        case, deck = system_case(
            values | {"series_capacitor": [{"reactance_ohm": 20, "varistor": law}]}, 50
        )
        deck.each("sl", "y", C=1 / (20 * OMEGA))
        deck.varistor("sl", "y", **law)
        plain_line(deck, start="y")
    else:
        law = {"kv": 800, "ka": 10, "exponent": 25}
        case, deck = system_case(values | {f"terminal.{end}.arrester": law for end in "SR"}, 50)
        deck.varistor("sl", **law)
        deck.varistor("rl", **law)
        plain_line(deck)
    deck.switch("fa", "0", 0, ohms=1)
    stimulus, folder = solve(case), Path(kind)
    folder.mkdir()
    probes = [f"{probe}{p})" for probe in ("v(sl", "i(vcts", "v(rl", "i(vctr") for p in "abc"]
    for step_us in (1, 0.7, 0.5, 0.35, 0.25, 0.18):
        rows = deck.solve(folder, probes, stimulus.ends["S"].prefault[0], 50_000, step_us / 1e6)[1]
        difference = error(increments(stimulus, 0, 50_000), rows)
        print(f"{kind}: ngspice at steps of {step_us} us differs by {difference:.2%}")
        if difference < 0.01:
            break
    return case, folder / "deck.cir", difference


def reclosing_megabytes(case):
    """The peak of the arrays for a three-pole cycle with 5 s of dead time, onto the fault."""
    steps = [
        {"device": f"breaker-{end}", "action": action, "time_ms": time_ms}
        for end in "SR"
        for action, time_ms in (("open", 32), ("close", 5040), ("open", 5072))
    ]
    cycle = case.with_values({"switching": steps, "record.fault_ms": 5140})
    return megabytes(cycle)


def megabytes(case):
    forget()
    tracemalloc.start()
    solve(case)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def dpsim(case):
    """DPsim at its fastest: recording nothing, and with a line that has no ground mode."""
    import dpsimpy

    ph3, eye, omega = dpsimpy.emt.ph3, np.eye(3), 2 * np.pi * case.system.frequency_hz
    line, ground = case.line, dpsimpy.emt.SimNode.gnd
    began = clock()
    nodes, parts = [], []

    def node():
        nodes.append(dpsimpy.emt.SimNode(f"n{len(nodes)}", dpsimpy.PhaseType.ABC))
        return nodes[-1]

    def add(kind, between, *values):
        parts.append(kind(f"p{len(parts)}"))
        parts[-1].set_parameters(*values)
        parts[-1].connect(between)
        return parts[-1]

    fault, location = node(), case.fault[0].location_pu
    for end, share, lag in (("S", location, 0), ("R", 1 - location, case.system.load_angle_deg)):
        emf, middle, bus = node(), node(), node()
        angles = np.radians(np.array([[0], [-120], [120]]) - lag)
        volts = case.system.voltage_kv * 1e3 * np.exp(1j * angles)
        km = case.terminal[end].sir * line.length_km
        add(ph3.VoltageSource, [ground, emf], volts, case.system.frequency_hz)
        add(ph3.Resistor, [emf, middle], eye * km * line.r1_ohm_per_km)
        add(ph3.Inductor, [middle, bus], eye * km * line.x1_ohm_per_km / omega)
        add(ph3.Capacitor, [bus, ground], eye * case.terminal[end].bus_capacitance_nf * 1e-9)
        span = dpsimpy.signal.DecouplingLineEMT_Ph3(f"line{end}")
        per_km = (line.r1_ohm_per_km, line.x1_ohm_per_km / omega, line.c1_nf_per_km * 1e-9)
        span.set_parameters(bus, fault, *(eye * x * share * line.length_km for x in per_km))
        parts += [span, *span.get_line_components()]
    switch = add(ph3.Switch, [fault, ground], eye * 1e9, np.diag([0.01, 1e9, 1e9]), False)
    run = dpsimpy.Simulation("speed", dpsimpy.LogLevel.off)
    run.set_system(dpsimpy.SystemTopology(case.system.frequency_hz, nodes, parts))
    run.set_domain(dpsimpy.Domain.EMT)
    run.set_direct_solver_implementation(dpsimpy.DirectLinearSolverImpl.KLU)
    run.do_split_subnets(False)
    run.set_time_step(1e-6)
    run.set_final_time(0.05)
    run.add_event(dpsimpy.event.SwitchEvent3Ph(0.0208, switch, True))
    run.run()
    elapsed = clock() - began
    volts = np.abs(fault.attr("v").get()).ravel()
    if not volts[0] < 1e3 < volts[1:].max() < 1e7:
        raise RuntimeError(f"DPsim did not solve the fault: {volts} V")
    return elapsed


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--rounds", type=int, default=9)
    parser.add_argument("--reference", type=Path, default=ROOT.parent / "shared" / "reference")
    options = parser.parse_args()
    folder = options.reference.resolve()
    cases = [reference(folder, number) for number in (1, 2, 3, 4)]
    errors = [reference_error(solve(case, primary=True), rows) for case, _, rows in cases]

    case = cases[0][0]
    tower = case.with_values({"line": {"tower": "500kV", "length_km": 161}})
    long = case.with_values({"record.fault_ms": 500, "record.wideband_ms": 500})

    def sweep(base):
        return [
            base.with_values({"type": kind, "resistance_ohm": ohms, "point_on_wave_deg": angle})
            for kind, ohms, angle in itertools.product(TYPES, (0.01, 25), (30, 90, 150))
        ]

    untransposed = tower.with_values({"line.transposed": False})
    work = {
        "one new case": [case],
        "one new case, tower": [tower],
        "one new case, untransposed": [untransposed],
        "per case in a sweep": sweep(case),
        "per case in a sweep, tower": sweep(tower),
        "500 ms, all at 1 MHz": [long],
    }
    peers = {"ngspice": partial(ngspice, folder / "speed.cir")}
    if importlib.util.find_spec("dpsimpy"):
        peers["DPsim"] = partial(dpsim, case)
    else:
        print("DPsim is not installed, so ngspice is the only peer.")
    linear_peers, differences, times = list(peers), [], defaultdict(list)
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for kind in ("varistor", "arrester"):
            nonlinear, deck, difference = metal_oxide(kind)
            differences.append(difference)
            work[kind], peers[f"ngspice, {kind}"] = [nonlinear], partial(ngspice, deck)
        for _ in range(options.rounds):
            for name, peer in peers.items():
                times[name].append(peer())
            for label, batch in work.items():
                times[label].append(ours(batch, sampled=len(batch) == 1))
    median = {name: statistics.median(values) for name, values in times.items()}
    for name, seconds in median.items():
        print(f"{name:28}{seconds * 1e3:9.2f} ms")
    peer = min(median[name] for name in linear_peers)
    one, one_tower, in_phases, swept, swept_tower, wide, *_ = (median[label] for label in work)
    checks = [
        ("worst error against the reference, %", 100 * max(errors), "<=", 0.5),
        ("worst difference, metal oxide, %", 100 * max(differences), "<=", 1),
        ("ngspice over one new case", median["ngspice"] / one, ">=", 80),
        ("faster peer over a case in a sweep", peer / swept, ">=", 200),
        ("tower over constant line, new case", one_tower / one, "<=", 2),
        ("tower over constant line, sweep", swept_tower / swept, "<=", 2),
        ("untransposed over transposed tower", in_phases / one_tower, "<=", 4),
        *(
            (f"ngspice over the {kind} case", median[f"ngspice, {kind}"] / median[kind], ">=", 10)
            for kind in ("varistor", "arrester")
        ),
        ("500 ms over 50 ms", wide / one, "<=", 12),
        ("peak arrays for 500 ms, MB", megabytes(long), "<=", 500),
        ("5 s of dead time, MB", reclosing_megabytes(tower), "<=", 500),
        ("the same, untransposed, MB", reclosing_megabytes(untransposed), "<=", 500),
    ]
    missed = 0
    for label, value, sign, target in checks:
        met = value <= target if sign == "<=" else value >= target
        missed += not met
        print(f"{label:38}{value:8.2f}  {sign} {target:<5}{'met' if met else 'MISSED'}")
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
