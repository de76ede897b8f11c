"""What the user, a case file or the records' headers say about the line."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING

import numpy as np

from ..errors import InputError
from ..phases.line_sets import header_settings
from ..record import Record
from ..units import LIGHT_KM_PER_S
from .clocks import FARTHEST_S, clock_offset_s

if TYPE_CHECKING:
    from ..network import Case

__all__ = ["FARTHEST_S", "Line", "cable_skew_s", "clock_offset_s", "line_of"]

OVERHEAD_SPEED = 0.985
# Of a wave in a CT's secondary cable, as a share of light's; cables differ by a fifth of it.
_SECONDARY_SPEED = 0.7
# A typical cable's delay, which is all that can be said of an end that does not state its own.
_UNKNOWN_CABLE_S = 1e-6


@dataclass(frozen=True)
class Line:
    """As much as is known of the line."""

    length_km: float | None
    travel_s: float | None
    assumed: bool = False
    """The travel time comes from the length and a typical speed, which may be 2.5% off."""
    sections: tuple[tuple[float, float], ...] = ()
    """Each one's km and seconds from the first end, if their speeds differ."""

    @property
    def travel_us(self) -> float | None:
        """The travel time in µs."""
        return self.travel_s and round(self.travel_s * 1e6, 9)

    @property
    def from_far_end(self) -> "Line":
        """The line as the second end sees it."""
        return replace(self, sections=self.sections[::-1])

    @property
    def corners(self) -> tuple[tuple[float, ...], tuple[float, ...]]:
        """The distances in km of the ends and joints, and a wave's times to them in seconds."""
        parts = self.sections or ((self.length_km or 0, self.travel_s or 0),)
        km, seconds = np.cumsum([(0, 0), *parts], axis=0).T.tolist()
        return tuple(km), tuple(seconds)

    def place_km(self, seconds: float) -> float:
        """How far a wave gets from the first end in this time, within the line."""
        km, times_s = self.corners
        return float(np.interp(seconds, times_s, km))

    def time_s(self, km: float) -> float:
        """How long a wave takes from the first end to this place."""
        return float(np.interp(km, *self.corners))


def line_of(
    records: Sequence[Record],
    length_km: float | None = None,
    travel_us: float | None = None,
    case: "Case | None" = None,
    notes: list[str] | None = None,
) -> Line:
    """The line as given, or else as the case or the headers have it, checked for sense."""
    for name, value in (("length in km", length_km), ("travel time in µs", travel_us)):
        if value is not None and not 0 < value < 1e5:
            raise InputError(f"the line's {name} must be above 0 and below 100,000, not {value:g}")
    if case:
        parts = tuple((stretch.length_km, stretch.travel_s) for stretch in case.route)
        known = Line(sum(km for km, _ in parts), sum(s for _, s in parts), sections=parts)
    else:
        known = _from_headers(records, [] if notes is None or length_km else notes)
    if length_km and not travel_us and known.length_km:
        # A header's travel time is of no use with another line's length.
        known = known if math.isclose(length_km, known.length_km, rel_tol=0.05) else Line(0, None)
    length_km = length_km or known.length_km or None
    travel_s = travel_us * 1e-6 if travel_us else known.travel_s
    if travel_s is None:
        travel_s = length_km and length_km / (OVERHEAD_SPEED * LIGHT_KM_PER_S)
        return Line(length_km, travel_s, assumed=bool(length_km))
    if length_km and (problem := _impossible(length_km, travel_s)):
        raise InputError(f"{problem}; the travel time is one way, end to end")
    sections: tuple[tuple[float, float], ...] = ()
    if length_km and len(known.sections) > 1:
        whole_km, whole_s = (values[-1] for values in known.corners)
        sections = tuple(
            (km * length_km / whole_km, s * travel_s / whole_s) for km, s in known.sections
        )
    return Line(length_km, travel_s, sections=sections)


def cable_skew_s(records: Sequence[Record], one_file: bool) -> tuple[float, float]:
    """How much more the second end's CT cable delays a wave than the first's, and the doubt."""
    near, far = (header_settings(record.header) for record in records)
    delays_us = [near.cable_delay_us, None if one_file else far.cable_delay_us]
    if delays_us[1] is None:
        delays_us[1] = near.remote_cable_delay_us
    if delays_us[0] is None and not one_file:
        delays_us[0] = far.remote_cable_delay_us
    doubt = 0.0
    if delays_us == [None, None] and not one_file:
        per_m = 1e3 / (_SECONDARY_SPEED * LIGHT_KM_PER_S)
        delays_us, doubt = [end.cable_m and end.cable_m * per_m for end in (near, far)], 0.2
    # No cable takes longer; a larger figure is in some other unit.
    known_s = [us * 1e-6 for us in delays_us if us is not None and 0 <= us <= 10]
    if len(known_s) < 2:
        return 0.0, max(_UNKNOWN_CABLE_S, *known_s) if any(known_s) else 0.0
    skew_s = known_s[1] - known_s[0]
    return skew_s, doubt * abs(skew_s)


def _impossible(length_km: float, travel_s: float) -> str | None:
    # A little over is a rounded figure; a cable's waves still make a third of it.
    if 0.2 < (speed := length_km / travel_s / LIGHT_KM_PER_S) < 1.02:
        return None
    return f"{length_km:g} km in {travel_s * 1e6:g} µs is {speed:.3g} times the speed of light"


def _from_headers(records: Sequence[Record], notes: list[str]) -> Line:
    """From the settings in SEL relays' headers. A length is used only with its unit."""
    lines = []
    for index, record in enumerate(records):
        settings = header_settings(record.header)
        km, us = (v if v and v < 1e5 else None for v in (settings.length_km, settings.travel_us))
        sections = tuple((part_km, part_us * 1e-6) for part_km, part_us in settings.line_sections)
        line = Line(km, us and us * 1e-6, sections=sections)
        if km and us and (problem := _impossible(km, us * 1e-6)):
            notes.append(f"{record.name}: the header's line data were not used, as {problem}")
        elif km or us:
            lines.append(line.from_far_end if index else line)
    for key in ("length_km", "travel_s"):
        stated = [value for line in lines if (value := getattr(line, key))]
        if stated and max(stated) > 1.01 * min(stated):
            notes.append("the two headers disagree on the line's data, so neither was used")
            return Line(None, None)
    return max(
        lines, key=lambda line: bool(line.length_km) + bool(line.travel_s), default=Line(None, None)
    )
