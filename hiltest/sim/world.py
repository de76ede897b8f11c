"""The simulated wiring: trigger lines, analog paths and relays between the emulators."""

import logging
import math
import threading
import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from datetime import UTC, datetime

from ..bench.setup import POLE_TRIPS, Port, Setup, Wire
from ..signals import Nameplate, Waveform
from . import hidden
from .analog import FAST_HZ, SLOW_HZ, TAIL_S, Drive, amplified
from .firing import StationFiring
from .hidden import Hidden
from .installation import Installation
from .memory import RelayMemory, held_settings
from .networks import Network
from .ports import Emulator, Playback
from .stopwatch import first_current_wave_s
from .terminals import Signals, signals_at

# The analog paths pass nothing above half of this.
RELAY_HZ = 2e6
LONG_POLL_S = 0.1


@dataclass(frozen=True, eq=False)
class Truth:
    """What really happened in one firing. For tests and studies, never for the controller."""

    number: int
    terminals: Mapping[str, Waveform]
    """In true seconds from the start of the run."""
    edge_s: float
    contacts_s: Mapping[str, Mapping[str, Sequence[float]]]
    outputs_s: Mapping[str, Mapping[str, Sequence[float]]] = field(default_factory=dict)
    """The bench's binary outputs toward each relay: when each closed, opened and so on."""


@dataclass(eq=False)
class _Run:
    setup: Setup
    playback: Playback
    halted: threading.Event = field(default_factory=threading.Event)
    finished: threading.Event = field(default_factory=threading.Event)


class World:
    """The `Wiring` of one or two stations, each with its own master and trigger line."""

    def __init__(
        self,
        stations: Sequence[Setup],
        seed: int,
        installation: Installation,
        stopwatch_us: float | None,
        pace: float,
        circuits: Mapping[str, Network] | None = None,
    ) -> None:
        self.stations, self.hidden = stations, Hidden(seed, circuits)
        self.installation, self.stopwatch_us, self.pace = installation, stopwatch_us, pace
        self.emulators: dict[str, Emulator] = {}
        self.memories: dict[str, RelayMemory] = {
            end: RelayMemory(end, lambda end: held_settings(self.installation, self.nameplate, end))
            for setup in stations
            for end in setup.relay
        }
        self.nameplate: Nameplate | None = None
        """The line that the relays are set for. Until they are set, they are out of service."""
        self.no_trigger: set[str] = set()
        """Instruments whose trigger cable is pulled."""
        self.stuck: set[tuple[str, str]] = set()
        """Contacts, such as ("S", "TRIP"), that are welded shut."""
        self.probes_on: dict[str, str] = {}
        """Probes that have been moved to another input's conductor, such as R.IA to S.IA."""
        self.on_firing: Callable[[Truth], None] = lambda truth: None
        self._lock = threading.Lock()
        self._runs: dict[str, _Run] = {}
        self._waiting: dict[int, list[_Run]] = {}
        self._firings = 0

    def play(self, name: str, playback: Playback, *, on_pulse: bool = False) -> None:
        """A master starts, now or with every other that waits for the next whole second."""
        run = _Run(next(s for s in self.stations if name in s.instrument), playback)
        pulse = math.floor(time.time()) + 1
        with self._lock:
            self._runs[name] = run
            runs = self._waiting.setdefault(pulse, []) if on_pulse else []
            runs.append(run)
            if len(runs) == 1:
                start = pulse if on_pulse else None
                threading.Thread(target=self._run, args=(runs, start), daemon=True).start()

    def playing(self, name: str) -> bool:
        """Whether that master is still busy. Waiting a little here spares the driver polls."""
        run = self._runs.get(name)
        return bool(run and not run.halted.is_set() and not run.finished.wait(LONG_POLL_S))

    def halt(self, name: str) -> None:
        """That master was stopped."""
        if run := self._runs.get(name):
            run.halted.set()

    def relay(self, name: str) -> RelayMemory:
        """The relay behind the link called `name`."""
        relays = ((end, relay) for setup in self.stations for end, relay in setup.relay.items())
        return next(self.memories[end] for end, relay in relays if relay.link == name)

    def clock(self, name: str, locked: bool) -> float:
        """How fast an instrument's clock runs."""
        given = next(s.instrument[name] for s in self.stations if name in s.instrument)
        if locked and given.timebase:
            return self.hidden.clock(given.timebase, min(given.clock_ppm, hidden.FREE_CLOCK_PPM))
        return self.hidden.clock(name, hidden.FREE_CLOCK_PPM)

    def _run(self, runs: list[_Run], pulse: int | None) -> None:
        try:
            if pulse is not None:
                time.sleep(max(0.0, pulse - time.time()))
                with self._lock:
                    del self._waiting[pulse]
            origin = datetime.fromtimestamp(pulse or time.time(), UTC)
            began = time.monotonic()

            def pass_time(run_s: float) -> list[_Run]:
                for run in runs:
                    run.halted.wait(max(0.0, began + run_s * self.pace - time.monotonic()))
                return [run for run in runs if not run.halted.is_set()]

            if live := pass_time(min(run.playback.trigger_s or 0.0 for run in runs)):
                firings = self._fire(live, origin)
                for run in pass_time(max(run.playback.duration_s for run in runs)):
                    for name in self._triggered(run):
                        self.emulators[name].record(firings[run])
        except Exception:
            # The recorders then see no edge, so the shot fails instead of giving a number.
            logging.getLogger(__name__).exception("the simulated bench failed")
        finally:
            for run in runs:
                run.finished.set()

    def _triggered(self, run: _Run) -> list[str]:
        if run.playback.trigger_s is None:
            return []
        edge, master = run.playback.trigger_edge, run.setup.master
        return [
            name
            for name in run.setup.instrument
            if name in self.emulators
            and name not in self.no_trigger
            and (name == master or edge in (None, self.emulators[name].awaited_edge))
        ]

    def _fire(self, runs: list[_Run], origin: datetime) -> dict[_Run, StationFiring]:
        with self._lock:
            self._firings += 1
            number = self._firings
        terminals: dict[str, Waveform] = {}
        probes: dict[str, Waveform] = {}
        edges_s = {}
        for run in runs:
            edges_s[run], signals = self._signals(run, number)
            terminals |= signals.terminals
            probes |= signals.probes
        outputs_s = {end: times_s for run in runs for end, times_s in self._outputs_s(run).items()}
        contacts_s = self._contacts_s(terminals, outputs_s, number, origin)
        self.on_firing(Truth(number, terminals, edges_s[runs[0]], contacts_s, outputs_s))
        shared = (probes, contacts_s, frozenset(self.stuck), self.clock)
        return {r: StationFiring(r.setup, self.hidden, number, edges_s[r], *shared) for r in runs}

    def _outputs_s(self, run: _Run) -> dict[str, dict[str, list[float]]]:
        clock, binary = self.clock(run.setup.master, run.playback.locked), run.playback.binary
        return {
            end: {
                name: [time_s / clock for time_s in binary.get(Port.of(text).channel, ())]
                for name, text in (relay.output or {}).items()
            }
            for end, relay in run.setup.relay.items()
        }

    def _signals(self, run: _Run, number: int) -> tuple[float, Signals]:
        master, playback = run.setup.master, run.playback
        clock = self.clock(master, playback.locked)
        edge_s = (playback.trigger_s or 0.0) / clock
        played = {name: self.emulators[name].triggered() for name in self._triggered(run)}
        wires, slow, fast = list(run.setup.wires()), {}, {}
        for wire in wires:
            if wire.slow and (output := playback.outputs.get(wire.slow.channel)):
                path = self.hidden.slow_path(wire)
                slow[wire.label] = amplified(output, playback.duration_s, path, 0, clock, SLOW_HZ)
            waves = played.get(wire.fast.instrument) if wire.fast else None
            if wire.fast and waves and wire.fast.channel in waves.outputs:
                fast[wire.label] = self._waves(wire, wire.fast, waves, edge_s, number)
        stop_s = playback.duration_s / clock
        return edge_s, signals_at(wires, slow, fast, self.hidden, stop_s, self.probes_on)

    def _waves(
        self, wire: Wire, port: Port, playback: Playback, edge_s: float, number: int
    ) -> Drive:
        jitter = self.hidden.rng(f"{port.instrument} jitter {number}").standard_normal()
        start_s = edge_s + jitter * hidden.GENERATOR_JITTER_S
        clock = self.clock(port.instrument, playback.locked)
        output, path = playback.outputs[port.channel], self.hidden.fast_path(wire)
        drive = amplified(output, playback.duration_s, path, start_s, clock, FAST_HZ)
        noise = self.hidden.rng(f"{wire.label} noise {number}").random(len(drive.values), "f4")
        size = math.sqrt(12) * hidden.AMPLIFIER_NOISE * (wire.path.fast_limit or 0)
        drive.values[:] += (noise - 0.5) * size
        return drive

    def _contacts_s(
        self,
        terminals: Mapping[str, Waveform],
        outputs_s: Mapping[str, Mapping[str, Sequence[float]]],
        number: int,
        origin: datetime,
    ) -> dict[str, Mapping[str, Sequence[float]]]:
        if self.stopwatch_us is not None:
            arrivals_s = {end: first_current_wave_s(wave) for end, wave in terminals.items()}
            delay_s = self.stopwatch_us / 1e6
            wired = {str(e): r.contact for setup in self.stations for e, r in setup.relay.items()}
            return {
                end: dict.fromkeys(
                    ["TRIP"] if "TRIP" in wired[end] else ["TRIP", *POLE_TRIPS],
                    () if arrival_s is None else (arrival_s + delay_s,),
                )
                for end, arrival_s in arrivals_s.items()
            }
        if self.nameplate is None:
            return {}
        # The relays' own sampling has no fixed relation to the bench's.
        start_s = round(self.hidden.within(f"relay phase {number}", 0, 100)) * 1e-6
        seen = {end: _regridded(replace(w, start_s=start_s)) for end, w in terminals.items()}
        # An output that the shot leaves alone counts as not in use, and not as an open breaker.
        inputs = {end: {k: t for k, t in named.items() if t} for end, named in outputs_s.items()}
        outputs = self.installation.run(seen, self.nameplate, inputs)
        for end, output in outputs.items():
            self.memories[end].remember(output, origin)
        return {end: output.contacts for end, output in outputs.items()}


def _regridded(wave: Waveform) -> Waveform:
    """The same signals with every input on two common grids, which are much cheaper to read."""
    slow = replace(wave, traces=tuple(t for t in wave.traces if t.rate_hz < RELAY_HZ))
    traces = [slow.excerpt(0.0, wave.stop_s + TAIL_S, SLOW_HZ)]
    fast = replace(wave, traces=tuple(t for t in wave.traces if t.rate_hz >= RELAY_HZ))
    if span_s := fast.wideband_s:
        traces.append(fast.excerpt(math.floor(span_s[0] * 1e6) / 1e6, span_s[1], RELAY_HZ))
    return replace(wave, traces=tuple(traces))
