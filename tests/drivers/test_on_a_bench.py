"""The drivers that the built-in benches do not use, each in a whole shot."""

import pytest

from hiltest.bench.setup import Setup
from hiltest.bench.steps import Step, step_stimulus
from hiltest.bench.wired import WiredBench
from hiltest.network import example_case
from hiltest.sim.bench import SimulatedBench
from hiltest.sim.layouts import layout

pytestmark = pytest.mark.filterwarnings("ignore::hiltest.errors.HiltestWarning")

STOPWATCH_US = 1500.0
STEPS = [Step(end=end, input="IA", amplitude=3, time_us=us) for end, us in (("S", 0), ("R", 200))]


def test_a_tektronix_generator_plays_the_waves():
    setup = layout("sim", contacts=["TRIP"]).model_dump()
    for channel, relay in enumerate(setup["relay"].values(), 1):
        relay["input"] = {"IA": relay["input"]["IA"] | {"fast": f"awg1:{channel}"}}
    for number in range(2, 7):
        del setup["instrument"][f"awg{number}"]
    setup["instrument"]["awg1"]["driver"] = "tektronix-afg31000"
    with (
        SimulatedBench(Setup.model_validate(setup), stopwatch_us=STOPWATCH_US) as sim,
        WiredBench(sim.setup, yes=True) as bench,
    ):
        bench.calibrate()
        shot = bench.fire(step_stimulus(STEPS, prefault_ms=20))
    assert abs(shot.alignment_error_ns) < 10
    for relay in shot.relays.values():
        assert relay.operate_us == pytest.approx(STOPWATCH_US, abs=0.5)


@pytest.mark.parametrize("export", ["comtrade", "states"])
def test_an_external_source_trips_the_relays_with_its_export(export, tmp_path):
    setup = layout("sim-cmc", contacts=["TRIP"]).model_dump()
    for end, relay in setup["relay"].items():
        for name, ports in relay["input"].items():
            ports.update(slow=f"set:{end}.{name}", fast=None)
    kept = ("monitor", "contacts", "settings", "relay-S", "relay-R")
    setup["instrument"] = {name: setup["instrument"][name] for name in kept}
    options = {"timing_uncertainty_us": 400, "format": export, "rate_hz": 10e3}
    setup["instrument"]["set"] = {"driver": "external", "timeout_s": 10, **options}
    with (
        SimulatedBench(Setup.model_validate(setup)) as sim,
        WiredBench(sim.setup, tmp_path / "bench.toml", yes=True) as bench,
    ):
        shot = bench.fire(example_case())
        assert not sim.live()
        assert bench.links["S"].summary().fault_type == "AG"
    for relay in shot.relays.values():
        assert relay.tripped and relay.arrival_source == "programmed"
        assert relay.operate_us > relay.uncertainty_us > 390
