"""What each amplifier must deliver for one stimulus, for someone who has yet to buy them."""

import math
from collections import defaultdict
from dataclasses import dataclass

from ..plugins import load_plugin
from ..signals import Stimulus
from .calibration.file import Calibration
from .instruments import SampledSource, SourceLimits, StateSource
from .plan.limits import duties, fast_drive, relay_peaks, slow_drive
from .plan.planner import Abilities, split
from .setup import Setup

_ANY_SOURCE = SourceLimits(math.inf, math.inf, 10**9)


@dataclass(frozen=True)
class Demand:
    """The most that any input of one kind asks, beside the bench file's rating."""

    path: str
    """`current` or `voltage`."""
    key: str
    """The bench file's key for that rating."""
    what: str
    peak: float
    unit: str
    input: str
    rating: float | None


def demands(stimulus: Stimulus, setup: Setup, calibration: Calibration | None) -> list[Demand]:
    """No instrument is needed. With no calibration, the paths are as the bench file states."""
    programs = split(stimulus, setup, _unlimited(setup), calibration, True)
    at_relay = {end: relay_peaks(expected) for end, expected in programs.expected.items()}
    found = defaultdict(list)
    for wire, duty in duties(programs, list(setup.wires())).items():
        drive, slew = fast_drive(programs, wire)
        unit, kind = wire.unit, "current" if wire.unit == "A" else "voltage"
        rows = [("limit", "Relay input", at_relay[wire.end][wire.row], unit)]
        if wire.slow:
            rows.append(("slow_limit", "Slow source", slow_drive(programs, wire), unit))
            rows.append(("slow_limit_v", "Slow source, across it", duty.slow_v, "V"))
        if wire.fast:
            rows += [
                ("fast_limit", "Fast amplifier, drive", drive, unit),
                ("fast_slew_per_us", "Fast amplifier, slew", slew, f"{unit}/µs"),
                ("fast_limit_v", "Fast amplifier, across it", duty.fast_v, "V"),
                ("fast_limit_a", "Fast amplifier, given or sunk", duty.fast_a, "A"),
            ]
        for key, what, peak, in_unit in rows:
            if peak is not None:
                rounded, rating = float(f"{peak:.3g}"), getattr(wire.path, key)
                found[kind, key].append(
                    Demand(kind, key, what, rounded, in_unit, wire.label, rating)
                )
    return [max(alike, key=lambda demand: demand.peak) for alike in found.values()]


def _unlimited(setup: Setup) -> Abilities:
    """Instruments of the bench file's kinds that can do anything."""
    kinds = [load_plugin("drivers", setup.instrument[name].driver) for name in setup.named("slow")]
    states = next((kind for kind in kinds if issubclass(kind, StateSource)), None)
    return Abilities(
        sampled=_ANY_SOURCE if any(issubclass(kind, SampledSource) for kind in kinds) else None,
        state_peaks={} if states else None,
        state_step_s=states.step_s if states else 0.0,
        generators=dict.fromkeys(setup.named("fast"), _ANY_SOURCE),
        monitor_rate_hz=None,
        contact_rate_hz=setup.timing.contact_rate_hz,
        waves_alone=not kinds,
    )
