import dataclasses
from importlib.resources import files

import numpy as np
import pytest
from support.relay_helpers import closed, first_s, make_case, play, shoot, steps

from hiltest.benches import open_bench
from hiltest.errors import InputError
from hiltest.network import solve
from hiltest.phases.channel_map import choose_channels
from hiltest.playback.stimulus import stimulus_from_records
from hiltest.record import read_record
from hiltest.relay import Element, RelaySettings, load_relay_settings, run_relays, settings_for
from hiltest.relay.frontend import convert
from hiltest.signals import Trace, Waveform, sinusoids


@pytest.fixture(scope="module")
def fault():
    return solve(make_case())


@dataclasses.dataclass
class Altered:
    """Terminals that are later by `shift_s`, and wild from `spoilt_s` on."""

    wave: Waveform
    shift_s: float = 0
    spoilt_s: float = np.inf
    wideband_s: tuple | None = None

    def __post_init__(self):
        self.start_s, self.stop_s = (
            t + self.shift_s for t in (self.wave.start_s, self.wave.stop_s)
        )
        self.wideband_s = tuple(t + self.shift_s for t in self.wideband_s or self.wave.wideband_s)
        self.rate_hz = self.wave.rate_hz

    def sample(self, start_s, rate_hz, count):
        values = self.wave.sample(start_s - self.shift_s, rate_hz, count)
        late = start_s + np.arange(count) / rate_hz > self.spoilt_s
        values[:, late] = np.random.default_rng(0).normal(0, 60, (6, late.sum()))
        return values


def altered(stimulus, **change):
    ends = {end: Altered(wave, **change) for end, wave in stimulus.ends.items()}
    return play(dataclasses.replace(stimulus, ends=ends))


@pytest.mark.parametrize("values", [{}, {"type": "BC", "location_pu": 0.9}, {"place": "behind-S"}])
def test_the_future_never_changes_the_past(values):
    stimulus = solve(make_case(values))
    whole = play(stimulus)
    moments_s = sorted({event.time_s for output in whole.values() for event in output.events})
    for cut_s in (moment_s + 1e-7 for moment_s in moments_s[:12]):
        for end, output in altered(stimulus, spoilt_s=cut_s).items():
            seen, wanted = ([e for e in o.events if e.time_s < cut_s] for o in (output, whole[end]))
            assert seen == wanted


def test_neither_the_origin_of_time_nor_the_wideband_span_is_evidence(fault):
    usual = play(fault)["S"]
    for change in ({"shift_s": 12.3456789}, {"wideband_s": (-0.1, 0.05)}):
        output = altered(fault, **change)["S"]
        assert [event[1:] for event in output.events] == [event[1:] for event in usual.events]
        times_s = [event.time_s - change.get("shift_s", 0) for event in output.events]
        assert times_s == pytest.approx([event.time_s for event in usual.events], abs=1e-9)


@pytest.mark.parametrize(("hertz", "gain"), [(10e3, 1), (400e3, 0.707), (1.2e6, 0.11)])
def test_the_anti_alias_filter_is_at_400_khz(hertz, gain):
    tone = Trace(0, 2e7, sinusoids(np.full(6, 10 + 0j), hertz, 0, 2e7, 24_000))
    samples = convert(Waveform(60, 0, 1.2e-3, np.zeros(6, complex), (tone,)), 0, 100, 1000)
    assert samples.std(axis=1) == pytest.approx(10 * gain, rel=0.04)


def test_the_converter_has_18_bits_and_clips():
    samples = convert(steps((100, 0, 2000), (100, 3, -2000), (100, 4, 0.01)), 0, 0, 200)
    assert samples[[0, 3], -1] == pytest.approx([280, -250], abs=0.003)
    assert samples[4, -1] == pytest.approx(5 * 500 / 2**18)


def test_the_fast_elements_need_a_quiet_pre_fault_and_the_phasors_do_not():
    stimulus = solve(make_case())
    output = play(stimulus, {"quiet_ms": 90})["S"]
    assert not closed(output) & {"TW87", "TW32F", "TD32F", "TD21", "HS32F", "HS21"}
    assert {"Z1", "POTT"} <= set(output.targets)


def test_noise_neither_trips_nor_blinds():
    noise = {"noise": {"voltage_v": 0.3, "current_a": 0.02}}
    assert not any(closed(output) for output in shoot(noise | {"fault": []}).values())
    assert all("TW87" in output.targets for output in shoot(noise).values())


@pytest.mark.parametrize("ct_ratio", [120, 240, 600, 1200])
def test_a_field_record_trips_on_overcurrent_and_not_on_its_load(shared, ct_ratio):
    record = read_record(shared / "records/go-comtrade/line87l_275kV.cfg")
    channels = dataclasses.replace(choose_channels(record), ct_ratio=ct_ratio, vt_ratio=2500)
    output = play(stimulus_from_records([record], [channels]), ends="S")["S"]
    assert output.targets == ("TRIP", "OC")
    assert 0 < output.contacts["TRIP"][0] < 20e-3
    assert output.fault_type == "CG"


def test_the_event_record_holds_what_the_relay_saw(fault):
    output = play(fault, {"ct_ratio": 500})["S"]
    record = output.record()
    assert output.trigger_s == pytest.approx(fault.arrival_s["S"], abs=1.5e-6)
    assert record.rate_hz == pytest.approx(1e6) and record.trigger_s > 2 / 60
    cycles = slice(0, round(2e6 / 60))
    for name, row, ratio in (("VB", 1, 4500), ("IC", 5, 500)):
        rms = np.sqrt(np.mean(record.channel(name).values[cycles] ** 2))
        assert rms == pytest.approx(abs(fault.ends["S"].prefault[row]) * ratio, rel=1e-3)
    trip_s = record.time_s[record.status_channel("TRIP").values.argmax()] - record.trigger_s
    assert trip_s == pytest.approx(first_s(output, "TRIP") - output.trigger_s, abs=1e-6)


def test_energising_the_line_makes_a_record_and_load_does_not():
    closing = [{"device": "breaker-S", "action": "close"}]
    output = shoot({"fault": [], "switching": closing, "terminal.R.breaker_open": True})["S"]
    assert not output.targets and output.record().trigger_s > 2 / 60
    assert shoot({"fault": []})["S"].record() is None


class Undervoltage(Element):
    outputs = trips = ("UV",)

    def run(self, relay):
        low = np.abs(relay.phasors()[:3]).min(axis=0) < 0.6 * relay.peak_v / np.sqrt(2)
        return {"UV": relay.at_ticks(low)}


def test_an_added_element_trips_and_gets_a_contact(fault):
    passed = play(fault, elements=[Undervoltage()])["S"]
    assert "UV" in passed.targets and 5e-3 < passed.contacts["UV"][0] < 20e-3
    assert play(fault, {"elements": [f"{__name__}:Undervoltage"]})["S"].contacts == passed.contacts
    with pytest.raises(InputError, match="two elements have a result called UV"):
        play(fault, elements=[Undervoltage(), Undervoltage()])


class Idle(Element):
    def run(self, relay):
        return {}


@pytest.mark.parametrize("settings", [{}, {"overcurrent.pickup_a": 0.3}])
@pytest.mark.parametrize(
    "values", [{}, {"place": "behind-R"}, {"swing": {"slip_hz": 3, "start_ms": -200}}]
)
def test_skipping_the_steady_pre_fault_changes_nothing(values, settings):
    stimulus = solve(make_case(values | {"record.prefault_ms": 500}))
    # With an element of the user's, the relay works through the whole shot.
    short, whole = (play(stimulus, settings, elements=extra)["S"] for extra in ([], [Idle()]))
    assert short.events and [e[1:] for e in short.events] == [e[1:] for e in whole.events]
    assert [e[0] for e in short.events] == pytest.approx([e[0] for e in whole.events], abs=1e-9)


def test_settings_follow_the_nameplate_and_survive_json(fault):
    overrides = RelaySettings(x1_ohm=60).with_values({"distance.zone1_pu": 0.5})
    settings = settings_for(fault.nameplate, "R", overrides)
    assert (settings.x1_ohm, settings.distance.zone1_pu, settings.ct_ratio) == (60, 0.5, 600)
    assert settings.channel.delay_us == pytest.approx(895, abs=1)
    assert RelaySettings.model_validate_json(settings.model_dump_json()) == settings
    assert settings_for(fault.nameplate, "R", settings) == settings


def test_the_example_file_shows_the_defaults():
    path = files("hiltest_sequences.examples") / "relay-settings.toml"
    assert load_relay_settings(path) == RelaySettings()


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("[tw87]\npickup = 1", "tw87.pickup: unknown key"),
        ("travel_us = -1", "travel_us"),
        ("format = 2", "newer"),
        ("[swing]\nr5_ohm = 9\nr6_ohm = 8", "r5_ohm < r6_ohm"),
        ('disabled = ["tw87"]', "did you mean TW87"),
        ('[contacts.mapping]\nOUT = ["Z11"]', "there is no Z11"),
        ("[contacts.delays_us]\nTRIPP = 5", "there is no TRIPP"),
        ('elements = ["absent_module:Thing"]', "absent_module"),
        ('elements = ["pathlib:Path"]', "not a hiltest.relay.Element"),
    ],
)
def test_a_bad_settings_file_is_refused_as_it_is_read(tmp_path, text, message):
    path = tmp_path / "relay.toml"
    path.write_text(text)
    with pytest.raises(InputError, match=message) as error:
        load_relay_settings(path)
    assert "relay.toml" in str(error.value)


def test_shots_beyond_the_limits_are_refused():
    endless = Waveform(60, -200, 0, np.zeros(6, complex))
    with pytest.raises(InputError, match="up to 120 s"):
        run_relays({"S": endless}, {"S": RelaySettings()})
    with pytest.raises(InputError, match="no relay settings for end R"):
        run_relays({"R": steps()}, {"S": RelaySettings()})


@pytest.mark.parametrize("record", [{"prefault_ms": 0, "fault_ms": 0.1}, {"fault_ms": 0.7}])
def test_a_shot_may_end_before_anything_is_decided(record):
    assert not any(output.targets for output in shoot({"record": record}).values())


def test_the_link_serves_the_events_and_the_summary():
    with open_bench("sim", results=None) as bench:
        shot = bench.fire(make_case({"record.prefault_ms": 150}))
        summary, events = bench.links["S"].summary(), bench.links["S"].events()
    assert shot.relays["S"].contacts["TW87"].operated
    assert (summary.fault_type, summary.location) == ("AG", pytest.approx(48.3, abs=0.1))
    assert {"TW87", "TRIP", "KEY"} <= {event.element for event in events}
