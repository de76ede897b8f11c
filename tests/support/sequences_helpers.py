"""Lines, diagnoses and small sequences for the tests of the runner and the shipped sequences."""

import re
import textwrap
from contextlib import contextmanager

from hiltest import open_bench
from hiltest.bench.setup import Setup
from hiltest.bench.wired import WiredBench
from hiltest.network import example_case
from hiltest.results import Results
from hiltest.sequence import load_sequence, run_sequence
from hiltest.sim.bench import SimulatedBench
from hiltest.sim.layouts import layout

# What the message for each defect must say. It may say none of the others.
CAUSES = {
    "swapped-phases": "swapped phases",
    "reversed-ct": "reversed ct",
    "wrong-ratio": "ratio",
    "wrong-travel-time": "travel time",
    "slow-contact": "slow trip contact",
    "dead-wave-channel": "dead wave channel",
    "long-channel": "long channel",
}
_CONSTANTS = ("r1_ohm", "x1_ohm", "c1_nf", "r0_ohm", "x0_ohm", "c0_nf")


def _line(kv, hz, km, sir, ct_ratio, vt_ratio, more=()):
    values = {"system.voltage_kv": kv, "system.frequency_hz": hz, "line.length_km": km}
    for end in "SR":
        for key, value in (("sir", sir), ("ct_ratio", ct_ratio), ("vt_ratio", vt_ratio)):
            values[f"terminal.{end}.{key}"] = value
    return example_case().with_values(values | dict(more))


_TOWER = {f"line.{key}_per_km": None for key in _CONSTANTS} | {"line.tower": "auto"}
_UNEVEN = {
    "terminal.S.adjacent": [{"length_km": 80, "sir": 1}],
    "terminal.R.sir": 2,
    "terminal.R.ct_ratio": 400,
    "terminal.R.ccvt": {},
    "system.load_angle_deg": -15,
}
LINES = {
    "long 50 Hz": _line(400, 50, 300, 0.3, 400, 3636),
    "medium": _line(230, 60, 60, 1.5, 240, 2000),
    "short and weak": _line(132, 50, 25, 4, 200, 1200, {"system.load_angle_deg": 5}),
    "tower": _line(345, 60, 200, 1, 400, 3000, _TOWER),
    "uneven": _line(500, 60, 161, 0.2, 600, 4500, _UNEVEN),
    "1 A CT": _line(500, 60, 161, 0.5, 2000, 4500),
    "no load": _line(500, 60, 161, 1.4, 600, 4500, {"system.load_angle_deg": 0}),
    "compensated": _line(
        500, 60, 161, 0.5, 600, 4500, {"series_capacitor": [{"reactance_ohm": 20}]}
    ),
}


def run(
    name, folder, bench="model", *, defect=None, settings=None, seed=0, parameters=None, **more
):
    """One run of a sequence on a built-in bench."""
    defects = [defect] if defect else []
    sequence = load_sequence(name, more.pop("limits", None), parameters)
    options = {"defects": defects, "relay_settings": settings, "ends": more.pop("ends", None)}
    with open_bench(bench, results=folder, seed=seed, **options) as opened:
        return run_sequence(sequence, opened, **more)


def assert_diagnosed(result, defect):
    """One message, with this cause and this end, and with no other of either."""
    name, end = defect.split(":")[:2]
    assert result.exit_status == 1
    [message] = result.failures
    assert [cause for cause in CAUSES if CAUSES[cause] in message.lower()] == [name], message
    assert f"end {end}" in message
    assert set(re.findall(r"\b[SR]\b", message)) == {end}, message


def write_sequence(folder, code, limits=None, name="mine"):
    """A user's file, and its limits beside it."""
    path = folder / f"{name}.py"
    path.write_text(
        f'"""My test."""\nfrom hiltest.sequence import step\n{textwrap.dedent(code)}', "utf-8"
    )
    if limits is not None:
        path.with_suffix(".limits.toml").write_text(textwrap.dedent(limits), "utf-8")
    return path


@contextmanager
def rewired(folder, change, calibrated=True):
    """The `sim` bench after `change(bench file as a dict)`; yields it and the simulator."""
    tables = layout("sim").model_dump(exclude_none=True)
    change(tables)
    with (
        SimulatedBench(Setup.model_validate(tables), 0) as simulator,
        WiredBench(simulator.setup, yes=True) as bench,
        Results(folder) as results,
    ):
        if calibrated:
            bench.calibrate()
        bench.store = results
        yield bench, simulator
