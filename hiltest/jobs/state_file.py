"""Reading a table of states from a TOML or CSV file, and writing one."""

import csv
import io
import re
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any

from ..bench.steps import Step
from ..errors import InputError
from ..files import MAX_TOML_BYTES, read_toml, write_atomically
from ..text import decode, read_bytes, shorten
from .phasors import number, phasor_name, phasors_text, read_phasors
from .stimulus import PhasorState

MAX_STATES = 100
STATE_COLUMNS = ("name", "duration_ms", "phasors", "frequency_hz", "waves", "closed")
_SECONDS_PER = {"duration_ms": 1e-3, "duration_s": 1.0, "seconds": 1.0}
_KEYS = "name, duration_ms, frequency_hz, waves, closed, and phasors such as S.VA"


def load_states(path: str | Path) -> tuple[PhasorState, ...]:
    """The states of a .toml or .csv file, in order."""
    path = Path(path)
    rows = _csv_rows(path) if path.suffix.lower() in (".csv", ".tsv", ".txt") else _toml_rows(path)
    states: list[PhasorState] = []
    for where, row in rows:
        if len(states) == MAX_STATES:
            raise InputError(f"{path} has more than {MAX_STATES} states")
        try:
            states.append(state_from_row(row))
        except InputError as error:
            raise InputError(f"{path}, {where}: {error}") from None
    if not states:
        raise InputError(f"{path} has no states; give a [[state]] table or a CSV row for each")
    return tuple(states)


def state_cells(state: PhasorState) -> tuple[str, ...]:
    """A state as it would be typed under `STATE_COLUMNS`."""
    return (
        state.name,
        f"{state.duration_s * 1e3:.10g}",
        phasors_text(state.phasors),
        "" if state.frequency_hz is None else f"{state.frequency_hz:.10g}",
        " ".join(f"{w.end}.{w.input}={w.amplitude:.10g}@{w.time_us:.10g}" for w in state.waves),
        " ".join(name for name, closed in state.outputs.items() if closed),
    )


def save_states(states: Iterable[PhasorState], path: str | Path) -> None:
    """Write a CSV file that `load_states` reads back."""
    text = io.StringIO()
    # The name goes last, since a row that began with a # would be read as a comment.
    rows = (STATE_COLUMNS, *map(state_cells, states))
    csv.writer(text).writerows((*cells[1:], cells[0]) for cells in rows)
    write_atomically(path, text.getvalue().encode("utf-8-sig"))


def _toml_rows(path: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    top = {key.casefold(): value for key, value in read_toml(path).items()}
    tables = top.pop("state", None) or top.pop("states", [])
    shared = {"frequency_hz": top.pop("frequency_hz")} if "frequency_hz" in top else {}
    if top.pop("format", 1) != 1:
        raise InputError(f"{path}: its format needs a newer hiltest; this one reads 1")
    for key in top.keys() - {"name", "state"}:
        raise InputError(f"{path}: unknown key {shorten(key)}; write each state as [[state]]")
    for place, table in enumerate(tables if isinstance(tables, list) else [tables], 1):
        if not isinstance(table, Mapping):
            raise InputError(f"{path}: write each state as a [[state]] table")
        yield f"state {place}", shared | dict(_flattened(table))


def _flattened(table: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads S.VA = ... as a table S."""
    for key, value in table.items():
        if isinstance(value, Mapping):
            yield from _flattened(value, "" if key.casefold() == "phasors" else f"{prefix}{key}.")
        else:
            yield prefix + key, value


def _csv_rows(path: Path) -> Iterator[tuple[str, dict[str, Any]]]:
    text, _ = decode(read_bytes(path, MAX_TOML_BYTES), path)
    lines = [
        (place, line)
        for place, line in enumerate(text.split("\n"), 1)
        if line.strip(' \t,;"') and not re.match(r'\s*"?(#|sep=)', line)
    ]
    delimiter = max(",;\t", key=lines[0][1].count) if lines else ","
    headings: list[str] = []
    for place, line in lines:
        try:
            cells = [cell.strip() for cell in next(csv.reader([line], delimiter=delimiter))]
        except csv.Error as error:
            raise InputError(f"{path}, line {place}: {error}") from None
        if not headings:
            headings = cells
            named = [heading.casefold() for heading in headings if heading]
            if len(set(named)) < len(named):
                raise InputError(f"{path}, line {place}: two columns have the same heading")
        elif any(cell and not "".join(headings[k : k + 1]) for k, cell in enumerate(cells)):
            raise InputError(f"{path}, line {place}: a value stands under no heading")
        else:
            yield f"line {place}", {h: c for h, c in zip(headings, cells, strict=False) if c}


def state_from_row(row: Mapping[str, Any]) -> PhasorState:
    """One state from its keys, as a file gives them."""
    durations_s, typed = [], []
    angles: dict[str, float] = {}
    found: dict[str, Any] = {}
    for given, value in row.items():
        key = re.sub(r"[\s_()\[\]-]+", "_", given.casefold()).strip("_")
        if key in _SECONDS_PER:
            durations_s.append(_number(given, value) * _SECONDS_PER[key])
        elif key == "frequency_hz":
            found[key] = _number(given, value)
        elif key in ("name", "state"):
            found["name"] = str(value)
        elif key == "waves":
            found[key] = tuple(Step.parse(text) for text in _words(value))
        elif key == "closed":
            found["outputs"] = {text[:1].upper() + text[1:]: True for text in _words(value)}
        elif key == "phasors":
            typed += _words(value)
        elif match := re.fullmatch(r"([sr][._])?([vi][abc012]?)([._](deg|angle)|_rms)?", key):
            name = phasor_name(f"{(match[1] or 's')[0]}.{match[2]}")
            if match[4]:
                angles[name] = _number(given, value)
            else:
                pair = value if isinstance(value, list) else [value]
                typed.append(f"{name}={'@'.join(map(str, pair))}")
        else:
            raise InputError(f"unknown key {shorten(given)}; a state has {_KEYS}")
    if len(durations_s) != 1 or not durations_s[0] >= 1e-3:
        raise InputError("give it one duration_ms, of 1 or more")
    for k, text in enumerate(typed):
        if (degrees := angles.get(text.partition("=")[0])) is not None:
            typed[k] = f"{text}@{degrees}"
    return PhasorState(durations_s[0], read_phasors(typed), **found)


def _words(value: object) -> list[str]:
    return [str(item) for item in value] if isinstance(value, list) else str(value).split()


def _number(key: str, value: object) -> float:
    try:
        return number(str(value))
    except ValueError:
        raise InputError(f"{key} must be a number, not {shorten(str(value))}") from None
