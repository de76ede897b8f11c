import pytest
from support.campaign_helpers import made_shot, relay

from hiltest.errors import InputError
from hiltest.results.figures import save_figure, shot_figure
from hiltest.results.pages import percent


def test_the_shot_figure_shows_what_each_relay_did(tmp_path):
    relays = {"S": relay(TRIP=1500, Z1=30000), "R": relay(TRIP=-20)}
    figure = shot_figure(made_shot(relays=relays, simulated=True))
    save_figure(figure, tmp_path / "shot.svg")
    text = (tmp_path / "shot.svg").read_text(encoding="utf-8")
    for words in ("AG (simulated)", "trip in 1500.0 µs", "closed before arrival", "30.000 ms →"):
        assert words in text
    with pytest.raises(InputError, match=r"\.png"):
        save_figure(figure, tmp_path / "shot.bmp")


def test_a_share_is_never_rounded_to_all_or_none():
    shown = [percent(share) for share in (0, 1e-6, 0.5, 0.99999, 1, None)]
    assert shown == ["0%", "0.1%", "50.0%", "99.9%", "100%", "–"]
