"""The intended distance zones in the R-X plane, and the phasors that show a relay one impedance.

Impedances are secondary ohms of positive sequence, as a relay's distance elements measure them.
"""

import cmath
import math
from dataclasses import dataclass

from pydantic import BaseModel, ConfigDict

from ..errors import InputError
from ..relay import settings_for
from .session import Line, nameplate_of

LOOPS = ("AG", "BG", "CG", "AB", "BC", "CA", "ABC")
_OUTLINE_POINTS = 120
_TURN = cmath.rect(1, -2 * math.pi / 3)

Outline = tuple[tuple[float, float], ...]


class Zone(BaseModel):
    """A mho circle through the origin. The outlines are closed lists of (R, X)."""

    model_config = ConfigDict(frozen=True)

    name: str
    reach_ohm: float
    angle_deg: float
    delay_ms: float
    tolerance_pct: float

    def reach_at(self, angle_deg: float) -> float:
        """How far it reaches along a line from the origin."""
        return max(0.0, self.reach_ohm * math.cos(math.radians(angle_deg - self.angle_deg)))

    def outline(self, scale: float = 1.0) -> Outline:
        """The circle, or with `scale` one that reaches so much further."""
        radius = cmath.rect(scale * self.reach_ohm / 2, math.radians(self.angle_deg))
        turns = (2j * math.pi * k / _OUTLINE_POINTS for k in range(_OUTLINE_POINTS + 1))
        return tuple((z.real, z.imag) for z in (radius * (1 - cmath.exp(t)) for t in turns))

    @property
    def band(self) -> tuple[Outline, Outline]:
        """The inner and the outer edge of the tolerance band."""
        share = self.tolerance_pct / 100
        return self.outline(1 - share), self.outline(1 + share)


@dataclass(frozen=True)
class DistanceRelay:
    """What the intended settings say of one relay's distance elements, for one fault loop."""

    end: str
    loop: str
    line_ohm: complex
    k0: complex
    nominal_v: float
    least_a: float
    zones: tuple[Zone, ...]

    @classmethod
    def intended(cls, line: Line, end: str, loop: str, tolerance_pct: float) -> "DistanceRelay":
        """From the line's data and its [relay.S] or [relay.R] table."""
        end, loop = end.upper(), {"AC": "CA"}.get(loop.upper(), loop.upper())
        if loop not in LOOPS:
            raise InputError(f"the loop must be one of {', '.join(LOOPS)}, not {loop!r}")
        if not 0 < tolerance_pct <= 50:
            raise InputError(f"the tolerance must be above 0 and up to 50%, not {tolerance_pct:g}")
        given = settings_for(nameplate_of(line), end)
        if not (
            given.x1_ohm and given.x0_ohm and given.ct_ratio and given.vt_ratio and given.voltage_kv
        ):
            raise InputError("a characteristic needs the line's voltage, impedances and ratios")
        z1, z0 = complex(given.r1_ohm or 0, given.x1_ohm), complex(given.r0_ohm or 0, given.x0_ohm)
        line_ohm, distance = z1 * given.ct_ratio / given.vt_ratio, given.distance
        reaches = {
            "Z1": (distance.zone1_pu, 0.0),
            "Z2": (distance.zone2_pu, distance.zone2_delay_ms),
        }
        if loop.endswith("G"):
            reaches["Z1"] = (distance.zone1_ground_pu, 0.0)
            reaches["Z2"] = (distance.zone2_ground_pu, distance.zone2_ground_delay_ms or 0.0)
        zones = tuple(
            Zone(
                name=name,
                reach_ohm=reach_pu * abs(line_ohm),
                angle_deg=math.degrees(cmath.phase(line_ohm)),
                delay_ms=delay_ms,
                tolerance_pct=tolerance_pct,
            )
            for name, (reach_pu, delay_ms) in reaches.items()
            if reach_pu
        )
        nominal_v = given.voltage_kv * 1e3 / math.sqrt(3) / given.vt_ratio
        return cls(end, loop, line_ohm, (z0 - z1) / (3 * z1), nominal_v, distance.minimum_a, zones)

    @property
    def volts_per_ampere_ohm(self) -> float:
        """The faulted voltage, as its share of a phase voltage, for one ampere into one ohm."""
        if self.loop.endswith("G"):
            return abs(1 + self.k0)
        return 1.0 if self.loop == "ABC" else 2 / math.sqrt(3)

    def phasors(self, ohm: complex, current_a: float) -> tuple[dict[str, complex], ...]:
        """The pre-fault and the fault, with no load.

        The faulted voltage keeps its angle, so that a relay shows the same circle however it is
        polarised. The fault begins as its current passes zero, so that it needs no DC offset.
        """
        first = "ABC".index(self.loop[0])
        a, b, c = (("ABC" * 2)[first + k] for k in range(3))
        healthy = {a: complex(self.nominal_v), b: self.nominal_v * _TURN}
        healthy[c] = self.nominal_v * _TURN**2
        left = current_a * abs(ohm) * self.volts_per_ampere_ohm / self.nominal_v
        if self.loop == "ABC":
            volts = {phase: left * v for phase, v in healthy.items()}
            amperes = {phase: v / ohm for phase, v in volts.items()}
        elif self.loop.endswith("G"):
            volts = healthy | {a: left * healthy[a]}
            amperes = {a: volts[a] / (ohm * (1 + self.k0))}
        else:
            middle, half = (healthy[a] + healthy[b]) / 2, left * (healthy[a] - healthy[b]) / 2
            volts = healthy | {a: middle + half, b: middle - half}
            amperes = {a: half / ohm, b: -half / ohm}
        turn = abs(amperes[a]) / amperes[a]
        before = {f"{self.end}.V{phase}": v * turn for phase, v in healthy.items()}
        fault = {f"{self.end}.V{phase}": v * turn for phase, v in volts.items()}
        return before, fault | {f"{self.end}.I{phase}": i * turn for phase, i in amperes.items()}


def intended_zones(
    line: Line, end: str = "S", loop: str = "AG", tolerance_pct: float = 5.0
) -> tuple[Zone, ...]:
    """The zones that a relay should have, to draw before anything is fired."""
    return DistanceRelay.intended(line, end, loop, tolerance_pct).zones
