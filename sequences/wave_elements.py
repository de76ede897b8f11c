"""The traveling-wave elements TW87 and TW32."""

from collections.abc import Mapping
from functools import partial

from hiltest.sequence import Test, step
from hiltest.signals import ENDS, INPUTS, Stimulus

from .injection import Injection, Injector, most_a
from .intended import has, intended, is_stated, nameplate
from .judging import ends_with, judge_direction, judge_operation, needing, omit
from .line_faults import (
    clear_fault,
    first_wave_a,
    line_fault,
    need_waves,
    outside_fault,
    stepped_fault,
)
from .scheme_timing import TRIPPING
from .search import Threshold, measure
from .shots import INPUTS_SOUND, OTHER, WAVES_SOUND, plain_waves
from .trials import Scene, Trial, play, ready

# Not at a half or a quarter, where an echo meets the exiting wave and may restrain TW87.
_PLACES = {"AG": (0.45, 0.3, 0.7), "BC": (0.62, 0.38, 0.83)}
# Of the wave that comes down the line: a bare bus that passes less is an open circuit to waves.
_OPEN_BUS = 0.04
_SOUND = (INPUTS_SOUND, WAVES_SOUND)


def _operates(test: Test, element: str, trial: Trial) -> bool:
    return all(trial.operated(end, element) for end in test.ends if has(test, end, element))


def _free_place(test: Test, places: tuple[float, ...]) -> tuple[float, ...]:
    """Those of these places at which neither relay is set to block TW87."""
    zones = [
        (at if end == "S" else 1 - at, radius + 0.02)
        for end in test.ends
        for at, radius in intended(test, end).tw87.blocked_pu
    ]
    return tuple(p for p in places if all(abs(p - at) > radius for at, radius in zones)) or places


def internal_fault(test: Test, kind: str) -> Scene | Injection:
    """A fault on the line for which TW87 must operate."""
    return clear_fault(
        test, kind, _free_place(test, _PLACES[kind]), partial(_operates, test, "TW87")
    )


def _tw87_needs(test: Test) -> dict[str, Stimulus]:
    needing("TW87")(test)
    need_waves(test)
    plate = nameplate(test)
    stimulus = ready(test, line_fault(test, "AG", _PLACES["AG"][0]))[0].stimulus
    for end in test.ends:
        wave_a = first_wave_a(stimulus, end)
        incident_a = 1e3 * (plate.voltage_kv or 0) / 400 / plate.ct_ratio[end]
        if wave_a < _OPEN_BUS * incident_a and not test.case.terminal[end].bus_capacitance_nf:
            test.cannot_decide(
                f"the case gives end {end} a current wave of only {wave_a:.2g} A; "
                "give that bus its capacitance or its other lines"
            )
        if wave_a < intended(test, end).tw87.pickup_a / 2:
            test.note(
                f"With the bus as the line file gives it, end {end} gets a first wave of only "
                f"{wave_a:.2g} A, so TW87 may not operate in service. The test uses larger waves."
            )
    return {}


@step(measures={"operates.{AG,BC}.{end}": ""}, shots=_tw87_needs, both_ends=True, relies_on=_SOUND)
def tw87_internal(test: Test) -> None:
    """TW87 operates at both ends for a fault on the line."""
    ends = ends_with(test, "TW87", "TW87", "operates.*.{end}")
    for kind in _PLACES:
        trial = play(test, internal_fault(test, kind), "TW87")
        for end in ends:
            cause = f"TW87 is off, or gets no data from its channel, at end {end}"
            check = "TW87's enable, its pickup and supervision, and the fibre between the relays"
            subject = "TW87, internal fault"
            judge_operation(
                test, f"operates.{kind}.{end}", trial, end, "TW87", subject, cause, check
            )


def _external_needs(test: Test) -> dict[str, Stimulus]:
    if any(has(test, end, "TW87") for end in test.ends):
        need_waves(test)
    return {}


@step(
    measures={"trips.{behind-S,behind-R}.{end}": ""},
    shots=_external_needs,
    contacts=["TRIP"],
    both_ends=True,
    relies_on=[*_SOUND, "channel-delay"],
)
def tw87_external(test: Test) -> None:
    """Neither TW87 nor anything else trips for a fault behind either end."""
    for behind in ENDS:
        trial = play(test, outside_fault(test, behind))
        for end in test.ends:
            culprits = [
                name for name in TRIPPING if (seen := trial.look(end, name)) and seen.operated
            ]
            cause = f"{' and '.join(culprits) or 'The relay'} at end {end} is not secure"
            check = "the relay's targets, to see which element tripped, and then its settings"
            judge_operation(
                test,
                f"trips.behind-{behind}.{end}",
                trial,
                end,
                "TRIP",
                "External fault",
                cause,
                check,
                operates=False,
            )


@step(
    measures={"error.{end}": "%"},
    shots=lambda test: {**needing("TW87", setting="tw87.pickup_a")(test), **_external_needs(test)},
    both_ends=True,
    optional=True,
    relies_on=_SOUND,
)
def tw87_pickup(test: Test) -> None:
    """TW87 picks up at the sum of first waves that is set."""
    subject, place = "TW87 pickup", _free_place(test, _PLACES["AG"])[0]

    def both(end: str) -> float:
        """The sum that this relay sees, for a wave of one ampere at each end."""
        return 1 + (intended(test, OTHER[end]).ct_ratio or 1) / (intended(test, end).ct_ratio or 1)

    def build(levels_a: Mapping[str, float]) -> Injection:
        [(end, level_a)] = levels_a.items()
        # A large current's slope would read as a wave, so it is just enough for the supervision.
        amperes = max(1.0, *(intended(test, e).tw87.ground_overcurrent_a or 0 for e in ENDS))
        return stepped_fault(test, "AG", place, level_a / both(end), amperes)

    settings = {}
    for end in ends_with(test, "TW87", subject, "error.{end}", None, "tw87.pickup_a"):
        pickup_a = intended(test, end).tw87.pickup_a
        if 0.85 * pickup_a / both(end) > max(intended(test, e).waves.minimum_a for e in ENDS):
            settings[end] = pickup_a
        else:
            reason = "the smallest wave that the relays accept already exceeds it"
            omit(test, end, "error.{end}", subject, reason, "does not apply")
    threshold = Threshold(
        "error.{end}", subject, "TW87", "A", True, build, "TW87's pickup", False, True
    )
    measure(test, threshold, settings, dict.fromkeys(settings, (0.0, 10.0)))


@step(
    measures={"error.{BC,AG}.{end}": "%"},
    shots=lambda test: {
        **needing("TW87", setting="tw87.ground_overcurrent_a", stated=True)(test),
        **_external_needs(test),
    },
    both_ends=True,
    optional=True,
    relies_on=[*_SOUND, "tw87-internal"],
)
def tw87_supervision(test: Test) -> None:
    """The overcurrent supervision of TW87 picks up as it is set."""
    for kind, loop in (("BC", "phase"), ("AG", "ground")):
        setting, key = f"tw87.{'ground_' * (kind == 'AG')}overcurrent_a", f"error.{kind}.{{end}}"
        subject = f"TW87 {loop} supervision"

        def build(levels_a: Mapping[str, float], kind: str = kind) -> Injection:
            [(end, level_a)] = levels_a.items()
            amperes = level_a / Injector(test, end).replica(kind)
            # A larger wave would itself reach the supervision's pickup.
            wave_a = max(intended(test, e).tw87.pickup_a for e in ENDS)
            return stepped_fault(test, kind, _free_place(test, _PLACES[kind])[0], wave_a, amperes)

        settings = {}
        for end in ends_with(test, "TW87", subject, key):
            if is_stated(test, end, setting):
                settings[end] = intended(test, end).value(setting)
            else:
                omit(test, end, key, subject, "the line file gives none", "does not apply")
        threshold = Threshold(key, subject, "TW87", "A", True, build, f"the {subject}", False, True)
        measure(test, threshold, settings, dict.fromkeys(settings, (0.0, most_a(test))))


def _tw32_needs(test: Test, setting: str = "") -> dict[str, Stimulus]:
    needing("TW32F", watch=("TW32F", "TW32R"), setting=setting)(test)
    need_waves(test, INPUTS)
    return {}


@step(measures={"{ahead,behind}.{end}": ""}, shots=_tw32_needs, relies_on=[*_SOUND, "tw32"])
def tw32(test: Test) -> None:
    """TW32 tells a fault ahead from one behind."""
    watch = ("TW32F", "TW32R")
    ahead = clear_fault(test, "AG", _PLACES["AG"], partial(_operates, test, "TW32F"))
    for where, name in zip(("ahead", "behind"), watch, strict=True):
        for end in ends_with(test, name, "TW32 direction", f"{where}.{{end}}", watch):
            trial = play(test, ahead if where == "ahead" else outside_fault(test, end), *watch)
            judge_direction(test, f"{where}.{end}", trial, end, "TW32")


@step(
    measures={"error.{current,voltage}.{end}": "%"},
    shots=partial(_tw32_needs, setting="waves.minimum_a"),
    optional=True,
    relies_on=[*_SOUND, "tw32"],
)
def wave_thresholds(test: Test) -> None:
    """The smallest current wave and voltage wave that the relay accepts are as set."""
    for word, name, unit in (("current", "IA", "A"), ("voltage", "VA", "V")):
        setting, key = f"waves.minimum_{unit.lower()}", f"error.{word}.{{end}}"
        subject = f"Smallest {word} wave"

        def build(levels: Mapping[str, float], name: str = name) -> Scene:
            sizes = {}
            for end in test.ends:
                least = intended(test, end).waves
                own = {"IA": 10 * least.minimum_a, "VA": 10 * least.minimum_v}
                own[name] = levels.get(end, own[name])
                sizes[end] = {"IA": own["IA"], "VA": -own["VA"]}
            words = {
                end: ("A plain wave", "ahead", "{IA:+.3g} A on IA, {VA:+.3g} V on VA".format(**own))
                for end, own in sizes.items()
            }
            return Scene(str(sizes), plain_waves(test, sizes), words)

        ends = ends_with(test, "TW32F", subject, key, None, setting)
        threshold = Threshold(key, subject, "TW32F", unit, True, build, "the wave thresholds")
        measure(test, threshold, {end: intended(test, end).value(setting) for end in ends})
