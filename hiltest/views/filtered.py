"""The signals behind the reference relay's filters: traveling waves and incremental quantities."""

from contextlib import suppress

import numpy as np

from ..errors import InputError
from ..relay import RelaySettings, settings_for
from ..relay.filters import cycle_ago, low_pass
from ..relay.frontend import RATE_HZ, TICK_S
from ..relay.waves import differentiate_smooth
from ..signals import Array
from .ends import EndSignals, Samples

# How much around the arrival is filtered at the relay's processing rate.
_SLOW_S = (-0.15, 2.0)


def filtered_waves(end: EndSignals) -> Samples | None:
    """Each channel through the differentiator-smoother at 1 MHz; None without fast samples.

    A step becomes a triangle of its own height. The filter's delay is taken out, so that the peak
    is at the wave's arrival.
    """
    if end.wideband is None:
        return None
    window = RelaySettings().waves.window_us
    if end.nameplate:
        with suppress(InputError):  # a stored shot may name a profile that is not at hand
            window = settings_for(end.nameplate, end.name).waves.window_us
    time_s, rows = end.wideband.at_rate(RATE_HZ)
    if len(time_s) <= window:
        return None
    waves = differentiate_smooth(rows, window).astype(np.float32)
    centre_s = time_s[window - 1 :] - (window - 1) / 2 / RATE_HZ
    return Samples(centre_s, dict(zip(end.wideband.values, waves, strict=True)))


def processing_stream(end: EndSignals) -> tuple[Array, Array]:
    """Times and rows at the relay's 10 kHz, from 0.15 s before the arrival to 2 s after it."""
    around_s = end.samples.time_s[0] - _SLOW_S[0] if end.arrival_s is None else end.arrival_s
    return end.samples.between(around_s + _SLOW_S[0], around_s + _SLOW_S[1]).at_rate(1 / TICK_S)


def incremental_quantities(end: EndSignals) -> Samples | None:
    """Each channel less its value a cycle earlier, low-pass filtered; None under a cycle."""
    if not end.frequency_hz:
        return None
    time_s, rows = processing_stream(end)
    cycle = 1 / (end.frequency_hz * TICK_S)
    first = int(cycle) + 1
    if len(time_s) < first + 2:
        return None
    change = (rows - cycle_ago(rows, cycle))[:, first:]
    smooth = np.where(np.isfinite(change), low_pass(np.nan_to_num(change)), np.nan)
    return Samples(time_s[first:], dict(zip(end.samples.values, smooth, strict=True)))
