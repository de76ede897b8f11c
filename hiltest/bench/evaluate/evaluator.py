"""From a capture to a shot's results. Pure, like the plan."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from ...signals import Stimulus, Trace
from ..calibration.file import Calibration, monitor_response
from ..plan.fast import Window, inputs_without_waves
from ..plan.programs import Programs
from ..result import BenchInfo, RelayResult, Shot
from ..rig import Capture
from ..setup import POLE_TRIPS, Port, Setup
from .arrival import Arrival, time_arrival
from .delivery import check_alignment, check_waveforms
from .expected import drooped, reference_for
from .operating_times import any_closed, even, relay_result, scheme_us
from .uncertainty import TRIGGER_SKEW_US, Clocks, arrival_sigma_us, monitor_sigma_us


class Evaluator:
    """Turns captures of one planned shot into results.

    What needs no capture is worked out here, which a campaign does while the last shot plays.
    """

    def __init__(
        self,
        stimulus: Stimulus,
        programs: Programs,
        setup: Setup,
        calibration: Calibration | None,
        info: BenchInfo,
        source_doubt_s: float,
    ) -> None:
        self._stimulus, self._programs, self._setup = stimulus, programs, setup
        self._calibration, self._info = calibration, info
        self._clocks = Clocks.of(setup, calibration)
        self._doubt_s = math.hypot(stimulus.arrival_uncertainty_s, source_doubt_s)
        wires = list(setup.wires())
        self._wires = {end: [w for w in wires if w.end == end] for end in stimulus.ends}
        self._watched = {end: [w for w in self._wires[end] if w.monitor] for end in stimulus.ends}
        self._contacts: dict[str, dict[str, str]] = {e: r.contact for e, r in setup.relay.items()}
        # A calibration that lacks a monitored input has been refused by now.
        self._calibrated = calibration is not None
        window = Window.around(stimulus, setup.timing.window_ms / 1e3)
        monitor = programs.monitor
        grid = (*self._true_grid(monitor.rate_hz), monitor.count) if monitor else None
        self._references = {
            end: reference_for(stimulus, end, expected, window, grid, self._doubt_s)
            for end, expected in programs.expected.items()
        }
        self._monitors = {wire.label: monitor_response(wire, calibration) for wire in wires}
        self._drooped = {
            wire.label: drooped(self._references[end].wave, wire.row, corner_hz, grid)
            for end in self._references
            for wire in self._watched[end]
            if grid and (corner_hz := self._monitors[wire.label].corner_hz)
        }

    def __call__(self, capture: Capture) -> Shot:
        """Check the injection, then time the contacts. A bad injection raises `BenchFault`."""
        limits, references, watched = self._setup.limits, self._references, self._watched
        captured = {end: self._captured(end, capture) for end in references if watched[end]}
        calibrated, counts_v = self._calibrated, capture.resolution_v
        arrivals = {
            end: time_arrival(
                reference, watched[end], captured.get(end), calibrated, limits, counts_v
            )
            for end, reference in references.items()
        }
        timed = {
            e: (a.late_s, a.noise_s) for e, a in arrivals.items() if a and a.late_s is not None
        }
        alignment_s = timed["R"][0] - timed["S"][0] if len(timed) == 2 else None
        # First, or one late relay would shift the comparison and have the other blamed.
        if alignment_s is not None and self._calibrated:
            check_alignment(timed, limits)
        late_s = float(np.mean([late_s for late_s, _ in timed.values()])) if timed else 0.0
        hums = {label: monitor.hum for label, monitor in self._monitors.items()}
        errors = {
            end: check_waveforms(
                watched[end], references[end], trace, late_s, limits, calibrated, hums, counts_v
            )
            for end, trace in captured.items()
        }
        relays = {
            end: self._relay(end, arrival, capture, errors.get(end, {}))
            for end, arrival in arrivals.items()
        }
        early = self._closed_early(relays, capture)
        return Shot(
            simulated=self._info.simulated,
            relays=relays,
            scheme_us=scheme_us(relays),
            alignment_error_ns=None if alignment_s is None else round(alignment_s * 1e9, 1),
            stimulus=dict(self._stimulus.description),
            fast=self._programs.fast is not None,
            bench=self._info,
            warnings=(*self._stimulus.warnings, *self._programs.warnings, *early),
            waveforms={
                end: reference.waveforms | ({"captured": captured[end]} if watched[end] else {})
                for end, reference in references.items()
            },
        )

    def _true_grid(self, rate_hz: float) -> tuple[float, float]:
        """When the monitors start and how fast they sample, with their clock corrected."""
        assert self._programs.monitor
        scale = 1 + self._clocks.monitor_error_ppm * 1e-6
        return self._programs.trigger_s + self._programs.monitor.delay_s / scale, rate_hz * scale

    def _captured(self, end: str, capture: Capture) -> Trace:
        """The terminals, as far as the monitors' known faults can be undone."""
        wires = self._watched[end]
        start_s, rate_hz = self._true_grid(capture.monitor_rate_hz)
        values = np.array(
            [self._monitors[w.label].restored(capture.terminal(w), rate_hz) for w in wires]
        )
        trace = Trace(start_s, rate_hz, values, tuple(w.row for w in wires))
        for row, wire in zip(values, wires, strict=True):
            if lost := self._drooped.get(wire.label):
                # As a rule the monitors sampled just where they were asked to.
                same = (lost.rate_hz, lost.values.shape[1]) == (rate_hz, len(row))
                row += (
                    lost.values[0] if same else np.interp(trace.time_s, lost.time_s, lost.values[0])
                )
        return trace

    def _relay(
        self, end: str, arrival: Arrival | None, capture: Capture, errors: dict[str, float]
    ) -> RelayResult:
        expected, timing = self._programs.expected[end], self._setup.timing
        arrival_s = arrival.time_s if arrival else expected.arrival_s
        monitored = arrival is not None and arrival.late_s is not None
        edge_s = self._programs.trigger_s
        fixed_us = {
            "arrival": arrival_sigma_us(
                arrival, expected, self._wires[end], self._calibration, self._doubt_s
            ),
            "monitor": monitor_sigma_us(self._wires[end], self._calibration, monitored),
            "contact_sampling": even(0.5e6 / capture.contact_rate_hz),
            "contact_delay": even(timing.contact_delay_tolerance_us),
            "trigger_skew": even(TRIGGER_SKEW_US),
            **{name: even(1e6 * half_s) for name, half_s in capture.contact_tolerances_s.items()},
        }
        clock_us = partial(self._clocks.sigma_us, arrival_s - edge_s, monitored=monitored)
        # A change lies midway between the sample that shows it and the one before.
        rate_hz = capture.contact_rate_hz * (1 + self._clocks.contact_error_ppm * 1e-6)
        origin_s = edge_s - timing.contact_delay_us / 1e6 - capture.contact_delay_s - 0.5 / rate_hz
        edges_s = {
            name: [origin_s + k / rate_hz for k in capture.changes[Port.of(text).channel]]
            for name, text in self._contacts[end].items()
        }
        if "TRIP" not in edges_s:
            edges_s = {"TRIP": any_closed([edges_s[pole] for pole in POLE_TRIPS]), **edges_s}
        result = relay_result(
            edges_s,
            arrival_s,
            "monitor" if monitored else "programmed",
            lambda closing_s: fixed_us | {"clock": clock_us(closing_s - edge_s)},
            timing,
        )
        waveless = inputs_without_waves(expected)
        return result.model_copy(
            update={"delivery_error_pct": errors, "inputs_without_waves": waveless}
        )

    def _closed_early(self, relays: Mapping[str, RelayResult], capture: Capture) -> list[str]:
        messages = []
        for end, relay in relays.items():
            for name, text in self._contacts[end].items():
                if relay.contacts[name].misoperation:
                    stuck = capture.changes[Port.of(text).channel][0] == 0
                    cause = ": it is stuck, or operated on the pre-fault" if stuck else ""
                    messages.append(f"{end} {name} ({text}) closed before the arrival{cause}")
        return messages
