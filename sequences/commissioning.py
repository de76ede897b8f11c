"""Commissioning: the settings, the wiring, every element and scheme, the locator and the timing.

It looks for human error and failing hardware in one installation, not for how well the
relay's design performs. What it expects follows from the line file's intended settings.
"""

from . import phasor_elements, scheme_timing, schemes, trip_logic, wave_elements, wiring
from .as_found import settings
from .incremental_elements import td21_reach, td32, td32_thresholds, td67_pickup
from .locator import fault_locator
from .wave_elements import tw32, tw87_external, tw87_internal

__all__ = ["STEPS", "fault_locator", "td21_reach", "td32", "tw32", "tw87_external", "tw87_internal"]

STEPS = [
    settings,
    *wiring.STEPS,
    scheme_timing.channel_delay,
    scheme_timing.contact_speed,
    tw87_internal,
    tw87_external,
    wave_elements.tw87_pickup,
    wave_elements.tw87_supervision,
    tw32,
    wave_elements.wave_thresholds,
    td32,
    td32_thresholds,
    td67_pickup,
    td21_reach,
    phasor_elements.directional,
    phasor_elements.hs21_reach,
    phasor_elements.zone2_reach,
    phasor_elements.zone2_delay,
    phasor_elements.pilot_zone,
    phasor_elements.zone_current,
    phasor_elements.overcurrent,
    phasor_elements.directional_overcurrent,
    phasor_elements.swing_blocking,
    trip_logic.direct_trips,
    schemes.pilot_scheme,
    schemes.coordination_delay,
    schemes.current_reversal,
    schemes.transfer_trip,
    schemes.weak_infeed,
    schemes.cross_country,
    trip_logic.switch_onto_fault,
    trip_logic.loss_of_potential,
    fault_locator,
    scheme_timing.scheme_time,
]
