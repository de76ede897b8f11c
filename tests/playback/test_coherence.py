"""Each rule names hand-made signals that break it, and none speaks of real ones."""

from dataclasses import replace

import numpy as np
import pytest
from support.network_helpers import TYPES, case_with, random_case

from hiltest.network import solve
from hiltest.phases.channel_map import choose_channels
from hiltest.playback.coherence import check_coherence
from hiltest.playback.stimulus import stimulus_from_records
from hiltest.record import read_record
from hiltest.signals import Nameplate, Stimulus, Trace, Waveform, sinusoids

BALANCED = np.exp(-2j * np.pi * np.arange(3) / 3)
LOAD = np.concatenate([66 * BALANCED, BALANCED])
AG = np.array([-10j, 0, 0])
ABC = -10j * BALANCED


def rules(amperes, one=3j, zero=6j, volts=None, load=LOAD, prefault_s=0.5):
    """The rules broken by a step of phasors, as test software would make it."""
    if volts is None:
        volts = -one * amperes - (zero - one) * amperes.mean()
    step = Trace(0, 1e4, sinusoids(np.concatenate([volts, amperes]), 60, 0, 1e4, 1001))
    wave = Waveform(60, -prefault_s, 0.1, load, (step,))
    found = check_coherence(Stimulus({"S": wave}, {"S": 0}, Nameplate(), {}))
    return [message.split(" rule, end S: ")[0] for message in found]


def test_sound_steps_pass():
    assert rules(AG) == rules(ABC) == rules(-AG, -3j, -6j) == []


@pytest.mark.parametrize(
    ("rule", "amperes", "options"),
    [
        ("pre-fault", AG, {"prefault_s": 0.04}),
        ("pre-fault", 0 * AG, {"load": LOAD * [1, 1, 1, 1, -1, 1]}),
        ("pre-fault", 0 * AG, {"load": LOAD[[0, 2, 1, 3, 4, 5]]}),
        ("direction", AG, {"zero": -3j}),
        ("fault type", AG, {"volts": -30 * BALANCED * [0, 1, 0]}),
        ("fault type", AG, {"volts": np.zeros(3)}),
        ("fault type", 0 * AG, {"volts": np.array([-30, 0, 0])}),
        ("L/R", ABC * 1j, {"one": 3}),
        ("Z0/Z1", AG, {"zero": 0}),
        ("fault voltage", -AG, {}),
        ("fault voltage", 3 * ABC, {}),
    ],
)
def test_a_broken_rule_is_named(rule, amperes, options):
    assert rules(amperes, **options) == [rule]


@pytest.mark.parametrize("kind", TYPES)
def test_a_solved_fault_with_its_currents_on_the_wrong_phases_is_caught(kind):
    stimulus = solve(case_with({"record.fault_ms": 25}, type=kind))
    wave = stimulus.ends["S"]
    moved = replace(wave, traces=(replace(wave.traces[0], rows=(0, 1, 2, 4, 5, 3)),))
    assert check_coherence(stimulus) == []
    assert check_coherence(replace(stimulus, ends={"S": moved}))


@pytest.mark.parametrize(
    "seed", [*range(10), *(pytest.param(n, marks=pytest.mark.study) for n in range(10, 40))]
)
def test_silent_for_the_solver(seed):
    assert check_coherence(solve(random_case(seed, 25))) == []


def test_silent_for_two_solved_faults_at_once():
    faults = [
        {"type": "BG", "location_pu": 0.1, "place": "behind-R"},
        {"type": "CG", "location_pu": 1},
    ]
    stimulus = solve(case_with({"fault": faults, "record.fault_ms": 25}))
    assert check_coherence(stimulus) == []
    assert check_coherence(replace(stimulus, description={}))


@pytest.mark.parametrize(
    ("name", "picks", "ratios"),
    [
        ("go-comtrade/line87l_275kV.cfg", {}, {"ct_ratio": 120, "vt_ratio": 2500}),
        ("wisp/ge_c60.cfg", {}, {}),
        ("py3comtrade/ygz.cfg", {"I": "xgx"}, {}),
        ("py3comtrade/ygz.cfg", {"I": "lg1x"}, {}),
    ],
)
@pytest.mark.filterwarnings("ignore::hiltest.errors.HiltestWarning")
def test_silent_for_field_records(shared, name, picks, ratios):
    record = read_record(shared / "records" / name)
    channels = choose_channels(record, picks, **ratios)
    assert check_coherence(stimulus_from_records([record], [channels])) == []
