import json
from dataclasses import replace

import numpy as np
import pytest
from support.records_helpers import LINE, recorded, solved, step_record, t400l_event

from hiltest import example_case, save_case
from hiltest.record import write_record

LINE_OPTIONS = ("--length-km", LINE["length_km"], "--travel-us", LINE["travel_us"])


@pytest.fixture
def ends(tmp_path):
    return [write_record(recorded(solved(), end)[0], tmp_path / f"{end}.cfg")[0] for end in "SR"]


def test_two_csv_files_share_their_time_axis(cli, ends):
    assert [cli("convert", end, f"{end.stem}.csv")[0] for end in ends] == [0, 0]
    result = json.loads(cli("analyze", "S.csv", "R.csv", *LINE_OPTIONS, "--json")[1])
    assert (result["internal"], result["location_km"]) == (True, pytest.approx(48.3, abs=0.01))


@pytest.mark.parametrize("count", [1, 2])
def test_analyze_prints_and_draws(cli, ends, tmp_path, count):
    status, out, _ = cli("analyze", *ends[:count], *LINE_OPTIONS)
    assert status == 0
    assert "48." in out and "AG" in out
    assert (tmp_path / "S-analysis.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("analyze S.cfg --trip TRIP", "no status channel 'TRIP'"),
        ("analyze S.cfg S.cfg", "given twice"),
        ("analyze S.cfg --length-km nan", "length"),
        ("analyze . --length-km -1", "length"),
        ("analyze . S.cfg", "by itself"),
        ("analyze S.cfg R.cfg --clock-offset-s nan", "clock offset"),
        ("analyze S.cfg --json --picture a.bmp", ".png"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(cli, ends, words, message):
    status, _, err = cli(*words.split())
    assert (status, err.count("\n")) == (2, 1)
    assert message in err


def test_a_case_file_gives_the_line(cli, ends):
    save_case(example_case(), "line.toml")
    result = json.loads(cli("analyze", *ends, "--case", "line.toml", "--json")[1])
    assert (result["length_km"], result["location_km"]) == (161, pytest.approx(48.3, abs=0.01))


@pytest.fixture
def folder(tmp_path):
    """Two pairs, a lone record, three rivals, a relay's two files, and two files of no use."""

    def write(name, station, second, at_s=1e-3):
        record = step_record(lambda t: np.exp(-t / 30e-6), at_s=at_s, stop_s=2.5e-3)
        record = replace(record, station=station, start_ns=record.start_ns + second * 10**9)
        (tmp_path / "events" / name).parent.mkdir(parents=True, exist_ok=True)
        write_record(record, tmp_path / "events" / name)

    write("north/17.cfg", "North", 1)
    write("south/4.cfg", "South", 1, 1.1e-3)
    write("north/18.cfg", "North", 2, 1.2e-3)
    write("south/5.cfg", "South", 2 + 3 * 3600)
    write("south/6.cfg", "South", 3)
    for station in "XYZ":
        write(f"rivals/{station}.cfg", station, 4)
    for record, name in zip(t400l_event(solved())[:2], ("a,MHR.cfg", "a (1).cfg"), strict=True):
        write_record(replace(record, start_ns=record.start_ns + 10**10), tmp_path / "events" / name)
    (tmp_path / "events" / "broken.cfg").write_text("no record")
    (tmp_path / "events" / "photo.jpg").write_text("")
    return tmp_path / "events"


def test_a_folder_is_sorted_into_events(cli, folder):
    status, out, _ = cli("analyze", folder, *LINE_OPTIONS, "--json")
    events = json.loads(out)["events"]
    assert status == 0
    assert [(" + ".join(e["files"]), e.get("location_km")) for e in events] == [
        ("north/17.cfg + south/4.cfg", pytest.approx(65.8, abs=0.1)),
        ("north/18.cfg + south/5.cfg", pytest.approx(109.9, abs=0.1)),
        ("south/6.cfg", None),
        *((f"rivals/{station}.cfg", None) for station in "XYZ"),
        ("a,MHR.cfg + a (1).cfg", pytest.approx(48.3, abs=0.1)),
        ("broken.cfg", None),
        ("photo.jpg", None),
    ]
    assert "one clear partner" in events[3]["notes"][-1]
    assert events[6]["records"][0]["trip"] == "TRIP"
    assert [bool(e["problem"]) for e in events] == [False] * 7 + [True] * 2


def test_the_table_of_a_folder(cli, ends, tmp_path):
    (tmp_path / "photo.jpg").write_text("")
    status, out, _ = cli("analyze", tmp_path, *LINE_OPTIONS)
    assert status == 0
    assert out.splitlines()[2].split()[2:7] == ["S.cfg", "AG", "internal", "48.30", "±"]
    assert "Not analysed: photo.jpg" in out
