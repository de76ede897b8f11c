"""Finding drivers, emulators, sequences and the window, ours and third parties' alike."""

import difflib
from functools import cache
from importlib.metadata import EntryPoint, entry_points
from typing import Any

from .errors import InputError


@cache
def installed(group: str) -> dict[str, EntryPoint]:
    """The entry points of `hiltest.<group>`, by name."""
    return {point.name: point for point in entry_points(group=f"hiltest.{group}")}


def load_plugin(group: str, name: str) -> Any:
    """Import one, or say which exist."""
    points = installed(group)
    if name not in points:
        near = difflib.get_close_matches(name, points, 1)
        hint = f"did you mean {near[0]}?" if near else f"there are {', '.join(sorted(points))}"
        raise InputError(f"{name!r} is none of the installed {group}; {hint}")
    return points[name].load()
