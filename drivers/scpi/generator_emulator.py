"""The state of a burst generator behind the SCPI parser."""

import math
from abc import abstractmethod
from collections.abc import Mapping
from typing import Any

from hiltest.sim.ports import Playback, Samples, Wiring

from .emulator import Call, ScpiEmulator, ScpiError

# A run that a generator starts has quiet time around its burst, in which the relays are served.
_BEFORE_BURST_S = 0.05
_AFTER_BURST_S = 0.1


class GeneratorEmulator(ScpiEmulator):
    """Plays its armed channels on an external edge, or on *TRG."""

    bus_source: str
    """The trigger source with which it obeys *TRG."""

    def __init__(self, name: str, wiring: Wiring, options: Mapping[str, Any], serial: str) -> None:
        super().__init__(name, wiring, options, serial)
        self.reference_present = True
        self._bus_triggered = self._starting = False

    @abstractmethod
    def _samples(self, channel: int) -> Samples | None:
        """One pass of the selected arbitrary waveform."""

    def _gives_edge(self) -> bool:
        """Whether its trigger output marks a burst that *TRG started."""
        return True

    def live(self) -> bool:
        return any(state["output"] for state in self.state.values())

    def triggered(self) -> Playback | None:
        slope = "NEG" if self.options.get("trigger_edge") == "falling" else "POS"
        armed = {"output": True, "burst": True, "mode": "TRIG", "cycles": 1}
        outputs = {}
        with self._lock:
            for channel, state in self.state.items():
                source, set_slope = self._trigger(channel)
                if self._bus_triggered:
                    started = source == self.bus_source
                else:
                    started = (source, set_slope) == ("EXT", slope)
                if started and armed.items() <= state.items() and (out := self._samples(channel)):
                    outputs[str(channel)] = out
            locked = self._locked()
        if not outputs:
            return None
        duration_s = max(out.delay_s + len(out.volts) / out.rate_hz for out in outputs.values())
        return Playback(outputs, duration_s, locked=locked)

    def _bus_trigger(self, call: Call) -> None:
        self._bus_triggered = self._starting = self.live()

    def _after_message(self) -> None:
        starting, self._starting = self._starting, False
        if starting and self._gives_edge() and (burst := self.triggered()):
            duration_s = _BEFORE_BURST_S + burst.duration_s + _AFTER_BURST_S
            self.wiring.play(self.name, Playback({}, duration_s, _BEFORE_BURST_S, burst.locked))
        elif self._bus_triggered and not self.live():
            self._bus_triggered = False
            self.wiring.halt(self.name)

    def _trigger(self, channel: int) -> tuple[str, str]:
        return self.state[channel]["source"], self.state[channel]["slope"]

    def _locked(self) -> bool:
        return self.state[1]["reference"] == "EXT" and self.reference_present

    def _most_v(self, state: Mapping[str, Any]) -> float:
        """The peak that it reaches, in the volts of its load setting."""
        return 10 * _divider(state["load"])

    def _volts_per_setting(self, channel: int) -> float:
        """The load setting only rescales: the real load is the one in the bench file."""
        real = self.options.get("load_ohm", 50)
        real_share = _divider(math.inf if real == "high" else real)
        return real_share / _divider(self.state[channel]["load"])

    def _validate(self, state: dict[str, Any], key: str) -> None:
        peak_v = state["amplitude"] / 2 + abs(state["offset"])
        if key in ("amplitude", "offset") and peak_v > self._most_v(state) + 1e-9:
            raise ScpiError(-222)


def _divider(load_ohm: float) -> float:
    return 1 / (1 + 50 / load_ohm)
