from dataclasses import replace

import numpy as np
import pytest
from support.records_helpers import (
    LINE,
    changed,
    currents_only,
    filtered,
    noisy,
    recorded,
    solved,
    step_record,
)

from hiltest.analysis.findings import analyze
from hiltest.analysis.waves import locate_km
from hiltest.errors import InputError
from hiltest.network import example_case, solve
from hiltest.phases.channel_map import choose_channels


def pair(stimulus, stop_s=20e-3):
    """The ends start at different instants."""
    return [
        recorded(stimulus, end, start, stop_s)[0] for end, start in (("S", -3e-3), ("R", -2.345e-3))
    ]


def lecture_records(delay_s, far_a):
    def wave(peak_a, at_s):
        return step_record(lambda t: peak_a * (1 - np.exp(-t / 1e-6)), at_s=1e-3 + at_s)

    return [wave(-838, 171e-6), wave(far_a, 171e-6 + delay_s)]


def lecture(delay_s, far_a):
    return analyze(
        lecture_records(delay_s, far_a), length_km=200, travel_us=200 / 289_017.341 * 1e6
    )


def test_the_worked_examples():
    assert round(locate_km(171e-6, 516e-6, 200, 200 / 289_017.341), 2) == 50.14
    inside, outside = lecture(345e-6, -236), lecture(692e-6, 196)
    assert (inside.internal, round(inside.location_km, 2)) == (True, 50.14)
    assert (outside.internal, outside.location_km) == (False, None)


@pytest.mark.parametrize(
    "values",
    [
        {},
        {"type": "BC", "location_pu": 0.0455},
        {"type": "BCG", "location_pu": 0.7945, "point_on_wave_deg": 60, "resistance_ohm": 5},
        {"location_pu": 0.6002, "terminal__R__bus_capacitance_nf": 100, "terminal__R__sir": 2},
    ],
)
def test_within_30_m_at_one_percent_noise(values):
    records = pair(solved(**values))
    result = analyze([noisy(r, 0.01, n) for n, r in enumerate(records)], **LINE)
    assert result.internal
    assert result.location_km == pytest.approx(161 * values.get("location_pu", 0.3), abs=0.03)


@pytest.mark.parametrize(("location_pu", "bus_nf"), [(0.7, 10), (0.95, 100)])
def test_a_front_that_rounds_with_distance_does_not_bias_the_place(location_pu, bus_nf):
    line = {"line": {"length_km": 161, "tower": "500kV"}, "record.fault_ms": 5}
    fault = {"location_pu": location_pu, "terminal.R.bus_capacitance_nf": bus_nf}
    case = example_case().with_values(line | fault)
    records = [currents_only(record) for record in pair(solve(case), 2e-3)]
    result = analyze(records, length_km=161, travel_us=case.nameplate.travel_us)
    assert result.location_km == pytest.approx(161 * location_pu, abs=0.03)


def test_a_slowly_decaying_front_is_not_mistaken_for_a_bus():
    def pulse(t):
        return (1 - np.exp(-t / 1e-6)) * np.exp(-t / 20e-6)

    for seed in range(0, 6, 2):
        at_s = (1e-3 + seed * 0.17e-6, 1.2e-3)
        records = [noisy(step_record(pulse, at_s=t, stop_s=2e-3), 0.01, seed) for t in at_s]
        assert analyze(records).delay_us == pytest.approx(200 - seed * 0.17, abs=0.2)


def test_ends_that_differ_about_a_precursor_are_timed_on_the_same_stroke():
    def end(share, at_s):
        def shape(t):
            return share * np.exp(-t / 30e-6) + 1 - np.exp(-np.maximum(0, t - 200e-6) / 1e-6)

        return step_record(shape, at_s=at_s, stop_s=3e-3)

    alike = analyze([end(0.2, 1e-3), end(0.2, 1.1e-3)], **LINE)
    assert alike.delay_us == pytest.approx(100, abs=0.2)
    unlike = analyze([end(0.2, 1e-3), end(0.5, 1.1e-3)], **LINE)
    assert (unlike.internal, unlike.delay_us) == (True, pytest.approx(100, abs=0.5))


def test_high_pass_currents_alone_locate_too():
    records = [filtered(currents_only(r), 10e3, "highpass") for r in pair(solved(), 3e-3)]
    result = analyze([noisy(r, 0.01, n) for n, r in enumerate(records)], **LINE)
    assert (result.internal, result.location_km) == (True, pytest.approx(48.3, abs=0.03))


@pytest.mark.parametrize("place", ["behind-S", "behind-R", "parallel"])
@pytest.mark.parametrize("stop_s", [3e-3, 20e-3])
def test_external_faults(place, stop_s):
    records = pair(solved(place=place), stop_s)
    result = analyze([noisy(r, 0.003, n) for n, r in enumerate(records)], **LINE)
    assert (result.internal, result.location_km) == (False, None)


def test_a_reversed_ct_is_not_called_external():
    near, far = pair(solved())
    result = analyze([currents_only(near), changed(currents_only(far), np.negative)], **LINE)
    assert result.internal is None
    assert "polarity of the CTs" in " ".join(result.notes)


@pytest.mark.parametrize(
    ("change", "word"),
    [
        (lambda r: replace(r, start_ns=r.start_ns + 10**6), "check the clocks"),
        (lambda r: replace(r, start_ns=r.start_ns + 7 * 10**9), "cannot be aligned"),
        (lambda r: replace(r, start_ns=None), "no date"),
        (lambda r: replace(r, clock_error_s=1e-3), "not locked"),
    ],
)
def test_a_doubtful_clock_gives_no_location(change, word):
    near, far = pair(solved())
    result = analyze([near, change(far)], **LINE)
    assert (result.internal, result.location_km) == (True, None)
    assert word in " ".join(result.notes)


def test_clocks_without_zones_may_differ_by_whole_zones():
    near, far = lecture_records(345e-6, -236)
    late = replace(far, start_ns=far.start_ns + 19_800 * 10**9)
    assert analyze([near, late]).delay_us is None
    result = analyze([near, replace(late, utc_offset_s=None)])
    assert result.delay_us == pytest.approx(345, abs=0.1)
    assert "5.5 h apart" in " ".join(result.notes)


def test_remote_channels_are_the_second_end():
    near, far = (currents_only(recorded(solved(), e, -0.04, 0.024, 4e3)[0]) for e in "SR")
    remote = tuple(replace(c, name=f"REM {c.name}") for c in far.analog)
    both = replace(near, analog=near.analog + remote)
    result = analyze(both, choose_channels(both, {"R.I": "REM"}))
    assert (result.internal, result.records[1].name) == (True, "S (remote)")


def test_the_line_may_come_from_the_header_or_from_its_length_alone():
    near, far = pair(solved())
    header = (
        f'LL,"100.04"\nLLUNIT,"mi"\nTWLPT,"{LINE["travel_us"]:.2f}"\nFirst_TW_Time_Local,"$$$$"'
    )
    assert analyze([replace(near, header=header), far]).location_km == pytest.approx(48.3, abs=0.01)
    rough = analyze([near, far], length_km=161)
    assert abs(rough.location_km - 48.3) < rough.location_uncertainty_km < 1.5


def test_impossible_line_data_are_refused():
    with pytest.raises(InputError, match="speed of light"):
        analyze(pair(solved()), length_km=161, travel_us=274)


@pytest.mark.parametrize(("kind", "location_pu"), [("AG", 0.3), ("BC", 0.0455), ("ABC", 0.888)])
def test_one_end_suggests_the_true_place_first(kind, location_pu):
    record, _ = recorded(solved(type=kind, location_pu=location_pu))
    places = analyze([record], **LINE).records[0].candidates_km
    assert places[0] == pytest.approx(161 * location_pu, abs=0.3)


def test_one_end_finds_an_echo_that_a_lossy_line_has_rounded():
    case = example_case().with_values({"line": {"length_km": 161, "tower": "500kV"}})
    record = noisy(currents_only(recorded(solve(case), stop_s=20e-3)[0]), 0.015)
    result = analyze(record, length_km=161, travel_us=case.nameplate.travel_us)
    assert any(abs(km - 48.3) < 1 for km in result.records[0].candidates_km[:3])


@pytest.mark.study
@pytest.mark.parametrize(
    "line", ["constant", "adjacent lines", "towers and sensors", "towers and CT cables"]
)
def test_location_study(line):
    """Prints the figures in docs/analysis.md; run with -s."""
    draw, errors_m, covered, suggested = np.random.default_rng(5), [], 0, 0
    plant = {}
    if line == "adjacent lines":
        plant = {f"terminal.{end}.adjacent": [{"length_km": 77, "sir": 1}] for end in "SR"}
    if line.startswith("towers"):
        ct = {"bandwidth_khz": 400, "cable_m": 150} if "cables" in line else {}
        plant = {f"terminal.{end}.ct": ct for end in "SR"}
        plant |= {f"terminal.{end}.ccvt": {} for end in "SR"}
        plant["line"] = {"length_km": 161, "tower": "500kV"}
    case = example_case().with_values(plant)
    travel_us = case.nameplate.travel_us
    if line.startswith("towers"):
        # A front has no one speed here, so measure the line as an engineer would.
        through = solve(case.with_values({"place": "behind-S", "location_pu": 0.02}))
        travel_us = analyze(pair(through)).delay_us
    for _ in range(50):
        values = {
            "type": str(
                draw.choice(["AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC"])
            ),
            "location_pu": float(draw.uniform(0.02, 0.98)),
            "point_on_wave_deg": float(draw.uniform(45, 135)),
            "resistance_ohm": float(draw.choice([0.01, 10, 50])),
            "terminal.R.bus_capacitance_nf": float(draw.choice([10, 30, 100])),
        }
        stimulus = solve(case.with_values(values))
        records = [noisy(r, 0.01, int(draw.integers(2**31))) for r in pair(stimulus, 50e-3)]
        result = analyze(records, length_km=161, travel_us=travel_us)
        true_km = 161 * values["location_pu"]
        assert result.internal
        suggested += any(abs(km - true_km) < 1 for km in result.records[0].candidates_km[:3])
        if result.location_km is not None:
            errors_m.append(abs(result.location_km - true_km) * 1e3)
            covered += errors_m[-1] <= result.timing_uncertainty_km * 1e3
    print(
        f"\n{line}: {len(errors_m)} of 50 located, median {np.median(errors_m):.0f} m, "
        f"worst {max(errors_m):.0f} m, {sum(e <= 30 for e in errors_m)} within 30 m, "
        f"{covered} within their uncertainty; {suggested} among one end's first three"
    )
    assert len(errors_m) == 50
    # Only on the plain circuit is the front sharp and large enough for 30 m every time.
    assert max(errors_m) < 30 or line != "constant"
    assert covered >= 47
