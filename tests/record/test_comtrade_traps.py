"""The quirks that broke other readers, each in a small file made here."""

import locale
import struct
import tracemalloc
from datetime import UTC, datetime

import numpy as np
import pytest

from hiltest.errors import HiltestWarning, InputError
from hiltest.record import read_record

pytestmark = pytest.mark.filterwarnings("error")

RAW = [10, -20, 30, -40]
ROWS = "".join(f"{n + 1},{n * 1000},{raw},{int(n > 1)}\n" for n, raw in enumerate(RAW))
LINES = {
    "identity": "North,relay,1999",
    "counts": "2,1A,1D",
    "analog": "1,IA,A,line,A,0.5,1,0,-32767,32767,600,5,S",
    "status": "1,TRIP,,,0",
    "frequency": "50",
    "rates": "1\n1000,4",
    "start": "02/03/2020,04:05:06.000007",
    "trigger": "02/03/2020,04:05:06.002007",
    "type": "ASCII",
    "trailer": "1",
}
OLD = {
    "identity": "North,relay",
    "analog": "1,IA,A,line,A,0.5,1,0,-32767,32767",
    "status": "1,TRIP,0",
    "trailer": None,
}


def cfg(**changes):
    return "".join(f"{line}\n" for line in (LINES | changes).values() if line is not None)


def binary(raw=RAW, form="h", stamps=None):
    stamps = stamps or [n * 1000 for n in range(len(raw))]
    return b"".join(
        struct.pack(f"<II{form}H", n + 1, stamps[n], v, n > 1) for n, v in enumerate(raw)
    )


def stamped(stamps):
    return "".join(f"{n + 1},{stamp},0,0\n" for n, stamp in enumerate(stamps))


@pytest.fixture
def read(tmp_path):
    def run(config=None, data=ROWS, names=("r.cfg", "r.dat"), encoding=None, **changes):
        for name, content in zip(names, (config or cfg(**changes), data), strict=False):
            text = isinstance(content, str)
            (tmp_path / name).write_bytes(
                content.replace("\n", "\r\n").encode() if text else content
            )
        return read_record(tmp_path / names[0], encoding=encoding)

    return run


def assert_plain(record):
    assert record.analog[0].values.tolist() == [6, -9, 16, -19]
    assert record.status[0].values.tolist() == [False, False, True, True]
    assert record.time_s == pytest.approx([0, 1e-3, 2e-3, 3e-3])


def utc_ns(*parts):
    return int(datetime(*parts, tzinfo=UTC).timestamp()) * 10**9


def test_the_plain_file(read):
    record = read()
    assert_plain(record)
    channel = record.channel("ia")
    assert (channel.side, channel.primary, channel.secondary) == ("secondary", 600, 5)
    assert (record.start_ns, record.trigger_s) == (utc_ns(2020, 3, 2, 4, 5, 6) + 7000, 0.002)


@pytest.mark.parametrize("padding", ["\x1a" * 9, "\x00" * 9])
def test_01_padding_after_the_last_line(read, padding):
    assert_plain(read(cfg().rstrip() + padding, ROWS + padding))


@pytest.mark.parametrize(
    ("name", "encoding"),
    [("Ток фазы", "cp1251"), ("Ток фазы", "cp866"), ("线路电流", "gbk"), ("Estação", "cp1252")],
)
def test_02_legacy_code_pages(read, name, encoding):
    assert read(cfg().replace("IA", name).encode(encoding)).analog[0].name == name


def test_03_a_code_page_is_not_applied_to_binary_data(read):
    config = cfg(type="BINARY").replace("IA", "Prąd").encode("cp1250")
    record = read(config, binary([0x1A98, 0x0D0A, 0x1A1A, 0x1A]), encoding="cp1250")
    assert record.channel("Prąd").values.tolist() == [3405, 1670, 3342, 14]


def test_04_1991_dates_put_the_month_first(read):
    record = read(**OLD, start="02/03/98,04:05:06.0", trigger="02/03/98,04:05:06.0")
    assert record.start_ns == utc_ns(1998, 2, 3, 4, 5, 6)
    assert record.analog[0].side is None


@pytest.mark.parametrize("names", [("r.CFG", "r.DAT"), ("r.cfg", "R.Dat")])
def test_05_upper_case_extensions(read, names):
    assert_plain(read(names=names))


def test_06_data_type_in_mixed_case(read):
    assert_plain(read(type=" Binary", data=binary()))


def test_07_blank_skew_and_decimal_limits(read):
    assert_plain(read(analog="1,IA,A,line,A,0.5,1,,-32767.0,32767.0,600,5,S"))


def test_08_revision_2001_with_a_blank_normal_state(read):
    data = ROWS.replace("000,", ",")
    changes = {"identity": "a,b,2001", "status": "1,TRIP,,,", "rates": "0\n0,4", "trailer": "1000"}
    assert_plain(read(data=data, **changes))


def test_09_blank_time_stamps(read):
    assert_plain(read(data="1,,10,0\n2,,-20,0\n3, ,30,1\n4,,-40,1\n"))


@pytest.mark.parametrize(
    ("changes", "marker"),
    [
        (OLD, "999999"),
        ({}, "99999"),
        ({"identity": "a,b,2013"}, ""),
        ({"identity": "a,b,2013"}, "99999"),
    ],
)
def test_10_each_revision_has_its_missing_value(read, changes, marker):
    with pytest.warns(HiltestWarning, match="missing"):
        record = read(data=ROWS.replace("-20", marker), **changes)
    np.testing.assert_array_equal(record.analog[0].values, [6, np.nan, 16, -19])


def test_10_a_marker_within_the_2013_range_is_a_value(read):
    analog = "1,IA,A,line,A,1,0,0,-500000,500000,600,5,S"
    record = read(identity="a,b,2013", analog=analog, data=ROWS.replace("-20", "99999"))
    assert record.analog[0].values[1] == 99999


def test_11_more_rows_than_declared_without_a_rate(read):
    with pytest.warns(HiltestWarning, match="padded: 5 rows"):
        assert_plain(read(rates="0\n0,4", data=ROWS + "5,4000,1,1\n"))


def test_12_stray_bytes_after_the_rows(read):
    with pytest.warns(HiltestWarning, match="3 stray bytes"):
        assert_plain(read(type="BINARY", data=binary() + b"\x1a\r\n"))


def test_13_time_accumulates_across_rates(read):
    with pytest.warns(HiltestWarning, match="follows the declared rates"):
        record = read(rates="3\n1000,2\n100,4\n1000,6", data=stamped([0] * 6))
    assert record.time_s == pytest.approx([0, 0.001, 0.002, 0.012, 0.022, 0.023])


def test_14_stamps_that_wrap_do_not_turn_time_back(read):
    stamps = [(2**32 - 1500 + n * 1000) % 2**32 for n in range(4)]
    for rates in ("1\n1000,4", "0\n0,4"):
        assert_plain(read(type="BINARY", rates=rates, data=binary(stamps=stamps)))


def test_15_a_binary_cff_is_never_decoded(read):
    data = binary([0x0A0D, 0x2D2D, -1, 0x1A1A])
    text = f"--- file type: CFG ---\n{cfg(type='BINARY')}--- file type: HDR ---\nnote\n"
    content = f"{text}--- file type: DAT BINARY: {len(data)} ---\n".encode() + data + b"\r\n"
    record = read(content, names=("r.cff",))
    assert (record.analog[0].values.tolist(), record.header) == (
        [1287.5, 5783.5, 0.5, 3342],
        "note",
    )


@pytest.mark.parametrize("kind", ["ASCII", "BINARY"])
def test_16_no_analog_channels(read, kind):
    rows = [(n + 1, n * 1000, n % 2) for n in range(4)]
    text = "".join("{},{},{}\n".format(*row) for row in rows)
    data = text if kind == "ASCII" else b"".join(struct.pack("<IIH", *row) for row in rows)
    record = read(counts="1,0A,1D", analog=None, type=kind, data=data)
    assert (record.analog, record.status[0].values.tolist()) == ((), [False, True, False, True])


def test_17_an_hour_with_one_digit(read):
    assert read(start="2/3/2020,4:05:06.000007").start_ns == read().start_ns


def test_18_a_fraction_with_five_digits(read):
    assert read(start="02/03/2020,04:05:06.12345").start_ns % 10**9 == 123_450_000


def test_19_frequency_and_rate_as_decimals(read):
    record = read(frequency="50.000", rates="1\n1.0E+03,4.0")
    assert_plain(record)
    assert record.frequency_hz == 50


@pytest.mark.parametrize("base", [LINES, OLD])
def test_20_commas_in_names(read, base):
    named = {
        key: base[key].replace("IA", "IA, 2,5").replace("TRIP", "TRIP, 1")
        for key in ("analog", "status")
    }
    record = read(**(base | named))
    assert_plain(record)
    assert (record.analog[0].name, record.analog[0].phase) == ("IA,2,5", "A")
    assert record.status[0].name == "TRIP,1"


def test_21_the_locale_does_not_change_the_decimal_mark(read, monkeypatch):
    german = locale.localeconv() | {"decimal_point": ",", "thousands_sep": "."}
    monkeypatch.setattr(locale, "localeconv", lambda: german)
    assert_plain(read())


@pytest.mark.parametrize(
    "changes",
    [
        {"analog": LINES["analog"].replace("0.5", "0,5")},
        OLD | {"analog": OLD["analog"].replace("0.5", "0,5")},
        OLD | {"analog": "1,IA,A,line,A,0,5,1,0,0,0,-32767,32767"},
        {"rates": "1\n1000,5,4"},
        {"trailer": "0,5"},
    ],
)
def test_21_a_file_written_with_decimal_commas_is_refused(read, changes):
    with pytest.raises(InputError, match="decimal comma"):
        read(**changes)


@pytest.mark.parametrize(
    ("kind", "form", "marker"),
    [
        ("BINARY", "h", -(2**15)),
        ("BINARY32", "i", -(2**31)),
        ("FLOAT32", "f", -3.4028234663852886e38),
    ],
)
def test_binary_missing_values(read, kind, form, marker):
    with pytest.warns(HiltestWarning, match="missing"):
        record = read(identity="a,b,2013", type=kind, data=binary([10, marker, -1, 0], form))
    np.testing.assert_array_equal(record.analog[0].values, [6, np.nan, 0.5, 1])


def test_1991_binary_is_masked_only_on_request(read, tmp_path):
    assert read(**OLD, type="BINARY", data=binary([-1, 0, 0, 0])).analog[0].values[0] == 0.5
    with pytest.warns(HiltestWarning, match="missing"):
        assert np.isnan(read_record(tmp_path / "r.cfg", mask_1991=True).analog[0].values[0])


def test_nanosecond_dates_zones_skew_and_clock(read):
    record = read(
        identity="a,b,2013",
        analog=LINES["analog"].replace(",1,0,", ",1,12.5,"),
        start="02/03/2020,04:05:06.000000789",
        rates="0\n0,4",
        trailer="1000\n-5h30,-5h30\n4,0",
    )
    assert_plain(record)
    assert record.start_ns == utc_ns(2020, 3, 2, 9, 35, 6) + 789
    assert (record.analog[0].skew_s, record.clock_error_s) == pytest.approx((12.5e-6, 1e-6))


def test_stamps_reveal_a_gap_between_segments(read):
    with pytest.warns(HiltestWarning, match="nothing was recorded"):
        record = read(rates="2\n1000,2\n1000,4", data=stamped([-500, 500, 3_000_000, 3_001_000]))
    assert record.time_s == pytest.approx([0, 0.001, 3.0005, 3.0015])


def test_names_padded_with_nul(read):
    assert read(cfg().replace("IA", "IA\x00\x00\x00")).analog[0].name == "IA"


def test_a_blank_status_warns(read):
    with pytest.warns(HiltestWarning, match="status fields that are blank"):
        read(data=ROWS.replace("30,1", "30,"))


def test_an_impossible_date_is_unknown(read):
    with pytest.warns(HiltestWarning, match="impossible"):
        assert read(start="32/00/0,00:00:00.0").start_ns is None


def test_a_row_cut_in_a_number_is_dropped(read):
    with pytest.warns(HiltestWarning, match="truncated: 2 of the 4"):
        record = read(counts="1,1A,0D", status=None, data="1,0,10\n2,1000,20\n3,2000,3")
    assert record.analog[0].values.tolist() == [6, 11]


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"type": "BINARY", "data": ROWS * 2}, "do not count up"),
        ({"type": "BINARY", "data": binary([7] * 8, "i")}, "not BINARY data"),
        ({"data": binary()}, "not a text file, but the CFG says ASCII"),
        ({"data": ROWS.replace("30,1", "3O,1")}, "row 3: a value is not a number"),
        ({"data": ROWS.replace("30,1", "30,5,1")}, "row 3: 5 comma-separated fields"),
        ({"data": ROWS.replace("30,1", "30,2")}, "row 3: a status is neither"),
        ({"data": ""}, "holds no samples"),
        ({"names": ("r.cfg", "other.dat")}, "r.dat is not in the same folder"),
        ({"rates": "0\n0,4", "data": stamped([0, 5, 5, 6])}, "row 3: the time stamp"),
        ({"counts": "3,1A,1D"}, "do not add up"),
        ({"encoding": "klingon"}, "unknown encoding"),
    ],
)
def test_refusals_name_the_cause(read, changes, message):
    with pytest.raises(InputError, match=message):
        read(**changes)


@pytest.mark.parametrize(
    "changes",
    [
        {"counts": "2000000000,1000000000A,1000000000D"},
        {"counts": "9000,9000A,0D"},
        {"rates": "1\n1000,9999999999"},
        {"rates": "999999999\n1000,4"},
    ],
)
def test_absurd_counts_are_refused_without_allocating(read, changes):
    tracemalloc.start()
    try:
        with pytest.raises(InputError, match=r"limit|declared"):
            read(type="BINARY", data=binary(), **changes)
        assert tracemalloc.get_traced_memory()[1] < 1e6
    finally:
        tracemalloc.stop()
