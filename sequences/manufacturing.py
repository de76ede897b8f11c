"""Manufacturing: each channel's gain, wave pickup and timing, and the contacts' speed and bounce.

Give each unit its --serial. `hiltest production` then reads yield, drift and Cpk from the results.
"""

import math

import numpy as np

from hiltest import Case
from hiltest.sequence import Point, Test, step
from hiltest.signals import INPUTS, Stimulus

from . import locator, scheme_timing, wiring
from .probe import linked_probe_fault, probe
from .shots import (
    INPUTS_SOUND,
    PHASES,
    WAVES_SOUND,
    fault,
    fire_waves,
    need_calibration,
    plain_waves,
)
from .wiring import EACH_INPUT

# The search covers this factor either side of the nominal pickup.
_SPAN = 2.0
_SOUND = (INPUTS_SOUND, WAVES_SOUND, "tw32")


def _nominal(test: Test, name: str) -> float:
    return float(test.parameters["pickup_a" if name[0] == "I" else "pickup_v"])


def _wave(test: Test, name: str, sizes: dict[str, float]) -> Stimulus:
    """A forward wave of a size per end on one input, and a large one on its partner."""
    full = {f"I{name[1]}": test.parameters["wave_a"], f"V{name[1]}": -test.parameters["wave_v"]}
    waves = {end: full | {name: math.copysign(size, full[name])} for end, size in sizes.items()}
    return plain_waves(test, waves)


def largest_waves(test: Test) -> dict[str, Stimulus]:
    """The top of each search."""
    need_calibration(test)
    return {
        name: _wave(test, name, dict.fromkeys(test.ends, _SPAN * _nominal(test, name)))
        for name in INPUTS
    }


@step(
    measures={"current.{end}.{IA,IB,IC}": "A", "voltage.{end}.{VA,VB,VC}": "V"},
    shots=largest_waves,
    contacts=["TW32F"],
    relies_on=_SOUND,
)
def wave_pickup(test: Test) -> None:
    """The smallest wave on each input that operates TW32, by halving a bracket."""
    for name in INPUTS:
        nominal = _nominal(test, name)
        bounds = {end: [nominal / _SPAN, nominal * _SPAN] for end in test.ends}
        seen: dict[str, set[bool]] = {end: set() for end in test.ends}
        for _ in range(test.parameters["search_shots"]):
            sizes = {end: math.sqrt(low * high) for end, (low, high) in bounds.items()}
            shot = fire_waves(test, _wave(test, name, sizes), (f"I{name[1]}", f"V{name[1]}"))
            for end, size in sizes.items():
                operates = shot.relays[end].contacts["TW32F"].operated
                bounds[end][operates] = size
                seen[end].add(operates)
        for end, (low, high) in bounds.items():
            doubt = math.hypot(
                (high - low) / 2, high * test.parameters["bench_amplitude_pct"] / 100
            )
            kind = "current" if name[0] == "I" else "voltage"
            state = "Wrong gain in" if True in seen[end] else "Dead or weak"
            cause = f"{state} wave channel {name} at end {end}"
            # If every shot went one way, the pickup may lie anywhere beyond the search.
            pickup = (low + high) / 2 if len(seen[end]) == 2 else None
            test.measure(
                f"{kind}.{end}.{name}",
                pickup,
                doubt,
                cause=cause,
                point=Point(subject=f"Smallest wave on {name}", end=end),
            )


@step(
    measures={"operate.{end}.{A,B,C}": "µs"},
    shots=wiring.forward_waves,
    contacts=["TW32F"],
    relies_on=_SOUND,
)
def wave_timing(test: Test) -> None:
    """TW32 operates promptly for a wave on each phase."""
    for phase in PHASES:
        shot = fire_waves(test, phase, (f"I{phase}", f"V{phase}"))
        for end, relay in shot.relays.items():
            contact = relay.contacts["TW32F"]
            cause = f"Slow TW32 element or contact at end {end}"
            time_us, doubt_us = contact.operate_us, contact.uncertainty_us
            test.measure(
                f"operate.{end}.{phase}",
                time_us,
                doubt_us,
                cause=cause,
                point=Point(subject=f"TW32's time, phase {phase}", end=end),
            )


@step(
    measures={f"skew.{EACH_INPUT}": "µs"}, shots=linked_probe_fault, optional=True, relies_on=_SOUND
)
def channel_skew(test: Test) -> None:
    """The six inputs time one wave alike."""
    for end, witness in probe(test).items():
        if not witness.wideband or witness.shot.relays[end].inputs_without_waves:
            test.skip(f"it needs a wave on every input at end {end}, and a megahertz record")
        lags_us = []
        for recorded, injected in zip(*witness.waves, strict=True):
            # A copy that is d late is, to first order, the original less d times its slope.
            terms = np.stack([injected, -np.gradient(injected)], axis=1)
            gain, shift = np.linalg.lstsq(terms, recorded, rcond=None)[0]
            lags_us.append(shift / gain)
        for name, lag_us in zip(INPUTS, lags_us - np.median(lags_us), strict=True):
            cause = f"Faulty filter or converter in wave channel {name} at end {end}"
            test.measure(
                f"skew.{end}.{name}",
                lag_us,
                test.parameters["wave_timing_us"],
                cause=cause,
                point=witness.point(f"Input {name}, delay"),
            )


def close_faults(test: Test) -> dict[str, Case]:
    """Near enough for a relay to trip without the other."""
    return {end: fault(test, "ABC", 0.2, end) for end in test.ends}


@step(
    measures={"bounces.{end}": "", "bounce-time.{end}": "µs"},
    shots=close_faults,
    contacts=["TRIP"],
    relies_on=[INPUTS_SOUND, "contact-speed"],
)
def contact_bounce(test: Test) -> None:
    """The trip contacts close cleanly."""
    for end in test.ends:
        relay = test.fire(end).relays[end]
        assert relay.tripped, f"No trip at end {end} for a close fault"
        trips = {name: one for name, one in relay.contacts.items() if name.startswith("TRIP")}
        name = max(trips, key=lambda name: trips[name].bounce_us)
        cause = f"Bouncing {name} contact at end {end}"
        test.measure(
            f"bounces.{end}",
            max(one.bounces for one in trips.values()),
            cause=cause,
            point=Point(subject="Bounces of the trip contacts", end=end),
        )
        test.measure(
            f"bounce-time.{end}",
            trips[name].bounce_us,
            cause=cause,
            point=Point(subject="Their bouncing time", end=end),
        )


STEPS = [
    wiring.inputs,
    wiring.wave_inputs,
    wiring.wave_polarity,
    wave_pickup,
    wave_timing,
    channel_skew,
    locator.fault_locator,
    scheme_timing.contact_speed,
    contact_bounce,
]
