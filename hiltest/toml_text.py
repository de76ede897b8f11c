"""TOML as people type it: mend what can mean only one thing, and explain the rest."""

import re
import tomllib
from typing import Any

from .errors import InputError, warn
from .text import shorten

Key = tuple[str | int, ...]

MAX_DEPTH = 32
_DEEP_KEY = re.compile(rf"(?:\.[ \t]*[\w-]+[ \t]*){{{MAX_DEPTH}}}")
_STRING_OR_COMMENT = re.compile(
    r"""("{3}[\s\S]*?"{3}|'{3}[\s\S]*?'{3}|"(?:[^"\\\n]|\\.)*"|'[^'\n]*'|#.*)"""
)
_COMMA_NUMBER = r"[+-]?\d+,\d+(?:[eE][+-]?\d+)?"
_THOUSANDS = re.compile(r"(?<![\d,.])[1-9]\d{0,2},\d{3}(?!\d)")
_HEADER = re.compile(r"\s*(\[\[?)([^\[\]=]+)\]\]?\s*(#.*)?")
_ASSIGNMENT = re.compile(r"""\s*([\w."' -]+?)\s*=""")
_HINTS = (
    (
        _THOUSANDS.pattern,
        "that comma could be a decimal comma or mark thousands; use a point or nothing",
    ),
    (r"=.*\d,\d", "write numbers with a decimal point, not a decimal comma"),
    ("[\u2018\u2019\u201c-\u201e]", 'use straight quotes ("), not curly ones'),
    (r'=\s*".*\\', "write a Windows path with / or in 'single quotes'"),
    (r"^\s*;", "start a comment with #, not a semicolon"),
    (r"^[^#]*;", "TOML has no semicolons; use commas in lists, and # for comments"),
    (r"=\s*(#.*)?$", "the value is missing"),
    (r"=\s*[+-]?\.\d", "write a zero before the decimal point"),
    (r"=\s*[+-]?[\d.]+\s*(?![eE][+-]?\d)[^\d\s.#]", "write the number without a unit"),
    (r"=\s*\[?\s*[^\W\d]", 'put text in "quotes"'),
    (
        r"^[^=\[\]\"']*[^\W\d][^=\[\]\"']*$",
        "expected key = value; start a title or a remark with #",
    ),
)


def parse(text: str, source: str) -> dict[str, Any]:
    """The tables in `text`."""
    too_deep = InputError(f"{source}: it is too deeply nested; {MAX_DEPTH} levels at most")
    # Before parsing, whose time and memory grow with the square of a key's depth.
    if _DEEP_KEY.search(_code(text)):
        raise too_deep
    try:
        try:
            data = tomllib.loads(text)
        except tomllib.TOMLDecodeError:
            text, comma = _mended(text)
            data = tomllib.loads(text)
            if comma:
                warn(f"{source}: decimal commas were read as points ({comma} and the like)")
    except tomllib.TOMLDecodeError as error:
        raise _explained(error, text, source) from None
    except (RecursionError, ValueError):
        raise InputError(f"{source}: a value is too long or too deeply nested") from None
    if _deeper_than(data, MAX_DEPTH):
        raise too_deep
    _refuse_comma_lists(text, source)
    return data


def _deeper_than(value: object, levels: int) -> bool:
    items = value.values() if isinstance(value, dict) else value if isinstance(value, list) else ()
    return levels < 0 or any(_deeper_than(item, levels - 1) for item in items)


def _code(text: str) -> str:
    """The text with its strings and comments masked, and every position unchanged."""
    return _STRING_OR_COMMENT.sub(lambda m: re.sub(".", " " if m[0][0] == "#" else "_", m[0]), text)


def _mended(text: str) -> tuple[str, str]:
    """Each repair keeps the length, so positions in the masked text hold in the real one."""
    code, letters, comma = _code(text), list(text), ""
    for match in re.finditer("\xa0", code):
        letters[match.start()] = " "
    code = code.replace("\xa0", " ")
    for match in re.finditer(r"(?i)(?<=[=\[, ])(true|false)(?= *[,\]}\n]| *$)", code):
        letters[match.start() : match.end()] = match[0].lower()
    values = rf"= *{_COMMA_NUMBER}[ \t]*$|= *\[[^\[\];]*;[^\[\]]*\]"
    for match in re.finditer(values, code, re.M):
        if not _THOUSANDS.search(match[0]) and not re.search(r",(?!\d)|,\d+,", match[0]):
            number = re.search(_COMMA_NUMBER, match[0])
            comma = comma or (number[0] if number else "")
            for mark in re.finditer("[,;]", match[0]):
                letters[match.start() + mark.start()] = "." if mark[0] == "," else ","
    return "".join(letters), comma


def _refuse_comma_lists(text: str, source: str) -> None:
    """[0,1, 0,5] is valid TOML for four numbers, and nobody who types it means that."""
    code = _code(text)
    for match in re.finditer(r"\[[\d\s,+-]*\]", code):
        groups = [group for group in re.split(r",\s+", match[0][1:-1].strip()) if group]
        if len(groups) > 1 and max(group.rstrip(",").count(",") for group in groups) == 1:
            line = code.count("\n", 0, match.start()) + 1
            raise InputError(
                f"{source}, line {line}: {shorten(match[0])} looks like decimal commas; use "
                "decimal points, or put a space after every comma if these are whole numbers"
            )


def _explained(error: tomllib.TOMLDecodeError, text: str, source: str) -> InputError:
    problem, _, place = str(error).rpartition(" (at ")
    problem = problem[:1].lower() + problem[1:200]
    found = re.match(r"line (\d+)", place)
    lines = text.rstrip().split("\n")
    number = min(len(lines), int(found[1])) if found else len(lines)
    line = lines[number - 1].strip()[:500]
    if problem.startswith(("cannot overwrite", "cannot declare", "duplicate")):
        problem = "this is given twice"
    elif not problem.startswith(("unclosed", "unterminated")) or re.search(r"\d,\d|;", line):
        problem = next((hint for sign, hint in _HINTS if re.search(sign, line)), problem)
    return InputError(f"{source}, line {number}: {shorten(line)}: {problem}")


def fold(name: str) -> str:
    """A key or a choice without the differences that carry no meaning."""
    return re.sub(r"[\s_-]+", "_", name.strip().casefold())


def line_of(text: str, key: Key) -> int | None:
    """The line that sets `key`, or else the nearest table around it."""
    wanted = tuple(fold(part) if isinstance(part, str) else part for part in key)
    table: Key = ()
    counts: dict[Key, int] = {}
    best, depth = None, 0
    for number, line in enumerate(text.split("\n"), 1):
        if header := _HEADER.fullmatch(line[:500]):
            table, names = (), _names(header[2])
            for position, name in enumerate(names, 1):
                table += (name,)
                if header[1] == "[[" and position == len(names):
                    counts[table] = counts.get(table, -1) + 1
                if table in counts:
                    table += (counts[table],)
            here = table
        elif assignment := _ASSIGNMENT.match(line[:200]):
            here = (*table, *_names(assignment[1]))
        else:
            continue
        if len(here) > depth and here == wanted[: len(here)]:
            best, depth = number, len(here)
    return best


def _names(dotted: str) -> list[str]:
    return [fold(name.strip(" \t\"'")) for name in dotted.split(".")]
