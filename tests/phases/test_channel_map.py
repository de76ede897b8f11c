import numpy as np
import pytest

from hiltest.errors import InputError
from hiltest.phases.channel_map import choose_channels, parse_map, phase_signals
from hiltest.record import Analog, Record, read_record


def record(names, unit="A", phases=""):
    names = names.split("|")
    analog = tuple(
        Analog(name, unit, np.full(4, n + 1.0), phases[n : n + 1]) for n, name in enumerate(names)
    )
    return Record(np.arange(4.0), analog)


@pytest.mark.parametrize(
    ("names", "unit", "expected"),
    [
        ("IN|IC|IA|IB", "A", "IA|IB|IC"),
        ("TWIAW|TWIBW|TWICW", "A", None),
        ("TW-IL1|TW-IL2|TW-IL3", "kA", None),
        ("TW-UL1E|TW-UL2E|TW-UL3E", "kV", None),
        ("F1-IA|F2-IB|F3-IC", "A", None),
        ("HV IR|HV IS|HV IT", "ampere", None),
        ("Phase A Current|Phase B Current|Phase C Current", "", None),
        ("A相电流|B相电流|C相电流", "A", None),
        ("I\u0430|I\u0432|I\u0441", "\u043a\u0410", None),
        ("Ea|Eb|Ec", "", None),
        ("VAB|VBC|VCA|VAN|VBN|VCN", "V", "VAN|VBN|VCN"),
        ("IA Mag|IB Mag|IC Mag|IA|IB|IC", "A", "IA|IB|IC"),
        (
            "REM1 ILA|REM1 ILB|REM1 ILC|LINE ILA|LINE ILB|LINE ILC",
            "A",
            "LINE ILA|LINE ILB|LINE ILC",
        ),
        ("IAW|IBW|ICW|IAX|IBX|ICX", "A", "IAW+IAX|IBW+IBX|ICW+ICX"),
        ("IAW|IBW|ICW|IAX|IBX|ICX|IA|IB|IC", "A", "IA|IB|IC"),
        ("IA", "A", None),
    ],
)
def test_vendors_names(names, unit, expected):
    assert "|".join(choose_channels(record(names, unit)).inputs.values()) == (expected or names)


def test_the_phase_field_serves_where_names_do_not():
    assert choose_channels(record("red|white|blue", "A", "ABC")).inputs["IB"] == "white"


@pytest.mark.parametrize("names", ["CH1|CH2|CH3", "U21|U32|Vo", "VAB|VBC|VCA", "VRY|VYB|VBR"])
def test_other_channels_are_not_taken_for_phases(names):
    with pytest.raises(InputError, match="give a map"):
        choose_channels(record(names, "V"))


TWO_BAYS = "North IA|North IB|North IC|South IA|South IB|South IC"


@pytest.mark.parametrize("by_evidence", [False, True])
def test_two_bays_need_a_map(by_evidence):
    with pytest.raises(InputError, match=r"2 sets of phase currents \(North IA; South IA\)"):
        choose_channels(record(TWO_BAYS), by_evidence=by_evidence)


@pytest.mark.parametrize(
    ("overrides", "values"),
    [
        ({"I": "south"}, {"IA": 4, "IB": 5, "IC": 6}),
        ({"ia": "-south ia"}, {"IA": -4, "IB": 5, "IC": 6}),
        ({"I": "North", "IC": "none"}, {"IA": 1, "IB": 2}),
        ({"IA": "#1+2*#4"}, {"IA": 9}),
        ({"IA": "North IB"}, {"IA": 2, "IC": 3}),
    ],
)
def test_overrides(overrides, values):
    bays = record(TWO_BAYS, "kA")
    signals = phase_signals(bays, choose_channels(bays, overrides))
    assert {name: samples[0] / 1e3 for name, samples in signals.items()} == values


@pytest.mark.parametrize(
    ("overrides", "message"),
    [
        ({"IA": "Sooth IA"}, "did you mean 'South IA'"),
        ({"IN": "#1"}, "not an input"),
        ({"I": "th"}, "2 sets"),
    ],
)
def test_bad_overrides(overrides, message):
    with pytest.raises(InputError, match=message):
        choose_channels(record(TWO_BAYS), overrides)


def test_typed_maps():
    assert parse_map(["r.ia=x", "IA=a, b,IB=c"], 2) == [
        {"IA": "a, b", "IB": "c"},
        {"IA": "x", "IB": "c"},
    ]


def test_a_station_recorder_needs_a_map_to_be_played(shared):
    station = read_record(shared / "records/py3comtrade/ygz.cfg")
    with pytest.raises(InputError, match="--map I="):
        choose_channels(station)
    assert choose_channels(station, {"I": "xgx"}).inputs["VB"] == "220kVxgx_214开关_Ub"


def test_a_set_is_picked_by_the_number_of_a_channel():
    bays = record("北 IA|北 IB|北 IC|南 IA|南 IB|南 IC")
    assert choose_channels(bays, {"I": "#5"}).inputs["IA"] == "南 IA"
