import json
import random

import pytest

from hiltest.errors import InputError
from hiltest.settings.sel import parse_sel_settings
from hiltest.settings.sel_files import read_sel_settings

LINE = {"CTRW": "300", "PTRY": "1500.0", "Z1MAG": "5.00", "Z1ANG": "80.00", "LL": "62.5"}
LAYOUTS = {
    "set file": "[INFO]\r\nRELAYTYPE=SEL-421-5\r\n[S1]\r\n"
    + "".join(f'{key},"{value}"\x1c\r\n' for key, value in LINE.items()),
    "no quotes": "[S1]\n" + "".join(f"{key},{value}\n" for key, value in LINE.items()),
    "quoted keys": "Event: BC   Location: 5.00\nSET_S1.TXT\n[S1]\n"
    + "".join(f'"{key}",{value}\n' for key, value in LINE.items()),
    "300 series": "Group 1\r\r\n" + "  ".join(f"{k:<5}= {v}" for k, v in LINE.items()),
    "400 series": "\x02Group 1\n" + " ".join(f"{k} := {v}" for k, v in LINE.items()) + "\x03",
    "json": json.dumps(
        {"Settings": [{"Group": "Group 1", "Name": k, "Value": v} for k, v in LINE.items()]}
    ),
}


@pytest.mark.parametrize("encoding", ["ascii", "utf-8-sig", "utf-16"])
@pytest.mark.parametrize("layout", LAYOUTS)
def test_every_layout_gives_the_same_line(tmp_path, layout, encoding):
    (tmp_path / "relay.txt").write_bytes(LAYOUTS[layout].encode(encoding))
    settings = read_sel_settings(tmp_path / "relay.txt")
    assert (settings.ct_ratio, settings.vt_ratio, settings.group) == (300, 1500, 1)
    assert settings.primary_ohm(1) == pytest.approx(4.341 + 24.620j, abs=1e-3)
    assert (settings.length, settings.length_km, settings.travel_us) == (62.5, None, None)


def test_equations_are_read_whole():
    settings = parse_sel_settings(
        "TR := Z1T OR \\\n    Z2T # CTR := 9\nPSV01 := IA = 3\nTRX   =M1P\n      + Z1G\n"
        'SID,"the ""old"" yard, north"'
    )
    assert settings.bits("TR") == ("Z1T", "Z2T")
    assert settings.bits("TRX") == ("M1P", "Z1G")
    assert (settings.text("PSV01"), settings.ct_ratio) == ("IA = 3", None)
    assert settings.text("SID") == 'the "old" yard, north'


def test_groups_are_kept_apart(tmp_path):
    text = "[S1]\nCTRW,100\nLL,5\n[S2]\nCTRW,200\n[G1]\nNFREQ,50\n[P1]\nEPOTT,Y\n"
    (tmp_path / "all.txt").write_text(text)
    second = read_sel_settings(tmp_path / "all.txt", group=2)
    assert (second.ct_ratio, second.length, second.frequency_hz) == (200, None, 50)
    assert (second.active_group, second.text("EPOTT")) == (None, None)
    assert parse_sel_settings("Event Number: 7   Group: 2\n" + text).ct_ratio == 200
    with pytest.raises(InputError, match="no setting group 3; it has 1, 2"):
        read_sel_settings(tmp_path / "all.txt", group=3)


def test_a_wave_record_s_prompts_give_the_line_in_miles_and_yards():
    settings = parse_sel_settings(
        "Line Length Units (mi,km) : MI\n"
        "Line Length for TW Fault Location (0.20-1000) : 100.00\n"
        "Propagation Vel.(pu in Speed of Light) (0.40000-1) : 0.99\n"
        "Secondary Cable Length in Yards (0-2000) : 100\n"
        "TPKA : 01/02/2020,03:04:05.000000006\n"
    )
    assert settings.length_km == pytest.approx(160.9344)
    assert settings.travel_us == pytest.approx(542.242, abs=1e-3)
    assert settings.cable_m == pytest.approx(91.44)
    assert settings.text("TPKA") == "01/02/2020,03:04:05.000000006"


@pytest.mark.parametrize(("linei", "ratio"), [("IW", 240), ("IX", 400), ("COMB", 400)])
def test_the_ct_ratio_is_that_of_the_line_s_input(linei, ratio):
    assert parse_sel_settings(f"LINEI,{linei}\nCTRW,240\nCTRX,400").ct_ratio == ratio


def test_the_shared_files_give_their_right_values(shared):
    folder = shared / "samples" / "settings"
    old = read_sel_settings(folder / "sel311l.hdr")
    assert (old.model, old.ct_ratio, old.vt_ratio, old.frequency_hz) == ("SEL-311L", 240, 600, 60)
    assert [abs(old.primary_ohm(n)) for n in (1, 0)] == pytest.approx([4.45, 14.275])
    assert (old.length, old.length_km, old.text("RID")) == (1, None, "LINE 01")
    assert (old.text("EHSDTT"), old.number("87LANG"), old.number("Z4P")) == ("N", 195, None)
    new = read_sel_settings(folder / "t400l-made-up.HDR")
    assert (new.model, new.length_km, new.travel_us) == ("SEL-T400L", 120, 406.35)
    assert (new.voltage_kv, new.line_inputs, new.cable_delay_us) == (230, ("W",), 0.31)
    assert (new.text("SE_TW_Location3"), new.ports["P2"]["EPOTT"]) == (None, "Y")
    for name in ("sel710.rdb", "sel710_set_1.txt"):
        motor = read_sel_settings(folder / name)
        assert (motor.model, motor.number("CTR1"), motor.vt_ratio) == ("SEL-710", 100, 35)
    assert read_sel_settings(folder / "sel710.rdb", relay="new settings 2").groups == (1, 2, 3)
    with pytest.raises(InputError, match="name one of 'New Settings 2'"):
        read_sel_settings(folder / "sel710.rdb", relay="other")


@pytest.mark.parametrize("name", ["sel710.rdb", "sel311l.hdr", "t400l-made-up.HDR"])
def test_a_damaged_file_is_read_or_refused_plainly(shared, tmp_path, name):
    whole, draw = (shared / "samples" / "settings" / name).read_bytes(), random.Random(1)
    refused = 0
    for trial in range(40):
        data = bytearray(whole[: draw.randrange(len(whole))] if trial % 2 else whole)
        for _ in range(20):
            data[draw.randrange(min(len(data), 2000))] = draw.randrange(256)
        (tmp_path / name).write_bytes(data)
        try:
            read_sel_settings(tmp_path / name).primary_ohm(1)
        except InputError:
            refused += 1
    assert refused


def test_sections_count_only_if_they_add_up_to_the_line():
    text = "LL,50\nLLUNIT,km\nTWLPT,200\nLL1,40\nTWLPT1,136\nLL2,10\nTWLPT2,64\nLL3,OFF\nTWLPT3,20"
    assert parse_sel_settings(text).line_sections == ((40, 136), (10, 64))
    assert parse_sel_settings(text.replace("LL2,10", "LL2,OFF")).line_sections == ()
