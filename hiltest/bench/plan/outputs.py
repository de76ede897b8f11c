"""The plan for binary outputs toward the relays, such as breaker status."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...errors import LimitError
from ...signals import Stimulus
from ..setup import Port, Setup
from .programs import SampledProgram

Lines = Mapping[str, Sequence[float]]
"""Per channel, when it closes, opens and so on, in seconds from inception."""


def output_lines(stimulus: Stimulus, setup: Setup) -> Lines:
    """What each wired output does in this shot. Refuses a signal that is not wired."""
    lines: dict[str, Sequence[float]] = {}
    for end, relay in setup.relay.items():
        if end not in stimulus.ends:
            continue
        wired = relay.output or {}
        held = dict.fromkeys(relay.closed or (), (stimulus.start_s,))
        for name, times_s in {**held, **stimulus.binary_outputs.get(end, {})}.items():
            if name not in wired:
                raise LimitError(
                    f"this shot switches {name} at relay {end}, but the bench file has no such "
                    f"key in [relay.{end}.output]; nothing was energised"
                )
            if not all(map(math.isfinite, times_s)) or list(times_s) != sorted(times_s):
                raise LimitError(f"the times at which {end}.{name} switches must be in order")
            lines[Port.of(wired[name]).channel] = times_s
    return lines


def with_lines(
    program: SampledProgram, lines: Lines, start_s: float, trigger_s: float
) -> SampledProgram:
    """Add the outputs on the program's own samples. Each opens with the last of them."""
    count = len(next(iter(program.volts.values())))
    levels = {}
    for channel, times_s in lines.items():
        changes = [
            program.trigger_index + round((t - trigger_s) * program.rate_hz) if t > start_s else 0
            for t in times_s
        ]
        levels[channel] = np.searchsorted(changes, np.arange(count), "right") % 2.0
        levels[channel][-1] = 0.0
    return replace(program, volts={**program.volts, **levels})
