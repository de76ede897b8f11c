import contextlib
import math
import random
from collections import Counter
from pathlib import Path

import pytest
from pytest import approx
from support.campaign_helpers import write_plan

from hiltest.campaign import load_plan
from hiltest.campaign.plan.axes import read_axes
from hiltest.campaign.plan.points import apply, points
from hiltest.campaign.plan.search import Search
from hiltest.errors import InputError
from hiltest.network import remaining_voltage_pu

PLANS = Path(__file__).parents[3] / "sequences/examples/plans"


@pytest.fixture
def values(tmp_path):
    return lambda text: [point.values for point in points(load_plan(write_plan(tmp_path, text)))]


def test_a_sweep_is_the_product_of_its_lists(values):
    found = values(
        'repeats = 2\n[sweep]\ntype = ["AG", "BC"]\nterminal.S.sir = [1]\n'
        "location_pu = {from = 0.1, to = 0.3, step = 0.1}"
    )
    assert [tuple(one.values()) for one in found] == [
        (kind, 1, place) for kind in ("AG", "BC") for place in (0.1, 0.2, 0.3) for _ in "12"
    ]


def test_keys_may_be_in_any_letter_case(values):
    clean = "sweep = {type = ['AG'], terminal.S.sir = [1]}\n"
    clean += "random = {count = 2, location_pu = {from = 0.1, to = 0.9}}"
    assert values(clean.upper()) == values(clean.replace(".S.", ".s.")) == values(clean)


def test_point_on_wave_levels_halve_the_way_to_the_peak_on_both_slopes(values):
    angles = [one["point_on_wave_deg"] for one in values('sweep.point_on_wave_deg = "levels"')]
    rising = [0, 0.5, 0.75, 0.875, 0.9375]
    assert [math.sin(math.radians(a)) for a in angles] == approx(
        [*rising, 1, *rising[:0:-1]], abs=1e-4
    )
    assert angles == sorted(angles)


@pytest.mark.parametrize(("name", "shares"), [("HV", (70, 15, 10, 5)), ("EHV", (93, 4, 2, 1))])
def test_fault_type_distributions(name, shares):
    axis, source = read_axes({"type": name}, drawn=True)["type"], random.Random(1)
    drawn = (axis.draw(source) for _ in range(40_000))
    counts = Counter("3" if "ABC" in kind else (len(kind), kind[-1] == "G") for kind in drawn)
    found = [counts[key] / 400 for key in ((2, True), (2, False), (3, True), "3")]
    assert found == approx(shares, abs=0.7)


def test_draws_follow_the_seed_and_survive_a_new_key(values):
    text = "[random]\ncount = 50\nlocation_pu = {from = 0.2, to = 0.4}\n"
    first = [one["location_pu"] for one in values(text)]
    assert 0.2 <= min(first) < 0.23 and 0.37 < max(first) <= 0.4
    assert [one["location_pu"] for one in values(text + 'type = "hv"')] == first
    assert [one["location_pu"] for one in values("seed = 1\n" + text)] != first


def test_fault_point_voltage_replaces_the_resistance_and_sir_sets_both_ends(tmp_path):
    plan = load_plan(write_plan(tmp_path, "set.sir = 2\nsweep.remaining_voltage_pu = [0.75]"))
    [point] = points(plan)
    case = apply(point.source, point.values)
    assert (case.terminal.S.sir, case.terminal.R.sir) == (2, 2)
    assert remaining_voltage_pu(case) == approx(0.75)


def test_no_value_is_undone_by_another(tmp_path):
    text = "set = {sir = 1, terminal.S.sir = 2}\n[[group]]\nset.sir = 3\n[group.sweep]\n"
    text += "point_on_wave_deg = [30]\nfault = [[{type = 'BC', location_pu = 0.5}]]"
    [point] = points(load_plan(write_plan(tmp_path, text)))
    case = apply(point.source, point.values)
    assert (case.terminal.S.sir, case.fault[0].point_on_wave_deg) == (3, 30)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[swep]\ntype = []", "swep.*did you mean sweep"),
        ("sweep.locaton_pu = [0.1]", "locaton_pu.*location_pu"),
        ("sweep.location_pu = [0.1, 1.5]", "location_pu = 1.5"),
        ("sweep.location_pu = []", "empty"),
        ('sweep.type = ["AG", "XG"]', "XG"),
        ('sweep.type = "EHV"', r"belongs in \[random\]"),
        ("sweep.location_pu = {from = 0, to = 1}", "step or a count"),
        ("sweep.location_pu = {from = 0, to = 1, step = 1e-12}", "more than"),
        ("sweep.location_pu = {from = 0, step = 1}", "to is missing"),
        ("repeats = 1000000\nsweep.type = 'all'", "11,000,000 shots"),
        ("random.location_pu = [0.5]", "random.count"),
        ("random = {count = 2, type = {values = ['AG'], weights = [1, 2]}}", "weight for each"),
        ("sweep.location_pu = [0.5]\nsearch.find = 'reach'", "varied twice"),
        ("sweep = {resistance_ohm = [1], remaining_voltage_pu = [0.5]}", "not both"),
        ("search = {find = 'reach', to = 2}", "location_pu = 2"),
        ("search = {find = 'point-on-wave', from = 10, to = 170}", "one slope"),
        ("records = {folder = '.', ct_ratio = '600:0'}", "ratio such as"),
        ("[[group]]\nrecords = 'nowhere'", "not a folder"),
        ("format = 2\nnovelty = 1", "newer hiltest"),
        ("[[group]]\ncase = 'absent.toml'", "absent.toml"),
        ("[[figure]]\nkind = 'dependability'\ngroup = 'x'", "no group"),
    ],
)
def test_a_bad_plan_is_refused_by_name(tmp_path, text, message):
    with pytest.raises(InputError, match=f"plan.toml.*{message}"):
        load_plan(write_plan(tmp_path, text))


@pytest.mark.parametrize("boundary", [-1, 0, 0.5, 137.2, 1999, 2000, 5000])
def test_a_search_brackets_any_boundary_in_ten_shots(boundary):
    search, tried = Search(find="resistance"), {}
    trials = search.trials()
    with contextlib.suppress(StopIteration):
        value = next(trials)
        while True:
            tried[value] = value <= boundary
            value = trials.send(tried[value])
    assert len(tried) <= search.most_shots == 10
    operates = max((value for value, hit in tried.items() if hit), default=-2)
    fails = min((value for value, hit in tried.items() if not hit), default=2002)
    assert fails - operates == 2


def test_searches_know_their_hard_side():
    assert Search(find="reach", end="R").case_values(0.7) == {"location_pu": 0.3}
    assert Search(find="voltage-change").case_values(0.05) == {"remaining_voltage_pu": 0.95}
    assert Search(find="voltage-change", **{"from": 0.01, "to": 0.5}).span == (0.5, 0.01)
    assert Search(find="point-on-wave", **{"from": 180, "to": 90}).span == (90, 180)


def test_the_shipped_plans_have_their_sizes():
    assert load_plan(PLANS / "sweep.toml").shots == 36
    plan = load_plan(PLANS / "certification.toml")
    assert plan.shots == len({point.key for point in points(plan)}) == 1330
    assert next(points(plan)).source.terminal.R.sir == 1.4
