"""Shots in which the relays' trips open the breakers. See docs/closed-loop.md."""

from .loop import MAX_SHOTS, check_closed_loop, fire_closed_loop, is_last, play_closed_loop

__all__ = ["MAX_SHOTS", "check_closed_loop", "fire_closed_loop", "is_last", "play_closed_loop"]
