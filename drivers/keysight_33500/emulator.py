"""A Keysight 33522B on a loopback socket."""

import re
from collections.abc import Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from hiltest.sim.ports import Samples, Wiring

from ..scpi.emulator import Call, Handler, ScpiError, number, ohms, switch, word
from ..scpi.generator_emulator import GeneratorEmulator

_MEMORY_POINTS = 2**20 - 256
_FULL_SCALE = 32767


def _amplitude(text: str) -> float:
    return float(f"{number(1e-3, 20)(text):.4g}")


def _share(codes: NDArray[np.int16]) -> float:
    """How much of the converter's range the data span."""
    return (int(codes.max()) - int(codes.min())) / (2 * _FULL_SCALE)


class Keysight33500Emulator(GeneratorEmulator):
    """Knows the commands that the driver needs, and refuses all others."""

    no_error = '+0,"No error"'
    bus_source = "BUS"
    settings = {
        "OUTPut#": ("output", switch, False),
        "OUTPut#:LOAD": ("load", ohms, 50),
        "OUTPut:TRIGger": ("trigger_out", switch, False),
        "OUTPut:TRIGger:SLOPe": ("out_slope", word("POSitive", "NEGative"), "POS"),
        "OUTPut:TRIGger:SOURce": ("out_source", word("CH1", "CH2"), "CH1"),
        "FORMat:BORDer": ("order", word("NORMal", "SWAPped"), "NORM"),
        "ROSCillator:SOURce": ("reference", word("INTernal", "EXTernal"), "INT"),
        "[SOURce#:]FUNCtion": ("function", word("SINusoid", "ARBitrary", "DC"), "SIN"),
        "[SOURce#:]FUNCtion:ARBitrary:SRATe": ("rate", number(1e-6, 250e6), 40e3),
        "[SOURce#:]FUNCtion:ARBitrary:FILTer": ("filter", word("NORMal", "STEP", "OFF"), "STEP"),
        "[SOURce#:]VOLTage": ("amplitude", _amplitude, 0.1),
        "[SOURce#:]VOLTage:OFFSet": ("offset", number(-10, 10), 0),
        "[SOURce#:]BURSt:MODE": ("mode", word("TRIGgered", "GATed"), "TRIG"),
        "[SOURce#:]BURSt:NCYCles": ("cycles", number(1, 1e8), 1),
        "[SOURce#:]BURSt:STATe": ("burst", switch, False),
        "TRIGger#:SOURce": ("source", word("IMMediate", "EXTernal", "TIMer", "BUS"), "IMM"),
        "TRIGger#:SLOPe": ("slope", word("POSitive", "NEGative"), "POS"),
        "TRIGger#:DELay": ("delay", number(0, 1000), 0),
    }

    def __init__(self, name: str, wiring: Wiring, options: Mapping[str, Any], serial: str) -> None:
        self.model = "33522B"
        self._memory: dict[int, dict[str, NDArray[np.int16]]] = {1: {}, 2: {}}
        super().__init__(name, wiring, options, serial)

    def _commands(self) -> dict[str, Handler]:
        return {
            "*IDN?": lambda call: f"Keysight Technologies,{self.model},{self.serial},emulator",
            "*TRG": self._bus_trigger,
            "ROSCillator:SOURce:CURRent?": lambda call: "EXT" if self._locked() else "INT",
            "[SOURce#:]DATA:VOLatile:CLEar": self._clear,
            "[SOURce#:]DATA:VOLatile:FREE?": lambda call: f"{self._free(call.channel):+d}",
            "[SOURce#:]DATA:ARBitrary:DAC": self._store,
            "[SOURce#:]FUNCtion:ARBitrary": self._select,
        }

    def _free(self, channel: int) -> int:
        return _MEMORY_POINTS - sum(len(codes) for codes in self._memory[channel].values())

    def _clear(self, call: Call) -> None:
        self._memory[call.channel].clear()
        self.state[call.channel].pop("selected", None)

    def _store(self, call: Call) -> None:
        if not re.fullmatch(r"[A-Za-z]\w{0,11} *,", call.text):
            raise ScpiError(-224)
        if call.block is None or len(call.block) % 2:
            raise ScpiError(-161)
        name = call.text.strip(" ,").upper()
        codes = np.frombuffer(call.block, "<i2" if self.state[1]["order"] == "SWAP" else ">i2")
        if name in self._memory[call.channel]:
            raise ScpiError(786, "Specified arb waveform already exists")
        if len(codes) > self._free(call.channel):
            raise ScpiError(-223)
        if len(codes) < 8 or codes.min() < -_FULL_SCALE:
            raise ScpiError(-222)
        self._memory[call.channel][name] = codes

    def _select(self, call: Call) -> None:
        name = call.text.strip('"').upper()
        if name not in self._memory[call.channel]:
            raise ScpiError(-224)
        state = self.state[call.channel]
        self._validate(state | {"selected": self._memory[call.channel][name]}, "selected")
        state["selected"] = self._memory[call.channel][name]

    def _gives_edge(self) -> bool:
        source = self.state[int(self.state[1]["out_source"][-1])]
        return bool(self.state[1]["trigger_out"] and source["burst"])

    def _validate(self, state: dict[str, Any], key: str) -> None:
        super()._validate(state, key)
        if state["filter"] == "OFF" and state["rate"] > 62.5e6:
            raise ScpiError(-221)
        if state["function"] == "DC" and state["burst"]:
            raise ScpiError(-221)
        # The guide's example is the built-in sinc, which reaches only 6.087 of the 10 Vpp.
        if state["function"] == "ARB" and "selected" in state:
            ceiling_v = 2 * self._most_v(state) * _share(state["selected"])
            if state["amplitude"] > ceiling_v * (1 + 1e-9):
                raise ScpiError(-222 if key == "amplitude" else -221)

    def _samples(self, channel: int) -> Samples | None:
        state = self.state[channel]
        if state["function"] != "ARB" or "selected" not in state:
            return None
        codes = state["selected"]
        span = 2 * _FULL_SCALE * _share(codes)
        scale = self._volts_per_setting(channel)
        volts = codes * (scale * state["amplitude"] / span)
        volts += scale * state["offset"]
        return Samples(state["rate"], volts, state["delay"])
