"""What this end tells the other, with the current-reversal logic."""

import numpy as np

from ..logic import Bits, delayed, flip_flop, held, sliding_max, sustained, ticks
from ..relay import Element, Relay

_KEYS = {
    "TW32": ("TW32F",),
    "TD32": ("TD32F",),
    "HS32": ("HS32F",),
    "32": ("32F",),
    "67": ("67Q", "67G"),
    "pilot": ("PILOT",),
    "Z2": ("Z2",),
}
_EXTENSION_S = 4e-3
# Off nominal by 5 Hz, a plain sinusoid is lopsided by 0.3 of its peak.
_LOPSIDED = 0.35
# These see every event, so they may key but trip only with a fault's current.
_UNSUPERVISED = ("TW32", "TD32", "HS32")


class Keying(Element):
    """PERMIT is this end's own permission, FORWARD may trip with the other's, REVERSE blocks."""

    internal = ("FORWARD", "REVERSE", "PERMIT")

    def run(self, relay: Relay) -> dict[str, Bits]:
        settings = relay.settings.scheme
        behind = relay.any_of("TD32R", "TW32R") | (relay.bits["32R"] & ~relay.bits["TD32F"])
        # When the current reverses, the other end's permission outlives its cause.
        reverse = held(behind, ticks(settings.reversal_ms / 1e3))
        if settings.reversal_ms and behind.any():
            reverse |= _unsettled_external_fault(relay)
        keyed, forward = relay.never(), relay.never()
        for name in settings.keying:
            bits = relay.any_of(*_KEYS[name]) & ~reverse
            keyed |= bits
            forward |= bits & relay.bits["TD67"] if name in _UNSUPERVISED else bits
        # With a pole open the sequence elements are off, and Zone 2 guards the other two phases.
        overreaching = relay.bits["Z2"] & relay.bits["OPEN"] & ~reverse
        keyed, forward = keyed | overreaching, forward | overreaching
        # The extension bridges the gaps that a half-filled window leaves in a phasor element.
        keyed = held(keyed, ticks(_EXTENSION_S)) & ~reverse
        # An underreaching trip is certain, even where a weak end's direction is not.
        keyed |= relay.any_of("TD21", "HS21", "Z1")
        keyed &= settings.kind == "pott" and "KEY" not in relay.settings.disabled
        return {"PERMIT": keyed, "FORWARD": forward, "REVERSE": reverse}


def _unsettled_external_fault(relay: Relay) -> Bits:
    """From a certain reverse decision until the currents are plain sinusoids again.

    A CT needs some milliseconds to saturate, so the first decision is right. Later ones can be
    wrong for as long as an offset or a slow oscillation drives its core.
    """
    currents = relay.low_passed[3:]
    lopsided = np.abs(currents + delayed(currents, relay.cycle // 2)).max(axis=0)
    peak = sliding_max(np.abs(currents).max(axis=0), relay.cycle)
    settled = lopsided < _LOPSIDED * peak + relay.settings.overcurrent.directional_a / 2
    settled &= relay.bits["32F"] | ~relay.bits["UNBALANCE"]
    certain = relay.bits["TD32R"] | sustained(relay.bits["32R"], relay.cycle // 2)
    return flip_flop(certain, sustained(settled, relay.cycle))


class Transmitter(Element):
    """KEY is the permission or its echo in a POTT scheme, and the block in a blocking scheme."""

    outputs = ("KEY",)

    def run(self, relay: Relay) -> dict[str, Bits]:
        if relay.settings.scheme.kind == "blocking":
            return {"KEY": relay.bits["REVERSE"]}
        return {"KEY": relay.any_of("PERMIT", "ECHO")}
