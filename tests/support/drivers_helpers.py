"""A driver joined to its emulator, with the least wiring that they need."""

from contextlib import contextmanager
from dataclasses import dataclass, field
from importlib.metadata import entry_points

import numpy as np

from hiltest.bench.instruments import Connection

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
    "sel-ascii": (),
    "external": ("S.VA", "S.IA"),
}


class Wiring:
    """Keeps what a master plays, and lets the test say when it has finished."""

    def __init__(self, relay=None):
        self.played = []
        self.busy = False
        self.on_pulse = None
        self.port = relay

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


def load(group, kind):
    return entry_points(group=f"hiltest.{group}")[kind].load()


def make_driver(kind, address="", options=None, **more):
    more = {"channels": CHANNELS[kind], "timeout_s": PATIENT_S, **more}
    return load("drivers", kind)(Connection("unit", address, options=options or {}, **more))


class Rig:
    """`driver` talks to `emulator`, and `trace` lists what passed between them."""

    def __init__(self, kind, options, relay, more):
        self.kind, self.options, self.more = kind, options, more
        self.wiring = Wiring(relay)
        self.emulator = load("emulators", kind)("unit", self.wiring, options, SERIAL)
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
def rig(kind, options=None, *, connect=True, relay=None, **more):
    made = Rig(kind, options or {}, relay, more)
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
