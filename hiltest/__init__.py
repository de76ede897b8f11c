"""Hardware-in-the-loop testing of ultra-high-speed line relays. See docs/api.md."""

from importlib import import_module
from typing import TYPE_CHECKING

__version__ = "0.1.0"

if TYPE_CHECKING:
    from .bench.base import Bench as Bench
    from .bench.result import Shot as Shot
    from .benches import open_bench as open_bench
    from .network import Case as Case
    from .network import load_case as load_case
    from .network import solve as solve

# Loaded on first use: importing scipy up front would slow every --help.
_HOMES = {
    ".bench.base": ("Bench",),
    ".bench.result": ("Shot",),
    ".benches": ("open_bench",),
    ".network": ("Case", "load_case", "solve"),
}
__all__ = [name for names in _HOMES.values() for name in names]


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module, __name__), name)
    raise AttributeError(f"module 'hiltest' has no attribute {name!r}")
