"""Plain steps for commissioning: typed waves instead of a solved circuit."""

import cmath
import math
import re
from collections.abc import Sequence
from typing import Literal

import numpy as np
from pydantic import Field
from scipy import special

from ..errors import InputError
from ..files import FileModel, validate
from ..signals import ENDS, INPUTS, Nameplate, Stimulus, Trace, Waveform

RATE_HZ = 10e6
MAX_STEPS = 200
# 10-90% of an error function, in standard deviations.
RISE_SIGMAS = 2.563
_TYPED = re.compile(r"\s*(\w+)\s*[.:]\s*(\w+)\s*=\s*([^@]+?)\s*(?:@\s*(.+?)\s*)?")


class Step(FileModel):
    """One wave on one input. Its sign is its polarity."""

    end: Literal["S", "R"]
    input: Literal["VA", "VB", "VC", "IA", "IB", "IC"]
    amplitude: float = Field(ge=-1e4, le=1e4)
    """Secondary volts or amperes."""
    time_us: float = Field(default=0.0, ge=0, le=10e3)
    """Of its half-height."""

    @classmethod
    def parse(cls, text: str) -> "Step":
        """From END.INPUT=AMPLITUDE@TIME_US, such as R.IA=-3@547.3."""
        if not (match := _TYPED.fullmatch(text)):
            raise InputError(f"cannot read the step {text!r}; write it like R.IA=-3@547.3")
        end, name, amplitude, time_us = match.groups("0")
        keys = {"end": end.upper(), "input": name.upper(), "amplitude": amplitude}
        return validate(cls, {**keys, "time_us": time_us}, f"step {text}")


class StepShape(FileModel):
    """What all the steps of a shot share."""

    rise_us: float = Field(default=1.5, ge=1.5, le=100)
    decay_us: float = Field(default=300.0, ge=50, le=1000)
    voltage_v: float = Field(default=0.0, ge=0, le=1000)
    """Balanced power frequency under the steps, RMS to neutral."""
    load_a: float = Field(default=0.0, ge=0, le=100)
    """Likewise; it flows from S to R at unity power factor."""
    prefault_ms: float = Field(default=200.0, ge=5, le=10e3)
    watch_ms: float = Field(default=20.0, ge=5, le=1000)


def line_steps(
    travel_us: float,
    location_pu: float = 0.5,
    *,
    place: str = "line",
    phases: str = "A",
    current_a: float = 3.0,
    voltage_v: float = 0.0,
) -> tuple[Step, ...]:
    """The first waves of a fault on the line, or just `behind-S` or `behind-R`.

    Two phases get opposite waves. A voltage wave opposes the current of a forward fault.
    """
    if not 0 <= location_pu <= 1:
        raise InputError(f"the location must be from 0 to 1, not {location_pu:g}")
    if not 0 < travel_us <= 10e3:
        raise InputError(f"the travel time must be above 0 and at most 10000 µs, not {travel_us:g}")
    phases = phases.upper()
    if phases not in ("A", "B", "C", "AB", "BC", "CA"):
        raise InputError(f"the phases must be one of A, B, C, AB, BC and CA, not {phases!r}")
    # Per end: when its wave comes, and whether the fault is in front of it.
    seen = {
        "line": ((location_pu * travel_us, 1), ((1 - location_pu) * travel_us, 1)),
        "behind-s": ((0.0, -1), (travel_us, 1)),
        "behind-r": ((travel_us, 1), (0.0, -1)),
    }.get(place.casefold())
    if seen is None:
        raise InputError(f"the place must be line, behind-S or behind-R, not {place!r}")
    return tuple(
        validate(
            Step, {"end": end, "input": kind + phase, "amplitude": size, "time_us": at}, "step"
        )
        for end, (at, forward) in zip(ENDS, seen, strict=True)
        for phase, sign in zip(phases, (1, -1), strict=False)
        for kind, size in (("I", sign * forward * current_a), ("V", -sign * voltage_v))
        if size
    )


def step_stimulus(
    steps: Sequence[Step], nameplate: Nameplate | None = None, **shape: float
) -> Stimulus:
    """Steps that hold their height and then decay. `shape` takes the fields of `StepShape`.

    Each end's arrival is its first step. Only the nameplate's frequency affects the signals.
    """
    form, nameplate = validate(StepShape, shape, "steps"), nameplate or Nameplate()
    if not 0 < len(steps) <= MAX_STEPS:
        raise InputError(f"give from 1 to {MAX_STEPS} steps, not {len(steps)}")
    last_us = max(step.time_us for step in steps)
    start_us = -4 * form.rise_us - 20
    stop_us = last_us + form.watch_ms * 1e3
    span_us = min(last_us + 16 * form.decay_us, stop_us) - math.floor(start_us)
    t_us = math.floor(start_us) + np.arange(round(span_us * RATE_HZ / 1e6)) * (1e6 / RATE_HZ)
    values = {end: np.zeros((len(INPUTS), len(t_us))) for end in ENDS}
    for step in steps:
        since_us = t_us - step.time_us
        age = np.maximum(since_us, 0) / form.decay_us
        edge = special.ndtr(since_us * (RISE_SIGMAS / form.rise_us))
        values[step.end][INPUTS.index(step.input)] += (
            step.amplitude * edge * (1 + age) / np.exp(age)
        )
    # A real wave starts from the voltage's peak, so the first step's phase is put there.
    first = min(steps, key=lambda step: (step.input.startswith("V"), step.time_us))
    peak = math.copysign(math.pi / 2, first.amplitude) + math.pi * first.input.startswith("V")
    turns = [peak - 2 * math.pi / 3 * (k - "ABC".index(first.input[1])) for k in range(3)]
    unit = np.array([cmath.rect(1, turn) for turn in turns])
    return Stimulus(
        ends={
            end: Waveform(
                nameplate.frequency_hz,
                -form.prefault_ms / 1e3,
                stop_us / 1e6,
                np.concatenate([form.voltage_v * unit, flow * form.load_a * unit]),
                (Trace(t_us[0] / 1e6, RATE_HZ, values[end]),),
            )
            for end, flow in zip(ENDS, (1, -1), strict=True)
        },
        arrival_s={
            end: min((s.time_us for s in steps if s.end == end), default=first.time_us) / 1e6
            for end in ENDS
        },
        nameplate=nameplate,
        description={
            "kind": "steps",
            "title": ", ".join(f"{s.end}.{s.input}={s.amplitude:g}@{s.time_us:g}" for s in steps),
            "steps": [step.model_dump() for step in steps],
            "shape": form.model_dump(),
            "nameplate": nameplate.model_dump(exclude_defaults=True),
        },
    )
