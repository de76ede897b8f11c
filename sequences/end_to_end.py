"""End to end: each substation plays its own end, started by its station clock.

Both run it with --end and the same --set start_at=TIME; `hiltest merge` then joins the results.
Every shot has a fixed slot, so a step that one station cannot run does not shift the others.
"""

import math
from collections.abc import Callable
from datetime import UTC, datetime, timedelta

from hiltest import Case, Shot
from hiltest.errors import InputError
from hiltest.sequence import Merged, Test, merge_step, step

from .link import locate
from .scheme_timing import channel_cause, expected_channel_us, latest_trip_us
from .shots import OTHER, behind, closed, fault, need_calibration

LOCATED_PU = 0.3
SLOTS: dict[str, Callable[[Test], Case]] = {
    "near-S": lambda test: fault(test, "AG", 0.1, "S"),
    "near-R": lambda test: fault(test, "BG", 0.1, "R"),
    "behind-S": lambda test: behind(test, "CG", "S"),
    "behind-R": lambda test: behind(test, "AB", "R"),
    "signals": lambda test: fault(test, "AG", 0.45),
    "located": lambda test: fault(test, "CG", LOCATED_PU),
}
_LONGEST_WAIT = timedelta(hours=1)
# The bench is loaded and armed no sooner than this before its pulse.
_LOADING_S = 20.0


def _start(test: Test) -> datetime | None:
    """The agreed time. A bench that holds both relays needs none."""
    text = test.parameters["start_at"]
    if not text and len(test.ends) == 2:
        return None
    try:
        start = datetime.fromisoformat(text)
    except ValueError:
        start = None
    if start is None or start.tzinfo is None or start.microsecond:
        example = datetime.now(UTC) + timedelta(minutes=2)
        raise InputError(
            "start_at must be the whole second that both stations agreed, with its zone, as in "
            f"--set start_at={example:%Y-%m-%dT%H:%M}:00Z"
        )
    if test.parameters["spacing_s"] < 2:
        raise InputError("spacing_s must be 2 or more")
    return start


def slots(*names: str) -> Callable[[Test], dict[str, Case]]:
    """The declared shots of a step."""

    def shots(test: Test) -> dict[str, Case]:
        _start(test)
        return {name: SLOTS[name](test) for name in names}

    return shots


def play(test: Test, name: str) -> Shot:
    """Fire a shot in its slot."""
    start = _start(test)
    if start is None:
        return test.fire(name)
    due = start + timedelta(seconds=list(SLOTS).index(name) * test.parameters["spacing_s"])
    wait = due - datetime.now(UTC)
    if wait > _LONGEST_WAIT:
        raise InputError(f"start_at is over an hour away, at {due}; check its date and zone")
    test.wait(wait.total_seconds() - _LOADING_S)
    test.note(f"{name}: the pulse of {due.astimezone(UTC):%Y-%m-%d %H:%M:%S} UTC.")
    return test.fire(name, start_at=due)


def _unless_alone(test: Test, problem: str) -> str:
    return problem + ", unless the other station missed the shot" * (len(test.ends) == 1)


@step(
    measures={"excess.{near-S,near-R}.{end}": "µs"},
    records={"operate.{near-S,near-R}.{end}": "µs"},
    shots=slots("near-S", "near-R"),
    contacts=["TRIP"],
)
def internal(test: Test) -> None:
    """A fault near either end trips within the line's travel time and the channel's delay."""
    for name in test.planned:
        for end, relay in play(test, name).relays.items():
            time_us, doubt_us = relay.operate_us or math.nan, relay.uncertainty_us
            cause = _unless_alone(test, f"{'Slow' if relay.tripped else 'No'} trip at end {end}")
            excess_us = time_us - latest_trip_us(test, end)
            test.measure(f"excess.{name}.{end}", excess_us, doubt_us, cause=cause)
            test.measure(f"operate.{name}.{end}", time_us, doubt_us, cause=cause)


@step(
    measures={"trips.{behind-S,behind-R}.{end}": ""},
    shots=slots("behind-S", "behind-R"),
    contacts=["TRIP"],
)
def external(test: Test) -> None:
    """A fault behind either end trips nothing."""
    for name in test.planned:
        shot = play(test, name)
        for end in test.ends:
            cause = f"The scheme trips end {end} for a through fault: check both ends' wiring"
            test.measure(f"trips.{name}.{end}", closed(shot, end, "TRIP"), cause=cause)


@step(records={"{KEY,RX,TW87}.{end}": "µs"}, shots=slots("signals"))
def signals(test: Test) -> None:
    """KEY, RX and TW87 close, timed from an inception that both stations share."""
    for end, relay in play(test, "signals").relays.items():
        for name in ("KEY", "RX", "TW87"):
            # Only now, since the other station may have it wired and needs the shot.
            if name not in relay.contacts:
                test.skip(f"no {name} contact is wired at end {end}")
            contact = relay.contacts[name]
            cause = _unless_alone(test, f"No {name} at end {end}")
            time_us, doubt_us = contact.from_inception_us, contact.uncertainty_us
            test.measure(f"{name}.{end}", time_us, doubt_us, cause=cause)


@step(records={"distance.{end}": "km"}, shots=slots("located"))
def location(test: Test) -> None:
    """Each relay locates a fault from the two stations' waves."""
    # The shot is played even without a link: the other station may have one.
    places = locate(test, lambda: play(test, "located"))
    need_calibration(test)
    for end, distance_km in places.items():
        cause = f"The locator at end {end} gives no location"
        test.measure(f"distance.{end}", distance_km, cause=cause)


@merge_step(measures={"excess.{end}": "µs"}, records={"delay.{end}": "µs"})
def channel_delay(test: Merged) -> None:
    """The permissive signal reaches each end no later than it should."""
    for end in test.ends:
        sent = test.reading("signals", f"KEY.{OTHER[end]}")
        received = test.reading("signals", f"RX.{end}")
        delay_us = received.number - sent.number
        doubt_us = math.hypot(sent.uncertainty, received.uncertainty, test.parameters["clocks_us"])
        cause = channel_cause(test, end, delay_us)
        test.measure(
            f"excess.{end}", delay_us - expected_channel_us(test, end), doubt_us, cause=cause
        )
        test.measure(f"delay.{end}", delay_us, doubt_us)


@merge_step(measures={"error.{end}": "km"})
def location_error(test: Merged) -> None:
    """Both relays place the fault where it was played."""
    plate = test.case.nameplate
    length_km = plate.length_km or 0
    doubt_km = length_km / 2 * test.parameters["clocks_us"] / (plate.travel_us or math.inf)
    errors = {
        end: test.reading("location", f"distance.{end}").number - true_pu * length_km
        for end, true_pu in (("S", LOCATED_PU), ("R", 1 - LOCATED_PU))
    }
    for end, error_km in errors.items():
        # A late clock moves the fault, so the two errors are equal and opposite.
        if abs(sum(errors.values())) < abs(error_km) / 4:
            cause = "The station clocks disagree, or both relays hold the same wrong travel time"
        else:
            cause = f"Wrong line travel time or length setting at end {end}"
        test.measure(f"error.{end}", error_km, doubt_km, cause=cause)


@merge_step(records={"scheme.{near-S,near-R}": "µs"})
def scheme_time(test: Merged) -> None:
    """The operating time of the slower relay."""
    for name in ("near-S", "near-R"):
        times = [test.reading("internal", f"operate.{name}.{end}") for end in test.ends]
        slower = max(times, key=lambda reading: reading.number)
        test.measure(f"scheme.{name}", slower.number, slower.uncertainty)
