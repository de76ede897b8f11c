"""A relay with a known operating time, against which the bench's timing is judged."""

import numpy as np

from ..analysis.half_height import find_front, strongest
from ..signals import Waveform

PICKUP_A = 0.02
SCAN_HZ = 1e6
FINE_HZ = 20e6
SPAN = 4


def first_current_wave_s(terminals: Waveform) -> float | None:
    """The half-height instant of the first current front, found from the terminals alone."""
    if terminals.wideband_s is None:
        return None
    currents = terminals.excerpt(*terminals.wideband_s, SCAN_HZ)
    # A second difference ignores the slope of the power frequency.
    step = currents.values[3:, SPAN:] - currents.values[3:, :-SPAN]
    bend = np.abs(step[:, SPAN:] - step[:, :-SPAN]).max(axis=0)
    over = np.flatnonzero(bend > PICKUP_A)
    if not len(over):
        return None
    # A large wave passes the pickup on its very foot, so look for the front just after.
    seen_s = currents.start_s + (over[0] + 2 * SPAN) / SCAN_HZ
    near = terminals.excerpt(seen_s - 100e-6, seen_s + 100e-6, FINE_HZ)
    # Where the current only ramps, it starts from the voltage's front.
    found = []
    for rows, before_s in ((near.values[3:], 3e-6), (near.values[:3], 12e-6)):
        span_s = (seen_s - before_s, seen_s + 12e-6)
        if fronts := [f for x in rows if (f := find_front(x, near.start_s, FINE_HZ, *span_s))]:
            found.append(strongest(fronts))
    return min(found, key=lambda front: front.is_ramp).time_s if found else None
