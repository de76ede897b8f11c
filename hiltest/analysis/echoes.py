"""The places that the echoes in one end's record suggest."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

from .line_data import Line
from .wave_timing import Wave

MOST_CANDIDATES = 6
# What is left of an echo's weight if it has the polarity of the other reading.
_WRONG_SIGN = 0.3
_MOST_ECHOES = 30
# The far end's echo has passed the fault twice. A stronger reversed wave is from behind the bus.
_STRONGEST_FAR = 0.6


@dataclass(frozen=True)
class Candidate:
    """A place that would explain one of the later waves."""

    location_km: float
    delay_us: float
    """Of that wave, after the first."""
    reflected_at: Literal["fault", "far end"]
    support: int
    """How many of the later waves fit this place."""
    strength: float = 0.0
    """That wave as a share of the first; negative if it has the other polarity."""


def suggest_locations(waves: Sequence[Wave], line: Line) -> tuple[Candidate, ...]:
    """Read each later wave as an echo from the fault, and as one from the far end.

    The echo from the fault has the first wave's polarity, and that from the far end usually the
    other. A place ranks by the strength of the waves that fit it with those polarities.
    """
    if not line.length_km or not line.travel_s:
        return ()
    round_trip, main = 2 * line.travel_s, _main_stroke(waves)
    later = [
        (wave.time_s - main.time_s, wave.amplitude / main.amplitude)
        for wave in waves
        if wave.time_s > main.time_s
    ]
    slack = 4e-6 + min(main.rise_s, 8e-6) + round_trip * (0.015 if line.assumed else 0.004)
    # The joints of a mixed line reflect too.
    joints = [2 * seconds for seconds in line.corners[1][1:-1]]
    later = [each for each in later if all(abs(each[0] - joint) > slack for joint in joints)]
    later = [(delay, share) for delay, share in later if delay < round_trip + slack]
    later = sorted(later, key=lambda each: -abs(each[1]))[:_MOST_ECHOES]
    ranked = []
    for delay, share in later:
        readings: dict[Literal["fault", "far end"], float] = {"fault": delay}
        readings["far end"] = round_trip - delay
        for origin, echo in readings.items():
            if slack < echo < round_trip - slack:
                score, support = _fit(later, echo, round_trip, slack)
                place = Candidate(line.place_km(echo / 2), delay * 1e6, origin, support, share)
                ranked.append((score, (origin == "fault") == (share > 0), abs(share), echo, place))
    kept: dict[float, Candidate] = {}
    for *_, echo, place in sorted(ranked, key=lambda entry: entry[:3], reverse=True):
        if all(abs(echo - other) > slack for other in kept):
            kept[echo] = place
    # Of two readings of one place, the fault's own echo does not depend on the line's length.
    own = [(echo, place) for *_, echo, place in ranked if place.reflected_at == "fault"]
    places = (
        next((p for e, p in own if abs(e - echo) < slack and p.strength > 0), place)
        for echo, place in kept.items()
    )
    return tuple(dict.fromkeys(places))[:MOST_CANDIDATES]


def _main_stroke(waves: Sequence[Wave]) -> Wave:
    """The first wave, or a much larger stroke soon after it, whose echoes are then the largest."""
    first = waves[0]
    soon = (wave for wave in waves if wave.time_s < first.time_s + 400e-6)
    largest = max(soon, key=lambda wave: wave.amplitude / first.amplitude)
    return largest if largest.amplitude / first.amplitude > 1.15 else first


def _fit(
    later: list[tuple[float, float]], echo: float, round_trip: float, slack: float
) -> tuple[float, int]:
    """The score of a place whose echo takes `echo`, and how many waves fit it."""

    def strongest(due: float, sign: int) -> float:
        fitting = (share for delay, share in later if abs(delay - due) < slack)
        capped = (s if s > -_STRONGEST_FAR else -0.03 for s in fitting)
        return max((abs(s) * (1 if s * sign > 0 else _WRONG_SIGN) for s in capped), default=0)

    direct, far = strongest(echo, 1), strongest(round_trip - echo, -1)
    # A second bounce is weaker than the first, and proves nothing without it.
    again = min(direct, strongest(2 * echo, 1))
    weights = (direct, 0.9 * far, 0.5 * again)
    return sum(weights), sum(weight > 0 for weight in weights)
