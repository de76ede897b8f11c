"""A simulated relay's settings, written as an SEL relay writes them in a header or a SET file."""

import cmath
import json
import math
from collections.abc import Iterable, Mapping

from ..settings.profiles import Profile
from ..settings.relay import RelaySettings
from ..settings.sel_mapping import NUMBERS

OWN_SECTION = "HILTEST"
"""Holds every setting by hiltest's own key, for a relay that SEL's keys do not describe whole."""
# What the observed relays logged. The rest of their bits are only in their records.
_LOGGED = ("TRIP", "TW87", "TD21", "TD32F", "TD32R", "TW32F", "TW32R", "KEY", "LOP")
_PER_SER_KEY = 24

Table = dict[str, object]


def has_two_records(profile: Profile) -> bool:
    """Whether it keeps its waves and its bits in separate records, as a T400L does."""
    return profile.records is not None and profile.records.bits_kind != profile.records.waves_kind


def logged_results(profile: Profile, results: Iterable[str]) -> list[str]:
    """Those of a relay's results that go into its sequence of events."""
    return [
        name for name in (_LOGGED if has_two_records(profile) else results) if profile.has(name)
    ]


def firmware(profile: Profile) -> str:
    """An FID that names the model, and no real firmware."""
    model = profile.models[0] if profile.models else "hiltest-reference-relay"
    return f"{model}-R000-V0-Z000000-D20000101"


def listing(
    settings: RelaySettings,
    profile: Profile,
    end: str,
    logged_bits: Iterable[str],
    event: Mapping[str, Table] | None = None,
) -> str:
    """The settings. With the sections of an `event`, this is that event's header."""
    bits = list(logged_bits)
    lists = [",".join(bits[k : k + _PER_SER_KEY]) for k in range(0, len(bits), _PER_SER_KEY)]
    event = event or {}
    sections: dict[str, Table] = {"": {"FID": firmware(profile), **event.get("", {})}}
    sections["SUMMARY"] = event.get("SUMMARY", {})
    sections["1"] = {"CONAM": "HILTEST", "SID": end, "RID": "SIM"} | _line(settings)
    sections["R"] = {f"SER{n}": text for n, text in enumerate(lists, 1)}
    if profile.has("TD21"):
        sections["1"] |= _time_domain(settings)
        sections["P6"] = {
            "EPORT": _flag(settings.channel.enabled),
            "EPOTT": _flag(settings.scheme.kind == "pott" and "POTT" not in settings.disabled),
            "EDTT": _flag(settings.scheme.transfer_trip),
        }
    if profile.has("Z1"):
        sections["1"] |= _zones(settings)
    sections["1"]["E3PT"] = "ZERO" if settings.scheme.single_pole else "ONE"
    if not has_two_records(profile):
        sections[OWN_SECTION] = _own(settings)
    sections["Fault_Location"] = event.get("Fault_Location", {})
    lines = []
    for name, table in sections.items():
        lines += ["", f"[{name}]"] * bool(name and table)
        lines += [f'{key},"{_text(value)}"' for key, value in table.items()]
    return "\r\n".join([*lines, ""])


def _text(value: object) -> str:
    if value is None:
        return "OFF"
    return f"{value:.6f}".rstrip("0").rstrip(".") if isinstance(value, float) else str(value)


def _flag(on: object) -> str:
    return "Y" if on else "N"


def _secondary(settings: RelaySettings, r_ohm: float | None, x_ohm: float | None) -> complex:
    return complex(r_ohm or 0, x_ohm or 0) * (settings.ct_ratio or 1) / (settings.vt_ratio or 1)


def _line(settings: RelaySettings) -> Table:
    volts = settings.voltage_kv and settings.vt_ratio and settings.voltage_kv / settings.vt_ratio
    table: Table = {"NFREQ": settings.frequency_hz, "PHROT": "ABC", "LINEI": "IW"}
    table |= {"CTRW": settings.ct_ratio, "CTRX": settings.ct_ratio, "PTR": settings.vt_ratio}
    table["VNOM"] = volts and volts * 1e3
    for n in (1, 0):
        ohm = _secondary(settings, settings.value(f"r{n}_ohm"), settings.value(f"x{n}_ohm"))
        table |= {f"Z{n}MAG": abs(ohm), f"Z{n}ANG": math.degrees(cmath.phase(ohm))}
    table |= {"LL": settings.length_km, "LLUNIT": "km", "TWLPT": settings.travel_us}
    table["XC"] = abs(_secondary(settings, 0, settings.series_capacitor_ohm))
    return table | {"EXTSC": _flag(settings.external_series_capacitor)}


def _time_domain(settings: RelaySettings) -> Table:
    table: Table = {
        names[0]: settings.value(key)
        for key, names in NUMBERS.items()
        if key.startswith(("incremental.", "tw87."))
    }
    off = set(settings.disabled)
    table |= {"ETW87": _flag("TW87" not in off), "ETW32": _flag(not {"TW32F", "TW32R"} & off)}
    for n, (place, radius) in enumerate(settings.tw87.blocked_pu[:2], 1):
        table |= {f"TW87BL{n}": place, f"TW87BR{n}": radius}
    return table | {"TR": _direct_trips(settings)}


def _zones(settings: RelaySettings) -> Table:
    line_ohm = abs(_secondary(settings, settings.r1_ohm, settings.x1_ohm))
    table: Table = {}
    for zone in (1, 2):
        for loops, word in (("P", ""), ("G", "_ground")):
            reach_pu = settings.value(f"distance.zone{zone}{word}_pu")
            on = reach_pu and not {f"Z{zone}", f"Z{zone}{loops}"} & set(settings.disabled)
            table[f"Z{zone}M{loops}"] = reach_pu * line_ohm if on else None
    for key, word in (("Z2PD", ""), ("Z2GD", "_ground")):
        delay_ms = settings.value(f"distance.zone2{word}_delay_ms") or 0
        table[key] = delay_ms / 1e3 * (settings.frequency_hz or 60)
    table["50P1P"] = settings.overcurrent.pickup_a
    table["ECOMM"] = {"pott": "POTT", "blocking": "DCB", "none": "N"}[settings.scheme.kind]
    return table | {"TR": _direct_trips(settings)}


def _direct_trips(settings: RelaySettings) -> str:
    bits = {"TD21P": "TD21", "TD21G": "TD21", "TW87": "TW87", "Z1P": "Z1", "Z1G": "Z1"}
    bits |= {"Z2PT": "Z2T", "Z2GT": "Z2T", "50P1": "OC"}
    return ",".join(bit for bit, name in bits.items() if not {bit, name} & set(settings.disabled))


def _own(settings: RelaySettings) -> Table:
    table: Table = {}
    for key, value in settings.model_dump(mode="json", exclude_none=True).items():
        parts = value.items() if isinstance(value, dict) else [("", value)]
        for name, each in parts:
            table[f"{key}.{name}".rstrip(".")] = json.dumps(each).replace('"', '""')
    return table
