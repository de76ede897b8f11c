"""The part of a SCPI generator's driver that does not depend on its maker."""

import time
from abc import abstractmethod
from collections.abc import Mapping
from typing import Annotated, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from hiltest.bench.instruments import Connection, Edge, FastSource, Identity, SourceLimits
from hiltest.files import FileModel
from hiltest.signals import Array

from ..common import bad_setup, check_waveforms, twice
from .link import ScpiLink

Setting = str | tuple[float, float]
"""What a query must answer: a word, or a value and its tolerance."""


class GeneratorOptions(FileModel):
    """The options of every SCPI generator."""

    visa_library: str = "@py"
    load_ohm: Annotated[float, Field(ge=1, le=10_000)] | Literal["high"] = 50
    peak_v: float | None = Field(None, ge=0.01)
    trigger_edge: Edge = "rising"
    max_rate_hz: float | None = Field(None, gt=0)
    settle_s: float | None = Field(None, ge=0, le=10)

    @property
    def most_v(self) -> float:
        """10 V peak behind 50 ohm, into this load."""
        return 10.0 if self.load_ohm == "high" else 10 * self.load_ohm / (self.load_ohm + 50)

    @property
    def full_scale_v(self) -> float:
        """The same for every shot, so that no attenuator switches after calibration."""
        # An amplitude is kept to four digits, which is 10 mV peak to peak.
        return int(200 * (self.peak_v or self.most_v) + 1e-6) / 200

    @property
    def load_word(self) -> str:
        """The load, as SCPI spells it."""
        return "INF" if self.load_ohm == "high" else f"{self.load_ohm:g}"

    @property
    def slope_word(self) -> str:
        """The trigger edge, as SCPI spells it."""
        return "POS" if self.trigger_edge == "rising" else "NEG"

    @model_validator(mode="after")
    def _within_reach(self) -> Self:
        if self.full_scale_v > self.most_v:
            raise ValueError(f"peak_v: at most {self.most_v:.4g} V into this load")
        return self


class ScpiGenerator(FastSource):
    """Plays one burst of an arbitrary waveform on an external trigger."""

    select_reference: str
    ask_reference: str
    can_be_master = True

    def __init__(self, connection: Connection, options: GeneratorOptions) -> None:
        super().__init__(connection)
        for channel in connection.channels:
            if channel not in ("1", "2"):
                raise bad_setup(connection, f'no channel "{channel}"; they are "1" and "2"')
        self._link = ScpiLink(connection, options.visa_library)
        self.trigger_edge = options.trigger_edge
        if options.settle_s is not None:
            self.settle_s = options.settle_s
        self._outputs: tuple[str, ...] = ()
        self._limits: SourceLimits | None = None
        self._loaded: tuple[str, ...] = ()
        self._settings: dict[str, Setting] = {}

    @abstractmethod
    def _count_outputs(self, identity: Identity) -> int:
        """How many channels this model has; raises if it is not of this family."""

    @abstractmethod
    def _find_limits(self, identity: Identity) -> SourceLimits:
        """What it can play, asked just after a reset."""

    @abstractmethod
    def _program(
        self, channel: str, volts: Array, rate_hz: float, delay_s: float
    ) -> dict[str, Setting]:
        """Load one channel, and return the queries that prove it."""

    def _finish_loading(self) -> None:
        """Whatever has to wait until every channel is loaded."""

    def connect(self) -> Identity:
        self._link.close()
        identity = self._identify()
        self._loaded = ()
        # A reset ends any modulation, sweep, inversion or coupling left from other work.
        self._link.command(*self._off_commands(), "*RST", "*CLS", patience=3)
        for channel in self.connection.channels:
            if channel not in self._outputs:
                raise self._link.error(f"a {identity.model} has no channel {channel}")
        self._limits = self._find_limits(identity)
        self._lock()
        return identity

    def limits(self) -> SourceLimits:
        if self._limits is None:
            raise self._link.error("is not connected")
        return self._limits

    def load(self, volts: Mapping[str, Array], rate_hz: float, delay_s: float) -> None:
        self._loaded, self._settings = (), {}
        check_waveforms(self.connection, volts, rate_hz, self.limits())
        if not delay_s >= 0:
            raise self._link.error(f"cannot play {-delay_s:g} s before its trigger")
        if self.connection.master:
            # Its trigger output may come before or after a delay, so zeros take the delay's place.
            lead = round(delay_s * rate_hz)
            volts = {channel: np.pad(wave, (lead, 0)) for channel, wave in volts.items()}
            check_waveforms(self.connection, volts, rate_hz, self.limits())
            if abs(delay_s - lead / rate_hz) > 1e-9:
                raise self._link.error(f"as master it can delay by whole samples only: {delay_s} s")
            delay_s = 0.0
        self._link.command("*CLS", *self._off_commands())
        self._lock()
        for channel, wave in volts.items():
            self._settings |= self._program(channel, wave, rate_hz, delay_s)
        self._finish_loading()
        self._loaded = tuple(volts)

    def confirm(self) -> None:
        if not self._loaded:
            raise self._link.error("has nothing loaded")
        replies = self._link.ask(*self._settings)
        for (query, wanted), reply in zip(self._settings.items(), replies, strict=True):
            if isinstance(wanted, str):
                good = reply.upper().startswith(wanted)
            else:
                good = abs(self._link.number(reply) - wanted[0]) <= wanted[1]
            if not good:
                value = wanted if isinstance(wanted, str) else f"{wanted[0]:.12g}"
                raise self._link.error(f"answers {query} with {reply}, but was set to {value}")

    def arm(self) -> None:
        # Had it restarted since loading, switching on would give a continuous sine.
        self.confirm()
        self._link.command(*(f"OUTP{channel} 1" for channel in self._loaded))

    def trigger(self) -> None:
        self._link.command("*TRG")

    def verify(self) -> None:
        if self.connection.locked and not self._on_reference():
            raise self._link.error("lost its external 10 MHz reference")
        self._link.check("during the shot")

    def off(self) -> None:
        def attempt() -> None:
            if not self._outputs:
                self._identify()
            # An old entry in the error queue must not make this fail: read the outputs instead.
            self._link.write(*self._off_commands())
            if not self._outputs_are_off():
                raise self._link.error("an output stayed on when told to switch off")

        twice(attempt)

    def is_off(self) -> bool:
        return twice(self._outputs_are_off)

    def close(self) -> None:
        self._link.close()

    def _identify(self) -> Identity:
        identity = self._link.identify()
        self._outputs = ("1", "2")[: self._count_outputs(identity)]
        return identity

    def _off_commands(self) -> list[str]:
        return [f"OUTP{channel} 0" for channel in self._outputs]

    def _outputs_are_off(self) -> bool:
        if not self._outputs:
            self._identify()
        replies = self._link.ask(*(f"OUTP{channel}?" for channel in self._outputs))
        return all(self._link.number(reply) == 0 for reply in replies)

    def _on_reference(self) -> bool:
        return self._link.ask(self.ask_reference)[0].upper().startswith("EXT")

    def _lock(self) -> None:
        if not self.connection.locked or self._on_reference():
            return
        self._link.command(self.select_reference)
        deadline = time.monotonic() + self.connection.timeout_s
        while not self._on_reference():
            if time.monotonic() > deadline:
                raise self._link.error("finds no external 10 MHz reference; check that cable")
            time.sleep(0.05)
