"""The waves that a fault at any place would send to each end, and distances between two times."""

from dataclasses import dataclass
from typing import Literal

from ..analysis.bewley import Bewley
from ..analysis.findings import Analysis
from ..analysis.line_data import Line
from ..errors import InputError


@dataclass(frozen=True)
class Echo:
    """One predicted wave, and the corners of its way from the fault. Distances are from S."""

    end: str
    kind: Literal["first", "fault", "far end"]
    """The first wave, its echo from the fault, or the wave that the far end sent back."""
    km: tuple[float, ...]
    times_s: tuple[float, ...]

    @property
    def time_s(self) -> float:
        """When it reaches its end."""
        return self.times_s[-1]


@dataclass(frozen=True)
class Lattice:
    """A Bewley diagram that is pinned to the first wave at one end."""

    line: Line
    first_s: float
    """When that wave arrived."""
    place_km: float | None = None
    """From S, if anything tells where on the line the fault is."""
    basis: str = ""
    """What `place_km` rests on, in words."""
    end: str = "S"

    def echoes(self, place_km: float) -> tuple[Echo, ...]:
        """Three waves for each end, if the fault were at this distance from S."""
        length_km = self.line.length_km or 0
        if not 0 <= place_km <= length_km:
            raise InputError(f"{place_km:g} km is not on a line of {length_km:g} km")
        views = {"S": (self.line, place_km), "R": (self.line.from_far_end, length_km - place_km)}
        line, km = views[self.end]
        inception_s = self.first_s - line.time_s(km)
        echoes = []
        for end, (line, km) in views.items():
            direct, far = Bewley(length_km, line.travel_us or 0, (), (), line).paths(km)
            first_s = inception_s + line.time_s(km)
            ways: dict[Literal["first", "fault", "far end"], slice] = {
                "first": slice(direct.km.index(0, 1) + 1),
                "fault": slice(None),
                "far end": slice(None),
            }
            for kind, part in ways.items():
                path = far if kind == "far end" else direct
                places = tuple(at if end == "S" else length_km - at for at in path.km[part])
                times_s = tuple(first_s + us * 1e-6 for us in path.time_us[part])
                echoes.append(Echo(end, kind, places, times_s))
        return tuple(echoes)


def lattice_of_analysis(analysis: Analysis) -> Lattice | None:
    """Timed from the first record's first sample. None without line data, or an arrival."""
    first, line = analysis.records[0], analysis.line
    if not line.length_km or not line.travel_s or first.arrival_s is None:
        return None
    if analysis.location_km is not None:
        place_km = min(max(analysis.location_km, 0), line.length_km)
        return Lattice(line, first.arrival_s, place_km, "located from both ends")
    if len(analysis.records) == 1 and first.candidates:
        basis = "the likeliest reading of one end's echoes"
        return Lattice(line, first.arrival_s, first.candidates_km[0], basis)
    return Lattice(line, first.arrival_s)


@dataclass(frozen=True)
class CursorDistances:
    """The places that two instants imply. Each is None if it would not be on the line."""

    echo_from_s_km: float | None
    """From S, if they are a wave at S and its echo from the fault."""
    echo_from_r_km: float | None
    """From R, likewise. It differs only on a line whose sections differ in speed."""
    two_ended_km: float | None
    """From S, if the first is the first wave at S and the second that at R."""


def cursor_distances(line: Line, first_s: float, second_s: float) -> CursorDistances:
    """Turn the time between two cursors into distances along the line."""
    travel_s, apart_s = line.travel_s or 0, abs(second_s - first_s)
    if not line.length_km or not travel_s or apart_s > 2 * travel_s:
        return CursorDistances(None, None, None)
    return CursorDistances(
        line.place_km(apart_s / 2),
        line.from_far_end.place_km(apart_s / 2),
        line.place_km((travel_s + first_s - second_s) / 2) if apart_s <= travel_s else None,
    )
