import pytest

from hiltest.units import transformer_ratio


@pytest.mark.parametrize("text", ["240", "1200:5", " 1200 / 5 A", "1.2 kA:5A", "27.6kV : 115 V"])
def test_a_ratio_as_a_nameplate_writes_it(text):
    assert transformer_ratio(text) == pytest.approx(240)


@pytest.mark.parametrize("text", ["", "1200:", ":5", "1200:0", "1200:5:5", "1200 A", "1,200:5"])
def test_half_a_ratio_is_never_taken_for_one(text):
    with pytest.raises(ValueError, match="primary:secondary"):
        transformer_ratio(text)


def test_only_an_auxiliary_transformer_steps_up():
    assert transformer_ratio("1:5") == 0.2
    with pytest.raises(ValueError, match="primary comes first"):
        transformer_ratio("5:1200", steps_down=True)
