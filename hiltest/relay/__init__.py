"""The reference relay: a generic model of published principles, not any vendor's product."""

from ..settings.relay import RelaySettings
from .defaults import settings_for
from .output import Event, RelayOutput
from .relay import Element, Relay
from .run import run_relays
from .settings_files import load_relay_settings
from .summary import active_elements, describe_settings

__all__ = [
    "Element",
    "Event",
    "Relay",
    "RelayOutput",
    "RelaySettings",
    "active_elements",
    "describe_settings",
    "load_relay_settings",
    "run_relays",
    "settings_for",
]
