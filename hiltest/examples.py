"""The example files that installed packages offer through the `hiltest.examples` entry points."""

from collections.abc import Iterator
from importlib.resources import files
from importlib.resources.abc import Traversable
from pathlib import Path

from .files import write_atomically
from .plugins import installed


def copy_examples(folder: Path) -> tuple[list[Path], list[Path]]:
    """Returns the files written, and those that were already there and are untouched."""
    written: list[Path] = []
    kept: list[Path] = []
    for point in installed("examples").values():
        for target, example in _walk(files(point.module), folder):
            if target.exists():
                kept.append(target)
            else:
                write_atomically(target, example.read_bytes())
                written.append(target)
    return written, kept


def _walk(source: Traversable, target: Path) -> Iterator[tuple[Path, Traversable]]:
    for entry in sorted(source.iterdir(), key=lambda entry: entry.name):
        if entry.name.startswith("__"):
            continue
        if entry.is_dir():
            yield from _walk(entry, target / entry.name)
        else:
            yield target / entry.name, entry
