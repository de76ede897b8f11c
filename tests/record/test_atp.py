"""PL4 and ADF files."""

import numpy as np
import pytest
from support.record_files import c_like_pl4, pisa_pl4

from hiltest.errors import HiltestWarning, InputError
from hiltest.phases.channel_map import choose_channels
from hiltest.record import read_record

CHANNELS = [("4", "BUSA", ""), ("9", "BUSA", "LINEA"), ("2", "TACS", "FREQ")]


def table(step_s=1e-6, start_s=1.0):
    count = np.arange(50)
    return np.column_stack([start_s + count * step_s, count, -count, count + 0.5])


@pytest.fixture
def read(tmp_path):
    def run(data, name="r.pl4"):
        (tmp_path / name).write_bytes(data)
        return read_record(tmp_path / name)

    return run


LAYOUTS = {
    "pisa": pisa_pl4(table(), CHANNELS, 1e-6),
    "14 fields": pisa_pl4(table(), CHANNELS, 1e-6, fields=14),
    "comments": pisa_pl4(table(), CHANNELS, 1e-6, comments=b"C a remark".ljust(80)),
    "uncounted zeros": pisa_pl4(table(), CHANNELS, 1e-6, padding=8),
    "every fifth step": pisa_pl4(table(), CHANNELS, 2e-7),
    "c-like": c_like_pl4(table(), CHANNELS),
    "padded": c_like_pl4(table(), CHANNELS, padding=13),
    "machines": c_like_pl4(table(), CHANNELS, machines=3),
    "no machines": c_like_pl4(table(), CHANNELS, machines=-1),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("layout", LAYOUTS)
def test_layouts(read, layout):
    record = read(LAYOUTS[layout])
    assert (record.rate_hz, record.samples, record.origin_s) == (1e6, 50, 1)
    assert [(c.name, c.unit, c.values[7]) for c in record.analog] == [
        ("BUSA", "V", 7),
        ("BUSA-LINEA", "A", -7),
        ("TACS-FREQ", "", 7.5),
    ]


@pytest.mark.parametrize(
    ("data", "rows"),
    [
        (LAYOUTS["pisa"][:-20], 48),
        (LAYOUTS["c-like"][:-1], 49),
        (pisa_pl4(table(), CHANNELS, 1e-6, size=4_511_300), 50),
        (c_like_pl4(table(), CHANNELS, finished=False), 50),
        (LAYOUTS["pisa"] + table(start_s=0.5).astype("<f4").tobytes(), 50),
        (c_like_pl4([*table(), [-9999] * 4], CHANNELS), 50),
    ],
    ids=["cut", "cut c-like", "stale", "unfinished", "older rows", "end mark"],
)
def test_the_whole_rows_are_read_with_a_warning(read, data, rows):
    with pytest.warns(HiltestWarning):
        record = read(data)
    assert (record.samples, record.rate_hz, record.analog[0].values[-1]) == (rows, 1e6, rows - 1)


def test_a_step_that_changes_is_kept(read):
    rows = table(1e-3, 0)
    rows[30:, 0] += np.arange(1, 21) * 4e-3
    with pytest.warns(HiltestWarning, match="one step"):
        np.testing.assert_allclose(read(c_like_pl4(rows, CHANNELS)).time_s, rows[:, 0], atol=1e-8)


@pytest.mark.parametrize(
    ("data", "message"),
    [
        (bytes(500), "NEWPL4"),
        (b"12 lines of text\n" * 30, "NEWPL4"),
        (pisa_pl4(table(1), CHANNELS, 1, run=2), "frequency scan"),
        (c_like_pl4(table()[:, [2, 1, 0, 3]], CHANNELS), "no time series"),
    ],
    ids=["zeros", "text", "scan", "no times"],
)
def test_what_is_no_time_run_is_refused(read, data, message):
    with pytest.raises(InputError, match=message):
        read(data)


def test_adf_names_give_units_and_phases(read):
    names = [*(f"vLoc{p}" for p in "abc"), *(f"iX0003{p}Loc{p}" for p in "abc")]
    rows = "".join(f"{n * 1e-6:g}\t1\t2\t3\t{n}\t5\t0\t\r\n" for n in range(20))
    record = read(("//a remark\r\nt\t" + "\t".join(names) + "\t\r\n" + rows).encode(), "r.ADF")
    assert (record.rate_hz, [c.unit for c in record.analog]) == (1e6, [*"VVVAAA"])
    assert list(choose_channels(record).inputs.values()) == names
