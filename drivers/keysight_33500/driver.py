"""Keysight 33500B and 33600A waveform generators, through PyVISA."""

import re
from typing import Literal

import numpy as np

from hiltest.bench.instruments import Connection, Identity, SourceLimits
from hiltest.signals import Array

from ..common import read_options
from ..scpi.driver import GeneratorOptions, ScpiGenerator, Setting

_FULL_SCALE = 32767
_MIN_POINTS = 32
_NAME = "HILTEST"


class Options(GeneratorOptions):
    """See docs/drivers.md."""

    filter: Literal["off", "step", "normal"] = "off"
    amplitude_spans: Literal["converter", "data"] = "converter"


class Keysight33500(ScpiGenerator):
    """One generator, with channels "1" and "2"."""

    select_reference = "ROSC:SOUR EXT"
    ask_reference = "ROSC:SOUR:CURR?"

    def __init__(self, connection: Connection) -> None:
        self._options = read_options(Options, connection)
        super().__init__(connection, self._options)

    def _count_outputs(self, identity: Identity) -> int:
        # The maker may be Agilent or Keysight, so only the model counts.
        model = re.fullmatch(r"33[56](\d\d)[AB]", identity.model)
        if not model:
            raise self._link.error(f"is a {identity}, not a 33500B or 33600A generator")
        return 1 if int(model[1]) % 2 else 2

    def _find_limits(self, identity: Identity) -> SourceLimits:
        free = []
        for channel in self._outputs:
            self._link.command(f"SOUR{channel}:DATA:VOL:CLE")
            free.append(self._link.number(self._link.ask(f"SOUR{channel}:DATA:VOL:FREE?")[0]))
        # The slowest models' rates; the read-back in `arm` catches one that is not reached.
        rate_hz = 62.5e6 if self._options.filter == "off" else 160e6
        return SourceLimits(
            self._options.full_scale_v, self._options.max_rate_hz or rate_hz, int(min(free))
        )

    def _program(
        self, channel: str, volts: Array, rate_hz: float, delay_s: float
    ) -> dict[str, Setting]:
        options, source, trigger = self._options, f"SOUR{channel}", f"TRIG{channel}"
        codes = np.zeros(max(len(volts), _MIN_POINTS), "<i2")
        codes[: len(volts)] = np.rint(volts * (_FULL_SCALE / options.full_scale_v))
        span_v = 2 * options.full_scale_v
        if options.amplitude_spans == "data":
            used = (int(codes.max()) - int(codes.min())) / (2 * _FULL_SCALE)
            span_v = max(span_v * used, 0.002)
        self._link.command(f"{source}:BURS:STAT 0", f"{source}:DATA:VOL:CLE", "FORM:BORD SWAP")
        self._link.upload(f"{source}:DATA:ARB:DAC {_NAME},", codes.tobytes())
        self._link.command(
            f"{source}:FUNC:ARB {_NAME}",
            f"{source}:FUNC ARB",
            f"{source}:FUNC:ARB:FILT {options.filter[:4].upper()}",
            f"{source}:FUNC:ARB:SRAT {rate_hz:.15g}",
            f"OUTP{channel}:LOAD {options.load_word}",
            f"{source}:VOLT:OFFS 0",
            f"{source}:VOLT {span_v:.6g}",
            f"{trigger}:SOUR EXT",
            f"{trigger}:SLOP {options.slope_word}",
            f"{trigger}:DEL {delay_s:.9f}",
            f"{source}:BURS:MODE TRIG",
            f"{source}:BURS:NCYC 1",
            f"{source}:BURS:STAT 1",
            patience=1 + len(codes) / 1e6,
        )
        return {
            f"{source}:FUNC?": "ARB",
            f"{source}:BURS:STAT?": (1, 0),
            f"{source}:BURS:NCYC?": (1, 0),
            f"{trigger}:SOUR?": "EXT",
            f"{trigger}:DEL?": (delay_s, 4e-9),
            f"{source}:FUNC:ARB:SRAT?": (rate_hz, rate_hz * 1e-9),
            f"{source}:VOLT?": (span_v, span_v * 1e-3),
        }
