"""The Bewley diagram of an analysis as plain values, for any program to draw."""

from dataclasses import dataclass

import numpy as np

from ..signals import Array
from .findings import Analysis, RecordAnalysis
from .line_data import Line
from .waves import along_wave, differentiator_smoother

_MOST_POINTS = 4000


@dataclass(frozen=True, eq=False)
class EndWaves:
    """One end's waves. Times are in µs from the first end's first wave."""

    name: str
    at_km: float
    time_us: Array
    filtered: Array
    """The first wave's mode through a 20 µs differentiator-smoother, in which that wave is 1."""
    waves_us: tuple[float, ...]
    shares: tuple[float, ...]
    """Each wave against the first; negative for the other polarity."""


@dataclass(frozen=True)
class Path:
    """The corners of one wave's way along the line."""

    km: tuple[float, ...]
    time_us: tuple[float, ...]


@dataclass(frozen=True, eq=False)
class Bewley:
    """The picked waves of each end, and the line that they ran on."""

    length_km: float
    travel_us: float
    ends: tuple[EndWaves, ...]
    places_km: tuple[float, ...]
    """The two-ended location, or else one end's three likeliest places; perhaps none."""
    line: Line

    def paths(self, place_km: float) -> tuple[Path, Path]:
        """For a fault at any place: to the first end and again, and by way of the far end."""
        return (
            self._path(place_km, (0, place_km, 0)),
            self._path(place_km, (self.length_km, 0)),
        )

    def _path(self, place_km: float, turns_km: tuple[float, ...]) -> Path:
        km = [place_km]
        for turn_km in turns_km:
            low, high = sorted((km[-1], turn_km))
            joints = [joint for joint in self.line.corners[0] if low < joint < high]
            km += [*(joints if turn_km > km[-1] else reversed(joints)), turn_km]
        reach_s = np.array([self.line.time_s(at_km) for at_km in km])
        time_s = np.cumsum(np.abs(np.diff(reach_s, prepend=reach_s[0]))) - reach_s[0]
        return Path(tuple(km), tuple((time_s * 1e6).tolist()))


def bewley_of(analysis: Analysis) -> Bewley | None:
    """None without the line's length, or a wave at the first end."""
    first, length_km, travel_us = analysis.records[0], analysis.length_km, analysis.travel_us
    if not length_km or not travel_us or not first.wave:
        return None
    ends = [_end(first, 0, 0, travel_us)]
    if analysis.delay_us is not None and analysis.records[1].wave:
        ends.append(_end(analysis.records[1], length_km, analysis.delay_us, travel_us))
    places = first.candidates_km[:3] if len(analysis.records) == 1 else (analysis.location_km,)
    known = tuple(km for km in places if km is not None)
    return Bewley(length_km, travel_us, tuple(ends), known, analysis.line)


def _end(result: RecordAnalysis, at_km: float, first_us: float, travel_us: float) -> EndWaves:
    first, found = result.wave, result.found
    assert first and found
    part = found.phases["I" if "I" in found.waves else "V"]
    span_s = (np.array([-1.1 * travel_us - 50, 2.2 * travel_us + 50]) - first_us) / 1e6
    window = slice(*np.searchsorted(part.time_s, first.time_s + span_s))
    time_us = (part.time_s[window] - first.time_s) * 1e6
    filtered = differentiator_smoother(along_wave(part.values[:, window], first), part.rate_hz)
    own = np.abs(filtered[np.abs(time_us) < 15 + first.rise_s * 1e6]).max(initial=0)
    filtered *= np.sign(first.amplitude) / (own or 1)
    stride = max(1, min(len(time_us) // _MOST_POINTS, round(2e-6 * part.rate_hz)))
    return EndWaves(
        result.name,
        at_km,
        first_us + time_us[::stride],
        filtered[::stride],
        tuple(first_us + (wave.time_s - first.time_s) * 1e6 for wave in result.waves),
        tuple(wave.amplitude / first.amplitude for wave in result.waves),
    )
