"""A Tektronix AFG31102 on a loopback socket."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np

from hiltest.sim.ports import Samples, Wiring

from ..scpi.emulator import Call, Handler, ScpiError, number, ohms, switch, word
from ..scpi.generator_emulator import GeneratorEmulator

_ZERO = 8191
_MEMORY_POINTS = 131_072
_FUNCTIONS = word("SINusoid", "EMEMory", "EMEMory1", "EMEMory2")


def _delay(text: str) -> float:
    return float(f"{number(0, 85)(text):.5g}")


def _frequency(text: str) -> float:
    return float(round(number(1e-6, 50e6)(text), 6))


class TektronixAfg31000Emulator(GeneratorEmulator):
    """Knows the commands that the driver needs, and refuses all others."""

    no_error = '0,"No error"'
    bus_source = "EXT"
    settings = {
        "OUTPut#[:STATe]": ("output", switch, False),
        "OUTPut#:IMPedance": ("load", ohms, 50),
        "[SOURce:]ROSCillator:SOURce": ("reference", word("INTernal", "EXTernal"), "INT"),
        "[SOURce#:]FUNCtion[:SHAPe]": ("function", _FUNCTIONS, "SIN"),
        "[SOURce#:]FREQuency": ("frequency", _frequency, 1e6),
        "[SOURce#:]VOLTage": ("amplitude", number(1e-3, 20), 1),
        "[SOURce#:]VOLTage:OFFSet": ("offset", number(-10, 10), 0),
        "[SOURce#:]BURSt:MODE": ("mode", word("TRIGgered", "GATed"), "TRIG"),
        "[SOURce#:]BURSt:NCYCles": ("cycles", number(1, 1e6), 5),
        "[SOURce#:]BURSt:TDELay": ("delay", _delay, 0),
        "[SOURce#:]BURSt:IDLE": ("idle", word("START", "DC", "END", "OFF"), "OFF"),
        "[SOURce#:]BURSt:STATe": ("burst", switch, False),
        "TRIGger[:SEQuence]:SOURce": ("source", word("TIMer", "EXTernal"), "TIM"),
        "TRIGger[:SEQuence]:SLOPe": ("slope", word("POSitive", "NEGative"), "POS"),
    }

    def __init__(self, name: str, wiring: Wiring, options: Mapping[str, Any], serial: str) -> None:
        self.model = "AFG31102"
        self._memory = {channel: np.full(2, _ZERO) for channel in (1, 2)}
        super().__init__(name, wiring, options, serial)

    def _commands(self) -> dict[str, Handler]:
        return {
            "*IDN?": lambda call: f"TEKTRONIX,{self.model},{self.serial},SCPI:99.0 FV:emulator",
            "*TRG": self._bus_trigger,
            "DATA:DEFine": self._define,
            "DATA[:DATA]": self._store,
        }

    def _address(self, text: str) -> tuple[int, str]:
        found = re.fullmatch(r"EMEM(?:ORY)?([12]?) *, *(.*)", text.upper())
        if not found or int(found[1] or 1) > self.channel_count:
            raise ScpiError(-224)
        return int(found[1] or 1), found[2]

    def _define(self, call: Call) -> None:
        channel, points = self._address(call.text)
        self._memory[channel] = np.full(int(number(2, _MEMORY_POINTS)(points)), _ZERO)

    def _store(self, call: Call) -> None:
        channel, rest = self._address(call.text)
        if rest or call.block is None or len(call.block) % 2:
            raise ScpiError(-161)
        if b"\n" in call.block and not self.options.get("line_feeds"):
            raise ScpiError(-102, "Syntax error")
        codes = np.frombuffer(call.block, ">u2").astype(int)
        if not 2 <= len(codes) <= _MEMORY_POINTS or codes.max() > 2 * _ZERO:
            raise ScpiError(-222)
        self._memory[channel] = codes
        self.state[channel]["at_rest"] = False

    def _bus_trigger(self, call: Call) -> None:
        super()._bus_trigger(call)
        for state in self.state.values():
            state["at_rest"] = state["burst"] and state["idle"] != "OFF"

    def _most_v(self, state: Mapping[str, Any]) -> float:
        return super()._most_v(state) / (2 if self.model[5:7] in ("15", "25") else 1)

    def _trigger(self, channel: int) -> tuple[str, str]:
        return super()._trigger(1)

    def _samples(self, channel: int) -> Samples | None:
        state, codes = self.state[channel], self._memory[channel]
        if state["function"] not in ("EMEM", f"EMEM{channel}"):
            return None
        volts = (codes - _ZERO) * (state["amplitude"] / (2 * _ZERO)) + state["offset"]
        rate_hz = state["frequency"] * len(codes)
        if not state.get("at_rest"):
            # Until it has played once, it waits at some other level; take the worst.
            volts[0] = state["amplitude"] / 2
        return Samples(rate_hz, volts * self._volts_per_setting(channel), state["delay"])
