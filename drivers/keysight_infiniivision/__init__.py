"""Keysight InfiniiVision X-Series oscilloscopes."""
