"""Relay settings: the generic model of them, makers' settings files, and relay profiles."""
