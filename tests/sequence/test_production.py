import json
import subprocess
import sys

import numpy as np
import pytest
from support.sequences_helpers import write_sequence

from hiltest import open_bench
from hiltest.errors import InputError
from hiltest.results import Results
from hiltest.sequence import load_sequence, production_statistics, run_sequence
from hiltest.sequence.no_bench import open_no_bench

CODE = """
    from hiltest.errors import BenchFault
    @step(measures={"x": "V"})
    def gain(test):
        values = test.parameters["x"]
        if values == [-1]:
            raise BenchFault("lost")
        test.measure("x", values[test.attempt - 1])
    @step()
    def other(test): ...
"""


@pytest.fixture
def path(tmp_path):
    return write_sequence(tmp_path, CODE, "parameters.x = [10.0]\ngain.x = {min = 4, max = 20}")


@pytest.fixture
def line(tmp_path, path):
    """Test a unit that measures these values in turn; with no arguments, the statistics."""
    with open_no_bench("none", results=tmp_path / "hiltest-results") as bench:

        def line(serial=None, *values, **options):
            if serial is None:
                return production_statistics(bench.store, "mine")
            sequence = load_sequence(path, parameters={"x": values})
            return run_sequence(sequence, bench, serial=serial, retries=len(values) - 1, **options)

        yield line


def test_cpk_against_a_worked_example(line):
    for number, value in enumerate([10, 12, 11, 13, 9]):
        line(f"SN{number}", value)
    [x] = line().measurements
    # Mean 11, so 7 from the nearer limit; ranges 2, 1, 2, 4; squares 1 + 1 + 0 + 4 + 4.
    assert x.cpk == pytest.approx(7 / (3 * 2.25 / 1.128), rel=1e-3)
    assert x.ppk == pytest.approx(7 / (3 * (10 / 4) ** 0.5))
    assert (x.count, x.mean, x.drift_per_100) == (5, 11, None)


def test_yield_counts_units_and_not_runs(line):
    line("good", 10)
    line("repaired", 30), line("repaired", 10)
    line("retried", 30, 10)
    line("scrap", 30), line("scrap", 10, only=["other"])
    line("unlucky", -1), line("unlucky", 10)
    line("", 10)
    found = line()
    assert (found.units, found.runs, found.left_out) == (5, 6, 3)
    assert (found.first_pass_yield, found.final_yield) == (2 / 5, 4 / 5)
    assert (found.failing, found.first_failures) == (("scrap",), {"gain": 3})
    assert found.measurements[0].values == (10, 30, 30, 30, 10)


def test_a_failure_counts_although_the_run_was_then_stopped(line):
    def stop(step):
        if step.name == "other":
            raise KeyboardInterrupt

    line("good", 10), line("bad", 30, on_start=stop), line("untold", 10, on_start=stop)
    assert (line().units, line().first_pass_yield, line().failing) == (2, 0.5, ("bad",))


@pytest.mark.parametrize(("slope", "drifting"), [(0, False), (0.05, True)])
def test_drift_is_told_from_noise(line, slope, drifting):
    noise = np.random.default_rng(1).normal(0, 0.2, 40)
    for number, value in enumerate(10 + slope * np.arange(40) + noise):
        line(f"SN{number}", value)
    [x] = line().measurements
    assert x.drifting == drifting
    assert x.drift_per_100 == pytest.approx(100 * slope, abs=0.7)


def test_values_that_never_vary_have_no_cpk(line):
    for number in range(9):
        line(f"SN{number}", 10.1)
    [x] = line().measurements
    assert (x.cpk, x.drifting) == (None, False)


def test_rehearsals_do_not_count_among_real_units(line, path, tmp_path):
    with pytest.raises(InputError, match="no complete run"):
        line()
    with open_bench("model", results=tmp_path / "hiltest-results") as bench:
        run_sequence(load_sequence(path), bench, serial="rehearsal")
    assert line().simulated
    line("real", 10)
    assert (line().simulated, line().units, line().left_out) == (False, 1, 1)


def test_the_command_and_its_report(line, cli, tmp_path):
    line("<a>", 30), line("b", 10), line("c", 11)
    words = ["production", "--sequence", "mine"]
    assert "final yield 66.7%" in cli(*words, "--out", "p.html", "--csv", "p.csv")[1]
    assert json.loads(cli(*words, "--json")[1])["failing"] == ["<a>"]
    assert "&lt;a&gt;" in (tmp_path / "p.html").read_text("utf-8")
    assert "gain,x,V,3,17.0," in (tmp_path / "p.csv").read_text("utf-8")


STATION = """
import sys
from hiltest.sequence import load_sequence, run_sequence
from hiltest.sequence.no_bench import open_no_bench
path, folder, name = sys.argv[1:]
sequence = load_sequence(path)
print(flush=True), input()
with open_no_bench("none", results=folder) as bench:
    for number in range(25):
        run_sequence(sequence, bench, serial=f"{name}{number}", station=name)
"""


def test_several_stations_write_at_once(tmp_path, path):
    command = [sys.executable, "-c", STATION, path, tmp_path / "shared"]
    pipes = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "bufsize": 0}
    stations = [subprocess.Popen([*command, name], **pipes) for name in "ABC"]
    for station in stations:
        station.stdout.readline()
    for station in stations:
        station.stdin.write(b"\n")
    for station in stations:
        station.communicate(timeout=120)
    assert [station.returncode for station in stations] == [0, 0, 0]
    with Results(tmp_path / "shared") as results:
        found = production_statistics(results, "mine")
    assert (found.units, found.final_yield, found.measurements[0].count) == (75, 1, 75)
