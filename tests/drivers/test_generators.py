"""The Keysight and Tektronix drivers, and the SCPI link and emulator that they share."""

import socket
import threading
from contextlib import contextmanager

import numpy as np
import pytest
from support.drivers_helpers import make_driver, pulse, rig, set_timeout

from hiltest.console import STANDARD_ERROR
from hiltest.errors import HiltestWarning, InputError, InstrumentError
from hiltest_drivers.loopback import LoopbackServer

KEYSIGHT, TEKTRONIX = "keysight-33500", "tektronix-afg31000"
both = pytest.mark.parametrize("kind", [KEYSIGHT, TEKTRONIX])


@contextmanager
def console(made):
    """Type at the emulator: each message gives back the first entry of the error queue."""
    address = "127.0.0.1", int(made.address.split("::")[2])
    with socket.create_connection(address, 10) as link, link.makefile("rb") as replies:
        link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

        def error_of(message):
            link.sendall(message + b"\nSYST:ERR?\n")
            return int(replies.readline().split(b",")[0])

        yield error_of


def test_the_keysight_conversation():
    fine = '> SYST:ERR? < +0,"No error"'
    with rig(KEYSIGHT, connect=False, locked=True, channels=("2",)) as made:
        made.driver.connect()
        assert made.said() == [
            "> *IDN? < Keysight Technologies,33522B,SIM0000002A,emulator",
            "> OUTP1 0;:OUTP2 0;*RST;*CLS",
            fine,
            "> SOUR1:DATA:VOL:CLE",
            fine,
            "> SOUR1:DATA:VOL:FREE? < +1048320",
            "> SOUR2:DATA:VOL:CLE",
            fine,
            "> SOUR2:DATA:VOL:FREE? < +1048320",
            "> ROSC:SOUR:CURR? < INT",
            "> ROSC:SOUR EXT",
            fine,
            "> ROSC:SOUR:CURR? < EXT",
        ]
        made.driver.load({"2": pulse()}, 5e6, 1.5e-3)
        made.driver.arm()
        made.driver.verify()
        made.driver.off()
        assert made.said() == [
            "> *CLS;:OUTP1 0;:OUTP2 0",
            fine,
            "> ROSC:SOUR:CURR? < EXT",
            "> SOUR2:BURS:STAT 0;:OUTP2:LOAD 50;:SOUR2:VOLT 0.002;:SOUR2:VOLT:OFFS 0;"
            ":SOUR2:DATA:VOL:CLE;:FORM:BORD SWAP",
            fine,
            "> SOUR2:DATA:ARB:DAC HILTEST,#3128<data>",
            fine,
            "> SOUR2:FUNC:ARB HILTEST;:SOUR2:FUNC ARB;:SOUR2:FUNC:ARB:FILT OFF;"
            ":SOUR2:FUNC:ARB:SRAT 5000000;:SOUR2:VOLT 1.499;"
            ":TRIG2:SOUR EXT;:TRIG2:SLOP POS;:TRIG2:DEL 0.001500000;"
            ":SOUR2:BURS:MODE TRIG;:SOUR2:BURS:NCYC 1;:SOUR2:BURS:STAT 1",
            fine,
            "> SOUR2:FUNC?;:SOUR2:BURS:STAT?;:SOUR2:BURS:NCYC?;:TRIG2:SOUR?;:TRIG2:DEL?;"
            ":SOUR2:FUNC:ARB:SRAT?;:SOUR2:VOLT? < ARB;1;+1.000000000000000E+00;EXT;"
            "+1.500000000000000E-03;+5.000000000000000E+06;+1.499000000000000E+00",
            "> OUTP2 1",
            fine,
            "> ROSC:SOUR:CURR? < EXT",
            fine,
            "> OUTP1 0;:OUTP2 0",
            "> OUTP1?;:OUTP2? < 0;0",
        ]


def test_the_tektronix_conversation():
    fine = '> SYST:ERR? < 0,"No error"'
    with rig(TEKTRONIX, locked=True) as made:
        made.driver.load({"2": pulse()}, 5e6, 1.5e-3)
        assert made.said() == [
            "> *CLS;:OUTP1 0;:OUTP2 0",
            fine,
            "> SOUR:ROSC:SOUR? < EXT",
            "> SOUR2:BURS:STAT 0;:DATA:DEFINE EMEM2,64",
            fine,
            "> DATA:DATA EMEM2,#3128<data>",
            fine,
            "> SOUR2:FUNC EMEM2;:SOUR2:FREQ 78125.000000;:OUTP2:IMP 50;:SOUR2:VOLT:OFFS 0;"
            ":SOUR2:VOLT 10;:TRIG:SEQ:SOUR EXT;:TRIG:SEQ:SLOP POS;:SOUR2:BURS:MODE TRIG;"
            ":SOUR2:BURS:NCYC 1;:SOUR2:BURS:TDEL 0;:SOUR2:BURS:IDLE START;:SOUR2:BURS:STAT 1",
            fine,
            "> *TRG",
            fine,
            "> SOUR2:BURS:TDEL 0.0015000000",
            fine,
        ]


@pytest.mark.parametrize(
    ("kind", "options", "peak_v", "step_v"),
    [
        (KEYSIGHT, {}, 5, 5 / 32767),
        (KEYSIGHT, {"load_ohm": "high", "trigger_edge": "falling"}, 10, 10 / 32767),
        (KEYSIGHT, {"load_ohm": 75, "filter": "normal"}, 6, 6 / 32767),
        (KEYSIGHT, {"peak_v": 1}, 1, 1 / 32767),
        (TEKTRONIX, {}, 5 * 5375 / 8191, 2 * 5 / 8191),
        (TEKTRONIX, {"line_feeds": True, "load_ohm": 2500}, 9.8, 9.8 / 8191),
    ],
)
def test_it_plays_what_it_was_given(kind, options, peak_v, step_v):
    noise = np.random.default_rng(1).uniform(-1, 1, 20_011)
    noise[[0, 1, 2, -1]] = 0, 1, -1, 0
    volts = {"1": noise * peak_v, "2": np.abs(noise) * peak_v / 3}
    with rig(kind, options, locked=True) as made:
        assert made.driver.limits().peak_v == pytest.approx(peak_v)
        made.driver.load(volts, 5e6, 1e-3)
        assert made.emulator.triggered() is None
        made.driver.arm()
        played = made.emulator.triggered()
    assert played.locked and played.outputs.keys() == volts.keys()
    for channel, out in played.outputs.items():
        # The Keysight keeps four digits of an amplitude, which follows the data.
        gain = out.volts[: len(noise)] @ volts[channel] / (volts[channel] @ volts[channel])
        assert gain == pytest.approx(1, abs=1e-3 if kind == KEYSIGHT else 1e-5)
        assert np.abs(out.volts[: len(noise)] - gain * volts[channel]).max() <= 0.6 * step_v
        assert not out.volts[len(noise) :].any()
        assert out.delay_s == 1e-3
        assert len(noise) / out.rate_hz == pytest.approx(len(noise) / 5e6, abs=1e-10)


@pytest.mark.parametrize("options", [{}, {"peak_v": 1}, {"amplitude_spans": "converter"}])
@pytest.mark.filterwarnings("ignore:unit. amplitude_spans is ignored")
def test_the_keysight_plays_each_size_after_any_other(options):
    with rig(KEYSIGHT, options) as made:
        for peak_v in (0.999, 0.45, 0.0, 0.004, 0.0001, -0.7):
            made.driver.load({"1": np.maximum(pulse(), 0) * peak_v, "2": pulse(0.1)}, 5e6, 0)
            made.driver.arm()
            out = made.emulator.triggered().outputs.get("1")
            assert made.emulator.state[1]["output"]
            assert (out.volts[20] if out else 0) == pytest.approx(peak_v, rel=1e-3, abs=2e-4)


def test_an_amplitude_option_that_the_guide_contradicts_is_named():
    with pytest.warns(HiltestWarning, match="amplitude_spans is ignored"):
        make_driver(KEYSIGHT, "x", {"amplitude_spans": "converter"})


def test_the_faster_tektronix_models_give_half_the_voltage():
    with rig(TEKTRONIX, {"line_feeds": True}, connect=False) as made:
        made.emulator.model = "AFG31252"
        made.driver.connect()
        assert made.driver.limits().peak_v == 2.5
        made.driver.load({"1": pulse(2.5)}, 5e6, 0)
        made.driver.arm()
        assert made.emulator.triggered().outputs["1"].volts.max() == pytest.approx(2.5)
        with pytest.raises(InstrumentError, match=r"an AFG31252 gives 2\.5 V at most"):
            made.new_driver(options={"peak_v": 3}).connect()


@both
def test_a_master_starts_itself_and_gives_the_edge_before_its_delay(kind):
    with rig(kind, master=True) as made:
        made.driver.load({"1": np.zeros(64), "2": pulse()}, 5e6, 1e-4)
        made.driver.arm()
        assert not made.wiring.played
        made.driver.trigger()
        made.driver.verify()
        out = made.emulator.triggered().outputs["2"]
        assert len(made.wiring.played) == 1 and out.delay_s == 0
        assert np.argmax(out.volts) / out.rate_hz == pytest.approx(1e-4 + 16 / 5e6, abs=1e-9)


def test_an_upload_is_written_in_pieces_and_may_be_taken_in_slowly(monkeypatch):
    with rig(KEYSIGHT) as made:
        link, sizes = made.driver._link, []
        write = link._resource.write_raw
        monkeypatch.setattr(link._resource, "write_raw", lambda x: sizes.append(len(x)) or write(x))
        link._socket = None  # As with a vendor's VISA.
        # 50 kB/s against the usual 2 s, both ten times quicker.
        made.emulator.intake_bytes_per_s = 500e3
        set_timeout(made.driver, 0.2)
        link.upload("DATA:ARB:DAC A,", bytes(230_000))
        assert max(sizes) < 46_699


def test_a_visa_library_is_named_before_it_is_loaded(capsys, tmp_path):
    library = str(tmp_path / "visa.so")
    with rig(KEYSIGHT, {"visa_library": library}, connect=False) as made:
        with pytest.raises(InstrumentError, match="cannot talk"):
            made.driver.connect()
        STANDARD_ERROR.drain(10)
        assert f"loading code from {library}, the VISA library of unit" in capsys.readouterr().err


@both
@pytest.mark.parametrize("delay_s", [0, 0.0012346, 0.1234566, 2.9876542])
def test_a_delay_of_many_digits_is_kept(kind, delay_s):
    with rig(kind) as made:
        wave = np.zeros(min(made.driver.limits().max_points, 130_000))
        wave[-2] = 1
        made.driver.load({"1": wave}, 5e6, delay_s)
        made.driver.arm()
        out = made.emulator.triggered().outputs["1"]
    at_s = out.delay_s + np.argmax(out.volts) / out.rate_hz
    assert at_s == pytest.approx(delay_s + (len(wave) - 2) / 5e6, abs=1e-9)


def test_a_delay_that_the_tektronix_would_round_is_refused():
    with rig(TEKTRONIX) as made, pytest.raises(InstrumentError, match="only 5 digits"):
        made.driver.load({"1": pulse()}, 5e6, 1.00000005)


@both
def test_a_generator_that_restarted_after_loading_is_not_switched_on(kind):
    with rig(kind) as made:
        made.driver.load({"1": pulse()}, 5e6, 0)
        made.emulator.reset()
        with pytest.raises(InstrumentError, match=r"SOUR1:FUNC\? with SIN"):
            made.driver.arm()
        assert not made.emulator.live()


@both
def test_off_includes_an_unwired_output_and_ignores_old_errors(kind):
    with rig(kind, channels=("1",)) as made, console(made) as error_of:
        assert error_of(b"OUTP2 ON") == 0
        made.emulator.errors.append('-113,"Undefined header"')
        assert not made.driver.is_off()
        made.driver.off()
        assert not made.emulator.live()


@pytest.mark.parametrize(("kind", "model"), [(KEYSIGHT, "33511B"), (TEKTRONIX, "AFG31051")])
def test_a_one_channel_model_refuses_channel_2_yet_switches_off(kind, model):
    with rig(kind, connect=False) as made:
        made.emulator.model, made.emulator.channel_count = model, 1
        with pytest.raises(InstrumentError, match=f"a {model} has no channel 2"):
            made.driver.connect()
        made.emulator.state[1]["output"] = True
        made.driver.off()
        assert made.driver.is_off() and not made.emulator.errors


@both
def test_another_instrument_at_the_address_gets_no_command(kind):
    with rig(kind, connect=False) as made:
        made.emulator.model = "34461A"
        for call in (made.driver.connect, made.driver.off):
            with pytest.raises(InstrumentError, match=r"34461A .*, not an? "):
                call()
        assert all(line.startswith("> *IDN?") for line in made.trace)


def test_a_missing_or_lost_reference_is_an_error():
    with rig(KEYSIGHT, locked=True) as made:
        made.emulator.reference_present = False
        with pytest.raises(InstrumentError, match="lost its external 10 MHz"):
            made.driver.verify()
        set_timeout(made.driver, 0.5)
        with pytest.raises(InstrumentError, match=r"finds no external 10 MHz|no answer"):
            made.driver.load({"1": pulse()}, 5e6, 0)


@both
def test_an_error_during_the_shot_is_reported_once(kind):
    with rig(kind) as made:
        made.emulator.faults.inject("overflow")
        with pytest.raises(InstrumentError, match=r"-363.* and 19 more during the shot"):
            made.driver.verify()
        made.driver.verify()


def test_an_upload_that_nobody_reads_ends():
    with rig(KEYSIGHT) as made:
        release = threading.Event()
        server = LoopbackServer("deaf", lambda client: release.wait())
        link = make_driver(KEYSIGHT, f"TCPIP::127.0.0.1::{server.start()}::SOCKET")._link
        object.__setattr__(link._connection, "timeout_s", 0.002)
        try:
            with pytest.raises(InstrumentError, match=r"no answer|cannot talk"):
                link.upload("DATA X,", bytes(30_000_000))
        finally:
            release.set()
            server.stop()
        assert made.driver.is_off()  # Closing one resource leaves the others open.


@pytest.mark.parametrize("address", ["nonsense", "TCPIP::127.0.0.1::x::SOCKET"])
def test_a_bad_address_gets_one_line(address):
    with pytest.raises(InstrumentError, match=f"^unit: cannot talk to {address}: [^\n]+$"):
        make_driver(KEYSIGHT, address).connect()


def test_bad_options():
    with pytest.raises(InputError, match="address: give a VISA resource"):
        make_driver(KEYSIGHT)
    with pytest.raises(InputError, match="peak_v: at most 5 V"):
        make_driver(KEYSIGHT, "x", {"peak_v": 6})
    with pytest.raises(InputError, match="memories"):
        make_driver(TEKTRONIX, "x", {"memories": ["EMEM;:OUTP1 1", "EMEM2"]})


def block(data):
    return b"#%d%d%s" % (len(str(len(data))), len(data), data)


HALF_SCALE = b"DATA:ARB:DAC A," + block(b"\x7f\xff" + bytes(14))


@pytest.mark.parametrize(
    ("kind", "message", "code"),
    [
        (KEYSIGHT, b"source2:function:arbitrary:srate 1e6;filter normal", 0),
        (KEYSIGHT, b"SOURC1:VOLT 1", -113),
        (KEYSIGHT, b"SOUR1:VOLT 1;OUTP1 1", -113),
        (KEYSIGHT, b"APPL:SIN", -113),
        (KEYSIGHT, b"OUTP3 1", -114),
        (KEYSIGHT, b"OUTP1", -109),
        (KEYSIGHT, b"OUTP1 2", -224),
        (KEYSIGHT, b"VOLT 10.1", -222),
        (KEYSIGHT, b"VOLT 10;:VOLT:OFFS 0.1", -222),
        (KEYSIGHT, HALF_SCALE + b"\nFUNC:ARB A;:FUNC ARB;:VOLT 5", 0),
        (KEYSIGHT, HALF_SCALE + b"\nFUNC:ARB A;:FUNC ARB;:VOLT 5.01", -222),
        (KEYSIGHT, b"VOLT nan", -104),
        (KEYSIGHT, b"TRIG1:DEL -1", -222),
        (KEYSIGHT, b"FUNC:ARB:SRAT 1e8;FILT OFF", -221),
        (KEYSIGHT, b"FUNC:ARB ABSENT", -224),
        (KEYSIGHT, b"DATA:ARB:DAC A," + block(b"\n;" * 8), 0),
        (KEYSIGHT, b"DATA:ARB:DAC A," + block(bytes(14)), -222),
        (KEYSIGHT, b"DATA:ARB:DAC A," + block(bytes(17)), -161),
        (KEYSIGHT, b"DATA:ARB:DAC A," + block(b"\x80\x00" * 8), -222),
        (KEYSIGHT, b"DATA:ARB:DAC A," + block(bytes(2**21)), -223),
        (KEYSIGHT, b"DATA:ARB:DAC THIRTEENCHARS," + block(bytes(16)), -224),
        (KEYSIGHT, b"\n".join([b"DATA:ARB:DAC A," + block(bytes(16))] * 2), 786),
        (TEKTRONIX, b"DATA:DATA EMEM2," + block(b"\x3f\xfe" * 2), 0),
        (TEKTRONIX, b"DATA:DATA EMEM2," + block(b"\x3f\xff" * 2), -222),
        (TEKTRONIX, b"DATA:DATA EMEM2," + block(b"\x0a\x00" * 2), -102),
        (TEKTRONIX, b"DATA:DEFINE EMEM,131073", -222),
        (TEKTRONIX, b"SOUR1:BURS:TDEL 86", -222),
        (TEKTRONIX, b"OUTP1:LOAD 50", -113),
    ],
    ids=lambda value: value[:30].decode("latin-1") if isinstance(value, bytes) else None,
)
def test_the_emulators_are_strict(kind, message, code):
    with rig(kind, connect=False) as made, console(made) as error_of:
        assert error_of(message) == code
        assert not made.emulator.live()


@pytest.mark.parametrize(
    "change", [b"BURS:STAT 0", b"BURS:MODE GAT", b"TRIG1:SOUR BUS", b"TRIG1:SLOP NEG", b"FUNC SIN"]
)
def test_only_a_fully_armed_generator_plays_on_the_edge(change):
    with rig(KEYSIGHT) as made, console(made) as error_of:
        made.driver.load({"1": pulse()}, 5e6, 0)
        made.driver.arm()
        assert error_of(change) == 0
        assert made.emulator.triggered() is None and made.emulator.live()
