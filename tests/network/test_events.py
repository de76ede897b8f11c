"""Events that no ngspice run covers: slow motion, timing, noise, shapes and CT saturation."""

import math

import numpy as np
import pytest
from scipy import integrate, signal
from support.network_helpers import TYPES, case_with, error, increments

from hiltest.errors import InputError
from hiltest.network import (
    example_case,
    fault_resistance_ohm,
    fault_times_s,
    reflections,
    remaining_voltage_pu,
    solve,
)


def phasor(wave, row, middle_s):
    """A row's RMS phasor over the cycle around an instant."""
    start_s = middle_s - 99.5 / 12e3
    turning = np.exp(-2j * np.pi * 60 * (start_s + np.arange(200) / 12e3))
    return wave.sample(start_s, 12e3, 200)[row] @ turning * 1j * 2**0.5 / 200


def test_load_alone_is_only_phasors():
    stimulus = solve(case_with({"fault": []}))
    assert (stimulus.events_s, stimulus.ends["S"].traces) == ((), ())
    assert abs(stimulus.ends["S"].prefault[0]) == pytest.approx(500e3 / 3**0.5 / 4500, rel=0.02)


def test_a_swing_passes_through_the_load_flow_of_each_angle():
    swing = {"slip_hz": 0.5, "peak_deg": 110}
    wave = solve(case_with({"fault": [], "swing": swing, "record.fault_ms": 2000})).ends["S"]
    for time_s, angle in ((0.5, 65), (1, 120), (1.99, 10)):
        held = solve(case_with({"fault": [], "system.load_angle_deg": angle})).ends["S"]
        assert phasor(wave, 3, time_s) == pytest.approx(held.prefault[3], rel=0.02)


def test_a_slipping_source_beats_at_the_slip_frequency():
    values = {"fault": [], "swing": {"slip_hz": 2}, "record.fault_ms": 2000}
    wave = solve(case_with(values)).ends["S"]
    times_s = np.arange(0.8, 1.9, 0.005)
    sizes = np.abs([phasor(wave, 3, time_s) for time_s in times_s])
    assert np.diff(times_s[signal.find_peaks(sizes, prominence=3)[0]]) == pytest.approx(
        0.5, abs=0.01
    )
    assert sizes.max() == pytest.approx(2 * 500e3 / 3**0.5 / (2 * 53.2) / 600, rel=0.03)


def test_a_swing_that_turns_into_a_three_phase_fault():
    swing = {"slip_hz": 0.25, "peak_deg": 80, "start_ms": -2000}
    stimulus = solve(case_with({"swing": swing, "record.fault_ms": 20}, type="ABC"))
    assert (stimulus.onset_s, stimulus.start_s, stimulus.events_s) == (-2, -2.5, (0,))
    # It strikes at the top of the swing, where the angle stands still.
    held = solve(case_with({"system.load_angle_deg": 90, "record.fault_ms": 20}, type="ABC"))
    ours, theirs = (s.ends["R"].sample(-5e-3, 1e6, 25_000) for s in (stimulus, held))
    assert error(ours, theirs) < 2e-3


def test_a_frequency_ramp_and_its_limit():
    ramp = {"rate_hz_per_s": -4, "limit_hz": 3}
    wave = solve(case_with({"fault": [], "frequency_ramp": ramp, "record.fault_ms": 1200})).ends[
        "R"
    ]
    volts = wave.sample(-0.1, 1e5, 130_000)[0]
    k = np.flatnonzero((volts[:-1] < 0) & (volts[1:] >= 0))
    zeros_s = -0.1 + (k + volts[k] / (volts[k] - volts[k + 1])) / 1e5
    expected = np.clip(60 - 2 * (zeros_s[1:] + zeros_s[:-1]), 57, 60)
    assert 1 / np.diff(zeros_s) == pytest.approx(expected, abs=0.02)


def test_a_later_fault_waits_for_its_point_on_wave():
    later = {"type": "BG", "location_pu": 0.3, "time_ms": 1, "point_on_wave_deg": 90}
    case = case_with({"fault": [example_case().fault[0], later], "record.fault_ms": 10})
    assert fault_times_s(case) == pytest.approx({"A": 0, "B": 1 / 180})
    assert solve(case).events_s == pytest.approx((0, 1 / 180))
    short = solve(case.with_values({"record.fault_ms": 4}))
    assert "after the end" in short.warnings[0]
    assert fault_times_s(case_with(place="behind-S")) == {}


def test_poles_open_at_their_current_zeros_and_stay_open():
    opening = {"device": "breaker-S", "action": "open", "phases": "BC"}
    stimulus = solve(case_with({"fault": [], "switching": [opening], "record.fault_ms": 120}))
    first_s, second_s = stimulus.events_s
    wave = stimulus.ends["S"]
    assert first_s == 0 < second_s < 1 / 120
    assert np.angle(wave.prefault[4]) == pytest.approx(0, abs=1e-9)
    after = np.abs(wave.sample(second_s + 1e-5, 1e5, 11_000)[3:]).max(axis=1)
    assert after[0] > 0.5
    assert after[1:].max() < 1e-3


def test_a_gap_that_fires_after_the_first_wideband_span():
    values = {"series_capacitor": [{"reactance_ohm": 20, "gap_kv": 120}], "fault": []}
    values |= {"swing": {"slip_hz": 2}, "record.fault_ms": 400, "record.wideband_ms": 10}
    stimulus = solve(case_with(values))
    assert len(stimulus.events_s) == 3
    assert 0.1 < stimulus.events_s[0] < stimulus.ends["S"].wideband_s[1] - 0.01
    with pytest.raises(InputError, match="gap_kv: the load alone"):
        solve(case_with({"series_capacitor": [{"reactance_ohm": 20, "gap_kv": 5}]}))


def test_an_external_fault_needs_no_adjacent_line_and_passes_through():
    for place, near, far in (("behind-S", "S", "R"), ("behind-R", "R", "S")):
        case = case_with({"record.fault_ms": 2}, place=place)
        stimulus = solve(case)
        assert not case.internal
        assert stimulus.arrival_s[far] - stimulus.arrival_s[near] == pytest.approx(547.2733e-6)
        into, out_of = (
            stimulus.ends[end].increment(stimulus.arrival_s[end] + 3e-6, 1e6, 1)[3, 0]
            for end in (near, far)
        )
        assert into < 0 < out_of


@pytest.mark.parametrize("kind", TYPES[::3] + TYPES[-1:])
def test_remaining_voltage(kind):
    case = case_with({"record.fault_ms": 300}, type=kind, location_pu=0, remaining_voltage_pu=0.6)
    in_ohms = case.with_values({"resistance_ohm": fault_resistance_ohm(case)})
    assert remaining_voltage_pu(in_ohms) == pytest.approx(0.6)
    wave = solve(case).ends["S"]
    after, before = np.array([phasor(wave, k, 0.28) for k in (0, 1)]), wave.prefault[:2]
    loop = [1, -1] if kind in ("AB", "ABG") else [1, 0]
    assert abs(after @ loop / (before @ loop)) == pytest.approx(0.6, rel=0.005)


@pytest.mark.parametrize("place", ["line", "behind-S", "behind-R", "parallel"])
def test_each_ray_that_reaches_a_relay_is_a_wave_in_the_solution(place):
    case = case_with({"record.fault_ms": 2}, type="BC", place=place, resistance_ohm=50)
    steps = np.abs(np.diff(increments(solve(case), -10, 2000)[4]))
    at_s = [ray for ray in reflections(case) if ray.stop_km == 0 and ray.stop_us < 1900]
    assert at_s
    for ray in at_s:
        assert steps[round(ray.stop_us) + 7 :][:8].max() > 0.005 * steps.max()
    assert reflections(case_with({"fault": []})) == []


@pytest.mark.parametrize("remanence_pu", [0, 0.6])
def test_ct_saturation_against_a_stiff_integrator(remanence_pu):
    case = case_with({"record.fault_ms": 40}, point_on_wave_deg=5, location_pu=0.05)
    ct = {"saturation_v": 150, "burden_ohm": 3, "remanence_pu": remanence_pu}
    time_s = np.arange(4000) / 1e5
    ideal = solve(case).ends["S"]
    current = ideal.sample(0, 1e5, 4000)[3]
    ours = solve(case.with_values({"terminal.S.ct": ct})).ends["S"].sample(0, 1e5, 4000)[3]
    knee = 2**0.5 * 150 / (2 * math.pi * 60)
    peak = 10 / np.sqrt(np.mean(np.sin(np.linspace(0, np.pi, 1000, endpoint=False)) ** 44))

    def exciting(flux):
        return peak * np.sign(flux) * (flux / knee) ** 22

    start = remanence_pu * knee - 3 * 2**0.5 * ideal.prefault[3].real / (2 * math.pi * 60)
    flux = integrate.solve_ivp(
        lambda t, y: 3 * (np.interp(t, time_s, current) - exciting(y)),
        (0, time_s[-1]),
        [start],
        "LSODA",
        time_s,
        max_step=2e-5,
        rtol=1e-6,
    ).y[0]
    assert exciting(flux).max() > 0.5 * current.max()
    assert np.abs(ours - current + exciting(flux)).max() < 0.01 * current.max()


def test_a_magnetic_vt_rings_at_its_resonance():
    case = case_with({"record.fault_ms": 2})
    vt = {"resonance_khz": 20, "damping": 0.2}
    ideal = increments(solve(case), 0, 2000)[:3]
    omega = 2 * math.pi * 20e3
    filtered = [
        signal.lsim(([omega**2], [1, 0.4 * omega, omega**2]), row, np.arange(2000) / 1e6)[1]
        for row in ideal
    ]
    ours = increments(solve(case.with_values({"terminal.S.vt": vt})), 0, 2000)[:3]
    assert error(ours, np.array(filtered)) < 2e-3 < 0.05 < error(ours, ideal)


@pytest.mark.parametrize("bandwidth_khz", [2, 100])
def test_noise_is_seeded_and_has_its_size_and_band(bandwidth_khz):
    noise = {"voltage_v": 0.2, "current_a": 0.01, "bandwidth_khz": bandwidth_khz}
    case = case_with({"fault": [], "noise": noise, "record.prefault_ms": 200})
    rows = increments(solve(case), -200_000, 250_000)
    assert rows.std(axis=1) == pytest.approx(np.repeat([0.2, 0.01] * 2, 3), rel=0.1)
    assert np.abs(np.corrcoef(rows) - np.eye(12)).max() < 0.15
    hz, power = signal.periodogram(rows[0], 1e6, "hann")
    assert power[hz > 1.1e3 * bandwidth_khz].sum() < 1e-4 * power.sum()
    assert np.allclose(increments(solve(case), 0, 99), rows[:, 200_000:][:, :99])
    other = increments(solve(case.with_values({"noise.seed": 1})), 0, 99)
    assert not np.allclose(other, rows[:, 200_000:][:, :99])


def shape(name, **more):
    test = {"shape": name, "amplitude": -20, "input": "VB", **more}
    stimulus = solve(case_with({"fault": [], "type_test": test}))
    assert stimulus.ends["R"].traces == ()
    traces = stimulus.ends["S"].traces
    assert traces[0].rows == (1,)
    assert traces[0].values.min() == pytest.approx(-20)
    assert traces[0].values[0, [0, -1]] == pytest.approx(0)
    return stimulus, traces[0].time_s, traces[0].values[0] / -20


def crossing(time_s, values, level):
    k = np.argmax(values > level)
    return np.interp(level, values[k - 1 : k + 1], time_s[k - 1 : k + 1])


def test_surge():
    stimulus, time_s, values = shape("surge")
    assert stimulus.bandwidth_hz == 1e6
    rise_s = crossing(time_s, values, 0.9) - crossing(time_s, values, 0.3)
    assert 1.67 * rise_s == pytest.approx(1.2e-6, rel=0.01)
    assert time_s[values > 0.5][-1] == pytest.approx(50e-6, rel=0.01)


def test_fast_transient_burst():
    stimulus, time_s, values = shape("fast-transient", pulses=3, repetition_khz=5)
    assert stimulus.bandwidth_hz == 200e6
    assert [t.start_s for t in stimulus.ends["S"].traces] == pytest.approx([0, 2e-4, 4e-4])
    rise_s = crossing(time_s, values, 0.9) - crossing(time_s, values, 0.1)
    assert rise_s == pytest.approx(5e-9, rel=0.03)
    assert (values > 0.5).sum() == pytest.approx(50, abs=1)


def test_damped_oscillation():
    stimulus, time_s, values = shape("damped-oscillatory")
    assert stimulus.bandwidth_hz == 10e6
    rise_s = crossing(time_s, values, 0.9) - crossing(time_s, values, 0.1)
    assert rise_s == pytest.approx(75e-9, rel=0.1)
    peaks = signal.find_peaks(values)[0][1:12]
    assert np.diff(time_s[peaks]) == pytest.approx(1e-6, rel=0.02)
    assert values[peaks[10]] / values[peaks[0]] == pytest.approx(1 / math.e, rel=0.01)
