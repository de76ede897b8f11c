"""Energisation: the line's travel time from a record of its energising, against the setting.

Close one end's breaker with the other open. Each pole launches a wave, which comes back from
the open end after twice the travel time, its current reversed.
"""

import math

import numpy as np

from hiltest import Case
from hiltest.analysis.waves import Wave, find_waves
from hiltest.bench.base import Prepared
from hiltest.errors import InputError
from hiltest.record import Record, read_record
from hiltest.sequence import Test, step
from hiltest.signals import WIDEBAND_HZ, Array

from .link import new_record
from .locator import locator_faults, survey
from .recorded import secondary_signals
from .shots import CURRENTS, OTHER, event, fire_waves

# The echo is sought this near to where the setting puts it.
_SEARCH_PU = 0.2
# What a recorder's offset may show of an open breaker: secondary, or as a share of the first wave.
_OPEN_A, _OPEN_PU = 0.02, 0.05


def _closing_end(test: Test) -> str:
    end = str(test.parameters["closing_end"]).upper()
    if end not in OTHER:
        raise InputError(f"closing_end must be S or R, not {end!r}")
    return end


def rehearsal(test: Test) -> dict[str, Case]:
    """A simulated bench has no line to energise, so it plays one."""
    if test.parameters["record"] or not test.bench.simulated:
        return {}
    end = _closing_end(test)
    if end not in test.bench.links:
        test.skip(f"there is no link to the relay at end {end}; give --set record=FILE")
    closing = [{"device": f"breaker-{end}", "action": "close"}]
    values = {"switching": closing, f"terminal.{OTHER[end]}.breaker_open": True}
    return {"energise": event(test, values)}


def _record(test: Test, end: str) -> Record:
    link = test.bench.links.get(end)
    path = test.parameters["record"]
    if not path and link is None:
        path = test.ask("The file name of the energisation record:", key="record").strip('"')
    if path or link is None:
        test.note(f"From the record {path}.")
        return read_record(path)
    known = link.event_files()
    if test.planned:
        fire_waves(test, "energise")
        test.note(
            "The energisation was simulated, so this rehearses the test and measures no line."
        )
    elif not test.confirm(
        f"Has the line now been energised from end {end}, with end {OTHER[end]} open?",
        key="energised",
    ):
        test.skip("the line was not energised")
    return new_record(test, end, known)


def _need_dead_line(name: str, currents: Array, rate_hz: float, wave: Wave) -> None:
    """A fault on a live line has echoes too, but not from the far end."""
    run = round(100e-6 * rate_hz)
    if (runs := round(wave.time_s * rate_hz) // run - 1) < 1:
        return
    before_a = np.abs(currents[:, : runs * run].reshape(3, runs, run).mean(axis=2)).max()
    if before_a > max(_OPEN_A, _OPEN_PU * abs(wave.amplitude)):
        raise InputError(
            f"{name} is no record of energising: {before_a:.2g} A flows before its first wave"
        )


def _round_trip_us(waves: list[Wave], expected_us: float) -> tuple[float, float] | None:
    """From the first wave to the largest opposite one near `expected_us`, and the uncertainty."""
    echoes = [
        wave
        for wave in waves[1:]
        if abs(1e6 * (wave.time_s - waves[0].time_s) / expected_us - 1) < _SEARCH_PU
        and wave.amplitude * waves[0].amplitude < 0
    ]
    if not echoes:
        return None
    first, echo = waves[0], max(echoes, key=lambda wave: abs(wave.amplitude))
    doubt_s = math.hypot(first.uncertainty_s, echo.uncertainty_s)
    return 1e6 * (echo.time_s - first.time_s), 1e6 * doubt_s


@step(
    measures={"setting-error": "µs"},
    records={"travel-time": "µs", "speed": "of light"},
    shots=rehearsal,
    critical=True,
)
def line_travel_time(test: Test) -> None:
    """The wave's round trip gives the travel time that the settings sheet should hold."""
    end, plate = _closing_end(test), test.case.nameplate
    record = _record(test, end)
    if (record.rate_hz or 0) <= WIDEBAND_HZ:
        raise InputError(f"{record.name} is too slow to hold waves; use the 1 MHz record")
    signals = secondary_signals(test, record, end)
    if not set(CURRENTS) <= set(signals):
        raise InputError(f"{record.name} lacks a phase current; set the parameter channel_map")
    sheet_us = test.parameters["travel_us"] or plate.travel_us or 0
    currents, rate_hz = np.array([signals[name] for name in CURRENTS]), record.rate_hz or 0
    if waves := find_waves(currents, rate_hz):
        _need_dead_line(record.name, currents, rate_hz, waves[0])
    trip = _round_trip_us(waves, 2 * sheet_us)
    assert trip, (
        f"No echo within {_SEARCH_PU:.0%} of twice {sheet_us:.1f} µs: the travel time is far off, "
        "or this is no record of energising the open line"
    )
    travel_us, doubt_us = trip[0] / 2, trip[1] / 2
    speed = (plate.length_km or 0) / travel_us / 0.299792458
    assert speed * (1 - doubt_us / travel_us) <= 1, (
        f"An echo after twice {travel_us:.1f} µs is too early for {plate.length_km:g} km: "
        "the case's length is wrong, or the echo is not from the far end"
    )
    test.memory["travel"] = travel_us, doubt_us
    test.measure("travel-time", travel_us, doubt_us)
    test.measure("speed", speed, speed * doubt_us / travel_us)
    cause = f"Wrong travel time of {sheet_us:.1f} µs on the sheet; the line's is {travel_us:.1f} µs"
    test.measure("setting-error", sheet_us - travel_us, doubt_us, cause=cause)


def setting_faults(test: Test) -> dict[str, Prepared]:
    """Only a relay that the bench is wired to can show its setting."""
    if test.parameters["record"] and test.bench.simulated:
        test.skip("the record is from a file, and the relays are simulated")
    return locator_faults(test)


@step(measures={"setting-error.{end}": "µs"}, shots=setting_faults, both_ends=True, optional=True)
def relay_settings(test: Test) -> None:
    """Each relay's fault locations show that it holds the measured travel time."""
    if "travel" not in test.memory:
        test.skip("the line's travel time was not measured")
    if not test.bench.simulated and not test.confirm(
        "Are both relays isolated from the line and wired to the bench?", key="isolated"
    ):
        test.skip("the relays are not on the bench")
    travel_us, doubt_us = test.memory["travel"]
    for end, found in survey(test).items():
        cause = f"Wrong line travel time setting at end {end}: about {found.travel_us:.1f} µs"
        cause += f" for a line of {travel_us:.1f} µs"
        if math.isnan(found.travel_us):
            cause = f"The locator at end {end} gives no location"
        both_us = math.hypot(doubt_us, found.travel_doubt_us)
        test.measure(f"setting-error.{end}", found.travel_us - travel_us, both_us, cause=cause)
