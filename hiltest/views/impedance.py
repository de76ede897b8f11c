"""The six loop impedances through an event, and the zones to draw them against."""

import cmath
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass

import numpy as np
from scipy.ndimage import maximum_filter1d

from ..errors import InputError
from ..jobs.zones import DistanceRelay, Zone
from ..relay.filters import LOOPS, PHASOR_TICKS, TO_LOOPS, Fourier, replica
from ..relay.frontend import TICK_S
from ..signals import INPUTS, Array, ComplexArray
from .ends import EndSignals
from .filtered import processing_stream

# With no line data, this angle serves only to take the decaying offset out of the currents.
_USUAL_LINE = cmath.rect(1, math.radians(80))
_LEAST_SHARE = 2e-3


@dataclass(frozen=True, eq=False)
class LoopImpedances:
    """What a full-cycle distance element measures, every 0.5 ms."""

    time_s: Array
    ohm: Mapping[str, ComplexArray]
    """For AG, BG, CG, AB, BC and CA. It is NaN where the loop has next to no current."""
    secondary: bool
    """False if the ratios are unknown, which leaves the ohms on the record's own side."""
    line_ohm: complex | None
    """None without line data. The ground loops then lack their zero-sequence compensation."""
    zones: Mapping[str, tuple[Zone, ...]]
    """The intended zones of each loop; none without line data."""

    def at(self, time_s: float) -> dict[str, complex]:
        """The latest value of each loop that has one."""
        index = int(np.searchsorted(self.time_s, time_s, "right")) - 1
        if index < 0 or time_s > self.time_s[-1] + PHASOR_TICKS * TICK_S:
            return {}
        return {loop: complex(z[index]) for loop, z in self.ohm.items() if np.isfinite(z[index])}


def loop_impedances(end: EndSignals) -> LoopImpedances | None:
    """By the reference relay's filters. None without all six channels for over a cycle."""
    if not end.frequency_hz or set(end.samples.values) != set(INPUTS):
        return None
    time_s, rows = processing_stream(end)
    cycle = math.ceil(1 / (end.frequency_hz * TICK_S)) + PHASOR_TICKS
    if len(time_s) < cycle + 3 * PHASOR_TICKS:
        return None
    rows = rows[[list(end.samples.values).index(name) for name in INPUTS]]
    relays: dict[str, DistanceRelay] = {}
    if end.to_secondary:
        rows *= np.array([[end.to_secondary[name]] for name in INPUTS])
        with suppress(InputError):
            relays = {n: DistanceRelay.intended(end.nameplate, end.name, n, 5.0) for n in LOOPS}
    z1, k0 = (relays["AG"].line_ohm, relays["AG"].k0) if relays else (_USUAL_LINE, 0)
    drops = replica(np.nan_to_num(rows), z1, z1 * (1 + 3 * k0), end.frequency_hz)
    phasors = Fourier(drops, end.frequency_hz, None).phasors(1.0)
    volts, amperes = TO_LOOPS @ phasors[:3], TO_LOOPS @ phasors[3:]
    missing = ~np.isfinite(rows).all(axis=0)
    spoilt = maximum_filter1d(missing, cycle, origin=(cycle - 1) // 2)[::PHASOR_TICKS]
    usable = (np.abs(amperes) > _LEAST_SHARE * np.abs(amperes).max()) & ~spoilt
    ohm = np.divide(volts * z1 / abs(z1), amperes, np.full_like(volts, np.nan), where=usable)
    first = cycle // PHASOR_TICKS + 1
    return LoopImpedances(
        time_s[::PHASOR_TICKS][first:],
        dict(zip(LOOPS, ohm[:, first:], strict=True)),
        secondary=bool(end.to_secondary),
        line_ohm=z1 if relays else None,
        zones={loop: relay.zones for loop, relay in relays.items()},
    )
