"""A simulated bench: emulators on loopback, wired together, and the bench file for them."""

import ctypes
import sys
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from typing import Self

from ..bench.setup import Setup
from ..plugins import load_plugin
from ..signals import Nameplate
from .installation import Installation
from .layouts import layout
from .ports import Emulator
from .technician import Desk
from .world import World

_M_ARENA_MAX = -8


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
    ) -> None:
        _share_one_heap()
        given = layout(kind) if isinstance(kind, str) else kind
        stations = [given] if isinstance(given, Setup) else list(given)
        self.world = World(stations, seed, installation or Installation(), stopwatch_us, pace)
        self.emulators: dict[str, Emulator] = self.world.emulators
        with ExitStack() as self._running:
            self.setups = [self._start(setup) for setup in stations]
            """Each station's bench file, with the emulators' addresses."""
            self._running = self._running.pop_all()

    @property
    def setup(self) -> Setup:
        """The bench file, where there is one station."""
        return self.setups[0]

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
