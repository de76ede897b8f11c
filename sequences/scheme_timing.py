"""Scheme timing: the total tripping time, split into element, contact and channel."""

import math

from hiltest import Case, Shot
from hiltest.sequence import Merged, Test, step

from .link import linked
from .probe import probe, probe_fault
from .shots import OTHER, fault, fire_waves, wave_fault

LOCAL = ("TD21", "HS21", "Z1", "OC")
AIDED = ("TW87", "POTT")
PLACES = {"near-S": 0.1, "middle": 0.45, "near-R": 0.9}
EACH_PLACE = "{near-S,middle,near-R}.{end}"
_FIBRE_KM_PER_US = 0.6 * 0.299792458
# Packing, unpacking and one processing interval.
_CHANNEL_OVERHEAD_US = 200.0
Timed = tuple[float, float]


def expected_channel_us(test: Test | Merged) -> float:
    """The parameter, or else direct fibre as long as the line."""
    fibre_us = (test.case.nameplate.length_km or 0) / _FIBRE_KM_PER_US + _CHANNEL_OVERHEAD_US
    return float(test.parameters["channel_delay_us"]) or fibre_us


def between(shot: Shot, start: tuple[str, str], stop: tuple[str, str]) -> Timed | None:
    """From one (end, contact) closing to another, and the uncertainty."""
    first, second = (shot.relays[end].contacts[name] for end, name in (start, stop))
    if first.from_inception_us is None or second.from_inception_us is None:
        return None
    doubt_us = math.hypot(first.uncertainty_us or 0, second.uncertainty_us or 0)
    return second.from_inception_us - first.from_inception_us, doubt_us


def channel_us(shot: Shot, end: str) -> Timed | None:
    """From the other relay's KEY to this one's RX."""
    return between(shot, (OTHER[end], "KEY"), (end, "RX"))


def first_element(shot: Shot, end: str) -> str | None:
    """The tripping element whose contact closed first."""
    contacts = shot.relays[end].contacts
    operated = [name for name in (*AIDED, *LOCAL) if name in contacts and contacts[name].operated]
    return min(operated, key=lambda name: round(contacts[name].operate_us or 0, -1), default=None)


def middle_fault(test: Test) -> dict[str, Case]:
    """Both relays see it ahead."""
    return {"middle": fault(test, "AG", PLACES["middle"])}


@step(
    measures={"excess.{end}": "µs"},
    records={"delay.{end}": "µs"},
    shots=middle_fault,
    contacts=["KEY", "RX"],
    both_ends=True,
    critical=True,
)
def channel_delay(test: Test) -> None:
    """The permissive signal reaches each end no later than it should."""
    shot = test.fire("middle")
    for end in test.ends:
        delay_us, doubt_us = channel_us(shot, end) or (math.nan, 0)
        if not shot.relays[OTHER[end]].contacts["KEY"].operated:
            cause = f"The relay at end {OTHER[end]} does not key: check its scheme settings"
        else:
            cause = channel_cause(test, end, delay_us)
        test.measure(f"excess.{end}", delay_us - expected_channel_us(test), doubt_us, cause=cause)
        test.measure(f"delay.{end}", delay_us, doubt_us, cause=cause)


def channel_cause(test: Test | Merged, end: str, delay_us: float) -> str:
    """What a channel delay outside its limit means."""
    if math.isnan(delay_us):
        return f"Broken channel into end {end}"
    if delay_us < expected_channel_us(test):
        return f"The signal reaches end {end} too soon: the channel is looped back or bypassed"
    return f"Long channel delay into end {end}"


def contact_us(test: Test) -> dict[str, Timed | None]:
    """How long each TRIP contact takes to follow the relay's decision."""
    if linked(test):
        witnesses = probe(test)
        names = {status.name.upper() for one in witnesses.values() for status in one.record.status}
        if "TRIP" in names:
            return {end: witness.contact_delay_us("TRIP") for end, witness in witnesses.items()}
    for end, wired in test.bench.contacts.items():
        if not {*AIDED, "TD21"} <= set(wired):
            test.skip(f"end {end} needs a link, or its TW87, POTT and TD21 contacts wired")
    test.note("Without the relays' records, TRIP is timed against the first element's contact.")
    shot = test.fire("probe")
    return {
        end: between(shot, (end, first_element(shot, end) or AIDED[0]), (end, "TRIP"))
        for end in test.ends
    }


@step(measures={"delay.{end}.TRIP": "µs"}, shots=probe_fault, contacts=["TRIP"], critical=True)
def contact_speed(test: Test) -> None:
    """The TRIP contact follows the relay's decision at once."""
    test.memory["contact"] = delays = contact_us(test)
    for end, timed in delays.items():
        cause = f"{'Slow' if timed else 'Open'} TRIP contact at end {end}"
        test.measure(f"delay.{end}.TRIP", *timed or (None,), cause=cause)


def faults_along(test: Test) -> dict[str, Case]:
    """Near either end, where only the channel can trip the far relay at once, and between."""
    return {name: wave_fault(test, "AG", place) for name, place in PLACES.items()}


@step(
    measures={f"element.{EACH_PLACE}": "µs"},
    records={
        f"{{total,travel,channel,contact}}.{EACH_PLACE}": "µs",
        f"tripped-by.{EACH_PLACE}": "",
    },
    shots=lambda test: probe_fault(test) | faults_along(test),
    contacts=["TRIP", "KEY", "RX", "TD21", *AIDED],
    both_ends=True,
)
def split(test: Test) -> None:
    """From inception to TRIP: the wave's travel, the element, the channel and the contact."""
    delays = test.memory.get("contact") or contact_us(test)
    for place in PLACES:
        shot = fire_waves(test, place)
        for end, relay in shot.relays.items():
            by, contact = first_element(shot, end), delays[end]
            channel = channel_us(shot, end)
            assert by and contact and channel and relay.from_inception_us is not None, (
                f"The scheme did not trip at end {end} for the fault {place}"
            )
            # Permission that came before the element was ready cost no time.
            waited = between(shot, (end, "RX"), (end, "POTT"))
            remote = by == "TW87" or (by == "POTT" and waited is not None and waited[0] < 50)
            parts = {
                "travel": (shot.relays[OTHER[end] if remote else end].arrival_us, 0.0),
                "channel": channel if remote else (0.0, 0.0),
                "contact": contact,
            }
            total = relay.from_inception_us, relay.uncertainty_us or 0
            element_us = total[0] - sum(value for value, _ in parts.values())
            doubt_us = math.hypot(total[1], *(doubt for _, doubt in parts.values()))
            test.measure(f"tripped-by.{place}.{end}", by)
            test.measure(f"total.{place}.{end}", *total)
            for part, timed in parts.items():
                test.measure(f"{part}.{place}.{end}", *timed)
            cause = f"Slow {by} element at end {end}"
            test.measure(f"element.{place}.{end}", element_us, doubt_us, cause=cause)


def latest_trip_us(test: Test | Merged) -> float:
    """From a wave's arrival, TW87 needs the line's travel time and the channel at most."""
    return (test.case.nameplate.travel_us or 0) + expected_channel_us(test)


@step(
    measures={"excess.{end}": "µs"},
    records={"slowest.{end}": "µs", "scheme": "µs"},
    shots=faults_along,
    contacts=["TRIP"],
    both_ends=True,
)
def scheme_time(test: Test) -> None:
    """Both relays trip within the line's travel time and the channel's delay."""
    shots = [fire_waves(test, place) for place in PLACES]
    worst = {}
    for end in test.ends:
        relays = [shot.relays[end] for shot in shots]
        slowest = max(relays, key=lambda relay: relay.operate_us or math.inf)
        time_us, doubt_us = worst[end] = slowest.operate_us or math.inf, slowest.uncertainty_us or 0
        cause = f"{'Slow' if slowest.tripped else 'No'} trip at end {end}"
        test.measure(f"excess.{end}", time_us - latest_trip_us(test), doubt_us, cause=cause)
        test.measure(f"slowest.{end}", time_us, doubt_us, cause=cause)
    test.measure("scheme", *max(worst.values()))
