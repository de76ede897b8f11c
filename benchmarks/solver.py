"""The solver's speed against ngspice and DPsim: reference case 1, 50 ms at 1 us, 12 channels.

    python benchmarks/solver.py [--rounds 9] [--reference ../shared/reference]

Needs ngspice on the PATH, and `pip install dpsim` for the second peer. The contenders take turns,
and each keeps its best processor time. The exit status is 1 if a target is missed.
"""

import argparse
import contextlib
import importlib.util
import itertools
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
ROOT = Path(__file__).resolve().parents[1]
sys.path.insert(0, str(ROOT / "tests"))

import numpy as np  # noqa: E402
from support.network_helpers import TYPES, reference, reference_error  # noqa: E402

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


def ours(cases):
    """Seconds per case, starting from nothing."""
    forget()
    began = clock()
    for case in cases:
        solve(case)
    return (clock() - began) / len(cases)


def ngspice(deck):
    began = clock()
    subprocess.run(["ngspice", "-n", "-b", "-r", "out.raw", deck], capture_output=True, check=True)
    return clock() - began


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

    work = {
        "one new case": [case],
        "per case in a sweep": sweep(case),
        "one new case, tower": [tower],
        "per case in a sweep, tower": sweep(tower),
        "500 ms, all at 1 MHz": [long],
        "per case, only ohms change": [
            case.with_values({"resistance_ohm": ohms}) for ohms in range(1, 41)
        ],
        "500 ms, slow tail": [case.with_values({"record.fault_ms": 500})],
    }
    peers = {"ngspice": lambda: ngspice(folder / "speed.cir")}
    if importlib.util.find_spec("dpsimpy"):
        peers["DPsim"] = lambda: dpsim(case)
    else:
        print("DPsim is not installed, so ngspice is the only peer.")
    best = dict.fromkeys([*peers, *work], float("inf"))
    with tempfile.TemporaryDirectory() as scratch, contextlib.chdir(scratch):
        for _ in range(options.rounds):
            for name, peer in peers.items():
                best[name] = min(best[name], peer())
                for label, batch in work.items():
                    best[label] = min(best[label], ours(batch))
    forget()
    tracemalloc.start()
    solve(long)
    megabytes = tracemalloc.get_traced_memory()[1] / 1e6
    tracemalloc.stop()

    peer = min(best[name] for name in peers)
    for name, seconds in best.items():
        print(f"{name:28}{seconds * 1e3:9.2f} ms")
    one, swept, one_tower, swept_tower, wide, *_ = (best[label] for label in work)
    checks = [
        ("worst error against the reference, %", 100 * max(errors), "<=", 0.5),
        ("faster peer over one new case", peer / one, ">=", 50),
        ("faster peer over a case in a sweep", peer / swept, ">=", 200),
        ("tower over constant line, new case", one_tower / one, "<=", 2),
        ("tower over constant line, sweep", swept_tower / swept, "<=", 2),
        ("500 ms over 50 ms", wide / one, "<=", 12),
        ("peak arrays for 500 ms, MB", megabytes, "<=", 500),
    ]
    missed = 0
    for label, value, sign, target in checks:
        met = value <= target if sign == "<=" else value >= target
        missed += not met
        print(f"{label:38}{value:8.2f}  {sign} {target:<5}{'met' if met else 'MISSED'}")
    return int(missed > 0)


if __name__ == "__main__":
    sys.exit(main())
