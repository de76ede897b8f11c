import pytest

from hiltest.settings.sel import parse_sel_settings
from hiltest.settings.sel_files import read_sel_settings
from hiltest.settings.sel_mapping import map_sel_settings

WAVES = "FID,SEL-T400L-R1\n[1]\nTD21MP,0.7\nTD21MG,0.6\nETW87,Y\n"
PORTS = "[P1]\nEPORT,{}\nEPOTT,Y\nEDTT,Y\n[P6]\nEPORT,{}\nEPOTT,N\nEDTT,N\n"


def mapped(text):
    return map_sel_settings(parse_sel_settings(text))


def test_a_t400l_header(shared):
    found = map_sel_settings(read_sel_settings(shared / "samples/settings/t400l-made-up.HDR"))
    settings = found.settings
    assert (settings.profile, settings.disabled, found.notes) == ("sel-t400l", (), [])
    assert (settings.r1_ohm, settings.x1_ohm) == pytest.approx((6.566, 57.627), abs=1e-3)
    table = settings.incremental
    assert (table.td21_reach_pu, table.td21_ground_reach_pu) == (0.72, 0.66)
    assert (table.overcurrent_a, table.ground_overcurrent_a) == (2.4, 1.5)
    assert (settings.scheme.kind, settings.scheme.single_pole) == ("pott", False)
    assert not settings.scheme.transfer_trip


def test_a_311l_header_and_what_is_left_out(shared):
    found = map_sel_settings(read_sel_settings(shared / "samples/settings/sel311l.hdr"))
    zones = found.settings.distance
    assert (zones.zone1_secondary_ohm, zones.zone2_ground_secondary_ohm) == (1.43, 2.67)
    assert zones.zone2_delay_ms == pytest.approx(416.667)
    assert (found.settings.disabled, found.settings.length_km) == (("OC",), None)
    assert "Zone 1's delay" in found.notes[0] and "51GT, TRIP87" in found.notes[1]


def test_what_the_trip_equation_leaves_out_is_disabled():
    assert mapped(WAVES + 'TR,"TD21P"').settings.disabled == ("TD21G", "TW87")
    assert mapped(WAVES + 'TR,"TD21P,TD21G,TW87"').settings.disabled == ()


@pytest.mark.parametrize(
    ("serial", "fibre", "kind", "disabled"), [("Y", "N", "pott", ("TW87",)), ("N", "Y", "none", ())]
)
def test_only_an_enabled_port_carries_a_scheme(serial, fibre, kind, disabled):
    settings = mapped(WAVES + PORTS.format(serial, fibre)).settings
    assert (settings.scheme.kind, settings.disabled) == (kind, disabled)
    assert settings.scheme.transfer_trip == (serial == "Y")
