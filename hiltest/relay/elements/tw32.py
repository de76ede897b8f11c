"""TW32: the traveling-wave directional element."""

from ..logic import Bits
from ..relay import Element, Relay

_SEAL_S = 5e-3


class Tw32(Element):
    """First voltage and current waves of opposite polarity came from ahead."""

    outputs = ("TW32F", "TW32R")

    def run(self, relay: Relay) -> dict[str, Bits]:
        settings = relay.settings.waves
        results = {name: relay.never() for name in self.outputs}
        for wave in relay.first_waves:
            if abs(wave.voltage_v) > settings.minimum_v:
                name = "TW32F" if wave.voltage_v * wave.current_a < 0 else "TW32R"
                results[name] |= relay.pulse(wave.time_s + 1.5 * settings.window_us / 1e6, _SEAL_S)
        return results
