"""A line like that on which a pair of SEL-T400L relays was timed, and settings of their kind.

The line's length, voltage, second circuit, series capacitor and reaches are as observed. Its
sources, the capacitor's size and the other settings are not known, and are usual values.
"""

import statistics

from support.relay_helpers import TOWER, both, first_s, make_case, play

from hiltest.network import solve

# Medians of 21 records, from the local wave to the bit. None is a bit that was never set.
MEASURED_MS = {
    0.17: {"TW32F": 0.08, "START": 0.38, "TD32F": 1.08, "TD21": 1.71, "POTT": 1.10, "TRIP": 1.10},
    0.5: {"TW32F": 0.09, "START": 0.38, "TD32F": 1.08, "TD21": 2.76, "POTT": 1.11, "TRIP": 1.09},
    0.83: {"TW32F": 0.06, "START": 0.37, "TD32F": 1.16, "TD21": None, "POTT": 1.16, "TRIP": 0.56},
}
LINE = (
    TOWER
    | both(sir=0.3, ct_ratio=3000)
    | {"line.length_km": 265, "parallel": {}, "terminal.R.vt_side": "line"}
    | {"series_capacitor": [{"reactance_ohm": 30, "location_pu": 1}]}
    | {"record.prefault_ms": 60, "record.fault_ms": 20, "record.wideband_ms": 5}
)
SETTINGS = {
    "profile": "sel-t400l",
    "rearm_ms": 200,
    "external_series_capacitor": True,
    "scheme.transfer_trip": True,
    "scheme.single_pole": False,
    # The two relays stood together, joined by a fibre.
    "channel.delay_us": 0,
    "channel.transmit_us": 25,
    "channel.receive_us": 25,
    "incremental.td21_reach_pu": 0.75,
    "incremental.td21_ground_reach_pu": 0.7,
    "incremental.forward_secondary_ohm": 3.5,
    "incremental.reverse_secondary_ohm": 17,
    "incremental.overcurrent_a": 0.3,
    "incremental.ground_overcurrent_a": 0.2,
    # It operated for only 2 of 14 faults there, so the medians are those without it.
    "disabled": ["TW87"],
}
FAULTS = (("AG", 90), ("CG", 70), ("BC", 90), ("ABC", 90), ("ABCG", 75))


def laboratory(values, settings=None):
    stimulus = solve(make_case(LINE | values))
    return stimulus, play(stimulus, SETTINGS | (settings or {}))


def median_times_ms(place, values=None, settings=None):
    """Relay S's median time from the wave to each result, over the faults in which it came."""
    times_ms = {name: [] for name in MEASURED_MS[place]}
    for kind, angle in FAULTS:
        fault = {"type": kind, "point_on_wave_deg": angle, "location_pu": place}
        stimulus, outputs = laboratory(fault | (values or {}), settings)
        for name, found in times_ms.items():
            if (time_s := first_s(outputs["S"], name)) is not None:
                found.append(1e3 * (time_s - stimulus.arrival_s["S"]))
    return {name: statistics.median(found) if found else None for name, found in times_ms.items()}
