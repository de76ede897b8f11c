"""An SEL relay's settings, and the line data in them, whichever layout they came in."""

import cmath
import math
import re
from dataclasses import dataclass, field
from functools import cached_property

from ..units import KM_PER_UNIT as KM_PER_UNIT
from ..units import LIGHT_KM_PER_S
from .sel_text import Sections, parse_sections

_M_PER_YARD = 0.9144
_GROUP = re.compile(r"(?:S|L|(?:SELOGIC )?GROUP |LOGIC |PROTECTION )?([1-9])")
_PORT = re.compile(r"(?:P|PORT )(?:\d+|F)")
_NUMBER = re.compile(r"[-+]?(?:\d{1,12}(?:\.\d*)?|\.\d+)")
_LINE_INPUTS = {"IW": ("W",), "IX": ("X",), "COMB": ("W", "X")}


@dataclass(frozen=True, eq=False)
class SelSettings:
    """One relay's settings. Whatever they do not state is None: nothing here is assumed."""

    sections: Sections
    source: str = "the settings"
    """What to call them in a message."""
    chosen_group: int | None = None
    corrections: dict[str, str] = field(default_factory=dict)
    """What the user has added or changed, by key."""

    @cached_property
    def groups(self) -> tuple[int, ...]:
        """The setting groups that are present."""
        found = (_GROUP.fullmatch(name) for name, table in self.sections.items() if table)
        return tuple(sorted({int(group[1]) for group in found if group}))

    @cached_property
    def active_group(self) -> int | None:
        """The group in force, if an event's summary names it or there is only one."""
        stated = self.sections.get("SUMMARY", {}).get("GROUP", "")
        named = [group for group in self.groups if str(group) == stated or len(self.groups) == 1]
        return named[0] if named else None

    @property
    def group(self) -> int | None:
        """The group that is read: the chosen one, else the active one, else the first."""
        return self.chosen_group or self.active_group or next(iter(self.groups), None)

    @cached_property
    def values(self) -> dict[str, str]:
        """That group's settings, the global ones and the event's summary, by key in capitals."""
        ranked: list[tuple[int, dict[str, str]]] = []
        for name, table in self.sections.items():
            if found := _GROUP.fullmatch(name):
                ranked += [(0, table)] if int(found[1]) == self.group else []
            elif not _PORT.fullmatch(name):
                ranked.append((2 if name.startswith("SUMMARY") else 1, table))
        ranked.sort(key=lambda pair: pair[0])
        values = {key: value for _, table in reversed(ranked) for key, value in table.items()}
        return values | self.corrections

    @property
    def ports(self) -> dict[str, dict[str, str]]:
        """The communication ports' settings, whose keys repeat from port to port."""
        return {name: table for name, table in self.sections.items() if _PORT.fullmatch(name)}

    def text(self, *keys: str) -> str | None:
        """The value of the first of these keys that has one. Dollar signs mean none."""
        found = (self.values.get(key.upper(), "") for key in keys)
        return next((value for value in found if value and "$$" not in value), None)

    def number(self, *keys: str) -> float | None:
        """Likewise, as a number. OFF and AUTO are None."""
        found = (self.text(key) or "" for key in keys)
        return next((float(value) for value in found if _NUMBER.fullmatch(value)), None)

    def positive(self, *keys: str) -> float | None:
        """Likewise, if it is above zero."""
        value = self.number(*keys)
        return value if value and value > 0 else None

    def flag(self, key: str) -> bool | None:
        """A Y or N setting."""
        return {"Y": True, "N": False}.get((self.text(key) or " ")[0].upper())

    def bits(self, key: str) -> tuple[str, ...] | None:
        """The word bits in a list or an equation, without its operators and comment."""
        if key.upper() not in self.values:
            return None
        words = re.findall(r"\w+", self.values[key.upper()].partition("#")[0].upper())
        return tuple(word for word in words if word not in ("AND", "OR", "NOT", "NA", "0"))

    @property
    def firmware(self) -> str | None:
        """The FID, such as SEL-311L-R157-V0-Z009004-D20060728."""
        fid = self.text("FID")
        return fid and fid.removeprefix("FID=").split()[0]

    @property
    def model(self) -> str | None:
        """Such as SEL-T400L."""
        found = re.search(r"SEL-[A-Z]?\d{3,4}[A-Z]*", f"{self.firmware} {self.text('RELAYTYPE')}")
        return found[0] if found else None

    @property
    def line_inputs(self) -> tuple[str, ...] | None:
        """The current inputs, of W and X, whose sum is the line's current."""
        stated = (self.text("LINEI") or "").upper().replace(" ", "")
        if stated:
            return _LINE_INPUTS.get("COMB" if stated in ("IW+IX", "IX+IW") else stated)
        return tuple(name for name in "WX" if self.number(f"TWI{name}") == 1) or None

    @property
    def ct_ratio(self) -> float | None:
        """The ratio that the secondary settings refer to. Two inputs are scaled to the larger."""
        inputs = self.line_inputs or ("W",)
        ratios = [ratio for name in inputs if (ratio := self.positive(f"CTR{name}"))]
        return max(ratios, default=None) or self.positive("CTR")

    @property
    def vt_ratio(self) -> float | None:
        """Of the line's voltage input, and not of the one for synchronism check."""
        return self.positive("PTR", "PTRY")

    @property
    def frequency_hz(self) -> float | None:
        """The nominal frequency."""
        return self.positive("NFREQ")

    @property
    def voltage_kv(self) -> float | None:
        """The nominal voltage, phase to phase."""
        volts, ratio = self.positive("VNOM", "VNOMY"), self.vt_ratio
        if not (volts and ratio):
            return None
        # Some 300-series relays take it from phase to neutral, about 67 V against 115 V.
        return volts * (math.sqrt(3) if 50 < volts < 80 else 1) * ratio / 1e3

    def secondary_ohm(self, sequence: int) -> complex | None:
        """The line's impedance as it is set, in the positive (1) or zero (0) sequence."""
        size, angle_deg = self.positive(f"Z{sequence}MAG"), self.number(f"Z{sequence}ANG")
        return cmath.rect(size, math.radians(angle_deg)) if size and angle_deg else None

    def primary_ohm(self, sequence: int) -> complex | None:
        """Likewise, in the line's own ohms."""
        ohm = self.secondary_ohm(sequence)
        if not (ohm and self.vt_ratio and self.ct_ratio):
            return None
        return ohm * self.vt_ratio / self.ct_ratio

    @property
    def length(self) -> float | None:
        """The line's length in the relay's own unit, which may be unknown."""
        return self.positive("TWLL", "LL")

    @property
    def length_unit(self) -> str | None:
        """km or mi, if the settings say which."""
        unit = (self.text("LLUNIT") or "").lower()[:2]
        return unit if unit in KM_PER_UNIT else None

    @property
    def length_km(self) -> float | None:
        """None for a length that has no unit."""
        unit = self.length_unit
        return self.length * KM_PER_UNIT[unit] if self.length and unit else None

    @property
    def speed_pu(self) -> float | None:
        """The waves' speed as a share of light's, where it is set in place of a travel time."""
        return self.positive("LPVEL")

    @property
    def travel_us(self) -> float | None:
        """A wave's time from end to end."""
        if self.length_km and self.speed_pu and not self.positive("TWLPT"):
            return 1e6 * self.length_km / (self.speed_pu * LIGHT_KM_PER_S)
        return self.positive("TWLPT")

    @property
    def line_sections(self) -> tuple[tuple[float, float], ...]:
        """A mixed line's (km, µs) from this end; empty unless they add up to the whole line."""
        pairs = [(self.positive(f"LL{n}"), self.positive(f"TWLPT{n}")) for n in range(1, 6)]
        if not (self.length and self.length_km and self.travel_us):
            return ()
        found = [(size * self.length_km / self.length, us) for size, us in pairs if size and us]
        whole = zip(zip(*found, strict=True), (self.length_km, self.travel_us), strict=False)
        fits = all(math.isclose(sum(parts), total, rel_tol=0.005) for parts, total in whole)
        return tuple(found) if len(found) > 1 and fits else ()

    @property
    def cable_delay_us(self) -> float | None:
        """TWCPT, by its name the delay of this relay's CT cable."""
        return self.number("TWCPT")

    @property
    def remote_cable_delay_us(self) -> float | None:
        """TWCPTR, by its name the same at the far end."""
        return self.number("TWCPTR")

    @property
    def cable_m(self) -> float | None:
        """The CT cable's length. It is set in yards where the line is set in miles."""
        if (yards := self.number("SCBL_YD")) is not None:
            return yards * _M_PER_YARD
        if (length := self.number("SCBL")) is not None:
            return length * (_M_PER_YARD if self.length_unit == "mi" else 1)
        return self.number("SCBL_M")


def parse_sel_settings(text: str, source: str = "the settings") -> SelSettings:
    """The settings in a header, a SET file or a listing. Other text gives empty settings."""
    return SelSettings(parse_sections(text), source)
