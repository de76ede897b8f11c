"""The trip logic: which poles open."""

from collections.abc import Sequence

from ..logic import Bits, latched
from ..relay import Element, Relay

# These bring their own poles: TW87 decides before the usual selection is sure, and XC when two
# faults mislead it.
_SELECTIVE = ("TW87", "XC")


class Trip(Element):
    """Latches one pole for a fault from that phase to ground, and otherwise all three."""

    outputs = ("TRIP", "TRIPA", "TRIPB", "TRIPC")

    def __init__(self, causes: Sequence[str]) -> None:
        self._causes = causes

    def run(self, relay: Relay) -> dict[str, Bits]:
        trip = latched(relay.any_of(*self._causes))
        if not relay.settings.scheme.single_pole or not trip[-1]:
            return dict.fromkeys(self.outputs, trip)
        others = relay.any_of(*(name for name in self._causes if name not in _SELECTIVE))
        unselected = ~relay.any_of("FSA", "FSB", "FSC")
        results = {"TRIP": trip}
        for pole in "ABC":
            called = others & (relay.bits[f"FS{pole}"] | unselected)
            for name in _SELECTIVE:
                called |= relay.bits[name] & relay.bits[f"{name}{pole}"]
            results[f"TRIP{pole}"] = latched(called)
        return results
