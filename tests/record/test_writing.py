from dataclasses import replace

import comtrade
import numpy as np
import pytest

from hiltest.errors import HiltestWarning, InputError
from hiltest.record import (
    Analog,
    Record,
    Status,
    extend_prefault,
    read_record,
    record_from_files,
    record_to_files,
    resample,
    trim,
    write_record,
)

START_NS = 1_600_000_000_123_456_000


def sample(rate_hz=4800.0, count=480, hz=50.0):
    time_s = np.arange(count) / rate_hz
    wave = np.sin(2 * np.pi * hz * time_s + 0.3) + 0.1 * np.sin(6 * np.pi * hz * time_s)
    analog = (
        Analog("IA", "A", 7 * wave, "A", "line", "secondary", 600, 5),
        Analog("Uв", "kV", 400 * wave + 3, side="primary"),
        Analog("dead", "A", np.zeros(count)),
    )
    status = tuple(Status(f"S{k}", np.arange(count) // (k + 1) % 2 == 1) for k in range(19))
    return Record(time_s, analog, status, 50, START_NS, 0.02, "North", "relay", 19800)


@pytest.mark.parametrize(
    ("name", "revision", "kind", "counts"),
    [
        ("r.cfg", 1999, "ASCII", 99998),
        ("r.cfg", 1999, "BINARY", 32767),
        ("r.CFG", 2013, "ascii", 99998),
        ("r.cfg", 2013, "BINARY32", 2**31 - 1),
        ("r.cfg", 2013, "FLOAT32", 2**23),
        ("r.cff", 2013, "BINARY", 32767),
        ("r.cff", 2013, "ASCII", 99998),
    ],
)
def test_both_readers_get_it_back_within_one_count(tmp_path, name, revision, kind, counts):
    record = sample()
    files = write_record(record, tmp_path / name, revision=revision, data_type=kind)
    ours = read_record(files[0])
    peer = comtrade.load(*map(str, files), use_double_precision=True, encoding="utf-8")
    for time_s, analog, status in (
        (ours.time_s, [c.values for c in ours.analog], [c.values for c in ours.status]),
        (peer.time, peer.analog, peer.status),
    ):
        np.testing.assert_allclose(time_s, record.time_s, atol=1e-12)
        np.testing.assert_array_equal(status, [c.values for c in record.status])
        for values, channel in zip(analog, record.analog, strict=True):
            assert np.abs(values - channel.values).max() <= np.abs(channel.values).max() / counts
    assert ours.start_ns == START_NS + (0 if revision == 2013 else 19800 * 10**9)
    assert (ours.trigger_s, ours.analog[0].primary, ours.warnings) == (0.02, 600, ())


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
def test_both_readers_get_1991_back(tmp_path, kind):
    record = sample()
    # One count below zero, which in 1991 binary data marks a missing sample.
    record.analog[0].values[5] = -np.abs(record.analog[0].values).max() / 32767
    with pytest.warns(HiltestWarning, match="keeps no ratios"):
        files = write_record(record, tmp_path / "r.cfg", revision=1991, data_type=kind)
    ours, peer = read_record(files[0]), comtrade.load(*map(str, files), encoding="utf-8")
    assert (peer.rev_year, peer.start_timestamp.month, peer.start_timestamp.day) == ("1991", 9, 13)
    assert (ours.start_ns, ours.rate_hz, ours.warnings) == (START_NS + 19800 * 10**9, 4800, ())
    for values, bits in (
        (ours.analog[0].values, ours.status[18].values),
        (peer.analog[0], peer.status[18]),
    ):
        np.testing.assert_allclose(values, record.analog[0].values, atol=3e-4)
        np.testing.assert_array_equal(bits, record.status[18].values)


@pytest.mark.parametrize("date", ["11/01/0", "32/00/0"])
def test_the_date_of_an_unset_clock_is_unknown(date):
    files = record_to_files(sample(), "r")
    files["r.CFG"] = files["r.CFG"].replace(b"13/09/2020", date.encode())
    assert record_from_files(files).start_ns is None


def test_a_line_frequency_and_plain_units_are_always_written():
    unknown = replace(sample(), frequency_hz=None)
    unknown = replace(unknown, analog=(replace(unknown.analog[0], unit="Ampere"),))
    back = record_from_files(record_to_files(unknown, "r"))
    assert (back.frequency_hz, back.analog[0].unit) == (50, "A")
    with pytest.warns(HiltestWarning, match="--frequency-hz"):
        assert record_from_files(record_to_files(trim(unknown, 0, 2e-3), "r")).frequency_hz == 60


@pytest.mark.filterwarnings("ignore:.*shows no power frequency")
@pytest.mark.parametrize("kind", ["ASCII", "BINARY", "BINARY32", "FLOAT32"])
def test_missing_values_uneven_time_nanoseconds_and_awkward_text_survive(kind):
    odd = Analog("a,b\nc", "A", np.array([1, np.nan, -1, 0.5]), skew_s=2e-6)
    record = Record(np.array([0, 1e-7, 3e-7, 8.5]), (odd,), start_ns=START_NS + 789, header="LL,1")
    back = record_from_files(record_to_files(record, "EVENT", data_type=kind))
    np.testing.assert_allclose(back.analog[0].values, odd.values, atol=1e-4)
    np.testing.assert_allclose(back.time_s, record.time_s, atol=1e-12)
    assert (back.start_ns, back.header, back.analog[0].name) == (START_NS + 789, "LL,1", "a;b c")
    assert back.analog[0].skew_s == pytest.approx(2e-6)


def test_csv_comes_back_and_names_stay_text(tmp_path):
    record = sample()
    record = replace(record, analog=(*record.analog, Analog('=1,"x"', "V", record.time_s)))
    with pytest.warns(HiltestWarning, match="kV"):
        write_record(record, tmp_path / "r.csv")
    assert (tmp_path / "r.csv").read_text("utf-8").startswith('time_s,IA,Uв,dead,"\'=1,""x""",S0,')
    back = read_record(tmp_path / "r.csv")
    assert [c.name for c in back.analog] == [c.name for c in record.analog]
    assert (back.rate_hz, len(back.status)) == (4800, 19)
    np.testing.assert_allclose(back.analog[1].values, record.analog[1].values, rtol=1e-9)


def test_the_original_is_never_replaced(tmp_path):
    cfg, _ = write_record(sample(), tmp_path / "r.cfg")
    with pytest.raises(InputError, match="replace the original"):
        write_record(read_record(cfg), tmp_path / "r.dat")


@pytest.mark.parametrize(
    "options",
    [{"revision": 1997}, {"revision": 1999, "data_type": "FLOAT32"}, {"encoding": "ascii"}],
)
def test_impossible_requests_write_nothing(tmp_path, options):
    with pytest.raises(InputError):
        write_record(sample(), tmp_path / "r.cfg", **options)
    assert not list(tmp_path.iterdir())


def test_trimming_keeps_absolute_time():
    part = trim(sample(), 0.01, 0.05)
    assert (part.samples, part.start_ns - START_NS) == (193, 10_000_000)
    assert part.trigger_s == pytest.approx(0.01)
    with pytest.raises(InputError, match="lasts"):
        trim(sample(), 5)


@pytest.mark.parametrize("rate_hz", [1000, 3333.3, 50_000])
def test_resampling_keeps_the_waveform_and_removes_skew(rate_hz):
    record = sample()
    late = replace(record.analog[0], values=np.roll(record.analog[0].values, -1), skew_s=1 / 4800)
    made = resample(replace(record, analog=(late,)), rate_hz)
    assert made.rate_hz == pytest.approx(rate_hz)
    expected = sample(rate_hz, made.samples).analog[0].values
    # The first value lies before the late channel's first sample.
    np.testing.assert_allclose(made.analog[0].values[1:], expected[1:], atol=0.02)


def test_a_lower_rate_does_not_alias_or_lose_a_pulse():
    record = sample(1e5, 10_000, hz=4050)
    pulse = Status("TRIP", np.arange(10_000) == 5005)
    made = resample(replace(record, status=(pulse,)), 4000)
    assert np.abs(made.analog[0].values[20:-20]).max() < 0.01
    assert np.flatnonzero(made.status[0].values).tolist() == [201]


def test_nothing_is_invented_across_a_gap():
    record = sample()
    with pytest.raises(InputError, match="gap"):
        resample(replace(record, time_s=record.time_s + (record.time_s > 0.05)), 4800)


def test_whole_cycles_continue_an_off_nominal_record_with_its_harmonics():
    made = extend_prefault(sample(hz=49.7), 20)
    added = made.samples - 480
    assert added == round(20 * 4800 / 49.7)
    time_s = (np.arange(made.samples) - added) / 4800
    expected = 7 * np.sin(2 * np.pi * 49.7 * time_s + 0.3) + 0.7 * np.sin(6 * np.pi * 49.7 * time_s)
    np.testing.assert_allclose(made.analog[0].values, expected, atol=0.03)
    assert made.start_ns == START_NS - round(added / 4800 * 1e9)
    assert made.trigger_s == pytest.approx(0.02 + added / 4800)


def test_an_unsteady_start_is_not_repeated():
    record = sample()
    decaying = replace(
        record.analog[0], values=record.analog[0].values * np.exp(-30 * record.time_s)
    )
    with pytest.raises(InputError, match="does not start steadily"):
        extend_prefault(replace(record, analog=(decaying,)), 3)


def test_the_zero_of_a_time_column_is_kept_or_its_loss_told(tmp_path):
    undated = replace(sample(1e6), start_ns=None)
    with pytest.warns(HiltestWarning, match="no date"):
        early, late = (
            record_from_files(record_to_files(replace(undated, origin_s=origin_s), "r"))
            for origin_s in (-1e-3, 0.25e-3)
        )
    assert late.start_ns - early.start_ns == 1_250_000
    with pytest.warns(HiltestWarning) as caught:
        write_record(late, tmp_path / "r.csv")
    assert any("both ends must start alike" in str(warning.message) for warning in caught)
