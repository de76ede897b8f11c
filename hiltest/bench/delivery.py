"""Did the relay get what was planned? If not, the shot is a bench fault and has no times."""

from collections.abc import Sequence

import numpy as np
from scipy import ndimage

from ..errors import BenchFault
from ..signals import Array, Trace, sinusoids
from .calibration import Calibration, is_calibrated
from .limits import MONITOR_RANGE_V
from .programs import Expected
from .setup import Limits, Wire

# What a monitor cannot resolve, as a share of its range: noise, offset and counts.
FLOOR = 3e-4
WAVE_SPAN_S = 20e-6
WAVE_SHARE_PER_PCT = 0.03
UNCALIBRATED_SHARE = 0.4


def check_alignment(error_s: float, noise_s: float, limits: Limits) -> None:
    """The waves must reach the two relays as far apart as planned, as nearly as can be told."""
    if abs(error_s) > limits.alignment_ns * 1e-9 + 4 * noise_s:
        raise BenchFault(
            f"bad injection: the waves reached the relays {abs(error_s) * 1e9:.0f} ns out of "
            f"alignment, and limits.alignment_ns is {limits.alignment_ns:g}; calibrate again"
        )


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
        values, floor = captured.values[captured.rows.index(wire.row)], resolution(wire)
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
            raise bad_injection(wire, f"it was {100 * _rms(error) / scale:.1f}% RMS from the plan")
        if not wave_error <= wave_share * wave_peaks[kind].max() + 2 * floor:
            raise bad_injection(wire, f"its waves were {wave_error:.3g} {wire.unit} from the plan")
    return errors


def _fast_part(values: Array, width: int) -> Array:
    result: Array = (values - ndimage.uniform_filter1d(values, width))[..., width:-width]
    return result


def _rms(values: Array) -> Array:
    result: Array = np.sqrt(np.mean(values * values, axis=-1))
    return result


def resolution(wire: Wire) -> float:
    """The least that this input's monitor can tell apart, in volts or amperes."""
    return FLOOR * MONITOR_RANGE_V * (wire.path.monitor_gain or 0.0)


def bad_injection(wire: Wire, problem: str) -> BenchFault:
    """Name the input and every channel that could be at fault."""
    ports = ", ".join(":".join(port) for port in (wire.slow, wire.fast, wire.monitor) if port)
    return BenchFault(
        f"bad injection on {wire.label}: {problem}. Check {ports}, their trigger and their "
        "wiring, then calibrate again"
    )
