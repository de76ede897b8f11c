"""What this end tells the other, with the current-reversal logic."""

from ..logic import Bits, held, ticks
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
# These see every event, so they may key but trip only with a fault's current.
_UNSUPERVISED = ("TW32", "TD32", "HS32")


class Keying(Element):
    """KEY is the permission in a POTT scheme, and the block in a blocking scheme."""

    outputs = ("KEY",)
    internal = ("FORWARD", "REVERSE")

    def run(self, relay: Relay) -> dict[str, Bits]:
        settings = relay.settings.scheme
        behind = relay.any_of("TD32R", "TW32R") | (relay.bits["32R"] & ~relay.bits["TD32F"])
        # When the current reverses, the other end's permission outlives its cause.
        reverse = held(behind, ticks(settings.reversal_ms / 1e3))
        keyed, forward = relay.never(), relay.never()
        for name in settings.keying:
            bits = relay.any_of(*_KEYS[name]) & ~reverse
            keyed |= bits
            forward |= bits & relay.bits["TD67"] if name in _UNSUPERVISED else bits
        # The extension bridges the gaps that a half-filled window leaves in a phasor element.
        keyed = held(keyed, ticks(_EXTENSION_S)) & ~reverse
        # An underreaching trip is certain, even where a weak end's direction is not.
        keyed |= relay.any_of("TD21", "HS21", "Z1")
        key = {"pott": keyed, "blocking": reverse, "none": relay.never()}[settings.kind]
        return {"KEY": key, "FORWARD": forward, "REVERSE": reverse}
