"""Records that are easily analysed wrongly, with the results that their index gives."""

import json

import pytest

LINE = "--length-km 100 --travel-us 338"


@pytest.fixture
def run(cli, shared):
    def analyzed(names, options=""):
        paths = [shared / "samples" / f"{name}.cfg" for name in names.split()]
        status, out, err = cli("analyze", *paths, *options.split(), "--json")
        assert status == 0, err
        return json.loads(out)

    return analyzed


def both(name):
    return f"waves/{name}_S waves/{name}_R"


@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("ringing_vt", LINE),
        ("three_strokes", LINE),
        ("false_utc", LINE),
        ("bare_names", LINE),
        ("staircase", LINE),
        ("header_prose", ""),
        ("header_keys", ""),
    ],
)
def test_pairs_are_located(run, name, options):
    found = run(both(name), options)
    assert (found["internal"], found["location_km"]) == (True, pytest.approx(30, abs=0.3))
    assert (found["length_km"], found["travel_us"]) == pytest.approx((100, 338), abs=0.01)
    assert found["records"][0]["arrival_s"] == pytest.approx(
        0.7014e-3 if name == "ringing_vt" else 0.9014e-3, abs=2e-6
    )
    assert ("3 h apart" in " ".join(found["notes"])) == (name == "false_utc")
    assert (found["location_uncertainty_km"] > 2) == (name == "staircase")


def test_a_clock_offset_that_is_given_is_obeyed(run):
    assert run(both("false_utc"), f"{LINE} --clock-offset-s 0")["location_km"] is None
    found = run(both("false_utc"), f"{LINE} --clock-offset-s 10800.0000338")
    assert found["location_km"] == pytest.approx(35, abs=0.05)


@pytest.mark.parametrize("options", ["", "--map IA=TWA,IB=TWB,IC=TWC"])
def test_a_through_fault_on_unnamed_channels_is_not_internal(run, options):
    found = run(both("bare_through"), f"{LINE} {options}")
    assert (found["internal"], found["location_km"]) == (None, None)


def test_a_breaker_opening_on_a_growing_fault_is_not_external(run):
    found = run(both("growing_fault"))
    assert [found["internal"], *(end["fault_type"] for end in found["records"])] == [None] * 3


@pytest.mark.parametrize(
    ("name", "arrival_ms", "within_ms", "operate_ms", "kind"),
    [
        ("waves/remote_suffix", 50.05, 0.15, 3.95, "AG"),
        ("waves/interference", 18, 0.01, None, None),
        ("waves/coarse_counts", 3.3, 0.01, None, None),
        ("waves/leak_then_flashover", 154.2, 0.3, 12, "AG"),
        ("waves/false_utc_S", 0.9014, 0.001, None, "AG"),
        ("formats/differential_total_current", 50.1, 0.15, 13.9, "AG"),
        ("formats/ag_fault_inverter_infeed", 50.1, 0.15, None, "AG"),
        ("public/comtrade-jl/1991-ascii-sel", 49.3, 0.5, 14.3, "CG"),
        ("public/comtrade-jl/1999-ascii-pq", 25.7, 0.3, None, None),
        ("public/pnnl-i2x/playback_excerpt", 100, 0.1, None, "AG"),
    ],
)
def test_one_record(run, name, arrival_ms, within_ms, operate_ms, kind):
    end = run(name)["records"][0]
    assert end["arrival_s"] * 1e3 == pytest.approx(arrival_ms, abs=within_ms)
    operate_us = operate_ms and pytest.approx(operate_ms * 1e3, abs=within_ms * 1e3)
    assert (end["operate_us"], end["fault_type"]) == (operate_us, kind)


def test_a_column_with_its_own_time_is_timed_by_it(cli, shared):
    path = shared / "samples/formats/scope_time_per_channel.csv"
    end = json.loads(cli("analyze", path, "--map", "IA=CH2", "--json")[1])["records"][0]
    assert end["arrival_s"] == pytest.approx(125e-6, abs=1.5e-6)


def test_the_strongest_echo_comes_before_the_small_ones_of_the_station(run):
    end = run("waves/small_echoes", "--length-km 240 --travel-us 812.75")["records"][0]
    assert end["candidates"][0]["location_km"] == pytest.approx(156.5, abs=0.3)


def test_the_flips_of_a_coarse_count_are_no_echoes(run):
    assert run("waves/coarse_counts", LINE)["records"][0]["candidates"] == []
