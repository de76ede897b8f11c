"""The settings of the relays that made the records, for the reference relays that replay them."""

from typing import Any

from ..errors import InputError
from ..phases.line_sets import header_settings
from ..phases.ratios import Scaling
from ..record import Record
from ..settings.relay import RelaySettings
from ..settings.sel_mapping import map_sel_settings


def recorded_relay(
    record: Record, scaling: Scaling, far_end: bool
) -> tuple[RelaySettings | None, list[str]]:
    """The settings in its header, if that is a line relay's; and what was assumed about them.

    They are referred to the ratios that the record is played through. A `far_end` has no header
    of its own, and is given the near relay's.
    """
    sel = header_settings(record.header)
    if not sel.secondary_ohm(1):
        return None, []
    try:
        mapped = map_sel_settings(sel)
        ct_ratio, vt_ratio = scaling.ct_ratio or sel.ct_ratio, scaling.vt_ratio or sel.vt_ratio
        amps = sel.ct_ratio / ct_ratio if sel.ct_ratio and ct_ratio else 1.0
        volts = sel.vt_ratio / vt_ratio if sel.vt_ratio and vt_ratio else 1.0
        values: dict[str, Any] = dict(mapped.values)
        for key in mapped.values:
            if key.endswith(("_a", "_secondary_ohm")):
                values[key] *= amps if key.endswith("_a") else volts / amps
        ratios = {"ct_ratio": ct_ratio, "vt_ratio": vt_ratio}
        settings = RelaySettings().with_values(values | {k: r for k, r in ratios.items() if r})
    except InputError as error:
        return None, [f"the settings in the header of {record.name} cannot be used: {error}"]
    notes = [f"set from the header of {record.name} ({sel.model or 'model not named'})"]
    if far_end:
        notes.append("these are the near relay's settings; for its own, give its record too")
    if abs(amps - 1) > 1e-3 or abs(volts - 1) > 1e-3:
        notes.append("its secondary settings were converted to the ratios that are played")
    return settings, notes + ([] if far_end else mapped.notes)
