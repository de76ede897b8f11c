"""A simulated bench for other processes to use, which writes down what reached the relays."""

import io
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from ..bench.calibration.deskew import conductors
from ..bench.calibration.file import Calibration, calibration_path, wiring_of
from ..bench.setup import Setup
from ..errors import InputError, warn
from ..files import load_toml, save_toml, write_atomically
from ..signals import ENDS, INPUTS
from .analog import LEAD_S
from .bench import SimulatedBench, calibrated_in_the_lab
from .hidden import Hidden
from .installation import Installation
from .layouts import layout
from .networks import Network
from .world import Truth

TERMINALS_HZ = 10e6
# The generators start 1 ms before inception, or the edge comes 1 to 2 ms before it.
SPAN_S = (-1e-3, 11e-3)


@contextmanager
def serving(
    folder: Path,
    kind: str,
    seed: int,
    installation: Installation,
    stopwatch_us: float | None = None,
    *,
    stations: bool = False,
    circuits: Mapping[str, Network] | None = None,
    probes_together: bool = False,
) -> Iterator[list[Path]]:
    """Run the emulators in real time. Yields the bench files, which exist once all is ready."""
    if stations and kind != "sim":
        raise InputError("--stations needs --kind sim, whose source starts exactly on a pulse")
    names = {f"bench-{end}.toml": end for end in ENDS} if stations else {"bench.toml": None}
    files = [folder / name for name in names]
    for file in files:
        _remove_stale(file)
    setups = [layout(kind, station) for station in names.values()]
    ideal = [layout(kind, station, first_order=True) for station in names.values()]
    if kind == "sim-field":
        save_toml(calibration_path(files[0]), calibrated_in_the_lab(seed, circuits))
    elif (
        not circuits
        and kind != "sim-scope"
        and any(map(partial(_calibrated_on, seed), files, ideal))
    ):
        warn(
            f"{folder} holds a calibration made on ideal first-order filters, so those are "
            "served. Delete it to get the built-in circuits"
        )
        setups = ideal
    with SimulatedBench(
        setups,
        seed,
        installation=installation,
        stopwatch_us=stopwatch_us,
        pace=1.0,
        circuits=circuits,
    ) as bench:
        for setup in setups if probes_together else ():
            for fed, watched in conductors(setup).items():
                bench.world.probes_on |= {wire.label: fed.label for wire in watched}
        numbers = (int(f.stem) for f in folder.glob("terminals/*.npz") if f.stem.isdecimal())
        bench.world.on_firing = partial(_write, folder / "terminals", max(numbers, default=0))
        for file, setup in zip(files, bench.setups, strict=True):
            save_toml(file, setup)
        yield files


def _calibrated_on(seed: int, file: Path, setup: Setup) -> bool:
    """Whether the calibration beside `file` was made on this very bench."""
    try:
        calibration = load_toml(calibration_path(file), Calibration)
    except InputError:
        return False
    serial = Hidden(seed).serial
    same_seed = any(one.serial == serial(name) for name, one in calibration.instruments.items())
    wiring = {label: measured.wiring for label, measured in calibration.input.items()}
    return same_seed and wiring == {wire.label: wiring_of(wire) for wire in setup.wires()}


def _remove_stale(file: Path) -> None:
    """An earlier server's file would say "ready" too soon; a user's own must not be lost."""
    if file.is_file():
        if b'"sim-relays"' not in file.read_bytes():
            raise InputError(f"{file} is not from a simulated bench; choose another --dir")
        file.unlink()


def _write(folder: Path, earlier: int, truth: Truth) -> None:
    waves = [span[0] + LEAD_S for wave in truth.terminals.values() if (span := wave.wideband_s)]
    origin_s = min(waves, default=truth.edge_s + 0.5e-3)
    arrays = {}
    for end, wave in truth.terminals.items():
        trace = wave.excerpt(origin_s + SPAN_S[0], origin_s + SPAN_S[1], TERMINALS_HZ)
        arrays["t"] = trace.time_s
        arrays |= {f"{end}_{n}": v for n, v in zip(INPUTS, trace.values.astype("f4"), strict=True)}
    content = io.BytesIO()
    np.savez(content, allow_pickle=False, **arrays)
    write_atomically(folder / f"{earlier + truth.number:04d}.npz", content.getvalue())
