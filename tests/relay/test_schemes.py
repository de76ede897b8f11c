import numpy as np
import pytest
from support.relay_helpers import both, closed, first_s, make_case, play, shoot

from hiltest.network import solve
from hiltest.signals import Stimulus, Trace, Waveform

SCHEME_ONLY = {"disabled": ["TW87", "TD21", "HS21", "Z1", "OC"]}


@pytest.fixture(scope="module")
def fault():
    return solve(make_case())


def test_each_improvement_saves_about_what_the_paper_says():
    # The paper's test system is not given. This one has its Zone 1 time, about 15 ms.
    system = both(sir=2) | {"line.length_km": 50, "type": "ABC", "location_pu": 0}
    faults = [solve(make_case(system | {"point_on_wave_deg": angle})) for angle in (0, 20, 40)]
    settings = {
        "disabled": ["TW87", "TD21", "HS21", "OC"],
        "distance.variable_filtering": False,
        "distance.zone1_pu": 0.85,
        "scheme.keying": ["Z2"],
        "contacts.kind": "electromechanical",
        "channel.kind": "contact",
        "channel.delay_us": 2000,
    }
    improvements = [
        {},
        {"scheme.keying": ["pilot"]},
        {"contacts.kind": "high-speed"},
        {"channel.kind": "digital", "channel.delay_us": 1900},
        {"scheme.keying": ["32"]},
    ]
    totals_ms, remote_ms = [], []
    for improvement in improvements:
        settings |= improvement
        trips_s = [[o.contacts["TRIP"][0] for o in play(f, settings).values()] for f in faults]
        totals_ms.append(np.max(trips_s, axis=1).mean() * 1e3)
        remote_ms.append(np.mean(trips_s, axis=0)[1] * 1e3)
    assert (np.diff(totals_ms) < -1.5).all()
    assert -np.diff(remote_ms) == pytest.approx([6.6, 6, 2, 2], abs=1)
    assert totals_ms[0] - totals_ms[-1] == pytest.approx(24.3 - 9.0, abs=1.5)


@pytest.mark.parametrize(
    ("settings", "wanted_us"),
    [
        ({"channel.delay_us": 4000}, 4100),
        ({"channel.delay_us": 4000, "channel.debounce_ms": 1}, 5100),
        ({"channel.delay_us": 1990, "channel.kind": "contact"}, 4000),
    ],
)
def test_the_channel_delay_shows_between_key_and_rx(fault, settings, wanted_us):
    outputs = play(fault, settings)
    assert (outputs["R"].contacts["RX"][0] - outputs["S"].contacts["KEY"][0]) * 1e6 == (
        pytest.approx(wanted_us)
    )
    assert outputs["R"].contacts["POTT"][0] >= outputs["R"].contacts["RX"][0]


def test_a_drop_out_loses_tw87_and_holds_up_pott(fault):
    output = play(fault, {"channel.dropouts_ms": [[-1, 9]]})["R"]
    assert "TW87" not in output.targets
    assert first_s(output, "POTT") - output.trigger_s == pytest.approx(8e-3, abs=1e-4)


def test_without_a_channel_only_the_direct_elements_trip(fault):
    for output in (play(fault, {"channel.enabled": False})["S"], play(fault, ends="S")["S"]):
        assert output.targets == ("TRIP", "TD21", "Z1", "HS21")


def test_blocking_trips_without_a_signal_and_is_held_by_one(fault):
    settings = SCHEME_ONLY | {"scheme.kind": "blocking"}
    for output in play(fault, settings).values():
        assert output.targets == ("TRIP", "DCB") and not closed(output) & {"KEY", "RX"}
    external = solve(make_case({"place": "behind-R", "location_pu": 0.05}))
    held = play(external, settings)["S"]
    assert "RX" in closed(held) and not held.targets
    assert play(external, settings | {"channel.dropouts_ms": [[-1, 99]]})["S"].targets
    hasty = {"channel.delay_us": 5000, "scheme.coordination_ms": 1}
    assert play(external, settings | hasty)["S"].targets
    assert not play(external, settings | {"channel.delay_us": 5000})["S"].targets


def test_a_current_reversal_trips_unless_the_logic_holds_it():
    # A breaker that opens on the parallel line moves the fault from beyond R to behind S.
    first, second = (
        solve(make_case({"place": place, "location_pu": 0.05, "record.fault_ms": 120}))
        for place in ("behind-R", "behind-S")
    )
    ends = {}
    for end in "SR":
        before, after = (each.ends[end].increment(0, 1e4, 1200) for each in (first, second))
        trace = Trace(0, 1e4, np.hstack([before[:, :600], after[:, 600:]]))
        ends[end] = Waveform(60, -0.1, 0.1199, first.ends[end].prefault, (trace,))
    reversal = Stimulus(ends, first.arrival_s, first.nameplate, {})
    slow = SCHEME_ONLY | {"channel.delay_us": 12_000}
    assert "POTT" in play(reversal, slow | {"scheme.reversal_ms": 0})["R"].targets
    assert not any(output.targets for output in play(reversal, slow).values())


def test_an_evolving_fault_trips_one_pole_and_then_all():
    faults = [{"type": "AG", "location_pu": 0.3}, {"type": "BG", "location_pu": 0.3, "time_ms": 8}]
    for output in shoot({"fault": faults}).values():
        assert first_s(output, "TRIPA") < 2e-3
        assert 8e-3 < first_s(output, "TRIPB") == first_s(output, "TRIPC") < 20e-3


@pytest.mark.parametrize("place", [0.1, 0.5, 0.9])
def test_a_line_fault_after_an_external_one_needs_the_comparison_per_phase(place):
    faults = [
        {"type": "AG", "place": "behind-R", "location_pu": 0.02},
        {"type": "BG", "location_pu": place, "time_ms": 10},
    ]
    stimulus = solve(make_case({"fault": faults}))
    for output in play(stimulus).values():
        assert "XC" in output.targets and output.contacts["TRIPB"]
        assert first_s(output, "XCA") is None
    assert not play(stimulus, {"disabled": ["XC"]})["R"].targets


def test_three_pole_tripping_is_a_setting(fault):
    contacts = play(fault, {"scheme.single_pole": False})["S"].contacts
    assert contacts["TRIP"] == contacts["TRIPA"] == contacts["TRIPB"] == contacts["TRIPC"] != ()


def test_contact_kinds_delays_and_the_interposing_relay(fault):
    def edges_us(settings, name="TRIP"):
        output = play(fault, settings)["S"]
        return [round((edge - first_s(output, name)) * 1e6) for edge in output.contacts[name]]

    assert edges_us({}) == [10]
    assert edges_us({"contacts.kind": "electromechanical"}) == [3000, 3120, 3270, 3450, 3520]
    assert edges_us({"contacts.delays_us.TRIP": 700}) == [700]
    assert edges_us({"contacts.delays_us.TRIP": 700}, "TW87")[0] == 10
    interposed = edges_us({"contacts.interposing_ms": 4})
    assert interposed[0] == 4010 and len(interposed) == 5
    assert edges_us({"contacts.interposing_ms": 4}, "KEY")[0] == 10


def test_any_element_maps_to_any_contact(fault):
    usual = play(fault)["S"].contacts
    mapping = {"OUT1": ["Z1", "TD21"], "TW87": ["Z1"], "OC": []}
    mapped = play(fault, {"contacts.mapping": mapping})["S"].contacts
    assert mapped["OUT1"][0] == usual["TD21"][0]
    assert mapped["TW87"] == usual["Z1"]
    assert mapped["OC"] == ()


def test_a_transfer_trip_brings_the_other_ends_poles():
    stimulus = solve(make_case({"type": "BG", "location_pu": 0.1}))
    direct = {"scheme.kind": "none", "disabled": ["TW87"], "channel.delay_us": 900}
    assert not play(stimulus, direct)["R"].targets
    s, r = play(stimulus, direct | {"scheme.transfer_trip": True}).values()
    assert r.targets == ("TRIP", "DTT") and closed(r) & {"TRIPA", "TRIPB", "TRIPC"} == {"TRIPB"}
    assert first_s(r, "TRIP") - first_s(s, "TRIP") == pytest.approx(1e-3)
    assert "DTT" not in closed(s)


@pytest.mark.parametrize(
    ("kind", "poles"), [("CG", {"TRIPC"}), ("AB", {"TRIPA", "TRIPB", "TRIPC"})]
)
def test_an_end_without_infeed_echoes_and_trips(kind, poles):
    weak = {"terminal.R.sir": 2000, "system.load_angle_deg": 0, "point_on_wave_deg": 0}
    stimulus = solve(make_case(weak | {"type": kind, "location_pu": 0.95}))
    s, r = play(stimulus).values()
    assert s.targets == ("TRIP", "POTT") and r.targets == ("TRIP", "WI")
    assert closed(r) & {"TRIPA", "TRIPB", "TRIPC"} == poles
    s, r = play(stimulus, {"scheme.weak_infeed_trip": False}).values()
    assert s.targets and not r.targets
    assert not any(each.targets for each in play(stimulus, {"scheme.echo": False}).values())
    behind = shoot(weak | {"type": kind, "place": "behind-R", "location_pu": 0.02})
    assert "ECHO" not in closed(behind["R"]) and not behind["S"].targets
