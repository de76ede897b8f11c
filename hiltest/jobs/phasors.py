"""Phasors as an engineer types them: RMS at degrees, by phase or by sequence component."""

import cmath
import math
import re
from collections.abc import Iterable, Mapping

import numpy as np

from ..errors import InputError
from ..signals import ENDS, INPUTS, ComplexArray
from ..text import shorten

# Each name sets a weighted sum of one triple; V and I are a balanced triple.
_TURN = cmath.rect(1, 2 * math.pi / 3)
_TRIPLES = {
    "A": (1, 0, 0),
    "B": (0, 1, 0),
    "C": (0, 0, 1),
    "0": (1, 1, 1),
    "1": (1, _TURN**2, _TURN),
    "2": (1, _TURN, _TURN**2),
}
_USUAL_DEG = {"B": -120.0, "C": 120.0}
_NEARLY_ZERO = 1e-30
MOST_RMS = 1e4

Phasors = Mapping[str, complex | str] | Iterable[str] | str
"""Such as {"S.IA": 5j}, {"S.IA": "5@90"}, ["S.IA=5@90"] or "S.V1=66.4 S.IA=5@90"."""


def phasor_name(text: str) -> str:
    """In its plain form, such as S.IA or R.V1. With no end it is S, and V alone is V1."""
    match = re.fullmatch(r"\s*(?:([SR])\s*[.:]\s*)?([VI])([ABC012]?)\s*", text.upper())
    if not match:
        raise InputError(
            f"{shorten(text)} is no input; write an end and one of {', '.join(INPUTS)}, or of the "
            "sequence components V0, V1, V2, I0, I1, I2, like S.IA"
        )
    return f"{match[1] or 'S'}.{match[2]}{match[3] or '1'}"


def usual_angle_deg(name: str) -> float:
    """The angle of a phasor that was given none: its place in a balanced ABC set."""
    return _USUAL_DEG.get(name[-1], 0.0)


def number(text: str) -> float:
    """A finite number, with a decimal point or a decimal comma. Raises ValueError."""
    value = float(text.replace(",", ".").replace("\u2212", "-"))
    if not math.isfinite(value):
        raise ValueError(text)
    return value


def phasor_value(name: str, value: complex | str) -> complex:
    """From a number, or from text such as 5@-30."""
    if isinstance(value, str):
        size, at, angle = value.replace("∠", "@").replace("°", "").partition("@")
        try:
            rms, degrees = number(size), number(angle) if at else usual_angle_deg(name)
        except ValueError:
            raise InputError(
                f"cannot read {name} = {shorten(value)}; write RMS@DEGREES, like 5@-30"
            ) from None
    elif isinstance(value, complex):
        rms, degrees = abs(value), math.degrees(cmath.phase(value))
    else:
        rms, degrees = value, usual_angle_deg(name)
    if not 0 <= rms <= MOST_RMS:
        raise InputError(f"{name} must be from 0 to {MOST_RMS:g} RMS, not {rms:g}")
    # Even 0@-30 keeps its angle, for a ramp that starts from it.
    return cmath.rect(max(rms, _NEARLY_ZERO), math.radians(degrees))


def read_phasors(given: Phasors) -> dict[str, complex]:
    """By plain name, from any of the forms that the jobs take."""
    pairs: list[tuple[str, complex | str]] = []
    if isinstance(given, Mapping):
        pairs = list(given.items())
    else:
        for text in given.split() if isinstance(given, str) else given:
            name, equals, typed = text.partition("=")
            if not equals:
                raise InputError(f"cannot read {shorten(text)}; write it like S.IA=5@-30")
            pairs.append((name, typed))
    found: dict[str, complex] = {}
    for name, value in pairs:
        if (name := phasor_name(name)) in found:
            raise InputError(f"{name} is given twice")
        found[name] = phasor_value(name, value)
    return found


def ends_of(names: Iterable[str]) -> tuple[str, ...]:
    """The ends that plain names mention."""
    named = {name[0] for name in names}
    return tuple(end for end in ENDS if end in named)


def terminal_phasors(named: Mapping[str, complex], end: str) -> ComplexArray:
    """One relay's six inputs. Sequence components add up, and a named phase replaces its own."""
    out = np.zeros(len(INPUTS), complex)
    for name in sorted(name for name in named if name[0] == end):
        triple = out[:3] if name[2] == "V" else out[3:]
        if name[3].isdigit():
            triple += named[name] * np.array(_TRIPLES[name[3]])
        else:
            triple["ABC".index(name[3])] = named[name]
    return out


def phasor_text(value: complex) -> str:
    """As it would be typed."""
    return f"{round(abs(value), 9):.6g}@{round(math.degrees(cmath.phase(value)), 3) + 0.0:g}"


def phasors_text(named: Mapping[str, complex]) -> str:
    """As they would be typed."""
    return " ".join(f"{name}={phasor_text(value)}" for name, value in named.items())
