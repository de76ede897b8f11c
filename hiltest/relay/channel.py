"""The channel into one relay: all that it can know of the other."""

from collections.abc import Mapping
from typing import Protocol

from ..settings.relay import RelaySettings
from .contacts import operate_s
from .frontend import TICK_S
from .logic import Bits, delayed, flip_flop, sustained, ticks
from .waves import Wave, Waves

_USUAL_DELAY_US = 1000.0
_CONTACT_DEBOUNCE_MS = 2.0


class ChannelEnd(Protocol):
    """What the channel needs of the relay at either of its ends."""

    @property
    def settings(self) -> RelaySettings: ...
    @property
    def bits(self) -> Mapping[str, Bits]: ...
    @property
    def waves(self) -> Waves: ...
    @property
    def first_waves(self) -> list[Wave]: ...
    @property
    def first_disturbance_s(self) -> float | None: ...
    def never(self) -> Bits: ...


class Channel:
    """Carries the remote relay's current waves and logic bits, late and not always."""

    def __init__(self, local: ChannelEnd, remote: ChannelEnd) -> None:
        self._remote = remote
        self._settings = settings = local.settings.channel
        self._path_s = (_USUAL_DELAY_US if settings.delay_us is None else settings.delay_us) / 1e6
        self._receive_s = settings.receive_us / 1e6
        self._transmit_s = settings.transmit_us / 1e6
        usual_ms = _CONTACT_DEBOUNCE_MS if settings.kind == "contact" else 0.0
        self._debounce_s = (
            usual_ms if settings.debounce_ms is None else settings.debounce_ms
        ) / 1e3
        ratios = remote.settings.ct_ratio, local.settings.ct_ratio
        self._scale = ratios[0] / ratios[1] if ratios[0] and ratios[1] else 1.0
        self.remote_transfers_trips = remote.settings.scheme.transfer_trip
        self.up = ~local.never()
        """Whether data are coming in."""
        if settings.dropouts_ms and (origin_s := local.first_disturbance_s) is not None:
            for start_ms, duration_ms in settings.dropouts_ms:
                span_s = origin_s + start_ms / 1e3, origin_s + (start_ms + duration_ms) / 1e3
                self.up[max(ticks(span_s[0]), 0) : max(ticks(span_s[1]), 0)] = False

    def known_s(self, time_s: float) -> float:
        """When this relay learns of a wave that reached the other at `time_s`."""
        # The remote filter runs while its packet is being filled.
        filter_s = 2 * self._remote.settings.waves.window_us / 1e6
        return time_s + max(self._transmit_s, filter_s) + self._path_s + self._receive_s

    def delivers(self, time_s: float) -> bool:
        """Whether the remote samples of that instant arrive before the shot ends."""
        tick = ticks(self.known_s(time_s))
        return tick < len(self.up) and bool(self.up[tick])

    def first_waves(self) -> list[Wave]:
        """The remote first waves that get through, in this relay's amperes."""
        return [
            Wave(wave.time_s, wave.mode, wave.current_a * self._scale, 0.0)
            for wave in self._remote.first_waves
            if self.delivers(wave.time_s)
        ]

    def peak(self, mode: int, time_s: float, within_s: float) -> float:
        """As `Waves.peak`, at the remote end and in this relay's amperes."""
        return self._remote.waves.peak(mode, time_s, within_s) * self._scale

    def with_wave(self, name: str, time_s: float) -> bool:
        """A remote result as its wave filter finished, which travels in that wave's packet."""
        bits = self._remote.bits[name]
        tick = ticks(time_s + 2 * self._remote.settings.waves.window_us / 1e6)
        return bool(bits[min(tick, len(bits) - 1)])

    def latency_s(self, name: str) -> float:
        """From a result of the remote relay to this one's logic, before the wait for a tick."""
        return self._transport_s(name) + self._debounce_s

    def receive(self, name: str) -> Bits:
        """A result of the remote relay, as this one's input sees it."""
        bits: Bits = delayed(self._remote.bits[name], ticks(self._transport_s(name))) & self.up
        if count := round(self._debounce_s / TICK_S):
            return flip_flop(sustained(bits, count), sustained(~bits, count))
        return bits

    def _transport_s(self, name: str) -> float:
        if self._settings.kind == "contact":
            return operate_s(self._remote.settings.contacts, name) + self._path_s
        return self._transmit_s + self._path_s + self._receive_s
