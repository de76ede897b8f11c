"""The Bench: all that scripts, campaigns, sequences and the window use to fire a shot."""

import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from dataclasses import dataclass, field, replace
from datetime import datetime
from typing import Protocol, Self

from ..errors import Aborted, InputError, warn
from ..network import Case, solve
from ..signals import ENDS, Stimulus
from .instruments import RelayLink
from .plan.programs import Programs
from .result import BenchInfo, Shot
from .setup import Setup


class Store(Protocol):
    """Where a bench puts each shot before returning it."""

    def add_shot(self, shot: Shot, run: int | None = None, key: str | None = None) -> Shot:
        """Store it durably, and return it with its `id`."""


@dataclass(frozen=True, eq=False)
class Prepared:
    """A stimulus that has passed one bench's limits and is ready to fire there."""

    stimulus: Stimulus
    fast: bool = True
    programs: Programs | None = None
    duration_s: float = 0.0
    """How long the bench will be busy, cool-down included and transfers aside."""
    made_for: object = field(default=None, repr=False)
    """Anywhere else, or after a new calibration, it is planned afresh."""


@dataclass(frozen=True)
class Finding:
    """One line of a bench check."""

    subject: str
    ok: bool
    detail: str


class Bench(ABC):
    """An open bench. One thread fires; any may call `prepare`, `stop`, `safe` or `close`."""

    setup: Setup | None = None
    """The bench file; the model bench has none."""

    def __init__(self) -> None:
        self.store: Store | None = None
        self.links: Mapping[str, RelayLink] = {}
        """The relays' text ports, by end, where they exist."""
        self.live = False
        """True from just before an output is armed until all are confirmed off."""
        self.on_live: Callable[[bool], None] = lambda live: None
        self.cleanup = ExitStack()
        """Unwound by `close`."""
        # A plain flag: a signal handler that took a lock could deadlock its own thread.
        self._stopping = False

    @property
    @abstractmethod
    def info(self) -> BenchInfo:
        """Its name, instruments and calibration."""

    @property
    @abstractmethod
    def contacts(self) -> Mapping[str, tuple[str, ...]]:
        """The names of the watched contacts, for each end that it plays."""

    @property
    def outputs(self) -> Mapping[str, tuple[str, ...]]:
        """The names of the binary outputs toward each relay, such as breaker status."""
        return dict.fromkeys(self.contacts, ())

    @property
    def simulated(self) -> bool:
        """Whether any part of it is simulated."""
        return self.info.simulated

    def prepare(self, what: Case | Stimulus, *, fast: bool = True) -> Prepared:
        """Solve and plan a shot without touching an instrument. Raises `LimitError`.

        With `fast=False` the fast source stays off, as with a conventional test set alone.
        """
        stimulus = solve(what) if isinstance(what, Case) else what
        ends = [end for end in ENDS if end in stimulus.ends and end in self.contacts]
        if not ends:
            raise InputError(f"this bench plays no relay at end {' or '.join(stimulus.ends)}")
        waves = {end: stimulus.ends[end] for end in ends}
        arrival_s = {end: stimulus.arrival_s[end] for end in ends}
        return self._prepare(replace(stimulus, ends=waves, arrival_s=arrival_s), fast)

    def fire(
        self,
        what: Case | Stimulus | Prepared,
        *,
        fast: bool = True,
        run: int | None = None,
        key: str | None = None,
        start_at: datetime | None = None,
    ) -> Shot:
        """Play it, measure the relays, and store the shot under `run` and `key`.

        With `start_at`, a whole second, the station clock's pulse at that time starts it.
        Outputs are off when this returns or raises, unless it raises `UnsafeState`.
        """
        self.raise_if_stopped()
        if start_at and start_at.microsecond:
            raise InputError("start_at must be a whole second, since the clock pulses each second")
        prepared = what if isinstance(what, Prepared) else self.prepare(what, fast=fast)
        shot = self.play(prepared, start_at)
        if self.store is not None:
            shot = self.store.add_shot(shot, run, key)
        for message in shot.warnings:
            warn(message)
        return shot

    def play(self, prepared: Prepared, start_at: datetime | None = None) -> Shot:
        """The part of `fire` that uses the instruments. The caller stores the shot, and warns."""
        self.raise_if_stopped()
        return self._fire(prepared, start_at)

    def stop(self) -> None:
        """Abort the shot in progress, and refuse more until `reset`. Returns at once."""
        self._stopping = True

    def reset(self) -> None:
        """Allow shots again after `stop`."""
        self._stopping = False

    def raise_if_stopped(self) -> None:
        """Long jobs call this between their steps."""
        if self._stopping:
            raise Aborted("stopped on request; outputs are off")

    def wait(self, seconds: float) -> None:
        """Sleep, but raise `Aborted` as soon as the bench is stopped."""
        deadline = time.monotonic() + seconds
        self.raise_if_stopped()
        while (left_s := deadline - time.monotonic()) > 0:
            time.sleep(min(left_s, 0.01))
            self.raise_if_stopped()

    @abstractmethod
    def safe(self) -> None:
        """Switch every output off and read it back, or raise `UnsafeState`."""

    @abstractmethod
    def check(self) -> list[Finding]:
        """Verify the bench file against the instruments without energising."""

    @abstractmethod
    def calibrate(self) -> None:
        """Measure every path through the monitors; see `info.calibration`. This energises."""

    @abstractmethod
    def _prepare(self, stimulus: Stimulus, fast: bool) -> Prepared: ...

    @abstractmethod
    def _fire(self, prepared: Prepared, start_at: datetime | None) -> Shot: ...

    def close(self) -> None:
        """Make the bench safe and release it."""
        self.cleanup.close()

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *exception: object) -> None:
        self.close()
