import pytest
from support.relay_helpers import external_event, internal_fault, shoot


def draws(quick, full):
    return [range(quick), pytest.param(range(quick, full), marks=pytest.mark.study)]


@pytest.mark.parametrize("seeds", draws(120, 2400), ids=["sample", "study"])
def test_no_external_fault_switching_stroke_swing_or_type_test_trips(seeds):
    trips = {
        (seed, end): output.targets
        for seed in seeds
        for end, output in shoot(external_event(seed)).items()
        if output.targets
    }
    assert trips == {}


@pytest.mark.parametrize("seeds", draws(60, 1000), ids=["sample", "study"])
def test_every_metallic_internal_fault_trips_the_right_poles_at_both_ends(seeds):
    failures = {}
    for seed in seeds:
        values = internal_fault(seed)
        kind = values["fault"][0]["type"]
        wanted = kind[0] if kind in ("AG", "BG", "CG") else "ABC"
        for end, output in shoot(values).items():
            poles = "".join(pole for pole in "ABC" if output.contacts[f"TRIP{pole}"])
            if poles != wanted:
                failures[seed, end] = kind, poles
    assert failures == {}
