"""A Keysight DSOX1204G on a loopback socket."""

import math
from collections.abc import Mapping
from typing import Any

from hiltest.sim.ports import Wiring

from ..oscilloscope.emulator import COUNTS_PER_DIVISION, SHARED_SETTINGS, ScopeEmulator, knob
from ..scpi.emulator import Call, Handler, ScpiError, number, switch, word

_SCREEN_POINTS = 62_500


class KeysightInfiniiVisionEmulator(ScopeEmulator):
    """Knows the commands that the driver needs, and refuses all others."""

    no_error = '+0,"No error"'
    zero_code = 128
    settings = {
        **SHARED_SETTINGS,
        "CHANnel#:BWLimit": ("limit", switch, False),
        "TIMebase:SCALe": ("division", knob(5e-9, 50), 100e-6),
        "TIMebase:POSition": ("centre", number(-1, 500), 0),
        "TIMebase:REFerence": ("reference", word("CENTer"), "CENT"),
        "WAVeform:POINts:MODE": ("extent", word("NORMal", "MAXimum", "RAW"), "NORM"),
        "WAVeform:POINts": ("points", number(100, 8e6), 1000),
    }

    def __init__(self, name: str, wiring: Wiring, options: Mapping[str, Any], serial: str) -> None:
        self.model = "DSOX1204G"
        self.memory_points = 1_000_000
        self._armed_event = False
        super().__init__(name, wiring, options, serial)

    def _commands(self) -> dict[str, Handler]:
        return super()._commands() | {
            "*IDN?": lambda call: f"KEYSIGHT TECHNOLOGIES,{self.model},{self.serial},emulator",
            "AER?": self._read_armed_event,
            "OPERegister:CONDition?": lambda call: "+0" if self._poll() == "stopped" else "+8",
            "WAVeform:PREamble?": self._preamble,
            "WAVeform:DATA?": self._data,
        }

    def _poll(self) -> str:
        arming = self.acquisition == "arming"
        seen = super()._poll()
        self._armed_event |= arming and seen == "waiting"
        return seen

    def _read_armed_event(self, call: Call) -> str:
        self._poll()
        event, self._armed_event = self._armed_event, False
        return f"{event:+d}"

    def _memory(self) -> tuple[float, int]:
        span_s = 10 * self.state[1]["division"]
        rate_hz = min(self.memory_points / span_s, 1e9)
        return rate_hz, round(rate_hz * span_s)

    def _served(self) -> tuple[float, float, int]:
        """The grid of the points that it hands out: every so manieth of the record."""
        (rate_hz, points), state = self._memory(), self.state[1]
        most = (
            state["points"] if state["extent"] != "NORM" else min(state["points"], _SCREEN_POINTS)
        )
        stride = math.ceil(points / most)
        return self._start_s(rate_hz, points), rate_hz / stride, points // stride

    def _shift_v(self, state: Mapping[str, Any]) -> float:
        return -float(state["offset"])

    def _preamble(self, call: Call) -> str:
        (start_s, rate_hz, points), state = self._served(), self._chosen()
        if self._taken is None:
            raise ScpiError(109, "No Data For Operation")
        up = f"{state['scale'] / COUNTS_PER_DIVISION:+.8E},{state['offset']:+.8E},+128"
        return f"+0,+0,{points:+d},+1,{1 / rate_hz:+.8E},{start_s:+.8E},+0,{up}"

    def _data(self, call: Call) -> bytes:
        return self._block(self._served(), 8)
