"""Whether a fault is on the line or outside it, from all that the two ends show."""

from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..record.sampling import interpolate
from ..signals import Array
from .arrival import Arrival, Phases
from .fault_type import after_wave, is_interruption, phasors_of
from .wave_train import aerial

# So soon after a fault even a series-compensated line is an inductance, so no current is inverted.
_EARLY_S = 4e-3
# The charging current of the longest lines, per volt. A fault on the line draws more.
_CHARGING_SIEMENS = 2.5e-3


@dataclass(frozen=True)
class Evidence:
    """One sign of where a fault is."""

    test: Literal["currents", "direction", "wave polarity", "wave direction", "wave times"]
    internal: bool | None
    """What it points to."""
    text: str


def weigh(
    first: Arrival, second: Arrival, between: bool | None, notes: list[str], related: bool = True
) -> tuple[bool | None, tuple[Evidence, ...]]:
    """Internal, external or not known, and why.

    `between` says whether the wave times put the fault between the ends, or a travel time apart.
    Waves that are not `related` tell nothing, since an echo can have either polarity.
    """
    ends = (first, second)
    if any((p := phasors_of(e, "I")) and is_interruption(p.before, p.during) for e in ends):
        notes.append("an end's first change is a breaker opening, so the ends were not compared")
        return None, ()
    fed = _fed_from_both_ends(first, second)
    alike = _same_polarity(first, second) if related else None
    facing = [_forward(end) for end in ends]
    waves = [_wave_forward(end) if related else None for end in ends]
    ahead = _both(facing)
    times = {True: "the wave times put it between the ends", False: "the waves crossed the line"}
    polarity = "the same polarity" if alike else "opposite polarities"
    evidence = [
        Evidence("currents", fed, "the line took current in" if fed else "current passed through"),
        Evidence("direction", ahead, f"voltages and currents put the fault {_said(facing)}"),
        Evidence("wave polarity", alike, f"the current waves have {polarity}"),
        Evidence("wave direction", _both(waves), f"the first waves came from {_said(waves)}"),
        Evidence("wave times", between, times[bool(between)]),
    ]
    known = tuple(sign for sign in evidence if sign.internal is not None)
    if alike is False and between and not fed and ahead is not True:
        notes.append(
            "the polarities say outside the line, but the wave times say inside: "
            "check the polarity of the CTs, or look for a fault on a parallel line"
        )
        return None, known
    # Milliseconds of full-band signal outweigh the first waves.
    if lasting := {fed, ahead} - {None}:
        if len(lasting) == 1:
            return lasting.pop(), known
        if ahead and alike is not False and between is not False:
            notes.append("the currents are opposed, as behind a series capacitor")
            return True, known
        notes.append("the currents and the directions disagree: check the CTs' and VTs' polarity")
        return None, known
    return _by_waves(alike, waves, between, notes), known


def turns_internal(first: Arrival, second: Arrival, offset_s: float) -> bool:
    """Whether the line takes in current later on. The second record starts `offset_s` later."""
    near, far = first.phases.get("I"), second.phases.get("I")
    if not (near and far and near.to_primary and far.to_primary and first.frequency_hz):
        return False
    if not _comparable(first, second) or near.high_pass or far.high_pass:
        return False
    start_s = max(near.time_s[0], far.time_s[0] + offset_s)
    cycles = int((min(near.time_s[-1], far.time_s[-1] + offset_s) - start_s) * first.frequency_hz)
    if cycles < 3:
        return False
    at_s = start_s + np.arange(16 * min(cycles, 600)) / (16 * first.frequency_hz)
    ours = near.to_primary * interpolate(near.time_s, near.values, at_s)
    theirs = far.to_primary * interpolate(far.time_s, far.values, at_s - offset_s)
    total, *each = (
        np.linalg.norm(rows.reshape(len(rows), -1, 16), axis=(0, 2))
        for rows in (ours + theirs, ours, theirs)
    )
    through = each[0] + each[1]
    return bool(np.any(total > np.maximum(0.6 * through, max(4 * total[0], 0.3 * through.max()))))


def _by_waves(
    alike: bool | None, forward: list[bool | None], between: bool | None, notes: list[str]
) -> bool | None:
    """A ringing voltage misleads about one end in five, so one direction overrules nothing."""
    behind = forward.count(False)
    if alike is False:
        if forward != [True, True]:
            return False
    elif between is False:
        if not alike:
            if behind == 1 and True in forward:
                return False
            notes.append("the waves are a travel time apart: the fault is at one end or beyond it")
            return None
        if not behind:
            notes.append("the fault is at the very end; a reversed CT would look the same")
            return True
    elif not behind or (behind == 1 and alike):
        if behind:
            notes.append("one end's voltage wave says behind, but the current waves outweigh it")
        if forward == [True, True]:
            return True
        if not alike and not between:
            return None
        sign = "polarity" if alike else "times"
        notes.append(f"judged by wave {sign}, which a fault on a parallel line can mimic")
        return True
    notes.append("the waves' directions, polarities and times disagree on inside or outside")
    return None


def _both(forward: list[bool | None]) -> bool | None:
    return False if False in forward else None if None in forward else True


def _said(forward: list[bool | None]) -> str:
    sides = {True: "ahead of", False: "behind"}
    if forward[0] is not None and forward[0] == forward[1]:
        return f"{sides[forward[0]]} both ends"
    ends = zip(forward, ("first", "second"), strict=True)
    return " and ".join(f"{sides[f]} the {end} end" for f, end in ends if f is not None)


def _cosine(first: Array, second: Array) -> float:
    scale = float(np.linalg.norm(first) * np.linalg.norm(second))
    return float(np.vdot(first, second).real) / scale if scale else 0.0


def _sign(cosine: float, least: float) -> bool | None:
    return cosine > 0 if abs(cosine) > least else None


def _comparable(first: Arrival, second: Arrival) -> bool:
    one, other = first.phases.get("I"), second.phases.get("I")
    return bool(one and other and one.names == other.names and one.named and other.named)


def _increments(end: Arrival, kind: str) -> Array | None:
    """The first milliseconds of a full-band fault, less the load, as 40 means."""
    part = end.phases.get(kind)
    if not part or part.high_pass or not part.named or not end.frequency_hz or end.time_s is None:
        return None
    cycle_s, steady_s = 1 / end.frequency_hz, end.time_s - (end.uncertainty_s or 0) - 20e-6
    span_s = min(_EARLY_S, part.time_s[-1] - end.time_s)
    if span_s < 2e-3 or steady_s - part.time_s[0] < 1e-3 or part.rate_hz < 900:
        return None
    per_mean = int(np.clip(span_s * part.rate_hz / 40, 1, 100))
    at_s = end.time_s + np.linspace(0, span_s, 40 * per_mean)
    if steady_s - cycle_s > part.time_s[0]:
        load = interpolate(part.time_s, part.values, at_s - cycle_s)
    else:
        load = _continued(part, steady_s, at_s, end.frequency_hz)
    moved = interpolate(part.time_s, part.values, at_s) - load
    means: Array = moved.reshape(len(moved), 40, per_mean).mean(axis=2)
    # A load off its nominal frequency leaves a few percent.
    return means if np.abs(means).max() > 0.015 * np.abs(load).max() else None


def _continued(part: Phases, until_s: float, at_s: Array, frequency_hz: float) -> Array:
    """The sinusoids that fit the rows before `until_s`, at later times."""

    def basis(time_s: Array) -> Array:
        return np.array([wave(2 * np.pi * frequency_hz * time_s) for wave in (np.sin, np.cos)])

    stop = int(np.searchsorted(part.time_s, until_s))
    steady = slice(0, stop, max(1, stop // 4000))
    weights = np.linalg.lstsq(basis(part.time_s[steady]).T, part.values[:, steady].T, rcond=None)
    return np.asarray(weights[0].T @ basis(at_s))


def _forward(end: Arrival) -> bool | None:
    """From the incremental energy, which can only flow from a fault into the network beyond it.

    That holds for any passive network, series capacitors included.
    """
    volts, amperes = _increments(end, "V"), _increments(end, "I")
    if volts is None or amperes is None or not len(volts) == len(amperes) == 3:
        return None
    energy = np.cumsum((aerial(volts) * aerial(amperes)).sum(axis=0))
    sizes = [np.sqrt(np.cumsum((aerial(rows) ** 2).sum(axis=0))) for rows in (volts, amperes)]
    return _sign(-float(energy.sum()) / max(float(sizes[0] @ sizes[1]), 1e-300), 0.25)


def _fed_from_both_ends(first: Arrival, second: Arrival) -> bool | None:
    """The differential principle, on the changes of the currents."""
    if not _comparable(first, second):
        return None
    ends, changes = (first, second), list[Array]()
    for end in ends:
        if (pair := phasors_of(end, "I")) and pair.clear:
            changes.append((pair.during - pair.before).view(float))
    near, far = (_increments(end, "I") for end in ends)
    early = None if near is None or far is None else _sign(_cosine(near, far), 0.5)
    if len(changes) < 2:
        if early is None or near is None or far is None:
            return None
        changes = [near, far]
    agree = _sign(_cosine(*changes), 0.4)
    if agree or early:
        return None if _only_charging(ends) or early is False else True
    scales = [end.phases["I"].to_primary for end in ends]
    sizes = [float(np.linalg.norm(change)) for change in changes]
    if scales[0] and scales[1]:
        sizes = [sizes[0] * scales[0], sizes[1] * scales[1]]
    # Current that passes through is as large at both ends, but their CTs may differ.
    through = min(sizes) > (0.5 if all(scales) else 0.1) * max(sizes)
    return False if agree is False and through else None


def _only_charging(ends: tuple[Arrival, Arrival]) -> bool:
    """A fault on a parallel line can leave this one nothing but a change of charging current."""
    totals = []
    for kind in "IV":
        pairs = [(phasors_of(end, kind), end.phases.get(kind)) for end in ends]
        totals.append(
            [
                float(np.linalg.norm(pair.during - pair.before)) * part.to_primary
                for pair, part in pairs
                if pair and part and part.to_primary
            ]
        )
    amperes, volts = totals
    return len(amperes) == 2 and bool(volts) and sum(amperes) < _CHARGING_SIEMENS * max(volts)


def _mean_wave(end: Arrival, kind: str) -> Array | None:
    """The aerial modes' mean after the first wave, unless it is lost in ringing or noise."""
    part = end.phases.get(kind)
    if not part or not part.named or not end.wave:
        return None
    rows = after_wave(part, end.wave.time_s)
    if rows is None:
        return None
    swings = np.abs(rows).max(axis=1)
    # With one channel dead, the others' common ringing would pass for a wave.
    if kind == "V" and (len(rows) < 3 or swings.min() < 0.03 * swings.max()):
        return None
    modes = aerial(rows)
    mean: Array = modes.mean(axis=1)
    return mean if np.linalg.norm(mean) > 0.1 * np.sqrt(np.mean(modes**2) * len(rows)) else None


def _same_polarity(first: Arrival, second: Arrival) -> bool | None:
    if not _comparable(first, second) or "I" not in first.waves or "I" not in second.waves:
        return None
    near, far = (_mean_wave(end, "I") for end in (first, second))
    if near is None or far is None:
        fronts = (np.array(end.waves["I"].amplitudes) for end in (first, second))
        return _sign(_cosine(*fronts), 0.85)
    return _sign(_cosine(near, far), 0.6)


def _wave_forward(end: Arrival) -> bool | None:
    """A wave that comes from the line has its voltage and current opposed."""
    volts, amperes = _mean_wave(end, "V"), _mean_wave(end, "I")
    if volts is None or amperes is None or len(volts) != len(amperes):
        return None
    return _sign(-_cosine(volts, amperes), 0.6)
