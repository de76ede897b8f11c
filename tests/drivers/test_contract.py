"""What every driver promises. It runs on the emulators, and on any real instrument named by

    HILTEST_TEST_KEYSIGHT_33500=address, with ..._CHANNELS=1,2 and ..._OPTIONS={JSON} if needed.

A real output is switched on only with HILTEST_TEST_ENERGISE=yes. See docs/drivers.md.
"""

import json
import os
import threading
from concurrent.futures import ThreadPoolExecutor
from importlib.metadata import entry_points

import numpy as np
import pytest
from support.drivers_helpers import CHANNELS, SCOPES, energise, make_driver, prepare, pulse, rig

from hiltest.bench.instruments import (
    FastSource,
    Recorder,
    RelayLink,
    SampledSource,
    SlowSource,
    State,
    StateSource,
)
from hiltest.errors import InputError, InstrumentError

RECORDERS = ("ni-analog-in", "ni-digital-in", *SCOPES)
SOURCES = [kind for kind in CHANNELS if kind not in (*RECORDERS, "sel-ascii")]


def variable(kind):
    return "HILTEST_TEST_" + kind.upper().replace("-", "_")


def on(*kinds):
    real = [f"{kind}:real" for kind in kinds if variable(kind) in os.environ]
    return pytest.mark.parametrize("unit", [*kinds, *real], indirect=True)


class Unit:
    """Makes drivers for one instrument."""

    def __init__(self, new_driver, emulator=None):
        self.new_driver, self.emulator = new_driver, emulator

    def connected(self):
        driver = self.new_driver()
        driver.connect()
        return driver

    def need_permission(self):
        if not self.emulator and os.environ.get("HILTEST_TEST_ENERGISE") != "yes":
            pytest.skip("this changes a real instrument; set HILTEST_TEST_ENERGISE=yes")

    def assert_live(self, expected):
        assert not self.emulator or self.emulator.live() == expected


@pytest.fixture
def unit(request, tmp_path):
    kind, _, real = request.param.partition(":")
    if not real:
        with rig(kind, connect=False, folder=tmp_path) as made:
            yield Unit(made.new_driver, made.emulator)
        return
    name, drivers = variable(kind), []
    channels = os.environ.get(f"{name}_CHANNELS", "").split(",")

    def new_driver():
        driver = make_driver(
            kind,
            os.environ[name],
            json.loads(os.environ.get(f"{name}_OPTIONS", "{}")),
            channels=tuple(filter(None, channels)) or CHANNELS[kind],
            folder=tmp_path,
            prompt=lambda question: input(f"{question} [y/N] ").lower() == "y",
        )
        drivers.append(driver)
        return driver

    try:
        yield Unit(new_driver)
    finally:
        for driver in drivers:
            driver.close()
        last = new_driver()
        try:
            last.off()
        finally:
            last.close()


def test_every_shipped_driver_is_here_and_has_an_emulator():
    for group in ("hiltest.drivers", "hiltest.emulators"):
        points = entry_points(group=group)
        assert {p.name for p in points if p.value.startswith("hiltest_drivers.")} == set(CHANNELS)


@on(*CHANNELS)
def test_connecting_identifies_it_and_energises_nothing(unit):
    driver = unit.new_driver()
    identity = driver.connect()
    assert identity.maker and identity.model and identity.serial
    assert driver.connect() == identity
    if unit.emulator:
        assert identity.serial == unit.emulator.serial and identity.simulated
    unit.assert_live(False)


@on(*CHANNELS)
def test_off_needs_no_connect_and_may_be_repeated(unit):
    driver = unit.new_driver()
    for _ in range(2):
        driver.off()
        assert driver.is_off()
        driver.close()
        driver.close()


@on(*CHANNELS)
def test_each_call_may_come_from_another_thread(unit):
    driver = unit.new_driver()
    for call in (driver.connect, lambda: prepare(driver), driver.off, driver.is_off, driver.close):
        with ThreadPoolExecutor(1) as thread:
            answer = thread.submit(call).result()
        assert answer is not False


@on(*SOURCES)
def test_loading_energises_nothing_and_starting_needs_a_load(unit):
    driver = unit.connected()
    with pytest.raises(InstrumentError, match=r"^unit: has nothing loaded"):
        driver.arm() if isinstance(driver, FastSource) else driver.start()
    prepare(driver)
    unit.assert_live(False)


@on(*SOURCES)
def test_off_ends_a_run_and_is_read_back(unit):
    unit.need_permission()
    driver = unit.connected()
    for _ in range(2):
        energise(driver)
        unit.assert_live(True)
        if unit.emulator or isinstance(driver, FastSource):  # A real run may be over already.
            assert not driver.is_off()
        if unit.emulator and isinstance(driver, SlowSource):
            assert not driver.done()
        driver.off()
        assert driver.is_off()
        unit.assert_live(False)


@on("keysight-33500", "tektronix-afg31000", "ni-analog-out")
def test_a_waveform_beyond_the_limits_is_refused_not_clipped(unit):
    driver = unit.connected()
    limits, channels = driver.limits(), driver.connection.channels
    last = 1 if isinstance(driver, SampledSource) else 0.0
    for wave, rate_hz, reason in [
        (pulse(limits.peak_v * 1.001), 50e3, "it reaches"),
        (pulse(np.nan), 50e3, "nan V"),
        (pulse(0.1), limits.max_rate_hz * 1.001, "S/s"),
        (np.zeros(limits.max_points + 1), 50e3, "points"),
        (np.full(64, 0.1), 50e3, "start and end at zero"),
    ]:
        with pytest.raises(InstrumentError, match=f"^unit: cannot play this: .*{reason}"):
            driver.load(dict.fromkeys(channels, wave), rate_hz, last)
    driver.load(dict.fromkeys(channels, pulse(limits.peak_v)), 50e3, last)
    unit.assert_live(False)


@on("omicron-cmc")
def test_a_state_beyond_the_limits_is_refused(unit):
    driver = unit.connected()
    assert isinstance(driver, StateSource)
    channel = driver.connection.channels[0]
    with pytest.raises(InstrumentError, match="at most"):
        driver.load((State(0.01, {channel: driver.peak(channel)}),), 60)
    with pytest.raises(InstrumentError, match="whole steps"):
        driver.load((State(0.01005, {channel: 1}),), 60)


@on(*RECORDERS)
def test_a_recorder_gives_nothing_without_a_trigger(unit):
    driver = unit.connected()
    assert isinstance(driver, Recorder) and driver.max_rate_hz() >= 1e6
    prepare(driver)
    assert not driver.done()
    with pytest.raises(InstrumentError, match=r"^unit: .*(-200284|not triggered)"):
        driver.read()
    prepare(driver)


@on("sel-ascii")
def test_a_link_reads_the_relays_reports(unit):
    driver = unit.connected()
    assert isinstance(driver, RelayLink)
    assert all(event.element for event in driver.events())
    if names := driver.event_files():
        assert driver.summary().fault_type
        assert driver.download(names[0])
    unit.need_permission()
    driver.reset_targets()


@pytest.mark.parametrize("kind", CHANNELS)
def test_a_misspelt_option_is_named(kind):
    with pytest.raises(InputError, match=r"^unit: adress: unknown key"):
        make_driver(kind, "", {"adress": "x"})


@pytest.mark.parametrize("kind", [kind for kind in CHANNELS if CHANNELS[kind]])
def test_a_channel_name_cannot_carry_a_command(kind):
    with rig(kind, connect=False) as made:
        for tail in (";:OUTP1 1", ",Dev1/ao1", ":9", "\n"):
            with pytest.raises(InputError, match=r"^unit: "):
                made.new_driver(channels=(CHANNELS[kind][0] + tail,))
        assert made.emulator.faults.exchanges == 0


@pytest.mark.parametrize("kind", CHANNELS)
def test_an_absent_instrument_is_named_and_never_taken_for_off(kind, tmp_path):
    with rig(kind, folder=tmp_path) as made:
        made.driver.off()
        made.emulator.faults.dead = True
        for call in [made.driver.is_off, made.driver.off] * (kind in SOURCES) + [
            made.driver.connect
        ]:
            with pytest.raises(InstrumentError, match=r"^unit: "):
                call()
        made.emulator.faults.dead = False
        assert made.driver.connect().simulated


@pytest.mark.parametrize("kind", CHANNELS)
def test_closing_leaves_no_thread_and_no_noise(kind, tmp_path, capfd):
    with rig(kind, folder=tmp_path) as made:
        energise(made.driver)
        assert made.trace or kind == "sel-ascii"
    assert [thread.name for thread in threading.enumerate() if "unit" in thread.name] == []
    assert capfd.readouterr() == ("", "")
