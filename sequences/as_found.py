"""The settings that a relay holds, read over its link, against the intended ones."""

import json
import math
from collections.abc import Iterator
from typing import Any

from hiltest.errors import InputError
from hiltest.relay import RelaySettings, settings_for
from hiltest.sequence import Point, Test, step
from hiltest.settings.relay import REACH_OHMS
from hiltest.settings.sel import SelSettings
from hiltest.settings.sel_mapping import MappedSettings, map_sel_settings
from hiltest.signals import Stimulus

from .injection import inject
from .intended import intended, is_known, nameplate
from .judging import omit
from .link import need_link, settings_as_found
from .shots import INPUTS_SOUND
from .trials import play

# The reference relay lists its settings here by hiltest's own keys.
_OWN_SECTION = "HILTEST"
# These describe the installation or the way to derive settings, and are not set in a relay.
_NOT_SETTINGS = ("channel.", "contacts.", "sources.", "profile", "format", "km_per_length_unit")
# A relay rounds what it is given.
_ROUNDING = 0.005
# The other steps expect the defaults of these, even where the line file does not give them.
_ALWAYS_EXPECTED = ("distance.zone1", "incremental.td21", "scheme.kind", "scheme.single_pole")
# All that an SEL relay's settings can show to be on or off.
_SWITCHED = ("TW87", "TW32F", "TW32R", "TD21P", "TD21G", "Z1P", "Z1G", "Z2P", "Z2G", "Z2T", "OC")
_LINE_DATA = {"travel_us": "line travel time", "length_km": "line length"}
_RATIOS = {"ct_ratio": "CT ratio", "vt_ratio": "VT ratio"}
_PER_UNIT = {ohms: per_unit for per_unit, ohms in REACH_OHMS.items()}


def _needs(test: Test) -> dict[str, Stimulus]:
    need_link(test)
    return {}


@step(measures={"differences.{end}": ""}, shots=_needs, optional=True)
def settings(test: Test) -> None:
    """The settings that each relay holds are the intended ones."""
    if test.bench.simulated and not test.memory.get("trials"):
        play(test, inject(test, (1, {})))  # A simulated relay is set for the line by a shot.
    for end in test.ends:
        if test.attempt > 1:
            test.memory.pop(f"listing {end}", None)
        try:
            mapped = _mapped(settings_as_found(test, end))
            held = settings_for(nameplate(test), end, mapped.settings)
        except (InputError, ValueError) as error:
            omit(
                test,
                end,
                "differences.{end}",
                "The settings",
                f"they cannot be read: {error}",
                "not tested",
            )
            continue
        keys = [
            _PER_UNIT.get(key, key) for key in mapped.values if not key.startswith(_NOT_SETTINGS)
        ]
        if len(keys) < 2:
            reason = "the relay lists none that hiltest can read"
            omit(test, end, "differences.{end}", "The settings", reason, "not tested")
            continue
        names = {_PER_UNIT.get(key, key): origin for key, origin in mapped.origins.items()}
        differences = dict(_differences(intended(test, end), held, keys))
        if _OWN_SECTION not in settings_as_found(test, end).sections:
            differences = {k: v for k, v in differences.items() if k in keys or k in _SWITCHED}
        lines = []
        for key, (found, meant) in list(differences.items()):
            name = (_LINE_DATA | _RATIOS).get(key, key)
            name += f" ({names[key]})" if key in names else ""
            if "." in key and not key.startswith(_ALWAYS_EXPECTED) and not is_known(test, end, key):
                test.note(f"At end {end}, {name} is {found}. The line file does not give it.")
                del differences[key]
            else:
                lines.append(f"{name} is {found}, not {meant}")
        cause = f"Settings differ from those intended at end {end}"
        if len(differences) == 1 and (word := (_LINE_DATA | _RATIOS).get(next(iter(differences)))):
            cause = f"Wrong {word} setting at end {end}"
        test.spoil(*["line data"] * any(key in differences for key in _LINE_DATA))
        test.spoil(*[INPUTS_SOUND] * any(key in differences for key in _RATIOS))
        point = Point(
            subject="Settings as found",
            end=end,
            expected="as intended",
            found="; ".join(lines) or f"all {len(keys)} that were compared agree",
            read_from="settings",
            check="the relay's settings against the settings sheet, and the line file against both",
        )
        test.measure(f"differences.{end}", len(lines), cause=cause, point=point)


def _mapped(listing: SelSettings) -> MappedSettings:
    if own := listing.sections.get(_OWN_SECTION):
        return MappedSettings({key.lower(): json.loads(text) for key, text in own.items()})
    mapped = map_sel_settings(listing)
    mapped.values.setdefault("disabled", [])
    mapped.values.pop("profile", None)
    return mapped


def _differences(
    meant: RelaySettings, held: RelaySettings, keys: list[str]
) -> Iterator[tuple[str, tuple[str, str]]]:
    """Each setting that differs, as found and as intended."""
    for key in keys:
        found, wanted = held.value(key), meant.value(key)
        if key == "disabled":
            off, meant_off = _switched_off(held), _switched_off(meant)
            yield from ((name, ("off", "on")) for name in sorted(off - meant_off))
            yield from ((name, ("on", "off")) for name in sorted(meant_off - off))
        elif (
            isinstance(found, int | float)
            and isinstance(wanted, int | float)
            and not isinstance(found, bool)
        ):
            # A resistance is set as a part of an impedance, and is rounded with that.
            scale = meant.value(key.replace("r", "x", 1)) if key in ("r1_ohm", "r0_ohm") else wanted
            if not math.isclose(
                found, wanted, abs_tol=_ROUNDING * abs(scale) / (1 + 4 * (key in _LINE_DATA))
            ):
                yield key, (_shown(found), _shown(wanted))
        elif found != wanted:
            yield key, (_shown(found), _shown(wanted))


def _switched_off(settings: RelaySettings) -> set[str]:
    """However they are spelt: TD21 is the same as TD21P and TD21G."""
    off = set(settings.disabled)
    for name in ("TD21", "Z1", "Z2"):
        if name in off:
            off = off - {name} | {f"{name}P", f"{name}G"}
    return off


def _shown(value: Any) -> str:
    if value is None or isinstance(value, bool):
        return "on" if value else "off"
    if isinstance(value, float):
        return f"{value:.5g}"
    return " ".join(map(str, value)) or "none" if isinstance(value, tuple) else str(value)
