"""Scheme timing: the total tripping time, split into element, contact and channel."""

import math
from functools import partial

from hiltest import Shot
from hiltest.bench.base import Bench, Prepared
from hiltest.bench.instruments import StateSource
from hiltest.plugins import load_plugin
from hiltest.sequence import Limit, Merged, Point, Test, step
from hiltest.signals import Stimulus

from .injection import Injection, Injector, inject
from .intended import contact_us as intended_contact_us
from .intended import has, intended
from .judging import UNCLEAR, ends_with, if_visible, judge, needing, omit
from .line_faults import clear_fault, has_waves, line_fault, need_waves
from .link import linked
from .probe import probe, probe_fault, probe_scene
from .shots import INPUTS_SOUND, OTHER, WAVES_SOUND, fire_waves
from .trials import Scene, Trial, declare, play, wired

LOCAL = ("TD21", "HS21", "Z1", "OC")
AIDED = ("TW87", "POTT")
TRIPPING = (*AIDED, *LOCAL, "DCB", "Z2T", "XC", "DTT", "WI", "SOTF")
PLACES = {"near-S": 0.1, "middle": 0.45, "near-R": 0.9}
EACH_PLACE = "{near-S,middle,near-R}.{end}"
_OTHER_PLACES = {"near-S": (0.17,), "middle": (0.3,), "near-R": (0.83,)}
# One processing interval at the receiving relay.
_PROCESSING_US = 100.0
_CONTACT_DEBOUNCE_MS = 2.0
_COORDINATION_MARGIN_MS = 4.0
_CONTACT_TOLERANCE_US = 500.0
# Through a CCVT or from a test set's phasors, TW87 needs this long to see the voltage stay down.
_SLOW_PROOF_US = 1500.0
Timed = tuple[float, float]


def expected_channel_us(test: Test | Merged, end: str = "S") -> float:
    """Into this end: the parameter, or else by the intended settings, whose default is fibre."""
    channel = intended(test, end).channel
    own_us = channel.transmit_us + channel.receive_us
    debounce_ms = channel.debounce_ms or 0.0
    if channel.kind == "contact":
        own_us = intended_contact_us(test, OTHER[end], "KEY")
        debounce_ms = _CONTACT_DEBOUNCE_MS if channel.debounce_ms is None else debounce_ms
    designed_us = (channel.delay_us or 0) + own_us + 1e3 * debounce_ms + _PROCESSING_US
    return float(test.parameters.get("channel_delay_us") or designed_us)


def coordination_ms(test: Test | Merged, end: str) -> float:
    """How long a blocking scheme is meant to wait for a block; 0 for any other scheme."""
    scheme = intended(test, end).scheme
    if scheme.kind != "blocking":
        return 0.0
    channel_ms = (expected_channel_us(test, end) - _PROCESSING_US) / 1e3
    usual_ms = channel_ms + _COORDINATION_MARGIN_MS
    return usual_ms if scheme.coordination_ms is None else scheme.coordination_ms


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


def _keying_fault(test: Test, blocking: bool) -> Injection:
    """Both relays send: a permission for a fault ahead, or a block for one behind."""
    sources = {end: Injector(test, end) for end in test.ends}
    feeds = {e: s.behind("AG") if blocking else s.ahead("AG", 1.0) for e, s in sources.items()}
    slowest_s = max(expected_channel_us(test, end) for end in test.ends) / 1e6
    return inject(test, (3 + math.floor(slowest_s * test.case.system.frequency_hz), feeds))


def _channel_needs(test: Test) -> dict[str, Stimulus]:
    if any(has(test, end, "RX") for end in test.ends):
        needing("RX", watch=["KEY", "RX"])(test)
    else:
        needing("TW87")(test)
        need_waves(test)
        if failed := test.spoiled_by(WAVES_SOUND):
            test.skip(f"{failed} failed")
    return {}


def _channel_by_tw87(test: Test, end: str) -> None:
    """With no pilot scheme, only TW87 uses the channel. It is late if the channel is."""
    key, subject = f"excess.{end}", "Channel delay, by TW87's time"
    test.omit(f"delay.{end}")
    fault = clear_fault(test, "AG", (0.45, 0.3), lambda one: one.operated(end, "TW87"))
    trial = play(test, fault, "TW87")
    latest_us = latest_trip_us(test, end) - intended_contact_us(test, end) + _PROCESSING_US

    def late_us(one: Trial) -> float:
        return max(0.0, one.decided_us(end, "TW87") - one.arrival_us(end) - latest_us)

    with if_visible(test, [end], key, subject):
        if not trial.operated(end, "TW87"):
            omit(test, end, key, subject, "TW87 did not operate", "not tested")
            return
        found = f"TW87 is {late_us(trial):.0f} µs late" if late_us(trial) else "TW87 is in time"
        check = "the fibre's route and equipment"
        point = trial.point(
            end, subject, "TW87", expected="TW87 is in time", found=found, check=check
        )
        judge(
            test,
            key,
            trial,
            late_us,
            point,
            f"Long channel delay into end {end}",
            right=Limit(max=0),
        )


@step(
    measures={"excess.{end}": "µs"},
    records={"delay.{end}": "µs"},
    shots=_channel_needs,
    both_ends=True,
    relies_on=[INPUTS_SOUND],
)
def channel_delay(test: Test) -> None:
    """The scheme's signal reaches each end no later than it should."""
    keys = "excess.{end} delay.{end}"
    keyed = [end for end in test.ends if has(test, end, "RX")]
    for end in ends_with(test, "TW87", "The channel", keys, only=set(test.ends) - set(keyed)):
        _channel_by_tw87(test, end)
    for end in ends_with(test, "RX", "The channel", keys, only=keyed):
        far = OTHER[end]
        trial = play(test, _keying_fault(test, has(test, far, "DCB")), "KEY", "RX", timed=True)
        with if_visible(test, [end], keys, "The channel"):
            sent, received = trial.seen(far, "KEY"), trial.seen(end, "RX")
            if None in (sent.uncertainty_us, received.uncertainty_us):
                reason = "the relays' records could not be tied to the bench's time"
                omit(test, end, keys, "The channel", reason, "not tested")
                continue
            if not sent.operated and not trial.rehearsed.operated(far, "KEY"):
                omit(test, end, keys, "The channel", UNCLEAR, "cannot be decided")
                continue
            delay_us = trial.decided_us(end, "RX") - trial.decided_us(far, "KEY")
            delay_us = delay_us if math.isfinite(delay_us) else math.nan
            doubt_us = math.hypot(sent.uncertainty_us or 0, received.uncertainty_us or 0)
            cause = channel_cause(test, end, delay_us)
            if not sent.operated:
                cause = f"The relay at end {far} does not key: check its scheme settings"
            designed_us = expected_channel_us(test, end)
            limit = test.limit(f"excess.{end}")
            point = trial.point(
                end,
                "Channel delay, key to receive",
                "RX",
                expected=f"{designed_us:.0f} µs"
                + (f" ± {limit.max:g}" if limit and limit.max else ""),
                found="nothing received"
                if math.isnan(delay_us)
                else f"{delay_us:.0f} ± {max(doubt_us, 1):.0f} µs",
                check="the channel's route and equipment, and both relays' port settings",
            )
            excess_us = delay_us - designed_us
            if limit and limit.judge(excess_us) == "pass" != limit.judge(excess_us, doubt_us):
                reason = f"the relays' records time it only to {doubt_us:.0f} µs"
                omit(test, end, "excess.{end}", "The channel's delay", reason, "cannot be decided")
            else:
                test.measure(f"excess.{end}", excess_us, doubt_us, cause=cause, point=point)
            test.measure(f"delay.{end}", delay_us, doubt_us, cause=cause)


def channel_cause(test: Test | Merged, end: str, delay_us: float) -> str:
    """What a channel delay outside its limit means."""
    if math.isnan(delay_us):
        return f"Broken channel into end {end}"
    if delay_us < expected_channel_us(test, end):
        return f"The signal reaches end {end} too soon: the channel is looped back or bypassed"
    return f"Long channel delay into end {end}"


def contact_us(test: Test) -> dict[str, Timed | None]:
    """How long each TRIP contact takes to follow the relay's decision."""
    if linked(test):
        witnesses = probe(test, waves=False)
        if all(witness.bit("TRIP") for witness in witnesses.values()):
            return {end: witness.contact_delay_us("TRIP") for end, witness in witnesses.items()}
    for end in test.ends:
        if not all(wired(test, end, name) for name in (*AIDED, "TD21") if has(test, end, name)):
            test.skip(f"end {end} needs a link, or its TW87, POTT and TD21 contacts wired")
    test.note("Without the relays' records, TRIP is timed against the first element's contact.")
    trial, delays = play(test, probe_scene(test)), dict[str, Timed | None]()
    assert trial.shot is not None
    for end in test.ends:
        if not any(wired(test, end, name) and has(test, end, name) for name in (*AIDED, *LOCAL)):
            test.skip(f"end {end} needs a link, or a tripping element's contact wired")
        first = first_element(trial.shot, end)
        timed = first and between(trial.shot, (end, first), (end, "TRIP"))
        # The element's own contact is late too, by as much as it is meant to be.
        delays[end] = (
            (timed[0] + intended_contact_us(test, end, first), timed[1])
            if first and timed
            else None
        )
    return delays


@step(
    expects={"delay.{end}.TRIP": "µs"},
    shots=probe_fault,
    contacts=["TRIP"],
    relies_on=[INPUTS_SOUND],
)
def contact_speed(test: Test) -> None:
    """The TRIP contact follows the relay's decision at once."""
    test.memory["contact"] = delays = contact_us(test)
    trial = play(test, probe_scene(test))
    for end, timed in delays.items():
        key, subject = f"delay.{end}.TRIP", "Trip contact's delay"
        most = Limit(max=round(intended_contact_us(test, end) + _CONTACT_TOLERANCE_US, -2))
        limit = test.limit(key) or most
        if timed is None and not trial.rehearsed.operated(end, "TRIP"):
            omit(test, end, key, subject, UNCLEAR, "cannot be decided")
        elif (
            timed
            and limit is most
            and limit.judge(*timed) == "marginal"
            and timed[1] > _PROCESSING_US
        ):
            reason = f"the relay's record and the bench time it only to {timed[1]:.0f} µs"
            omit(test, end, key, subject, reason, "cannot be decided")
        else:
            cause = f"{'Slow' if timed else 'Open'} TRIP contact at end {end}"
            point = trial.point(
                end, subject, "TRIP", check="the output's type, and any interposing relay"
            )
            value, doubt = timed or (None, None)
            test.measure(key, value, doubt, cause=cause, expected=most, point=point)


def faults_along(test: Test) -> dict[str, Prepared]:
    """Near either end, where only the channel can trip the far relay at once, and between."""
    return {name: declare(test, _timed_fault(test, name)) for name in PLACES}


@step(
    measures={f"element.{EACH_PLACE}": "µs"},
    records={
        f"{{total,travel,channel,contact}}.{EACH_PLACE}": "µs",
        f"tripped-by.{EACH_PLACE}": "",
    },
    shots=lambda test: {**needing("POTT", watch=())(test), **faults_along(test)},
    contacts=["TRIP", "KEY", "RX", "TD21", *AIDED],
    both_ends=True,
    relies_on=[INPUTS_SOUND, "channel-delay", "contact-speed"],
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
            point = Point(
                subject=f"{by}'s own share of the trip time",
                end=end,
                fault="A to ground",
                place=place.replace("-", " "),
                shots=(shot.id,) if shot.id else (),
            )
            test.measure(f"element.{place}.{end}", element_us, doubt_us, cause=cause, point=point)


def latest_trip_us(test: Test | Merged, end: str = "S") -> float:
    """From a wave's arrival to TRIP, by the quickest scheme that covers the whole line.

    TW87 needs the line's travel time and the channel at most. A pilot scheme adds its elements'
    time, which is half a cycle on incremental quantities and two cycles on phasors.
    """
    given = intended(test, end)
    latest_us = (given.travel_us or 0) + expected_channel_us(test, end)
    bench = getattr(test, "bench", None)
    if has(test, end, "TW87"):
        sampled = bench is None or bench.setup is None or not _plays_states(bench)
        if given.ccvt or not sampled:
            latest_us = max(latest_us, _SLOW_PROOF_US)
    else:
        quick = has(test, end, "TD32F") and "TD32" in given.scheme.keying
        latest_us += (0.5 if quick else 2) * 1e6 / test.case.system.frequency_hz
        latest_us += 1e3 * coordination_ms(test, end)
    return latest_us + round(intended_contact_us(test, end), -2)


def _plays_states(bench: Bench) -> bool:
    drivers = [one.driver for one in bench.setup.instrument.values()] if bench.setup else []
    return any(issubclass(load_plugin("drivers", name), StateSource) for name in drivers)


def _trip_us(trial: Trial, end: str) -> float:
    return trial.seen(end, "TRIP").on_us - trial.arrival_us(end)


def _timed_fault(test: Test, place: str) -> Scene | Injection:
    def clear(trial: Trial) -> bool:
        return all(_trip_us(trial, end) < latest_trip_us(test, end) + 500 for end in test.ends)

    if not has_waves(test):
        return line_fault(test, "AG", PLACES[place])
    return clear_fault(test, "AG", (PLACES[place], *_OTHER_PLACES[place]), clear)


def _scheme_needs(test: Test) -> dict[str, Stimulus]:
    needing("TW87", "POTT", "DCB", watch=())(test)
    if any(has(test, end, "TW87") for end in test.ends):
        need_waves(test)
    return {}


@step(
    measures={"excess.{end}": "µs"},
    records={"slowest.{end}": "µs", "scheme": "µs"},
    shots=_scheme_needs,
    contacts=["TRIP"],
    both_ends=True,
    relies_on=[INPUTS_SOUND, WAVES_SOUND, "channel-delay", "contact-speed", "tw87-internal"],
)
def scheme_time(test: Test) -> None:
    """Both relays trip within the time that the line, the channel and their scheme need."""
    trials = [play(test, _timed_fault(test, place)) for place in PLACES]
    worst = {}
    for end in test.ends:
        slowest, latest_us = max(trials, key=partial(_trip_us, end=end)), latest_trip_us(test, end)
        time_us = _trip_us(slowest, end)
        worst[end] = time_us, slowest.seen(end, "TRIP").uncertainty_us or 0
        limit = test.limit(f"excess.{end}") or Limit(max=0)
        subject = "Slowest trip of three faults"
        late = limit.judge(time_us - latest_us, worst[end][1]) != "pass"
        if late and _trip_us(slowest.rehearsed, end) > latest_us + 500:
            omit(test, end, "excess.{end} slowest.{end}", subject, UNCLEAR, "cannot be decided")
            continue
        tripped = math.isfinite(time_us)
        cause = f"{'Slow' if tripped else 'No'} trip at end {end}"
        point = slowest.point(
            end,
            subject,
            "TRIP",
            expected=f"within {(latest_us + (limit.max or 0)) / 1e3:.2f} ms",
            found=f"{time_us / 1e3:.2f} ms" if tripped else "no trip",
            check="which element tripped, the channel, and any interposing relay",
        )
        test.measure(f"excess.{end}", time_us - latest_us, worst[end][1], cause=cause, point=point)
        test.measure(f"slowest.{end}", *worst[end], cause=cause)
    if math.isfinite(max(worst.values())[0]):
        test.measure("scheme", *max(worst.values()))
    else:
        test.omit("scheme")
