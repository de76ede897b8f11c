"""The program that a master holds between `load` and `start`."""

from collections.abc import Callable

from hiltest.errors import InstrumentError

Send = Callable[[bool], None]
"""Sends the program to the instrument; if given True, to wait for the station clock's pulse."""


class HeldProgram:
    """Sent again if it is to start another way. After a failed sending, nothing is held."""

    def __init__(self, instrument: str) -> None:
        self._instrument = instrument
        self._held: tuple[Send, bool] | None = None

    def load(self, send: Send, on_pulse: bool = False) -> None:
        """Send it, and hold it."""
        self.drop()
        send(on_pulse)
        self._held = send, on_pulse

    def ready(self, on_pulse: bool) -> None:
        """Make sure that the instrument has it for this kind of start."""
        if self._held is None:
            raise InstrumentError(self._instrument, "has nothing loaded")
        send, sent_on_pulse = self._held
        if on_pulse != sent_on_pulse:
            self.load(send, on_pulse)

    def drop(self) -> None:
        """It was played, or is no longer wanted."""
        self._held = None
