"""The two names that copies of the 0.1.0 `energization` sequence import."""

from ..analysis.waves import Wave, find_waves

__all__ = ["Wave", "find_waves"]
