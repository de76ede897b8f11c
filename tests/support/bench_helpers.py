"""Small benches and short cases, so that a test shot takes a fraction of a second."""

import subprocess
import sys
import time
from contextlib import contextmanager

from hiltest.bench.setup import Setup
from hiltest.bench.wired import WiredBench
from hiltest.network import example_case
from hiltest.sim.bench import SimulatedBench
from hiltest.sim.layouts import layout

STOPWATCH_US = 1234.5
_calibrated = {}


def short_case(**values):
    return example_case().with_values({"record": {"prefault_ms": 30, "fault_ms": 8}, **values})


def small_table(kind="sim"):
    """A built-in bench cut down to IA of each relay, on one generator."""
    table = layout(kind, contacts=["TRIP"]).model_dump(exclude_none=True)
    for number, relay in enumerate(table["relay"].values(), 1):
        relay["input"] = {"IA": relay["input"]["IA"] | {"fast": f"awg1:{number}"}}
        del relay["link"]
    used = ("ao", "cmc", "monitor", "contacts", "awg1", "settings")
    table["instrument"] = {n: t for n, t in table["instrument"].items() if n in used}
    return table


@contextmanager
def small_bench(table=None, seed=1, calibrate=True, circuits=None, deskewed=True, **options):
    """(simulated side, controller), with stopwatch relays."""
    setup = Setup.model_validate(table or small_table())
    with (
        SimulatedBench(
            setup, seed, stopwatch_us=STOPWATCH_US, circuits=circuits, deskewed=deskewed
        ) as simulated,
        WiredBench(simulated.setup, **{"yes": True, **options}) as bench,
    ):
        if calibrate and (circuits or options):
            bench.calibrate()
        elif calibrate:
            calibrate_once(simulated, bench, (setup.model_dump_json(), seed, deskewed))
        yield simulated, bench


def calibrate_once(simulated, bench, key):
    """Like benches share a calibration. Noise follows the count of firings, so that is kept too."""
    if key not in _calibrated:
        bench.calibrate()
        _calibrated[key] = bench.calibration, simulated.world._firings
    bench.calibration, simulated.world._firings = _calibrated[key]


def start(*words, **options):
    """A hiltest command in a process of its own."""
    command = [sys.executable, "-m", "hiltest", *map(str, words)]
    pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    return subprocess.Popen(command, text=True, **{**pipes, **options})


def until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.005)
