"""Immunity: switching events and the type-test shapes, with no trip allowed.

The shapes are played at bench level, as a test of security. It is no test of EMC compliance.
"""

from collections.abc import Callable, Mapping
from functools import partial, wraps
from typing import Any

from hiltest import Case
from hiltest.sequence import Step, Test, step
from hiltest.signals import ENDS

from .shots import CURRENTS, closed, event, fault, fire_waves

Events = Callable[[Test], Mapping[str, Mapping[str, Any]]]
TRIPS = ("TRIP", "TRIPA", "TRIPB", "TRIPC")


def close_faults(test: Test) -> dict[str, Case]:
    """One for each relay."""
    return {end: fault(test, "AG", 0.2, end) for end in test.ends}


def _must_trip(test: Test) -> None:
    for end in test.ends:
        tripped = test.fire(end).relays[end].tripped
        test.measure(f"trips.{end}", tripped, cause=f"The relay at end {end} is out of service")


def no_trip(events: Events, optional: bool = False) -> Step:
    """Make a step of a function that names events, each as changes to the case."""

    def shots(test: Test) -> dict[str, Case]:
        return {name: event(test, values) for name, values in events(test).items()}

    @step(measures={"trips.{end}": ""}, shots=shots, contacts=["TRIP"], optional=optional)
    @wraps(events)
    def play(test: Test) -> None:
        fired = {name: fire_waves(test, name, CURRENTS) for name in test.planned}
        for end in test.ends:
            bad = [name for name, shot in fired.items() if closed(shot, end, *TRIPS)]
            cause = f"The relay at end {end} tripped for {' and for '.join(bad)}"
            test.measure(f"trips.{end}", len(bad), cause=cause)
        test.note(f"Played: {'; '.join(fired)}.")

    return play


@step(measures={"trips.{end}": ""}, shots=close_faults, contacts=["TRIP"], critical=True)
def alive_before(test: Test) -> None:
    """Each relay trips for a fault, since a dead one would pass all the rest."""
    _must_trip(test)


def _plant(test: Test, kind: str) -> dict[str, dict[str, Any]]:
    """The case's own reactor or capacitor bank at each end, or else a typical one."""
    mvar = test.parameters["plant_mvar"] or test.case.system.voltage_kv**2 / 2500
    events = {}
    for end in ENDS:
        own = getattr(test.case.terminal[end], kind)
        added = {} if own else {f"terminal.{end}.{kind}": {"mvar": mvar}}
        for action in ("close", "open"):
            switching = [{"device": f"{kind}-{end}", "action": action}]
            events[f"{action} {kind}-{end}"] = added | {"switching": switching}
    return events


@no_trip
def reactor(test: Test) -> dict[str, dict[str, Any]]:
    """No trip when a line reactor is switched in or out."""
    return _plant(test, "reactor")


@no_trip
def capacitor(test: Test) -> dict[str, dict[str, Any]]:
    """No trip when a capacitor bank is switched in or out, or a series capacitor bypassed."""
    bypass = {"bypass": {"switching": [{"device": "bypass", "action": "close"}]}}
    return _plant(test, "capacitor") | (bypass if test.case.series_capacitor else {})


@no_trip
def breaker(test: Test) -> dict[str, dict[str, Any]]:
    """No trip when the line is energised, or one pole or all three open under load."""
    energise = {"switching": [{"device": "breaker-S", "action": "close"}]}
    return {
        "energising from S": energise | {"terminal.R.breaker_open": True},
        "one pole opening": {
            "switching": [{"device": "breaker-S", "action": "open", "phases": "A"}]
        },
        "three poles opening": {"switching": [{"device": "breaker-R", "action": "open"}]},
    }


@no_trip
def lightning(test: Test) -> dict[str, dict[str, Any]]:
    """No trip for a stroke to the line that causes no flashover."""
    # The stroke adds about twice the peak voltage, which the line withstands.
    peak_ka = 3 * test.case.system.voltage_kv / (test.case.nameplate.surge_ohm or 300)
    return {
        f"a stroke of {ka:+.1f} kA": {"lightning": [{"location_pu": 0.4, "peak_ka": ka}]}
        for ka in (-peak_ka, peak_ka)
    }


def _shape(test: Test, shape: str) -> dict[str, dict[str, Any]]:
    sizes = {"IA": test.parameters["shape_a"], "VA": test.parameters["shape_v"]}
    return {
        f"a {shape} of {size:g} {'A' if name == 'IA' else 'V'} on {name}": {
            "type_test": {"shape": shape, "input": name, "end": "both", "amplitude": size}
        }
        for name, size in sizes.items()
    }


@no_trip
def surge(test: Test) -> dict[str, dict[str, Any]]:
    """No trip for a 1.2/50 µs surge on a current or a voltage input."""
    return _shape(test, "surge")


# These two are too fast for instruments; the model bench plays them.
@partial(no_trip, optional=True)
def damped_oscillatory(test: Test) -> dict[str, dict[str, Any]]:
    """No trip for a 1 MHz damped oscillation."""
    return _shape(test, "damped-oscillatory")


@partial(no_trip, optional=True)
def fast_transient(test: Test) -> dict[str, dict[str, Any]]:
    """No trip for a burst of 5/50 ns pulses."""
    return _shape(test, "fast-transient")


@step(measures={"trips.{end}": ""}, shots=close_faults, contacts=["TRIP"])
def alive_after(test: Test) -> None:
    """Each relay still trips for a fault."""
    _must_trip(test)
