"""Relay profiles: which elements a kind of relay has, and what it calls its bits and records."""

import os
import re
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Self

from pydantic import Field, model_validator

from ..errors import InputError
from ..files import FileModel, VersionedFile, load_toml
from .relay import GENERIC, RelaySettings

ELEMENTS: dict[str, tuple[str, ...]] = {
    "TW87": ("TW87",),
    "TW32": ("TW32F", "TW32R"),
    "TD32": ("TD32F", "TD32R"),
    "TD21": ("TD21",),
    "HS32": ("HS32F", "HS32R"),
    "HS21": ("HS21",),
    "Z1": ("Z1",),
    "Z2": ("Z2", "Z2T"),
    "PILOT": ("PILOT",),
    "OC": ("OC",),
    "32": ("32F", "32R"),
    "67": ("67Q", "67G"),
    "OSB": ("OSB",),
    "POTT": ("POTT",),
    "DCB": ("DCB",),
    "XC": ("XC",),
    "DTT": ("DTT",),
    "ECHO": ("ECHO", "WI"),
    "SOTF": ("SOTF",),
    "LOP": ("LOP",),
}
"""What a profile can list, and the results of the reference relay that belong to each."""
_SWITCHES = {
    "DTT": ("scheme.transfer_trip",),
    "ECHO": ("scheme.echo", "scheme.weak_infeed_trip"),
    "SOTF": ("switch_onto_fault.enabled",),
    "LOP": ("loss_of_potential",),
}
_SHIPPED = Path(__file__).with_name("profile_files")
_FIELDS = {"date": r"\d{6}", "time": r"\d{9}", "number": r"\d+"}
_FIELDS |= dict.fromkeys(("station", "relay", "company", "kind"), "[^,]*")
_FIELD = re.compile(r"\{(\w*)\}")


class RecordNames(FileModel):
    """How a relay names the records of one event."""

    name: Annotated[str, Field(min_length=1, max_length=200)]
    """Without its extension: {date} is yymmdd, and {time} is hhmmss and milliseconds."""
    bits_kind: str = ""
    """The {kind} of the record that holds the word bits."""
    waves_kind: str = ""
    """The {kind} of the record that holds the traveling waves."""

    @model_validator(mode="after")
    def _known_fields(self) -> Self:
        fields = _FIELD.findall(self.name)
        if not set(fields) <= set(_FIELDS) or len(set(fields)) < len(fields):
            raise ValueError(f"name may hold each of {{{'}, {'.join(_FIELDS)}}} once")
        return self

    def format(self, **fields: object) -> str:
        """A record's name. Fields that are not given stay empty."""
        return _FIELD.sub(lambda found: str(fields.get(found[1], "")), self.name)

    def parse(self, file_name: str) -> dict[str, str] | None:
        """The fields in a file's name, or None if it is not named in this way."""
        pattern = "".join(
            f"(?P<{part}>{_FIELDS[part]})" if index % 2 else re.escape(part)
            for index, part in enumerate(_FIELD.split(self.name))
        )
        found = re.fullmatch(pattern + r"(?:\.\w{3})?", file_name, re.IGNORECASE)
        return found.groupdict() if found else None


class Profile(VersionedFile):
    """One kind of relay. The defaults describe the reference relay."""

    title: str = "Generic relay"
    models: tuple[str, ...] = ()
    """The models, as their firmware names them, whose settings get this profile on import."""
    basis: str = ""
    """Where these facts come from, for the report."""
    elements: tuple[str, ...] = tuple(ELEMENTS)
    contacts: tuple[str, ...] | None = None
    """The only results that can be wired to a test set; None if any can."""
    bits: dict[str, Annotated[tuple[str, ...], Field(min_length=1)]] = {}
    """By hiltest's name, the relay's bits of which any means it. Others keep their names."""
    records: RecordNames | None = None
    fixed: tuple[str, ...] = ()
    """The reference relay's settings that this relay has no setting for, by their dotted keys."""

    @model_validator(mode="after")
    def _known_elements(self) -> Self:
        for name in self.elements:
            if name not in ELEMENTS:
                raise ValueError(f"elements: there is no {name}; choose from {', '.join(ELEMENTS)}")
        for key in self.fixed:
            try:
                RelaySettings().value(key)
            except AttributeError:
                raise ValueError(f"fixed: there is no relay setting {key}") from None
        return self

    def has(self, name: str) -> bool:
        """Whether it has an element, or a result such as TD32F, Z1G or TRIP."""
        stem = name[:-1] if name[-1:] in "PGABC" else name
        owners = [key for key, results in ELEMENTS.items() if {name, stem} & {key, *results}]
        return all(owner in self.elements for owner in owners)

    def bits_for(self, name: str) -> tuple[str, ...]:
        """The relay's own names for a result; none if it lacks that element."""
        return self.bits.get(name, (name,)) if self.has(name) else ()

    def restricted(self, settings: RelaySettings) -> RelaySettings:
        """The settings, with every element that this relay lacks switched off."""
        lacking = [name for name in ELEMENTS if name not in self.elements]
        if not lacking:
            return settings
        off = [result for name in lacking if name not in _SWITCHES for result in ELEMENTS[name]]
        values: dict[str, Any] = {key: False for name in lacking for key in _SWITCHES.get(name, ())}
        values["disabled"] = tuple(dict.fromkeys((*settings.disabled, *off)))
        keying = [name for name in settings.scheme.keying if self.has(name.upper())]
        values["scheme.keying"] = keying or [name for name in ("Z2", "TD32") if self.has(name)]
        return settings.with_values(values)


def profile_files() -> dict[str, Path]:
    """By name: the shipped profiles, those in $HILTEST_PROFILES, and those in ./profiles."""
    folders = [_SHIPPED, Path(os.environ.get("HILTEST_PROFILES") or _SHIPPED), Path("profiles")]
    return {
        path.stem.lower(): path.resolve()
        for folder in folders
        for path in sorted(folder.glob("*.toml"))
    }


def load_profile(name: str) -> Profile:
    """The profile with this name, or in the file at this path."""
    if name.lower() == GENERIC:
        return Profile()
    known = profile_files()
    path = Path(name).resolve() if name.lower().endswith(".toml") else known.get(name.lower())
    if path is None:
        raise InputError(
            f"there is no relay profile {name!r}; choose from {', '.join([GENERIC, *known])}, "
            f"or describe the relay in profiles/{name}.toml"
        )
    return _loaded(path, path.stat().st_mtime_ns if path.is_file() else 0)


@lru_cache(maxsize=32)
def _loaded(path: Path, changed_ns: int) -> Profile:
    return load_toml(path, Profile)


def profile_name_for(model: str | None) -> str | None:
    """The profile that lists this model. A user's own comes before a shipped one."""
    for name in reversed(profile_files()):
        if model and model.upper() in map(str.upper, load_profile(name).models):
            return name
    return None
