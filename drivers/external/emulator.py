"""Stands in for the operator and the equipment: it plays the files that were exported."""

import cmath
import csv
import json
import math
import socket
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from hiltest.errors import InputError
from hiltest.record import read_record
from hiltest.signals import INPUTS
from hiltest.sim.ports import Emulator, Playback, Samples, Sinusoids, Wiring

from ..loopback import HOST, LoopbackServer, ignore, reset_on_close


class ExternalEmulator(Emulator):
    """Its outputs are named as the relay inputs, "S.VA" to "R.IC", in secondary V and A."""

    def __init__(self, name: str, wiring: Wiring, options: Mapping[str, Any], serial: str) -> None:
        super().__init__(name, wiring, options, serial)
        self.server = LoopbackServer(name, self._serve)
        self._loaded: Playback | None = None

    def start(self) -> str:
        return f"emulator://{HOST}:{self.server.start()}"

    def stop(self) -> None:
        self.server.stop()

    def live(self) -> bool:
        return self.wiring.playing(self.name)

    def _serve(self, client: socket.socket) -> None:
        with client.makefile("rb") as stream:
            line = stream.readline(1 << 16)
        fault = self.faults.next()
        if fault == "dropped":
            return reset_on_close(client)
        if fault == "timeout":
            return ignore(client)
        try:
            if fault in ("error", "overflow"):
                raise ValueError(f"the equipment shows an {fault}")
            reply = {"value": self._act(json.loads(line))}
        except (InputError, OSError, ValueError, LookupError) as error:
            reply = {"error": str(error)}
        if fault == "late-reply":
            ignore(client)
        return client.sendall(json.dumps(reply).encode() + b"\n")

    def _act(self, action: object) -> object:
        match action:
            case ["identify"]:
                return self.serial
            case ["idle"]:
                return not self.live()
            case ["off"]:
                self._loaded = None
                self.wiring.halt(self.name)
            case ["load", [*names]] if not self.live():
                self._loaded = None
                self._loaded = _read([Path(str(name)) for name in names])
            case ["start", bool(on_pulse)] if self._loaded and not self.live():
                self.wiring.play(self.name, self._loaded, on_pulse=on_pulse)
            case _:
                raise ValueError("not possible now")
        return True


def _read(files: list[Path]) -> Playback:
    """A conventional test set has no use for waves.csv."""
    ends = [_read_comtrade(file) for file in files if file.suffix == ".cfg"]
    ends += [_read_states(file) for file in files if file.name.endswith("-states.csv")]
    outputs = {name: output for end in ends for name, output in end.outputs.items()}
    return Playback(outputs, ends[0].duration_s, ends[0].trigger_s)


def _read_comtrade(file: Path) -> Playback:
    record = read_record(file)
    if not (rate_hz := record.rate_hz):
        raise ValueError(f"{file.name} is not evenly sampled")
    outputs = {f"{file.stem}.{each.name}": Samples(rate_hz, each.values) for each in record.analog}
    rise = int(np.flatnonzero(record.status_channel("TRIG").values)[0])
    return Playback(outputs, record.samples / rate_hz, rise / rate_hz)


def _read_states(file: Path) -> Playback:
    with file.open(newline="") as text:
        rows = [{key: float(value) for key, value in row.items()} for row in csv.DictReader(text)]
    stop_s = rows[-1]["start_s"] + rows[-1]["duration_s"]
    outputs = {}
    for name in INPUTS:
        phasors = [cmath.rect(row[f"{name}_rms"], math.radians(row[f"{name}_deg"])) for row in rows]
        states = [
            (row["start_s"], row["frequency_hz"], phasor)
            for row, phasor in zip(rows, phasors, strict=True)
        ]
        outputs[f"{file.name[0]}.{name}"] = Sinusoids((*states, (stop_s, states[-1][1], 0j)))
    triggers_s = [row["start_s"] for row in rows if row["trigger"]]
    return Playback(outputs, stop_s, triggers_s[0])
