import json
from dataclasses import replace

import numpy as np
import pytest
from support.records_helpers import changed, filtered, recorded, solved, t400l_event

from hiltest.errors import InputError
from hiltest.phases.channel_map import choose_channels
from hiltest.playback.stimulus import stimulus_from_records
from hiltest.record import read_record


def slow(end="S"):
    return recorded(solved(), end, -0.06, 0.024, 4e3)[0]


def marked(record, **fields):
    return replace(record, analog=tuple(replace(c, **fields) for c in record.analog))


def played(record, window=None, **fields):
    channels = replace(choose_channels(record), **fields)
    return stimulus_from_records(record, channels, **(window or {}))


def test_the_field_record_plays_its_own_samples(shared):
    record = read_record(shared / "records/go-comtrade/line87l_275kV.cfg")
    with pytest.raises(InputError, match="--ct-ratio and --vt-ratio"):
        stimulus_from_records([record])
    stimulus = played(record, ct_ratio=120, vt_ratio=2500)
    zero_s = stimulus.description["arrival_in_record_s"]["S"]
    assert zero_s == pytest.approx(0.971, abs=stimulus.arrival_uncertainty_s)
    assert (list(stimulus.ends), stimulus.start_s, stimulus.stop_s) == (["S"], -0.5, 0.1)
    values = stimulus.ends["S"].sample(0.5 - zero_s, 1000, 570)
    np.testing.assert_allclose(values[5] * 120, record.channel("#3").values[500:1070], atol=1e-6)
    np.testing.assert_allclose(values[0] * 2500, record.channel("#9").values[500:1070], atol=1e-3)
    assert len(json.loads(json.dumps(stimulus.description))["files"][1]["sha256"]) == 64
    both = choose_channels(record, {"R.I": "REM1"}, ct_ratio=120, vt_ratio=2500)
    ends = stimulus_from_records([record], [both]).ends
    assert abs(ends["S"].prefault[3] + ends["R"].prefault[3]) < abs(ends["S"].prefault[3])


def test_two_megahertz_records_give_back_the_solved_fault():
    truth = solved(fault_ms=70)
    starts = {"S": -0.03, "R": -0.021234}
    stimulus = stimulus_from_records([recorded(truth, e, starts[e], 0.069)[0] for e in "SR"])
    zero_s = stimulus.description["arrival_in_record_s"]["S"] + starts["S"]
    assert stimulus.arrival_s["S"] == 0
    assert stimulus.arrival_s["R"] == pytest.approx(
        truth.arrival_s["R"] - truth.arrival_s["S"], abs=1e-7
    )
    assert not stimulus.warnings
    for end, wave in stimulus.ends.items():
        assert wave.start_s <= -0.5 and wave.wideband_s[1] < 0.053
        expected = truth.ends[end].sample(-0.02, 1e6, 70_000)
        error = np.abs(wave.sample(-0.02 - zero_s, 1e6, 70_000) - expected)
        assert (error.max(axis=1) < 0.002 * np.abs(expected).max(axis=1)).all()
        early = truth.ends[end].sample(-0.49, 1e4, 4000)
        np.testing.assert_allclose(wave.sample(-0.49 - zero_s, 1e4, 4000), early, atol=0.05)


def test_a_wrong_frequency_in_the_file_is_not_played():
    stimulus = played(replace(slow(), frequency_hz=50))
    assert stimulus.nameplate.frequency_hz == 60
    np.testing.assert_allclose(stimulus.ends["S"].prefault, played(slow()).ends["S"].prefault)
    assert "says 50 Hz" in stimulus.warnings[0]


def test_a_path_is_not_a_record():
    with pytest.raises(InputError, match="read_record"):
        stimulus_from_records("fault.cfg")


def test_a_short_prefault_is_extended_by_whole_cycles():
    stimulus = played(slow())
    before_record = -stimulus.description["window_s"][0] * stimulus.ends["S"].frequency_hz
    assert before_record == pytest.approx(27)


@pytest.mark.parametrize(
    ("marks", "given", "factor"),
    [
        ({}, {}, 1),
        ({"side": "primary"}, {}, 1 / 600),
        ({"side": "primary"}, {"ct_ratio": 200}, 1 / 200),
        ({}, {"ct_ratio": 200}, 3),
        ({"side": None, "primary": None}, {"side": "secondary"}, 1),
        ({"side": None, "primary": None}, {"ct_ratio": 50, "vt_ratio": 10}, 1 / 50),
    ],
)
def test_ratios(marks, given, factor):
    load = abs(solved().ends["S"].prefault[3])
    stimulus = played(marked(slow(), **marks), **given)
    assert abs(stimulus.ends["S"].prefault[3]) == pytest.approx(load * factor, rel=1e-3)


@pytest.mark.parametrize(
    ("spoil", "options", "message"),
    [
        (lambda r: marked(r, side=None), {}, "does not say whether"),
        (lambda r: marked(r, side="primary", primary=1), {"ct_ratio": 9}, "with --vt-ratio"),
        (lambda r: r, {"ct_ratio": float("nan")}, "above zero"),
        (lambda r: r, {"side": "Secondary"}, 'side is "primary" or'),
        (lambda r: r, {"window": {"align": "clocks"}}, "aligned by"),
        (lambda r: r, {"inputs": {"IA": "VA"}}, "is in V, and IA needs A"),
        (lambda r: changed(r, lambda rows: rows * 4500), {}, "check --side"),
        (lambda r: changed(r, np.ones_like), {}, "no arrival to time from"),
        (lambda r: r, {"window": {"start_s": 0.07}}, "must hold the arrival"),
        (lambda r: r, {"window": {"stop_s": 9}}, "samples end at 83.5 ms"),
        (lambda r: r, {"window": {"arrival_s": 9}}, "no even, unbroken samples"),
    ],
)
def test_refusals(spoil, options, message):
    with pytest.raises(InputError, match=message):
        played(spoil(slow()), **options)


def test_clocks_that_disagree_need_the_users_word():
    far = slow("R")
    records = [slow(), replace(far, start_ns=far.start_ns + 7 * 10**9)]
    with pytest.raises(InputError, match="--align arrival"):
        stimulus_from_records(records)
    assert stimulus_from_records(records, align="arrival").arrival_s == {"S": 0, "R": 0}
    true = stimulus_from_records([slow(), far]).arrival_s
    assert stimulus_from_records(records, clock_offset_s=7).arrival_s == true


def test_incoherent_signals_are_warned_of():
    record = slow()
    swapped = played(record, inputs={**choose_channels(record).inputs, "VB": "VC", "VC": "VB"})
    assert any("rule, end S" in warning for warning in swapped.warnings)


def test_a_t400l_record_plays_both_ends_with_its_own_settings():
    truth = solved()
    stimulus = stimulus_from_records(t400l_event(truth)[1])
    for end in "SR":
        np.testing.assert_allclose(
            np.abs(stimulus.ends[end].prefault), np.abs(truth.ends[end].prefault), rtol=1e-3
        )
        held = stimulus.nameplate.relay[end]
        assert (held.profile, held.incremental.td21_ground_reach_pu) == ("sel-t400l", 0.7)
        assert held.x1_ohm == pytest.approx(truth.nameplate.x1_ohm)
    later_s = truth.arrival_s["R"] - truth.arrival_s["S"]
    assert stimulus.arrival_s["R"] == pytest.approx(later_s, abs=1e-4)
    assert "near relay's settings" in " ".join(stimulus.description["settings_notes"]["R"])


def test_the_headers_settings_follow_another_ct_ratio():
    held = played(t400l_event(solved(), TD32ZF=3)[1], ct_ratio=1200).nameplate.relay["S"]
    assert (held.incremental.overcurrent_a, held.incremental.forward_secondary_ohm) == (1, 6)


def test_unitless_values_are_volts_and_amperes_only_if_that_is_plausible():
    bare = marked(slow(), unit="", side=None, primary=None)
    assert "taken as volts" in " ".join(played(bare, side="secondary").warnings)
    with pytest.raises(InputError, match="have no unit"):
        played(bare, ct_ratio=400, vt_ratio=2000)


def test_one_mapped_phase_does_not_leave_the_others_at_zero():
    record = slow()
    names = {"IA": "red", "IB": "white", "IC": "blue"}
    analog = tuple(replace(c, name=names.get(c.name, c.name), phase="") for c in record.analog)
    record = replace(record, analog=analog)
    with pytest.raises(InputError, match="--map IB=#5,IC=#6, or --map IB=none,IC=none"):
        stimulus_from_records(record, choose_channels(record, {"IA": "red"}))
    alone = choose_channels(record, {"IA": "red", "IB": "none", "IC": "none"})
    assert not stimulus_from_records(record, alone).ends["S"].prefault[4:].any()


def test_only_high_pass_channels_are_called_so():
    record = recorded(solved(), "S", -2e-3, 3e-3)[0]
    assert "high-pass" not in " ".join(played(record).warnings)
    assert "high-pass" in " ".join(played(filtered(record, 8e3, "highpass")).warnings)
