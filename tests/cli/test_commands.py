import json
import socket
import subprocess
import sys

import pytest
from support.bench_helpers import small_table

from hiltest.bench.setup import Setup
from hiltest.files import save_toml
from hiltest.sim.bench import SimulatedBench


def test_demo(cli, tmp_path):
    status, out, _ = cli("demo")
    internal, external = out.split("External fault")
    assert status == 0 and "SIMULATED" in out
    assert internal.count(" yes ") == external.count(" no ") == 2
    assert (tmp_path / "hiltest-results" / "demo-internal.png").read_bytes()[:4] == b"\x89PNG"


def test_init_keeps_what_the_user_has_edited(cli, tmp_path):
    assert cli("init", "lab")[0] == 0
    case = tmp_path / "lab" / "cases" / "ag-fault.toml"
    status, out, _ = cli("shot", case, "--bench", "model", "--json")
    assert status == 0 and json.loads(out)["relays"]["R"]["tripped"]
    case.write_text("mine")
    assert json.loads(cli("init", "lab", "--json")[1])["written"] == []
    assert case.read_text() == "mine"


@pytest.mark.parametrize(
    ("old", "new", "words", "named"),
    [
        ("length_km", "lenght_km", (), "lenght_km"),
        ("location_pu = 0.3", "location_pu = 1.7", (), "location_pu"),
        ("ct_ratio = 600", "ct_ratio = 6", (), "S.IA needs"),
        ("", "", ("--bench", "simm"), "simm"),
        ("", "", ("--results", "cases/ag-fault.toml"), "ag-fault.toml"),
        ("", "", ("--relay-settings", "absent.toml"), "absent.toml"),
        ("", "", ("--picture", "shot.doc"), "shot.doc"),
    ],
)
def test_bad_input_gets_one_line_and_status_2(cli, tmp_path, old, new, words, named):
    cli("init", ".")
    (tmp_path / "x.toml").write_text(
        (tmp_path / "cases" / "ag-fault.toml").read_text("utf-8").replace(old, new), "utf-8"
    )
    status, out, err = cli("shot", "x.toml", *words)
    assert (status, out) == (2, "")
    assert named in err and err.count("\n") == 1


def test_a_missing_case_in_json(cli):
    status, out, err = cli("shot", "absent.toml", "--json")
    assert status == json.loads(out)["exit_status"] == 2 and "absent.toml" in err


@pytest.mark.parametrize(
    ("command", "shout"), [("check", "NOT CONFIRMED OFF"), ("safe", "BY HAND")]
)
def test_an_absent_instrument_is_named_with_status_3(cli, tmp_path, command, shout):
    with SimulatedBench(Setup.model_validate(small_table())) as simulated, socket.socket() as shut:
        shut.bind(("127.0.0.1", 0))
        table = simulated.setup.model_dump()
        table["instrument"]["awg1"]["address"] = (
            f"TCPIP::127.0.0.1::{shut.getsockname()[1]}::SOCKET"
        )
        save_toml(tmp_path / "bench.toml", Setup.model_validate(table))
        status, _, err = cli(command, "--bench", "bench.toml")
    assert status == 3 and "awg1" in err and shout in err and len(err.strip().splitlines()) == 1


def test_check_energises_nothing_and_trace_logs_each_exchange(cli, tmp_path):
    with SimulatedBench(Setup.model_validate(small_table())) as simulated:
        live = []
        for emulator in simulated.emulators.values():
            emulator.faults.on_exchange = lambda: live.extend(simulated.live())
        save_toml(tmp_path / "bench.toml", simulated.setup)
        status, out, err = cli("check", "--bench", "bench.toml", "--trace", "--json")
    assert status == 0 and not live and json.loads(out)["ok"]
    assert "*IDN?" in err and {line.split()[0] for line in err.splitlines()} >= {"ao", "awg1"}


def test_filter(cli):
    parts = ("--inductance-uh", 160, "--capacitance-uf", 640, "--resistance-ohm", 0.5)
    status, out, _ = cli("filter", *parts, "--limit", 1, "--json")
    assert status == 1 and json.loads(out)["crossover_hz"] == pytest.approx(497.4, abs=0.1)
    assert cli("filter", *parts, "--limit", 3)[0] == 0
    assert cli("filter", *parts[:4])[0] == 2


def test_help_imports_nothing_heavy():
    code = (
        "import sys; from hiltest.cli import main; main(['--help']);"
        "print({'numpy', 'pydantic', 'PySide6', 'matplotlib'} & set(sys.modules))"
    )
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=True)
    assert done.stdout.splitlines()[-1] == "set()"
