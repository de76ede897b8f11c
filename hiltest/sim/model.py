"""The model bench: the reference relay fed directly, with no instrument between."""

import math
from collections.abc import Mapping, Sequence
from datetime import datetime
from functools import cached_property

import numpy as np

from ..bench.base import Bench, Finding, Prepared
from ..bench.evaluate.expected import DETAIL_HZ, overview
from ..bench.evaluate.operating_times import even, relay_result, scheme_us
from ..bench.result import BenchInfo, Shot
from ..bench.setup import Timing
from ..errors import InputError
from ..signals import ENDS, INPUTS, Nameplate, Stimulus, Waveform
from .installation import Installation

DETAIL_S = (-0.2e-3, 2e-3)
_TIMING = Timing()


class ModelBench(Bench):
    """A shot here depends on its stimulus and the installation alone."""

    def __init__(self, installation: Installation, ends: Sequence[str] = ENDS) -> None:
        super().__init__()
        self._installation, self._ends = installation, tuple(ends)

    @cached_property
    def info(self) -> BenchInfo:
        """Its name, and how its relays are set."""
        simulation = self._installation.describe()
        if self._ends != ENDS:
            simulation["ends"] = list(self._ends)
        return BenchInfo(name="model", simulated=True, simulation=simulation)

    @cached_property
    def contacts(self) -> Mapping[str, tuple[str, ...]]:
        """Every contact that the relay has."""
        dead = Waveform(60.0, 0.0, 0.1, np.zeros(len(INPUTS), complex))
        idle = self._installation.run(dict.fromkeys(self._ends, dead), Nameplate())
        return {end: tuple(output.contacts) for end, output in idle.items()}

    @property
    def outputs(self) -> Mapping[str, tuple[str, ...]]:
        """The reference relay's breaker status inputs."""
        return dict.fromkeys(self._ends, ("52A", "52AA", "52AB", "52AC"))

    def safe(self) -> None:
        """There are no outputs."""

    def check(self) -> list[Finding]:
        """There are no instruments to check."""
        return [Finding("model", True, "the reference relay, fed directly; no instruments")]

    def calibrate(self) -> None:
        """Refused: there is nothing to measure."""
        raise InputError("the model bench has no instruments, so it needs no calibration")

    def _prepare(self, stimulus: Stimulus, fast: bool) -> Prepared:
        if not fast:
            raise InputError("the model bench has no fast source to switch off; use sim")
        return Prepared(stimulus, made_for=self)

    def _fire(self, prepared: Prepared, start_at: datetime | None) -> Shot:
        if start_at:
            raise InputError("the model bench has no station clock; use `hiltest sim serve`")
        if prepared.made_for is not self:
            prepared = self.prepare(prepared.stimulus, fast=prepared.fast)
        stimulus = prepared.stimulus
        outputs = self._installation.run(stimulus.ends, stimulus.nameplate, stimulus.binary_outputs)
        # The exact arrival stands in for the half-height of a front sampled each microsecond.
        budget_us = {"arrival": math.hypot(even(0.5), 1e6 * stimulus.arrival_uncertainty_s / 2)}
        relays = {
            end: relay_result(
                output.contacts, stimulus.arrival_s[end], "model", lambda _: budget_us, _TIMING
            ).model_copy(
                update={"location_km": output.location_km, "fault_type": output.fault_type}
            )
            for end, output in outputs.items()
        }
        last_s = max(stimulus.arrival_s.values())
        return Shot(
            simulated=True,
            relays=relays,
            scheme_us=scheme_us(relays),
            stimulus=dict(stimulus.description),
            bench=self.info,
            warnings=stimulus.warnings,
            waveforms={
                end: {
                    "overview": overview(wave, stimulus.onset_s),
                    "planned": wave.excerpt(
                        DETAIL_S[0], min(last_s + DETAIL_S[1], wave.stop_s), DETAIL_HZ
                    ),
                }
                for end, wave in stimulus.ends.items()
            },
        )
