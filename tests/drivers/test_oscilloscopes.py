"""The Rigol and Keysight oscilloscope drivers, against their emulators and another simulator."""

from contextlib import contextmanager

import numpy as np
import pytest
from scipy import special
from support.drivers_helpers import SCOPES, make_driver, rig, set_timeout

from hiltest.bench.instruments import WaveTrigger
from hiltest.errors import InputError, InstrumentError
from hiltest.signals import Trace
from hiltest_drivers.loopback import LoopbackServer
from hiltest_drivers.oscilloscope.records import contact_changes

RIGOL, KEYSIGHT = SCOPES
both = pytest.mark.parametrize("kind", SCOPES)
WAVES = {"1": (1.5e-3, -0.6), "2": (1.7031e-3, 0.45)}
"""Per channel: when a step passes half height, and its height in volts."""


class Firing:
    def __init__(self, contacts_s=None, scale=1):
        self.contacts_s, self.scale = contacts_s or {}, scale

    def analog(self, name, channels, grid, locked):
        t = grid[0] + np.arange(grid[2]) / grid[1]
        at_s, volts = WAVES.get(channels[0], (0, 0))
        return (self.scale * volts * special.ndtr((t - at_s) / 0.6e-6))[None]

    def digital(self, name, line, rate_hz, count, locked):
        return tuple(round(t * rate_hz) for t in self.contacts_s.get(line, ()))


@contextmanager
def scope(kind, model=None, **options):
    options = {"trigger": "auto", "max_points": None} | options
    with rig(kind, options, channels=("1", "2"), contacts=("3", "4"), connect=False) as made:
        made.emulator.model = model or made.emulator.model
        made.driver.connect()
        yield made


def arm(made, watch_s=5e-3):
    made.driver.expect({"1": 0.6, "2": 0.45}, WaveTrigger("1", -0.3, WAVES["1"][0]))
    made.driver.arm(2e6, 6000, 0.5e-3)
    rate_hz = made.driver.contact_input().arm(5e6, round(watch_s * 5e6))
    made.driver.ready()
    return rate_hz


@pytest.mark.parametrize(
    ("kind", "model", "on_wave"),
    [
        (RIGOL, "DS1054Z", True),
        (RIGOL, "MSO5074", True),
        (RIGOL, "DHO804", True),
        (RIGOL, "DHO1074", False),
        (KEYSIGHT, "DSO-X 3034A", False),
    ],
)
def test_waves_and_contacts_come_from_one_record(kind, model, on_wave):
    with scope(kind, model, inverted=["4"], contact_v=12) as made:
        assert made.driver.triggers_on_wave == on_wave
        rate_hz = arm(made)
        made.emulator.record(Firing({"3": (2.73456e-3, 2.8e-3), "4": (0, 4.1e-3)}))
        assert made.driver.done()
        volts, contacts = made.driver.read(), made.driver.contact_input()
        changes, (half_width_s,) = contacts.read(), contacts.tolerances_s().values()
        counts_v = made.driver.resolution_v()
    assert counts_v == pytest.approx({"1": 0.008, "2": 0.008})
    for channel, (at_s, height_v) in WAVES.items():
        wave = volts[channel] - volts[channel][:1000].mean()
        assert wave[-1000:].mean() == pytest.approx(height_v, rel=0.015)
        near = round((at_s - 0.5e-3) * 2e6) + np.arange(-6, 7)
        before = 1 - wave[near] / wave[-1000:].mean()
        assert 0.5e-3 + (near[0] - 0.5 + before.sum()) / 2e6 == pytest.approx(at_s, abs=60e-9)
    assert half_width_s <= 0.25e-6
    for channel, times_s in {"3": (2.73456e-3, 2.8e-3), "4": (0, 4.1e-3)}.items():
        found_s = np.array(changes[channel]) / rate_hz
        assert found_s == pytest.approx(times_s, abs=half_width_s + 20e-9)


@both
def test_a_stale_stopped_state_is_not_taken_for_a_record(kind):
    with scope(kind) as made:
        made.emulator.stale_polls = 5
        for _ in range(2):
            arm(made)
            assert made.emulator.acquisition == "waiting" and not made.driver.done()
            made.driver.off()
        made.emulator.stale_polls = 10**9
        set_timeout(made.driver, 0.3)
        with pytest.raises(InstrumentError, match=r"does not wait for its trigger|no answer"):
            arm(made)


@both
def test_a_stray_trigger_before_the_shot_is_forgotten(kind):
    with scope(kind) as made:
        arm(made)
        made.emulator.record(Firing({"3": (1e-3,)}))
        made.driver.ready()
        assert not made.driver.done()


def test_a_long_record_is_read_in_chunks_and_only_where_it_is_needed():
    with scope(RIGOL) as made:
        rate_hz = arm(made, 0.11)
        made.emulator.record(Firing({"3": (0.105,)}))
        made.said()
        made.driver.read()
        changes = made.driver.contact_input().read()
        sizes = [int(line.split()[-2]) for line in made.said() if "DATA?" in line]
    assert changes["3"][0] / rate_hz == pytest.approx(0.105, abs=0.22e-6) and not changes["4"]
    assert max(sizes[:2]) < 10_000 and sizes[2] == sizes[4] == 250_000 and len(sizes) == 6


@both
def test_what_its_memory_cannot_hold_is_refused(kind):
    with scope(kind) as made:
        longest_s = made.driver.longest_s(2e6)
        assert longest_s == pytest.approx({RIGOL: 1.2, KEYSIGHT: 0.2}[kind], abs=1e-3)
        arm(made, longest_s - 1e-6)
        with pytest.raises(InstrumentError, match=r"cannot hold .* at 2 MS/s"):
            arm(made, longest_s + 1e-3)


def test_a_model_with_less_memory_than_assumed_is_found_out_before_the_shot():
    with scope(KEYSIGHT) as made:
        made.emulator.memory_points = 50_000
        with pytest.raises(InstrumentError, match="at only 1e\\+06 S/s"):
            arm(made, 0.04)


@both
def test_a_clipped_wave_is_an_error(kind):
    with scope(kind) as made:
        arm(made)
        made.emulator.record(Firing(scale=2))
        with pytest.raises(InstrumentError, match="channel 1 went beyond its range"):
            made.driver.read()


def test_a_reversed_wave_does_not_trigger_it():
    with scope(RIGOL) as made:
        arm(made)
        made.emulator.record(Firing(scale=-1))
        assert not made.driver.done()


def test_a_slow_noisy_contact_edge_counts_once_and_widens_the_tolerance():
    volts = np.clip(np.arange(-500, 500) / 100, 0, 5) + np.random.default_rng(0).normal(
        0, 0.1, 1000
    )
    times_s, half_width_s = contact_changes(Trace(0, 1e6, volts[None], (0,)), 5, False)
    assert times_s == pytest.approx([750e-6], abs=10e-6) and 50e-6 < half_width_s < 80e-6
    with pytest.raises(ValueError, match=r"between open and closed, at 2\.4 V"):
        contact_changes(Trace(0, 1e6, np.full((1, 99), 2.4), (0,)), 5, False)


@pytest.mark.parametrize(
    ("kind", "model", "options", "message"),
    [
        (RIGOL, "DS1054Z", {"trigger": "external"}, "has no external trigger input"),
        (RIGOL, "DS1202Z-E", {}, "has no channel 3"),
        (RIGOL, "DG1022Z", {}, "not a Rigol DS1000Z"),
        (KEYSIGHT, "DSOX1102G", {}, "has no channel 3"),
        (KEYSIGHT, "33522B", {}, "not an InfiniiVision"),
    ],
)
def test_connect_checks_the_model(kind, model, options, message):
    with pytest.raises(InstrumentError, match=message), scope(kind, model, **options):
        pass


def test_bad_tables():
    with pytest.raises(InputError, match="channel 1 is wired to a relay"):
        make_driver(RIGOL, "x", {"trigger": "1"})
    with pytest.raises(InputError, match="channel 1 is not a contact"):
        make_driver(RIGOL, "x", {"inverted": ["1"]})
    with pytest.raises(InputError, match="timebase"):
        make_driver(KEYSIGHT, "x", locked=True)


@pytest.mark.parametrize(
    ("kind", "commands", "code"),
    [
        (RIGOL, [":STOP", ":ACQ:MDEP 12000"], -200),
        (RIGOL, [":RUN", ":ACQ:MDEP 10000"], -224),
        (RIGOL, [":TRIG:EDGE:SOUR EXT"], -224),
        (RIGOL, [":TRIG:EDGE:LEV 5.1"], -222),
        (RIGOL, [":WAV:STOP 1201"], -222),
        (RIGOL, [":WAV:MODE RAW", ":WAV:DATA?"], -221),
        (RIGOL, [":AER?"], -113),
        (KEYSIGHT, [":TIM:MAIN:OFFS 0"], -113),
        (KEYSIGHT, [":WAV:POIN 99"], -222),
        (KEYSIGHT, [":WAV:PRE?"], 109),
        (KEYSIGHT, [":CHAN5:DISP 1"], -114),
    ],
)
def test_the_emulators_are_strict(kind, commands, code):
    with scope(kind) as made, pytest.raises(InstrumentError, match=f"reports .?{code},"):
        made.driver._send(*commands)


@contextmanager
def independent_simulator(model):
    """labmcp-rigol-scope's, on a socket. Channel 1 is a 1 kHz square wave, and 2 a 2 kHz sine."""
    simulator = pytest.importorskip("labmcp_rigol_scope.simulator").RigolScopeSimulator(model)
    simulator.physical_probe = 1.0

    def serve(client):
        while data := client.recv(4096):
            client.sendall(simulator.handle_bytes(data))

    server = LoopbackServer("independent", serve)
    address = f"TCPIP::127.0.0.1::{server.start()}::SOCKET"
    options = {"trigger": "wave", "contact_v": 3}
    driver = make_driver(RIGOL, address, options, channels=("2",), contacts=("1",))
    try:
        driver.connect()
        driver.expect({"2": 1.0}, WaveTrigger("2", 0.5, 0.0))
        yield driver
    finally:
        driver.close()
        server.stop()


@pytest.mark.study
@pytest.mark.parametrize("model", ["DS1104Z", "MSO5074", "DHO804"])
def test_the_rigol_driver_on_an_independent_simulator(model):
    with independent_simulator(model) as driver:
        contacts = driver.contact_input()
        driver.arm(2e6, 3000, 0)
        rate_hz = contacts.arm(2e6, 3200)
        driver.ready()
        while not driver.done():
            pass
        sine = np.sin(2 * np.pi * 2e3 * np.arange(3000) / 2e6 + 0.3)
        assert driver.read()["2"] == pytest.approx(sine, abs=0.025)
        # Its edges have a time constant of 1 µs.
        expected_s = np.arange(4) * 0.5e-3 + 0.69e-6
        assert np.array(contacts.read()["1"]) / rate_hz == pytest.approx(expected_s, abs=0.3e-6)
        driver.off()
        # Its memory depth is fixed, so it cannot take the record of a whole shot.
        driver.expect({"2": 1.0}, WaveTrigger("2", 0.5, 0.0))
        driver.arm(2e6, 44_000, 0)
        with pytest.raises(InstrumentError, match=r"-113.* after :ACQ:MDEP"):
            driver.ready()
