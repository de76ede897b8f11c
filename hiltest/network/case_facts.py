"""Facts about a case for plans, reports and the window. None of them is for setting a relay."""

import heapq
import math
from itertools import accumulate
from typing import NamedTuple

import numpy as np

from ..errors import InputError
from .case import Case
from .circuit import Layout, arrivals_s
from .events import Fault, Lightning
from .lines import Stretch, adjacent_stretch
from .schedule import Schedule
from .solver import outcome, solve

# A first wave is measured over a relay's usual window.
_FIRST_WAVE_US = 10
# A stroke that has not flashed over by then does not.
_FLASHOVER_MS = 5
_MOST_RAYS = 48
_SMALLEST_RAY = 0.02


def _fault(case: Case, index: int) -> Fault:
    if not 0 <= index < len(case.fault):
        raise InputError(f"the case has no fault {index}")
    return case.fault[index]


def fault_resistance_ohm(case: Case, index: int = 0) -> float:
    """A fault's resistance, whichever way the case gave it."""
    return Schedule(case).resistance_ohm(_fault(case, index))


def remaining_voltage_pu(case: Case, index: int = 0) -> float:
    """The settled loop voltage at a fault over its pre-fault value, if it struck alone."""
    schedule, fault = Schedule(case), _fault(case, index)
    return schedule.remaining_pu(fault, schedule.resistance_ohm(fault))


def fault_times_s(case: Case) -> dict[str, float]:
    """When each phase of the protected line is first faulted, by a fault or a flashover."""
    times: dict[str, float] = {}
    schedule = Schedule(case)
    if any(stroke.may_flash_over for stroke in case.lightning):
        brief_ms = min(case.record.fault_ms, 1e3 * max(schedule.times_s) + _FLASHOVER_MS)
        for step in outcome(case.with_values({"record.fault_ms": brief_ms})).operations:
            if step.device == "flashover-line":
                times.setdefault(step.phases, step.time_s)
    for event, time_s in zip(case.events, schedule.times_s, strict=True):
        if isinstance(event, Fault) and event.place == "line":
            for phase in event.phases:
                times[phase] = min(time_s, times.get(phase, time_s))
    return times


def first_wave_a(case: Case) -> dict[str, float]:
    """Per end, the largest change of a secondary current within 10 us of the first arrival."""
    schedule = Schedule(case)
    brief_ms = 1 + 1e3 * max(*schedule.arrivals_s(measured=True), *schedule.times_s)
    stimulus = solve(case.with_values({"noise": None, "record.fault_ms": brief_ms}))
    result = {}
    for end, wave in stimulus.ends.items():
        start_us = int(stimulus.arrival_s[end] * 1e6) - 4
        lag_us = round(stimulus.arrival_uncertainty_s * 1e6)
        currents = wave.increment(start_us / 1e6, 1e6, _FIRST_WAVE_US + lag_us + 5)[3:]
        result[end] = float(np.abs(currents - currents[:, :1]).max())
    return result


class Ray(NamedTuple):
    """One leg of a Bewley diagram. Distances are from S, and negative behind it."""

    start_us: float
    start_km: float
    stop_us: float
    stop_km: float
    size: float
    """Its voltage, relative to the wave that the event launched."""


def _layout(case: Case, event: Fault | Lightning) -> tuple[list[float], list[Stretch], int]:
    """The stops along the wave's way in km, the stretch after each, and the event's stop."""
    stretches, start_km = list(case.route), 0.0
    length_km = sum(stretch.length_km for stretch in stretches)
    at_km = event.location_pu * length_km
    if event.place.startswith("behind"):
        end = event.place[-1]
        line = adjacent_stretch(
            Layout.of(case).adjacent_lines(end)[0], case.route, case.system, end
        )
        way = Stretch(line.medium, event.location_pu * line.length_km)
        if end == "S":
            stretches, start_km, at_km = [way, *stretches], -way.length_km, -way.length_km
        else:
            stretches, at_km = [*stretches, way], length_km + way.length_km
    stops = list(accumulate((stretch.length_km for stretch in stretches), initial=start_km))
    if event.place == "parallel":
        return stops, stretches, -1
    k = next((k for k, km in enumerate(stops) if km >= at_km - 1e-9), len(stops) - 1)
    if abs(stops[k] - at_km) > 1e-9:
        stops.insert(k, at_km)
        stretches.insert(k, stretches[k - 1])
    return stops, stretches, k


def reflections(case: Case, until_us: float | None = None) -> list[Ray]:
    """The first event's largest aerial waves, by default for three travel times.

    Times come from the line. Sizes are only a guide to the eye, with nominal bus reflections.
    """
    struck = [e for e in case.events if isinstance(e, Fault | Lightning) and not e.time_ms]
    if not struck:
        return []
    event = struck[0]
    stops, stretches, origin = _layout(case, event)
    if until_us is None:
        until_us = 3 * sum(stretch.travel_s for stretch in case.route) * 1e6
    length_km = sum(stretch.length_km for stretch in case.route)
    # Waves about to leave a stop: time, stop, direction, size.
    queue = [(0.0, origin, way, 1.0) for way in (-1, 1)]
    if event.place == "parallel":
        schedule = Schedule(case)
        port = schedule.ports["parallel", event.location_pu]
        near, far = (1e6 * time_s for time_s in arrivals_s(schedule.circuit, port, measured=True))
        queue = sorted([(near, 0, 1, 0.5), (far, len(stops) - 1, -1, 0.5)])
    fault_ohm = math.inf
    if isinstance(event, Fault):
        fault_ohm = fault_resistance_ohm(case, case.fault.index(event)) + 1e-3
        if len(event.phases) == 1:
            # The healthy phases carry part of the wave past the fault.
            fault_ohm += stretches[0].medium.surge_ohm
    rays: dict[tuple[float, int, int], Ray] = {}
    while queue and len(rays) < _MOST_RAYS:
        start_us, stop, way, size = heapq.heappop(queue)
        reached = stop + way
        if not 0 <= reached < len(stops) or abs(size) < _SMALLEST_RAY or start_us >= until_us:
            continue
        medium = stretches[min(stop, reached)].medium
        stop_us = start_us + abs(stops[reached] - stops[stop]) * medium.s_per_km * 1e6
        key = (round(start_us, 3), stop, way)
        total = size + (rays[key].size if key in rays else 0)
        rays[key] = Ray(start_us, stops[stop], stop_us, stops[reached], total)
        if reached in (0, len(stops) - 1):
            back, on = -0.7, 0.0
        elif min(abs(stops[reached]), abs(stops[reached] - length_km)) < 1e-9:
            back, on = -0.5, 0.5
        else:
            load = 1 / stretches[min(reached, reached + way)].medium.surge_ohm
            load += 1 / fault_ohm if reached == origin else 0
            on = 2 / (1 + load * medium.surge_ohm)
            back = on - 1
        heapq.heappush(queue, (stop_us, reached, -way, size * back))
        heapq.heappush(queue, (stop_us, reached, way, size * on))
    return list(rays.values())
