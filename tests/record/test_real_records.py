import csv

import comtrade
import numpy as np
import pytest

from hiltest.record import read_record

pytestmark = pytest.mark.filterwarnings("ignore")


@pytest.fixture(scope="module")
def records(shared):
    with (shared / "records" / "INDEX.tsv").open(encoding="utf-8") as file:
        rows = list(csv.DictReader(file, delimiter="\t"))
    return {row["file"]: (row, read_record(shared / "records" / row["file"])) for row in rows}


def test_all_open_with_their_stated_size_and_code_page(records):
    assert len(records) == 21
    for name, (row, record) in records.items():
        samples = 186 if "bad_headers" in name else int(row["samples"])
        shape = len(record.analog), len(record.status), record.samples
        assert shape == (int(row["analog"]), int(row["digital"]), samples), name
        assert (np.diff(record.time_s) > 0).all(), name
        if not name.endswith("pl4"):
            assert record.encoding == row["cfg_encoding"].replace("iso-8859-1", "cp1252")


def test_values_agree_with_the_comtrade_package(records):
    compared = 0
    for name, (row, record) in records.items():
        try:
            peer = comtrade.load(
                *map(str, record.files),
                encoding=row["cfg_encoding"],
                use_double_precision=True,
                use_numpy_arrays=True,
            )
        except Exception:
            continue
        compared += 1
        for ours, theirs in zip(record.analog, peer.analog, strict=True):
            theirs = np.asarray(theirs[: record.samples])
            if "ascii_missing" in name:
                # It takes 99999 for a value in 2013, although the channel's maximum is 32767.
                theirs = np.where(theirs > 11_000, np.nan, theirs)
            np.testing.assert_allclose(ours.values, theirs, rtol=1e-6, atol=1e-9, err_msg=name)
        for ours, theirs in zip(record.status, peer.status, strict=True):
            np.testing.assert_array_equal(ours.values, theirs[: record.samples], err_msg=name)
    assert compared >= 16


def test_only_the_faulty_files_warn(records):
    warned = {name.split("/")[1]: r.warnings[0] for name, (_, r) in records.items() if r.warnings}
    expected = {
        "sepam.CFG": "padded",
        "bad_headers.cff": "truncated",
        "psl603.cfg": "do not increase",
        "line_1991.cfg": "gaps",
        "ascii_missing.cfg": "missing",
        "bin_missing.cfg": "missing",
    }
    assert warned.keys() == expected.keys()
    assert all(word in warned[name] for name, word in expected.items())


def test_the_pl4_matches_its_comtrade_twin(records):
    pl4, twin = (records[f"pnnl-atp/f1_1b274run.{kind}"][1] for kind in ("pl4", "cfg"))
    np.testing.assert_allclose(pl4.time_s, twin.time_s, atol=1e-12)
    for ours, theirs in zip(pl4.analog, twin.analog, strict=True):
        assert np.abs(ours.values - theirs.values).max() <= 1e-4 * np.abs(theirs.values).max()
