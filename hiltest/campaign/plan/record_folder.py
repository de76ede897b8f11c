"""A folder of records as the events of a campaign."""

import glob
import hashlib
import re
from dataclasses import dataclass, replace
from pathlib import Path

from ...errors import InputError
from ...signals import Stimulus
from .tables import Records

_SUFFIXES = (".cfg", ".cff", ".pl4", ".inf", ".csv")
_END = re.compile(r"(|.*[-_. ])([SR])", re.IGNORECASE)
_OPTION = re.compile(f"--({'|'.join(Records.model_fields).replace('_', '-')})\\b")


@dataclass(frozen=True)
class Recording:
    """One event: a record, or the records of S and R."""

    name: str
    paths: tuple[Path, ...]
    options: Records

    def stimulus(self) -> Stimulus:
        """Read it. Advice to give an option of `hiltest play` names the plan's key instead."""
        try:
            return self._read()
        except InputError as error:
            message = _OPTION.sub(lambda key: f"records.{key[1].replace('-', '_')}", str(error))
            raise InputError(message.replace("records.map ", "records.map.")) from None

    def digest(self) -> str:
        """The SHA-256 of its files, data included."""
        total = hashlib.sha256()
        for path in self.paths:
            data = [file for file in map(path.with_suffix, (".dat", ".DAT")) if file.is_file()][:1]
            if path.suffix.lower() == ".inf":
                data = sorted(path.parent.glob(f"{glob.escape(path.stem)}*.out"))
            for file in (path, *data):
                try:
                    total.update(file.read_bytes())
                except OSError as error:
                    raise InputError(f"{file}: {error.strerror}") from None
        return total.hexdigest()

    def _read(self) -> Stimulus:
        # Most plans have no records, and every worker would pay for these imports.
        from ...phases.channel_map import choose_channels
        from ...playback.stimulus import stimulus_from_records
        from ...record import read_record

        options = self.options
        records = [read_record(path, encoding=options.encoding) for path in self.paths]
        given = options.model_dump(include={"ct_ratio", "vt_ratio", "side"}, exclude_none=True)
        maps = [replace(choose_channels(record, options.map), **given) for record in records]
        start_s, stop_s, arrival_s = (
            None if time_ms is None else time_ms / 1e3
            for time_ms in (options.start_ms, options.stop_ms, options.arrival_ms)
        )
        played = stimulus_from_records(
            records,
            maps,
            start_s=start_s,
            stop_s=stop_s,
            arrival_s=arrival_s,
            frequency_hz=options.frequency_hz,
            align=options.align,
        )
        return replace(played, description={**played.description, "title": self.name})


def find_recordings(home: Path, options: Records) -> list[Recording]:
    """The folder's events, by name. S.cfg pairs with R.cfg, and NAME_S.cfg with NAME_R.cfg."""
    folder = home / options.folder.replace("\\", "/")
    if not folder.is_dir():
        raise InputError(f"records: {folder} is not a folder")
    try:
        files = sorted(folder.rglob(options.pattern or "*"), key=Path.as_posix)
    except (ValueError, NotImplementedError):
        raise InputError('records.pattern must be a file pattern such as "*.cfg"') from None
    events: dict[str, list[Path]] = {}
    comtrade = {path.with_suffix("") for path in files if path.suffix.lower() == ".cfg"}
    for path in files:
        # Beside a .cfg, an .inf is part of that record and no PSCAD file.
        if path.suffix.lower() == ".inf" and path.with_suffix("") in comtrade:
            continue
        if path.suffix.lower() in _SUFFIXES and path.is_file() and not path.name.startswith("."):
            end = _END.fullmatch(path.stem)
            shared = path.with_name(f"{end[1]}*{path.suffix.lower()}") if end else path
            events.setdefault(str(shared), []).append(path)
    if not events:
        raise InputError(f"records: {folder} holds no {', '.join(_SUFFIXES)} file")
    found = []
    for paths in events.values():
        paths.sort(key=lambda path: path.stem[-1].upper() != "S")
        name = " + ".join([paths[0].relative_to(folder).as_posix(), *(p.name for p in paths[1:])])
        found.append(Recording(name, tuple(path.resolve() for path in paths), options))
    return found
