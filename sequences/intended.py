"""What each relay is meant to hold. Every expectation of the shipped sequences starts here."""

from hiltest.relay import RelaySettings, settings_for
from hiltest.relay.contacts import operate_s
from hiltest.sequence import Merged, Test
from hiltest.settings.profiles import Profile, load_profile
from hiltest.settings.relay import GENERIC, REACH_OHMS
from hiltest.signals import Nameplate

# A parameter that is not zero stands in for these settings at both ends.
_PARAMETERS = {
    "zone1_reach_pu": ("distance.zone1_pu", "distance.zone1_ground_pu"),
    "td21_reach_pu": ("incremental.td21_reach_pu", "incremental.td21_ground_reach_pu"),
}
TITLES = {
    "Z1": "Zone 1",
    "Z2": "Zone 2",
    "Z2T": "Zone 2's timer",
    "PILOT": "the pilot zone",
    "OC": "the overcurrent element",
    "OSB": "out-of-step blocking",
    "DCB": "the blocking scheme",
    "POTT": "the permissive scheme",
    "KEY": "a pilot scheme",
    "RX": "a pilot scheme",
    "XC": "the cross-country logic",
    "DTT": "direct transfer trip",
    "ECHO": "the echo",
    "WI": "the weak-infeed trip",
    "SOTF": "switch-onto-fault",
    "LOP": "loss of potential",
}


def nameplate(test: Test | Merged) -> Nameplate:
    """The installation's, whatever sources a test fault is given."""
    memory = getattr(test, "memory", {})
    if "nameplate" not in memory:
        memory["nameplate"] = test.case.nameplate
    plate: Nameplate = memory["nameplate"]
    return plate


def intended(test: Test | Merged, end: str) -> RelaySettings:
    """The line file's settings for this end, and the rest as calculated from the line."""
    memory = getattr(test, "memory", {})
    if (name := f"intended {end}") not in memory:
        given = {
            key: test.parameters[parameter]
            for parameter, keys in _PARAMETERS.items()
            for key in keys
            if test.parameters.get(parameter)
        }
        memory[name] = settings_for(nameplate(test), end, RelaySettings().with_values(given))
    settings: RelaySettings = memory[name]
    return settings


def profile(test: Test | Merged, end: str) -> Profile:
    """The kind of relay at this end."""
    memory = getattr(test, "memory", {})
    if (name := f"profile {end}") not in memory:
        memory[name] = load_profile(intended(test, end).profile)
    found: Profile = memory[name]
    return found


def why_absent(test: Test | Merged, end: str, element: str) -> str:
    """Why this relay is not meant to have an element, such as Z1 or TD21G. Empty if it is."""
    settings, kind = intended(test, end), profile(test, end)
    whole = element[:-1] if element[:-1] in ("TD21", "Z1", "Z2") else element
    title = TITLES.get(whole, element)
    if not kind.has(element):
        return f"the {kind.title} lacks {title}"
    scheme, channel = settings.scheme, settings.channel.enabled
    permissive = channel and scheme.kind == "pott"
    switches = {
        "TW87": channel,
        "POTT": permissive,
        "DCB": channel and scheme.kind == "blocking",
        **dict.fromkeys(("KEY", "RX", "XC"), channel and scheme.kind != "none"),
        "DTT": channel and scheme.transfer_trip,
        "ECHO": permissive and scheme.echo,
        "WI": permissive and scheme.echo and scheme.weak_infeed_trip,
        "OSB": settings.swing.blocking,
        "SOTF": settings.switch_onto_fault.enabled and settings.open_pole.enabled,
        "LOP": settings.loss_of_potential,
    }
    off = set(settings.disabled)
    off |= {name for name in ("TD21", "Z1", "Z2") if {f"{name}P", f"{name}G"} <= off}
    needs = {element, whole, {"Z2T": "Z2", "WI": "ECHO"}.get(whole, whole)}
    if needs & off or not switches.get(element, True):
        return f"the intended settings do not use {title}"
    return ""


def has(test: Test | Merged, end: str, element: str) -> bool:
    """Whether this relay is meant to have an element in service."""
    return not why_absent(test, end, element)


def is_stated(test: Test, end: str, key: str) -> bool:
    """Whether the line file gives this setting, in either of its units."""
    given = nameplate(test).relay.get(end, RelaySettings()).given()
    keys = {key, key.replace("ground_", "").replace("_ground", "")}
    keys |= {REACH_OHMS[one] for one in keys if one in REACH_OHMS}
    return any(
        name in (given.get(table, {}) if table else given)
        for table, _, name in (one.rpartition(".") for one in keys)
    )


def is_known(test: Test, end: str, key: str) -> bool:
    """Whether a relay can be held to this setting. Only the reference relay has its defaults."""
    reference = test.bench.simulated and intended(test, end).profile == GENERIC
    return reference or is_stated(test, end, key)


def contact_us(test: Test | Merged, end: str, name: str = "TRIP") -> float:
    """How long after the relay's decision this contact is meant to close."""
    contacts = intended(test, end).contacts
    return 1e6 * operate_s(contacts, name) + 1e3 * contacts.interposing_ms * name.startswith("TRIP")


def underreach_pu(test: Test, end: str) -> float:
    """The furthest that this relay trips without the channel or a delay."""
    keys = {
        "Z1P": "distance.zone1_pu",
        "Z1G": "distance.zone1_ground_pu",
        "TD21P": "incremental.td21_reach_pu",
        "TD21G": "incremental.td21_ground_reach_pu",
        "HS21": "incremental.hs21_reach_pu",
    }
    settings = intended(test, end)
    reaches = [settings.value(key) or 0 for name, key in keys.items() if has(test, end, name)]
    return float(max(reaches, default=0))
