"""When the first front reached a relay: its planned half-height, plus how late it was captured.

Matching the whole planned front to the capture is far less sensitive to noise than finding the
half-height in the capture itself.
"""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ...analysis.half_height import Front, strongest
from ...signals import Trace, Waveform
from ..setup import Limits, Wire
from .delivery import UNCALIBRATED_SHARE, bad_injection, resolution
from .expected import Reference

MIN_CAPTURE_HZ = 1e6
# Inputs whose wave is this near the largest may equally be the one that a relay sees first.
ALIKE = 0.8


@dataclass(frozen=True)
class Arrival:
    """One relay's first front."""

    planned: Front
    late_s: float | None = None
    """Captured less planned; None if no monitor could time it."""
    noise_s: float = 0.0
    """The standard uncertainty of `late_s`."""
    spread_s: float = 0.0
    """How much the inputs with a like wave differ in their lateness."""

    @property
    def time_s(self) -> float:
        """Its half-height at the terminals."""
        return self.planned.time_s + (self.late_s or 0.0)


def time_arrival(
    reference: Reference,
    watched: Sequence[Wire],
    captured: Trace | None,
    calibrated: bool,
    limits: Limits,
    counts_v: Mapping[str, float],
) -> Arrival | None:
    """The front of the strongest current, or else voltage. None if the plan has no front."""
    wave, kinds, reach_s = reference.wave, reference.fronts, reference.reach_s
    if not kinds:
        return None
    planned = strongest(kinds[0].values())
    if captured is None or captured.rate_hz < MIN_CAPTURE_HZ:
        return Arrival(planned)
    share = limits.delivery_pct / 100 if calibrated else UNCALIBRATED_SHARE
    # Once calibrated, all inputs keep time together, so a voltage can time a faint current.
    for kind in kinds if calibrated else kinds[:1]:
        least = ALIKE * abs(strongest(kind.values()).height)
        matches = [
            _match(wave, front, wire, captured, reach_s, share + floor / abs(front.height))
            for wire in watched
            if (front := kind.get(wire.name))
            and abs(front.height) >= max(least, 10 * (floor := resolution(wire, counts_v)))
        ]
        if matches:
            lateness = [late_s for late_s, _ in matches]
            noise_s = math.hypot(*(noise_s for _, noise_s in matches)) / len(matches)
            return Arrival(planned, float(np.mean(lateness)), noise_s, float(np.ptp(lateness)))
    return Arrival(planned)


def _match(
    wave: Waveform, front: Front, wire: Wire, captured: Trace, reach_s: float, share: float
) -> tuple[float, float]:
    """The delay that best lays the planned front over the capture, and its uncertainty."""
    rate_hz, values = captured.rate_hz, captured.values[captured.rows.index(wire.row)]
    half, reach = round((2 * front.rise_s + 4e-6) * rate_hz), round(reach_s * rate_hz)
    first, count = round((front.time_s - captured.start_s) * rate_hz) - half, 2 * half + 1
    start_s = captured.start_s + first / rate_hz
    around = values[first - reach : first + count + reach]
    steps = np.diff(wave.sample(start_s, rate_hz, count)[wire.row])
    shift = int(np.correlate(np.diff(around), steps - steps.mean()).argmax())
    got, start_s = around[shift : shift + count], start_s + (shift - reach) / rate_hz
    late_s, nudge_s = (shift - reach) / rate_hz, 20e-9
    for _ in range(3):
        plan, before, after = (
            wave.sample(start_s - late_s + by_s, rate_hz, count)[wire.row]
            for by_s in (0.0, -nudge_s, nudge_s)
        )
        per_us = (before - after) / (2e6 * nudge_s)
        # The offset and slope take up whatever the slow source got wrong.
        design = np.stack([plan - plan[0], per_us, np.ones(count), np.linspace(-1, 1, count)], 1)
        inverse = np.linalg.pinv(design)
        fit = inverse @ got
        if not fit[0] > 1 - 2 * UNCALIBRATED_SHARE:
            break
        late_s += 1e-6 * fit[1] / fit[0]
    if not abs(fit[0] - 1) <= share:
        sizes = f"{front.height:.3g} {wire.unit} came as {fit[0] * front.height:.3g} {wire.unit}"
        raise bad_injection(wire, f"a first wave of {sizes}")
    scatter = float(np.linalg.norm(got - design @ fit)) / math.sqrt(count - 4)
    return float(late_s), 1e-6 * scatter * float(np.linalg.norm(inverse[1]))
