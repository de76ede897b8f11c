"""Measurements on waveforms: waves, arrivals, contact edges, fault location."""
