"""Values that a case may hold, but that are more often a slip in typing than a real line."""

from ..signals import ENDS
from ..units import LIGHT_KM_PER_S, MILE_KM
from .lines import Constant, Stretch
from .plant import Ends, Line, System

# Waves on overhead lines travel at 97 to 99.8% of the speed of light; rounded data add a little.
_OVERHEAD_SPEED_PU = (0.9, 1.01)
# Above this surge impedance a line is not a cable.
_CABLE_OHM = 120
# VTs give 100 to 120 V between phases, and a system may run 10% off its nominal voltage.
_SECONDARY_V = (85, 135)


def doubts(system: System, line: Line, route: tuple[Stretch, ...], ends: Ends) -> list[str]:
    """One sentence for each implausible wave speed or secondary voltage."""
    found = []
    for number, stretch in enumerate(route, 1):
        medium = stretch.medium
        speed_pu = 1 / (medium.s_per_km * LIGHT_KM_PER_S)
        low, high = _OVERHEAD_SPEED_PU
        slow = speed_pu < low and medium.surge_ohm > _CABLE_OHM
        if not isinstance(medium, Constant) or not (slow or speed_pu > high):
            continue
        keys = "the length and travel_us" if line.travel_us else "x1_ohm_per_km and c1_nf_per_km"
        advice = "Check them"
        if low < speed_pu * MILE_KM < high:
            advice = (
                "They would fit if the figures are for miles; if so, write mi for km in the keys"
            )
        elif slow:
            advice += "; a line that is partly cable is better given as [[line.section]] tables"
        found.append(
            f"{f'line.section[{number}]' if line.section else 'line'}: {keys} give a wave at"
            f" {speed_pu:.0%} of the speed of light, and overhead lines have 97 to 100%. {advice}."
        )
    for end in ENDS:
        volts = system.voltage_kv * 1e3 / ends[end].vt_ratio
        if not _SECONDARY_V[0] <= volts <= _SECONDARY_V[1]:
            found.append(
                f"terminal.{end}.vt_ratio = {ends[end].vt_ratio:g} gives the relay {volts:.0f} V"
                f" between phases at {system.voltage_kv:g} kV, and 100 to 120 V is usual."
                " Check the ratio and system.voltage_kv."
            )
    return found
