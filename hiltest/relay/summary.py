"""What a relay's complete settings come to, in words."""

from ..settings.profiles import ELEMENTS, load_profile
from ..settings.relay import RelaySettings


def active_elements(settings: RelaySettings) -> tuple[str, ...]:
    """The elements that are switched on and have the data that they need."""
    scheme, linked = settings.scheme, settings.channel.enabled
    line = None not in (settings.x1_ohm, settings.x0_ohm, settings.ct_ratio, settings.vt_ratio)
    supervised = settings.test_mode or (line and settings.surge_ohm is not None)
    ready = dict.fromkeys(ELEMENTS, line) | {
        "OC": True,
        "TW87": linked and settings.travel_us is not None and supervised,
        "TW32": line or settings.travel_us is not None,
        "OSB": line and settings.swing.blocking,
        "POTT": line and linked and scheme.kind == "pott",
        "DCB": line and scheme.kind == "blocking",
        "XC": line and linked and scheme.kind != "none",
        "DTT": linked and scheme.transfer_trip,
        "ECHO": line and linked and scheme.kind == "pott" and scheme.echo,
        "SOTF": line and settings.switch_onto_fault.enabled,
        "LOP": line and settings.loss_of_potential,
    }
    off = set(settings.disabled)
    off |= {name for name in ELEMENTS if {f"{name}P", f"{name}G"} <= off}
    return tuple(name for name in ELEMENTS if ready[name] and ELEMENTS[name][0] not in off)


def describe_settings(settings: RelaySettings) -> list[str]:
    """Lines for a person: the kind of relay, its elements, its line and its main settings."""
    active = active_elements(settings)
    if active == ("OC",):
        pickup_a = settings.overcurrent.pickup_a
        level = f"at {pickup_a:.3g} A" if pickup_a else "at three times the load"
        reason = "" if settings.x1_ohm and settings.x0_ohm else "there are no line data, so "
        return [f"{reason}only overcurrent was active, {level} and without direction"]
    incremental, distance = settings.incremental, settings.distance
    lines = [f"{load_profile(settings.profile).title}, with {', '.join(active) or 'no element'}"]
    line = [
        _part("{:.5g} km", settings.length_km),
        _part("{:.5g} µs", settings.travel_us),
        _part("X1 {:.4g} Ω", settings.x1_ohm),
        _part("X0 {:.4g} Ω", settings.x0_ohm),
        _part("series capacitor {:.4g} Ω", settings.series_capacitor_ohm),
        _part("CT {:g}", settings.ct_ratio),
        _part("VT {:g}", settings.vt_ratio),
    ]
    pairs = {
        "TD21": (
            "TD21 {:.3g} and {:.3g} pu",
            incremental.td21_reach_pu,
            incremental.td21_ground_reach_pu,
        ),
        "Z1": ("Z1 {:.3g} and {:.3g} pu", distance.zone1_pu, distance.zone1_ground_pu),
        "Z2": ("Z2 {:.3g} and {:.3g} pu", distance.zone2_pu, distance.zone2_ground_pu),
        "TD32": (
            "TD67 {:.3g} and {:.3g} A",
            incremental.overcurrent_a,
            incremental.ground_overcurrent_a,
        ),
    }
    reaches = [_part(*pair) for name, pair in pairs.items() if name in active]
    for heading, parts in (("line", line), ("phase and ground", reaches)):
        if any(parts):
            lines.append(f"{heading}: {', '.join(filter(None, parts))}")
    return lines


def _part(form: str, *values: float | None) -> str:
    return form.format(*values) if all(values) else ""
