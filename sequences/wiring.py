"""Wiring: phase, polarity, ratio and contact mapping of every input.

With a link, the relay's own record is set against what was injected. Those steps are optional,
since the others need contacts alone. Each step that fails stops the run: it would spoil the rest.
"""

import cmath
import math

import numpy as np

from hiltest import Case
from hiltest.sequence import Test, step
from hiltest.signals import INPUTS, ComplexArray, Stimulus

from .link import asserted_by, need_link
from .probe import linked_probe_fault, probe, probe_fault
from .shots import (
    PHASES,
    behind,
    closed,
    direction,
    fault,
    fire_waves,
    need_calibration,
    plain_waves,
)

EACH_INPUT = "{end}.{VA,VB,VC,IA,IB,IC}"
TRANSFORMER = {"V": "VT", "I": "CT"}
_DEAD = 0.1
_BEYOND = 1.12


@step(
    measures={f"carries.{EACH_INPUT}": "", f"ratio.{EACH_INPUT}": "pu", f"angle.{EACH_INPUT}": "°"},
    shots=linked_probe_fault,
    optional=True,
    critical=True,
)
def inputs(test: Test) -> None:
    """Each input has the right phase, polarity and ratio in the relay's record."""
    amplitude_doubt = test.parameters["bench_amplitude_pct"] / 100
    for end, witness in probe(test).items():
        recorded, injected = witness.phasors
        angle_doubt = math.hypot(360 * test.case.system.frequency_hz * witness.doubt_s, 0.5)
        for name, phasor in zip(INPUTS, recorded, strict=True):
            source, gain = _source(name, phasor, injected)
            kind = TRANSFORMER[name[0]]
            if source == "nothing":
                cause = f"Open {kind} circuit at end {end}"
            elif source == f"-{name}":
                cause = f"Reversed {kind} polarity at end {end}"
            else:
                cause = f"Swapped phases in the {kind} wiring at end {end}"
            right = test.measure(f"carries.{end}.{name}", source, cause=cause).ok
            wrong_ratio = f"Wrong {kind} ratio at end {end}" if right else cause
            test.measure(f"ratio.{end}.{name}", abs(gain), amplitude_doubt, cause=wrong_ratio)
            shifted = f"Phase shift in the {kind} circuit at end {end}" if right else cause
            angle = math.degrees(cmath.phase(gain))
            test.measure(f"angle.{end}.{name}", angle, angle_doubt, cause=shifted)
    test.memory["ratios checked"] = True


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


@step(measures={f"gain.{EACH_INPUT}": "pu"}, shots=linked_probe_fault, optional=True, critical=True)
def wave_inputs(test: Test) -> None:
    """Each input passes a traveling wave at its full height."""
    unproved = []
    for end, witness in probe(test).items():
        if not witness.wideband:
            unproved.append(f"the record at end {end} is too slow to hold waves")
            continue
        for name, recorded, injected in zip(INPUTS, *witness.waves, strict=True):
            smallest = test.parameters["wave_a" if name[0] == "I" else "wave_v"] / 5
            plain = name in witness.shot.relays[end].inputs_without_waves
            if plain or np.abs(injected).max() < smallest:
                unproved.append(f"no wave was put on {name} at end {end}")
                continue
            gain = recorded @ injected / (injected @ injected)
            state = "Dead" if gain < 0.5 else "Faulty"
            cause = f"{state} wave channel {name} at end {end}"
            test.measure(f"gain.{end}.{name}", gain, 0.05, cause=cause)
    if unproved:
        test.skip("; ".join(unproved))


def forward_wave(test: Test, current: str, voltage: str = "") -> Stimulus:
    """A wave as from ahead, on one phase's current and on its own or another's voltage."""
    size = test.parameters
    waves = {f"I{current}": size["wave_a"], f"V{voltage or current}": -size["wave_v"]}
    return plain_waves(test, dict.fromkeys(test.ends, waves))


def forward_waves(test: Test) -> dict[str, Stimulus]:
    """One for each phase."""
    return {phase: forward_wave(test, phase) for phase in PHASES}


@step(
    measures={"seen.{end}.{A,B,C}": ""},
    shots=forward_waves,
    contacts=["TW32F", "TW32R"],
    critical=True,
)
def wave_polarity(test: Test) -> None:
    """A wave on one phase's current and voltage alone is seen as forward."""
    shots = {phase: fire_waves(test, phase, (f"I{phase}", f"V{phase}")) for phase in PHASES}
    for end in test.ends:
        seen = {phase: direction(shot, end, "TW32") for phase, shot in shots.items()}
        for phase, word in seen.items():
            cause = "" if word == "forward" else _cross_check(test, end, phase, seen)
            test.measure(f"seen.{end}.{phase}", word, cause=cause)


def _cross_check(test: Test, end: str, phase: str, seen: dict[str, str]) -> str:
    """Pair the current with the other voltages, which a healthy relay sees as reverse."""
    if set(seen.values()) == {"nothing"}:
        return f"TW32 is off, or its contacts are not wired, at end {end}"
    others = {
        other: direction(test.fire(forward_wave(test, phase, other)), end, "TW32")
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


def ground_faults(test: Test) -> dict[str, Case]:
    """One on each phase. The relay picks the pole by comparing the phases' waves."""
    need_calibration(test)
    return {phase: fault(test, f"{phase}G", 0.45) for phase in PHASES}


@step(
    measures={"poles.{end}.{A,B,C}": ""},
    shots=ground_faults,
    contacts=["TRIPA", "TRIPB", "TRIPC"],
    critical=True,
)
def poles(test: Test) -> None:
    """A fault from one phase to ground trips that phase's pole."""
    for phase in PHASES:
        shot = test.fire(phase)
        for end in test.ends:
            tripped = "".join(pole for pole in PHASES if closed(shot, end, f"TRIP{pole}"))
            if len(tripped) == 1:
                cause = f"Swapped phases in the trip contacts or the inputs at end {end}"
            elif tripped:
                cause = f"Single-pole tripping is off at end {end}"
            else:
                cause = f"Open trip circuit at end {end}"
            test.measure(f"poles.{end}.{phase}", tripped or "none", cause=cause)


def reach_faults(
    test: Test, element: str, reach_pu: float, inside: float, kinds: tuple[str, ...] = ("BC",)
) -> dict[str, Case]:
    """From each end, faults at `inside` times an element's reach, and 12% beyond it."""
    if test.case.series_capacitor:
        test.skip(f"a series capacitor leaves {element} no sharp reach")
    if not 0 < _BEYOND * reach_pu <= 1:
        test.skip(f"a reach of {reach_pu:g} pu leaves no room to test {element} on the line")
    # Behind a weak source a relay waits out its CCVT's transient before it uses the full reach.
    lasting = {"record.fault_ms": 100, "record.wideband_ms": 20}
    return {
        f"{where}.{end} {kind}": fault(test, kind, share * reach_pu, end).with_values(lasting)
        for end in test.ends
        for where, share in (("inside", inside), ("beyond", _BEYOND))
        for kind in kinds
    }


def measure_reach(test: Test, contact: str, wrong: str) -> None:
    """Fire the `reach_faults`: the contact must close for all inside, and for none beyond."""
    for end in test.ends:
        for where, combined in ((f"inside.{end}", all), (f"beyond.{end}", any)):
            shots = [test.fire(name) for name in test.planned if name.startswith(where)]
            operates = combined(closed(shot, end, contact) for shot in shots)
            test.measure(where, operates, cause=f"Wrong {wrong} at end {end}")


def zone1_faults(test: Test) -> dict[str, Case]:
    """Either side of the reach; on every phase, unless the records have shown the ratios."""
    kinds = ("BC",) if "ratios checked" in test.memory else ("AG", "BG", "CG")
    return reach_faults(test, "Zone 1", test.parameters["zone1_reach_pu"], 0.88, kinds)


@step(measures={"{inside,beyond}.{end}": ""}, shots=zone1_faults, contacts=["Z1"], critical=True)
def zone1_reach(test: Test) -> None:
    """Zone 1 reaches as far as it is set, which checks the ratios by contacts alone."""
    checked = "ratios checked" in test.memory
    wrong = "Zone 1 reach setting" if checked else "CT or VT ratio, or Zone 1 setting,"
    measure_reach(test, "Z1", wrong)


def mixed_faults(test: Test) -> dict[str, Case]:
    """Between them they operate the elements in different company."""
    need_link(test)
    faults = {
        f"near {end}": fault(test, kind, 0.1, end) for end, kind in (("S", "AG"), ("R", "BC"))
    }
    return probe_fault(test) | faults | {f"behind {e}": behind(test, "CG", e) for e in test.ends}


@step(
    measures={"wrong.{end}": "", "proved.{end}": ""},
    shots=mixed_faults,
    optional=True,
    critical=True,
)
def contact_map(test: Test) -> None:
    """Each contact closes when the relay logs its element, never without it and never before."""
    witnesses = probe(test)
    trials = [asserted_by(test, name) for name in test.planned if name != "probe"]
    for end, witness in witnesses.items():
        logged = {name for _, asserted in trials for name in asserted[end]}
        known = logged | {status.name.upper() for status in witness.record.status}
        wrong, unproved = [], []
        for name in test.bench.contacts[end]:
            differs = any(closed(shot, end, name) != (name in log[end]) for shot, log in trials)
            delay_us, doubt_us = witness.contact_delay_us(name) or (0, 0)
            if name in known and (differs or delay_us < -2 * doubt_us):
                wrong.append(name)
            elif name not in logged:
                unproved.append(name)
        proved = len(test.bench.contacts[end]) - len(wrong) - len(unproved)
        cause = f"Wrong contact mapping or wiring at end {end}"
        test.measure(f"wrong.{end}", " ".join(wrong) or "none", cause=cause)
        test.measure(f"proved.{end}", proved, cause=cause)
        if unproved:
            test.note(f"Not proved at end {end}, as the relay never logged: {', '.join(unproved)}.")
