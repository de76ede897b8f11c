"""The SEL link through pySerial. The report layouts here are written from manuals, not captured."""

import os
import select
import socket
import threading
import traceback
from datetime import datetime

import numpy as np
import pytest
from support.drivers_helpers import make_driver, rig, set_timeout

from hiltest.errors import HiltestWarning, InputError, InstrumentError
from hiltest_drivers.sel_ascii import reports, ymodem

SEL = "sel-ascii"
SECRET = "Not4Traces"
STATES = {"asserted": True, "deasserted": False}


@pytest.fixture
def guarded(monkeypatch):
    """A relay that wants a password, which the environment has."""
    monkeypatch.setenv("HILTEST_SEL_PASSWORD", SECRET)
    with rig(SEL, connect=False) as made:
        made.emulator.password = SECRET
        yield made


def sent(made):
    return [line[2:] for line in made.said() if line[0] == ">"]


def assert_reads_everything(driver, relay):
    assert driver.events() == relay.rows
    assert driver.summary() == relay.summaries[-1]
    assert driver.event_files() == list(relay.files)
    for name, content in relay.files.items():
        assert driver.download(name) == content
    driver.reset_targets()
    assert relay.latched == ()


def test_the_conversation(guarded):
    assert str(guarded.driver.connect()) == "hiltest reference-relay SIM0000002A"
    assert_reads_everything(guarded.driver, guarded.wiring.port)
    guarded.driver.close()
    assert SECRET not in "".join(guarded.trace)
    assert sent(guarded) == [
        *("ID", "ACC", "<password>", "SER", "CHI", "FILE DIR EVENTS", "ID"),
        *("FILE READ EVENTS HR_10001.CFG", "FILE READ EVENTS HR_10001.DAT"),
        *("TAR R", "ID", "QUI"),
    ]


@pytest.mark.parametrize(
    ("options", "habits"),
    [
        ({}, {"echo": False}),
        ({}, {"prompt": "in-frame"}),
        ({}, {"prompt": "unframed"}),
        ({"telnet": True}, {}),
        ({"date_order": "dmy", "asserted": ["CLOSED"], "events_folder": "COMTRADE"}, {}),
    ],
)
def test_relays_differ(options, habits):
    with rig(SEL, options, connect=False) as made:
        vars(made.emulator).update(habits)
        made.driver.connect()
        assert_reads_everything(made.driver, made.wiring.port)


def test_a_message_that_was_not_asked_for_is_passed_over(guarded):
    guarded.emulator.unsolicited = "Event: AG  Location: 12.3"
    guarded.driver.connect()
    assert_reads_everything(guarded.driver, guarded.wiring.port)


@pytest.mark.skipif(not hasattr(os, "openpty"), reason="needs a pseudo-terminal")
def test_over_a_serial_port(guarded):
    master, slave = os.openpty()
    link = socket.create_connection(("127.0.0.1", int(guarded.address.rpartition(":")[2])))
    link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)

    def cable():
        while True:
            if master in select.select([master, link], [], [])[0]:
                link.sendall(os.read(master, 4096))
            elif not os.write(master, link.recv(64)):
                return

    thread = threading.Thread(target=cable, daemon=True)
    thread.start()
    driver = make_driver(SEL, os.ttyname(slave))
    try:
        driver.connect()
        assert_reads_everything(driver, guarded.wiring.port)
        guarded.wiring.port.files["HR_2.DAT"] = bytes(120_000)
        with pytest.warns(HiltestWarning, match=r"HR_2\.DAT .* about 2 minutes at 9600 baud"):
            driver.download("HR_2.DAT")
    finally:
        driver.close()
        link.shutdown(socket.SHUT_RD)
        thread.join(10)
        link.close()
        os.close(master)
        os.close(slave)


def test_a_failed_login_is_never_tried_again(guarded):
    guarded.emulator.password = "other"
    driver = guarded.driver
    for call in (driver.connect, driver.connect, driver.events, driver.reset_targets):
        with pytest.raises(
            InstrumentError, match=r"not tried again.*HILTEST_SEL_PASSWORD"
        ) as error:
            call()
        assert SECRET not in "".join(traceback.format_exception(error.value) + guarded.trace)
    assert guarded.emulator.failed_logins == 1
    assert sent(guarded) == ["ID", "ACC", "<password>"]


def test_a_login_that_may_have_failed_is_not_tried_again_either(guarded):
    guarded.emulator.faults.inject("dropped", after=3)
    for _ in range(2):
        with pytest.raises(InstrumentError):
            guarded.driver.connect()
    assert sent(guarded).count("<password>") == 1


@pytest.mark.parametrize("password", ["", "two\rlines", "pässword"])
def test_no_usable_password_costs_no_attempt(guarded, monkeypatch, password):
    monkeypatch.setenv("HILTEST_SEL_PASSWORD", password)
    with pytest.raises(InstrumentError, match="in the environment variable HILTEST_SEL_PASSWORD"):
        guarded.driver.connect()
    monkeypatch.setenv("HILTEST_SEL_PASSWORD", SECRET)
    assert guarded.emulator.failed_logins == 0 and guarded.driver.connect()


def test_it_logs_in_again_after_the_relay_logged_it_out(guarded):
    driver, relay = guarded.driver, guarded.wiring.port
    driver.connect()
    guarded.emulator.level = 0
    assert driver.events() == relay.rows
    guarded.emulator.level = 0
    assert driver.download("HR_10001.CFG") == relay.files["HR_10001.CFG"]


def test_a_relay_with_no_events():
    with rig(SEL) as made:
        relay = made.wiring.port
        relay.rows, relay.summaries, relay.files = [], [], {}
        driver = made.driver
        assert (driver.events(), driver.summary(), driver.event_files()) == ([], None, [])
        with pytest.raises(
            InstrumentError, match=r"HR_1\.CFG with 'File specified does not exist'"
        ):
            driver.download("HR_1.CFG")
        assert driver.events() == []


def test_the_directory_may_take_ten_times_as_long_as_any_other_answer():
    with rig(SEL) as made:
        made.emulator.directory_s = 0.5
        set_timeout(made.driver, 0.3)
        assert made.driver.event_files() == list(made.wiring.port.files)
    with rig(SEL, {"directory_timeout_s": 0.05}) as made:
        made.emulator.directory_s = 0.3
        with pytest.raises(InstrumentError, match=r"within 0\.05 s to FILE DIR"):
            made.driver.event_files()


@pytest.mark.parametrize("options", [{}, {"quote_names": True}])
def test_a_station_name_may_hold_spaces(options):
    name = "201012,130042537,0T,O'HARE NO. 2,T400L,A&B CO,MHR,10035.DAT"
    with rig(SEL, options) as made:
        made.wiring.port.files[name] = b"waves"
        assert made.driver.event_files()[-1] == name
        assert made.driver.download(name) == b"waves"


def test_a_whole_file_is_kept_if_the_link_dies_after_it():
    with rig(SEL) as made:
        before = made.emulator.faults.exchanges
        content = made.driver.download("HR_10001.CFG")
        made.emulator.faults.inject("dropped", made.emulator.faults.exchanges - before - 1)
        assert made.driver.download("HR_10001.CFG") == content
        assert not made.emulator.faults.planned and made.driver.events()


@pytest.mark.parametrize("size", [0, 1, 1024, 1025, 300_000])
def test_a_file_of_any_size_arrives_exactly(size):
    content = np.random.default_rng(size).bytes(size)[:-1] + b"\x1a" * bool(size)
    with rig(SEL) as made:
        made.wiring.port.files["HR_2.DAT"] = content
        assert made.driver.download("HR_2.DAT") == content


@pytest.mark.parametrize("after", range(1, 7))
def test_a_damaged_block_is_asked_for_again(after):
    with rig(SEL) as made:
        made.emulator.faults.inject("error", after)
        assert made.driver.download("HR_10001.DAT") == made.wiring.port.files["HR_10001.DAT"]
        assert not made.emulator.faults.planned


def test_the_block_has_the_standard_crc():
    # CRC-16/XMODEM of "123456789" is 0x31C3, and leading zeros do not change it.
    framed = ymodem.block(257, b"123456789".rjust(128, b"\0"))
    assert framed[:3] + framed[-2:] == b"\x01\x01\xfe\x31\xc3"


@pytest.mark.parametrize("name", ["A.CFG\rHIS C", "../SET_1.TXT", "A B", ""])
def test_a_file_name_cannot_carry_a_command(name):
    with rig(SEL) as made:
        with pytest.raises(InstrumentError, match="not the name of an event file"):
            made.driver.download(name)
        assert not made.trace


@pytest.mark.parametrize("address", ["", "spy://COM1", "socket://127.0.0.1", "loop://"])
def test_bad_addresses(address):
    with pytest.raises(InputError, match="give a serial port or socket"):
        make_driver(SEL, address)


def test_a_missing_serial_port_is_named(tmp_path):
    with pytest.raises(InstrumentError, match=r"^unit: cannot talk to .*absent"):
        make_driver(SEL, str(tmp_path / "absent")).connect()


def test_the_emulator_is_strict(guarded):
    answer = guarded.emulator.answer
    assert answer(["SER"]) == answer(["TAR", "R"]) == ["Invalid Access Level"]
    assert guarded.emulator.file(["FIL", "READ", "EVENTS", "HR_10001.CFG"]) is None
    guarded.emulator.level = 1
    assert answer(["MET"]) == ["Invalid Command"]
    assert answer(["FIL", "DIR", "OTHER"]) == ["File specified does not exist"]
    guarded.emulator.failed_logins = 3
    with pytest.raises(InstrumentError, match="Temporarily Denied"):
        guarded.driver.connect()


def compressed(*lines):
    return "\r".join(line + reports.checksum(line) for line in lines)


def test_the_history_is_read_by_label_and_checksum():
    assert reports.checksum('"No Data Available",') == '"0668"'
    labels = '"REC_NUM","MONTH","DAY","YEAR","HOUR","MIN","SEC","MSEC","EVENT","SHOT","CURR",'
    assert reports.checksum(labels + '"TARGETS",') == '"1539"'  # As the SEL-551's manual prints it.
    reply = compressed(labels + '"LOCATION",', '1,2,28,26,23,59,59,999,"BC T",0,900,$$$$$$,')
    summary = reports.read_summary(reply)
    assert summary.time == datetime(2026, 2, 28, 23, 59, 59, 999_000)
    assert (summary.fault_type, summary.location, summary.targets) == ("BC T", None, ())
    with pytest.raises(ValueError, match="wrong checksum"):
        reports.read_summary(reply.replace("900", "901"))
    with pytest.raises(ValueError, match="no SEC column"):
        reports.read_summary(compressed('"REC_NUM",', "1,"))


def test_the_sequence_of_events_is_whole_or_an_error():
    lines = [
        "#    DATE        TIME           ELEMENT        STATE",
        "3    2026/01/02  03:04:05.0061  Relay newly powered up",
        "2    2026/01/02  03:04:06.5     BREAKER 1      ASSERTED",
        "1    01/03/26    00:00:00.000   TRIP           Deasserted",
    ]
    events = reports.read_events("\r\n".join(lines), "mdy", STATES)
    assert [(event.time, event.element, event.asserted) for event in events] == [
        (datetime(2026, 1, 2, 3, 4, 6, 500_000), "BREAKER 1", True),
        (datetime(2026, 1, 3), "TRIP", False),
    ]
    with pytest.raises(ValueError, match="rows are missing"):
        reports.read_events("\r\n".join(lines[:2] + lines[3:]), "mdy", STATES)
    with pytest.raises(ValueError, match="no rows"):
        reports.read_events(lines[0], "mdy", STATES)


def test_files_are_ordered_by_event_number_and_a_device_name_is_never_a_simulators():
    listing = "HISTORY.TXT R\r\nHR_10000.CFG R 01/02/2026\r\n  C4_9999.TXT\r\nTime: 12:00:00.123"
    assert reports.read_directory(listing) == ["C4_9999.TXT", "HR_10000.CFG"]
    identity = reports.read_identity('"FID=SEL-421-4-R320-V0-Z1-D1","0"\r"DEVID=SIMCOE","0"')
    assert str(identity) == "SEL 421-4 named SIMCOE" and not identity.simulated


def test_settings_come_from_their_file_or_else_from_the_newest_header():
    with rig(SEL) as made:
        relay = made.wiring.port
        relay.settings = lambda: 'TWLPT,"406.35"\r\n'
        assert made.driver.settings() == relay.settings()
        made.emulator.lists_settings = False
        assert made.driver.settings() == ""
        relay.files["HR_10001.HDR"] = b'TWLPT,"400"'
        with pytest.warns(HiltestWarning, match="newest event, HR_10001.HDR"):
            assert made.driver.settings() == 'TWLPT,"400"'


def test_it_fetches_only_the_rows_asked_for_and_shows_progress():
    with rig(SEL) as made:
        assert made.driver.recent_events(1) == made.wiring.port.rows[-1:]
        assert "SER 1" in sent(made)
        shares = []
        made.driver.download_with_progress("HR_10001.DAT", shares.append)
        assert shares == pytest.approx([1024 / 2304, 2048 / 2304, 1])
