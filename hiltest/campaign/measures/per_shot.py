"""One shot, measured and judged against what really happened."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

from ...bench.result import ContactResult, RelayResult, Shot
from ..plan.checks import POLES, Rules
from .conditions import Conditions
from .formulas import (
    PHASES,
    FaultEnergy,
    PoleClass,
    block,
    closed_together,
    maximum_time_us,
    pole_class,
    weighted_time_us,
)

MEASURED_TRACES = ("overview", "planned")
POLE_WORDS: dict[PoleClass, str] = {
    "correct": "correct poles",
    "wrong-phase": "single-pole trip in the wrong phase",
    "too-few": "fewer than three poles for a multiphase fault",
    "overtrip": "healthy poles tripped for a single-phase fault",
    "sequential": "sequential three-pole trip",
    "no-trip": "no pole tripped",
}


@dataclass(frozen=True)
class TripMeasures:
    """One relay's trip for a fault on the line. NaN where it does not apply."""

    maximum_us: float = math.nan
    weighted_us: float = math.nan
    poles: PoleClass | None = None
    location_error_km: float = math.nan
    energy_a2s: dict[str, float] | None = None
    """Per element: primary, until it operated, averaged over the faulted phases."""


def closed_early(contact: ContactResult, known: Conditions) -> bool:
    """Before the disturbance arrived, or for an event that came before the line's fault."""
    return contact.misoperation or (contact.from_inception_us or math.inf) < known.delay_us


def operate_us(contact: ContactResult, known: Conditions) -> float | None:
    """From the arrival; or from the line's fault, if what arrived first was another event."""
    if not known.delay_us or contact.from_inception_us is None:
        return contact.operate_us
    return None if closed_early(contact, known) else contact.from_inception_us - known.delay_us


def before_reclosing(shot: Shot) -> Shot:
    """The shot as far as it answers the fault. A reclosing is judged by the loop itself."""
    poles = shot.closed_loop.poles if shot.closed_loop else ()
    until_us = min((pole.reclosed_us or math.inf for pole in poles), default=math.inf)
    if until_us == math.inf:
        return shot

    def cut(contact: ContactResult) -> ContactResult:
        edges_us = tuple(edge for edge in contact.edges_us if edge < until_us)
        if (contact.from_inception_us or 0) >= until_us:
            return ContactResult(edges_us=edges_us)
        return contact.model_copy(update={"edges_us": edges_us})

    relays = {}
    for end, relay in shot.relays.items():
        contacts = {name: cut(contact) for name, contact in relay.contacts.items()}
        trip = contacts["TRIP"]
        times = trip.model_dump(include={"operate_us", "from_inception_us", "uncertainty_us"})
        relays[end] = relay.model_copy(
            update={"contacts": contacts, "tripped": trip.operated, **times}
        )
    return shot.model_copy(update={"relays": relays})


def loop_measures(shot: Shot, known: Conditions) -> dict[str, float | None]:
    """Of a settled closed loop. Only a fault that was cleared has a time and an energy."""
    if (loop := shot.closed_loop) is None:
        return {}
    found: dict[str, float | None] = {"iterations": loop.iterations}
    if loop.clearing_us is None:
        return found
    return found | {
        "clearing_us": loop.clearing_us - known.delay_us,
        "fault_energy_j": loop.fault_energy_j,
        "fault_i2t_a2s": loop.fault_i2t_a2s,
    }


def trip_measures(shot: Shot, end: str, known: Conditions, rules: Rules) -> TripMeasures:
    """The measures that need the fault's phases or place. Energies need `MEASURED_TRACES`."""
    relay, faulted = shot.relays[end], known.faulted_us
    if not faulted or closed_early(relay.contacts["TRIP"], known):
        return TripMeasures()
    per_pole = all(name in relay.contacts for name in POLES)
    tripped = {
        phase: time
        for phase, name in zip(PHASES, POLES, strict=True)
        if (time := relay.contacts[name].from_inception_us if per_pole else relay.from_inception_us)
        is not None
    }
    weighted_us, energies = math.nan, None
    trace, waves = map(shot.waveforms.get(end, {}).get, MEASURED_TRACES)
    if trace and known.frequency_hz and trace.start_s <= -1.02 / known.frequency_hz:
        energy = FaultEnergy(trace, known.frequency_hz, waves)
        weighted_us = weighted_time_us(faulted, tripped, energy)
        scale = known.ct_ratio[end] ** 2 / len(faulted)
        energies = {}
        for name, contact in relay.contacts.items():
            time = contact.from_inception_us
            if time is not None and name not in POLES and not closed_early(contact, known):
                until = tripped if name == "TRIP" else {}
                parts = (energy.between(p, t, until.get(p, time)) for p, t in faulted.items())
                energies[name] = scale * sum(parts)
    distance_pu, error_km = known.distance_pu(end), math.nan
    if relay.location_km is not None and distance_pu is not None and known.length_km:
        error_km = relay.location_km - distance_pu * known.length_km
    poles = pole_class(faulted, tripped, rules.checks.scatter_us) if per_pole else None
    return TripMeasures(maximum_time_us(faulted, tripped), weighted_us, poles, error_km, energies)


def must_trip(known: Conditions, rules: Rules) -> bool:
    """Whether missing this fault fails the relay, rather than marking its sensitivity."""
    return rules.element("TRIP").min_dependability is None and is_severe(known, rules)


def is_severe(known: Conditions, rules: Rules) -> bool:
    """Whether it is a fault on the line that lowers the voltage by `must_trip_change_pu`."""
    remaining = known.lowest_voltage_pu or 0
    return bool(known.internal) and 1 - remaining >= rules.checks.must_trip_change_pu - 1e-9


def pair_results(shot: Shot, known: Conditions, rules: Rules) -> Iterator[tuple[str, bool, str]]:
    """For an external fault, each forward pair: (name, closed together, worst block)."""
    if known.internal is not False or len(shot.relays) != 2:
        return
    # A stroke or a switching on the line is rightly forward at both ends.
    if known.frequency_hz and not known.places:
        return
    one, other = (relay.contacts for relay in shot.relays.values())
    for name in one:
        if rules.kind(name) != "forward" or name not in other:
            continue
        partner, worst = rules.partner(name), ""
        if partner in one and partner in other:
            blocks = [
                block(here[name].edges_us, _firm_edges_us(there[partner]))
                for here, there in ((one, other), (other, one))
            ]
            worst = max(blocks, key=("ok", "late", "missing").index)
        yield name, closed_together(one[name].edges_us, other[name].edges_us), worst


def misoperations(shot: Shot, known: Conditions, rules: Rules) -> Iterator[tuple[str, str, str]]:
    """Each breach of security, as (element, end, message)."""
    for end, relay in shot.relays.items():
        for name in relay.contacts:
            if problem := _insecure(name, end, relay, len(shot.relays) == 1, known, rules):
                yield name, end, f"{name} at {end} {problem}"
    for name, together, worst_block in pair_results(shot, known, rules):
        if rules.checks.pilot == "permissive" and together:
            yield name, "", f"{name} was closed at both ends at once for an external fault"
        if rules.checks.pilot == "blocking" and worst_block == "missing":
            yield name, "", f"{name} closed with no {rules.partner(name)} at the other end"


def _insecure(
    name: str, end: str, relay: RelayResult, alone: bool, known: Conditions, rules: Rules
) -> str | None:
    contact = relay.contacts[name]
    kind, trips = rules.kind(name), rules.trips(name)
    if (kind == "other" and not trips) or not (contact.operated or contact.misoperation):
        return None
    # A swing may rightly pick up an overreaching element before the fault.
    if contact.misoperation and (trips or not known.swinging):
        return "closed before the disturbance arrived"
    if trips and known.internal is False:
        return "operated with no fault on the line"
    if trips and closed_early(contact, known):
        return "operated before there was a fault on the line"
    if kind == "forward" and alone and known.behind(end):
        return "operated for a fault behind the relay"
    only_the_line = set(known.places) == {"line"} and not (known.swinging or known.delay_us)
    if kind == "reverse" and only_the_line:
        forward = (c for other, c in relay.contacts.items() if rules.partner(other) == name)
        if not any(
            edges and edges[0] < contact.edges_us[0] for edges in map(_firm_edges_us, forward)
        ):
            return "took a fault on the line for a reverse one"
    return None


def _firm_edges_us(contact: ContactResult) -> tuple[float, ...]:
    """From its first real closure. A glitch may count against a relay, never for it."""
    if contact.from_inception_us is None:
        return contact.edges_us if contact.misoperation else ()
    return tuple(edge for edge in contact.edges_us if edge >= contact.from_inception_us)
