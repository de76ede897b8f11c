"""Faults as a test set makes them: steady phasors that show a relay one impedance or current.

They are worked out from the intended settings, so that the right answer needs no model of the
relay. Each begins as its current passes zero, and so needs no DC offset.
"""

import cmath
import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

import numpy as np

from hiltest.bench.steps import Step
from hiltest.errors import LimitError
from hiltest.jobs import PhasorState, states_stimulus
from hiltest.sequence import Test
from hiltest.signals import INPUTS, Stimulus

from .intended import has, intended, nameplate

FAULT_NAMES = {
    **{f"{phase}G": f"{phase} to ground" for phase in "ABC"},
    **{pair: f"{pair[0]} to {pair[1]}" for pair in ("AB", "BC", "CA")},
    "ABC": "Three-phase",
}
USUAL_A = 12.0
"""Below a test set's continuous rating, so that it need not rest between shots."""
# The first is just inside the reference relay's converter.
_RANGES_A = (170, 120, 85, 60, 45, 38, 31, 28, 25, 20, 15, 12, 10, 7, 5, 3, 2, 1)
_BALANCED = np.exp(-2j * np.pi * np.arange(3) / 3)
_OFFSET_STATE_S = 1e-3
_AFTER_WAVES_US = 300.0
_SIMULATED_PREFAULT_S = 0.15
_SHORTEST_PREFAULT_S = 0.2


@dataclass(frozen=True)
class Feed:
    """What one relay is given in one state: VA to IC, with the healthy VA at 0°."""

    phasors: tuple[complex, ...]
    fault: str = "None"
    place: str = ""
    injected: str = "healthy voltages"
    voltage_rad: float = 0.0
    """The angle of the faulted loop's healthy voltage."""
    lag_rad: float = 0.0
    """How far a forward fault's current lags that."""


@dataclass(frozen=True)
class Injection:
    """One shot. The states follow a pre-fault, and each gives its cycles and every end's feed."""

    before: tuple[tuple[str, Feed], ...]
    states: tuple[tuple[float, tuple[tuple[str, Feed], ...]], ...]
    waves: tuple[Step, ...] = ()
    at_voltage_zero: bool = False
    """The only state begins there instead, and its current has the offset that this causes."""

    def feed(self, end: str) -> Feed:
        """What a report says that this end was given."""
        return dict(self.states[0][1])[end]


class Injector:
    """The feeds for one relay. Reaches are per unit of its line, and currents are RMS."""

    def __init__(self, test: Test, end: str) -> None:
        self.settings = given = intended(test, end)
        ohms = (given.ct_ratio or 1) / (given.vt_ratio or 1)
        self.z1 = complex(given.r1_ohm or 0, given.x1_ohm or 0) * ohms
        self.z0 = complex(given.r0_ohm or 0, given.x0_ohm or 0) * ohms
        self.nominal_v = (given.voltage_kv or 0) * 1e3 / math.sqrt(3) / (given.vt_ratio or 1)
        self._test, self._end = test, end

    def loop_ohm(self, kind: str) -> complex:
        """Per ampere, the drop along the whole line, as a share of a phase voltage."""
        if kind.endswith("G"):
            return (2 * self.z1 + self.z0) / 3
        return self.z1 if kind == "ABC" else self.z1 * 2 / math.sqrt(3)

    def drop_pu(self, kind: str, amperes: float = 1.0) -> float:
        """The same, per unit of the healthy voltage."""
        return amperes * abs(self.loop_ohm(kind)) / self.nominal_v

    def replica(self, kind: str) -> float:
        """What an incremental element reads for one ampere: the drop over the line's |Z1|."""
        return abs(self.loop_ohm(kind) / self.z1)

    def healthy(self, load_a: float = 0.0, volts_pu: tuple[float, ...] = (1, 1, 1)) -> Feed:
        """Balanced load, at unity power factor."""
        volts = self.nominal_v * _BALANCED * volts_pu
        words = ", ".join(f"V{p} {abs(v):.3g} V" for p, v in zip("ABC", volts, strict=True))
        return Feed((*volts, *(load_a * _BALANCED)), injected=f"{words}, {load_a:.3g} A of load")

    def fault(
        self, kind: str, amperes: float, volts_pu: float, lag_rad: float | None = None
    ) -> Feed:
        """A fault that leaves `volts_pu` on its loop. A negative current comes from the line."""
        lag_rad = cmath.phase(self.loop_ohm(kind)) if lag_rad is None else lag_rad
        volts, currents = self.nominal_v * _BALANCED, np.zeros(3, complex)
        rows = ["ABC".index(phase) for phase in kind.removesuffix("G")]
        shape = _BALANCED * [k in rows for k in range(3)]
        if len(rows) == 2:
            half = (_BALANCED[rows[0]] - _BALANCED[rows[1]]) / 2
            shape[rows] = half, -half
        volts = volts - (1 - volts_pu) * self.nominal_v * shape
        currents[rows] = amperes * cmath.rect(1, -lag_rad) * shape[rows] / abs(shape[rows])
        loop = kind if len(rows) == 2 else kind[0]
        loop_v = volts_pu * self.nominal_v * (math.sqrt(3) if len(rows) == 2 else 1)
        reach_pu = volts_pu / self.drop_pu(kind, amperes) if amperes > 0 else None
        return Feed(
            (*volts, *currents),
            FAULT_NAMES[kind],
            "behind" if reach_pu is None else f"ahead, at {reach_pu:.3g} pu",
            f"I{kind[0]} {abs(amperes):.3g} A, V{loop} {loop_v:.3g} V",
            cmath.phase(shape[rows[0]]),
            lag_rad,
        )

    def at(self, kind: str, reach_pu: float, most_a: float, most_pu: float = 0.8) -> Feed:
        """A metallic fault, behind the strongest source that keeps to this current and voltage."""
        amperes = min(most_a, most_pu / (reach_pu * self.drop_pu(kind)))
        return self.fault(kind, amperes, reach_pu * self.drop_pu(kind, amperes))

    def ahead(self, kind: str, reach_pu: float) -> Feed:
        """A fault that every forward element sees clearly, and that is no overcurrent trip."""
        behind_ohm = 2 * (self.settings.incremental.forward_secondary_ohm or 0)
        most_pu = min(0.6, reach_pu / (reach_pu + behind_ohm / abs(self.z1)))
        return self.at(kind, reach_pu, self.clear_a(kind), most_pu)

    def behind(self, kind: str) -> Feed:
        """A fault just behind the relay, fed through the line from a source at its far end."""
        ahead_pu = max(
            1.5, 2 * (self.settings.incremental.reverse_secondary_ohm or 0) / abs(self.z1)
        )
        amperes = min(self.clear_a(kind), 0.7 / (ahead_pu * self.drop_pu(kind)))
        return self.fault(kind, -amperes, 0.3)

    def clear_a(self, kind: str) -> float:
        """A current well above every supervision, as far as the bench and the overcurrent allow."""
        given = self.settings
        pickups = [given.incremental.overcurrent_a, given.incremental.ground_overcurrent_a]
        pickups += [given.tw87.overcurrent_a, given.tw87.ground_overcurrent_a]
        amperes = max(USUAL_A, *(2.5 * (one or 0) / self.replica(kind) for one in pickups))
        if has(self._test, self._end, "OC") and given.overcurrent.pickup_a:
            amperes = min(amperes, 0.7 * given.overcurrent.pickup_a)
        return min(amperes, most_a(self._test))


def inject(
    test: Test,
    *states: tuple[float, Mapping[str, Feed]],
    before: Mapping[str, Feed] | None = None,
    waves: tuple[Step, ...] = (),
) -> Injection:
    """States as (cycles, feeds by end). An end that has no feed gets healthy voltages."""

    def whole(feeds: Mapping[str, Feed]) -> tuple[tuple[str, Feed], ...]:
        return tuple((e, feeds.get(e) or Injector(test, e).healthy()) for e in test.ends)

    steps = tuple(step for step in waves if step.end in test.ends)
    return Injection(whole(before or {}), tuple((n, whole(f)) for n, f in states), steps)


def prefault_s(test: Test) -> float:
    """A real relay gets the line file's time to arm. The reference relay needs less."""
    if test.bench.simulated:
        return _SIMULATED_PREFAULT_S
    return max(test.case.record.prefault_ms / 1e3, _SHORTEST_PREFAULT_S)


def stimulus_of(test: Test, injection: Injection) -> Stimulus:
    """The signals of an injection."""
    plate = nameplate(test)
    faults = [feed for _, feed in injection.states[0][1] if feed.lag_rad]
    # Behind waves the phasors change a little later, and the current must pass zero then.
    wait_us = max((step.time_us + _AFTER_WAVES_US for step in injection.waves), default=0.0)
    wait_rad, turns = 2e-6 * math.pi * plate.frequency_hz * wait_us, {}
    for end, feed in injection.states[0][1]:
        own = feed if feed.lag_rad or not faults else faults[0]
        turns[end] = cmath.rect(
            1, own.lag_rad * (not injection.at_voltage_zero) - own.voltage_rad - wait_rad
        )

    def phasors(feeds: tuple[tuple[str, Feed], ...]) -> dict[str, complex]:
        return {
            f"{end}.{name}": complex(phasor * turns[end])
            for end, feed in feeds
            for name, phasor in zip(INPUTS, feed.phasors, strict=True)
            if phasor
        }

    states = [PhasorState(prefault_s(test), phasors(injection.before))]
    states += [PhasorState(n / plate.frequency_hz, phasors(feeds)) for n, feeds in injection.states]
    states[1] = replace(states[1], waves=injection.waves)
    if injection.at_voltage_zero:
        lags = {end: feed.lag_rad for end, feed in injection.states[0][1]}
        states[1:] = _with_offset(states[1], lags, plate.frequency_hz)
    title = "; ".join(f"{e}: {injection.feed(e).injected}" for e in test.ends)
    return states_stimulus(states, plate, {"kind": "states", "title": title}, test.ends)


def _with_offset(state: PhasorState, lags: Mapping[str, float], hz: float) -> list[PhasorState]:
    """The state in short pieces, whose phasors also trace the current's decaying offset.

    That way a test set that plays only phasors gives the same current as one that plays samples.
    """
    omega, pieces = 2 * math.pi * hz, []
    for k in range(round(state.duration_s / _OFFSET_STATE_S)):
        middle_s, phasors = (k + 0.5) * _OFFSET_STATE_S, dict(state.phasors)
        for name, phasor in state.phasors.items():
            if name[2] == "I":
                decay = 1 / math.tan(lags[name[0]])
                level = -phasor.imag * math.exp(-decay * omega * middle_s)
                level /= math.cos(omega * _OFFSET_STATE_S / 2)
                phasors[name] += level * complex(-decay, 1) * cmath.rect(1, -omega * middle_s)
        pieces.append(PhasorState(_OFFSET_STATE_S, phasors))
    return pieces


def most_a(test: Test) -> float:
    """The largest current that the bench gives for a few cycles. Nothing is fired to find it."""
    if "most amperes" not in test.memory:
        test.memory["most amperes"] = next((a for a in _RANGES_A if _plays(test, a)), 0)
    if not test.memory["most amperes"]:
        test.skip("the bench cannot give the relay's nominal voltage and a fault current")
    return float(test.memory["most amperes"])


def _plays(test: Test, amperes: float) -> bool:
    if test.bench.setup is None:
        return True
    feeds = {end: Injector(test, end).fault("ABC", amperes, 0.5) for end in test.ends}
    try:
        test.bench.prepare(stimulus_of(test, inject(test, (4, feeds))), fast=False)
    except LimitError:
        return False
    return True
