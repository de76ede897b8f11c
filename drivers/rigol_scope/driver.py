"""Rigol DS1000Z, MSO5000 and DHO oscilloscopes, through PyVISA."""

import re

import numpy as np

from hiltest.bench.instruments import Connection, Identity

from ..common import read_options
from ..oscilloscope.driver import Codes, Model, Oscilloscope, ScopeOptions
from ..oscilloscope.records import Preamble

_CHUNK_POINTS = 250_000
# A DS1000Z shares these among its channels: each has half with two on, a quarter with more.
_DS1000Z_DEPTHS = (12_000, 120_000, 1_200_000, 12_000_000, 24_000_000)
# The depths that every MSO5000 and DHO offers with all its channels on.
_OTHER_DEPTHS = (1000, 10_000, 100_000, 1_000_000)


class RigolScope(Oscilloscope):
    """One oscilloscope, with channels "1" to "4"."""

    default_points = 1_000_000
    bandwidth_limit = "20M"

    def __init__(self, connection: Connection) -> None:
        super().__init__(connection, read_options(ScopeOptions, connection))
        self._depths: list[int] = []

    def _find_model(self, identity: Identity) -> Model:
        name = identity.model.upper()
        found = re.match(r"(?:DS|MSO)1\d\d([24])Z|MSO5\d\d([24])|DHO(\d)?\d\d([24])", name)
        if not found or "RIGOL" not in identity.maker.upper():
            raise self._link.error(f"is a {identity}, not a Rigol DS1000Z, MSO5000 or DHO")
        channels = int(found[1] or found[2] or found[4])
        if found[1]:
            share = min(len(self._shown), 2) * (2 if len(self._shown) > 2 else 1)
            self.default_points = 3_000_000
            depths = [depth // share for depth in _DS1000Z_DEPTHS]
        else:
            depths = [*_OTHER_DEPTHS, self._max_points]
        self._depths = sorted({depth for depth in depths if depth <= self._max_points})
        if not self._depths:
            raise self._link.error(f"max_points: its least memory is {min(depths)} points")
        # The four-channel DS1000Z, DHO800 and DHO900, and the MSO5000, have no such input.
        external = found[3] in ("1", "4") or (channels == 2 and not found[2])
        return Model(channels, 12 if found[1] else 10, external)

    def _points(self) -> int:
        return self._depths[-1]

    def _set_time(self, division_s: float, centre_s: float, rate_hz: float) -> None:
        # The depth can be changed only while it runs.
        self._send(":RUN", f":TIM:MAIN:SCAL {division_s:g}", f":TIM:MAIN:OFFS {centre_s:.9f}")
        least = rate_hz * division_s * self._known.divisions * 0.999
        for depth in [depth for depth in self._depths if depth >= least] or self._depths[-1:]:
            reply = self._link.ask(":ACQ:MDEP?")[0]
            if reply.upper() == "AUTO" or self._link.number(reply) != depth:
                self._send(f":ACQ:MDEP {depth}")
            # It has only certain rates, so a depth may give less than its share.
            if self._link.number(self._link.ask(":ACQ:SRAT?")[0]) >= rate_hz * 0.999:
                break

    def _single(self) -> None:
        self._send(":SING")

    def _waiting(self) -> bool:
        return self._status() == "WAIT"

    def _stopped(self) -> bool:
        return self._status() == "STOP"

    def _status(self) -> str:
        return self._link.ask(":TRIG:STAT?")[0].upper()

    def _select(self, channel: str) -> None:
        self._send(f":WAV:SOUR CHAN{channel}", ":WAV:MODE RAW", ":WAV:FORM BYTE", ":WAV:STAR 1")

    def _codes(self, preamble: Preamble, first: int, stop: int) -> Codes:
        data = bytearray()
        for start in range(first, stop, _CHUNK_POINTS):
            end = min(start + _CHUNK_POINTS, stop)
            # The end first, so that the start never lies beyond it.
            self._send(f":WAV:STOP {end}", f":WAV:STAR {start + 1}")
            data += self._link.download(":WAV:DATA?", end - start)
        return np.frombuffer(data, np.uint8)

    def _zero_code(self, preamble: Preamble) -> float:
        return preamble.y_origin + preamble.y_reference
