"""TW87: the traveling-wave differential element."""

from typing import NamedTuple

import numpy as np

from ...signals import Array
from ..channel import Channel
from ..filters import LOOP_SCALE, per_loop
from ..frontend import TICK_S
from ..logic import Bits, any_row, held, latched, sliding_max, sustained, ticks
from ..relay import Element, Relay
from ..waves import MODE_NAMES, MODES, Wave
from .fault_type import selected_loops
from .td67 import beyond_a_stroke

_SEARCH_S = 5e-6
_SEARCH_PU = 0.01
_SUPERVISION_S = 5e-3
_LEVEL_TICKS = 3
_LEVEL = 0.4
_STILL_COMING = 0.3
_SLOW_COLLAPSE_PU = 0.08
_SLOW_TICKS = 12
_SEAL_S = 20e-3


class Comparison(NamedTuple):
    """The differential quantities, in the unit of the waves."""

    operate: float
    restraint: float


def compare(local: float, remote: float, *pairs: tuple[float, float]) -> Comparison:
    """The two first waves, against each pair of a first wave and its exit at the other end."""
    return Comparison(abs(local + remote), max(abs(first - leaving) for first, leaving in pairs))


def location_pu(local_s: float, remote_s: float, travel_s: float) -> float:
    """Where waves with these arrival times began, from the local end."""
    return (1 + (local_s - remote_s) / travel_s) / 2


def paired_waves(relay: Relay, channel: Channel, within_s: float) -> list[tuple[Wave, Wave]]:
    """Each local first wave with the remote one of the same event."""
    return [
        (local, remote)
        for local in relay.first_waves
        for remote in channel.first_waves()
        if abs(local.time_s - remote.time_s) < within_s
    ]


class Tw87(Element):
    """Trips when the first waves at both ends enter the line together and do not leave it."""

    outputs = trips = ("TW87",)
    internal = ("TW87A", "TW87B", "TW87C")

    def run(self, relay: Relay) -> dict[str, Bits]:
        channel, settings = relay.channel, relay.settings
        if channel is None or settings.travel_us is None:
            return {}
        travel_s = settings.travel_us / 1e6
        results = {name: relay.never() for name in ("TW87", *self.internal)}
        for local, remote in paired_waves(relay, channel, travel_s - settings.tw87.margin_us / 1e6):
            ready_s = _internal_s(relay, channel, local, remote, travel_s)
            place = location_pu(local.time_s, remote.time_s, travel_s)
            blocked = any(abs(place - at) <= radius for at, radius in settings.tw87.blocked_pu)
            if ready_s is None or blocked:
                continue
            permitted = relay.pulse(ready_s, _SUPERVISION_S)
            if not settings.test_mode:
                permitted &= _is_fault(relay, local, 2 * place * travel_s, ready_s)
                permitted &= _overcurrent(relay) & ~_behind_either_end(relay, channel, remote)
            if permitted.any():
                tick = int(permitted.argmax())
                bits = relay.pulse(tick * TICK_S, _SEAL_S)
                results["TW87"] |= bits
                for name, called in zip(self.internal, _poles(relay, local, tick), strict=True):
                    results[name] |= bits & called
        return results


def _behind_either_end(relay: Relay, channel: Channel, wave: Wave) -> Bits:
    """A parallel line's fault also sends waves into both ends, but from the buses."""
    remote = channel.receive("TD32R") | channel.with_wave("TW32R", wave.time_s)
    return held(remote | relay.any_of("TW32R", "TD32R"), ticks(_SUPERVISION_S))


def _overcurrent(relay: Relay) -> Bits:
    """Whether the faulted loop's incremental current has reached the supervision's pickup."""
    settings = relay.settings.tw87
    if settings.overcurrent_a is None and settings.ground_overcurrent_a is None:
        return ~relay.never()
    pickup_a = per_loop(settings.ground_overcurrent_a, settings.overcurrent_a or 0)
    bits = relay.never()
    for each in relay.increments:
        over = np.abs(each.replica) > np.sqrt(2) * pickup_a * LOOP_SCALE
        bits[each.span] = latched(any_row(over & relay.shared(selected_loops, each)))
    return bits


def _internal_s(
    relay: Relay, channel: Channel, local: Wave, remote: Wave, travel_s: float
) -> float | None:
    """When the waves have proved the event internal; None if they do not."""
    settings, mode = relay.settings.tw87, local.mode
    search_s = _SEARCH_S + _SEARCH_PU * travel_s
    filter_s = relay.settings.waves.window_us / 1e6
    # On the border between two modes the ends may choose differently.
    far = remote.current_a if remote.mode == mode else channel.peak(mode, remote.time_s, 1e-6)
    place = location_pu(local.time_s, remote.time_s, travel_s)

    def counted(leaving_a: float, share: float) -> float:
        """An exit wave, unless a fault `share` of the line from that end reflects one just then."""
        trip_s, wait_s = 2 * share * travel_s, 2 * (1 - share) * travel_s
        nearest_s = max(round(wait_s / trip_s), 1) * trip_s
        explained = abs(wait_s - nearest_s) < search_s + filter_s
        # The supervision then tells a parallel line's fault from ours, so it must be there.
        return 0.0 if explained and not relay.settings.test_mode else leaving_a

    pairs = [(far, counted(relay.waves.peak(mode, remote.time_s + travel_s, search_s), place))]
    ready_s = max(channel.known_s(remote.time_s), remote.time_s + travel_s + search_s + filter_s)
    ready_s = max(ready_s, local.time_s + 2 * filter_s)
    if settings.exit_waves == "both":
        leaving_s = local.time_s + travel_s
        if not channel.delivers(leaving_s):
            return None
        pairs.append((local.current_a, counted(channel.peak(mode, leaving_s, search_s), 1 - place)))
        ready_s = max(ready_s, channel.known_s(leaving_s))
    operate, restraint = compare(local.current_a, far, *pairs)
    same_polarity = local.current_a * far > 0
    if same_polarity and operate > settings.pickup_a and operate > settings.slope * restraint:
        return ready_s
    return None


def _is_fault(relay: Relay, wave: Wave, round_trip_s: float, ready_s: float) -> Bits:
    """Whether the voltage where the waves began has fallen, and stays down.

    A fault on a parallel line gives waves of the wrong polarity for the voltage there, and
    lightning or a switched reactor leaves the voltage standing.
    """
    bits = relay.never()
    surge_ohm = relay.secondary_ohm(relay.settings.surge_ohm)
    if surge_ohm is None:
        return bits
    first = ticks(wave.time_s)
    begin = max(first - ticks(round_trip_s) - 2, 0)
    end = min(ticks(ready_s + _SUPERVISION_S) + 1, relay.count)
    scale = np.sign(wave.current_a) / relay.peak_v / (1.5 if wave.mode < 3 else np.sqrt(0.75))
    weights = MODES[wave.mode] * scale

    def at_fault(values: Array) -> Array:
        voltage, drop = weights @ values[:3], surge_ohm * (weights @ values[3:])
        index = np.arange(end - begin)
        outgoing = np.interp(index - round_trip_s / TICK_S, index, voltage + drop)
        result: Array = ((voltage - drop + outgoing) / 2)[first - begin :]
        return result

    change = relay.increment[:, begin:end]
    before, fall = at_fault(relay.samples[:, begin:end] - change), -at_fault(change)
    if not len(before) or before[0] <= 0:
        return bits
    least = relay.settings.tw87.collapse_pu
    # A voltage that holds the level of its own front is proof at once.
    front = (surge_ohm * wave.current_a - wave.voltage_v) / 2 * scale
    early = np.append(fall[1 : 1 + _LEVEL_TICKS], front)
    level = early.min() > max(least, _LEVEL * early.max()) and front < 1.3 * before[0]
    if level and not relay.settings.ccvt:
        # Reflections can hold a stroke's level for a moment, but a fault's wave keeps coming.
        incoming = (weights @ (surge_ohm * change[3:] - change[:3]) / 2)[first - begin :]
        expected = front * np.cumsum(np.abs(before)) / before[0]
        bits[first:end] = np.cumsum(incoming * np.sign(before)) > _STILL_COMING * expected
        bits[: first + _LEVEL_TICKS] = False
    # A CCVT or a test set blurs the front. Then it takes a longer fall, or a fault's current.
    mean = np.convolve(fall, np.full(4, 0.25))[: len(fall)]
    down = mean > np.maximum(
        max(least, _SLOW_COLLAPSE_PU), sliding_max(np.abs(mean), len(mean)) / 4
    )
    down[2 * _SLOW_TICKS :] = False
    lasting = relay.never()
    for each in relay.increments:
        lasting[each.span] = any_row(relay.shared(beyond_a_stroke, each))
    bits[first:end] |= latched(sustained(down, _SLOW_TICKS)) & lasting[first:end]
    bits[first:end] |= relay.bits["TD67"][first:end]
    return bits


def _poles(relay: Relay, wave: Wave, tick: int) -> Bits:
    """One pole if the wave shows it, or else the usual selection: a line can mix the modes."""
    if wave.mode < 3 and _one_phase_to_ground(relay, wave, tick):
        return np.eye(3, dtype=bool)[:, wave.mode, None]
    single = relay.per_phase("FS")
    return single | ~any_row(single)


def _one_phase_to_ground(relay: Relay, wave: Wave, tick: int) -> bool:
    """Whether the aerial wave is that phase's alone, and the ground mode followed it."""
    waves = [relay.waves.peak(mode, wave.time_s, 1e-6) for mode in (wave.mode, wave.mode + 3)]
    currents = relay.increment[3:, ticks(wave.time_s) : tick + 1]
    aerial, residual = MODES[wave.mode] @ currents, currents.sum(axis=0)
    grounded = aerial @ residual > 0.05 * (aerial @ aerial)
    grounded = grounded or relay.bits[f"FS{MODE_NAMES[wave.mode]}"][tick]
    return bool(grounded and abs(waves[1]) < 0.15 * abs(waves[0]))
