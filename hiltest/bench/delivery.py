"""Did the relay get what was planned? If not, the shot is a bench fault and has no times."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from scipy import ndimage

from ..errors import BenchFault
from ..measure.front import Front, find_front
from ..signals import Array, Trace, sinusoids
from .calibration import Calibration, is_calibrated
from .limits import MONITOR_RANGE_V
from .programs import Expected
from .setup import Limits, Wire

# What a monitor cannot resolve, as a share of its range: noise, offset and counts.
FLOOR = 3e-4
MIN_FRONT_RATE_HZ = 1e6
SEARCH_S = 10e-6
WAVE_SPAN_S = 20e-6
WAVE_SHARE_PER_PCT = 0.03
UNCALIBRATED_SHARE = 0.4


@dataclass(frozen=True)
class Arrival:
    """The first front on one relay's strongest input, as planned and as captured."""

    planned: Front
    captured: Front
    spread_s: float
    """How much the inputs with a like wave differ in their lateness."""

    @property
    def late_s(self) -> float:
        """Captured less planned."""
        return self.captured.time_s - self.planned.time_s


def time_arrival(
    wires: Sequence[Wire], expected: Expected, captured: Trace, arrival_s: float, doubt_s: float
) -> Arrival | None:
    """Time the first front of the currents, or else of the voltages. None if none was planned."""
    if captured.rate_hz < MIN_FRONT_RATE_HZ:
        return None
    reach_s = SEARCH_S + min(doubt_s, 100e-6)
    span = (arrival_s - reach_s, arrival_s + reach_s)
    first = max(0, round((span[0] - 100e-6 - captured.start_s) * captured.rate_hz))
    start_s = captured.start_s + first / captured.rate_hz
    samples = captured.values[:, first : first + round((2 * reach_s + 200e-6) * captured.rate_hz)]
    plan = expected.total.sample(start_s, captured.rate_hz, samples.shape[1])
    for unit in ("A", "V"):
        planned = [
            (wire, front)
            for wire in wires
            if wire.unit == unit
            and (front := find_front(plan[wire.row], start_s, captured.rate_hz, *span))
            and abs(front.height) > 3 * _floor(wire)
        ]
        if not planned:
            continue
        planned.sort(key=lambda pair: -abs(pair[1].height))
        pairs = []
        for wire, front in planned:
            if abs(front.height) >= 0.8 * abs(planned[0][1].height):
                values = samples[captured.rows.index(wire.row)]
                near = (front.time_s - SEARCH_S, front.time_s + SEARCH_S)
                got = find_front(values, start_s, captured.rate_hz, *near)
                if got is None or abs(got.height / front.height - 1) > UNCALIBRATED_SHARE:
                    found = f"{got.height:.3g} {unit}" if got else "none"
                    raise _fault(wire, f"a first wave of {front.height:.3g} {unit} came as {found}")
                pairs.append((front, got))
        lateness = [got.time_s - front.time_s for front, got in pairs]
        return Arrival(*pairs[0], float(np.ptp(lateness)))
    return None


def check_alignment(arrivals: Mapping[str, Arrival], limits: Limits, strict: bool) -> float | None:
    """The error of the arrival difference, in ns. If `strict`, too much is a bench fault."""
    if len(arrivals) < 2:
        return None
    error_ns = (arrivals["R"].late_s - arrivals["S"].late_s) * 1e9
    noise_ns = 4e9 * float(np.hypot(*(_noise_s(a.captured) for a in arrivals.values())))
    if strict and abs(error_ns) > limits.alignment_ns + noise_ns:
        raise BenchFault(
            f"bad injection: the waves reached the relays {abs(error_ns):.0f} ns out of "
            f"alignment, and limits.alignment_ns is {limits.alignment_ns:g}; calibrate again"
        )
    return error_ns


def check_waveforms(
    wires: Sequence[Wire],
    expected: Expected,
    captured: Trace,
    late_s: float,
    limits: Limits,
    calibration: Calibration | None,
) -> dict[str, float]:
    """Each input's RMS error in percent of the strongest of its kind, or a `BenchFault`."""
    wave = expected.total
    grid = (captured.start_s - late_s, captured.rate_hz, captured.values.shape[1])
    increment = wave.increment(*grid)
    plan = increment + sinusoids(wave.prefault, wave.frequency_hz, *grid)
    width = max(3, round(WAVE_SPAN_S * captured.rate_hz))
    wave_peaks = np.abs(_fast_part(increment, width)).max(axis=1)
    size = np.hypot(_rms(increment), np.abs(wave.prefault))
    errors = {}
    for wire in wires:
        kind = slice(0, 3) if wire.unit == "V" else slice(3, 6)
        values, floor = captured.values[captured.rows.index(wire.row)], _floor(wire)
        error = values - plan[wire.row]
        scale = float(size[kind].max()) + 20 * floor
        errors[wire.name] = round(100 * float(_rms(error)) / scale, 3)
        share, wave_share = limits.delivery_pct / 100, limits.delivery_pct * WAVE_SHARE_PER_PCT
        if is_calibrated(wire, calibration):
            wave_error = float(np.abs(_fast_part(error, width)).max())
        else:
            # Unknown delays smear every edge, so only sizes and the low band can be compared.
            share = wave_share = UNCALIBRATED_SHARE
            error = ndimage.uniform_filter1d(error, round(2e-3 * captured.rate_hz))
            wave_error = abs(float(np.abs(_fast_part(values, width)).max() - wave_peaks[wire.row]))
        if not _rms(error) <= share * scale:
            raise _fault(wire, f"it was {100 * _rms(error) / scale:.1f}% RMS from the plan")
        if not wave_error <= wave_share * wave_peaks[kind].max() + 2 * floor:
            raise _fault(wire, f"its waves were {wave_error:.3g} {wire.unit} from the plan")
    return errors


def _fast_part(values: Array, width: int) -> Array:
    result: Array = (values - ndimage.uniform_filter1d(values, width))[..., width:-width]
    return result


def _rms(values: Array) -> Array:
    result: Array = np.sqrt(np.mean(values * values, axis=-1))
    return result


def _floor(wire: Wire) -> float:
    return FLOOR * MONITOR_RANGE_V * (wire.path.monitor_gain or 0.0)


def _noise_s(front: Front) -> float:
    return 2 * front.rise_s * front.noise / abs(front.height)


def _fault(wire: Wire, problem: str) -> BenchFault:
    ports = ", ".join(":".join(port) for port in (wire.slow, wire.fast, wire.monitor) if port)
    return BenchFault(
        f"bad injection on {wire.label}: {problem}. Check {ports}, their trigger and their "
        "wiring, then calibrate again"
    )
