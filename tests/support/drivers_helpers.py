"""A driver joined to its emulator, with the least wiring that they need."""

from contextlib import contextmanager
from dataclasses import dataclass, field
from datetime import datetime
from functools import cache
from importlib.metadata import entry_points

import numpy as np

from hiltest.bench.instruments import (
    Connection,
    ContactInput,
    EventSummary,
    ExternalSource,
    FastSource,
    Monitor,
    RelayEvent,
    RelayLink,
    SampledSource,
    State,
    StateSource,
)
from hiltest.signals import Nameplate, Stimulus, Trace, Waveform

SERIAL = "SIM0000002A"
# Long enough for a loaded machine, wherever no test waits for it.
PATIENT_S = 10.0
CHANNELS = {
    "keysight-33500": ("1", "2"),
    "tektronix-afg31000": ("1", "2"),
    "omicron-cmc": ("v1:1", "i2:3"),
    "ni-analog-out": ("Dev1/ao0", "Dev1/ao5"),
    "ni-analog-in": ("Dev2/ai0", "Dev2/ai7", "Dev3/ai1"),
    "ni-digital-in": ("Dev4/port0/line31", "Dev4/port0/line2"),
    "rigol-scope": ("1", "4"),
    "keysight-infiniivision": ("1", "4"),
    "sel-ascii": (),
    "external": ("S.VA", "S.IA"),
}


SCOPES = ("rigol-scope", "keysight-infiniivision")
# A four-channel DS1000Z has no trigger input, so the edge takes a channel.
REQUIRED = {"external": {"timing_uncertainty_us": 100}, "rigol-scope": {"trigger": "2"}}
REQUIRED["keysight-infiniivision"] = {"max_points": 5000}


class Relay:
    """A relay that has tripped once."""

    def __init__(self):
        at = datetime(2026, 3, 4, 5, 6, 7, 89_000)
        self.rows = [
            RelayEvent(at.replace(microsecond=89_123), "TW87", True),
            RelayEvent(at.replace(microsecond=99_001), "TW87", False),
        ]
        self.latched = ("TRIP", "TW87")
        self.summaries = [EventSummary(10001, at, "AG", 48.312, self.latched)]
        # Every byte value, so also those that mean something to a terminal.
        self.files = {"HR_10001.CFG": b"S,hiltest\r\n", "HR_10001.DAT": bytes(range(256)) * 9}

    def events(self):
        return self.rows

    def history(self):
        return self.summaries

    def file_names(self):
        return list(self.files)

    def file(self, name):
        return self.files[name]

    def targets(self):
        return self.latched

    def reset_targets(self):
        self.latched = ()


class Wiring:
    """Keeps what a master plays, and lets the test say when it has finished."""

    def __init__(self):
        self.played = []
        self.busy = False
        self.on_pulse = None
        self.port = Relay()

    def play(self, name, playback, *, on_pulse=False):
        self.played.append(playback)
        self.busy, self.on_pulse = True, on_pulse

    def playing(self, name):
        return self.busy

    def halt(self, name):
        self.busy = False

    def relay(self, name):
        return self.port


@dataclass
class Firing:
    """A ramp of 1 V/ms on each analog input, offset by 1 V per channel."""

    contacts: dict = field(default_factory=dict)
    locked: bool | None = None

    def analog(self, name, channels, grid, locked):
        delay_s, rate_hz, count = grid
        self.locked = locked
        return np.arange(len(channels))[:, None] + 1e3 * (delay_s + np.arange(count) / rate_hz)

    def digital(self, name, line, rate_hz, count, locked):
        self.locked = locked
        return self.contacts.get(line, ())


@cache
def load(group, kind):
    return entry_points(group=f"hiltest.{group}")[kind].load()


def make_driver(kind, address="", options=None, **more):
    more = {"channels": CHANNELS[kind], "timeout_s": PATIENT_S, **more}
    options = REQUIRED.get(kind, {}) | (options or {})
    return load("drivers", kind)(Connection("unit", address, options=options, **more))


class Rig:
    """`driver` talks to `emulator`, and `trace` lists what passed between them."""

    def __init__(self, kind, options, more):
        self.kind, self.options, self.more = kind, options, more
        self.wiring = Wiring()
        self.emulator = load("emulators", kind)(
            "unit", self.wiring, REQUIRED.get(kind, {}) | options, SERIAL
        )
        self.address = self.emulator.start()
        self.trace, self.drivers = [], []

    def new_driver(self, **more):
        more = {"options": self.options, "trace": self.trace.append, **self.more, **more}
        self.driver = make_driver(self.kind, self.address, **more)
        self.drivers.append(self.driver)
        return self.driver

    def said(self):
        """The trace since the last call."""
        lines = self.trace[:]
        self.trace.clear()
        return lines


@contextmanager
def rig(kind, options=None, *, connect=True, **more):
    made = Rig(kind, options or {}, more)
    try:
        made.new_driver()
        if connect:
            made.driver.connect()
            made.trace.clear()
        yield made
    finally:
        for driver in made.drivers:
            driver.close()
        made.emulator.stop()


def pulse(peak=1.0, count=64):
    """A waveform that starts and ends at zero, with both polarities."""
    wave = np.zeros(count)
    wave[count // 4 : count // 2] = peak
    wave[count // 2 : -count // 4] = -peak / 2
    return wave


def stimulus(scale=1.0):
    """60 V and 1 A of load, then 5 A more on IA, from 100 µs at S and 300 µs at R."""
    prefault = scale * np.array([60, 60j, -60, 1, 1j, -1])
    arrival_s = {"S": 100e-6, "R": 300e-6}
    t = np.arange(20_001) / 1e6
    ends = {}
    for end, at_s in arrival_s.items():
        added = scale * 5 * np.sqrt(2) * np.cos(2 * np.pi * 60 * t) * (t >= at_s)
        ends[end] = Waveform(60, -0.0104, 0.02, prefault, (Trace(0, 1e6, added[None], (3,)),))
    return Stimulus(ends, arrival_s, Nameplate(), {"kind": "steps", "title": "test"})


def prepare(driver):
    """Load or arm any driver with something small. This energises nothing."""
    waves = dict.fromkeys(driver.connection.channels, pulse(0.1))
    if isinstance(driver, FastSource):
        driver.load(waves, 1e6, 1e-3)
    elif isinstance(driver, SampledSource):
        driver.load(waves, 50e3, 8)
    elif isinstance(driver, StateSource):
        phasors = dict.fromkeys(waves, 0.1 + 0j)
        driver.load((State(0.01, phasors), State(0.01, phasors, True)), 60)
    elif isinstance(driver, ExternalSource):
        driver.load(stimulus(0.01), -2e-3)
    elif isinstance(driver, Monitor):
        driver.arm(1e6, 100, 1e-4)
        driver.ready()
    elif isinstance(driver, ContactInput):
        driver.arm(1e6, 100)


def energise(driver):
    prepare(driver)
    if isinstance(driver, FastSource):
        driver.arm()
    elif isinstance(driver, SampledSource | StateSource | ExternalSource):
        driver.start()


def run_shot(made):
    """One driver's whole part in a shot. Returns what was played or measured, comparably."""
    driver, emulator = made.driver, made.emulator
    made.wiring.played.clear()
    energise(driver)
    if isinstance(driver, RelayLink):
        driver.reset_targets()
        names = driver.event_files()
        return driver.events(), driver.summary(), names, driver.download(names[-1])
    if isinstance(driver, Monitor | ContactInput):
        emulator.record(Firing({CHANNELS["ni-digital-in"][0]: (7, 9)}))
        assert driver.done()
        if made.kind in SCOPES:  # No two records have the same noise.
            return {name: round(values.mean()) for name, values in driver.read().items()}
        return {name: list(values) for name, values in driver.read().items()}
    if isinstance(driver, FastSource):
        playback = emulator.triggered()
        driver.verify()
    else:
        made.wiring.busy = False
        assert driver.done()
        (playback,) = made.wiring.played
    return playback.trigger_s, {
        name: [np.asarray(value).tolist() for value in vars(output).values()]
        for name, output in playback.outputs.items()
    }


def set_timeout(driver, timeout_s):
    """A short timeout serves only while a fault is due, so load cannot fail the other steps."""
    object.__setattr__(driver.connection, "timeout_s", timeout_s)
