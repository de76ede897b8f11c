"""Measuring the paths from the sources to the relays, their responses, and the file."""

from .file import Calibration as Calibration
