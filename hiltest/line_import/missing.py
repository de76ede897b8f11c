"""Asking for what a line needs and a relay's settings leave out."""

import re
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, replace

from ..errors import InputError
from ..settings.sel import SelSettings
from ..text import shorten
from ..units import KM_PER_UNIT, transformer_ratio

_UNITS = {"km": "km", "kilometres": "km", "kilometers": "km", "mi": "mi", "miles": "mi"}
_KEYS = {
    "travel_us": "TWLPT",
    "speed_pu": "LPVEL",
    "frequency_hz": "NFREQ",
    "ct_ratio": "CTR",
    "vt_ratio": "PTR",
}
ANSWERS = ("length", "length_unit", *_KEYS)


@dataclass(frozen=True)
class MissingValue:
    """Something that the settings leave out, and that is never guessed."""

    key: str
    """Its key among the answers, which is also the command's option."""
    question: str
    choices: tuple[str, ...] = ()

    @property
    def option(self) -> str:
        """As it is spelt on the command line."""
        return "--" + self.key.replace("_", "-")


Ask = Callable[[MissingValue], str | None]


def completed(sel: SelSettings, answers: Mapping[str, object], ask: Ask | None) -> SelSettings:
    """The settings with the answers in them. One error names everything that is still missing."""
    for key, answer in answers.items():
        sel = _answered(sel, key, str(answer))
    while missing := list(_missing(sel)):
        typed = ask(missing[0]) if ask else None
        if not typed:
            asked = " ".join(f"{one.question} Give {one.option}." for one in missing)
            raise InputError(f"{sel.source} does not say everything. {asked}")
        sel = _answered(sel, missing[0].key, typed)
    return sel


def _missing(sel: SelSettings) -> Iterator[MissingValue]:
    if sel.length is None:
        yield MissingValue("length", "How long is the line, such as 87 mi or 140 km?")
    elif sel.length_unit is None:
        question = f"The length LL = {sel.length:g} has no unit. Is it in km or mi?"
        if sel.length in (1, 100):
            question += " (If it only stands for the whole line, give --length instead.)"
        yield MissingValue("length_unit", question, tuple(KM_PER_UNIT))
    if not (sel.travel_us or sel.speed_pu):
        question = (
            "At what share of light's speed do waves travel? Overhead lines have about 0.985."
        )
        yield MissingValue("speed_pu", question)
    if not sel.frequency_hz:
        yield MissingValue("frequency_hz", "What is the frequency in Hz?", ("50", "60"))
    if not sel.ct_ratio:
        yield MissingValue("ct_ratio", "What is the CT ratio, such as 1200:5?")
    if not sel.vt_ratio:
        yield MissingValue("vt_ratio", "What is the VT ratio, such as 2000?")


def _answered(sel: SelSettings, key: str, answer: str) -> SelSettings:
    """An answer is written in as the setting that it stands for, and so comes before that."""
    if key not in ANSWERS:
        raise InputError(f"there is no answer {key!r}; choose from {', '.join(ANSWERS)}")
    if key == "length_unit":
        values = {"LLUNIT": _unit(answer)}
        if sel.length_unit not in (None, values["LLUNIT"]):
            raise InputError(f"{sel.source} gives its length in {sel.length_unit}, not {answer}")
    elif key == "length":
        parts = re.fullmatch(r"([\d.]+) *(\w*)", answer.strip())
        if not parts or not parts[2].isalpha():
            raise InputError(f"give the length with its unit, such as 87 mi, not {shorten(answer)}")
        values = {"TWLL": _number(key, parts[1]), "LLUNIT": _unit(parts[2])}
    else:
        values = {_KEYS[key]: _number(key, answer)}
        if key == "ct_ratio":
            values |= dict.fromkeys(("CTRW", "CTRX"), values["CTR"])
        if key == "speed_pu":
            values["TWLPT"] = ""
    return replace(sel, corrections={**sel.corrections, **values})


def _unit(answer: str) -> str:
    if (unit := _UNITS.get(answer.strip().lower())) is None:
        raise InputError(f"the length's unit must be km or mi, not {shorten(answer)}")
    return unit


def _number(key: str, answer: str) -> str:
    try:
        value = transformer_ratio(answer, steps_down=True) if "ratio" in key else float(answer)
    except ValueError as error:
        why = error if "ratio" in key else "must be a number above 0"
        raise InputError(f"{key} is {shorten(answer)}, but {why}") from None
    if not 0 < value < 1e6:
        raise InputError(f"{key} must be a number above 0, not {shorten(answer)}")
    return f"{value:.9f}"
