"""Wiring: phase, polarity, ratio and contact mapping of every input.

With a link, the relay's own record is set against what was injected. Those steps are optional,
since the others need contacts alone. A miswired input stops the steps that would inject into it.
"""

import cmath
import math
from functools import partial

import numpy as np

from hiltest.bench.base import Prepared
from hiltest.sequence import Limit, Point, Test, step
from hiltest.signals import INPUTS, ComplexArray, Stimulus

from .injection import Injection, Injector, inject
from .intended import intended, profile, underreach_pu
from .judging import ends_with, if_visible, judge, judge_direction, needing, omit
from .line_faults import clear_fault, has_waves, line_fault, need_waves, outside_fault
from .link import need_link
from .probe import linked_probe_fault, probe, probe_fault
from .shots import INPUTS_SOUND, PHASES, WAVES_SOUND, need_calibration, plain_waves
from .shots import measure_reach as measure_reach
from .shots import reach_faults as reach_faults
from .trials import Scene, Trial, declare, play
from .zone1 import zone1_reach

EACH_INPUT = "{end}.{VA,VB,VC,IA,IB,IC}"
TRANSFORMER = {"V": "VT", "I": "CT"}
POLES = ("TRIPA", "TRIPB", "TRIPC")
_DEAD = 0.1
# Of the plain test waves: below this, the bench's own noise would show in a wave's height.
_SMALLEST_WAVE = 0.08


@step(
    measures={f"carries.{EACH_INPUT}": "", f"ratio.{EACH_INPUT}": "pu", f"angle.{EACH_INPUT}": "°"},
    shots=linked_probe_fault,
    optional=True,
)
def inputs(test: Test) -> None:
    """Each input has the right phase, polarity and ratio in the relay's record."""
    amplitude_doubt = test.parameters["bench_amplitude_pct"] / 100
    sound = True
    for end, witness in probe(test, waves=False).items():
        recorded, injected = witness.phasors
        angle_doubt = math.hypot(360 * test.case.system.frequency_hz * witness.doubt_s, 0.5)
        for name, phasor, given in zip(INPUTS, recorded, injected, strict=True):
            source, gain = _source(name, phasor, injected)
            kind = TRANSFORMER[name[0]]
            if source == "nothing":
                cause = f"Open {kind} circuit at end {end}"
            elif source == f"-{name}":
                cause = f"Reversed {kind} polarity at end {end}"
            else:
                cause = f"Swapped phases in the {kind} wiring at end {end}"
            amount = f"{name} {abs(given) / math.sqrt(2):.3g} {'V' if kind == 'VT' else 'A'}"
            check = f"the {kind} leads from the test switch to the relay, and its {kind} setting"
            found = f"{source[1:]} reversed" if source[0] == "-" else source
            carries = witness.point(f"Input {name}, phase", check, injected=amount, found=found)
            right = test.measure(f"carries.{end}.{name}", source, cause=cause, point=carries).ok
            sound &= right
            for key, what, value, doubt, own in (
                ("ratio", "size", abs(gain), amplitude_doubt, f"Wrong {kind} ratio"),
                (
                    "angle",
                    "angle",
                    math.degrees(cmath.phase(gain)),
                    angle_doubt,
                    f"Phase shift in the {kind} circuit",
                ),
            ):
                point = witness.point(f"Input {name}, {what}", check, injected=amount)
                blamed = f"{own} at end {end}" if right else cause
                sound &= test.measure(
                    f"{key}.{end}.{name}", value, doubt, cause=blamed, point=point
                ).ok
    test.memory["ratios checked"] = sound


def _source(name: str, phasor: complex, injected: ComplexArray) -> tuple[str, complex]:
    """Which signal an input carries, and how much of it. With both signs they lie 60° apart."""
    gains = {
        sign + other: complex(factor * phasor / injected[row])
        for row, other in enumerate(INPUTS)
        if other[0] == name[0]
        for sign, factor in (("", 1), ("-", -1))
    }
    source = min(gains, key=lambda other: abs(cmath.phase(gains[other])))
    return source if abs(gains[source]) > _DEAD else "nothing", gains[source]


@step(
    measures={f"gain.{EACH_INPUT}": "pu"},
    shots=lambda test: {**linked_probe_fault(test), **needing("TW87", "TW32F", watch=())(test)},
    optional=True,
    relies_on=[INPUTS_SOUND],
)
def wave_inputs(test: Test) -> None:
    """Each input passes a traveling wave at its full height."""
    if not any(has_waves(test, [name]) for name in INPUTS):
        test.skip("the bench plays no waves")
    for end, witness in probe(test).items():
        if not witness.wideband:
            reason = f"the record at end {end} is too slow to hold waves"
            omit(test, end, "gain.{end}", "The wave inputs", reason, "not tested")
            continue
        for name, recorded, injected in zip(INPUTS, *witness.waves, strict=True):
            key, unit = f"gain.{end}.{name}", "A" if name[0] == "I" else "V"
            height = np.abs(injected).max()
            plain = name in witness.shot.relays[end].inputs_without_waves
            if plain or height < _SMALLEST_WAVE * test.parameters[f"wave_{unit.lower()}"]:
                reason = f"no wave was put on {name} at end {end}"
                omit(test, end, key, f"Wave input {name}", reason, "not tested")
                continue
            gain = recorded @ injected / (injected @ injected)
            cause = f"{'Dead' if gain < 0.5 else 'Faulty'} wave channel {name} at end {end}"
            check = "that input's leads, and any filter or surge suppressor in them"
            amount = f"a wave of {height:.3g} {unit}"
            point = witness.point(f"Input {name}, wave height", check, injected=amount)
            if not test.measure(key, gain, 0.05, cause=cause, point=point).ok:
                test.spoil(WAVES_SOUND)


def forward_wave(test: Test, current: str, voltage: str = "") -> Stimulus:
    """A wave as from ahead, on one phase's current and on its own or another's voltage."""
    waves = {}
    for end in test.ends:
        least = intended(test, end).waves
        waves[end] = {
            f"I{current}": max(test.parameters["wave_a"], 4 * least.minimum_a),
            f"V{voltage or current}": -max(test.parameters["wave_v"], 4 * least.minimum_v),
        }
    return plain_waves(test, waves)


def forward_waves(test: Test) -> dict[str, Stimulus]:
    """One for each phase."""
    return {phase: forward_wave(test, phase) for phase in PHASES}


def _plain_wave(test: Test, current: str, voltage: str) -> Trial:
    return play(test, _wave_scene(test, current, voltage), "TW32F", "TW32R")


def _wave_scene(test: Test, current: str, voltage: str) -> Scene:
    stimulus, words = forward_wave(test, current, voltage), {}
    for end in test.ends:
        amperes, volts = (s["amplitude"] for s in stimulus.description["steps"] if s["end"] == end)
        words[end] = (
            "A plain wave",
            "ahead",
            f"{amperes:+g} A on I{current}, {volts:+g} V on V{voltage}",
        )
    return Scene(("wave", current, voltage), stimulus, words)


def _polarity_shots(test: Test) -> dict[str, Prepared]:
    needing("TW32F", watch=("TW32F", "TW32R"))(test)
    need_waves(test, INPUTS)
    return {phase: declare(test, _wave_scene(test, phase, phase)) for phase in PHASES}


@step(
    measures={"seen.{end}.{A,B,C}": ""},
    shots=_polarity_shots,
    relies_on=[INPUTS_SOUND, WAVES_SOUND],
)
def wave_polarity(test: Test) -> None:
    """A wave on one phase's current and voltage alone is seen as forward."""
    trials = {phase: _plain_wave(test, phase, phase) for phase in PHASES}
    for end in ends_with(test, "TW32F", "Wave polarity", "seen.{end}", ("TW32F", "TW32R")):
        with if_visible(test, [end], "seen.{end}", "Wave polarity"):
            seen = {phase: trial.direction(end, "TW32") for phase, trial in trials.items()}
            for phase, trial in trials.items():
                cause = "" if seen[phase] == "forward" else _cross_check(test, end, phase, seen)
                subject = f"Wave polarity, phase {phase}"
                reading = judge_direction(
                    test, f"seen.{end}.{phase}", trial, end, "TW32", cause, subject
                )
                if reading and not reading.ok:
                    miswired = cause.startswith(("Swapped", "Reversed"))
                    test.spoil(
                        INPUTS_SOUND if miswired else WAVES_SOUND if "Dead" in cause else "tw32"
                    )


def _cross_check(test: Test, end: str, phase: str, seen: dict[str, str]) -> str:
    """Pair the current with the other voltages, which a healthy relay sees as reverse."""
    if set(seen.values()) == {"nothing"}:
        return f"TW32 is off, or its contacts are not wired, at end {end}"
    others = {
        other: _plain_wave(test, phase, other).direction(end, "TW32")
        for other in PHASES.replace(phase, "")
    }
    forward = [other for other, word in others.items() if word == "forward"]
    if seen[phase] == "nothing":
        dead = "I" if set(others.values()) == {"nothing"} else "V"
        return f"Dead wave channel {dead}{phase} at end {end}"
    if len(forward) == 1:
        return f"Swapped phases {' and '.join(sorted(phase + forward[0]))} at end {end}"
    if set(seen.values()) == {"reverse"}:
        return f"Reversed CT or VT polarity on every phase at end {end}"
    return f"Reversed {'CT' if forward else 'VT'} polarity on phase {phase} at end {end}"


def _tripped_poles(trial: Trial, end: str) -> str:
    return "".join(name[-1] for name in POLES if trial.operated(end, name)) or "none"


def _right_poles(test: Test, end: str, phase: str) -> str:
    return phase if intended(test, end).scheme.single_pole else PHASES


def _ground_fault(test: Test, phase: str) -> Scene | Injection:
    """With waves if the bench has them, since a relay may pick the pole by comparing those."""
    if has_waves(test) and not test.spoiled_by(WAVES_SOUND):

        def clear(trial: Trial) -> bool:
            return all(_tripped_poles(trial, e) == _right_poles(test, e, phase) for e in test.ends)

        return clear_fault(test, f"{phase}G", (0.45, 0.3), clear)
    reaches = {end: 0.4 * (underreach_pu(test, end) or 1) for end in test.ends}
    return inject(
        test, (3, {e: Injector(test, e).ahead(f"{phase}G", pu) for e, pu in reaches.items()})
    )


def _pole_needs(test: Test) -> dict[str, Stimulus]:
    if test.bench.setup and any(wire.fast for wire in test.bench.setup.wires()):
        need_calibration(test)
    return {}


@step(
    expects={"poles.{end}.{A,B,C}": ""}, shots=_pole_needs, contacts=POLES, relies_on=[INPUTS_SOUND]
)
def poles(test: Test) -> None:
    """A fault from one phase to ground trips that phase's pole, or all three if so intended."""
    for phase in PHASES:
        trial = play(test, _ground_fault(test, phase))
        for end in test.ends:
            tripped, right = _tripped_poles(trial, end), _right_poles(test, end, phase)
            if tripped == "none":
                cause = f"Open trip circuit at end {end}"
            elif tripped == PHASES:
                cause = f"Single-pole tripping is off at end {end}"
            elif tripped == phase:
                cause = f"Three-pole tripping is off, or two trip circuits are open, at end {end}"
            elif len(tripped) == 1:
                cause = f"Swapped phases in the trip contacts or the inputs at end {end}"
            else:
                cause = f"An open or crossed trip circuit at end {end}"
            check = "the trip contacts' wiring, and the setting for three-pole tripping"
            point = trial.point(end, f"Poles tripped, phase {phase}", "TRIP", check=check)
            read = partial(_tripped_poles, end=end)
            judge(
                test,
                f"poles.{end}.{phase}",
                trial,
                read,
                point,
                cause,
                expected=Limit(equals=right),
            )


def mixed_faults(test: Test) -> dict[str, Prepared]:
    """The probe. `contact_map` adds faults that operate the elements in different company."""
    need_link(test)
    return probe_fault(test)


@step(
    measures={"wrong.{end}": "", "proved.{end}": ""},
    shots=mixed_faults,
    optional=True,
    relies_on=[INPUTS_SOUND],
)
def contact_map(test: Test) -> None:
    """Each contact closes when the relay logs its element, never without it and never before."""
    witnesses = probe(test, waves=False)
    faults = [line_fault(test, "AG", 0.1), line_fault(test, "BC", 0.9)]
    trials = [
        play(test, one, logged=True)
        for one in (*faults, *(outside_fault(test, e) for e in test.ends))
    ]
    for end, witness in witnesses.items():
        wrong, unproved = [], []
        mapping = intended(test, end).contacts.mapping
        for name in test.bench.contacts[end]:
            pairs = []
            for trial in (witness.trial, *trials):
                said = [trial.logged(end, one) for one in mapping.get(name, (name,))]
                if trial.shot and all(said):
                    closed = bool(trial.shot.relays[end].contacts[name].edges_us)
                    pairs.append((closed, any(one and one.operated for one in said)))
            delay_us, doubt_us = witness.contact_delay_us(name) or (0, 0)
            early = name not in mapping and delay_us < -2 * doubt_us
            if early or any(closed != logged for closed, logged in pairs):
                wrong.append(name)
            elif (True, True) not in pairs and profile(test, end).has(name):
                unproved.append(name)
        right = [name for name in test.bench.contacts[end] if name not in wrong + unproved]
        right = [name for name in right if profile(test, end).has(name)]
        cause = f"Wrong contact mapping or wiring at end {end}"
        point = Point(
            subject="Contacts that disagree with the relay's bits",
            end=end,
            fault="Five faults" if len(trials) == 4 else "Four faults",
            place="ahead and behind",
            shots=tuple(t.shot.id for t in (witness.trial, *trials) if t.shot and t.shot.id),
            check="the equations of those outputs, and their leads to the bench",
        )
        test.measure(f"wrong.{end}", " ".join(wrong) or "none", cause=cause, point=point)
        point = point.model_copy(update={"subject": "Contacts proved", "found": ", ".join(right)})
        if right or wrong:
            test.measure(f"proved.{end}", len(right), cause=cause, point=point)
        else:
            reason = "the relay logs none of them under these names; give it a profile"
            omit(test, end, "proved.{end}", "The contacts", reason, "not tested")
        if unproved:
            test.note(f"Not proved at end {end}, as the relay never logged: {', '.join(unproved)}.")


STEPS = [inputs, wave_inputs, wave_polarity, poles, zone1_reach, contact_map]
