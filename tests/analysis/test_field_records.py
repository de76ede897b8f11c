"""Each way in which field records are spoilt, on faults whose place is known."""

import functools
from dataclasses import replace

import numpy as np
import pytest
from support.field_records import solved_fault, spoilt_pair
from support.records_helpers import LINE, changed, noisy, step_record

from hiltest import analyze
from hiltest.analysis.bewley import bewley_of
from hiltest.analysis.wave_train import true_count

fault = functools.cache(solved_fault)
INTERNAL, ON_A_MIXED_LINE, EXTERNAL = 2, 5, 7


def pulse(t, decay_s=30e-6):
    return np.where(t > 0, (1 - np.exp(-np.abs(t) / 1e-6)) * np.exp(-np.abs(t) / decay_s), 0)


def strokes(sizes, at_s, seed=0, lags_s=(0, 95e-6, 175e-6)):
    def shape(t):
        return sum(size * pulse(t - lag_s) for size, lag_s in zip(sizes, lags_s, strict=False))

    return noisy(step_record(shape, 2e6, at_s, 4e-3), 0.003, seed)


@pytest.mark.parametrize(
    ("family", "ways"),
    [
        ("10 MHz locator", "ragged ringing creep"),
        ("10 MHz locator", "clipped,dead voltage"),
        ("SEL-411L", "strokes"),
        ("SEL-411L", "ringing interference leakage"),
        ("SEL-411L", "staircase"),
        ("RPV", "clipped,ringing,interference,local time"),
        ("RPV", "strokes ragged leakage"),
    ],
)
def test_a_spoilt_pair_is_located_within_its_uncertainty(family, ways):
    known = fault(INTERNAL)
    pair = spoilt_pair(known, 1, family, ways.split("," if "," in ways else " "))
    found = analyze(pair.records, **pair.line)
    assert found.internal
    assert abs(found.location_km - known.place_km) < found.location_uncertainty_km
    assert 1.3 < found.location_uncertainty_km < (7 if ways == "staircase" else 2.5)
    assert found.fault_type == (None if family == "RPV" else known.kind)


@pytest.mark.parametrize(
    ("family", "internal"), [("10 MHz locator", False), ("SEL-411L", False), ("RPV", None)]
)
def test_a_through_fault_is_never_located(family, internal):
    pair = spoilt_pair(fault(EXTERNAL), 1, family, ["ragged", "ringing", "length alone"])
    found = analyze(pair.records, **pair.line)
    assert (found.internal, found.location_km) == (internal, None)


def test_a_cable_section_needs_the_case():
    known = fault(ON_A_MIXED_LINE)
    records, plate = spoilt_pair(known, 1, "SEL-411L", []).records, known.case.nameplate
    assert analyze(records, case=known.case).location_km == pytest.approx(known.place_km, abs=0.5)
    uniform = analyze(records, length_km=plate.length_km, travel_us=plate.travel_us)
    assert abs(uniform.location_km - known.place_km) > 0.7


def test_one_reversed_voltage_does_not_overrule_the_currents_but_two_do():
    pair = spoilt_pair(fault(INTERNAL), 1, "10 MHz locator", [])
    near, far = (
        replace(r, analog=r.analog[:3] + tuple(replace(c, values=-c.values) for c in r.analog[3:]))
        for r in pair.records
    )
    one = analyze([near, pair.records[1]], **pair.line)
    assert one.internal and "says behind" in " ".join(one.notes)
    two = analyze([near, far], **pair.line)
    assert (two.internal, two.location_km) == (None, None)


@pytest.mark.parametrize("first", [0.04, 0.15, 0.4, 1])
def test_the_ends_are_timed_on_the_same_stroke(first):
    found = analyze([strokes((first, 0.4, 1), 1e-3), strokes((0.5, 0.4, 1), 1.1e-3, 1)], **LINE)
    assert found.delay_us == pytest.approx(100, abs=0.7)
    assert [end.arrival_s for end in found.records] == pytest.approx([1e-3, 1.1e-3], abs=3e-6)


def test_strokes_that_could_pair_either_way_give_no_location():
    far = noisy(strokes((0, 1), 1.1e-3, 1), 0.06, 2)
    found = analyze([strokes((1, 1), 1e-3), far], **LINE)
    assert (found.internal, found.location_km) == (True, None)
    assert "several strokes" in " ".join(found.notes)


@pytest.mark.parametrize(
    ("seed", "located"),
    [
        pytest.param(10040, True, id="a second swing much larger than the first"),
        pytest.param(10249, True, id="a faint stroke seen by its second swing"),
        pytest.param(10062, True, id="one end far noisier than the other"),
        pytest.param(10252, False, id="strokes lost in noise at one end and clipped at the other"),
        pytest.param(10629, False, id="a swell without a front, and then its echo"),
        pytest.param(3283, False, id="strokes in one end's currents and the other's voltages"),
    ],
)
def test_a_misleading_pair_is_covered_or_withheld(seed, located):
    known = fault(seed)
    pair = spoilt_pair(known, seed)
    found = analyze(pair.records, **pair.line)
    assert found.internal is not False
    if located or found.location_km is not None:
        assert abs(found.location_km - known.place_km) < found.location_uncertainty_km + 0.1
        assert found.location_uncertainty_km < 2.5


def test_a_sharp_front_in_heavy_noise_is_not_timed_early():
    for seed in range(4):
        record = noisy(step_record(lambda t: pulse(t, 200e-6), 1e6, 1e-3, 3e-3), 0.1, seed)
        assert analyze(record).records[0].arrival_s == pytest.approx(1.0007e-3, abs=1e-6)


@pytest.mark.parametrize(
    ("aerial", "ground", "kind"),
    [
        pytest.param([1, -0.6, -0.4], 0.3, "AG", id="A to ground, on an untransposed line"),
        pytest.param([1, -0.6, -0.4], 0, None, id="three phases near the crest of A"),
        pytest.param([1, -0.5, -0.5], -0.3, None, id="B and C to ground at the crest of A"),
        pytest.param([1, -0.75, -0.25], 0.3, None, id="A and B to ground"),
    ],
)
def test_waves_name_one_phase_only_if_the_ground_mode_agrees(aerial, ground, kind):
    def mixed(rows):
        return np.outer(aerial, rows[0]) + ground * np.roll(rows[0], 160)

    assert analyze(changed(strokes((1,), 1e-3), mixed)).fault_type == kind


def test_interference_alone_is_no_arrival():
    def shape(t):
        return pulse(t % 2.778e-3, 6e-6)

    assert analyze(noisy(step_record(shape, stop_s=0.02))).records[0].arrival_s is None


def test_the_true_count_is_measured_from_the_samples():
    values = np.random.default_rng(0).normal(size=500).cumsum()
    assert true_count(np.round(np.round(values) * 32767 / 127)) == pytest.approx(258, abs=1)
    assert true_count(values) == 0


def test_waves_between_two_phases_name_no_ground_fault():
    record = changed(strokes((1,), 1e-3), lambda rows: np.outer([0, 1, -1], rows[0]))
    found = analyze(record)
    assert found.fault_type is None
    assert "phases B and C" in " ".join(found.notes)


@pytest.mark.parametrize(("share", "origin"), [(0.2, "fault"), (-0.2, "far end")])
def test_an_echo_is_read_by_its_polarity(share, origin):
    sizes, lags_s = (1, 0.05, 0.05, 0.05, share), (0, 90e-6, 180e-6, 270e-6, 400e-6)
    best = analyze(strokes(sizes, 1e-3, 0, lags_s), **LINE).records[0].candidates[0]
    km = 161 * 200 / LINE["travel_us"]
    assert (best.reflected_at, best.strength) == (origin, pytest.approx(share, rel=0.15))
    assert best.location_km == pytest.approx(km if share > 0 else 161 - km, abs=0.1)


def test_the_bewley_diagram_meets_the_picked_waves():
    known = fault(ON_A_MIXED_LINE)
    found = analyze(spoilt_pair(known, 1, "SEL-411L", []).records, case=known.case)
    diagram = bewley_of(found)
    near, far = diagram.paths(found.location_km)
    assert near.time_us[near.km.index(0)] == pytest.approx(0, abs=1e-6)
    assert far.time_us[far.km.index(diagram.length_km)] == pytest.approx(found.delay_us)
    for end in diagram.ends:
        assert np.interp(end.waves_us[0], end.time_us, end.filtered) == pytest.approx(1, abs=0.2)
