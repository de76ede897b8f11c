"""Mistakes to plant in a simulated installation, to prove that a sequence finds them.

They lie between the bench's monitors and the relay, or in the relay and its channel, so the
bench sees a healthy injection.
"""

import math
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from ..errors import InputError
from ..relay import RelaySettings
from ..relay.contacts import operate_s
from ..signals import ENDS, INPUTS, Array, Terminals, Trace

DEFECTS = {
    "swapped-phases": "IB and IC are exchanged",
    "reversed-ct": "the polarity of IB is reversed",
    "wrong-ratio": "the three currents are 20% low, as from a CT on the wrong tap",
    "wrong-travel-time": "the relay's line travel time is set 3% too long",
    "slow-contact": "the trip contacts close 4 ms late",
    "dead-wave-channel": "IA passes nothing above 5 kHz",
    "long-channel": "the channel into this end takes 5 ms too long",
}
# The input that a defect strikes unless a third field names another; "" is all the currents.
_INPUTS = {
    "swapped-phases": "IB",
    "reversed-ct": "IB",
    "wrong-ratio": "",
    "dead-wave-channel": "IA",
}
_GAINS = {"reversed-ct": -1.0, "wrong-ratio": 0.8, "dead-wave-channel": 0.0}
_TRAVEL = 1.03
_CONTACT_US = 4000.0
_CHANNEL_US = 5000.0
_DEAD_ABOVE_HZ = 5e3
_DEAD_RATE_HZ = 100e3


@dataclass(frozen=True)
class Defect:
    """One mistake at one end."""

    name: str
    end: str
    input: str = ""
    """The input that it strikes, if not the usual one."""

    def __str__(self) -> str:
        return ":".join(filter(None, (self.name, self.end, self.input)))


def parse_defects(texts: Iterable[str]) -> tuple[Defect, ...]:
    """Read NAME:END, or NAME:END:INPUT for a defect that can strike any input."""
    defects = []
    for text in [texts] if isinstance(texts, str) else texts:
        name, _, rest = text.strip().partition(":")
        end, _, struck = rest.upper().partition(":")
        if name not in DEFECTS:
            raise InputError(f"no defect {name!r}; choose from {', '.join(DEFECTS)}")
        if end not in ENDS:
            raise InputError(f"the defect {text!r} needs its end: {name}:S or {name}:R")
        if struck and name not in _INPUTS:
            raise InputError(f"the defect {name} takes no input; write {name}:{end}")
        if struck and struck not in INPUTS:
            raise InputError(f"no input {struck!r} in {text!r}; choose from {', '.join(INPUTS)}")
        defects.append(Defect(name, end, struck))
    # Planted twice, a reversal would undo itself.
    return tuple(dict.fromkeys(defects))


def plant(
    defects: Iterable[Defect],
    terminals: Mapping[str, Terminals],
    settings: Mapping[str, RelaySettings],
) -> tuple[dict[str, Terminals], dict[str, RelaySettings]]:
    """What the relays see, and how they are set, with these mistakes made."""
    seen, defects = dict(terminals), tuple(defects)
    for defect in defects:
        if defect.end in seen and defect.name in _INPUTS:
            seen[defect.end] = _rewire(defect, seen[defect.end])
    return seen, {end: as_planted(defects, end, each) for end, each in settings.items()}


def as_planted(defects: Iterable[Defect], end: str, settings: RelaySettings) -> RelaySettings:
    """The settings of the relay at `end`, with those of these mistakes that lie in them."""
    for defect in defects:
        if defect.end == end and defect.name not in _INPUTS:
            settings = _reset(defect, settings)
    return settings


def _reset(defect: Defect, settings: RelaySettings) -> RelaySettings:
    if defect.name == "wrong-travel-time":
        return settings.with_values(
            {"travel_us": settings.travel_us and settings.travel_us * _TRAVEL}
        )
    if defect.name == "slow-contact":
        return settings.with_values(
            {
                f"contacts.delays_us.{name}": 1e6 * operate_s(settings.contacts, name) + _CONTACT_US
                for name in ("TRIP", "TRIPA", "TRIPB", "TRIPC")
            }
        )
    late_us = (settings.channel.delay_us or 0) + _CHANNEL_US
    return settings.with_values({"channel.delay_us": late_us})


def _rewire(defect: Defect, terminals: Terminals) -> Terminals:
    struck = defect.input or _INPUTS[defect.name]
    rows = [INPUTS.index(struck)] if struck else [3, 4, 5]
    matrix = np.eye(len(INPUTS))
    if defect.name == "swapped-phases":
        rows.append(rows[0] + 1 if rows[0] % 3 < 2 else rows[0] - 2)
        matrix[rows] = matrix[rows[::-1]]
    else:
        matrix[rows] *= _GAINS[defect.name]
    return _Miswired(terminals, matrix, rows[0] if defect.name == "dead-wave-channel" else None)


@dataclass(frozen=True, eq=False)
class _Miswired:
    """Terminals seen through a mixing matrix, and one input through a low-pass filter."""

    true: Terminals
    matrix: Array
    dull_row: int | None

    @property
    def start_s(self) -> float:
        return self.true.start_s

    @property
    def stop_s(self) -> float:
        return self.true.stop_s

    @property
    def rate_hz(self) -> float:
        return self.true.rate_hz

    @property
    def wideband_s(self) -> tuple[float, float] | None:
        return self.true.wideband_s

    def sample(self, start_s: float, rate_hz: float, count: int) -> Array:
        values: Array = self.matrix @ self.true.sample(start_s, rate_hz, count)
        if self._dull is not None:
            self._dull.add_to(values, start_s, rate_hz)
        return values

    @cached_property
    def _dull(self) -> Trace | None:
        if self.dull_row is None:
            return None
        from scipy.signal import butter, sosfilt  # Slow to import, and rarely needed.

        # The margin covers the relay's own filters, which read a little past either end.
        start_s = self.start_s - 1e-3
        count = math.ceil((self.stop_s + 1e-3 - start_s) * _DEAD_RATE_HZ)
        row = self.true.sample(start_s, _DEAD_RATE_HZ, count)[self.dull_row]
        dull = sosfilt(butter(2, _DEAD_ABOVE_HZ, fs=_DEAD_RATE_HZ, output="sos"), row)
        return Trace(start_s, _DEAD_RATE_HZ, dull[np.newaxis], (self.dull_row,))
