"""A simulated bench for other processes to use, which writes down what reached the relays."""

import io
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..files import save_toml, write_atomically
from ..signals import ENDS, INPUTS
from .bench import SimulatedBench
from .installation import Installation
from .layouts import layout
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
) -> Iterator[list[Path]]:
    """Run the emulators in real time. Yields the bench files, which exist once all is ready."""
    if stations and kind != "sim":
        raise InputError("--stations needs --kind sim: a test set starts too loosely on a pulse")
    names = {f"bench-{end}.toml": end for end in ENDS} if stations else {"bench.toml": None}
    files = [folder / name for name in names]
    for file in files:
        _remove_stale(file)
    setups = [layout(kind, station) for station in names.values()]
    with SimulatedBench(
        setups, seed, installation=installation, stopwatch_us=stopwatch_us, pace=1.0
    ) as bench:
        numbers = (int(f.stem) for f in folder.glob("terminals/*.npz") if f.stem.isdecimal())
        bench.world.on_firing = partial(_write, folder / "terminals", max(numbers, default=0))
        for file, setup in zip(files, bench.setups, strict=True):
            save_toml(file, setup)
        yield files


def _remove_stale(file: Path) -> None:
    """An earlier server's file would say "ready" too soon; a user's own must not be lost."""
    if file.is_file():
        if b'"sim-relays"' not in file.read_bytes():
            raise InputError(f"{file} is not from a simulated bench; choose another --dir")
        file.unlink()


def _write(folder: Path, earlier: int, truth: Truth) -> None:
    waves = [span[0] for wave in truth.terminals.values() if (span := wave.wideband_s)]
    origin_s = min(waves, default=truth.edge_s + 0.5e-3)
    arrays = {}
    for end, wave in truth.terminals.items():
        trace = wave.excerpt(origin_s + SPAN_S[0], origin_s + SPAN_S[1], TERMINALS_HZ)
        arrays["t"] = trace.time_s
        arrays |= {f"{end}_{n}": v for n, v in zip(INPUTS, trace.values.astype("f4"), strict=True)}
    content = io.BytesIO()
    np.savez(content, allow_pickle=False, **arrays)
    write_atomically(folder / f"{earlier + truth.number:04d}.npz", content.getvalue())
