"""Made-up shots in, measures and verdicts out."""

from dataclasses import asdict

import numpy as np
import pytest
from pytest import approx
from support.campaign_helpers import case_shot, made_shot, relay

from hiltest.bench.result import ContactResult
from hiltest.campaign import compare, summarise
from hiltest.campaign.measures.conditions import conditions_of
from hiltest.errors import InputError
from hiltest.results import Results
from hiltest.signals import Trace

EXTERNAL = {"place": "behind-R"}


@pytest.fixture
def results(tmp_path):
    with Results(tmp_path) as results:
        yield results


@pytest.fixture
def judge(results):
    def judge(*shots, **plan):
        run = results.start_run("campaign", "made up", {"plan": plan, "shots": len(shots)})
        for shot in shots:
            results.add_shot(shot, run)
        results.finish_run(run, "complete")
        return summarise(results, run)

    return judge


def two_faults():
    return [
        case_shot(relay(100, TRIP=1000, TD21=2000), relay(400, TRIP=800, TD21=None)),
        case_shot(
            relay(450, TRIP=1200, TD21=None),
            relay(50, TRIP=1500, TD21=4000),
            values={"location_pu": 0.9},
        ),
    ]


def test_times_per_element_and_per_scheme(judge):
    trip = judge(*two_faults()).elements["TRIP"]
    assert (trip.operate_us.min, trip.operate_us.mean, trip.operate_us.max) == (800, 1125, 1500)
    assert (trip.from_inception_us.min, trip.from_inception_us.max) == (1100, 1650)
    assert (trip.scheme_us.min, trip.scheme_us.max) == (1000, 1500)
    # From inception the other relay is the last in both shots.
    assert (trip.total_us.min, trip.total_us.max) == (1200, 1650)


def test_missing_a_fault_beyond_the_reach_is_no_failure(judge):
    summary = judge(*two_faults())
    assert (summary.verdict, summary.exit_status) == ("pass", 0)
    td21 = summary.elements["TD21"]
    assert (td21.dependability, td21.scheme_dependability, td21.farthest_pu) == (0.5, 0, 0.3)
    td21 = judge(*two_faults(), elements={"TD21": {"reach_pu": 0.75}}).elements["TD21"]
    assert (td21.operated, td21.trials) == (2, 3)
    assert (td21.overreach.full_pu, td21.overreach.none_pu) == (0.3, 0.7)


def test_a_random_miss_does_not_end_the_zone(results):
    for place, time in ((0.6, 900), (0.8, 900), (0.81, None), (0.9, None)):
        shot = case_shot(relay(TRIP=900, Z1=time), values={"location_pu": place})
        known = asdict(conditions_of(shot))
        shot.stimulus["campaign"] = {"conditions": known, "drawn": place == 0.81}
        results.add_shot(shot)
    assert summarise(results).elements["Z1"].overreach.none_pu == 0.9


def test_a_time_limit_turns_slow_into_missed(judge):
    summary = judge(*two_faults(), checks={"time_limit_us": 1300})
    assert summary.elements["TRIP"].dependability == 0.75
    assert summary.failures == ["relay R tripped in 1500.0 µs, over 1300 µs (shot 2)"]
    assert summary.exit_status == 1


def test_repeats_do_not_narrow_the_interval(judge):
    assert judge(*two_faults() * 5).elements["TRIP"].interval == approx((0.025**0.5, 1))


def test_a_plain_fault_must_trip_and_a_faint_one_need_not(judge):
    def missed(voltage):
        return case_shot(relay(TRIP=None), values={"remaining_voltage_pu": voltage})

    assert judge(missed(0.8)).verdict == "fail"
    assert judge(missed(0.9), *two_faults()).verdict == "pass"
    assert judge(missed(0.9), checks={"must_trip_change_pu": 0.05}).verdict == "fail"


def test_a_relay_that_was_asked_nothing_does_not_pass(judge):
    faint = case_shot(relay(TRIP=None), values={"remaining_voltage_pu": 0.95})
    assert judge(faint).verdict == "measured"
    assert judge(made_shot()).verdict == "measured"


@pytest.mark.parametrize(
    ("plan", "verdict"),
    [
        ({"elements": {"TD21": {"min_dependability": 0.5}}}, "pass"),
        ({"elements": {"TD21": {"min_dependability": 0.51}}}, "fail"),
        ({"elements": {"TD21": {"reach_pu": 0.5, "max_overreach_pct": 40}}}, "pass"),
        ({"elements": {"TD21": {"reach_pu": 0.5, "max_overreach_pct": 39}}}, "fail"),
        # Asked for, and not shown by these shots.
        ({"checks": {"max_location_error_km": 1}}, "fail"),
    ],
)
def test_limits_in_the_plan(judge, plan, verdict):
    assert judge(*two_faults(), **plan).verdict == verdict


@pytest.mark.parametrize(("reach_pu", "words"), [(0.5, "not shown"), (0.2, "overreaches by 250")])
def test_a_gap_between_locations_is_not_called_overreach(judge, reach_pu, words):
    summary = judge(
        *two_faults(), elements={"TD21": {"reach_pu": reach_pu, "max_overreach_pct": 5}}
    )
    assert words in summary.failures[0]


def test_security_of_tripping_elements(judge):
    summary = judge(
        case_shot(relay(TRIP=900, TRIPA=900, Z1=900, Z2=800), values=EXTERNAL),
        case_shot(relay(TRIP=-50, TRIPA=-50, Z1=None, Z2=None)),
    )
    counts = {name: found.misoperations for name, found in summary.elements.items()}
    assert counts == {"TRIP": 2, "Z1": 1, "Z2": 0}
    assert summary.elements["TRIP"].operate_us is None
    assert "TRIP at S closed before the disturbance arrived (shot 2)" in summary.failures
    assert len(summary.failures) == 3


@pytest.mark.parametrize(
    ("at_r", "permissive", "blocking"),
    [
        ({"TD32F": None, "TD32R": 300}, 0, 0),
        ({"TD32F": None, "TD32R": None}, 0, 1),
        ({"TD32F": 900, "TD32R": 300}, 1, 1),
    ],
)
def test_security_of_a_directional_pair(judge, at_r, permissive, blocking):
    s, r = relay(TRIP=None, TD32F=400, TD32R=None), relay(TRIP=None, **at_r)
    for pilot, count in (("permissive", permissive), ("blocking", blocking), ("none", 0)):
        summary = judge(case_shot(s, r, values=EXTERNAL), checks={"pilot": pilot})
        assert (summary.elements["TD32F"].misoperations, summary.exit_status) == (count, count)


def test_a_pair_that_was_not_watched_earns_no_pass(judge):
    shot = case_shot(relay(TRIP=None, TD32F=400), relay(TRIP=None), values=EXTERNAL)
    summary = judge(shot)
    assert [check.passed for check in summary.checks[:2]] == [True, None]
    assert "Tripping for line faults was not shown" in summary.reason
    assert judge(shot, checks={"pilot": "blocking"}).verdict == "fail"


def test_a_glitch_is_no_block(judge):
    s, r = relay(TRIP=None, TD32F=400, TD32R=None), relay(TRIP=None, TD32F=None)
    r.contacts["TD32R"] = ContactResult(edges_us=(300, 310))
    assert judge(case_shot(s, r, values=EXTERNAL), checks={"pilot": "blocking"}).verdict == "fail"


def test_an_external_fault_that_becomes_internal(judge):
    faults = [{"type": "AG", "location_pu": 0.1} | EXTERNAL]
    faults += [{"type": "BG", "location_pu": 0.9, "time_ms": 10}]

    def tripping(time_us):
        shot = case_shot(relay(500, TRIP=time_us, TD32F=400), values={"fault": faults})
        return judge(shot, checks={"time_limit_us": 3000})

    early, right = tripping(2000), tripping(11_000)
    assert early.failures == ["TRIP at S operated before there was a fault on the line (shot 1)"]
    assert (early.elements["TRIP"].dependability, early.to_json()["maximum_us"]) == (0, None)
    # 11.5 ms from the first fault is 1.5 ms from the line's.
    trip = right.elements["TRIP"]
    assert (right.verdict, trip.operate_us.max, trip.from_inception_us.max) == ("pass", 1500, 1500)
    assert not right.tally.tried("TD32F").any()


def test_a_faint_fault_that_grows_must_trip(judge):
    faults = [{"type": "AG", "location_pu": 0.3, "remaining_voltage_pu": 0.95}]
    faults += [{"type": "ABG", "location_pu": 0.3, "time_ms": 5}]
    assert judge(case_shot(relay(TRIP=None), values={"fault": faults})).verdict == "fail"


def test_direction_is_judged_for_one_relay_too(judge):
    behind = case_shot(relay(TRIP=None, TD32F=400, TD32R=500), values={"place": "behind-S"})
    ahead = case_shot(relay(TRIP=900, TD32F=None, TD32R=300))
    found = judge(behind, ahead).elements
    assert (found["TD32F"].misoperations, found["TD32R"].misoperations) == (1, 1)
    assert (found["TD32R"].trials, found["TD32R"].dependability) == (1, 1)


def test_poles_and_location(judge):
    s = relay(TRIP=900, TRIPA=900, TRIPB=None, TRIPC=None).model_copy(update={"location_km": 48.8})
    r = relay(TRIP=900, TRIPA=900, TRIPB=900, TRIPC=900).model_copy(update={"location_km": 110.7})
    summary = judge(case_shot(s, r))
    error = summary.to_json()["location_error_km"]
    assert (error["max"], error["min"]) == approx((48.8 - 0.3 * 161, 110.7 - 0.7 * 161))
    assert (summary.tally.poles, summary.verdict) == ({"correct": 1, "overtrip": 1}, "pass")
    strict = judge(case_shot(s, r), checks={"single_pole": True, "max_location_error_km": 1})
    assert [message[:8] for message in strict.failures] == ["relay R:"] * 2


def test_fault_energy_is_primary_and_averaged_over_the_faulted_phases(judge):
    values = np.zeros((6, 6000))
    values[4, 4000:], values[5, 4000:] = 1, -3
    waveforms = {"S": {"overview": Trace(-0.04, 1e5, values)}}
    shot = case_shot(relay(0, TRIP=2000), values={"type": "BC"}, waveforms=waveforms)
    # 600 A and 1800 A for 2 ms.
    expected = (600**2 + 1800**2) / 2 * 0.002
    assert judge(shot).elements["TRIP"].energy_a2s.max == approx(expected, rel=1e-3)


def test_comparison_pairs_by_case_whatever_the_order(judge, results):
    def run(times):
        shots = [case_shot(relay(TRIP=t), values={"location_pu": m}) for m, t in times.items()]
        return judge(*shots).run

    a = run({0.1: 1000, 0.2: 1000, 0.3: 3000, 0.4: 2000, 0.5: 500, 0.6: None, 0.7: 9})
    b = run({0.6: None, 0.5: None, 0.4: 2000, 0.3: 1000, 0.2: 1500, 0.1: 4000})
    found = compare(results, results, run_a=a, run_b=b)
    assert (found.pairs, found.a_faster, found.b_faster, found.ties) == (6, 2, 1, 1)
    assert (found.only_a, found.only_b, found.neither, found.unpaired) == (1, 0, 1, (1, 0))
    assert found.difference_us.mean == (-3000 - 500 + 2000 + 0) / 4
    with pytest.raises(InputError, match="no line fault in common"):
        compare(results, results, run_a=a, run_b=run({0.95: 1}))
    with pytest.raises(InputError, match="no contact Z9"):
        compare(results, results, element_b="Z9")


def test_a_record_pairs_with_itself_in_another_folder(judge, results):
    for path in ("lab-1/event.cfg", "lab-2/copy.cfg"):
        files = [{"path": path, "sha256": "ab12"}]
        judge(made_shot(stimulus={"title": path, "files": files, "map": {}, "ratios": {}}))
    assert compare(results, results, run_a=1, run_b=2).pairs == 2


def test_a_difference_within_the_uncertainty_is_a_tie(judge, results):
    judge(case_shot(relay(TRIP=1000, Z1=1001, TD21=1002).model_copy(update={"uncertainty_us": 1})))
    assert compare(results, results, element_b="Z1").ties == 1
    assert compare(results, results, element_b="TD21").a_faster == 1
