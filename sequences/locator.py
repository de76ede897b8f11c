"""The relays' fault locators, and the line data that their answers imply."""

import math
from dataclasses import dataclass
from functools import partial

import numpy as np

from hiltest import Shot
from hiltest.bench.base import Prepared
from hiltest.sequence import Point, Test, step

from .injection import Injection
from .intended import has, intended, nameplate
from .line_faults import need_waves, stepped_fault
from .link import locate, need_link, settings_as_found
from .shots import INPUTS_SOUND, WAVES_SOUND, need_calibration
from .trials import Trial, declare, play

PLACES = {10: "AG", 35: "BG", 65: "CG", 90: "AB"}
"""Percent of the line's travel time from S, and the fault's type there."""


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
    expected_km: dict[int, float]
    trials: dict[int, Trial]


def _fault(test: Test, pct: int) -> Injection:
    """Plain waves, whose times are exact and which no echo on a short line follows too closely."""
    return stepped_fault(test, PLACES[pct], pct / 100)


def locator_faults(test: Test) -> dict[str, Prepared]:
    """The declared shots of a step that calls `survey`."""
    if not all(has(test, end, "TW87") or has(test, end, "TW32F") for end in test.ends):
        test.does_not_apply("the relays do not locate by traveling waves")
    if not all(intended(test, end).channel.enabled for end in test.ends):
        test.does_not_apply("the relays have no channel by which to locate from both ends")
    if test.bench.setup is not None:  # The model bench gives locations without a link.
        need_link(test)
    need_calibration(test)
    need_waves(test)
    return {str(pct): declare(test, _fault(test, pct)) for pct in PLACES}


def survey(test: Test) -> dict[str, Survey]:
    """Fire the faults, and fit d = L/2 (1 + (local - remote arrival) / T) to each relay."""
    travel_us, trials = nameplate(test).travel_us or 0, {}

    def fire(pct: int) -> Shot:
        trials[pct] = trial = play(test, _fault(test, pct), again=True)
        assert trial.shot is not None
        return trial.shot

    found = [locate(test, partial(fire, pct)) for pct in PLACES]
    surveys = {}
    for end in test.ends:
        length_km = intended(test, end).length_km or 0
        shares = np.array([pct / 100 if end == "S" else 1 - pct / 100 for pct in PLACES])
        given_km = np.array([places[end] for places in found], float)
        expected_km = shares * length_km
        if sections := end in test.bench.links and settings_as_found(test, end).line_sections:
            # A relay that knows the sections turns time into distance by them; undo that.
            kms, times = (np.cumsum([0, *column]) for column in zip(*sections, strict=True))
            expected_km = np.interp(shares, times / times[-1], kms)
            even_km = np.interp(given_km, kms, times / times[-1] * kms[-1])
            if np.abs(given_km - expected_km).sum() > np.abs(given_km - shares * length_km).sum():
                expected_km, even_km = shares * length_km, given_km
        else:
            even_km = given_km
        # The places lie evenly about the middle, where the travel time has no effect.
        lead_us = (2 * shares - 1) * travel_us
        half_km = float(even_km.mean())
        slope = float(lead_us @ even_km / (lead_us @ lead_us)) or np.nan
        surveys[end] = Survey(
            dict(zip(PLACES, (given_km - expected_km).tolist(), strict=True)),
            2 * half_km,
            half_km / slope,
            length_km / 2 * test.parameters["wave_timing_us"] / travel_us,
            test.parameters["wave_timing_us"] * travel_us / float(np.linalg.norm(lead_us)),
            dict(zip(PLACES, expected_km.tolist(), strict=True)),
            trials,
        )
    return surveys


@step(
    measures={"{travel-time,length}.{end}": "%", "error.{10,35,65,90}.{end}": "km"},
    shots=locator_faults,
    both_ends=True,
    relies_on=[INPUTS_SOUND, WAVES_SOUND, "line data"],
)
def fault_locator(test: Test) -> None:
    """Each relay locates faults at four places, which shows its travel time and length settings."""
    speeds = [stretch.length_km / stretch.travel_s for stretch in test.case.route]
    if max(speeds) > 1.002 * min(speeds):
        test.note(
            "Waves cross this line's sections at different speeds. The faults are placed by travel "
            "time, and a relay that is not set for the sections reports them as if on an even line."
        )
    for end, found in survey(test).items():
        travel_us, length_km = (
            intended(test, end).value(key) for key in ("travel_us", "length_km")
        )
        check = "the line's length and travel time in the relay's settings"
        shots = tuple(one.shot.id for one in found.trials.values() if one.shot and one.shot.id)
        whole = Point(
            subject="",
            end=end,
            fault="Four faults",
            place="along the line",
            shots=shots,
            check=check,
        )
        cause, sound = (
            f"The locator at end {end} gives no location",
            not math.isnan(found.length_km),
        )
        for key, what, unit, value, setting, doubt in (
            ("travel-time", "travel time", "µs", found.travel_us, travel_us, found.travel_doubt_us),
            ("length", "length", "km", found.length_km, length_km, found.doubt_km),
        ):
            if sound:
                cause = f"Wrong line {what} setting at end {end}: about {value:.1f} {unit}"
            words = {"subject": f"Line {what} that the locations imply"}
            words["found"] = (
                "no location" if math.isnan(value) else f"{value:.2f} ± {doubt:.2g} {unit}"
            )
            error_pct, doubt_pct = 100 * (value / setting - 1), 100 * doubt / setting
            if limit := test.limit(f"{key}.{end}"):
                words["expected"] = (
                    f"{setting:.2f} {unit}, within {limit.max or -(limit.min or 0):g}%"
                )
                if (
                    limit.judge(error_pct, doubt_pct) == "marginal"
                    and limit.judge(error_pct) == "pass"
                ):
                    reason = "the bench does not time waves finely enough for so short a line"
                    subject = f"The {what} setting at end {end}"
                    test.omit(
                        f"{key}.{end}", kind="cannot be decided", subject=subject, reason=reason
                    )
                    continue
            point = whole.model_copy(update=words)
            sound &= test.measure(f"{key}.{end}", error_pct, doubt_pct, cause=cause, point=point).ok
        if sound:
            cause = f"Inaccurate fault locator at end {end}"
        for pct, error_km in found.errors_km.items():
            at_km, limit = found.expected_km[pct], test.limit(f"error.{pct}.{end}")
            point = found.trials[pct].point(
                end,
                "Fault location",
                expected=f"{at_km:.2f} km" + (f" ± {limit.max:g}" if limit and limit.max else ""),
                found="none" if math.isnan(error_km) else f"{at_km + error_km:.2f} km",
                check=check,
            )
            test.measure(f"error.{pct}.{end}", error_km, found.doubt_km, cause=cause, point=point)
