"""Reading COMTRADE: a CFG with its DAT and HDR, or one CFF that holds them all."""

import io
import re
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import BinaryIO

import numpy as np

from ..errors import InputError
from ..text import decode, file_size, read_bytes
from .cfg import Config, parse_cfg
from .dat import hidden_breaks, read_ascii, read_binary, time_axis
from .record import MAX_TEXT_BYTES, Record, note_missing

_MAX_CFG_BYTES = 20_000_000
_SECTION = re.compile(
    rb"^(?:\xef\xbb\xbf)?[ \t]*-{2,9} *file +type *:? *(CFG|INF|HDR|DAT)\b([^\r\n]*)(?:\r?\n|\Z)",
    re.I | re.M,
)


def sibling(path: Path, name: str) -> Path | None:
    """The file of this name beside `path`, in any letter case."""
    if (exact := path.with_name(name)).is_file():
        return exact
    try:
        found = [p for p in path.parent.iterdir() if p.name.casefold() == name.casefold()]
    except OSError:
        return None
    return min(found, default=None)


def read_cfg(path: Path, encoding: str | None, mask_1991: bool) -> Record:
    """Read a record, given its CFG."""
    warnings: list[str] = []
    text, used = decode(read_bytes(path, _MAX_CFG_BYTES), path, encoding)
    config = parse_cfg(text, str(path), warnings)
    data = sibling(path, f"{path.stem}.dat")
    if data is None:
        raise InputError(f"{path}: its data file {path.stem}.dat is not in the same folder")
    size = file_size(data)
    with data.open("rb") as file:
        record = _assemble(config, file, size, str(data), warnings, mask_1991)
    header = ""
    if notes := sibling(path, f"{path.stem}.hdr"):
        try:
            header = _header(read_bytes(notes, _MAX_CFG_BYTES))
        except InputError:
            header = ""
    return replace(record, header=header, encoding=used, files=(path, data))


def read_cff(path: Path, encoding: str | None, mask_1991: bool) -> Record:
    """Read a single-file record."""
    size = file_size(path)
    with path.open("rb") as file:
        head = file.read(_MAX_CFG_BYTES)
        stream: BinaryIO = file
        if head.startswith((b"\xff\xfe", b"\xfe\xff")):
            head = decode(read_bytes(path, MAX_TEXT_BYTES), path)[0].encode()
            stream, size, encoding = io.BytesIO(head), len(head), "utf-8"
        sections, start, declared = _sections(head, path)
        warnings: list[str] = []
        text, used = decode(sections["CFG"], path, encoding)
        # The section's own line comes first in the file, so the line numbers are one more.
        config = parse_cfg("\n" + text, str(path), warnings)
        size -= start
        if config.data_type != "ASCII" and declared is not None and 0 <= size - declared <= 2:
            size = declared
        stream.seek(start)
        record = _assemble(config, stream, size, str(path), warnings, mask_1991)
    return replace(
        record,
        header=_header(sections.get("HDR", b"")),
        format=f"{record.format} in CFF",
        encoding=used,
        files=(path,),
    )


def record_from_files(files: Mapping[str, bytes]) -> Record:
    """A record from COMTRADE files in memory, by name, such as those downloaded from a relay."""
    parts = {Path(name).suffix.lower(): (name, data) for name, data in files.items()}
    if not {".cfg", ".dat"} <= parts.keys():
        raise InputError(f"a record needs a CFG and a DAT, not {', '.join(files) or 'nothing'}")
    warnings: list[str] = []
    name, data = parts[".cfg"]
    text, used = decode(data, name)
    config = parse_cfg(text, name, warnings)
    name, data = parts[".dat"]
    record = _assemble(config, io.BytesIO(data), len(data), name, warnings, False)
    return replace(record, header=_header(parts.get(".hdr", ("", b""))[1]), encoding=used)


def _sections(head: bytes, path: Path) -> tuple[dict[str, bytes], int, int | None]:
    """The text sections, where the data start, and their declared size."""
    sections: dict[str, bytes] = {}
    name, start = "", 0
    for match in _SECTION.finditer(head):
        sections[name] = head[start : match.start()]
        name, start = match[1].decode().upper(), match.end()
        if name == "DAT" and "CFG" in sections:
            size = re.search(rb"[: ] *(\d{1,18})[ -]*$", match[2])
            return sections, start, int(size[1]) if size else None
    missing = "DAT" if name == "CFG" or "CFG" in sections else "CFG"
    raise InputError(f"{path} has no line '--- file type: {missing} ---'")


def _header(data: bytes) -> str:
    """Free text, which must never stop a load."""
    try:
        return decode(data, "")[0].strip()
    except InputError:
        return ""


def _assemble(
    config: Config, file: BinaryIO, size: int, source: str, warnings: list[str], mask_1991: bool
) -> Record:
    with np.errstate(all="ignore"):
        if config.data_type != "ASCII":
            rows = read_binary(file, size, config, source, warnings, mask_1991)
        elif size > MAX_TEXT_BYTES:
            raise InputError(f"{source}: the limit for ASCII data is {MAX_TEXT_BYTES / 1e6:g} MB")
        else:
            try:
                text = decode(file.read(size), source)[0]
            except InputError as error:
                raise InputError(f"{error}, but the CFG says ASCII") from None
            rows = read_ascii(text, config, source, warnings)
        time_s = time_axis(rows.stamps, config, source, warnings)
    analog = []
    for column, values in zip(config.columns, rows.analog, strict=True):
        # A writer of fractions leaves the multiplier at 1.
        whole = config.data_type.startswith("BINARY") or (
            config.data_type == "ASCII" and column.gain != 1
        )
        resolution = abs(column.gain) if whole else 0.0
        analog.append(replace(column.channel, values=values, resolution=resolution))
    warnings += [] if rows.complete else note_missing(analog)
    status = zip(config.status, rows.status, strict=True)
    return Record(
        time_s=time_s,
        analog=tuple(analog),
        status=tuple(replace(channel, values=values) for channel, values in status),
        frequency_hz=config.frequency_hz,
        start_ns=config.start_ns,
        trigger_s=config.trigger_s,
        station=config.station,
        device=config.device,
        utc_offset_s=config.utc_offset_s,
        clock_error_s=config.clock_error_s,
        breaks=hidden_breaks(rows.stamps, time_s, config),
        format=f"COMTRADE {config.year} {config.data_type}",
        warnings=tuple(dict.fromkeys(warnings)),
    )
