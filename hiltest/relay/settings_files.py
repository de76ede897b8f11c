"""Reads what `--relay-settings` is given: settings for both relays, or for each."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from ..errors import InputError, warn
from ..files import read_toml, validate
from ..settings.profiles import load_profile
from ..settings.relay import RelaySettings
from ..settings.sel_files import read_sel_settings
from ..settings.sel_mapping import map_sel_settings
from ..signals import ENDS
from .chain import element_chain

OneSource = str | Path | RelaySettings | Mapping[str, Any]
SettingsSource = OneSource | Sequence[OneSource]
Held = RelaySettings | dict[str, RelaySettings]


def load_relay_settings(path: str | Path) -> RelaySettings:
    """Read and check a settings file, ours or an SEL relay's own. `settings_for` completes it."""
    return _checked(_tables(path), str(path))


def _tables(path: str | Path) -> Mapping[str, Any]:
    """Any file that is not named .toml may be a relay's own, whatever its extension."""
    if Path(path).suffix.lower() == ".toml":
        return read_toml(path)
    try:
        sel = read_sel_settings(path)
    except InputError as error:
        try:
            return read_toml(path)
        except InputError:
            raise error from None
    mapped = map_sel_settings(sel)
    for note in mapped.notes:
        warn(f"{path}: {note}")
    return mapped.settings.given()


def read_held_settings(source: SettingsSource) -> Held | None:
    """Settings for both relays, or by end.

    A source is a file, its tables or a `RelaySettings`. Tables S and R hold each end's own keys.
    Two sources are those of S and of R, and a path written as S=FILE is for that end alone.
    """
    listed = [source] if isinstance(source, str | Path | RelaySettings | Mapping) else list(source)
    if len(listed) > len(ENDS):
        raise InputError(f"relay settings: give one for both ends or one each, not {len(listed)}")
    named = [_end_and_source(each) for each in listed]
    if len(named) == 1 and named[0][0] is None:
        return _read(named[0][1])
    free = [end for end in ENDS if end not in (end for end, _ in named)]
    by_end: dict[str, RelaySettings] = {}
    for given_end, each in named:
        end = given_end or free.pop(0)
        if end in by_end:
            raise InputError(f"relay settings: there are two for end {end}")
        found = _read(each)
        by_end[end] = found.get(end, RelaySettings()) if isinstance(found, dict) else found
    return by_end or None


def _end_and_source(source: OneSource) -> tuple[str | None, OneSource]:
    if isinstance(source, str | Path) and not Path(source).exists():
        end, equals, path = str(source).partition("=")
        if equals and end.upper() in ENDS:
            return end.upper(), Path(path).expanduser()
    return None, source


def _read(source: OneSource) -> Held:
    if isinstance(source, RelaySettings):
        return source
    name = "relay_settings" if isinstance(source, Mapping) else str(source)
    tables = source if isinstance(source, Mapping) else _tables(source)
    own = {key: value for key, value in tables.items() if str(key).upper() in ENDS}
    if not own:
        return _checked(tables, name)
    shared = _checked({key: value for key, value in tables.items() if key not in own}, name)
    by_end = dict.fromkeys(ENDS, shared)
    for key, value in own.items():
        if isinstance(value, Mapping):
            found: Held = _checked(value, f"{name}: [{key}]")
        elif isinstance(source, Mapping) and isinstance(value, str | Path | RelaySettings):
            found = _read(value)
        else:
            raise InputError(f"{name}: {key} must be a table of that end's settings")
        end = key.upper()
        by_end[end] = shared.overlaid(found[end] if isinstance(found, dict) else found)
    return by_end


def _checked(tables: Mapping[str, Any], name: str) -> RelaySettings:
    settings = validate(RelaySettings, tables, name)
    try:
        element_chain(settings)
        load_profile(settings.profile)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None
    return settings
