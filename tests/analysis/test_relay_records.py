"""What line relays' own records hold: both ends, word bits, settings and wave times."""

import functools
from dataclasses import replace
from datetime import UTC, datetime

import numpy as np
import pytest
from support.records_helpers import (
    LINE,
    changed,
    currents_only,
    recorded,
    solved,
    step_record,
    t400l_event,
)

from hiltest import analyze
from hiltest.network import example_case, solve
from hiltest.record import Status

TDR_LATER_S = 99e-6


@functools.cache
def event(end="S"):
    return t400l_event(solved(), end)


def stamp(record, at_s):
    seconds, rest = divmod(record.start_ns + round(at_s * 1e9), 10**9)
    return f"{datetime.fromtimestamp(seconds, UTC):%Y/%m/%d,%H:%M:%S}.{rest:09}"


def with_keys(record, **keys):
    lines = [record.header, "[Fault_Location]", *(f'{k},"{v}"' for k, v in keys.items())]
    return replace(record, header="\n".join(lines))


def clean_pair(delay_s=100e-6, **changes):
    def front(t):
        return (1 - np.exp(-t / 1e-6)) * np.exp(-t / 30e-6)

    ends = (step_record(front, at_s=1e-3 + at_s, stop_s=3e-3) for at_s in (0, delay_s))
    return [replace(end, **changes) for end in ends]


def test_the_two_files_of_an_event_give_the_waves_and_the_trip():
    mhr, tdr, true_s = event()
    found = analyze([tdr, mhr])
    assert (found.internal, found.location_km) == (True, pytest.approx(48.3, abs=0.03))
    own = found.records[0]
    assert (own.arrival_s, own.fault_type) == (pytest.approx(true_s, abs=0.5e-6), "AG")
    assert 0 <= own.operate_us - 1200 < own.operate_uncertainty_us < 101


def test_the_trip_is_neither_its_equation_nor_its_lamp():
    _, tdr, true_s = event()
    trip_s = true_s - TDR_LATER_S + 1.2e-3
    lags_s = {"TR": -3e-4, "TPA": 0, "TRIPLED": -2e-4, "DTRXA": -5e-4}
    bits = tuple(Status(name, tdr.time_s >= trip_s + lag_s) for name, lag_s in lags_s.items())
    own = analyze(replace(tdr, status=bits + tdr.status)).records[0]
    assert (own.trip, own.operate_us) == ("TRIP", pytest.approx(1200, abs=130))
    assert analyze(replace(tdr, status=bits[1:2])).records[0].trip == "TPA"


@pytest.mark.parametrize(("late_s", "source"), [(0, "header"), (3e-3, "samples")])
def test_the_relays_wave_times_count_if_the_samples_confirm_them(late_s, source):
    _, tdr, true_s = event()
    true_s -= TDR_LATER_S
    delay_s = solved().arrival_s["R"] - solved().arrival_s["S"]
    stamped = with_keys(
        tdr,
        DE_TW_Location="48.310(km)",
        First_TW_Time_Local=stamp(tdr, true_s + late_s),
        First_TW_Time_Remote=stamp(tdr, true_s + late_s + delay_s),
    )
    found = analyze(stamped)
    own = found.records[0]
    assert (own.arrival_source, own.relay_location_km) == (source, 48.31)
    assert own.arrival_s == pytest.approx(true_s, abs=1e-4 if late_s else 1e-8)
    assert found.location_km == (None if late_s else pytest.approx(48.3, abs=0.01))


def test_an_external_fault_that_turns_internal_is_not_called_external():
    faults = [
        {"type": "AG", "place": "behind-R", "location_pu": 0.1},
        {"type": "BG", "location_pu": 0.5, "time_ms": 20, "point_on_wave_deg": 90},
    ]
    stimulus = solve(example_case().with_values({"fault": faults, "record.fault_ms": 70}))
    found = analyze([recorded(stimulus, end, -0.04, 0.069, 1e4)[0] for end in "SR"])
    assert found.internal is None
    assert "takes in current later" in " ".join(found.notes)


@pytest.mark.parametrize("voltages", [True, False])
@pytest.mark.parametrize(("place", "internal"), [("line", True), ("behind-R", False)])
def test_a_series_capacitor_that_inverts_the_current(place, internal, voltages):
    values = {"place": place, "type": "BC", "location_pu": 0.05, "terminal.S.sir": 0.2}
    values |= {"series_capacitor": [{"reactance_ohm": 35}], "record.fault_ms": 25}
    stimulus = solve(example_case().with_values(values))
    ends = [recorded(stimulus, end, -0.04, 0.024, 1e4)[0] for end in "SR"]
    assert analyze(ends if voltages else [*map(currents_only, ends)]).internal is internal


@pytest.mark.parametrize("hidden", ["bit", "header"])
def test_relays_without_a_satellite_clock_may_be_locked_to_each_other(hidden):
    ends = clean_pair(clock_error_s=np.inf)
    assert analyze(ends, **LINE).location_km is None
    if hidden == "bit":
        ends = [replace(end, status=(Status("87SYN", end.time_s >= 0),)) for end in ends]
    else:
        sources = ("Free Running", "Remote Free Running")
        ends = [with_keys(e, Time_Source=text) for e, text in zip(ends, sources, strict=True)]
    assert analyze(ends, **LINE).location_km == pytest.approx(65.79, abs=0.02)


@pytest.mark.parametrize(
    ("near", "far", "skew_us"),
    [
        ('TWCPT,"0.300"\nTWCPTR,"1.500"', "", 1.2),
        ('"SCBL",140\n"LLUNIT",KM', '"SCBL",324\n"LLUNIT",KM', 0.88),
        ("Secondary Cable Length in Meters (0-2000) : 324", "", 0),
    ],
)
def test_the_cables_of_the_cts_are_allowed_for_if_both_are_known(near, far, skew_us):
    ends = [replace(e, header=text) for e, text in zip(clean_pair(), (near, far), strict=True)]
    assert analyze(ends, **LINE).delay_us == pytest.approx(100 - skew_us, abs=0.02)


def test_the_sections_in_a_header_are_counted_from_its_own_end():
    keys = {"LL": 100, "LLUNIT": "km", "TWLPT": 400}
    keys |= {"LL1": 90, "TWLPT1": 300, "LL2": 10, "TWLPT2": 100}
    near, far = clean_pair()
    assert analyze([with_keys(near, **keys), far]).location_km == pytest.approx(45, abs=0.02)
    assert analyze([near, with_keys(far, **keys)]).location_km == pytest.approx(25, abs=0.02)


@pytest.mark.parametrize(
    ("near", "far", "word"), [((100, 338), (120, 406), "disagree"), ((100, 169), (0, 0), "light")]
)
def test_line_data_in_headers_that_cannot_be_right_are_not_used(near, far, word):
    ends = [
        with_keys(end, LL=km, LLUNIT="km", TWLPT=us)
        for end, (km, us) in zip(clean_pair(), (near, far), strict=True)
    ]
    found = analyze(ends)
    assert (found.internal, found.location_km) == (True, None)
    assert word in " ".join(found.notes)


def test_without_a_date_the_polarities_still_tell_inside_from_outside():
    near, far = clean_pair(start_ns=None)
    found = [analyze([near, end], **LINE) for end in (far, changed(far, np.negative))]
    assert [(f.internal, f.location_km) for f in found] == [(True, None), (False, None)]


@pytest.mark.parametrize("bursts", [False, True])
@pytest.mark.parametrize("rate_hz", [1920, 8000])
def test_a_flashover_is_timed_and_not_the_leakage_before_it(rate_hz, bursts):
    def shape(t):
        draw = np.random.default_rng(3)
        arcs = draw.uniform(0.3, 1, 100)[(t * 120).astype(int)] if bursts else 1
        leak = 1.5 * arcs * np.minimum(t / 0.2042, 1) * np.sin(2 * np.pi * 60 * t) ** 3
        return leak + 30 * np.sin(2 * np.pi * 60 * np.maximum(t - 0.2042, 0))

    own = analyze(step_record(shape, rate_hz, 0.1, 0.36, load=1)).records[0]
    assert abs(own.arrival_s - 0.3042) < own.uncertainty_s < 3 / rate_hz
