"""Which line and which relays a run tested, for the page that is signed."""

import re

from ..bench.base import Bench
from ..network import Case
from ..settings.profiles import load_profile
from ..settings.relay import GENERIC
from .points import RelayIdentity


def describe_line(case: Case) -> str:
    """Its name, if the case gives one, with its voltage, frequency and length."""
    system, length_km = case.system, case.nameplate.length_km
    facts = f"{system.voltage_kv:g} kV, {system.frequency_hz:g} Hz, {length_km:.5g} km"
    return f"{case.name} ({facts})" if case.name else facts


def identify_relays(bench: Bench, case: Case, serial: str) -> dict[str, RelayIdentity]:
    """What each relay says over its link. Without one, `serial` may read "S=123,R=456"."""
    typed = {end: text.strip() for end, text in re.findall(r"\b([SR])\s*=([^,;]*)", serial)}
    if len(bench.contacts) == 1 and not typed:
        typed = dict.fromkeys(bench.contacts, serial.strip())
    intended, instruments = case.nameplate.relay, bench.info.instruments
    links = {str(end): one.link for end, one in bench.setup.relay.items()} if bench.setup else {}
    relays = {}
    for end in bench.contacts:
        relay = RelayIdentity()
        if said := instruments.get(links.get(end) or ""):
            model = f"{said.maker} {said.model}".strip()
            relay = RelayIdentity(
                model=model, serial=said.serial, firmware=said.firmware, read_from="link"
            )
        elif typed.get(end):
            relay = RelayIdentity(serial=typed[end], read_from="operator")
        if end in intended and intended[end].profile != GENERIC:
            profile = load_profile(intended[end].profile)
            known = {"profile": profile.title, "profile_basis": profile.basis}
            relay = relay.model_copy(update=known)
        relays[end] = relay
    return relays
