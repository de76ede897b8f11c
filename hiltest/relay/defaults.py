"""Settings that follow from the nameplate, as an engineer would calculate them."""

import math
from functools import lru_cache

from ..errors import InputError
from ..settings.relay import RelaySettings
from ..signals import ENDS, Nameplate

FIBRE_KM_PER_US = 0.6 * 0.299792458
_DEFAULTS = RelaySettings()
_LINE_DATA = (
    *("frequency_hz", "voltage_kv", "length_km", "travel_us", "surge_ohm"),
    *("r1_ohm", "x1_ohm", "r0_ohm", "x0_ohm"),
)


def settings_for(
    nameplate: Nameplate, end: str, overrides: RelaySettings | None = None
) -> RelaySettings:
    """The settings of the relay at `end`: `overrides`, and the rest from the nameplate."""
    if end not in ENDS:
        raise InputError(f"there is no end {end!r}; the ends are S and R")
    return _derived(nameplate.model_dump_json(), end, (overrides or _DEFAULTS).model_dump_json())


@lru_cache(maxsize=64)
def _derived(nameplate_json: str, end: str, overrides_json: str) -> RelaySettings:
    """Kept, since a campaign asks for the same settings at every shot."""
    nameplate = Nameplate.model_validate_json(nameplate_json)
    line = {name: getattr(nameplate, name) for name in _LINE_DATA}
    line |= {"ct_ratio": nameplate.ct_ratio.get(end), "vt_ratio": nameplate.vt_ratio.get(end)}
    line["ccvt"] = nameplate.ccvt.get(end)
    settings = _fill(RelaySettings.model_validate_json(overrides_json), line)
    return _fill(settings, _calculated(settings, nameplate, end))


def _fill(settings: RelaySettings, values: dict[str, float | None]) -> RelaySettings:
    def unset(key: str) -> bool:
        table, _, name = key.rpartition(".")
        return getattr(getattr(settings, table) if table else settings, name) is None

    return settings.with_values({key: value for key, value in values.items() if unset(key)})


def _calculated(settings: RelaySettings, plate: Nameplate, end: str) -> dict[str, float | None]:
    values: dict[str, float | None] = {"distance.ccvt_logic": settings.ccvt}
    if settings.length_km:
        values["channel.delay_us"] = settings.length_km / FIBRE_KM_PER_US
    line = settings.x1_ohm
    if not line:
        return values
    # A series capacitor shortens the line, and its slow oscillation takes more again.
    secure = max(1 - 2.5 * plate.series_capacitor_ohm / line, 0.01)
    values["distance.zone1_pu"] = 0.8 * secure
    values["incremental.td21_reach_pu"] = 0.75 * secure
    values["incremental.hs21_reach_pu"] = 0.7 * secure
    local = plate.source_x1_ohm.get(end, line)
    remote = plate.source_x1_ohm.get("R" if end == "S" else "S", line)
    total = local + line + remote
    # In a swing between equal sources, the resistance seen is (total / 2) cot(angle / 2).
    values["distance.load_ohm"] = 0.9 * total / 2 / math.tan(math.radians(60 / 2))
    swing = settings.swing
    r5 = swing.r5_ohm or (0.6 * swing.r6_ohm if swing.r6_ohm else max(0.4 * total, 0.8 * line))
    values |= {"swing.r5_ohm": r5, "swing.r6_ohm": r5 / 0.6, "swing.r1_ohm": min(line, r5) / 4}
    if settings.voltage_kv and settings.ct_ratio:
        drive = settings.voltage_kv * 1e3 / math.sqrt(3) / settings.ct_ratio
        values["incremental.overcurrent_a"] = 0.35 * drive / (local + line)
        # Without a short-circuit study, only an infinite source is a safe assumption.
        sources = [plate.source_x1_ohm.get(name, 0.0) for name in ENDS]
        through = max(line - plate.series_capacitor_ohm, 0.1 * line)
        fault, slip = drive / (min(sources) + through), 2 * drive / (sum(sources) + through)
        # An external fault also discharges the line, which rings at its surge current.
        ringing = drive / settings.surge_ohm if settings.surge_ohm else 0.0
        values["overcurrent.pickup_a"] = 1.5 * max(fault + ringing, slip)
    return values
