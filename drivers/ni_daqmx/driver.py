"""NI-DAQmx devices, through nidaqmx: the three drivers that bench files name."""

from .inputs import NiAnalogIn, NiDigitalIn
from .outputs import NiAnalogOut

__all__ = ["NiAnalogIn", "NiAnalogOut", "NiDigitalIn"]
