"""The results database, and what reads it. See docs/results.md."""

from .store import Entry, Results, Run, ShotRow

__all__ = ["Entry", "Results", "Run", "ShotRow"]
