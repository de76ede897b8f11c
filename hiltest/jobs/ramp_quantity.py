"""What a ramp changes: an amplitude, an angle or the frequency, and its steps."""

import cmath
import math
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Literal

import numpy as np

from ..errors import InputError
from .phasors import MOST_RMS, phasor_name, terminal_phasors, usual_angle_deg
from .session import CROSSTALK
from .stimulus import PhasorState

MAX_STEPS = 2000
_SOURCE_CLOCK_SHARE = 100e-6


@dataclass(frozen=True)
class Quantity:
    """What is ramped, and the phasors that stay."""

    what: Literal["amplitude", "angle", "frequency"]
    names: tuple[str, ...]
    held: Mapping[str, complex]
    frequency_hz: float | None

    @classmethod
    def parse(cls, text: str, held: Mapping[str, complex], hz: float | None) -> "Quantity":
        """From such as S.IA, S.IA,S.IB, S.IA.angle or frequency."""
        if re.fullmatch(r"(?i)\s*([SR]\.)?(f|freq|frequency|hz)\s*", text):
            if not held:
                raise InputError("a frequency ramp needs phasors to hold, such as S.V1=66.4")
            return cls("frequency", (), held, hz)
        bare, angles = re.subn(r"(?i)(@|\.(angle|deg|phase))\s*(?=,|$)", "", text)
        names = tuple(phasor_name(name) for name in bare.split(","))
        if angles and (len(names) > 1 or abs(held.get(names[0], 0)) < 1e-9):
            raise InputError(f"ramp one angle, and give its amplitude too, such as {names[0]}=5")
        if len({name[2] for name in names}) > 1:
            raise InputError("voltages and currents cannot be ramped together")
        return cls("angle" if angles else "amplitude", names, held, hz)

    @property
    def label(self) -> str:
        """As it would be typed."""
        return ",".join(self.names) + ".angle" * (self.what == "angle") or "frequency"

    @property
    def unit(self) -> str:
        """V, A, deg or Hz."""
        if self.what == "amplitude":
            return "V" if self.names[0][2] == "V" else "A"
        return "deg" if self.what == "angle" else "Hz"

    def state(self, value: float, duration_s: float) -> PhasorState:
        """The phasors with the quantity at `value`."""
        phasors = dict(self.held)
        for name in self.names:
            given = self.held.get(name, cmath.rect(1, math.radians(usual_angle_deg(name))))
            turned = cmath.rect(abs(given), math.radians(value))
            phasors[name] = turned if self.what == "angle" else value * given / abs(given)
        return PhasorState(duration_s, phasors, self.frequency_hz if self.names else value)

    def source_error(self, value: float, share: float) -> float:
        """How far `value` may be off, on a source whose amplitudes are good to `share`."""
        if self.what == "frequency":
            return value * _SOURCE_CLOCK_SHARE * bool(share)
        name = self.names[0]
        six = np.abs(terminal_phasors(self.state(value, 0).phasors, name[0]))
        triple = six[:3] if name[2] == "V" else six[3:]
        others = triple if name[3].isdigit() else np.delete(triple, "ABC".index(name[3]))
        leak = CROSSTALK * float(others.max()) * bool(share)
        if self.what == "angle":
            # An angle is between two paths.
            return math.degrees(2 * share + leak / abs(self.held[name]))
        return value * share + leak


def step_values(ramped: Quantity, start: float, stop: float, step: float) -> list[float]:
    """Every step of the ramp. The last is `stop`, even if that makes it a short one."""
    if not (math.isfinite(start + stop + step) and 0 < abs(step) <= abs(stop - start) * 1.000001):
        raise InputError("the step must be above 0, and no larger than the span of the ramp")
    if ramped.what == "amplitude" and not 0 <= min(start, stop) <= max(start, stop) <= MOST_RMS:
        raise InputError(f"an amplitude is RMS, from 0 to {MOST_RMS:g}")
    count = abs((stop - start) / step)
    if count > MAX_STEPS:
        raise InputError(f"this ramp has {count:.0f} steps, and the limit is {MAX_STEPS}")
    step = math.copysign(step, stop - start)
    values = [round(start + k * step, 9) for k in range(math.floor(count + 1e-6) + 1)]
    return values if abs(values[-1] - stop) < 1e-6 * abs(step) else [*values, stop]
