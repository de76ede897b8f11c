"""From an SEL relay's settings to the generic ones that hiltest expects and simulates."""

from dataclasses import dataclass, field
from typing import Any

from .profiles import load_profile, profile_name_for
from .relay import GENERIC, RelaySettings
from .sel import KM_PER_UNIT, SelSettings

LINE_KEYS = (
    *("frequency_hz", "voltage_kv", "ct_ratio", "vt_ratio", "length_km", "travel_us"),
    *("r1_ohm", "x1_ohm", "r0_ohm", "x0_ohm"),
)
# Settings that are carried over as they are: ours, then SEL's names for it.
NUMBERS = {
    "incremental.td21_reach_pu": ("TD21MP",),
    "incremental.td21_ground_reach_pu": ("TD21MG",),
    "incremental.forward_secondary_ohm": ("TD32ZF",),
    "incremental.reverse_secondary_ohm": ("TD32ZR",),
    "incremental.overcurrent_a": ("TP67P",),
    "incremental.ground_overcurrent_a": ("TP67G",),
    "tw87.overcurrent_a": ("TP50P",),
    "tw87.ground_overcurrent_a": ("TP50G",),
    "distance.zone1_secondary_ohm": ("Z1MP", "Z1P"),
    "distance.zone1_ground_secondary_ohm": ("Z1MG",),
    "distance.zone2_secondary_ohm": ("Z2MP", "Z2P"),
    "distance.zone2_ground_secondary_ohm": ("Z2MG",),
    "overcurrent.pickup_a": ("50P1P",),
}
_SWITCHES = {
    "external_series_capacitor": ("EXTSC",),
    "distance.ccvt_logic": ("ECCVT", "ECVT"),
    "distance.load_encroachment": ("ELOAD",),
    "swing.blocking": ("EOOS",),
    "switch_onto_fault.enabled": ("ESOTF",),
    "loss_of_potential": ("ELOP",),
    "scheme.weak_infeed_trip": ("EWFC",),
}
_SCHEMES = {"POTT": "pott", "DCUB": "pott", "DCB": "blocking", "N": "none"}
_ZONE1_BITS = {"M1P", "Z1P", "Z1G", "M1PT", "Z1PT", "Z1GT", "Z1T"}
_ZONE2_BITS = {"M2PT", "Z2PT", "Z2GT", "Z2T"}
_OVERCURRENT_BITS = {"50P1", "67P1", "67P1T"}
_FIBRE_PORT = "P6"
# Observed from key to receive, at 115,200 bit/s.
_SERIAL_US = 1100
# Observed: a line fault soon after an external one did not trip, and one 0.6 s later did.
_REARM_MS = 200
# A T400L missed a fault just after an external one, and saw one that came 0.6 s later.
_REARM_MS = 200


@dataclass
class MappedSettings:
    """A relay's settings by hiltest's dotted keys, with where each came from."""

    values: dict[str, Any] = field(default_factory=dict)
    origins: dict[str, str] = field(default_factory=dict)
    """The relay's own name for each."""
    notes: list[str] = field(default_factory=list)
    """What was assumed, and what hiltest cannot carry over."""

    @property
    def settings(self) -> RelaySettings:
        """Only the keys that the relay's settings decide are set."""
        return RelaySettings().with_values(self.values)

    def put(self, key: str, value: Any, origin: str) -> None:
        """Set a key, unless its value is unknown."""
        if value is not None:
            self.values[key], self.origins[key] = value, origin

    def disable(self, origin: str, *results: str) -> None:
        """Hold these results off."""
        listed = list(dict.fromkeys([*self.values.get("disabled", []), *results]))
        origins = dict.fromkeys([*self.origins.get("disabled", "").split(", "), origin])
        self.put("disabled", listed, ", ".join(filter(None, origins)))


def map_sel_settings(sel: SelSettings) -> MappedSettings:
    """Everything in an SEL relay's settings that the reference relay has a counterpart of."""
    mapped = MappedSettings()
    mapped.put("profile", _profile(sel, mapped), "FID")
    _line(sel, mapped)
    for key, names in NUMBERS.items():
        name = next((name for name in names if sel.text(name)), names[0])
        mapped.put(key, sel.positive(name), name)
    for key, names in _SWITCHES.items():
        for name in names:
            mapped.put(key, sel.flag(name), name)
    if _has_waves(sel):
        _time_domain(sel, mapped)
    if _has_zones(sel):
        _zones(sel, mapped)
        _phasor_scheme(sel, mapped)
    _poles(sel, mapped)
    if (sel.text("PHROT") or "ABC").upper() != "ABC":
        mapped.notes.append(
            "the relay is set for the phase order ACB, and hiltest plays ABC; "
            "swap the bench's B and C leads, of both voltage and current"
        )
    return mapped


def _has_waves(sel: SelSettings) -> bool:
    return sel.text("TD21MP", "TD21MG", "TD32ZF", "ETW87") is not None


def _has_zones(sel: SelSettings) -> bool:
    return sel.text("Z1MP", "Z1P", "Z1MG", "Z2MP", "Z2P", "Z2MG") is not None


def _profile(sel: SelSettings, mapped: MappedSettings) -> str:
    if name := profile_name_for(sel.model):
        return name
    name = GENERIC
    if _has_waves(sel) != _has_zones(sel):
        name = "sel-t400l" if _has_waves(sel) else "sel-421" if sel.text("CTRW") else "sel-311l"
    mapped.notes.append(
        f"there is no profile for {sel.model or 'this unnamed model'}, so by its settings it is "
        f"taken for: {load_profile(name).title}"
    )
    return name


def _line(sel: SelSettings, mapped: MappedSettings) -> None:
    mapped.put("frequency_hz", sel.frequency_hz, "NFREQ")
    mapped.put("voltage_kv", sel.voltage_kv, "VNOM")
    mapped.put("ct_ratio", sel.ct_ratio, "CTR")
    mapped.put("vt_ratio", sel.vt_ratio, "PTR")
    mapped.put("length_km", sel.length_km, "LL")
    if sel.length_unit == "mi":
        mapped.put("km_per_length_unit", KM_PER_UNIT["mi"], "the relay is set in miles")
    mapped.put("travel_us", sel.travel_us, "TWLPT" if sel.text("TWLPT") else "LPVEL")
    for sequence in (1, 0):
        if ohm := sel.primary_ohm(sequence):
            origin = f"Z{sequence}MAG, Z{sequence}ANG"
            mapped.put(f"r{sequence}_ohm", max(round(ohm.real, 6), 0), origin)
            mapped.put(f"x{sequence}_ohm", round(ohm.imag, 6), origin)
    if (bank_ohm := sel.number("XC")) is not None and sel.ct_ratio and sel.vt_ratio:
        mapped.put("series_capacitor_ohm", round(bank_ohm * sel.vt_ratio / sel.ct_ratio, 6), "XC")


def _time_domain(sel: SelSettings, mapped: MappedSettings) -> None:
    direct = sel.bits("TR")
    for bit, reach in (("TD21P", "TD21MP"), ("TD21G", "TD21MG")):
        if not sel.positive(reach):
            mapped.disable(reach, bit)
        elif direct is not None and not {bit, "TD21"} & set(direct):
            mapped.disable("TR", bit)
    if sel.flag("ETW87") is False:
        mapped.disable("ETW87", "TW87")
    elif direct is not None and "TW87" not in direct:
        mapped.disable("TR", "TW87")
    if sel.flag("ETW32") is False:
        mapped.disable("ETW32", "TW32F", "TW32R")
    blocked = [[sel.number(f"TW87BL{n}"), sel.positive(f"TW87BR{n}")] for n in (1, 2)]
    mapped.put("tw87.blocked_pu", [pair for pair in blocked if None not in pair] or None, "TW87BL")
    mapped.put("rearm_ms", _REARM_MS, "assumed; not a setting")
    mapped.put("rearm_ms", _REARM_MS, "assumed")
    _ports(sel, mapped)


def _ports(sel: SelSettings, mapped: MappedSettings) -> None:
    ports = {name.replace("PORT ", "P"): table for name, table in sel.ports.items()}
    if not any("EPOTT" in table for table in ports.values()):
        mapped.notes.append("the ports' settings are missing, so POTT is assumed to be in use")
        return

    def using(key: str) -> list[str]:
        return [name for name, one in ports.items() if one.get("EPORT") == one.get(key) == "Y"]

    mapped.put("scheme.kind", "pott" if using("EPOTT") else "none", "EPOTT")
    mapped.put("scheme.transfer_trip", bool(using("EDTT")), "EDTT")
    if _FIBRE_PORT in ports and _FIBRE_PORT not in using("EPORT"):
        mapped.disable("EPORT of port 6", "TW87")
    if using("EPOTT") and _FIBRE_PORT not in using("EPOTT"):
        mapped.put("channel.transmit_us", _SERIAL_US, "assumed for a serial port")
        mapped.notes.append(f"POTT uses a serial port, whose delay is assumed: {_SERIAL_US} µs")


def _zones(sel: SelSettings, mapped: MappedSettings) -> None:
    for zone in (1, 2):
        for loops, key in (("P", ""), ("G", "_ground")):
            if f"distance.zone{zone}{key}_secondary_ohm" not in mapped.values:
                mapped.disable(f"zone {zone}'s reach", f"Z{zone}{loops}")
    direct = sel.bits("TR")
    for result, bits in (("Z1", _ZONE1_BITS), ("Z2T", _ZONE2_BITS), ("OC", _OVERCURRENT_BITS)):
        if direct is not None and not bits & set(direct):
            mapped.disable("TR", result)
    if not sel.positive("50P1P"):
        mapped.disable("50P1P", "OC")
    for loops, key in (("P", "zone2_delay_ms"), ("G", "zone2_ground_delay_ms")):
        timers = {f"Z2{loops}D": {f"M2{loops}T", f"Z2{loops}T"}, "Z2D": {"Z2T"}}
        cycles = {
            name: delay
            for name, bits in timers.items()
            if (delay := sel.number(name)) is not None and (direct is None or bits & set(direct))
        }
        if cycles and sel.frequency_hz:
            name = min(cycles, key=cycles.__getitem__)
            delay_ms = round(cycles[name] / sel.frequency_hz * 1e3, 3)
            mapped.put(f"distance.{key}", delay_ms, f"{name}, {cycles[name]:g} cycles")
    if sel.positive("Z1PD", "Z1GD", "Z1D") and not {"M1P", "Z1P", "Z1G"} & set(direct or ()):
        mapped.notes.append("Zone 1's delay is not carried over: hiltest's Zone 1 trips at once")
    if others := [
        b for b in direct or () if b not in _ZONE1_BITS | _ZONE2_BITS | _OVERCURRENT_BITS
    ]:
        mapped.notes.append(f"hiltest does not test these, which also trip: {', '.join(others)}")


def _phasor_scheme(sel: SelSettings, mapped: MappedSettings) -> None:
    if scheme := sel.text("ECOMM"):
        kinds = (kind for name, kind in _SCHEMES.items() if scheme.upper().startswith(name))
        mapped.put("scheme.kind", next(kinds, "none"), "ECOMM")
    if not _has_waves(sel):
        by_current = any(bit.startswith("67") for bit in sel.bits("TRCOMM") or ())
        mapped.put("scheme.keying", ["Z2", "67"] if by_current else ["Z2"], "TRCOMM")
    if sel.text("ETDPU"):
        mapped.put("scheme.echo", sel.number("ETDPU") is not None, "ETDPU")


def _poles(sel: SelSettings, mapped: MappedSettings) -> None:
    bits = sel.bits("E3PT")
    if bits is None:
        if _has_zones(sel):
            mapped.put("scheme.single_pole", False, "there is no E3PT")
        return
    always = bool({"ONE", "1"} & set(bits))
    mapped.put("scheme.single_pole", not always, "E3PT")
    if not always and set(bits) - {"ZERO"}:
        mapped.notes.append(f"single-pole tripping is assumed; it depends on {', '.join(bits)}")
