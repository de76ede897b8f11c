"""A simulated bench: emulators on loopback, wired together, and the bench file for them."""

import ctypes
import sys
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, suppress
from typing import Self

from ..bench.calibration.file import Calibration
from ..bench.setup import Setup
from ..bench.wired import WiredBench
from ..files import validate
from ..plugins import load_plugin
from ..signals import Nameplate
from .installation import Installation
from .layouts import layout
from .networks import Network
from .ports import Emulator
from .technician import Desk
from .world import World

_M_ARENA_MAX = -8
_OF_CIRCUIT = ("filter", "parts", "backfeed_limit", "fast_limit_v", "fast_limit_a", "slow_limit_v")


def _share_one_heap() -> None:
    """glibc keeps a heap for each thread, and a firing's arrays would swell every one in turn."""
    if sys.platform == "linux":
        with suppress(OSError, AttributeError):
            ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


class SimulatedBench:
    """Starts an emulator for each instrument of a built-in bench, or of any bench files."""

    def __init__(
        self,
        kind: str | Setup | Sequence[Setup] = "sim",
        seed: int = 0,
        *,
        installation: Installation | None = None,
        stopwatch_us: float | None = None,
        pace: float = 0.0,
        circuits: Mapping[str, Network] | None = None,
        deskewed: bool = True,
    ) -> None:
        _share_one_heap()
        given = layout(kind) if isinstance(kind, str) else kind
        stations = [given] if isinstance(given, Setup) else list(given)
        installation = installation or Installation()
        self.world = World(stations, seed, installation, stopwatch_us, pace, circuits)
        self.emulators: dict[str, Emulator] = self.world.emulators
        stations = [self._with_data_sheets(setup) for setup in stations]
        if deskewed:
            stations = self._deskewed(stations)
        with ExitStack() as self._running:
            self.setups = [self._start(setup) for setup in stations]
            """Each station's bench file, with the emulators' addresses."""
            self._running = self._running.pop_all()

    @property
    def setup(self) -> Setup:
        """The bench file, where there is one station."""
        return self.setups[0]

    def _with_data_sheets(self, setup: Setup) -> Setup:
        """Of a lab's own circuit, the bench file knows only what its probe's maker says."""
        table, truth = setup.model_dump(), self.world.hidden
        for wire in setup.wires():
            if wire.unit in truth.circuits:
                name = next(name for name, path in setup.path.items() if path is wire.path)
                table["path"][name] |= truth.data_sheet(wire.unit) | dict.fromkeys(_OF_CIRCUIT)
        return validate(Setup, table, "the circuit's probe") if truth.circuits else setup

    def _deskewed(self, stations: list[Setup]) -> list[Setup]:
        wires = [
            w for s in stations for w in s.wires() if w.monitor and w.path.monitor_bandwidth_hz
        ]
        skews_ns: dict[str, float] = {}
        for unit in "AV":
            skews_ns |= self.world.hidden.skews_ns([wire for wire in wires if wire.unit == unit])
        return [setup.with_skews(skews_ns) for setup in stations]

    def _start(self, setup: Setup) -> Setup:
        instruments = {}
        for name, given in setup.instrument.items():
            if given.driver == "sim-relays":
                model = "reference relay" if self.world.stopwatch_us is None else "stopwatch relay"
                desk = Desk(model, self._set_relays)
                self._running.callback(desk.stop)
                address = desk.address
            else:
                kind = load_plugin("emulators", given.driver)
                serial = self.world.hidden.serial(name)
                emulator = self.emulators[name] = kind(
                    name, self.world, given.model_extra or {}, serial
                )
                address = emulator.start()
                self._running.callback(emulator.stop)
                self._running.callback(self.world.halt, name)
            instruments[name] = given.model_copy(update={"address": address})
        return setup.model_copy(update={"instrument": instruments, "simulated": True})

    def _set_relays(self, nameplate: Nameplate) -> None:
        self.world.nameplate = nameplate

    def live(self) -> list[str]:
        """The instruments that truly have an output on."""
        return [name for name, emulator in self.emulators.items() if emulator.live()]

    def close(self) -> None:
        """Stop every emulator."""
        self._running.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()


def calibrated_in_the_lab(seed: int, circuits: Mapping[str, Network] | None = None) -> Calibration:
    """The calibration that `sim-field` travels with: of its sources, while they had monitors."""
    with (
        SimulatedBench("sim-cmc", seed, circuits=circuits) as lab,
        WiredBench(lab.setup, yes=True, simulation={}) as bench,
    ):
        bench.calibrate()
    assert bench.calibration
    return bench.calibration
