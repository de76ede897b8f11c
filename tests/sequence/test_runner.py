import signal
import subprocess
import sys
import threading

import pytest
from support.sequences_helpers import run, write_sequence

from hiltest import open_bench
from hiltest.errors import InputError, StorageError, UnsafeState
from hiltest.results import Results
from hiltest.sequence import load_sequence, read_result, run_sequence

THREE = """
    @step()
    def first(test): test.fire(test.case)
    @step()
    def second(test): test.fire(test.case)
    @step()
    def third(test): test.fire(test.case)
"""


def verdicts(result):
    return [step.verdict for step in result.steps]


@pytest.fixture
def model(tmp_path):
    with open_bench("model", results=tmp_path / "results") as bench:
        yield bench


@pytest.fixture
def three(tmp_path):
    return load_sequence(write_sequence(tmp_path, THREE))


@pytest.fixture
def go(tmp_path, model):
    def go(code, limits=None, **options):
        return run_sequence(load_sequence(write_sequence(tmp_path, code, limits)), model, **options)

    return go


def test_a_run_is_stored_whole_with_its_shots(model, three):
    result = run_sequence(three, model, serial=" SN1 ", operator="Ana", station="Bay 2")
    assert (result.passed, result.exit_status, result.failures) == (True, 0, [])
    assert (result.serial, result.operator, result.station) == ("SN1", "Ana", "Bay 2")
    assert read_result(model.store, result.run) == result
    stored = [shot.id for shot in model.store.shots(result.run)]
    assert [step.shots for step in result.steps] == [(one,) for one in stored]


def test_an_unset_measurement_fails(go):
    result = go('@step(records={"x": "V"})\ndef lazy(test): ...')
    assert (result.exit_status, result.failures) == (1, ["lazy: x is not measured"])


def test_a_marginal_value_is_no_pass(go):
    code = '@step(measures={"x": "V"})\ndef near(test): test.measure("x", 9.9, 0.2)'
    result = go(code, "near.x.max = 10")
    assert (result.verdict, result.passed, result.exit_status) == ("marginal", False, 1)
    assert "9.90 ± 0.20 V, must be at most 10 V" in result.failures[0]


def test_steps_that_did_not_run_are_listed(go):
    code = """
        @step()
        def fine(test): ...
        @step(contacts=["NONE"])
        def unwired(test): ...
        @step()
        def skips(test): test.skip("no light")
        @step()
        def unwanted(test): ...
    """
    result = go(code, only=["fine", "unwired", "skips"])
    assert result.not_run == {
        "unwired": "no NONE contact is wired at end S",
        "skips": "no light",
        "unwanted": "not chosen",
    }
    assert (result.verdict, result.passed, result.exit_status) == ("incomplete", False, 2)
    assert [message.split(":")[0] for message in result.failures] == ["unwired", "skips"]


@pytest.mark.parametrize(
    ("options", "verdict"),
    [
        ({}, "incomplete"),
        ({"waive": ["needed"]}, "partial"),
        ({"only": ["fine", "extra"]}, "partial"),
        ({"only": ["fine"], "require_all": True}, "incomplete"),
        ({"waive": ["needed"], "require_all": True}, "incomplete"),
        ({"waive": ["needed,extra"], "require_all": True}, "partial"),
        ({"only": ["extra"]}, "incomplete"),
        ({"waive": ["fine", "needed"], "serial": "bad"}, "fail"),
    ],
)
def test_a_run_passes_only_without_steps_that_are_waived(go, model, options, verdict):
    code = """
        @step()
        def fine(test): assert not test.serial
        @step()
        def needed(test): test.skip("no lamp")
        @step(optional=True)
        def extra(test): test.skip("no link")
    """
    result = go(code, **options)
    assert (result.verdict, result.passed) == (verdict, verdict == "partial")
    assert bool(result.failures) != result.passed
    assert "2 NOT TESTED" in result.headline or verdict == "incomplete"
    assert read_result(model.store) == result


def test_a_skip_hides_no_failure(go):
    result = go('@step()\ndef sly(test):\n test.fail("bad")\n test.skip("never mind")')
    assert result.failures == ["sly: bad"]


def test_nothing_runs_after_a_critical_failure(go):
    result = go('@step(critical=True)\ndef a(test): assert 0, "bad"\n@step()\ndef b(test): ...')
    assert (result.failures, result.not_run) == (["a: bad"], {"b": "a failed"})


def test_every_retry_is_recorded(go, model):
    code = """
        @step()
        def setup(test): ...
        @step(measures={"x": ""}, retries=5, retry_from=setup)
        def flaky(test): test.measure("x", test.attempt)
    """
    result = read_result(model.store, go(code, "flaky.x.min = 3").run)
    assert [step.name for step in result.attempts] == ["setup", "flaky"] * 3
    assert [step.verdict for step in result.attempts[1::2]] == ["fail", "fail", "pass"]
    assert result.passed
    assert "4 repeated" in result.headline
    assert len(go(code, "flaky.x.min = 30").attempts) == 12


def test_a_bench_fault_is_never_a_relay_failure(go):
    code = """
        from hiltest.errors import BenchFault
        @step()
        def shaky(test):
            if test.attempt == 1:
                test.fail("a result of the fault")
                raise BenchFault("awg1: lost")
        @step()
        def later(test): ...
    """
    result = go(code)
    assert (result.exit_status, result.failures) == (3, ["awg1: lost"])
    assert verdicts(result) == ["error", "not run"]
    assert [step.verdict for step in go(code, retries=1).attempts] == ["error", "pass", "pass"]


@pytest.mark.parametrize(
    ("body", "message"),
    [
        ("1 / 0", "mine.py, line 4: ZeroDivisionError"),
        ("raise SystemExit(0)", "SystemExit"),
        ('test.measure("y", 1)', "no declared measurement 'y'"),
        ('test.measure("x", 1), test.measure("x", 2)', "already set"),
        ('test.measure("x", [1])', "must be a number"),
        ("return False", "returned False"),
    ],
)
def test_a_mistake_in_a_step_is_bad_input(go, body, message):
    result = go(f'@step(records={{"x": ""}})\ndef buggy(test): {body}')
    assert result.exit_status == 2
    assert message in result.failures[0]


@pytest.mark.parametrize("at", range(3))
@pytest.mark.parametrize("interrupt", [False, True])
def test_an_abort_at_any_step_keeps_what_was_done(model, three, at, interrupt):
    def abort(step):
        if step is three.steps[at]:
            signal.raise_signal(signal.SIGINT) if interrupt else model.stop()

    result = run_sequence(three, model, on_start=abort)
    assert (result.verdict, result.exit_status) == ("aborted", 3)
    assert verdicts(result)[:at] == ["pass"] * at
    assert set(verdicts(result)[at:]) <= {"aborted", "not run"}
    assert read_result(model.store) == result
    assert len(model.store.shots()) == at


def test_an_abort_in_mid_shot_leaves_the_outputs_off(tmp_path, three):
    with open_bench("sim", results=tmp_path) as bench:
        bench.on_live = lambda live: live and bench.stop()
        result = run_sequence(three, bench)
        assert verdicts(result) == ["aborted", "not run", "not run"]
        assert not bench.live


def test_a_paused_run_waits_and_goes_on(model, three):
    pause, waiting, seen = threading.Event(), threading.Event(), []

    def hold(step):
        seen.append(step.name)
        if step.name == "first":
            pause.set()
            waiting.set()

    options = {"on_step": hold, "pause": pause}
    worker = threading.Thread(target=run_sequence, args=(three, model), kwargs=options)
    worker.start()
    assert waiting.wait(60)
    worker.join(0.3)
    assert seen == ["first"]
    pause.clear()
    worker.join(60)
    assert read_result(model.store).passed


@pytest.mark.parametrize("method", ["add_entry", "finish_run"])
def test_no_pass_is_shown_until_it_is_stored(model, three, monkeypatch, method):
    def full(*arguments):
        raise StorageError("the disk is full")

    shown = []
    monkeypatch.setattr(model.store, method, full)
    with pytest.raises(StorageError):
        run_sequence(three, model, on_step=shown.append)
    assert len(shown) == len(model.store.entries())
    assert not read_result(model.store).passed


def test_a_bench_without_results_is_refused(three):
    with open_bench("model", results=None) as bench, pytest.raises(InputError, match="stored"):
        run_sequence(three, bench)


def test_an_unsafe_bench_is_raised_and_is_no_pass(model, three, monkeypatch):
    def unsafe():
        raise UnsafeState("awg1 may be live")

    monkeypatch.setattr(model, "safe", unsafe)
    with pytest.raises(UnsafeState):
        run_sequence(three, model)
    assert read_result(model.store).failures == ["awg1 may be live"]


def test_a_failing_callback_closes_the_run(model, three):
    with pytest.raises(ZeroDivisionError):
        run_sequence(three, model, on_step=lambda step: 1 / 0)
    assert read_result(model.store).verdict == "error"


def test_a_killed_run_keeps_its_steps_and_is_no_pass(tmp_path):
    code = "import os\n@step()\ndef a(test): ...\n@step()\ndef b(test): os._exit(0)"
    words = ["run", write_sequence(tmp_path, code), "--bench", "none", "--results", tmp_path]
    subprocess.run([sys.executable, "-m", "hiltest", *words], check=True, capture_output=True)
    with Results(tmp_path) as results:
        result = read_result(results)
    assert (verdicts(result), result.passed) == (["pass", "not run"], False)


ASKS = """
    @step(records={"lamp": "", "colour": ""})
    def look(test):
        test.measure("lamp", test.confirm("Is the lamp lit?"))
        test.measure("colour", test.ask("Its colour:", key="colour", default="red"))
"""


@pytest.mark.parametrize(
    ("options", "values", "sources"),
    [
        ({"prompt": lambda q: "No" if q.yes_no else "blue"}, [False, "blue"], ["operator"] * 2),
        ({"answers": {"look": "y"}}, [True, "red"], ["given", "default"]),
        ({}, [], []),
    ],
)
def test_prompts_are_answered_and_recorded(go, options, values, sources):
    [step] = go(ASKS, **options).steps
    assert [reading.value for reading in step.readings] == values
    assert [answer.source for answer in step.answers] == sources
    assert step.verdict == ("pass" if values else "not run")


def test_a_stop_ends_a_prompt(go, model):
    assert go(ASKS, prompt=lambda question: model.stop()).verdict == "aborted"


def test_a_shot_beyond_the_bench_leaves_its_step_not_run(tmp_path):
    code = """
        def huge(test): return {
            "fine": test.case, "x": test.case.with_values({"terminal.S.ct_ratio": 5})
        }
        @step(shots=huge)
        def overload(test): test.fire("fine")
    """
    [step] = run(write_sequence(tmp_path, code), tmp_path, "sim").steps
    assert (step.verdict, step.shots) == ("not run", ())
    assert "S.I" in step.reason or "S I" in step.reason
