import numpy as np
import pytest

from hiltest_gui.plots.decimation import Series


@pytest.mark.parametrize("even", [True, False])
def test_no_single_sample_is_lost_at_any_zoom(even):
    random = np.random.default_rng(1)
    steps_s = np.full(400_000, 1e-6)
    if not even:
        steps_s[:3000] = 1e-4
    time_s, values = np.cumsum(steps_s), random.normal(0, 0.01, len(steps_s))
    spikes = np.arange(500, len(values), 20_011)
    values[spikes] = random.choice([-1, 1], len(spikes)) * random.uniform(1, 2, len(spikes))
    series = Series("IA", "A", time_s, values)
    for width_s in np.geomspace(1e-5, 1, 40):
        start_s = time_s[random.choice(spikes)] - random.uniform(0, width_s)
        shown_s, shown = series.visible(start_s, start_s + width_s, 800)
        assert len(shown) <= 2 * 803
        for spike in spikes[(time_s[spikes] >= start_s) & (time_s[spikes] <= start_s + width_s)]:
            [place_s] = shown_s[shown == values[spike]]
            assert abs(place_s - time_s[spike]) <= 2 * width_s / 800


def test_a_gap_hides_none_of_its_neighbours():
    values = np.zeros(100_000)
    values[5000:5003] = np.nan, 7, np.nan
    series = Series("IA", "A", np.arange(100_000) * 1e-6, values)
    assert series.visible(0, 0.1, 500)[1].max() == 7
    assert [series.at(t) for t in (5000e-6, 5001.2e-6, 1.0)] == [None, 7, None]
