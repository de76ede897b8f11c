"""Hardware-in-the-loop testing of ultra-high-speed line relays. See docs/api.md."""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.2.0"

if TYPE_CHECKING:
    from .analysis.findings import analyze as analyze
    from .bench.base import Bench as Bench
    from .bench.result import Shot as Shot
    from .benches import open_bench as open_bench
    from .network import Case as Case
    from .network import example_case as example_case
    from .network import load_case as load_case
    from .network import save_case as save_case
    from .network import solve as solve
    from .phases.channel_map import choose_channels as choose_channels
    from .playback.stimulus import stimulus_from_records as stimulus_from_records
    from .record import Record as Record
    from .record import read_record as read_record
    from .record import write_record as write_record
    from .signals import Stimulus as Stimulus

# Loaded on first use: importing scipy up front would slow every --help.
_HOMES = {
    ".bench.base": ("Bench",),
    ".bench.result": ("Shot",),
    ".benches": ("open_bench",),
    ".analysis.findings": ("analyze",),
    ".phases.channel_map": ("choose_channels",),
    ".playback.stimulus": ("stimulus_from_records",),
    ".network": ("Case", "example_case", "load_case", "save_case", "solve"),
    ".record": ("Record", "read_record", "write_record"),
    ".signals": ("Stimulus",),
}
__all__ = [name for names in _HOMES.values() for name in names]


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module, __name__), name)
    raise AttributeError(f"module 'hiltest' has no attribute {name!r}")
