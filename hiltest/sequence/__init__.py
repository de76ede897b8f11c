"""Test sequences: steps, limits, verdicts and their records. See docs/sequences.md."""

from importlib import import_module
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from .context import Test as Test
    from .decorators import merge_step as merge_step
    from .decorators import step as step
    from .definition import Sequence as Sequence
    from .definition import Step as Step
    from .exports import write_csv as write_csv
    from .exports import write_json as write_json
    from .exports import write_junit as write_junit
    from .limits import Limit as Limit
    from .loading import list_sequences as list_sequences
    from .loading import load_sequence as load_sequence
    from .merge import Merged as Merged
    from .merge import merge_results as merge_results
    from .outcome import Question as Question
    from .outcome import Reading as Reading
    from .outcome import SequenceResult as SequenceResult
    from .outcome import StepResult as StepResult
    from .points import Gap as Gap
    from .points import Point as Point
    from .production import production_statistics as production_statistics
    from .report import write_report as write_report
    from .runner import run_sequence as run_sequence
    from .store import read_result as read_result

# Loaded on first use: every pytest run imports this package for the plugin.
_HOMES = {
    ".context": ("Test",),
    ".decorators": ("merge_step", "step"),
    ".definition": ("Sequence", "Step"),
    ".loading": ("list_sequences", "load_sequence"),
    ".exports": ("write_csv", "write_json", "write_junit"),
    ".report": ("write_report",),
    ".merge": ("Merged", "merge_results"),
    ".outcome": ("Question", "Reading", "SequenceResult", "StepResult"),
    ".limits": ("Limit",),
    ".points": ("Gap", "Point"),
    ".production": ("production_statistics",),
    ".runner": ("run_sequence",),
    ".store": ("read_result",),
}
__all__ = [name for names in _HOMES.values() for name in names]


def __getattr__(name: str) -> object:
    for module, names in _HOMES.items():
        if name in names:
            return getattr(import_module(module, __name__), name)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
