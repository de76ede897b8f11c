"""Measuring each path's response through the monitor inputs alone.

The slow and the fast sources each play a sweep while the other is silent. What the bench file
states of the monitor is divided out, which leaves the response at the relay's terminals.
"""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from datetime import UTC, datetime

import numpy as np
from scipy import fft, signal

from ...errors import BenchFault, InputError
from ...signals import Array, ComplexArray
from ..instruments import Identity
from ..plan.duty import peak
from ..plan.limits import check_sources
from ..plan.planner import Abilities
from ..plan.programs import FastProgram, Grid, Programs
from ..plan.states import MODEL_RATE_HZ, held_sinusoids
from ..rig import Capture
from ..setup import Setup, Wire
from . import sweeps
from .estimation import MAINS_HZ, Cleaned, Spectrum, cleaned, described, lag_s, tabulated
from .file import Calibration, InputCalibration, plausible_gain, wiring_of
from .monitor import MonitorResponse
from .response import Response, nominal_fast, nominal_slow
from .sweeps import Turns

MIN_FAST_MONITOR_HZ = 2e6
SLOW_MONITOR_HZ = 100e3
MAX_MISFIT_PCT = 2.0
# A path that still rings by this share at the end of its slot is measured again, with longer ones.
SETTLED = 2e-3
STRETCHES = (1, 4)
DEAD = 0.05
# A slow and a fast path count as delayed until their impulse response reaches this share.
ONSET = (0.2, 0.5)
# A lower corner is within what noise and drift can feign.
LEAST_DROOP_HZ = 0.02


@dataclass(frozen=True)
class Session:
    """A bench that is ready to play sweeps."""

    setup: Setup
    can: Abilities
    level_pct: float
    play: Callable[[Programs], Capture]

    @property
    def wires(self) -> list[Wire]:
        """The inputs that can be measured."""
        return [wire for wire in self.setup.wires() if wire.monitor and wire.driven]

    def monitor_hz(self, fast: bool) -> float:
        """The monitors' rate. Raises if this bench cannot be measured."""
        if self.can.external:
            raise InputError(
                "an external source cannot be calibrated; state its timing in its table"
            )
        if not self.wires or self.can.monitor_rate_hz is None:
            raise InputError("calibration needs monitor inputs, and the bench file wires none")
        rate_hz = min(self.setup.timing.monitor_rate_hz, self.can.monitor_rate_hz)
        if fast and rate_hz < MIN_FAST_MONITOR_HZ:
            raise InputError(
                "calibrating the fast paths needs monitors that sample at 2 MS/s or more"
            )
        return rate_hz if fast else min(rate_hz, SLOW_MONITOR_HZ)

    def drive(self, wire: Wire, fast: bool) -> float:
        """A sweep's peak at the source."""
        nominal = nominal_fast(wire) if fast else nominal_slow(wire)
        return sweeps.level(wire, fast, self.level_pct / 100) / nominal.gain

    def run_slow(self, turns: Turns, wires: Sequence[Wire]) -> Capture:
        """Sweep these inputs from the slow source."""
        drives = {wire: self.drive(wire, False) for wire in wires}
        program = sweeps.slow_program(self.setup, self.can, turns, drives)
        return self._run(Programs(program, None, self._grid(turns, False)))

    def run_fast(self, turns: Turns, wires: Sequence[Wire]) -> tuple[Capture, float]:
        """Sweep these inputs from the generators. Also returns the rate at which they played."""
        limits = self.can.generators.values()
        rates_hz = [min(one.max_rate_hz, one.max_points / turns.duration_s) for one in limits]
        rate_hz = math.floor(min(self.setup.timing.fast_rate_hz, *rates_hz) / 1e6) * 1e6
        if rate_hz < MIN_FAST_MONITOR_HZ:
            raise InputError(
                f"calibration needs generators that hold {turns.duration_s * 1e3:g} ms at 2 MS/s"
            )
        t = np.arange(round(turns.duration_s * rate_hz)) / rate_hz
        marks = sweeps.clock_mark(t) + sweeps.clock_mark(t - turns.duration_s + turns.margin_s)
        shapes = {s: marks + sweeps.fast_sweep(t - s) for s in set(map(turns.start_s, wires))}
        volts = {w.fast: shapes[turns.start_s(w)] * self.drive(w, True) for w in wires if w.fast}
        edge = sweeps.slow_program(self.setup, self.can, turns, {})
        programs = Programs(edge, FastProgram(rate_hz, 0.0, volts), self._grid(turns, True))
        return self._run(programs), rate_hz

    def _grid(self, turns: Turns, fast: bool) -> Grid:
        rate_hz = self.monitor_hz(fast)
        return Grid(0.0, rate_hz, round(turns.duration_s * rate_hz))

    def _run(self, programs: Programs) -> Capture:
        can = self.can
        check_sources(programs, self.wires, can.sampled, can.state_peaks, can.generators)
        capture = self.play(programs)
        for wire in self.wires:
            # Nothing foretells a resonance, so stop before a longer run drives it again.
            if (most := peak(capture.terminal(wire))) > wire.path.limit:
                raise BenchFault(
                    f"a sweep drove {wire.label} to {most:.3g} {wire.unit}, beyond its limit; "
                    "check its gains, damp its network, or calibrate at a lower level"
                )
        return capture


def measure_paths(session: Session, identities: Mapping[str, Identity]) -> Calibration:
    """A path that is dead, reversed, wrongly scaled or not linear is a `BenchFault`."""
    setup, wires = session.setup, session.wires
    session.monitor_hz(fast=any(wire.fast for wire in wires))
    slow, rests = _slow_paths(session)
    monitors = {wire.label: _monitor(wire, rests.get(wire.label)) for wire in wires}
    for label, rest in rests.items():
        # Whatever droop the probe cannot have is the path's own.
        if (own_hz := rest.droop_hz - monitors[label].corner_hz) > LEAST_DROOP_HZ:
            slow[label] = slow[label].model_copy(update={"droop_hz": round(own_hz, 4)})
    fast, clock_ppm = _fast_paths(session, monitors, rests)
    used = {port.instrument for role, port in setup.ports() if role != "contact"}
    return Calibration(
        date=datetime.now(UTC).replace(microsecond=0),
        instruments={name: identity for name, identity in identities.items() if name in used},
        monitor_clock_ppm=clock_ppm,
        timebases={
            name: setup.instrument[name].timebase or ""
            for name in setup.named("monitor") + setup.named("fast")
        },
        level_pct=session.level_pct,
        input={
            w.label: InputCalibration(
                wiring=wiring_of(w),
                slow=slow.get(w.label),
                fast=fast.get(w.label),
                monitor=monitors[w.label],
            )
            for w in wires
        },
    )


def _monitor(wire: Wire, rest: Cleaned | None) -> MonitorResponse:
    """A slow path passes DC as a rule, so a droop is the probe's as far as its data allow."""
    stated = MonitorResponse.stated_for(wire)
    if rest is None:
        return stated
    droop_hz = rest.droop_hz if rest.droop_hz > LEAST_DROOP_HZ else 0.0
    if stated.droop_hz is not None:
        share = min(stated.tolerance_pct / 100, 0.9)
        droop_hz = min(droop_hz, stated.droop_hz / (1 - share))
    found = {"found_droop_hz": droop_hz, "offset": rest.offset, "hum": rest.hum}
    return stated.model_copy(update={key: round(float(x), 5) for key, x in found.items()})


def _slow_paths(session: Session) -> tuple[dict[str, Response], dict[str, Cleaned]]:
    wires = [wire for wire in session.wires if wire.slow]
    if not wires:
        return {}, {}
    for stretch in STRETCHES:
        turns = sweeps.slow_turns(stretch)
        capture = session.run_slow(turns, wires)
        rate_hz = capture.monitor_rate_hz
        rests = {w.label: cleaned(capture.terminal(w), rate_hz, _quiet(turns, w)) for w in wires}
        slots = {w: _Slot.of(rests[w.label].values, rate_hz, turns, w) for w in wires}
        if all(slot.settled for slot in slots.values()):
            break
    if capture.resolution_v:  # An oscilloscope has another offset on each of its ranges.
        rests = {label: replace(rest, offset=0.0) for label, rest in rests.items()}
    top_hz = sweeps.slow_top_hz(session.setup, session.can)
    if session.can.sampled:
        source_hz = session.setup.timing.slow_rate_hz
        sweep = sweeps.slow_sweep(np.arange(round(turns.slot_s * source_hz)) / source_hz, top_hz)
    else:
        source_hz, count = MODEL_RATE_HZ, round(turns.slot_s * MODEL_RATE_HZ)
        sweep = held_sinusoids(sweeps.jumps(session.can), sweeps.JUMP_HZ, 0.0, count)
    sent = _transform(sweep, source_hz, next(iter(slots.values())).frequency_hz(top_hz))
    responses = {}
    for wire, slot in slots.items():
        monitor = MonitorResponse.stated_for(wire)
        spectrum = slot.spectrum(sent * session.drive(wire, False), monitor)
        responses[wire.label] = _response(wire, False, spectrum, slot.settled)
    return responses, rests


def _fast_paths(
    session: Session, monitors: Mapping[str, MonitorResponse], rests: Mapping[str, Cleaned]
) -> tuple[dict[str, Response], float | None]:
    wires = [wire for wire in session.wires if wire.fast]
    if not wires:
        return {}, None
    for stretch in STRETCHES:
        turns = sweeps.fast_turns(stretch)
        capture, source_hz = session.run_fast(turns, wires)
        scale = _clock_ratio(capture, turns, wires)
        rate_hz, slots = capture.monitor_rate_hz * scale, {}
        for wire in wires:
            mains_hz = (rests[wire.label].mains_hz,) if wire.label in rests else MAINS_HZ
            droop_hz = monitors[wire.label].corner_hz
            rest = cleaned(capture.terminal(wire), rate_hz, _quiet(turns, wire), mains_hz, droop_hz)
            slots[wire] = _Slot.of(rest.values, rate_hz, turns, wire)
        if all(slot.settled for slot in slots.values()):
            break
    sweep = sweeps.fast_sweep(np.arange(round(turns.slot_s * source_hz)) / source_hz)
    sent = _transform(sweep, source_hz, slots[wires[0]].frequency_hz(sweeps.FAST_TOP_HZ))
    responses = {}
    for wire, slot in slots.items():
        spectrum = slot.spectrum(sent * session.drive(wire, True), monitors[wire.label])
        responses[wire.label] = _response(wire, True, spectrum, slot.settled)
    return responses, round((scale - 1) * 1e6, 3)


def _clock_ratio(capture: Capture, turns: Turns, wires: Sequence[Wire]) -> float:
    """How fast the monitor's clock runs, from how far the second mark has slipped."""
    rate_hz, apart_s = capture.monitor_rate_hz, turns.duration_s - turns.margin_s
    count, second = round(sweeps.MARK_S * rate_hz), round(apart_s * rate_hz)
    frequency_hz = fft.rfftfreq(count, 1 / rate_hz)
    slip = np.zeros(len(frequency_hz), complex)
    for wire in wires:
        assert wire.monitor
        volts = capture.volts[wire.monitor.channel]
        early, late = (fft.rfft(np.diff(volts[k : k + count + 1])) for k in (0, second))
        slip += late * early.conj() * (frequency_hz > 20e3)
    # To a sample first, since a long run slips by more than a period.
    whole_s = float(fft.fftfreq(count, rate_hz / count)[fft.irfft(slip, count).argmax()])
    slip *= np.exp(2j * np.pi * whole_s * frequency_hz)
    ratio = (second / rate_hz + whole_s + lag_s(slip, frequency_hz, (250e3, 600e3))) / apart_s
    # With no signal there is no slip to find, and the dead path is named next.
    return ratio if abs(ratio - 1) < 1e-3 else 1.0


def _quiet(turns: Turns, wire: Wire) -> Array:
    """When nothing slow moves on this input: the first margin, and late in the slots."""
    starts_s = turns.margin_s + turns.slot_s * np.arange(3)
    spans = np.stack([starts_s + turns.busy_s, starts_s + turns.slot_s], axis=1)
    spans[wire.row % 3, 0] = spans[wire.row % 3, 1] - 0.1 * turns.slot_s
    return np.vstack([[0.6 * sweeps.MARK_S + 0.3e-3, turns.margin_s], spans])


@dataclass(frozen=True, eq=False)
class _Slot:
    """One input's capture of its own sweep."""

    values: Array
    rate_hz: float
    early_s: float
    """How long before the slot the first sample lies."""
    noise: float
    settled: bool

    @classmethod
    def of(cls, values: Array, rate_hz: float, turns: Turns, wire: Wire) -> "_Slot":
        start_s, count = turns.start_s(wire), round(turns.slot_s * rate_hz)
        first = round((start_s - 0.2 * turns.margin_s) * rate_hz)
        own = values[first : first + count]
        tail = own[-(count // 200) * 40 :]
        noise = float(np.std(np.diff(tail))) / math.sqrt(2)
        ringing = math.sqrt(max(0.0, float(np.mean(tail**2)) - 1.5 * noise**2))
        settled = ringing <= SETTLED * np.abs(own).max() + noise
        return cls(own, rate_hz, start_s - first / rate_hz, noise, bool(settled))

    @property
    def _size(self) -> int:
        # The response has died away, so padding gives the frequencies between the bins exactly.
        return int(fft.next_fast_len(3 * len(self.values), real=True))

    def frequency_hz(self, top_hz: float) -> Array:
        frequency_hz: Array = fft.rfftfreq(self._size, 1 / self.rate_hz)
        return frequency_hz[frequency_hz <= top_hz]

    def spectrum(self, sent: ComplexArray, monitor: MonitorResponse) -> Spectrum:
        frequency_hz = np.arange(len(sent)) * (self.rate_hz / self._size)
        undo = np.exp(2j * np.pi * self.early_s * frequency_hz) / monitor.at(frequency_hz)
        got = fft.rfft(self.values, self._size)[: len(sent)] * undo / self.rate_hz
        noise = self.noise * math.sqrt(len(self.values)) / self.rate_hz * np.abs(undo)
        return Spectrum(frequency_hz, sent, got, noise)


def _transform(samples: Array, rate_hz: float, frequency_hz: Array) -> ComplexArray:
    """The Fourier transform of samples that are each held for a period, on even frequencies."""
    span_hz = (0.0, float(frequency_hz[-1]))
    sums = signal.zoom_fft(samples, span_hz, len(frequency_hz), fs=rate_hz, endpoint=True)
    hold = np.sinc(frequency_hz / rate_hz) * np.exp(-1j * np.pi * frequency_hz / rate_hz)
    return np.asarray(sums * hold / rate_hz, complex)


def _response(wire: Wire, fast: bool, spectrum: Spectrum, settled: bool) -> Response:
    port, nominal = (wire.fast, nominal_fast(wire)) if fast else (wire.slow, nominal_slow(wire))
    path = f"the {'fast' if fast else 'slow'} path of {wire.label} ({':'.join(port or ())})"
    band = spectrum.frequency_hz >= (10e3 if fast else 0)
    came, sent = (np.linalg.norm(x[band]) for x in (spectrum.got, spectrum.sent))
    if came < DEAD * nominal.gain * sent + 1.5 * np.linalg.norm(spectrum.noise[band]):
        raise BenchFault(f"no signal came through {path}; check its wiring, amplifier and trigger")
    times_s, impulse = spectrum.impulse()
    size = np.abs(impulse) / np.abs(impulse).max()
    # The first large swing, since a path that rings may swing further the other way.
    if impulse[np.argmax(size > 0.5)] < 0:
        raise BenchFault(f"{path} is reversed, or its monitor is")
    share = ONSET[fast]
    last = int(np.flatnonzero(size[: np.argmax(size > 0.5)] <= share).max(initial=0))
    delay_s = round(float(np.interp(share, size[last : last + 2], times_s[last : last + 2])), 9)
    if not -1e-3 <= delay_s <= 2e-3:
        raise BenchFault(f"{path} is {delay_s * 1e3:.1f} ms late; check its trigger")
    if not settled:
        raise BenchFault(f"{path} rings for too long to be measured; damp its network")
    response = described(*tabulated(spectrum, delay_s), delay_s, fast)
    fitted = response.at(spectrum.frequency_hz)
    # Slewing spoils only the top of the sweep, which has little of its energy.
    misfit_pct = max(spectrum.misfit_pct(fitted, hz) for hz in ((0, 50e3) if fast else (0,)))
    if not misfit_pct <= MAX_MISFIT_PCT:
        raise BenchFault(
            f"{path} is not linear: {misfit_pct:.0f}% of what came is distortion. Look for an "
            "amplifier or probe that is clipping or slewing, or a loose lead; or calibrate at a "
            "lower level"
        )
    if not plausible_gain(response, wire, fast):
        raise BenchFault(
            f"{path} has a gain of {response.gain:.4g}, but the bench file says "
            f"{nominal.gain:.4g}; correct that or its monitor_gain"
        )
    return response.model_copy(update={"misfit_pct": round(misfit_pct, 3)})
