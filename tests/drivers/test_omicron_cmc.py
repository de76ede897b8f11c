"""The CMC driver against the emulated engine, and its COM path against a stand-in for pywin32."""

import sys
import threading
from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest
from support.drivers_helpers import Firing, energise, make_driver, prepare, rig

from hiltest.bench.instruments import State
from hiltest.errors import InputError, InstrumentError
from hiltest_drivers.omicron_cmc.engine import Refused, emulated_engine

CMC = "omicron-cmc"
STATES = (
    State(0.1001, {"v1:1": 63.5, "i2:3": -1j}),
    State(0.002, {"v1:1": 63.5, "i2:3": -1j}, True),
    State(0.05, {"v1:1": 1e-7, "i2:3": -20}, True),
)


def other_engine(made):
    return emulated_engine(int(made.address.rpartition(":")[2]), made.driver.connection)


def test_the_conversation():
    zeros = [f"> out:{name}:a(0)" for name in ("v(1)", "v(2)", "v(3)", "i(1)", "i(2)")]
    off = ["> seq:stop", "> out:off", "> seq:clr", "> seq:status?(step) < 1,0;"]
    off += ["> out:bin(2):off(1)", *zeros]
    with rig(CMC, connect=False) as made:
        made.driver.connect()
        assert made.said() == [
            "> DevGetList",
            "> DevScanForNew",
            "> DevGetList < 1,SIM0000002A,0,0;",
            "> DevLock",
            "> DeviceType < CMC356",
            "> SerialNumber < SIM0000002A",
            "> seq:end ! Syntax error: seq:end",
            *off,
            "> out:v(1:1):a(0)",
            "> out:i(2:3):a(0)",
        ]
        made.driver.load(STATES, 60)
        made.driver.start()
        made.driver.off()
        assert made.said() == [
            *("> seq:clr", "> seq:begin"),
            *("> out:v(1:1):a(63.5);p(0);f(60)", "> out:i(2:3):a(1);p(-90);f(60)"),
            *("> out:bin(2):off(1)", "> out:on", "> seq:wait(0.1001,1)"),
            *("> out:bin(2):on(1)", "> out:on", "> seq:wait(0.002,1)"),
            *("> out:v(1:1):a(0);p(0);f(60)", "> out:i(2:3):a(20);p(180);f(60)"),
            *("> out:bin(2):on(1)", "> out:on", "> seq:wait(0.05,1)"),
            *("> out:off", "> out:bin(2):off(1)", "> seq:end", "> seq:exec"),
            *off,
        ]


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"amplitudes": "peak", "trigger_module": 1, "trigger_output": 3},
        {"phase_reference": "state", "phase_offset_deg": -90, "scan": False},
    ],
)
def test_it_plays_the_states_and_switches_itself_off(options):
    with rig(CMC, options) as made:
        made.driver.load(STATES, 50)
        made.driver.start()
        (played,) = made.wiring.played
        made.wiring.busy = False
        assert made.driver.done() and not made.emulator.live()
    assert (played.trigger_s, played.duration_s) == pytest.approx((0.1001, 0.1521))
    assert played.outputs.keys() == {"v1:1", "i2:3"}
    starts_s, frequencies_hz, phasors = zip(*played.outputs["i2:3"].states, strict=True)
    assert starts_s == pytest.approx((0, 0.1001, 0.1021, 0.1521))
    assert set(frequencies_hz) == {50}
    assert phasors == pytest.approx((-1j, -1j, -20, 0), abs=1e-5)


def test_an_unconfirmed_option_changes_what_is_sent():
    with rig(CMC, {"phase_reference": "state", "amplitudes": "peak"}) as made:
        made.driver.load((State(0.005, {}), State(0.01, {"v1:1": 10})), 50)
        assert "> out:v(1:1):a(14.142136);p(90);f(50)" in made.trace


def test_a_start_on_the_pulse_waits_on_its_input_and_gives_up_safely():
    with rig(CMC, {"pulse_input": 4}) as made:
        made.driver.load(STATES, 60)
        made.driver.expect_pulse()
        assert "> seq:wait(bin(4),1,3,4)" in made.trace and not made.emulator.live()
        made.driver.start(on_pulse=True)
        assert made.wiring.on_pulse
    with rig(CMC) as made:
        made.driver.load(STATES, 60)
        with pytest.raises(InputError, match="pulse_input"):
            made.driver.start(on_pulse=True)
        assert not made.emulator.live()


def test_it_never_claims_a_lock_that_it_cannot_make():
    with pytest.raises(InputError, match="synchronised = true"):
        make_driver(CMC, locked=True)
    with rig(CMC, {"synchronised": True}, locked=True) as made:
        energise(made.driver)
        assert made.wiring.played[0].locked


@pytest.mark.parametrize("output", ["i1:2", "v3:1"])
def test_an_amplitude_left_on_an_unwired_output_is_not_played(output):
    with rig(CMC, connect=False) as made:
        made.emulator.outputs.analog[output] = {"a": 30, "p": 0, "f": 60}
        made.driver.connect()
        energise(made.driver)
        assert output not in made.wiring.played[0].outputs


def test_off_is_obeyed_although_a_dead_controller_was_recording():
    with rig(CMC, connect=False) as made:
        with other_engine(made) as call:
            call("DevLock", 1)
            call("Exec", 1, "out:on")
            call("Exec", 1, "seq:begin")
        assert made.emulator.live()
        made.driver.off()
        assert not made.emulator.live()


def test_a_missing_triple_matters_only_if_it_is_wired():
    with rig(CMC, connect=False) as made:
        made.emulator.triples.remove("v2")
        made.driver.connect()
        made.driver.off()
        made.driver.close()
        with pytest.raises(InstrumentError, match="cannot use v2:1 of a CMC356"):
            made.new_driver(channels=("v2:1",)).connect()
        made.driver.close()
        made.new_driver(channels=("v2:1",), options={"routing": {"v2": 10}}).connect()
        energise(made.driver)
        made.driver.off()
        assert made.emulator.outputs.analog["v2:1"]["a"] == 0


def test_binary_outputs_follow_the_states_and_end_open():
    levels = [(True, False), (True, True), (False, True)]
    states = tuple(
        replace(state, outputs={"out2": a, "out14": b})
        for state, (a, b) in zip(STATES, levels, strict=True)
    )
    with rig(CMC, outputs=("out2", "out14")) as made:
        made.driver.load(states, 60)
        made.driver.start()
        binary = made.wiring.played[0].binary
        assert binary["out2"] == pytest.approx((0, 0.1021))
        assert binary["out14"] == pytest.approx((0.1001, 0.1521))
        made.driver.off()
        assert not made.emulator.outputs.binary
    with pytest.raises(InputError, match="out11 gives the trigger"):
        make_driver(CMC, outputs=("out11",))


def logged(made, contacts):
    inputs = made.driver.contact_input()
    made.driver.load(STATES, 60)
    assert inputs.arm(10e3, 500) == 10e3
    made.driver.start()
    made.emulator.record(Firing(contacts))
    made.wiring.busy = False
    return inputs.read()


def test_its_binary_inputs_are_timed_within_their_stated_tolerance():
    closings_us = tuple(range(1234, 49_000, 701))
    with rig(CMC, {"trigger_input": 9}, contacts=("in1", "in4", "in10")) as made:
        for _ in range(2):
            changes = logged(made, {"in1": closings_us, "in10": (0, 2000)})
            made.driver.off()
        inputs = made.driver.contact_input()
    assert changes["in4"] == () and changes["in10"][0] == 0 and len(changes["in10"]) == 2
    times_s = (np.array(changes["in1"]) - 0.5) / 10e3 - inputs.delay_s()
    assert times_s == pytest.approx(np.array(closings_us) / 1e6, abs=110e-6)


def test_a_log_that_counts_from_elsewhere_is_caught_by_the_trigger_input():
    with rig(CMC, {"trigger_input": 9}, contacts=("in1",)) as made:
        made.emulator.log_starts_s = -0.003
        with pytest.raises(InstrumentError, match=r"its own trigger 3[12]00 µs from where"):
            logged(made, {})


def test_a_test_set_in_use_is_named_as_such():
    with rig(CMC) as made, pytest.raises(InstrumentError, match="another program"):
        made.new_driver().connect()


@pytest.mark.parametrize(
    "commands",
    [
        ["out:user(1)"],
        ["out:v(1:4):a(1)"],
        ["out:v(4:1):a(1)"],
        ["amp:route(v(2),99)"],
        ["inp:buf:get?(51)"],
        ["out:v(1:1):a(301)"],
        ["out:i(1:1):a(33)"],
        ["out:i(1:1):a(1e-3)"],
        ["seq:wait(1,1)"],
        ["seq:exec"],
        ["seq:begin", "seq:wait(839,1)"],
        ["seq:begin", "seq:exec"],
        ["seq:begin", "seq:wait(1,1)", "seq:end", "seq:exec", "seq:clr"],
    ],
    ids=" ".join,
)
def test_the_emulator_is_strict(commands):
    with (
        rig(CMC, connect=False) as made,
        other_engine(made) as call,
    ):
        with pytest.raises(Refused, match="not locked"):
            call("Exec", 1, "out:off")
        call("DevLock", 1)
        for command in commands[:-1]:
            call("Exec", 1, command)
        with pytest.raises(Refused):
            call("Exec", 1, commands[-1])


class ComError(Exception):
    excepinfo = (0, "CMEngine", "Overload", None, 0, -1)


class ComEngine:
    """Two test sets. Notes each call, with the thread that made it."""

    def __init__(self):
        self.calls, self.threads, self.refuse = [], set(), None

    def __getattr__(self, method):
        def call(*arguments):
            self.calls.append((method, *arguments))
            self.threads.add(threading.current_thread())
            if self.refuse in arguments:
                raise ComError
            if "seq:status?(step)" in arguments:
                return "7,0;"
            known = {"DevGetList": "3,AB123C,1,0;7,DE456F,1,0;", "SerialNumber": "DE456F"}
            return self if method == "Dispatch" else known.get(method)

        return call


@pytest.fixture
def com(monkeypatch):
    engine = ComEngine()
    calls = {name: getattr(engine, name) for name in ("CoInitialize", "CoUninitialize")}
    client = SimpleNamespace(Dispatch=engine.Dispatch)
    monkeypatch.setitem(sys.modules, "pythoncom", SimpleNamespace(com_error=ComError, **calls))
    monkeypatch.setitem(sys.modules, "win32com", SimpleNamespace(client=client))
    monkeypatch.setitem(sys.modules, "win32com.client", client)
    return engine


def test_com_lives_on_one_thread_and_a_listed_device_needs_no_scan(com):
    driver = make_driver(CMC, "de456f")
    assert driver.connect().serial == "DE456F"
    com.refuse = "out:on"
    with pytest.raises(InstrumentError, match="refuses out:on: Overload"):
        prepare(driver)
    driver.close()
    assert com.calls[:4] == [
        ("CoInitialize",),
        ("Dispatch", "OMICRON.CMEngAL"),
        ("DevGetList", 0),
        ("DevLock", 7),
    ]
    assert com.calls[-2:] == [("DevUnlock", 7), ("CoUninitialize",)]
    assert len(com.threads) == 1 and threading.current_thread() not in com.threads


@pytest.mark.parametrize(
    ("address", "scan", "message"),
    [("", True, "finds AB123C, DE456F: give one"), ("XY", False, "does not find test set XY")],
)
def test_it_never_guesses_which_test_set_is_meant(com, address, scan, message):
    driver = make_driver(CMC, address, {"scan": scan})
    with pytest.raises(InstrumentError, match=message):
        driver.connect()
    driver.close()
    assert not {"DevLock", "DevScanForNew"} & {call[0] for call in com.calls}


def test_without_pywin32_it_says_what_is_needed(monkeypatch):
    monkeypatch.setitem(sys.modules, "pythoncom", None)
    with pytest.raises(InstrumentError, match="CM Engine needs Windows"):
        make_driver(CMC).connect()
