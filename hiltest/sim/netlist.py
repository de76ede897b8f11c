"""A lab's own coupling circuit, from a SPICE netlist, by ngspice's AC analysis."""

import re
import shutil
import subprocess
import tempfile
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..text import decode, read_bytes
from .networks import FREQUENCY_HZ, PER_DECADE, Network

MAX_BYTES = 1_000_000
TIMEOUT_S = 60.0
HEADER = ".subckt path slow fast relay monitor"
# Any other dot card could read a file or run a command.
DOT_CARDS = (".subckt", ".ends", ".param", ".model", ".func")
# Code models and compiled devices can open files too.
ELEMENTS = "rlckefghvitbxdqjmsw"
# An analysis that was saved with the circuit does no harm, and is left out.
SKIPPED = (".end", ".title", ".ac", ".tran", ".op", ".print", ".plot", ".probe", ".backanno")


def load_network(path: str | Path) -> Network:
    """Raises `InputError` if the file is no such circuit, or ngspice is missing."""
    cards = _cards(Path(path))
    program = shutil.which("ngspice_con") or shutil.which("ngspice")
    if program is None:
        raise InputError(
            f"{path}: a circuit of your own needs ngspice, which is not on the PATH. Install it, "
            "or leave the option out to use the built-in circuit"
        )
    # The third copy is undriven, so that any source inside the circuit can be taken off.
    deck = ["coupling circuit", *cards, "Vdrive drive 0 DC 0 AC 1", "Vrest rest 0 DC 0"]
    for k, inputs in enumerate(("drive rest", "rest drive", "rest rest")):
        deck.append(f"Xcopy{k} {inputs} relay{k} monitor{k} path")
    outputs = " ".join(f"v({node}{k})" for node in ("relay", "monitor") for k in range(3))
    deck += [
        ".options rshunt=1e12",
        ".control",
        "set wr_singlescale",
        "set numdgt=12",
        f"ac dec {PER_DECADE} {FREQUENCY_HZ[0]:g} {FREQUENCY_HZ[-1] * 1.01:g}",
        f"wrdata response.txt {outputs}",
        "quit",
        ".endc",
        ".end",
    ]
    with tempfile.TemporaryDirectory() as folder:
        Path(folder, "deck.cir").write_text("\n".join(deck) + "\n", "utf-8")
        try:
            done = subprocess.run(
                [program, "-n", "-b", "deck.cir"],
                cwd=folder,
                stdin=subprocess.DEVNULL,
                capture_output=True,
                timeout=TIMEOUT_S,
                check=False,
            )
            table = np.loadtxt(Path(folder, "response.txt"), ndmin=2)
        except subprocess.TimeoutExpired:
            raise InputError(f"{path}: ngspice did not solve it in {TIMEOUT_S:g} s") from None
        except (FileNotFoundError, ValueError):
            said = " ".join(done.stderr.decode(errors="replace").split())[:300]
            raise InputError(f"{path}: ngspice cannot solve it: {said}") from None
        except OSError as error:
            raise InputError(f"{path}: cannot run {program}: {error.strerror}") from None
    if table.shape[1] != 13 or not np.isfinite(table).all():
        raise InputError(f"{path}: ngspice found no finite response at its relay and monitor nodes")
    columns = (table[:, 1::2] + 1j * table[:, 2::2]).T
    relay, monitor = np.array([np.interp(FREQUENCY_HZ, table[:, 0], x) for x in columns]).reshape(
        2, 3, -1
    )
    return Network(relay[:2] - relay[2], monitor[:2] - monitor[2])


def _cards(path: Path) -> list[str]:
    """The circuit's own cards, without comments and with continuations joined."""
    numbered: list[tuple[int, str]] = []
    for number, line in enumerate(decode(read_bytes(path, MAX_BYTES), path)[0].splitlines(), 1):
        line = " ".join(re.split(r";|\s\$|//", line)[0].replace("µ", "u").replace("μ", "u").split())
        if line.startswith("+") and numbered:
            numbered[-1] = (numbered[-1][0], f"{numbered[-1][1]} {line[1:]}")
        elif line and not line.startswith("*"):
            numbered.append((number, line))
    cards, depth, found = [], 0, False
    for number, card in numbered:
        words = card.lower().split()
        # Outside a subcircuit, a line is a title or the bench that its author tried it on.
        if words[0] in SKIPPED or not (depth or card.startswith(".")):
            continue
        if not (words[0] in DOT_CARDS or words[0][0] in ELEMENTS):
            raise InputError(
                f"{path}, line {number}: {words[0][:40]} is not allowed; the file may hold only "
                f"the circuit's own parts, and {', '.join(DOT_CARDS)}"
            )
        depth += (words[0] == ".subckt") - (words[0] == ".ends")
        if words[:2] == [".subckt", "path"]:
            nodes = re.split(r"\s(?:params:|\S+\s*=)", card.lower())[0].split()[2:]
            found = len(nodes) == 4
        cards.append(card)
    if not found or depth:
        raise InputError(f"{path}: it must define `{HEADER}`, closed by `.ends`")
    return cards
