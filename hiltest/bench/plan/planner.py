"""From a stimulus to the programs of one bench. Pure: no instrument is touched."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, replace

from ...errors import LimitError
from ...signals import INPUTS, Stimulus
from ..calibration.file import Calibration
from ..instruments import SourceLimits
from ..setup import Setup
from .external import makes_waves, plan_external
from .fast import Window, fitting_rate_hz, inputs_without_waves, plan_fast
from .limits import check_amplitudes, check_request, cool_down_s
from .outputs import output_lines, with_lines
from .programs import Expected, Grid, Programs, SlowProgram
from .sampled import plan_sampled
from .states import departures, plan_states
from .waves_alone import TEST_MODE, plan_waves_alone

MAX_CONTACT_SAMPLES = 1_000_000
MAX_MONITOR_SAMPLES = 1_000_000


@dataclass(frozen=True)
class Abilities:
    """What the connected instruments can do."""

    sampled: SourceLimits | None
    state_peaks: Mapping[str, float] | None
    state_step_s: float
    generators: Mapping[str, SourceLimits]
    monitor_rate_hz: float | None
    contact_rate_hz: float
    waves_alone: bool = False
    """There is no slow source, and a generator is the master."""

    @property
    def external(self) -> bool:
        """Whether the slow source is equipment that the operator loads."""
        return self.sampled is None and self.state_peaks is None and not self.waves_alone


def plan(
    stimulus: Stimulus, setup: Setup, can: Abilities, calibration: Calibration | None, fast: bool
) -> Programs:
    """Programs that are within every limit, or a `LimitError`. Nothing is ever clipped."""
    programs = split(stimulus, setup, can, calibration, fast)
    wires = list(setup.wires())
    check_amplitudes(programs, stimulus, wires, can.sampled, can.state_peaks, can.generators)
    return replace(programs, cool_down_s=cool_down_s(programs, setup.limits))


def split(
    stimulus: Stimulus, setup: Setup, can: Abilities, calibration: Calibration | None, fast: bool
) -> Programs:
    """Share the stimulus between the sources, whatever that asks of them. Not for firing."""
    timing, wires = setup.timing, list(setup.wires())
    has_fast = any(wire.fast and wire.end in stimulus.ends for wire in wires)
    remarks: tuple[str, ...] = ()
    if fast and not has_fast and not (can.external and makes_waves(wires)):
        remarks = _without_fast_source(stimulus)
    fast = fast and has_fast
    window = Window.around(stimulus, timing.window_ms / 1e3)
    first_s = min(stimulus.onset_s, 0.0, *stimulus.events_s)
    trigger_s = math.floor((first_s - timing.lead_ms / 1e3) * 1e4 + 1e-6) / 1e4
    check_request(stimulus, setup, trigger_s, fast or (can.external and makes_waves(wires)))
    slow: SlowProgram
    lines = output_lines(stimulus, setup)
    if can.sampled:
        rate_hz = timing.slow_rate_hz
        slow, expected = plan_sampled(stimulus, wires, calibration, rate_hz, trigger_s, fast)
        slow = with_lines(slow, lines, stimulus.start_s, trigger_s)
    elif can.state_peaks is not None:
        step_s = can.state_step_s
        slow, expected = plan_states(stimulus, wires, calibration, step_s, trigger_s, lines)
        remarks += departures(stimulus, expected)
    elif can.waves_alone:
        slow, expected = plan_waves_alone(stimulus, wires, trigger_s, fast)
        remarks += (TEST_MODE,)
    else:
        slow, expected = plan_external(stimulus, wires, trigger_s)
    programs = Programs(slow, trigger_s=trigger_s, expected=expected)
    if fast:
        if can.external:
            raise LimitError(
                "generators cannot be aligned with an external source; take them out of the "
                "bench file, or let a driven slow source be the master"
            )
        rate_hz = fitting_rate_hz(window, timing.fast_rate_hz, can.generators)
        complement = can.sampled is not None
        waves, expected = plan_fast(
            stimulus,
            wires,
            calibration,
            expected,
            window,
            trigger_s,
            rate_hz,
            complement=complement,
        )
        programs = replace(programs, fast=waves, expected=expected)
    monitor = None
    if can.monitor_rate_hz:
        rate_hz = min(timing.monitor_rate_hz, can.monitor_rate_hz)
        count = min(math.floor((window.stop_s - window.start_s) * rate_hz), MAX_MONITOR_SAMPLES)
        monitor = Grid(window.start_s - trigger_s, rate_hz, count)
    return replace(
        programs,
        monitor=monitor,
        contacts=_contact_grid(
            stimulus.stop_s - trigger_s, min(timing.contact_rate_hz, can.contact_rate_hz)
        ),
        warnings=(*remarks, *_gaps(setup, expected, fast)),
    )


def _without_fast_source(stimulus: Stimulus) -> tuple[str, ...]:
    """Steps are nothing but waves, so they are refused; anything else loses its waves."""
    if stimulus.description.get("kind") == "steps":
        raise LimitError("steps need a fast source, and this bench has none; nothing was energised")
    if stimulus.events_s and any(wave.wideband_s for wave in stimulus.ends.values()):
        return ("this bench has no fast source, so the relays get no traveling waves",)
    return ()


def _contact_grid(span_s: float, rate_hz: float) -> Grid:
    """A long watch takes a lower rate: a whole fraction, which the hardware can also make."""
    rate_hz /= math.ceil(span_s * rate_hz / MAX_CONTACT_SAMPLES)
    return Grid(0.0, rate_hz, math.floor(span_s * rate_hz))


def _gaps(setup: Setup, expected: Mapping[str, Expected], fast: bool) -> tuple[str, ...]:
    """What this bench leaves out."""
    fed = {wire.label for wire in setup.wires() if wire.slow}
    watched = {wire.label for wire in setup.wires() if wire.monitor}
    driven = {wire.label for wire in setup.wires() if wire.driven}
    labels = [f"{end}.{name}" for end in expected for name in INPUTS]
    waveless = [f"{e}.{name}" for e, x in expected.items() for name in inputs_without_waves(x)]
    gaps = {
        "carry no traveling wave": waveless if fast else [],
        "carry no power frequency": [label for label in labels if fed and label not in fed],
        "have no monitor, so their injection is unchecked": [
            label for label in labels if label in driven - watched
        ],
    }
    return tuple(f"these inputs {text}: {', '.join(who)}" for text, who in gaps.items() if who)
