"""Phasor elements besides Zone 1: the other zones, overcurrent, direction and swing blocking."""

import math
from collections.abc import Mapping
from functools import partial

from hiltest.sequence import Test, step

from .injection import Feed, Injection, Injector, inject, most_a
from .intended import has, intended, underreach_pu
from .judging import (
    ends_with,
    if_visible,
    judge_delay,
    judge_direction,
    judge_operation,
    needing,
    omit,
)
from .search import Threshold, find, measure
from .shots import INPUTS_SOUND, OTHER
from .trials import Trial, play, why_unseen
from .zone1 import REACHES, find_reach, loops_of, mho_threshold, reach_spans

LOOPS = ("BC", "AG")
EACH_LOOP = "{BC,AG}.{end}"
# Most that a long shot may heat an input, in A²s: half of a bench's usual limit.
_HEAT_A2S = 500.0
_PHASOR_STEP_MS = 0.5


def _reaches(test: Test, element: str, ends: list[str] | None = None) -> None:
    for kind in LOOPS:
        subject, key = mho_threshold(test, element, kind).subject, REACHES[element][kind != "BC"]
        able = ends_with(
            test, loops_of(element, kind), subject, f"error.{kind}.{{end}}", [element], key
        )
        for finding in find_reach(
            test, element, kind, [e for e in able if ends is None or e in ends]
        ).values():
            finding.record()


def _only(test: Test, end: str, kind: str, feed: Feed, cycles: float) -> Injection:
    """A fault ahead of one relay and behind the other, so that no pilot scheme trips."""
    far = OTHER[end]
    return inject(test, (cycles, {end: feed, far: Injector(test, far).behind(kind)}))


@step(
    measures={f"error.{EACH_LOOP}": "%"},
    shots=needing("Z2", watch=(), setting="distance.zone2_pu"),
    optional=True,
    relies_on=[INPUTS_SOUND],
)
def zone2_reach(test: Test) -> None:
    """Zone 2 reaches as far as it is set."""
    for kind in LOOPS:
        seen, key = mho_threshold(test, "Z2", kind), REACHES["Z2"][kind != "BC"]
        ends = ends_with(test, loops_of("Z2", kind), seen.subject, seen.key, (), key)
        timed = [end for end in ends if why_unseen(test, end, "Z2") and has(test, end, "Z2T")]
        ends = ends_with(test, "Z2", seen.subject, seen.key, only=set(ends) - set(timed))
        for finding in find_reach(test, "Z2", kind, ends).values():
            finding.record()
        # With neither its contact nor a link, the zone shows by its delayed trip.
        settings = {end: intended(test, end).value(key) for end in timed}
        build = partial(_delayed_fault, test, kind)
        by_trip = Threshold(seen.key, seen.subject, "TRIP", "pu", False, build, seen.check, False)
        for end, finding in find(
            test, by_trip, settings, reach_spans(test, "Z2", kind, settings)
        ).items():
            finding.record(f"Zone 2 is off, or its reach or delay is wrong, at end {end}")


def _zone2_delay_ms(test: Test, end: str, kind: str) -> float:
    given = intended(test, end).distance
    return (given.zone2_ground_delay_ms or 0) if kind.endswith("G") else given.zone2_delay_ms


def _delayed_fault(test: Test, kind: str, reaches_pu: Mapping[str, float]) -> Injection:
    [(end, reach_pu)] = reaches_pu.items()
    source, hz = Injector(test, end), test.case.system.frequency_hz
    cycles = math.ceil(1.35 * _zone2_delay_ms(test, end, kind) / 1e3 * hz) + 3
    amperes = min(source.clear_a(kind), math.sqrt(_HEAT_A2S * hz / cycles))
    return _only(test, end, kind, source.at(kind, reach_pu, amperes), cycles)


@step(
    expects={f"delay.{EACH_LOOP}": "ms"},
    shots=needing("Z2T", watch=["TRIP"], setting="distance.zone2_delay_ms"),
    optional=True,
    relies_on=[INPUTS_SOUND, "zone2-reach", "zone1-reach", "contact-speed"],
)
def zone2_delay(test: Test) -> None:
    """Zone 2 trips on its own, after its delay."""
    cycle_ms = 1e3 / test.case.system.frequency_hz
    for kind in LOOPS:
        subject, key = (
            f"Zone 2 {'phase' if kind == 'BC' else 'ground'} delay",
            f"delay.{kind}.{{end}}",
        )
        ends = ends_with(test, loops_of("Z2", kind), subject, key, ())
        for end in ends_with(
            test, "Z2T", subject, key, ["TRIP"], "distance.zone2_delay_ms", set(ends)
        ):
            reach_pu = intended(test, end).value(REACHES["Z2"][kind != "BC"])
            reach_pu = min(reach_pu, 0.8 * reach_spans(test, "Z2", kind, [end])[end][1])
            inside_pu = min(reach_pu, (reach_pu + underreach_pu(test, end)) / 2)
            # If too little current flows beyond Zone 1, only its own bit shows the timer.
            timer = "Z2T" if inside_pu < 1.05 * underreach_pu(test, end) else "TRIP"
            watch = [name for name in ("Z2", timer) if not why_unseen(test, end, name)]
            trial = play(test, _delayed_fault(test, kind, {end: inside_pu}), *watch)
            timer = timer if trial.look(end, timer) else "TRIP"
            pickup = trial.look(end, "Z2")
            timed = bool(pickup and pickup.uncertainty_us is not None)

            def read_ms(
                one: Trial, end: str = end, timed: bool = timed, timer: str = timer
            ) -> float | None:
                # Unseen, the zone picks up as its window fills: after half a cycle to a whole one.
                start_ms = one.decided_us(end, "Z2") / 1e3 if timed else 0.75 * cycle_ms
                delay_ms = one.decided_us(end, timer) / 1e3 - start_ms
                return delay_ms if math.isfinite(delay_ms) else None

            check = "Zone 2's delay, and that its timer is in the trip equation"
            point = trial.point(end, subject, "TRIP", check=check)
            doubt_ms = (
                math.hypot(point.uncertainty_us or 0, (pickup and pickup.uncertainty_us) or 0) / 1e3
            )
            doubt_ms = max(doubt_ms, 0.1) if timed else 0.4 * cycle_ms
            judge_delay(
                test,
                key.format(end=end),
                trial,
                read_ms,
                point,
                _zone2_delay_ms(test, end, kind),
                1.0,
                doubt_ms,
            )


@step(
    measures={f"error.{EACH_LOOP}": "%"},
    shots=needing("HS21", setting="incremental.hs21_reach_pu"),
    optional=True,
    relies_on=[INPUTS_SOUND, "directional"],
)
def hs21_reach(test: Test) -> None:
    """The half-cycle mho HS21 reaches as far as it is set."""
    _reaches(test, "HS21")


@step(
    measures={"operates.{end}": "", f"error.{EACH_LOOP}": "%"},
    shots=needing("PILOT", setting="distance.pilot_pu"),
    optional=True,
    relies_on=[INPUTS_SOUND, "directional"],
)
def pilot_zone(test: Test) -> None:
    """The pilot zone operates, and reaches as far as it is set."""
    ends = ends_with(test, "PILOT", "The pilot zone", "operates.{end} error.*.{end}")
    trial = play(test, fault_ahead(test), "PILOT")
    within = []
    for end in ends:
        cause = f"The pilot zone is off or not wired at end {end}"
        reading = judge_operation(
            test,
            f"operates.{end}",
            trial,
            end,
            "PILOT",
            "Pilot zone",
            cause,
            "its enable and its reach",
        )
        furthest = min(reach_spans(test, "PILOT", kind, [end])[end][1] for kind in LOOPS)
        if reading and reading.ok and 1.1 * intended(test, end).distance.pilot_pu < furthest:
            within.append(end)
        else:
            reason = "the least current that it needs, and not its reach, limits the zone"
            omit(test, end, "error.*.{end}", "The pilot zone's reach", reason, "does not apply")
    _reaches(test, "PILOT", within)


@step(
    measures={"error.{end}": "%"},
    shots=needing("Z2G", "Z1G", watch=["Z1"], setting="distance.minimum_a"),
    optional=True,
    relies_on=[INPUTS_SOUND, "zone1-reach"],
)
def zone_current(test: Test) -> None:
    """The zones need as much current as is set."""
    subject = "Least current of the zones"

    def build(levels_a: Mapping[str, float]) -> Injection:
        feeds = {}
        for end, level_a in levels_a.items():
            source = Injector(test, end)
            reach_pu = 0.3 * (source.settings.distance.zone1_ground_pu or 1)
            feeds[end] = source.at("AG", reach_pu, level_a / source.replica("AG"))
        return inject(test, (4, feeds))

    ends = ends_with(test, "Z1G", subject, "error.{end}", ["Z1"], "distance.minimum_a")
    check = "the zones' current supervision"
    threshold = Threshold("error.{end}", subject, "Z1", "A", True, build, check)
    measure(test, threshold, {end: intended(test, end).distance.minimum_a for end in ends})


@step(
    measures={"error.{end}": "%", "{trips,below}.{end}": ""},
    shots=needing("OC", watch=(), setting="overcurrent.pickup_a"),
    optional=True,
    relies_on=[INPUTS_SOUND],
)
def overcurrent(test: Test) -> None:
    """The instantaneous overcurrent element picks up as it is set, and trips on its own."""
    subject, keys = "Overcurrent pickup", "error.{end} trips.{end} below.{end}"
    ends = ends_with(test, "OC", subject, keys, (), "overcurrent.pickup_a")

    def build(levels_a: Mapping[str, float]) -> Injection:
        # It has no direction, and nothing else trips for a fault behind.
        return inject(
            test, (2.5, {e: Injector(test, e).fault("AG", -a, 0.3) for e, a in levels_a.items()})
        )

    element = "TRIP" if any(why_unseen(test, end, "OC") for end in ends) else "OC"
    check = "the instantaneous overcurrent pickup, and that it is in the trip equation"
    threshold = Threshold("error.{end}", subject, element, "A", True, build, check)
    settings = {end: intended(test, end).overcurrent.pickup_a or 1 for end in ends}
    findings = find(test, threshold, settings, dict.fromkeys(ends, (0.0, most_a(test))))
    for end in ends:
        key, found = f"trips.{end}", findings.get(end)
        cause = f"The overcurrent element is off, or set wrongly, at end {end}"
        # One of these two is measured: its trip, or else that it is not set within the range.
        test.omit(f"{'below' if found else 'trips'}.{end}")
        if found and found.record(cause) and found.operates:
            trial = max(found.bracket.trials, key=lambda one: one[0])[1]
            judge_operation(test, key, trial, end, "TRIP", "Overcurrent trip", cause, check)
        elif found:
            test.omit(key)
        else:
            # Beyond the bench's range, it can only be shown not to be set far lower.
            trial = play(
                test, build({e: min(most_a(test), 0.8 * settings[e]) for e in ends}), element
            )
            below = "Overcurrent at the bench's largest current"
            judge_operation(
                test, f"below.{end}", trial, end, element, below, cause, check, operates=False
            )


@step(
    measures={"error.{67Q,67G}.{end}": "%"},
    shots=needing("67Q", "67G", setting="overcurrent.directional_a"),
    optional=True,
    relies_on=[INPUTS_SOUND],
)
def directional_overcurrent(test: Test) -> None:
    """67Q and 67G pick up as they are set."""

    def build(levels_a: Mapping[str, float]) -> Injection:
        # One phase's current alone is as much 3I2 as 3I0.
        return inject(
            test, (4, {e: Injector(test, e).fault("AG", a, 0.7) for e, a in levels_a.items()})
        )

    for name in ("67Q", "67G"):
        key, subject = f"error.{name}.{{end}}", f"{name} pickup"
        ends = ends_with(test, name, subject, key, None, "overcurrent.directional_a")
        threshold = Threshold(key, subject, name, "A", True, build, f"{name}'s enable and pickup")
        measure(
            test, threshold, {end: intended(test, end).overcurrent.directional_a for end in ends}
        )


def fault_ahead(test: Test, kind: str = "AG") -> Injection:
    """Both relays see a fault at the far end of the line."""
    return inject(test, (3, {end: Injector(test, end).ahead(kind, 1.0) for end in test.ends}))


def fault_behind(test: Test, kind: str = "AG") -> Injection:
    """Both relays see one just behind them."""
    return inject(test, (3, {end: Injector(test, end).behind(kind) for end in test.ends}))


def directions(test: Test, element: str, key: str) -> None:
    """Judge what an element says of a fault ahead and one behind. `key` has {where} and {end}."""
    watch = (f"{element}F", f"{element}R")
    for where, name, injection in zip(
        ("ahead", "behind"), watch, (fault_ahead, fault_behind), strict=True
    ):
        own = key.replace("{where}", where)
        for end in ends_with(test, name, f"{element} direction", own, watch):
            judge_direction(
                test, own.format(end=end), play(test, injection(test), *watch), end, element
            )


@step(
    measures={"{ahead,behind}.{32,HS32}.{end}": ""},
    shots=needing("32F", "HS32F", setting="profile"),
    optional=True,
    relies_on=[INPUTS_SOUND],
)
def directional(test: Test) -> None:
    """The sequence and half-cycle directional elements tell a fault ahead from one behind."""
    for element in ("32", "HS32"):
        directions(test, element, f"{{where}}.{element}.{{end}}")


@step(
    expects={"delay.{end}": "ms"},
    shots=needing("OSB", setting="swing.r6_ohm"),
    optional=True,
    relies_on=[INPUTS_SOUND],
)
def swing_blocking(test: Test) -> None:
    """Out-of-step blocking sets once the impedance has been between the blinders for its delay."""
    subject = "Out-of-step delay"
    ends = ends_with(test, "OSB", subject, "delay.{end}", None, "swing.r6_ohm")
    outside, between = dict[str, Feed](), dict[str, Feed]()
    for end in ends:
        source = Injector(test, end)
        given = source.settings
        ohms = (given.ct_ratio or 1) / (given.vt_ratio or 1)
        outer, middle = (ohms * (r or 1) for r in (given.swing.r6_ohm, given.swing.r5_ohm))
        # Equal steps of current either side of the outer blinder, so that the filter's delay is
        # the same going in and coming out.
        share = min(0.25, 0.75 * (outer / middle - 1))
        amperes = min(source.nominal_v / outer, source.clear_a("ABC") / (1 + share))
        lag_rad = math.atan2(source.z1.imag, source.z1.real) - math.pi / 2
        for feeds, sign in ((outside, -1), (between, 1)):
            feed = source.fault(
                "ABC", amperes * (1 + sign * share), amperes * outer / source.nominal_v, lag_rad
            )
            feeds[end] = Feed(feed.phasors, "Balanced load", "between the blinders", feed.injected)
    hz = test.case.system.frequency_hz
    cycles = math.ceil(1.5e-3 * max(intended(test, e).swing.delay_ms for e in test.ends) * hz) + 2
    trial = play(test, inject(test, (cycles, between), (2, outside), before=outside), "OSB")
    for end in ends:

        def read_ms(one: Trial, end: str = end) -> float | None:
            seen = one.seen(end, "OSB")
            off_us = seen.off_us()
            return None if off_us is None else 1e3 * cycles / hz - (off_us - seen.on_us) / 1e3

        with if_visible(test, [end], "delay.{end}", subject):
            point = trial.point(end, subject, "OSB", check="its enable, its delay and the blinders")
            delay_ms = intended(test, end).swing.delay_ms
            doubt_ms = 0.0 if test.bench.setup is None else _PHASOR_STEP_MS / 2
            judge_delay(
                test, f"delay.{end}", trial, read_ms, point, delay_ms, _PHASOR_STEP_MS, doubt_ms
            )
