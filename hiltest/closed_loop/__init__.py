"""Shots in which the relays' trips open the breakers. See docs/closed-loop.md."""

from .loop import MAX_SHOTS, check_closed_loop, fire_closed_loop, is_last

__all__ = ["MAX_SHOTS", "check_closed_loop", "fire_closed_loop", "is_last"]
