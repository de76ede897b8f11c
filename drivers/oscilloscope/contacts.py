"""An oscilloscope's channels as contact inputs."""

import math
from collections.abc import Mapping
from typing import TYPE_CHECKING

from hiltest.bench.instruments import ContactInput, Identity
from hiltest.errors import InstrumentError

from .records import contact_changes

if TYPE_CHECKING:
    from .driver import Oscilloscope

# The grid on which contact times are reported. It is far finer than any record of a shot.
CONTACT_GRID_HZ = 100e6


class ScopeContacts(ContactInput):
    """They share the monitors' record."""

    def __init__(self, scope: "Oscilloscope") -> None:
        super().__init__(scope.connection)
        self._scope = scope
        self.span_s = 0.0
        self.rate_hz = 0.0
        self._half_width_s = 0.0

    def connect(self) -> Identity:
        return self._scope.connect()

    def off(self) -> None:
        self._scope.off()

    def is_off(self) -> bool:
        return True

    def close(self) -> None:
        self._scope.close()

    def max_rate_hz(self) -> float:
        return CONTACT_GRID_HZ

    def longest_s(self, rate_hz: float) -> float:
        """Contacts take whatever rate is left, and their uncertainty follows it."""
        return self._scope.longest_s(1.0)

    def arm(self, rate_hz: float, count: int) -> float:
        self.span_s, self.rate_hz = count / rate_hz, rate_hz
        return CONTACT_GRID_HZ

    def ready(self) -> None:
        self._scope.ready()

    def done(self) -> bool:
        return self._scope.done()

    def tolerances_s(self) -> Mapping[str, float]:
        return {"oscilloscope_sampling": self._half_width_s}

    def read(self) -> Mapping[str, tuple[int, ...]]:
        options, changes, self._half_width_s = self._scope.options, {}, 0.0
        for channel in self.connection.contacts:
            record = self._scope.record(channel, 0.0, self.span_s)
            try:
                times_s, half_width_s = contact_changes(
                    record, options.contact_v, channel in options.inverted
                )
            except ValueError as error:
                problem = f"channel {channel} {error}; check its wetting voltage and contact_v"
                raise InstrumentError(self.connection.name, problem) from None
            early = sum(time_s <= 0 for time_s in times_s)
            later = [math.ceil(t * CONTACT_GRID_HZ) for t in times_s if 0 < t < self.span_s]
            changes[channel] = (*[0] * (early % 2), *later)
            self._half_width_s = max(self._half_width_s, half_width_s)
        return changes
