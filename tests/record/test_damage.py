"""Whatever is done to a file, the commands end with a result or one message."""

import json
import random
import re
import struct
from dataclasses import replace

import numpy as np
import pytest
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
    if form == "pl4":
        body = (
            b"".join(b"   9BUS%c        " % phase for phase in b"ABC")
            + table.astype("<f4").tobytes()
        )
        head = bytes(40) + struct.pack("<fIIII", 1 / 1200, 0, 6, 0, 81 + len(body)) + bytes(20)
        (folder / "r.pl4").write_bytes(head + body)
        return [folder / "r.pl4"]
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
