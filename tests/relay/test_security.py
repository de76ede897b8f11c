import pytest
from support.relay_helpers import false_trips, wrong_poles


def draws(quick, full):
    return [range(quick), pytest.param(range(quick, full), marks=pytest.mark.study)]


@pytest.mark.parametrize("seeds", draws(120, 2400), ids=["sample", "study"])
def test_no_external_fault_switching_stroke_swing_or_type_test_trips(seeds):
    assert false_trips(seeds) == {}


@pytest.mark.parametrize("seeds", draws(60, 1000), ids=["sample", "study"])
def test_every_metallic_internal_fault_trips_the_right_poles_at_both_ends(seeds):
    assert wrong_poles(seeds) == {}
