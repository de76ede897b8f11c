"""The relays' fault locators, and the line data that their answers imply."""

from dataclasses import dataclass
from functools import partial

import numpy as np

from hiltest import Case
from hiltest.sequence import Test

from .link import locate, need_link
from .shots import fire_waves, need_calibration, wave_fault

PLACES = {10: "AG", 35: "BG", 65: "CG", 90: "AB"}
"""Percent of the line from S, and the fault's type there."""


@dataclass(frozen=True)
class Survey:
    """One relay's locations for faults at known places."""

    errors_km: dict[int, float]
    """NaN where it gave none."""
    length_km: float
    travel_us: float
    """The settings that explain them."""
    doubt_km: float
    travel_doubt_us: float


def locator_faults(test: Test) -> dict[str, Case]:
    """The declared shots of a step that calls `survey`."""
    if test.bench.setup is not None:  # The model bench gives locations without a link.
        need_link(test)
    need_calibration(test)
    speeds = [stretch.length_km / stretch.travel_s for stretch in test.case.route]
    if max(speeds) > 1.002 * min(speeds):
        test.skip("waves cross the line's sections at different speeds")
    return {str(pct): wave_fault(test, kind, pct / 100) for pct, kind in PLACES.items()}


def survey(test: Test) -> dict[str, Survey]:
    """Fire the faults, and fit d = L/2 (1 + (local - remote arrival) / T) to each relay."""
    plate = test.case.nameplate
    length_km, travel_us = plate.length_km or 0, plate.travel_us or 0
    found = [locate(test, partial(fire_waves, test, str(pct))) for pct in PLACES]
    doubt_km = length_km / 2 * test.parameters["wave_timing_us"] / travel_us
    surveys = {}
    for end in test.ends:
        true_pu = np.array([pct / 100 if end == "S" else 1 - pct / 100 for pct in PLACES])
        given_km = np.array([places[end] for places in found], float)
        # The places lie evenly about the middle, where the travel time has no effect.
        lead_us = (2 * true_pu - 1) * travel_us
        half_km = float(given_km.mean())
        slope = float(lead_us @ given_km / (lead_us @ lead_us)) or np.nan
        surveys[end] = Survey(
            dict(zip(PLACES, (given_km - true_pu * length_km).tolist(), strict=True)),
            2 * half_km,
            half_km / slope,
            doubt_km,
            test.parameters["wave_timing_us"] * travel_us / float(np.linalg.norm(lead_us)),
        )
    return surveys
