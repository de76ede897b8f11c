"""The trip logic: which poles open."""

from collections.abc import Sequence

from ..logic import Bits, latched
from ..relay import Element, Relay


class Trip(Element):
    """Latches one pole for a fault from that phase to ground, and otherwise all three."""

    outputs = ("TRIP", "TRIPA", "TRIPB", "TRIPC")

    def __init__(self, causes: Sequence[str]) -> None:
        self._causes = causes

    def run(self, relay: Relay) -> dict[str, Bits]:
        trip = latched(relay.any_of(*self._causes))
        if not relay.settings.scheme.single_pole or not trip[-1]:
            return dict.fromkeys(self.outputs, trip)
        # TW87 decides before the slower selection is sure, so it brings its own.
        others = relay.any_of(*(name for name in self._causes if name != "TW87"))
        unselected = ~relay.any_of("FSA", "FSB", "FSC")
        results = {"TRIP": trip}
        for pole in "ABC":
            by_waves = relay.bits["TW87"] & relay.bits[f"TW87{pole}"]
            by_others = others & (relay.bits[f"FS{pole}"] | unselected)
            results[f"TRIP{pole}"] = latched(by_waves | by_others)
        return results
