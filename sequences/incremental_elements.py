"""The incremental-quantity elements: TD32, TD21, and the overcurrent that supervises the scheme."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import partial

from hiltest.sequence import Test, step
from hiltest.settings.relay import GENERIC

from .injection import Feed, Injection, Injector, inject, most_a
from .intended import intended, is_stated, why_absent
from .judging import ends_with, if_visible, judge_operation, needing, omit
from .phasor_elements import EACH_LOOP, LOOPS, directions
from .search import Bracket, Threshold, find, measure, search
from .shots import INPUTS_SOUND
from .trials import Trial, play
from .zone1 import loops_of

_BEYOND = 1.12
# What a TD21 needs at its reach point, per unit of the voltage that was there, is the maker's
# secret. The search for it starts here, and no fault is made to give more than the second.
_USUAL_NEED_PU, _MOST_DROP_PU = 1.2, 1.6
_LEAST_SPREAD_PU = 0.12
_METHOD_PCT = 1.0
# At the voltage's peak, it matters that a bench's voltages and currents do not change quite alike.
_SKEW_PU = 0.01


def loop_word(kind: str) -> str:
    """ "ground" or "phase"."""
    return "ground" if kind.endswith("G") else "phase"


@step(
    measures={"{ahead,behind}.{end}": ""},
    shots=needing("TD32F", watch=["TD32F", "TD32R"]),
    relies_on=[INPUTS_SOUND],
)
def td32(test: Test) -> None:
    """TD32 tells a fault ahead from one behind."""
    directions(test, "TD32", "{where}.{end}")


@step(
    measures={"error.{forward,reverse}.{end}": "%"},
    shots=needing("TD32F", setting="incremental.forward_secondary_ohm", stated=True),
    optional=True,
    relies_on=[INPUTS_SOUND, "td32"],
)
def td32_thresholds(test: Test) -> None:
    """TD32 needs as much impedance behind the relay, and ahead of it, as is set."""
    for way, sign in (("forward", 1), ("reverse", -1)):
        setting, key = f"incremental.{way}_secondary_ohm", f"error.{way}.{{end}}"
        subject, element = f"TD32 {way} threshold", f"TD32{way[0].upper()}"

        def build(ohms: Mapping[str, float], sign: int = sign) -> Injection:
            feeds = {}
            for end, ohm in ohms.items():
                source = Injector(test, end)
                fall_pu = ohm / abs(source.z1) * source.drop_pu("BC")
                amperes = min(most_a(test), 0.8 / fall_pu)
                feeds[end] = source.fault("BC", sign * amperes, 1 - fall_pu * amperes)
            return inject(test, (1.5, feeds))

        settings = {}
        for end in ends_with(test, element, subject, key):
            if is_stated(test, end, setting) and intended(test, end).value(setting):
                settings[end] = intended(test, end).value(setting)
            else:
                omit(test, end, key, subject, "the line file gives none", "does not apply")
        measure(
            test, Threshold(key, subject, element, "Ω", True, build, f"the {subject}"), settings
        )


@step(
    measures={f"error.{EACH_LOOP}": "%"},
    shots=needing("TD32F", watch=["TD67"], setting="incremental.overcurrent_a"),
    optional=True,
    relies_on=[INPUTS_SOUND, "td32"],
)
def td67_pickup(test: Test) -> None:
    """The overcurrent supervision of the incremental scheme picks up as it is set."""
    for kind in LOOPS:
        setting = f"incremental.{'ground_' * (kind != 'BC')}overcurrent_a"
        key, subject = f"error.{kind}.{{end}}", f"TD67 {loop_word(kind)} pickup"

        def build(levels_a: Mapping[str, float], kind: str = kind) -> Injection:
            sources = {end: Injector(test, end) for end in levels_a}
            feeds = {
                e: s.fault(kind, levels_a[e] / s.replica(kind), 0.3) for e, s in sources.items()
            }
            return inject(test, (1.5, feeds))

        ends = ends_with(test, "TD32F", subject, key, ["TD67"], setting)
        for end in [e for e in ends if intended(test, e).profile != GENERIC]:
            if reason := why_absent(test, end, "KEY"):
                omit(test, end, key, subject, reason, "does not apply")
                ends.remove(end)
        spans = {end: (0.0, most_a(test) * Injector(test, end).replica(kind)) for end in ends}
        check = "the overcurrent supervision of the pilot scheme"
        threshold = Threshold(key, subject, "TD67", "A", True, build, check)
        measure(test, threshold, {end: intended(test, end).value(setting) for end in ends}, spans)


@dataclass(frozen=True)
class _Td21:
    """One relay's TD21 on one loop.

    It operates when the voltage's fall at the relay and the current's drop up to the reach point
    add up to a little more than the healthy voltage. Both are per unit of that here.
    """

    source: Injector
    kind: str
    reach_pu: float
    most_drop_pu: float

    def feed(self, fall_pu: float, drop_pu: float) -> Feed:
        amperes = drop_pu / (self.reach_pu * self.source.drop_pu(self.kind))
        return self.source.fault(self.kind, amperes, 1 - fall_pu)

    def least_fall_pu(self, drop_pu: float) -> float:
        """With less, the source would be too strong for TD32 to see the fault ahead."""
        behind_ohm = 1.5 * (self.source.settings.incremental.forward_secondary_ohm or 0)
        return max(0.15, drop_pu * behind_ohm / (self.reach_pu * abs(self.source.z1)))

    def inside(self, share: float) -> Feed:
        drop_pu = min(self.most_drop_pu, 1.3)
        fall_pu = max(1 - share * drop_pu, self.least_fall_pu(drop_pu), 1.7 - drop_pu)
        return self.feed(min(fall_pu, 0.98), drop_pu)

    def beyond(self) -> Feed:
        drop_pu = min(self.most_drop_pu, 0.85 / _BEYOND)
        drop_pu = min(drop_pu, 1 / (_BEYOND + self.least_fall_pu(drop_pu) / drop_pu))
        return self.feed(1 - _BEYOND * drop_pu, drop_pu)


def td21_models(test: Test, kind: str, ends: list[str]) -> tuple[dict[str, _Td21], bool]:
    """Each end's element, and whether the bench has the range for faults at voltage zero.

    Those suit TD21 best, but their offset doubles the current.
    """
    models = {}
    for end in ends:
        source = Injector(test, end)
        reach_pu = source.settings.value(f"incremental.td21_{'ground_' * (kind != 'BC')}reach_pu")
        models[end] = _Td21(source, kind, reach_pu, reach_pu * source.drop_pu(kind, most_a(test)))
    at_zero = all(one.most_drop_pu > 1.5 for one in models.values())
    return {
        end: replace(one, most_drop_pu=min(one.most_drop_pu / (2 if at_zero else 1), _MOST_DROP_PU))
        for end, one in models.items()
    }, at_zero


def td21_shot(test: Test, feeds: Mapping[str, Feed], at_zero: bool) -> Injection:
    """One cycle, which is all that the element watches."""
    return replace(inject(test, (1, feeds)), at_voltage_zero=at_zero)


@step(
    measures={"{inside,beyond}.{end}": "", f"error.{EACH_LOOP}": "%"},
    shots=needing("TD21"),
    relies_on=[INPUTS_SOUND, "td32"],
)
def td21_reach(test: Test) -> None:
    """TD21 operates well inside its reach and not beyond it, and its reach is as set."""
    trials: dict[tuple[str, str], list[Trial]] = {}
    needs: dict[str, float] = {}
    for kind in LOOPS:
        key, subject = f"error.{kind}.{{end}}", f"TD21 {loop_word(kind)} reach"
        ends = ends_with(test, loops_of("TD21", kind), subject, key, ["TD21"])
        models, at_zero = td21_models(test, kind, ends)
        if not models:
            continue
        inside = {
            end: one.inside(test.parameters["td21_dependable"]) for end, one in models.items()
        }
        for where, feeds in (
            ("inside", inside),
            ("beyond", {e: m.beyond() for e, m in models.items()}),
        ):
            trial = play(test, td21_shot(test, feeds, at_zero), "TD21")
            for end in ends:
                trials.setdefault((where, end), []).append(trial)
        with if_visible(test, ends, key, subject):
            _measure_td21(test, key, subject, models, at_zero, needs)
    for end in ends_with(test, "TD21", "TD21", "inside.{end} beyond.{end}"):
        for where, wanted in (("inside", True), ("beyond", False)):
            with if_visible(test, [end], f"{where}.{end}", "TD21"):
                # The trial to judge is one that went wrong for a reason in the relay, if any did.
                trial = min(
                    trials[where, end],
                    key=lambda one: (
                        1
                        if one.operated(end, "TD21") == wanted
                        else 2 * (one.rehearsed.operated(end, "TD21") != wanted)
                    ),
                )
                subject = f"TD21 {where} its reach"
                judge_operation(
                    test,
                    f"{where}.{end}",
                    trial,
                    end,
                    "TD21",
                    subject,
                    _td21_cause(test, end),
                    _TD21_CHECK,
                    operates=wanted,
                )


_TD21_CHECK = "TD21's reaches and enable, the line's impedances, and the CT and VT settings"


def _td21_cause(test: Test, end: str) -> str:
    proved = test.memory.get("ratios checked") or test.memory.get("ratios measured")
    suspects = "its reach" if proved else "its reach or a CT or VT ratio"
    return f"TD21 is off, or {suspects} is wrong, at end {end}"


def _measure_td21(
    test: Test,
    key: str,
    subject: str,
    models: Mapping[str, _Td21],
    at_zero: bool,
    needs: dict[str, float],
) -> None:
    """Find where it operates with a deep fall of voltage, and again with a shallow one.

    The extra current that makes up for the fall gives the reach, whatever margin the maker adds.
    """
    deep = {end: 0.85 if one.most_drop_pu > 0.9 else 0.97 for end, one in models.items()}
    brackets = {}
    for end, one in models.items():
        given = one.source.settings
        if given.series_capacitor_ohm:
            reason = "a series capacitor leaves TD21 no sharp reach"
            omit(test, end, key, subject, reason, "cannot be decided")
            continue
        spread_pu = min(one.most_drop_pu - (_USUAL_NEED_PU - deep[end]), 0.65)
        width_pu = 0.02 * max(spread_pu, _LEAST_SPREAD_PU)
        guess = needs.get(end, _USUAL_NEED_PU) - deep[end]
        step = 0.99 * width_pu / guess if end in needs else 0.25
        enough = partial(lambda width, bracket: bracket.half_width <= width, width_pu)
        brackets[end] = Bracket(guess, step, (0.03, one.most_drop_pu), enough)

    def first(drops_pu: Mapping[str, float]) -> Injection:
        return td21_shot(
            test, {e: models[e].feed(deep[e], pu) for e, pu in drops_pu.items()}, at_zero
        )

    search(test, brackets, first, "TD21", operates_above=True)
    spreads, doubts = {}, {}
    for end, bracket in brackets.items():
        one, drop_pu = models[end], bracket.middle
        if drop_pu is not None:
            needs[end] = deep[end] + drop_pu
            room_pu = min(one.most_drop_pu, needs[end] - one.least_fall_pu(needs[end] - 0.15))
            spreads[end] = min(0.85 * (one.most_drop_pu - drop_pu), room_pu - drop_pu)
        if spreads.get(end, 0) < _LEAST_SPREAD_PU:
            spreads.pop(end, None)
            reason = "TD21 did not operate with current to spare in the bench's range"
            omit(test, end, key, subject, reason, "cannot be decided")
        else:
            skew_pu = 0.0 if at_zero or test.bench.setup is None else _SKEW_PU
            doubts[end] = 100 * (bracket.half_width + skew_pu) / spreads[end] + _METHOD_PCT

    def drop_at(end: str, reach_pu: float) -> float:
        return (brackets[end].middle or 0) + spreads[end] * models[end].reach_pu / reach_pu

    def second(reaches_pu: Mapping[str, float]) -> Injection:
        feeds = {
            e: models[e].feed(deep[e] - spreads[e], drop_at(e, pu)) for e, pu in reaches_pu.items()
        }
        return td21_shot(test, feeds, at_zero)

    spans = {}
    for end, spread_pu in spreads.items():
        one = models[end]
        spans[end] = (
            one.reach_pu * spread_pu / (one.most_drop_pu - (brackets[end].middle or 0)),
            3 * one.reach_pu,
        )
    threshold = Threshold(key, subject, "TD21", "pu", False, second, _TD21_CHECK)
    settings = {end: models[end].reach_pu for end in spreads}
    for end, finding in find(test, threshold, settings, spans, doubts).items():
        finding.record(_td21_cause(test, end))
