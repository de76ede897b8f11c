from dataclasses import replace

import numpy as np
import pytest
from support.records_helpers import (
    changed,
    currents_only,
    filtered,
    noisy,
    recorded,
    solved,
    step_record,
)

from hiltest.analysis.findings import analyze
from hiltest.analysis.waves import differentiator_smoother, find_waves
from hiltest.network import example_case, solve
from hiltest.record import Status, read_record, resample

BEGINS_S = 1.0004e-3


def rise(t, tau=1e-6):
    return np.where(t > 0, 1 - np.exp(-np.abs(t) / tau), 0)


def ringing(hz):
    """Its later peaks are about twice its first."""
    return lambda t: np.sin(2 * np.pi * hz * t) * np.exp(-t / 60e-6) * (1 + t * hz)


def after_precursor(lead_s):
    return lambda t: 0.15 * np.sin(2e5 * np.pi * t) * np.exp(-t / 15e-6) + rise(t - lead_s)


def found(record):
    return analyze([record]).records[0]


# The shape, its half height in µs from its beginning, and the tolerance in µs.
SHAPES = {
    "step": (rise, 0.69, 0.2),
    "ringing at 50 kHz": (ringing(50e3), 1.85, 0.3),
    "ringing at 100 kHz": (ringing(100e3), 0.93, 0.3),
    "ringing at 150 kHz": (ringing(150e3), 0.62, 0.3),
    "precursor 30 µs early": (after_precursor(30e-6), 30.69, 0.3),
    "precursor 300 µs early": (after_precursor(300e-6), 300.69, 0.3),
    "cable front": (lambda t: rise(t, 25e-6), 17.3, 4),
    "slow ramp": (lambda t: np.minimum(1, t / 40e-6), 20, 1),
    "close fault": (lambda t: sum(rise(t - k * 8e-6) for k in range(6)), 0.69, 1),
}


@pytest.mark.parametrize("rate_hz", [1e6, 1.5625e6, 10e6])
@pytest.mark.parametrize("name", SHAPES)
def test_the_first_front_in_noise(name, rate_hz):
    shape, half_us, tolerance_us = SHAPES[name]
    result = found(noisy(step_record(shape, rate_hz, stop_s=2.5e-3)))
    assert (result.arrival_s - BEGINS_S) * 1e6 == pytest.approx(half_us, abs=tolerance_us)
    assert result.wave.amplitude > 0


def test_a_passed_over_precursor_is_mentioned():
    assert "precursor" in " ".join(analyze([step_record(after_precursor(300e-6))]).notes)


@pytest.mark.parametrize(("limit", "clipped"), [(0.7, False), (0.3, True)])
def test_clipping_is_avoided_on_the_healthy_phases_or_else_admitted(limit, clipped):
    record = noisy(step_record(lambda t: rise(t, 4e-6)))
    result = found(changed(record, lambda rows: np.clip(rows, -limit, limit)))
    assert result.wave.clipped == clipped
    assert abs(result.arrival_s - BEGINS_S - 2.77e-6) < (
        result.uncertainty_s if clipped else 0.3e-6
    )


@pytest.mark.parametrize(("hz", "order"), [(10e3, 1), (100e3, 2)])
def test_high_pass_channels(hz, order):
    record, true_s = recorded(solved())
    result = found(noisy(filtered(currents_only(record), hz, "highpass", order)))
    assert result.arrival_s == pytest.approx(true_s, abs=1e-6)
    assert result.fault_type == ("AG" if order == 1 else None)


@pytest.mark.parametrize("rate_hz", [1e3, 4e3, 10e3, 50e3])
@pytest.mark.parametrize("prefault_s", [0.01, 0.02, 0.08])
def test_conventional_rates_within_a_sample_and_a_half(rate_hz, prefault_s):
    record, true_s = recorded(solved(), "S", -prefault_s - 0.004, 0.024, rate_hz)
    result = found(noisy(record, 0.002))
    assert abs(result.arrival_s - true_s) < 1.5 / rate_hz
    assert (result.fault_type, result.wave) == ("AG", None)


def test_a_filter_that_rings_ahead_does_not_advance_the_pick():
    record, true_s = recorded(solved(), "S", -0.06, 0.024)
    assert abs(found(resample(record, 4000)).arrival_s - true_s) < 1.5 / 4000


def test_a_fault_at_voltage_zero_has_an_onset_but_no_wave():
    record, true_s = recorded(solved(point_on_wave_deg=0), "S", -0.025)
    result = found(noisy(record, 0.002))
    assert result.wave is None
    assert abs(result.arrival_s - true_s) < result.uncertainty_s < 200e-6


@pytest.mark.parametrize("kind", ["AG", "BG", "CG", "AB", "BC", "CA", "ABG", "BCG", "CAG", "ABC"])
def test_fault_types(kind):
    assert found(noisy(recorded(solved(type=kind), "R", -0.04, 0.024, 4e3)[0])).fault_type == kind


def test_remote_currents_that_move_first_are_not_the_arrival():
    stimulus = solved(location_pu=0.9)
    (local, true_s), (far, _) = recorded(stimulus), recorded(stimulus, "R")
    remote = tuple(replace(c, name=f"REM {c.name}") for c in currents_only(far).analog)
    result = found(replace(local, analog=remote + local.analog))
    assert result.arrival_s == pytest.approx(true_s, abs=0.5e-6)


@pytest.mark.parametrize("rate_hz", [1e3, 1e6])
@pytest.mark.parametrize("load", [0, 1])
def test_noise_load_and_a_glitch_are_no_arrival(rate_hz, load):
    def spoil(rows):
        rows += 0.01 * np.random.default_rng(2).normal(size=rows.shape)
        rows[1, 3000] += 3
        return rows

    record = step_record(np.zeros_like, rate_hz, stop_s=6000 / rate_hz, load=load)
    result = found(changed(record, spoil))
    assert result.arrival_s is None
    assert "noise" in result.reason


def test_no_arrival_is_given_if_the_start_of_the_fault_is_missing():
    assert found(recorded(solved(), "S", 2e-3, 0.024, 1e4)[0]).arrival_s is None
    record = step_record(lambda t: 9 * np.sin(377 * t) * (t < 0.1), 2e3, 0.1, 0.3, load=1)
    lost = (record.time_s > 0.09) & (record.time_s < 0.11)
    result = found(changed(record, lambda rows: np.where(lost, np.nan, rows)))
    assert result.arrival_s is None
    assert "nothing was recorded" in result.reason


def test_a_trip_before_the_arrival_has_no_operating_time():
    record = step_record(rise)
    result = found(replace(record, status=(Status("TRIP", record.time_s > 5e-4),)))
    assert (result.trip_s, result.operate_us) == (pytest.approx(501e-6), None)


def test_skew_moves_the_arrival():
    record = step_record(rise)
    late = replace(record, analog=tuple(replace(c, skew_s=3e-6) for c in record.analog))
    assert found(late).arrival_s - found(record).arrival_s == pytest.approx(3e-6)


def test_later_waves_keep_their_delay_sign_and_size():
    time_s = np.arange(3000) / 1e6 - 1e-3
    values = 2 * rise(time_s) + 0.8 * rise(time_s - 300.3e-6) - 0.5 * rise(time_s - 700.6e-6)
    waves = find_waves(values, 1e6)
    delays_us = [(wave.time_s - waves[0].time_s) * 1e6 for wave in waves]
    assert delays_us == pytest.approx([0, 300.3, 700.6], abs=0.3)
    assert [wave.amplitude for wave in waves] == pytest.approx([2, 0.8, -0.5], rel=0.15)
    assert differentiator_smoother(values, 1e6).max() == pytest.approx(2, rel=0.1)


@pytest.mark.filterwarnings("ignore::hiltest.errors.HiltestWarning")
@pytest.mark.parametrize(
    ("name", "trip", "operate_ms", "sample_ms", "kind"),
    [
        ("go-comtrade/line87l_275kV.cfg", "87L Tr Local", 27, 1, "CG"),
        ("py3comtrade/xtz.cfg", "220kVxgx_214开关_保护二_A相跳闸", 14.7, 0.3125, "AG"),
    ],
)
@pytest.mark.parametrize("named", [True, False])
def test_field_trips(shared, name, trip, operate_ms, sample_ms, kind, named):
    record = read_record(shared / "records" / name)
    result = analyze([record], trip=trip if named else None).records[0]
    assert result.operate_us / 1e3 == pytest.approx(operate_ms, abs=1.5 * sample_ms)
    assert result.fault_type == kind


@pytest.mark.filterwarnings("ignore::hiltest.errors.HiltestWarning")
@pytest.mark.parametrize(
    "name",
    ["wisp/sepam.CFG", "nazir/sirius_1991.cfg", "drewsilcock/ge850.cfg", "go-comtrade/psl603.cfg"],
)
def test_field_records_without_a_fault(shared, name):
    assert found(read_record(shared / "records" / name)).arrival_s is None


def test_a_ripple_ahead_of_a_slow_front_is_no_first_step():
    def shape(t):
        ripple = 0.12 * np.sin(4e5 * np.pi * t) * np.exp(-t / 10e-6)
        return ripple + rise(t - 12e-6, 5e-6) ** 2

    for shift_s in np.arange(4) * 0.05e-6:
        result = found(step_record(shape, 5e6, BEGINS_S + shift_s, 2e-3))
        assert (result.arrival_s - BEGINS_S) * 1e6 == pytest.approx(18.1, abs=1.5)


def test_a_wrong_frequency_in_the_file_is_noticed():
    record, true_s = recorded(solved(), "S", -0.06, 0.024, 1e4)
    analysis = analyze(replace(record, frequency_hz=50))
    assert analysis.records[0].arrival_s == pytest.approx(true_s, abs=1.5e-4)
    assert "says 50 Hz" in analysis.notes[0]


def test_a_short_start_off_nominal_is_not_taken_for_the_fault():
    time_s = np.arange(5000) / 1e5
    record = step_record(lambda t: 4 * np.sin(316 * t), 1e5, 0.012, 0.05)
    load = np.sin(316 * time_s + 1 - 2 * np.pi / 3 * np.arange(3)[:, None])
    result = found(replace(changed(record, lambda rows: rows + load), frequency_hz=50))
    assert abs(result.arrival_s - 0.012) < result.uncertainty_s < 500e-6


def test_load_off_nominal_is_not_taken_for_a_second_faulted_phase():
    angle = 2 * np.pi * 59 * np.arange(800) / 4e3 - 2 * np.pi / 3 * np.arange(3)[:, None]
    rows = np.sin(angle + 1)
    rows[0, 400:] += 0.85 * np.sin(angle[0, :400])
    record = changed(step_record(np.zeros_like, 4e3, stop_s=0.2), lambda _: rows)
    assert found(record).fault_type == "AG"


def test_clipping_and_saturation_do_not_invent_a_ground_fault():
    record = recorded(solved(type="BC"), "S", -0.04, 0.024, 4e3)[0]
    limit = 0.5 * np.abs(record.channel("IB").values).max()
    clipped = changed(currents_only(record), lambda rows: np.clip(rows, -limit, limit))
    plant = example_case().with_values({"terminal.S.ct": {"saturation_v": 25}, "type": "ABC"})
    saturated = recorded(solve(plant), "S", -0.04, 0.024, 4e3)[0]
    for spoilt, word in ((clipped, "clipped"), (saturated, "saturated")):
        analysis = analyze(spoilt)
        assert analysis.records[0].fault_type is None
        assert word in " ".join(analysis.notes)


def test_of_two_trips_with_one_name_the_numbered_one_is_timed():
    record = step_record(rise)
    trips = tuple(Status("TRIP", record.time_s > at_s) for at_s in (2e-3, 3e-3))
    result = analyze(replace(record, status=trips), trip="#2").records[0]
    assert (result.trip, result.trip_s) == ("TRIP", pytest.approx(3.001e-3))
