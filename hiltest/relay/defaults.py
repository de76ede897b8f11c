"""Settings that follow from the nameplate, as an engineer would calculate them."""

import math
from collections.abc import Mapping
from functools import lru_cache

from ..errors import InputError
from ..settings.profiles import load_profile
from ..settings.relay import REACH_OHMS, RelaySettings
from ..signals import ENDS, Nameplate
from .chain import element_chain
from .elements.td32 import REVERSE_PU
from .elements.td67 import USUAL_SURGE_OHM

FIBRE_KM_PER_US = 0.6 * 0.299792458
# The range of sources that settings allow for unless another is stated, per the line's impedance.
STRONGEST_SIR, WEAKEST_SIR, WEAKEST_SIR_IF_SHORT = 0.1, 5.0, 10.0
_SHORT_LINE_KM = 100
_DEFAULTS = RelaySettings()
_LINE_DATA = (
    *("frequency_hz", "voltage_kv", "length_km", "travel_us", "surge_ohm"),
    *("r1_ohm", "x1_ohm", "r0_ohm", "x0_ohm"),
)
# Each as a share of the current for a fault at the far end, fed by an infinite source.
_LEAST_CURRENTS = {
    "distance.minimum_a": 0.14,
    "overcurrent.directional_a": 0.14,
    "open_pole.current_a": 0.02,
}
_NOISE_A = 0.02
# Each ground setting, and the phase setting that it follows unless it is given.
_GROUND = {
    "incremental.td21_ground_reach_pu": "incremental.td21_reach_pu",
    "incremental.hs21_ground_reach_pu": "incremental.hs21_reach_pu",
    "incremental.ground_overcurrent_a": "incremental.overcurrent_a",
    "tw87.ground_overcurrent_a": "tw87.overcurrent_a",
    "distance.zone1_ground_pu": "distance.zone1_pu",
    "distance.zone2_ground_pu": "distance.zone2_pu",
    "distance.zone2_ground_delay_ms": "distance.zone2_delay_ms",
}


def settings_for(
    nameplate: Nameplate, end: str, overrides: RelaySettings | None = None
) -> RelaySettings:
    """The complete settings of the relay at `end`, with every reach in per unit.

    They are the intended ones in `nameplate.relay`, and the rest as calculated from the line.
    The keys that `overrides` was given come before both.
    """
    if end not in ENDS:
        raise InputError(f"there is no end {end!r}; the ends are S and R")
    changes = overrides.model_dump_json(exclude_unset=True) if overrides else "{}"
    return _derived(nameplate.model_dump_json(exclude={"source_x1_ohm"}), end, changes)


@lru_cache(maxsize=64)
def _derived(nameplate_json: str, end: str, overrides_json: str) -> RelaySettings:
    """Kept, since a campaign asks for the same settings at every shot."""
    plate = Nameplate.model_validate_json(nameplate_json)
    intended = plate.relay.get(end, _DEFAULTS)
    try:
        element_chain(intended)
    except InputError as error:
        raise InputError(f"[relay.{end}]: {error}") from None
    ahead_ohm = plate.series_capacitor_ahead_ohm.get(end, plate.series_capacitor_ohm)
    nearby_ohm = plate.series_capacitor_nearby_ohm
    line = {name: getattr(plate, name) for name in _LINE_DATA} | {
        "ct_ratio": plate.ct_ratio.get(end),
        "vt_ratio": plate.vt_ratio.get(end),
        "ccvt": plate.ccvt.get(end),
        "series_capacitor_ohm": ahead_ohm,
        "external_series_capacitor": ahead_ohm < plate.series_capacitor_ohm + nearby_ohm,
    }
    settings = _fill(intended.overlaid(RelaySettings.model_validate_json(overrides_json)), line)
    settings = _reaches_in_per_unit(load_profile(settings.profile).restricted(settings))
    settings = _fill(settings, _calculated(settings, plate))
    settings = _sensitive_enough(settings)
    return _fill(settings, {key: settings.value(phase) for key, phase in _GROUND.items()})


def _fill(settings: RelaySettings, values: Mapping[str, float | None]) -> RelaySettings:
    return settings.with_values(
        {k: value for k, value in values.items() if value is not None and settings.value(k) is None}
    )


def _line_secondary_ohm(settings: RelaySettings) -> float | None:
    if not (settings.x1_ohm and settings.ct_ratio and settings.vt_ratio):
        return None
    return math.hypot(settings.r1_ohm or 0, settings.x1_ohm) * settings.ct_ratio / settings.vt_ratio


def _reaches_in_per_unit(settings: RelaySettings) -> RelaySettings:
    line_ohm = _line_secondary_ohm(settings)
    if line_ohm is None:
        return settings
    given = {per_unit: settings.value(ohms) for per_unit, ohms in REACH_OHMS.items()}
    return settings.with_values({key: ohm / line_ohm for key, ohm in given.items() if ohm})


def _sensitive_enough(settings: RelaySettings) -> RelaySettings:
    """The usual least currents suit a 5 A CT. A line of many secondary ohms needs lower ones."""
    line_ohm = _line_secondary_ohm(settings)
    if not (line_ohm and settings.voltage_kv and settings.vt_ratio):
        return settings
    fault_a = settings.voltage_kv * 1e3 / math.sqrt(3) / settings.vt_ratio / line_ohm
    lowered = {}
    for key, share in _LEAST_CURRENTS.items():
        table, _, name = key.partition(".")
        if name not in getattr(settings, table).model_fields_set:
            lowered[key] = min(settings.value(key), max(share * fault_a, _NOISE_A))
    return settings.with_values(lowered)


def _calculated(settings: RelaySettings, plate: Nameplate) -> dict[str, float | None]:
    """What follows from the line and the range of sources. The shot's own play no part."""
    short = (settings.length_km or math.inf) < _SHORT_LINE_KM
    given = settings.sources
    strongest = given.strongest_sir or min(STRONGEST_SIR, given.weakest_sir or math.inf)
    weakest = given.weakest_sir or max(WEAKEST_SIR_IF_SHORT if short else WEAKEST_SIR, strongest)
    values: dict[str, float | None] = {
        "distance.ccvt_logic": settings.ccvt,
        "sources.strongest_sir": strongest,
        "sources.weakest_sir": weakest,
    }
    if settings.length_km:
        values["channel.delay_us"] = settings.length_km / FIBRE_KM_PER_US
    line = settings.x1_ohm
    if not line:
        return values
    # A series capacitor shortens the line, and its slow oscillation takes more again.
    nearby_pu = plate.series_capacitor_nearby_ohm / line
    secure = max(1 - 2.5 * ((settings.series_capacitor_ohm or 0) / line + nearby_pu), 0.01)
    values["distance.zone1_pu"] = 0.8 * secure
    values["incremental.hs21_reach_pu"] = 0.7 * secure
    # TD21 allows for the line's own bank by itself.
    values["incremental.td21_reach_pu"] = 0.75 * max(1 - nearby_pu, 0.01)
    if settings.travel_us:
        # An overhead line's surge impedance is its inductance over its travel time.
        henry = line / (2 * math.pi * (settings.frequency_hz or 60))
        values["surge_ohm"] = henry / (settings.travel_us / 1e6)
    if line_ohm := _line_secondary_ohm(settings):
        values["incremental.forward_secondary_ohm"] = 0.2 * min(strongest, 0.5) * line_ohm
        values["incremental.reverse_secondary_ohm"] = REVERSE_PU * line_ohm
    banks = max(settings.series_capacitor_ohm or 0, plate.series_capacitor_ohm)
    # Load comes nearest between the strongest sources. The resistance seen is then
    # (total / 2) cot(angle / 2).
    total = line * (1 + 2 * strongest)
    values["distance.load_ohm"] = 0.9 * total / 2 / math.tan(math.radians(60 / 2))
    swing = settings.swing
    r5 = swing.r5_ohm or (0.6 * swing.r6_ohm if swing.r6_ohm else max(0.4 * total, 0.8 * line))
    values |= {"swing.r5_ohm": r5, "swing.r6_ohm": r5 / 0.6, "swing.r1_ohm": min(line, r5) / 4}
    if settings.voltage_kv and settings.ct_ratio:
        drive = settings.voltage_kv * 1e3 / math.sqrt(3) / settings.ct_ratio
        through = max(line - banks, 0.1 * line)
        weakest_fault = drive / (line * (1 + weakest))
        # Whatever disturbs the line makes it ring at up to its surge current.
        ringing = drive / (settings.surge_ohm or values.get("surge_ohm") or USUAL_SURGE_OHM)
        reactors = drive * plate.shunt_reactor_mvar / settings.voltage_kv**2
        # Switching a bank changes the load, taken at 30° between the sources.
        bypass = 0.5 * drive * (1 / (total - line + through) - 1 / total)
        switched = max(0.35 * ringing, 1.5 * reactors, 1.5 * bypass)
        values["incremental.overcurrent_a"] = max(0.5 * weakest_fault, switched)
        values["switch_onto_fault.pickup_a"] = 0.5 * weakest_fault
        # A bank nearby can resonate with a source, and drive almost any current through the line.
        through = 0.1 * line if nearby_pu else through
        fault = drive / (strongest * line + through)
        slip = 2 * drive / (2 * strongest * line + through)
        values["overcurrent.pickup_a"] = 1.5 * max(fault + ringing, slip)
    return values
