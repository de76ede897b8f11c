"""Whether signals could have come from a real line, checked before they are played.

The rules are those of Schweitzer et al., 2016, section III.J. Whatever the fault, the change in
voltage is the change in current times one impedance: the same in the three phase-to-phase loops,
and another for what the three ground loops have in common, the zero sequence.
"""

import math
from collections.abc import Iterator

import numpy as np

from ..signals import Array, ComplexArray, Stimulus, Waveform

# Relays track frequency, build a polarising memory and arm their fast elements meanwhile.
PREFAULT_S = 0.1
_PER_CYCLE = 32
_LOOPS = ("AB", "BC", "CA")
_FORWARD = np.exp(2j * np.pi * np.arange(3) / 3)
# Secondary values below these are taken for noise, or for an input that is not wired.
_LIVE_V = 5.0
_LIVE_A = 0.1


def check_coherence(stimulus: Stimulus) -> list[str]:
    """A warning per broken rule and end, each starting with the rule's name."""
    found = []
    for end, wave in stimulus.ends.items():
        arrival_s = stimulus.arrival_s.get(end, 0.0)
        quiet_s = min(stimulus.onset_s, arrival_s) if stimulus.onset_s < 0 else arrival_s
        broken = list(_prefault(wave, quiet_s))
        cycle_s = 1 / wave.frequency_hz
        room = wave.start_s <= arrival_s - 2.2 * cycle_s <= wave.stop_s - 3.3 * cycle_s
        if room and _may_be_one_fault(stimulus):
            broken += _fault(wave, arrival_s, stimulus.nameplate.series_capacitor_ohm > 0)
        found += [f"{rule} rule, end {end}: {problem}" for rule, problem in broken]
    return found


def _may_be_one_fault(stimulus: Stimulus) -> bool:
    """The rules about loops hold for a single fault, and a case says when it is something else."""
    case = stimulus.description.get("case", {})
    others = case.get("fault", [])[1:] or case.get("switching") or case.get("lightning")
    return len(stimulus.events_s) <= 1 and not others


def _cycle(wave: Waveform, start_s: float) -> tuple[ComplexArray, Array]:
    """Six RMS phasors fitted over a cycle beside a decaying offset, and the RMS misfit of each."""
    hz = wave.frequency_hz
    each = math.ceil(min(wave.rate_hz, 1e6) / (hz * _PER_CYCLE))
    rate_hz = hz * _PER_CYCLE * each
    values = wave.sample(start_s, rate_hz, _PER_CYCLE * each).reshape(6, -1, each).mean(axis=2)
    angle = 2 * np.pi * hz * (start_s + (np.arange(_PER_CYCLE) * each + (each - 1) / 2) / rate_hz)
    terms = np.stack([np.sin(angle), np.cos(angle), np.ones(_PER_CYCLE), angle - angle[0]], axis=1)
    fit = np.linalg.lstsq(terms, np.nan_to_num(values).T, rcond=None)[0]
    return (fit[0] + 1j * fit[1]) / math.sqrt(2), (values - (terms @ fit).T).std(axis=1)


def _prefault(wave: Waveform, quiet_s: float) -> Iterator[tuple[str, str]]:
    length_s, cycle_s = quiet_s - wave.start_s, 1 / wave.frequency_hz
    if length_s < PREFAULT_S - 1e-6:
        yield (
            "pre-fault",
            f"only {max(length_s, 0) * 1e3:.0f} ms precede the event; a relay needs"
            f" {PREFAULT_S * 1e3:.0f} ms or more to arm its fast elements",
        )
    if length_s < 2.2 * cycle_s:
        return
    last = _cycle(wave, quiet_s - 1.15 * cycle_s)[0]
    earlier = _cycle(wave, max(wave.start_s, quiet_s - PREFAULT_S))[0]
    sizes = np.abs([earlier[:3], last[:3]])
    if sizes.max() > _LIVE_V and np.abs(sizes[0] - sizes[1]).max() > 0.5 * sizes.max():
        yield "pre-fault", "the voltage is not steady just before the event"
    for name, phasors, live in (("voltages", last[:3], _LIVE_V), ("currents", last[3:], _LIVE_A)):
        if np.abs(phasors).min() < live:
            continue
        # Either order of the phases is a real system; neither is a reversed input.
        ahead, back = abs(phasors @ _FORWARD), abs(phasors @ _FORWARD.conj())
        if min(ahead, back) + abs(phasors.sum()) > max(ahead, back):
            yield "pre-fault", f"the {name} are far from balanced; is one phase reversed?"
    if np.abs(last[:3]).min() > _LIVE_V and np.abs(last[3:]).min() > _LIVE_A:
        orders = {
            abs(x @ _FORWARD) > 3 * abs(x @ _FORWARD.conj())
            for x in (last[:3], last[3:])
            if not 1 / 3 < abs(x @ _FORWARD) / (abs(x @ _FORWARD.conj()) + 1e-12) < 3
        }
        if len(orders) == 2:
            yield "pre-fault", "voltages and currents rotate opposite ways; are two phases swapped?"


def _loops(phases: ComplexArray) -> ComplexArray:
    return phases - np.roll(phases, -1)


def _fault(wave: Waveform, arrival_s: float, series_capacitor: bool) -> list[tuple[str, str]]:
    cycle_s = 1 / wave.frequency_hz
    earlier, before = (_cycle(wave, arrival_s - k * cycle_s)[0] for k in (2.15, 1.15))
    after, misfit = _cycle(wave, arrival_s + 0.05 * cycle_s)
    if np.abs(before[:3]).min() < _LIVE_V:
        return []
    # Carry on the turning of an off-nominal frequency. What else moves is the doubt.
    turn = np.exp(1j * np.angle(np.vdot(earlier[:3], before[:3])))
    doubt = 5 * np.abs(before - earlier * turn)
    before = before * turn**1.2
    volts, amperes = np.split(after - before, 2)
    size_v, size_a, load_a = np.abs(volts).max(), np.abs(amperes).max(), np.abs(before[3:]).max()
    rated_v = np.abs(before[:3]).mean()
    drawn = np.abs(amperes) > 0.3 * size_a
    if size_v > 0.1 * rated_v and load_a > _LIVE_A and size_a < 1e-4 * load_a:
        return [("fault type", "the voltage changes and the current does not")]
    fault_like = size_a > max(_LIVE_A, load_a, *doubt[3:])
    # A current that is no offset sinusoid is evolving, saturated or ringing: no single phasor.
    if not fault_like or (misfit[3:] > 0.2 * np.abs(amperes))[drawn].any():
        return []
    if size_v < 1e-4 * rated_v:
        return [("fault type", "the current changes and the voltage does not")]
    if size_v < max(0.03 * rated_v, *doubt[:3], *misfit[:3]):
        return []
    broken = list(_impedances(volts, amperes))
    return broken if series_capacitor else broken + list(_depression(before, after, amperes))


def _impedances(volts: ComplexArray, amperes: ComplexArray) -> Iterator[tuple[str, str]]:
    loop_v, loop_a = _loops(volts), _loops(amperes)
    size_v, size_a = np.abs(loop_v), np.abs(loop_a)
    if size_a.max() < 0.5 * np.abs(amperes).max() or size_v.max() < 0.3 * np.abs(volts).max():
        return  # Nearly all zero sequence, as from a grounding transformer.
    if np.abs(size_v / size_v.max() - size_a / size_a.max()).max() > 0.4:
        yield "fault type", "the voltages and the currents point to different faulted phases"
        return
    active = size_a > 0.4 * size_a.max()
    ohms = -loop_v[active] / loop_a[active]
    names = [name for name, used in zip(_LOOPS, active, strict=True) if used]
    votes = dict(zip(names, np.sin(np.angle(ohms)), strict=True))
    zero_v, zero_a = volts.mean(), amperes.mean()
    grounded = abs(zero_a) > 0.15 * np.abs(amperes).max()
    if grounded and abs(zero_v) > 0.05 * np.abs(volts).max():
        votes["ground"] = np.sin(np.angle(-zero_v / zero_a))
    ahead = [name for name, vote in votes.items() if vote > 0.4]
    behind = [name for name, vote in votes.items() if vote < -0.4]
    if ahead and behind:
        yield (
            "direction",
            f"the {' and '.join(ahead)} loops see a forward fault and the {' and '.join(behind)}"
            " loops a reverse one, which no single fault gives",
        )
        return
    degrees = np.degrees(np.angle(ohms)) % 180
    if degrees.min() < 30 or degrees.max() > 120 or np.ptp(degrees) > 40:
        angles = ", ".join(f"{name} {x:.0f}" for name, x in zip(names, degrees, strict=True))
        yield "L/R", f"the loops' impedance angles ({angles} degrees) fit no line or source"
    ratio = abs(zero_v / zero_a) / np.abs(ohms).mean() if grounded else 1
    if not 0.02 < ratio < 30:
        yield "Z0/Z1", f"the changes imply a ratio of {ratio:.2g}, which fits no line or source"


def _depression(
    before: ComplexArray, after: ComplexArray, amperes: ComplexArray
) -> Iterator[tuple[str, str]]:
    size_a = np.abs(_loops(amperes))
    if size_a.min() < 0.25 * size_a.max():
        phase = (int(size_a.argmin()) + 2) % 3
        name, ratio = "ABC"[phase] + "G", after[phase] / before[phase]
    else:
        loop = int(size_a.argmax())
        name, ratio = _LOOPS[loop], _loops(after[:3])[loop] / (_loops(before[:3])[loop] + 1e-12)
    if abs(ratio) > 1.15:
        yield "fault voltage", f"the faulted {name} loop's voltage rises to {abs(ratio):.2f} pu"
    elif ratio.real < -0.2:
        yield "fault voltage", f"the faulted {name} loop's voltage changes polarity"
