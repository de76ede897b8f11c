"""Keysight 33500B and 33600A waveform generators, through PyVISA."""

import math
import re
from typing import Literal

import numpy as np

from hiltest.bench.instruments import Connection, Identity, SourceLimits
from hiltest.signals import Array

from ..common import read_options, retired
from ..scpi.driver import GeneratorOptions, ScpiGenerator, Setting

_FULL_SCALE = 32767
_MIN_POINTS = 32
_NAME = "HILTEST"
_LEAST_SPAN_V = 0.002


class Options(GeneratorOptions):
    """See docs/drivers.md."""

    filter: Literal["off", "step", "normal"] = "off"
    amplitude_spans: Literal["converter", "data"] = "data"


class Keysight33500(ScpiGenerator):
    """One generator, with channels "1" and "2"."""

    select_reference = "ROSC:SOUR EXT"
    ask_reference = "ROSC:SOUR:CURR?"
    settle_s = 0.1

    def __init__(self, connection: Connection) -> None:
        self._options = read_options(Options, connection)
        super().__init__(connection, self._options)
        if self._options.amplitude_spans == "converter":
            retired(connection, "amplitude_spans", "the amplitude always spans the data")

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
        least = math.ceil(_LEAST_SPAN_V / options.full_scale_v * _FULL_SCALE) + 1
        if self.connection.master and np.ptp(codes.astype(int)) < least:
            codes[-2] = codes.min() + least  # Only a burst gives the edge, so one sample of 2 mV.
        # The amplitude is the data's own peak to peak, and its ceiling shrinks with the data.
        span_v = (int(codes.max()) - int(codes.min())) * options.full_scale_v / _FULL_SCALE
        # At the least amplitude first, since the last one may be beyond the new ceiling.
        self._link.command(
            f"{source}:BURS:STAT 0",
            f"OUTP{channel}:LOAD {options.load_word}",
            f"{source}:VOLT {_LEAST_SPAN_V}",
            f"{source}:VOLT:OFFS 0",
            f"{source}:DATA:VOL:CLE",
            "FORM:BORD SWAP",
        )
        if span_v < _LEAST_SPAN_V:
            # No amplitude is small enough. An output that was left off would float.
            self._link.command(f"{source}:FUNC DC")
            return {f"{source}:FUNC?": "DC", f"{source}:VOLT:OFFS?": (0, 0)}
        span_v = _rounded_down(span_v)
        start = "BUS" if self.connection.master else "EXT"
        self._link.upload(f"{source}:DATA:ARB:DAC {_NAME},", codes.tobytes())
        self._link.command(
            f"{source}:FUNC:ARB {_NAME}",
            f"{source}:FUNC ARB",
            f"{source}:FUNC:ARB:FILT {options.filter[:4].upper()}",
            f"{source}:FUNC:ARB:SRAT {rate_hz:.15g}",
            f"{source}:VOLT {span_v:.4g}",
            f"{trigger}:SOUR {start}",
            f"{trigger}:SLOP {options.slope_word}",
            f"{trigger}:DEL {delay_s:.9f}",
            f"{source}:BURS:MODE TRIG",
            f"{source}:BURS:NCYC 1",
            f"{source}:BURS:STAT 1",
            patience=1 + len(codes) / 1e6,
        )
        if self.connection.master:
            slope = f"OUTP:TRIG:SLOP {options.slope_word}"
            self._link.command(f"OUTP:TRIG:SOUR CH{channel}", slope, "OUTP:TRIG 1")
        return {
            f"{source}:FUNC?": "ARB",
            f"{source}:BURS:STAT?": (1, 0),
            f"{source}:BURS:NCYC?": (1, 0),
            f"{trigger}:SOUR?": start,
            f"{trigger}:DEL?": (delay_s, 4e-9),
            f"{source}:FUNC:ARB:SRAT?": (rate_hz, rate_hz * 1e-9),
            f"{source}:VOLT?": (span_v, span_v * 1e-3),
        }


def _rounded_down(volts: float) -> float:
    """To the four digits that the instrument keeps; rounding up could pass its ceiling."""
    step = 10.0 ** (math.floor(math.log10(volts)) - 3)
    return math.floor(volts / step + 1e-9) * step
