"""Tektronix AFG31000 function generators in their basic mode, through PyVISA."""

import re
import time
from typing import Literal

import numpy as np
from pydantic import Field

from hiltest.bench.instruments import Connection, Identity, SourceLimits
from hiltest.signals import Array

from ..common import read_options
from ..scpi.driver import GeneratorOptions, ScpiGenerator, Setting

_ZERO = 8191
# Codes 0x0A00 to 0x0AFF begin with a line feed; this swing stays above them.
_SWING_WITHOUT_LINE_FEEDS = _ZERO - 0x0B00
_MEMORY_POINTS = 131_072
_SPARE_POINTS = 1072
_DELAY_TOLERANCE_S = 1e-9
Memory = Literal["EMEM", "EMEM1", "EMEM2"]


class Options(GeneratorOptions):
    """See docs/drivers.md."""

    memories: tuple[Memory, Memory] = ("EMEM1", "EMEM2")
    define_points: bool = True
    delay_digits: int = Field(5, ge=3, le=12)
    line_feeds: bool | None = None


class TektronixAfg31000(ScpiGenerator):
    """One generator, with channels "1" and "2"."""

    select_reference = "SOUR:ROSC:SOUR EXT"
    ask_reference = "SOUR:ROSC:SOUR?"
    settle_s = 1.0

    def __init__(self, connection: Connection) -> None:
        self._options = options = read_options(Options, connection)
        super().__init__(connection, options)
        # Its raw socket is reported to end a message at any line feed, even inside a block.
        raw_socket = self._link.raw_socket
        self._line_feeds = not raw_socket if options.line_feeds is None else options.line_feeds
        self._span_v = 2 * options.full_scale_v
        self._delays: dict[str, str] = {}
        self._record_s = 0.0

    def _count_outputs(self, identity: Identity) -> int:
        model = re.fullmatch(r"AFG31\d\d([12])", identity.model.upper())
        if not model:
            raise self._link.error(f"is a {identity}, not an AFG31000 generator")
        return int(model[1])

    def _find_limits(self, identity: Identity) -> SourceLimits:
        options = self._options
        self._span_v = 2 * options.full_scale_v
        if identity.model[5:7] in ("15", "25"):  # The 150 and 250 MHz models give half as much.
            most_v = int(100 * options.most_v) / 200
            if (options.peak_v or 0) > most_v:
                raise self._link.error(f"peak_v: an {identity.model} gives {most_v:g} V at most")
            self._span_v = min(self._span_v, 2 * most_v)
        swing = _ZERO if self._line_feeds else _SWING_WITHOUT_LINE_FEEDS
        return SourceLimits(
            self._span_v / 2 * swing / _ZERO,
            self._options.max_rate_hz or 250e6,
            _MEMORY_POINTS - _SPARE_POINTS,
        )

    def _program(
        self, channel: str, volts: Array, rate_hz: float, delay_s: float
    ) -> dict[str, Setting]:
        options, source = self._options, f"SOUR{channel}"
        memory = options.memories[int(channel) - 1]
        lead, delay_s = self._split_delay(delay_s, rate_hz, _MEMORY_POINTS - len(volts))
        count = _exact_length(lead + len(volts), rate_hz)
        frequency_hz = round(rate_hz / count, 6)
        levels = np.full(count, float(_ZERO))
        levels[lead : lead + len(volts)] += volts * (2 * _ZERO / self._span_v)
        codes = np.rint(levels).astype(">u2")
        if not self._line_feeds:
            awkward = codes & 0xFF == 0x0A
            codes[awkward] = codes[awkward] + np.where(levels[awkward] < codes[awkward], -1, 1)
        define = [f"DATA:DEFINE {memory},{count}"] if options.define_points else []
        self._link.command(f"{source}:BURS:STAT 0", *define)
        self._link.upload(f"DATA:DATA {memory},", codes.tobytes())
        self._link.command(
            f"{source}:FUNC {memory}",
            f"{source}:FREQ {frequency_hz:.6f}",
            f"OUTP{channel}:IMP {options.load_word}",
            f"{source}:VOLT:OFFS 0",
            f"{source}:VOLT {self._span_v:.4g}",
            "TRIG:SEQ:SOUR EXT",
            f"TRIG:SEQ:SLOP {options.slope_word}",
            f"{source}:BURS:MODE TRIG",
            f"{source}:BURS:NCYC 1",
            f"{source}:BURS:TDEL 0",
            f"{source}:BURS:IDLE START",
            f"{source}:BURS:STAT 1",
            patience=2,
        )
        self._delays[channel] = f"{source}:BURS:TDEL {delay_s:.10f}"
        self._record_s = count / rate_hz
        return {
            f"{source}:FUNC?": "EMEM",
            f"{source}:BURS:STAT?": (1, 0),
            f"{source}:BURS:NCYC?": (1, 0),
            "TRIG:SEQ:SOUR?": "EXT",
            f"{source}:BURS:TDEL?": (delay_s, _DELAY_TOLERANCE_S),
            f"{source}:FREQ?": (frequency_hz, 1e-6 + frequency_hz * 1e-9),
            f"{source}:VOLT?": (self._span_v, self._span_v * 1e-3),
        }

    def _finish_loading(self) -> None:
        """A burst takes up its resting level only once it has played, so play it unheard."""
        delays, self._delays = self._delays, {}
        self._link.command("*TRG")
        time.sleep(self._record_s)
        self._link.command(*delays.values())

    def _split_delay(self, delay_s: float, rate_hz: float, spare: int) -> tuple[int, float]:
        """The instrument keeps few digits of a delay, so leading zeros make up the rest."""
        for lead in range(min(spare, 10 * _SPARE_POINTS) + 1):
            rest_s = delay_s - lead / rate_hz
            kept_s = float(f"{max(rest_s, 0):.{self._options.delay_digits}g}")
            if abs(kept_s - rest_s) <= _DELAY_TOLERANCE_S:
                return lead, kept_s
        raise self._link.error(
            f"cannot delay by {delay_s:.9f} s at {rate_hz:g} S/s: "
            f"it keeps only {self._options.delay_digits} digits of a delay"
        )


def _exact_length(least: int, rate_hz: float) -> int:
    """The record's repetition rate is set to 1 µHz; find a length that loses least by that."""
    counts = np.arange(least, min(least + _SPARE_POINTS, _MEMORY_POINTS) + 1)
    frequency_hz = rate_hz / counts
    drift_s = np.abs(np.round(frequency_hz, 6) - frequency_hz) / frequency_hz**2
    return int(counts[np.argmin(np.maximum(drift_s, 1e-10))])
