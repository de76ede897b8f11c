"""Did the relay get what was planned? If not, the shot is a bench fault and has no times."""

import math
from collections.abc import Mapping, Sequence

import numpy as np
from scipy import ndimage

from ...errors import BenchFault
from ...signals import Trace
from ..plan.limits import MONITOR_RANGE_V
from ..setup import Limits, Wire
from .expected import Reference, Sampled, rms, wave_peaks

# What a monitor cannot resolve, as a share of its range: noise, offset and counts.
FLOOR = 3e-4
HUM_MARGIN = 1.5
# An oscilloscope's zero moves with its range; data sheets allow about a fifth of a division.
OFFSET_COUNTS = 5
NEGLIGIBLE_S = 20e-9
WAVE_SHARE_PER_PCT = 0.03
UNCALIBRATED_SHARE = 0.4


def check_alignment(timed: Mapping[str, tuple[float, float]], limits: Limits) -> None:
    """Both relays' waves must be equally late. `timed` has each one's lateness and its noise."""
    (first_s, second_s), noises_s = zip(*timed.values(), strict=True)
    error_ns = abs(second_s - first_s) * 1e9
    if error_ns > limits.alignment_ns + 4e9 * math.hypot(*noises_s):
        end = max(timed, key=lambda end: abs(timed[end][0]))
        raise BenchFault(
            f"bad injection: the waves reached the relays {error_ns:.0f} ns out of alignment, and "
            f"limits.alignment_ns is {limits.alignment_ns:g}. Relay {end} is further from the "
            "plan: check its generators, their trigger and reference, then calibrate again"
        )


def check_waveforms(
    wires: Sequence[Wire],
    reference: Reference,
    captured: Trace,
    late_s: float,
    limits: Limits,
    calibrated: bool,
    hums: Mapping[str, float],
    counts_v: Mapping[str, float],
) -> dict[str, float]:
    """Each input's RMS error in percent of the strongest of its kind, or a `BenchFault`.

    `hums` has the RMS that each monitor showed with its input at rest, and `counts_v` one count
    of each monitor channel that has few bits.
    """
    plan, rate_hz, count = reference.sampled, captured.rate_hz, captured.values.shape[1]
    start_s = captured.start_s - late_s
    if (
        plan is None
        or plan.trace.rate_hz != rate_hz
        or abs(plan.trace.start_s - start_s) > NEGLIGIBLE_S
    ):
        plan = Sampled.of(reference.wave, start_s, rate_hz, count)
    errors = {}
    for wire in wires:
        kind = slice(0, 3) if wire.unit == "V" else slice(3, 6)
        values, floor = captured.values[captured.rows.index(wire.row)], resolution(wire, counts_v)
        error = values - plan.trace.values[wire.row]
        if offset := OFFSET_COUNTS * _count(wire, counts_v):
            error -= np.clip(error.mean(), -offset, offset)
        scale = float(plan.rms[kind].max()) + 20 * floor
        errors[wire.name] = round(100 * float(rms(error)) / scale, 3)
        share, wave_share = limits.delivery_pct / 100, limits.delivery_pct * WAVE_SHARE_PER_PCT
        if calibrated:
            wave_error = float(wave_peaks(error, rate_hz))
        else:
            # Unknown delays smear every edge, so only sizes and the low band can be compared.
            share = wave_share = UNCALIBRATED_SHARE
            error = ndimage.uniform_filter1d(error, round(2e-3 * captured.rate_hz))
            wave_error = abs(float(wave_peaks(values, rate_hz) - plan.wave_peaks[wire.row]))
        if not rms(error) <= math.hypot(share * scale, HUM_MARGIN * hums[wire.label]):
            raise bad_injection(wire, f"it was {100 * rms(error) / scale:.1f}% RMS from the plan")
        if not wave_error <= wave_share * plan.wave_peaks[kind].max() + 2 * floor:
            raise bad_injection(wire, f"its waves were {wave_error:.3g} {wire.unit} from the plan")
    return errors


def resolution(wire: Wire, counts_v: Mapping[str, float]) -> float:
    """The least that this input's monitor can tell apart, in volts or amperes."""
    return max(FLOOR * MONITOR_RANGE_V * (wire.path.monitor_gain or 0.0), _count(wire, counts_v))


def _count(wire: Wire, counts_v: Mapping[str, float]) -> float:
    count_v = counts_v.get(wire.monitor.channel, 0.0) if wire.monitor else 0.0
    return count_v * (wire.path.monitor_gain or 0.0)


def bad_injection(wire: Wire, problem: str) -> BenchFault:
    """Name the input and every channel that could be at fault."""
    ports = ", ".join(":".join(port) for port in (wire.slow, wire.fast, wire.monitor) if port)
    return BenchFault(
        f"bad injection on {wire.label}: {problem}. Check {ports}, their trigger and their "
        "wiring, then calibrate again"
    )
