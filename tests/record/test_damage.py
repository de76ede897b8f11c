"""Whatever is done to a file, the commands end with a result or one message."""

import json
import random
import re
import zipfile
from dataclasses import replace

import numpy as np
import pytest
from support.record_files import c_like_pl4, cev_text, pisa_pl4
from support.records_helpers import step_record

from hiltest.analysis.findings import analyze
from hiltest.cli.record_text import describe
from hiltest.errors import InputError
from hiltest.playback.record_edits import with_prefault
from hiltest.playback.stimulus import stimulus_from_records
from hiltest.record import Status, read_record, record_to_files, resample, write_record

pytestmark = pytest.mark.filterwarnings("error", "ignore::hiltest.errors.HiltestWarning")

TOKENS = b'|0|-1|1e308|1e-320|99999999999999999999|nan|inf|x|0.5|1e9|,|\n|\x00|\xff|"|;|7'.split(
    b"|"
)
FORMS = ["ASCII", "BINARY", "FLOAT32", "cff", "csv", "pl4", "pscad", "waves"]
FORMS += ["c-like", "adf", "cev", "zip", "blocks", "1991"]


def damaged(data, draw):
    at = draw.randrange(min(len(data), draw.choice([100, 600, len(data)])))
    match draw.randrange(6):
        case 0:
            return data[:at]
        case 1:
            return data[:at] + data[at + draw.randint(1, 40) :]
        case 2:
            return data[:at] + draw.randbytes(4) + data[at + 4 :]
        case 3:
            lines = data.split(b"\n")
            lines.insert(draw.randrange(len(lines)), lines.pop(draw.randrange(len(lines))))
            return b"\n".join(lines)
    field = draw.choice(list(re.finditer(rb"[^,\s]+", data))[: draw.choice([40, 90, 9999])])
    return data[: field.start()] + draw.choice(TOKENS) + data[field.end() :]


def originals(form, folder):
    """The files of a small fault record; the first is the one to open."""
    if form == "waves":
        record = step_record(lambda t: 5 * np.exp(-t / 3e-6), 1e6, 4.004e-4, 8e-4, load=1)
        return write_record(record, folder / "r.cfg", data_type="FLOAT32")
    record = step_record(lambda t: 9 * np.sin(377 * t), 1200, 0.0504, 0.09, load=1)
    record = replace(record, status=(Status("TRIP", record.time_s > 0.07),))
    table = np.column_stack([record.time_s, *(channel.values for channel in record.analog)])
    branches = [("9", f"BUS{phase}", f"LIN{phase}") for phase in "ABC"]
    text = "".join("\t".join(f"{value:.6g}" for value in row) + "\n" for row in table)
    blocks = "".join(f"{t:.6f},{a:.4f},,{t + 0.0025:.6f},{b:.4f}\n" for t, a, b, _ in table)
    contents = {
        "pl4": ("r.pl4", pisa_pl4(table, branches, 1 / 1200)),
        "c-like": ("r.pl4", c_like_pl4(table, branches)),
        "adf": ("r.adf", f"// a remark\nt\tiBusa\tiBusb\tiBusc\t\n{text}".encode()),
        "cev": ("r.cev", cev_text(table[:, 1:], ["IA", "IB", "IC"], 20).encode()),
        "blocks": (
            "r.csv",
            f"Vertical Units,A,,Vertical Units,A\nTIME,IA,,TIME,IB\n{blocks}".encode(),
        ),
    }
    if form in contents:
        (folder / contents[form][0]).write_bytes(contents[form][1])
        return [folder / contents[form][0]]
    if form == "zip":
        with zipfile.ZipFile(folder / "r.zip", "w") as archive:
            for name, data in record_to_files(record, "r").items():
                archive.writestr(zipfile.ZipInfo(name), data, zipfile.ZIP_DEFLATED)
        return [folder / "r.zip"]
    if form == "1991":
        return write_record(record, folder / "r.cfg", revision=1991)
    if form == "pscad":
        lines = (f'PGB({n}) Output Desc="I{p}" Units="A"\n' for n, p in enumerate("abc", 1))
        (folder / "r.inf").write_text("".join(lines))
        np.savetxt(folder / "r_01.out", table, header="title")
        return [folder / "r.inf", folder / "r_01.out"]
    if form in ("cff", "csv"):
        return write_record(record, folder / f"r.{form}")
    return write_record(record, folder / "r.cfg", data_type=form)


def exercise(form, rounds, folder):
    files = originals(form, folder)
    clean, draw, opened = [file.read_bytes() for file in files], random.Random(form), 0
    whole = read_record(files[0])
    uses = (
        lambda r: json.dumps(describe(r), allow_nan=False),
        lambda r: json.dumps(analyze([r], length_km=100).to_json(), allow_nan=False),
        lambda r: json.dumps(
            analyze([replace(whole, files=()), r], length_km=100).to_json(), allow_nan=False
        ),
        lambda r: stimulus_from_records([r]),
        lambda r: record_to_files(r, "copy"),
        lambda r: resample(r, 50 / max(r.duration_s, 1e-6)),
        lambda r: with_prefault(r, 1.5 * r.duration_s),
    )
    for _ in range(rounds):
        victim = draw.randrange(len(files))
        for index, (file, data) in enumerate(zip(files, clean, strict=True)):
            file.write_bytes(damaged(data, draw) if index == victim else data)
        try:
            record = read_record(files[0])
            opened += 1
            assert (np.diff(record.time_s) > 0).all()
            assert all(len(c.values) == record.samples for c in (*record.analog, *record.status))
            draw.choice(uses)(record)
        except InputError as error:
            assert "\n" not in str(error)
    assert 0 < opened < rounds


@pytest.mark.parametrize("form", FORMS)
def test_damaged_files(form, tmp_path):
    exercise(form, 50, tmp_path)


@pytest.mark.study
@pytest.mark.parametrize("form", FORMS)
def test_many_damaged_files(form, tmp_path):
    exercise(form, 3000, tmp_path)
