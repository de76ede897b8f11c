"""The layouts in which SEL relays and their software write settings as text."""

import json
import re
from collections.abc import Iterator

Sections = dict[str, dict[str, str]]
"""Values by section and key, both in capitals. Before the first heading the section is ""."""

_LONGEST_LINE = 4000
_BRACKETS = re.compile(r"\[([^\[\]]{1,40})\]")
_HEADING = re.compile(
    r"((?:SELogic )?Group|Logic|Protection|Automation|Port) +(\w)|(Global|Summary Data)"
    r"(?: Settings)?:?",
    re.IGNORECASE,
)
_COMMA = re.compile(r'(?:"([^",]{1,60})"|([^\s",=:]{1,60})) *,(.*)')
_KEY = re.compile(r"(?<!\S)([A-Za-z0-9][\w/]{0,19})[ \t]*(:=|=)")
_PROMPT = re.compile(r"([A-Za-z].{0,99}?) *:(?:\s+(.*))?")
_STAMP = re.compile(r"(TWTSFD|TPK[ABC]) *:(.*)")
_ACTIVE_GROUP = re.compile(r"\b(?:Active )?Group: *(\d)\b")
_NAMES = ("RID", "TID", "SID")
# An SEL-411L's wave record has each setting's prompt in place of its key.
_PROMPTS = (
    (r"line length units", "LLUNIT"),
    (r"line length for tw", "TWLL"),
    (r"propagation vel", "LPVEL"),
    (r"secondary cable length in met", "SCBL_M"),
    (r"secondary cable length in y", "SCBL_YD"),
)


def parse_sections(text: str) -> Sections:
    """Every setting in the text. Lines that hold none are passed over, so this never fails."""
    sections: Sections = {}
    for section, key, value in _from_json(text) or _from_lines(text):
        table = sections.setdefault(section.upper(), {})
        if not table.get(key.upper()):
            table[key.upper()] = value
    return sections


def _from_json(text: str) -> list[tuple[str, str, str]]:
    if not text.lstrip().startswith("{"):
        return []
    try:
        return [
            (_heading(group := str(row.get("Group", ""))) or group, str(row["Name"]), str(value))
            for row in json.loads(text)["Settings"]
            if (value := row.get("Value")) is not None
        ]
    except (ValueError, KeyError, TypeError, AttributeError, RecursionError):
        return []


def _heading(line: str) -> str | None:
    if found := _BRACKETS.fullmatch(line):
        return found[1].strip()
    if found := _HEADING.fullmatch(line):
        return f"{found[1]} {found[2]}" if found[1] else found[3]
    return None


def _from_lines(text: str) -> Iterator[tuple[str, str, str]]:
    section = ""
    for line in _whole_lines(text):
        if heading := _heading(line):
            section = heading
        elif found := _COMMA.fullmatch(line):
            yield section, found[1] or found[2], _unquoted(found[3])
        elif _KEY.match(line):
            yield from ((section, key, value) for key, value in _listed(line))
        else:
            if found := _ACTIVE_GROUP.search(line):
                yield "SUMMARY", "GROUP", found[1]
            if found := _STAMP.fullmatch(line) or _PROMPT.fullmatch(line):
                keys = (key for prompt, key in _PROMPTS if re.match(prompt, line, re.IGNORECASE))
                yield section, next(keys, found[1]), (found[2] or "").strip()


def _whole_lines(text: str) -> list[str]:
    """A long equation goes on after a backslash, or on an indented line after an operator."""
    lines = [""]
    for raw in re.split(r"[\r\n]+", re.sub(r"[\x00-\x08\x0e-\x1f]", "", text)):
        line = raw.strip()[:_LONGEST_LINE]
        goes_on = lines[-1].endswith("\\") and ":=" in lines[-1] and not _KEY.match(line)
        indented = raw[:1] == " " and line[:1] in ("+", "*") and "=" in lines[-1]
        if (goes_on or indented) and len(lines[-1]) < _LONGEST_LINE:
            lines[-1] = lines[-1].rstrip("\\ ") + " " + line
        elif line:
            lines.append(line)
    return lines


def _unquoted(value: str) -> str:
    value = value.strip()
    if found := re.match(r'"((?:[^"]|"")*)"', value):
        return found[1].replace('""', '"').strip()
    return value.rstrip(",")


def _listed(line: str) -> Iterator[tuple[str, str]]:
    """Several settings to a line. Only the line's own sign parts them: `=` also compares."""
    first, *others = _KEY.finditer(line)
    comment = len(line) if first[1].upper() in _NAMES or "#" not in line else line.index("#")
    keys = [first, *(key for key in others if key[2] == first[2] and key.start() < comment)]
    stops = [key.start() for key in keys[1:]] + [len(line)]
    for key, stop in zip(keys, stops, strict=True):
        yield key[1], _unquoted(line[key.end() : stop])
