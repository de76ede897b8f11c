import zipfile

import numpy as np
import pytest
from support.records_helpers import step_record

from hiltest.campaign.plan.record_folder import find_recordings
from hiltest.campaign.plan.tables import Records
from hiltest.errors import HiltestWarning, InputError
from hiltest.record import read_record, record_to_files, zipped

RECORD = step_record(np.ones_like, 4000, 0.01, 0.02)
FILES = record_to_files(RECORD, "DR")


def archive(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as made:
        for name, data in files.items():
            made.writestr(name, data)
    return path


@pytest.mark.parametrize("folder", ["", "COMTRADE/", "../", "C:\\events\\"])
def test_the_one_record_in_a_zip(tmp_path, folder):
    extras = {"__MACOSX/._DR.CFG": b"\0", "summary.csv": b"a,b", "readme.txt": b"hello"}
    path = archive(tmp_path / "e.ZIC", {folder + name: d for name, d in FILES.items()} | extras)
    record = read_record(path)
    assert (record.name, record.files, list(tmp_path.iterdir())) == ("e.ZIC", (path,), [path])
    np.testing.assert_allclose(record.channel("IB").values, RECORD.channel("IB").values)


@pytest.mark.parametrize(
    ("files", "message"),
    [
        (FILES | record_to_files(RECORD, "other"), "2 records .*; unpack it"),
        ({"DR.HDR": b"text"}, "without samples"),
        ({"DR.CFG": FILES["DR.CFG"]}, r"e\.zip.DR\.CFG: its data file"),
    ],
)
def test_other_zips_are_refused(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        read_record(archive(tmp_path / "e.zip", files))


def test_a_zip_past_the_limit_is_not_unpacked(tmp_path, monkeypatch):
    path = archive(tmp_path / "e.zip", FILES | {"zeros": bytes(3_000_000)})
    monkeypatch.setattr(zipped, "MAX_UNPACKED_BYTES", 2_000_000)
    monkeypatch.delattr(zipfile.ZipFile, "open")
    with pytest.raises(InputError, match=r"unpack to 3 MB.*limits are 2 MB"):
        read_record(path)


def test_a_campaign_plays_or_names_every_file(tmp_path):
    played = ["a.cev", "b.zip", "c.adf", "d.tsv", "e.inf", "f.out", "x,MHR,1.CFG", "x,TDR,1.CFG"]
    parts = ["e_01.out", "x,MHR,1.DAT", "x,MHR,1.HDR", "x,TDR,1.dat", ".hidden"]
    for name in (*played, *parts, "lost.dat", "notes.txt", "g.psout"):
        (tmp_path / name).write_text("1")
    with pytest.warns(HiltestWarning) as caught:
        found = find_recordings(tmp_path, Records(folder="."))
    assert [event.name for event in found] == [*played[:6], "x,MHR,1.CFG + x,TDR,1.CFG"]
    named = sorted(str(warning.message).rpartition(": ")[2] for warning in caught)
    assert named == ["g.psout", "lost.dat", "notes.txt"]
