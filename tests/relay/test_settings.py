import tomllib

import pytest
from support.relay_helpers import make_case

from hiltest.benches import installation_from
from hiltest.errors import InputError
from hiltest.network import load_case, save_case
from hiltest.relay import RelaySettings, settings_for
from hiltest.signals import Nameplate

INTENDED = {
    "relay.S.distance.zone1_secondary_ohm": 5.0,
    "relay.S.scheme.single_pole": True,
    "relay.R.incremental.td21_ground_reach_pu": 0.6,
    "relay.R.scheme.kind": "blocking",
}


def test_a_case_keeps_and_saves_only_the_keys_that_were_given(tmp_path):
    case = make_case(INTENDED).with_values({"location_pu": 0.5})
    save_case(case, tmp_path / "line.toml")
    assert tomllib.loads((tmp_path / "line.toml").read_text())["relay"] == {
        "S": {"distance": {"zone1_secondary_ohm": 5.0}, "scheme": {"single_pole": True}},
        "R": {"incremental": {"td21_ground_reach_pu": 0.6}, "scheme": {"kind": "blocking"}},
    }
    assert load_case(tmp_path / "line.toml") == case
    sent = Nameplate.model_validate_json(case.nameplate.model_dump_json())
    assert sent.relay["S"].given() == case.relay.S.given()


def test_each_end_is_completed_from_its_own_keys():
    s, r = (settings_for(make_case(INTENDED).nameplate, end) for end in "SR")
    line_ohm = 161 * abs(0.02 + 0.33j) * 600 / 4500
    assert s.distance.zone1_pu == s.distance.zone1_ground_pu == pytest.approx(5 / line_ohm)
    assert (r.incremental.td21_reach_pu, r.incremental.td21_ground_reach_pu) == (0.75, 0.6)
    assert (s.scheme.kind, r.scheme.kind, r.distance.zone1_pu) == ("pott", "blocking", 0.8)


def test_relay_settings_change_only_their_own_keys(tmp_path):
    plate = make_case(INTENDED).nameplate
    (one := tmp_path / "one.toml").write_text("[distance]\nzone1_pu = 0.88")
    (each := tmp_path / "each.toml").write_text("quiet_ms = 30\n[S.distance]\nzone1_pu = 0.88")
    for given, zone1_at_r in (
        (one, 0.88),
        (each, 0.8),
        (f"S={one}", 0.8),
        ([one, {"distance": {"zone1_pu": 0.7}}], 0.7),
        ({"S": one, "R": RelaySettings()}, 0.8),
    ):
        first = installation_from(given, ())
        for installed in (first, installation_from(**first.describe())):
            s, r = (installed.held(plate, end) for end in "SR")
            assert (s.distance.zone1_pu, r.distance.zone1_pu) == (0.88, zone1_at_r)
            assert r.scheme.kind == "blocking"


@pytest.mark.parametrize(
    ("table", "message"),
    [
        ({"distance": {"zone1_pu": 0.8, "zone1_secondary_ohm": 5}}, "not both"),
        ({"elements": ["os:system"]}, "imports code"),
        ({"disabled": ["TW78"]}, r"\[relay.S\].*there is no TW78"),
        ({"sources": {"strongest_sir": 2, "weakest_sir": 1}}, "not be above"),
    ],
)
def test_bad_intended_settings_are_refused(table, message):
    with pytest.raises(InputError, match=message):
        settings_for(make_case({"relay.S": table}).nameplate, "S")
