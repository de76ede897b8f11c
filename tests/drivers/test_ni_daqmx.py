"""The NI-DAQmx drivers, through the real nidaqmx, against the emulated device server."""

from contextlib import contextmanager

import grpc
import nidaqmx
import numpy as np
import pytest
from nidaqmx.stream_writers import AnalogSingleChannelWriter
from support.drivers_helpers import CHANNELS, Firing, energise, make_driver, prepare, pulse, rig

from hiltest.errors import InputError, InstrumentError

OUT, ANALOG, DIGITAL = "ni-analog-out", "ni-analog-in", "ni-digital-in"
HIGH, LOW = CHANNELS[DIGITAL]


@contextmanager
def other_program(made):
    """Gives a maker of tasks, as some other client of the same server has."""
    target = made.address.removeprefix("grpc://")
    with grpc.insecure_channel(target, [("grpc.enable_http_proxy", 0)]) as channel:
        yield lambda name="": nidaqmx.Task(
            name, grpc_options=nidaqmx.GrpcSessionOptions(channel, name)
        )


def calls(made):
    """The calls that change something."""
    return [line[2:] for line in made.said() if line[0] == ">" and not line.startswith("> Get")]


def test_the_output_conversation():
    clock = ["CfgSampClkTiming", "SetTimingAttributeString", "SetTimingAttributeDouble"]
    with rig(OUT, locked=True) as made:
        made.driver.off()
        made.said()
        energise(made.driver)
        assert calls(made) == [
            *("CreateTask", "CreateAOVoltageChan", *clock),
            *("CreateTask", "CreateDOChan", *clock),
            *("WriteAnalogF64", "WriteDigitalU32", "StartTask", "StartTask"),
        ]
        made.driver.off()
        assert calls(made) == [
            *("ClearTask", "CreateTask", "CreateAOVoltageChan", "WriteAnalogF64", "ClearTask"),
            *("ClearTask", "CreateTask", "CreateDOChan", "WriteDigitalU32", "ClearTask"),
        ]
        assert made.driver.is_off()
        assert calls(made) == [
            *("CreateTask", "CreateAOVoltageChan", "TaskControl", "ClearTask"),
            *("CreateTask", "CreateDOChan", "ReadDigitalU32", "ClearTask"),
        ]
        assert not made.emulator.chassis.tasks


def test_a_start_on_an_expected_pulse_uploads_nothing_more():
    with rig(OUT, {}, locked=True) as made:
        made.driver.load({"Dev1/ao5": pulse(10), "Dev1/ao0": pulse(1)}, 50e3, 17)
        made.driver.expect_pulse()
        assert not made.emulator.live()
        before = made.emulator.faults.exchanges
        made.driver.start(on_pulse=True)
        assert (made.emulator.faults.exchanges - before, made.wiring.on_pulse) == (2, True)


@pytest.mark.parametrize("on_pulse", [False, True])
@pytest.mark.parametrize("line", ["port0/line0", "Dev1/port0/line1"])
def test_the_outputs_play_with_the_edge_on_its_sample(line, on_pulse):
    volts = {"Dev1/ao5": pulse(10), "Dev1/ao0": pulse(-0.123)}
    with rig(OUT, {"trigger_line": line}, locked=on_pulse) as made:
        assert made.driver.limits().max_rate_hz == 1e6
        made.driver.load(volts, 50e3, 17)
        made.driver.start(on_pulse=on_pulse)
        (played,) = made.wiring.played
        assert made.wiring.on_pulse == played.locked == on_pulse
        assert (played.trigger_s, played.duration_s) == (17 / 50e3, 64 / 50e3)
        for channel, wave in volts.items():
            assert played.outputs[channel].volts == pytest.approx(wave, abs=20 / 65536)
        assert not made.driver.done()
        made.wiring.busy = False
        assert made.driver.done() and not made.emulator.live()


def test_binary_outputs_switch_on_the_sample_clock_and_end_open():
    lines = ("Dev1/port0/line1", "Dev2/port0/line0", "Dev2/port0/line7")
    closed = {line: np.zeros(64) for line in lines}
    closed[lines[0]][:30] = closed[lines[2]][10:63] = 1
    with rig(OUT, outputs=lines) as made:
        made.driver.load(dict.fromkeys(CHANNELS[OUT], pulse()) | closed, 50e3, 17)
        made.driver.start()
        (played,) = made.wiring.played
        assert played.trigger_s == 17 / 50e3
        samples = {line: [round(t * 50e3) for t in times] for line, times in played.binary.items()}
        assert samples == dict(zip(lines, ([0, 30], [], [10, 63]), strict=True))
        made.driver.close()
        heir = made.new_driver()
        assert made.emulator.chassis.levels[lines[2]]
        heir.off()
        assert heir.is_off() and not made.emulator.live()
        made.emulator.chassis.levels[lines[1]] = 1.0
        assert not made.new_driver().is_off()


def test_a_laboratorys_reference_may_come_in_on_a_pfi_line():
    with rig(ANALOG, {"reference_clock": "PFI7"}, locked=True) as made:
        prepare(made.driver)


def test_many_outputs_do_not_reach_the_rate_that_the_device_reports():
    with rig(OUT) as made, pytest.raises(InstrumentError, match="-200077 loading"):
        made.driver.load(dict.fromkeys(CHANNELS[OUT], pulse()), 500e3, 1)


def test_a_rate_that_the_clock_cannot_make_is_refused():
    with rig(OUT) as made, pytest.raises(InstrumentError, match=r"48000 S/s; nearest is 48007\.68"):
        made.driver.load(dict.fromkeys(CHANNELS[OUT], pulse()), 48e3, 1)


def test_a_stopped_output_stays_live_until_zeros_are_written():
    with rig(OUT) as made:
        energise(made.driver)
        made.driver.close()
        assert made.emulator.live() and not made.new_driver().is_off()
        made.driver.off()
        assert not made.emulator.live()


def test_off_resets_a_device_that_another_program_holds_and_zeroes_unwired_outputs():
    with rig(OUT) as made, other_program(made) as new_task:
        task = new_task()
        task.ao_channels.add_ao_voltage_chan("Dev1/ao31")
        AnalogSingleChannelWriter(task.out_stream, auto_start=True).write_many_sample(np.ones(1))
        assert made.emulator.live() and not made.driver.is_off()
        made.driver.off()
        assert "ResetDevice" in calls(made)
        assert made.driver.is_off() and not made.emulator.live()


def test_is_off_reads_the_trigger_line_and_any_readback_input():
    options = {"readback": ["Dev4/_ao1_vs_aognd"]}
    with rig(OUT, options, channels=("Dev4/ao1",)) as made:
        for name in ("Dev4/ao1", "Dev4/port0/line0"):
            made.driver.off()
            assert made.driver.is_off()
            made.emulator.chassis.levels[name] = 1.0
            assert not made.driver.is_off()


def test_outputs_on_two_devices_share_one_task():
    with rig(OUT, channels=("Dev2/ao0", "Dev3/ao1")) as made:
        energise(made.driver)
        assert list(made.wiring.played[0].outputs) == ["Dev2/ao0", "Dev3/ao1"]
        made.driver.off()
        assert made.driver.is_off() and not made.emulator.live()


@pytest.mark.parametrize(("kind", "code"), [(OUT, -200621), (ANALOG, -200361), (DIGITAL, -200361)])
def test_lost_samples_are_an_error(kind, code):
    with rig(kind) as made:
        energise(made.driver)
        made.emulator.record(Firing())
        made.emulator.faults.inject("overflow")
        with pytest.raises(InstrumentError, match=str(code)):
            made.driver.done() if kind == OUT else made.driver.read()


def test_the_monitor_samples_on_its_grid():
    with rig(ANALOG, locked=True) as made:
        assert made.driver.connect().model == "PXIe-6366+PXIe-6366"
        rate_hz = made.driver.arm(1.9e6, 50, 1.2e-3)
        assert rate_hz == 100e6 / 53
        made.emulator.record(firing := Firing())
        volts = made.driver.read()
    assert firing.locked and tuple(volts) == CHANNELS[ANALOG]
    for row, values in enumerate(volts.values()):
        assert values == pytest.approx(row + 1.2 + 1e3 * np.arange(50) / rate_hz, abs=10 / 65536)


def test_a_reply_of_over_four_megabytes_arrives():
    with rig(ANALOG, channels=("Dev2/ai0",)) as made:
        made.driver.arm(2e6, 600_000, 0)
        firing = Firing()
        firing.analog = lambda name, channels, grid, locked: np.ones((1, grid[2]))
        made.emulator.record(firing)
        assert made.driver.read()["Dev2/ai0"].shape == (600_000,)


def test_a_clipped_input_is_an_error():
    with rig(ANALOG, {"range_v": 2}) as made:
        prepare(made.driver)
        made.emulator.record(Firing())
        with pytest.raises(InstrumentError, match="Dev3/ai1 went beyond its range of 2 V"):
            made.driver.read()


def test_a_multiplexed_device_serves_for_one_input_only():
    with rig(ANALOG, channels=("Dev4/ai0",)) as made:
        assert made.driver.max_rate_hz() == 2e6
        with pytest.raises(InstrumentError, match=r"Dev4 \(PXIe-6363\) samples its inputs in turn"):
            made.new_driver(channels=("Dev4/ai0", "Dev4/ai1")).connect()


@pytest.mark.parametrize("options", [{}, {"inverted": True}, {"inverted": [LOW]}])
def test_contact_changes_come_back_by_sample(options):
    contacts = {HIGH: (0, 1, 5, 999), LOW: (5, 6)}
    with rig(DIGITAL, options) as made:
        assert made.driver.arm(5e6, 1000) == 5e6
        made.emulator.record(Firing(contacts))
        assert made.driver.read() == contacts


def test_a_line_that_is_wrongly_taken_as_inverted_reads_closed_from_the_start():
    with rig(DIGITAL) as made:
        made.new_driver(options={"inverted": [LOW]}).connect()
        prepare(made.driver)
        made.emulator.record(Firing({LOW: (40,)}))
        assert made.driver.read() == {LOW: (0, 40), HIGH: ()}


@pytest.mark.parametrize("wrong", [{"trigger_terminal": "PFI3"}, {"trigger_edge": "falling"}])
def test_a_recorder_misses_an_edge_that_it_does_not_listen_for(wrong):
    with rig(DIGITAL) as made:
        made.new_driver(options=wrong).connect()
        prepare(made.driver)
        made.emulator.record(Firing())
        assert not made.driver.done()


def test_a_dead_controllers_capture_is_never_read_as_the_next_one():
    with rig(DIGITAL) as made:
        prepare(made.driver)
        made.emulator.record(Firing({LOW: (3,)}))
        made.new_driver().connect()
        prepare(made.driver)
        assert not made.driver.done()


def test_a_missing_reference_clock_is_an_error():
    with rig(ANALOG, locked=True) as made:
        made.emulator.chassis.reference_present = False
        with pytest.raises(InstrumentError, match="-200245"):
            prepare(made.driver)


@pytest.mark.parametrize(
    ("kind", "options", "channels", "message"),
    [
        (OUT, {}, ["Dev9/ao0"], "-200220 identifying Dev9"),
        (OUT, {}, ["Dev1/ao32"], "has no analog output Dev1/ao32"),
        (OUT, {"trigger_line": "port0/line2"}, None, "has no trigger_line Dev1/port0/line2"),
        (OUT, {"pulse_terminal": "PFI99"}, None, "has no pulse_terminal /Dev1/PFI99"),
        (OUT, {"reference_clock": "Clk"}, None, "cannot use reference_clock Clk"),
        (ANALOG, {"reference_clock": "PXI_Clk10"}, None, "locks to PXIe_Clk100"),
        (DIGITAL, {"reference_hz": 10e6}, None, "cannot use reference_clock PXIe_Clk100"),
        (ANALOG, {}, ["Dev2/ai8"], "has no analog input Dev2/ai8"),
        (ANALOG, {"range_v": 20}, None, "Dev2 reads 10 V at most"),
        (DIGITAL, {"trigger_terminal": "PFI99"}, None, "has no trigger_terminal /Dev4/PFI99"),
        (DIGITAL, {}, ["Dev2/port0/line8"], "has no digital line"),
    ],
)
def test_connect_checks_the_bench_file_against_the_device(kind, options, channels, message):
    more = {"channels": tuple(channels or CHANNELS[kind]), "locked": True, "connect": False}
    with rig(kind, options, **more) as made, pytest.raises(InstrumentError, match=message):
        made.driver.connect()


@pytest.mark.parametrize(
    ("kind", "address", "options", "channels", "message"),
    [
        (OUT, "Dev1", {}, None, "address: leave it out"),
        (OUT, "", {}, (), "no channel of it is wired"),
        (OUT, "", {"trigger_line": "Dev2/port0/line0"}, None, "must be on Dev1"),
        (OUT, "", {"trigger_line": "port1/line0"}, None, "not spelt like"),
        (ANALOG, "", {"trigger_terminal": "PFI0,PFI1"}, None, "not spelt like"),
        (DIGITAL, "", {"inverted": ["line2"]}, None, "line2 is not one of its wired lines"),
        (DIGITAL, "", {}, (HIGH, "Dev2/port0/line0"), "several devices"),
    ],
)
def test_bad_tables(kind, address, options, channels, message):
    with pytest.raises(InputError, match=message):
        make_driver(
            kind, address, options, channels=CHANNELS[kind] if channels is None else channels
        )


def test_a_missing_local_driver_gets_a_plain_message(monkeypatch):
    def absent(*arguments):
        raise nidaqmx.errors.DaqNotFoundError("Could not find an installation")

    # Never the real library: this computer may have devices that are wired to something.
    monkeypatch.setattr(nidaqmx.utils, "_select_interpreter", absent)
    with pytest.raises(InstrumentError, match=r"^unit: NI-DAQmx is not installed here"):
        make_driver(OUT).connect()


@pytest.mark.parametrize("kind", [OUT, ANALOG, DIGITAL])
def test_without_an_address_it_takes_the_local_path(kind, monkeypatch):
    """The emulator stands where NI's library would be."""
    select = nidaqmx.utils._select_interpreter

    with rig(kind, connect=False) as made, other_program(made) as new_task:
        remote = new_task()._grpc_options

        def local(options=None, interpreter=None):
            assert options is None
            return select(remote, interpreter)

        monkeypatch.setattr(nidaqmx.utils, "_select_interpreter", local)
        driver = make_driver(kind)
        driver.connect()
        energise(driver)
        assert made.emulator.live() == (kind == OUT)
        driver.off()
        assert driver.is_off() and not made.emulator.live()
        assert len(made.emulator.chassis.tasks) == 1  # Only the other program's.


def test_a_proxy_in_the_environment_is_not_used(monkeypatch):
    with rig(DIGITAL, connect=False) as made, rig("keysight-33500", connect=False) as decoy:
        monkeypatch.setenv("grpc_proxy", f"http://127.0.0.1:{decoy.address.split('::')[2]}")
        for name in ("no_grpc_proxy", "no_proxy", "NO_PROXY"):
            monkeypatch.delenv(name, raising=False)
        assert made.driver.connect().simulated
        assert decoy.emulator.faults.exchanges == 0


def timed_output(task, rate_hz=1e3):
    task.ao_channels.add_ao_voltage_chan("Dev1/ao0")
    task.timing.cfg_samp_clk_timing(rate_hz, samps_per_chan=4)
    return task


def write(task, values):
    AnalogSingleChannelWriter(task.out_stream).write_many_sample(np.array(values, float))
    return task


@pytest.mark.parametrize(
    ("code", "mistake"),
    [
        (-200170, lambda new: new().ai_channels.add_ai_voltage_chan("Dev1/ai0")),
        (-200559, lambda new: timed_output(new()).di_channels.add_di_chan("Dev1/port0/line0")),
        (-200077, lambda new: timed_output(new(), 2e6).timing.samp_clk_rate),
        (-200462, lambda new: timed_output(new()).start()),
        (-200561, lambda new: write(timed_output(new()), [0, 10.1, 0, 0])),
        (-50103, lambda new: [write(timed_output(new()), [0] * 4) for _ in range(2)]),
        (-200479, lambda new: [task.start() for task in [write(timed_output(new()), [0] * 4)] * 2]),
        (-89120, lambda new: new().triggers.start_trigger.cfg_dig_edge_start_trig("/Dev1/PFI16")),
        (-200452, lambda new: timed_output(new()).timing.ai_conv_rate),
    ],
)
def test_the_emulator_is_strict(code, mistake):
    with rig(OUT, connect=False) as made, other_program(made) as new_task:
        with pytest.raises(nidaqmx.DaqError) as error:
            mistake(new_task)
        assert error.value.error_code == code
