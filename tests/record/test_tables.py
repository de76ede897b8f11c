"""Tables of oscilloscopes, spreadsheets and PSCAD."""

import numpy as np
import pytest

from hiltest.errors import HiltestWarning, InputError
from hiltest.record import read_record

ROWS = "-0.001,1.5,-2.25\n0,2.5,1250.5\n0.001,3.5,0.125\n0.002,4.5,7\n"
CLEAN = "time_s,IA,VA\n" + ROWS
GERMAN = CLEAN.replace(",", ";").replace(".", ",")


@pytest.fixture
def read(tmp_path):
    def run(content, name="r.csv"):
        (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_record(tmp_path / name)

    return run


def assert_clean(record):
    assert [c.values.tolist() for c in record.analog] == [
        [1.5, 2.5, 3.5, 4.5],
        [-2.25, 1250.5, 0.125, 7],
    ]
    assert (record.rate_hz, record.trigger_s) == (1000, pytest.approx(0.001))


SAVED = {
    "clean": CLEAN,
    "mark": CLEAN.encode("utf-8-sig"),
    "utf-16 tabs": CLEAN.replace(",", "\t").encode("utf-16"),
    "crlf": CLEAN.replace("\n", "\r\n"),
    "upper": CLEAN.upper(),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "thousands": GERMAN.replace("1250,5", "1.250,5"),
    "quoted commas": "".join(f'"{row}"\n' for row in GERMAN.split()).replace(";", '","'),
    "sep line": "sep=;\n" + GERMAN,
    "titles": "Messung Süd,,\nExported 2020-01-02, 12:00\n\n".encode("cp1252") + CLEAN.encode(),
    "empty rows": CLEAN.replace("\n", "\n,,\n\n"),
    "trailing comma": CLEAN.replace("\n", ",\n"),
    "spaces": CLEAN.replace(",", "   "),
    "comment header": "# " + CLEAN,
    "index": ",t (ms),IA,VA\n0,-1,1.5,-2.25\n1,0,2.5,1250.5\n2,1,3.5,0.125\n3,2,4.5,7\n",
    "time last": "IA,VA,time_s\n1.5,-2.25,-0.001\n2.5,1250.5,0\n3.5,0.125,0.001\n4.5,7,0.002\n",
    "micro": "t [µs];IA;VA\n-1000;1,5;-2,25\n0;2,5;1250,5\n1000;3,5;0,125\n2000;4,5;7".encode(
        "cp1252"
    ),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", SAVED)
def test_however_a_spreadsheet_saves_it(read, form):
    record = read(SAVED[form])
    assert_clean(record)
    assert [c.name for c in record.analog] == ["IA", "VA"]


SCOPES = {
    "units row": ("x-axis,1,2\nsecond,Ampere,Volt\n" + ROWS, ["Ampere", "Volt"]),
    "bracketed": ("Time,Channel A,Channel B\n(s),(A),(kV)\n\n" + ROWS, ["A", "kV"]),
    "in headings": ("Time (s),CH1 [mA],CH2/V\n" + ROWS, ["mA", "V"]),
    "settings above": (
        "Model,MSO\nRecord Length,4\nProbe Attenuation,10,10\nVertical Units,A,V\n\nTIME,CH1,CH2\n"
        + ROWS,
        ["A", "V"],
    ),
    "times under Start and Increment": (
        "X,CH 1,CH 2,Start,Increment\nms, V, V,-1,1\n"
        "-1,1.5,-2.25\n0,2.5,1250.5\n1,3.5,0.125\n2,4.5,7\n",
        ["V", "V"],
    ),
    "counted": (
        "X,CH1,CH2,Start,Increment,\nSequence,Volt,Volt,-1e-3,1e-3\n"
        "0,1.5,-2.25,\n1,2.5,1250.5,\n2,3.5,0.125,\n3,4.5,7,\n",
        ["Volt", "Volt"],
    ),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("form", SCOPES)
def test_oscilloscope_layouts(read, form):
    record = read(SCOPES[form][0])
    assert_clean(record)
    assert [c.unit for c in record.analog] == SCOPES[form][1]


@pytest.mark.parametrize(
    ("headings", "expected"),
    [
        ("ia (a),va (k V)", [("ia", "a"), ("va", "kV")]),
        ("IA\uff08kA\uff09,VA [kV pri]", [("IA", "kA"), ("VA", "kV pri")]),
        ("I (A),I (B)", [("I (A)", ""), ("I (B)", "")]),
        ("bus Ua,I_a", [("bus Ua", ""), ("I_a", "")]),
    ],
)
def test_units_in_headings(read, headings, expected):
    assert [(c.name, c.unit) for c in read(f"time_s,{headings}\n{ROWS}").analog] == expected


def test_settings_beside_the_samples(read):
    beside = ["Record Length,4,", "Sample Interval,1e-3,", "Source,CH1,"] + [",,"] * 37
    text = "".join(f"{left},{n / 1000},{n * 2},\n" for n, left in enumerate(beside))
    record = read(
        text.replace("Source,CH1,", "Source,CH4,").replace(",,,", "Vertical Units,A,,", 1)
    )
    assert [(c.name, c.unit) for c in record.analog] == [("CH4", "A")]
    assert (record.rate_hz, record.analog[0].values.tolist()) == (1000, list(range(0, 80, 2)))


def test_settings_beside_each_of_two_waveforms(read):
    left = ["Source,CH{},", "Vertical Units,{},"] + [",,"] * 18
    words = [("1", "3"), ("V", "A")] + [("", "")] * 18
    text = "".join(
        f"{form.format(a)},{n}e-3,{n}.5,,{form.format(b)},{n}e-3,-{n}.5,\n"
        for n, (form, (a, b)) in enumerate(zip(left, words, strict=True))
    )
    found = [(c.name, c.unit, c.values[2]) for c in read(text).analog]
    assert found == [("CH1", "V", 2.5), ("CH3", "A", -2.5)]


def test_blank_cells_footers_and_text_columns_warn(read):
    with pytest.warns(HiltestWarning, match="missing"):
        assert np.isnan(read(CLEAN.replace("2.5,", ",")).analog[0].values[1])
    with pytest.warns(HiltestWarning, match="Mean"):
        assert_clean(read(CLEAN + "Mean,3,314\n"))
    with pytest.warns(HiltestWarning, match="left out: note"):
        assert_clean(read("time_s,IA,VA,note\n" + ROWS.replace("\n", ",ok\n")))


def test_rounded_times_give_the_true_rate(read):
    rows = "".join(f"{n / 4800:.5f},{n},{int(n > 9)}\n" for n in range(500))
    record = read("time_s,IA,TRIP\n" + rows)
    assert (record.rate_hz, record.status_channel("trip").values.argmax()) == (4800, 10)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace(".", ","), "decimal commas need semicolons"),
        (CLEAN.replace("3.5", "3,5"), "line 4: 4 fields|header names 3"),
        (GERMAN.replace("1250,5", "1.250"), "line 3: '1.250' could have"),
        (CLEAN.replace("3.5", "oops"), "line 4: 'oops' is not a number"),
        (CLEAN.replace("0.002", "0.001"), "line 5: the time is missing or does not increase"),
        (CLEAN.replace("-0.001", "n/a"), "has no time"),
        (CLEAN.replace("\n0.001", "\n1e-320"), "line 4: the time is missing or does not increase"),
        (CLEAN.replace("time_s", "IB"), "no column is the time"),
        (CLEAN.replace("time_s", "time (min)"), "must be in s, ms"),
        ("time,IA\n0,1\n1,2\n2,3\n", "the time has no unit"),
        ("time,IA\n", "no rows of numbers"),
    ],
)
def test_what_is_ambiguous_is_refused(read, text, message):
    with pytest.raises(InputError, match=message):
        read(text)


@pytest.fixture
def pscad(tmp_path):
    names = ["Ia", "Ib", "Ic", *(f"x {n}" for n in range(7)), "Ia", "Ea"]
    lines = (
        f'PGB({n}) Output Desc="{name}" Group="{"Main" if n < 11 else "Far"}" Max=2.0 Units="kA"\n'
        for n, name in enumerate(names, 1)
    )
    (tmp_path / "case.inf").write_text("".join(lines))
    for name, title, numbers in (
        ("case_01.out", "", range(1, 11)),
        ("CASE_02.OUT", "study 2", (11, 12)),
    ):
        rows = (
            f" {k * 5e-5:.14E} " + " ".join(f"{n + k / 10:.14E}" for n in numbers) for k in range(4)
        )
        text = "\n".join([title, *rows, ""]).replace("1.20000000000000E+01", "0.12000000000000-101")
        (tmp_path / name).write_text(text)
    return tmp_path


@pytest.mark.parametrize("name", ["case.inf", "case_01.out"])
def test_pscad_channels_span_files(pscad, name):
    record = read_record(pscad / name)
    assert record.rate_hz == 20_000
    assert record.channel("Far:Ia").values.tolist() == [11, 11.1, 11.2, 11.3]
    assert (record.channel("Ea").values[0], record.channel("Ib").unit) == (0.12e-101, "kA")


def test_pscad_cut_short_or_incomplete(pscad):
    second = pscad / "CASE_02.OUT"
    second.write_text(second.read_text()[:-12])
    with pytest.warns(HiltestWarning, match="truncated"):
        assert read_record(pscad / "case.inf").samples == 3
    second.unlink()
    with pytest.raises(InputError, match=r"case_02\.out is not there"):
        read_record(pscad / "case.inf")


def test_a_pscad_table_without_its_inf(read):
    with pytest.warns(HiltestWarning, match="no names or units"):
        assert_clean(read("\n" + ROWS.replace(",", "  "), "source.out"))


def test_a_pscad_graph_numbers_its_arrays(read):
    record = read("Domain, Is, Is\n" + ROWS)
    assert_clean(record)
    assert ([c.name for c in record.analog], record.format) == (["Is:1", "Is:2"], "PSCAD graph")


def test_equal_headings_take_the_title_above_them(read):
    record = read('"All calculations";"Line 1";"Line 2"\nb:tnow in s;I in A;I in A\n' + GERMAN[13:])
    assert_clean(record)
    assert [(c.name, c.unit) for c in record.analog] == [("Line 1 I", "A"), ("Line 2 I", "A")]


def blocks(later_us, step_us=1):
    head = "Channel,CH1,,Channel,CH2,,Channel,CH3\nVertical Units,None,,Vertical Units,kV,,"
    head += "Vertical Units,A\nTIME,D2,D1,D0,,TIME,CH2,,TIME,CH3\n"
    row = "{0}e-6,0,{2},1,,{0}e-6,{0}.5,,{1}e-6,{1}\n"
    return head + "".join(row.format(n, n * step_us + later_us, n % 2) for n in range(40))


@pytest.mark.filterwarnings("ignore::hiltest.errors.HiltestWarning")
@pytest.mark.parametrize("later_us", [0, 3, -2.25])
def test_each_block_follows_its_own_time(read, later_us):
    record = read(blocks(later_us))
    assert [(c.name, c.unit) for c in record.analog] == [("CH2", "kV"), ("CH3", "A")]
    assert [c.name for c in record.status] == ["D2", "D1", "D0"]
    # Each value of CH3 is its own time in µs.
    late = record.channel("CH3")
    np.testing.assert_allclose(late.values[5:35], (record.time_s[5:35] + late.skew_s) * 1e6)


def test_blocks_of_different_rates_are_refused(read):
    with pytest.raises(InputError, match="differ in rate"):
        read(blocks(0, step_us=2))


def test_early_rows_without_values_and_a_repeated_instant_are_dropped(read):
    rows = [f"{n}e-3,{n}.5,1.5\n" for n in (*range(60), *range(59, 120))]
    with pytest.warns(HiltestWarning) as caught:
        record = read("x-axis,1,2\nsecond,Volt,Volt\n" + "-2e-3,,\n-1e-3,,\n" + "".join(rows))
    assert (record.samples, record.rate_hz, record.analog[0].unit) == (120, 1000, "Volt")
    assert ["first 2 rows" in str(caught[0].message), "repeated" in str(caught[1].message)] == [
        1,
        1,
    ]
