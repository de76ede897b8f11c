import json

import pytest

import hiltest
from hiltest.errors import InputError
from hiltest.line_import import import_line
from hiltest.relay import settings_for
from hiltest.settings.sel import parse_sel_settings

KEYS = {"NFREQ": 50, "CTRW": 1000, "PTR": 4000, "VNOM": 100, "LL": 50, "LLUNIT": "mi"}
KEYS |= {"Z1MAG": 6, "Z1ANG": 85, "Z0MAG": 18, "Z0ANG": 75, "TWLPT": 272.5}
KEYS |= {"TD21MP": 0.7, "TD21MG": 0.65, "TP67G": 0.3}


def header(**changes):
    rows = (f'{key},"{value}"\n' for key, value in (KEYS | changes).items() if value is not None)
    return 'FID,"SEL-T400L-R1"\n[1]\n' + "".join(rows)


def relay(**changes):
    return parse_sel_settings(header(**changes))


def test_each_end_keeps_its_own_settings():
    line = import_line([relay(), relay(CTRW=2000, Z1MAG=12, Z0MAG=36, TP67G=0.9, TWLPT=280)])
    plate = line.case.nameplate
    assert (plate.length_km, plate.x1_ohm) == pytest.approx((80.4672, 23.909), abs=1e-3)
    assert (plate.voltage_kv, plate.ct_ratio) == (400, {"S": 1000, "R": 2000})
    at_s, at_r = (settings_for(plate, end) for end in "SR")
    assert [one.incremental.ground_overcurrent_a for one in (at_s, at_r)] == [0.3, 0.9]
    assert at_s.km_per_length_unit == 1.609344
    assert (at_s.travel_us, at_r.travel_us) == pytest.approx((272.5, 280))
    assert [note for note in line.assumed if "disagree" in note] == [
        "The relays disagree on the line's travel time: 272.5 at S, and 280 at R. "
        "The line follows S; check that they protect the same line."
    ]


def test_what_is_missing_is_asked_for_once_and_never_guessed():
    bare = relay(LLUNIT=None, TWLPT=None)
    with pytest.raises(InputError, match=r"LL = 50 has no unit.*--length-unit.*--speed-pu"):
        import_line(bare)
    typed = iter(["miles", "0.98"])
    line = import_line([bare, bare], ask=lambda missing: next(typed))
    assert line.relays["R"]["travel_us"] == pytest.approx(273.887, abs=1e-3)
    with pytest.raises(InputError, match="gives its length in mi, not km"):
        import_line(relay(), answers={"length_unit": "km"})


def test_sections_and_a_series_capacitor_become_tables():
    mixed = import_line(relay(LL1=45, TWLPT1=245, LL2=5, TWLPT2=55, TWLPT=300)).case
    assert [part.travel_s * 1e6 for part in mixed.route] == pytest.approx([245, 55])
    assert mixed.nameplate.x1_ohm == pytest.approx(23.909, abs=1e-3)
    (bank,) = import_line(relay(XC=2)).case.series_capacitor
    assert (bank.reactance_ohm, bank.location_pu) == (8, 0.5)
    case = import_line([relay(XC=2), relay(XC=0)]).case
    assert case.series_capacitor[0].location_pu == 1
    assert case.nameplate.series_capacitor_ahead_ohm["R"] == 0


def test_a_relay_s_names_stay_text():
    line = import_line(relay(RID='a ""b"" \\ # [x]', SID="Süd\u2028"))
    assert line.case.name == 'a "b" \\ # [x], Süd'


def test_the_command_loses_no_file(cli, tmp_path):
    (tmp_path / "s.hdr").write_text(header())
    assert cli("import", "s.hdr", "--out", "line.toml")[0] == 0
    assert hiltest.load_case("line.toml").relay.S.profile == "sel-t400l"
    assert "--force" in cli("import", "s.hdr", "--out", "line.toml")[2]
    assert cli("import", "s.hdr", "--out", "s.hdr", "--force")[0] == 2
    assert (tmp_path / "s.hdr").read_text() == header()


def test_the_shared_settings_give_their_right_values(cli, shared):
    def run(name, *more):
        file = shared / "samples/settings" / name
        status, out, err = cli("import", file, "--out", "a.toml", "--force", "--json", *more)
        return status, json.loads(out), err

    found = run("t400l-made-up.HDR")[1]["relays"]
    right = {"length_km": 120, "travel_us": 406.35, "ct_ratio": 400, "vt_ratio": 2000}
    right |= {"r1_ohm": 6.566, "x1_ohm": 57.627, "r0_ohm": 53.212, "x0_ohm": 174.047}
    for end in "SR":
        assert {key: found[end][key] for key in right} == pytest.approx(right, abs=1e-3)
    status, _, err = run("sel311l.hdr")
    assert (status, "has no unit" in err) == (2, True)
    found = run("sel311l.hdr", "--length", "10 km", "--speed-pu", 0.985)[1]
    assert found["relays"]["S"]["x1_ohm"] == pytest.approx(4.300, abs=1e-3)
    assert any("69 kV" in note for note in found["assumed"])
    for name in ("sel710.rdb", "sel710_set_1.txt"):
        status, _, err = run(name)
        assert (status, "SEL-710 has no line" in err) == (2, True)
