"""Each driver alone, against each fault at each exchange, and after a controller that died."""

from contextlib import suppress
from typing import get_args

import pytest
from support.drivers_helpers import CHANNELS, PATIENT_S, energise, rig, run_shot, set_timeout

from hiltest.errors import InstrumentError
from hiltest.sim.ports import Fault

SHORT_S = 0.05
GENERATORS = ["keysight-33500", "tektronix-afg31000"]
SOURCES = [*GENERATORS, "omicron-cmc", "ni-analog-out", "external"]


def shot_and_off(made):
    result = run_shot(made)
    made.driver.off()
    assert made.driver.is_off()
    return result


@pytest.mark.parametrize("samples", [2, pytest.param(None, marks=pytest.mark.study)])
@pytest.mark.parametrize("fault", get_args(Fault))
@pytest.mark.parametrize("kind", CHANNELS)
def test_a_fault_gives_the_right_result_or_an_error_then_all_is_well(
    kind, fault, samples, tmp_path
):
    options = {"rate_hz": 10e3} if kind == "external" else {}
    with rig(kind, options, folder=tmp_path, locked=kind in GENERATORS or "ni-" in kind) as made:
        driver, faults = made.driver, made.emulator.faults
        shot_and_off(made)
        before = faults.exchanges
        truth = shot_and_off(made)
        count, errors = faults.exchanges - before, 0
        stride = max(1, count // (samples or count))
        for after in range(get_args(Fault).index(fault) % stride, count, stride):
            cut_short = kind == "sel-ascii" and fault in ("overflow", "error")
            if slow := fault in ("timeout", "late-reply") or cut_short:
                set_timeout(driver, SHORT_S)
                if kind == "sel-ascii":  # It takes the timeout on opening.
                    driver.close()
            faults.inject(fault, after)
            try:
                assert shot_and_off(made) == truth
                if slow:
                    driver.close()
            except InstrumentError as error:
                assert error.instrument == "unit"
                errors += 1
            faults.planned.clear()
            set_timeout(driver, PATIENT_S)
            driver.off()
            assert driver.is_off() and not made.emulator.live()
            assert shot_and_off(made) == truth
        assert errors or samples


@pytest.mark.parametrize("fault", ["dropped", "error", "overflow"])
@pytest.mark.parametrize("kind", SOURCES)
def test_off_gets_through_one_fault_at_any_of_its_exchanges(kind, fault, tmp_path):
    options = {"rate_hz": 10e3} if kind == "external" else {}
    with rig(kind, options, folder=tmp_path) as made:
        faults = made.emulator.faults
        for after in range(0, 100, 4 if kind == "ni-analog-out" else 1):
            energise(made.driver)
            assert made.emulator.live()
            faults.inject(fault, after)
            made.driver.off()
            assert not made.emulator.live()
            if faults.planned:
                break
        assert after and faults.planned


@pytest.mark.parametrize("kind", SOURCES)
def test_a_new_controller_switches_off_what_a_dead_one_left_live(kind, tmp_path):
    with rig(kind, folder=tmp_path) as made:
        energise(made.driver)
        if hasattr(made.emulator, "server"):
            made.emulator.server.hang_up()
        heir = made.new_driver()
        assert made.emulator.live() and not heir.is_off()
        heir.off()
        assert heir.is_off() and not made.emulator.live()
        heir.connect()
        shot_and_off(made)
        assert made.trace


@pytest.mark.parametrize("kind", [*GENERATORS, "omicron-cmc"])
def test_off_survives_a_link_that_closed_while_idle(kind):
    with rig(kind) as made:
        energise(made.driver)
        made.emulator.server.hang_up()
        set_timeout(made.driver, 0.5)  # PyVISA-py takes a closed socket for a silent one.
        made.emulator.faults.on_exchange = lambda: set_timeout(made.driver, PATIENT_S)
        made.driver.off()
        assert not made.emulator.live()


@pytest.mark.parametrize("kind", GENERATORS)
def test_a_late_reply_is_never_taken_for_the_next_one(kind):
    with rig(kind) as made:
        made.emulator.faults.inject("late-reply")
        set_timeout(made.driver, SHORT_S)
        with suppress(InstrumentError):
            made.driver.verify()
        set_timeout(made.driver, PATIENT_S)
        made.emulator.state[1]["output"] = True
        assert not made.driver.is_off()  # The late reply, "no error", reads as 0.
