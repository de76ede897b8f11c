"""Which of several sets is the line's own."""

from dataclasses import replace

import numpy as np
import pytest
from support.records_helpers import solved, t400l_event

from hiltest.errors import InputError
from hiltest.phases.channel_map import choose_channels, listed_ends, phase_signals
from hiltest.phases.events import join_events, with_bits_beside
from hiltest.record import Analog, Record, Status, read_record, write_record

TIME_S = np.arange(400) / 4000
WAVES = np.sin(2 * np.pi * (50 * TIME_S - np.arange(3)[:, None] / 3))
NOISE = np.random.default_rng(0).normal(size=WAVES.shape)


def fault(size):
    return WAVES * (100 + size * (TIME_S > 0.05) * np.array([[1], [0], [0]]))


def record(sets, header="", status=()):
    """`sets` maps a name with {} for the phase to its three rows."""
    analog = tuple(
        Analog(form.format(phase), "V" if "V" in form else "A", row, phase, "", "primary", 100, 1)
        for form, rows in sets.items()
        for phase, row in zip("ABC", rows, strict=True)
    )
    return Record(TIME_S, analog, status, frequency_hz=50, header=header)


NEAR, FAR = fault(900), fault(9000)
SETS = {
    "remote by suffix": ({"I{}R": FAR, "I{}": NEAR}, "IA", "IAR"),
    "remote with units": ({"I{}W_A": NEAR, "I{}R_A": FAR}, "IAW_A", "IAR_A"),
    "remote after a bar": ({"I{}_R": FAR, "I{}": NEAR}, "IA", "IA_R"),
    "remote down": ({"I{}": NEAR, "I{}R": 0 * FAR}, "IA", None),
    "remote as received": ({"I{}": NEAR, "REM1 I{}": FAR}, "IA", None),
    "derived": ({"DIZ{}": FAR, "ΔI{}": FAR, "I{}": NEAR}, "IA", None),
    "differential": ({"I{}T": NEAR + FAR, "I{}L": NEAR, "I{}X": FAR, "I{}": NEAR}, "IA", None),
    "differential alone": ({"I{}T": NEAR + FAR, "I{}L": NEAR, "I{}X": FAR}, "IAL", None),
    "noise": ({"I{}1": NOISE, "I{}2": NEAR}, "IA2", None),
    "missing": ({"I{}1": NEAR * np.nan, "I{}2": NEAR}, "IA2", None),
    "dead W": ({"I{}W": NOISE, "I{}X": NEAR}, "IAX", None),
    "steady X": ({"I{}W": NEAR, "I{}X": 50 * WAVES}, "IAW", None),
    "unreal X, no fault": ({"I{}W": fault(0), "I{}X": 1e5 * WAVES}, "IAW", None),
    "two breakers": ({"I{}W": NEAR, "I{}X": FAR}, "IAW+IAX", None),
}


@pytest.mark.parametrize("by_evidence", [False, True])
@pytest.mark.parametrize("case", SETS)
def test_roles(case, by_evidence):
    sets, own, far = SETS[case]
    chosen = choose_channels(record(sets), by_evidence=by_evidence)
    assert (chosen.inputs["IA"], chosen.remote.get("IA")) == (own, far)


@pytest.mark.parametrize(
    ("header", "expected"),
    [('[1]\nLINEI,"IW"', "IAW"), ('[1]\nLINEI,"IX"', "IAX"), ('"LINEI",COMB', "IAW+IAX")],
)
def test_the_header_names_the_lines_inputs(header, expected):
    chosen = choose_channels(record({"I{}W": NEAR, "I{}X": FAR}, header))
    assert (chosen.inputs["IA"], chosen.notes) == (expected, ())


def test_secondary_currents_of_unequal_cts_are_added_in_one_ratio():
    both = record({"I{}W": NEAR / 400, "I{}X": FAR / 240})
    ratios = [400] * 3 + [240] * 3
    analog = (
        replace(c, side="secondary", primary=r) for c, r in zip(both.analog, ratios, strict=True)
    )
    both = replace(both, analog=tuple(analog))
    np.testing.assert_allclose(
        phase_signals(both, choose_channels(both))["IA"] * 400, (NEAR + FAR)[0], atol=1e-6
    )


def test_the_larger_change_is_no_evidence_but_a_trip_is():
    sets = {"North I{}": NEAR, "South I{}": FAR}
    with pytest.raises(InputError, match="2 sets"):
        choose_channels(record(sets), by_evidence=True)
    tripped = record(sets, status=(Status("North trip", TIME_S > 0.07),))
    assert choose_channels(tripped, by_evidence=True).inputs["IA"] == "North IA"
    alone = record(sets | {"South I{}": fault(0)})
    assert choose_channels(alone, by_evidence=True).inputs["IA"] == "North IA"


def test_the_line_voltage_is_on_input_y_unless_that_is_dead():
    assert choose_channels(record({"V{}Z": FAR, "V{}Y": NEAR})).inputs["VA"] == "VAY"
    assert choose_channels(record({"V{}Z": FAR, "V{}Y": NOISE})).inputs["VA"] == "VAZ"


def test_phase_voltages_are_derived_from_line_voltages_only_when_asked():
    delta = record({"I{}": NEAR, "V{}": WAVES - np.roll(WAVES, -1, axis=0)})
    names = {"VA": "VAB", "VB": "VBC", "VC": "VCA"}
    delta = replace(
        delta, analog=tuple(replace(c, name=names.get(c.name, c.name)) for c in delta.analog)
    )
    assert "only line-to-line" in choose_channels(delta).unfed["VA"]
    assert not choose_channels(delta, {"V": "none"}).unfed
    derived = phase_signals(delta, choose_channels(delta, {"V": "VAB"}))
    np.testing.assert_allclose([derived[f"V{phase}"] for phase in "ABC"], WAVES, atol=1e-5)


def test_a_whole_set_takes_a_factor_and_the_far_end_can_be_left_out():
    both = record({"I{}": NEAR, "V{}": WAVES, "I{}R": FAR, "V{}R": WAVES})
    chosen = choose_channels(both, {"I": "1000*IA", "V": "-VA", "R.I": "none"})
    assert (chosen.inputs["IB"], chosen.inputs["VC"], chosen.remote) == ("1000*IB", "-VC", {})
    swapped = choose_channels(both, {"I": "IAR"})
    assert (swapped.inputs["VA"], swapped.remote) == ("VAR", {})


@pytest.fixture(scope="module")
def events():
    return [t400l_event(solved(), end)[:2] for end in "SR"]


@pytest.mark.parametrize("headers", [True, False])
def test_a_t400l_gives_its_own_currents_and_the_far_end(events, headers):
    for made, own in zip(events[0], ("IAW", "IA"), strict=True):
        chosen = choose_channels(made if headers else replace(made, header=""))
        assert [chosen.inputs["IA"], chosen.inputs["VA"]] == [own, "VA"]
        assert [chosen.remote["IA"], chosen.remote["VA"]] == ["IAR", "VAR"]


@pytest.mark.parametrize("headers", [True, False])
def test_each_mhr_is_joined_with_its_own_tdr(events, headers):
    # The two ends have one name and one trigger time.
    (mhr_s, tdr_s), (mhr_r, tdr_r) = events
    given = [r if headers else replace(r, header="") for r in (tdr_r, mhr_s, mhr_r, tdr_s)]
    for joined, (mhr, tdr) in zip(join_events(given), reversed(events), strict=True):
        assert (joined.analog is mhr.analog, joined.status_step_s) == (True, pytest.approx(1e-4))
        trip_s, own_s = (r.time_s[r.status_channel("TRIP").values.argmax()] for r in (joined, tdr))
        assert trip_s == pytest.approx(own_s + 99e-6, abs=1e-9)
    assert len(listed_ends([mhr_s, tdr_s], None)[0]) == 1


def test_the_tdr_is_found_beside_an_mhr_under_any_name(events, tmp_path):
    for name, made in (("far", events[1][1]), ("waves (1)", events[0][0]), ("near", events[0][1])):
        write_record(made, tmp_path / f"{name}.CFG")
    joined = with_bits_beside(read_record(tmp_path / "waves (1).CFG"))
    assert [path.stem for path in joined.files[::2]] == ["waves (1)", "near"]
