"""Commissioning: wiring, then every element, the locator, the channel and the scheme time.

It looks for human error and failing hardware in one installation, not for how well the
relay's design performs.
"""

import math

from hiltest import Case
from hiltest.sequence import Test, step
from hiltest.signals import ENDS, INPUTS

from . import scheme_timing, wiring
from .locator import locator_faults, survey
from .shots import behind, closed, direction, fault, fire_waves, wave_fault


def internal_faults(test: Test) -> dict[str, Case]:
    """Not at a half or a quarter, where an echo meets the exiting wave and may restrain TW87."""
    return {"AG": wave_fault(test, "AG", 0.3), "BC": wave_fault(test, "BC", 0.62)}


@step(
    measures={"operates.{AG,BC}.{end}": ""},
    shots=internal_faults,
    contacts=["TW87"],
    both_ends=True,
)
def tw87_internal(test: Test) -> None:
    """TW87 operates at both ends for a fault on the line."""
    for name in test.planned:
        shot = fire_waves(test, name)
        for end, relay in shot.relays.items():
            cause = f"TW87 is off, or gets no data from its channel, at end {end}"
            test.measure(f"operates.{name}.{end}", relay.contacts["TW87"].operated, cause=cause)


def external_faults(test: Test) -> dict[str, Case]:
    """One behind each relay."""
    return {f"behind-{end}": behind(test, "AG", end) for end in ENDS}


@step(
    measures={"trips.{behind-S,behind-R}.{end}": ""},
    shots=external_faults,
    contacts=["TRIP"],
    both_ends=True,
)
def tw87_external(test: Test) -> None:
    """Neither TW87 nor anything else trips for a fault behind either end."""
    for name in test.planned:
        shot = fire_waves(test, name)
        for end in test.ends:
            tripped = closed(shot, end, "TRIP", "TW87")
            culprits = [
                e for e in (*scheme_timing.AIDED, *scheme_timing.LOCAL) if closed(shot, end, e)
            ]
            cause = f"{' and '.join(culprits) or 'The relay'} at end {end} is not secure"
            test.measure(f"trips.{name}.{end}", tripped, cause=cause)


def both_ways(test: Test) -> dict[str, Case]:
    """A fault ahead of both relays, and one behind each."""
    return {"ahead": fault(test, "BG", 0.45)} | {e: behind(test, "BG", e) for e in test.ends}


def waves_both_ways(test: Test) -> dict[str, Case]:
    """The same, on a line that brings current waves to both relays."""
    return both_ways(test) | {"ahead": wave_fault(test, "BG", 0.45)}


def _directions(test: Test, element: str, inputs: tuple[str, ...]) -> None:
    ahead = fire_waves(test, "ahead", inputs)
    for end in test.ends:
        seen = {"ahead": ahead, "behind": fire_waves(test, end, inputs)}
        for where, shot in seen.items():
            word = direction(shot, end, element)
            state = "is off or not wired" if word == "nothing" else "looks the wrong way"
            test.measure(f"{where}.{end}", word, cause=f"{element} {state} at end {end}")


@step(measures={"{ahead,behind}.{end}": ""}, shots=waves_both_ways, contacts=["TW32F", "TW32R"])
def tw32(test: Test) -> None:
    """TW32 tells a fault ahead from one behind."""
    _directions(test, "TW32", INPUTS)


@step(measures={"{ahead,behind}.{end}": ""}, shots=both_ways, contacts=["TD32F", "TD32R"])
def td32(test: Test) -> None:
    """TD32 tells a fault ahead from one behind."""
    _directions(test, "TD32", ())


def td21_faults(test: Test) -> dict[str, Case]:
    """TD21 favours speed, and is not dependable close to its reach."""
    given = test.parameters
    faults = wiring.reach_faults(test, "TD21", given["td21_reach_pu"], given["td21_dependable"])
    # At the voltage's peak the line rings, which holds the element still further back.
    return {name: case.with_values({"point_on_wave_deg": 30}) for name, case in faults.items()}


@step(measures={"{inside,beyond}.{end}": ""}, shots=td21_faults, contacts=["TD21"])
def td21_reach(test: Test) -> None:
    """TD21 operates well inside its reach, and not just beyond it."""
    wiring.measure_reach(test, "TD21", "TD21 reach or line impedance setting")


@step(
    measures={"{travel-time,length}.{end}": "%", "error.{10,35,65,90}.{end}": "km"},
    shots=locator_faults,
    both_ends=True,
)
def fault_locator(test: Test) -> None:
    """Each relay locates faults at four places, which shows its travel time and length settings."""
    plate = test.case.nameplate
    travel_us, length_km = plate.travel_us or 0, plate.length_km or 0
    for end, found in survey(test).items():
        cause = f"The locator at end {end} gives no location"
        if not math.isnan(found.length_km):
            cause = f"Wrong line travel time setting at end {end}: about {found.travel_us:.1f} µs"
            cause += f" for a line of {travel_us:.1f} µs"
        travel = test.measure(
            f"travel-time.{end}",
            100 * (found.travel_us / travel_us - 1),
            100 * found.travel_doubt_us / travel_us,
            cause=cause,
        )
        if travel.ok:
            cause = f"Wrong line length setting at end {end}: about {found.length_km:.1f} km"
        length_pct, doubt_pct = (100 * km / length_km for km in (found.length_km, found.doubt_km))
        if test.measure(f"length.{end}", length_pct - 100, doubt_pct, cause=cause).ok and travel.ok:
            cause = f"Inaccurate fault locator at end {end}"
        for pct, error_km in found.errors_km.items():
            test.measure(f"error.{pct}.{end}", error_km, found.doubt_km, cause=cause)


STEPS = [
    wiring.inputs,
    wiring.wave_inputs,
    wiring.wave_polarity,
    wiring.poles,
    wiring.zone1_reach,
    wiring.contact_map,
    tw87_internal,
    tw87_external,
    tw32,
    td32,
    td21_reach,
    fault_locator,
    scheme_timing.channel_delay,
    scheme_timing.contact_speed,
    scheme_timing.scheme_time,
]
