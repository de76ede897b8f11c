"""The right results of shared/samples, where they concern reading, scaling and playback."""

import json
from datetime import UTC, datetime

import numpy as np
import pytest

from hiltest.errors import InputError
from hiltest.phases.channel_map import choose_channels
from hiltest.phases.channel_names import candidate_sets
from hiltest.playback.stimulus import stimulus_from_records
from hiltest.record import read_record

pytestmark = pytest.mark.filterwarnings("ignore::hiltest.errors.HiltestWarning")

ATP = {"BUSA": ("V", 187_800), "BUSC": ("V", 187_700), "BUSA-LINA": ("A", 6126.2)}
RIGOL = "public/rigolwfm/"
# Samples, rate, analog channels, some channels' units and peaks, and a word of the warning.
READ = {
    "formats/atp_clike.pl4": (384, 3840, 6, ATP, ""),
    "formats/atp_clike_padded.pl4": (384, 3840, 6, ATP, ""),
    "formats/atp_pisa_14_integers.pl4": (384, 3840, 6, ATP, ""),
    "formats/atp_pisa_comments.pl4": (384, 3840, 6, ATP, ""),
    "formats/atp_pisa_stale_size.pl4": (384, 3840, 6, ATP, "size field"),
    "formats/atp_pisa_cut_short.pl4": (283, 3840, 6, ATP, "cut short"),
    "formats/plot_export.adf": (384, 3840, 3, {"IA": ("", 6126.2)}, ""),
    "formats/scope_start_increment_us.csv": (300, 2e6, 1, {"CH 1": ("V", 2.01)}, ""),
    "formats/scope_time_per_channel.csv": (300, 1e6, 2, {"CH2": ("A", 50.1)}, "own time"),
    "formats/scope_digital_block_first.csv": (
        300,
        1e6,
        2,
        {"CH2": ("V", 2.01), "CH3": ("A", 50.1)},
        "",
    ),
    "formats/scope_blank_first_rows.csv": (300, 1e6, 2, {"2": ("Volt", 5.01)}, "first 2 rows"),
    "formats/scope_settings_beside_data.csv": (300, 1e6, 1, {"CH2": ("A", 50.1)}, ""),
    "formats/pscad_graph_export.csv": (384, 3840, 3, {"Is:1": ("", 6.1262)}, ""),
    "formats/pscad_without_inf.out": (384, 3840, 3, {"#1": ("", 187_800)}, "no names"),
    "formats/powerfactory_time.csv": (384, 3840, 3, {"#1": ("kA", 6.1262)}, ""),
    "formats/repeated_time_at_event.csv": (384, 3840, 3, {}, "one repeated instant"),
    "formats/relay_event.cev": (64, 240, 6, {"VA": ("kV", 187.8)}, ""),
    "formats/zipped_record.zip": (384, 3840, 6, {}, ""),
    "formats/counts_total_with_letter.cfg": (384, 3840, 6, {}, "has a letter"),
    "formats/time_without_point.cfg": (384, 3840, 6, {}, "unknown"),
    "formats/year_since_1900.cfg": (384, 3840, 6, {}, "2001"),
    "waves/zipped.zic": (3000, 2e6, 3, {}, ""),
    "public/comtrade-jl/1991-ascii-sel.cfg": (480, 960, 24, {}, "missing"),
    "public/comtrade-jl/1999-ascii-pq.cfg": (3584, 7678.4834, 6, {"Ia": ("A", 317.518)}, ""),
    "public/sigima/oscilloscope.csv": (
        100,
        1e6,
        5,
        {"MATH1": ("bar", 24.1875), "MATH5": ("bar", 0.00696875)},
        "",
    ),
    RIGOL + "DS1102E-D_wfmconvert.csv": (8192, 2.5e6, 2, {"#1": ("V", 4.48), "#2": ("V", 5.6)}, ""),
    RIGOL + "DS1102E-D.csv": (600, 5e5, 2, {"CH1": ("Volt", 4.48), "CH2": ("Volt", 5.6)}, ""),
    RIGOL + "DS4024-A.csv": (1356, 5e5, 2, {"CH1": ("Volt", 3.03125)}, ""),
    RIGOL + "DS1204B-F.csv": (8192, 2.5e5, 2, {"CH2": ("Volt", 20.8), "CH4": ("Volt", 16)}, ""),
    RIGOL + "DS1052E.csv": (8192, 5e8, 2, {"CH 1 Voltage": ("V", 4.6), "#2": ("V", 9.92)}, ""),
    "public/scope-plot/scope_1.csv": (2000, 1e5, 1, {"1": ("Volt", 6.23291)}, ""),
    "public/pscad-3ibr/3IBR.inf": (40, 1 / 4.15e-3, 342, {"SPD30": ("", 60)}, ""),
}


@pytest.fixture
def sample(shared):
    return lambda name: read_record(shared / "samples" / name)


@pytest.mark.parametrize("name", READ)
def test_reading(sample, name):
    samples, rate_hz, analog, peaks, warning = READ[name]
    record = sample(name)
    assert (record.samples, len(record.analog)) == (samples, analog)
    assert record.rate_hz == pytest.approx(rate_hz, rel=1e-7)
    for key, (unit, peak) in peaks.items():
        channel = record.channel(key)
        assert channel.unit == unit
        assert np.nanmax(np.abs(channel.values)) == pytest.approx(peak, rel=1e-3)
    assert warning in " ".join(record.warnings) and bool(warning) == bool(record.warnings)


@pytest.mark.parametrize(
    ("name", "trigger_s", "statuses"),
    [
        ("formats/scope_start_increment_us.csv", 50e-6, 0),
        ("formats/scope_digital_block_first.csv", 100e-6, 2),
        ("formats/relay_event.cev", 13 / 240, 3),
        ("formats/zipped_record.zip", 0, 1),
        ("public/sigima/oscilloscope.csv", 1.99999916, 8),
        (RIGOL + "DS1102E-D_wfmconvert.csv", 1638.4e-6, 0),
        (RIGOL + "DS1102E-D.csv", 0.6e-3, 0),
        ("public/scope-plot/scope_1.csv", 10e-3, 0),
    ],
)
def test_triggers_and_statuses(sample, name, trigger_s, statuses):
    record = sample(name)
    assert (record.trigger_s, len(record.status)) == (pytest.approx(trigger_s), statuses)


def test_particulars(sample):
    assert sample("formats/relay_event.cev").status_channel("TRIP").values.argmax() == 16
    assert sample("formats/time_without_point.cfg").start_ns is None
    start_s = sample("formats/year_since_1900.cfg").start_ns / 1e9
    assert datetime.fromtimestamp(start_s, UTC).year == 2001
    assert sample("formats/cp1251_only_in_units.cfg").encoding == "cp1251"
    late = sample("formats/scope_time_per_channel.csv")
    assert late.time_s[np.argmax(late.channel("CH2").values > 25)] == pytest.approx(
        125e-6, abs=2e-6
    )
    arrays = [s.label for s in candidate_sets(sample("public/pscad-3ibr/3IBR.inf"))]
    assert any(label.endswith("Iabc:3") for label in arrays)
    with pytest.raises(InputError, match="frequency scan"):
        sample("formats/atp_frequency_scan.pl4")


@pytest.mark.parametrize(
    ("name", "expected"),
    [
        ("formats/differential_total_current.cfg", "VA VB VC IA IB IC"),
        ("formats/pscad_arrays.inf", "Vs:1 Vs:2 Vs:3 Is:1 Is:2 Is:3"),
        ("formats/pscad_graph_export.csv", "Is:1 Is:2 Is:3"),
        ("formats/cp1251_only_in_units.cfg", "Ua Ub Uc Ia Ib Ic"),
        ("public/comtrade-jl/1991-ascii-sel.cfg", "VA(kV) VB(kV) VC(kV) IA IB IC"),
        ("waves/remote_suffix.cfg", "VA VB VC IA IB IC"),
        ("waves/dead_voltages.cfg", "VAY VBY VCY IAW IBW ICW"),
        ("waves/bare_names_S.cfg", "TWA TWB TWC"),
    ],
)
def test_channels(sample, name, expected):
    assert " ".join(choose_channels(sample(name)).inputs.values()) == expected


RATIOS = {"ct_ratio": 400, "vt_ratio": 2000}


def played(record, overrides=None, **given):
    return stimulus_from_records(record, choose_channels(record, overrides, **given))


@pytest.mark.parametrize(
    ("name", "given", "message", "remedy"),
    [
        ("line_voltages.cfg", {}, "only line-to-line.*V=VAB", {"overrides": {"V": "VAB"}}),
        (
            "line_voltages_with_phase_field.cfg",
            {},
            "only line-to-line",
            {"overrides": {"V": "VAB"}},
        ),
        (
            "pscad_no_units.inf",
            RATIOS,
            r"no unit.*V=1000\*Ea,I=1000\*Ia",
            {"overrides": {"V": "1000*Ea", "I": "1000*Ia"}},
        ),
        (
            "numbered_node_voltages.cfg",
            RATIOS,
            "--map VA=#1,VB=#2,VC=#3",
            {"overrides": {"VA": "#1", "VB": "#2", "VC": "#3"}},
        ),
        (
            "primary_marked_secondary.cfg",
            RATIOS,
            "132.8 kV.*as secondary.*1:1.*--side primary",
            {"side": "primary"},
        ),
    ],
)
def test_a_refusal_names_the_remedy_that_plays_the_right_values(
    sample, name, given, message, remedy
):
    record = sample(f"formats/{name}")
    with pytest.raises(InputError, match=message):
        played(record, **given)
    prefault = played(record, **given, **remedy).ends["S"].prefault
    np.testing.assert_allclose(np.abs(prefault) * 2**0.5, [93.9] * 3 + [1] * 3, rtol=2e-3)
    assert np.angle(prefault[0] / prefault[3]) == pytest.approx(0.3, abs=0.01)


def test_playback(sample):
    mixed = played(sample("formats/unit_volts_slash_kilovolts.cfg"))
    assert abs(mixed.ends["S"].prefault[0]) * 2**0.5 == pytest.approx(93.9, rel=1e-3)
    assert mixed.nameplate.vt_ratio == {"S": 2000}
    assert "high-pass" in " ".join(played(sample("waves/high_pass_leak.cfg")).warnings)
    both = played(sample("waves/remote_suffix.cfg")).description["map"]
    assert (both["S"]["IA"], both["R"]["IA"]) == ("IA", "IAR")
    unequal = sample("waves/unequal_cts.cfg")
    with pytest.raises(InputError, match="--ct-ratio"):
        played(unequal)
    assert played(unequal, ct_ratio=400).nameplate.ct_ratio == {"S": 400}


def test_an_sel_report_is_offered_its_factor_and_its_headers_ratios(sample):
    record = sample("public/comtrade-jl/1991-ascii-sel.cfg")
    assert '"V=1.414*VA(kV),I=1.414*IA"' in " ".join(played(record).warnings)
    restored = played(record, {"V": "1.414*VA(kV)", "I": "1.414*IA"})
    assert "√2" not in " ".join(restored.warnings)
    assert restored.nameplate.voltage_kv == pytest.approx(69, rel=0.05)
    assert restored.nameplate.ct_ratio == {"S": 240}


def test_the_line_frequency_is_taken_from_the_samples(cli, shared, tmp_path):
    cli("convert", shared / "samples/formats/no_frequency.csv", "out.cfg", "--revision", 1999)
    assert json.loads((tmp_path / "out.cfg").read_text().splitlines()[8]) == 60
