"""The plan for a bench with generators and no slow source."""

from collections.abc import Sequence

import numpy as np

from ...errors import LimitError
from ...signals import INPUTS, WIDEBAND_HZ, Stimulus, Waveform
from ..setup import Wire
from .programs import Expected, WavesAlone

TEST_MODE = (
    "this bench plays waves alone, with no power-frequency voltage or current, so the relay "
    "needs its test mode to operate on them"
)
# An input with less than this share of the largest wave has only rounding errors.
NEGLIGIBLE = 1e-4


def plan_waves_alone(
    stimulus: Stimulus, wires: Sequence[Wire], trigger_s: float, fast: bool
) -> tuple[WavesAlone, dict[str, Expected]]:
    """The silence to which the waves are added. Refuses a shot that would play nothing."""
    moved = inputs_with_waves(stimulus)
    fed = [wire.label for wire in wires if wire.fast]
    typed = stimulus.description.get("kind") == "steps"
    under_steps = typed and any(wave.prefault.any() for wave in stimulus.ends.values())
    slow_event = stimulus.states or stimulus.onset_s < 0
    if slow_event or under_steps or not (fast and moved and stimulus.events_s):
        raise LimitError(
            "this bench has no slow source, so it plays traveling waves and nothing else; "
            "this shot needs power frequency. Nothing was energised"
        )
    lacking = [label for label in moved if label not in fed]
    if lacking == moved or (lacking and typed):
        raise LimitError(
            f"this bench has no source on {', '.join(lacking)}; it plays waves on "
            f"{', '.join(fed)} only. Nothing was energised"
        )
    silent = np.zeros(len(INPUTS), complex)
    expected = {}
    for end, wave in stimulus.ends.items():
        quiet = Waveform(wave.frequency_hz, trigger_s, wave.stop_s, silent)
        expected[end] = Expected(quiet, None, stimulus.arrival_s[end])
    return WavesAlone(stimulus.stop_s - trigger_s), expected


def inputs_with_waves(stimulus: Stimulus) -> list[str]:
    """The inputs, such as S.IA, on which the stimulus has anything fast."""
    sizes: dict[str, float] = {}
    for end, wave in stimulus.ends.items():
        for trace in wave.traces:
            if trace.rate_hz > WIDEBAND_HZ:
                for row, values in zip(trace.rows, trace.values, strict=True):
                    label = f"{end}.{INPUTS[row]}"
                    sizes[label] = max(sizes.get(label, 0.0), float(np.abs(values).max()))
    most = max(sizes.values(), default=0.0)
    return [label for label, size in sizes.items() if size > NEGLIGIBLE * most]
