"""Instrument drivers, each beside its emulator."""
