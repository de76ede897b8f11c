"""Which phases are faulted: from the phasors of the first cycle, or else from the first waves."""

import numpy as np

from ..signals import Array, ComplexArray
from .arrival import Arrival, Phases
from .power_frequency import Change, change_of_phasors
from .wave_train import aerial

# In its first microseconds a wave's pattern across the phases is unreliable. Its mean over this
# time is not.
MEAN_S = 60e-6
# A ground mode counts from this share of the aerial wave.
_GROUND_MODE = 0.1


def phasors_of(end: Arrival, kind: str) -> Change | None:
    """The phasors of the currents or the voltages about the arrival, if they tell anything."""
    part = end.phases.get(kind)
    if not part or part.high_pass or not end.frequency_hz or end.time_s is None:
        return None
    return change_of_phasors(part.time_s, part.values, end.time_s, end.frequency_hz)


def after_wave(part: Phases, time_s: float, span_s: float = MEAN_S) -> Array | None:
    """The rows for `span_s` from a wave, less the course that they held before it."""
    begin, foot, at, stop = np.searchsorted(
        part.time_s, time_s + np.array([-160e-6, -10e-6, -2e-6, span_s])
    )
    if foot - begin < 8 or stop - at < 8:
        return None
    before = part.values[:, begin:foot]
    if part.high_pass:
        return np.asarray(part.values[:, at:stop] - np.median(before, axis=1, keepdims=True))
    slope, level = np.polyfit(np.arange(begin, foot), before.T, 1)
    return np.asarray(part.values[:, at:stop] - level[:, None] - np.outer(slope, range(at, stop)))


def find_fault_type(found: Arrival, notes: list[str]) -> str | None:
    """Such as "AG" or "BC"; None, with a note, where the record leaves it open."""
    currents, volts = (
        phasors_of(found, kind) if kind in found.phases and _three(found, kind) else None
        for kind in "IV"
    )
    if not currents:
        return _from_waves(found, notes)
    if not currents.clear:
        notes.append("the currents change too little at the power frequency to give a fault type")
        return None
    if currents.clipped:
        notes.append("the currents are clipped, so the fault type is not given")
        return None
    kind = fault_type(currents.before, currents.during)
    if kind in ("ABG", "BCG", "CAG") and currents.ragged_sum and not _to_ground(volts):
        notes.append("a saturated CT could explain the ground current, so there is no fault type")
        return None
    if kind and volts and _contradicts(volts, currents, kind):
        return _from_voltages(volts, kind, notes)
    if kind == "ABC" and volts:
        # Switching on a load or a line also changes three currents alike, but keeps the voltage up.
        moved = np.abs(volts.during - volts.before).sum() > 0.1 * np.abs(volts.before).sum()
        sagged = np.abs(volts.during).sum() < 0.99 * np.abs(volts.before).sum()
        # Behind a series capacitor a fault can raise the voltage; a line coming alive had none.
        alive = np.abs(volts.before).sum() > 0.6 * np.abs(volts.during).sum()
        heavy = np.abs(currents.during).min() > 3 * np.abs(currents.before).max()
        kind = kind if sagged or (moved and alive and heavy) else None
    if kind is None:
        notes.append("the first disturbance does not look like the start of a fault")
    return kind


def fault_type(before: ComplexArray, during: ComplexArray) -> str | None:
    """From the changes of three phase currents; None if current was interrupted instead."""
    if is_interruption(before, during):
        return None
    change = during - before
    worst = int(np.abs(change).argmax())
    loops = _loops(change)
    grounded = abs(change.sum()) > 0.1 * np.abs(change).max()
    if loops.max() < 0.3 * np.abs(change).max():
        return "ABC"[worst] + "G" if np.abs(change).min() < 0.9 * abs(change[worst]) else None
    if loops.min() < 0.2 * loops.max():
        return _single(loops)
    # A fault between two phases leaves the third's current alone.
    if not grounded and np.abs(change).min() > 0.25 * np.abs(change).max():
        return "ABC"
    return ("AB", "BC", "CA")[int(loops.argmax())] + "G" * bool(grounded)


def is_interruption(before: ComplexArray, during: ComplexArray) -> bool:
    """Whether a breaker opened, at this end or the other, rather than a fault began."""
    stopped = np.abs(during) < 0.2 * np.abs(before)
    if stopped[np.abs(during - before).argmax()]:
        return True
    return bool(stopped.sum() >= 2 and np.abs(during).max() < 3 * np.abs(before).max())


def _to_ground(volts: Change | None) -> bool:
    """Whether the voltages gain a zero sequence, which no saturated CT can fake."""
    if volts is None:
        return False
    change = volts.during - volts.before
    return bool(abs(change.sum()) > 0.3 * np.abs(change).max() > 0.02 * np.abs(volts.before).max())


def _three(found: Arrival, kind: str) -> bool:
    return len(found.phases[kind].names) == 3


def _loops(change: ComplexArray) -> Array:
    """Differences between phases leave out the zero sequence, which each end shares differently."""
    return np.abs(change - np.roll(change, -1))


def _single(loops: Array) -> str:
    """A fault of one phase leaves the loop of the other two alone."""
    return ("CG", "AG", "BG")[int(loops.argmin())]


def _contradicts(volts: Change, currents: Change, kind: str) -> bool:
    """Behind any ordinary source, the loops' voltages change in proportion to their currents."""
    sag, flow = (_loops(pair.during - pair.before) for pair in (volts, currents))
    healthy = np.abs(volts.before)
    if healthy.min() < 0.8 * healthy.max() or sag.max() <= 0.05 * healthy.max():
        return False
    moved = np.sort(np.abs(volts.during - volts.before))
    if (sag.min() < 0.08 * sag.max() or moved[1] < 0.2 * moved[2]) and kind != _single(sag):
        return True
    if sag.max() <= 0.1 * healthy.max():
        return False
    # A current that is all zero sequence has no loops to compare.
    if flow.max() < 0.3 * np.abs(currents.during - currents.before).max():
        return False
    return bool(np.abs(sag / sag.max() - flow / flow.max()).max() > 0.35)


def _from_voltages(volts: Change, kind: str, notes: list[str]) -> str | None:
    """An inverter's currents, for one, do not show the faulted phase."""
    left = np.abs(volts.during) / np.abs(volts.before)
    lowest, middle, _ = np.sort(left)
    phase = "ABC"[int(left.argmin())]
    if lowest < 0.8 and middle > 0.9:
        if kind != f"{phase}G":
            notes.append(f"the currents suggest {kind}, but only V{phase} sags, which decides")
        return f"{phase}G"
    notes.append(f"the currents suggest {kind}, but the voltages disagree, so there is no type")
    return None


def _from_waves(found: Arrival, notes: list[str]) -> str | None:
    """One phase to ground shows as a wave in that phase and half of it, reversed, in the others."""
    part, wave = found.phases.get("I"), found.waves.get("I")
    rows = part and wave and part.named and _three(found, "I") and after_wave(part, wave.time_s)
    if not part or not wave or not isinstance(rows, np.ndarray):
        notes.append("the fault type needs three currents, with a wave or most of a cycle")
        return None
    mean = aerial(rows).mean(axis=1)
    if np.linalg.norm(mean) < 0.05 * np.linalg.norm(aerial(rows), axis=0).max():
        notes.append("the first waves only ring, so they do not show the faulted phase")
        return None
    least, middle, most = np.argsort(np.abs(mean))
    lopsided = abs(mean[middle] - mean[least]) / abs(mean[most])
    longer = after_wave(part, wave.time_s, 400e-6)
    assert longer is not None
    block = max(1, round(30e-6 * part.rate_hz))
    course = longer[:, : longer.shape[1] // block * block].reshape(3, -1, block).mean(axis=2)
    ground = course.mean(axis=0) / mean[most]
    # At some points on wave, a fault of several phases starts with the same aerial pattern. The
    # slower ground mode tells them apart: it is absent for three phases, and reversed where the
    # other two are the faulted ones.
    shown = ground[np.abs(ground) > _GROUND_MODE]
    if len(shown):
        single = shown[0] > 0 and lopsided < 0.3
    else:
        # The pattern of three phases turns with the power frequency; that of one stays.
        apart = np.linalg.norm(course[middle] - course[least])
        single = apart < 0.06 * np.linalg.norm(aerial(course)[most])
    if single:
        phase = "ABC"[most]
        notes.append(f"phase {phase} was named from the first waves alone, which can mislead")
        return f"{phase}G"
    pair = " and ".join(sorted("ABC"[k] for k in (middle, most)))
    where = f"phase {'ABC'[most]}" if lopsided < 0.6 else f"phases {pair}"
    notes.append(f"the first waves are mostly in {where}; they do not settle the fault type")
    return None
