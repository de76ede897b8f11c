"""Trips that need no pilot scheme, switch-onto-fault and loss of potential."""

from collections.abc import Mapping
from dataclasses import replace

from hiltest.sequence import Limit, Test, step

from .incremental_elements import td21_models, td21_shot
from .injection import Injection, Injector, inject, most_a
from .intended import TITLES, has, intended
from .judging import ends_with, if_visible, judge, judge_operation, needing, omit
from .line_faults import has_waves
from .search import Threshold, measure
from .shots import INPUTS_SOUND, OTHER, WAVES_SOUND
from .trials import Scene, Trial, play, visible
from .wave_elements import internal_fault

_FOLLOWS_US = 600.0


def _direct_fault(test: Test, end: str, element: str) -> Injection | Scene:
    if element == "TW87":
        return internal_fault(test, "AG")
    kind = "AG" if has(test, end, f"{element}G") else "BC"
    blocking = {OTHER[end]: Injector(test, OTHER[end]).behind(kind)}
    if element == "TD21":
        models, at_zero = td21_models(test, kind, [end])
        return td21_shot(test, {end: models[end].inside(0.3)} | blocking, at_zero)
    reach_pu = intended(test, end).value(f"distance.zone1{'_ground' * (kind == 'AG')}_pu")
    source = Injector(test, end)
    return inject(
        test, (4, {end: source.at(kind, 0.92 * reach_pu, source.clear_a(kind))} | blocking)
    )


@step(
    measures={"trips.{TW87,TD21,Z1}.{end}": ""},
    shots=needing("TW87", "TD21", "Z1"),
    contacts=["TRIP"],
    optional=True,
    relies_on=[INPUTS_SOUND, "contact-speed"],
)
def direct_trips(test: Test) -> None:
    """Each direct-tripping element trips the relay without waiting for another."""
    proofs = {"TW87": "tw87-internal", "TD21": "td21-reach", "Z1": "zone1-reach"}
    for element, proof in proofs.items():
        subject, keys = f"Trip by {TITLES.get(element, element)}", f"trips.{element}.{{end}}"
        reason = (failed := test.spoiled_by(proof)) and f"{failed} failed"
        if element == "TW87" and (
            test.spoiled_by(WAVES_SOUND) or len(test.ends) < 2 or not has_waves(test)
        ):
            reason = "it needs sound wave inputs, and both relays on a bench with waves"
        for end in ends_with(test, element, subject, keys):
            if reason:
                omit(test, end, keys, subject, reason, "not tested")
                continue
            trial = play(test, _direct_fault(test, end, element), element)

            def follows(one: Trial, end: str = end, element: str = element) -> bool:
                late_us = one.decided_us(end, "TRIP") - one.decided_us(end, element)
                return late_us < _FOLLOWS_US + (one.seen(end, element).uncertainty_us or 0)

            with if_visible(test, [end], keys, subject):
                found = "trips" if follows(trial) else "trips late or not at all"
                check = "that this element is in the trip equation"
                point = trial.point(
                    end, subject, "TRIP", expected="trips at once", found=found, check=check
                )
                if not trial.operated(end, element):
                    omit(
                        test,
                        end,
                        keys,
                        subject,
                        "the element did not operate for this fault",
                        "cannot be decided",
                    )
                    continue
                cause = f"{TITLES.get(element, element)} is not in the trip equation at end {end}"
                judge(
                    test,
                    keys.format(end=end),
                    trial,
                    follows,
                    point,
                    cause,
                    right=Limit(equals=True),
                )


@step(
    measures={"trips.{end}": "", "error.{end}": "%"},
    shots=needing("SOTF", watch=["TRIP"], setting="switch_onto_fault.enabled"),
    optional=True,
    relies_on=[INPUTS_SOUND],
)
def switch_onto_fault(test: Test) -> None:
    """Closing onto a fault trips at once, from the current that is set."""
    subject, setting = "Switch-onto-fault", "switch_onto_fault.enabled"
    ends = ends_with(test, "SOTF", subject, "trips.{end} error.{end}", ["TRIP"], setting)
    dead = {end: Injector(test, end).healthy(volts_pu=(0, 0, 0)) for end in test.ends}

    def build(levels_a: Mapping[str, float]) -> Injection:
        feeds = {}
        for end, amperes in levels_a.items():
            # With no voltage at all, no zone has anything to polarise by.
            feed = Injector(test, end).fault("ABC", amperes, 0.0)
            feeds[end] = replace(feed, place="at the relay, on a dead line")
        return inject(test, (3, dead | feeds), before=dead)

    trial = play(
        test, build({e: Injector(test, e).clear_a("ABC") for e in ends}), *visible(test, "SOTF")
    )
    pickups = {}
    for end in ends:
        element = "SOTF" if trial.operated(end, "TRIP") and trial.look(end, "SOTF") else "TRIP"
        cause, check = (
            f"Switch-onto-fault is off at end {end}",
            "its enable, and open-pole detection",
        )
        reading = judge_operation(test, f"trips.{end}", trial, end, element, subject, cause, check)
        if not (reading and reading.ok):
            test.omit(f"error.{end}")
        elif ends_with(
            test,
            "SOTF",
            f"{subject} pickup",
            "error.{end}",
            None,
            "switch_onto_fault.pickup_a",
            {end},
        ):
            pickups[end] = intended(test, end).switch_onto_fault.pickup_a or 1
    threshold = Threshold(
        "error.{end}", f"{subject} pickup", "SOTF", "A", True, build, "its pickup"
    )
    measure(test, threshold, pickups, dict.fromkeys(pickups, (0.0, most_a(test))))


@step(
    measures={"{operates,trips}.{end}": ""},
    shots=needing("LOP"),
    optional=True,
    relies_on=[INPUTS_SOUND],
)
def loss_of_potential(test: Test) -> None:
    """A blown VT fuse under load is recognised, and trips nothing."""
    load, blown = {}, {}
    for end in test.ends:
        source = Injector(test, end)
        load_a = min(1.0, 0.25 / source.drop_pu("ABC"))
        load[end] = source.healthy(load_a)
        blown[end] = replace(source.healthy(load_a, (0, 1, 1)), fault="A blown VT fuse")
    trial = play(test, inject(test, (4, blown), before=load), "LOP")
    for end in ends_with(test, "LOP", "Loss of potential", "operates.{end} trips.{end}"):
        cause, check = f"Loss of potential is off at end {end}", "its enable"
        judge_operation(
            test, f"operates.{end}", trial, end, "LOP", "Loss of potential", cause, check
        )
        judge_operation(
            test,
            f"trips.{end}",
            trial,
            end,
            "TRIP",
            "Trip on loss of potential",
            cause,
            check,
            operates=False,
        )
