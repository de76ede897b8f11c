"""The solver against the reference waveforms, textbook formulas and its own symmetries."""

import cmath
import math
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy import signal
from support.network_helpers import (
    TYPES,
    case_with,
    error,
    increments,
    random_case,
    reference,
    reference_error,
)

from hiltest.errors import InputError
from hiltest.network import example_case, first_wave_a, solve
from hiltest.signals import ENDS

A = cmath.exp(2j * math.pi / 3)
TO_PHASES = np.array([[1, 1, 1], [1, A * A, A], [1, A, A * A]])
NO_BUS = {f"terminal.{end}.bus_capacitance_nf": 0 for end in ENDS}


@pytest.mark.parametrize("number", [1, 2, 3, 4])
def test_reference_waveforms(shared, number):
    case, facts, rows = reference(shared / "reference", number)
    stimulus = solve(case, primary=True)
    assert reference_error(stimulus, rows) < 0.005
    for end in ENDS:
        arrival_us = facts["first_arrival_us"][end.lower()]
        assert stimulus.arrival_s[end] * 1e6 == pytest.approx(arrival_us, abs=1e-4)
        for name, ours in zip(("va", "vb", "vc", "ia"), stimulus.ends[end].prefault, strict=False):
            known = facts["pre_fault_phasors"][f"{end.lower()}_{name}"]
            assert ours == pytest.approx(cmath.rect(known["rms"], math.radians(known["angle_deg"])))


def settled_currents(kind, ohms, hz):
    """Phase currents at S for the example, from sequence networks of ABCD sections."""
    thevenin, share = [], []
    for z, c in ((0.25 + 1.05j, 8.5e-9), (0.02 + 0.33j, 13.2e-9)):
        y = 2j * math.pi * hz * c
        gamma, surge = cmath.sqrt(z * y), cmath.sqrt(z / y)
        bus = 1 / (1 / (0.5 * 161 * z) + 2j * math.pi * hz * 10e-9)
        sides = []
        for km in (0.3 * 161, 0.7 * 161):
            cosh, sinh = cmath.cosh(gamma * km), cmath.sinh(gamma * km)
            sides.append((cosh * bus + surge * sinh, sinh / surge * bus + cosh))
        thevenin.append(1 / sum(current / volts for volts, current in sides))
        share.append(thevenin[-1] / sides[0][0])
    zero, one = thevenin
    if kind == "AG":
        drawn = np.ones(3) / (2 * one + zero + 3 * ohms)
    elif kind == "BC":
        drawn = np.array([0, 1, -1]) / (2 * one + ohms)
    elif kind == "BCG":
        negative, ground = one + ohms, zero + ohms
        total = 1 / (negative + negative * ground / (negative + ground))
        drawn = total * np.array([-negative, negative + ground, -ground]) / (negative + ground)
    else:
        drawn = np.array([0, 1, 0]) / (one + ohms)
    return TO_PHASES @ (drawn * [share[0], share[1], share[1]])


@pytest.mark.parametrize("hz", [50, 60])
@pytest.mark.parametrize("kind", ["AG", "BC", "BCG", "ABC", "ABCG"])
def test_settles_to_the_sequence_network_currents(kind, hz):
    values = {"system.frequency_hz": hz, "record.fault_ms": 1000, "record.wideband_ms": 2}
    wave = solve(case_with(values, type=kind, resistance_ohm=8), primary=True).ends["S"]
    time_s = 0.9 + np.arange(4000) / 40e3
    measured = wave.increment(0.9, 40e3, 4000)[3:] @ np.exp(-2j * np.pi * hz * time_s)
    z, y = 0.02 + 0.33j, 2j * math.pi * hz * 13.2e-9
    angle = cmath.sqrt(z * y) * 48.3
    volts, amperes = wave.prefault[[0, 3]]
    at_fault = volts * cmath.cosh(angle) - cmath.sqrt(z / y) * amperes * cmath.sinh(angle)
    expected = at_fault * settled_currents(kind, 8, hz)
    assert np.abs(measured * 1j * 2**0.5 / 4000 - expected).max() < 1e-3 * np.abs(expected).max()


@pytest.mark.parametrize(("ohms", "amperes"), [(0, 3.0), (100, 1.8)])
def test_the_papers_first_waves(ohms, amperes):
    """Its line has one mode of 300 ohms, and two more like it make the 150 ohm termination."""
    constants = {"r{}_ohm_per_km": 0, "x{}_ohm_per_km": 0.3845, "c{}_nf_per_km": 11.333}
    line = {key.format(k): value for key, value in constants.items() for k in (0, 1)}
    values = {"line": {"length_km": 20, **line}, "system.load_angle_deg": 0, **NO_BUS}
    values["terminal.S.adjacent"] = [{"length_km": 5}, {"length_km": 7}]
    values["terminal.S.sir"] = 10
    case = case_with(values, resistance_ohm=ohms)
    assert case.nameplate.surge_ohm == pytest.approx(300, rel=1e-3)
    assert first_wave_a(case)["S"] == pytest.approx(amperes, rel=0.025)


def front(stimulus, end):
    """The first voltage front on a grid of 1 ns, scaled to its step, with times from arrival."""
    first = int(stimulus.arrival_s[end] * 1e6) - 40
    samples = stimulus.ends[end].increment(first / 1e6, 1e6, 80)[1]
    fine = signal.resample(np.concatenate([samples, samples[::-1]]), 160_000)[:80_000]
    return first + np.arange(80_000) / 1e3 - stimulus.arrival_s[end] * 1e6, fine / samples[52]


@pytest.mark.parametrize("location_pu", [0.3, 0.3007, 0.3011, 0.5])
def test_fronts_are_quick_quiet_and_on_time(location_pu):
    values = {**NO_BUS, "terminal.S.sir": 1000, "terminal.R.sir": 1000, "system.load_angle_deg": 0}
    stimulus = solve(case_with(values, type="BC", location_pu=location_pu))
    for end in ENDS:
        time_us, shape = front(stimulus, end)
        low, half, high = (time_us[np.argmax(shape > level)] for level in (0.1, 0.5, 0.9))
        assert high - low < 1.8
        assert abs(half) < 0.004
        assert np.abs(shape[time_us < -1.6]).max() < 0.013


@pytest.mark.parametrize("seed", range(25))
def test_nothing_arrives_early_and_the_wave_is_there_on_time(seed):
    case = random_case(seed).with_values({"point_on_wave_deg": 80})
    stimulus = solve(case, primary=True)
    for end, wave in stimulus.ends.items():
        arrival = int(stimulus.arrival_s[end] * 1e6) + 48
        rows = np.abs(wave.increment(-48e-6, 1e6, arrival + 25))
        rows[3:] *= 300
        assert rows[:, : arrival - 5].max() < 0.005 * rows.max()
        assert rows[:, : arrival + 10].max() > 0.2 * rows.max()


@pytest.mark.parametrize("seed", range(100, 120))
def test_swapping_the_ends_mirrors_the_result(seed):
    case = random_case(seed)
    (fault,) = case.fault
    behind = {"behind-S": "behind-R", "behind-R": "behind-S"}.get(fault.place)
    banks = [
        {**bank.model_dump(), "location_pu": 1 - bank.location_pu} for bank in case.series_capacitor
    ]
    mirror = case.with_values(
        {
            "terminal": {"S": case.terminal.R, "R": case.terminal.S},
            "system.load_angle_deg": -case.system.load_angle_deg,
            "series_capacitor": banks,
            "place": behind or fault.place,
            "location_pu": fault.location_pu if behind else 1 - fault.location_pu,
        }
    )
    one, other = solve(case), solve(mirror)
    assert error(increments(one, 0, 5000), np.roll(increments(other, 0, 5000), 6, axis=0)) < 1e-3
    assert one.ends["S"].prefault == pytest.approx(other.ends["R"].prefault, rel=1e-5)
    assert one.arrival_s["S"] == pytest.approx(other.arrival_s["R"], abs=1e-9)


@pytest.mark.parametrize("seed", range(200, 218))
def test_rotating_the_phases_rotates_the_result(seed):
    k = seed % 9
    case = random_case(seed).with_values({"type": TYPES[k]})
    turned = case.with_values({"type": TYPES[k // 3 * 3 + (k + 1) % 3]})
    ours, theirs = (
        np.concatenate([solve(c).ends[end].sample(0, 1e6, 5000) for end in ENDS])
        for c in (case, turned)
    )
    assert error(np.roll(ours.reshape(4, 3, -1), 1, axis=1).reshape(12, -1), theirs) < 1e-3


@pytest.mark.parametrize(
    "values",
    [
        {},
        {"type": "BCG", "point_on_wave_deg": 20},
        {"line.length_km": 4},
        {"location_pu": 0},
        {"location_pu": 1, "resistance_ohm": 0},
    ],
)
def test_the_end_of_a_record_is_as_good_as_the_start_of_a_longer_one(values):
    longer = {"record.fault_ms": 150, "record.wideband_ms": 150}
    ours, better = (increments(solve(case_with(values | v)), 0, 50_001) for v in ({}, longer))
    worst = np.abs(ours - better).reshape(4, -1).max(axis=1)
    assert (worst < 1e-3 * np.abs(better).reshape(4, -1).max(axis=1)).all()


@pytest.mark.parametrize("values", [{}, {"duration_ms": 5, "place": "behind-R"}])
def test_the_slow_tail_joins_without_a_seam(values):
    case = case_with({"record.fault_ms": 70, "record.wideband_ms": 20, **values})
    stimulus = solve(case)
    fast, slow = stimulus.ends["S"].traces
    assert stimulus.events_s[-1] + 0.02 <= fast.stop_s < 0.07 <= slow.stop_s
    ours = increments(stimulus, 0, 70_000)
    whole = increments(solve(case.with_values({"record.wideband_ms": 70})), 0, 70_000)
    size = np.abs(whole).max(axis=1, keepdims=True)
    low_pass = signal.butter(8, 2500, fs=1e6, output="sos")
    assert (np.abs(signal.sosfilt(low_pass, ours - whole)) < 3e-3 * size).all()
    # The waves only fade, and then nothing steps at all.
    assert (np.abs(np.diff(ours, 2)) <= np.abs(np.diff(whole, 2)) + 2e-3 * size).all()
    assert (np.abs(np.diff(ours[:, int(fast.stop_s * 1e6) - 5 :], 2)) < 3e-4 * size).all()


@pytest.mark.parametrize("kind", TYPES)
def test_the_quick_way_for_one_fault_agrees_with_the_general_one(kind):
    case = case_with({"record.fault_ms": 9}, type=kind, resistance_ohm=7, point_on_wave_deg=33)
    general = case.with_values({"duration_ms": 100})
    assert error(*(increments(solve(c), 0, 9000) for c in (case, general))) < 5e-4


def test_threads_and_caches_change_nothing():
    cases = [
        case_with({"record.fault_ms": 3}, location_pu=k % 3 / 4, type=TYPES[k]) for k in range(11)
    ]
    with ThreadPoolExecutor(4) as pool:
        together = list(pool.map(solve, cases))
    for case, stimulus in zip(cases, together, strict=True):
        assert np.array_equal(increments(stimulus, 0, 3000), increments(solve(case), 0, 3000))


def test_secondary_is_primary_over_the_ratios():
    case = example_case().with_values({"terminal.R.ct_ratio": 400, "record.fault_ms": 2})
    secondary, primary = (solve(case, primary=p).ends["R"].sample(0, 1e6, 2000) for p in (0, 1))
    assert error(secondary * np.repeat([4500, 400], 3)[:, None], primary) < 1e-6


def test_a_case_too_large_is_refused():
    faults = [{"type": "AG", "location_pu": 0.2 * k + 0.1, "time_ms": 160 * k} for k in range(4)]
    case = case_with({"fault": faults, "record.fault_ms": 2000, "record.wideband_ms": 1000})
    with pytest.raises(InputError, match="the limit is 1 GB"):
        solve(case)
