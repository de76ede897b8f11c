import numpy as np
import pytest

from hiltest.analysis.waves import differentiator_smoother
from hiltest.errors import InputError
from hiltest.network import example_case, solve
from hiltest.relay import settings_for
from hiltest.sim.defects import DEFECTS, parse_defects, plant

GRID = (-1e-3, 1e6, 20_000)


@pytest.fixture(scope="module")
def healthy():
    stimulus = solve(example_case())
    return stimulus.ends, {end: settings_for(stimulus.nameplate, end) for end in "SR"}


@pytest.mark.parametrize("name", DEFECTS)
def test_a_defect_changes_its_own_end_alone(healthy, name):
    terminals, settings = plant(parse_defects([f"{name}:R"]), *healthy)
    assert (terminals["S"], settings["S"]) == (healthy[0]["S"], healthy[1]["S"])
    same_signals = np.array_equal(terminals["R"].sample(*GRID), healthy[0]["R"].sample(*GRID))
    assert same_signals != (settings["R"] == healthy[1]["R"])


def test_a_dead_wave_channel_still_meters(healthy):
    terminals, _ = plant(parse_defects(["dead-wave-channel:S"]), *healthy)
    dull, true = terminals["S"].sample(*GRID)[3], healthy[0]["S"].sample(*GRID)[3]
    assert dull.std() == pytest.approx(true.std(), rel=0.01)
    dull_wave, wave = (np.abs(differentiator_smoother(x, 1e6)[:1200]).max() for x in (dull, true))
    assert dull_wave < 0.25 * wave


def test_a_defect_given_twice_is_planted_once():
    assert [str(one) for one in parse_defects(["reversed-ct:s", "reversed-ct:S"])] == [
        "reversed-ct:S"
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("reversed:S", "choose from swapped-phases"),
        ("reversed-ct:T", "needs its end"),
        ("reversed-ct:S:ID", "no input"),
        ("long-channel:S:IA", "takes no input"),
    ],
)
def test_a_bad_defect_is_refused(text, message):
    with pytest.raises(InputError, match=message):
        parse_defects([text])
