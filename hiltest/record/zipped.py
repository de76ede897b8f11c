"""A record that a relay or a recorder serves as a zip archive."""

import lzma
import re
import shutil
import tempfile
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path

from ..errors import InputError
from .folder import ARCHIVES, record_files
from .record import Record

MAX_UNPACKED_BYTES = 1_000_000_000
MAX_ENTRIES = 1_000
_DAMAGE = (zipfile.BadZipFile, zlib.error, lzma.LZMAError, EOFError, OSError, ValueError)


def read_zip(path: Path, read: Callable[[Path], Record]) -> Record:
    """Unpack it into a temporary folder, and `read` the one record there."""
    with tempfile.TemporaryDirectory(prefix="hiltest-") as name:
        folder = Path(name)
        _unpack(path, folder)
        found = [p for p in record_files(folder)[0] if p.suffix.lower() not in ARCHIVES]
        # A table beside a COMTRADE record is the relay's report of it.
        found = [p for p in found if p.suffix.lower() in (".cfg", ".cff")] or found
        if len(found) != 1:
            listed = ", ".join(p.name for p in (found or sorted(folder.iterdir()))[:6])
            raise InputError(
                f"{path} is a zip archive of {len(found)} records ({listed}); unpack it"
                if found
                else f"{path} is a zip archive without samples: it holds {listed or 'nothing'}"
            )
        try:
            record = read(found[0])
        except InputError as error:
            raise InputError(str(error).replace(name, str(path))) from None
    return replace(record, format=f"{record.format}, zipped", files=(path,))


def _unpack(path: Path, folder: Path) -> None:
    try:
        with zipfile.ZipFile(path) as archive:
            entries = [e for e in archive.infolist() if e.filename and not e.is_dir()]
            # The library stops at each declared size, so the sum bounds what is written.
            size = sum(entry.file_size for entry in entries)
            if size > MAX_UNPACKED_BYTES or len(entries) > MAX_ENTRIES:
                raise InputError(
                    f"{path} would unpack to {size / 1e6:,.0f} MB in {len(entries):,} files; the "
                    f"limits are {MAX_UNPACKED_BYTES / 1e6:,.0f} MB and {MAX_ENTRIES:,} files"
                )
            for entry in entries:
                # Only the last part of a name is used, so nothing lands outside the folder.
                last = re.split(r"[/\\]", entry.filename)[-1]
                target = folder / re.sub(r'[\x00-\x1f<>:"|?*]', "_", last)[-120:]
                if not last or last.startswith("."):
                    continue
                if entry.flag_bits & 1:
                    raise InputError(f"{path} is protected by a password; unpack it")
                if target.exists():
                    raise InputError(f"{path} holds several files named {target.name}; unpack it")
                with archive.open(entry) as source, target.open("wb") as copy:
                    shutil.copyfileobj(source, copy)
    except InputError:
        raise
    except (*_DAMAGE, NotImplementedError, OverflowError) as error:
        cause = " ".join(str(error).split())[:100]
        raise InputError(f"{path} is a zip archive that cannot be unpacked: {cause}") from None
