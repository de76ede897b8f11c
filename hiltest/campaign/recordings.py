"""A folder of records as the events of a campaign."""

import hashlib
import re
from dataclasses import dataclass, replace
from pathlib import Path

from ..errors import InputError
from ..signals import Stimulus
from .schema import Records

_SUFFIXES = (".cfg", ".cff", ".pl4", ".inf", ".csv")
_END = re.compile(r"(|.*[-_. ])([SR])", re.IGNORECASE)


@dataclass(frozen=True)
class Recording:
    """One event: a record, or the records of S and R."""

    name: str
    paths: tuple[Path, ...]
    options: Records

    def stimulus(self) -> Stimulus:
        """Read it."""
        # Most plans have no records, and every worker would pay for these imports.
        from ..measure.channels import choose_channels
        from ..measure.playback import stimulus_from_records
        from ..record import read_record

        options = self.options
        records = [read_record(path) for path in self.paths]
        ratios = options.model_dump(include={"ct_ratio", "vt_ratio"}, exclude_none=True)
        maps = [replace(choose_channels(record, options.map), **ratios) for record in records]
        played = stimulus_from_records(
            records, maps, start_s=options.start_s, stop_s=options.stop_s
        )
        return replace(played, description={**played.description, "title": self.name})

    def digest(self) -> str:
        """The SHA-256 of its files, data included."""
        total = hashlib.sha256()
        for path in self.paths:
            for file in (path, path.with_suffix(".dat"), path.with_suffix(".DAT")):
                try:
                    if file.is_file():
                        total.update(file.read_bytes())
                except OSError as error:
                    raise InputError(f"{file}: {error.strerror}") from None
        return total.hexdigest()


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
    for path in files:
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
