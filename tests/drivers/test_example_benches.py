"""Each example bench file does, on emulators, what its heading says that it serves."""

import re
import shlex
from contextlib import ExitStack, contextmanager
from importlib.resources import files
from pathlib import Path

import pytest

from hiltest.bench.calibration.file import calibration_path
from hiltest.bench.setup import Setup, load_setup
from hiltest.bench.wired import WiredBench
from hiltest.files import save_toml
from hiltest.plugins import installed
from hiltest.sequence import load_sequence
from hiltest.sim.bench import SimulatedBench
from hiltest.sim.layouts import layout

EXAMPLES = Path(str(files("hiltest_sequences.examples")))
BENCHES = sorted((EXAMPLES / "benches").glob("*.toml"))


def claims():
    """The first of each file is in the default run."""
    for file in BENCHES:
        for number, line in enumerate(re.findall(r"(?m)^#   hiltest (.*)", file.read_text())):
            marks = [pytest.mark.study] if number else []
            yield pytest.param(file, shlex.split(line), id=f"{file.stem} {line}", marks=marks)


def with_monitors(table):
    """The same bench as it stood in the laboratory, where it was calibrated."""
    lab = layout("sim-cmc").model_dump()
    table["instrument"]["monitor"] = lab["instrument"]["monitor"]
    for name, path in table["path"].items():
        path["monitor_gain"] = lab["path"][name]["monitor_gain"]
    for end, relay in table["relay"].items():
        for name, wired in relay["input"].items():
            wired["monitor"] = lab["relay"][end]["input"][name]["monitor"]
    return table


@contextmanager
def emulated(table):
    for instrument in table["instrument"].values():
        instrument.pop("visa_library", None)
        instrument["timeout_s"] = 20
    with SimulatedBench(Setup.model_validate(table), 4, stopwatch_us=900) as simulated:
        yield simulated


@pytest.fixture(scope="module")
def served(tmp_path_factory):
    made = {}

    def serve(example):
        if example not in made:
            file = made[example] = tmp_path_factory.mktemp("bench") / example.name
            setup = load_setup(example)
            table = setup.model_dump()
            with (
                emulated(table if setup.named("monitor") else with_monitors(table)) as lab,
                WiredBench(lab.setup, yes=True) as bench,
            ):
                bench.calibrate()
                save_toml(calibration_path(file), bench.calibration)
            save_toml(file, running.enter_context(emulated(setup.model_dump())).setup)
        return made[example]

    with ExitStack() as running:
        yield serve


@pytest.mark.parametrize(("example", "words"), list(claims()))
def test_it_serves_what_it_claims(cli, served, example, words):
    bench = ("--bench", served(example))
    words = [EXAMPLES / word if word.endswith(".toml") else word for word in words]
    # These two have a dry run. The others are short, and are played.
    how = "--dry-run" if words[0] in ("run", "campaign") else "--yes"
    for command in (["check"], [*words, how]):
        status, out, err = cli(*command, *bench)
        assert status == 0, out + err


def test_each_claims_something_and_a_daq_has_every_contact_that_a_sequence_needs():
    assert {claim.values[0] for claim in claims()} == set(BENCHES)
    steps = [step for name in installed("sequences") for step in load_sequence(name).steps]
    needed = {contact for step in steps for contact in step.contacts}
    assert "POTT" in needed
    for name in ("lab", "one-generator"):
        for relay in load_setup(EXAMPLES / "benches" / f"{name}.toml").relay.values():
            assert needed <= set(relay.contact)
