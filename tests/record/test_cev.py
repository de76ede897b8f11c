"""SEL's compressed event reports."""

from datetime import UTC, datetime

import numpy as np
import pytest
from support.record_files import cev_text

from hiltest.errors import HiltestWarning, InputError
from hiltest.phases.channel_map import choose_channels
from hiltest.record import read_record, write_record

LABELS = ["IA", "IB", "IC", "VA(kV)", "VB(kV)", "VCkV", "FREQ"]
ANGLES = 2 * np.pi * (np.arange(64)[:, None] / 16 - np.arange(3) / 3)
TABLE = np.column_stack([400 * np.cos(ANGLES), 187.8 * np.cos(ANGLES), np.full(64, 60)])
SETTINGS = "\r\nGroup 1\r\nCTR   := 240      PTR   := 2000.00  VNOM := 66.40\r\n"
CLEAN = cev_text(TABLE, LABELS, 16, settings=SETTINGS)


@pytest.fixture
def read(tmp_path):
    def run(text):
        (tmp_path / "r.CEV").write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_record(tmp_path / "r.CEV")

    return run


SAVED = {
    "clean": CLEAN,
    "terminal capture": f"=>>CEV 1\r\n\x02{CLEAN}\x03\r\n=>>",
    "binary trailer": CLEAN.encode() + b"\0\x01\xfe\xff",
    "bare returns": CLEAN.replace("\r\n", "\r"),
    "utf-16": CLEAN.encode("utf-16"),
    "fewer bits than samples": cev_text(TABLE, LABELS, 16, bits_every=4, settings=SETTINGS),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", SAVED)
def test_values_times_bits_and_ratios(read, form):
    record = read(SAVED[form])
    np.testing.assert_allclose(np.transpose([c.values for c in record.analog]), TABLE, atol=1e-3)
    assert [c.unit for c in record.analog] == ["A"] * 3 + ["kV"] * 3 + [""]
    assert [record.channel(name).primary for name in ("IB", "VC")] == [240, 2000]
    assert {bit.name: bit.values.sum() for bit in record.status} == {
        "52A": 64,
        "50P1": 0,
        "TRIP": 52,
        "51G": 0,
    }
    assert (record.rate_hz, record.trigger_s) == (960, 8 / 960)
    trigger = datetime(2024, 4, 3, 10, 20, 30, 500_000, UTC).timestamp()
    assert record.start_ns / 1e9 + record.trigger_s == pytest.approx(trigger, abs=1e-6)


def test_the_rate_follows_the_system(read):
    assert read(cev_text(TABLE[:, :3], LABELS[:3], 16, summary={"FREQ": 49.9})).rate_hz == 798.4
    falling = TABLE.copy()
    falling[32:, -1] = 55
    steps = np.diff(read(cev_text(falling, LABELS, 16)).time_s)
    np.testing.assert_allclose(steps[[0, -1]], [1 / 960, 1 / 880])


def test_samples_that_already_fit_the_nominal_voltage_are_not_scaled(read):
    with pytest.warns(HiltestWarning, match="√2 was not applied"):
        record = read(cev_text(TABLE, LABELS, 16, settings=SETTINGS, divisor=1))
    assert record.channel("IA").values[0] == 400


def test_an_edited_or_cut_report_is_warned_of(read):
    with pytest.warns(HiltestWarning, match="1 line fails its checksum, first line 8"):
        read(CLEAN.replace("282.8427", "282.8428", 1))
    with pytest.warns(HiltestWarning, match="truncated"):
        assert read(CLEAN[: CLEAN.index('"SETTINGS"') - 30]).samples == 63


def test_other_text_and_two_reports_are_refused(read):
    with pytest.raises(InputError, match="not a compressed event report"):
        read("Date: 04/15/24\n IA IB IC\n 1 2 3\n")
    with pytest.raises(InputError, match="second report"):
        read(CLEAN.partition('"SETTINGS"')[0] + CLEAN)


@pytest.mark.filterwarnings("ignore::hiltest.errors.HiltestWarning")
def test_a_converted_report_is_not_offered_the_factor_again(read, tmp_path):
    copy = write_record(read(CLEAN), tmp_path / "copy.cfg", revision=1991)[0]
    assert choose_channels(read_record(copy)).notes == ()
