"""An 8-bit oscilloscope behind the SCPI parser: its trigger, its memory and its converter."""

import math
import zlib
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from hiltest.signals import Array
from hiltest.sim.ports import Firing, Wiring

from ..scpi.emulator import Handler, Parser, ScpiEmulator, ScpiError, number, switch, word

COUNTS_PER_DIVISION = 25
# Assumed, and of the size that data sheets allow. Each channel and range has its own.
GAIN_ERROR = 0.01
OFFSET_COUNTS = 2.0
NOISE_COUNTS = 0.6
_SEARCH_HZ = 10e6
_SEARCH_BLOCKS_S = (0.003, 0.007, 0.04)
_CONTACT_HZ = 1e9
_EDGE_V = 3.3
CHANNELS = tuple(f"CHANnel{n}" for n in (1, 2, 3, 4))


def knob(low: float, high: float) -> Parser:
    """Accepts a number, and keeps the nearest of 1, 2, 5 and so on."""

    def parse(text: str) -> float:
        value = number(low, high)(text)
        decade = 10.0 ** math.floor(math.log10(value))
        return min((k * decade for k in (1, 2, 5, 10)), key=lambda x: abs(math.log(x / value)))

    return parse


SHARED_SETTINGS: dict[str, tuple[str, Parser, Any]] = {
    "CHANnel#:DISPlay": ("shown", switch, False),
    "CHANnel#:PROBe": ("probe", knob(0.1, 1000), 10),
    "CHANnel#:COUPling": ("coupling", word("AC", "DC"), "DC"),
    "CHANnel#:SCALe": ("scale", knob(1e-3, 10), 1),
    "CHANnel#:OFFSet": ("offset", number(-2, 2), 0),
    "TRIGger:MODE": ("trigger_mode", word("EDGE"), "EDGE"),
    "TRIGger:SWEep": ("sweep", word("AUTO", "NORMal"), "AUTO"),
    "TRIGger:EDGE:SOURce": ("source", word(*CHANNELS, "EXTernal"), "CHAN1"),
    "TRIGger:EDGE:SLOPe": ("slope", word("POSitive", "NEGative"), "POS"),
    "TRIGger:EDGE:LEVel": ("level", number(-50, 50), 0),
    "WAVeform:SOURce": ("read", word(*CHANNELS), "CHAN1"),
    "WAVeform:FORMat": ("format", word("BYTE", "WORD", "ASCii"), "BYTE"),
}


class ScopeEmulator(ScpiEmulator):
    """After :SINGle it looks stopped for `stale_polls` queries, and misses a trigger meanwhile."""

    channel_count = 4
    zero_code: int

    def __init__(self, name: str, wiring: Wiring, options: Mapping[str, Any], serial: str) -> None:
        self.stale_polls = 2
        self.acquisition: Literal["running", "arming", "waiting", "stopped"] = "running"
        self._polls_left = 0
        self._taken: tuple[Firing, float] | None = None
        """The shot in its memory, and when it triggered, from the edge."""
        self._records = 0
        super().__init__(name, wiring, options, serial)

    @abstractmethod
    def _memory(self) -> tuple[float, int]:
        """The rate and the points of a record."""

    def _commands(self) -> dict[str, Handler]:
        return {
            "*OPC?": lambda call: "1",
            "RUN": lambda call: self._begin("running"),
            "SINGle": lambda call: self._begin("arming"),
            "STOP": lambda call: setattr(self, "acquisition", "stopped"),
            "ACQuire:SRATe?": lambda call: f"{self._memory()[0]:.6E}",
        }

    def reset(self) -> None:
        super().reset()
        self.state[1]["shown"] = True
        self._begin("running")

    def _begin(self, acquisition: Literal["running", "arming"]) -> None:
        self.acquisition, self._polls_left, self._taken = acquisition, self.stale_polls, None

    def _poll(self) -> str:
        """Its state as a query sees it."""
        if self.acquisition == "arming":
            self._polls_left -= 1
            if self._polls_left >= 0:
                return "stopped"
            self.acquisition = "waiting"
        return self.acquisition

    def _validate(self, state: dict[str, Any], key: str) -> None:
        if key == "level" and state["source"] != "EXT":
            source = self.state[int(state["source"][-1])]
            if abs(state["level"]) > 5 * source["scale"]:
                raise ScpiError(-222)

    def record(self, firing: Firing) -> None:
        if self.acquisition == "waiting" and (at_s := self._trigger_s(firing)) is not None:
            self._records += 1
            self._taken, self.acquisition = (firing, at_s), "stopped"

    def _trigger_s(self, firing: Firing) -> float | None:
        state = self.state[1]
        channel, sign = state["source"][-1], 1 if state["slope"] == "POS" else -1
        if state["source"] == "EXT" or channel == self.options.get("trigger"):
            falling = self.options.get("trigger_edge") == "falling"
            return 0.0 if 0 < state["level"] < _EDGE_V and (sign < 0) == falling else None
        start_s = 0.0
        for block_s in _SEARCH_BLOCKS_S:
            volts = self._volts(firing, channel, (start_s, _SEARCH_HZ, round(block_s * _SEARCH_HZ)))
            over = sign * (volts - state["level"])
            if len(found := np.flatnonzero((over[:-1] < 0) & (over[1:] >= 0))):
                before, after = over[found[0] : found[0] + 2]
                return float(start_s + (found[0] + before / (before - after)) / _SEARCH_HZ)
            start_s += block_s - 1 / _SEARCH_HZ
        return None

    def _volts(self, firing: Firing, channel: str, grid: tuple[float, float, int]) -> Array:
        """What it shows: its input, times the probe ratio that it was told of."""
        start_s, rate_hz, count = grid
        volts: Array = np.array(firing.analog(self.name, (channel,), grid, False)[0])
        span = math.ceil(max(0.0, start_s + count / rate_hz) * _CONTACT_HZ) + 1
        closed_v = self.options.get("contact_v", 5)
        if channel in self.options.get("inverted", ()):
            volts, closed_v = volts + closed_v, -closed_v
        changes = firing.digital(self.name, channel, _CONTACT_HZ, span, False)
        for index, sample in enumerate(changes):
            first = math.ceil((sample / _CONTACT_HZ - start_s) * rate_hz) if sample else 0
            volts[max(0, first) :] += -closed_v if index % 2 else closed_v
        return volts * float(self.state[int(channel)]["probe"])

    def _chosen(self) -> dict[str, Any]:
        return self.state[int(self.state[1]["read"][-1])]

    def _start_s(self, rate_hz: float, points: int) -> float:
        """Of a record's first point, from the trigger. The centre of the screen is its middle."""
        return float(self.state[1]["centre"]) - points / (2 * rate_hz)

    def _block(self, grid: tuple[float, float, int], digits: int) -> bytes:
        """Points of the chosen channel, on a grid that counts from the trigger."""
        state, channel = self._chosen(), self.state[1]["read"][-1]
        if self._taken is None or self.acquisition != "stopped" or not state["shown"]:
            raise ScpiError(-221)
        if self.state[1]["format"] != "BYTE":
            raise ScpiError(-221, "Only BYTE is emulated")
        firing, at_s = self._taken
        volts = self._volts(firing, channel, (at_s + grid[0], *grid[1:]))
        own = zlib.crc32(f"{self.serial} {channel} {state['scale']}".encode())
        gain, offset = np.random.default_rng(own).uniform(-1, 1, 2)
        noise = np.random.default_rng([own, self._records, abs(round(grid[0] * 1e9))])
        counts = (volts + self._shift_v(state)) * (COUNTS_PER_DIVISION / state["scale"])
        counts = counts * (1 + GAIN_ERROR * gain) + OFFSET_COUNTS * offset + self.zero_code
        counts += NOISE_COUNTS * noise.standard_normal(len(counts), np.float32)
        data: bytes = np.clip(np.rint(counts), 0, 255).astype(np.uint8).tobytes()
        return f"#{digits}{len(data):0{digits}d}".encode() + data

    @abstractmethod
    def _shift_v(self, state: Mapping[str, Any]) -> float:
        """What a channel's offset adds before the converter."""
