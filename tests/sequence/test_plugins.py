"""The pytest plugin and the OpenHTF plug, each under the real thing in a process of its own."""

import json
import subprocess
import sys
import textwrap

import pytest

from hiltest.results import Results
from hiltest.sequence import read_result


def python(folder, *words):
    command = [sys.executable, *words]
    return subprocess.run(command, cwd=folder, capture_output=True, encoding="utf-8", timeout=200)


def run_pytest(folder, tests, *words):
    (folder / "test_relay.py").write_text(textwrap.dedent(tests), "utf-8")
    options = ["-q", "-p", "no:pytest-qt", "-p", "no:xdist", "--bench-results", "results"]
    return python(folder, "-X", "utf8", "-m", "pytest", *options, *words)


def stored(folder):
    with Results(folder / "results", read_only=True) as results:
        result = read_result(results)
        return result, results.shots(result.run)


TESTS = """
    import pytest
    from hiltest.network import example_case

    def test_trips(bench, measure):
        relay = bench.fire(example_case()).relays["S"]
        measure("operate", relay.operate_us, "µs", uncertainty=relay.uncertainty_us, max=3000)

    def test_marginal(measure): measure("x", 9.9, uncertainty=0.2, max=10)
    def test_variant(measure): measure("x", 5, max=10)
    def test_forgets(measure): ...
    def test_asserts(bench): assert not bench.simulated
    def test_skips(bench): pytest.skip("no lamp")
    def test_unrelated(): ...
"""


def test_pytest_judges_and_stores_every_measurement(tmp_path):
    (tmp_path / "limits.toml").write_text("test_variant.x.max = 4\ntest_forgets.y.max = 1")
    done = run_pytest(
        tmp_path, TESTS, "--bench=model", "--bench-serial=SN7", "--bench-limits=limits.toml"
    )
    assert done.returncode == 1
    assert "4 failed, 2 passed, 1 skipped" in done.stdout, done.stdout
    assert "too near its limit" in done.stdout
    result, [shot] = stored(tmp_path)
    verdicts = [step.verdict for step in result.steps]
    assert verdicts == ["pass", "marginal", "fail", "fail", "fail", "not run"]
    assert result.steps[-1].waived
    assert (result.serial, result.bench.name, result.steps[0].shots) == ("SN7", "model", (shot.id,))
    assert result.steps[0].readings[0].value == shot.relays["S"].operate_us


def test_pytest_energises_a_bench_file_only_when_told(tmp_path):
    done = run_pytest(tmp_path, TESTS, "--bench=line.toml")
    assert (done.returncode, "--bench-energise" in done.stdout) == (2, True)
    assert not (tmp_path / "results").exists()


@pytest.mark.filterwarnings("ignore::hiltest.errors.HiltestWarning")
def test_the_same_pytest_test_runs_on_a_bench_file(tmp_path):
    from hiltest.sim.installation import Installation
    from hiltest.sim.serve import serving

    with serving(tmp_path, "sim", 0, Installation()) as [file]:
        done = run_pytest(tmp_path, TESTS, f"--bench={file}", "--bench-energise", "-k", "trips")
    assert done.returncode == 0, done.stdout
    assert stored(tmp_path)[0].verdict == "pass"


def test_a_bench_fault_ends_pytest_with_status_3(tmp_path):
    tests = """
        from hiltest.errors import BenchFault
        def test_first(bench): raise BenchFault("awg1: lost")
        def test_second(bench): ...
    """
    assert run_pytest(tmp_path, tests, "--bench=model").returncode == 3
    assert [step.verdict for step in stored(tmp_path)[0].steps] == ["error", "not run"]


def test_the_plugin_costs_other_projects_nothing(tmp_path):
    tests = """
        import sys, pytest
        @pytest.fixture
        def bench(): return "their own"
        def test_light(bench): assert not {"numpy", "pydantic"} & set(sys.modules)
    """
    done = run_pytest(tmp_path, tests)
    assert (done.returncode, "hiltest" in done.stdout) == (0, False), done.stdout
    assert not (tmp_path / "results").exists()


OPENHTF = """
import json
import openhtf as htf
from hiltest.network import example_case
from hiltest.sequence.openhtf_plug import BenchPlug

@htf.plug(relay=BenchPlug)
@htf.measures(htf.Measurement("operate_us").in_range(maximum=3000))
def trips(test, relay):
    test.measurements.operate_us = relay.fire(example_case()).relays["S"].operate_us

@htf.plug(relay=BenchPlug)
@htf.measures(htf.Measurement("wiring").equals(True))
def wiring(test, relay):
    result = relay.run("wiring", only=["wave-polarity"], serial=test.dut_id)
    test.measurements.wiring = result.passed

records = []
htf.conf.load(hiltest_bench="model")
for options in [{}, {"hiltest_defects": ["reversed-ct:S"]}, {"hiltest_bench": "line.toml"}]:
    htf.conf.load(hiltest_results="results", **options)
    test = htf.Test(trips, wiring)
    test.add_output_callbacks(records.append)
    test.execute(test_start=lambda: "SN9")
operate_us = records[0].phases[1].measurements["operate_us"].measured_value.value
refusal = records[2].outcome_details[0].description
print(json.dumps([[record.outcome.name for record in records], operate_us, refusal]))
"""


def test_a_real_openhtf_test_uses_the_plug(tmp_path):
    (tmp_path / "station.py").write_text(OPENHTF)
    done = python(tmp_path, "station.py")
    assert done.returncode == 0, done.stderr
    outcomes, operate_us, refusal = json.loads(done.stdout.splitlines()[-1])
    assert outcomes == ["PASS", "FAIL", "ERROR"]
    assert "hiltest_energise" in refusal
    with Results(tmp_path / "results") as results:
        assert results.shots()[0].relays["S"].operate_us == operate_us
        assert [run.meta["serial"] for run in results.runs()] == ["SN9", "SN9"]
