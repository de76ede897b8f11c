"""The schemes that use the channel, each on its own, and the logic that holds them off."""

import math
from dataclasses import replace

from hiltest.sequence import Test, step

from .injection import Feed, Injection, Injector, inject
from .intended import TITLES, contact_us, has, intended, underreach_pu
from .judging import ends_with, if_visible, judge_delay, judge_operation, needing, omit
from .scheme_timing import coordination_ms, expected_channel_us
from .shots import INPUTS_SOUND, OTHER
from .trials import Trial, play, visible

_SOUND = (INPUTS_SOUND, "channel-delay")
_KEYED_BY = {"HS32": "HS32F", "32": "32F", "pilot": "PILOT", "Z2": "Z2"}
_REVERSE = ("TD32R", "32R")


def _cycles(test: Test, more_ms: float = 0.0) -> int:
    """Long enough for the slowest element, the channel both ways and the contacts."""
    slowest_us = max(2 * expected_channel_us(test, e) + contact_us(test, e) for e in test.ends)
    return 3 + math.ceil((slowest_us / 1e6 + more_ms / 1e3) * test.case.system.frequency_hz)


def _overreached(test: Test, end: str, kind: str = "AG") -> Feed:
    """A fault that the scheme's elements see, and that none trips for without the channel."""
    reach_pu = max(1.0, 1.15 * underreach_pu(test, end))
    if has(test, end, "Z2"):
        given = intended(test, end).distance
        reach_pu = min(reach_pu, 0.9 * min(given.zone2_pu, given.zone2_ground_pu or math.inf))
    return Injector(test, end).ahead(kind, reach_pu)


def _scheme(test: Test, end: str) -> str:
    return "DCB" if intended(test, end).scheme.kind == "blocking" else "POTT"


def _both_ahead(test: Test, kind: str) -> Injection:
    wait_ms = max(coordination_ms(test, end) for end in test.ends)
    return inject(
        test, (_cycles(test, 1.3 * wait_ms), {e: _overreached(test, e, kind) for e in test.ends})
    )


@step(
    measures={"trips.{BC,AG}.{end}": "", "through.{end}": ""},
    shots=needing("POTT", "DCB", watch=["TRIP"]),
    both_ends=True,
    optional=True,
    relies_on=_SOUND,
)
def pilot_scheme(test: Test) -> None:
    """The pilot scheme trips on its own, and not for a fault that the other end sees behind it."""
    for end in test.ends:
        name, far = _scheme(test, end), OTHER[end]
        title = TITLES[name].removeprefix("the ").capitalize()
        if not ends_with(test, name, title, "trips.*.{end} through.{end}", ["TRIP"], only={end}):
            continue
        check = "the scheme's enable at both ends, its keying elements, and the channel"
        for kind in ("BC", "AG"):
            # With transfer trip, the trip contact would also close for the other end's scheme.
            watch = visible(test, name) if has(test, end, "DTT") else []
            trial = play(test, _both_ahead(test, kind), *watch)
            element = (
                name if watch and trial.operated(end, "TRIP") and trial.look(end, name) else "TRIP"
            )
            cause = f"{title} does not trip at end {end}"
            judge_operation(
                test, f"trips.{kind}.{end}", trial, end, element, f"{title} alone", cause, check
            )
        feeds = {end: _overreached(test, end), far: Injector(test, far).behind("AG")}
        trial = play(test, inject(test, (_both_ahead(test, "AG").states[0][0], feeds)))
        cause = f"{title} is not held off by the other relay at end {end}"
        judge_operation(
            test,
            f"through.{end}",
            trial,
            end,
            "TRIP",
            f"{title}, through fault",
            cause,
            check,
            operates=False,
        )


@step(
    expects={"delay.{end}": "ms"},
    shots=needing("DCB", setting="scheme.coordination_ms"),
    both_ends=True,
    optional=True,
    relies_on=[*_SOUND, "pilot-scheme"],
)
def coordination_delay(test: Test) -> None:
    """The blocking scheme waits for a block as long as is set."""
    subject = "Blocking scheme's coordination delay"
    for end in ends_with(test, "DCB", subject, "delay.{end}", None, "scheme.coordination_ms"):
        keying = intended(test, end).scheme.keying
        starts = [_KEYED_BY[name] for name in keying if name in ("32", "pilot", "Z2")]
        starts += ["67Q", "67G"] * ("67" in keying) + ["TD67"] * bool(
            {"TD32", "HS32"} & set(keying)
        )
        starts = [name for name in starts if has(test, end, name)]
        trial = play(test, _both_ahead(test, "AG"), "DCB", *starts)

        def read_ms(one: Trial, end: str = end, starts: list[str] = starts) -> float | None:
            began_us = min((one.decided_us(end, name) for name in starts), default=math.inf)
            delay_ms = (one.decided_us(end, "DCB") - began_us) / 1e3
            return delay_ms if math.isfinite(delay_ms) else None

        with if_visible(test, [end], "delay.{end}", subject):
            point = trial.point(end, subject, "DCB", check="the coordination delay")
            sources = {trial.seen(end, name).source for name in ("DCB", *starts)}
            doubt_ms = (point.uncertainty_us or 0) / 1e3 if len(sources) > 1 else 0.0
            judge_delay(
                test,
                f"delay.{end}",
                trial,
                read_ms,
                point,
                coordination_ms(test, end),
                0.3,
                doubt_ms,
            )


@step(
    expects={"delay.{end}": "ms"},
    shots=needing("KEY", setting="scheme.reversal_ms"),
    optional=True,
    relies_on=[*_SOUND, "td32", "directional"],
)
def current_reversal(test: Test) -> None:
    """After a fault behind it, the relay holds the scheme off for as long as is set."""
    subject = "Current-reversal delay"
    ends = ends_with(test, "KEY", subject, "delay.{end}", None, "scheme.reversal_ms")
    longest_ms = max(intended(test, end).scheme.reversal_ms for end in test.ends)
    first = {end: Injector(test, end).behind("AG") for end in test.ends}
    first = {end: replace(feed, place="behind, then ahead") for end, feed in first.items()}
    then = {end: _overreached(test, end) for end in test.ends}
    names = [name for name in _REVERSE if any(has(test, end, name) for end in ends)]
    trial = play(
        test, inject(test, (2, first), (_cycles(test, 1.3 * longest_ms), then)), "KEY", *names
    )
    for end in ends:
        blocks = _scheme(test, end) == "DCB"

        def read_ms(one: Trial, end: str = end, blocks: bool = blocks) -> float | None:
            key = one.seen(end, "KEY")
            released_us = (key.off_us() if blocks else key.on_us) or math.inf
            ended_us = [one.seen(end, n).off_us(released_us) for n in names if has(test, end, n)]
            last_us = max(filter(None, ended_us), default=math.inf)
            return (released_us - last_us) / 1e3 if math.isfinite(released_us + last_us) else None

        with if_visible(test, [end], "delay.{end}", subject):
            seen = [trial.seen(end, name) for name in ("KEY", *names) if has(test, end, name)]
            sources = {one.source for one in seen}
            if len(sources) > 1 or "record" in sources:
                seen = [one for name in ("KEY", *names) if (one := trial.logged(end, name))]
                if len(seen) <= len(names) or any(one.source == "record" for one in seen):
                    reason = "KEY and the reverse elements are not all in the sequence of events"
                    omit(test, end, "delay.{end}", subject, reason, "not tested")
                    continue
            own = trial if len(sources) == 1 else trial.as_logged
            point = trial.point(end, subject, check="the current-reversal timer")
            allowance_ms = 0.5 + contact_us(test, end, "KEY") / 1e3
            judge_delay(
                test,
                f"delay.{end}",
                own,
                read_ms,
                point,
                intended(test, end).scheme.reversal_ms,
                allowance_ms,
                0.0,
            )


@step(
    measures={"trips.{end}": ""},
    shots=needing("DTT", watch=["TRIP"]),
    both_ends=True,
    optional=True,
    relies_on=[*_SOUND, "zone1-reach", "td21-reach"],
)
def transfer_trip(test: Test) -> None:
    """A trip at one end trips the other, which sees no fault."""
    subject = "Direct transfer trip"
    for end in ends_with(test, "DTT", subject, "trips.{end}", ["TRIP"]):
        far = OTHER[end]
        if not has(test, far, "DTT") or not underreach_pu(test, far):
            omit(
                test,
                end,
                "trips.{end}",
                subject,
                "the other relay is not set to send one",
                "does not apply",
            )
            continue
        feed = Injector(test, far).ahead("AG", 0.15 * underreach_pu(test, far))
        trial = play(test, inject(test, (_cycles(test), {far: feed})))
        trial = replace(
            trial, words={end: (feed.fault, "seen only at the far end", "healthy voltages")}
        )
        cause, check = f"No transfer trip at end {end}", "its enable at both ends, and the channel"
        judge_operation(test, f"trips.{end}", trial, end, "TRIP", subject, cause, check)


@step(
    measures={"{echoes,trips}.{end}": ""},
    shots=needing("ECHO", watch=["TRIP"], setting="scheme.echo"),
    both_ends=True,
    optional=True,
    relies_on=[*_SOUND, "pilot-scheme"],
)
def weak_infeed(test: Test) -> None:
    """An end with low voltage and no current returns the permission, and trips if so set."""
    for end in ends_with(test, "ECHO", "Echo", "echoes.{end} trips.{end}", ["TRIP"], "scheme.echo"):
        far, source = OTHER[end], Injector(test, end)
        weak = source.fault("AG", 0.0, 0.4 * source.settings.scheme.weak_infeed_pu)
        feeds = {end: replace(weak, place="ahead, with no infeed"), far: _overreached(test, far)}
        own = visible(test, "ECHO", "WI")
        trial = play(test, inject(test, (_cycles(test) + 1, feeds)), *own)
        cause, check = (
            f"No echo or weak-infeed trip at end {end}",
            "their enables and the undervoltage pickup",
        )
        # Unseen, the echo shows by the trip that it permits at the other end.
        echo = trial.look(end, "ECHO")
        judge_operation(
            test,
            f"echoes.{end}",
            trial,
            end,
            "ECHO" if echo else "TRIP",
            "Echo",
            cause,
            check,
            at=end if echo else far,
        )
        if ends_with(test, "WI", "Weak-infeed trip", "trips.{end}", (), only={end}):
            element = "WI" if trial.operated(end, "TRIP") and trial.look(end, "WI") else "TRIP"
            judge_operation(
                test, f"trips.{end}", trial, end, element, "Weak-infeed trip", cause, check
            )


@step(
    measures={"operates.{end}": ""},
    shots=needing("XC", setting="profile"),
    both_ends=True,
    optional=True,
    relies_on=[*_SOUND, "td32", "directional"],
)
def cross_country(test: Test) -> None:
    """A line fault trips although another phase's external fault holds the scheme off."""
    first = {"S": Injector(test, "S").behind("AG"), "R": _overreached(test, "R")}
    both = {}
    for end, feed in first.items():
        healthy, second = Injector(test, end).healthy(), _overreached(test, end, "BG")
        phasors = zip(feed.phasors, second.phasors, healthy.phasors, strict=True)
        both[end] = replace(feed, phasors=tuple(a + b - c for a, b, c in phasors))
        first[end] = replace(
            feed, fault="A to ground, then B to ground", place="outside, then on the line"
        )
    trial = play(test, inject(test, (1.5, first), (_cycles(test), both)), "XC")
    for end in ends_with(test, "XC", "Cross-country fault", "operates.{end}"):
        cause = f"The cross-country logic is off at end {end}"
        judge_operation(
            test, f"operates.{end}", trial, end, "XC", "Cross-country fault", cause, "its enable"
        )
