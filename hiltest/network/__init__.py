"""The case and its solver."""
