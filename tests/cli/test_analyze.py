import json

import pytest
from support.records_helpers import LINE, recorded, solved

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
        ("analyze S.cfg --json --picture a.bmp", ".png"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(cli, ends, words, message):
    status, _, err = cli(*words.split())
    assert (status, err.count("\n")) == (2, 1)
    assert message in err
