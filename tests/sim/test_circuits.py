"""The simulated circuits against ngspice, and the netlists that users bring."""

import numpy as np
import pytest
from support.network_spice import needs_ngspice

from hiltest.errors import InputError
from hiltest.sim import networks
from hiltest.sim.analog import Drive, Tap, through_circuits
from hiltest.sim.layouts import layout
from hiltest.sim.netlist import HEADER, load_network
from hiltest.sim.networks import FREQUENCY_HZ

CURRENT = """G1 0 a slow 0 1 | R1 a 0 2.2 | C1 a 0 330n | L1 a b 680u | R2 b c 10m | R3 a c 150
G2 0 c fast 0 1 | R4 c 0 330 | C2 c 0 1.5n | L2 c d 4u | R5 d e 30m | V1 e 0 0
H1 relay 0 V1 1 | E1 monitor 0 relay 0 1"""
VOLTAGE = """R1 slow a 680 | R2 fast b 33 | C1 b a 0.47u | L1 a relay 2u | R3 relay 0 200k
C2 relay 0 3.3n | E1 monitor 0 relay 0 1"""


def netlist(tmp_path, cards, before="", encoding="utf-8"):
    file = tmp_path / "my circuit.cir"
    file.write_text(f"{before}\n{HEADER}\n{cards.replace('|', chr(10))}\n.ends\n.end\n", encoding)
    return file


@needs_ngspice
@pytest.mark.parametrize(
    ("cards", "build", "parts"),
    [
        (CURRENT, networks.current_network, networks.CURRENT_PARTS),
        (VOLTAGE, networks.voltage_network, networks.VOLTAGE_PARTS),
    ],
    ids=["current", "voltage"],
)
def test_the_built_in_networks_and_their_stated_parts_agree_with_ngspice(
    tmp_path, cards, build, parts
):
    solved = load_network(netlist(tmp_path, cards)).relay
    assert abs(build(lambda nominal: nominal).relay - solved).max() < 1e-3
    low = FREQUENCY_HZ < 10e3
    stated = np.array(parts.arms(FREQUENCY_HZ[low], cards is CURRENT))
    assert abs(stated - solved[:, low]).max() < 0.02


@needs_ngspice
def test_a_netlist_as_people_save_it_and_its_probes_data_sheet(tmp_path):
    cards = "R1 slow relay 1k ; arm|C1 fast relay|+ {c}|V9 x 0 AC 5|R9 x relay 1G|E1 a 0 relay 0 1"
    cards += "|C2 a b 1µ|R2 b 0 15.9k|E2 c 0 b 0 1|R3 c monitor 1k|C3 monitor 0 159p"
    before = "Relay coupling, 2 kΩ\n.param c=318n\nVtest slow 0 AC 1\n.tran 1u 1m"
    found = networks.data_sheet(load_network(netlist(tmp_path, cards, before, "utf-16")))
    assert list(found.values()) == pytest.approx([1e6, 0.159, 10], rel=0.01)


@pytest.mark.parametrize(
    ("cards", "cause"),
    [
        (".include other.cir", r"line 3: \.include is not allowed"),
        ("R1 slow relay 1|.control|echo hello|.endc", r"line 4: \.control is not allowed"),
        ("A1 slow relay model", "a1 is not allowed"),
        (".subckt inner a b", "closed by"),
        pytest.param("X1 slow relay missing", "ngspice cannot solve it", marks=needs_ngspice),
    ],
)
def test_only_a_circuits_own_cards_are_run(tmp_path, cards, cause):
    with pytest.raises(InputError, match=cause):
        load_network(netlist(tmp_path, cards))


def test_without_ngspice_the_message_says_so(tmp_path, monkeypatch, cli):
    monkeypatch.setenv("PATH", str(tmp_path))
    file = netlist(tmp_path, VOLTAGE)
    status, _, err = cli("sim", "serve", "--dir", "served", "--voltage-circuit", file)
    assert status == 2 and "needs ngspice" in err


@pytest.mark.parametrize("corner_hz", [0.1, 10, 5e3])
def test_a_pulse_through_a_high_pass_decays_as_theory_says(corner_hz):
    t = np.arange(60_000) / 1e7
    pulse = np.exp(-(((t - 1e-3) / 1e-4) ** 2))
    response = np.tile(1 / (1 - 1j * corner_hz / FREQUENCY_HZ), (2, 1))
    tap = Tap(next(layout("sim").wires()), "S.VA", response)
    got = np.zeros((1, 30_000))
    for trace in through_circuits({}, {"S.VA": Drive(2e-3, 1e7, pulse)}, [tap], 0.03):
        trace.add_to(got, 0.0, 1e6)
    x, rate = np.interp(np.arange(30_000) / 1e6, t + 2e-3, pulse), 2e-6 * np.pi * corner_hz
    held = np.convolve(x[:5000], rate * np.exp(-rate * np.arange(30_000)))[:30_000] - rate * x / 2
    assert abs(got[0] - (x - held)).max() < 1e-3
