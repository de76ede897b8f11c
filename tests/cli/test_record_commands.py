import json

import pytest
from support.records_helpers import recorded, solved, t400l_event

from hiltest import example_case, save_case
from hiltest.record import read_record, write_record


@pytest.fixture
def ends(tmp_path):
    return [write_record(recorded(solved(), end)[0], tmp_path / f"{end}.cfg")[0] for end in "SR"]


@pytest.fixture
def field(shared):
    return shared / "records/go-comtrade/line87l_275kV.cfg"


def test_info(cli, field):
    facts = json.loads(cli("info", field, "--json")[1])
    assert (facts["samples"], facts["duration_s"], len(facts["status"])) == (11001, 11, 84)
    assert facts["analog"][2] == facts["map"]["IC"] == "LINE SUM ILC"
    assert "IC = LINE SUM ILC" in cli("info", field)[1]


@pytest.mark.parametrize("name", ["out.cfg", "OUT.CFG", "out.dat", "out.cff", "out.csv"])
def test_convert_replaces_only_what_it_wrote(cli, field, tmp_path, name):
    words = ("convert", field, name, "--stop-ms", 100)
    (tmp_path / name).write_text("a field record")
    status, _, err = cli(*words)
    assert (status, "--force" in err) == (2, True)
    assert [path.read_text() for path in tmp_path.iterdir()] == ["a field record"]
    assert [cli(*words, "--force")[0], cli(*words)[0]] == [0, 0]


def test_synth_replaces_only_what_it_wrote(cli, tmp_path):
    save_case(example_case(), "case.toml")
    words = ("synth", "case.toml", "--out", ".")
    (tmp_path / "R.cfg").write_text("R,relay,2013")
    assert (cli(*words)[0], (tmp_path / "S.cfg").exists()) == (2, False)
    assert [cli(*words, "--force")[0], cli(*words)[0]] == [0, 0]


def test_an_inverted_ratio_is_not_played_to_the_model(cli, field):
    status, _, err = cli(
        "play", field, "--bench", "model", "--ct-ratio", "5:600", "--vt-ratio", 2500
    )
    assert (status, "check --side and --ct-ratio" in err) == (2, True)


def test_warnings_go_to_standard_error(cli, shared):
    status, out, err = cli("info", shared / "records/comtrade-io/bad_headers.cff", "--json")
    assert (status, json.loads(out)["samples"]) == (0, 186)
    assert "truncated" in err


def test_convert_makes_a_file_for_a_test_set(cli, field, tmp_path):
    options = "--start-ms 900 --stop-ms 1100 --prefault-ms 1000 --rate-hz 10000 --revision 1999"
    assert (
        cli("convert", field, "t.cfg", *options.split(), "--ct-ratio", "600:5", "--vt-ratio", 2500)[
            0
        ]
        == 0
    )
    made = read_record(tmp_path / "t.cfg")
    assert (made.rate_hz, made.channel("IC").side, len(made.analog)) == (10_000, "secondary", 6)
    assert made.channel("IC").values.max() == pytest.approx(3713 / 120, rel=0.01)
    result = json.loads(cli("analyze", "t.cfg", "--json")[1])["records"][0]
    assert 1 <= result["arrival_s"] < 1.021
    assert result["operate_us"] == pytest.approx(27_000, abs=1500)


def test_the_field_record_trips_overcurrent_through_the_drivers(cli, field):
    status, out, err = cli("play", field, "--ct-ratio", "600:5", "--vt-ratio", 2500, "--json")
    shot = json.loads(out)
    assert (status, shot["simulated"], list(shot["relays"])) == (0, True, ["S"])
    assert shot["relays"]["S"]["contacts"]["OC"]["operated"]
    assert 0 < shot["relays"]["S"]["operate_us"] < 30_000
    assert shot["relays"]["S"]["uncertainty_us"] >= 1000
    assert "971.5 ms into the record" in err and "only overcurrent was active" in err


def test_play_sets_the_relays_for_a_cases_line(cli):
    case = example_case().with_values({"record.prefault_ms": 60, "record.fault_ms": 10})
    save_case(case, "line.toml")
    save_case(case.with_values({"system.frequency_hz": 50}), "50hz.toml")
    cli("synth", "line.toml", "--out", ".")
    play = ("play", "S.cfg", "R.cfg", "--bench", "model", "--case")
    status, out, err = cli(*play, "line.toml", "--json")
    fired = json.loads(cli("shot", "line.toml", "--bench", "model", "--json")[1])
    assert (status, "sets its relay for" in err) == (0, False)
    assert json.loads(out)["scheme_us"] == pytest.approx(fired["scheme_us"], abs=110)
    assert "sets its relay for 600" in cli(*play, "line.toml", "--ct-ratio", 400)[2]
    status, _, err = cli(*play, "50hz.toml")
    assert (status, "is a 50 Hz line" in err) == (2, True)


def test_play_sets_the_relays_from_the_header_and_says_so(cli, tmp_path):
    write_record(t400l_event(solved())[1], tmp_path / "TDR.CFG")
    assert "Far end: VA = VAR" in cli("info", "TDR.CFG")[1]
    status, out, _ = cli("play", "TDR.CFG", "--bench", "model")
    assert (status, out.count("set from the header of TDR.CFG (SEL-T400L)")) == (0, 2)
    assert "TD21 0.75 and 0.7 pu" in out
    shot = json.loads(cli("play", "TDR.CFG", "--bench", "model", "--json")[1])
    for relay in shot["relays"].values():
        operated = {name for name, contact in relay["contacts"].items() if contact["operated"]}
        assert {"TRIP", "TD32F"} <= operated and not operated & {"Z1", "Z2", "HS21", "OC"}


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("info absent.cfg", "absent.cfg: no such file"),
        ("info .", "is a folder"),
        ("convert S.cfg S.cfg", "replace the original"),
        ("convert S.cfg out.xlsx", ".cfg, .cff or .csv"),
        ("convert S.cfg out.cfg --rate-hz 1e12", "too large"),
        ("play S.cfg --map IA", "INPUT=CHANNEL"),
        ("play S.cfg --ct-ratio 600:0", "not a ratio"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(cli, ends, words, message):
    status, _, err = cli(*words.split())
    assert (status, err.count("\n")) == (2, 1)
    assert message in err
