"""A folder of records as the events of a campaign."""

import glob
import hashlib
import re
from dataclasses import dataclass, replace
from pathlib import Path

from ...errors import InputError, warn
from ...signals import Stimulus
from .tables import Records

_END = re.compile(r"(|.*[-_. ])([SR])", re.IGNORECASE)
_KIND = re.compile(r"(?<![A-Za-z])(MHR|TDR)(?![A-Za-z])")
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
        from ...phases.events import join_events
        from ...playback.stimulus import stimulus_from_records
        from ...record import read_record

        options = self.options
        records = join_events(read_record(path, encoding=options.encoding) for path in self.paths)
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
    """The folder's events, by name. S.cfg pairs with R.cfg, and NAME_S.cfg with NAME_R.cfg.

    A relay's MHR and TDR files of one event are one. Files that are not played are warned of.
    """
    from ...record.folder import SUFFIXES, record_files

    folder = home / options.folder.replace("\\", "/")
    if not folder.is_dir():
        raise InputError(f"records: {folder} is not a folder")
    try:
        files, unused = record_files(folder, options.pattern or "*")
    except (ValueError, NotImplementedError):
        raise InputError('records.pattern must be a file pattern such as "*.cfg"') from None
    if not files:
        raise InputError(f"records: {folder} holds no {', '.join(SUFFIXES)} file")
    for why in dict.fromkeys(why for _, why in unused):
        names = [path.relative_to(folder).as_posix() for path, own in unused if own == why]
        more = f" and {len(names) - 20:,} more" if len(names) > 20 else ""
        warn(f"records: not played, since {why}: {', '.join(names[:20])}{more}")
    events: dict[str, list[Path]] = {}
    for path in files:
        end = _END.fullmatch(_KIND.sub("*", path.stem))
        stem = f"{end[1]}*" if end else _KIND.sub("*", path.stem)
        events.setdefault(str(path.with_name(stem + path.suffix.lower())), []).append(path)
    found = []
    for paths in events.values():
        paths.sort(key=lambda path: path.stem[-1].upper() != "S")
        name = " + ".join([paths[0].relative_to(folder).as_posix(), *(p.name for p in paths[1:])])
        found.append(Recording(name, tuple(path.resolve() for path in paths), options))
    return found
