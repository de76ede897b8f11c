"""The signals in a relay's own record, in the secondary units that the bench injects."""

from hiltest.phases.channel_map import choose_channels, own_ratio, phase_signals, terms
from hiltest.record import Record
from hiltest.sequence import Test
from hiltest.signals import Array

from .intended import intended


def secondary_signals(test: Test, record: Record, end: str) -> dict[str, Array]:
    """A record's inputs, as they would be if the relay's ratios were the intended ones."""
    pairs = test.parameters.get("channel_map", ())
    channels = choose_channels(record, dict(pair.partition("=")[::2] for pair in pairs))
    signals, settings = phase_signals(record, channels), intended(test, end)
    for name, expression in channels.inputs.items():
        channel = terms(record, expression)[0][1]
        ratio = (settings.ct_ratio if name[0] == "I" else settings.vt_ratio) or 1.0
        to_primary = (own_ratio(channel) or ratio) if channel.side == "secondary" else 1.0
        signals[name] = signals[name] * (to_primary / ratio)
    return signals
