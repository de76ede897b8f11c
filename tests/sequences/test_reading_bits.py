"""Elements without a contact: the emulated relay's files, and times tied to the bench's."""

from datetime import UTC, datetime, timedelta

import numpy as np
import pytest

from hiltest.bench.instruments import RelayEvent
from hiltest.network import example_case, solve
from hiltest.record import record_from_files
from hiltest.settings.sel import parse_sel_settings
from hiltest.settings.sel_mapping import map_sel_settings
from hiltest.sim.installation import Installation
from hiltest.sim.memory import RelayMemory, held_settings
from hiltest_sequences.bits import events_log, record_onset


@pytest.fixture(scope="module")
def t400l():
    relay = {"profile": "sel-t400l", "incremental": {"td21_ground_reach_pu": 0.66}}
    stimulus = solve(example_case().with_values({"relay": {"S": relay, "R": relay}}))
    memory = RelayMemory("S", lambda end: held_settings(Installation(), stimulus.nameplate, end))
    output = Installation().run(stimulus.ends, stimulus.nameplate)["S"]
    memory.remember(output, datetime(2031, 3, 9, 7, 12, 45, tzinfo=UTC))

    def record(kind):
        return record_from_files({n: memory.file(n) for n in memory.file_names() if kind in n})

    return stimulus, output, memory, record


def test_the_emulated_relay_has_its_profiles_records_bits_and_header(t400l):
    _, output, memory, record = t400l
    assert memory.file_names()[0] == "310309,071245000,0T,S,SIM,HILTEST,MHR,10001.CFG"
    fast, slow = record("MHR"), record("TDR")
    assert (fast.rate_hz, fast.status, slow.rate_hz) == (1e6, (), 1e4)
    assert [one.name for one in fast.analog][:6] == ["IAW", "IBW", "ICW", "IAX", "IBX", "ICX"]
    on = {one.name for one in slow.status if one.values.any()}
    assert {"TPA", "TD21G", "RXPRM"} <= on
    assert not {"TPB", "TD21P", "TRIPA", "Z1"} & on
    logged = {row.element for row in memory.events()}
    assert ("TD21G" in logged, "RXPRM" in logged) == (True, False)
    held = map_sel_settings(parse_sel_settings(slow.header)).values
    assert (held["profile"], held["incremental.td21_ground_reach_pu"]) == ("sel-t400l", 0.66)
    assert held["travel_us"] == pytest.approx(output.settings.travel_us)


def test_a_slow_record_is_tied_within_its_stated_uncertainty(t400l):
    stimulus, output, _, record = t400l
    slow, arrival_s = record("TDR"), stimulus.arrival_s["S"]
    values = np.array([slow.channel(name).values for name in ("VA", "VB", "VC", "IA", "IB", "IC")])
    time_s, doubt_s = record_onset(slow, values, stimulus.ends["S"], arrival_s)
    assert abs(time_s - (slow.trigger_s + arrival_s - output.trigger_s)) < doubt_s < 1e-4


def test_a_list_is_tied_by_the_trip_and_says_nothing_of_bits_that_it_does_not_log():
    def row(ms, bit, on=True):
        return RelayEvent(datetime(2031, 1, 1) + timedelta(milliseconds=ms), bit, on)

    rows = [row(5, "TD21G"), row(6, "TD21P"), row(7, "TRIP"), row(9, "TD21G", False)]
    rows += [row(11, "TD21P", False), row(90, "LOP")]
    log = events_log(rows, ["TW87", "LOP"], {"TRIP": (4000.0, 0.0)}, stop_us=50e3)
    seen = log.seen(["TD21P", "TD21G"])
    assert (seen.edges_us, seen.uncertainty_us) == ((2000, 8000), 1000)
    assert not log.seen(["LOP"]).operated  # It came as the test set switched off.
    assert (log.seen(["TW87"]).operated, log.seen(["TW87", "RXPRM"])) == (False, None)
    assert events_log(rows[:2], [], {"TRIP": (4000.0, 0.0)}, 50e3).uncertainty_us is None
