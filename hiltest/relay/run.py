"""Runs one relay, or two joined by their channel, through a shot."""

import math
from collections.abc import Mapping, Sequence

import numpy as np

from ..errors import InputError
from ..settings.relay import RelaySettings
from ..signals import Terminals
from .chain import contact_map, element_chain, result_names
from .channel import Channel
from .contacts import contact_edges
from .elements import trip_logic
from .filters import PHASOR_TICKS, cycle_ago
from .frontend import TICK_S, Acquisition, acquire, wideband_spans_s
from .logic import Bits, any_row, changes, rises, ticks
from .output import Event, Recorder, RelayOutput
from .relay import Element, Relay

MAX_SHOT_S = 120.0
MAX_WIDEBAND_S = 10.0
_SETTLING_CYCLES = 4
_LAST = len(trip_logic([]))
_STEADY = np.array([[0.05]] * 3 + [[0.005]] * 3)
Inputs = Mapping[str, Mapping[str, Sequence[float]]]


def run_relays(
    terminals: Mapping[str, Terminals],
    settings: Mapping[str, RelaySettings],
    elements: Sequence[Element] = (),
    inputs: Inputs | None = None,
) -> dict[str, RelayOutput]:
    """What the relay at each end does. `elements` run after its own, before the trip logic.

    `inputs` has each end's binary inputs, with the times at which they close, open and so on.
    The breaker's status is 52A, or 52AA, 52AB and 52AC for each pole.
    """
    _check(terminals, settings)
    start_s = min(each.start_s for each in terminals.values())
    stop_s = max(each.stop_s for each in terminals.values())
    count = math.floor((stop_s - start_s) / TICK_S + 1e-6) + 1
    chains = {end: element_chain(settings[end], elements) for end in terminals}
    samples = {end: acquire(terminals[end], start_s, count) for end in terminals}
    # A long steady pre-fault changes nothing in our own elements, unless one picks up in it.
    own = not elements and not any(settings[end].elements for end in terminals)
    skip, lead = _steady_ticks(samples, settings) if own else (0, 0)
    binary = {end: _binary((inputs or {}).get(end, {}), start_s, count) for end in terminals}
    for bits in (bits for each in binary.values() for bits in each.values()):
        moved = np.append(bits != bits[0], True).argmax()
        skip = min(skip, max(int(moved) - lead, 0) // PHASOR_TICKS * PHASOR_TICKS)
    relays = _protect(samples, binary, settings, chains, skip)
    early = [v[:lead] for each in relays.values() for k, v in each.bits.items() if k != "ARMED"]
    if skip and np.any(early):
        skip = 0
        relays = _protect(samples, binary, settings, chains, skip)
    return {
        end: _output(relays[end], chains[end], terminals[end], samples[end], start_s, skip, lead)
        for end in terminals
    }


def _binary(edges_s: Mapping[str, Sequence[float]], start_s: float, count: int) -> dict[str, Bits]:
    # An input that closes as the shot begins counts as closed from the first tick.
    times_s = start_s + (np.arange(count if edges_s else 0) + 1e-6) * TICK_S
    return {
        name.upper(): np.searchsorted(edges, times_s, "right") % 2 == 1
        for name, edges in edges_s.items()
    }


def _steady_ticks(
    samples: Mapping[str, Acquisition], settings: Mapping[str, RelaySettings]
) -> tuple[int, int]:
    """How much of an exactly periodic pre-fault can go, and how much must stay to settle."""
    steady, lead = [], 0
    for end, each in samples.items():
        cycle = 1 / ((settings[end].frequency_hz or 60) * TICK_S)
        lead = max(lead, round(_SETTLING_CYCLES * cycle) + ticks(settings[end].quiet_ms / 1e3))
        slow = each.slow[:, : each.windows[0].first_tick] if each.windows else each.slow
        first = math.ceil(cycle) + 1
        moved = any_row(np.abs(slow - cycle_ago(slow, cycle)) > _STEADY)[first:]
        steady.append(first + int(np.append(moved, True).argmax()) if moved.size else 0)
    return max(min(steady) - lead, 0) // PHASOR_TICKS * PHASOR_TICKS, lead


def _protect(
    samples: Mapping[str, Acquisition],
    binary: Mapping[str, Mapping[str, Bits]],
    settings: Mapping[str, RelaySettings],
    chains: Mapping[str, list[Element]],
    skip: int,
) -> dict[str, Relay]:
    relays = {
        end: Relay(
            settings[end], each.from_tick(skip), {k: v[skip:] for k, v in binary[end].items()}
        )
        for end, each in samples.items()
    }
    if len(relays) == 2:
        for local, remote in zip(relays.values(), reversed(relays.values()), strict=True):
            if local.settings.channel.enabled:
                local.channel = Channel(local, remote)
    # The ends advance together, so that an element can receive what an earlier one sent.
    longest = max(map(len, chains.values()))
    for stage in range(longest):
        for end, chain in chains.items():
            # One end may have more elements of the user's, and the trip logic must stay in step.
            index = stage if stage < longest - _LAST else stage - longest
            if index < len(chain) - _LAST:
                _run(chain[index], relays[end])
    return relays


def _check(terminals: Mapping[str, Terminals], settings: Mapping[str, RelaySettings]) -> None:
    if len(terminals) not in (1, 2):
        raise InputError(f"the reference relay protects one or two ends, not {len(terminals)}")
    for end, each in terminals.items():
        if end not in settings:
            raise InputError(f"there are no relay settings for end {end}")
        if not 0 < each.stop_s - each.start_s <= MAX_SHOT_S:
            raise InputError(f"the reference relay takes shots of up to {MAX_SHOT_S:g} s")
        if sum(stop_s - start_s for start_s, stop_s in wideband_spans_s(each)) > MAX_WIDEBAND_S:
            raise InputError(f"the reference relay takes up to {MAX_WIDEBAND_S:g} s at 1 MHz")


def _run(element: Element, relay: Relay) -> None:
    results = dict(element.run(relay))
    for name in result_names(element):
        bits = results.pop(name, None)
        if bits is None or name in relay.settings.disabled:
            bits = relay.never()
        if np.shape(bits) != (relay.count,):
            raise InputError(f"{type(element).__name__}: {name} needs one value for each tick")
        relay.bits[name] = np.asarray(bits, bool)
    if results:
        raise InputError(f"{type(element).__name__}: {min(results)} is not among its outputs")


def _output(
    relay: Relay,
    chain: list[Element],
    terminals: Terminals,
    samples: Acquisition,
    first_s: float,
    skip: int,
    lead: int,
) -> RelayOutput:
    samples, start_s = samples.from_tick(skip), first_s + skip * TICK_S

    def changes_s(bits: Bits) -> list[float]:
        return [first_s + (skip + tick) * TICK_S for tick in changes(bits)]

    settings = relay.settings
    names, table = list(relay.bits), np.zeros((len(relay.bits), relay.count + 1), bool)
    table[:, 1:] = list(relay.bits.values())
    logic_s: dict[str, list[float]] = {name: [] for name in names}
    for index in np.flatnonzero(table[:, 1:] != table[:, :-1]).tolist():
        row, tick = divmod(index, relay.count)
        logic_s[names[row]].append(first_s + (skip + tick) * TICK_S)
    if relay.bits["ARMED"][:lead].any():
        # It armed as early in the pre-fault that was skipped.
        logic_s["ARMED"][0] = first_s + int(relay.bits["ARMED"].argmax()) * TICK_S
    contacts = {}
    for name, sources in contact_map(settings, chain).items():
        logic = logic_s[name] if sources == (name,) else changes_s(relay.any_of(*sources))
        contacts[name] = contact_edges(settings.contacts, name, logic, terminals.stop_s)
    events = [
        Event(time_s, name, index % 2 == 0)
        for name, times_s in logic_s.items()
        for index, time_s in enumerate(times_s)
    ]
    events.sort(key=lambda event: event.time_s)
    causes = [name for element in chain for name in element.trips if logic_s[name]]
    causes.sort(key=lambda name: logic_s[name][0])
    trigger_s = relay.first_disturbance_s
    if trigger_s is None and logic_s["TRIP"]:
        trigger_s = rises(relay.bits["TRIP"])[0] * TICK_S
    recorded = {name: relay.bits[name] for name in contacts if name in relay.bits}
    return RelayOutput(
        contacts,
        tuple(events),
        ("TRIP", *causes) if logic_s["TRIP"] else (),
        relay.fault_type,
        relay.location_km,
        None if trigger_s is None else start_s + trigger_s,
        None
        if trigger_s is None
        else Recorder(terminals, start_s, settings, samples, recorded, trigger_s),
        settings,
    )
