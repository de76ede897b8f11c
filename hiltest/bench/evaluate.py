"""From a capture to a shot's results. Pure, like the plan."""

import math
from collections.abc import Mapping
from functools import partial

import numpy as np

from ..signals import Stimulus, Trace, Waveform
from .arrival import time_arrival
from .budget import TRIGGER_SKEW_US, Clocks, arrival_sigma_us
from .calibration import Calibration, is_calibrated
from .delivery import check_alignment, check_waveforms
from .plan_fast import Window, inputs_without_waves
from .programs import Expected, Programs
from .result import BenchInfo, RelayResult, Shot
from .rig import Capture
from .setup import Port, Setup
from .timing import even, relay_result, scheme_us

OVERVIEW_HZ = 10e3
DETAIL_HZ = 1e6


def evaluate(
    stimulus: Stimulus,
    programs: Programs,
    capture: Capture,
    setup: Setup,
    calibration: Calibration | None,
    info: BenchInfo,
    source_doubt_s: float = 0.0,
) -> Shot:
    """Check the injection, then time the contacts. A bad injection raises `BenchFault`."""
    clocks = Clocks.of(setup, calibration)
    doubt_s = math.hypot(stimulus.arrival_uncertainty_s, source_doubt_s)
    wires = {end: [w for w in setup.wires() if w.end == end] for end in stimulus.ends}
    watched = {end: [w for w in wires[end] if w.monitor] for end in stimulus.ends}
    calibrated = all(is_calibrated(w, calibration) for end in watched for w in watched[end])
    captured, arrivals = {}, {}
    for end, expected in programs.expected.items():
        if watched[end] and programs.monitor:
            scale = 1 + clocks.monitor_error_ppm * 1e-6
            rows = [
                capture.volts[w.monitor.channel] * w.path.monitor_gain
                for w in watched[end]
                if w.monitor and w.path.monitor_gain
            ]
            captured[end] = Trace(
                programs.trigger_s + programs.monitor.delay_s / scale,
                capture.monitor_rate_hz * scale,
                np.array(rows),
                tuple(wire.row for wire in watched[end]),
            )
        arrivals[end] = time_arrival(
            expected.total,
            stimulus.arrival_s[end],
            doubt_s,
            watched[end],
            captured.get(end),
            calibrated,
            setup.limits,
        )
    timed = [(a.late_s, a.noise_s) for a in arrivals.values() if a and a.late_s is not None]
    late_s = float(np.mean([late_s for late_s, _ in timed])) if timed else 0.0
    alignment_s = timed[1][0] - timed[0][0] if len(timed) == 2 else None
    relays: dict[str, RelayResult] = {}
    for end, expected in programs.expected.items():
        errors = {}
        if end in captured:
            errors = check_waveforms(
                watched[end], expected, captured[end], late_s, setup.limits, calibration
            )
        arrival = arrivals[end]
        arrival_s = arrival.time_s if arrival else expected.arrival_s
        monitored = arrival is not None and arrival.late_s is not None
        sigma_us = arrival_sigma_us(arrival, expected, wires[end], calibration, doubt_s)
        result = relay_result(
            _edges_s(end, programs, capture, setup, clocks),
            arrival_s,
            "monitor" if monitored else "programmed",
            partial(_budget_us, programs, capture, setup, clocks, monitored, arrival_s, sigma_us),
            setup.timing,
        )
        extra = {
            "delivery_error_pct": errors,
            "inputs_without_waves": inputs_without_waves(expected),
        }
        relays[end] = result.model_copy(update=extra)
    if alignment_s is not None and calibrated:
        check_alignment(alignment_s, math.hypot(timed[0][1], timed[1][1]), setup.limits)
    window = Window.around(stimulus, setup.timing.window_ms / 1e3)
    return Shot(
        simulated=info.simulated,
        relays=relays,
        scheme_us=scheme_us(relays),
        alignment_error_ns=None if alignment_s is None else round(alignment_s * 1e9, 1),
        stimulus=dict(stimulus.description),
        fast=programs.fast is not None,
        bench=info,
        warnings=(*stimulus.warnings, *programs.warnings, *_closed_early(relays, capture, setup)),
        waveforms={
            end: _waveforms(stimulus, expected, captured.get(end), window)
            for end, expected in programs.expected.items()
        },
    )


def overview(wave: Waveform, onset_s: float) -> Trace:
    """The whole event at a low rate, from two cycles before it."""
    start_s = math.ceil(max(wave.start_s, min(onset_s, 0) - 2 / wave.frequency_hz) * OVERVIEW_HZ)
    return wave.excerpt(start_s / OVERVIEW_HZ, wave.stop_s, OVERVIEW_HZ)


def _waveforms(
    stimulus: Stimulus, expected: Expected, captured: Trace | None, window: Window
) -> dict[str, Trace]:
    span = (window.start_s, window.stop_s)
    total = expected.total
    traces = {
        "overview": overview(total, stimulus.onset_s),
        "planned": total.excerpt(*span, DETAIL_HZ),
        "slow": expected.slow.excerpt(*span, 50e3),
    }
    if fast := expected.fast:
        stride = round(fast.rate_hz / DETAIL_HZ)
        values = fast.values[:, : traces["planned"].values.shape[1] * stride : stride]
        traces["fast"] = Trace(fast.start_s, DETAIL_HZ, values.copy(), fast.rows)
    if captured:
        traces["captured"] = captured
    return traces


def _edges_s(
    end: str, programs: Programs, capture: Capture, setup: Setup, clocks: Clocks
) -> dict[str, list[float]]:
    """A change lies midway between the sample that shows it and the one before."""
    rate_hz = capture.contact_rate_hz * (1 + clocks.contact_error_ppm * 1e-6)
    origin_s = programs.trigger_s - setup.timing.contact_delay_us / 1e6
    return {
        name: [origin_s + (k - 0.5) / rate_hz for k in capture.changes[Port.of(text).channel]]
        for name, text in _contacts(setup, end).items()
    }


def _contacts(setup: Setup, end: str) -> Mapping[str, str]:
    return next(relay.contact for key, relay in setup.relay.items() if key == end)


def _budget_us(
    programs: Programs,
    capture: Capture,
    setup: Setup,
    clocks: Clocks,
    monitored: bool,
    arrival_s: float,
    arrival_us: float,
    closing_s: float,
) -> dict[str, float]:
    since_edge_s = (arrival_s - programs.trigger_s, closing_s - programs.trigger_s)
    return {
        "arrival": arrival_us,
        "contact_sampling": even(0.5e6 / capture.contact_rate_hz),
        "contact_delay": even(setup.timing.contact_delay_tolerance_us),
        "trigger_skew": even(TRIGGER_SKEW_US),
        "clock": clocks.sigma_us(*since_edge_s, monitored),
    }


def _closed_early(relays: Mapping[str, RelayResult], capture: Capture, setup: Setup) -> list[str]:
    messages = []
    for end, relay in relays.items():
        for name, text in _contacts(setup, end).items():
            if relay.contacts[name].misoperation:
                stuck = capture.changes[Port.of(text).channel][0] == 0
                cause = "it is stuck, or operated on the pre-fault" if stuck else "a misoperation"
                messages.append(f"{end} {name} ({text}) closed before the arrival: {cause}")
    return messages
