"""Keysight InfiniiVision X-Series oscilloscopes, through PyVISA."""

import re

import numpy as np

from hiltest.bench.instruments import Connection, Identity

from ..common import read_options
from ..oscilloscope.driver import Codes, Model, Oscilloscope, ScopeOptions
from ..oscilloscope.records import Preamble

_RUNNING = 1 << 3


class KeysightInfiniiVision(Oscilloscope):
    """One oscilloscope, with channels "1" to "4"."""

    default_points = 500_000
    bandwidth_limit = "1"

    def __init__(self, connection: Connection) -> None:
        super().__init__(connection, read_options(ScopeOptions, connection))

    def _find_model(self, identity: Identity) -> Model:
        # The maker may be Agilent or Keysight, and the model DSOX1204G or DSO-X 3034A.
        found = re.match(r"(?:[DM]SO|EDU)-?X ?\d{3}([24])", identity.model.upper())
        if not found:
            raise self._link.error(f"is a {identity}, not an InfiniiVision X-Series oscilloscope")
        return Model(int(found[1]), 10, True)

    def _set_time(self, division_s: float, centre_s: float, rate_hz: float) -> None:
        self._send(":TIM:REF CENT", f":TIM:SCAL {division_s:g}", f":TIM:POS {centre_s:.9f}")

    def _single(self) -> None:
        self._link.write(":STOP")
        self._link.ask("*OPC?")
        self._link.ask(":AER?")  # Reading clears it, so an earlier arming cannot count.
        self._send(":SING")

    def _waiting(self) -> bool:
        return self._link.number(self._link.ask(":AER?")[0]) == 1

    def _stopped(self) -> bool:
        return not int(self._link.number(self._link.ask(":OPER:COND?")[0])) & _RUNNING

    def _select(self, channel: str) -> None:
        points = f":WAV:POIN {self._max_points}"
        self._send(f":WAV:SOUR CHAN{channel}", ":WAV:FORM BYTE", ":WAV:POIN:MODE RAW", points)

    def _codes(self, preamble: Preamble, first: int, stop: int) -> Codes:
        data = self._link.download(":WAV:DATA?", preamble.points)
        return np.frombuffer(data, np.uint8)[first:stop]

    def _zero_code(self, preamble: Preamble) -> float:
        return preamble.y_reference - preamble.y_origin / preamble.count_v
