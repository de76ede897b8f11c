"""Opening the files that hold an SEL relay's settings, QuickSet databases among them."""

import re
import struct
from dataclasses import replace
from pathlib import Path

from ..errors import InputError
from ..text import decode, file_size, read_bytes
from .sel import SelSettings, parse_sel_settings

MAX_TEXT_BYTES = 20_000_000
MAX_DATABASE_BYTES = 500_000_000
_OLE = b"\xd0\xcf\x11\xe0"
_SET_FILE = re.compile(r"set_(\w+)\.txt", re.IGNORECASE)
_FRAMING = re.compile("[\x02\x03\x11\x13\x18\x1c]")


def read_sel_settings(
    path: str | Path, *, relay: str | None = None, group: int | None = None
) -> SelSettings:
    """Read a header, a record's CFG or CEV, a SET file or their folder, a listing or an .rdb.

    `relay` chooses among those in an .rdb, and `group` among the setting groups.
    """
    path = Path(path)
    if path.suffix.lower() in (".cfg", ".dat"):
        path = _header_of(path)
    source = str(path)
    if path.is_dir():
        files = sorted(one for one in path.iterdir() if _SET_FILE.fullmatch(one.name))
        text = "\n".join(_set_file(one.name, read_bytes(one, MAX_TEXT_BYTES)) for one in files)
    elif _is_database(path):
        name, text = _from_database(path, relay)
        source = f"{path}, relay {name!r}"
    else:
        text = _text(read_bytes(path, MAX_TEXT_BYTES), path)
    settings = parse_sel_settings(text, source)
    if not settings.model and not settings.text("Z1MAG", "CTR", "CTRW", "LL", "TWLL"):
        raise InputError(
            f"{source} holds no SEL settings; give an event's header (.HDR), a SET file, "
            "a QuickSet database (.rdb) or a terminal listing"
        )
    return in_group(settings, group)


def in_group(settings: SelSettings, group: int | None) -> SelSettings:
    """The same settings, read in another of their groups."""
    if group is not None and group not in settings.groups:
        present = ", ".join(map(str, settings.groups)) or "none"
        raise InputError(f"{settings.source} has no setting group {group}; it has {present}")
    return replace(settings, chosen_group=group)


def _header_of(path: Path) -> Path:
    file_size(path)
    for one in path.parent.iterdir():
        if one.name.lower() == f"{path.stem}.hdr".lower():
            return one
    raise InputError(f"{path} has no header beside it, and the settings are in the .HDR file")


def _is_database(path: Path) -> bool:
    file_size(path, MAX_DATABASE_BYTES)
    with path.open("rb") as file:
        return file.read(len(_OLE)) == _OLE


def _text(data: bytes, source: object) -> str:
    """QuickSet ends its lines with a control character, and a terminal frames its replies."""
    if data.startswith((b"\xff\xfe", b"\xfe\xff")) or 0 in data[:2]:
        order = "be" if data[:1] in (b"\xfe", b"\0") else "le"
        data = data.decode(f"utf-16-{order}", "replace").encode()
    return decode(_FRAMING.sub("", data.decode("latin-1")).encode("latin-1"), source)[0]


def _set_file(name: str, data: bytes) -> str:
    """The file's name stands for the heading that it may lack."""
    return f"[{name[4:-4]}]\n{_text(data, name)}"


def _from_database(path: Path, relay: str | None) -> tuple[str, str]:
    import olefile

    try:
        with olefile.OleFileIO(str(path)) as database:
            streams: dict[str, list[list[str]]] = {}
            for names in database.listdir():
                if len(names) == 3 and _SET_FILE.fullmatch(names[2]):
                    streams.setdefault(names[1], []).append(names)
            name = _chosen(path, list(streams), relay)
            if sum(map(database.get_size, streams[name])) > MAX_TEXT_BYTES:
                raise InputError(f"{path}: the settings of {name!r} are beyond 20 MB")
            parts = [_set_file(one[2], database.openstream(one).read()) for one in streams[name]]
    except (OSError, ValueError, IndexError, OverflowError, RecursionError, struct.error):
        raise InputError(f"{path} is damaged; save it again from QuickSet") from None
    return name, "\n".join(parts)


def _chosen(path: Path, names: list[str], relay: str | None) -> str:
    if not names:
        raise InputError(f"{path} holds no relay's settings")
    matches = [name for name in names if relay is None or name.lower() == relay.strip().lower()]
    if len(matches) != 1:
        problem = "holds several relays" if relay is None else f"has no relay {relay!r}"
        raise InputError(f"{path} {problem}; name one of {', '.join(map(repr, names))} (--relay)")
    return matches[0]
