"""Each rule of the safety code by itself, on drivers that only note what they are told."""

import signal
import threading
import time
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace

import pytest

from hiltest.bench import connections, lock, rig, safety
from hiltest.bench import instruments as roles
from hiltest.bench.setup import Setup
from hiltest.bench.steps import Step, step_stimulus
from hiltest.bench.wired import WiredBench
from hiltest.console import Spool
from hiltest.errors import Aborted, BenchFault, InstrumentError, LimitError, UnsafeState

pytestmark = pytest.mark.filterwarnings("ignore::hiltest.errors.HiltestWarning")

STEP = step_stimulus([Step.parse("S.IA=3")], prefault_ms=5, watch_ms=5)


def table(limit=20, **addresses):
    drivers = {"ao": "slow", "awg": "fast", "spare": "fast", "di": "contacts"}
    return Setup.model_validate(
        {
            "instrument": {
                name: {"driver": kind, "address": addresses.get(name, name), "timeout_s": 0.01}
                for name, kind in drivers.items()
            },
            "path": {"current": {"limit": limit, "fast_gain": 4, "fast_limit": 20}},
            "relay": {
                "S": {
                    "input": {"IA": {"slow": "ao:0", "fast": "awg:1"}},
                    "contact": {"TRIP": "di:0"},
                }
            },
        }
    )


@pytest.fixture
def lab(monkeypatch, tmp_path):
    """`calls` lists "name.method". `does` may give one of those a function to run first."""
    lab = SimpleNamespace(calls=[], does={})

    def noted(method, answer):
        def call(self, *arguments, **options):
            lab.calls.append(name := f"{self.connection.name}.{method}")
            instead = lab.does.get(name, lambda: None)()
            return answer if instead is None else instead

        return call

    def driver(role):
        answers = dict.fromkeys(role.__abstractmethods__) | {"is_off": True, "done": True}
        answers |= {"connect": roles.Identity(maker="a", model="b", serial="c"), "arm": 1e6}
        answers |= {"limits": roles.SourceLimits(10, 1e7, 10**6), "max_rate_hz": 1e6}
        answers |= {"read": {"0": ()}}
        return type("Fake", (role,), {name: noted(name, x) for name, x in answers.items()})

    kinds = {"slow": roles.SampledSource, "fast": roles.FastSource, "contacts": roles.ContactInput}
    for module in (connections, rig):
        monkeypatch.setattr(module, "load_plugin", lambda group, name: driver(kinds[name]))
    monkeypatch.setattr(lock.tempfile, "gettempdir", lambda: str(tmp_path))
    return lab


@pytest.fixture
def bench(lab):
    with WiredBench(table(), yes=True) as opened:
        lab.calls.clear()
        yield opened
        lab.does.clear()


@pytest.fixture
def ctrl_c():
    """A test run that a shell starts in the background inherits an ignored SIGINT."""
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, before)


def fails(name):
    def fail():
        raise InstrumentError(name, "broken")

    return fail


def test_each_source_is_switched_off_before_the_next_instrument_is_tried(lab):
    WiredBench(table()).close()
    order = [call for call in lab.calls if call.endswith((".connect", ".off"))]
    assert order[:7] == [
        *("ao.connect", "ao.off", "awg.connect", "awg.off", "spare.connect", "spare.off"),
        "di.connect",
    ]


def test_a_source_that_fails_to_connect_is_still_switched_off_or_shouted(lab):
    lab.does = {"ao.connect": fails("ao"), "awg.connect": fails("awg"), "awg.off": fails("awg")}
    with pytest.raises(BenchFault, match=r"^ao: broken; awg: broken \(SO ITS OUTPUTS ARE NOT"):
        WiredBench(table())
    assert "ao.off" in lab.calls and "ao.close" in lab.calls
    lab.does.clear()
    WiredBench(table()).close()  # The lock was let go.


def test_a_shot_is_live_before_its_first_arming_and_ends_with_unwired_sources_off(lab, bench):
    bench.on_live = lambda live: lab.calls.append(live)
    bench.fire(STEP)
    calls = lab.calls
    assert calls.index(True) < calls.index("awg.arm") < calls.index("ao.start")
    assert calls.index("ao.start") < calls.index("spare.is_off") < calls.index(False)


@pytest.mark.parametrize(
    ("when", "never"), [("ao.load", "awg.load"), ("di.arm", "awg.arm"), ("awg.arm", "ao.start")]
)
def test_a_stop_keeps_the_next_output_from_coming_on(lab, bench, when, never):
    lab.does[when] = bench.stop
    with pytest.raises(Aborted):
        bench.fire(STEP)
    assert never not in lab.calls and "awg.off" in lab.calls


def test_a_stop_while_switching_off_gives_no_result(lab, bench):
    lab.does["awg.off"] = bench.stop
    with pytest.raises(Aborted):
        bench.fire(STEP)


def test_a_signal_in_a_shot_splits_no_exchange(lab, bench, ctrl_c):
    before = signal.getsignal(signal.SIGINT)
    lab.does["awg.arm"] = lambda: signal.raise_signal(signal.SIGINT) or lab.calls.append("whole")
    with pytest.raises(Aborted):
        bench.fire(STEP)
    assert "whole" in lab.calls and signal.getsignal(signal.SIGINT) is before


def test_an_ignored_signal_stays_ignored():
    before, stops = signal.signal(signal.SIGTERM, signal.SIG_IGN), []
    try:
        with safety.signals_request(lambda: stops.append(True)):
            signal.raise_signal(signal.SIGTERM)
    finally:
        signal.signal(signal.SIGTERM, before)
    assert not stops


def test_a_key_held_down_interrupts_once(ctrl_c):
    with safety.signals_interrupt(exiting=False):
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)
        try:
            signal.raise_signal(signal.SIGINT)
        except KeyboardInterrupt:
            pytest.fail("the repeat was obeyed")


def test_a_generators_error_or_a_source_that_never_ends_fails_the_shot(lab, bench, monkeypatch):
    lab.does["awg.verify"] = fails("awg")
    with pytest.raises(BenchFault, match="awg: broken"):
        bench.fire(STEP)
    monkeypatch.setattr(rig, "GRACE_S", 0.0)
    lab.does = {"ao.done": lambda: lab.calls.count("ao.done") > 200}
    with pytest.raises(BenchFault, match="ao: it did not play to the end"):
        bench.fire(STEP)


def test_nothing_fires_until_an_unconfirmed_source_is_confirmed_off(lab, bench):
    lab.does = {"spare.is_off": lambda: False, "ao.start": fails("ao")}
    with pytest.raises(UnsafeState, match=r"BY HAND: spare\..*had ended with: ao: broken"):
        bench.fire(STEP)
    lab.calls.clear()
    with pytest.raises(UnsafeState):
        bench.fire(STEP)
    assert bench.live and not {"ao.load", "awg.arm"} & set(lab.calls)
    lab.calls.clear()
    with pytest.raises(UnsafeState):
        bench.close()
    assert "spare.off" in lab.calls and "spare.close" in lab.calls


def test_a_failed_safe_marks_an_idle_bench_live(lab, bench):
    lab.does["ao.is_off"] = lambda: False
    with pytest.raises(UnsafeState):
        bench.safe()
    assert bench.live


def test_a_recorder_that_will_not_stop_is_no_danger(lab, bench):
    lab.does["di.off"] = fails("di")
    with pytest.warns(UserWarning, match="di: trouble while switching off"):
        bench.fire(STEP)
    assert not bench.live


def test_off_is_tried_twice(lab, bench):
    lab.does["awg.is_off"] = lambda: lab.calls.count("awg.off") > 1
    with pytest.warns(UserWarning, match="awg: trouble"):
        bench.safe()


def test_a_driver_that_still_hangs_gets_no_second_thread():
    release, entered, switch = threading.Event(), [], safety.OffSwitch()
    hangs = SimpleNamespace(
        off=lambda: (entered.append(True), release.wait()),
        is_off=lambda: True,
        connection=SimpleNamespace(timeout_s=-0.24),  # Leaves 80 ms of the two seconds.
    )
    try:
        assert switch({"a": hangs})[0] and switch({"a": hangs})[0] and len(entered) == 1
    finally:
        release.set()


def test_whoever_switches_off_does_not_wait_for_output(monkeypatch):
    spool, waits = Spool("test"), []
    monkeypatch.setattr(spool, "catch_up", lambda: waits.append(True))
    source = SimpleNamespace(
        off=lambda: spool.submit(int), is_off=lambda: True, connection=SimpleNamespace(timeout_s=9)
    )
    assert safety.OffSwitch()({"a": source}) == ({}, {}) and not waits


def test_check_arms_no_source_and_ends_off(lab, bench):
    bench.check()
    assert not {"awg.arm", "ao.start"} & set(lab.calls)
    assert "di.off" in lab.calls[lab.calls.index("di.arm") :]


def test_a_shot_prepared_elsewhere_meets_this_benchs_limits(lab):
    with WiredBench(table(), yes=True) as generous:
        prepared = generous.prepare(STEP)
    with WiredBench(table(limit=1), yes=True) as strict, pytest.raises(LimitError):
        strict.fire(prepared)


def test_a_pulse_that_has_passed_starts_nothing(lab, bench):
    passed = datetime.now(UTC).replace(microsecond=0) - timedelta(seconds=1)
    with pytest.raises(BenchFault, match="too late"):
        bench.fire(STEP, start_at=passed)
    assert "ao.start" not in lab.calls


def test_safe_reaches_every_source_although_one_fails(lab):
    lab.does["ao.off"] = fails("ao")
    with pytest.raises(UnsafeState, match=r"BY HAND: ao\. "):
        rig.make_safe(table(), Path(), lambda question: False, None)
    assert {"awg.is_off", "spare.is_off", "awg.close"} <= set(lab.calls)


def test_a_bug_in_one_driver_keeps_no_other_source_on(lab, monkeypatch):
    lab.does["ao.connect"] = lambda: 1 / 0
    with pytest.raises(BenchFault, match="ao: ZeroDivisionError"):
        WiredBench(table())
    assert {"ao.is_off", "awg.is_off", "spare.is_off"} <= set(lab.calls)
    lab.calls.clear()

    def make_driver(setup, name, *others):
        return 1 / 0 if name == "ao" else connections.make_driver(setup, name, *others)

    monkeypatch.setattr(rig, "make_driver", make_driver)
    with pytest.raises(UnsafeState, match=r"BY HAND: ao\. ao: ZeroDivisionError"):
        rig.make_safe(table(), Path(), lambda question: False, None)
    assert {"awg.is_off", "spare.is_off"} <= set(lab.calls)


@pytest.mark.parametrize("shared", ["ao", "awg"])
def test_two_files_that_share_any_source_exclude_each_other(lab, shared):
    first, others = lock.BenchLock(table()), {"ao": "x", "awg": "y"}
    first.acquire()
    second = lock.BenchLock(table(**others | {shared: shared.upper()}))
    with pytest.raises(BenchFault, match=f"{shared} is in use"):
        second.acquire()
    # The refused one holds nothing.
    (third := lock.BenchLock(table(**others))).acquire()
    third.release()
    first.release()


@pytest.mark.parametrize(("moved_s", "left_s"), [(30, 70), (-3600, 100), (101, 0)])
def test_a_cool_down_runs_on_between_controllers(lab, monkeypatch, moved_s, left_s):
    lock.BenchLock(table()).rest(100)
    now = time.time()
    monkeypatch.setattr(lock.time, "time", lambda: now + moved_s)
    heir = lock.BenchLock(table())
    heir.acquire()
    assert heir.rest_left_s == pytest.approx(left_s, abs=5)
    heir.release()


def test_a_shot_waits_out_the_cool_down_with_everything_off(lab, bench, monkeypatch):
    bench._lock.rest(3)
    monkeypatch.setattr(
        bench, "wait", lambda seconds: lab.calls.append((round(seconds), bench.live))
    )
    bench.fire(STEP)
    waited_s, live = next(call for call in lab.calls if isinstance(call, tuple))
    assert waited_s >= 1 and not live
