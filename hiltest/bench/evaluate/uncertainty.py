"""The uncertainty budget of an operating time on instruments; docs/precision.md explains it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass

from ..calibration.file import Calibration, is_calibrated, monitor_response
from ..plan.programs import Expected
from ..setup import Setup, Wire
from .arrival import Arrival
from .operating_times import even

TRIGGER_SKEW_US = 0.05
DRIFT_PPM = 2.0
# With no front to time, the programmed instant stands in for a half-height within this.
DEFINITION_US = 0.5
UNCALIBRATED_FAST_US = 6.0
UNCALIBRATED_SLOW_US = 300.0


@dataclass(frozen=True)
class Clocks:
    """The recorders' clocks: the known error of each, and the bound on what remains."""

    monitor_error_ppm: float
    contact_error_ppm: float
    monitor_ppm: float
    contact_ppm: float
    shared: bool

    @classmethod
    def of(cls, setup: Setup, calibration: Calibration | None) -> "Clocks":
        """Calibration ties the monitor's clock to the generators' reference, if that is better."""
        contact = setup.instrument[setup.named("contact")[0]]
        monitor = setup.instrument[name] if (name := setup.only("monitor")) else contact
        shared = contact is monitor or (
            contact.timebase is not None and contact.timebase == monitor.timebase
        )
        error_ppm, bound_ppm, generators = 0.0, monitor.clock_ppm, setup.named("fast")
        if name and calibration and calibration.monitor_clock_ppm is not None and generators:
            error_ppm = calibration.monitor_clock_ppm
            bound_ppm = setup.instrument[generators[0]].clock_ppm + DRIFT_PPM
        if shared:
            return cls(error_ppm, error_ppm, bound_ppm, bound_ppm, True)
        return cls(error_ppm, 0.0, bound_ppm, contact.clock_ppm, False)

    def sigma_us(self, arrival_s: float, closing_s: float, monitored: bool) -> float:
        """For two instants that count from the trigger edge."""
        if monitored and self.shared:
            return even(self.contact_ppm * (closing_s - arrival_s))
        return even(math.hypot(self.contact_ppm * closing_s, self.monitor_ppm * arrival_s))


def arrival_sigma_us(
    arrival: Arrival | None,
    expected: Expected,
    wires: Sequence[Wire],
    calibration: Calibration | None,
    doubt_s: float,
) -> float:
    """From the monitor's front, or else from how well the programmed instant is known."""
    shape_s = arrival.planned.sigma_s if arrival else 0.0
    if arrival and arrival.late_s is not None:
        return 1e6 * math.hypot(shape_s, arrival.noise_s, even(arrival.spread_s))
    bounds_us = [0.0]
    # The currents define the arrival; the voltages stand in only on a bench without currents.
    for wire in [wire for wire in wires if wire.unit == "A"] or wires:
        known = is_calibrated(wire, calibration)
        if expected.fast and wire.fast:
            bounds_us.append(DEFINITION_US if known else UNCALIBRATED_FAST_US)
        elif wire.slow and not expected.fast:
            bounds_us.append(wire.path.slow_rise_us + (0 if known else UNCALIBRATED_SLOW_US))
        elif wire.slow:
            bounds_us.append(wire.path.slow_rise_us + UNCALIBRATED_SLOW_US)
    return math.hypot(even(max(bounds_us)), 1e6 * doubt_s / 2, 1e6 * shape_s)


def monitor_sigma_us(
    wires: Sequence[Wire], calibration: Calibration | None, monitored: bool
) -> float:
    """From the monitors' delay, which enters through the capture or through the calibration."""
    used = [w for w in wires if (monitored and w.monitor) or is_calibrated(w, calibration)]
    return even(max((monitor_response(w, calibration).doubt_us for w in used), default=0.0))
