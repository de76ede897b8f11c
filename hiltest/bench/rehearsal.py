"""What `hiltest check` finds by loading and arming the instruments, with every output off."""

from collections.abc import Callable, Iterator
from functools import partial

import numpy as np

from ..errors import InputError, InstrumentError
from .base import Finding
from .instruments import FastSource, SampledSource, State, StateSource, WaveTrigger
from .plan.fast import BEFORE_S, Window, fitting_rate_hz
from .rig import Rig
from .setup import Setup, Timing


def rehearse(rig: Rig, setup: Setup) -> Iterator[Finding]:
    """Try the bench file's rates on each instrument. The caller switches off afterwards."""
    timing = setup.timing
    trials: dict[str, Callable[[], None]] = {}
    if isinstance(rig.slow, SampledSource | StateSource):
        trials[setup.master] = partial(_load_slow, rig.slow, timing)
    trials |= {name: partial(_load_fast, one, timing) for name, one in rig.generators.items()}
    trials["recorders"] = partial(_arm_recorders, rig, timing)
    problems = []
    for name, trial in trials.items():
        try:
            trial()
        except InstrumentError as error:
            problems.append(Finding(error.instrument, False, error.problem))
        except InputError as error:
            problems.append(Finding(name, False, str(error)))
    yield from problems or [Finding("rehearsal", True, "every instrument took a shot's settings")]
    yield from _trigger_edges(rig, setup.master)


def _load_slow(source: SampledSource | StateSource, timing: Timing) -> None:
    channels = source.connection.channels
    if isinstance(source, SampledSource):
        source.load(dict.fromkeys(channels, np.zeros(64)), timing.slow_rate_hz, 8)
    else:
        silent = dict.fromkeys(channels, 0j)
        duration_s = 100 * source.step_s
        source.load((State(duration_s, silent), State(duration_s, silent, True)), 60.0)


def _load_fast(generator: FastSource, timing: Timing) -> None:
    """A whole window of a small, one-sided wave, as most first waves are."""
    limits, window = generator.limits(), Window(-BEFORE_S, timing.window_ms / 1e3)
    rate_hz = fitting_rate_hz(window, timing.fast_rate_hz, {generator.connection.name: limits})
    wave = np.zeros(round((window.stop_s - window.start_s) * rate_hz))
    wave[1000:2000] = limits.peak_v / 10
    generator.load(dict.fromkeys(generator.connection.channels, wave), rate_hz, 0.5e-3)
    generator.confirm()


def _arm_recorders(rig: Rig, timing: Timing) -> None:
    span_s = timing.window_ms / 1e3
    if monitor := rig.monitor:
        channels = monitor.connection.channels
        monitor.expect(dict.fromkeys(channels, 1.0), WaveTrigger(channels[0], 0.5, 1.5e-3))
        rate_hz = min(timing.monitor_rate_hz, monitor.max_rate_hz())
        monitor.arm(rate_hz, round(span_s * rate_hz), 0.5e-3)
    rate_hz = min(timing.contact_rate_hz, rig.contacts.max_rate_hz())
    rig.contacts.arm(rate_hz, round(span_s * rate_hz))
    for recorder in filter(None, (rig.monitor, rig.contacts)):
        recorder.ready()


def _trigger_edges(rig: Rig, master: str) -> Iterator[Finding]:
    given = rig.instruments[master].trigger_edge
    if wrong := rig.on_wrong_edge():
        yield Finding(
            "trigger",
            False,
            f'{master} gives a {given} edge, so set trigger_edge = "{given}" for '
            f"{', '.join(wrong)}; or, if a buffer inverts it, set trigger_edge for {master}",
        )
