"""A Rigol DS1104Z on a loopback socket. With another `model` it is an MSO5000 or a DHO."""

from collections.abc import Mapping
from typing import Any

from hiltest.sim.ports import Wiring

from ..oscilloscope.emulator import COUNTS_PER_DIVISION, SHARED_SETTINGS, ScopeEmulator, knob
from ..scpi.emulator import Call, Handler, ScpiError, number, word

_CHUNK_POINTS = 250_000
_STATUS = {"running": "RUN", "waiting": "WAIT", "stopped": "STOP"}


class RigolScopeEmulator(ScopeEmulator):
    """Knows the commands that the driver needs, and refuses all others."""

    no_error = '0,"No error"'
    zero_code = 127
    settings = {
        **SHARED_SETTINGS,
        "CHANnel#:BWLimit": ("limit", word("20M", "OFF"), "OFF"),
        "TIMebase[:MAIN]:SCALe": ("division", knob(5e-9, 50), 1e-6),
        "TIMebase[:MAIN]:OFFSet": ("centre", number(-1, 500), 0),
        "WAVeform:MODE": ("extent", word("NORMal", "MAXimum", "RAW"), "NORM"),
        "WAVeform:STARt": ("first", number(1, 50e6), 1),
        "WAVeform:STOP": ("last", number(1, 50e6), 1200),
    }

    def __init__(self, name: str, wiring: Wiring, options: Mapping[str, Any], serial: str) -> None:
        self.model = "DS1104Z"
        super().__init__(name, wiring, options, serial)

    def _commands(self) -> dict[str, Handler]:
        return super()._commands() | {
            "*IDN?": lambda call: f"RIGOL TECHNOLOGIES,{self.model},{self.serial},emulator",
            "TRIGger:STATus?": lambda call: _STATUS[self._poll()],
            "ACQuire:MDEPth": self._set_depth,
            "ACQuire:MDEPth?": lambda call: str(self.state[1].get("depth", "AUTO")),
            "WAVeform:PREamble?": self._preamble,
            "WAVeform:DATA?": self._data,
        }

    @property
    def _is_ds1000z(self) -> bool:
        return "Z" in self.model

    def _depths(self) -> tuple[int, ...]:
        if not self._is_ds1000z:
            return 1000, 10_000, 100_000, 1_000_000, 10_000_000
        shown = sum(state["shown"] for state in self.state.values())
        least = {0: 12_000, 1: 12_000, 2: 6000}.get(shown, 3000)
        return least, 10 * least, 100 * least, 1000 * least, 2000 * least

    def _set_depth(self, call: Call) -> None:
        if self.acquisition == "stopped":
            raise ScpiError(-200)
        if not call.text.isdigit() or int(call.text) not in self._depths():
            raise ScpiError(-224)
        self.state[1]["depth"] = int(call.text)

    def _memory(self) -> tuple[float, int]:
        points = self.state[1].get("depth", self._depths()[0])
        rate_hz = points / (self.state[1]["division"] * (12 if self._is_ds1000z else 10))
        if not self._is_ds1000z:  # Its clock is divided by powers of two and ten.
            rates_hz = (1.25e9 / k / 10**n for n in range(9) for k in (1, 2, 4, 8))
            rate_hz = next(rate for rate in rates_hz if rate <= rate_hz)
        return min(rate_hz, 250e6), points

    def _validate(self, state: dict[str, Any], key: str) -> None:
        super()._validate(state, key)
        has_external = self.model.startswith(("DHO1", "DHO4")) or self.channel_count == 2
        if state["source"] == "EXT" and not has_external:
            raise ScpiError(-224)
        if key in ("first", "last"):
            most = self._memory()[1] if state["extent"] == "RAW" else 1200
            if state[key] > most:
                raise ScpiError(-222)

    def _shift_v(self, state: Mapping[str, Any]) -> float:
        return float(state["offset"])

    def _preamble(self, call: Call) -> str:
        (rate_hz, points), state = self._memory(), self._chosen()
        if self.state[1]["extent"] != "RAW":
            raise ScpiError(-221, "Only RAW is emulated")
        count_v = state["scale"] / COUNTS_PER_DIVISION
        across = f"{1 / rate_hz:.6e},{self._start_s(rate_hz, points):.6e},0"
        return f"0,2,{points},1,{across},{count_v:.6e},{round(state['offset'] / count_v)},127"

    def _data(self, call: Call) -> bytes:
        (rate_hz, points), state = self._memory(), self.state[1]
        count = int(state["last"] - state["first"]) + 1
        if not 0 < count <= _CHUNK_POINTS or state["extent"] != "RAW":
            raise ScpiError(-221)
        start_s = self._start_s(rate_hz, points) + (state["first"] - 1) / rate_hz
        return self._block((start_s, rate_hz, count), 9)
