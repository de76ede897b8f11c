"""Which code a user's file would load. Such a file is a program, and needs the same trust."""

from collections.abc import Iterator, Mapping
from pathlib import Path

from .console import say
from .errors import InputError
from .files import read_toml
from .toml_text import fold

# The installed VISA, found by PyVISA itself, and PyVISA's two known back ends.
_INSTALLED_VISA = ("", "@ivi", "@py")


def code_loaded_by(path: str | Path) -> list[str]:
    """The libraries and modules that a bench or relay settings file names. Nothing is loaded.

    Ask the user before opening a file for which this is not empty. One that cannot be read
    as TOML loads nothing, and gives an empty list.
    """
    try:
        return list(dict.fromkeys(_named_in(read_toml(path))))
    except InputError:
        return []


def visa_code(library: str) -> str | None:
    """What a `visa_library` option loads, unless it is just the installed VISA."""
    return None if library in _INSTALLED_VISA else library


def announce(code: str, purpose: str) -> None:
    """Name code on standard error just before it is loaded. No warning filter can hide this."""
    say(f"loading code from {code}, {purpose}")


def _named_in(tables: Mapping[str, object]) -> Iterator[str]:
    for key, value in tables.items():
        if isinstance(value, Mapping):
            yield from _named_in(value)
        for item in value if isinstance(value, list) else [value]:
            if not isinstance(item, str):
                continue
            is_element = fold(key) == "elements" and ":" in item
            if is_element or (fold(key) == "visa_library" and visa_code(item)):
                yield item
