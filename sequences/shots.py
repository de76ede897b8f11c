"""The shots that the sequences play on the installation's line, and how to read their contacts."""

import math
from collections.abc import Iterable, Mapping
from typing import Any

from hiltest import Case, Shot
from hiltest.bench.steps import Step, step_stimulus
from hiltest.network import first_wave_a
from hiltest.sequence import Test
from hiltest.signals import ENDS, Stimulus

PHASES = "ABC"
CURRENTS = ("IA", "IB", "IC")
OTHER = {"S": "R", "R": "S"}
INPUTS_SOUND = "inputs"
"""For `relies_on`: no step has found an input miswired."""
WAVES_SOUND = "waves"
"""Likewise: none has found an input that passes no waves."""
_BEYOND = 1.12
_SHORTEST_PREFAULT_MS = 200
_SMALLEST_WAVE_A = 0.15


def event(test: Test, values: Mapping[str, Any]) -> Case:
    """The installation's line, cleared of the case file's own events, with these instead.

    The instrument transformers are ideal, since the bench injects behind the real ones.
    """
    cleared: dict[str, Any] = {"name": "", "fault": [], "switching": [], "lightning": []}
    cleared |= dict.fromkeys(("swing", "frequency_ramp", "noise", "type_test"))
    for end in ENDS:
        cleared |= {f"terminal.{end}.{key}": None for key in ("ct", "ccvt", "vt", "breaker_open")}
    cleared["record"] = {"prefault_ms": max(test.case.record.prefault_ms, _SHORTEST_PREFAULT_MS)}
    return test.case.with_values(cleared | dict(values))


def fault(test: Test, kind: str, location_pu: float, end: str = "S", **more: Any) -> Case:
    """A metallic fault at the voltage's peak, `location_pu` along the line from `end`."""
    place = location_pu if end == "S" else 1 - location_pu
    table = {"type": kind, "location_pu": round(place, 6), "resistance_ohm": 0.01}
    return event(test, {"fault": [table | more]})


def behind(test: Test, kind: str, end: str) -> Case:
    """A fault on the next line, behind the relay at `end`."""
    return fault(test, kind, 0.2, place=f"behind-{end}")


def wave_fault(test: Test, kind: str, location_pu: float, **more: Any) -> Case:
    """A fault whose waves must reach both relays; the step is not run on a line that has none."""
    case = fault(test, kind, location_pu, **more)
    for end, wave_a in first_wave_a(case).items():
        if wave_a < _SMALLEST_WAVE_A:
            test.skip(
                f"the case gives end {end} a current wave of only {wave_a:.2f} A; "
                "give that bus its capacitance or its other lines"
            )
    return case


def plain_waves(test: Test, waves: Mapping[str, Mapping[str, float]]) -> Stimulus:
    """Steps on single inputs, by end, on top of the nominal voltage."""
    plate = test.case.nameplate
    voltage_v = test.case.system.voltage_kv * 1e3 / math.sqrt(3) / min(plate.vt_ratio.values())
    steps = [
        Step.parse(f"{end}.{name}={size}")
        for end, sizes in waves.items()
        for name, size in sizes.items()
    ]
    return step_stimulus(steps, plate, voltage_v=voltage_v)


def need_calibration(test: Test) -> None:
    """Uncalibrated, a bench's channels differ by microseconds, which would be blamed on a relay."""
    setup = test.bench.setup
    if setup is not None and test.bench.info.calibration is None:
        test.skip("the bench is not calibrated; run `hiltest calibrate`")
    calibrated = (test.bench.info.calibration or {}).get("input", {})
    for wire in () if setup is None else setup.wires():
        if wire.end in test.ends and wire.fast and wire.label not in calibrated:
            test.skip(f"{wire.label} has no monitor, so its waves are not calibrated")


def fire_waves(test: Test, what: str | Stimulus, inputs: Iterable[str] = CURRENTS) -> Shot:
    """Fire a shot that proves nothing unless the bench puts waves on these inputs."""
    shot = test.fire(what)
    for end, relay in shot.relays.items():
        if missing := [name for name in inputs if name in relay.inputs_without_waves]:
            test.skip(f"the bench puts no waves on {', '.join(missing)} at end {end}")
    return shot


def closed(shot: Shot, end: str, *names: str) -> bool:
    """Whether any of these contacts closed at any time, even before the event arrived."""
    contacts = shot.relays[end].contacts
    return any(name in contacts and contacts[name].edges_us for name in names)


def direction(shot: Shot, end: str, element: str) -> str:
    """What a directional element said first: "forward", "reverse" or "nothing"."""
    said = {
        word: shot.relays[end].contacts[element + word[0].upper()].edges_us
        for word in ("forward", "reverse")
    }
    return min((word for word in said if said[word]), key=said.__getitem__, default="nothing")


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
