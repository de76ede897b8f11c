"""The instruments of one bench file: connecting them, one run of their programs, and off."""

import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field
from datetime import datetime
from pathlib import Path
from typing import TypeVar

import numpy as np

from ..console import Spool
from ..errors import (
    BenchFault,
    HiltestError,
    InputError,
    InstrumentError,
    LimitError,
    UnsafeState,
    warn,
)
from ..plugins import load_plugin
from ..signals import Array
from .connections import make_driver, spooled
from .instruments import (
    ContactInput,
    ExternalSource,
    FastSource,
    Identity,
    Instrument,
    Monitor,
    Recorder,
    RelayLink,
    SampledSource,
    SlowSource,
    StateSource,
)
from .plan.planner import Abilities
from .plan.programs import ExternalProgram, Programs, SampledProgram, StateProgram
from .preview import preview
from .safety import OffSwitch, signals_request
from .setup import Setup, Wire

POLL_S = 0.005
GRACE_S = 10.0
TRACE_DRAIN_S = 5.0
# The pulse comes each second, so the master is armed inside the second before the agreed one.
ARM_BEFORE_PULSE_S = (0.8, 0.1)
GENERATORS_BEFORE_PULSE_S = 3.0
SOURCES = (SlowSource, FastSource)
Kind = TypeVar("Kind", bound=Instrument)


@dataclass(frozen=True, eq=False)
class Capture:
    """What the recorders took, at the rates that they report."""

    volts: Mapping[str, Array]
    monitor_rate_hz: float
    changes: Mapping[str, tuple[int, ...]]
    contact_rate_hz: float
    contact_delay_s: float = 0.0
    """How late the contact input sees a change, besides half a sample."""
    contact_tolerances_s: Mapping[str, float] = field(default_factory=dict)
    resolution_v: Mapping[str, float] = field(default_factory=dict)
    """One count of each monitor channel that is too coarse to ignore."""

    def terminal(self, wire: Wire) -> Array:
        """A monitored input, in its own volts or amperes."""
        assert wire.monitor and wire.path.monitor_gain
        return self.volts[wire.monitor.channel] * wire.path.monitor_gain


class Rig:
    """The drivers that a bench file names, each in its role."""

    def __init__(
        self,
        setup: Setup,
        folder: Path,
        trace: Callable[[str], None] | None,
        prompt: Callable[[str], bool],
    ) -> None:
        self._spool = Spool("trace")
        trace = spooled(trace, self._spool)
        self.instruments = {
            name: make_driver(setup, name, folder, trace, prompt) for name in setup.instrument
        }
        self.identities: dict[str, Identity] = {}
        slow = self._all(setup.named("slow"), SlowSource, "the slow source")
        self.slow = next(iter(slow.values()), None)
        """None on a bench that plays waves alone."""
        self.generators = self._all(setup.named("fast"), FastSource, "a fast source")
        monitors = self._all(setup.named("monitor"), Monitor, "a monitor")
        self.monitor = next(iter(monitors.values()), None)
        watcher = setup.named("contact")[0]
        self.contacts = self.instruments[watcher].contact_input() or self._as(
            watcher, ContactInput, "a contact input"
        )
        self.links: dict[str, RelayLink] = {
            end: self._as(relay.link, RelayLink, "a relay link")
            for end, relay in setup.relay.items()
            if relay.link
        }
        self._master, self._wires = setup.master, list(setup.wires())
        if self.slow is None and not self.generators[self._master].can_be_master:
            raise InputError(f"instrument.{self._master} cannot start a shot without a slow source")
        if setup.named("output") and not (self.slow and self.slow.has_outputs):
            raise InputError(f"instrument.{self._master} has no binary outputs")
        if watcher != self._master and isinstance(self.instruments[watcher], SlowSource):
            raise InputError(f"instrument.{watcher} can time contacts only as the slow source")
        self._switch = OffSwitch()

    def _as(self, name: str, kind: type[Kind], role: str) -> Kind:
        instrument = self.instruments[name]
        if not isinstance(instrument, kind):
            raise InputError(f"instrument.{name} is wired as {role}, which its driver cannot be")
        return instrument

    def _all(self, names: list[str], kind: type[Kind], role: str) -> dict[str, Kind]:
        return {name: self._as(name, kind, role) for name in names}

    @property
    def sources(self) -> dict[str, Instrument]:
        """Everything that can energise, wired or not."""
        return {name: one for name, one in self.instruments.items() if isinstance(one, SOURCES)}

    def connect(self) -> None:
        """Switch off whatever an earlier controller left on, and identify each instrument."""
        failed = {}
        for name, instrument in {**self.sources, **self.instruments}.items():
            try:
                self.identities[name] = instrument.connect()
            except Exception as error:  # A driver's bug must not leave the next source on.
                failed[name] = _problem(name, error)
            else:
                # At once, since the next instrument may take seconds to fail.
                self._switch({name: instrument} if name in self.sources else {})
        unknown, _ = self._switch({n: one for n, one in self.sources.items() if n in failed})
        self.off(self.identities)
        if failed:
            raise BenchFault(
                "; ".join(
                    f"{name}: {why}"
                    + (" (SO ITS OUTPUTS ARE NOT CONFIRMED OFF)" * (name in unknown))
                    for name, why in failed.items()
                )
            )
        for recorder in (self.monitor, self.instruments[self.contacts.connection.name]):
            blind = isinstance(recorder, Monitor) and recorder.triggers_on_wave
            if recorder and blind and (self.slow or recorder is not self.monitor):
                raise InputError(
                    f"{recorder.connection.name} can trigger on a wave only if it monitors a bench "
                    "with no slow source. Wire the trigger edge to a spare channel, and give that "
                    'channel as its option: trigger = "4"'
                )

    def on_wrong_edge(self) -> list[str]:
        """The instruments that wait for another edge than the master gives."""
        given = self.instruments[self._master].trigger_edge
        edges = {name: one.trigger_edge for name, one in self.instruments.items()}
        return [name for name, edge in edges.items() if given and edge and edge != given]

    def off(self, names: Iterable[str]) -> None:
        """Switch these off and read them back, or raise `UnsafeState`."""
        unknown, retried = self._switch({name: self.instruments[name] for name in names})
        _shout({name: why for name, why in unknown.items() if name in self.sources})
        self._spool.catch_up()
        for name, problem in {**retried, **unknown}.items():
            warn(f"{name}: trouble while switching off ({problem}); all sources are confirmed off")

    def close(self) -> None:
        """Release every instrument."""
        for instrument in self.instruments.values():
            instrument.close()
        self._spool.drain(TRACE_DRAIN_S)

    def abilities(self) -> Abilities:
        """What the plan may ask of them."""
        slow = self.slow
        states = slow if isinstance(slow, StateSource) else None
        channels = states.connection.channels if states else ()
        return Abilities(
            sampled=slow.limits() if isinstance(slow, SampledSource) else None,
            state_peaks={c: states.peak(c) for c in channels} if states else None,
            state_step_s=states.step_s if states else 0.0,
            generators={name: one.limits() for name, one in self.generators.items()},
            monitor_rate_hz=self.monitor.max_rate_hz() if self.monitor else None,
            contact_rate_hz=self.contacts.max_rate_hz(),
            waves_alone=slow is None,
        )

    def check_playable(self, programs: Programs) -> None:
        """Raise `LimitError` for what only these instruments know that they cannot do."""
        program = programs.slow
        if isinstance(self.slow, StateSource) and isinstance(program, StateProgram):
            own_hz = {state.frequency_hz for state in program.states} - {None, program.frequency_hz}
            if own_hz and not self.slow.changes_frequency:
                raise LimitError(f"{self._master} cannot change its frequency in a shot")
        spans_s: dict[str, float] = {}
        for recorder, grid in (
            (self.contacts, programs.contacts),
            (self.monitor, programs.monitor),
        ):
            if recorder and grid:
                # An oscilloscope takes its contacts and its monitors in one record.
                name = recorder.connection.name
                spans_s[name] = max(spans_s.get(name, 0), grid.delay_s + grid.count / grid.rate_hz)
                if spans_s[name] > (longest_s := recorder.longest_s(grid.rate_hz)):
                    raise LimitError(
                        f"this shot must be recorded for {spans_s[name] * 1e3:.0f} ms, but the "
                        f"memory of {name} holds only {longest_s * 1e3:.0f} ms; shorten the shot. "
                        "Nothing was energised"
                    )

    def run(
        self, programs: Programs, pause: Callable[[float], None], start_at: datetime | None = None
    ) -> Capture:
        """Load, arm, play and read. The caller switches off; `pause` waits, or raises to abort."""
        if start_at and self.slow is None:
            raise InputError("a start on the station clock's pulse needs a slow source")
        playing = self._load(programs, pause)
        recorders: list[Recorder] = []
        monitor_hz = contact_hz = 0.0
        if self.monitor and (grid := programs.monitor):
            if self.monitor.auto_ranges:
                self.monitor.expect(*preview(programs, self._wires))
            monitor_hz = self.monitor.arm(grid.rate_hz, grid.count, grid.delay_s)
            recorders.append(self.monitor)
        if grid := programs.contacts:
            contact_hz = self.contacts.arm(grid.rate_hz, grid.count)
            recorders.append(self.contacts)
        for recorder in recorders:
            recorder.ready()
        if start_at and self.slow:
            self.slow.expect_pulse()
            _wait_until(GENERATORS_BEFORE_PULSE_S, start_at, pause)
        for generator in playing:
            pause(0)
            generator.arm()
        # The pre-fault counts toward the time that the generators need to settle.
        settle_s = max((generator.settle_s for generator in playing), default=0.0)
        pause(max(0.0, settle_s - _until_edge_s(programs)))
        for recorder in recorders:
            recorder.ready()
        if start_at:
            _wait_until(ARM_BEFORE_PULSE_S[0], start_at, pause)
        pause(0)
        _check_not_late(start_at)
        allowed_s = programs.slow.duration_s + GRACE_S
        if self.slow:
            self.slow.start(on_pulse=start_at is not None)
            _check_not_late(start_at)
            _wait(self.slow, allowed_s, pause, "it did not play to the end")
        else:
            self.generators[self._master].trigger()
            fast = programs.fast
            burst_s = (
                fast.delay_s + max(map(len, fast.volts.values())) / fast.rate_hz if fast else 0
            )
            pause(max(programs.slow.duration_s, burst_s))
        for recorder in recorders:
            # An operator may say "started" before an external source reaches its trigger.
            late_s = allowed_s if isinstance(self.slow, ExternalSource) else 0.0
            _wait(recorder, late_s + recorder.connection.timeout_s, pause, self._no_trigger())
        for generator in playing:
            generator.verify()
        pause(0)
        volts = self.monitor.read() if self.monitor and programs.monitor else {}
        changes = self.contacts.read() if programs.contacts else {}
        return Capture(
            volts,
            monitor_hz,
            changes,
            contact_hz,
            self.contacts.delay_s(),
            self.contacts.tolerances_s(),
            self.monitor.resolution_v() if self.monitor else {},
        )

    def _no_trigger(self) -> str:
        if self.monitor and self.monitor.triggers_on_wave:
            return (
                f"no wave from {self._master} triggered it; check the amplifiers and the probes, "
                "and that neither is reversed"
            )
        wrong = ", ".join(self.on_wrong_edge())
        advice = f"check the trigger_edge of {wrong}" if wrong else "check the trigger cable"
        return f"no trigger edge came from {self._master}; {advice}"

    def _load(self, programs: Programs, pause: Callable[[float], None]) -> list[FastSource]:
        slow, program = self.slow, programs.slow
        if isinstance(slow, SampledSource) and isinstance(program, SampledProgram):
            slow.load(program.volts, program.rate_hz, program.trigger_index)
        elif isinstance(slow, StateSource) and isinstance(program, StateProgram):
            slow.load(program.states, program.frequency_hz)
        elif isinstance(slow, ExternalSource) and isinstance(program, ExternalProgram):
            slow.load(program.stimulus, program.trigger_s)
        elif slow is not None:
            raise InputError(f"{slow.connection.name} is no kind of slow source that hiltest knows")
        playing = []
        for name, generator in self.generators.items():
            pause(0)
            if fast := programs.fast:
                volts = {p.channel: v for p, v in fast.volts.items() if p.instrument == name}
                if name == self._master and not volts:  # It still has to give the edge.
                    count = max(map(len, fast.volts.values()))
                    volts = {generator.connection.channels[0]: np.zeros(count)}
                if volts:
                    generator.load(volts, fast.rate_hz, fast.delay_s)
                    playing.append(generator)
        return playing


def make_safe(
    setup: Setup, folder: Path, prompt: Callable[[str], bool], trace: Callable[[str], None] | None
) -> list[str]:
    """Switch off every source, whoever holds the lock. Returns their names.

    A mistake in one instrument's table keeps no other from being switched off.
    """
    sources, unknown = {}, {}
    spool = Spool("trace")
    trace = spooled(trace, spool)
    with signals_request(lambda: None), ExitStack() as closing:
        closing.callback(spool.drain, TRACE_DRAIN_S)
        for name, given in setup.instrument.items():
            try:
                if issubclass(load_plugin("drivers", given.driver), SOURCES):
                    sources[name] = make_driver(setup, name, folder, trace, prompt)
                    closing.callback(sources[name].close)
            except Exception as error:  # Nor may a bug in one driver.
                unknown[name] = _problem(name, error)
        _shout(unknown | OffSwitch()(sources)[0])
    return list(sources)


def _problem(name: str, error: Exception) -> str:
    return str(error).removeprefix(f"{name}: ") if isinstance(error, HiltestError) else repr(error)


def _shout(unknown: Mapping[str, str]) -> None:
    if unknown:
        why = "; ".join(f"{name}: {problem}" for name, problem in unknown.items())
        raise UnsafeState(f"OUTPUTS MAY BE LIVE. SWITCH OFF BY HAND: {', '.join(unknown)}. {why}")


def _until_edge_s(programs: Programs) -> float:
    """How long the slow source plays before it gives the edge."""
    slow = programs.slow
    if isinstance(slow, SampledProgram):
        return slow.trigger_index / slow.rate_hz
    if isinstance(slow, StateProgram):
        return sum(state.duration_s for state in slow.states if not state.trigger)
    return 0.0


def _wait(
    instrument: SlowSource | Recorder, seconds: float, pause: Callable[[float], None], problem: str
) -> None:
    deadline = time.monotonic() + seconds
    while not instrument.done():
        if time.monotonic() > deadline:
            raise InstrumentError(instrument.connection.name, problem)
        pause(POLL_S)


def _wait_until(before_s: float, start_at: datetime, pause: Callable[[float], None]) -> None:
    while (left_s := start_at.timestamp() - before_s - time.time()) > 0:
        pause(min(1.0, left_s))


def _check_not_late(start_at: datetime | None) -> None:
    if start_at and start_at.timestamp() - time.time() < ARM_BEFORE_PULSE_S[1]:
        raise BenchFault(f"too late to be armed for {start_at:%H:%M:%S}; agree on a later time")
