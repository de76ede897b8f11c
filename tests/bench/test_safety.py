"""Outputs end off on every path. Faults at each exchange are in test_injected_faults.py."""

import itertools
import json
import signal
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from support.bench_helpers import short_case, small_bench, small_table, start, until

from hiltest.bench import safety
from hiltest.bench.lock import BenchLock
from hiltest.bench.setup import Setup
from hiltest.bench.wired import WiredBench
from hiltest.errors import Aborted, BenchFault, InputError, StorageError, UnsafeState
from hiltest.files import save_toml
from hiltest.network import save_case
from hiltest.sim.bench import SimulatedBench

pytestmark = pytest.mark.filterwarnings("ignore::hiltest.errors.HiltestWarning")


def test_a_stopped_bench_stays_stopped_and_a_failed_save_gives_no_result():
    def full_disk(shot, run, key):
        raise StorageError("the disk is full")

    with small_bench(calibrate=False) as (simulated, bench):
        bench.store = SimpleNamespace(add_shot=full_disk)
        simulated.world.on_firing = lambda truth: (bench.stop(), bench.stop())
        for _ in range(2):
            with pytest.raises(Aborted):
                bench.fire(short_case())
            simulated.world.on_firing = lambda truth: None
        bench.reset()
        with pytest.raises(StorageError):
            bench.fire(short_case())
        assert not simulated.live() and not bench.live


def test_a_trace_that_fails_keeps_nothing_from_going_off():
    def trace(line):
        if fired:
            raise BrokenPipeError

    fired = []
    with small_bench(calibrate=False, trace=trace) as (simulated, bench):
        simulated.world.on_firing = fired.append
        assert bench.fire(short_case()).relays["S"].tripped and not simulated.live()


@pytest.mark.parametrize("stopped", [False, True])
def test_a_paused_console_delays_no_off_and_loses_no_line(stopped):
    flowing, lines = threading.Event(), []
    flowing.set()

    def pause(truth):
        flowing.clear()
        if stopped:
            bench.stop()

    def trace(line):
        flowing.wait()
        lines.append(line)

    with small_bench(calibrate=False, trace=trace) as (simulated, bench):
        simulated.world.on_firing = pause
        with ThreadPoolExecutor(1) as pool:
            try:
                error = pool.submit(bench.fire, short_case()).exception(60)
                assert isinstance(error, Aborted) if stopped else error is None
                assert not simulated.live()
                lines.clear()
            finally:
                flowing.set()
    assert "awg1 > OUTP1 0;:OUTP2 0" in lines


def test_another_thread_cannot_fire_and_its_close_stops_the_shot_first():
    with small_bench(calibrate=False) as (simulated, bench), ThreadPoolExecutor(1) as pool:
        prepared, simulated.world.pace = bench.prepare(short_case()), 2000
        firing = pool.submit(bench.fire, prepared)
        until(lambda: simulated.world.playing("ao"))
        with pytest.raises(InputError, match="another thread"):
            bench.fire(prepared)
        bench.close()
        assert not simulated.live()
        assert isinstance(firing.exception(), Aborted)


def test_a_repeated_signal_cannot_replace_the_shout():
    with safety.signals_interrupt(exiting=False), pytest.raises(KeyboardInterrupt):
        signal.raise_signal(signal.SIGTERM)
    with safety.signals_interrupt(exiting=False), pytest.raises(UnsafeState):
        try:
            raise UnsafeState("live")
        finally:
            signal.raise_signal(signal.SIGTERM)


def test_a_bug_in_mid_shot_still_ends_off(monkeypatch):
    with small_bench(calibrate=False) as (simulated, bench):
        states = []
        bench.on_live = states.append
        monkeypatch.setattr(bench._rig.slow, "done", lambda: 1 / len(simulated.live()) / 0)
        with pytest.raises(ZeroDivisionError):
            bench.fire(short_case())
        assert not simulated.live() and states == [True, False]


def test_a_lost_instrument_is_shouted_and_the_others_still_go_off():
    with small_bench(calibrate=False) as (simulated, bench):
        generator = simulated.emulators["awg1"].faults
        simulated.world.on_firing = lambda truth: setattr(generator, "dead", True)
        bench._rig.generators["awg1"].connection.__dict__["timeout_s"] = 0.3
        with pytest.raises(UnsafeState, match="SWITCH OFF BY HAND: awg1"):
            bench.fire(short_case())
        assert simulated.live() == ["awg1"] and bench.live
        simulated.world.on_firing, generator.dead = lambda truth: None, False
        bench._rig.generators["awg1"].connection.__dict__["timeout_s"] = 10
        assert bench.fire(short_case()).relays["S"].tripped
        assert not simulated.live() and not bench.live


def test_a_driver_that_hangs_or_lies_cannot_hold_up_another():
    release, switched = threading.Event(), []

    def instrument(off, is_off=True):
        return SimpleNamespace(
            off=off, is_off=lambda: is_off, connection=SimpleNamespace(timeout_s=0)
        )

    unknown, _ = safety.OffSwitch()(
        {
            "hangs": instrument(release.wait),
            "raises": instrument(lambda: {}["x"]),
            "lies": instrument(lambda: None, is_off=False),
            "works": instrument(lambda: switched.append(True)),
        }
    )
    release.set()
    assert set(unknown) == {"hangs", "raises", "lies"} and switched == [True]


def test_a_bench_from_a_file_asks_once_before_energising():
    answers, fired = [False, True], []
    with small_bench(calibrate=False, yes=False, prompt=lambda _: answers.pop(0)) as (sim, bench):
        sim.world.on_firing = fired.append
        bench.check()
        with pytest.raises(Aborted, match="--yes"):
            bench.fire(short_case())
        assert not fired
        bench.fire(short_case())
        bench.fire(short_case())
        assert len(fired) == 2 and not answers
        bench.close()
        with pytest.raises(InputError, match="closed"):
            bench.fire(short_case())


def test_the_cool_down_follows_the_heat_and_outlives_the_controller():
    table = small_table()
    table["limits"]["continuous_a"] = 0.02
    with small_bench(table, calibrate=False) as (simulated, bench):
        prepared = bench.prepare(short_case())
        wave = prepared.stimulus.ends["S"]
        heat = (wave.excerpt(wave.start_s, wave.stop_s, 1e5).values[3] ** 2).sum() / 1e5
        assert prepared.duration_s == pytest.approx(heat / 0.02**2, rel=0.03)
        bench.fire(prepared)
        bench.close()
        fired = []
        simulated.world.on_firing = fired.append
        with WiredBench(simulated.setup, yes=True) as later:
            assert later._lock.rest_left_s > prepared.duration_s / 2
            threading.Timer(0.5, later.stop).start()
            with pytest.raises(Aborted), pytest.warns(UserWarning, match="cooling down"):
                later.fire(short_case())
            later._lock.rest(0)
        assert not fired


@pytest.fixture
def served(tmp_path):
    """A paced bench in this process, and the words that fire a long shot at it from another."""
    setup = Setup.model_validate(small_table())
    with SimulatedBench(setup, 1, stopwatch_us=100, pace=20) as simulated:
        save_toml(tmp_path / "bench.toml", simulated.setup)
        save_case(short_case(**{"record.prefault_ms": 3000}), tmp_path / "case.toml")
        bench = ("--bench", tmp_path / "bench.toml")
        yield simulated, ("shot", tmp_path / "case.toml", *bench, "--yes", "--json")


@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
def test_repeated_signals_end_off_with_status_3(served):
    simulated, words = served
    numbers = itertools.cycle([signal.SIGINT, signal.SIGTERM, signal.SIGHUP])
    with start(*words) as process:
        until(lambda: simulated.world.playing("ao"))
        assert "awg1" in simulated.live()
        until(lambda: process.send_signal(next(numbers)) or process.poll() is not None)
        out, err = process.communicate(timeout=120)
    assert not simulated.live()
    assert process.returncode == json.loads(out)["exit_status"] == 3
    assert "Traceback" not in err


def test_one_controller_at_a_time_and_a_killed_one_leaves_no_lock(served, cli):
    simulated, words = served
    with start(*words) as process:
        until(lambda: simulated.world.playing("ao"))
        with pytest.raises(BenchFault, match="in use by another"):
            BenchLock(simulated.setup).acquire()
        process.kill()
    assert "awg1" in simulated.live()
    with WiredBench(simulated.setup):
        assert not simulated.live()


def test_safe_works_while_another_controller_holds_the_bench(served, cli):
    simulated, words = served
    with WiredBench(simulated.setup, yes=True) as bench:
        generator = bench._rig.generators["awg1"]
        waves = bench.prepare(short_case()).programs.fast
        generator.load({port.channel: v for port, v in waves.volts.items()}, waves.rate_hz, 0)
        generator.arm()
        assert simulated.live() == ["awg1"]
        assert cli("safe", *words[2:4])[0] == 0
        assert not simulated.live()
        generator.arm()
        file = words[3]
        file.write_text(file.read_text().replace('"ni-analog-out"', '"ni-analog-out"\ntimeout = 1'))
        status, _, err = cli("safe", *words[2:4])
        assert status == 3 and "BY HAND: ao. " in err and "did you mean timeout_s" in err
        assert not simulated.live()


def test_closing_a_windows_console_waits_for_the_safe_state(monkeypatch, request):
    calls, order = [], []
    fake = SimpleNamespace(SetConsoleCtrlHandler=lambda *call: calls.append(call))
    monkeypatch.setitem(sys.modules, "win32api", fake)
    safety._register_console_handler.cache_clear()
    request.addfinalizer(safety._register_console_handler.cache_clear)
    with safety._console_close_waits(lambda: order.append("an earlier shot's stop")):
        pass
    with safety._console_close_waits(lambda: order.append("stop")):
        ((handler, _),) = calls
        assert handler(0) is False and not order  # Ctrl-C is Python's to handle.
        closing = threading.Thread(target=lambda: (handler(2), order.append("process ends")))
        closing.start()
        until(lambda: order)
        closing.join(0.05)
        order.append("off")
    closing.join()
    assert order == ["stop", "off", "process ends"] and len(calls) == 1
