"""Measuring each path's delay, gain and response through the monitor inputs alone.

The slow and the fast sources each play a known probe while the other is silent, and the
path model is fitted to the spectrum of the capture.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from datetime import UTC, datetime

import numpy as np
from scipy import fft, optimize

from ...errors import BenchFault, InputError
from ...signals import Array, ComplexArray
from ..instruments import Identity, State
from ..plan.limits import MONITOR_RANGE_V, check_sources
from ..plan.planner import Abilities
from ..plan.programs import FastProgram, Grid, Programs, SampledProgram, SlowProgram, StateProgram
from ..plan.signal_tools import ramp
from ..plan.states import MODEL_RATE_HZ, held_sinusoids
from ..rig import Capture
from ..setup import Setup, Wire
from .file import Calibration, InputCalibration, plausible_gain, wiring_of
from .response import Response, nominal_fast, nominal_slow

LEVEL = 0.15
LEAD_S = 5e-3
# The fast probe plays twice; how far the second has slipped gives the monitor's clock error.
FAST_SLOT_S = 10e-3
FAST_PROBE = (0.3e-3, 6e-3, 900e3, 200.0)
SLOW_SLOT_S = 50e-3
SLOW_PROBE = (2e-3, 35e-3, 6e3, 30.0)
SLOW_MONITOR_HZ = 200e3
# A test set can only jump between sinusoids: (start in s, phasor at 60 Hz).
JUMPS = {2e-3: 1j, 6.1e-3: -1j, 11.3e-3: 1.0, 19.7e-3: -1.0, 28.1e-3: 0j}
BINS = 200
MAX_MISFIT_PCT = 5.0


def measure_paths(
    setup: Setup,
    can: Abilities,
    identities: Mapping[str, Identity],
    run: Callable[[Programs], Capture],
) -> Calibration:
    """Two runs of the bench. A path that is dead, reversed or unlike the model is a fault."""
    wires = [wire for wire in setup.wires() if wire.monitor and wire.driven]
    if can.sampled is None and can.state_peaks is None:
        raise InputError("an external source cannot be calibrated; state its timing in its table")
    if not wires or can.monitor_rate_hz is None:
        raise InputError("calibration needs monitor inputs, and the bench file wires none")
    rate_hz = min(setup.timing.monitor_rate_hz, can.monitor_rate_hz)
    fast_wires = [wire for wire in wires if wire.fast]
    if fast_wires and rate_hz < 2e6:
        raise InputError("calibrating the fast paths needs monitors that sample at 2 MS/s or more")

    def checked(programs: Programs) -> Capture:
        check_sources(programs, wires, can.sampled, can.state_peaks, can.generators)
        return run(programs)

    fast, clock_ppm = _fast_paths(setup, can, fast_wires, rate_hz, checked)
    slow = _slow_paths(setup, can, wires, min(rate_hz, SLOW_MONITOR_HZ), clock_ppm or 0.0, checked)
    used = {port.instrument for role, port in setup.ports() if role != "contact"}
    return Calibration(
        date=datetime.now(UTC).replace(microsecond=0),
        instruments={name: identity for name, identity in identities.items() if name in used},
        monitor_clock_ppm=clock_ppm,
        timebases={
            name: setup.instrument[name].timebase or ""
            for name in setup.named("monitor") + setup.named("fast")
        },
        input={
            w.label: InputCalibration(
                wiring=wiring_of(w), slow=slow.get(w.label), fast=fast.get(w.label)
            )
            for w in wires
        },
    )


def _fast_paths(
    setup: Setup,
    can: Abilities,
    wires: Sequence[Wire],
    monitor_hz: float,
    run: Callable[[Programs], Capture],
) -> tuple[dict[str, Response], float | None]:
    if not wires:
        return {}, None
    rate_hz = min(setup.timing.fast_rate_hz, *(g.max_rate_hz for g in can.generators.values()))
    rate_hz = min(rate_hz, *(g.max_points / (2 * FAST_SLOT_S) for g in can.generators.values()))
    rate_hz = math.floor(rate_hz / 1e6) * 1e6
    probe = np.tile(_chirp(np.arange(round(FAST_SLOT_S * rate_hz)) / rate_hz, *FAST_PROBE), 2)
    levels = {w.label: _level(w, w.path.fast_limit) / nominal_fast(w).gain for w in wires}
    count = round(FAST_SLOT_S * monitor_hz)
    capture = run(
        Programs(
            _slow_probe(setup, can, {}),
            FastProgram(rate_hz, 0.0, {w.fast: probe * levels[w.label] for w in wires if w.fast}),
            Grid(0.0, monitor_hz, 2 * count),
        )
    )
    monitor_hz = capture.monitor_rate_hz
    frequency_hz = fft.rfftfreq(count, 1 / monitor_hz)
    spectra = {w.label: fft.rfft(capture.terminal(w).reshape(2, count)) for w in wires}
    slip = sum(second * first.conj() / levels[k] ** 2 for k, (first, second) in spectra.items())
    apart_s = count / monitor_hz + _lag_s(np.asarray(slip), frequency_hz, 20e3)
    scale = apart_s / FAST_SLOT_S
    sent = fft.rfft(_chirp(np.arange(count) / (monitor_hz * scale), *FAST_PROBE))
    band = (frequency_hz >= 100) & (frequency_hz <= 800e3)
    responses = {
        w.label: _fit(
            f"the fast path of {w.label} ({':'.join(w.fast)})",
            nominal_fast(w),
            frequency_hz[band] * scale,
            sent[band] * levels[w.label],
            spectra[w.label][0][band],
            1 / rate_hz,
        )
        for w in wires
        if w.fast
    }
    return responses, round((scale - 1) * 1e6, 3)


def _slow_paths(
    setup: Setup,
    can: Abilities,
    wires: Sequence[Wire],
    monitor_hz: float,
    clock_ppm: float,
    run: Callable[[Programs], Capture],
) -> dict[str, Response]:
    fed = {wire.slow.channel: wire for wire in wires if wire.slow}
    levels = {c: _level(w, w.path.slow_limit) / w.path.slow_gain for c, w in fed.items()}
    count = round(SLOW_SLOT_S * monitor_hz)
    capture = run(Programs(_slow_probe(setup, can, levels), None, Grid(0.0, monitor_hz, count)))
    monitor_hz = capture.monitor_rate_hz * (1 + clock_ppm * 1e-6)
    frequency_hz = fft.rfftfreq(count, 1 / monitor_hz)
    band = (frequency_hz > 0) & (frequency_hz <= min(6e3, monitor_hz / 3))
    sent: ComplexArray
    if can.sampled:
        hold_s = 1 / setup.timing.slow_rate_hz
        sent = fft.rfft(_chirp(np.arange(count) / monitor_hz, *SLOW_PROBE))[band]
    else:
        hold_s = 1 / MODEL_RATE_HZ
        jumps = {t: x / math.sqrt(2) for t, x in _jumps(can).items()}
        held = held_sinusoids(jumps, 60.0, LEAD_S, round(SLOW_SLOT_S * MODEL_RATE_HZ))
        turns = np.outer(frequency_hz[band], np.arange(len(held)) * hold_s)
        sent = np.asarray(np.exp(-2j * np.pi * turns) @ held * (monitor_hz * hold_s), complex)
    return {
        wire.label: _fit(
            f"the slow path of {wire.label} ({setup.named('slow')[0]}:{channel})",
            nominal_slow(wire),
            frequency_hz[band],
            sent * levels[channel],
            fft.rfft(capture.terminal(wire))[band],
            hold_s,
        )
        for channel, wire in fed.items()
    }


def _slow_probe(setup: Setup, can: Abilities, levels: Mapping[str, float]) -> SlowProgram:
    """With no levels, the master only raises the edge."""
    level = {port.channel: 0.0 for role, port in setup.ports() if role == "slow"} | dict(levels)
    if can.sampled:
        rate_hz = setup.timing.slow_rate_hz
        lead = round(LEAD_S * rate_hz)
        probe = _chirp(np.arange(-lead, round(SLOW_SLOT_S * rate_hz)) / rate_hz, *SLOW_PROBE)
        return SampledProgram(rate_hz, {c: probe * size for c, size in level.items()}, lead)
    jumps = {-LEAD_S: 0j, 0.0: 0j, **_jumps(can)}
    states = tuple(
        State(stop - start, {c: x * size / math.sqrt(2) for c, size in level.items()}, start >= 0)
        for (start, x), stop in zip(jumps.items(), [*list(jumps)[1:], SLOW_SLOT_S], strict=True)
    )
    return StateProgram(60.0, states)


def _jumps(can: Abilities) -> dict[float, complex]:
    return {round(t / can.state_step_s) * can.state_step_s: x for t, x in JUMPS.items()}


def _chirp(t: Array, start_s: float, length_s: float, first_hz: float, last_hz: float) -> Array:
    """Falling, so that the frequencies that tell the delay come before clocks have drifted."""
    x = np.clip((t - start_s) / length_s, 0, 1)
    decades = math.log(last_hz / first_hz)
    phase = 2 * np.pi * first_hz * length_s * np.expm1(decades * x) / decades
    result: Array = np.sin(phase) * ramp(x / 0.02) * ramp((1 - x) / 0.1)
    return result


def _level(wire: Wire, source_limit: float | None) -> float:
    path = wire.path
    reach = MONITOR_RANGE_V * (path.monitor_gain or math.inf)
    level = LEVEL * min(path.limit, source_limit or math.inf, reach)
    return min(level, path.backfeed_limit or math.inf)


def _lag_s(cross: ComplexArray, frequency_hz: Array, first_hz: float) -> float:
    """The delay in a cross-spectrum, refined over ever wider bands so that no phase wraps."""
    lag_s = 0.0
    for top_hz in (first_hz, 8 * first_hz, 40 * first_hz):
        used = (frequency_hz > 0) & (frequency_hz <= top_hz)
        omega = 2 * np.pi * frequency_hz[used]
        rest = cross[used] * np.exp(1j * omega * lag_s)
        weight = np.abs(rest) * omega
        lag_s -= float(np.sum(weight * np.angle(rest)) / max(np.sum(weight * omega), 1e-30))
    return lag_s


def _fit(
    path: str,
    nominal: Response,
    frequency_hz: Array,
    sent: ComplexArray,
    got: ComplexArray,
    hold_s: float,
) -> Response:
    ideal = sent * nominal.at(frequency_hz, hold_s)
    # The nominal path gives the delay roughly, as the peak of the cross-correlation.
    step_hz = frequency_hz[1] - frequency_hz[0]
    cross = np.zeros(8 * round(frequency_hz[-1] / step_hz), complex)
    cross[np.round(frequency_hz / step_hz).astype(int)] = got * ideal.conj()
    correlation = fft.ifft(cross).real
    peak = int(np.argmax(np.abs(correlation)))
    size = float(np.linalg.norm(got) / np.linalg.norm(ideal))
    if size < 0.1:
        raise BenchFault(f"no signal came through {path}; check its wiring, amplifier and trigger")
    if correlation[peak] < 0:
        raise BenchFault(f"{path} is reversed, or its monitor is")
    delay_us = 1e6 * float(fft.fftfreq(len(cross), step_hz)[peak])
    corner = "highpass_hz" if nominal.highpass_hz else "lowpass_hz"
    period_us = 1e6 / nominal.natural_hz
    chosen = np.unique(np.geomspace(1, len(got), BINS).astype(int) - 1)
    chosen = np.union1d(chosen, np.linspace(0, len(got) - 1, 4 * BINS).astype(int))

    def model(x: Array) -> Response:
        scaled = zip(("gain", "natural_hz", "damping", corner), np.exp(x[1:]), strict=True)
        values = {k: float(getattr(nominal, k) * by) for k, by in scaled if getattr(nominal, k)}
        return nominal.model_copy(update={"delay_us": delay_us + x[0] * period_us, **values})

    def residual(x: Array) -> Array:
        error = got[chosen] - sent[chosen] * model(x).at(frequency_hz[chosen], hold_s)
        # Higher frequencies are weak in the probe, but they are what times a wave.
        error *= np.sqrt(frequency_hz[chosen]) / np.abs(got).max()
        return np.concatenate([error.real, error.imag, 1e-4 * x])

    response = model(optimize.least_squares(residual, np.zeros(5), bounds=(-3, 3)).x)
    error = got - sent * response.at(frequency_hz, hold_s)
    misfit_pct = 100 * float(np.linalg.norm(error) / np.linalg.norm(got))
    if not misfit_pct <= MAX_MISFIT_PCT or not -1000 <= response.delay_us <= 2000:
        raise BenchFault(
            f"{path} is {misfit_pct:.0f}% from any delay, amplifier and first-order filter; "
            "look for clipping, ringing or a loose lead"
        )
    if not plausible_gain(response, nominal):
        raise BenchFault(
            f"{path} has a gain of {response.gain:.4g}, but the bench file says "
            f"{nominal.gain:.4g}; correct that or its monitor_gain"
        )
    values = response.model_dump() | {"misfit_pct": round(misfit_pct, 3)}
    return Response(**{k: float(f"{v:.8g}") for k, v in values.items() if v is not None})
